"""From each label's probability through time to its intervals."""

from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np

from ecgtorch.metrics.spans import union
from ecgtorch.tensors.padded import runs_of

# Anything under half of this quantile of the training set's durations is taken for a flicker.
_BRIEF = 0.1
# Labels that overlap for under this share of their time only do so where their bounds meet.
_LEAST_OVERLAP = 0.02


def _half_of_brief(durations: Sequence[np.ndarray], most: float) -> float:
    known = np.concatenate(durations)
    return float(min(np.quantile(known, _BRIEF) / 2, most)) if len(known) else most


class Decoding(msgspec.Struct, frozen=True):
    """What the training set's intervals are like.

    Attributes:
        are_exclusive: Whether no two labels ever hold at once.
        shortest_s: For each label, the length under which an interval is dropped.
        shortest_gap_s: For each label, the gap under which two intervals are joined first.
    """

    are_exclusive: bool
    shortest_s: list[float]
    shortest_gap_s: list[float]

    @classmethod
    def fitted(cls, records: Sequence[Sequence[np.ndarray]], window: float) -> Self:
        """From each record's spans (span, 2) of each label. Neither limit is over half the network's ``window``."""
        by_label = list(zip(*records, strict=True))
        shortest = [_half_of_brief([np.diff(x)[:, 0] for x in own], window / 2) for own in by_label]
        gaps = ([x[1:, 0] - x[:-1, 1] for x in own] for own in by_label)
        apart = sum(np.diff(x).sum() for own in records for x in own)
        together = sum(np.diff(union(np.concatenate(own))).sum() for own in records)
        are_exclusive = len(by_label) > 1 and bool(apart - together <= _LEAST_OVERLAP * apart)
        return cls(are_exclusive, shortest, list(map(_half_of_brief, gaps, shortest)))

    def spans(self, probabilities: np.ndarray, thresholds: Sequence[float], fs: float) -> list[np.ndarray]:
        """For each label, its spans (span, 2) in samples. ``probabilities`` is (label, sample), with NaN in gaps."""
        are_on = probabilities >= np.array(thresholds)[:, None]
        if self.are_exclusive:
            are_on &= np.where(are_on, probabilities, 0).argmax(0) == np.arange(len(are_on))[:, None]
        is_free, found = ~np.isnan(probabilities[0]), {}
        # Among exclusive labels, the commoner joins its intervals first, and so takes the flickers between them.
        for label in np.argsort(-are_on.sum(1), kind="stable"):
            is_on = are_on[label] & is_free
            for start, stop in runs_of(~is_on):
                is_brief = start > 0 and stop < len(is_on) and stop - start < self.shortest_gap_s[label] * fs
                if is_brief and is_free[start:stop].all():
                    is_on[start:stop] = True
            runs = runs_of(is_on)
            # One that an end of the record cuts off may be longer than it looks.
            is_cut = (runs[:, 0] == 0) | (runs[:, 1] == len(is_on))
            found[label] = runs[np.diff(runs)[:, 0] >= self.shortest_s[label] * fs / (1 + is_cut)]
            for start, stop in found[label] if self.are_exclusive else ():
                is_free[start:stop] = False
        return [found[label] for label in range(len(are_on))]
