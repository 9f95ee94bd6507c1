"""Training data that are already arrays."""

import hashlib
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch._files import PathLike
from ecgtorch.data.cache import Entry
from ecgtorch.data.module import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.io import Record
from ecgtorch.io.record import check_rate
from ecgtorch.io.units import millivolts_per


class ArrayData(EcgData):
    """Records of one length in an array, which may be memory-mapped.

    Args:
        signals: (record, lead, time), or (record, time) for one lead.
        targets: (record, label) or (record,) of 0, 1 or NaN.
        fs: Sampling rate in Hz.
        leads: Names of the leads; by default those of the preprocessing.
        subjects: One per record. Without them each record counts as a subject of its own.
        times: When each record was taken. A subject's earliest gives the reference beat; by default their first.
        units: Of ``signals``.
        **options: Those of :class:`EcgData`.
    """

    description = "arrays"

    def __init__(
        self,
        signals: Any,
        targets: Any,
        fs: float,
        leads: Sequence[str] | None = None,
        subjects: Any = None,
        times: Any = None,
        units: str = "mV",
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.signals, self.fs, gain = np.asarray(signals), check_rate(fs), millivolts_per(units)
        self.signals = self.signals[:, None] if self.signals.ndim == 2 else self.signals
        self.leads, count = list(leads or self.preprocessing.leads), len(self.signals)
        if gain is None:
            raise EcgError(f"units must be V, mV, uV or nV, got {units!r}")
        if self.signals.ndim != 3 or self.signals.shape[1] != len(self.leads) or count == 0:
            raise EcgError(
                f"signals of shape {self.signals.shape} are not (records, {len(self.leads)} leads, time); "
                "name their leads with data.leads=[...]"
            )
        self.gain, self.targets = gain, np.asarray(targets)
        self.targets = self.targets[:, None] if self.targets.ndim == 1 else self.targets
        if self.targets.shape != (count, len(self.labels)) or self.targets.dtype.kind not in "biuf":
            raise EcgError(f"targets must be numbers of shape ({count}, {len(self.labels)}), got {self.targets.shape}")
        if not (np.isin(self.targets, (0, 1)) | np.isnan(self.targets)).all():
            raise EcgError("targets must be 0, 1 or NaN")
        if subjects is None:
            self.notes.append("No subjects were given, so each record counts as a subject of its own.")
        self.subjects, self.times = (np.arange(count) if x is None else np.asarray(x) for x in (subjects, times))
        if self.subjects.shape != (count,) or self.times.shape != (count,):
            raise EcgError(f"subjects and times must have one value for each of the {count} records")

    @classmethod
    def from_npz(
        cls,
        path: PathLike,
        signals: str = "signals",
        targets: str = "targets",
        subjects: str | None = "subjects",
        times: str | None = None,
        fs: float | None = None,
        **options: Any,
    ) -> "ArrayData":
        """Arrays from a ``.npz`` file, by their names in it. The rate is its array ``fs``, or else ``fs``."""
        names = {"signals": signals, "targets": targets, "subjects": subjects, "times": times}
        try:
            with Path(path).expanduser().open("rb") as stream, np.lib.npyio.NpzFile(stream) as file:
                for role, name in names.items():
                    if name is not None and name not in file:
                        raise EcgError(f"no array {name!r}; it has {', '.join(file)}. Set data.{role}")
                if "fs" not in file and fs is None:
                    raise EcgError("gives no sampling rate; set data.fs")
                arrays = {role: file[name] for role, name in names.items() if name is not None}
                data = cls(**arrays, fs=file["fs"].squeeze() if "fs" in file else fs, **options)  # type: ignore[arg-type]
        except (OSError, ValueError, zipfile.BadZipFile) as error:
            raise EcgError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
        data.description = Path(path).name
        return data

    def _record(self, row: int) -> Record:
        return Record(self.signals[row] * np.float32(self.gain), self.fs, self.leads, f"row {row}")

    def list_entries(self) -> list[Entry]:
        layout = repr((self.fs, self.leads, self.gain, self.signals.dtype, self.signals.shape[1:]))
        return [
            Entry(
                f"row {row}",
                str(self.subjects[row]),
                self.targets[row],
                partial(self._record, row),
                layout + hashlib.sha256(self.signals[row].tobytes()).hexdigest(),
            )
            for row in np.argsort(self.times, kind="stable").tolist()
        ]
