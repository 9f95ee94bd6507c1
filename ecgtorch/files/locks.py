"""Keeping two commands from writing the same files, by a file lock for each in the hidden ledger folder."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ecgtorch.errors import EcgError
from ecgtorch.files.ledger import LEDGER, make_ledger

# Each lock takes a file descriptor, and macOS gives a process only 256.
_MOST_LOCKS = 64
# In a shared folder, other people's commands must be able to try the lock.
_ANYONE = 0o666
# A command that ends removes the empty folders that it made, perhaps just as another is about to use them.
_ATTEMPTS = 3


class InUseError(EcgError):
    """Another command is writing the same file."""


def _lock_file(folder: Path, name: str) -> Path:
    # Some file systems ignore the case of names.
    return folder / LEDGER / f"{hashlib.sha256(os.fsencode(name.casefold())).hexdigest()[:16]}.lock"


def _if_possible(remove: Callable[[], None]) -> None:
    with suppress(OSError):
        remove()


def _acquire(file: Path, wait: bool, stack: ExitStack) -> None:
    for _ in range(_ATTEMPTS):
        with suppress(FileNotFoundError):
            make_ledger(file.parent)
            # The soft kind of lock would outlive a command that is killed.
            stack.enter_context(FileLock(file, blocking=wait, mode=_ANYONE, fallback_to_soft=False))
            # Safe while it is held: filelock tries again if it has locked a file that was removed.
            stack.callback(_if_possible, file.unlink)
            return


@contextmanager
def lock(folder: Path, names: Iterable[str], wait: bool = False) -> Iterator[None]:
    """Hold ``names`` in ``folder``. If another command holds one of them, raise an error or else ``wait``.

    Only the first 64 names are held, so list the main outputs first. The others must be free at the start.
    """
    folder = folder.absolute()
    files = {_lock_file(folder, name): name for name in names}
    with ExitStack() as stack:
        for path in (*reversed(folder.parents), folder, folder / LEDGER):
            if not os.path.lexists(path):
                stack.callback(_if_possible, path.rmdir)
        for number, (file, name) in enumerate(files.items()):
            try:
                if number < _MOST_LOCKS or file.exists():
                    _acquire(file, wait, stack)
            except Timeout:
                advice = "wait until that ends, or write somewhere else"
                raise InUseError(f"{folder / name}: is in use by another ecgtorch command; {advice}") from None
            except OSError:
                break  # A file system that cannot lock must not stop the command.
        yield
