"""The part of a model that an exported file holds."""

from typing import NamedTuple

from torch import Tensor, nn


class Graph(NamedTuple):
    """A ``module``, trial ``inputs`` and the names of its ``outputs``. ``left_out`` says what it lacks, in words."""

    module: nn.Module
    inputs: dict[str, Tensor]
    outputs: list[str]
    left_out: str = ""
