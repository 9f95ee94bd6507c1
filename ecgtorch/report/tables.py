"""How a DataFrame becomes a page's table."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd

_ROWS_AT_FIRST = 200
# In characters. A column with longer texts wraps, and one with much longer texts gets more room.
_LONGEST_UNWRAPPED, _LONGEST_NARROW = 24, 70
_HEADINGS = {
    "record": "Record",
    "status": "Status",
    "note": "Note",
    "decision": "Decision",
    "beats": "Beats",
    "heart_rate_bpm": "Heart rate (per minute)",
    "rr_ms": "RR (ms)",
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
    """A cell's ``text``, which may link to a ``target`` and may be drawn as standing out or as doubtful."""

    text: str
    target: str = ""
    stands_out: bool = False
    is_doubtful: bool = False


def heading_of(column: str) -> str:
    """In words with its unit, for the columns that several commands write."""
    return _HEADINGS.get(column, column)


def cell_text(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value):
        return "–"
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _is_number(value: Any) -> bool:
    text = value.text if isinstance(value, Cell) else value
    try:
        return isinstance(value, Real) or math.isfinite(float(text))
    except (TypeError, ValueError):
        return False


def _style(values: list[Any], cells: list[Cell]) -> str:
    filled = [value for value, cell in zip(values, cells, strict=True) if cell.text not in ("", "–")]
    if all(map(_is_number, filled)):
        return "number"
    longest = max(len(cell.text) for cell in cells)
    if longest <= _LONGEST_UNWRAPPED:
        return "interval" if any(" (" in cell.text for cell in cells) else "word"
    return "prose" if longest <= _LONGEST_NARROW else "long"


def table_block(table: pd.DataFrame, sortable: bool) -> dict[str, Any]:
    columns, contents = [], []
    for title, column in table.items():
        values = column.tolist()
        cells = [value if isinstance(value, Cell) else Cell(cell_text(value)) for value in values]
        columns.append({"title": title, "style": _style(values, cells)})
        contents.append(cells)
    rows = list(zip(*contents, strict=True))
    return {"kind": "table", "columns": columns, "rows": rows, "sortable": sortable, "step": _ROWS_AT_FIRST}
