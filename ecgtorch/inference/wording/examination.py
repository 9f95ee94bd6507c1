"""What several models find in one recording, in words."""

from dataclasses import replace

from ecgtorch.beats.rhythm.findings import rhythm_of, without_repeats
from ecgtorch.english import clock, counted, duration_text
from ecgtorch.inference.explaining.examination import Examination
from ecgtorch.inference.marking.notes import rate_against_rr
from ecgtorch.inference.marking.results import Marked
from ecgtorch.inference.wording.intervals import unusual_intervals
from ecgtorch.inference.wording.sentences import beats_sentence
from ecgtorch.io import Record
from ecgtorch.monitoring.verdict import verdict_of
from ecgtorch.summary import Summary


def span_of(found: Examination, stretch: Record) -> str:
    return f"from {clock(found.start)} to {clock(found.start + stretch.duration)}"


def what_was_examined(found: Examination) -> str:
    record = found.record
    length = f"{record.duration:.3g} s" if record.duration < 60 else duration_text(record.duration)
    text = f"The recording lasts {length}, and has {counted(len(record.leads), 'lead')} at {record.fs:g} Hz."
    if found.strip.duration < record.duration:
        text += f" The measurements are for the stretch {span_of(found, found.strip)}."
    if "rhythm" in found.opinions:
        text += f" The rhythm model takes the stretch {span_of(found, found.opinions['rhythm'].stretch)}."
    return text


def _doubts(marked: Marked) -> list[str]:
    """The page sets the heart rate against the RR interval where it shows the two."""
    return [note for note in (*marked.levels.notes, *marked.notes) if note != rate_against_rr(marked.figures)]


def _notes(found: Examination) -> list[str]:
    where = f"{span_of(found, found.strip)}: " if found.is_part(found.strip) else ""
    on_strip = [where + note for note in (*found.strip_notes, *_doubts(found.marked))]
    notes = [*found.record.notes, *on_strip]
    if found.first and found.first.summary.lines:
        notes += found.first.summary.notes
    if found.whole is not None:
        notes += [f"in the whole recording: {note}" for note in _doubts(found.whole)]
    return [*notes, *found.faults]


def _is_said(finding: str, own: Summary) -> bool:
    """A model that gives no result because of a pause says so itself."""
    return rhythm_of(finding) == "pause" and rhythm_of(getattr(own, "status", "")) == "pause"


def _on_ischemia(found: Examination) -> list[str]:
    """Only episodes are said at the top. The page gives any other verdict beside the time line."""
    result = found.monitored
    return verdict_of(result).sentences if result is not None and len(result.episodes) else []


def examination_summary(found: Examination) -> Summary:
    """It speaks for the beats, the intervals, and the first of the opinions."""
    first, strip = found.first, found.strip
    stretch, own = (strip, Summary()) if first is None else (first.stretch, first.summary)
    # The rhythm is judged from a longer stretch than the intervals are.
    unusual = unusual_intervals(found.marked) if stretch.duration == strip.duration else ""
    beats = beats_sentence((found.whole or found.marked).figures)
    if found.is_part(stretch):
        where = f"In the stretch {span_of(found, strip)}" if found.whole is None else "In the whole recording"
        own = replace(own, findings=[finding for finding in own.findings if finding not in found.findings])
        scope = f"The rest is for the stretch {span_of(found, stretch)} alone." if own.text or unusual else ""
        whole = [f"{where}, {beats[0].lower()}{beats[1:]}", *_on_ischemia(found)]
        findings, sentences = found.findings, [*whole, scope, own.text, unusual]
    else:
        findings = [x for x in without_repeats([*own.findings, *found.findings]) if not _is_said(x, own)]
        sentences = [*own.sentences, unusual, beats]
    limits = list(own.limits)
    if found.species != "human":
        limits.append(f"There is no {'screening' if first else 'screening or diagnosis'}: {found.for_humans}.")
    return Summary(sentences, findings, notes=_notes(found), limits=limits)
