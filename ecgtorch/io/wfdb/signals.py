"""Reading the signal files of one WFDB header."""

import os
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import BinaryIO, NamedTuple

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.limits import check_frame, check_size
from ecgtorch.io.wfdb.formats import DIFFERENCES, FLAC_BITS, PACKINGS
from ecgtorch.io.wfdb.header import Header, SignalSpec

# Long records are unpacked in pieces, which spares copies of the whole. It is a multiple of every block of samples.
_FRAMES_AT_ONCE = 6 << 16


class _Group(NamedTuple):
    """The signals of one file: its ``width`` in samples a frame, and the ``columns`` of the wanted ``specs``."""

    format: int
    offset: int
    width: int
    skew: int
    specs: list[SignalSpec]
    columns: list[int]
    has_baselines: bool
    baselines: np.ndarray
    gains: np.ndarray


@lru_cache(maxsize=64)
def _group(signals: tuple[SignalSpec, ...], wanted: tuple[int, ...]) -> _Group:
    """Kept, since the records of a database mostly describe their signals alike."""
    if len({spec.format for spec in signals}) > 1:
        raise EcgError("the header gives signals of one file different formats")
    if signals[0].format in FLAC_BITS and len({spec.per_frame for spec in signals}) > 1:
        raise EcgError("the header gives signals of one FLAC file different rates")
    edges = np.cumsum([0, *(spec.per_frame for spec in signals)], dtype=object)
    check_frame(edges[-1])
    specs = [signals[place] for place in wanted]
    columns = [column for place in wanted for column in range(edges[place], edges[place + 1])]
    scaling = np.repeat([[spec.baseline, spec.gain] for spec in specs], [spec.per_frame for spec in specs], 0)
    baselines, gains = scaling.astype(np.float32).T[..., None]
    skew = max(spec.skew for spec in specs)
    return _Group(
        signals[0].format, signals[0].offset, edges[-1], skew, specs, columns, baselines.any(), baselines, gains
    )


def _frames_to_read(header: Header, name: str, group: _Group, held: int, stored: int) -> int:
    """The record's length and what follows it of a skewed signal, if the file ``name`` with ``held`` frames has it."""
    frames = header.frames or held
    if held < frames:
        raise EcgError(f"its signal file {name} is truncated: it holds {held} of {frames} samples")
    if held == 0:
        raise EcgError("holds no samples")
    if group.skew >= held:
        raise EcgError(f"the header skews a signal by {group.skew} samples; the limit is its length, {held}")
    check_size(1, frames * len(group.columns), stored)
    return min(held, frames + group.skew)


def _scale(counts: np.ndarray, values: np.ndarray, group: _Group, bits: int) -> None:
    """From (frame, column) ``counts`` of the whole file into (wanted column, frame) ``values``."""
    counts = counts.T if group.columns == list(range(group.width)) else counts.T[group.columns]
    values[:] = counts
    if group.has_baselines:
        values -= group.baselines
    values /= group.gains
    gap = -(1 << (bits - 1))
    if counts.min() == gap:
        values[counts == gap] = np.nan


