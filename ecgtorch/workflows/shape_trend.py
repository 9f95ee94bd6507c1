"""``ecgtorch shape-trend``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from ecgtorch._files import write_csv, write_json
from ecgtorch.errors import EcgError
from ecgtorch.inference import ShapeDistanceModel, load_model
from ecgtorch.io import Record, find_records
from ecgtorch.io.finding import is_record_table
from ecgtorch.io.tables.visits import read_visits
from ecgtorch.report import plot_shape_trend, plot_waves
from ecgtorch.report.page import Page
from ecgtorch.studies import ShapeTrend, Wave, cut_wave, shape_trend
from ecgtorch.studies.trends import WAVES
from ecgtorch.workflows import own_files
from ecgtorch.workflows.batch import BatchRun, Destination
from ecgtorch.workflows.console import say, show_table

_TITLES = {
    "1d": "δ in 1-D, α free: shape alone.",
    "1d_alpha1": "δ in 1-D, α = 1: shape and width.",
    "2d": "Γ in 2-D, α free: shape alone.",
    "2d_alpha1": "Γ in 2-D, α = 1: shape and width.",
    "learned": "The learned distance between whole beats.",
}


def _page(trend: ShapeTrend, wave: str, has_times: bool) -> Page:
    page = Page("Shape trend", f"The {wave} wave of {len(trend.curves)} records")
    page.heading("Distance from the first record of each arm")
    for method in (method for method in _TITLES if method in trend.curves):
        with page.figure(_TITLES[method]) as figure:
            plot_shape_trend(ax := figure.subplots(), trend.curves, method, trend.thresholds.get(method))
            ax.set_xlabel("Time (h)" if has_times else "Record")
    with page.figure("The waves, with the first in black.") as figure:
        plot_waves(figure.subplots(), trend.waves)
    numbered = trend.curves.assign(record=[Path(path).name for path in trend.curves["record"]])
    page.table(numbered.set_axis(numbered.index + 1).reset_index(names="number"))
    page.heading("k-means classes")
    page.text(
        "Members and centres are numbered as above. s is the distance between two centres over the sum of their radii."
    )
    page.table(trend.clusters)
    return page


def run(
    paths: Sequence[str], wave: str, beats: int, name: str | None, out: Path, reading: dict[str, Any], trust_code: bool
) -> int:
    if wave not in WAVES:
        raise EcgError(f"wave must be one of {', '.join(WAVES)}; got {wave!r}")
    metric = None if name is None else load_model(name, trust_code=trust_code)
    if metric is not None and not isinstance(metric, ShapeDistanceModel):
        raise EcgError(f"{name}: is no shape metric")
    if has_times := len(paths) == 1 and is_record_table(paths[0]):
        visits = read_visits(paths[0], reading["encoding"])
    else:
        visits = pd.DataFrame({"record": find_records(paths, reading["encoding"]), "arm": "all"}).assign(
            time=lambda rows: rows.index + 1
        )
    destination, batch = Destination(out, "curves.csv", [*paths, *visits["record"]]), BatchRun(reading)
    others = {"clusters.csv": own_files.clusters, "thresholds.json": own_files.thresholds}
    with destination.claim(own_files.curves, own_files.trend_page, others):
        trend = _trend(visits, wave, beats, metric, batch)
        show_table(trend.curves)
        say()
        show_table(trend.clusters)
        write_csv(destination.folder / "clusters.csv", trend.clusters)
        write_json(destination.folder / "thresholds.json", trend.thresholds)
        return destination.finish(_page(trend, wave, has_times), trend.curves, batch)


def _trend(
    visits: pd.DataFrame, wave: str, beats: int, metric: ShapeDistanceModel | None, batch: BatchRun
) -> ShapeTrend:
    def cut(record: Record) -> tuple[Wave, Tensor]:
        return cut_wave(record, wave, beats), torch.empty(0) if metric is None else metric.beat(record)

    found = batch.map(cut, list(dict.fromkeys(visits["record"])), "Averaging")
    for arm, first in visits.groupby("arm")["record"].first().items():
        if first not in found:
            raise EcgError(f"{first}: is the baseline of {arm!r}, but cannot be used: {batch.failures[first]}")
    visits = visits[visits["record"].isin(found)]
    waves, medians = zip(*(found[record] for record in visits["record"]), strict=True)
    return shape_trend(visits, waves, {"learned": metric.distances(torch.stack(medians)).sqrt()} if metric else None)
