"""Measuring a model of intervals in episodes and in seconds."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from ecgtorch.data import EcgData
from ecgtorch.data.excerpts import UNKNOWN, spans_of, spans_with
from ecgtorch.evaluation.examples import checked_examples, places_in
from ecgtorch.evaluation.result import Evaluation
from ecgtorch.inference.timed.intervals import IntervalModel
from ecgtorch.metrics.episodes import share
from ecgtorch.metrics.spans import count_spans, union
from ecgtorch.tensors.padded import runs_of


def _figures(counts: pd.DataFrame) -> dict[str, Any]:
    table = counts.drop(columns=["record", "label"]).groupby("subject").sum()
    sums = {str(name): column.to_numpy(float) for name, column in table.items()}
    negative_s = sums["scored_s"] - sums["true_s"]
    figures = (
        {name: int(sums[name].sum()) for name in ("true", "detected", "found", "confirmed", "paired")}
        | {name: sums[name].sum() for name in ("true_s", "found_s", "scored_s")}
        | share("sensitivity", sums["detected"], sums["true"], are_counts=True)
        | share("predictivity", sums["confirmed"], sums["found"], are_counts=True)
        | share("duration_sensitivity", sums["shared_s"], sums["true_s"])
        | share("duration_predictivity", sums["shared_s"], sums["found_s"])
        | share("duration_specificity", negative_s - sums["found_s"] + sums["shared_s"], negative_s)
    )
    for bound in ("start", "end"):
        mean, squares = (sums[f"{bound}_{name}"].sum() / (figures["paired"] or np.nan) for name in ("ms", "squares"))
        figures |= {f"{bound}_error_ms": mean, f"{bound}_sd_ms": np.sqrt(np.maximum(squares - mean**2, 0))}
    return figures


def interval_figures(counts: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """For each label, over all its episodes and seconds, from a row of :func:`count_spans` per record and label."""
    return {str(label): _figures(own) for label, own in counts.groupby("label", sort=False)}


def by_intervals(model: IntervalModel, data: EcgData, split: str) -> Evaluation:
    """Time in which the record has no signal counts as not annotated."""
    places, examples = places_in(model, data.labels), checked_examples(model, data, split)
    prepared, fs, counts, tables = data.prepared, data.preprocessing.fs, [], []
    for number in data._used(split):
        entry, seconds = data.entries[number], prepared.seconds[number]
        blocks = prepared.signals[slice(*np.searchsorted(prepared.entry, [number, number + 1]))]
        signal = torch.from_numpy(np.concatenate(blocks, -1)[:, : int(np.ceil(seconds * fs - 1e-6))])
        numbers = list(torch.from_numpy(examples.covariates[examples.entry == number][:1])) if model.covariates else []
        probabilities = model._probabilities_through(signal, *numbers)
        found, true = model._intervals(probabilities, seconds), spans_of(entry)
        gaps = (runs_of(np.isnan(probabilities[0])) / fs).clip(max=seconds)
        unknown = union(np.r_[spans_with(true, UNKNOWN, seconds), gaps])
        about = {"record": entry.name, "subject": entry.subject}
        for own, (label, place) in enumerate(zip(data.labels, places, strict=True)):
            spans = spans_with(found[:, [1, 2, 0]], place, seconds), spans_with(true, own, seconds)
            counts.append(about | {"label": label} | count_spans(*spans, unknown, seconds))
        labels = np.array(model.labels)[found[:, 0].astype(int)]
        tables.append(pd.DataFrame(about | dict(zip(model.columns, (labels, *found[:, 1:].T), strict=True))))
    table = pd.DataFrame(counts)
    metrics = {"target": data.target, "per_label": interval_figures(table), "left_out": data.left_out(split)}
    return Evaluation(metrics, pd.concat(tables, ignore_index=True), [], counts=table)
