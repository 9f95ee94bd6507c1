"""Networks as plain modules, and the bundles that store them."""

from ecgtorch.models.bundle import Bundle, shipped_models
from ecgtorch.models.css_screen import CssScreen
from ecgtorch.models.delineator import Delineator
from ecgtorch.models.detector import BeatDetector
from ecgtorch.models.diagnostic import Diagnostic
from ecgtorch.models.ischemia_mlp import IschemiaFeatures, IschemiaMlp
from ecgtorch.models.shape_metric import ShapeMetric

__all__ = [
    "BeatDetector",
    "Bundle",
    "CssScreen",
    "Delineator",
    "Diagnostic",
    "IschemiaFeatures",
    "IschemiaMlp",
    "ShapeMetric",
    "shipped_models",
]
