"""``ecgtorch beats``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch._files import write_csv
from ecgtorch.beats import measure_intervals
from ecgtorch.errors import EcgError
from ecgtorch.inference import BeatMarkingModel, load_model
from ecgtorch.inference.marking_model import SUMMARY_COLUMNS, Marked
from ecgtorch.inference.rows import OK
from ecgtorch.io import Record, find_records, write_waves
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.report.page import Page
from ecgtorch.report.record_page import STRIP_SECONDS, add_strip
from ecgtorch.workflows import own_files
from ecgtorch.workflows.batch import MOST_PLOTS, MOST_ROWS, BatchRun, Destination, distinct_stems
from ecgtorch.workflows.console import announce, progress, show_table

ANNOTATION_SUFFIX = ".waves"


def _write_marks(folder: Path, stem: str, record: Record, beats: pd.DataFrame) -> None:
    waves = beats.reindex(columns=list(WAVE_COLUMNS))
    intervals = measure_intervals(record, waves.assign(follows_noise=beats["follows_noise"]), beats.attrs["species"])
    judgements = beats.reindex(columns=["type", "quality"]).round(3)
    table = pd.concat([waves.round(2), intervals.round(4), judgements], axis=1)
    write_csv(folder / f"{stem}.beats.csv", table.assign(record=record.name)[["record", *table]])
    write_waves(beats, record.fs, folder / f"{stem}{ANNOTATION_SUFFIX}")


def run(
    paths: Sequence[str],
    name: str,
    out: Path,
    device: str,
    reading: dict[str, Any],
    trust_code: bool,
    marking: dict[str, Any],
) -> int:
    """``marking`` holds the keywords of :meth:`BeatMarkingModel.using`."""
    model = load_model(name, device, trust_code=trust_code)
    records, batch = find_records(paths, reading["encoding"]), BatchRun(reading)
    if not isinstance(model, BeatMarkingModel):
        raise EcgError(f"{name}: is no detector, delineator or beat classifier")
    model = model.using(**marking)
    destination, stems = Destination(out, "summary.csv", [*paths, *records]), distinct_stems(records)
    others = {f"{stem}.beats.csv": own_files.beats for stem in stems.values()}
    others |= {f"{stem}{ANNOTATION_SUFFIX}": own_files.wave_marks for stem in stems.values()}
    page = Page("Beats and waves", f"{len(records)} record{'s' * (len(records) != 1)}, marked by {name}")
    drawn: list[tuple[str, Record, Marked]] = []

    def write(record: Record, marked: Marked) -> dict[str, Any]:
        _write_marks(destination.folder, stems[record.name], record, marked.beats)
        if len(drawn) < MOST_PLOTS:
            strip = Record(record.crop(0, STRIP_SECONDS).signal.clone(), record.fs, record.leads)
            drawn.append((Path(record.name).name, strip, marked))
        note = "; ".join([*record.notes, *marked.notes])
        return dict.fromkeys(SUMMARY_COLUMNS, np.nan) | marked.figures | {"beats": len(marked.beats), "note": note}

    with destination.claim(own_files.beat_summary, own_files.beats_page, others):
        announce(model.runtime)
        found = batch.collect(model._stream_marks(progress(records, "Marking"), reading), write)
        batch.doubts |= {path: row["note"] for path, row in found.items() if row["note"]}
        table = pd.DataFrame(
            {"record": path, "status": batch.failures.get(path, OK)} | found.get(path, {}) for path in records
        )
        show_table(table.drop(columns="note", errors="ignore").round(0))
        page.heading("Median intervals")
        page.table(table.head(MOST_ROWS).fillna({"note": ""}))
        page.heading("The start of each record")
        for caption, strip, marked in drawn:
            add_strip(page, caption, strip, marked.beats, quality=marked.quality)
        return destination.finish(page, table, batch)
