"""Stateless, differentiable tensor maths. Any leading batch shape; time runs along the last axis."""

from ecgtorch.functional.cumulants import bispectrum, cumulant, third_order_cumulant
from ecgtorch.functional.gaps import fill_gaps
from ecgtorch.functional.lynn import lynn_highpass
from ecgtorch.functional.resampling import resample
from ecgtorch.functional.welch import coherence

__all__ = ["bispectrum", "coherence", "cumulant", "fill_gaps", "lynn_highpass", "resample", "third_order_cumulant"]
