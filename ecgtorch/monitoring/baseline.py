"""The reference beat through time: where it is found, how it follows drift, and how it moves with the posture."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ecgtorch.beats.averaging.mean_beats import MeanBeats
from ecgtorch.monitoring.levels import Gauge
from ecgtorch.monitoring.shifts import Postures

#: The rows of a block, which is a minute. The reference is looked for in this many blocks from the first usable one.
BLOCK_ROWS, SEARCHED_BLOCKS = 12, 60
# After this many blocks in a row away from the reference, a new one is looked for. The second number is enough if the
# ST level is back where the first reference had it.
_LOST_BLOCKS, _HOME_BLOCKS = 60, 10
# The reference moves by this share of a block's difference, but its ST level by at most this many mV.
_FOLLOWING, _MOST_DRIFT_MV = 0.3, 0.001
# It does so wholly up to the first of these ST deviations in mV, and not at all from the second.
_FOLLOWED_MV, _FROZEN_MV = 0.035, 0.07
# Two ST levels are near each other under the first of these in mV, and far from the second.
_NEAR_MV, _FAR_MV = 0.05, 0.1
# What speaks against a block as the reference, beside the share of the others that are far from it.
_LEVEL_COST = 0.6  # Per 0.1 mV of ST level under 0, or over the rise that a sound ST segment may have.
_SOUND_RISE_MV = 0.15
_UNREST_COST = 0.3  # Per 0.1 mV of change from its neighbours.
_RATE_COST = 2.0  # Per unit of the log of the heart rate.
_LATE_COST = 0.1  # For the last block that is searched, and in proportion for earlier ones.
# In rows: a sudden step of the ST level is measured between medians of the first number, which lie the second apart.
# Over the third to either side, the level may move by this share of the step.
_STEP_ROWS, _STEP_APART, _STEADY_ROWS, _STEADY_SHARE = 3, 5, 6, 0.25
# An experiment on an animal begins with its control, and may be ischemic for all the rest. So its reference is looked
# for in this many blocks.
_ANIMAL_BLOCKS = 2


class Baseline(NamedTuple):
    """The reference of each row.

    Attributes:
        beats: (state, lead, time), zero in a lead that has none.
        rr: (state,) in the record's own seconds.
        states: (row,): which of them each row has.
        first: The row of the first reference, from which any others have moved.
        renewals: The rows from which a reference holds that was found anew.
    """

    beats: Tensor
    rr: Tensor
    states: Tensor
    first: int = 0
    renewals: tuple[int, ...] = ()


def _baseline(postures: Postures, beats: Tensor, rr: Tensor, blocks: Tensor) -> Baseline:
    """From the references (block, lead, time) in the first posture, and each row's block."""
    count = len(postures.offsets)
    codes, states = (blocks * count + postures.numbers).unique(return_inverse=True)
    own = beats[codes // count]
    moved = (own + postures.offsets[codes % count]) * (own != 0).any(-1, keepdim=True)
    return Baseline(moved, rr[codes // count], states)


def _largest(values: np.ndarray) -> np.ndarray:
    """Over the leads that are known."""
    return np.nan_to_num(np.abs(values)).max(-1)


def _best_block(st: np.ndarray, level: np.ndarray, rr: np.ndarray, coverage: np.ndarray) -> int:
    """The block most like rest: steady, like many others, at a low heart rate, with ST near the isoelectric line."""
    distances = _largest(st[:, None] - st)
    is_usable = coverage > 0
    rarity = np.minimum(distances[:, is_usable] / _FAR_MV, 1).mean(1)
    steps = np.pad(np.diagonal(distances, 1), 1, mode="edge") if len(st) > 1 else np.zeros(2)
    unrest = np.minimum((steps[:-1] + steps[1:]) / 2 / _FAR_MV, 1)
    known = np.isfinite(level)
    heights = np.sqrt(np.nansum((level - level.clip(0, _SOUND_RISE_MV)) ** 2, -1) / known.sum(-1).clip(1)) / _FAR_MV
    # A block without an interval counts as the fastest. The 10 s serves only where no block has one.
    shortest_rr = np.nanmin(np.r_[rr, 10.0])
    rates = -np.log(np.where(np.isfinite(rr), rr, shortest_rr))
    cost = rarity + _LEVEL_COST * heights + _UNREST_COST * unrest + _RATE_COST * rates
    cost += _LATE_COST * np.linspace(0, 1, len(st)) + (1 - coverage / coverage.max())
    return int(np.where(is_usable, cost, np.inf).argmin())


def _blocks_before_a_step(st: np.ndarray) -> int | None:
    """From (row, lead). What comes within seconds and stays may be an occlusion, and is no return to rest."""
    medians = pd.DataFrame(st).rolling(_STEP_ROWS, min_periods=2).median()
    before, after = medians.to_numpy(), medians.shift(-_STEP_APART).to_numpy()
    earlier, later = (medians.shift(rows).to_numpy() for rows in (_STEADY_ROWS, -_STEP_APART - _STEADY_ROWS))
    ever_after = pd.DataFrame(st[::-1]).expanding().median().to_numpy()[::-1]
    step = np.abs(after - before)
    is_steady = np.maximum(np.abs(before - earlier), np.abs(later - after)) < _STEADY_SHARE * step
    stays = (ever_after - before) * np.sign(after - before) >= _FAR_MV
    rows = np.flatnonzero(((step >= _FAR_MV) & is_steady & stays).any(-1))
    return max(int(rows[0] + 1) // BLOCK_ROWS, 1) if len(rows) else None


class _Tracker:
    """Carries the reference from block to block."""

    def __init__(self, blocks: MeanBeats, st: Tensor) -> None:
        self.is_present = (blocks.weights > 0).numpy()
        self.block_beats = blocks.beats.numpy()
        self.block_rr = blocks.rr.numpy()
        self.block_st = st.numpy()
        self.beats = np.zeros_like(self.block_beats)
        self.rr = np.zeros_like(self.block_rr)

    def run(self, order: range, is_home: np.ndarray | None = None) -> int | None:
        """From the first block of ``order``, which is the anchor.

        Given the blocks that have the first reference's ST level, it returns the one from which to look for a new one.
        """
        beat, st = np.zeros_like(self.block_beats[0]), np.zeros_like(self.block_st[0])
        has_beat = np.zeros(len(st), bool)
        rr = np.nan
        away, home = 0, list[int]()
        for block in order:
            present = self.is_present[block]
            deviation = np.abs(self.block_st[block] - st)[present & has_beat].max(initial=0)
            nearness = np.clip((_FROZEN_MV - deviation) / (_FROZEN_MV - _FOLLOWED_MV), 0, 1)
            share = nearness * min(_FOLLOWING, _MOST_DRIFT_MV / max(deviation, 1e-9))
            # A lead that the anchor lacks starts with its first block at rest.
            shares = present * np.where(has_beat, share, deviation < _NEAR_MV)
            beat = beat + shares[:, None] * (self.block_beats[block] - beat)
            st = st + shares * (self.block_st[block] - st)
            has_beat = has_beat | (shares > 0)
            own_rr = self.block_rr[block]
            if np.isfinite(own_rr):
                rr = own_rr if np.isnan(rr) else rr + share * (own_rr - rr)
            self.beats[block] = beat
            self.rr[block] = rr
            if is_home is None or not present.any():
                continue
            away = 0 if deviation < _FAR_MV else away + 1
            home = [*home, block] if deviation > _NEAR_MV and is_home[block] else []
            if len(home) == _HOME_BLOCKS:
                return home[0]
            if away > _LOST_BLOCKS:
                return block
        return None


def found_baseline(means: MeanBeats, postures: Postures, gauge: Gauge, time_scale: float) -> Baseline:
    starts = torch.arange(0, len(means.beats), BLOCK_ROWS)
    medians = [postures.median(means, slice(start, start + BLOCK_ROWS)) for start in starts.tolist()]
    blocks = MeanBeats(*(torch.cat(tables) for tables in zip(*medians, strict=True)))
    coverage = np.add.reduceat((means.weights > 0).sum(-1).numpy(), starts.numpy())
    st = gauge.st_level(blocks.beats, blocks.rr * time_scale)
    level = st + gauge.st_level(postures.offsets[postures.numbers[starts]], blocks.rr * time_scale)
    known_st, known_level = (x.masked_fill(blocks.weights == 0, torch.nan).numpy() for x in (st, level))
    tracker = _Tracker(blocks, st)

    def anchor_from(start: int, count: int) -> int:
        start += int(np.argmax(coverage[start:] > 0))
        span = slice(start, start + count)
        return start + _best_block(known_st[span], known_level[span], tracker.block_rr[span], coverage[span])

    searched = SEARCHED_BLOCKS if time_scale == 1 else _ANIMAL_BLOCKS
    opening = int(np.argmax(coverage > 0)) * BLOCK_ROWS
    rows = slice(opening, opening + searched * BLOCK_ROWS)
    early = means.rows(rows)
    early_st = gauge.st_level(early.beats - postures.offsets[postures.numbers[rows]], early.rr * time_scale)
    before_step = _blocks_before_a_step(early_st.masked_fill(early.weights == 0, torch.nan).numpy())
    first = anchor = anchor_from(0, before_step or searched)
    is_home = _largest(known_level - known_level[first]) < _NEAR_MV
    tracker.run(range(first, -1, -1))
    renewals = []
    while (start := tracker.run(range(anchor, len(starts)), is_home)) is not None:
        anchor = anchor_from(start, _HOME_BLOCKS if is_home[start] else searched)
        tracker.run(range(anchor, start - 1, -1))
        renewals.append(start * BLOCK_ROWS)
    beats, rr = torch.from_numpy(tracker.beats), torch.from_numpy(tracker.rr)
    baseline = _baseline(postures, beats, rr, torch.arange(len(means.beats)) // BLOCK_ROWS)
    return baseline._replace(first=first * BLOCK_ROWS, renewals=tuple(renewals))


def given_baseline(means: MeanBeats, postures: Postures, reference: MeanBeats | slice) -> Baseline:
    """One row of another record, which holds for the first posture; or the median of these rows of this one."""
    beat = postures.median(means, reference) if isinstance(reference, slice) else reference
    baseline = _baseline(postures, beat.beats, beat.rr, torch.zeros_like(postures.numbers))
    return baseline._replace(first=reference.start if isinstance(reference, slice) else 0)
