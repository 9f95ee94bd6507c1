"""Using trained models: pipelines, prediction, features and export."""

from ecgtorch._moved import moved_from
from ecgtorch.inference.diagnostic_model import DiagnosticModel
from ecgtorch.inference.exporting import Exported, export
from ecgtorch.inference.features import extract_features
from ecgtorch.inference.loading import load_model
from ecgtorch.inference.marking_model import BeatMarkingModel
from ecgtorch.inference.model import Model
from ecgtorch.inference.monitor_model import Monitor
from ecgtorch.inference.monitoring import monitor
from ecgtorch.inference.pipeline import Pipeline
from ecgtorch.inference.screener import Explanation, Screener
from ecgtorch.inference.shape_distance_model import ShapeDistanceModel
from ecgtorch.inference.shape_index import ShapeIndex

__all__ = [
    "BeatMarkingModel",
    "Diagnoser",
    "DiagnosticModel",
    "Evaluation",
    "Explanation",
    "Exported",
    "Marker",
    "Metric",
    "Model",
    "Monitor",
    "Pipeline",
    "Screener",
    "ShapeDistanceModel",
    "ShapeIndex",
    "evaluate",
    "export",
    "extract_features",
    "load_model",
    "monitor",
]

__getattr__ = moved_from(__name__)
