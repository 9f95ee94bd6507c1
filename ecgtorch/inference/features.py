"""Measurements of records or of their beats as one table, for scikit-learn and its kind."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import nn

from ecgtorch.beats.rhythm.episodes import are_in, spans_of_any
from ecgtorch.beats.rhythm.labels import NOT_SINUS
from ecgtorch.beats.types.classification import ECTOPIC_TYPES
from ecgtorch.beats.variability import irregular_share, variability
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.inference.beat_statistics import default_pair, statistics_model
from ecgtorch.inference.loading import load_as, load_model
from ecgtorch.inference.marking.levels import flat_leads, flat_notes, inspected
from ecgtorch.inference.marking.model import BeatMarkingModel
from ecgtorch.inference.marking.notes import MOSTLY, rhythm_names, share_not_sinus
from ecgtorch.inference.marking.results import Marked
from ecgtorch.inference.model import Model
from ecgtorch.inference.pipeline import Findings
from ecgtorch.inference.rows import OK, leads_and_notes
from ecgtorch.inference.sources import Source, list_sources
from ecgtorch.io import canonical_lead
from ecgtorch.io.channels.description import Columns
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.pieces import sample_of
from ecgtorch.io.plausibility import check_millivolts
from ecgtorch.io.reading import cause_of
from ecgtorch.preprocessing.batching import Outcome, Work
from ecgtorch.preprocessing.packing import RecordBatch

# With more irregular intervals than this, the figures of variability no longer describe a sinus rhythm.
_MOST_IRREGULAR = 0.2
# The order of the columns, after those of time and intervals.
_GROUPS = (r"st_", r"t_", r"coherence_", r"c\d_", r"embedding_", r"note$")


@dataclass
class _Rows:
    """One record's part of the table: each column has a value for each beat, or a single one."""

    columns: dict[str, Any]
    notes: list[str]
    # Why it can have no coherence or cumulants.
    objection: str = ""


def _not_sinus(marked: Marked, times: np.ndarray, duration: float) -> tuple[np.ndarray, list[str]]:
    """The beats whose intervals say nothing about the sinus node, and a note on them."""
    share, names = share_not_sinus(marked.rhythms, duration), rhythm_names(marked.rhythms)
    if share >= MOSTLY:
        return np.ones(len(times), bool), [f"no SDNN, RMSSD or pNN50, which are meaningless with {names}"]
    notes = [f"SDNN, RMSSD and pNN50 leave out the time with {names}"] if share else []
    return are_in(spans_of_any(marked.rhythms, NOT_SINUS), times), notes


def _measured(record: AnyRecord, marked: Marked, per: str) -> _Rows:
    marks = marked.beats
    notes = marked.all_notes(record)
    objection = marked.levels.fault if marks.attrs["species"] == "human" else "their windows are for human beats"
    beats = marked.levels.measure(record, marks)
    is_ectopic = marks["type"].isin(ECTOPIC_TYPES).to_numpy()
    if flat := flat_leads(record):
        beats[[f"{wave}_{lead}_mv" for lead in flat for wave in ("st", "t")]] = np.nan
        notes += flat_notes(flat)
    if per == "beat":
        beats = beats.assign(ectopic=is_ectopic.astype(int), quality=marks["quality"])
        return _Rows({name: column.to_numpy() for name, column in beats.items()}, notes, objection)  # type: ignore[misc]
    rr = beats["rr_ms"].to_numpy()
    share = irregular_share(rr, is_ectopic)
    if share > _MOST_IRREGULAR:
        notes.append(f"irregular beats: {share:.0%} of the intervals are ectopic or erratic, so SDNN and RMSSD mislead")
    is_left_out, reasons = _not_sinus(marked, beats["time_s"].to_numpy(), record.duration)
    notes += reasons
    levels = beats[marks["is_measured"]].filter(regex="_mv$").median().to_dict()
    columns = marked.figures | {"beats": len(beats)} | variability(rr, is_ectopic | is_left_out) | levels
    return _Rows(columns, notes, objection)


