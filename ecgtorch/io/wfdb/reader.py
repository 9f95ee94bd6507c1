"""Reading WFDB records."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels import Channel, Hints, may_be_ecg, no_ecg_error
from ecgtorch.io.leads import canonical_lead
from ecgtorch.io.limits import check_size
from ecgtorch.io.units import millivolts_per
from ecgtorch.io.wfdb.header import BYTES_PER_SAMPLE, FLAC_FORMATS, Header, SignalSpec, parse_header

# The wfdb package holds several float64 copies of what it decodes, so long records go to it in pieces.
_FRAMES_PER_READ = 1 << 21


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


def _checked_frames(header: Header, wanted: list[int]) -> int:
    """The record's length in frames, once the files of the wanted signals are known to hold that many."""
    check_size(len(header.signals), (header.frames or 0) * max(spec.per_frame for spec in header.signals))
    held = {
        name: _frames_in(header.path.with_name(name), [spec for spec in header.signals if spec.file == name])
        for name in {header.signals[index].file for index in wanted}
    }
    name = min(held, key=held.__getitem__)
    if header.frames is not None and held[name] < header.frames:
        raise EcgError(f"its signal file {name} is truncated: it holds {held[name]} of {header.frames} samples")
    return header.frames or held[name]


def _read_16_bit(header: Header, wanted: list[int], frames: int) -> list[np.ndarray]:
    """The commonest layout, read directly: over ten times faster than the general reader on short records."""
    first, count = header.signals[0], len(header.signals)
    counts = np.fromfile(header.path.with_name(first.file), "<i2", frames * count, offset=first.offset)
    counts = counts.reshape(frames, count).T[wanted]
    calibration = np.array(
        [[header.signals[index].baseline, header.signals[index].gain] for index in wanted], np.float32
    )
    values = np.subtract(counts, calibration[:, :1], dtype=np.float32)
    values /= calibration[:, 1:]
    values[counts == -32768] = np.nan
    return list(values)


def _read_any_format(header: Header, wanted: list[int], frames: int) -> list[np.ndarray]:
    import wfdb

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


def _read_segment(header: Header) -> list[Channel]:
    """The ECG channels, each with its samples per frame in place of a rate."""
    specs = header.signals
    wanted = [index for index, spec in enumerate(specs) if spec.file != "~" and may_be_ecg(spec.name, spec.unit)]
    if not wanted:
        return []
    frames = _checked_frames(header, wanted)
    if frames == 0:
        raise EcgError("holds no samples")
    is_plain = all((s.file, s.format, s.per_frame, s.skew) == (specs[0].file, 16, 1, 0) for s in specs)
    rows = (_read_16_bit if is_plain else _read_any_format)(header, wanted, frames)
    return [Channel(row, specs[i].name, specs[i].unit, specs[i].per_frame) for i, row in zip(wanted, rows, strict=True)]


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
            for part in _read_segment(replace(parse_header(path), frames=frames)):
                names.append(canonical_lead(part.name))
                key, per_frame = (names[-1], names.count(names[-1])), int(part.fs or 1)
                gain = millivolts_per(part.unit or "")
                if key not in joined:
                    check_size(len(joined) + 1, total * per_frame)
                    empty = np.full(total * per_frame, np.nan, np.float32)
                    joined[key] = replace(part, samples=empty, unit="mV" if gain else part.unit)
                if joined[key].fs != per_frame:
                    raise EcgError(f"lead {part.name} changes its rate in segment {name}")
                joined[key].samples[start * per_frame : (start + frames) * per_frame] = part.samples * (gain or 1)
        start += frames
    return list(joined.values())


def read_wfdb(path: Path, hints: Hints) -> list[Channel]:
    header = parse_header(path)
    channels = _read_segments(header) if header.segments else _read_segment(header)
    if not channels:
        raise no_ecg_error([spec.name for spec in header.signals])
    return [replace(channel, fs=header.fs and header.fs * (channel.fs or 1)) for channel in channels]
