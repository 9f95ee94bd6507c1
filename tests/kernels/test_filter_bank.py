"""The compiled CWT against SciPy's correlation and against the path in torch."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import correlate

import ecgtorch.functional as F
from ecgtorch.functional import continuous_wavelet


@pytest.mark.parametrize("wavelet", ["gaus2", "morlet"])
def test_a_large_batch_agrees_with_scipy(wavelet, ops):
    x, scales = torch.randn(300, 520), F.cwt_scales(5, 80, 9, 500, wavelet)
    with ops() as seen:
        planes = F.cwt(x, scales, wavelet)
    assert not any("fft" in name for name in seen.names)
    for row in (0, 299):
        for plane, scale in zip(planes[row], scales.tolist(), strict=True):
            taps = F.mother_wavelet(torch.arange(-519.0, 520).double() / scale, wavelet) / scale**0.5
            np.testing.assert_allclose(plane, correlate(x[row].double(), taps, "same"), atol=1e-5)


@settings(max_examples=60)
@given(
    rows=st.sampled_from([1, 17, 40]),
    length=st.sampled_from([1, 15, 80, 520, 3000, 17_000]),
    scales=st.lists(st.floats(0.3, 90), min_size=1, max_size=3),
    wavelet=st.sampled_from(["gaus1", "gaus2", "morlet"]),
    padding=st.sampled_from(["zeros", "edge"]),
    dtype=st.sampled_from([torch.float32, torch.float64]),
    has_gap=st.booleans(),
)
def test_any_input_gives_what_torch_gives(monkeypatch, rows, length, scales, wavelet, padding, dtype, has_gap):
    x, results = torch.randn(length, rows, dtype=dtype).T, []
    if has_gap:
        x[0, : length // 3] = torch.nan
    for least in (0, torch.inf):
        monkeypatch.setattr(continuous_wavelet, "_KERNEL_FROM", least)
        results.append(F.cwt(x, scales, wavelet, padding=padding))
    torch.testing.assert_close(*results, atol=2e-5 if dtype == torch.float32 else 1e-12, rtol=0, equal_nan=True)
