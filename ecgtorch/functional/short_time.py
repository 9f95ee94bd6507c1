"""The short-time Fourier transform."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.errors import EcgError
from ecgtorch.functional._common import as_float, check_length, check_positive, full_precision, in_form, is_concrete
from ecgtorch.functional.welch import dft_basis


def gaussian_window(length: int, sigma: Tensor | float) -> Tensor:
    """(..., length) symmetric windows that peak at 1, for ``sigma`` (...) in samples. Gradients reach ``sigma``.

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
    """The one-sided DFT of each windowed frame, unscaled, with its phase taken from the frame's first sample.

    In a compiled or exported graph it is a real matrix product.

    Args:
        x: (..., time).
        window: (samples,), or (..., samples) for a window per item.
        hop: Samples between frames.
        n_fft: Frames are padded with zeros to this length; by default the window's.
        center: Pad the signal with zeros so that frame k is centred on sample ``k * hop``. Otherwise it starts there.
        output: ``"value"`` (complex), ``"magnitude"``, ``"power"``, or ``"parts"`` for the real and imaginary parts on
            a further last axis. The magnitude has a zero gradient at zero.

    Returns:
        (..., n_fft // 2 + 1, frame).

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
        return in_form(list((frames @ dft_basis(window.new_ones(size))[:length]).mT.chunk(2, -2)), output)


def spectrogram(
    x: Tensor, window: Tensor, hop: int, *, power: float = 2.0, n_fft: int | None = None, center: bool = False
) -> Tensor:
    """The modulus of :func:`stft` raised to ``power``: (..., time) -> (..., freq, frame)."""
    check_positive(power=power)
    if power == 2:
        return stft(x, window, hop, n_fft=n_fft, center=center, output="power")
    modulus = stft(x, window, hop, n_fft=n_fft, center=center, output="magnitude")
    return modulus if power == 1 else torch.where(modulus == 0, 0.0, torch.where(modulus == 0, 1.0, modulus) ** power)
