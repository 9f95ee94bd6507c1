"""The kinds of target that a network can learn. Each owns its labels, link, loss, calibration, metrics and columns."""

from ecgtorch.targets.beats import Beats
from ecgtorch.targets.binary import Binary
from ecgtorch.targets.frames import Frames
from ecgtorch.targets.multiclass import Multiclass
from ecgtorch.targets.regression import Regression
from ecgtorch.targets.target import Target, target_named

__all__ = ["Beats", "Binary", "Frames", "Multiclass", "Regression", "Target", "target_named"]
