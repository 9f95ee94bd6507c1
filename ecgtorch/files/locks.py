"""Keeping two commands from writing the same files.

A command puts a hidden ticket into the folder: a lock, and the names that it will write. It then reads the other
tickets, and withdraws if a locked one lists any of its names. So one lock covers any number of files. No ticket's name
is used twice, which makes it safe to delete, as a lock file with a fixed name is not.
"""

import json
import random
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from ecgtorch.errors import EcgError

_TICKET_PREFIX = ".ecgtorch-lock-"
# Two commands that start together may both withdraw. Each tries again after a random pause of up to this many seconds.
_LONGEST_PAUSE = 0.03
_ATTEMPTS = 6
# In a shared folder, other people's commands must be able to try the lock.
_ANYONE = 0o666


class InUseError(EcgError):
    """Another command is writing the same file."""


def _lock_of(ticket: Path) -> BaseFileLock:
    # The soft kind of lock would outlive a command that is killed.
    return FileLock(ticket / "lock", timeout=0, mode=_ANYONE, fallback_to_soft=False)


def _names_held_by(ticket: Path) -> set[str]:
    """A ticket whose command has died holds none, and is removed."""
    try:
        names = set(json.loads((ticket / "names").read_bytes()))
    except (OSError, ValueError):
        return set()  # Its command is ending, or has yet to read the other tickets.
    try:
        with _lock_of(ticket):
            pass
    except Timeout:
        return names
    except OSError:
        return set()
    shutil.rmtree(ticket, ignore_errors=True)
    return set()


@contextmanager
def _ticket(folder: Path, names: list[str]) -> Iterator[list[str]]:
    """Yield those of the names that other commands hold."""
    ticket = folder / f"{_TICKET_PREFIX}{secrets.token_hex(8)}"
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, ticket, ignore_errors=True)
        held: set[str] = set()
        # A file system that cannot lock must not stop the command.
        with suppress(OSError):
            stack.enter_context(_lock_of(ticket))
            # Some file systems ignore the case of names.
            (ticket / "names").write_text(json.dumps([name.casefold() for name in names]), encoding="ascii")
            for other in set(folder.glob(f"{_TICKET_PREFIX}*")) - {ticket}:
                held |= _names_held_by(other)
        yield [name for name in names if name.casefold() in held]


@contextmanager
def _no_empty_folders_left(folder: Path) -> Iterator[None]:
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        yield
    finally:
        for path in missing:
            with suppress(OSError):
                path.rmdir()


@contextmanager
def lock(folder: Path, names: Iterable[str], wait: bool = False) -> Iterator[None]:
    """Hold ``names`` in ``folder``. If another command holds one of them, raise an error or else ``wait``."""
    folder, wanted, attempts = folder.absolute(), list(names), 0
    with _no_empty_folders_left(folder):
        while wait or attempts < _ATTEMPTS:
            with _ticket(folder, wanted) as taken:
                if not taken:
                    yield
                    return
            attempts += 1
            # The global generator is seeded, perhaps alike in both commands.
            time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE))
    raise InUseError(
        f"{folder / taken[0]}: is in use by another ecgtorch command; wait until that ends, or write somewhere else"
    )
