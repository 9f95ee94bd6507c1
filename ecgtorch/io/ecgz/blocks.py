"""Coding one block of samples: lead prediction, wavelets, and a bandwidth for each kind of wave."""

from collections.abc import Iterator

import numpy as np
import torch

from ecgtorch.errors import EcgError
from ecgtorch.functional import dwt, fill_gaps, idwt

WAVELET = "db4"
#: No wave, P, QRS and T.
WAVE_KINDS = 4
#: The kind of wave is stored once for this many samples.
MAP_STEP = 4
# A lead is predicted from at most this many earlier ones, so the last of twelve can use all the others.
_PREDICTORS = 11
# Their weights are stored as multiples of this.
_WEIGHT_STEP = 1 / 64
_BISECTIONS = 14
# Rounding a little towards zero costs less error than the bits that it saves.
_ROUNDING = 0.38


class Numbers:
    """Whole numbers of a block, read in order. Running out is an error, never a short answer."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self.taken = 0

    def take(self, count: int) -> np.ndarray:
        if not 0 <= count <= len(self.values) - self.taken:
            raise EcgError("a block ends too early")
        self.taken += count
        return self.values[self.taken - count : self.taken]

    def one(self) -> int:
        return int(self.take(1)[0])

    def real(self) -> float:
        value = float(self.take(1).astype(np.int32).view(np.float32)[0])
        if not np.isfinite(value):
            raise EcgError("a block holds a number that is not finite")
        return value

    def runs(self, length: int) -> np.ndarray:
        values, lengths = self.take(2 * self.one()).reshape(2, -1)
        if ((lengths < 0) | (lengths > length)).any() or lengths.sum() != length:
            raise EcgError("a block's runs do not add up to its length")
        return np.repeat(values, lengths)


def _real(value: float) -> np.ndarray:
    return np.array([value], np.float32).view(np.int32)


def _runs(values: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero(np.diff(values.astype(int), prepend=-1))
    return np.r_[len(starts), values[starts], np.diff(starts, append=len(values))]


def _layout(kinds: np.ndarray, length: int, levels: int) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The bands' sizes, coarse to fine; and each coefficient's band and kind of wave."""
    padded = -(-length // 2**levels) * 2**levels
    sizes = [padded >> levels, *(padded >> level for level in range(levels, 0, -1))]
    centres = np.concatenate([(2 * np.arange(size) + 1) * (padded // size) // 2 for size in sizes])
    return sizes, np.repeat(np.arange(len(sizes)), sizes), kinds[np.minimum(centres // MAP_STEP, len(kinds) - 1)]


def _quantised(residual: np.ndarray, budget: float) -> tuple[float, np.ndarray]:
    """About the coarsest step whose squared error is within ``budget``, and the multiples of it."""

    def rounded(step: float) -> np.ndarray:
        return np.sign(residual) * np.floor(np.abs(residual) / step + _ROUNDING)

    if residual @ residual <= budget:
        return 0.0, np.zeros(len(residual), np.int64)
    # At the lower end even the worst rounding of every coefficient fits.
    low = float(np.float32(np.sqrt(budget / len(residual))))
    high = 2 * np.abs(residual).max()
    for _ in range(_BISECTIONS):
        step = float(np.float32(np.sqrt(low * high)))
        error = np.square(residual - step * rounded(step)).sum()
        if error <= budget:
            low = step
        else:
            high = step
    return low, rounded(low).astype(np.int64)


def encode_block(signal: np.ndarray, kinds: np.ndarray, levels: int, share: float) -> np.ndarray:
    """(lead, time) and the kind of wave at every fourth sample -> whole numbers. ``share`` is the PRD as a fraction."""
    gaps = ~np.isfinite(signal)
    length = signal.shape[1]
    _, band, kind = _layout(kinds, length, levels)
    means = np.array(
        [row[~gap].mean(dtype=float) if not gap.all() else 0 for row, gap in zip(signal, gaps, strict=True)]
    )
    means = means.astype(np.float32)
    centred = signal.astype(float) - means[:, None]
    budgets = share**2 * np.where(gaps, 0, centred**2).sum(1)
    # Bridged back to the start, since the transform is periodic.
    closed = np.hstack([centred, np.full((len(signal), len(band) - length), np.nan), centred[:, :1]])
    coefficients = torch.cat(dwt(fill_gaps(torch.from_numpy(closed))[:, :-1], WAVELET, levels), -1).numpy()
    order = np.lexsort((kind, band))
    decoded: list[np.ndarray] = []
    heads = [_runs(kinds)]
    bodies = []
    # Small leads are coded most finely, so they predict the others best.
    for lead in np.argsort(budgets, kind="stable"):
        earlier = np.array(decoded[-_PREDICTORS:]).reshape(-1, len(band))
        gram = earlier @ earlier.T
        weights = np.linalg.solve(gram + (budgets[lead] + 1e-30) * np.eye(len(gram)), earlier @ coefficients[lead])
        weights = np.round(weights / _WEIGHT_STEP).clip(-(2**20), 2**20)
        prediction = _WEIGHT_STEP * weights @ earlier
        step, multiples = _quantised(coefficients[lead] - prediction, budgets[lead])
        decoded.append(prediction + step * multiples)
        bandwidths = np.array([band[(kind == k) & (multiples != 0)].max(initial=-1) + 1 for k in range(WAVE_KINDS)])
        heads += [np.array([lead]), _real(means[lead]), _real(step), _runs(gaps[lead]), weights, bandwidths]
        bodies.append(multiples[order][(band < bandwidths[kind])[order]])
    return np.concatenate([*heads, *bodies]).astype(np.int64)


def _heads(numbers: Numbers, leads: int, length: int) -> Iterator[tuple]:
    for number in range(leads):
        lead = numbers.one()
        mean = numbers.real()
        step = numbers.real()
        gaps = numbers.runs(length)
        yield lead, mean, step, gaps, numbers.take(min(number, _PREDICTORS)), numbers.take(WAVE_KINDS)


def decode_block(numbers: Numbers, leads: int, length: int, levels: int) -> np.ndarray:
    kinds = numbers.runs(-(-length // MAP_STEP))
    heads = list(_heads(numbers, leads, length))
    if kinds.min() < 0 or kinds.max() >= WAVE_KINDS or sorted(head[0] for head in heads) != list(range(leads)):
        raise EcgError("a block names leads or waves that do not exist")
    sizes, band, kind = _layout(kinds, length, levels)
    order = np.lexsort((kind, band))
    signal = np.empty((leads, length), np.float32)
    decoded: list[np.ndarray] = []
    for lead, mean, step, gaps, weights, bandwidths in heads:
        coded = order[(band < bandwidths[kind])[order]]
        decoded.append(_WEIGHT_STEP * weights @ np.array(decoded[-_PREDICTORS:]).reshape(-1, len(band)))
        decoded[-1][coded] += step * numbers.take(len(coded))
        samples = idwt(torch.from_numpy(decoded[-1]).split(sizes), WAVELET, length).numpy() + mean
        signal[lead] = np.where(gaps != 0, np.nan, samples.clip(-1e30, 1e30))
    return signal
