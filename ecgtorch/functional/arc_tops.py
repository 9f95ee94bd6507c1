"""The tops of the arcs in a curvature scale space."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.functional.curvature import gaussian_derivatives, smoothed
from ecgtorch.kernels.arcs_problem import FLOOR, NEWTON_STEPS, REACH
from ecgtorch.kernels.fused import fused_in
from ecgtorch.tensors import (
    as_float,
    check_length,
    check_positive,
    constant,
    full_precision,
    is_readable,
    needs_grad,
)
from ecgtorch.tensors.padded import places_of, within

# Arcs are looked for on a ladder of sigmas with this many steps per octave, and then refined by Newton's method.
_STEPS_PER_OCTAVE = 8
_ELEMENTS_AT_ONCE = 1 << 20
# Up to this length, smoothing at every sigma is faster as one matrix than by FFT.
_LONGEST_FOR_MATRIX = 128
# Under this many samples, a single call does not repay the time that the compiled search takes to load.
_KERNEL_FROM = 1 << 13


class Arcs(NamedTuple):
    """The tops of the arcs that :func:`css_arcs` finds, ordered by position and padded with zeros.

    Attributes:
        tops: Each top's position and σ in samples, of shape (..., arc, 2).
        lengths: The true number of arcs in each signal, of shape (...).
        strengths: σ⁴ times the fourth derivative at each top, of shape (..., arc) and in the signal's unit. It is
            positive where the arc encloses a peak.
        slopes: σ times the first derivative at each top, of shape (..., arc) and in the signal's unit.
    """

    tops: Tensor
    lengths: Tensor
    strengths: Tensor
    slopes: Tensor


def _ladder(low: float, high: float) -> tuple[float, ...]:
    steps = max(1, math.ceil(_STEPS_PER_OCTAVE * math.log2(high / low)))
    return tuple(low * (high / low) ** (step / steps) for step in range(-1, steps + 2))


def _curvature_matrix(length: int, ladder: tuple[float, ...]) -> Tensor:
    impulses = torch.eye(length, dtype=torch.float64, device="cpu")
    matrix = smoothed(impulses, impulses.new_tensor(ladder), 2, ladder[-1]).flatten(1)
    return matrix * (matrix.abs() > 1e-13)


def _curvature(x: Tensor, ladder: tuple[float, ...]) -> Tensor:
    """(row, sigma, time): σ² times the second derivative of the signal, smoothed at each σ of the ``ladder``."""
    if x.shape[-1] > _LONGEST_FOR_MATRIX:
        return smoothed(x, constant(list, ladder, like=x), 2, ladder[-1])
    matrix = constant(_curvature_matrix, x.shape[-1], ladder, like=x)
    return (x @ matrix).unflatten(-1, (len(ladder), -1))


def _candidates(x: Tensor, ladder: tuple[float, ...], most: int | None) -> tuple[Tensor, Tensor, Tensor]:
    """Extrema of the curvature that have crossed zero by the next sigma: (row, slot) positions, sigmas and a mask."""
    curvature = _curvature(x, ladder)
    sigmas = constant(list, ladder, like=x)
    here = curvature[:, :-1, 1:-1]
    inner = torch.arange(1, x.shape[-1] - 1, device=x.device)
    rising = curvature[:, :-1, 1:] > curvature[:, :-1, :-1]
    is_cap = (rising[..., 1:] != rising[..., :-1]) & ((here > 0) == rising[..., :-1])
    # The extremum drifts between sigmas, so follow it a little way.
    drift = (0.1 * sigmas[:-1, None]).round().long()
    near = (inner + torch.arange(-1, 2, device=x.device)[:, None, None] * drift).clamp(0, x.shape[-1] - 1)
    above = (curvature[:, None, 1:].take_along_dim(near[None], -1) * here.sign()[:, None]).amax(1)
    height = here.abs()
    fall = height - above
    closes = is_cap & (above <= 0) & (fall > FLOOR * (x.amax(-1) - x.amin(-1))[:, None, None])
    sigma = torch.lerp(sigmas[:-1, None], sigmas[1:, None], (height / fall).nan_to_num().clamp(0, 1))
    # From the largest sigma down, so that a full table lacks only the smallest arcs.
    closes, sigma = closes.flip(1).flatten(1), sigma.flip(1).flatten(1)
    places, counts = places_of(closes, most or max(1, int(closes.sum(-1).max())))
    positions = (places % len(inner) + 1).to(x.dtype)
    return positions, sigma.gather(-1, places), within(counts, places.shape[-1])


def _derivatives(x: Tensor, row: Tensor, position: Tensor, sigma: Tensor, half: int) -> Tensor:
    """(order, top): σⁿ times the derivatives 0 to 5 of the smoothed signal at each point."""
    index = position.detach().round().long()[:, None] + torch.arange(-half, half + 1, device=x.device)
    samples = x[row[:, None], index.clamp(0, x.shape[-1] - 1)]
    kernels = gaussian_derivatives((position[:, None] - index) / sigma[:, None], sigma[:, None], 5)
    return torch.einsum("oti,ti->ot", torch.stack(kernels), samples - samples[:, half, None])


def _newton_step(d: Tensor, position: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
    """One step towards L″ = L‴ = 0. By the heat equation, a step in σ is two more derivatives in time."""
    d2, d3 = d[2], d[3]
    d4, d5 = d[4].detach(), d[5].detach()
    determinant = d3.detach() * d5 - d4 * d4
    determinant = torch.where(determinant == 0, 1.0, determinant)
    along = (d4 * d3 - d5 * d2) / determinant
    up = (d4 * d2 - d3.detach() * d3) / determinant
    return position + sigma * along.clamp(-0.5, 0.5), sigma * (1 + up.clamp(-0.15, 0.15))


def _refined(x: Tensor, row: Tensor, position: Tensor, sigma: Tensor, half: int) -> Tensor:
    """(candidate, 4): position, sigma, strength and slope; zeros where Newton's method does not converge."""
    with torch.no_grad():
        for _ in range(NEWTON_STEPS - 1):
            position, sigma = _newton_step(_derivatives(x, row, position, sigma, half), position, sigma)
    # At a root, the gradient of one more Newton step is that of the implicit function.
    d = _derivatives(x, row, position, sigma, half)
    converged = d[2].abs() + d[3].abs() < 0.02 * d[4].abs()
    position, sigma = _newton_step(d, position, sigma)
    d = _derivatives(x, row, position, sigma, half)
    return torch.where(converged[:, None], torch.stack([position, sigma, d[4], d[1]], -1), 0.0)


