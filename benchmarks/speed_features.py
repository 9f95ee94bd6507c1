"""Coherence against SciPy, cumulants against NumPy, and all pairs under the distribution function method."""

from functools import partial

import numpy as np
import torch
from scipy import signal

import ecgtorch.functional as F

from common import race, seconds, show


def numpy_cumulant(x: np.ndarray, order: int, lags: list[int]) -> np.ndarray:
    x = x - x.mean(-1, keepdims=True)
    late, length = x if order == 2 else x * x, x.shape[-1]
    return np.stack([np.einsum("ij,ij->i", x[:, : length - lag], late[:, lag:]) for lag in lags], -1) / length


def main() -> None:
    x, y = torch.randn(2, 8000, 510)
    window = torch.hamming_window(100, periodic=False)
    ours = partial(F.coherence, x, y, window, 50, torch.linspace(0, 100, 10), 2000)
    # SciPy's own bins, which are cheaper for it than the 180-point FFT that has our ten frequencies.
    theirs = partial(signal.coherence, x.numpy(), y.numpy(), 2000, window.numpy(), noverlap=50, detrend=False)
    rows = race("coherence", ours, {"scipy": theirs})
    for length in (510, 102):
        beats, lags = x[:, :length].contiguous(), list(range(0, length - length % 10, length // 10))
        for order in (2, 3):
            ours, theirs = partial(F.cumulant, beats, order, lags), partial(numpy_cumulant, beats.numpy(), order, lags)
            np.testing.assert_allclose(ours(), theirs(), atol=1e-4)
            rows += race(f"cumulant {order}, {length} samples", ours, {"numpy": theirs})
    show("8,000 beats", rows)
    waves = torch.rand(1000, 200)
    cases = {
        "1-D, 1,000 waves": partial(F.dfm_1d_matrix, waves),
        "2-D, 200 waves": partial(F.dfm_2d_matrix, waves[:200]),
    }
    show("All pairs of waves of 200 samples", ({"case": name, "ms": 1e3 * seconds(run)} for name, run in cases.items()))


if __name__ == "__main__":
    main()
