"""Using trained models: pipelines, prediction, features and export."""

from ecgtorch.inference.encoder import Encoder
from ecgtorch.inference.exporting.writing import Exported, export
from ecgtorch.inference.features import extract_features
from ecgtorch.inference.loading import load_model
from ecgtorch.inference.marking.model import BeatMarkingModel
from ecgtorch.inference.model import Model
from ecgtorch.inference.monitors.choice import monitor
from ecgtorch.inference.monitors.model import Monitor
from ecgtorch.inference.pipeline import Pipeline
from ecgtorch.inference.screener import Explanation, Screener
from ecgtorch.inference.search.index import ShapeIndex
from ecgtorch.inference.shape_distance import ShapeDistanceModel
from ecgtorch.inference.timed.beats import BeatLabelModel
from ecgtorch.inference.timed.intervals import IntervalModel

__all__ = [
    "BeatLabelModel",
    "BeatMarkingModel",
    "Encoder",
    "Explanation",
    "Exported",
    "IntervalModel",
    "Model",
    "Monitor",
    "Pipeline",
    "Screener",
    "ShapeDistanceModel",
    "ShapeIndex",
    "export",
    "extract_features",
    "load_model",
    "monitor",
]
