"""The kinds of target that a network can learn. Each owns its labels, link, loss, calibration, metrics and columns."""

from ecgtorch.targets.beat_types import BeatTypes
from ecgtorch.targets.beats import Beats
from ecgtorch.targets.binary import Binary
from ecgtorch.targets.embedding import Embedding
from ecgtorch.targets.frames import Frames
from ecgtorch.targets.intervals import Intervals
from ecgtorch.targets.mixed import Mixed, target_named
from ecgtorch.targets.multiclass import Multiclass
from ecgtorch.targets.regression import Regression
from ecgtorch.targets.subjects import Subjects
from ecgtorch.targets.survival import Survival
from ecgtorch.targets.target import Target

__all__ = [
    "BeatTypes",
    "Beats",
    "Binary",
    "Embedding",
    "Frames",
    "Intervals",
    "Mixed",
    "Multiclass",
    "Regression",
    "Subjects",
    "Survival",
    "Target",
    "target_named",
]
