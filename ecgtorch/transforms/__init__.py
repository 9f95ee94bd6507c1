"""The functions of ``ecgtorch.functional`` as layers, which hold their settings and any learnable parameters."""

from ecgtorch.transforms.channels import CoherenceChannels, CumulantChannels, CwtChannels, StftChannels
from ecgtorch.transforms.distances import CssArcs, CssDistance, Dfm1d, Dfm2d, ScaleSpace, SoftDtw
from ecgtorch.transforms.filters import Bandpass, LynnHighpass, Notch, Resample
from ecgtorch.transforms.statistics import Bispectrum, Coherence, Cumulant, ThirdOrderCumulant
from ecgtorch.transforms.time_frequency import Dwt, GaussianWindow, InverseDwt, Spectrogram, SpectrogramMask, Stft
from ecgtorch.transforms.wavelet_bank import Cwt

__all__ = [
    "Bandpass",
    "Bispectrum",
    "Coherence",
    "CoherenceChannels",
    "CssArcs",
    "CssDistance",
    "Cumulant",
    "CumulantChannels",
    "Cwt",
    "CwtChannels",
    "Dfm1d",
    "Dfm2d",
    "Dwt",
    "GaussianWindow",
    "InverseDwt",
    "LynnHighpass",
    "Notch",
    "Resample",
    "ScaleSpace",
    "SoftDtw",
    "Spectrogram",
    "SpectrogramMask",
    "Stft",
    "StftChannels",
    "ThirdOrderCumulant",
]
