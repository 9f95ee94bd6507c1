"""Learning to tell ischemia from a beat and its reference."""

from itertools import islice

from torch import Tensor

from ecgtorch.data import EcgData
from ecgtorch.models.readout import as_columns
from ecgtorch.tasks.marking import Marking

# Random pairs never run out, so the network adapts to a sample of them.
_BATCHES_TO_ADAPT = 40


class PairScoring(Marking):
    """Trains any network to tell ischemia from one lead's beat beside its reference beat.

    The network maps pairs (batch, 3, time) to one logit each. The three channels are the beat, the reference beat, and
    one that starts with the logs of their RR intervals.

    Its arguments are those of :class:`Marking`.
    """

    def forward(self, signal: Tensor) -> Tensor:
        """Return the logits as (batch, 1, 1), which :class:`Marking` takes for one class in one frame."""
        return as_columns(self.network(signal))[..., None]

    def adapt(self, data: EcgData, is_pretrained: bool = False) -> None:
        if not is_pretrained and callable(getattr(type(self.network), "adapt", None)):
            batches = islice(data.train_dataloader(), _BATCHES_TO_ADAPT)
            self.network.adapt((batch["signal"], batch["target"]) for batch in batches)  # type: ignore[operator]
