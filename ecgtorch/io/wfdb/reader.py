"""Reading WFDB records."""

import os
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels import Channel, Hints, may_be_ecg, no_ecg_error
from ecgtorch.io.leads import canonical_lead
from ecgtorch.io.limits import check_size
from ecgtorch.io.units import millivolts_per
from ecgtorch.io.wfdb.header import BYTES_PER_SAMPLE, FLAC_FORMATS, Header, SignalSpec, parse_header

# The wfdb package holds several float64 copies of what it decodes, so long records go to it in pieces.
_FRAMES_PER_READ = 1 << 21
_MISSING_16_BIT = -32768


def _frames_in(path: Path, specs: list[SignalSpec]) -> int:
    if not path.is_file():
        raise EcgError(f"its signal file {path.name} is missing")
    if specs[0].format in FLAC_FORMATS:
        import soundfile

        try:
            return int(soundfile.info(path).frames - specs[0].offset) // specs[0].per_frame
        except RuntimeError as error:
            raise EcgError(f"its signal file {path.name} is no valid FLAC") from error
    if specs[0].format not in BYTES_PER_SAMPLE:
        raise EcgError(f"its signal file {path.name} has the null format")
    frame_bytes = BYTES_PER_SAMPLE[specs[0].format] * sum(spec.per_frame for spec in specs)
    return int(max(0, path.stat().st_size - specs[0].offset) / frame_bytes + 1e-9)


def _checked_length(header: Header, name: str, held: int) -> int:
    """The record's length in frames, if its file ``name``, which holds ``held``, is long enough."""
    if header.frames is not None and held < header.frames:
        raise EcgError(f"its signal file {name} is truncated: it holds {held} of {header.frames} samples")
    if held == 0:
        raise EcgError("holds no samples")
    return header.frames or held


def _checked_frames(header: Header, wanted: list[int]) -> int:
    """The record's length in frames, once the files of the wanted signals are known to hold that many."""
    held = {}
    for name in {header.files[index] for index in wanted}:
        specs = [spec for spec, file in zip(header.signals, header.files, strict=True) if file == name]
        held[name] = _frames_in(header.path.with_name(name), specs)
    shortest = min(held, key=held.__getitem__)
    return _checked_length(header, shortest, held[shortest])


class _Layout(NamedTuple):
    """What follows from a header's signal lines. All but ``is_plain`` are for the ``wanted`` signals, the ECGs."""

    wanted: list[int]
    specs: list[SignalSpec]
    baselines: np.ndarray
    gains: np.ndarray
    is_plain: bool


@lru_cache(maxsize=64)
def _layout(signals: tuple[SignalSpec, ...], absent: tuple[bool, ...]) -> _Layout:
    wanted = [row for row, spec in enumerate(signals) if not absent[row] and may_be_ecg(spec.name, spec.unit)]
    specs = [signals[row] for row in wanted]
    baselines, gains = np.array([[spec.baseline for spec in specs], [spec.gain for spec in specs]], np.float32)
    is_plain = all((spec.format, spec.per_frame, spec.skew) == (16, 1, 0) for spec in signals)
    return _Layout(wanted, specs, baselines[:, None], gains[:, None], is_plain)


def _read_16_bit(header: Header, layout: _Layout) -> np.ndarray:
    """The commonest layout, read directly: over twenty times faster than the general reader on short records."""
    name, count, offset = header.files[0], len(header.signals), header.signals[0].offset
    try:
        with header.path.with_name(name).open("rb") as file:
            frames = _checked_length(header, name, max(0, file.seek(0, os.SEEK_END) - offset) // (2 * count))
            file.seek(offset)
            counts = np.frombuffer(file.read(2 * frames * count), "<i2").reshape(frames, count).T
    except (FileNotFoundError, IsADirectoryError) as error:
        raise EcgError(f"its signal file {name} is missing") from error
    counts = counts if len(layout.wanted) == count else counts[layout.wanted]
    values = counts.astype(np.float32, order="C")
    values -= layout.baselines
    values /= layout.gains
    if counts.min() == _MISSING_16_BIT:
        values[counts == _MISSING_16_BIT] = np.nan
    return values


def _read_any_format(header: Header, wanted: list[int]) -> list[np.ndarray]:
    import wfdb

    frames = _checked_frames(header, wanted)
    # Differences (format 8) can only be summed from the start, and wfdb cannot seek without a declared length.
    in_one_read = header.frames is None or any(spec.format == 8 for spec in header.signals)
    step = max(frames, 1) if in_one_read else _FRAMES_PER_READ
    pieces = []
    for start in range(0, frames, step):
        stop = None if in_one_read else min(start + step, frames)
        try:
            # An absolute path, since wfdb would fetch a name such as "s3://…" from the network.
            name = str(header.path.absolute().with_suffix(""))
            piece = wfdb.rdrecord(name, start, stop, wanted, smooth_frames=False, return_res=32)
        except Exception as error:
            raise EcgError(f"its signals cannot be decoded ({error})") from error
        pieces.append(piece.e_p_signal)
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


def _read_segment(header: Header, frame_rate: float | None) -> list[Channel]:
    """The ECG channels."""
    layout = _layout(header.signals, tuple(map("~".__eq__, header.files)))
    if not layout.wanted:
        return []
    check_size(len(header.signals), (header.frames or 0) * max([spec.per_frame for spec in header.signals]))
    is_plain = layout.is_plain and len(set(header.files)) == 1
    rows = _read_16_bit(header, layout) if is_plain else _read_any_format(header, layout.wanted)
    pairs = zip(rows, layout.specs, strict=True)
    return [Channel(row, spec.name, spec.unit, frame_rate and frame_rate * spec.per_frame) for row, spec in pairs]


def _read_segments(header: Header) -> list[Channel]:
    """Segments joined by lead name, with gaps where one lacks a lead."""
    total = sum(frames for _, frames in header.segments)
    joined: dict[tuple[str, int], Channel] = {}
    start = 0
    for name, frames in header.segments:
        path = header.path.with_name(f"{name}.hea")
        if name != "~" and frames:
            if not path.is_file():
                raise EcgError(f"its segment {path.name} is missing")
            names = []
            for part in _read_segment(parse_header(path)._replace(frames=frames), 1):
                names.append(canonical_lead(part.name))
                key, per_frame = (names[-1], names.count(names[-1])), int(part.fs or 1)
                gain = millivolts_per(part.unit or "")
                if key not in joined:
                    check_size(len(joined) + 1, total * per_frame)
                    empty = np.full(total * per_frame, np.nan, np.float32)
                    joined[key] = part._replace(samples=empty, unit="mV" if gain else part.unit)
                if joined[key].fs != per_frame:
                    raise EcgError(f"lead {part.name} changes its rate in segment {name}")
                joined[key].samples[start * per_frame : (start + frames) * per_frame] = part.samples * (gain or 1)
        start += frames
    return [channel._replace(fs=header.fs and header.fs * (channel.fs or 1)) for channel in joined.values()]


def read_wfdb(path: Path, hints: Hints) -> list[Channel]:
    header = parse_header(path)
    channels = _read_segments(header) if header.segments else _read_segment(header, header.fs)
    if not channels:
        raise no_ecg_error([spec.name for spec in header.signals])
    return channels
