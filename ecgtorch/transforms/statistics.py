"""Coherence and higher-order statistics as layers."""

from collections.abc import Sequence

from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.functional.welch import coherence_with_basis, dft_basis


class Coherence(nn.Module):
    """:func:`ecgtorch.functional.coherence` with its DFT matrix built once: two (..., time) -> (..., freq)."""

    basis: Tensor

    def __init__(
        self, window: Tensor, hop: int, freqs: Tensor | Sequence[float] | None = None, fs: float | None = None
    ) -> None:
        super().__init__()
        self.hop = hop
        self.register_buffer("basis", dft_basis(window, freqs, fs), persistent=False)

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        return coherence_with_basis(x, y, self.basis, self.hop)


class Cumulant(nn.Module):
    """:func:`ecgtorch.functional.cumulant` as a layer: (..., time) -> (..., lag)."""

    def __init__(self, order: int, lags: Tensor | Sequence[int], normalize: bool = False) -> None:
        super().__init__()
        self.order, self.normalize = order, normalize
        self.lags = lags.tolist() if hasattr(lags, "tolist") else list(lags)

    def forward(self, x: Tensor) -> Tensor:
        return F.cumulant(x, self.order, self.lags, self.normalize)


class ThirdOrderCumulant(nn.Module):
    """:func:`ecgtorch.functional.third_order_cumulant` as a layer: (..., time) -> (..., lag, lag)."""

    def __init__(self, max_lag: int) -> None:
        super().__init__()
        self.max_lag = max_lag

    def forward(self, x: Tensor) -> Tensor:
        return F.third_order_cumulant(x, self.max_lag)


class Bispectrum(nn.Module):
    """:func:`ecgtorch.functional.bispectrum` as a layer: (..., time) -> complex (..., freq, freq)."""

    lag_window: Tensor | None

    def __init__(self, max_lag: int, lag_window: Tensor | None = None) -> None:
        super().__init__()
        self.max_lag = max_lag
        self.register_buffer("lag_window", lag_window, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        return F.bispectrum(x, self.max_lag, self.lag_window)
