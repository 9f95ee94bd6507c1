"""Examining one recording with several models, for ``ecgtorch report``."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from ecgtorch.beats import measure_noise
from ecgtorch.beats.rhythm.findings import rhythm_of
from ecgtorch.beats.species import SPECIES
from ecgtorch.console import say
from ecgtorch.english import duration_text
from ecgtorch.errors import EcgError
from ecgtorch.inference.loading import load_as, load_model
from ecgtorch.inference.marking.levels import flat_leads, flat_notes
from ecgtorch.inference.marking.model import BeatMarkingModel
from ecgtorch.inference.marking.results import Marked
from ecgtorch.inference.model import Model
from ecgtorch.inference.monitors.choice import DEFAULT_MONITOR, monitor_by
from ecgtorch.inference.wording.summaries import HIDDEN, SUGGESTED, RecordSummary, Wording, stream_with_leads
from ecgtorch.io import Record
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.reading import cause_of
from ecgtorch.models import shipped_models
from ecgtorch.monitoring import Monitored

STRIP_SECONDS = 10.0
_RHYTHM_SECONDS = 60.0
# A shorter record has no room for a minute of reference and an episode beside it.
_MONITORED_FROM_SECONDS = 120.0
# A stretch counts as the whole recording if it leaves out no more than this.
_UNMENTIONED_SECONDS = 1.0
# In seconds. A briefer gap cannot hide a wave.
_UNMENTIONED_GAP = 0.05
# From this length on, marking all beats takes long enough to be announced.
_SLOW_FROM_SECONDS = 3600.0


def time_scale_of(beats: pd.DataFrame) -> float:
    return SPECIES[beats.attrs.get("species", "human")].time_scale


def fits_a_strip(record: AnyRecord, beats: pd.DataFrame) -> bool:
    # A file of "ten seconds" often has a few samples more.
    return record.duration * time_scale_of(beats) <= 1.05 * STRIP_SECONDS


class Opinion(NamedTuple):
    """One model's ``summary`` of a ``stretch`` of the recording, without the notes on the file."""

    wording: Wording
    stretch: Record
    summary: RecordSummary

    def numbers(self) -> dict[str, Any]:
        if not self.summary.lines:
            return {"status": self.summary.status}
        (line,) = self.summary.lines
        row = {name: value for name, value in line.items() if name not in ("record", "time_s", *HIDDEN, SUGGESTED)}
        row["note"] = "; ".join([*self.summary.findings, *self.summary.notes])
        return {name: value for name, value in row.items() if value != ""}


@dataclass
class Examination:
    """All that is found in a ``record``.

    Attributes:
        start: The time in seconds at which the ``strip`` begins. That is the stretch which is measured.
        marked: The strip's beats and waves.
        opinions: By their keys in :meth:`numbers`. The one that says most of this record comes first.
        findings: What the record shows through time.
        whole: The beats of all of a record that is longer than the strip.
        monitored: What the monitor finds in a human's record that is long enough for an ischemic episode.
        faults: Why either of those two is missing.
    """

    record: AnyRecord
    start: float
    strip: Record
    marked: Marked
    opinions: dict[str, Opinion]
    findings: list[str] = field(default_factory=list)
    whole: Marked | None = None
    monitored: Monitored | None = None
    faults: list[str] = field(default_factory=list)

    @property
    def species(self) -> str:
        return self.marked.beats.attrs["species"]

    @property
    def first(self) -> Opinion | None:
        return next(iter(self.opinions.values()), None)

    @property
    def for_humans(self) -> str:
        """Why an opinion is missing."""
        return f"the shipped models are for human ECGs, and this is a {self.species}'s"

    def is_part(self, stretch: Record) -> bool:
        return self.record.duration - stretch.duration > _UNMENTIONED_SECONDS

    @cached_property
    def leads(self) -> pd.DataFrame:
        """The levels and the signal quality of each lead of the strip."""
        strip, beats = self.strip, self.marked.beats
        intervals = self.marked.levels.measure(strip, beats)[beats["is_measured"]]
        leads = measure_noise(strip, torch.tensor(beats["r"].to_numpy())).assign(quality=self.marked.quality.mean(-1))
        for column, kind in enumerate(("st", "t"), 1):
            levels = [intervals[f"{kind}_{lead}_mv"].dropna().median() for lead in strip.leads]
            leads.insert(column, f"{kind}_mv", levels)
        leads.loc[leads["lead"].isin(flat_leads(strip)), ["st_mv", "t_mv"]] = np.nan
        return leads

    @property
    def strip_notes(self) -> list[str]:
        """On what the strip lacks."""
        missing = float(self.strip.signal.isnan().all(0).sum()) / self.strip.fs
        gaps = [f"samples are missing for {missing:.2g} s"] if missing >= _UNMENTIONED_GAP else []
        return [*flat_notes(flat_leads(self.strip)), *gaps]

    def numbers(self) -> dict[str, Any]:
        numbers = {
            "start_s": self.start,
            "notes": [
                *self.findings,
                *self.record.notes,
                *self.strip_notes,
                *self.marked.levels.notes,
                *self.marked.notes,
            ],
            "species": self.species,
            "intervals": self.marked.figures | {"beats": len(self.marked.beats)},
            "leads": self.leads.to_dict("records"),
            "probabilities": {"status": self.for_humans},
            "screening": {"status": self.for_humans},
        }
        if self.monitored is not None:
            episodes = self.monitored.episodes.to_dict("records")
            numbers["monitor"] = {"verdict": self.monitored.verdict, "episodes": episodes}
        return numbers | {key: opinion.numbers() for key, opinion in self.opinions.items()}


