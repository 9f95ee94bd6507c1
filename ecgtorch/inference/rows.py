"""The rows of a table of predictions, and what they say beside their numbers."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.beats.rhythm.episodes import Episodes, episodes_in
from ecgtorch.beats.rhythm.findings import finding_notes, findings_of, refusal, rhythm_of
from ecgtorch.beats.rhythm.labels import FRAME_SECONDS, VENTRICULAR
from ecgtorch.inference.joining import pooled
from ecgtorch.inference.pipeline import Findings
from ecgtorch.inference.pooling import Pooling
from ecgtorch.inference.time_course import CourseFinder
from ecgtorch.io.leads import KNOWN_LEADS
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.metrics.spans import overlaps
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.batching import Outcome
from ecgtorch.preprocessing.status import EMPTY, Status

OK = "ok"
#: With ``per="auto"``, a record longer than this gets a row for each window.
LONG_RECORD_SECONDS = 300.0
# Columns that a table has only where some row needs them.
OPTIONAL_COLUMNS = ("time_s", "unsupported", "note")
UNKNOWN = "unknown"
_NO_HEART = (Status.PAUSE, Status.NOISY, Status.NO_BEATS, Status.NO_CLEAN_BEAT, Status.FIBRILLATION)
# An example gives no result if ventricular flutter or fibrillation takes more than this share of it.
_MOST_FIBRILLATION = 0.25


class Row(NamedTuple):
    """A row of predictions.

    Attributes:
        status: ``"ok"``, or the reason why the row has no result.
        time: The time of its beat or window in seconds, or NaN for a whole record.
        values: Its results (column,), if it has any.
        notes: Doubts about those results.
        leads: Those of the model's leads that the results come from.
        decision: The decision, where the values alone do not give it.
        findings: What the record shows through time, such as a pause. A record's own row has them in its note too.
        is_judged: Whether the result stands for all of the row's time.
    """

    status: str
    time: float = np.nan
    values: np.ndarray | None = None
    notes: Sequence[str] = ()
    leads: Sequence[str] | None = None
    decision: str = ""
    findings: Sequence[str] = ()
    is_judged: bool = True


def table_of(
    outcomes: list[Outcome],
    columns: Sequence[str],
    cells: Callable[[Row], list[Any]],
    unsupported: Callable[[Row], str] | None,
) -> pd.DataFrame:
    """Lay out the rows of some records as a table.

    Args:
        outcomes: For each record, its list of :class:`Row` or the cause of its failure.
        columns: The names of the result columns.
        cells: Gives the result columns of a row that has values.
        unsupported: Gives a row's column of that name. With None the table has no such column.
    """
    lines = []
    for name, record, cause, result in outcomes:
        rows = [Row(cause)] if cause else result
        record_notes = () if record is None else record.notes
        for row in rows:
            line = [name, row.status, row.time]
            line += [np.nan] * len(columns) if row.values is None else cells(row)
            if unsupported is not None:
                line.append(unsupported(row))
            findings = finding_notes(row.findings) if np.isnan(row.time) else []
            line.append("; ".join([*findings, *record_notes, *row.notes]))
            lines.append(line)
    remarks = ["note"] if unsupported is None else ["unsupported", "note"]
    return pd.DataFrame(lines, columns=["record", "status", "time_s", *columns, *remarks])


def _is_blank(column: pd.Series) -> bool:
    return bool((column.isna() | (column == "")).all())


def without_unused_columns(table: pd.DataFrame, per: str) -> pd.DataFrame:
    """Drop the optional columns that no row uses. A table of beats or windows always keeps its times."""
    unused = [name for name in OPTIONAL_COLUMNS if name in table and _is_blank(table[name])]
    if per not in ("record", "auto") and "time_s" in unused:
        unused.remove("time_s")
    return table.drop(columns=unused)


def stand_in_notes(settings: Preprocessing, recorded: Sequence[str]) -> list[str]:
    """Say so if another lead stands in for the one that the model was trained on."""
    if len(settings.leads) > 1:  # Only a network that does not depend on its leads takes several in their place.
        return []
    used = settings.leads_from(recorded)[0]
    own = settings.leads[0]
    # A lone lead without a standard name, as a watch or a chest strap gives, is what such a model expects.
    is_expected = used not in KNOWN_LEADS and len(recorded) == 1
    if used == own or is_expected:
        return []
    return [f"lead {used} stands in for lead {own}, on which the model was trained"]


def leads_and_notes(found: Findings, row: int, settings: Preprocessing) -> tuple[list[str], list[str]]:
    """Return the leads that a record's result comes from, and what the guard says of them."""
    leads = list(compress(settings.leads, found.present[row].tolist()))
    return leads, found.verdict.notes(row, leads)


