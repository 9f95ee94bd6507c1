"""``ecgtorch shape-trend``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from ecgtorch.cli.commands.batch import BatchRun, Destination
from ecgtorch.console import say, show_table
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import write_csv, write_json
from ecgtorch.inference import ShapeDistanceModel, load_model
from ecgtorch.io import Record, find_records
from ecgtorch.io.finding import is_record_table
from ecgtorch.io.tables.visits import read_visits
from ecgtorch.report.study_pages import trend_page
from ecgtorch.studies import ShapeTrend, Wave, cut_wave, shape_trend
from ecgtorch.studies.trends import WAVES


def run(
    paths: Sequence[str], wave: str, beats: int, name: str | None, out: Path, reading: dict[str, Any], trust_code: bool
) -> int:
    if wave not in WAVES:
        raise EcgError(f"wave must be one of {', '.join(WAVES)}; got {wave!r}")
    metric = None if name is None else load_model(name, trust_code=trust_code)
    if metric is not None and not isinstance(metric, ShapeDistanceModel):
        raise EcgError(f"{name}: is no shape metric")
    has_times = len(paths) == 1 and is_record_table(paths[0])
    if has_times:
        visits = read_visits(paths[0], reading["encoding"])
    else:
        visits = pd.DataFrame({"record": find_records(paths, reading["encoding"]), "arm": "all"})
        visits["time"] = visits.index + 1
    destination = Destination(out, "curves.csv", [*paths, *visits["record"]])
    batch = BatchRun(reading)
    with destination.claim(["clusters.csv", "thresholds.json"]):
        trend = _trend(visits, wave, beats, metric, batch)
        show_table(trend.curves)
        say()
        show_table(trend.clusters)
        write_csv(destination.folder / "clusters.csv", trend.clusters)
        write_json(destination.folder / "thresholds.json", trend.thresholds)
        return destination.finish(trend_page(trend, wave, has_times), trend.curves, batch)


def _trend(
    visits: pd.DataFrame, wave: str, beats: int, metric: ShapeDistanceModel | None, batch: BatchRun
) -> ShapeTrend:
    def cut(record: Record) -> tuple[Wave, Tensor]:
        return cut_wave(record, wave, beats), torch.empty(0) if metric is None else metric.beat(record)

    found = batch.study(cut, list(dict.fromkeys(visits["record"])), "Averaging")
    for arm, first in visits.groupby("arm")["record"].first().items():
        if first not in found:
            raise EcgError(f"{first}: is the baseline of {arm!r}, but cannot be used: {batch.failures[first]}")
    visits = visits[visits["record"].isin(found)]
    waves, medians = zip(*(found[record] for record in visits["record"]), strict=True)
    return shape_trend(visits, waves, {"learned": metric.distances(torch.stack(medians)).sqrt()} if metric else None)
