"""Networks that judge a beat against a reference beat of the same heart."""

from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.models.ischemia_mlp import IschemiaFeatures, IschemiaMlp
from ecgtorch.models.layers import compressed
from ecgtorch.models.network import Network

# In mV. Waves beyond the first size are compressed, as are changes beyond the second, at which an episode begins.
_WAVE_MV, _CHANGE_MV = 0.3, 0.1
# Brings the logs of the RR intervals, and their difference, to a size of about 1.
_RHYTHM_GAIN = 3.0
_FEATURES: dict[str, Any] = {"segment": 0.2, "max_frequency": 20, "cumulant_fs": 50}


class IschemiaMonitor(Network):
    """(batch, 3, time) -> (batch, output) logits, for one lead of any name.

    The channels are a mean beat in mV, the reference beat, and one that starts with the logs of their RR intervals in
    seconds. The network sees the two beats, their difference, the intervals, and the features of Ronzhina et al.: the
    beats' coherence, and how the cumulants have changed.

    Args:
        fs: Sampling rate in Hz.
        samples: Length of a beat.
        outputs: Labels.
        width: Units per hidden layer.
        dropout: Of those, in training.
        features: Keywords of :class:`IschemiaFeatures`. The defaults here suit human beats at 50 Hz.
    """

    def __init__(
        self,
        fs: float,
        samples: int,
        outputs: int = 1,
        width: int = 128,
        dropout: float = 0.1,
        features: dict | None = None,
    ) -> None:
        super().__init__()
        self.features = IschemiaFeatures(fs, samples, **_FEATURES | (features or {}))
        self.change = nn.Linear(samples + 2, width)
        self.context = nn.Sequential(nn.Dropout(0.3), nn.Linear(2 * samples + self.features.size, width))
        self.layers = nn.Sequential(
            nn.GELU(), nn.Dropout(dropout), nn.Linear(width, width), nn.GELU(), nn.Linear(width, outputs)
        )

    def _paper_features(self, beats: Tensor) -> Tensor:
        """Against those of the reference with itself, so that they are 0 where nothing has changed."""
        return self.features(beats) - self.features(beats[:, 1:].expand(-1, 2, -1))

    def forward(self, pairs: Tensor) -> Tensor:
        beat, reference, logs = pairs.unbind(1)
        rhythm = _RHYTHM_GAIN * torch.stack([logs[:, 0] - logs[:, 1], logs[:, 1]], 1)
        change = torch.cat([compressed((beat - reference) / _CHANGE_MV), rhythm], 1)
        context = torch.cat([compressed(pairs[:, :2] / _WAVE_MV).flatten(1), self._paper_features(pairs[:, :2])], 1)
        return self.layers(self.change(change) + self.context(context))


class ReferenceMlp(IschemiaMlp):
    """The paper's perceptron on the inputs of :class:`IschemiaMonitor`: x is the beat, and y the reference beat.

    Its arguments are those of :class:`IschemiaMlp`.
    """

    def __init__(
        self, fs: float, samples: int, outputs: int = 1, hidden: int = 10, features: dict | None = None
    ) -> None:
        super().__init__(fs, 2, samples, outputs, hidden, _FEATURES | (features or {}))

    def _features(self, beats: Tensor) -> Tensor:
        return self.features(beats[:, :2])