def _refined_by_octave(x: Tensor, row: Tensor, position: Tensor, sigma: Tensor, found: Tensor) -> Tensor:
    """:func:`_refined`, with short kernels for the small arcs. This reads the sigmas, and so waits for a GPU."""
    octave = sigma.log2().floor()
    result = x.new_zeros(len(row), 4)
    for level in octave[found].unique().tolist():
        members = (found & (octave == level)).nonzero()[:, 0]
        for part in members.split(max(1, int(_ELEMENTS_AT_ONCE / 256 / 2**level))):
            half = math.ceil(1.3 * REACH * float(sigma[part].max()))
            result[part] = _refined(x, row[part], position[part], sigma[part], half)
    return result


@fused_in("arcs_triton")
def _refined_tops(x: Tensor, position: Tensor, sigma: Tensor, found: Tensor, half: int) -> Tensor:
    """:func:`_refined` for tables (row, slot) of candidates, with nothing read back."""
    row = torch.arange(len(x), device=x.device)[:, None].expand_as(found)
    tops = _refined(x, row.flatten(), position.flatten(), sigma.flatten(), half)
    return tops.unflatten(0, found.shape) * found[..., None]


def _tops(x: Tensor, low: float, high: float, most: int | None) -> Tensor:
    """(row, slot, 4) in no order, with rows of zeros between them. An arc may be there twice."""
    ladder = _ladder(low, high)
    if is_readable(x) and not needs_grad(x) and (most is not None or x.numel() >= _KERNEL_FROM):
        from ecgtorch.kernels.arcs_cpu import find_tops

        # An arc takes two crossings of zero, so a slot per sample is room for all.
        return find_tops(x, _curvature(x.detach(), ladder), ladder, most or x.shape[-1])
    position, sigma, found = _candidates(x.detach(), ladder, most)
    if most is not None and not is_readable(x):
        return _refined_tops(x, position, sigma, found, math.ceil(REACH * ladder[-1]))
    row = torch.arange(len(x), device=x.device)[:, None].expand_as(found)
    points = (table.flatten() for table in (row, position, sigma, found))
    return _refined_by_octave(x, *points).unflatten(0, found.shape)


