"""Training data that are already arrays."""

import hashlib
import os
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch.data.class_names import classes_in, classes_of, from_classes
from ecgtorch.data.entry import Entry
from ecgtorch.data.module import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import Record
from ecgtorch.io.arrays.numpy_files import checked_members
from ecgtorch.io.record import check_rate
from ecgtorch.io.units import millivolts_per


def _text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode()
    return "" if cell is None else str(cell)


def _texts(values: Any) -> list[str]:
    return [_text(cell) for cell in np.atleast_1d(values).tolist()]


def _is_yes_or_no(values: np.ndarray) -> bool:
    return bool((np.isin(values, (0, 1)) | np.isnan(values)).all())


def _numbers_as_text(values: np.ndarray) -> list[str]:
    """Class numbers, of which NaN and −1 are unknown."""
    known = ~np.isnan(values) & (values != -1)
    if not np.isfinite(values[known]).all() or (values[known] % 1).any():
        raise EcgError("targets are no class numbers; for values set model.target=regression")
    return [str(int(value)) if is_known else "" for value, is_known in zip(values, known, strict=True)]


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


class ArrayData(EcgData):
    """A DataModule over records that are already in an array, which may be memory-mapped.

    Args:
        signals: The records as (record, lead, time), or as (record, time) for one lead. Shorter ones are padded with
            NaN.
        targets: Either an array (record, label) or (record,) of 0 and 1, or of values for a regression; or an array
            (record,) of class names, or of class numbers that count through the labels from 0. NaN, an empty name and
            the class −1 mean unknown.
        fs: The sampling rate in Hz.
        leads: The names of the leads; by default those of the preprocessing.
        subjects: The subject of each record. Without them each record counts as a subject of its own.
        times: When each record was taken. A subject's earliest record gives the reference beat; by default the one
            that comes first in the array.
        units: The unit of ``signals``: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``.
        label_names: The names of the columns of ``targets``, or of the class numbers. By default they are the labels.
        **options: The keywords of :class:`EcgData`.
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
        label_names: Sequence[str] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.signals = np.asarray(signals)
        self.fs = check_rate(fs)
        gain = millivolts_per(units)
        self.signals = self.signals[:, None] if self.signals.ndim == 2 else self.signals
        self.leads = list(self.preprocessing.leads) if leads is None else _texts(leads)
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
        is_padded = np.isnan(self.signals[:, :, [0, -1]]).all(1).any()
        self.duration = None if is_padded else self.signals.shape[-1] / self.fs
        self._given = np.asarray(targets)
        self._names = None if label_names is None else _texts(label_names)
        self._given = self._given[:, None] if self._given.ndim == 1 else self._given
        if self._given.ndim != 2 or len(self._given) != count:
            raise EcgError(f"targets must have a row for each of the {count} records, got {self._given.shape}")
        self.targets = self._encoded()
        self.names_subjects = subjects is not None
        if subjects is None:
            self.notes.append("No subjects were given, so each record counts as a subject of its own.")
        self.subjects, self.times = (np.arange(count) if x is None else np.asarray(x) for x in (subjects, times))
        if self.subjects.shape != (count,) or self.times.shape != (count,):
            raise EcgError(f"subjects and times must have one value for each of the {count} records")

    def _classes(self) -> list[str] | None:
        """Each record's class name or number as text, unless the targets are a column per label."""
        is_numeric = self._given.dtype.kind in "biuf"
        if self._given.shape[1] == 1 and not is_numeric and self.target_kind.has_classes:
            return _texts(self._given[:, 0])
        if not is_numeric:
            raise EcgError("targets must be numbers, or one class name for each record")
        if self._given.shape[1] == 1 and self.target_kind.is_exclusive:
            return _numbers_as_text(self._given[:, 0].astype(float))
        return None

    def list_labels(self) -> list[str]:
        classes = self._classes()
        columns = self._given.shape[1]
        if self._names or classes is not None:
            return self._names or classes_in(classes or [])
        return ["label"] if columns == 1 else [f"label_{column}" for column in range(columns)]

    def _named(self, numbers: list[str]) -> list[str]:
        """Class numbers as names. Labels that are themselves numbers, as ``"all"`` gives, match by value."""
        names = self._names or self.labels
        if self._names is None and all(map(str.isdecimal, names)) and set(classes_in(numbers)) <= set(names):
            return numbers
        by_number = {str(number): name for number, name in enumerate(names)} | {"": ""}
        if beyond := classes_in([number for number in numbers if number not in by_number]):
            raise EcgError(f"targets hold the class {beyond[0]}, but the labels {', '.join(names)} count from 0")
        return [by_number[number] for number in numbers]

    def _encoded(self) -> np.ndarray:
        classes = self._classes()
        if classes is not None:
            are_numbers = self._given.dtype.kind in "biuf"
            return from_classes(classes_of(self._named(classes) if are_numbers else classes, self.labels), self.labels)
        names = self._names or self.labels
        targets = self._given.astype(np.float32)
        if self.target_kind.has_classes and not _is_yes_or_no(targets):
            raise EcgError(
                "targets must be 0, 1, or NaN for unknown; or else set model.target=multiclass or regression"
            )
        if targets.shape[1] != len(names):
            raise EcgError(f"targets must be numbers of shape ({len(targets)}, {len(names)}), got {targets.shape}")
        if np.isinf(targets).any():
            raise EcgError("targets must be finite, or NaN where they are unknown")
        if unknown := [label for label in self.labels if label not in names]:
            raise EcgError(f"no label {unknown[0]!r}; label_names has {', '.join(names)}")
        return targets[:, [names.index(label) for label in self.labels]]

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
                checked_members(zipfile.ZipFile(stream), os.fstat(stream.fileno()).st_size)
                for role, name in names.items():
                    if name is not None and name not in file:
                        other = ", or to null if each record is of another person" if role == "subjects" else ""
                        raise EcgError(f"no array {name!r}; it has {', '.join(file)}. Set data.{role} to one{other}")
                if "fs" not in file and fs is None:
                    raise EcgError("gives no sampling rate; set data.fs")
                names |= {name: name for name in ("leads", "label_names") if name in file and not options.get(name)}
                arrays = {role: _array(file, name) for role, name in names.items() if name is not None}
                data = cls(**options | arrays, fs=file["fs"].squeeze() if "fs" in file else fs)  # type: ignore[arg-type]
        except (OSError, ValueError, zipfile.BadZipFile) as error:
            raise EcgError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
        data.description = Path(path).name
        return data

    def _record(self, row: int) -> Record:
        signal = self.signals[row] * np.float32(self.gain)
        filled = np.flatnonzero(~np.isnan(signal).all(0))
        return Record(
            signal[:, filled[0] : filled[-1] + 1] if len(filled) else signal, self.fs, self.leads, f"row {row}"
        )

    def list_entries(self) -> list[Entry]:
        layout = repr((self.fs, self.leads, self.gain, self.signals.dtype, self.signals.shape[1:]))
        return [
            Entry(
                f"row {row}",
                _text(self.subjects[row]),
                self.targets[row],
                partial(self._record, row),
                layout + hashlib.sha256(self.signals[row].tobytes()).hexdigest(),
            )
            for row in np.argsort(self.times, kind="stable").tolist()
        ]
