"""Downloading PhysioNet databases."""

import errno
import hashlib
import itertools
import logging
import os
import re
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from http import HTTPStatus
from pathlib import Path, PurePosixPath
from typing import TypeVar

import requests
from rich.console import Console
from rich.progress import track

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.files.locks import lock

log = logging.getLogger(__name__)

Result = TypeVar("Result")

PHYSIONET = "https://physionet.org/files"
DATABASES = {
    "ptb-xl": "1.0.3",
    "ptbdb": "1.0.0",
    "ludb": "1.0.1",
    "mitdb": "1.0.0",
    "nstdb": "1.0.0",
    "qtdb": "1.0.0",
    "edb": "1.0.0",
    "ltstdb": "1.0.0",
    "ecgrdvq": "1.0.0",
}
_CHECKSUM_LINE = re.compile(r"([0-9a-f]{64}) [ *]?(.+)")
_CONNECTIONS = 8
# In seconds. Together they make a request give up after about a minute at most.
_PAUSES = (1.0, 2.0, 4.0)
_LONGEST_PAUSE = 10.0
_TIMEOUT = 15.0
# The HTTP statuses of time-outs, rate limits and faults of the server, after which a request is tried again.
_MAY_PASS = (408, 429, 500, 502, 503, 504)
_local = threading.local()


def _is_refusal(error: OSError) -> bool:
    """An answer such as 404, which asking again will not change."""
    response = getattr(error, "response", None)
    return response is not None and response.status_code not in _MAY_PASS


def _pause_asked_for(error: OSError) -> float:
    response = getattr(error, "response", None)
    seconds = "" if response is None else response.headers.get("Retry-After", "")
    return min(float(seconds), _LONGEST_PAUSE) if seconds.isdecimal() else 0.0


class _Patience:
    """Tries each request a few times, and ends them all once as many as there are connections fail in a row."""

    def __init__(self) -> None:
        self.ended = threading.Event()
        self._failures = itertools.count(1)

    def _repeated(self, request: Callable[[], Result]) -> Result:
        for pause in _PAUSES:
            try:
                return request()
            except OSError as error:
                if _is_refusal(error) or self.ended.wait(max(pause, _pause_asked_for(error))):
                    raise
        return request()

    def attempt(self, request: Callable[[], Result]) -> Result:
        try:
            result = self._repeated(request)
        except OSError as error:
            # A mirror may lack some files and have the rest.
            if not _is_refusal(error) and next(self._failures) >= _CONNECTIONS:
                self.ended.set()
            raise
        self._failures = itertools.count(1)
        return result


def _get(url: str, start: int = 0) -> requests.Response:
    if not hasattr(_local, "client"):
        _local.client = requests.Session()
    # Ranges count bytes as sent, so they must not be compressed on the way.
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
    return _local.client.get(url, headers=headers, stream=True, timeout=_TIMEOUT)


def _lines(url: str) -> list[str]:
    with _get(url) as response:
        response.raise_for_status()
        return response.content.decode(errors="replace").splitlines()


def _checksums(url: str) -> dict[str, str]:
    try:
        lines = _Patience().attempt(lambda: _lines(url))
    except OSError as error:
        advice = "" if _is_refusal(error) else "; run again later to resume"
        raise EcgError(f"{url}: cannot be fetched ({_cause(error)}){advice}") from error
    matches = (_CHECKSUM_LINE.fullmatch(line.strip()) for line in lines)
    checksums = {match[2]: match[1] for match in matches if match}
    if not checksums:
        raise EcgError(f"{url}: is no list of SHA-256 checksums")
    for name in checksums:
        if name.startswith("/") or ".." in PurePosixPath(name).parts or "\\" in name or ":" in name:
            raise EcgError(f"{url}: lists {name!r}, which would lie outside the database's folder")
    return checksums


def _cause(error: OSError) -> str:
    response = getattr(error, "response", None)
    return f"HTTP {response.status_code}" if response is not None else error.strerror or type(error).__name__


