"""Rows whose complexes are of another kind than the reference's, as in an ectopic rhythm or a passing block."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cosine_similarity

from ecgtorch.monitoring.shifts import COMPLEX

# A complex is tried this many samples to either side, since a large ST shift moves the centre that it was aligned on.
_LAGS = 4
# The correlation with the reference under which a complex is of another kind, and over which it is not.
_UNLIKE, _ALIKE = 0.85, 0.93
# Such a run begins within this many rows of a like one, whose ST deviation is under this many mV.
_ABRUPT_ROWS, _CALM_MV = 2, 0.1


def likeness(beats: Tensor, references: Tensor, is_present: Tensor) -> Tensor:
    """(row,): the correlation of the slopes of the complexes, over the leads that are present."""

    def slopes(table: Tensor, lag: int) -> Tensor:
        return (table[..., COMPLEX.start + lag : COMPLEX.stop + lag].diff() * is_present[..., None]).flatten(1)

    tried = [cosine_similarity(slopes(beats, lag), slopes(references, 0)) for lag in range(-_LAGS, _LAGS + 1)]
    return torch.stack(tried).amax(0).masked_fill(~is_present.any(-1), torch.nan)


def of_another_kind(alike: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """(row,) from :func:`likeness` and the largest ST deviation: the runs that begin at once.

    Severe ischemia changes the complex too, but it moves the ST segment first.
    """
    is_other = np.zeros(len(alike), bool)
    is_running = False
    since_calm = _ABRUPT_ROWS
    for row in np.flatnonzero(np.isfinite(alike)):
        begins = alike[row] < _UNLIKE and since_calm < _ABRUPT_ROWS
        goes_on = is_running and alike[row] < _ALIKE
        is_running = begins or goes_on
        if alike[row] > _ALIKE:
            since_calm = 0 if deviations[row] < _CALM_MV else _ABRUPT_ROWS
        else:
            since_calm += 1
        is_other[row] = is_running
    return is_other
