"""A rule-based QRS detector on the energy of two wavelets."""

import torch
from torch import Tensor
from torch.nn.functional import conv2d, max_pool1d, pad

from ecgtorch.beats.frames import at_rate
from ecgtorch.beats.species import TimeScale
from ecgtorch.beats.table import RoughBeats
from ecgtorch.functional._common import widest_float
from ecgtorch.functional._padded import excerpts, in_steps, lengths_of, ordered, per_lead, places_of, quantiles, within
from ecgtorch.functional.gaps import bridged

_RATE = 100.0
_REFRACTORY = 18
_T_WAVE_REACH = 38
_BLOCK = 200
_SHARE_OF_TYPICAL = 0.33
# Complexes must stand this far above the lowest tenth of the envelope, which the peaks of noise do not.
_CONTRAST = 11.0
_HALF_WIDTH = 8


def _wavelets(like: Tensor) -> Tensor:
    """An odd and an even wavelet, both centred on 15 Hz, so that their energy does not depend on a complex's shape."""
    time = torch.arange(-_HALF_WIDTH, _HALF_WIDTH + 1, dtype=like.dtype, device=like.device)
    odd, even = time / 1.1, time / 1.5
    waves = torch.stack([odd * (-odd.square() / 2).exp(), (1 - even.square()) * (-even.square() / 2).exp()])
    waves = waves - waves.mean(-1, keepdim=True)
    return waves / waves.square().sum(-1, keepdim=True).sqrt()


def _relative_energy(rows: Tensor, lengths: Tensor | None) -> Tensor:
    """Of (row, time), against each row's own noise."""
    padded = pad(rows[:, None], (_HALF_WIDTH, _HALF_WIDTH), "replicate")
    odd, even = conv2d(padded[:, None], _wavelets(rows)[:, None, None])[:, :, 0].unbind(1)
    energy = torch.addcmul(odd * odd, even, even)
    floor, peak = quantiles(energy, None if lengths is None else within(lengths, rows.shape[-1]), (0.5, 0.98))
    # Quiet leads count for more; the share of the peak keeps a noiseless one from counting for everything.
    noise = floor + 0.01 * peak
    return energy / torch.where(noise > 0, noise, torch.inf)


def _envelope(signal: Tensor, lengths: Tensor | None) -> Tensor:
    sizes = per_lead(lengths, signal.shape[1])
    envelope = in_steps(_relative_energy, signal.flatten(0, 1), sizes).view_as(signal).sum(1).sqrt()
    return envelope if lengths is None else envelope * within(lengths, signal.shape[-1])


def _median_of_five(values: Tensor, counts: Tensor) -> Tensor:
    """Along the first ``counts`` (batch, 1) of (batch, block), mirrored at both ends."""
    period = (2 * counts - 2).clamp(min=1)
    near = torch.arange(values.shape[-1], device=values.device)[:, None] + torch.arange(-2, 3, device=values.device)
    turn = near.flatten().abs() % period
    return ordered(values.gather(-1, turn.minimum(period - turn)).unflatten(-1, (-1, 5)))[..., 2]


def _local_levels(envelope: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
    """Per sample, the height of a typical complex nearby and the level between complexes."""
    length, device = envelope.shape[-1], envelope.device
    counts = (lengths // _BLOCK).clamp(min=1)[:, None]
    sizes, numbers = lengths[:, None] // counts, torch.arange(max(1, length // _BLOCK), device=device)
    # A row's blocks share out its length evenly, so each has under twice the usual size.
    blocks = excerpts(envelope[:, None], numbers * sizes, min(length, 2 * _BLOCK - 1))[:, :, 0]
    inside = torch.arange(blocks.shape[-1], device=device) < sizes[..., None]
    heights, floors = (blocks * inside).amax(-1), quantiles(blocks, inside, (0.1,))[0][..., 0]
    (tall,) = quantiles(heights, numbers < counts, (0.75,))
    typical = _median_of_five(heights, counts).maximum(0.15 * tall)
    block = (torch.arange(length, device=device) // sizes).minimum(counts - 1)
    return typical.gather(-1, block), _median_of_five(floors, counts).gather(-1, block)


def wavelet_beats(signal: Tensor, lengths: Tensor | None, fs: float, scale: TimeScale) -> RoughBeats:
    """Of (batch, lead, time)."""
    signal = bridged(signal)
    # Taking off the first sample makes a flat lead exactly zero, so that rounding cannot pass for a signal.
    signal, lengths = at_rate(signal - signal[..., :1], lengths, fs, _RATE, scale, zero_crossings=6)
    envelope = _envelope(signal, lengths)
    typical, floor = _local_levels(envelope, lengths_of(envelope, lengths))
    highest = max_pool1d(pad(envelope, (_REFRACTORY, _REFRACTORY + 1))[:, None], _REFRACTORY, 1)[:, 0]
    before, after = highest[:, : envelope.shape[-1]], highest[:, _REFRACTORY + 1 : -1]
    is_tall = (envelope > _SHARE_OF_TYPICAL * typical) & (typical > _CONTRAST * floor)
    is_peak = (envelope > before) & (envelope >= after) & is_tall
    peaks, counts = places_of(is_peak, envelope.shape[-1] // (_REFRACTORY + 1) + 1)
    heights = envelope.gather(-1, peaks)
    earlier_peaks, earlier_heights = pad(peaks, (1, 0))[:, :-1], pad(heights, (1, 0))[:, :-1]
    is_t_wave = (peaks - earlier_peaks < _T_WAVE_REACH) & (heights < 0.55 * earlier_heights)
    slots, counts = places_of(within(counts, peaks.shape[-1]) & ~is_t_wave, peaks.shape[-1])
    return RoughBeats(peaks.gather(-1, slots).to(widest_float(signal)) / _RATE, counts)
