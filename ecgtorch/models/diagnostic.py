"""The multi-label diagnostic network: several views of a strip, each with its own answer."""

import math
from collections.abc import Iterable, Mapping

import torch
from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch._moved import moved_from
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import as_float, full_precision
from ecgtorch.models.ischemia_mlp import IschemiaFeatures
from ecgtorch.models.layers import Residual, as_image, compressed_planes, conv, conv_unit
from ecgtorch.models.mean_beat import MeanBeat
from ecgtorch.models.network import Network
from ecgtorch.transforms import Cwt

# Recorders leave filter transients and padding at the very ends.
_MARGIN = 0.12
_MIXED_LEADS = 8
_RHYTHM = 3
#: The logit that an untrained head starts from, since most labels are rare.
FIRST_BIAS = -2.5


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


class _StripView(nn.Module):
    """A residual network on the signal itself or, given a wavelet bank, on the signal and its compressed planes."""

    def __init__(
        self, channels: int, widths: list[int], fs: float, crop: float, stretch: float, bank: Cwt | None = None
    ) -> None:
        super().__init__()
        self.stretch = stretch
        self.trunk, self.bank = _Trunk(channels * (1 if bank is None else 1 + len(bank.scales)), widths), bank
        self.crop, self.margin, self.size = round(crop * fs), round(_MARGIN * fs), 2 * widths[-1]
        self.frames = math.ceil(self.crop / 2 ** len(widths))

    def _random_crops(self, strip: Tensor) -> Tensor:
        """Played a little faster or slower, which also moves the waves between the samples."""
        span = round(self.crop * (1 + self.stretch * (2 * float(torch.rand(())) - 1)))
        if strip.shape[-1] <= span:
            return strip
        starts = torch.randint(strip.shape[-1] - span + 1, (len(strip),), device=strip.device)
        crops = strip.unfold(-1, span, 1)[torch.arange(len(strip), device=strip.device), :, starts]
        return crops @ F.resample(torch.eye(span, device=strip.device), span, self.crop)

    def forward(self, strip: Tensor, beat: Tensor, rhythm: Tensor) -> Tensor:
        with full_precision(strip):
            x = self._random_crops(strip) if self.training else strip[..., self.margin : -self.margin]
            x = x if self.bank is None else compressed_planes(self.bank, x)
        features = self.trunk(x)
        # Maxima over stretches as long as those of training.
        frames = min(self.frames, features.shape[-1])
        peaks = nn.functional.max_pool2d(as_image(features), (1, frames), (1, max(frames // 4, 1)))[:, :, 0]
        return torch.cat([features.mean(-1), peaks.mean(-1)], -1)


class _BeatView(nn.Module):
    def __init__(self, channels: int, widths: list[int], samples: int) -> None:
        super().__init__()
        self.trunk, self.size = _Trunk(channels, widths), 2 * widths[-1]
        inputs = widths[-1] * math.ceil(samples / 2 ** len(widths)) + _RHYTHM
        self.dense = nn.Sequential(nn.Dropout(0.2), nn.Linear(inputs, self.size), nn.BatchNorm1d(self.size), nn.ReLU())

    def forward(self, strip: Tensor, beat: Tensor, rhythm: Tensor) -> Tensor:
        return self.dense(torch.cat([self.trunk(beat).flatten(1), 4 * rhythm], -1))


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


class DiagnosticNetwork(Network):
    """(batch, lead, time) in mV, zeros for absent leads -> (batch, output) calibrated logits.

    Each view is trained on its own loss, and the answer is the weighted mean of their logits:

    - ``strip``: a residual network on the raw signal, trained on random crops.
    - ``wavelet``: the same on the planes of a learnable wavelet bank.
    - ``beat``: one on the mean beat.
    - ``statistics``: coherence and cumulants of learned lead pairs of the mean beat.

    Args:
        fs: Sampling rate in Hz.
        channels: Leads.
        samples: Length of a strip.
        outputs: Labels.
        views: Weights by name. A name may carry a suffix, such as ``strip_2``, for a second view of its kind.
        widths: Channels at each halving of the rate.
        crop: Seconds that a strip or wavelet view sees in training.
        auxiliary: Further outputs, which only training uses.
        dropout: Before the heads.
        stretch: The largest share by which a crop is played faster or slower in training.
    """

    per_label: tuple[str, ...] = ("heads", "slope", "intercept")
    for_training = ("auxiliary",)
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
        stretch: float = 0.08,
    ) -> None:
        super().__init__()
        self.weights = {name: weight for name, weight in (views or {"strip": 1.0}).items() if weight}
        self.outputs, self.mean_beat, sizes = outputs, MeanBeat(fs), list(widths)
        kinds = {
            "strip": lambda: _StripView(channels, sizes, fs, crop, stretch),
            "beat": lambda: _BeatView(channels, sizes, self.mean_beat.size),
            "wavelet": lambda: _StripView(
                channels, sizes, fs, crop, stretch, Cwt.from_frequencies(4, 20, 2, fs, learnable=True, padding="edge")
            ),
            "statistics": lambda: _StatisticsView(channels, self.mean_beat.size, fs),
        }
        if not self.weights or any(name.split("_")[0] not in kinds for name in self.weights):
            raise EcgError(f"views must be some of {', '.join(kinds)}; got {', '.join(self.weights)}")
        self.views = nn.ModuleDict({name: kinds[name.split("_")[0]]() for name in self.weights})
        self.dropout = nn.Dropout(dropout)
        self.heads = nn.ModuleDict({name: nn.Linear(view.size, outputs) for name, view in self.views.items()})  # type: ignore[arg-type]
        self.auxiliary = nn.ModuleDict({name: nn.Linear(view.size, auxiliary) for name, view in self.views.items()})  # type: ignore[arg-type]
        for head in (*self.heads.values(), *self.auxiliary.values()):
            nn.init.constant_(head.bias, FIRST_BIAS)  # type: ignore[arg-type]
        self.register_buffer("slope", torch.ones(outputs))
        self.register_buffer("intercept", torch.zeros(outputs))

    def _features(self, strip: Tensor) -> dict[str, Tensor]:
        with full_precision(strip):
            needs_beat = any(name.startswith(("beat", "statistics")) for name in self.views)
            beat, rhythm = self.mean_beat(strip) if needs_beat else (None, None)
        return {name: view(strip, beat, rhythm) for name, view in self.views.items()}

    def embed(self, strip: Tensor) -> Tensor:
        """(batch, feature): what the views give their heads."""
        return torch.cat([as_float(features) for features in self._features(strip).values()], -1)

    def view_logits(self, strip: Tensor) -> Tensor:
        """(view, batch, output + auxiliary), uncalibrated."""
        features = {name: self.dropout(values) for name, values in self._features(strip).items()}
        return torch.stack([torch.cat([self.heads[n](x), self.auxiliary[n](x)], -1) for n, x in features.items()])

    def forward(self, strip: Tensor) -> Tensor:
        total = sum(self.weights.values())
        logits = [as_float(self.heads[n](x)) * (self.weights[n] / total) for n, x in self._features(strip).items()]
        return torch.stack(logits).sum(0) * self.slope + self.intercept


__getattr__ = moved_from(__name__)
