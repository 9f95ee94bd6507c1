"""The networks, which are plain PyTorch modules, and the bundles that store them with their settings."""

from ecgtorch.models.baselines.inception import Inception1d
from ecgtorch.models.baselines.s4 import S4
from ecgtorch.models.baselines.transformer import Transformer
from ecgtorch.models.baselines.unet import UNet
from ecgtorch.models.baselines.xresnet import XResNet1d
from ecgtorch.models.bundle import Bundle, shipped_models
from ecgtorch.models.crops import OnCrops
from ecgtorch.models.distance import LearnedDistance
from ecgtorch.models.ensemble import Ensemble
from ecgtorch.models.front_layers import FrontLayers, WithLayers
from ecgtorch.models.networks.beat_classifier import BeatClassifier
from ecgtorch.models.networks.course_monitor import CourseMonitor
from ecgtorch.models.networks.css_screen import CssScreen
from ecgtorch.models.networks.delineator import Delineator
from ecgtorch.models.networks.detector import BeatDetector
from ecgtorch.models.networks.diagnostic import DiagnosticNetwork
from ecgtorch.models.networks.guard_network import GuardNetwork
from ecgtorch.models.networks.ischemia_mlp import IschemiaFeatures, IschemiaMlp
from ecgtorch.models.networks.monitor import IschemiaMonitor, ReferenceMlp
from ecgtorch.models.networks.rhythm import Rhythm
from ecgtorch.models.networks.rhythm_tracker import RhythmTracker
from ecgtorch.models.networks.robust_detector import RobustDetector
from ecgtorch.models.networks.shape_metric import ShapeMetric
from ecgtorch.models.networks.statements import TrackedDiagnosticNetwork
from ecgtorch.models.tracks import TRACKS

__all__ = [
    "S4",
    "TRACKS",
    "BeatClassifier",
    "BeatDetector",
    "Bundle",
    "CourseMonitor",
    "CssScreen",
    "Delineator",
    "DiagnosticNetwork",
    "Ensemble",
    "FrontLayers",
    "GuardNetwork",
    "Inception1d",
    "IschemiaFeatures",
    "IschemiaMlp",
    "IschemiaMonitor",
    "LearnedDistance",
    "OnCrops",
    "ReferenceMlp",
    "Rhythm",
    "RhythmTracker",
    "RobustDetector",
    "ShapeMetric",
    "TrackedDiagnosticNetwork",
    "Transformer",
    "UNet",
    "WithLayers",
    "XResNet1d",
    "shipped_models",
]
