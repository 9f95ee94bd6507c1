"""The multi-label diagnostic network: several views of a strip, each with its own answer."""

import math
from collections.abc import Iterable, Mapping

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.functional._common import full_precision, is_concrete
from ecgtorch.models.ischemia_mlp import IschemiaFeatures
from ecgtorch.models.layers import Residual, as_image, conv, conv_unit
from ecgtorch.models.network import Network
from ecgtorch.transforms import Cwt

_BEFORE, _BEAT_SECONDS = 0.32, 0.96
_MIXED_LEADS = 8
_RHYTHM = 3
_STRIPS_IN_CACHE = 8


def _block(width: int, size: int) -> Residual:
    block = Residual(conv_unit(width, width, size), conv(width, width, 3), nn.BatchNorm2d(width))
    nn.init.zeros_(block[-1].weight)  # type: ignore[arg-type]
    return block


class _Trunk(nn.Sequential):
    """A residual network that halves the rate before each width: (batch, channel, time) -> (batch, width, frame)."""

    def __init__(self, channels: int, widths: list[int]) -> None:
        layers: list[nn.Module] = []
        for number, width in enumerate(widths):
            layers += [conv_unit(channels, width, 5 if number else 7, 2), _block(width, 5), nn.ReLU(inplace=True)]
            channels = width
        super().__init__(*layers)

    def forward(self, input: Tensor) -> Tensor:
        return super().forward(as_image(input))[:, :, 0]


class MeanBeat(nn.Module):
    """A strip's mean beat and three figures of its rhythm, by smooth steps that export and carry gradients."""

    smoothing: Tensor

    def __init__(self, fs: float) -> None:
        super().__init__()
        self.fs, self.before, self.size = fs, round(_BEFORE * fs), round(_BEAT_SECONDS * fs)
        time = torch.arange(-round(0.06 * fs), round(0.06 * fs) + 1) / fs
        self.register_buffer("smoothing", (-0.5 * (time / 0.025) ** 2).softmax(0), persistent=False)

    @torch.no_grad()
    def _pulses(self, strip: Tensor) -> Tensor:
        """(batch, time): about one unit of weight at each complex."""
        slopes = nn.functional.pad((strip[..., 2:] - strip[..., :-2]).square().sum(1, keepdim=True), (1, 1))
        half = len(self.smoothing) // 2
        energy = (nn.functional.pad(slopes, (half, half)).unfold(-1, 2 * half + 1, 1) @ self.smoothing).sqrt() + 1e-6
        # The pooling runs at a fifth of the rate, to save time.
        coarse, reach = nn.functional.max_pool1d(energy, 5, ceil_mode=True), round(0.05 * self.fs)
        nearby = nn.functional.max_pool1d(coarse, 2 * reach + 1, 1, reach)
        typical = nn.functional.max_pool1d(coarse, 8 * reach, 2 * reach).mean(-1, keepdim=True)
        nearby = nearby.repeat_interleave(5, -1)[..., : energy.shape[-1]]
        sharp = ((energy / nearby).log() * 80).clamp(min=-30).exp()
        mass = nn.functional.pad(sharp, (half, half)).unfold(-1, 2 * half + 1, 1).sum(-1).clamp(min=1)
        size = energy / typical
        return (sharp / mass * (20 * (size - 0.5)).sigmoid() * (5 * (2.2 - size)).sigmoid())[:, 0]

    def forward(self, strip: Tensor) -> tuple[Tensor, Tensor]:
        pulses = self._pulses(strip)
        size = _STRIPS_IN_CACHE if is_concrete(strip) and strip.is_cpu else None
        parts = zip(strip.split(size), pulses.split(size), strict=True) if size else [(strip, pulses)]
        beat = torch.cat([self._average(*part) for part in parts])
        power = strip.square().mean((1, 2)) + 1e-6
        rate = pulses.sum(-1) * self.fs / strip.shape[-1]
        return beat, torch.stack([(rate + 0.05).log(), power.log(), beat.square().mean((1, 2)) / power], -1)

    def _average(self, strip: Tensor, pulses: Tensor) -> Tensor:
        # Row k weights the samples that lie k before the end of a beat.
        weights = nn.functional.pad(pulses, (self.size - 1 - self.before, self.before))
        weights = weights.unfold(-1, strip.shape[-1], 1).contiguous()
        return ((strip @ weights.mT) / (weights.sum(-1)[:, None] + 1e-3)).flip(-1)


