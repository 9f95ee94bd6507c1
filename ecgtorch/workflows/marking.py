"""``ecgtorch beats``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ecgtorch._files import write_csv
from ecgtorch.beats import measure_intervals
from ecgtorch.beats.intervals import summarise_intervals
from ecgtorch.errors import EcgError
from ecgtorch.inference import Marker, load_model
from ecgtorch.inference.model import OK
from ecgtorch.io import Record, find_records, write_waves
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.report.page import Page
from ecgtorch.report.record_page import add_strip
from ecgtorch.workflows import own_files
from ecgtorch.workflows.batch import MOST_PLOTS, MOST_ROWS, Batch, Destination, distinct_stems
from ecgtorch.workflows.console import announce, progress, show_table

ANNOTATION_SUFFIX = ".waves"


def run(paths: Sequence[str], name: str, out: Path, device: str, reading: dict[str, Any], trust_code: bool) -> int:
    model = load_model(name, device, trust_code=trust_code)
    records, batch = find_records(paths, reading["encoding"]), Batch(reading)
    if not isinstance(model, Marker):
        raise EcgError(f"{name}: is no detector or delineator")
    destination, stems = Destination(out, "summary.csv", [*paths, *records]), distinct_stems(records)
    others = {f"{stem}.beats.csv": own_files.beats for stem in stems.values()}
    others |= {f"{stem}{ANNOTATION_SUFFIX}": own_files.wave_marks for stem in stems.values()}
    page = Page("Beats and waves", f"{len(records)} records, marked by {name}")
    drawn: list[tuple[str, Record, pd.DataFrame]] = []

    def write(record: Record, marks: pd.DataFrame) -> dict[str, float]:
        waves = marks.reindex(columns=list(WAVE_COLUMNS))
        intervals, stem = measure_intervals(record, waves), stems[record.name]
        table = pd.concat([waves.round(2), intervals.round(4)], axis=1)
        write_csv(destination.folder / f"{stem}.beats.csv", table.assign(record=record.name)[["record", *table]])
        write_waves(waves, record.fs, destination.folder / f"{stem}{ANNOTATION_SUFFIX}")
        if len(drawn) < MOST_PLOTS:
            drawn.append(
                (Path(record.name).name, Record(record.crop(0, 10).signal.clone(), record.fs, record.leads), waves)
            )
        return summarise_intervals(intervals)

    with destination.claim(own_files.beat_summary, own_files.beats_page, others):
        announce(model.runtime)
        found = batch.collect(model._stream_marks(progress(records, "Marking"), reading), write)
        table = pd.DataFrame(
            {"record": path, "status": batch.failures.get(path, OK)} | found.get(path, {}) for path in records
        )
        show_table(table.round(0))
        page.heading("Median intervals")
        page.table(table.head(MOST_ROWS))
        page.heading("The first ten seconds")
        for caption, strip, waves in drawn:
            add_strip(page, caption, strip, waves)
        return destination.finish(page, table, batch)
