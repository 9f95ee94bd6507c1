"""Short-time Fourier and discrete wavelet transforms as layers."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.transforms.printing import attributes_text, settings_text


class GaussianWindow(nn.Module):
    """A Gaussian window for :class:`Stft` or :class:`Spectrogram`, whose width can be learned.

    Args:
        length: The length of the window in samples.
        sigma: Its standard deviation in samples.
        learnable: Whether ``sigma`` is a parameter that training changes.
    """

    log_sigma: Tensor

    def __init__(self, length: int, sigma: float, learnable: bool = False) -> None:
        super().__init__()
        F.gaussian_window(length, sigma)  # Called for its checks of the arguments.
        self.length = length
        log_sigma = torch.tensor(float(sigma)).log()
        if learnable:
            self.log_sigma = nn.Parameter(log_sigma)
        else:
            self.register_buffer("log_sigma", log_sigma)

    @property
    def sigma(self) -> Tensor:
        """The present standard deviation in samples."""
        return self.log_sigma.exp()

    def forward(self, sigma: Tensor | None = None) -> Tensor:
        """Return the weights (length,). Given a tensor ``sigma`` (...), return a window for each, (..., length)."""
        return F.gaussian_window(self.length, self.sigma if sigma is None else sigma)

    def extra_repr(self) -> str:
        learnable = isinstance(self.log_sigma, nn.Parameter)
        return settings_text({"length": self.length, "sigma": self.sigma, "learnable": learnable})


class _Windowed(nn.Module):
    def __init__(self, window: Tensor | GaussianWindow, hop: int, n_fft: int | None, center: bool) -> None:
        super().__init__()
        self.hop, self.n_fft, self.center = hop, n_fft, center
        if isinstance(window, GaussianWindow):
            self.window: Tensor | GaussianWindow = window
        else:
            self.register_buffer("window", window, persistent=False)

    def weights(self, sigma: Tensor | None) -> Tensor:
        """Return the layer's window or, given ``sigma`` (...) in samples, a Gaussian window for each item."""
        if isinstance(self.window, GaussianWindow):
            return self.window(sigma)
        return self.window if sigma is None else F.gaussian_window(len(self.window), sigma)

    def extra_repr(self) -> str:
        # A window that is a module is printed on a line of its own.
        window = () if isinstance(self.window, GaussianWindow) else ("window",)
        return attributes_text(self, *window, "hop", "n_fft", "center")


class Stft(_Windowed):
    """Computes the short-time Fourier transform, with :func:`ecgtorch.functional.stft`.

    It maps (..., time) to (..., freq, frame). If you also call it with ``sigma`` (...) in samples, each item gets a
    Gaussian window of that width.

    Args:
        window: The weights of a frame, of shape (samples,), or a :class:`GaussianWindow`.
        hop: The number of samples between two frames.
        n_fft: The length to which frames are padded with zeros. The default is the window's length.
        center: Whether frame k is centred on sample ``k * hop``. Otherwise it starts there.
        output: ``"value"`` (complex), ``"magnitude"``, ``"power"``, or ``"parts"`` for the real and imaginary parts on
            a further last axis.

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

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, {attributes_text(self, 'output')}"


class Spectrogram(_Windowed):
    """Computes a spectrogram, with :func:`ecgtorch.functional.spectrogram`.

    It maps (..., time) to (..., freq, frame). If you also call it with ``sigma`` (...) in samples, each item gets a
    Gaussian window of that width.

    Args:
        window: The weights of a frame, of shape (samples,), or a :class:`GaussianWindow`.
        hop: The number of samples between two frames.
        n_fft: The length to which frames are padded with zeros. The default is the window's length.
        center: Whether frame k is centred on sample ``k * hop``. Otherwise it starts there.
        power: The exponent of the modulus: 1 gives the magnitude and 2 the power.
    """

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

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, {attributes_text(self, 'power')}"


class SpectrogramMask(nn.Module):
    """Hides random parts of spectrograms in training, with :func:`ecgtorch.functional.mask_spectrogram`.

    It takes planes (..., freq, frame). In evaluation mode it returns them unchanged.

    Args:
        max_rows: The most frequency rows that the hidden band may have.
        max_frames: The most frames that the hidden stretch may have.
        value: The value that takes the place of what is hidden.
    """

    def __init__(self, max_rows: int, max_frames: int, value: float = 0.0) -> None:
        super().__init__()
        self.max_rows, self.max_frames, self.value = max_rows, max_frames, value

    def forward(self, planes: Tensor) -> Tensor:
        return F.mask_spectrogram(planes, self.max_rows, self.max_frames, self.value) if self.training else planes

    def extra_repr(self) -> str:
        return attributes_text(self, "max_rows", "max_frames", "value")


class Dwt(nn.Module):
    """Computes the discrete wavelet transform, with :func:`ecgtorch.functional.dwt`.

    It maps (..., time) to a list of bands (..., coefficient): the approximation, then the details from coarse to fine.

    Args:
        wavelet: ``"haar"``, or a Daubechies wavelet from ``"db1"`` to ``"db10"``.
        levels: How many times the band is halved.
    """

    def __init__(self, wavelet: str = "db4", levels: int = 1) -> None:
        super().__init__()
        self.wavelet, self.levels = wavelet, levels

    def forward(self, x: Tensor) -> list[Tensor]:
        return F.dwt(x, self.wavelet, self.levels)

    def extra_repr(self) -> str:
        return attributes_text(self, "wavelet", "levels")


class InverseDwt(nn.Module):
    """Rebuilds a signal (..., time) from the bands of :class:`Dwt`, with :func:`ecgtorch.functional.idwt`.

    Args:
        wavelet: The wavelet that made the bands.
        length: The length of the original signal in samples. It is needed only if that was odd.
    """

    def __init__(self, wavelet: str = "db4", length: int | None = None) -> None:
        super().__init__()
        self.wavelet, self.length = wavelet, length

    def forward(self, bands: Sequence[Tensor]) -> Tensor:
        return F.idwt(bands, self.wavelet, self.length)

    def extra_repr(self) -> str:
        return attributes_text(self, "wavelet", "length")
