"""Downloading PhysioNet databases."""

import errno
import hashlib
import itertools
import logging
import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from http import HTTPStatus
from pathlib import Path, PurePosixPath

import requests
from requests.adapters import HTTPAdapter
from rich.console import Console
from rich.progress import track
from urllib3.util import Retry

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.files.locks import lock

log = logging.getLogger(__name__)

PHYSIONET = "https://physionet.org/files"
DATABASES = {
    "ptb-xl": "1.0.3",
    "ptbdb": "1.0.0",
    "ludb": "1.0.1",
    "mitdb": "1.0.0",
    "svdb": "1.0.0",
    "vfdb": "1.0.0",
    "afdb": "1.0.0",
    "nstdb": "1.0.0",
    "qtdb": "1.0.0",
    "edb": "1.0.0",
    "ltstdb": "1.0.0",
    "ecgrdvq": "1.0.0",
}
_CHECKSUM_LINE = re.compile(r"([0-9a-f]{64}) [ *]?(.+)")
_CONNECTIONS = 8
# In seconds. With the retries, a request gives up after about a minute.
_TIMEOUT = 15.0
# The statuses are those of time-outs, rate limits and faults of the server.
_RETRY = Retry(
    total=3,
    backoff_factor=1.0,
    status_forcelist=(408, 429, 500, 502, 503, 504),
    retry_after_max=10,
    raise_on_status=False,
)


def _session() -> requests.Session:
    session = requests.Session()
    # Ranges count bytes as sent, so they must not be compressed on the way.
    session.headers["Accept-Encoding"] = "identity"
    for scheme in ("http://", "https://"):
        session.mount(scheme, HTTPAdapter(pool_maxsize=_CONNECTIONS, max_retries=_RETRY))
    return session


def _is_outage(error: OSError) -> bool:
    """Whether the server cannot be reached or is in trouble, as opposed to an answer such as 404."""
    if not isinstance(error, requests.RequestException):
        return False
    return error.response is None or error.response.status_code in _RETRY.status_forcelist


def _checksums(session: requests.Session, url: str) -> dict[str, str]:
    try:
        response = session.get(url, timeout=_TIMEOUT)
        response.raise_for_status()
    except OSError as error:
        advice = "; run again later to resume" if _is_outage(error) else ""
        raise EcgError(f"{url}: cannot be fetched ({_cause(error)}){advice}") from error
    lines = response.content.decode(errors="replace").splitlines()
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


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _complete(session: requests.Session, url: str, partial: Path) -> None:
    """Retry does not cover a response that breaks off, so that is continued for as long as the file grows."""
    while True:
        start = _size(partial)
        headers = {"Range": f"bytes={start}-"} if start else {}
        with session.get(url, headers=headers, stream=True, timeout=_TIMEOUT) as response:
            if response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # The file is whole already.
                return
            response.raise_for_status()
            try:
                with partial.open("ab" if response.status_code == HTTPStatus.PARTIAL_CONTENT else "wb") as file:
                    file.writelines(response.iter_content(1 << 14))
                return
            except requests.RequestException:
                if _size(partial) <= start:
                    raise


def _set_aside(path: Path) -> None:
    """A file that differs from the published one may be damaged, or may hold someone's edits."""
    if not path.is_file() or path.stat().st_size == 0:
        return
    names = (path.with_name(f"{path.name}.old{number}") for number in itertools.count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    path.rename(kept)
    log.warning("%s differed from the published file, and is kept as %s", path, kept.name)


def _fetch(session: requests.Session, url: str, path: Path, checksum: str) -> None:
    partial = path.with_name(f"{path.name}.part")
    path.parent.mkdir(parents=True, exist_ok=True)
    # What an earlier run left may be damaged, so the second try starts afresh.
    for _ in range(2):
        _complete(session, url, partial)
        if _matches(partial, checksum):
            _set_aside(path)
            partial.replace(path)
            return
        partial.unlink(missing_ok=True)
    raise OSError(errno.EIO, "wrong checksum")


def _fetch_all(session: requests.Session, base: str, folder: Path, checksums: dict[str, str]) -> None:
    console = Console(stderr=True)
    pool = ThreadPoolExecutor(_CONNECTIONS)
    outages: list[str] = []

    def update(name: str) -> str | None:
        """Why the file could not be brought up to date, if it could not."""
        try:
            if len(outages) < _CONNECTIONS and not _matches(folder / name, checksums[name]):
                _fetch(session, f"{base}/{name}", folder / name, checksums[name])
        except OSError as error:
            # A mirror may lack some files and have the rest, but one that is down, or a full disk, ends the download.
            if _is_outage(error) or error.errno == errno.ENOSPC:
                outages.append(name)
            return f"{base}/{name}: {_cause(error)}"
        return None

    try:
        results = pool.map(update, checksums)
        progress = track(results, folder.name, len(checksums), console=console, disable=not console.is_terminal)
        failures = [cause for cause in progress if cause]
    finally:
        pool.shutdown(cancel_futures=True)
    if failures:
        outcome = "failed" if len(outages) < _CONNECTIONS else "failed, so the download stopped"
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
    with _session() as session:
        checksums = _checksums(session, f"{base}/SHA256SUMS.txt")
        names = [name for name in checksums if not only or any(fnmatchcase(name, pattern) for pattern in only)]
        if not names:
            raise EcgError(f"no file of {database} matches {', '.join(only)}")
        with lock(folder, names):
            _fetch_all(session, base, folder, {name: checksums[name] for name in names})
    return folder
