"""The Transformer's encoder (Vaswani et al., 2017) on patches of a signal, as Dosovitskiy et al. (2021) cut images."""

import math

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.baselines.baseline import Baseline
from ecgtorch.transforms.printing import attributes_text

# The slowest of the sinusoids that mark a position turns by one radian in about this many patches.
_SLOWEST = 10_000
_EXPANSION = 4


def _positions(like: Tensor) -> Tensor:
    """Sinusoids (patch, feature), so that any length can be read."""
    patches, width = like.shape[1:]
    speeds = (torch.arange(0, width, 2, device=like.device) * (-math.log(_SLOWEST) / width)).exp()
    angles = torch.arange(patches, device=like.device)[:, None] * speeds
    return torch.stack([angles.sin(), angles.cos()], -1).flatten(1)[:, :width].to(like.dtype)


class _Layer(nn.Module):
    """Normalised before each half, which trains without a long warm-up."""

    def __init__(self, width: int, heads: int, dropout: float) -> None:
        super().__init__()
        self.heads = heads
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.join = nn.Sequential(nn.Linear(width, width), nn.Dropout(dropout))
        hidden = nn.Linear(width, _EXPANSION * width), nn.GELU(), nn.Linear(_EXPANSION * width, width)
        self.feed = nn.Sequential(nn.LayerNorm(width), *hidden, nn.Dropout(dropout))

    def extra_repr(self) -> str:
        return attributes_text(self, "heads")

    def forward(self, x: Tensor) -> Tensor:
        query, key, value = self.project(x).unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4).unbind()
        attended = nn.functional.scaled_dot_product_attention(query, key, value)
        x = x + self.join(attended.transpose(1, 2).flatten(2))
        return x + self.feed(x)


class Transformer(Baseline):
    """Self-attention among the patches of a signal, each of which holds all its leads. It has a frame per patch.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads.
        outputs: The number of labels.
        depth: The number of layers.
        width: The number of features of a patch.
        heads: The number of attention heads, which must divide ``width``.
        patch: The seconds from one patch to the next. Each also sees the patches beside it.
        dropout: The share of each layer's results that is dropped in training.
        covariates: The number of columns of a second input.
        per_frame: Whether to answer for each frame.

    >>> Transformer(fs=100, channels=12, outputs=5)(torch.randn(2, 12, 250)).shape
    torch.Size([2, 5])
    """

    names = {"transformer": {}}  # noqa: RUF012

    def __init__(
        self,
        fs: float,
        channels: int,
        outputs: int,
        depth: int = 4,
        width: int = 128,
        heads: int = 4,
        patch: float = 0.08,
        dropout: float = 0.1,
        covariates: int = 0,
        per_frame: bool = False,
    ) -> None:
        super().__init__()
        if heads < 1 or width % heads:
            raise EcgError(f"heads must divide width; got {heads} and {width}")
        hop = max(round(patch * fs), 1)
        # Batch normalisation brings millivolts to the size of the positions' sinusoids.
        self.patches = nn.Sequential(nn.Conv1d(channels, width, 3 * hop, hop, hop, bias=False), nn.BatchNorm1d(width))
        self.body = nn.Sequential(*(_Layer(width, heads, dropout) for _ in range(depth)), nn.LayerNorm(width))
        self.add_head(width, outputs, covariates, per_frame, dropout=None)

    def features(self, signals: Tensor) -> Tensor:
        patches = self.patches(signals).mT
        return self.body(patches + _positions(patches)).mT
