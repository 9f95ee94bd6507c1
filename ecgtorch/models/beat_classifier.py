"""A network that tells a beat's type from its shape beside the usual one, and from its timing."""

import torch
from torch import Tensor, nn

from ecgtorch.models.layers import as_image, compressed, conv_unit, dilated_stack
from ecgtorch.models.network import Network

#: The windows that each lead gives: the beat before, the beat, the beat after, and the usual beat.
VIEWS = 4
#: The figures of timing at the start of the last channel.
TIMINGS = 14


class BeatClassifier(Network):
    """(batch, 4 * lead + 1, time) -> (batch, class, 1) logits. Any number of leads.

    An example holds four windows of each lead, and a last channel with the intervals around the beat.
    :func:`ecgtorch.classify_beats` makes these from a signal.

    Args:
        fs: Sampling rate in Hz.
        samples: Length of a window.
        outputs: Classes.
        widths: Channels at each halving of the rate.
        features: Per lead, before the leads are merged.
        dropout: Of those, in training.
    """

    def __init__(
        self,
        fs: float,
        samples: int,
        outputs: int = 5,
        widths: tuple[int, int, int] = (24, 32, 48),
        features: int = 64,
        dropout: float = 0.15,
    ) -> None:
        super().__init__()
        first, second, third = widths
        self.per_lead = nn.Sequential(
            conv_unit(VIEWS + 1, first, 7, stride=2),
            conv_unit(first, second, 5, stride=2),
            dilated_stack(second, 3, [1]),
            conv_unit(second, third, 5, stride=2),
            dilated_stack(third, 3, [1]),
            nn.Flatten(),
            nn.Linear(third * -(-samples // 8), features),
            nn.ReLU(),
        )
        self.attention = nn.Linear(features, features)
        self.timing = nn.Sequential(nn.Linear(TIMINGS, features), nn.ReLU())
        self.head = nn.Sequential(
            nn.Dropout(dropout), nn.Linear(2 * features, features), nn.ReLU(), nn.Linear(features, outputs)
        )

    def forward(self, examples: Tensor, weights: Tensor | None = None) -> Tensor:
        """The leads count by their positive ``weights`` (batch, lead), if those are given."""
        windows = examples[:, :-1].unflatten(1, (-1, VIEWS))
        leads, windows = windows.shape[1], windows.flatten(0, 1)
        windows = windows - windows.mean(-1, keepdim=True)
        windows = 3 * torch.cat([windows, (windows[:, 1:2] - windows[:, 3:]).abs()], 1)
        # Compressed, so that a beat many times the usual size stays in range.
        features = self.per_lead(as_image(compressed(windows))).unflatten(0, (-1, leads))
        scores = self.attention(features) if weights is None else self.attention(features) + weights.log()[..., None]
        merged = (scores.softmax(1) * features).sum(1)
        return self.head(torch.cat([merged, self.timing(examples[:, -1, :TIMINGS])], 1))[..., None]
