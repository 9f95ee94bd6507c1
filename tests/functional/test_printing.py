"""Layers and networks show their settings when they are printed."""

import inspect

import numpy as np
import pytest
import torch

import ecgtorch.transforms as T
from ecgtorch.beats.tracks import TrackMaker
from ecgtorch.models import Bundle, GuardNetwork, shipped_models
from ecgtorch.models.building import WRAPPERS
from ecgtorch.models.readout import Readout

RAMP = torch.arange(1.0, 21.0) / 20
RAMP_TEXT = "[0.05, ..., 1] (20 values)"

# For each public layer: its arguments, and the text between its brackets.
PRINTED = {
    "Bandpass": ((250, 1, 30), "fs=250, low=1, high=30, order=2"),
    "Bispectrum": ((1, torch.tensor([0.5, 1, 0.5])), "max_lag=1, lag_window=[0.5, 1, 0.5]"),
    "Coherence": ((RAMP, 10, [5, 20.5], 100), f"window={RAMP_TEXT}, hop=10, freqs=[5, 20.5], fs=100"),
    "CssArcs": ((2.0,), "min_sigma=2.0, max_sigma=None"),
    "CssDistance": ((0.5,), "gamma=0.5, band=None, normalize=False"),
    "Cumulant": ((3, range(30)), "order=3, lags=[0, ..., 29] (30 values), normalize=False"),
    "Cwt": (([1.5, 4],), "scales=[1.5, 4], wavelet='gaus2', learnable=False, padding='zeros', hop=1, output='value'"),
    "Dfm1d": ((1,), "alpha=1"),
    "Dfm2d": (("optimize",), "alpha='optimize'"),
    "Dwt": (("db2", 3), "wavelet='db2', levels=3"),
    "GaussianWindow": ((64, 8, True), "length=64, sigma=8, learnable=True"),
    "InverseDwt": (("haar", 101), "wavelet='haar', length=101"),
    "LynnHighpass": ((500,), "fs=500, cutoff=0.5, stages=2"),
    "Notch": ((500, 50), "fs=500, frequency=50, quality=30.0"),
    "Resample": ((360, np.float64(250)), "fs=360, new_fs=250, zero_crossings=24"),
    "ScaleSpace": (([1, 5], 2), "sigmas=[1, 5], order=2"),
    "SoftDtw": ((0.1, 4), "gamma=0.1, band=4, divergence=False"),
    "Spectrogram": ((RAMP, 5), f"window={RAMP_TEXT}, hop=5, n_fft=None, center=False, power=2.0"),
    "SpectrogramMask": ((3, 7), "max_rows=3, max_frames=7, value=0.0"),
    "Stft": ((RAMP, 5, 32), f"window={RAMP_TEXT}, hop=5, n_fft=32, center=False, output='value'"),
    "ThirdOrderCumulant": ((4,), "max_lag=4"),
}


@pytest.mark.parametrize("name", [name for name in T.__all__ if name.endswith("Channels")])
def test_a_front_layer_prints_its_size_and_its_transform(name):
    layer = getattr(T, name)(100, 2)
    assert f"channels={layer.channels}, hop={layer.hop}" in repr(layer) and list(layer.children())


@pytest.mark.parametrize("name", [name for name in T.__all__ if not name.endswith("Channels")])
def test_every_layer_prints_all_its_settings(name):
    assert name in PRINTED, "give the new layer an extra_repr, and add it to PRINTED"
    layer_class = getattr(T, name)
    arguments, text = PRINTED[name]
    assert repr(layer_class(*arguments)) == f"{name}({text})"
    assert all(f"{parameter}=" in text for parameter in inspect.signature(layer_class).parameters)


def test_a_window_that_is_a_module_is_printed_once():
    text = repr(T.Stft(T.GaussianWindow(64, 8), 16))
    assert text.count("window") == 1 and "(window): GaussianWindow(length=64, sigma=8, learnable=False)" in text


def test_a_learnable_bank_prints_its_present_scales():
    bank = T.Cwt([2.0, 4.0], learnable=True)
    torch.nn.init.constant_(bank.stretch, 100)
    assert "scales=[4, 8]" in repr(bank)


def test_a_layer_without_values_prints_their_shape():
    assert "scales=<tensor of shape (2,)>" in repr(T.Cwt([2.0, 4.0]).to("meta"))


def test_a_network_prints_the_arguments_that_it_was_built_with():
    assert GuardNetwork(8, 2, widths=(4, 6)).extra_repr() == "channels=8, outputs=2, widths=[4, 6]"


@pytest.mark.parametrize("name", shipped_models())
def test_a_shipped_network_prints_its_settings(name):
    bundle = Bundle.load(name)
    text = repr(bundle.network)
    assert all(f"{setting}=" in text for setting in bundle.settings if setting != WRAPPERS)


def test_the_modules_around_the_networks_print_their_settings():
    assert repr(Readout("binary", [2], [-1])) == "Readout(target='binary', slope=[2], intercept=[-1], lead_sets=0)"
    text = repr(TrackMaker(500))
    assert "species='human'" in text and "fs=100.0, hop=8" in text
