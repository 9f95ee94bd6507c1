"""``ecgtorch monitor``."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ecgtorch.beats.species import check_species
from ecgtorch.cli.commands.batch import MOST_PLOTS, BatchRun, Destination, distinct_stems
from ecgtorch.console import announce, say, show_table
from ecgtorch.devices import choose_runtime
from ecgtorch.english import as_sentence, counted, duration_text
from ecgtorch.files.atomic import write_csv
from ecgtorch.inference.monitors.choice import monitor_by
from ecgtorch.inference.monitors.references import resolved
from ecgtorch.inference.rows import OK
from ecgtorch.io import Record, find_records, write_episodes
from ecgtorch.io.long_record import AnyRecord, read_lazily
from ecgtorch.monitoring import Monitored
from ecgtorch.monitoring.result import SHORTEST_EPISODE
from ecgtorch.preprocessing.batching import Outcome, gathered, groups_of, outcome_of
from ecgtorch.report.monitor_page import add_monitored, episodes_in_words, shift_sentence
from ecgtorch.report.page import Page
from ecgtorch.report.viewer import PAGE_SAMPLES

# A batch ends at this many records or samples, whichever comes first.
_BATCH_RECORDS, _BATCH_SAMPLES = 128, 1 << 22
_SUMMARY = ("duration_s", "judged_s", "episodes", "burden_s", "burden", "axis_shifts", "reference", "note")
_SUFFIXES = (".trend.csv", ".episodes.csv", ".st")


def _together(waiting: list[Outcome], follow: Callable[..., list[Monitored | str]]) -> list[Outcome]:
    records = {number: item.record for number, item in enumerate(waiting) if item.record is not None}
    outcomes = list(waiting)
    for group in groups_of(records):
        for number, result in zip(group, follow([records[number] for number in group]), strict=True):
            outcomes[number] = outcome_of(waiting[number].name, records[number], result)
    return outcomes


def _samples_in(item: Outcome) -> float:
    return 0 if item.record is None else item.record.duration * item.record.fs * len(item.record.leads)


def _is_full(records: int, samples: float) -> bool:
    return records >= _BATCH_RECORDS or samples >= _BATCH_SAMPLES


def _followed(read: Iterable[Outcome], follow: Callable[..., list[Monitored | str]]) -> Iterator[Outcome]:
    """The records in order with their results. Short ones wait for each other, and share a batch."""
    for waiting in gathered(read, _samples_in, _is_full):
        yield from _together(waiting, follow)


def _write(folder: Path, stem: str, result: Monitored, fs: float) -> None:
    write_csv(folder / f"{stem}.trend.csv", result.trend.round(4))
    write_csv(folder / f"{stem}.episodes.csv", result.episodes.round(4))
    write_episodes(result.episodes, fs, result.leads, folder / f"{stem}.st")


def _summary(result: Monitored) -> dict[str, Any]:
    return {
        "duration_s": result.duration_s,
        "judged_s": result.judged_s,
        "episodes": len(result.episodes),
        "burden_s": result.burden_s,
        "burden": round(result.burden, 4),
        "axis_shifts": len(result.axis_shifts),
        "reference": result.reference.description,
        "note": "; ".join(result.notes),
    }


def _tell(result: Monitored) -> None:
    say("\n".join(filter(None, (result.finding, result.reference.description, shift_sentence(result)))))
    if len(result.episodes):
        show_table(episodes_in_words(result))


def _draw(page: Page, result: Monitored, record: AnyRecord, count: int) -> None:
    """For one of ``count`` records. The finding of a lone one stands at the top of the page."""
    page.heading(Path(result.name).name)
    if count > 1:
        page.text(result.finding)
        page.notes(map(as_sentence, result.notes))
    add_monitored(page, result, record, PAGE_SAMPLES / min(count, MOST_PLOTS))


def _of_episodes(monitored: pd.DataFrame) -> str:
    if not monitored["episodes"].any():
        return f"No ischemic episode was found in {counted(len(monitored), 'record')}."
    most = monitored.loc[monitored["burden_s"].idxmax()]
    return (
        f"Episodes that look ischemic were found in {(monitored['episodes'] > 0).sum():,} of "
        f"{counted(len(monitored), 'record')}. They last longest in {Path(most['record']).name}, for "
        f"{duration_text(most['burden_s'])} in all."
    )


def _finding(monitored: pd.DataFrame) -> str:
    """From the summaries of several records."""
    if monitored.empty:
        return "No record could be monitored."
    is_short = monitored["duration_s"] < SHORTEST_EPISODE
    sentences = [] if is_short.all() else [_of_episodes(monitored[~is_short])]
    if is_short.any():
        short = counted(int(is_short.sum()), "record")
        sentences.append(f"For {short} under {SHORTEST_EPISODE:g} s, too short for an episode, see the findings below.")
    return " ".join(sentences)


def _in_words(monitored: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Record": monitored["record"],
            "Length (min)": monitored["duration_s"] / 60,
            "Could be judged (min)": monitored["judged_s"] / 60,
            "Episodes": monitored["episodes"],
            "In episodes (min)": monitored["burden_s"] / 60,
            "In episodes (%)": 100 * monitored["burden"],
            "Sudden changes of the complexes": monitored["axis_shifts"],
            "Note": monitored["note"],
        }
    )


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
    finder = monitor_by(name, device, trust_code)
    given = resolved(reference, **reading)
    follow = partial(finder.many, reference=given, species=species)
    records = find_records(paths, reading["encoding"])
    batch = BatchRun(reading, read_lazily)
    inputs = [*paths, *records, *([given.name] if isinstance(given, Record) else [])]
    destination = Destination(out, "burden.csv", inputs)
    stems = distinct_stems(records)
    others = [f"{stem}{suffix}" for stem in stems.values() for suffix in _SUFFIXES]
    # The drawings are made as the records pass, so that no long one stays in memory.
    drawings = Page("")
    drawn: list[Monitored] = []

    def write(record: AnyRecord, result: Monitored) -> dict[str, Any]:
        _write(destination.folder, stems[record.name], result, record.fs)
        if len(drawn) < MOST_PLOTS:
            _draw(drawings, result, record, len(records))
            drawn.append(result)
        return {"files": stems[record.name]} | _summary(result)

    with destination.claim(others):
        announce(choose_runtime(device, "32"))
        found = batch.collect(_followed(batch.read(records, "Monitoring"), follow), write)
        batch.doubts = {path: row["note"] for path, row in found.items() if row["note"]}
        rows = ({"record": path, "status": batch.failures.get(path, OK)} | found.get(path, {}) for path in records)
        table = pd.DataFrame(rows, columns=["record", "status", "files", *_SUMMARY])
        page = Page("Ischemia through time", f"The model {name} was given {counted(len(records), 'record')}.")
        monitored = table[table["status"] == OK]
        if len(records) == 1 and drawn:
            _tell(drawn[0])
            page.finding = drawn[0].finding
            page.cautions += map(as_sentence, drawn[0].notes)
        else:
            page.finding = _finding(monitored)
        if len(records) > 1:
            show_table(table.drop(columns=["files", "reference", "note"]))
            say(page.finding, stderr=True)
            page.table(_in_words(monitored), sortable=True)
        if len(found) > len(drawn):
            page.text(f"The first {len(drawn)} records are drawn. To see another, monitor it alone.")
        page.blocks += drawings.blocks
        return destination.finish(page, table, batch, are_doubts_shown=len(records) == 1)
