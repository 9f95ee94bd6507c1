"""The coherence and cumulants of Ronzhina et al., as a model whose columns they are."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.inference.model import Model
from ecgtorch.io import Record
from ecgtorch.models import Bundle, IschemiaFeatures
from ecgtorch.preprocessing import Preprocessing

# The settings of the shipped ischemia-mlp, which suit human beats.
_FS = 100
_BEFORE, _AFTER = 0.12, 0.5  # Seconds around R.
_SEGMENT = 0.16  # Seconds in a segment of the coherence.
_FREQUENCIES = np.linspace(0, 40, 10)  # Of the coherence, in Hz.
_LAGS = np.linspace(0, 0.36, 10)  # Of the cumulants, in seconds.
_ORDERS = (2, 3)
_USUAL_PAIR = ("V5", "II")


class _Statistics(nn.Module):
    """Beats of one or two leads -> their first ``coherences`` coherences, and the cumulants of the first lead."""

    def __init__(self, samples: int, coherences: int) -> None:
        super().__init__()
        self.features = IschemiaFeatures(_FS, samples, _SEGMENT, _FREQUENCIES[-1], _FS, (0, _LAGS[-1]), _ORDERS)
        self.coherences = coherences

    def extra_repr(self) -> str:
        return f"coherences={self.coherences}"

    def forward(self, beats: Tensor) -> Tensor:
        values = self.features(beats.expand(-1, 2, -1))
        return torch.cat([values[:, : self.coherences], values[:, len(_FREQUENCIES) :]], 1)


def default_pair(record: Record) -> Sequence[str]:
    return _USUAL_PAIR if all(map(record.has, _USUAL_PAIR)) else record.leads[:2]


@lru_cache(maxsize=16)
def statistics_model(pair: tuple[str, ...], fs: float, device: torch.device) -> Model:
    """For records at ``fs``, which have no coherence above half of it. A single lead has none at all."""
    settings = Preprocessing(_FS, pair, _BEFORE, _AFTER, "beats", robust=True)
    frequencies = [frequency for frequency in _FREQUENCIES if len(pair) == 2 and frequency < fs / 2]
    columns = [f"coherence_{'_'.join(settings.leads)}_{frequency:.1f}hz" for frequency in frequencies]
    columns += [f"c{order}_{settings.leads[0]}_{1000 * lag:.0f}ms" for order in _ORDERS for lag in _LAGS]
    network = _Statistics(settings.shape[1], len(frequencies))
    return Model(Bundle(network, "statistics", {}, settings.settings(), columns, target="regression"), device)