def _read_packed(file: BinaryIO, header: Header, name: str, group: _Group) -> np.ndarray:
    if group.format not in PACKINGS:
        raise EcgError(f"its signal file {name} has the null format")
    packing = PACKINGS[group.format]
    stored = file.seek(0, os.SEEK_END)
    held = max(0, stored - group.offset) * packing.samples // packing.size // group.width
    frames = _frames_to_read(header, name, group, held, stored)
    values = np.empty((len(group.columns), frames), np.float32)
    file.seek(group.offset)
    for start in range(0, frames, _FRAMES_AT_ONCE):
        piece = values[:, start : start + _FRAMES_AT_ONCE]
        count = piece.shape[1] * group.width
        size = -(-count // packing.samples) * packing.size
        # The last block may be cut after its last sample.
        counts = packing.unpack(file.read(size).ljust(size, b"\0"))[:count].reshape(-1, group.width)
        if group.format == DIFFERENCES:
            piece[:] = counts.T[group.columns]
        else:
            _scale(counts, piece, group, packing.bits)
    return values


def _read_flac(file: BinaryIO, header: Header, name: str, group: _Group) -> np.ndarray:
    import soundfile

    bits = FLAC_BITS[group.format]
    per_frame = group.specs[0].per_frame
    stored = os.fstat(file.fileno()).st_size
    try:
        with soundfile.SoundFile(file) as sound:
            if sound.channels * per_frame != group.width:
                raise EcgError(f"its signal file {name} has {sound.channels} channels, which the header does not")
            frames = _frames_to_read(header, name, group, max(0, sound.frames - group.offset) // per_frame, stored)
            check_size(1, frames * group.width, stored)
            sound.seek(group.offset)
            # Each sample comes in the top bits, and the offset counts samples.
            counts = sound.read(frames * per_frame, "int32", always_2d=True) >> (32 - bits)
    except RuntimeError as error:
        raise EcgError(f"its signal file {name} is no valid FLAC") from error
    if len(counts) < frames * per_frame:
        raise EcgError(f"its signal file {name} is truncated")
    values = np.empty((len(group.columns), frames), np.float32)
    _scale(counts.reshape(frames, per_frame, -1).transpose(0, 2, 1).reshape(frames, -1), values, group, bits)
    return values


def _signals_in(values: np.ndarray, group: _Group, frames: int, starts: list[str]) -> list[np.ndarray]:
    """A row for each signal: its columns interleaved, its differences summed and its skew removed."""
    rows = []
    first = 0
    for spec, start in zip(group.specs, starts, strict=True):
        row = values[first : first + spec.per_frame].T.ravel()
        first += spec.per_frame
        if group.format == DIFFERENCES:
            row = ((row.cumsum(dtype=float) + int(start) - spec.baseline) / spec.gain).astype(np.float32)
        row = row[spec.skew * spec.per_frame :][: frames * spec.per_frame]
        missing = frames * spec.per_frame - len(row)
        rows.append(np.pad(row, (0, missing), constant_values=np.nan) if missing else row)
    return rows


def _read_file(header: Header, name: str, places: Sequence[int]) -> Sequence[np.ndarray]:
    if len(set(header.files)) == 1:
        group = _group(header.signals, tuple(places))
    else:
        own = [place for place, file in enumerate(header.files) if file == name]
        group = _group(tuple(header.signals[place] for place in own), tuple(map(own.index, places)))
    read_values = _read_flac if group.format in FLAC_BITS else _read_packed
    try:
        with header.path.with_name(name).open("rb") as file:
            values = read_values(file, header, name, group)
    except (FileNotFoundError, IsADirectoryError) as error:
        raise EcgError(f"its signal file {name} is missing") from error
    if len(values) == len(places) and group.skew == 0 and group.format != DIFFERENCES:
        return values  # type: ignore[return-value]
    return _signals_in(values, group, header.frames or values.shape[1], [header.starts[place] for place in places])


def read_signals(header: Header, places: Sequence[int]) -> Sequence[np.ndarray]:
    """The signals at these places of the header, in their physical units."""
    names = dict.fromkeys([header.files[place] for place in places])
    if len(names) == 1:
        return _read_file(header, header.files[places[0]], places)
    rows: dict[int, np.ndarray] = {}
    for name in names:
        own = [place for place in places if header.files[place] == name]
        rows |= zip(own, _read_file(header, name, own), strict=True)
    return [rows[place] for place in places]


def has_parts(header: Header) -> bool:
    """Whether :func:`read_part` can read it."""
    return all(spec.format in PACKINGS and spec.format != DIFFERENCES and not spec.skew for spec in header.signals)


def read_part(header: Header, places: Sequence[int], first: int, stop: int) -> Sequence[np.ndarray]:
    """These frames of :func:`read_signals`. ``first`` is a multiple of 6, and so begins a block of every format."""
    widths: Counter[str] = Counter()
    for spec, file in zip(header.signals, header.files, strict=True):
        widths[file] += spec.per_frame
    signals = []
    for spec, file in zip(header.signals, header.files, strict=True):
        packing = PACKINGS[spec.format]
        signals.append(spec._replace(offset=spec.offset + first * widths[file] // packing.samples * packing.size))
    try:
        return read_signals(header._replace(frames=stop - first, signals=tuple(signals)), places)
    except EcgError:
        # Reading the whole finds the same fault before it allocates, and counts the samples from the start.
        read_signals(header, places)
        raise