def _opinion(model: Model, stretch: Any) -> Opinion:
    wording = model._wording()
    (summary,) = wording.summaries(pd.concat(stream_with_leads(model, [stretch])))
    notes = [note for note in summary.notes if note not in stretch.notes]
    return Opinion(wording, stretch, replace(summary, notes=notes))


def _opinions(
    model: Model, name: str, record: AnyRecord, start: float, is_human: bool, guard: bool
) -> dict[str, Opinion]:
    strip, opinions, checks = record.crop(start, start + STRIP_SECONDS), {}, None if guard else False
    if is_human and len(record.leads) == 1:
        opinions["rhythm"] = _opinion(load_model("rhythm", guard=checks), record.crop(start, start + _RHYTHM_SECONDS))
    if name == "rhythm" and "rhythm" in opinions:
        opinions["probabilities"] = opinions["rhythm"]
    elif is_human or name not in shipped_models():  # A model of the user's own may well be for animals.
        opinions["probabilities"] = _opinion(model, strip)
    if is_human:
        opinions["screening"] = _opinion(load_model("css-screen", guard=checks), strip)
    return opinions


def marks_by(name: str, record: AnyRecord, guard: bool, **marking: Any) -> Marked:
    try:
        return load_as(BeatMarkingModel, name).using(**marking)._mark_record(record, guard)
    except EcgError as error:
        raise EcgError(f"{record.name}: {error}") from error


def check_is_classifier(model: Model, name: str) -> None:
    if model.preprocessing.stage_class.needs_reference:
        raise EcgError(f"{name}: follows a whole record against a reference; use ecgtorch monitor")
    if not model._wording().gives_labels:
        raise EcgError(f"{name}: is no classifier")
    if model.covariates or model._annotate:
        raise EcgError(f"{name}: needs covariates, or gives many results for a record; use ecgtorch predict --page")


def _add_the_whole(found: Examination, guard: bool) -> None:
    record = found.record
    if record.duration > _SLOW_FROM_SECONDS:
        say(f"Following all {duration_text(record.duration)} for the time line", stderr=True)
    try:
        found.whole = marks_by("beat-types", record, guard, species=found.species)
    except EcgError as error:
        found.faults.append(f"the time line marks no beats: {cause_of(error, record.name)}")
    if found.whole is not None and found.species == "human" and record.duration >= _MONITORED_FROM_SECONDS:
        try:
            found.monitored = monitor_by(DEFAULT_MONITOR, "cpu")(record, species=found.species)
        except EcgError as error:
            found.faults.append(f"the time line shows no ischemia: {cause_of(error, record.name)}")


def examine(record: AnyRecord, start: float, model: Model, name: str, guard: bool, **marking: Any) -> Examination:
    """``marking`` holds the keywords of :meth:`BeatMarkingModel.using`."""
    strip = record.crop(start, start + STRIP_SECONDS)
    marked = marks_by("delineator", strip, guard, **marking)
    opinions = _opinions(model, name, record, start, marked.beats.attrs["species"] == "human", guard)
    found = Examination(record, start, strip, marked, opinions)
    if not fits_a_strip(record, marked.beats):
        _add_the_whole(found, guard)
    found.findings += (found.whole or marked).findings
    if (first := found.first) and found.is_part(first.stretch) and first.wording.gives_probabilities:
        passing = _opinion(first.wording.model, record).summary.findings
        found.findings += [finding for finding in passing if rhythm_of(finding) is None]
    return found