def _by_position(tops: Tensor, kept: Tensor) -> Tensor:
    order = torch.where(kept, tops[..., 0].detach(), torch.inf).argsort(dim=-1, stable=True)
    return torch.where(kept[..., None], tops, 0.0).take_along_dim(order[..., None], -2)


def _distinct_tops(rows: Tensor, low: float, high: float, slots: int | None) -> Tensor:
    tops = _tops(rows, low, high, None if slots is None else 2 * slots)
    position, sigma = tops[..., 0], tops[..., 1]
    tops = _by_position(tops, (sigma >= low) & (sigma <= high) & (position >= 0) & (position <= rows.shape[-1] - 1))
    position, sigma = tops[..., 0].detach(), tops[..., 1].detach()
    is_new = position.diff().abs() + sigma.diff().abs() > 0.05 * sigma[:, 1:]
    sigma = torch.cat([sigma[:, :1], sigma[:, 1:] * is_new], -1)
    largest = sigma.argsort(dim=-1, descending=True, stable=True)[:, :slots]
    return _by_position(tops.take_along_dim(largest[..., None], -2), sigma.gather(-1, largest) > 0)


def _widened(table: Tensor, slots: int) -> Tensor:
    return torch.nn.functional.pad(table, (0, 0, 0, slots - table.shape[-2]))


def top_table(x: Tensor, low: float, high: float, slots: int | None) -> Tensor:
    """(..., slot, 4): position, sigma, strength and slope of each arc, by position, and then rows of zeros.

    Given ``slots`` it holds that many of the largest arcs, and nothing is read back from a GPU.
    """
    check_length(x, 8, "a curvature scale space")
    check_positive(min_sigma=low, max_sigma=high)
    if not 1 <= low < high:
        raise EcgError(f"expected 1 <= min_sigma < max_sigma, got {low:g} and {high:g}")
    rows = x.reshape(-1, x.shape[-1])
    if len(rows) == 0:
        return x.new_zeros(*x.shape[:-1], slots or 0, 4)
    rows = torch.where(rows.isfinite().all(-1, keepdim=True), rows - rows[:, :1], 0.0)
    # Newton's method squares the derivatives, which would underflow for a signal in volts.
    size = rows.detach().abs().amax(-1, keepdim=True).clamp(min=1e-30)
    step = len(rows) if slots else max(1, _ELEMENTS_AT_ONCE // (len(_ladder(low, high)) * x.shape[-1]))
    with full_precision(x):
        parts = [_distinct_tops(part, float(low), float(high), slots) for part in (rows / size).split(step)]
    width = slots or max(part.shape[1] for part in parts)
    table = torch.cat([_widened(part, width) for part in parts])
    table = torch.cat([table[..., :2], table[..., 2:] * size[..., None]], -1)
    return table.reshape(*x.shape[:-1], *table.shape[1:])


def css_arcs(x: Tensor, min_sigma: float = 1.0, max_sigma: float | None = None) -> Arcs:
    """Find the tops of the arcs in a signal's curvature scale space.

    As a signal is smoothed with Gaussians of growing σ, its inflection points meet in pairs and vanish. Each pair draws
    an arc over time and σ. Its top solves L″ = L‴ = 0 for the smoothed signal L, which holds its end values. Tops are
    found to a fraction of a sample, carry gradients to ``x``, and ignore the signal's sign, gain and offset.

    Their number depends on the data, so this does not export or compile into one graph. A signal with a NaN has none.

    Args:
        x: The signal, of shape (..., time).
        min_sigma: The σ of the smallest arc to keep, in samples and at least 1. Smaller arcs are mostly noise.
        max_sigma: The σ of the largest arc to keep, in samples. The default is an eighth of the signal's length.

    Returns:
        The tops, with their counts, strengths and slopes.

    >>> time = torch.arange(200.0)
    >>> arcs = css_arcs((-((time - 85) / 8) ** 2).exp() + (-((time - 115) / 8) ** 2).exp())
    >>> arcs.tops.round().tolist()
    [[100.0, 14.0]]
    """
    x = as_float(x)
    check_length(x, 8, "a curvature scale space")
    max_sigma = max(x.shape[-1] / 8, 2 * min_sigma) if max_sigma is None else max_sigma
    table = top_table(x, min_sigma, max_sigma, None)
    lengths = (table[..., 1] > 0).sum(-1)
    most = int(lengths.max()) if lengths.numel() else 0
    table = table[..., :most, :]
    return Arcs(table[..., :2], lengths, table[..., 2], table[..., 3])
