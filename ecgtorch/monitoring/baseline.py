"""The reference beat through time: where it is found, how it follows drift, and how it moves with the posture."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.beats.averaging.mean_beats import MeanBeats
from ecgtorch.monitoring.levels import Gauge
from ecgtorch.monitoring.postures import Postures

#: The rows of a block, which is a minute. The reference is looked for in this many blocks from the first usable one.
BLOCK_ROWS, SEARCHED_BLOCKS = 12, 60
#: After this many blocks in a row away from the reference, a new one is looked for.
LOST_BLOCKS = 60
# The reference moves by this share of a block's difference, but its ST level by at most this many mV.
_FOLLOWING, _MOST_DRIFT_MV = 0.3, 0.004
# It does so wholly up to the first of these ST deviations in mV, and not at all from the second.
_NEAR_MV, _FAR_MV = 0.05, 0.1
# What speaks against a block as the reference, beside the share of the others that are far from it.
_LEVEL_COST = 0.3  # Per 0.1 mV of ST level.
_UNREST_COST = 0.3  # Per 0.1 mV of change from its neighbours.
_RATE_COST = 1.0  # Per unit of the log of the heart rate.
_LATE_COST = 0.1  # For the last block that is searched, and in proportion for earlier ones.
# An experiment on an animal begins with its control, and may be ischemic for all the rest. So its reference is looked
# for in this many blocks.
_ANIMAL_BLOCKS = 2


class Baseline(NamedTuple):
    """The reference of each row.

    Attributes:
        beats: (state, lead, time), zero in a lead that has none.
        rr: (state,) in the record's own seconds.
        states: (row,): which of them each row has.
        anchors: The blocks in which a reference was found: the first, and each after it was lost.
        drifts: (lead,): how far the ST level of the reference has moved, at most, apart from axis shifts.
    """

    beats: Tensor
    rr: Tensor
    states: Tensor
    anchors: tuple[int, ...] = ()
    drifts: np.ndarray = np.zeros(1)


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
    heights = np.sqrt(np.nansum(level**2, -1) / known.sum(-1).clip(1)) / _FAR_MV
    # A block without an interval counts as the fastest. The 10 s serves only where no block has one.
    shortest_rr = np.nanmin(np.r_[rr, 10.0])
    rates = -np.log(np.where(np.isfinite(rr), rr, shortest_rr))
    cost = rarity + _LEVEL_COST * heights + _UNREST_COST * unrest + _RATE_COST * rates
    cost += _LATE_COST * np.linspace(0, 1, len(st)) + (1 - coverage / coverage.max())
    return int(np.where(is_usable, cost, np.inf).argmin())


class _Tracker:
    """Carries the reference from block to block."""

    def __init__(self, blocks: MeanBeats, st: Tensor) -> None:
        self.is_present = (blocks.weights > 0).numpy()
        self.block_beats = blocks.beats.numpy()
        self.block_rr = blocks.rr.numpy()
        self.block_st = st.numpy()
        self.beats = np.zeros_like(self.block_beats)
        self.rr = np.zeros_like(self.block_rr)

    def run(self, order: range, may_lose: bool) -> int | None:
        """From the first block of ``order``, which is the anchor. Returns the block at which the reference is lost."""
        beat, st = np.zeros_like(self.block_beats[0]), np.zeros_like(self.block_st[0])
        has_beat = np.zeros(len(st), bool)
        rr = np.nan
        away = 0
        for block in order:
            present = self.is_present[block]
            deviation = np.abs(self.block_st[block] - st)[present & has_beat].max(initial=0)
            nearness = np.clip((_FAR_MV - deviation) / (_FAR_MV - _NEAR_MV), 0, 1)
            share = nearness * min(_FOLLOWING, _MOST_DRIFT_MV / max(deviation, 1e-9))
            # A lead that the anchor lacks starts with its first block at rest.
            shares = present * np.where(has_beat, share, nearness == 1)
            beat = beat + shares[:, None] * (self.block_beats[block] - beat)
            st = st + shares * (self.block_st[block] - st)
            has_beat = has_beat | (shares > 0)
            own_rr = self.block_rr[block]
            if np.isfinite(own_rr):
                rr = own_rr if np.isnan(rr) else rr + share * (own_rr - rr)
            self.beats[block] = beat
            self.rr[block] = rr
            if present.any():
                away = 0 if nearness > 0 else away + 1
            if may_lose and away > LOST_BLOCKS:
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
    anchors = []
    start: int | None = 0
    while start is not None:
        first = start + int(np.argmax(coverage[start:] > 0))
        span = slice(first, first + (SEARCHED_BLOCKS if time_scale == 1 else _ANIMAL_BLOCKS))
        anchors.append(first + _best_block(known_st[span], known_level[span], tracker.block_rr[span], coverage[span]))
        tracker.run(range(anchors[-1], start - 1, -1), may_lose=False)
        start = tracker.run(range(anchors[-1], len(starts)), may_lose=True)
    beats, rr = torch.from_numpy(tracker.beats), torch.from_numpy(tracker.rr)
    moved = gauge.st_level(beats - beats[anchors[0]], rr[anchors[0]].expand_as(rr) * time_scale).abs()
    is_comparable = (beats != 0).any(-1) & (blocks.weights[anchors[0]] > 0)
    drifts = (moved * is_comparable).amax(0).numpy()
    baseline = _baseline(postures, beats, rr, torch.arange(len(means.beats)) // BLOCK_ROWS)
    return baseline._replace(anchors=tuple(anchors), drifts=drifts)


def given_baseline(means: MeanBeats, postures: Postures, reference: MeanBeats | slice) -> Baseline:
    """One row of another record, which holds for the first posture; or the median of these rows of this one."""
    beat = postures.median(means, reference) if isinstance(reference, slice) else reference
    return _baseline(postures, beat.beats, beat.rr, torch.zeros_like(postures.numbers))
