"""From a batch of raw signals to a network's inputs, on any device."""

from ecgtorch.preprocessing.beats import Beats, MedianBeats
from ecgtorch.preprocessing.settings import Examples, Preprocessing
from ecgtorch.preprocessing.stage import ExampleTable
from ecgtorch.preprocessing.status import Status
from ecgtorch.preprocessing.strips import Strips

__all__ = ["Beats", "ExampleTable", "Examples", "MedianBeats", "Preprocessing", "Status", "Strips"]
