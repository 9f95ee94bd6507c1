"""Networks that judge a beat against a reference beat of the same heart."""

from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.models.network import Network
from ecgtorch.models.networks.ischemia_mlp import IschemiaFeatures, IschemiaMlp
from ecgtorch.models.networks.layers import compressed

# In mV. Waves beyond this size are compressed.
_WAVE_MV = 0.3
# In mV. Changes beyond this size, at which an ischemic episode begins, are compressed too.
_CHANGE_MV = 0.1
# Brings the logs of the RR intervals, and their difference, to a size of about 1.
_RHYTHM_GAIN = 3.0
# The paper's features, sized for human beats at 50 Hz.
_FEATURES: dict[str, Any] = {"segment": 0.2, "max_frequency": 20, "cumulant_fs": 50}


class IschemiaMonitor(Network):
    """Judges whether one lead's beat has become ischemic, against a reference beat of the same heart.

    It maps (batch, 3, time) to logits (batch, output), for a lead of any name. The first two channels are a mean beat
    and the reference beat, in mV. The third starts with the logs of their RR intervals in seconds. The network sees
    the two beats, their difference, the intervals, and the features of Ronzhina et al.: the beats' coherence, and how
    the cumulants have changed.

    Args:
        fs: The sampling rate in Hz.
        samples: The length of a beat in samples.
        outputs: The number of labels.
        width: The number of units in each hidden layer.
        dropout: The share of the first hidden layer's units that is dropped in training.
        features: The keywords of :class:`IschemiaFeatures`. The defaults here suit human beats at 50 Hz.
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
        """The beats' features less those of the reference with itself, so that they are 0 where nothing has changed."""
        return self.features(beats) - self.features(beats[:, 1:].expand(-1, 2, -1))

    def forward(self, pairs: Tensor) -> Tensor:
        beat, reference, logs = pairs.unbind(1)
        rhythm = _RHYTHM_GAIN * torch.stack([logs[:, 0] - logs[:, 1], logs[:, 1]], 1)
        change = torch.cat([compressed((beat - reference) / _CHANGE_MV), rhythm], 1)
        context = torch.cat([compressed(pairs[:, :2] / _WAVE_MV).flatten(1), self._paper_features(pairs[:, :2])], 1)
        return self.layers(self.change(change) + self.context(context))


class ReferenceMlp(IschemiaMlp):
    """The perceptron of Ronzhina et al. on the inputs of :class:`IschemiaMonitor`.

    It maps (batch, 3, time) to logits (batch, output). The paper's lead x is here the beat, and y the reference beat.

    Args:
        fs: The sampling rate in Hz.
        samples: The length of a beat in samples.
        outputs: The number of labels.
        hidden: The number of sigmoid units in the hidden layer.
        features: The keywords of :class:`IschemiaFeatures`. The defaults here suit human beats at 50 Hz.
    """

    def __init__(
        self, fs: float, samples: int, outputs: int = 1, hidden: int = 10, features: dict | None = None
    ) -> None:
        super().__init__(fs, 2, samples, outputs, hidden, _FEATURES | (features or {}))

    def _features(self, beats: Tensor) -> Tensor:
        return self.features(beats[:, :2])
