"""Targets of every kind as one array (record, label), with NaN for unknown. A class is a 1 among zeros."""

from collections.abc import Iterable, Sequence

import numpy as np

from ecgtorch.errors import EcgError

# Columns that tables of results have of their own.
_RESERVED = {"record", "status", "subject", "time_s", "note", "decision", "fold"}
UNKNOWN_WORDS = ("", "na", "n/a", "nan")


def check_labels(labels: Iterable[str | int] | str | int, target: str) -> list[str]:
    names = [str(labels)] if isinstance(labels, str | int) else [str(label) for label in labels]
    if reserved := _RESERVED & set(names):
        raise EcgError(f"a label cannot be called {reserved.pop()!r}, which is a column of the results")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise EcgError(f"the label {repeated[0]!r} is listed twice")
    if not names:
        raise EcgError("there is no label to learn; name some with model.labels=[...]")
    if target == "multiclass" and len(names) < 2:
        raise EcgError(f"a multiclass target needs every class in model.labels, and it has only {names[0]!r}")
    return names


def is_unknown(cell: str) -> bool:
    return cell.strip().casefold() in UNKNOWN_WORDS


def classes_in(cells: Sequence[str]) -> list[str]:
    """The distinct class names, in order. Whole numbers sort as numbers."""
    names = {cell.strip() for cell in cells if not is_unknown(cell)}
    return sorted(names, key=lambda name: (0, int(name), name) if name.isdecimal() else (1, 0, name))


def from_classes(cells: Sequence[str], labels: Sequence[str]) -> np.ndarray:
    """From each record's class name. A class that is none of ``labels`` gives a row of zeros."""
    classes = classes_in(cells)
    absent = [label for label in labels if label not in classes]
    if absent and set(classes) - set(labels):
        raise EcgError(f"no record has the class {absent[0]!r}; the classes are {', '.join(classes[:20])}")
    targets = (np.char.strip(np.asarray(cells, str))[:, None] == np.asarray(labels)).astype(np.float32)
    targets[[is_unknown(cell) for cell in cells]] = np.nan
    return targets


def why_unlearnable(column: np.ndarray, target: str, where: str) -> str:
    """Why a label cannot be learned from these values, or an empty string."""
    if target == "regression":
        values = np.unique(column[np.isfinite(column)])
        return "" if len(values) > 1 else f"has {len(values)} distinct values in {where}; training needs at least two"
    positive, negative = int((column == 1).sum()), int((column == 0).sum())
    if positive and negative:
        return ""
    return f"has a single class in {where} ({positive} positive, {negative} negative); training needs both"
