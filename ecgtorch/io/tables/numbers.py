"""Cells as numbers, however a spreadsheet spelled them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ecgtorch.errors import EcgError

# A serial monitor puts the arrow between its time and the values.
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "->"}
_TIDY = str.maketrans({"−": "-", "–": "-", "'": "", "’": "", " ": "", "\xa0": "", "\u202f": ""})
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?|[-+]?inf", re.ASCII)
_CLOCK = re.compile(
    r"'?\[?(?:[\d./-]{8,10}[T ]|\d+ days? )?(?:(\d{1,6}):)?(\d{1,2}):(\d{2}(?:[.,]\d+|:\d{3})?)"
    r"(?:Z| ?[-+]\d\d:?\d\d| ?([AP])M)?[ \d/]*\]?'?"
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MILLIONS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3}){2,}")


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_TIDY)))


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def clock_times(cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
    """The times of day in seconds of cells such as ``0:01.250`` or ``2024-01-02T10:00:00.008``."""
    times = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if match := _CLOCK.fullmatch(cell):
            hours = int(match[1] or 0) % 12 + 12 * (match[4] == "P") if match[4] else int(match[1] or 0)
            times[row] = hours * 3600 + int(match[2]) * 60 + float(match[3].replace(",", ".").replace(":", "."))
        elif not is_missing(cell):
            raise EcgError(f"line {lines[row]}: a cell is not a time")
    return times


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that the numbers among ``cells`` use for decimals. The other one, if they have it, groups thousands."""
    certain = set()
    doubtful = ""
    has_small_integers = False
    for cell in (cell.translate(_TIDY) for cell in cells if is_number(cell)):
        marks = re.findall("[.,]", cell)
        if _GROUPED.fullmatch(cell):
            doubtful = doubtful if "," in doubtful else cell
        elif marks and marks.count(marks[-1]) == 1:
            certain.add(marks[-1])
        elif _MILLIONS.fullmatch(cell):
            certain.add(".,".replace(marks[-1], ""))
        elif not marks:
            has_small_integers = True
    if len(certain) > 1:
        raise EcgError("mixes decimal points and decimal commas")
    if not certain and "," in doubtful and has_small_integers:
        raise EcgError(f"the comma in {doubtful!r} may mark decimals or thousands; save it without digit grouping")
    if certain:
        return certain.pop()
    return "," if "," in doubtful else "."


def _number(cell: str, mark: str) -> float:
    if is_missing(cell):
        return np.nan
    cell = cell.translate(_TIDY)
    grouping = "." if mark == "," else ","
    if grouping in cell and not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+(\{mark}\d*)?", cell):
        raise ValueError(cell)
    return float(cell.replace(grouping, "").replace(mark, "."))


def numbers(cells: Sequence[str], lines: Sequence[int], mark: str) -> np.ndarray:
    """One column as float64, with NaN for empty cells."""
    if mark == ".":
        try:
            return np.array(cells, float)
        except ValueError:
            pass
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = _number(cell, mark)
        except ValueError:
            # Only what looks like a damaged number is repeated: other text could be a patient's name.
            shown = f"{cell[:20]!r}" if re.fullmatch(r"[-+\d.,eE ]+", cell) else "a cell"
            raise EcgError(f"line {lines[row]}: {shown} is not a number") from None
    return values
