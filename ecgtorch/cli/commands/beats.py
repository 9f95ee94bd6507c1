"""``ecgtorch beats``."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    DEVICE,
    NO_GUARD,
    OVERWRITE,
    READING,
    TRUST_CODE,
    ModelName,
    OutFolder,
    Paths,
    Species,
    TEnd,
)

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run
    from ecgtorch.inference.marking.results import Marked
    from ecgtorch.io.long_record import AnyRecord


@command(DEVICE, READING, TRUST_CODE, NO_GUARD, OVERWRITE)
def beats(
    run: "Run",
    paths: Paths,
    model: ModelName = "delineator",
    out: OutFolder = Path("results/beats"),
    species: Species = None,
    t_end: TEnd = "combined",
) -> None:
    """Mark beats, their types and their waves, and measure the intervals.

    Each recording gets NAME.beats.csv and the WFDB annotations NAME.waves. --model detector marks the beats alone.
    """
    from ecgtorch.cli.outputs import distinct_stems
    from ecgtorch.console import progress, show_table
    from ecgtorch.inference.marking.model import SUMMARY_COLUMNS, BeatMarkingModel
    from ecgtorch.inference.wording.batches import marking_summary
    from ecgtorch.inference.wording.sentences import beats_sentence
    from ecgtorch.report.pages.batch import RecordSections
    from ecgtorch.report.pages.marks import add_marked, beats_page
    from ecgtorch.summary import Summary

    marker = run.load(BeatMarkingModel, model).using(species=species, t_end=t_end)
    records = run.find(paths)
    stems = distinct_stems(records)
    others = [f"{stem}{suffix}" for stem in stems.values() for suffix in (".beats.csv", ".waves")]
    folder = run.claim_results(out, "summary.csv", others)
    run.announce()
    sections, summaries = RecordSections(len(records)), []

    def write(record: "AnyRecord", marked: "Marked") -> dict[str, Any]:
        _write_marks(folder, stems[record.name], record, marked)
        summary = Summary([beats_sentence(marked.figures)], marked.findings)
        add_marked(sections, record, marked, summary)
        summaries.append(summary)
        note = "; ".join(marked.all_notes(record))
        return dict.fromkeys(SUMMARY_COLUMNS, math.nan) | marked.figures | {"beats": len(marked.beats), "note": note}

    outcomes = marker._stream_marks(progress(records, "Marking"), run.reading, run.guard)
    table = run.tabulate(records, run.collect(outcomes, write))
    run.account_for(table)
    show_table(table.drop(columns="note", errors="ignore").round(0))
    run.finish(beats_page(model, table, marking_summary(table, summaries), sections), table)


def _write_marks(folder: Path, stem: str, record: "AnyRecord", marked: "Marked") -> None:
    import pandas as pd

    from ecgtorch.files.atomic import write_csv
    from ecgtorch.io import write_waves
    from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS

    beats = marked.beats
    waves = beats.reindex(columns=list(WAVE_COLUMNS))
    with_noise = waves.assign(follows_noise=beats["follows_noise"])
    intervals = marked.levels.measure(record, with_noise, beats.attrs["species"])
    judgements = beats.reindex(columns=["type", "quality"]).round(3)
    table = pd.concat([waves.round(2), intervals.round(4), judgements], axis=1)
    write_csv(folder / f"{stem}.beats.csv", table.assign(record=record.name)[["record", *table]])
    write_waves(beats, record.fs, folder / f"{stem}.waves")
