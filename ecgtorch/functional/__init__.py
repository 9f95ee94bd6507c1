"""Stateless, differentiable functions of tensors. Time runs along the last axis, and any axes may come before it."""

from ecgtorch.functional.alignment import align, alignment_matrix, alignment_path
from ecgtorch.functional.all_pairs import pairwise
from ecgtorch.functional.arc_tops import Arcs, css_arcs
from ecgtorch.functional.continuous_wavelet import cwt, cwt_chunks
from ecgtorch.functional.css_matching import css_alignment, css_distance
from ecgtorch.functional.cumulants import bispectrum, cumulant, third_order_cumulant
from ecgtorch.functional.curvature import css_image, scale_space
from ecgtorch.functional.discrete_wavelet import dwt, idwt
from ecgtorch.functional.distribution import dfm_1d, dfm_1d_matrix
from ecgtorch.functional.distribution_2d import dfm_2d, dfm_2d_matrix, dfm_images
from ecgtorch.functional.dtw import soft_dtw, soft_dtw_alignment, soft_dtw_barycenter
from ecgtorch.functional.gaps import fill_gaps
from ecgtorch.functional.iir import bandpass, mask_spectrogram, notch
from ecgtorch.functional.lynn import lynn_highpass
from ecgtorch.functional.resampling import resample
from ecgtorch.functional.short_time import gaussian_window, spectrogram, stft
from ecgtorch.functional.wavelets import cwt_scales, mother_wavelet
from ecgtorch.functional.welch import coherence

__all__ = [
    "Arcs",
    "align",
    "alignment_matrix",
    "alignment_path",
    "bandpass",
    "bispectrum",
    "coherence",
    "css_alignment",
    "css_arcs",
    "css_distance",
    "css_image",
    "cumulant",
    "cwt",
    "cwt_chunks",
    "cwt_scales",
    "dfm_1d",
    "dfm_1d_matrix",
    "dfm_2d",
    "dfm_2d_matrix",
    "dfm_images",
    "dwt",
    "fill_gaps",
    "gaussian_window",
    "idwt",
    "lynn_highpass",
    "mask_spectrogram",
    "mother_wavelet",
    "notch",
    "pairwise",
    "resample",
    "scale_space",
    "soft_dtw",
    "soft_dtw_alignment",
    "soft_dtw_barycenter",
    "spectrogram",
    "stft",
    "third_order_cumulant",
]
