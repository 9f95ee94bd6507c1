"""The multi-label diagnostic network: several views of a strip, each with its own answer."""

import math
from collections.abc import Iterable, Mapping

import torch
from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.errors import EcgError
from ecgtorch.models.crops import random_crops
from ecgtorch.models.network import Network
from ecgtorch.models.networks.ischemia_mlp import IschemiaFeatures
from ecgtorch.models.networks.layers import Residual, as_image, compressed_planes, conv, conv_unit
from ecgtorch.models.networks.mean_beat import MeanBeat
from ecgtorch.targets import Target
from ecgtorch.tensors import as_float, constant, full_precision
from ecgtorch.transforms import Cwt
from ecgtorch.transforms.printing import attributes_text

# The seconds left out at either end of a strip, where recorders leave filter transients and padding.
_MARGIN = 0.12
# The statistics view learns this many pairs of leads, each lead a mixture of the given ones.
_MIXED_LEADS = 8
# The number of figures of the rhythm that MeanBeat gives.
_RHYTHM = 3
# The beat view multiplies those few figures by this, to give them more weight beside the many features of the beat.
_RHYTHM_GAIN = 4
# The wavelet view's bank starts with a scale for the slow waves and one for the complex, at these frequencies in Hz.
_SLOW_HZ, _FAST_HZ = 4, 20
# The number of speeds at which a training crop may be played.
_SPEEDS = 9
# The logit that an untrained head starts from, since most labels are rare.
_FIRST_BIAS = -2.5


def _players(crop: int, stretch: float) -> Tensor:
    """(speed, longest span, crop): the matrices that resample the start of a stretch of signal to a crop."""
    spans = [round(crop * speed) for speed in torch.linspace(1 - stretch, 1 + stretch, _SPEEDS).tolist()]
    return nn.utils.rnn.pad_sequence([F.resample(torch.eye(span), span, crop) for span in spans], batch_first=True)


def _block(width: int, size: int) -> Residual:
    block = Residual(conv_unit(width, width, size), conv(width, width, 3), nn.BatchNorm2d(width))
    nn.init.zeros_(block[-1].weight)  # type: ignore[arg-type]
    return block


class _Trunk(nn.Sequential):
    """A residual network that halves the rate before each width: (batch, channel, time) -> (batch, width, frame)."""

    def __init__(self, channels: int, widths: list[int]) -> None:
        layers: list[nn.Module] = []
        for number, width in enumerate(widths):
            size = 7 if number == 0 else 5
            layers += [conv_unit(channels, width, size, stride=2), _block(width, 5), nn.ReLU(inplace=True)]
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
        planes_per_lead = 1 if bank is None else 1 + len(bank.scales)
        self.trunk = _Trunk(channels * planes_per_lead, widths)
        self.bank = bank
        self.crop = round(crop * fs)
        self.margin = round(_MARGIN * fs)
        self.size = 2 * widths[-1]
        self.frames = math.ceil(self.crop / 2 ** len(widths))

    def extra_repr(self) -> str:
        return attributes_text(self, "crop", "margin", "stretch")

    def _random_crops(self, strip: Tensor) -> Tensor:
        """A random crop of each strip, played a little faster or slower, which also moves the waves between samples."""
        players = constant(_players, self.crop, self.stretch, like=strip)
        if strip.shape[-1] <= players.shape[1]:
            return strip
        player = players[torch.randint(_SPEEDS, (1,), device=strip.device)]
        return random_crops(strip, players.shape[1]) @ player[0]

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
        self.trunk = _Trunk(channels, widths)
        self.size = 2 * widths[-1]
        inputs = widths[-1] * math.ceil(samples / 2 ** len(widths)) + _RHYTHM
        self.dense = nn.Sequential(nn.Dropout(0.2), nn.Linear(inputs, self.size), nn.BatchNorm1d(self.size), nn.ReLU())

    def forward(self, strip: Tensor, beat: Tensor, rhythm: Tensor) -> Tensor:
        return self.dense(torch.cat([self.trunk(beat).flatten(1), _RHYTHM_GAIN * rhythm], -1))


class _StatisticsView(nn.Module):
    def __init__(self, channels: int, samples: int, fs: float) -> None:
        super().__init__()
        self.mix = nn.Parameter(torch.randn(2 * _MIXED_LEADS, channels) / math.sqrt(channels))
        self.features = IschemiaFeatures(
            fs, samples, segment=0.16, max_frequency=0.4 * fs, cumulant_fs=fs, lag_range=(0, 0.36)
        )
        self.size = 128
        inputs = _MIXED_LEADS * self.features.size + _RHYTHM
        self.dense = nn.Sequential(nn.BatchNorm1d(inputs), nn.Linear(inputs, self.size), nn.ReLU())

    def forward(self, strip: Tensor, beat: Tensor, rhythm: Tensor) -> Tensor:
        with full_precision(beat):
            features = self.features((self.mix @ beat).unflatten(1, (-1, 2))).flatten(1)
        return self.dense(torch.cat([features, rhythm], -1))