def _matches(path: Path, checksum: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == checksum


def _continue(url: str, partial: Path) -> None:
    with _get(url, partial.stat().st_size if partial.exists() else 0) as response:
        if response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # The file is whole already.
            return
        response.raise_for_status()
        with partial.open("ab" if response.status_code == HTTPStatus.PARTIAL_CONTENT else "wb") as file:
            for chunk in response.iter_content(1 << 14):
                file.write(chunk)


def _set_aside(path: Path) -> None:
    """A file that differs from the published one may be damaged, or may hold someone's edits."""
    if not path.is_file() or path.stat().st_size == 0:
        return
    names = (path.with_name(f"{path.name}.old{number}") for number in itertools.count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    path.rename(kept)
    log.warning("%s differed from the published file, and is kept as %s", path, kept.name)


def _fetch(url: str, path: Path, checksum: str) -> None:
    partial = path.with_name(f"{path.name}.part")
    path.parent.mkdir(parents=True, exist_ok=True)
    _continue(url, partial)
    if not _matches(partial, checksum):
        partial.unlink(missing_ok=True)
        raise OSError(errno.EIO, "wrong checksum")
    _set_aside(path)
    partial.replace(path)


def _fetch_all(base: str, folder: Path, checksums: dict[str, str]) -> None:
    console = Console(stderr=True)
    pool = ThreadPoolExecutor(_CONNECTIONS)
    patience = _Patience()

    def update(name: str) -> str | None:
        """Why the file could not be brought up to date, if it could not."""
        try:
            if not patience.ended.is_set() and not _matches(folder / name, checksums[name]):
                patience.attempt(lambda: _fetch(f"{base}/{name}", folder / name, checksums[name]))
        except OSError as error:
            return f"{base}/{name}: {_cause(error)}"
        return None

    try:
        results = pool.map(update, checksums)
        progress = track(results, folder.name, len(checksums), console=console, disable=not console.is_terminal)
        failures = [cause for cause in progress if cause]
        outcome = "failed, so the download stopped" if patience.ended.is_set() else "failed"
    finally:
        patience.ended.set()
        pool.shutdown(cancel_futures=True)
    if failures:
        raise EcgError(
            f"{len(failures)} of {len(checksums)} files {outcome}; run again to resume. The first, {failures[0]}"
        )


def default_root() -> Path:
    """Where databases are downloaded to and looked for, unless a folder is named."""
    return Path(os.environ.get("ECGTORCH_DATA") or "data").expanduser()


def download(database: str, root: PathLike | None = None, only: Sequence[str] = (), mirror: str = PHYSIONET) -> Path:
    """Fetch a database into ``root/database`` and return that folder.

    Every file is checked against the published SHA-256. A second call fetches only what is missing or damaged, and
    continues files that were cut off. A file that differs from the published one is kept as ``NAME.old1``.

    Args:
        database: One of ptb-xl, ptbdb, ludb, mitdb, nstdb, qtdb, edb, ltstdb and ecgrdvq.
        root: The folder that holds the databases; by default ``ECGTORCH_DATA``, or else ``data``.
        only: Patterns of the files to fetch, such as ``["records100/*"]``; by default all files.
        mirror: The address of a server that has PhysioNet's layout.
    """
    if database not in DATABASES:
        raise EcgError(f"no database {database!r}; choose from {', '.join(DATABASES)}")
    folder = Path(root or default_root()).expanduser() / database
    base = f"{mirror.rstrip('/')}/{database}/{DATABASES[database]}"
    checksums = _checksums(f"{base}/SHA256SUMS.txt")
    names = [name for name in checksums if not only or any(fnmatchcase(name, pattern) for pattern in only)]
    if not names:
        raise EcgError(f"no file of {database} matches {', '.join(only)}")
    with lock(folder, names):
        _fetch_all(base, folder, {name: checksums[name] for name in names})
    return folder
