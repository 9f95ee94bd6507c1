"""Stretches of time as arrays (span, 2) of starts and ends, and how found ones agree with true ones."""

import numpy as np


def union(spans: np.ndarray, gap: float = 0.0) -> np.ndarray:
    """In order, with those that overlap or lie at most ``gap`` apart as one."""
    if not len(spans):
        return np.zeros((0, 2))
    starts, ends = spans[np.argsort(spans[:, 0]), :2].T
    reach = np.maximum.accumulate(ends)
    is_first = np.r_[True, starts[1:] > reach[:-1] + gap]
    return np.stack([starts[is_first], reach[np.roll(is_first, -1)]], 1)


def overlaps(spans: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How much of each span the ``others`` cover, which must be a :func:`union`."""
    if not len(others):
        return np.zeros(len(spans))
    covered = np.r_[0, np.diff(others)[:, 0].cumsum()].repeat(2)[1:-1]
    return np.diff(np.interp(spans, others.ravel(), covered))[:, 0]


def without(spans: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """The parts of one :func:`union` that lie outside another."""
    edges = np.unique(np.r_[spans.ravel(), holes.ravel()])
    pieces = np.stack([edges[:-1], edges[1:]], 1)
    return union(pieces[(overlaps(pieces, spans) > 0) & (overlaps(pieces, holes) == 0)])


def _bound_errors(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """(pair, 2): how much later the found spans start and end, where one overlaps one true span and nothing else."""

    def reached(own: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first = np.searchsorted(others[:, 1], own[:, 0], "right")
        return first, np.searchsorted(others[:, 0], own[:, 1]) - first == 1

    partner, has_one = reached(true, found)
    rows = np.flatnonzero(has_one)
    rows = rows[reached(found, true)[1][partner[rows]]]
    return found[partner[rows]] - true[rows]


def count_spans(found: np.ndarray, true: np.ndarray, unknown: np.ndarray, seconds: float) -> dict[str, float]:
    """Count episodes and seconds, as ANSI/AAMI EC57 does for fibrillation: any overlap is a match.

    All three are unions. Time that is ``unknown`` does not count, nor does a found span that lies mostly in it and
    matches nothing.
    """
    known = without(true, unknown)
    true, shared = true[overlaps(true, known) > 0], overlaps(found, known)
    lengths, hidden = np.diff(found)[:, 0], overlaps(found, unknown)
    errors = 1000 * _bound_errors(found, true)
    return {
        "true": len(true),
        "detected": int((overlaps(true, without(found, unknown)) > 0).sum()),
        "found": int(((shared > 0) | (2 * hidden < lengths)).sum()),
        "confirmed": int((shared > 0).sum()),
        "true_s": np.diff(known).sum(),
        "found_s": (lengths - hidden).sum(),
        "shared_s": shared.sum(),
        "scored_s": seconds - np.diff(unknown).sum(),
        "paired": len(errors),
        **dict(zip(("start_ms", "end_ms"), errors.sum(0), strict=True)),
        **dict(zip(("start_squares", "end_squares"), np.square(errors).sum(0), strict=True)),
    }
