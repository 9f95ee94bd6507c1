"""Reading a long recording a part at a time."""

import copy
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io.channels.assembly import assemble, lay_out
from ecgtorch.io.channels.description import Hints, Parts, Recording, checked_hints
from ecgtorch.io.reading import faults_of, open_recording
from ecgtorch.io.record import Record

# A file of fewer bytes is read whole.
_LONG_BYTES = 1 << 23
# Its channels and units are judged by this many stretches, which together are about this many bytes of it.
_STRETCHES, _DIGEST_BYTES = 16, 1 << 21
# WFDB packs one, two or three samples to a block, so a multiple of this many frames begins a block of every format.
_ALIGNMENT = 6


class LongRecord:
    """A WFDB or EDF file that stays on disk. It has a :class:`Record`'s ``crop``, but no ``signal``.

    Its ``digest`` is a record of stretches from all over the file, one after the other.
    """

    def __init__(self, recording: Recording, parts: Parts, name: str, hints: Hints) -> None:
        self._parts = parts
        self._stored = recording.stored
        self.name = name
        self._layout, rows = lay_out(recording._replace(load=self._stretches), hints)
        self.digest = self._layout.record(rows, name, self._stored)
        self.fs = self.digest.fs
        self.leads = self.digest.leads
        self.notes = self.digest.notes
        #: Whether its leads have one rate. Otherwise they are resampled, which would leave seams between the parts.
        self.has_one_rate = len(set(self._layout.rates)) == 1
        self._per_frame = len(parts.load(self._layout.places, 0, 1)[0])
        self.duration = parts.frames * self._per_frame / self.fs

    def _stretches(self, places: Sequence[int]) -> list[np.ndarray]:
        frames = self._parts.frames
        size = min(math.ceil(frames * _DIGEST_BYTES / self._stored / _STRETCHES), frames)
        firsts = np.linspace(0, frames - size, _STRETCHES).astype(int) // _ALIGNMENT * _ALIGNMENT
        # The end is read too, so that a file that is cut short fails at once.
        self._parts.load(places, (frames - 1) // _ALIGNMENT * _ALIGNMENT, frames)
        stretches = [self._parts.load(places, first, first + size) for first in firsts.tolist()]
        return [np.concatenate(rows) for rows in zip(*stretches, strict=True)]

    def has(self, lead: str) -> bool:
        return self.digest.has(lead)

    def crop(self, start: float, stop: float) -> Record:
        """The part from ``start`` to ``stop`` seconds."""
        if not 0 <= start < min(stop, self.duration):
            raise EcgError(f"{self.name}: cannot take {start:g} s to {stop} s of a record of {self.duration:g} s")
        begin, end = round(start * self.fs), round(stop * self.fs)
        first = begin // self._per_frame // _ALIGNMENT * _ALIGNMENT
        with faults_of(self.name):
            last = min(math.ceil(end / self._per_frame), self._parts.frames)
            part = self._layout.record(self._parts.load(self._layout.places, first, last), self.name, self._stored)
        skipped = first * self._per_frame
        return replace(part, signal=part.signal[:, begin - skipped : end - skipped], notes=self.notes)


AnyRecord = Record | LongRecord


def with_notes(record: AnyRecord, notes: Sequence[str]) -> AnyRecord:
    changed = copy.copy(record)
    vars(changed)["notes"] = tuple(notes)
    return changed


def read_lazily(path: PathLike, **reading: Any) -> AnyRecord:
    """As :func:`ecgtorch.read`, but a long file stays on disk where its format allows."""
    name = os.fspath(path)
    with faults_of(name):
        hints = checked_hints(**reading)
        recording = open_recording(name, hints)
        if recording.parts and recording.stored > _LONG_BYTES:
            record = LongRecord(recording, recording.parts, name, hints)
            if record.has_one_rate:
                return record
        return assemble(recording, name, hints)