def _example_spans(found: Findings, row: int, settings: Preprocessing, duration: float) -> np.ndarray:
    """(slot, 2) in seconds."""
    if settings.example_unit is None:
        return np.array([[0, duration]])
    spans = found.samples[row, :, None] / settings.fs + settings.stage_class.example_span(settings)
    return spans.clip(0, duration)


def _judged_rhythms(
    found: Findings, row: int, settings: Preprocessing, duration: float, pooling: Pooling | None
) -> Episodes:
    """Return a record's episodes, and take the examples that hold fibrillation out of its result."""
    rhythms = {} if found.rhythms is None else episodes_in(found.rhythms[row], duration)
    rhythms.pop("noise", None)
    if "vf" in rhythms:
        spans, status = _example_spans(found, row, settings, duration), found.example_status[row]
        is_hidden = overlaps(spans, rhythms["vf"]) > _MOST_FIBRILLATION * np.diff(spans)[:, 0]
        status[is_hidden & (status != EMPTY)] = Status.FIBRILLATION
        pooled(found, row, pooling)
    return rhythms


def example_rows(
    found: Findings, row: int, settings: Preprocessing, duration: float, rhythms: Episodes, like: Row
) -> list[Row]:
    """Return a row for each beat or window of a record, with the notes and the leads of ``like``.

    A rhythm or a pause is noted in each that it reaches into.
    """
    verdict, pauses = found.verdict, found.verdict.pauses[row]
    pauses = pauses[pauses[:, 1] > 0]
    seconds = settings.window if settings.example_unit == "window" else 0.0
    margin = min(FRAME_SECONDS, seconds)
    rows = []
    examples = zip(found.example_status[row], found.samples[row] / settings.fs, found.example_values[row], strict=True)
    for code, time, values in (example for example in examples if example[0] != EMPTY):
        near = {
            name: x[(x[:, 0] <= time + seconds - margin) & (time + margin < x[:, 1])] for name, x in rhythms.items()
        }
        near = {name: spans for name, spans in near.items() if len(spans)}
        own = findings_of(near, pauses[(pauses[:, 0] <= time + seconds) & (time < pauses.sum(1))], duration)
        if code:
            cause = verdict._replace(status=np.full_like(verdict.status, code)).words(row, duration, settings.leads)
            rows.append(Row((code in _NO_HEART and refusal(own)) or cause, time, notes=own))
        else:
            rows.append(Row(OK, time, values, [*own, *like.notes], like.leads, is_judged=not near))
    return rows


def _refused_row(status: int, cause: str, findings: Sequence[str]) -> Row:
    """A ventricular rhythm, or time without beats, says more than the noise that it passes for."""
    if status in _NO_HEART and refusal(findings):
        return Row(refusal(findings), findings=findings)
    if findings and rhythm_of(findings[0]) == "pause" and status in (Status.PAUSE, Status.NOISY, Status.NO_BEATS):
        return Row(findings[0] if status == Status.PAUSE else f"{findings[0]}, and too noisy or too few beats to judge")
    is_of_the_heart = status in (*_NO_HEART, Status.TOO_MANY_GAPS)
    return Row(cause, findings=[x for x in findings if is_of_the_heart or rhythm_of(x) in VENTRICULAR])


def batch_rows(
    found: Findings,
    records: Sequence[AnyRecord],
    settings: Preprocessing,
    per: str,
    course_of: CourseFinder,
    cause: Callable[[Findings, int, float], str],
    unsupported: Callable[[Sequence[str]], Sequence[str]],
) -> list[list[Row]]:
    """Return the rows of each record in a batch.

    Args:
        found: What the pipeline found in the batch, on the host.
        records: The batch's records, which have the same leads.
        settings: The model's preprocessing.
        per: What a row stands for, as in :meth:`Model.predict`.
        course_of: Says what a record shows through time.
        cause: Puts a failure into words, given ``found``, the record's number and its duration in seconds.
        unsupported: Gives the labels that some leads cannot support.
    """
    has_windows = settings.example_unit == "window"
    shared_notes = stand_in_notes(settings, records[0].leads)
    tables = []
    for row, record in enumerate(records):
        is_long = has_windows and record.duration > LONG_RECORD_SECONDS
        wants_examples = per == settings.example_unit or (per == "auto" and is_long)
        leads, notes = leads_and_notes(found, row, settings)
        notes += shared_notes
        rhythms = _judged_rhythms(found, row, settings, record.duration, course_of.pooling)
        course = course_of(found, row, record.duration, rhythms, unsupported(leads))
        if wants_examples and not found.verdict.status[row]:
            first, *others = example_rows(
                found, row, settings, record.duration, rhythms, Row(OK, notes=notes, leads=leads)
            )
            tables.append([first._replace(findings=course.findings), *others])
        elif found.status[row]:
            tables.append([_refused_row(found.status[row], cause(found, row, record.duration), course.findings)])
        else:
            notes += course.notes
            tables.append([Row(OK, np.nan, found.values[row], notes, leads, "", course.findings, course.is_judged)])
    return tables
