"""Giving the rows of records to a network, which says how likely each is to be ischemic."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.monitoring.comparing import Comparer, Rows

# A part is at least so many times as long as each of its margins.
_PART_OVER_MARGIN = 4


class Judge(NamedTuple):
    """``chances`` maps a batch of :class:`Rows` to (batch, row, lead). It looks ``reach`` rows to either side.

    With a reach of 0, it gets each row with its neighbours mixed in.
    """

    chances: Callable[[Rows], Tensor]
    reach: int


class _Part(NamedTuple):
    """Of the record with this ``number``, the ``seen`` rows are judged for the sake of the ``kept`` ones."""

    number: int
    seen: slice
    kept: slice


def chances_of(comparers: Sequence[Comparer], judge: Judge) -> list[np.ndarray]:
    """(row, lead) for each of the records, which have the same leads. Parts of one length share a batch."""
    step = max(comparers[0].rows_at_once, _PART_OVER_MARGIN * judge.reach)
    tables = [np.empty(comparer.means.weights.shape) for comparer in comparers]
    by_length = defaultdict[int, list[_Part]](list)
    for number, count in enumerate(map(len, tables)):
        for first in range(0, count, step):
            seen = slice(max(first - judge.reach, 0), min(first + step + judge.reach, count))
            by_length[seen.stop - seen.start].append(_Part(number, seen, slice(first, min(first + step, count))))
    for length, parts in by_length.items():
        size = max(step // length, 1)
        for some in (parts[start : start + size] for start in range(0, len(parts), size)):
            rows = [comparers[number].rows(seen, is_smoothed=not judge.reach) for number, seen, _ in some]
            found = judge.chances(Rows(*map(torch.stack, zip(*rows, strict=True)))).numpy()
            for (number, seen, kept), chances in zip(some, found, strict=True):
                tables[number][kept] = chances[kept.start - seen.start : kept.stop - seen.start]
    return tables
