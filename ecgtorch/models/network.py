"""What training and bundles expect of a network."""

from collections.abc import Iterable

from torch import Tensor, nn


class Network(nn.Module):
    """A module whose constructor takes JSON values alone, so that a bundle can rebuild it."""

    def adapt(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Set what comes from the training (signal, target) batches before the first step, such as input scaling."""
