"""The short-time Fourier transform."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.errors import EcgError
from ecgtorch.functional.welch import dft_basis
from ecgtorch.tensors import as_float, check_length, check_positive, full_precision, in_form, is_concrete


def gaussian_window(length: int, sigma: Tensor | float) -> Tensor:
    """Make a symmetric Gaussian window that peaks at 1.

    Args:
        length: The length of the window in samples.
        sigma: Its standard deviation in samples. A tensor (...) gives a window for each value, and gets gradients.

    Returns:
        The weights, of shape (..., length).

    >>> gaussian_window(3, 1.0)
    tensor([0.6065, 1.0000, 0.6065])
    """
    check_positive(length=length)
    if not isinstance(sigma, Tensor):
        check_positive(sigma=sigma)
    sigma = as_float(torch.as_tensor(sigma))
    time = torch.arange(length, dtype=sigma.dtype, device=sigma.device) - (length - 1) / 2
    return (-0.5 * (time / sigma[..., None]).square()).exp()


def stft(
    x: Tensor, window: Tensor, hop: int, *, n_fft: int | None = None, center: bool = False, output: str = "value"
) -> Tensor:
    """Compute the short-time Fourier transform: the one-sided DFT of each windowed frame.

    The result is not scaled, and each frame's phase counts from its first sample. In a compiled or exported graph the
    DFT is a real matrix product.

    Args:
        x: The signal, of shape (..., time).
        window: The weights of a frame, of shape (samples,), or (..., samples) for a window per item.
        hop: The number of samples between two frames.
        n_fft: The length to which frames are padded with zeros. The default is the window's length.
        center: Whether to pad the signal with zeros so that frame k is centred on sample ``k * hop``. Otherwise the
            frame starts there.
        output: ``"value"`` (complex), ``"magnitude"``, ``"power"``, or ``"parts"`` for the real and imaginary parts on
            a further last axis. The magnitude has a zero gradient at zero.

    Returns:
        The spectra, of shape (..., n_fft // 2 + 1, frame).

    >>> stft(torch.randn(2, 500), torch.hann_window(100), 50).shape
    torch.Size([2, 51, 9])
    """
    x = as_float(x)
    window = as_float(window).to(x)
    check_positive(hop=hop)
    check_length(window, 1, "a window")
    length = window.shape[-1]
    size = length if n_fft is None else n_fft
    if size < length:
        raise EcgError(f"n_fft must be at least the window's {length} samples, got {n_fft}")
    x = pad(x, (length // 2, length // 2)) if center else x
    check_length(x, length, "an STFT with this window")
    with full_precision(x):
        frames = x.unfold(-1, length, hop) * window[..., None, :]
        if is_concrete(frames) and frames.numel():
            spectra = torch.fft.rfft(frames, size).mT
            return spectra if output == "value" else in_form([spectra.real, spectra.imag], output)
        basis = dft_basis(window.new_ones(size))[:length]
        real, imaginary = (frames @ basis).mT.chunk(2, -2)
        return in_form([real, imaginary], output)


def spectrogram(
    x: Tensor, window: Tensor, hop: int, *, power: float = 2.0, n_fft: int | None = None, center: bool = False
) -> Tensor:
    """Compute a spectrogram: the modulus of :func:`stft`, raised to a power.

    Args:
        x: The signal, of shape (..., time).
        window: The weights of a frame, of shape (samples,), or (..., samples) for a window per item.
        hop: The number of samples between two frames.
        power: The exponent of the modulus: 1 gives the magnitude and 2 the power.
        n_fft: The length to which frames are padded with zeros. The default is the window's length.
        center: Whether frame k is centred on sample ``k * hop``. Otherwise it starts there.

    Returns:
        The spectrogram, of shape (..., n_fft // 2 + 1, frame).
    """
    check_positive(power=power)
    if power == 2:
        return stft(x, window, hop, n_fft=n_fft, center=center, output="power")
    modulus = stft(x, window, hop, n_fft=n_fft, center=center, output="magnitude")
    if power == 1:
        return modulus
    # Zeros are kept out of the power, whose gradient there may be infinite.
    is_zero = modulus == 0
    return torch.where(is_zero, 0.0, torch.where(is_zero, 1.0, modulus) ** power)
