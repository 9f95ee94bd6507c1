"""What the published networks share: their names, and the layers from their features to the outputs."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import update_bn

from ecgtorch.errors import EcgError
from ecgtorch.models.network import Network

#: For each name that ``network=NAME`` takes, the class and the keywords that the name stands for.
BASELINES: dict[str, tuple[type["Baseline"], Mapping[str, Any]]] = {}
# The size of the hidden layer in the head of the PTB-XL benchmark.
_HIDDEN = 128


class Baseline(Network):
    """The base of the published networks. A subclass gives :meth:`features` and calls :meth:`add_head`.

    They map (batch, lead, time), of any length, to (batch, output). With ``per_frame`` they give (batch, output, frame)
    instead, which ecgtorch asks for when the target is intervals or waves. Any covariates join the features.
    """

    #: The names by which ``network=NAME`` chooses this class, each with the keywords that it stands for.
    names: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    per_label = ("head",)

    def __init_subclass__(cls) -> None:
        BASELINES.update({name: (cls, keywords) for name, keywords in vars(cls).get("names", {}).items()})

    def add_head(self, width: int, outputs: int, covariates: int, per_frame: bool, dropout: float | None) -> None:
        """Add the layers that follow ``width`` features.

        With a ``dropout`` they are those of the PTB-XL benchmark (Strodthoff et al., 2021): the features' means and
        maxima, and a hidden layer. With None, or ``per_frame``, one linear layer reads the features or their means.
        """
        if per_frame and covariates:
            raise EcgError("a network that answers for each frame takes no covariates")
        self.per_frame, self.covariates = per_frame, covariates
        self.takes_maxima = dropout is not None and not per_frame
        self.hidden = nn.Sequential()
        if dropout is not None and not per_frame:
            self.hidden += nn.Sequential(nn.BatchNorm1d(2 * width), nn.Dropout(dropout / 2))
            self.hidden += nn.Sequential(nn.Linear(2 * width, _HIDDEN), nn.ReLU())
            self.hidden += nn.Sequential(nn.BatchNorm1d(_HIDDEN), nn.Dropout(dropout))
        self.head = nn.Linear((_HIDDEN if self.takes_maxima else width) + covariates, outputs)

    def features(self, signals: Tensor) -> Tensor:
        """Return the last features (batch, feature, frame) of signals (batch, lead, time)."""
        raise NotImplementedError

    @torch.no_grad()
    def adapt(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Start batch normalisation from the statistics of a batch.

        It assumes a variance of 1, and an ECG's is so far below that a short training would end before it caught up.
        """
        signals = next(iter(batches))[0].to(self.head.weight.device)
        if len(signals) > 1:
            covariates = signals.new_zeros(len(signals), self.covariates)
            with self.register_forward_pre_hook(lambda _, inputs: (*inputs, covariates)):
                update_bn([signals], self)

    def forward(self, signals: Tensor, *covariates: Tensor) -> Tensor:
        features = self.features(signals)
        if self.per_frame:
            return self.head(features.mT).mT
        pooled = torch.cat([features.mean(-1), features.amax(-1)], 1) if self.takes_maxima else features.mean(-1)
        return self.head(torch.cat([self.hidden(pooled), *covariates], 1))
