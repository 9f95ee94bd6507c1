"""Networks as plain modules, and the bundles that store them."""

from ecgtorch.models.bundle import Bundle, shipped_models
from ecgtorch.models.delineator import Delineator
from ecgtorch.models.detector import BeatDetector
from ecgtorch.models.diagnostic import Diagnostic
from ecgtorch.models.ischemia_mlp import IschemiaFeatures, IschemiaMlp

__all__ = ["BeatDetector", "Bundle", "Delineator", "Diagnostic", "IschemiaFeatures", "IschemiaMlp", "shipped_models"]
