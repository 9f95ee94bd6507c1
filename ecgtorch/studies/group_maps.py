"""Comparing two groups at every cell of a map."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from ecgtorch.errors import EcgError

_PERMUTATIONS_AT_ONCE = 250
# A shuffle that equals the true groups must count as a tie, although its sum may be rounded differently.
_ROUNDING = 1e-5


class GroupMap(NamedTuple):
    """The result of :func:`compare_groups`: a test of cases against controls, in arrays of the shape of one map.

    Attributes:
        t: Student's t, whose square is the F of a one-way ANOVA. It is positive where the cases are higher.
        p: The p-value of each cell, taken alone.
        corrected_p: The chance that any cell at all would be as extreme, or None without permutations.
    """

    t: np.ndarray
    p: np.ndarray
    corrected_p: np.ndarray | None


def _largest_sums(scaled: Tensor, is_case: Tensor, permutations: int, seed: int) -> Tensor:
    generator = torch.Generator().manual_seed(seed)
    parts = []
    for done in range(0, permutations, _PERMUTATIONS_AT_ONCE):
        count = min(_PERMUTATIONS_AT_ONCE, permutations - done)
        shuffled = is_case[torch.rand(count, len(is_case), generator=generator).argsort(1)]
        parts.append((shuffled.to(scaled) @ scaled).abs().amax(1))
    return torch.cat(parts).sort().values


def compare_groups(maps: Tensor, is_case: Tensor, permutations: int = 0, seed: int = 0) -> GroupMap:
    """Test at each cell of a map whether cases differ from controls, by a one-way ANOVA.

    With ``permutations``, it also corrects for testing many cells at once, by comparing each cell with the largest
    statistic of shuffled groups.

    Args:
        maps: One map of any shape per subject, as (subject, ...).
        is_case: Whether each subject is a case (subject,).
        permutations: The number of times that the groups are shuffled.
        seed: The seed of those shuffles.
    """
    is_case = torch.as_tensor(is_case).bool()
    count = len(is_case)
    cases = int(is_case.sum())
    if min(cases, count - cases) < 2:
        raise EcgError(f"each group needs at least 2 subjects; got {cases} cases and {count - cases} controls")
    scaled = maps.flatten(1) - maps.flatten(1).mean(0)
    scaled /= scaled.norm(dim=0).clamp(min=1e-20)
    # With every cell at unit norm, F rises with the cases' sum alone, so a permutation is one matrix product.
    sums = is_case.to(scaled) @ scaled
    correlation = (sums.double() * (count / (cases * (count - cases))) ** 0.5).clamp(-1 + 1e-12, 1 - 1e-12)
    t = (correlation * ((count - 2) / (1 - correlation.square())).sqrt()).reshape(maps.shape[1:]).numpy()
    corrected = None
    if permutations:
        largest = _largest_sums(scaled, is_case, permutations, seed)
        smaller = torch.searchsorted(largest, sums.abs() * (1 - _ROUNDING))
        corrected = ((1 + permutations - smaller).double() / (1 + permutations)).reshape(t.shape).numpy()
    return GroupMap(t, 2 * stats.t.sf(np.abs(t), count - 2), corrected)
