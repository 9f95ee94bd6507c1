"""The rows of a table of predictions, and what they say beside their numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.inference.pipeline import Findings
from ecgtorch.io.leads import KNOWN_LEADS
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.status import EMPTY, Status, in_words

OK = "ok"
# Columns that a table has only where some row needs them.
OPTIONAL_COLUMNS = ("time_s", "unsupported", "note")
# With fewer windows than this, a record's mean hides none of them.
_FEWEST_TO_DISAGREE = 3
_LEFT_OUT = {"too noisy or without beats": (Status.NOISY, Status.NO_BEATS), "too many gaps": (Status.TOO_MANY_GAPS,)}


class Row(NamedTuple):
    """A row of predictions.

    Attributes:
        status: In words.
        time: Of its beat or window.
        values: If it has any.
        notes: On those.
        leads: Those of the model's leads that they come from.
        decision: Where the values alone do not give it.
    """

    status: str
    time: float = np.nan
    values: np.ndarray | None = None
    notes: Sequence[str] = ()
    leads: Sequence[str] | None = None
    decision: str = ""


def without_unused_columns(table: pd.DataFrame, per: str) -> pd.DataFrame:
    unused = [name for name in OPTIONAL_COLUMNS if name in table and (table[name].isna() | (table[name] == "")).all()]
    return table.drop(columns=[name for name in unused if name != "time_s" or per in ("record", "auto")])


def stand_in_notes(settings: Preprocessing, recorded: Sequence[str]) -> list[str]:
    """A lead without a standard name, as a watch or a chest strap gives, is what such a model expects."""
    (used, *_), (own, *_) = settings.leads_from(recorded), settings.leads
    is_other = used != own and (used in KNOWN_LEADS or len(recorded) > 1)
    return [f"lead {used} stands in for lead {own}, on which the model was trained"] * is_other


def example_rows(found: Findings, row: int, fs: float, notes: Sequence[str], leads: Sequence[str]) -> list[Row]:
    """One for each beat or window of a record."""
    examples = zip(found.example_status[row], found.samples[row] / fs, found.example_values[row], strict=True)
    return [
        Row(in_words(code), time) if code else Row(OK, time, values, notes, leads)
        for code, time, values in examples
        if code != EMPTY
    ]


def _disagreement_notes(probabilities: np.ndarray, classes: Sequence[str]) -> list[str]:
    """From each usable (window, class). A short episode would vanish in the mean of a long recording."""
    counts = np.bincount(probabilities.argmax(1), minlength=len(classes))
    counts[probabilities.mean(0).argmax()] = 0
    if len(probabilities) < _FEWEST_TO_DISAGREE or not counts.any():
        return []
    others = ", ".join(f"{name} in {count}" for name, count in zip(classes, counts, strict=True) if count)
    return [f"some of its {len(probabilities)} windows differ: {others}; --per window shows them"]


def window_notes(found: Findings, row: int, settings: Preprocessing, classes: Sequence[str]) -> list[str]:
    """On the mean over a record's windows. Only a multiclass model has ``classes``."""
    status = found.example_status[row]
    if len(status) == 1:
        return []
    notes = _disagreement_notes(found.example_values[row, status == 0], classes) if classes else []
    for cause, codes in _LEFT_OUT.items() if settings.checks else ():
        if count := np.isin(status, codes).sum():
            notes.append(f"{cause} in {count} of its {(status != EMPTY).sum()} windows, which were left out")
    return notes
