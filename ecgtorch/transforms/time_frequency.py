"""Short-time Fourier and discrete wavelet transforms as layers."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

import ecgtorch.functional as F


class GaussianWindow(nn.Module):
    """A window for :class:`Stft` or :class:`Spectrogram` whose ``sigma``, in samples, can be learned."""

    log_sigma: Tensor

    def __init__(self, length: int, sigma: float, learnable: bool = False) -> None:
        super().__init__()
        F.gaussian_window(length, sigma)
        self.length, log_sigma = length, torch.tensor(float(sigma)).log()
        if learnable:
            self.log_sigma = nn.Parameter(log_sigma)
        else:
            self.register_buffer("log_sigma", log_sigma)

    @property
    def sigma(self) -> Tensor:
        return self.log_sigma.exp()

    def forward(self, sigma: Tensor | None = None) -> Tensor:
        """(length,), or (..., length) for a ``sigma`` per item."""
        return F.gaussian_window(self.length, self.sigma if sigma is None else sigma)


class _Windowed(nn.Module):
    def __init__(self, window: Tensor | GaussianWindow, hop: int, n_fft: int | None, center: bool) -> None:
        super().__init__()
        self.hop, self.n_fft, self.center = hop, n_fft, center
        if isinstance(window, GaussianWindow):
            self.window: Tensor | GaussianWindow = window
        else:
            self.register_buffer("window", window, persistent=False)

    def weights(self, sigma: Tensor | None) -> Tensor:
        if isinstance(self.window, GaussianWindow):
            return self.window(sigma)
        return self.window if sigma is None else F.gaussian_window(len(self.window), sigma)


class Stft(_Windowed):
    """:func:`ecgtorch.functional.stft` as a layer: (..., time) -> (..., freq, frame).

    Called with ``sigma`` (...), each item gets a Gaussian window of that width.

    >>> Stft(GaussianWindow(64, 8, learnable=True), 16)(torch.randn(2, 256)).shape
    torch.Size([2, 33, 13])
    """

    def __init__(
        self,
        window: Tensor | GaussianWindow,
        hop: int,
        n_fft: int | None = None,
        center: bool = False,
        output: str = "value",
    ) -> None:
        super().__init__(window, hop, n_fft, center)
        self.output = output

    def forward(self, x: Tensor, sigma: Tensor | None = None) -> Tensor:
        return F.stft(x, self.weights(sigma), self.hop, n_fft=self.n_fft, center=self.center, output=self.output)


class Spectrogram(_Windowed):
    """:func:`ecgtorch.functional.spectrogram` as a layer, called like :class:`Stft`."""

    def __init__(
        self,
        window: Tensor | GaussianWindow,
        hop: int,
        n_fft: int | None = None,
        center: bool = False,
        power: float = 2.0,
    ) -> None:
        super().__init__(window, hop, n_fft, center)
        self.power = power

    def forward(self, x: Tensor, sigma: Tensor | None = None) -> Tensor:
        return F.spectrogram(x, self.weights(sigma), self.hop, power=self.power, n_fft=self.n_fft, center=self.center)


class SpectrogramMask(nn.Module):
    """:func:`ecgtorch.functional.mask_spectrogram` in training, and nothing in evaluation."""

    def __init__(self, max_rows: int, max_frames: int, value: float = 0.0) -> None:
        super().__init__()
        self.max_rows, self.max_frames, self.value = max_rows, max_frames, value

    def forward(self, planes: Tensor) -> Tensor:
        return F.mask_spectrogram(planes, self.max_rows, self.max_frames, self.value) if self.training else planes


class Dwt(nn.Module):
    """:func:`ecgtorch.functional.dwt` as a layer: (..., time) -> a list of bands."""

    def __init__(self, wavelet: str = "db4", levels: int = 1) -> None:
        super().__init__()
        self.wavelet, self.levels = wavelet, levels

    def forward(self, x: Tensor) -> list[Tensor]:
        return F.dwt(x, self.wavelet, self.levels)


class InverseDwt(nn.Module):
    """:func:`ecgtorch.functional.idwt` as a layer: a list of bands -> (..., time)."""

    def __init__(self, wavelet: str = "db4", length: int | None = None) -> None:
        super().__init__()
        self.wavelet, self.length = wavelet, length

    def forward(self, bands: Sequence[Tensor]) -> Tensor:
        return F.idwt(bands, self.wavelet, self.length)
