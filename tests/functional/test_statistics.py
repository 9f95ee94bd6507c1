import numpy as np
import pytest
import torch
from scipy import signal

import ecgtorch.functional as F
from ecgtorch import EcgError


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_coherence_matches_scipy(scale):
    x = scale * torch.randn(4, 510)
    y, window = x + scale * torch.randn(4, 510), torch.hamming_window(100, periodic=False)
    options = {"fs": 2000, "window": window.double().numpy(), "noverlap": 50, "detrend": False}
    np.testing.assert_allclose(
        F.coherence(x, y, window, 50), signal.coherence(x.double().numpy(), y.double().numpy(), **options)[1], atol=1e-4
    )
    between_bins = F.coherence(x, y, window, 50, torch.linspace(0, 100, 10), 2000)
    np.testing.assert_allclose(
        between_bins,
        signal.coherence(x.double().numpy(), y.double().numpy(), nfft=180, **options)[1][:, :10],
        atol=1e-4,
    )


def test_frequencies_need_a_rate():
    with pytest.raises(EcgError, match="fs"):
        F.coherence(torch.ones(99), torch.ones(99), torch.ones(10), 5, freqs=[1])


def moment(x, *lags):
    x = x - x.mean()
    inside = [n for n in range(len(x)) if all(0 <= n + lag < len(x) for lag in lags)]
    return sum(x[n] * np.prod([x[n + lag] for lag in lags]) for n in inside) / len(x)


@pytest.mark.parametrize("rows", [1, 2000], ids=["torch", "kernel"])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_cumulants_match_their_definition(order, rows):
    x, lags = torch.rand(rows, 40, dtype=torch.float64) ** 2, [0, 1, 7, -5, 39, 60]
    last = x[-1].numpy()
    expected = [
        moment(last, *[lag] * (order - 1)) - (order == 4) * 3 * moment(last, lag) * moment(last, 0) for lag in lags
    ]
    np.testing.assert_allclose(F.cumulant(x, order, lags)[-1], expected, atol=1e-14)


def test_the_full_third_order_cumulant_matches_its_definition():
    x = torch.rand(30, dtype=torch.float64) ** 2
    expected = [[moment(x.numpy(), first, second) for second in range(-3, 4)] for first in range(-3, 4)]
    np.testing.assert_allclose(F.third_order_cumulant(x, 3), expected, atol=1e-14)


def test_the_bispectrum_peaks_at_a_coupled_pair():
    time = 2 * torch.pi * torch.arange(3300) / 33
    spectrum = F.bispectrum(torch.cos(3 * time) + torch.cos(8 * time + 1) + torch.cos(11 * time + 1), 16).abs()
    assert divmod(int(spectrum[:17, :17].triu().argmax()), 17) == (3, 8)
