"""``ecgtorch monitor``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    DEVICE,
    OVERWRITE,
    READING,
    TRUST_CODE,
    OutFolder,
    Paths,
    Species,
)

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run
    from ecgtorch.monitoring import Monitored


_COUNTS = ("episodes", "axis_shifts", "shifts")
_SUMMARY = (
    *("duration_s", "judged_s", "episodes", "burden_s", "burden", "axis_shifts", "reference"),
    *("verdict", "ischemia", "st_deviation_mv", "st_lead", "shifts", "finding"),
)
_SHOWN = (
    "record",
    "status",
    "duration_s",
    "mean_rate_bpm",
    "af_burden",
    "longest_pause_s",
    "v_beats",
    "verdict",
    "episodes",
    "burden_s",
)
_SUFFIXES = (".trend.csv", ".episodes.csv", ".shifts.csv", ".st", ".rhythms.csv", ".rhythm")
_NO_ALARM = "This is research software, and no alarm."


@command(DEVICE, READING, TRUST_CODE, OVERWRITE)
def monitor(
    run: "Run",
    paths: Paths,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="RECORD_OR_RANGE",
            help="The same heart without ischemia: a recording, or a range such as 0-60 (seconds) or 1:30-2:30. "
            "By default one is found in the record.",
        ),
    ] = None,
    model: Annotated[
        str, typer.Option(metavar="NAME_OR_FOLDER", help="A monitor, or st-rule for 0.1 mV of ST deviation for 30 s.")
    ] = "ischemia-monitor",
    rhythm_model: Annotated[
        str, typer.Option(metavar="NAME_OR_FOLDER", help="The model of intervals that finds the rhythms.")
    ] = "arrhythmia",
    out: OutFolder = Path("results/monitor"),
    species: Species = None,
) -> None:
    """Follow a recording through time: its rhythms, its ectopic beats and its ischemic episodes.

    Each recording gets NAME.rhythms.csv, NAME.episodes.csv, NAME.shifts.csv and NAME.trend.csv, and the WFDB
    annotations NAME.rhythm and NAME.st.
    """
    from ecgtorch.beats.rhythm.labels import RHYTHMS
    from ecgtorch.beats.species import check_species
    from ecgtorch.cli.outputs import distinct_stems
    from ecgtorch.console import say, show_table
    from ecgtorch.files.atomic import write_csv
    from ecgtorch.inference.monitors.batches import followed
    from ecgtorch.inference.monitors.choice import monitor_by, with_rhythm_model
    from ecgtorch.inference.monitors.references import resolved
    from ecgtorch.inference.wording.batches import monitoring_summary
    from ecgtorch.io import Record, write_episodes
    from ecgtorch.io.long_record import AnyRecord, read_lazily
    from ecgtorch.io.wfdb.intervals import write_rhythms
    from ecgtorch.monitoring.holter import FIGURES
    from ecgtorch.monitoring.verdict import reference_sentences
    from ecgtorch.report.pages.batch import RecordSections
    from ecgtorch.report.pages.monitoring import add_monitored, episodes_in_words, monitor_page

    check_species(species)
    finder = with_rhythm_model(monitor_by(model, run.runtime.device, run.trust_code), rhythm_model, run.trust_code)
    given = resolved(reference, **run.reading)
    records = run.find(paths)
    run.inputs += [given.name] if isinstance(given, Record) else []
    stems = distinct_stems(records)
    folder = run.claim_results(out, "burden.csv", [f"{stem}{end}" for stem in stems.values() for end in _SUFFIXES])
    run.announce()
    sections, lone, findings = RecordSections(len(records)), None, []

    def write(record: AnyRecord, result: "Monitored") -> dict[str, Any]:
        nonlocal lone
        stem = stems[record.name]
        write_csv(folder / f"{stem}.trend.csv", result.trend.round(4))
        write_csv(folder / f"{stem}.episodes.csv", result.episodes.round(4))
        write_csv(folder / f"{stem}.shifts.csv", result.shifts.round(4))
        write_episodes(result.episodes, record.fs, result.leads, folder / f"{stem}.st")
        write_csv(folder / f"{stem}.rhythms.csv", result.rhythms.round(2))
        names = result.rhythms["rhythm"].map(lambda rhythm: RHYTHMS[rhythm].wfdb)
        spans = list(zip(result.rhythms["start_s"], result.rhythms["end_s"], names, strict=True))
        write_rhythms(spans, record.fs, folder / f"{stem}.rhythm")
        findings.append(result.findings)
        add_monitored(sections, result, record)
        lone = result if len(records) == 1 else None
        return {"files": stem} | _row(result)

    follow = partial(finder.many, reference=given, species=species)
    found = run.collect(followed(run.read_each(records, "Monitoring", read_lazily), follow), write)
    table = run.tabulate(records, found).reindex(columns=["record", "status", "files", *_SUMMARY, *FIGURES, "note"])
    table = table.astype(dict.fromkeys(_COUNTS, "Int64"))
    run.account_for(table)
    summary = monitoring_summary(table, findings) if lone is None else lone._in_words
    if lone is not None:
        say("\n".join(filter(None, [summary.text, lone._on_beats(), *reference_sentences(lone)])))
        run.doubts = {lone.name: "; ".join(summary.notes)} if summary.notes else {}
        if len(lone.episodes):
            show_table(episodes_in_words(lone))
    elif len(records) > 1:
        show_table(table[list(_SHOWN)].astype({"episodes": float}))
        run.tell(summary)
    say(_NO_ALARM, stderr=True)
    run.finish(monitor_page(model, table, summary, sections), table)


def _row(result: "Monitored") -> dict[str, Any]:
    """A count that could not be taken is left empty, since 0 would read as a healthy record."""
    from ecgtorch.monitoring.verdict import SHORTEST_EPISODE, largest_deviation

    row: dict[str, Any] = {
        "duration_s": result.duration_s,
        "judged_s": result.judged_s,
        "reference": result.reference.description,
        "verdict": result.verdict,
        "finding": result.finding,
        "note": "; ".join(result.notes),
    }
    figures = result.summary
    if result.judged_s:
        row["st_lead"], deviation = largest_deviation(result)
        figures = figures | {"ischemia": result.trend["ischemia"].mean(), "st_deviation_mv": deviation}
    if result.judged_s and result.duration_s >= SHORTEST_EPISODE:
        row |= {name: len(getattr(result, name)) for name in _COUNTS}
        figures = figures | {"burden_s": result.burden_s, "burden": result.burden}
    return row | {name: round(value, 4) for name, value in figures.items()}
