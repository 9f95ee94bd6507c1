"""``ecgtorch shape-trend``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    OVERWRITE,
    READING,
    TRUST_CODE,
    OutFolder,
    Paths,
)
from ecgtorch.errors import EcgError

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command(READING, TRUST_CODE, OVERWRITE)
def shape_trend(
    run: "Run",
    paths: Paths,
    wave: Annotated[str, typer.Option(metavar="P|QRS|T", help="The wave to follow.")] = "T",
    beats: Annotated[int, typer.Option(min=2, help="The most beats to average.")] = 50,
    model: Annotated[
        str | None, typer.Option(metavar="NAME_OR_FOLDER", help="Also follow a learned distance, such as shape-metric.")
    ] = None,
    out: OutFolder = Path("results/shape-trend"),
) -> None:
    """Follow a wave's shape through one subject's recordings.

    Give the recordings in order, the baseline first, or one table with the columns file, time (in hours) and arm.
    """
    import pandas as pd
    import torch

    from ecgtorch import studies
    from ecgtorch.console import say, show_table
    from ecgtorch.files.atomic import write_csv, write_json
    from ecgtorch.inference import ShapeDistanceModel
    from ecgtorch.io import Record
    from ecgtorch.io.finding import is_record_table
    from ecgtorch.io.tables.visits import read_visits
    from ecgtorch.report.pages.studies import trend_page
    from ecgtorch.studies.trends import WAVES

    wave = wave.upper()
    if wave not in WAVES:
        raise EcgError(f"wave must be one of {', '.join(WAVES)}; got {wave!r}")
    metric = None if model is None else run.load(ShapeDistanceModel, model)
    has_times = len(paths) == 1 and is_record_table(paths[0], run.reading["encoding"])
    if has_times:
        visits = read_visits(paths[0], run.reading["encoding"])
        run.inputs += [*paths, *visits["record"]]
    else:
        visits = pd.DataFrame({"record": run.find(paths), "arm": "all"})
        visits["time"] = visits.index + 1
    folder = run.claim_results(out, "curves.csv", ["clusters.csv", "thresholds.json"])

    def cut(record: Record) -> tuple[studies.Wave, torch.Tensor]:
        return studies.cut_wave(record, wave, beats), torch.empty(0) if metric is None else metric.beat(record)

    found = run.study(cut, list(dict.fromkeys(visits["record"])), "Averaging")
    for arm, first in visits.groupby("arm")["record"].first().items():
        if first not in found:
            raise EcgError(f"{first}: is the baseline of {arm!r}, but cannot be used: {run.failures[first]}")
    visits = visits[visits["record"].isin(found)]
    waves, medians = zip(*(found[record] for record in visits["record"]), strict=True)
    learned = {"learned": metric.distances(torch.stack(medians)).sqrt()} if metric else None
    trend = studies.shape_trend(visits, waves, learned)
    show_table(trend.curves)
    say()
    show_table(trend.clusters)
    write_csv(folder / "clusters.csv", trend.clusters)
    write_json(folder / "thresholds.json", trend.thresholds)
    run.finish(trend_page(trend, wave, has_times), trend.curves)
