import math

import numpy as np
import pytest
import pywt
import torch
from scipy import signal, special

import ecgtorch.functional as F
import ecgtorch.transforms as T
from ecgtorch.functional.wavelets import WAVELETS


def closed_form(time, wavelet):
    if wavelet == "morlet":
        return np.pi**-0.25 * (np.exp(5.33j * time) - np.exp(-(5.33**2) / 2)) * np.exp(-(time**2) / 2)
    order = int(wavelet[-1])
    sign = 1 if order in (3, 4) else -1
    return sign * special.eval_hermitenorm(order, time) * np.exp(-(time**2) / 2) / math.gamma(order + 0.5) ** 0.5


def test_stft_matches_scipy():
    x, window = torch.randn(3, 333, dtype=torch.float64), F.gaussian_window(50, torch.tensor(7.0).double())
    np.testing.assert_allclose(window, signal.windows.gaussian(50, 7))
    expected = signal.stft(x, window=window.numpy(), nperseg=50, noverlap=39, nfft=64, boundary=None, padded=False)[2]
    np.testing.assert_allclose(F.stft(x, window, 11, n_fft=64), expected * window.sum().item(), atol=1e-10)
    np.testing.assert_allclose(
        F.spectrogram(x, window, 11, n_fft=64, power=1.5), np.abs(expected * window.sum().item()) ** 1.5
    )


def test_a_window_width_can_be_set_per_item_and_learned():
    x, layer = torch.randn(2, 200), T.Spectrogram(T.GaussianWindow(40, 5, learnable=True), 10)
    torch.testing.assert_close(layer(x, torch.tensor([3.0, 5.0]))[1], layer(x)[1])
    layer(x).sum().backward()
    assert layer.window.log_sigma.grad > 0


@pytest.mark.parametrize("wavelet", WAVELETS)
def test_cwt_is_the_sum_that_defines_it(wavelet):
    x, time = torch.randn(90, dtype=torch.float64), np.arange(90)
    expected = [closed_form((time - time[:, None]) / s, wavelet).conj() @ x.numpy() / s**0.5 for s in (1.2, 6, 200)]
    np.testing.assert_allclose(F.cwt(x, [1.2, 6, 200], wavelet), expected, atol=1e-12)
    assert F.mother_wavelet(torch.arange(-900, 900) / 100, wavelet).abs().square().sum() / 100 == pytest.approx(1, 1e-4)


@pytest.mark.parametrize("wavelet", WAVELETS)
@pytest.mark.parametrize("rows", [1, 300])
def test_an_impulse_gives_the_wavelet_at_any_scale(wavelet, rows):
    x = torch.zeros(rows, 1001)
    x[:, 400] = 1
    expected = [closed_form((400 - np.arange(1001)) / s, wavelet).conj() / s**0.5 for s in (2, 30, 120)]
    np.testing.assert_allclose(F.cwt(x, [2, 30, 120], wavelet)[-1], expected, atol=2e-6)


def test_gaussian_wavelets_have_the_signs_of_pywavelets():
    for wavelet in WAVELETS[:5]:
        values, time = pywt.ContinuousWavelet(wavelet).wavefun(8)
        np.testing.assert_allclose(2**0.25 * F.mother_wavelet(torch.tensor(time * 2**0.5), wavelet), values, atol=1e-5)


@pytest.mark.parametrize("padding", ["zeros", "edge"])
def test_chunks_of_a_long_signal_join_without_a_seam(padding):
    x = torch.randn(50_000, dtype=torch.float64) + 3
    padded = np.pad(x, 400, "constant" if padding == "zeros" else "edge")
    expected = signal.correlate(padded, closed_form(np.arange(-400, 401) / 40, "gaus1") / 40**0.5, "valid")
    np.testing.assert_allclose(F.cwt(x, [40], "gaus1", padding=padding)[0], expected, atol=1e-10)
    np.testing.assert_allclose(
        torch.cat(list(F.cwt_chunks(x, [40], "gaus1", padding=padding)), -1)[0], expected, atol=1e-10
    )
    np.testing.assert_allclose(F.cwt(x, [40], "gaus1", padding=padding, hop=7)[0], expected[::7], atol=1e-10)


def test_gradients_reach_the_scales():
    x, scales = torch.randn(80, dtype=torch.float64), torch.tensor([2.0, 5.5], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda s: F.cwt(x, s, "morlet", output="parts"), scales, fast_mode=True)


@pytest.mark.parametrize("wavelet", WAVELETS)
def test_a_bank_describes_its_measured_response(wavelet):
    bank, impulse = T.Cwt.paper(wavelet, 1000), torch.zeros(8001)
    impulse[4000] = 1
    row, response = bank.describe(1000).iloc[5], bank(impulse)[5].numpy()
    power, frequency = np.abs(np.fft.fft(response, 100_000))[:50_000] ** 2, np.arange(50_000) / 100
    assert frequency[power.argmax()] == pytest.approx(row["centre_hz"], abs=0.02)
    assert 2 * np.cov(frequency, aweights=power, ddof=0) ** 0.5 == pytest.approx(row["bandwidth_hz"], 1e-3)
    assert 2 * np.cov(np.arange(8001) / 1000, aweights=np.abs(response) ** 2, ddof=0) ** 0.5 == pytest.approx(
        row["duration_s"], 1e-3
    )
    assert bank.describe(1000)["low_hz"].min() == pytest.approx(5)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("length", [5, 64, 101])
@pytest.mark.parametrize("wavelet", ["haar", "db2", "db4", "db7", "db10"])
def test_dwt_matches_pywavelets_and_inverts(wavelet, length):
    x = torch.randn(2, length, dtype=torch.float64)
    bands = F.dwt(x, wavelet, 3)
    for band, expected in zip(bands, pywt.wavedec(x.numpy(), wavelet, "periodization", 3), strict=True):
        np.testing.assert_allclose(band, expected, atol=1e-12)
    torch.testing.assert_close(F.idwt(bands, wavelet, length), x, atol=1e-12, rtol=0)
