"""The small network by which the guard tells misplaced electrodes, or noise."""

from collections.abc import Iterable

from torch import Tensor, nn

from ecgtorch.models.network import Network
from ecgtorch.models.networks.layers import as_image, compressed, conv_unit, dilated_stack
from ecgtorch.tensors import full_precision

# Once the strips are scaled, samples under this size pass linearly, and larger ones are compressed.
_FAINT = 0.3


class GuardNetwork(Network):
    """A small classifier of strips, by which the guard tells misplaced electrodes or noise.

    It maps (batch, lead, time) to logits (batch, class). The strips must have their baseline removed, and zeros for
    absent leads. Their unit does not matter.

    Args:
        channels: The number of leads.
        outputs: The number of classes.
        widths: The number of channels after each halving of the rate.
    """

    def __init__(self, channels: int, outputs: int, widths: Iterable[int] = (24, 32, 48, 64)) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for number, width in enumerate(widths):
            layers.append(conv_unit(channels, width, 5, stride=2))
            # The later rates are cheap enough for a second layer.
            if number > 1:
                layers.extend(dilated_stack(width, 3, [1]))
            channels = width
        self.trunk = nn.Sequential(*layers)
        self.head = nn.Sequential(nn.Linear(channels, channels), nn.ReLU(), nn.Linear(channels, outputs))

    def forward(self, strips: Tensor) -> Tensor:
        with full_precision(strips):
            sizes = strips.abs().mean(-1, keepdim=True)
            typical = sizes.sum(1, keepdim=True) / (sizes > 0).sum(1, keepdim=True).clamp(min=1)
            # Compressed, since the P waves say more about the electrodes than the complexes do.
            scaled = compressed(strips / (2 * typical + 1e-12), _FAINT)
        return self.head(self.trunk(as_image(scaled))[:, :, 0].mean(-1))