class DiagnosticNetwork(Network):
    """Gives a strip a logit for each of several labels, from several views of it.

    It maps (batch, lead, time) in mV, with zeros for absent leads, to logits (batch, output). Each view is
    trained on its own loss, and the answer is the weighted mean of their logits. These are the kinds of view:

    - ``strip``: a residual network on the raw signal, trained on random crops.
    - ``wavelet``: the same kind of network on the signal and the planes of a learnable wavelet bank.
    - ``beat``: a residual network on the mean beat.
    - ``statistics``: a dense layer on the coherence and cumulants of learned lead pairs of the mean beat.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads.
        samples: The length of a strip in samples.
        outputs: The number of labels.
        views: The weight of each view, by its name. A name may carry a suffix, such as ``strip_2``, for a second view
            of its kind. The default is one ``strip`` view.
        widths: The number of channels after each halving of the rate.
        crop: The seconds that a strip or wavelet view sees at a time in training.
        auxiliary: The number of further outputs, which only training uses.
        dropout: The share of each view's features that is dropped in training, before its head.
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
        self.outputs = outputs
        self.mean_beat = MeanBeat(fs)
        sizes = list(widths)

        def bank() -> Cwt:
            return Cwt.from_frequencies(_SLOW_HZ, _FAST_HZ, 2, fs, learnable=True, padding="edge")

        kinds = {
            "strip": lambda: _StripView(channels, sizes, fs, crop, stretch),
            "beat": lambda: _BeatView(channels, sizes, self.mean_beat.size),
            "wavelet": lambda: _StripView(channels, sizes, fs, crop, stretch, bank()),
            "statistics": lambda: _StatisticsView(channels, self.mean_beat.size, fs),
        }
        if not self.weights or any(name.split("_")[0] not in kinds for name in self.weights):
            raise EcgError(f"views must be some of {', '.join(kinds)}; got {', '.join(self.weights)}")
        self.views = nn.ModuleDict({name: kinds[name.split("_")[0]]() for name in self.weights})
        self.dropout = nn.Dropout(dropout)
        self.heads = nn.ModuleDict({name: nn.Linear(view.size, outputs) for name, view in self.views.items()})  # type: ignore[arg-type]
        self.auxiliary = nn.ModuleDict({name: nn.Linear(view.size, auxiliary) for name, view in self.views.items()})  # type: ignore[arg-type]
        for head in (*self.heads.values(), *self.auxiliary.values()):
            nn.init.constant_(head.bias, _FIRST_BIAS)  # type: ignore[arg-type]
        self.register_buffer("slope", torch.ones(outputs))
        self.register_buffer("intercept", torch.zeros(outputs))

    def _features(self, strip: Tensor) -> dict[str, Tensor]:
        with full_precision(strip):
            needs_beat = any(name.startswith(("beat", "statistics")) for name in self.views)
            beat, rhythm = self.mean_beat(strip) if needs_beat else (None, None)
        return {name: view(strip, beat, rhythm) for name, view in self.views.items()}

    def embed(self, strip: Tensor) -> Tensor:
        """Return the features (batch, feature) that the views give their heads, side by side."""
        return torch.cat([as_float(features) for features in self._features(strip).values()], -1)

    def view_logits(self, strip: Tensor) -> Tensor:
        """Return each view's own logits (view, batch, output + auxiliary)."""
        features = {name: self.dropout(values) for name, values in self._features(strip).items()}
        logits = [torch.cat([self.heads[name](x), self.auxiliary[name](x)], -1) for name, x in features.items()]
        return torch.stack(logits)

    def training_outputs(self, strip: Tensor) -> tuple[Tensor, Tensor]:
        """Return the views as members that each learn on their own: their logits, and their auxiliary ones."""
        logits = self.view_logits(strip)
        return logits[..., : self.outputs], logits[..., self.outputs :]

    @torch.no_grad()
    def prepare_for(self, target: Target) -> None:
        """Drop a calibration for other data and, where the labels are values, the bias towards rare classes."""
        self.slope.fill_(1)
        self.intercept.zero_()
        if not target.has_classes:
            for name, bias in self.heads.named_parameters():
                if name.endswith("bias"):
                    bias.masked_fill_(bias == _FIRST_BIAS, 0.0)

    def forward(self, strip: Tensor) -> Tensor:
        total = sum(self.weights.values())
        features = self._features(strip)
        logits = [as_float(self.heads[name](x)) * (self.weights[name] / total) for name, x in features.items()]
        return torch.stack(logits).sum(0) * self.slope + self.intercept
