"""Stateless, differentiable tensor maths. Any leading batch shape; time runs along the last axis."""

from ecgtorch.functional.alignment import align, alignment_matrix, alignment_path
from ecgtorch.functional.all_pairs import pairwise
from ecgtorch.functional.continuous_wavelet import cwt, cwt_chunks
from ecgtorch.functional.cumulants import bispectrum, cumulant, third_order_cumulant
from ecgtorch.functional.dtw import soft_dtw, soft_dtw_alignment, soft_dtw_barycenter
from ecgtorch.functional.gaps import fill_gaps
from ecgtorch.functional.lynn import lynn_highpass
from ecgtorch.functional.resampling import resample
from ecgtorch.functional.wavelets import cwt_scales, mother_wavelet
from ecgtorch.functional.welch import coherence

__all__ = [
    "align",
    "alignment_matrix",
    "alignment_path",
    "bispectrum",
    "coherence",
    "cumulant",
    "cwt",
    "cwt_chunks",
    "cwt_scales",
    "fill_gaps",
    "lynn_highpass",
    "mother_wavelet",
    "pairwise",
    "resample",
    "soft_dtw",
    "soft_dtw_alignment",
    "soft_dtw_barycenter",
    "third_order_cumulant",
]
