"""How a DataFrame becomes a page's table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

ROWS_AT_FIRST = 200
# In characters. A column with longer texts wraps, and one with much longer texts gets more room.
_LONGEST_UNWRAPPED, _LONGEST_NARROW = 24, 70
_HEADINGS = {
    "record": "Record",
    "status": "Status",
    "note": "Note",
    "decision": "Decision",
    "beats": "Beats",
    "heart_rate_bpm": "Mean heart rate (per minute)",
    "rr_ms": "Median RR (ms)",
    "pr_ms": "PR (ms)",
    "qrs_ms": "QRS (ms)",
    "qt_ms": "QT (ms)",
    "qtc_bazett_ms": "QTc by Bazett (ms)",
    "qtc_fridericia_ms": "QTc by Fridericia (ms)",
    "qt_uncertainty_ms": "QT uncertainty (ms)",
    "ectopic_beats": "Ectopic beats",
    "n_beats": "Normal beats",
    "s_beats": "Supraventricular beats",
    "v_beats": "Ventricular beats",
    "f_beats": "Fusion beats",
    "q_beats": "Paced or unreadable beats",
    "distance_from_normal": "Distance from normal",
}


@dataclass(frozen=True)
class Cell:
    """A cell's ``text``, which may link to a ``target`` and may be drawn as standing out or as doubtful.

    It is sorted by its ``order``, if it has one. The filter finds it by its text and its ``keywords``.
    """

    text: str
    target: str = ""
    stands_out: bool = False
    is_doubtful: bool = False
    order: float | None = None
    keywords: str = ""


def heading_of(column: str) -> str:
    """In words with its unit, for the columns that several commands write."""
    return _HEADINGS.get(column, column)


def cell_text(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value):
        return "–"
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _number_in(cell: Cell) -> float | None:
    try:
        number = float(cell.text if cell.order is None else cell.order)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _style(cells: list[Cell]) -> str:
    if all(_number_in(cell) is not None for cell in cells if cell.text not in ("", "–", "inf", "-inf")):
        return "number"
    longest = max(len(cell.text) for cell in cells)
    if longest <= _LONGEST_UNWRAPPED:
        return "interval" if any(" (" in cell.text for cell in cells) else "word"
    return "prose" if longest <= _LONGEST_NARROW else "long"


def _ordering(columns: list[dict[str, str]], rows: list[tuple[Cell, ...]], codes: Sequence[str]) -> dict[str, Any]:
    """What ``assets/table/ordering.js`` reads. The filter passes over figures, where the digits of a name may occur."""
    are_numbers = [column["style"] == "number" for column in columns]
    packed = []
    for row in rows:
        cells = list(zip(row, are_numbers, strict=True))
        worded = [row[0], *(cell for cell, is_number in cells[1:] if not is_number)]
        keys = [_number_in(cell) if is_number else cell.text for cell, is_number in cells]
        packed.append({"keys": keys, "words": " ".join(f"{cell.text} {cell.keywords}" for cell in worded)})
    return {"titles": [column["title"] for column in columns], "codes": list(codes), "rows": packed}


def table_block(table: pd.DataFrame, sortable: bool, codes: Sequence[str]) -> dict[str, Any]:
    columns, contents = [], []
    for title, column in table.items():
        cells = [value if isinstance(value, Cell) else Cell(cell_text(value)) for value in column.tolist()]
        columns.append({"title": str(title), "style": _style(cells)})
        contents.append(cells)
    rows = list(zip(*contents, strict=True))
    ordering = _ordering(columns, rows, codes) if sortable else None
    return {"kind": "table", "columns": columns, "rows": rows, "ordering": ordering}