def _at_beats(model: Model, found: Findings, row: int, times: np.ndarray) -> np.ndarray:
    """(beat, column): the values of the example that each beat lies in, or NaN if there is none."""
    settings = model.preprocessing
    usable = found.example_status[row] == 0
    values = found.example_values[row, usable]
    starts = found.samples[row, usable] / settings.fs
    first, last = settings.stage_class.example_span(settings)
    example = np.searchsorted(starts + last, times).clip(max=len(starts) - 1)
    is_inside = (starts[example] + first <= times) & (times <= starts[example] + last)
    return np.where(is_inside[:, None], values[example], np.nan)


def _findings(batch: RecordBatch, model: Model, head: nn.Module | None) -> Findings | str:
    """What the model finds, or why it refuses the whole batch."""
    try:
        return model._findings(batch, None, head)
    except EcgError as error:
        return str(error)


def _findings_of_long(record: AnyRecord, model: Model, head: nn.Module | None, guard: bool) -> Findings | str:
    def find(batch: RecordBatch, reference: Any) -> Findings:
        return model._findings(batch._replace(signals=inspected(batch, guard).signals), reference, head)

    try:
        return model._findings_of_long(record, find, None, getattr(head, "pooling", None))
    except EcgError as error:
        return cause_of(error, record.name)


def _add_outputs(
    parts: list[_Rows | str], records: Sequence[AnyRecord], found: Any, model: Model, head: nn.Module | None
) -> None:
    """The model's columns or, from ``head``, its embedding. A record that it refuses keeps its other columns."""
    if isinstance(found, str):
        causes = [found] * len(parts)
    else:
        causes = [model._cause(found, row, x.duration) if found.status[row] else "" for row, x in enumerate(records)]
    for row, (part, cause) in enumerate(zip(parts, causes, strict=True)):
        if isinstance(part, str):
            continue
        if head is None:
            cause = part.objection or cause
        if cause:
            part.notes.append(f"no {'coherence or cumulants' if head is None else 'embedding'}: {cause}")
            continue
        values = _at_beats(model, found, row, part.columns["time_s"]) if "time_s" in part.columns else found.values[row]
        _, guard_notes = leads_and_notes(found, row, model.preprocessing)
        part.notes.extend(f"for the embedding, {note}" for note in guard_notes)
        names = model.labels if head is None else [f"embedding_{number}" for number in range(values.shape[-1])]
        part.columns |= zip(names, values.T, strict=True)


class _Extractor:
    def __init__(
        self,
        per: str,
        model: Model | None,
        pair: Sequence[str] | None,
        device: str | torch.device,
        guard: bool,
        **marking: Any,
    ) -> None:
        if per not in ("record", "beat"):
            raise EcgError(f"per must be record or beat, got {per!r}")
        if pair is not None and (isinstance(pair, str) or not len(pair) == len(set(map(canonical_lead, pair))) == 2):
            raise EcgError(f"pair must name two different leads, such as V5 and II; got {pair!r}")
        marker = load_as(BeatMarkingModel, "delineator", device)
        self.per = per
        self.model = model
        self.pair = pair
        self.guard = guard
        self.marker = marker.using(**marking)
        if model is not None and (model.target_kind.gives_marks or model.covariates):
            raise EcgError("a model that marks beats or takes covariates has no embedding here; use its embed method")
        self.head = None if model is None else model._embedding()

    def _part(self, record: AnyRecord, marks: Marked | str) -> _Rows | str:
        try:
            check_millivolts(sample_of(record))
        except EcgError as error:
            return cause_of(error, record.name)
        return marks if isinstance(marks, str) else _measured(record, marks, self.per)

    def _statistics(self, record: AnyRecord) -> Model:
        return statistics_model(tuple(self.pair or default_pair(sample_of(record))), record.fs, self.marker.device)

    def on_device(self, batch: RecordBatch) -> Any:
        inspection = inspected(batch, self.guard)
        marks = self.marker._marks(batch, inspection)
        statistics = _findings(batch._replace(signals=inspection.signals), self._statistics(batch.records[0]), None)
        return marks, statistics, None if self.model is None else _findings(batch, self.model, self.head)

    def on_host(self, records: Sequence[AnyRecord], found: Any) -> list[_Rows | str]:
        marks, statistics, embedding = found
        parts = list(map(self._part, records, self.marker._results(records, marks).marked()))
        _add_outputs(parts, records, statistics, self._statistics(records[0]), None)
        if self.model is not None:
            _add_outputs(parts, records, embedding, self.model, self.head)
        return parts

    def of_long(self, record: AnyRecord) -> _Rows | str:
        statistics = _findings_of_long(record, self._statistics(record), None, self.guard)
        embedding = None if self.model is None else _findings_of_long(record, self.model, self.head, False)
        return self.on_host([record], (self.marker._marks_of_long(record, self.guard), statistics, embedding))[0]


