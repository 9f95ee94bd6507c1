"""Training data that are already arrays."""

import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ecgtorch.data.databases.array_rows import ArrayRows, Survey, mapped_member
from ecgtorch.data.databases.array_targets import ArrayTargets, as_column, texts_of
from ecgtorch.data.databases.labelled_spans import as_spans, spans_in_mask
from ecgtorch.data.entry import Entry
from ecgtorch.data.module import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import Record
from ecgtorch.io.arrays.numpy_files import array_header, checked_members
from ecgtorch.io.record import check_rate
from ecgtorch.io.units import millivolts_per
from ecgtorch.preprocessing.strips import Strips
from ecgtorch.targets import target_named


def _array(file: Any, name: str) -> np.ndarray:
    try:
        return file[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        cause = (
            f"the array {name!r} holds Python objects, which are not read; save it with .astype(str) or .astype(float)"
        )
        raise EcgError(cause) from error


def _shape(file: Any, name: str) -> tuple[int, ...]:
    with file.zip.open(f"{name}.npy") as member:
        return array_header(member)[0]


class _Row:
    """Reads one record. It is far smaller than a partial, which counts at a million records."""

    __slots__ = ("data", "row")

    def __init__(self, data: "ArrayData", row: int) -> None:
        self.data, self.row = data, row

    def __call__(self) -> Record:
        signal = self.data.signals[self.row] * np.float32(self.data.gain)
        filled = np.flatnonzero(~np.isnan(signal).all(0))
        kept = signal[:, filled[0] : filled[-1] + 1] if len(filled) else signal
        return Record(kept, self.data.fs, self.data.leads, f"row {self.row}")


@torch.no_grad()
def _finished(rows: ArrayRows, order: np.ndarray, gain: float, stage: Strips, entries: np.ndarray) -> np.ndarray:
    signals = torch.from_numpy(rows.take(order[entries]).astype(np.float32, copy=False) * np.float32(gain))
    return stage.lead_map.spread(stage.finish(stage.conformed(signals, None)[0]), 1).numpy()


class ArrayData(EcgData):
    """A DataModule over records that are already in an array, which may be memory-mapped.

    Records that have the model's rate and the length of its strips are read in place, and the cache holds no copy.

    Args:
        signals: The records as (record, lead, time), or as (record, time) for one lead. Shorter ones are padded with
            NaN.
        targets: Either an array (record, label) or (record,) of 0 and 1, or of values for a regression; or an array
            (record,) of class names, or of class numbers that count through the labels from 0. NaN, an empty name and
            the class −1 mean unknown. Intervals are masks (record, label, frame) of 0 and 1, or class numbers (record,
            frame), whose frames divide the signals' length evenly.
        fs: The sampling rate in Hz.
        leads: The names of the leads; by default those of the preprocessing.
        subjects: The subject of each record. Without them each record counts as a subject of its own.
        times: When each record was taken. A subject's earliest record gives the reference beat; by default the one
            that comes first in the array.
        units: The unit of ``signals``: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``.
        label_names: The names of the columns of ``targets``, or of the class numbers. By default they are the labels.
        columns: Further arrays (record,) by their names, for covariates, mixed targets and times to an event. Where
            those are all that is needed, ``targets`` may be None.
        **options: The keywords of :class:`EcgData`.
    """

    description = "arrays"
    offers = ("labels", "columns", "intervals", "subjects")

    def __init__(
        self,
        signals: Any,
        targets: Any,
        fs: float,
        leads: Sequence[str] | None = None,
        subjects: Any = None,
        times: Any = None,
        units: str = "mV",
        label_names: Sequence[str] | None = None,
        columns: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self._rows = ArrayRows(signals)
        self.signals = self._rows.array
        self.fs = check_rate(fs)
        gain = millivolts_per(units)
        self.leads = list(self.preprocessing.leads) if leads is None else texts_of(leads)
        if gain is None:
            raise EcgError(f"units must be V, mV, uV or nV, got {units!r}")
        if self.signals.ndim == 3 and self.signals.shape[1] > self.signals.shape[2]:
            raise EcgError(f"signals of shape {self.signals.shape} must have time last; use .transpose(0, 2, 1)")
        if self.signals.ndim != 3 or self.signals.shape[1] != len(self.leads) or len(self.signals) == 0:
            raise EcgError(
                f"signals of shape {self.signals.shape} are not (records, {len(self.leads)} leads, time); name the "
                "model's leads with model.preprocessing.leads=[...] and, if the arrays have others, those with "
                "data.leads=[...]"
            )
        self.gain = gain
        count = len(self.signals)
        kind = self.target_kind
        if targets is None and kind.reads in ("labels", "intervals"):
            raise EcgError(f"a {kind.name} target needs the array targets")
        self._given = None if targets is None else ArrayTargets(targets, label_names, count, kind)
        self._columns = dict(columns or {})
        if self._given is not None and kind.reads == "labels":
            self.targets = self._given.encoded(self.labels)
        elif self._given is not None and kind.reads == "columns":
            self._columns |= dict(zip(self._given.names or self.labels, self._given.given.T, strict=False))
        self.names_subjects = subjects is not None
        if subjects is None:
            self.notes.append("No subjects were given, so each record counts as a subject of its own.")
        self.subjects, self.times = (np.arange(count) if x is None else np.asarray(x) for x in (subjects, times))
        if self.subjects.shape != (count,) or self.times.shape != (count,):
            raise EcgError(f"subjects and times must have one value for each of the {count} records")

    @cached_property
    def _survey(self) -> Survey:
        return self._rows.survey(self.cache_dir)

    @cached_property
    def duration(self) -> float | None:  # type: ignore[override]
        """The length of every record in seconds, or None if some are padded."""
        return None if self._survey.is_padded else self.signals.shape[-1] / self.fs

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.times, kind="stable")

    def list_labels(self) -> list[str]:
        return super().list_labels() if self._given is None else self._given.list_labels()

    def column_names(self) -> list[str]:
        return list(self._columns)

    def column(self, name: str) -> np.ndarray:
        if name not in self._columns:
            return super().column(name)
        return as_column(name, self._columns[name], len(self.signals))[self._order]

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
        """Build the DataModule from the arrays in a ``.npz`` file.

        The file's arrays ``leads`` and ``label_names``, if it has them, serve where those keywords are not given.
        Its other arrays with a value for each record are the ``columns``. A large array of signals is memory-mapped,
        unless the file is compressed.

        Args:
            path: The file.
            signals: The name of its array of signals.
            targets: The name of its array of targets.
            subjects: The name of its array of subjects, or None if each record is of another person.
            times: The name of its array of recording times, if it has one.
            fs: The sampling rate in Hz, for a file that has no array ``fs``.
            **options: The other keywords of :class:`ArrayData`.
        """
        names = {"signals": signals, "targets": targets, "subjects": subjects, "times": times}
        try:
            with Path(path).expanduser().open("rb") as stream, np.lib.npyio.NpzFile(stream) as file:
                listed = checked_members(zipfile.ZipFile(stream), os.fstat(stream.fileno()).st_size)
                members = {member.filename.removesuffix(".npy"): member for member in listed}
                if targets not in file and target_named(options.get("target", "binary")).reads in (
                    "columns",
                    "subjects",
                ):
                    names["targets"] = None
                for role, name in names.items():
                    if name is not None and name not in file:
                        other = ", or to null if each record is of another person" if role == "subjects" else ""
                        raise EcgError(f"no array {name!r}; it has {', '.join(file)}. Set data.{role} to one{other}")
                if "fs" not in file and fs is None:
                    raise EcgError("gives no sampling rate; set data.fs")
                names |= {name: name for name in ("leads", "label_names") if name in file and not options.get(name)}
                mapped = mapped_member(Path(stream.name), members[signals]) if signals in members else None
                arrays = {"targets": None, "signals": _array(file, signals) if mapped is None else mapped}
                arrays |= {role: _array(file, name) for role, name in names.items() if name and role != "signals"}
                is_column = (len(arrays["signals"]),).__eq__  # type: ignore[arg-type]
                others = (name for name in members if name not in names.values() and is_column(_shape(file, name)))
                arrays["columns"] = {name: file[name] for name in others}  # type: ignore[assignment]
                data = cls(**options | arrays, fs=file["fs"].squeeze() if "fs" in file else fs)  # type: ignore[arg-type]
        except (OSError, ValueError, zipfile.BadZipFile) as error:
            raise EcgError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
        data.description, data._origin = Path(path).name, os.path.realpath(stream.name)
        return data

    def _in_place(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """Such a record needs only its baseline removed, which is quick enough to do for every batch."""
        settings = self.preprocessing
        is_one_strip = (self.fs, self.signals.shape[-1]) == (settings.fs, settings.shape[1]) and self.duration
        if settings.kind != "strips" or settings.tracks or settings.checks or not is_one_strip:
            return None
        try:
            return partial(_finished, self._rows, self._order, self.gain, Strips(settings, self.fs, self.leads))
        except EcgError:  # Preparing the records says which lead they lack.
            return None

    def _spans(self) -> list[np.ndarray]:
        assert self._given is not None
        seconds, found = self.signals.shape[-1] / self.fs, []
        for row, mask in enumerate(self._given.masks(self.labels)):
            spans = as_spans(spans_in_mask(mask, self.labels, seconds), self.labels, "intervals")
            # A record starts after any padding.
            spans[:, :2] -= 0 if self.duration else np.isnan(self.signals[row]).all(0).argmin() / self.fs
            found.append(spans)
        return found

    def list_entries(self) -> list[Entry]:
        layout = repr((self.fs, self.leads, self.gain, self.signals.dtype, self.signals.shape[1:]))
        reads, count = self.target_kind.reads, len(self.signals)
        labels = self.targets if reads == "labels" else [()] * count
        spans = self._spans() if reads == "intervals" else [None] * count
        subjects, keys = texts_of(self.subjects), self._survey.digests
        return [
            Entry(f"row {x}", subjects[x], labels[x], _Row(self, x), layout, spans=spans[x], key=keys[x].decode())
            for x in self._order.tolist()
        ]
