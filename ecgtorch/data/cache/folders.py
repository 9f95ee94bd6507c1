"""The cache's folder, with a folder of shards for each preprocessing."""

import contextlib
import hashlib
import json
import os
import re
import shutil
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike

# Raise this whenever the same data and settings would be prepared or stored differently.
_PREPARATION_VERSION = 9
_ABOUT = "settings.json"
#: The folder for what is known of the rows of large arrays.
ARRAYS = "arrays"
_NAME = re.compile(r"[0-9a-f]{24}")


class Part(NamedTuple):
    """A folder of the cache."""

    path: Path
    content: str
    size: int
    last_used: datetime


def cache_folder(chosen: PathLike | None = None) -> Path:
    return Path(chosen or os.environ.get("ECGTORCH_CACHE") or user_cache_path("ecgtorch")).expanduser()


def lock_of(folder: Path) -> FileLock:
    return FileLock(folder.with_suffix(".lock"))


def shard_folder(cache_dir: PathLike | None, settings: dict[str, Any]) -> Path:
    """It is made if need be, and marked as used now."""
    text = json.dumps({"version": _PREPARATION_VERSION} | settings, sort_keys=True)
    folder = cache_folder(cache_dir) / hashlib.sha256(text.encode()).hexdigest()[:24]
    folder.mkdir(parents=True, exist_ok=True)
    # A full cache may be shared without the right to write to it.
    with contextlib.suppress(PermissionError):
        (folder / _ABOUT).write_text(text, "utf-8")
    return folder


def _content(folder: Path) -> str:
    if folder.name == ARRAYS:
        return "checksums of arrays"
    try:
        about = json.loads((folder / _ABOUT).read_bytes())
    except (OSError, ValueError):
        about = {}
    if about.get("version") != _PREPARATION_VERSION:
        return "from another release"
    leads = about["leads"]
    named = ",".join(leads) if len(leads) < 4 else f"{len(leads)} leads"
    return f"{about['kind']}, {about['fs']:g} Hz, {named}" + ", with tracks" * about["tracks"]


def _part(folder: Path) -> Part:
    stats = [file.stat() for file in (folder, *folder.rglob("*"))]
    used = datetime.fromtimestamp(max(found.st_mtime for found in stats))
    return Part(folder, _content(folder), sum(found.st_size for found in stats[1:]), used)


def _is_ours(folder: Path) -> bool:
    """The user may have chosen a folder that holds other things too."""
    if folder.name == ARRAYS:
        return folder.is_dir() and all(_NAME.fullmatch(file.stem) for file in folder.glob("[!.]*"))
    return bool(_NAME.fullmatch(folder.name)) and any((folder / name).is_file() for name in (_ABOUT, "signals.f32"))


def cache_parts(cache_dir: PathLike | None = None) -> list[Part]:
    """The most recently used first."""
    parts = [_part(folder) for folder in cache_folder(cache_dir).glob("*") if _is_ours(folder)]
    return sorted(parts, key=lambda part: part.last_used, reverse=True)


def remove_part(part: Part) -> None:
    try:
        with lock_of(part.path).acquire(timeout=0):
            shutil.rmtree(part.path)
    except Timeout as error:
        raise EcgError(f"{part.path}: another command is preparing records in it") from error
