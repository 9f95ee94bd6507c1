"""Training any network on short crops of its examples."""

import math
from collections.abc import Callable, Iterable

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.network import Wrapper, has_method
from ecgtorch.transforms.printing import attributes_text


def random_crops(signals: Tensor, samples: int) -> Tensor:
    """One stretch of so many samples from each of (batch, channel, time), or all of it if it is no longer."""
    if signals.shape[-1] <= samples:
        return signals
    starts = torch.randint(signals.shape[-1] - samples + 1, (len(signals),), device=signals.device)
    return signals.unfold(-1, samples, 1)[torch.arange(len(signals), device=signals.device), :, starts]


class OnCrops(Wrapper):
    """Lets a network learn from a random crop of each example, and answer from crops that overlap by half.

    Args:
        inner: The network, which gives (batch, output) for a crop.
        samples: The length of a crop.
        pooling: How the crops' outputs become the example's: by their ``"mean"`` or their ``"max"``.

    >>> OnCrops(nn.Sequential(nn.Flatten(), nn.Linear(2 * 250, 5)), samples=250).eval()(torch.randn(8, 2, 1000)).shape
    torch.Size([8, 5])
    """

    kind = "crops"

    def __init__(self, inner: nn.Module, samples: int, pooling: str = "mean") -> None:
        super().__init__()
        if pooling not in ("mean", "max") or not isinstance(samples, int) or samples < 2:
            raise EcgError(f"a crop needs 2 samples or more, and a pooling of mean or max; got {samples} and {pooling}")
        self.inner, self.samples, self.takes_maximum = inner, samples, pooling == "max"

    def extra_repr(self) -> str:
        return attributes_text(self, "samples", "takes_maximum")

    def around(self, part_of: Callable[[nn.Module], nn.Module]) -> nn.Module:
        return OnCrops(part_of(self.inner), self.samples).train(self.training)

    def forward(self, signals: Tensor, *covariates: Tensor) -> Tensor:
        spare = signals.shape[-1] - self.samples
        if self.training or spare <= 0:
            return self.inner(random_crops(signals, self.samples), *covariates)
        steps = math.ceil(2 * spare / self.samples)
        starts = (spare * step // steps for step in range(steps + 1))
        crops = torch.stack([signals[..., start : start + self.samples] for start in starts], 1).flatten(0, 1)
        outputs = self.inner(crops, *(x[:, None].expand(-1, steps + 1, -1).flatten(0, 1) for x in covariates))
        outputs = outputs.unflatten(0, (-1, steps + 1))
        return outputs.amax(1) if self.takes_maximum else outputs.mean(1)

    @torch.no_grad()
    def adapt(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Pass crops of the training batches on to a network that takes something from them."""
        if has_method(self.inner, "adapt"):
            self.inner.adapt((random_crops(x, self.samples), target) for x, target in batches)  # type: ignore[operator]
