"""A data set's examples, from the cache."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from ecgtorch.data.cache.building import Builder
from ecgtorch.data.cache.folders import lock_of, shard_folder
from ecgtorch.data.cache.lookup import Found
from ecgtorch.data.cache.reading import InShards, Signals, WithReferences
from ecgtorch.data.cache.shards import example_type, number_of, remove_shard
from ecgtorch.data.entry import Entry
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike, remove_staging_folders
from ecgtorch.preprocessing import Preprocessing

Read = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Prepared:
    """All examples of a data set.

    Attributes:
        signals: (example, channel, time), which indexing reads from the cache.
        entry: The entry that each example came from.
        times: When in that record.
        failures: Why other entries gave none.
        hashes: Of each entry's samples; empty for one that gave no example.
        seconds: The length of each entry that gave one.
    """

    signals: Signals
    entry: np.ndarray
    times: np.ndarray
    failures: dict[str, str]
    hashes: np.ndarray
    seconds: np.ndarray


def _hint(cause: str, preprocessing: Preprocessing) -> str:
    if cause.startswith("no lead"):
        return " (choose leads with model.preprocessing.leads=[...], or name unnamed ones with data.leads=[...])"
    if cause == "no beats found" and preprocessing.stage_class.can_do_without_beats:
        return " (model.preprocessing.needs_beats=false takes such records too)"
    return ""


def _completed(found: Found, builder: Builder, first_entries: np.ndarray) -> dict[int, str]:
    """Prepare what is missing, and return why some entries cannot be read. Of several processes, one does so."""
    if not len(found.missing):
        return {}
    with lock_of(found.folder):
        remove_staging_folders(found.folder)
        found.look()
        unread = builder.build(np.sort(first_entries[found.missing])) if len(found.missing) else {}
        found.look()
        for shard in found.outdated:
            remove_shard(shard)
    return unread


def _of_entries(read: Read, entry: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return read(entry[rows])


def _first_of_subjects(entries: Sequence[Entry], entry: np.ndarray) -> np.ndarray:
    """For each example, the first that its subject has."""
    first: dict[str, int] = {}
    used, starts, owner = np.unique(entry, return_index=True, return_inverse=True)
    return np.array([first.setdefault(entries[x].subject, start) for x, start in zip(used, starts, strict=True)])[owner]


def prepare(
    entries: Sequence[Entry],
    preprocessing: Preprocessing,
    cache_dir: PathLike | None = None,
    device: str | torch.device = "cpu",
    in_place: Read | None = None,
    origin: str = "",
) -> Prepared:
    """The examples of ``entries``, of which only those are prepared that the cache lacks.

    Args:
        entries: The records.
        preprocessing: How each becomes examples.
        cache_dir: The cache's folder, if not the usual one.
        device: Where a few records are prepared. Many are shared out among the cores.
        in_place: Gives the one example of each of some entries, by their numbers. The cache then keeps no samples.
        origin: The file that holds all the entries, if one does. What it no longer holds leaves the cache.
    """
    folder = shard_folder(cache_dir, preprocessing.settings() | {"in_place": in_place is not None})
    keys = np.fromiter((number_of(f"{x.key or x.name}\0{x.stamp}") for x in entries), np.uint64, len(entries))
    distinct, first_entries, place = np.unique(keys, return_index=True, return_inverse=True)
    found = Found(folder, distinct, origin)
    builder = Builder(folder, entries, keys, preprocessing, torch.device(device), in_place is None, origin)
    unread = _completed(found, builder, first_entries)
    causes = found.causes | {int(place[number]): cause for number, cause in unread.items()}
    counts = found.count[place]
    unusable = np.flatnonzero(counts == 0).tolist()
    failures = {entries[x].name: causes.get(int(place[x]), "changed while it was read") for x in unusable}
    if len(unusable) == len(entries):
        name, cause = next(iter(failures.items()))
        hint = _hint(cause, preprocessing)
        raise EcgError(f"none of the {len(entries)} records can be used. The first, {name}: {cause}{hint}")

    entry = np.repeat(np.arange(len(entries)), counts)
    own, number = place[entry], np.arange(len(entry)) - (counts.cumsum() - counts)[entry]
    shape, is_wide = preprocessing.shape, found.is_wide[own]
    sizes = np.where(is_wide, example_type(shape, True).itemsize, example_type(shape, False).itemsize)
    read: Read = InShards(found.files, found.file[own], found.offset[own] + number * sizes, is_wide, shape)
    if in_place is not None:
        read = partial(_of_entries, in_place, entry)
    if preprocessing.reference:
        read = WithReferences(read, _first_of_subjects(entries, entry))
    times = np.concatenate(found.times)[found.first_time[own] + number]
    signals = Signals(read, (len(entry), *shape))
    return Prepared(signals, entry, times, failures, found.hash[place].astype(str), found.seconds[place])
