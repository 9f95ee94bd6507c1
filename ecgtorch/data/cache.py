"""Prepared examples on disk, built once and memory-mapped."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock
from platformdirs import user_cache_path
from rich.console import Console
from rich.progress import track

from ecgtorch.data.entry import Entry
from ecgtorch.data.identity import record_hash
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike, atomic_folder, json_text
from ecgtorch.io import Record
from ecgtorch.io.reading import cause_of
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.batching import TOO_LARGE, Batcher, Unread
from ecgtorch.preprocessing.settings import preparation

# Raise this whenever the same data and settings would be prepared differently.
_PREPARATION_VERSION = 7


@dataclass(frozen=True)
class Prepared:
    """All examples of a data set.

    Attributes:
        signals: (example, channel, time), mapped from the cache's file.
        entry: The entry that each example came from.
        times: When in that record.
        failures: Why other entries gave none.
        hashes: Of each entry's samples; empty for one that gave no example.
        seconds: The length of each entry that gave one.
    """

    signals: np.memmap
    entry: np.ndarray
    times: np.ndarray
    failures: dict[str, str]
    hashes: np.ndarray
    seconds: np.ndarray

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker maps the file again, where pickle would copy all that is in it.
        return _opened, (Path(str(self.signals.filename)).parent, self.signals.shape[1:])


def cache_folder(chosen: PathLike | None = None) -> Path:
    return Path(chosen or os.environ.get("ECGTORCH_CACHE") or user_cache_path("ecgtorch")).expanduser()


def _key(entries: Sequence[Entry], preprocessing: Preprocessing) -> str:
    content = [_PREPARATION_VERSION, preprocessing.settings(), [(e.name, e.subject, e.stamp) for e in entries]]
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:24]


def _loaded(entry: Entry) -> Record | Unread:
    try:
        return entry.load()
    except EcgError as error:
        return Unread(entry.name, cause_of(error, entry.name))


def _hint(cause: str, preprocessing: Preprocessing) -> str:
    if cause.startswith("no lead"):
        return " (choose leads with model.preprocessing.leads=[...], or name unnamed ones with data.leads=[...])"
    if cause == "no beats found" and preprocessing.stage_class.can_do_without_beats:
        return " (model.preprocessing.needs_beats=false takes such records too)"
    return ""


def _build(folder: Path, entries: Sequence[Entry], preprocessing: Preprocessing, device: torch.device) -> None:
    references: dict[str, np.ndarray] = {}
    counts = np.zeros(len(entries), int)
    seconds = np.zeros(len(entries))
    times = []
    failures = {}
    hashes = [""] * len(entries)
    console = Console(stderr=True)
    leads = len(preprocessing.leads)
    records = map(_loaded, track(entries, "Preparing", console=console, disable=not console.is_terminal))
    batcher = Batcher(preparation(preprocessing), device)
    outcomes = chain.from_iterable(batcher.run(records))
    with (folder / "signals.f32").open("wb") as file:
        for number, (outcome, entry) in enumerate(zip(outcomes, entries, strict=True)):
            if outcome.cause == TOO_LARGE:  # No fault of the record, so it must not be kept as one.
                raise EcgError(f"{entry.name}: {outcome.cause}")
            if outcome.cause:
                failures[entry.name] = outcome.cause
                continue
            signals, own_times = outcome.result
            if preprocessing.reference:
                # Each record comes with its own reference beat, and that of a subject's first serves for all.
                signals[:, leads:] = references.setdefault(entry.subject, signals[0, leads:].copy())
            file.write(signals.tobytes())
            assert outcome.record is not None
            counts[number] = len(own_times)
            hashes[number] = record_hash(outcome.record)
            seconds[number] = outcome.record.duration
            times.append(own_times)
    if not times:
        name, cause = next(iter(failures.items()))
        hint = _hint(cause, preprocessing)
        raise EcgError(f"none of the {len(entries)} records can be used. The first, {name}: {cause}{hint}")
    np.savez(folder / "index.npz", counts=counts, times=np.concatenate(times), hashes=hashes, seconds=seconds)
    (folder / "failures.json").write_text(json_text(failures), "utf-8")


def _opened(folder: Path, shape: tuple[int, ...]) -> Prepared:
    try:
        with np.load(folder / "index.npz") as index:
            counts = index["counts"]
            times = index["times"]
            hashes = index["hashes"]
            seconds = index["seconds"]
        signals = np.memmap(folder / "signals.f32", np.float32, "r", shape=(len(times), *shape))
        failures = json.loads((folder / "failures.json").read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise EcgError(f"{folder}: this cache is damaged ({error}); delete it and it will be rebuilt") from error
    return Prepared(signals, np.repeat(np.arange(len(counts)), counts), times, failures, hashes, seconds)


def prepare(
    entries: Sequence[Entry],
    preprocessing: Preprocessing,
    cache_dir: PathLike | None = None,
    device: str | torch.device = "cpu",
) -> Prepared:
    """The examples of ``entries``. Of several processes that ask at once, one builds them and the others wait."""
    folder = cache_folder(cache_dir) / _key(entries, preprocessing)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not folder.is_dir():
            with atomic_folder(folder, is_result=False) as scratch:
                _build(scratch, entries, preprocessing, torch.device(device))
    return _opened(folder, preprocessing.shape)
