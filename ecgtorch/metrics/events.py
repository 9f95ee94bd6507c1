"""Scoring found beats and wave bounds against true ones."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ecgtorch.metrics.intervals import FEWEST_SUBJECTS, RESAMPLES, TAIL, TOO_FEW, wilson

if TYPE_CHECKING:
    import pandas as pd

#: In seconds, the window within which ANSI/AAMI EC57 counts a beat as found.
TOLERANCE = 0.15
# How many finds, from the first free one within the tolerance, compete for a true event.
_CANDIDATES = 3
_EXCUSED = {"S": ["Q"], "V": ["F", "Q"]}
BOUNDS = ("p_on", "p_off", "qrs_on", "qrs_off", "t_on", "t_peak", "t_off")


class Matches(NamedTuple):
    """The ``errors`` of the events that were found, in seconds, and the counts of the others."""

    errors: np.ndarray
    missed: int
    false: int


def _sorted_samples(events: Any) -> np.ndarray:
    samples = np.asarray(events, float)
    return np.sort(samples[np.isfinite(samples)])


def match_events(
    found: Any, true: Any, fs: float, span: tuple[float, float] = (-np.inf, np.inf), tolerance: float = TOLERANCE
) -> Matches:
    """Pair events, in samples, one to one within ``tolerance`` seconds. Lone finds outside ``span`` do not count."""
    found = _sorted_samples(found)
    true = _sorted_samples(true)
    reach = tolerance * fs
    errors = []
    free = np.ones(len(found), bool)
    next_free = 0
    for event, first_in_reach in zip(true, np.searchsorted(found, true - reach), strict=True):
        first = max(first_in_reach, next_free)
        offsets = found[first : first + _CANDIDATES] - event
        if len(offsets) == 0:
            continue
        best = int(np.abs(offsets).argmin())
        if abs(offsets[best]) <= reach:
            errors.append(offsets[best] / fs)
            free[first + best] = False
            next_free = first + best + 1
    false = int((free & (found >= span[0]) & (found <= span[1])).sum())
    return Matches(np.array(errors), len(true) - len(errors), false)


def match_waves(found: "pd.DataFrame", true: "pd.DataFrame", fs: float) -> dict[str, Matches]:
    """Each kind of bound, between the first and the last true mark."""
    marks = true[list(BOUNDS)].to_numpy(float)
    span = (np.nanmin(marks), np.nanmax(marks)) if np.isfinite(marks).any() else (0, -1)
    return {bound: match_events(found[bound], true[bound], fs, span) for bound in BOUNDS}


def _outside(beats: "pd.DataFrame", spans: Sequence[tuple[float, float]]) -> "pd.DataFrame":
    for first, last in spans:
        beats = beats[~beats["r"].between(first, last)]
    return beats


def match_types(
    found: "pd.DataFrame", true: "pd.DataFrame", fs: float, unscored: Sequence[tuple[float, float]] = ()
) -> dict[str, Matches]:
    """Each AAMI class of the tables' column ``type``, as ANSI/AAMI EC57 counts them, outside the ``unscored`` samples.

    A beat of the wrong class is both missed and false. But a true ``Q`` is no false ``S`` or ``V``, and a true ``F`` is
    no false ``V``.
    """
    found, true = _outside(found, unscored), _outside(true, unscored)
    matches = {}
    for kind in "NSVFQ":
        called = found["r"][found["type"] == kind]
        match = match_events(called, true["r"][true["type"] == kind], fs)
        excused = match_events(called, true["r"][true["type"].isin(_EXCUSED.get(kind, []))], fs)
        matches[kind] = match._replace(false=max(match.false - len(excused.errors), 0))
    return matches


def _f1_interval(counts: np.ndarray) -> list[float]:
    """From (subject, 3) counts of hits, misses and false finds."""
    if len(counts) < FEWEST_SUBJECTS or not counts.any():
        return list(TOO_FEW)
    subjects = len(counts)
    times_drawn = np.random.default_rng(0).multinomial(subjects, np.full(subjects, 1 / subjects), RESAMPLES)
    hits, missed, false = (times_drawn @ counts).T
    low, high = np.quantile(2 * hits / (2 * hits + missed + false).clip(1), [TAIL, 1 - TAIL])
    # With few errors the bootstrap shrinks to a point. It must be at least as wide as if events were independent.
    least, most = (2 * share / (1 + share) for share in wilson(counts[:, 0].sum() / counts.sum(), counts.sum()))
    return [float(min(low, least)), float(max(high, most))]


def event_figures(matches: Sequence[Matches]) -> dict[str, Any]:
    """Counts, sensitivity, precision and F1 over all events, and the mean and SD of the error.

    ``f1_interval`` is the 95 % interval from a bootstrap over the items of ``matches``, which should be subjects.
    It is NaN for fewer than five.
    """
    counts = np.array([[len(item.errors), item.missed, item.false] for item in matches])
    hits, missed, false = counts.sum(0)
    errors = 1000 * np.concatenate([item.errors for item in matches])
    return {
        "count": int(hits + missed),
        "missed": int(missed),
        "false": int(false),
        "sensitivity": hits / max(hits + missed, 1),
        "precision": hits / max(hits + false, 1),
        "f1": 2 * hits / max(2 * hits + missed + false, 1),
        "f1_interval": _f1_interval(counts),
        "mean_error_ms": errors.mean() if hits else np.nan,
        "sd_ms": errors.std() if hits else np.nan,
    }


def pooled(matches: Sequence[Matches]) -> Matches:
    errors = np.concatenate([item.errors for item in matches])
    return Matches(errors, sum(item.missed for item in matches), sum(item.false for item in matches))
