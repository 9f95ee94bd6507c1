"""Reading the signal files of one WFDB header."""

import os
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import BinaryIO, NamedTuple

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.limits import check_frame, check_size
from ecgtorch.io.wfdb.formats import DIFFERENCES, FLAC_BITS, PACKINGS
from ecgtorch.io.wfdb.header import Header, SignalSpec

# Long records are unpacked in pieces, which spares copies of the whole. It is a multiple of every block of samples.
_FRAMES_AT_ONCE = 6 << 16


class _Group(NamedTuple):
    """The signals of one file: its ``width`` in samples a frame, and the ``columns`` of the wanted ``specs``.

    ``owners`` has each of those columns' place in the header.
    """

    format: int
    offset: int
    width: int
    skew: int
    specs: list[SignalSpec]
    columns: list[int]
    owners: list[int]


@lru_cache(maxsize=64)
def _group(signals: tuple[SignalSpec, ...], stored: tuple[int, ...], wanted: tuple[int, ...]) -> _Group:
    """The file that has the ``signals`` at the places ``stored``, of which those at ``wanted`` are to be read."""
    own = [signals[place] for place in stored]
    if len({spec.format for spec in own}) > 1:
        raise EcgError("the header gives signals of one file different formats")
    if own[0].format in FLAC_BITS and len({spec.per_frame for spec in own}) > 1:
        raise EcgError("the header gives signals of one FLAC file different rates")
    *edges, width = accumulate((spec.per_frame for spec in own), initial=0)
    check_frame(width)
    firsts = dict(zip(stored, edges, strict=True))
    specs = [signals[place] for place in wanted]
    columns = [firsts[place] + step for place in wanted for step in range(signals[place].per_frame)]
    owners = [place for place in wanted for _ in range(signals[place].per_frame)]
    return _Group(own[0].format, own[0].offset, width, max(spec.skew for spec in specs), specs, columns, owners)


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


def _scale(counts: np.ndarray, values: np.ndarray, header: Header, group: _Group, bits: int) -> None:
    """From (frame, column) ``counts`` of the whole file into (wanted column, frame) ``values``."""
    counts = counts.T if group.columns == list(range(group.width)) else counts.T[group.columns]
    values[:] = counts
    if any(header.baselines):
        values -= np.array([header.baselines[place] for place in group.owners], np.float32)[:, None]
    values /= np.array([header.gains[place] for place in group.owners], np.float32)[:, None]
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
            _scale(counts, piece, header, group, packing.bits)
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
    _scale(counts.reshape(frames, per_frame, -1).transpose(0, 2, 1).reshape(frames, -1), values, header, group, bits)
    return values


def _signals_in(values: np.ndarray, header: Header, group: _Group, places: Sequence[int]) -> list[np.ndarray]:
    """A row for each signal: its columns interleaved, its differences summed and its skew removed."""
    frames = header.frames or values.shape[1]
    rows = []
    first = 0
    for spec, place in zip(group.specs, places, strict=True):
        row = values[first : first + spec.per_frame].T.ravel()
        first += spec.per_frame
        if group.format == DIFFERENCES:
            counts = row.cumsum(dtype=float) + int(header.starts[place])
            row = ((counts - header.baselines[place]) / header.gains[place]).astype(np.float32)
        row = row[spec.skew * spec.per_frame :][: frames * spec.per_frame]
        missing = frames * spec.per_frame - len(row)
        rows.append(np.pad(row, (0, missing), constant_values=np.nan) if missing else row)
    return rows


def _read_file(header: Header, name: str, places: Sequence[int]) -> Sequence[np.ndarray]:
    stored = [place for place, file in enumerate(header.files) if file == name]
    group = _group(header.signals, tuple(stored), tuple(places))
    read_values = _read_flac if group.format in FLAC_BITS else _read_packed
    try:
        with header.path.with_name(name).open("rb") as file:
            values = read_values(file, header, name, group)
    except (FileNotFoundError, IsADirectoryError) as error:
        raise EcgError(f"its signal file {name} is missing") from error
    if len(values) == len(places) and group.skew == 0 and group.format != DIFFERENCES:
        return values  # type: ignore[return-value]
    return _signals_in(values, header, group, places)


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
