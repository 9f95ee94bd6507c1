"""A compact U-Net on a wavelet bank that labels the waves of one lead."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn

from ecgtorch.functional import mother_wavelet
from ecgtorch.models.network import Network
from ecgtorch.models.networks.layers import (
    as_image,
    compressed,
    conv,
    conv_unit,
    dilated_stack,
    mean_levels,
    run_padded,
)
from ecgtorch.tensors import full_precision
from ecgtorch.transforms import Cwt

# Each of the two wavelet banks has this many scales, from the frequencies of a T wave to those of a complex, in Hz.
_SCALES = 6
_LOWEST_HZ, _HIGHEST_HZ = 3, 45
# The wavelets are cut off this many of the widest scale from their centre, where they have died away.
_WAVELET_REACH = 5.5
# The signal's level is taken every so many frames, over so many of those steps to either side: 2 s at 250 Hz.
_LEVEL_HOP = 16
_LEVEL_REACH = 16
# Standard deviations in seconds of the Gaussians that smooth the heights.
_HEIGHT_SMOOTHING = (0.002, 0.006, 0.015, 0.04)


class Delineator(Network):
    """Labels the waves of one lead, frame by frame, with a small U-Net on a wavelet bank.

    It maps (batch, 1, time) to logits (batch, class, frame), with a frame for every 2 samples. The classes are no wave,
    P, QRS, T before its peak and T after it. The signal's offset and unit do not matter. :func:`ecgtorch.delineate`
    turns these frames into the bounds of each beat's waves.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads, which is 1.
        samples: The length of a training example. The network takes any length.
        outputs: The number of classes, which is 5.
        widths: The number of channels at each level of the U-Net. Each level halves the rate.
        heights: Whether the network also sees the signal's height above its surroundings, which the wavelets are too
            short to show.
    """

    hop = 2
    wavelets: Tensor

    def __init__(
        self,
        fs: float,
        channels: int,
        samples: int,
        outputs: int = 5,
        widths: tuple[int, ...] = (16, 32, 48, 48),
        heights: bool = False,
    ) -> None:
        super().__init__()
        self.banks = nn.ModuleList(
            Cwt.from_frequencies(_LOWEST_HZ, _HIGHEST_HZ, _SCALES, fs, wavelet) for wavelet in ("gaus1", "gaus2")
        )
        self.register_buffer("wavelets", self._as_one_kernel(fs, heights), persistent=False)
        self.stem = nn.Sequential(conv_unit(self.wavelets.shape[1], widths[0], 5), dilated_stack(widths[0], 5, [1]))
        steps = list(pairwise(widths))
        self.down = nn.ModuleList(
            nn.Sequential(conv_unit(fine, coarse, 5, stride=2), dilated_stack(coarse, 5, [1])) for fine, coarse in steps
        )
        self.context = dilated_stack(widths[-1], 5, [2, 4])
        self.narrow = nn.ModuleList(conv(coarse, fine, 1) for fine, coarse in steps)
        self.up = nn.ModuleList(dilated_stack(fine, 5, [1]) for fine, _ in steps)
        self.head = conv(widths[0], outputs, 3, bias=True)

    def _as_one_kernel(self, fs: float, heights: bool) -> Tensor:
        """(tap, wavelet). Divided by its scale, a wavelet gives about the size of the wave that it matches."""
        banks: list[Cwt] = list(self.banks)  # type: ignore[arg-type]
        half = math.ceil(_WAVELET_REACH * max(bank.max_scale for bank in banks))
        time = torch.arange(-half, half + 1.0)[:, None]
        taps = torch.cat([mother_wavelet(time / bank.scales, bank.wavelet) / bank.scales for bank in banks], 1)
        if heights:
            smoothing = (-0.5 * (time / (fs * torch.tensor(_HEIGHT_SMOOTHING))).square()).softmax(0)
            surroundings = (time * math.pi / (2 * half)).cos()
            taps = torch.cat([taps, smoothing - surroundings / surroundings.sum()], 1)
        # Far tails would be subnormal numbers, which are slow.
        return taps * (taps.abs() > 1e-12)

    def _coefficients(self, signal: Tensor, frames: Tensor | None) -> Tensor:
        half = len(self.wavelets) // 2
        lead = nn.functional.pad(signal - signal[..., :1], (half, half), "replicate")[:, 0]
        planes = (lead.unfold(-1, 2 * half + 1, self.hop).contiguous() @ self.wavelets).mT
        nearby, _ = mean_levels(planes.abs().mean(1, keepdim=True), frames, _LEVEL_HOP, _LEVEL_REACH)
        level = nearby.repeat_interleave(_LEVEL_HOP, -1)[..., : planes.shape[-1]]
        ratio = 2 * planes / (level + 1e-12)
        # Compressed, so that a P wave is not lost beside an R wave twenty times its height.
        return compressed(ratio)

    def forward(self, signal: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Return the logits. In a padded batch, give the ``lengths`` (batch,), and pad each row with its last value."""
        frames = None if lengths is None else (lengths + self.hop - 1) // self.hop
        with full_precision(signal):
            x = as_image(self._coefficients(signal, frames))
        skips = [run_padded(self.stem, x, frames)]
        for down in self.down:
            skips.append(run_padded(down, *skips[-1]))
        x, _ = run_padded(self.context, *skips.pop())
        for narrow, up in zip(reversed(self.narrow), reversed(self.up), strict=True):
            skip, frames = skips.pop()
            widened = nn.functional.interpolate(narrow(x), scale_factor=(1.0, 2.0))[..., : skip.shape[-1]]
            x, _ = run_padded(up, skip + widened, frames)
        return run_padded(self.head, x, frames)[0][:, :, 0]
