"""Reading WFDB records, whole or in segments."""

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.description import Channel, Hints, Parts, Recording
from ecgtorch.io.leads import canonical_lead
from ecgtorch.io.limits import check_size
from ecgtorch.io.units import millivolts_per, stated_unit
from ecgtorch.io.wfdb.header import ABSENT, Header, SignalSpec, parse_header
from ecgtorch.io.wfdb.signals import has_parts, read_part, read_signals

#: A signal's name, and how many before it in its segment have the same.
Key = tuple[str, int]


def _channel(spec: SignalSpec, frame_rate: float | None, has_gain: bool) -> Channel:
    unit = stated_unit(spec.unit or "")
    if has_gain:
        # The caller's gain is for counts, which only an uncalibrated signal still is.
        unit = (unit or "mV") if spec.is_calibrated else "counts"
    return Channel(spec.name, unit, frame_rate and frame_rate * spec.per_frame)


@lru_cache(maxsize=64)
def _channels(signals: tuple[SignalSpec, ...], frame_rate: float | None, has_gain: bool) -> tuple[Channel, ...]:
    return tuple(_channel(spec, frame_rate, has_gain) for spec in signals)


def _parsed(path: Path, hints: Hints) -> Header:
    header = parse_header(path)
    if hints.gain is None:
        return header
    pairs = zip(header.signals, header.gains, strict=True)
    return header._replace(gains=tuple(gain if spec.is_calibrated else 1.0 for spec, gain in pairs))


def _stored_bytes(header: Header) -> int:
    folder = os.path.dirname(header.path)  # noqa: PTH120
    total = 0
    for name in set(header.files):
        with suppress(OSError):  # Reading it will report the cause.
            total += os.path.getsize(os.path.join(folder, name))  # noqa: PTH118, PTH202
    return total


def _whole(header: Header, hints: Hints) -> Recording:
    channels = _channels(header.signals, header.fs, hints.gain is not None)
    if ABSENT in header.files:
        pairs = zip(channels, header.files, strict=True)
        channels = tuple(channel._replace(role="no signal") if file == ABSENT else channel for channel, file in pairs)
    parts = Parts(header.frames, partial(read_part, header)) if header.frames and has_parts(header) else None
    return Recording(channels, partial(read_signals, header), _stored_bytes(header), has_header=True, parts=parts)


def _places_in(segment: Header) -> dict[Key, int]:
    names = [canonical_lead(spec.name) for spec in segment.signals]
    places = (place for place, file in enumerate(segment.files) if file != ABSENT)
    return {(names[place], names[:place].count(names[place])): place for place in places}


class _Segments:
    """Segments joined by their signals' names, with gaps where one lacks a signal."""

    def __init__(self, header: Header, hints: Hints) -> None:
        self.header = header
        self.has_gain = hints.gain is not None
        self.parts: dict[str, Header] = {}
        self.specs: dict[Key, SignalSpec] = {}
        for name in dict.fromkeys(name for name, frames in header.segments if name != ABSENT and frames):
            if not header.segment_header(name).is_file():
                raise EcgError(f"its segment {name}.hea is missing")
            part = self.parts[name] = _parsed(header.segment_header(name), hints)
            if part.segments or (part.fs and header.fs and part.fs != header.fs):
                raise EcgError(f"its segment {name} has another rate, or segments of its own")
            for key, place in _places_in(part).items():
                self.specs.setdefault(key, part.signals[place])
        self.channels = _channels(tuple(self.specs.values()), header.fs, self.has_gain)
        # By file, since any number of segments may name the same one.
        files = {file for part in self.parts.values() for file in part.signal_files()}
        self.stored = sum(file.stat().st_size for file in files if file.is_file())

    def _factor(self, spec: SignalSpec, key: Key, segment: str) -> float:
        """From a segment's unit to that of the signal's first segment."""
        own, first = (_channel(one, 1, self.has_gain) for one in (spec, self.specs[key]))
        scales = [millivolts_per(channel.unit or "mV") for channel in (own, first)]
        if own.fs != first.fs or (None in scales and own.unit != first.unit):
            raise EcgError(f"{spec.name or 'a signal'} changes its rate or its unit in segment {segment}")
        return (scales[0] or 1) / (scales[1] or 1)

    def load(self, places: Sequence[int]) -> list[np.ndarray]:
        keys = [list(self.specs)[place] for place in places]
        total = sum(frames for _, frames in self.header.segments)
        check_size(len(keys), total * max(self.specs[key].per_frame for key in keys), self.stored)
        joined = {key: np.full(total * self.specs[key].per_frame, np.nan, np.float32) for key in keys}
        start = 0
        for name, frames in self.header.segments:
            if name != ABSENT and frames:
                self._fill(joined, name, start, frames)
            start += frames
        return [joined[key] for key in keys]

    def _fill(self, joined: dict[Key, np.ndarray], name: str, start: int, frames: int) -> None:
        part = self.parts[name]._replace(frames=frames)
        held = {key: place for key, place in _places_in(part).items() if key in joined}
        factors = [self._factor(part.signals[place], key, name) for key, place in held.items()]
        for key, factor, row in zip(held, factors, read_signals(part, list(held.values())), strict=True):
            first = start * self.specs[key].per_frame
            joined[key][first : first + len(row)] = row * factor


def read_wfdb(path: Path, hints: Hints) -> Recording:
    header = _parsed(path, hints)
    if not header.segments:
        return _whole(header, hints)
    segments = _Segments(header, hints)
    return Recording(segments.channels, segments.load, segments.stored, has_header=True)
