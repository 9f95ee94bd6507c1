"""What several models find in one recording, in words."""

from ecgtorch.beats.rhythm.findings import rhythm_of, without_repeats
from ecgtorch.english import clock, counted, duration_text
from ecgtorch.inference.examination import Examination
from ecgtorch.inference.wording.intervals import unusual_intervals
from ecgtorch.inference.wording.sentences import beats_sentence
from ecgtorch.io import Record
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


def _notes(found: Examination) -> list[str]:
    where = f"{span_of(found, found.strip)}: " if found.is_part(found.strip) else ""
    on_strip = [where + note for note in (*found.marked.levels.notes, *found.marked.notes)]
    notes = [*found.record.notes, *on_strip]
    if found.first and found.first.summary.lines:
        notes += found.first.summary.notes
    if found.whole is not None:
        notes += [f"in the whole recording: {note}" for note in (*found.whole.levels.notes, *found.whole.notes)]
    return [*notes, f"the overview marks no beats: {found.fault}"] if found.fault else notes


def _is_said(finding: str, own: Summary) -> bool:
    """A model that gives no result because of a pause says so itself."""
    return rhythm_of(finding) == "pause" and rhythm_of(getattr(own, "status", "")) == "pause"


def examination_summary(found: Examination) -> Summary:
    """It speaks for the beats, the intervals, and the first of the opinions."""
    first, strip = found.first, found.strip
    stretch, own = (strip, Summary()) if first is None else (first.stretch, first.summary)
    # The rhythm is judged from a longer stretch than the intervals are.
    unusual = unusual_intervals(found.marked) if stretch.duration == strip.duration else ""
    beats = beats_sentence((found.whole or found.marked).figures)
    if found.is_part(stretch):
        where = f"In the stretch {span_of(found, strip)}" if found.whole is None else "In the whole recording"
        scope = f"The rest is for the stretch {span_of(found, stretch)} alone." if own.text or unusual else ""
        findings, sentences = found.findings, [f"{where}, {beats[0].lower()}{beats[1:]}", scope, own.text, unusual]
    else:
        findings = [x for x in without_repeats([*own.findings, *found.findings]) if not _is_said(x, own)]
        sentences = [*own.sentences, unusual, beats]
    limits = list(own.limits)
    if found.species != "human":
        limits.append(f"There is no {'screening' if first else 'screening or diagnosis'}: {found.for_humans}.")
    return Summary(sentences, findings, notes=_notes(found), limits=limits)