def _table(outcomes: list[Outcome], per: str) -> pd.DataFrame:
    rows = []
    for name, record, cause, part in outcomes:
        part = part or _Rows({}, [] if record is None else list(record.notes))
        rows.append({"record": name, "status": cause or OK} | part.columns | {"note": "; ".join(part.notes)})
    if per == "record":
        return pd.DataFrame(rows)
    return pd.concat(pd.DataFrame(row if row["status"] == OK else [row]) for row in rows)


def _group_of(column: str) -> int:
    return next((number for number, pattern in enumerate(_GROUPS) if re.match(pattern, column)), -1)


def extract_features(
    records: Source | Iterable[Source],
    *,
    per: str = "record",
    model: Model | PathLike | None = None,
    pair: Sequence[str] | None = None,
    species: str | None = None,
    t_end: str = "combined",
    guard: bool = True,
    device: str | torch.device | None = None,
    workers: int = 0,
    fs: float | None = None,
    units: str | None = None,
    leads: Sequence[str] | None = None,
    encoding: str | None = None,
    gain: float | None = None,
    columns: Columns | None = None,
) -> pd.DataFrame:
    """Measure records, and return one table of features that suits scikit-learn and similar tools.

    The features are intervals, ST and T levels, heart-rate variability, coherence, cumulants and, given a ``model``,
    its embedding. Column names end in their unit, where they have one.

    Args:
        records: One or several files, folders, glob patterns or :class:`Record` objects.
        per: ``"record"`` gives a row for each record, and ``"beat"`` one for each beat. Beats have no variability, but
            have the columns ``ectopic`` and ``quality``.
        model: A model, its name or its folder, whose embedding is added as ``embedding_0`` and so on.
        pair: The two leads of the coherence, of which the first also gives the cumulants. By default they are V5 and
            II or, in a record without those, its first two.
        species: The species, as for :func:`ecgtorch.detect_beats`. By default it is told from each record.
        t_end: The way to find the end of the T wave, as for :func:`ecgtorch.delineate`.
        guard: Whether to check a human's electrodes and gain first. Swapped electrodes are then put right, and a
            record with a fault that cannot be gets no levels, coherence or cumulants. False measures it as it is.
        device: Where the networks run; by default where a loaded ``model`` is, or else on the CPU.
        workers: The number of processes that read files ahead.
        fs: The sampling rate in Hz of files that state none.
        units: The unit of files that state none, such as ``"uV"``.
        leads: Names for the leads of files that name none, or the leads to use from files that do.
        encoding: The code page of text files that are not UTF-8, UTF-16 or cp1252.
        gain: The counts per mV of files that hold a converter's raw counts.
        columns: The columns or channels to read, by title or by number from 1.

    Returns:
        A table with the columns ``record``, ``status``, the features and ``note``. A record that fails gets one row,
        with the reason as its status. A feature that cannot be measured is NaN.

    >>> import ecgtorch
    >>> table = extract_features(ecgtorch.simulate(heart_rate=60).record)
    >>> table[["heart_rate_bpm", "st_V5_mv", "sdnn_ms", "coherence_V5_II_4.4hz", "c3_V5_0ms"]].notna().all(axis=None)
    np.True_
    """
    if model is not None and not isinstance(model, Model):
        model = load_model(model, device or "cpu")
    device = device or ("cpu" if model is None else model.device)
    extractor = _Extractor(per, model, pair, device, guard, species=species, t_end=t_end)
    if model is not None and model.device != extractor.marker.device:
        raise EcgError(f"the model is on {model.device}; load it on {extractor.marker.device}, or leave out device")
    reading = {"fs": fs, "units": units, "leads": leads, "encoding": encoding, "gain": gain, "columns": columns}
    work = Work(extractor.on_device, extractor.on_host, extractor.of_long)
    batches = extractor.marker._run(work, list_sources(records, encoding), reading, workers)
    pieces = [_table(outcomes, per) for outcomes in batches]
    table = pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame(columns=["record", "status", "note"])
    return table[sorted(table, key=_group_of)]  # type: ignore[arg-type]
