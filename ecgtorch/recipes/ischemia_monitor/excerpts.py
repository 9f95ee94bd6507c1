"""From a track to a training example: its rows, its reference, and how both are varied."""

import numpy as np
import torch
from torch import Tensor

from ecgtorch.recipes.ischemia_monitor.injection import DRAWS, NOISES, SECONDS, Course, with_changes
from ecgtorch.recipes.ischemia_monitor.tracks import Track

# A reference is the median of so many control rows, from so many to either side. It is the calmest of a few tries.
_REFERENCE_ROWS, _REFERENCE_REACH, _TRIES = 12, 720, 3
# The logs of an example's pace, gain and heart rate are changed by at most these.
_PACE, _GAIN, _RATE = 0.5, 0.2, 0.15
# The share of the examples that is cut short, to at most so many rows to either side.
_SHORT_SHARE, _SHORT_REACH = 0.15, 100
_FLIPPED_SHARE = 0.1
# The annotators had their own reference. Their episode cannot be learned where ST is within so many mV of ours.
_UNSEEN_MV, _ST_SECONDS = 0.03, (0.09, 0.15)


def _reference(track: Track, row: int, rng: np.random.Generator) -> np.ndarray:
    middle = np.searchsorted(track.controls, row)
    near = track.controls[max(middle - _REFERENCE_REACH, 0) : middle + _REFERENCE_REACH]
    starts = rng.integers(max(len(near) - _REFERENCE_ROWS, 0) + 1, size=_TRIES)
    tries = (track.sides[near[start : start + _REFERENCE_ROWS]].astype(np.float32) for start in starts)
    return np.median(max(tries, key=lambda sides: sides[:, -1].mean()), 0)


def cut(
    track: Track, row: int, count: int, others: np.ndarray, gets_changes: bool, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """``count`` rows around ``row``. The excerpt ends with the reference and two beats of ``others``."""
    steps = np.arange(count) - rng.integers(count)
    rows = np.round(row + steps * np.exp(rng.uniform(-_PACE, _PACE))).astype(int)
    is_kept = (rows >= 0) & (rows < len(track.sides))
    if rng.random() < _SHORT_SHARE:
        is_kept &= np.abs(steps) < _SHORT_REACH ** rng.random()
    rows = rows.clip(0, len(track.sides) - 1)
    seconds = (np.arange(count) + rng.random()) * SECONDS / count
    gain = np.sign(rng.random() - _FLIPPED_SHARE) * np.exp(rng.uniform(-_GAIN, _GAIN))
    graft = min(1.5 * rng.random(), 1) * gets_changes
    return {
        "excerpt": np.r_[track.sides[rows], _reference(track, row, rng)[None], others],
        "marks": np.r_[[track.clarity[rows] * is_kept, track.targets[rows], seconds], rng.normal(size=(NOISES, count))],
        "choices": np.r_[gets_changes, gain, rng.uniform(-_RATE, _RATE), graft, rng.random(DRAWS)],
    }


def varied(excerpt: Tensor, marks: Tensor, choices: Tensor, times: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The beats and their references as sides (batch, row, time + 1), and the rows' clarity and target (batch, row)."""
    own, reference, host, other = excerpt.split([excerpt.shape[1] - 3, 1, 1, 1], 1)
    clarity, target, seconds, noises = marks.mT.split([1, 1, 1, NOISES], -1)
    gets_changes, gain, slower, graft = choices[:, :-DRAWS, None, None].unbind(1)
    # The course of one heart goes on in the beat of another.
    own, reference = (side + graft * (host - reference) for side in (own, reference))
    real = Course(own[..., :-1], reference[..., :-1].expand_as(own[..., :-1]), own[..., -1:].exp())
    changed, simulated = with_changes(real, times, seconds, other[..., :-1], choices[:, -DRAWS:], noises)
    beats, references, rr = (torch.where(gets_changes > 0, *both) for both in zip(changed, real, strict=True))
    target = torch.where(gets_changes > 0, simulated.masked_fill(target != 0, torch.nan), target)
    is_st = ((times > _ST_SECONDS[0]) & (times < _ST_SECONDS[1])).to(times.dtype)
    is_unseen = (((beats - references) * is_st).sum(-1, keepdim=True) / is_st.sum()).abs() < _UNSEEN_MV
    target = target.masked_fill((clarity == 0) | ((target == 1) & is_unseen), torch.nan)
    own = torch.cat([gain * beats, rr.log() + slower], -1)
    reference = torch.cat([gain * references, reference[..., -1:].expand_as(rr) + slower], -1)
    return own, reference, clarity[..., 0], target[..., 0]
