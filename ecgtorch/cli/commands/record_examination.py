"""Examining one recording with several models, for its page and its numbers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from ecgtorch.beats import measure_noise
from ecgtorch.beats.detection.pauses import NO_BEAT_OR_SIGNAL, finding_sentences
from ecgtorch.cli.commands.record_findings import Opinion, add_attribution, add_opinion, opinion_of, passing_findings
from ecgtorch.console import say
from ecgtorch.english import as_sentence, clock, counted, duration_text
from ecgtorch.errors import EcgError
from ecgtorch.inference import BeatMarkingModel, Model, Monitor, load_model
from ecgtorch.inference.marking.model import Marked
from ecgtorch.inference.wording.sentences import beats_sentence
from ecgtorch.io import Record, read
from ecgtorch.io.reading import cause_of
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.models import shipped_models
from ecgtorch.report import plot_scalogram
from ecgtorch.report.page import Page
from ecgtorch.report.record_page import (
    STRIP_SECONDS,
    add_intervals,
    add_lead_table,
    add_strip,
    beat_overview,
    fits_a_strip,
    unusual_intervals,
)
from ecgtorch.report.viewer import viewer_content

_RHYTHM_SECONDS = 60.0
# The finding names its stretch if it leaves out more of the recording than this.
_UNMENTIONED_SECONDS = 1.0
# From this length on, marking all beats takes long enough to be announced.
_SLOW_FROM_SECONDS = 3600.0
_HOW_TO_MOVE = (
    "Click the overview or drag the ECG to move. To have another stretch measured, run the report again with --start "
    "and its time in seconds."
)


def _lead_figures(strip: Record, marked: Marked) -> pd.DataFrame:
    beats = marked.beats
    intervals = marked.levels.measure(strip, beats)[beats["is_measured"]]
    leads = measure_noise(strip, torch.tensor(beats["r"].to_numpy())).assign(quality=marked.quality.mean(-1))
    for column, kind in enumerate(("st", "t"), 1):
        leads.insert(column, f"{kind}_mv", [intervals[f"{kind}_{lead}_mv"].dropna().median() for lead in strip.leads])
    return leads


def _marks(name: str, record: Record, guard: bool, **marking: Any) -> Marked:
    model = load_model(name)
    assert isinstance(model, BeatMarkingModel)
    try:
        return model.using(**marking)._mark_record(record, guard)
    except EcgError as error:
        raise EcgError(f"{record.name}: {error}") from error


def _loaded(name: str, guard: bool, trust_code: bool = False) -> Model:
    return load_model(name, trust_code=trust_code, guard=None if guard else False)


def _classifier(name: str, guard: bool, trust_code: bool) -> Model:
    model = _loaded(name, guard, trust_code)
    if isinstance(model, Monitor):
        raise EcgError(f"{name}: follows a whole record against a reference; use ecgtorch monitor")
    if not set(model.labels) <= set(model.columns):
        raise EcgError(f"{name}: is no classifier")
    return model


def _opinions(model: Model, name: str, record: Record, start: float, is_human: bool, guard: bool) -> dict[str, Opinion]:
    """By their keys in the JSON file. The one that says most of this record comes first."""
    strip, opinions = record.crop(start, start + STRIP_SECONDS), {}
    if is_human and len(record.leads) == 1:
        opinions["rhythm"] = opinion_of(_loaded("rhythm", guard), record.crop(start, start + _RHYTHM_SECONDS))
    if name == "rhythm" and "rhythm" in opinions:
        opinions["probabilities"] = opinions["rhythm"]
    elif is_human or name not in shipped_models():  # A model of the user's own may well be for animals.
        opinions["probabilities"] = opinion_of(model, strip)
    if is_human:
        opinions["screening"] = opinion_of(_loaded("css-screen", guard), strip)
    return opinions


def _span(start: float, stretch: Record) -> str:
    return f"from {clock(start)} to {clock(start + stretch.duration)}"


def _finding(
    record: Record,
    strip: Record,
    start: float,
    marked: Marked,
    first: Opinion | None,
    whole: Marked | None,
    findings: Sequence[str],
) -> str:
    stretch = strip if first is None else first.stretch
    results = [] if first is None else [first.summary.sentence]
    unusual = unusual_intervals(marked)
    # The rhythm is judged from a longer stretch than the intervals are.
    if unusual and stretch.duration == strip.duration:
        results.append(unusual)
    beats = beats_sentence((whole or marked).figures)
    if record.duration - stretch.duration <= _UNMENTIONED_SECONDS:
        is_said = any(NO_BEAT_OR_SIGNAL in result for result in results)
        return " ".join([*finding_sentences(() if is_said else findings), *results, beats])
    where = f"In the stretch {_span(start, strip)}" if whole is None else "In the whole recording"
    scope = [f"The rest is for the stretch {_span(start, stretch)} alone."] if results else []
    return " ".join([*finding_sentences(findings), f"{where}, {beats[0].lower()}{beats[1:]}", *scope, *results])


def _cautions(record: Record, strip: Record, start: float, on_strip: list[str], first: Opinion | None) -> list[str]:
    """Of the file, of the stretch that is measured, and of the model that the finding comes from."""
    where = f"{_span(start, strip)}: " if record.duration - strip.duration > _UNMENTIONED_SECONDS else ""
    notes = [*record.notes, *(where + note for note in on_strip)]
    if first is not None and first.summary.lines:
        notes += [first.note, *first.wording.limits]
    return [as_sentence(note) for note in dict.fromkeys(notes) if note]


def _whole_marks(page: Page, record: Record, species: str, guard: bool) -> Marked | None:
    if record.duration > _SLOW_FROM_SECONDS:
        say(f"Marking the beats of all {duration_text(record.duration)} for the overview", stderr=True)
    try:
        whole = _marks("beat-types", record, guard, species=species)
    except EcgError as error:
        page.cautions.append(as_sentence(f"The overview marks no beats: {cause_of(error, record.name)}"))
        return None
    page.cautions += [f"In the whole recording: {note}." for note in (*whole.levels.notes, *whole.notes)]
    return whole


def _add_overview(page: Page, record: Record, start: float, species: str, whole: Marked | None) -> None:
    page.heading("The whole recording")
    page.text(_HOW_TO_MOVE)
    if whole is None:
        page.viewer(*viewer_content(record, species=species, start=start))
        return
    page.viewer(*beat_overview(record, whole, start))


def _add_measurements(page: Page, record: Record, strip: Record, start: float, marked: Marked) -> dict[str, Any]:
    beats = marked.beats
    in_record = beats.assign(**{column: beats[column] + round(start * record.fs) for column in WAVE_COLUMNS})
    span = f" {_span(start, strip)}" if strip.duration < record.duration else ""
    page.heading(f"Intervals and waves{span}")
    add_intervals(page, marked)
    add_strip(page, "The ECG as it was recorded, with its waves marked.", record, in_record, start, marked.quality)
    page.heading("Levels and signal quality in each lead")
    leads = _lead_figures(strip, marked)
    add_lead_table(page, leads)
    return {"intervals": marked.figures | {"beats": len(beats)}, "leads": leads.to_dict("records")}


def _subtitle(record: Record, strip: Record, start: float, opinions: dict[str, Opinion]) -> str:
    length = f"{record.duration:.3g} s" if record.duration < 60 else duration_text(record.duration)
    subtitle = f"The recording lasts {length}, and has {counted(len(record.leads), 'lead')} at {record.fs:g} Hz."
    if strip.duration < record.duration:
        subtitle += f" The measurements are for the stretch {_span(start, strip)}."
    if "rhythm" in opinions:
        subtitle += f" The rhythm model takes the stretch {_span(start, opinions['rhythm'].stretch)}."
    return subtitle


def _add_scalogram(page: Page, strip: Record, start: float) -> None:
    lead = "II" if strip.has("II") else strip.leads[0]
    page.heading("Frequencies through time")
    caption = f"How strong each frequency is in lead {lead}, by the Morlet wavelet. Each complex makes a tall streak."
    with page.figure(caption, 11, 2.8) as figure:
        figure.colorbar(plot_scalogram(figure.subplots(), strip, lead, start), label="Amplitude (mV)")


def examine(
    path: str, name: str, start: float, reading: dict[str, Any], trust_code: bool, marking: dict[str, Any], guard: bool
) -> tuple[Page, dict[str, Any]]:
    model = _classifier(name, guard, trust_code)
    record = read(path, **reading)
    strip = record.crop(start, start + STRIP_SECONDS)
    marked = _marks("delineator", strip, guard, **marking)
    species = marked.beats.attrs["species"]
    opinions = _opinions(model, name, record, start, species == "human", guard)
    first = next(iter(opinions.values()), None)
    on_strip = [*marked.levels.notes, *marked.notes]

    page = Page(Path(path).name, _subtitle(record, strip, start, opinions), kind="record")
    page.cautions += _cautions(record, strip, start, on_strip, first)
    for_humans = f"the shipped models are for human ECGs, and this is a {species}'s"
    if species != "human":
        page.cautions.append(f"There is no {'screening' if opinions else 'screening or diagnosis'}: {for_humans}.")
    is_long = not fits_a_strip(record, marked.beats)
    whole = _whole_marks(page, record, species, guard) if is_long else None
    findings = list((whole or marked).findings)
    if first is not None and record.duration - first.stretch.duration > _UNMENTIONED_SECONDS:
        findings += passing_findings(first, record)
    page.finding = _finding(record, strip, start, marked, first, whole, findings)

    if "rhythm" in opinions:
        add_opinion(page, "Rhythm", opinions["rhythm"])
    if is_long:
        _add_overview(page, record, start, species, whole)
    results = opinions.get("probabilities")
    if results is not None and results is not opinions.get("rhythm"):
        add_opinion(page, f"Results of the model {name}", results)
    numbers = {"record": path, "start_s": start, "notes": [*findings, *record.notes, *on_strip], "species": species}
    numbers |= _add_measurements(page, record, strip, start, marked)
    if "screening" in opinions:
        add_opinion(page, "Comparison with a normal beat", opinions["screening"])
    if results is not None:
        add_attribution(page, results, start)
    _add_scalogram(page, strip, start)
    numbers |= {key: {"status": for_humans} for key in ("probabilities", "screening")}
    return page, numbers | {key: opinion.numbers() for key, opinion in opinions.items()}
