"""What a record shows through time, in words: its rhythms, its time without beats, and a model's passing findings."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from torch import Tensor

from ecgtorch.beats.detection.one_record import detection_of
from ecgtorch.beats.detection.pauses import NO_BEAT_OR_SIGNAL, SHORTEST_PAUSE, pause_findings, pauses_in
from ecgtorch.beats.rhythm.episodes import Episodes, episodes_in, spans_of_any
from ecgtorch.beats.rhythm.finder import with_rhythms
from ecgtorch.beats.rhythm.labels import RHYTHMS, VENTRICULAR
from ecgtorch.english import as_sentence, clock, counted, duration_text, listed
from ecgtorch.metrics.spans import union, without
from ecgtorch.tensors import download

MAY_BE_FLUTTER = "look at the ECG, since ventricular flutter or fibrillation can give this answer too"
_LOOKS_LIKE = "the rhythm looks like "
_OPENINGS = {name: _LOOKS_LIKE + names.plain for name, names in RHYTHMS.items()} | {"pause": NO_BEAT_OR_SIGNAL}
# A rhythm that fills this share of a record lasts throughout.
_THROUGHOUT = 0.95
# In seconds. The last beat before fibrillation and the first after it lie about this far from it.
_AROUND_FIBRILLATION = 1.0


def span_words(spans: np.ndarray) -> str:
    """When and for how long, from (span, 2) starts and ends in seconds."""
    lengths = spans[:, 1] - spans[:, 0]
    longest = f"for {duration_text(max(lengths.max(), 1))} from {clock(spans[lengths.argmax(), 0])}"
    in_all = f" (the longest of {len(spans):,} stretches, {duration_text(lengths.sum())} in all)"
    return longest + in_all * (len(spans) > 1)


def as_pauses(spans: np.ndarray) -> np.ndarray:
    """(slot, 2), the starts and the lengths with the longest first, from starts and ends."""
    pauses = np.c_[spans[:, 0], np.diff(spans)]
    return pauses[np.argsort(-pauses[:, 1], kind="stable")]


def as_spans(pauses: np.ndarray) -> np.ndarray:
    """The reverse of :func:`as_pauses`, without the empty slots."""
    return pauses[pauses[:, 1] > 0].astype(float).cumsum(1)


def beatless_spans(pauses: np.ndarray, episodes: Episodes) -> np.ndarray:
    """The starts and ends of those ``pauses`` (slot, 2), or of their parts, that no ventricular rhythm explains."""
    spans = union(as_spans(pauses))
    if not len(explained := spans_of_any(episodes, VENTRICULAR)):
        return spans
    spans = without(spans, union(explained + np.array([-_AROUND_FIBRILLATION, _AROUND_FIBRILLATION])))
    return spans[np.diff(spans)[:, 0] >= SHORTEST_PAUSE]


def findings_of(episodes: Episodes, pauses: np.ndarray, duration: float) -> list[str]:
    """Of one record, with the gravest first. Noise is no finding."""
    if not episodes:
        return pause_findings(pauses)
    findings = pause_findings(as_pauses(beatless_spans(pauses, episodes)) if set(episodes) & {*VENTRICULAR} else pauses)
    for rhythm, spans in episodes.items():
        if rhythm not in ("pause", "noise"):
            when = "throughout" if np.diff(spans).sum() >= _THROUGHOUT * duration else span_words(spans)
            findings.append(f"{_OPENINGS[rhythm]} {when}")
    return gravest_first(findings)


def rhythm_of(finding: str) -> str | None:
    """That which a finding, a status or a note begins with. Time without beats is a ``pause``."""
    return next((rhythm for rhythm, opening in _OPENINGS.items() if finding.startswith(opening)), None)


def gravest_first(findings: Iterable[str]) -> list[str]:
    return sorted(findings, key=lambda finding: [*RHYTHMS, None].index(rhythm_of(finding)))


def finding_notes(findings: Sequence[str]) -> list[str]:
    """For a table."""
    return [note for x in findings for note in ([x, MAY_BE_FLUTTER] if rhythm_of(x) == "pause" else [x])]


def finding_sentences(findings: Sequence[str]) -> list[str]:
    """The same as :func:`finding_notes`, for a text."""
    sentences, others, opening = [], [], "The rhythm looks like "
    for finding in gravest_first(findings):
        if (rhythm := rhythm_of(finding)) == "pause":
            sentences.append(f"The recording shows {finding}. {as_sentence(MAY_BE_FLUTTER)}")
        elif rhythm is None:
            others.append(finding)
        else:
            sentences.append(f"{opening}{finding.removeprefix(_LOOKS_LIKE)}.")
            opening = "The rhythm also looks like "
    return [*sentences, f"For part of the time, the model suggests {listed(others)}."] if others else sentences


def without_repeats(findings: Iterable[str]) -> list[str]:
    """Of several on one rhythm, the first."""
    kept: dict[str, str] = {}
    for finding in findings:
        kept.setdefault(rhythm_of(finding) or finding, finding)
    return list(kept.values())


def refusal(findings: Sequence[str]) -> str:
    """Why a record that seems to be noise or to lack beats has no result, if a ventricular rhythm is the reason."""
    is_ventricular = findings and rhythm_of(findings[0]) in VENTRICULAR
    return f"{findings[0]}, which leaves no usual beats to judge" if is_ventricular else ""


def count_rhythms(records: Iterable[Iterable[str]]) -> Counter[str]:
    """How many records have each rhythm among their findings."""
    return Counter(rhythm for findings in records for rhythm in set(map(rhythm_of, findings)) if rhythm)


def count_sentences(counts: Mapping[str, int]) -> list[str]:
    """Of :func:`count_rhythms`, with the gravest first."""

    def looks_like(rhythms: Iterable[str], opening: str) -> list[str]:
        parts = [f"{RHYTHMS[x].plain} in {counted(counts[x], 'record')}" for x in rhythms if counts.get(x)]
        return [f"{opening} looks like {listed(parts)}."] if parts else []

    grave = looks_like(VENTRICULAR, "The rhythm")
    paused = f"In {counted(counts.get('pause', 0), 'record')} there is {NO_BEAT_OR_SIGNAL} for part of the time."
    others = looks_like([x for x in RHYTHMS if x not in (*VENTRICULAR, "pause")], "It also" if grave else "The rhythm")
    return [*grave, *[paused] * bool(counts.get("pause")), *others]


def findings_in(signal: Tensor, fs: float) -> list[str]:
    """The :func:`findings_of` one signal (lead, time)."""
    detection, duration = with_rhythms(detection_of(signal, fs, None), signal), signal.shape[-1] / fs
    rhythms, pauses = download(
        (detection.rhythms, pauses_in(detection.beats, signal[None], fs, detection.scale.factors))
    )
    return findings_of(episodes_in(rhythms[0], duration), pauses[0], duration)
