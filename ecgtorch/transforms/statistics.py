"""Coherence and higher-order statistics as layers."""

from collections.abc import Sequence

from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.functional.welch import coherence_with_basis, dft_basis
from ecgtorch.transforms.printing import attributes_text, settings_text


class Coherence(nn.Module):
    """Measures how alike two signals are at each frequency, as :func:`ecgtorch.functional.coherence` does.

    Call it with two signals (..., time). The result has the shape (..., freq) and lies between 0 and 1. The layer
    builds its DFT matrix once, where the function builds it on every call.

    Args:
        window: The weights of one segment, of shape (samples,).
        hop: The number of samples between the starts of two segments.
        freqs: The frequencies in Hz. The default is the window's own ``samples // 2 + 1`` bins.
        fs: The sampling rate in Hz, which is needed with ``freqs``.
    """

    basis: Tensor

    def __init__(
        self, window: Tensor, hop: int, freqs: Tensor | Sequence[float] | None = None, fs: float | None = None
    ) -> None:
        super().__init__()
        self.hop = hop
        self.register_buffer("basis", dft_basis(window, freqs, fs), persistent=False)
        # The basis no longer shows what it was built from.
        self._settings_text = settings_text({"window": window, "hop": hop, "freqs": freqs, "fs": fs})

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        return coherence_with_basis(x, y, self.basis, self.hop)

    def extra_repr(self) -> str:
        return self._settings_text


class Cumulant(nn.Module):
    """Computes a cumulant at the given lags, with :func:`ecgtorch.functional.cumulant`.

    It maps (..., time) to (..., lag).

    Args:
        order: The order of the cumulant: 2, 3 or 4.
        lags: The lags in samples, of either sign.
        normalize: Whether to scale the signal to unit variance first.
    """

    def __init__(self, order: int, lags: Tensor | Sequence[int], normalize: bool = False) -> None:
        super().__init__()
        self.order, self.normalize = order, normalize
        self.lags = lags.tolist() if hasattr(lags, "tolist") else list(lags)

    def forward(self, x: Tensor) -> Tensor:
        return F.cumulant(x, self.order, self.lags, self.normalize)

    def extra_repr(self) -> str:
        return attributes_text(self, "order", "lags", "normalize")


class ThirdOrderCumulant(nn.Module):
    """Computes the third-order cumulant at all pairs of lags, with :func:`ecgtorch.functional.third_order_cumulant`.

    It maps (..., time) to (..., 2 * max_lag + 1, 2 * max_lag + 1).

    Args:
        max_lag: The largest lag in samples.
    """

    def __init__(self, max_lag: int) -> None:
        super().__init__()
        self.max_lag = max_lag

    def forward(self, x: Tensor) -> Tensor:
        return F.third_order_cumulant(x, self.max_lag)

    def extra_repr(self) -> str:
        return attributes_text(self, "max_lag")


class Bispectrum(nn.Module):
    """Estimates the bispectrum of a signal, with :func:`ecgtorch.functional.bispectrum`.

    It maps (..., time) to a complex tensor (..., 2 * max_lag + 1, 2 * max_lag + 1).

    Args:
        max_lag: The largest lag in samples.
        lag_window: A symmetric taper of shape (2 * max_lag + 1,), which lowers the variance of the estimate.
    """

    lag_window: Tensor | None

    def __init__(self, max_lag: int, lag_window: Tensor | None = None) -> None:
        super().__init__()
        self.max_lag = max_lag
        self.register_buffer("lag_window", lag_window, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        return F.bispectrum(x, self.max_lag, self.lag_window)

    def extra_repr(self) -> str:
        return attributes_text(self, "max_lag", "lag_window")
