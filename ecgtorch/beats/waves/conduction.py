"""Which P waves belong to the complex after them."""

import torch
from torch import Tensor

from ecgtorch.beats.detection.finder import Detection
from ecgtorch.beats.neighbours import around
from ecgtorch.beats.rhythm.labels import WITHOUT_PR
from ecgtorch.tensors.padded import quantiles

# In seconds on the human time scale. No P wave is conducted in less, nor where the PR intervals around it typically
# differ from their median by more.
_SHORTEST_PR, _MOST_SCATTER = 0.07, 0.03
# The probability of a rhythm without a PR interval from which a P wave is taken for a part of that rhythm.
_LIKELY = 0.6


def conducted_only(bounds: dict[str, Tensor], detection: Detection) -> dict[str, Tensor]:
    """The wave ``bounds`` (batch, slot) without the P waves of flutter, of block, and of independent atria."""
    seconds = detection.scale.factors / detection.fs
    pr = ((bounds["qrs_on"] - bounds["p_on"]) * seconds).masked_fill(~detection.beats.present, torch.nan)
    near = around(pr)
    (usual,) = quantiles(near, near.isfinite(), (0.5,))
    (scatter,) = quantiles((near - usual).abs(), near.isfinite(), (0.5,))
    is_unrelated = (pr < _SHORTEST_PR) | ((scatter[..., 0] > _MOST_SCATTER) & pr.isfinite())
    if detection.rhythms is not None:
        rhythms = detection.rhythms_at_beats()
        is_unrelated |= sum(rhythms[name] for name in WITHOUT_PR) > _LIKELY
    return bounds | {name: bounds[name].masked_fill(is_unrelated, torch.nan) for name in ("p_on", "p_off")}
