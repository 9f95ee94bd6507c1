"""The networks, which are plain PyTorch modules, and the bundles that store them with their settings."""

from ecgtorch._moved import moved_from
from ecgtorch.models.beat_classifier import BeatClassifier
from ecgtorch.models.bundle import Bundle, shipped_models
from ecgtorch.models.css_screen import CssScreen
from ecgtorch.models.delineator import Delineator
from ecgtorch.models.detector import BeatDetector
from ecgtorch.models.diagnostic import DiagnosticNetwork
from ecgtorch.models.guard_network import GuardNetwork
from ecgtorch.models.ischemia_mlp import IschemiaFeatures, IschemiaMlp
from ecgtorch.models.monitor import IschemiaMonitor, ReferenceMlp
from ecgtorch.models.rhythm import Rhythm
from ecgtorch.models.robust_detector import RobustDetector
from ecgtorch.models.shape_metric import ShapeMetric
from ecgtorch.models.statements import TrackedDiagnosticNetwork
from ecgtorch.models.tracks import TRACKS

__all__ = [
    "TRACKS",
    "BeatClassifier",
    "BeatDetector",
    "Bundle",
    "CssScreen",
    "Delineator",
    "Diagnostic",
    "DiagnosticNetwork",
    "GuardNetwork",
    "IschemiaFeatures",
    "IschemiaMlp",
    "IschemiaMonitor",
    "ReferenceMlp",
    "Rhythm",
    "RobustDetector",
    "ShapeMetric",
    "TrackedDiagnostic",
    "TrackedDiagnosticNetwork",
    "shipped_models",
]


__getattr__ = moved_from(__name__)
