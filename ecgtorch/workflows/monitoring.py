"""``ecgtorch monitor``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ecgtorch._files import write_csv
from ecgtorch.beats.species import check_species
from ecgtorch.devices import choose_runtime
from ecgtorch.inference.monitoring import monitor_by
from ecgtorch.inference.references import resolved
from ecgtorch.inference.rows import OK
from ecgtorch.io import Record, find_records, write_episodes
from ecgtorch.io.long_record import AnyRecord, read_lazily
from ecgtorch.monitoring import Monitored
from ecgtorch.report.monitor_page import add_monitored, episodes_in_words, shift_sentence
from ecgtorch.report.page import Page
from ecgtorch.workflows import own_files
from ecgtorch.workflows.batch import MOST_PLOTS, MOST_ROWS, BatchRun, Destination, distinct_stems
from ecgtorch.workflows.console import announce, say, show_table

_SUMMARY = ("duration_s", "judged_s", "episodes", "burden_s", "burden", "axis_shifts", "reference", "note")
_OWN_FILES = {".trend.csv": own_files.trend, ".episodes.csv": own_files.episodes, ".st": own_files.episode_marks}


def _write(folder: Path, stem: str, result: Monitored, fs: float) -> None:
    write_csv(folder / f"{stem}.trend.csv", result.trend.round(4))
    write_csv(folder / f"{stem}.episodes.csv", result.episodes.round(4))
    write_episodes(result.episodes, fs, result.leads, folder / f"{stem}.st")


def _summary(result: Monitored) -> dict[str, Any]:
    burden = len(result.episodes), result.burden_s, round(result.burden, 4)
    words = result.reference.description, "; ".join(result.notes)
    return dict(
        zip(_SUMMARY, (result.duration_s, result.judged_s, *burden, len(result.axis_shifts), *words), strict=True)
    )


def _tell(result: Monitored) -> None:
    say("\n".join(filter(None, (result.finding, result.reference.description, shift_sentence(result)))))
    if len(result.episodes):
        show_table(episodes_in_words(result))


def run(
    paths: Sequence[str],
    reference: str | None,
    name: str,
    out: Path,
    device: str,
    reading: dict[str, Any],
    trust_code: bool,
    species: str | None,
) -> int:
    check_species(species)
    follow, given = monitor_by(name, device, trust_code), resolved(reference, **reading)
    records, batch = find_records(paths, reading["encoding"]), BatchRun(reading, read_lazily)
    inputs = [*paths, *records, *([given.name] if isinstance(given, Record) else [])]
    destination, stems = Destination(out, "burden.csv", inputs), distinct_stems(records)
    others = {f"{stem}{suffix}": check for stem in stems.values() for suffix, check in _OWN_FILES.items()}
    drawn: list[Monitored] = []

    def work(record: AnyRecord) -> dict[str, Any]:
        result = follow(record, given, species=species)
        _write(destination.folder, stems[record.name], result, record.fs)
        if len(drawn) < MOST_PLOTS:
            drawn.append(result)
        return {"files": stems[record.name]} | _summary(result)

    with destination.claim(own_files.monitor_summary, own_files.monitor_page, others):
        announce(choose_runtime(device, "32"))
        found = batch.map(work, records, "Monitoring")
        batch.doubts = {path: row["note"] for path, row in found.items() if row["note"]}
        rows = ({"record": path, "status": batch.failures.get(path, OK)} | found.get(path, {}) for path in records)
        table = pd.DataFrame(rows, columns=["record", "status", "files", *_SUMMARY])
        page = Page("Ischemia through time", f"{len(records)} record{'s' * (len(records) != 1)}, monitored by {name}")
        if len(records) > 1:
            show_table(table.drop(columns=["files", "reference", "note"]))
            page.table(table.head(MOST_ROWS).drop(columns="reference").fillna({"note": ""}))
        elif drawn:
            _tell(drawn[0])
        if len(found) > len(drawn):
            page.text(f"The first {len(drawn)} records are drawn. To see another, monitor it alone.")
        for result in drawn:
            page.heading(Path(result.name).name)
            add_monitored(page, result)
        return destination.finish(page, table, batch, are_doubts_shown=True)
