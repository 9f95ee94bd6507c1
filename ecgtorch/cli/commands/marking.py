"""``ecgtorch beats``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.beats.detection.pauses import finding_sentences, paused_records
from ecgtorch.cli.commands.batch import MOST_PLOTS, BatchRun, Destination, distinct_stems
from ecgtorch.console import announce, progress, show_table
from ecgtorch.english import counted
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import write_csv
from ecgtorch.inference import BeatMarkingModel, load_model
from ecgtorch.inference.marking.model import SUMMARY_COLUMNS, Marked
from ecgtorch.inference.rows import OK
from ecgtorch.inference.wording.sentences import beats_sentence
from ecgtorch.io import Record, find_records, write_waves
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.report.page import Page
from ecgtorch.report.record_page import INTERVAL_TERMS, add_strip, beat_overview, fits_a_strip
from ecgtorch.report.tables import heading_of
from ecgtorch.report.viewer import PAGE_SAMPLES, has_room

ANNOTATION_SUFFIX = ".waves"


def _write_marks(folder: Path, stem: str, record: Record, marked: Marked) -> None:
    beats = marked.beats
    waves = beats.reindex(columns=list(WAVE_COLUMNS))
    with_noise = waves.assign(follows_noise=beats["follows_noise"])
    intervals = marked.levels.measure(record, with_noise, beats.attrs["species"])
    judgements = beats.reindex(columns=["type", "quality"]).round(3)
    table = pd.concat([waves.round(2), intervals.round(4), judgements], axis=1)
    write_csv(folder / f"{stem}.beats.csv", table.assign(record=record.name)[["record", *table]])
    write_waves(beats, record.fs, folder / f"{stem}{ANNOTATION_SUFFIX}")


def _words(figures: dict[str, Any], findings: Sequence[str]) -> str:
    return " ".join([*finding_sentences(findings), beats_sentence(figures)])


def _draw(page: Page, record: Record, marked: Marked, sharing: int) -> None:
    """The page has room for ``sharing`` records."""
    page.heading(Path(record.name).name)
    if sharing > 1:
        page.text(_words(marked.figures, marked.findings))
    if fits_a_strip(record, marked.beats):
        add_strip(page, "The ECG with its beats marked.", record, marked.beats, quality=marked.quality)
    elif has_room(page):
        page.viewer(*beat_overview(record, marked, budget=PAGE_SAMPLES / sharing))


def _finding(found: list[dict[str, Any]], pauses: list[str]) -> str:
    if not found:
        return "No record could be marked."
    if len(found) == 1:
        return _words(found[0], pauses)
    figures = pd.DataFrame(found)
    low, high = figures["heart_rate_bpm"].agg(["min", "max"])
    rates = f", at heart rates from {low:.0f} to {high:.0f} per minute" if np.isfinite(low) else ""
    total = f"The detector finds {counted(int(figures['beats'].sum()), 'beat')} in {len(found):,} records{rates}."
    return " ".join([total, *paused_records(len(pauses))])


def _add_table(page: Page, table: pd.DataFrame) -> None:
    shown = table[table["status"] == OK].drop(columns="status").dropna(axis=1, how="all")
    if shown.empty:
        return
    if not shown["note"].any():
        shown = shown.drop(columns="note")
    page.heading("Summary")
    page.table(shown.round(0).rename(columns=heading_of), sortable=len(shown) > 1)
    if "qt_ms" in shown:
        page.terms(INTERVAL_TERMS)


def run(
    paths: Sequence[str],
    name: str,
    out: Path,
    device: str,
    reading: dict[str, Any],
    trust_code: bool,
    marking: dict[str, Any],
    guard: bool,
) -> int:
    """``marking`` holds the keywords of :meth:`BeatMarkingModel.using`."""
    model = load_model(name, device, trust_code=trust_code)
    records = find_records(paths, reading["encoding"])
    batch = BatchRun(reading)
    if not isinstance(model, BeatMarkingModel):
        raise EcgError(f"{name}: is no detector, delineator or beat classifier")
    model = model.using(**marking)
    destination = Destination(out, "summary.csv", [*paths, *records])
    stems = distinct_stems(records)
    others = [f"{stem}{suffix}" for stem in stems.values() for suffix in (".beats.csv", ANNOTATION_SUFFIX)]
    # The drawings are made as the records pass, so that no long one stays in memory.
    drawings = Page("")
    drawn: list[str] = []
    pauses: list[str] = []

    def write(record: Record, marked: Marked) -> dict[str, Any]:
        _write_marks(destination.folder, stems[record.name], record, marked)
        if len(drawn) < MOST_PLOTS:
            _draw(drawings, record, marked, min(len(records), MOST_PLOTS))
            drawn.append(record.name)
        pauses.extend(marked.findings)
        note = "; ".join(marked.all_notes(record))
        return dict.fromkeys(SUMMARY_COLUMNS, np.nan) | marked.figures | {"beats": len(marked.beats), "note": note}

    with destination.claim(others):
        announce(model.runtime)
        found = batch.collect(model._stream_marks(progress(records, "Marking"), reading, guard), write)
        batch.doubts |= {path: row["note"] for path, row in found.items() if row["note"]}
        table = pd.DataFrame(
            {"record": path, "status": batch.failures.get(path, OK)} | found.get(path, {}) for path in records
        )
        show_table(table.drop(columns="note", errors="ignore").round(0))
        subtitle = f"The model {name} was given {counted(len(records), 'record')}."
        page = Page("Beats and waves", subtitle, _finding(list(found.values()), pauses))
        _add_table(page, table)
        if len(found) > len(drawn):
            page.text(f"The first {len(drawn)} records are drawn. To see another, run the command on it alone.")
        page.blocks += drawings.blocks
        return destination.finish(page, table, batch)
