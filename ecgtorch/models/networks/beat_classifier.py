"""A network that tells a beat's type from its shape beside the usual one, and from its timing."""

import math

import torch
from torch import Tensor, nn

from ecgtorch.models.network import Network
from ecgtorch.models.networks.layers import as_image, compressed, conv_unit, dilated_stack

#: The windows that each lead gives: the beat before, the beat, the beat after, and the usual beat.
VIEWS = 4
#: The figures of timing at the start of the last channel.
TIMINGS = 14
#: They are followed by a run of intervals: so many up to the beat, and so many after it.
RUN_BEFORE, RUN_AFTER = 16, 12
# These seconds at the start of a window hold the P wave, and this many figures describe it.
_P_SECONDS, _P_FIGURES = 0.23, 10
# As a share of the complex, a P wave of this size is lost in noise.
_FAINT_P = 0.01
# The windows come scaled so that the usual complex is of size 1. This gain puts the complex where ``compressed`` takes
# a root, and leaves the smaller P and T waves where it is nearly linear.
_WINDOW_GAIN = 3
# The three convolutions of stride 2 shorten a window by this factor.
_TOTAL_STRIDE = 8


def _p_figures(stretches: Tensor) -> Tensor:
    """(row, figure) from (row, view, time): how the P waves of the three beats compare with the usual one."""
    slopes = stretches[..., 2:] - stretches[..., :-2]
    slopes = slopes - slopes.mean(-1, keepdim=True)
    sizes = (slopes.square().mean(-1) + _FAINT_P**2).sqrt()
    shapes = slopes / sizes[..., None]
    with_usual, with_own = ((shapes * shapes[:, view, None]).mean(-1) for view in (3, 1))
    ratios = (sizes[:, :3] / sizes[:, 3:]).log()
    return torch.cat([2 * with_usual, 2 * with_own[:, ::2], ratios, (sizes[:, 3:] / _FAINT_P).log()], 1)


class BeatClassifier(Network):
    """Tells the type of a beat from its shape beside the usual beat, and from its timing.

    It maps (batch, 4 * lead + 1, time) to logits (batch, class, 1), for any number of leads. An example holds four
    windows of each lead: the beat before, the beat, the beat after and the usual beat. Its last channel holds the
    intervals around the beat. :func:`ecgtorch.classify_beats` makes these examples from a signal.

    Args:
        fs: The sampling rate in Hz.
        samples: The length of a window in samples.
        outputs: The number of classes.
        widths: The number of channels after each of three halvings of the rate.
        features: The number of features per lead, before the leads are merged.
        dropout: The share of the merged features that is dropped in training.
        context: Whether it also compares the P waves on their own, and reads the whole run of intervals.
    """

    def __init__(
        self,
        fs: float,
        samples: int,
        outputs: int = 5,
        widths: tuple[int, int, int] = (24, 32, 48),
        features: int = 64,
        dropout: float = 0.15,
        context: bool = False,
    ) -> None:
        super().__init__()
        self.p_samples = round(_P_SECONDS * fs)
        first, second, third = widths
        self.per_lead = nn.Sequential(
            conv_unit(VIEWS + 1, first, 7, stride=2),
            conv_unit(first, second, 5, stride=2),
            dilated_stack(second, 3, [1]),
            conv_unit(second, third, 5, stride=2),
            dilated_stack(third, 3, [1]),
            nn.Flatten(),
            nn.Linear(third * math.ceil(samples / _TOTAL_STRIDE), features),
            nn.ReLU(),
        )
        self.attention = nn.Linear(features, features)
        self.timing = nn.Sequential(nn.Linear(TIMINGS, features), nn.ReLU())
        self.p_waves = self.run = None
        if context:
            self.p_waves = nn.Sequential(nn.Linear(_P_FIGURES, features), nn.ReLU(), nn.Linear(features, features))
            figures = TIMINGS + 2 * (RUN_BEFORE + RUN_AFTER) - 1
            self.run = nn.Sequential(nn.Linear(figures, 2 * features), nn.ReLU(), nn.Linear(2 * features, features))
        self.head = nn.Sequential(
            nn.Dropout(dropout), nn.Linear(2 * features, features), nn.ReLU(), nn.Linear(features, outputs)
        )

    def forward(self, examples: Tensor, weights: Tensor | None = None) -> Tensor:
        """Return the logits. If positive ``weights`` (batch, lead) are given, each lead counts by its weight."""
        windows = examples[:, :-1].unflatten(1, (-1, VIEWS))
        leads = windows.shape[1]
        windows = windows.flatten(0, 1)
        windows = windows - windows.mean(-1, keepdim=True)
        p_waves = 0 if self.p_waves is None else self.p_waves(_p_figures(windows[..., : self.p_samples]))
        difference_from_usual = (windows[:, 1:2] - windows[:, 3:]).abs()
        windows = _WINDOW_GAIN * torch.cat([windows, difference_from_usual], 1)
        # Compressed, so that a beat many times the usual size stays in range.
        features = (self.per_lead(as_image(compressed(windows))) + p_waves).unflatten(0, (-1, leads))
        scores = self.attention(features)
        if weights is not None:
            scores = scores + weights.log()[..., None]
        merged = (scores.softmax(1) * features).sum(1)
        timing = self.timing(examples[:, -1, :TIMINGS])
        if self.run is not None:
            figures = examples[:, -1, : TIMINGS + RUN_BEFORE + RUN_AFTER]
            # A root keeps a step of a few per cent in sight, by which a premature beat differs from a smooth change.
            timing = timing + self.run(torch.cat([figures, compressed(figures[:, TIMINGS:].diff(), 0.05)], 1))
        return self.head(torch.cat([merged, timing], 1))[..., None]
