"""From a batch of raw signals to a network's inputs, on any device."""

from ecgtorch.preprocessing.settings import Examples, Preprocessing
from ecgtorch.preprocessing.stage import ExampleTable
from ecgtorch.preprocessing.status import Status

__all__ = ["ExampleTable", "Examples", "Preprocessing", "Status"]
