"""Measuring a detector or a delineator against annotations."""

from typing import Any

import pandas as pd

from ecgtorch.data import Annotated
from ecgtorch.inference.marking.model import BeatMarkingModel
from ecgtorch.metrics.events import BOUNDS, Matches, event_figures, match_events, match_types, match_waves, pooled
from ecgtorch.models import BeatClassifier


def match_record(model: BeatMarkingModel, item: Annotated) -> dict[str, Matches]:
    """A detector is scored on the first lead; a delineator on every lead alone, against that lead's marks.

    A classifier is scored on all leads, with the beats that the shipped detector finds.
    """
    record = item.record
    if isinstance(model.network, BeatClassifier):
        return match_types(model.mark(record.signal, record.fs), item.beats, record.fs, item.unscored)
    if not model.finds_waves:
        found = model.mark(record.signal[0], record.fs)
        return {"r": match_events(found["r"], item.beats["r"], record.fs, item.span)}
    leads = [
        match_waves(model.mark(record.select(lead).signal, record.fs), true, record.fs)
        for lead, true in item.waves.items()
    ]
    return {bound: pooled([matches[bound] for matches in leads]) for bound in BOUNDS}


def score_marks(model: BeatMarkingModel, items: list[Annotated]) -> tuple[dict[str, Any], pd.DataFrame]:
    """The figures for each kind of mark, and a row of counts per record and kind."""
    matches = [match_record(model, item) for item in items]
    rows = [
        {"record": item.record.name, "subject": item.subject, "mark": mark, "found": len(match.errors)}
        | {"missed": match.missed, "false": match.false}
        for item, marks in zip(items, matches, strict=True)
        for mark, match in marks.items()
    ]
    return {mark: event_figures([marks[mark] for marks in matches]) for mark in matches[0]}, pd.DataFrame(rows)
