"""Scoring found episodes against true ones, as ANSI/AAMI EC57 does."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ecgtorch.metrics.intervals import FEWEST_SUBJECTS, TOO_FEW, between, subject_weights, wilson

if TYPE_CHECKING:
    import pandas as pd


class Episode(NamedTuple):
    """In seconds. It has an extremum for each lead in which it was marked."""

    start: float
    end: float
    peaks: tuple[float, ...]


def merged(table: "pd.DataFrame") -> list[Episode]:
    """The rows of ``start_s``, ``end_s`` and ``peak_s``, with those that overlap as one."""
    episodes: list[Episode] = []
    for start, end, peak in table.sort_values("start_s")[["start_s", "end_s", "peak_s"]].to_numpy(float):
        if episodes and start < episodes[-1].end:
            earlier = episodes.pop()
            episodes.append(Episode(earlier.start, max(earlier.end, end), (*earlier.peaks, peak)))
        else:
            episodes.append(Episode(start, end, (peak,)))
    return episodes


def _overlap(episode: Episode, others: Sequence[Episode]) -> float:
    return sum(max(min(episode.end, other.end) - max(episode.start, other.start), 0.0) for other in others)


def is_matched(episode: Episode, others: Sequence[Episode]) -> bool:
    """Whether the ``others`` together cover half of it, or an extremum."""
    has_peak = any(other.start <= peak <= other.end for peak in episode.peaks for other in others)
    overlap = _overlap(episode, others)
    return has_peak or (overlap > 0 and 2 * overlap >= episode.end - episode.start)


def count_episodes(found: Sequence[Episode], true: Sequence[Episode]) -> dict[str, float]:
    """One true episode may match several found ones and the reverse, so each side has its own count of matches."""
    return {
        "true": len(true),
        "detected": sum(is_matched(episode, found) for episode in true),
        "found": len(found),
        "confirmed": sum(is_matched(episode, true) for episode in found),
        "true_s": sum(episode.end - episode.start for episode in true),
        "found_s": sum(episode.end - episode.start for episode in found),
        "shared_s": sum(_overlap(episode, found) for episode in true),
    }


def is_inside(episodes: Sequence[Episode], times: np.ndarray) -> np.ndarray:
    inside = np.zeros(len(times), bool)
    for start, end, _ in episodes:
        inside |= (times >= start) & (times < end)
    return inside


def share(name: str, parts: np.ndarray, wholes: np.ndarray, are_counts: bool = False) -> dict[str, Any]:
    """The sum of each subject's ``parts`` over that of their ``wholes``, and its 95 % interval."""
    parts, wholes = parts[wholes > 0], wholes[wholes > 0]
    value = float(parts.sum() / wholes.sum()) if len(wholes) else np.nan
    if len(wholes) < FEWEST_SUBJECTS:
        return {name: value, f"{name}_interval": list(TOO_FEW)}
    draws = np.concatenate([weights @ parts / (weights @ wholes) for weights in subject_weights(len(wholes))])
    low, high = between(value, draws, draws)
    # With few errors the bootstrap shrinks to a point. It must be at least as wide as if events were independent.
    least, most = wilson(value, wholes.sum()) if are_counts else (low, high)
    return {name: value, f"{name}_interval": [float(min(low, least)), float(max(high, most))]}
