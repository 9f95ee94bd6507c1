"""Layers over ``ecgtorch.functional``: settings, buffers and optional learnable parameters."""

from ecgtorch.transforms.filters import LynnHighpass, Resample
from ecgtorch.transforms.statistics import Bispectrum, Coherence, Cumulant, ThirdOrderCumulant
from ecgtorch.transforms.wavelet_bank import Cwt

__all__ = ["Bispectrum", "Coherence", "Cumulant", "Cwt", "LynnHighpass", "Resample", "ThirdOrderCumulant"]
