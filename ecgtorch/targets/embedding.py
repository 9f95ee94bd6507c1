"""Features that are learned without labels."""

from torch import Tensor

from ecgtorch.targets.subjects import Subjects
from ecgtorch.targets.target import as_columns


class Embedding(Subjects):
    """For an encoder, whose outputs are features and no answers. It is measured by whether they know a heart again."""

    name = "embedding"
    output_name = "embedding"
    needs_partners = False

    def unlink(self, values: Tensor) -> Tensor:
        return values

    def shaped(self, outputs: Tensor) -> Tensor:
        """An encoder may give its features for each step in time."""
        return outputs.flatten(2).mean(-1) if outputs.ndim > 2 else as_columns(outputs)
