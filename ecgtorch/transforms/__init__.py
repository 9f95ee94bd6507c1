"""Layers over ``ecgtorch.functional``: settings, buffers and optional learnable parameters."""

from ecgtorch.transforms.filters import LynnHighpass, Resample
from ecgtorch.transforms.statistics import Bispectrum, Coherence, Cumulant, ThirdOrderCumulant

__all__ = ["Bispectrum", "Coherence", "Cumulant", "LynnHighpass", "Resample", "ThirdOrderCumulant"]
