"""What an array of targets may hold: a column per label, class names or numbers, or masks of intervals."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ecgtorch.data.class_names import classes_in, classes_of, from_classes
from ecgtorch.errors import EcgError
from ecgtorch.io.tables.cells import is_unknown
from ecgtorch.targets import Target


def text_of(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode()
    return "" if cell is None else str(cell)


def texts_of(values: Any) -> list[str]:
    return [text_of(cell) for cell in np.atleast_1d(values).tolist()]


def _is_yes_or_no(values: np.ndarray) -> bool:
    return bool((np.isin(values, (0, 1)) | np.isnan(values)).all())


def _numbers_as_text(values: np.ndarray) -> list[str]:
    """Class numbers, of which NaN and −1 are unknown."""
    known = ~np.isnan(values) & (values != -1)
    if not np.isfinite(values[known]).all() or (values[known] % 1).any():
        raise EcgError("targets are no class numbers; for values set model.target=regression")
    return [str(int(value)) if is_known else "" for value, is_known in zip(values, known, strict=True)]


def as_column(name: str, values: Any, count: int) -> np.ndarray:
    """In the form of :meth:`EcgData.column`."""
    values = np.asarray(values)
    if values.shape != (count,):
        raise EcgError(f"{name} must have one value for each of the {count} records, got {values.shape}")
    if values.dtype.kind not in "biuf":
        return np.array(["" if is_unknown(cell) else cell for cell in texts_of(values)], object)
    if np.isinf(values).any():
        raise EcgError(f"{name} must be finite, or NaN where it is unknown")
    return values.astype(float)


class ArrayTargets:
    """The ``given`` targets of so many records, whose columns or class numbers may have ``names``."""

    def __init__(self, given: Any, names: Any, count: int, kind: Target) -> None:
        self.given, self.kind = np.asarray(given), kind
        self.names = None if names is None else texts_of(names)
        if kind.reads == "intervals":
            is_mask = self.given.ndim in (2, 3) and self.given.dtype.kind in "biuf" and self.given.shape[-1] > 1
            if not is_mask or len(self.given) != count:
                wanted = f"masks ({count}, labels, frames) or class numbers ({count}, frames)"
                raise EcgError(f"the targets of intervals must be {wanted}, got {self.given.shape}")
            return
        self.given = self.given[:, None] if self.given.ndim == 1 else self.given
        if self.given.ndim != 2 or len(self.given) != count:
            advice = "; for masks, set model.target=intervals" if self.given.ndim == 3 else ""
            raise EcgError(f"targets must have a row for each of the {count} records, got {self.given.shape}{advice}")

    def _classes(self) -> list[str] | None:
        """Each record's class name or number as text, unless the targets are a column per label."""
        is_numeric = self.given.dtype.kind in "biuf"
        if self.given.shape[1] == 1 and not is_numeric and self.kind.has_classes:
            return texts_of(self.given[:, 0])
        if not is_numeric:
            raise EcgError("targets must be numbers, or one class name for each record")
        if self.given.shape[1] == 1 and self.kind.is_exclusive:
            return _numbers_as_text(self.given[:, 0].astype(float))
        return None

    def list_labels(self) -> list[str]:
        if self.kind.reads == "intervals" and self.given.ndim == 2:
            numbers = np.unique(self.given[self.given > 0])
            return self.names or (["label"] if numbers.max(initial=1) == 1 else [f"{x:g}" for x in numbers])
        classes = None if self.kind.reads == "intervals" else self._classes()
        columns = self.given.shape[1]
        if self.names or classes is not None:
            return self.names or classes_in(classes or [])
        return ["label"] if columns == 1 else [f"label_{column}" for column in range(columns)]

    def _named(self, numbers: list[str], labels: Sequence[str]) -> list[str]:
        """Class numbers as names. Labels that are themselves numbers, as ``"all"`` gives, match by value."""
        names = self.names or labels
        if self.names is None and all(map(str.isdecimal, names)) and set(classes_in(numbers)) <= set(names):
            return numbers
        by_number = {str(number): name for number, name in enumerate(names)} | {"": ""}
        if beyond := classes_in([number for number in numbers if number not in by_number]):
            raise EcgError(f"targets hold the class {beyond[0]}, but the labels {', '.join(names)} count from 0")
        return [by_number[number] for number in numbers]

    def encoded(self, labels: Sequence[str]) -> np.ndarray:
        """(record, label)."""
        classes = self._classes()
        if classes is not None:
            are_numbers = self.given.dtype.kind in "biuf"
            return from_classes(classes_of(self._named(classes, labels) if are_numbers else classes, labels), labels)
        names = self.names or labels
        targets = self.given.astype(np.float32)
        if self.kind.has_classes and not _is_yes_or_no(targets):
            raise EcgError(
                "targets must be 0, 1, or NaN for unknown; or else set model.target=multiclass or regression"
            )
        if targets.shape[1] != len(names):
            raise EcgError(f"targets must be numbers of shape ({len(targets)}, {len(names)}), got {targets.shape}")
        if np.isinf(targets).any():
            raise EcgError("targets must be finite, or NaN where they are unknown")
        if unknown := [label for label in labels if label not in names]:
            raise EcgError(f"no label {unknown[0]!r}; label_names has {', '.join(names)}")
        return targets[:, [names.index(label) for label in labels]]

    def _numbers_of(self, names: Sequence[str]) -> np.ndarray:
        """Each label's class number in masks (record, frame). 0 is no label, unless there is a name for it."""
        if self.names is None and all(map(str.isdecimal, names)):
            return np.array(names, int)
        largest = np.nanmax(self.given, initial=0)
        if largest > len(names) or np.nansum(self.given % 1):
            raise EcgError(
                f"the masks must hold class numbers for the labels {', '.join(names)}; they reach {largest:g}"
            )
        return np.arange(len(names)) + (largest == len(names) or len(names) == 1)

    def masks(self, labels: Sequence[str]) -> Iterator[np.ndarray]:
        """Each record's (label, frame) of 0, 1 and NaN."""
        names = self.names or list(labels)
        if unknown := [label for label in labels if label not in names]:
            raise EcgError(f"no label {unknown[0]!r}; label_names has {', '.join(names)}")
        places = [names.index(label) for label in labels]
        if self.given.ndim == 2:
            numbers = self._numbers_of(names)[places, None]
            return (np.where(row >= 0, row == numbers, np.nan) for row in self.given)
        if self.given.shape[1] != len(names) or not all(map(_is_yes_or_no, self.given)):
            wanted = f"0, 1 or NaN, of shape ({len(self.given)}, {len(names)} labels, frames)"
            raise EcgError(f"the masks must be {wanted}; their shape is {self.given.shape}")
        return (row[places].astype(float) for row in self.given)
