import sys

import numpy as np
import pytest
import torch
from scipy import signal

import ecgtorch.functional as F
from ecgtorch import EcgError
from ecgtorch.functional.lynn import lynn_length


def tone(frequency, fs, seconds=20):
    return torch.sin(2 * torch.pi * frequency * torch.arange(round(seconds * fs), dtype=torch.float64) / fs)


def middle(x):
    return x[len(x) // 4 : -len(x) // 4]


def test_lynn_is_the_signal_minus_two_moving_averages():
    x, length = torch.randn(3000, dtype=torch.float64), lynn_length(250, 0.5, 2)
    box = np.ones(length) / length
    np.testing.assert_allclose(
        middle(F.lynn_highpass(x, 250)), middle(x.numpy() - np.convolve(x, np.convolve(box, box), "same"))
    )


@pytest.mark.parametrize("fs", [100, 360, 2000])
def test_lynn_is_3_db_down_at_its_cutoff(fs):
    assert middle(F.lynn_highpass(tone(0.5, fs), fs)).abs().max() == pytest.approx(0.707, abs=0.015)


@pytest.mark.parametrize(("fs", "new_fs"), [(500, 100), (100, 360), (513.6, 130), (2000, 100 * np.pi)])
def test_resampling_keeps_the_pass_band_and_stops_aliases(fs, new_fs):
    lower = min(fs, new_fs)
    kept = F.resample(tone(0.41 * lower, fs), fs, new_fs)
    assert middle(kept - tone(0.41 * lower, new_fs, 21)[: len(kept)]).abs().max() < 1.2e-3
    if new_fs < fs:
        assert middle(F.resample(tone(0.51 * lower, fs), fs, new_fs)).abs().max() < 10 ** (-70 / 20)


def test_resampling_has_clean_edges():
    y = F.resample(3 + torch.arange(360.0) / 360, 360, 500)
    torch.testing.assert_close(y, 3 + torch.arange(500.0) / 500, atol=1e-4, rtol=0)


def test_iir_filters_match_scipy_and_do_not_clip():
    x = 5 * torch.randn(20_000, dtype=torch.float64)
    expected = signal.sosfiltfilt(signal.butter(2, (0.5, 40), "bandpass", output="sos", fs=500), x)
    np.testing.assert_allclose(middle(F.bandpass(x, 500)), middle(expected), atol=1e-6)
    np.testing.assert_allclose(
        middle(F.notch(x, 500, 50)), middle(signal.filtfilt(*signal.iirnotch(50, 30, 500), x)), atol=1e-6
    )


def test_masking_hides_whole_rows_and_frames_of_each_item():
    masked = F.mask_spectrogram(torch.ones(50, 20, 30), 8, 12)
    assert torch.equal(masked > 0, masked.bool().any(-1, keepdim=True) & masked.bool().any(-2, keepdim=True))
    assert len(masked.sum((1, 2)).unique()) > 10 and masked.sum((1, 2)).min() >= 12 * 18


def test_a_torchaudio_that_does_not_load_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "torchaudio.functional", None)
    with pytest.raises(EcgError, match="CPU-only torch"):
        F.notch(torch.zeros(100), 500, 50)
