"""Measuring a detector, a delineator or a beat classifier against annotations."""

import pandas as pd

from ecgtorch.data import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.result import Evaluation
from ecgtorch.inference.marking.model import BeatMarkingModel
from ecgtorch.metrics.events import event_figures


def by_marks(model: BeatMarkingModel, data: EcgData, split: str) -> Evaluation:
    """The figures for each kind of mark, and a row of counts per record and kind."""
    items = data.annotations(split)
    if not items:
        raise EcgError(f"{data.description}: its {split} set is empty; evaluate on split 'val' or 'all'")
    matches = [model.target_kind.matches(model.labels, model.mark, item) for item in items]
    rows = [
        {"record": item.record.name, "subject": item.subject, "mark": mark, "found": len(match.errors)}
        | {"missed": match.missed, "false": match.false}
        for item, marks in zip(items, matches, strict=True)
        for mark, match in marks.items()
    ]
    figures = {mark: event_figures([marks[mark] for marks in matches]) for mark in matches[0]}
    return Evaluation({"left_out": {}, "per_mark": figures}, pd.DataFrame(rows), [])
