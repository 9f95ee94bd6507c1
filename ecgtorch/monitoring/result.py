"""What monitoring gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.beats.rhythm.findings import finding_sentences, rhythm_of
from ecgtorch.english import clock, duration_text
from ecgtorch.monitoring.holter import holter_sentences
from ecgtorch.summary import Summary

#: The seconds that a row of the trend stands for, and those of the shortest episode.
ROW_SECONDS, SHORTEST_EPISODE = 5.0, 30.0
_MOST_SHIFTS_NAMED = 10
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
        rhythms: A table with a row per episode of a rhythm: ``start_s``, ``end_s``, the ``rhythm``, ``duration_s`` and
            the mean ``heart_rate_bpm``. The rhythms are ``vf``, ``vt``, ``pause``, ``block``, ``af``, ``flutter``,
            ``svt``, ``paced`` and ``noise``. No two rows overlap.
        summary: The figures of a Holter report by name, such as ``af_burden``, ``longest_pause_s`` and ``v_runs``.
        findings: Its rhythms and its time without beats in words, with the gravest first.
        axis_shifts: A table with a row per sudden change of the QRS complexes: ``time_s``, and the ``lead`` with the
            largest ``st_step_mv``. The reference moves with each such change.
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

    @property
    def burden_s(self) -> float:
        """The total time in episodes, in seconds."""
        return float(self.episodes["duration_s"].sum())

    @property
    def burden(self) -> float:
        """The total time in episodes as a share of the record, from 0 to 1."""
        return self.burden_s / self.duration_s

    @property
    def finding(self) -> str:
        """The result in a few sentences, with the gravest thing first."""
        return self._in_words.text

    @property
    def _in_words(self) -> Summary:
        later = [finding for finding in self.findings if len(self.episodes) and rhythm_of(finding) in _MILDER]
        first = [finding for finding in self.findings if finding not in later]
        notes = [note for note in self.notes if note not in self.findings]
        return Summary([self._on_ischemia(), *finding_sentences(later)], first, notes=notes)

    def _on_beats(self) -> str:
        return " ".join(holter_sentences(self.summary))

    def _on_ischemia(self) -> str:
        if self.reference.source == "none":
            return self.reference.description
        count = len(self.episodes)
        whole = duration_text(self.duration_s)
        if self.duration_s < SHORTEST_EPISODE:
            chance = self.trend["ischemia"].mean()
            deviations = self.trend.filter(regex="^st_deviation_").mean()
            lead = deviations.reset_index(drop=True).abs().idxmax()
            return (
                f"The beats {'look' if chance > 0.5 else 'do not look'} ischemic beside the reference, with a "
                f"probability of {chance:.2f}. The ST segment deviates by up to {deviations.iloc[lead]:+.2f} mV, in "
                f"lead {self.leads[lead]}. The record is too short to hold an episode."
            )
        if not count:
            judged = duration_text(self.judged_s)
            stretch = f"the whole {whole}" if judged == whole else f"the {judged} of {whole} that could be judged"
            return f"No ischemic episode was found in {stretch}."
        worst = self.episodes.loc[self.episodes["peak_mv"].abs().idxmax()]
        return (
            f"{count} {'episodes look' if count > 1 else 'episode looks'} ischemic, for {duration_text(self.burden_s)} "
            f"of {whole} ({self.burden:.1%}). The ST segment {'falls' if worst['peak_mv'] < 0 else 'rises'} by up to "
            f"{abs(worst['peak_mv']):.2f} mV, in lead {worst['lead']} at {clock(worst['peak_s'])}."
        )

    def _on_reference(self) -> list[str]:
        if self.reference.source == "none":
            return []
        times = self.axis_shifts["time_s"].map(clock).tolist()
        when = f"at {', '.join(times)}" if len(times) <= _MOST_SHIFTS_NAMED else f"{len(times)} times"
        shifts = f"The complexes changed suddenly {when}, as with a change of posture. The jump starts no episode."
        return [self.reference.description, *([shifts] if times else [])]

    def __repr__(self) -> str:
        return f"Monitored({self.name!r}: {self.finding})"
