"""What the cells of a table of records mean: numbers, yes or no, text, or nothing."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgtorch.io.tables.sheet import Sheet

UNKNOWN_WORDS = ("", "na", "n/a", "nan")
YES_OR_NO = {
    **dict.fromkeys(("1", "true", "yes", "y"), 1.0),
    **dict.fromkeys(("0", "false", "no", "n"), 0.0),
    **dict.fromkeys(UNKNOWN_WORDS, math.nan),
}
DECIMAL = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_WHOLE_NUMBER = re.compile(r"^([01])(?:[.,]0*)?(?:[eE][-+]?0+)?$")


def is_unknown(cell: str) -> bool:
    return cell.strip().casefold() in UNKNOWN_WORDS


def _word(cell: str) -> str:
    return _WHOLE_NUMBER.sub(r"\1", cell).casefold()


def mapped(sheet: Sheet, column: str, meanings: dict[str, Any], expected: str) -> list[Any]:
    cells = sheet.column(column)
    words = {cell: _word(cell) for cell in dict.fromkeys(cells)}
    for cell, word in words.items():
        if word not in meanings:
            raise sheet.error(cells.index(cell), f"{column} is {cell!r}; expected {expected}")
    return [meanings[words[cell]] for cell in cells]


def is_yes_or_no(cells: Sequence[str]) -> bool:
    return all(_word(cell) in YES_OR_NO for cell in set(cells))


def numbers(sheet: Sheet, column: str) -> list[float]:
    cells = sheet.column(column)
    with_comma = [row for row, cell in enumerate(cells) if "," in cell]
    for row, cell in enumerate(cells):
        if not is_unknown(cell) and not DECIMAL.fullmatch(cell):
            raise sheet.error(row, f"{column} is {cell!r}; expected a number or nothing")
    has_points = any("." in cell for cell in cells)
    if with_comma and (has_points or all(MAYBE_THOUSANDS.fullmatch(cells[row]) for row in with_comma)):
        cause = f"{column} is {cells[with_comma[0]]!r}, whose comma may mark thousands; write a decimal point or none"
        raise sheet.error(with_comma[0], cause)
    return [math.nan if is_unknown(cell) else float(cell.replace(",", ".")) for cell in cells]


def numbers_or_text(sheet: Sheet, column: str) -> np.ndarray:
    """Floats, where yes is 1, or else objects of text. A column that is mostly numbers must hold nothing else."""
    cells = sheet.column(column)
    if is_yes_or_no(cells):
        return np.array(mapped(sheet, column, YES_OR_NO, ""))
    known = [cell for cell in cells if not is_unknown(cell)]
    if 2 * sum(DECIMAL.fullmatch(cell) is not None for cell in known) >= len(known):
        return np.array(numbers(sheet, column))
    return np.array(["" if is_unknown(cell) else cell for cell in cells], object)
