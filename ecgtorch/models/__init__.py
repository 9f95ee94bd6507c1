"""Networks as plain modules, and the bundles that store them."""

from ecgtorch.models.bundle import Bundle, shipped_models
from ecgtorch.models.ischemia_mlp import IschemiaFeatures, IschemiaMlp

__all__ = ["Bundle", "IschemiaFeatures", "IschemiaMlp", "shipped_models"]
