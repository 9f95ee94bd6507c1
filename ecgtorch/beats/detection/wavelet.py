"""A rule-based QRS detector on the energy of two wavelets."""

import torch
from torch import Tensor
from torch.nn.functional import conv2d, max_pool1d, pad

from ecgtorch.beats.frames import at_rate
from ecgtorch.beats.species import TimeScale
from ecgtorch.beats.table import RoughBeats
from ecgtorch.functional.gaps import bridged
from ecgtorch.tensors import widest_float
from ecgtorch.tensors.padded import excerpts, in_steps, lengths_of, ordered, per_lead, places_of, quantiles, within

# The rate in Hz at which the detector works, on the human time scale. Lengths below are in its samples, of 10 ms.
_RATE = 100.0
# The scales that centre the odd and the even wavelet on 15 Hz, and the reach beyond which both have died away.
_ODD_SCALE, _EVEN_SCALE = 1.1, 1.5
_HALF_WIDTH = 8
# These quantiles of a lead's energy stand for its noise and for its complexes.
_ENERGY_QUANTILES = (0.5, 0.98)
# This share of the complexes' energy is added to the noise, so that a noiseless lead does not count for everything.
_NOISE_FLOOR = 0.01
# The ventricles cannot beat twice within 180 ms, so a beat is the highest peak within that to either side.
_REFRACTORY = 18
# A peak that comes within 380 ms of the one before, with under this share of its height, is taken for its T wave.
_T_WAVE_REACH = 38
_T_WAVE_SHARE = 0.55
# Levels are taken per block of 2 s, which holds a beat at any rate from 30 a minute.
_BLOCK = 200
# The typical height is at least this share of that of the tall blocks, so that a pause's noise does not set it.
_LEAST_TYPICAL = 0.15
_TALL_QUANTILE = 0.75
# A complex must reach this share of the typical height nearby.
_SHARE_OF_TYPICAL = 0.33
# The typical height must be this multiple of the lowest tenth of the envelope, which the peaks of noise are not.
_CONTRAST = 11.0
_FLOOR_QUANTILE = 0.1


def _wavelets(like: Tensor) -> Tensor:
    """An odd and an even wavelet, both centred on 15 Hz, so that their energy does not depend on a complex's shape."""
    time = torch.arange(-_HALF_WIDTH, _HALF_WIDTH + 1, dtype=like.dtype, device=like.device)
    odd, even = time / _ODD_SCALE, time / _EVEN_SCALE
    waves = torch.stack([odd * (-odd.square() / 2).exp(), (1 - even.square()) * (-even.square() / 2).exp()])
    waves = waves - waves.mean(-1, keepdim=True)
    return waves / waves.square().sum(-1, keepdim=True).sqrt()


def _relative_energy(rows: Tensor, lengths: Tensor | None) -> Tensor:
    """The wavelets' energy in (row, time) over each row's own noise, so that quiet leads count for more."""
    padded = pad(rows[:, None], (_HALF_WIDTH, _HALF_WIDTH), "replicate")
    odd, even = conv2d(padded[:, None], _wavelets(rows)[:, None, None])[:, :, 0].unbind(1)
    energy = torch.addcmul(odd * odd, even, even)
    inside = None if lengths is None else within(lengths, rows.shape[-1])
    floor, peak = quantiles(energy, inside, _ENERGY_QUANTILES)
    noise = floor + _NOISE_FLOOR * peak
    return energy / torch.where(noise > 0, noise, torch.inf)


def _envelope(signal: Tensor, lengths: Tensor | None) -> Tensor:
    sizes = per_lead(lengths, signal.shape[1])
    envelope = in_steps(_relative_energy, signal.flatten(0, 1), sizes).view_as(signal).sum(1).sqrt()
    return envelope if lengths is None else envelope * within(lengths, signal.shape[-1])


def _median_of_five(values: Tensor, counts: Tensor) -> Tensor:
    """The running median of five along the first ``counts`` (batch, 1) of (batch, block), mirrored at both ends."""
    period = (2 * counts - 2).clamp(min=1)
    near = torch.arange(values.shape[-1], device=values.device)[:, None] + torch.arange(-2, 3, device=values.device)
    turn = near.flatten().abs() % period
    return ordered(values.gather(-1, turn.minimum(period - turn)).unflatten(-1, (-1, 5)))[..., 2]


def _local_levels(envelope: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
    """Per sample, the height of a typical complex nearby and the level between complexes."""
    length, device = envelope.shape[-1], envelope.device
    counts = (lengths // _BLOCK).clamp(min=1)[:, None]
    sizes = lengths[:, None] // counts
    numbers = torch.arange(max(1, length // _BLOCK), device=device)
    # A row's blocks share out its length evenly, so each has under twice the usual size.
    blocks = excerpts(envelope[:, None], numbers * sizes, min(length, 2 * _BLOCK - 1))[:, :, 0]
    inside = torch.arange(blocks.shape[-1], device=device) < sizes[..., None]
    heights = (blocks * inside).amax(-1)
    floors = quantiles(blocks, inside, (_FLOOR_QUANTILE,))[0][..., 0]
    (tall,) = quantiles(heights, numbers < counts, (_TALL_QUANTILE,))
    typical = _median_of_five(heights, counts).maximum(_LEAST_TYPICAL * tall)
    block = (torch.arange(length, device=device) // sizes).minimum(counts - 1)
    return typical.gather(-1, block), _median_of_five(floors, counts).gather(-1, block)


def wavelet_beats(signal: Tensor, lengths: Tensor | None, fs: float, scale: TimeScale) -> RoughBeats:
    """The beats of (batch, lead, time): the tall peaks of the wavelets' envelope that are not T waves."""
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
    is_t_wave = (peaks - earlier_peaks < _T_WAVE_REACH) & (heights < _T_WAVE_SHARE * earlier_heights)
    slots, counts = places_of(within(counts, peaks.shape[-1]) & ~is_t_wave, peaks.shape[-1])
    return RoughBeats(peaks.gather(-1, slots).to(widest_float(signal)) / _RATE, counts)