class _StripView(nn.Module):
    def __init__(self, channels: int, widths: list[int], crop: int) -> None:
        super().__init__()
        self.trunk, self.crop, self.size = _Trunk(channels, widths), crop, 2 * widths[-1]
        self.frames = math.ceil(crop / 2 ** len(widths))

    def forward(self, strip: Tensor, beat: Tensor, rhythm: Tensor) -> Tensor:
        if self.training and strip.shape[-1] > self.crop:
            starts = torch.randint(strip.shape[-1] - self.crop + 1, (len(strip),), device=strip.device)
            strip = strip.unfold(-1, self.crop, 1)[torch.arange(len(strip), device=strip.device), :, starts]
        features = self.trunk(strip)
        # Maxima over stretches as long as those of training.
        frames = min(self.frames, features.shape[-1])
        peaks = nn.functional.max_pool1d(features, frames, max(frames // 4, 1))
        return torch.cat([features.mean(-1), peaks.mean(-1)], -1)


class _BeatView(nn.Module):
    def __init__(self, channels: int, widths: list[int], samples: int) -> None:
        super().__init__()
        self.trunk, self.size = _Trunk(channels, widths), 2 * widths[-1]
        inputs = widths[-1] * math.ceil(samples / 2 ** len(widths)) + _RHYTHM
        self.dense = nn.Sequential(nn.Dropout(0.2), nn.Linear(inputs, self.size), nn.BatchNorm1d(self.size), nn.ReLU())

    def forward(self, strip: Tensor, beat: Tensor, rhythm: Tensor) -> Tensor:
        return self.dense(torch.cat([self.trunk(beat).flatten(1), 4 * rhythm], -1))


class _WaveletView(nn.Module):
    def __init__(self, channels: int, widths: list[int], samples: int, fs: float) -> None:
        super().__init__()
        self.bank = Cwt.from_frequencies(2, 0.25 * fs, 4, fs, "gaus2", learnable=True, padding="edge")
        self.beat = _BeatView(channels * 5, widths, samples)
        self.size = self.beat.size

    def forward(self, strip: Tensor, beat: Tensor, rhythm: Tensor) -> Tensor:
        with full_precision(beat):
            # For a fixed length the bank is one matrix, with gradients to its scales.
            matrix = self.bank(torch.eye(beat.shape[-1], device=beat.device)) * self.bank.scales.rsqrt()[:, None]
            planes = torch.cat([beat, (beat @ matrix.flatten(1)).unflatten(-1, matrix.shape[1:]).flatten(1, 2)], 1)
            # Compression lifts Q waves and ST shifts to the size of R waves.
            planes = planes * (planes.square() + 0.05**2).sqrt().sqrt().reciprocal()
        return self.beat(strip, planes, rhythm)


class _StatisticsView(nn.Module):
    def __init__(self, channels: int, samples: int, fs: float) -> None:
        super().__init__()
        self.mix = nn.Parameter(torch.randn(2 * _MIXED_LEADS, channels) / math.sqrt(channels))
        self.features = IschemiaFeatures(fs, samples, 0.16, 0.4 * fs, fs, (0, 0.36))
        inputs, self.size = _MIXED_LEADS * self.features.size + _RHYTHM, 128
        self.dense = nn.Sequential(nn.BatchNorm1d(inputs), nn.Linear(inputs, self.size), nn.ReLU())

    def forward(self, strip: Tensor, beat: Tensor, rhythm: Tensor) -> Tensor:
        with full_precision(beat):
            features = self.features((self.mix @ beat).unflatten(1, (-1, 2))).flatten(1)
        return self.dense(torch.cat([features, rhythm], -1))


class Diagnostic(Network):
    """(batch, lead, time) in mV, zeros for absent leads -> (batch, output) calibrated logits.

    Each view is trained on its own loss, and the answer is the weighted mean of their logits:

    - ``strip``: a residual network on the raw signal, trained on random crops.
    - ``beat``: one on the mean beat.
    - ``wavelet``: one on a learnable wavelet bank over the mean beat.
    - ``statistics``: coherence and cumulants of learned lead pairs of the mean beat.

    Args:
        fs: Sampling rate in Hz.
        channels: Leads.
        samples: Length of a strip.
        outputs: Labels.
        views: Weights by name. A name may carry a suffix, such as ``strip_2``, for a second view of its kind.
        widths: Channels at each halving of the rate.
        crop: Seconds that a strip view sees in training.
        auxiliary: Further outputs, which only training uses.
        dropout: Before the heads.
    """

    slope: Tensor
    intercept: Tensor

    def __init__(
        self,
        fs: float,
        channels: int,
        samples: int,
        outputs: int,
        views: Mapping[str, float] | None = None,
        widths: Iterable[int] = (48, 64, 96),
        crop: float = 2.56,
        auxiliary: int = 64,
        dropout: float = 0.2,
    ) -> None:
        super().__init__()
        self.weights = {name: weight for name, weight in (views or {"strip": 1.0}).items() if weight}
        self.outputs, self.mean_beat, sizes = outputs, MeanBeat(fs), list(widths)
        kinds = {
            "strip": lambda: _StripView(channels, sizes, round(crop * fs)),
            "beat": lambda: _BeatView(channels, sizes, self.mean_beat.size),
            "wavelet": lambda: _WaveletView(channels, sizes, self.mean_beat.size, fs),
            "statistics": lambda: _StatisticsView(channels, self.mean_beat.size, fs),
        }
        if not self.weights or any(name.split("_")[0] not in kinds for name in self.weights):
            raise EcgError(f"views must be some of {', '.join(kinds)}; got {', '.join(self.weights)}")
        self.views = nn.ModuleDict({name: kinds[name.split("_")[0]]() for name in self.weights})
        self.dropout = nn.Dropout(dropout)
        self.heads = nn.ModuleDict({name: nn.Linear(view.size, outputs) for name, view in self.views.items()})  # type: ignore[arg-type]
        self.auxiliary = nn.ModuleDict({name: nn.Linear(view.size, auxiliary) for name, view in self.views.items()})  # type: ignore[arg-type]
        for head in (*self.heads.values(), *self.auxiliary.values()):
            nn.init.constant_(head.bias, -2.5)  # type: ignore[arg-type]
        self.register_buffer("slope", torch.ones(outputs))
        self.register_buffer("intercept", torch.zeros(outputs))

    def _features(self, strip: Tensor) -> dict[str, Tensor]:
        with full_precision(strip):
            needs_beat = any(not name.startswith("strip") for name in self.views)
            beat, rhythm = self.mean_beat(strip) if needs_beat else (None, None)
        return {name: view(strip, beat, rhythm) for name, view in self.views.items()}

    def embed(self, strip: Tensor) -> Tensor:
        """(batch, feature): what the views give their heads."""
        return torch.cat([features.float() for features in self._features(strip).values()], -1)

    def view_logits(self, strip: Tensor) -> Tensor:
        """(view, batch, output + auxiliary), uncalibrated."""
        features = {name: self.dropout(values) for name, values in self._features(strip).items()}
        return torch.stack([torch.cat([self.heads[n](x), self.auxiliary[n](x)], -1) for n, x in features.items()])

    def forward(self, strip: Tensor) -> Tensor:
        total = sum(self.weights.values())
        logits = [self.heads[n](x).float() * (self.weights[n] / total) for n, x in self._features(strip).items()]
        return torch.stack(logits).sum(0) * self.slope + self.intercept
