"""Downloading PhysioNet databases."""

import hashlib
import os
import re
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

import requests
from requests.adapters import HTTPAdapter, Retry
from rich.console import Console
from rich.progress import track

from ecgtorch._files import PathLike
from ecgtorch.errors import EcgError

PHYSIONET = "https://physionet.org/files"
DATABASES = {
    "ptb-xl": "1.0.3",
    "ptbdb": "1.0.0",
    "ludb": "1.0.1",
    "mitdb": "1.0.0",
    "nstdb": "1.0.0",
    "ltstdb": "1.0.0",
    "ecgrdvq": "1.0.0",
}
_CHECKSUM_LINE = re.compile(r"([0-9a-f]{64}) [ *]?(.+)")
_CONNECTIONS = 8
_ATTEMPTS = 4
_TIMEOUT = 60
_local = threading.local()


def _get(url: str, start: int = 0) -> requests.Response:
    if not hasattr(_local, "client"):
        _local.client = requests.Session()
        retries = Retry(total=3, backoff_factor=0.3, status_forcelist=(429, 500, 502, 503, 504))
        for scheme in ("http://", "https://"):
            _local.client.mount(scheme, HTTPAdapter(max_retries=retries))
    # Ranges count bytes as sent, so they must not be compressed on the way.
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
    return _local.client.get(url, headers=headers, stream=True, timeout=_TIMEOUT)


def _checksums(url: str) -> dict[str, str]:
    try:
        with _get(url) as response:
            response.raise_for_status()
            lines = response.content.decode(errors="replace").splitlines()
    except requests.RequestException as error:
        raise EcgError(f"{url}: cannot be fetched ({_cause(error)})") from error
    checksums = {match[2]: match[1] for line in lines if (match := _CHECKSUM_LINE.fullmatch(line.strip()))}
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
        if response.status_code == 416:
            return
        response.raise_for_status()
        with partial.open("ab" if response.status_code == 206 else "wb") as file:
            for chunk in response.iter_content(1 << 14):
                file.write(chunk)


def _fetch(url: str, path: Path, checksum: str) -> str | None:
    """Bring one file up to date, and return why that failed, if it did."""
    if _matches(path, checksum):
        return None
    partial, cause = path.with_name(f"{path.name}.part"), ""
    for _ in range(_ATTEMPTS):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            _continue(url, partial)
        except OSError as error:
            cause = _cause(error)
            continue
        if _matches(partial, checksum):
            partial.replace(path)
            return None
        partial.unlink(missing_ok=True)
        cause = "wrong checksum"
    return f"{url}: {cause}"


def download(database: str, root: PathLike | None = None, only: Sequence[str] = (), mirror: str = PHYSIONET) -> Path:
    """Fetch a database into ``root/database`` and return that folder.

    Every file is checked against the published SHA-256. A second call fetches only what is missing or damaged, and
    continues files that were cut off.

    Args:
        database: ptb-xl, ptbdb, ludb, mitdb, nstdb, ltstdb or ecgrdvq.
        root: By default ``ECGTORCH_DATA``, or else ``data``.
        only: Patterns such as ``"records100/*"``; by default all files.
        mirror: A server with PhysioNet's layout.
    """
    if database not in DATABASES:
        raise EcgError(f"no database {database!r}; choose from {', '.join(DATABASES)}")
    folder = Path(root or os.environ.get("ECGTORCH_DATA") or "data").expanduser() / database
    base = f"{mirror.rstrip('/')}/{database}/{DATABASES[database]}"
    checksums = _checksums(f"{base}/SHA256SUMS.txt")
    names = [name for name in checksums if not only or any(fnmatchcase(name, pattern) for pattern in only)]
    if not names:
        raise EcgError(f"no file of {database} matches {', '.join(only)}")
    console, pool = Console(stderr=True), ThreadPoolExecutor(_CONNECTIONS)
    try:
        results = pool.map(lambda name: _fetch(f"{base}/{name}", folder / name, checksums[name]), names)
        progress = track(results, database, len(names), console=console, disable=not console.is_terminal)
        failures = [cause for cause in progress if cause]
    finally:
        pool.shutdown(cancel_futures=True)
    if failures:
        raise EcgError(f"{len(failures)} of {len(names)} files failed; run again to resume. The first, {failures[0]}")
    return folder
