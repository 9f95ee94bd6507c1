"""What monitoring gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.beats.rhythm.findings import finding_sentences, rhythm_of
from ecgtorch.monitoring.holter import holter_sentences
from ecgtorch.monitoring.verdict import verdict_of
from ecgtorch.summary import Summary

#: The seconds that a row of the trend stands for.
ROW_SECONDS = 5.0
# An ischemic episode is named before these.
_MILDER = ("af", "flutter", "svt", "paced")


class Reference(NamedTuple):
    """The reference that :func:`ecgtorch.monitor` compared a record's beats with.

    Attributes:
        source: ``"found"`` if it was found in the record, ``"range"`` if it is a given range of the record,
            ``"record"`` if it is another record, and ``"none"`` if the ST segment could not be judged.
        start_s: The time in seconds at which it begins in this record, or NaN for another record.
        end_s: The time in seconds at which it ends, or NaN for another record.
        description: A sentence that says what the reference is, or why there is none.
    """

    source: str
    start_s: float
    end_s: float
    description: str


class EpisodeBeats(NamedTuple):
    """The mean ``beats`` at the episodes' peaks and their ``references``, each (episode, lead, time) in mV.

    ``times`` (time,) and ``st_times`` (episode,), where ST was read, are in seconds from the centre of the complex.
    """

    beats: np.ndarray
    references: np.ndarray
    times: np.ndarray
    st_times: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Monitored:
    """The result of :func:`ecgtorch.monitor`.

    Attributes:
        trend: A table with a row for every five seconds, whose middle is ``time_s``. It holds the probability of
            ``ischemia``, the heart rate, QT, and the ST and T levels of each lead. These are NaN without a usable beat.
        episodes: A table with a row per episode: ``start_s``, ``end_s``, ``peak_s``, the ``lead`` of the peak, its ST
            deviation ``peak_mv``, ``duration_s``, the highest ``ischemia``, and all ``leads`` that took part.
        shifts: A table with a row per ST change that is not counted as ischemic. It has the first six columns of the
            ``episodes``, its ``cause``, and whether it ``moves_reference``. The causes are ``heart_rate``, ``axis``,
            ``conduction``, ``drift``, ``new_reference`` and ``unknown``.
        rhythms: A table with a row per episode of a rhythm: ``start_s``, ``end_s``, the ``rhythm``, ``duration_s`` and
            the mean ``heart_rate_bpm``. The rhythms are ``vf``, ``vt``, ``pause``, ``block``, ``af``, ``flutter``,
            ``svt``, ``paced`` and ``noise``. No two rows overlap.
        summary: The figures of a Holter report by name, such as ``af_burden``, ``longest_pause_s`` and ``v_runs``.
        findings: Its rhythms and its time without beats in words, with the gravest first.
        axis_shifts: Those of the ``shifts`` that are sudden changes of the QRS complexes: ``time_s``, and the ``lead``
            with the largest ``st_step_mv``. The reference moves with each.
        reference: What the beats were compared with.
        episode_beats: The mean beat at each episode's peak beside its reference beat, for drawing them.
        notes: The ``findings``, and then doubts about the file or the result.
        name: The record's name.
        leads: The names of the leads that were followed.
        species: The species that the record was measured as.
        duration_s: The record's length in seconds.
        judged_s: The number of those seconds in which the ST segment was judged.
    """

    trend: pd.DataFrame
    episodes: pd.DataFrame
    axis_shifts: pd.DataFrame
    reference: Reference
    episode_beats: EpisodeBeats
    notes: list[str]
    name: str
    leads: tuple[str, ...]
    species: str
    duration_s: float
    judged_s: float
    rhythms: pd.DataFrame
    summary: dict[str, float]
    findings: list[str]
    shifts: pd.DataFrame

    @property
    def burden_s(self) -> float:
        """The total time in episodes, in seconds."""
        return float(self.episodes["duration_s"].sum())

    @property
    def burden(self) -> float:
        """The total time in episodes as a share of the record, from 0 to 1."""
        return self.burden_s / self.duration_s

    @property
    def verdict(self) -> str:
        """``"ischemic"``, ``"not ischemic"``, or ``"unknown"`` where the monitor cannot tell. The finding says why."""
        return verdict_of(self).word

    @property
    def finding(self) -> str:
        """The result in a few sentences, with the gravest thing first."""
        return self._in_words.text

    @property
    def _in_words(self) -> Summary:
        later = [finding for finding in self.findings if len(self.episodes) and rhythm_of(finding) in _MILDER]
        first = [finding for finding in self.findings if finding not in later]
        notes = [note for note in self.notes if note not in self.findings]
        return Summary([*verdict_of(self).sentences, *finding_sentences(later)], first, notes=notes)

    def _on_beats(self) -> str:
        return " ".join(holter_sentences(self.summary))

    def __repr__(self) -> str:
        return f"Monitored({self.name!r}: {self.finding})"
