"""Finding the ECG among a file's arrays, with the rate, names and units that are its own."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.arrays.hdf5_files import load_hdf5
from ecgtorch.io.arrays.json_files import load_json
from ecgtorch.io.arrays.matlab import load_mat
from ecgtorch.io.arrays.numpy_files import load_npy, load_npz
from ecgtorch.io.arrays.settings import Settings, is_setting
from ecgtorch.io.arrays.tree import SHORTEST, Leaf, leaves
from ecgtorch.io.channels.description import Channel, Hints, Recording
from ecgtorch.io.channels.metadata import Stated, key_of
from ecgtorch.io.channels.names import Meaning, meaning_of, names_an_ecg
from ecgtorch.io.channels.selection import PICK_ONE, listed
from ecgtorch.io.channels.sidecars import stated_beside
from ecgtorch.io.devices.reader import read_device_file
from ecgtorch.io.limits import check_channels
from ecgtorch.io.tables.time_axis import with_gaps
from ecgtorch.io.tables.timing import timing
from ecgtorch.io.tables.titles import is_time, parse_title

LOADERS: dict[str, Callable[[Path], Any]] = {
    ".npy": load_npy,
    ".npz": load_npz,
    ".mat": load_mat,
    **dict.fromkeys((".h5", ".hdf5"), load_hdf5),
    ".json": load_json,
    ".jsonl": load_json,
}
# These say that an array holds samples, but not of what.
_SIGNAL_KEYS = (
    *("signal", "signals", "psignal", "val", "data", "samples", "values", "feats", "trial", "sig"),
    *("tracings", "block0values"),
)
_PLAIN_KEYS = (*_SIGNAL_KEYS, "v", "x", "y", "value", "raw")
_KARDIA = re.compile(rb'"recordedAt"')


class _Array(NamedTuple):
    """One array as channels."""

    channels: list[Channel]
    rows: Sequence[np.ndarray]
    missing: np.ndarray | None = None
    notes: tuple[str, ...] = ()


def _name_of(signal: Leaf, settings: Settings) -> str:
    """What the array is called: by a title beside it, its own name, or that of its struct."""
    # EEGLAB calls its struct EEG, whatever its channels are.
    if signal.value.ndim == 2 and settings.titles_an_ecg(signal):
        return "ECG"
    is_lone = len(signal.path) == 1 and signal.key in ("x", "y") and len(settings.signals) > 2
    own = [name for name in signal.names if is_lone or key_of(name) not in _PLAIN_KEYS]
    names = [*own, *settings.own_title(signal)]
    meanings = [meaning_of(name) for name in names]
    if Meaning.OTHER in meanings:
        return names[meanings.index(Meaning.OTHER)]
    return next((name for name in reversed(names) if names_an_ecg(name)), "")


def _rank(signal: Leaf, name: str) -> int | None:
    """The lowest is taken for the ECG, and None never is."""
    if name and not names_an_ecg(name):
        return None
    if signal.key in _SIGNAL_KEYS[:2] and (name or len(signal.path) == 1):
        return 0
    if name:
        return 1
    place = _SIGNAL_KEYS.index(signal.key) if signal.key in _SIGNAL_KEYS else len(_SIGNAL_KEYS)
    return 2 + place


def _chosen(signals: list[Leaf], names: list[str]) -> list[Leaf]:
    """One array, or one for each lead."""
    ranks = [_rank(signal, name) for signal, name in zip(signals, names, strict=True)]
    best = min((rank for rank in ranks if rank is not None), default=None)
    chosen = {number: signals[number] for number, rank in enumerate(ranks) if rank == best is not None}
    own_names = {names[number] for number in chosen}
    are_leads = len(own_names - {""}) == len(chosen) and len({x.value.shape for x in chosen.values()}) == 1
    if len(chosen) > 1 and not are_leads:
        titles = listed([signal.title for signal in chosen.values()])
        raise EcgError(f"holds {len(chosen)} arrays that could be the ECG: {titles}. To use one, {PICK_ONE}")
    return list(chosen.values())


def _as_channels(signal: Leaf, name: str, settings: Settings, hints: Hints, stored: int) -> _Array:
    if signal.value.ndim > 2:
        shape = signal.value.shape
        raise EcgError(f"holds an array of shape {shape}, not one record; to train on it use data=arrays")
    rows = settings.rows_of(signal)
    check_channels(len(rows))
    clocks = settings.clocks(signal, len(rows[0]))
    rates = settings.rates(signal, len(rows))
    fs, axis, notes = timing(clocks, rates[0], hints, lambda sample: f"sample {sample + 1}", stored)
    name, unit = parse_title(name) if len(rows) == 1 else ("", None)
    titles = settings.titles(signal, len(rows))
    units = settings.units(signal, len(rows))
    channels = [
        Channel(title or name, own_unit or unit, rate or fs, title=signal.title if len(rows) == 1 else "")
        for title, own_unit, rate in zip(titles, units, rates, strict=True)
    ]
    return _Array(channels, settings.calibrated(signal, rows), axis.missing if axis else None, notes)


def _loaded(path: Path) -> list[Leaf]:
    try:
        return list(leaves(LOADERS[path.suffix.lower()](path)))
    except (EcgError, PermissionError):
        raise
    except Exception as error:  # The loaders raise whatever the damage leads them to.
        raise EcgError(f"is no readable {path.suffix} file ({type(error).__name__})") from error


def _with_sidecar(channels: list[Channel], stated: Stated) -> list[Channel]:
    columns = stated.columns if len(stated.columns) == len(channels) else [Channel()] * len(channels)
    return [
        own._replace(name=own.name or column.name, unit=own.unit or column.unit or stated.unit, fs=own.fs or stated.fs)
        for own, column in zip(channels, columns, strict=True)
    ]


def read_arrays(path: Path, hints: Hints) -> Recording:
    is_json = LOADERS[path.suffix.lower()] is load_json
    with path.open("rb") as file:
        if is_json and _KARDIA.search(file.read(2**12)):
            return read_device_file(path, hints)
    every = _loaded(path)
    stored = path.stat().st_size
    long = [leaf for leaf in every if leaf.is_numeric and leaf.value.size >= SHORTEST and not is_setting(leaf)]
    signals = [leaf for leaf in long if not (leaf.names and is_time(leaf.names[-1]))]
    check_channels(len(signals))
    settings = Settings(every, signals)
    names = [_name_of(signal, settings) for signal in signals]
    picks = {str(column).casefold() for column, _ in hints.columns}
    chosen = [signal for signal in signals if signal.title.casefold() in picks] or _chosen(signals, names)
    places = [number for number, signal in enumerate(signals) if any(signal is one for one in chosen)]
    arrays = [_as_channels(signals[number], names[number], settings, hints, stored) for number in places]
    channels = [channel for array in arrays for channel in array.channels]
    channels = channels if is_json else _with_sidecar(channels, stated_beside(path))
    channels += [Channel(x.title, role="other") for number, x in enumerate(signals) if number not in places]
    rows = [(row, array.missing) for array in arrays for row in array.rows]

    def load(wanted: Sequence[int]) -> list[np.ndarray]:
        if max(wanted) >= len(rows):
            raise EcgError(f"pick the array {channels[max(wanted)].name} by its name")
        return [with_gaps([rows[place][0]], rows[place][1], stored)[0] for place in wanted]

    notes = tuple(dict.fromkeys(note for array in arrays for note in array.notes))
    tables = tuple(x.title.casefold() for x, array in zip(chosen, arrays, strict=True) if len(array.rows) > 1)
    return Recording(tuple(channels), load, stored, notes=notes, tables=tables)
