"""Using an encoder that was trained without labels."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgtorch.english import counted
from ecgtorch.inference.model import Model
from ecgtorch.inference.wording.summaries import Line, Wording
from ecgtorch.models import Bundle
from ecgtorch.targets import Embedding


class _EncoderWording(Wording):
    def of_line(self, line: Line) -> str:
        return f"The model describes it by {counted(len(self.model.labels), 'feature')}, and gives no verdict."

    def of_many(self, groups: Sequence[list[Line]], noun: str) -> str:
        features = counted(len(self.model.labels), "feature")
        return f"The model describes each of {counted(len(groups), noun)} by {features}, and gives no verdict."


class Encoder(Model):
    """A :class:`Model` whose outputs are features: a tensor from :meth:`embed`, or a table from :meth:`predict`."""

    _title = "encoder"
    _evaluated_by = "subjects"

    @classmethod
    def _serves(cls, bundle: Bundle) -> bool:
        return bundle.target == Embedding.name

    def _embedding(self) -> nn.Module:
        return self._head()

    def _wording(self, has_reference: bool = False) -> Wording:
        return _EncoderWording(self)

    def distances(self, examples: Tensor, others: Tensor) -> Tensor:
        """Return the distances (example, other) between the embeddings of two sets of prepared examples."""
        return torch.cdist(self.probabilities(examples), self.probabilities(others))
