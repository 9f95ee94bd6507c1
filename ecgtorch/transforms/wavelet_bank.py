"""Banks of continuous wavelets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.errors import EcgError
from ecgtorch.functional.wavelets import check_wavelet, extent
from ecgtorch.transforms.printing import attributes_text, settings_text

if TYPE_CHECKING:
    import pandas as pd

# Table 2 of Couderc et al.: each bank has ten wavelets, and reaches from 5 Hz to its own top frequency in Hz.
_PAPER_TOP = {"gaus1": 64, "gaus2": 78, "gaus3": 80, "gaus4": 93, "gaus5": 84, "morlet": 81}
_PAPER_BOTTOM = 5
_PAPER_COUNT = 10
# A learned scale stays within this factor of its start, so the wavelets' length is known without reading the scales.
_LEARNING_RANGE = 2.0


class Cwt(nn.Module):
    """Computes the continuous wavelet transform at a bank of scales, with :func:`ecgtorch.functional.cwt`.

    It maps (..., time) to (..., scale, time). To choose the scales in Hz, use :meth:`from_frequencies`.

    Args:
        scales: The widths of the wavelets in samples.
        wavelet: A derivative of a Gaussian, from ``"gaus1"`` to ``"gaus5"``, or ``"morlet"``.
        learnable: Whether training changes the scales. Each stays within a factor of two of where it started.
        padding: How the signal continues past its ends: with ``"zeros"``, or with its ``"edge"`` values.
        hop: Only every ``hop``-th sample of the result is kept.
        output: ``"value"`` (complex for Morlet), ``"magnitude"``, ``"power"``, or ``"parts"`` for the real and
            imaginary parts on a further last axis.

    >>> Cwt.from_frequencies(5, 40, 8, fs=250, learnable=True)(torch.randn(2, 500)).shape
    torch.Size([2, 8, 500])
    """

    start: Tensor

    def __init__(
        self,
        scales: Tensor | Sequence[float],
        wavelet: str = "gaus2",
        learnable: bool = False,
        padding: str = "zeros",
        hop: int = 1,
        output: str = "value",
    ) -> None:
        super().__init__()
        check_wavelet(wavelet)
        start = torch.as_tensor(scales).detach().clone().reshape(-1)
        if len(start) == 0 or not (start > 0).all():
            raise EcgError(f"scales must be positive numbers of samples, got {start.tolist()}")
        self.register_buffer("start", start if start.is_floating_point() else start.float())
        self.stretch = nn.Parameter(torch.zeros_like(self.start)) if learnable else None
        self.max_scale = float(start.max()) * (_LEARNING_RANGE if learnable else 1)
        self.wavelet, self.padding, self.hop, self.output = wavelet, padding, hop, output

    @classmethod
    def from_frequencies(
        cls, low: float, high: float, count: int, fs: float, wavelet: str = "gaus2", **options: object
    ) -> "Cwt":
        """Build a bank whose peak frequencies fall geometrically from ``high`` to ``low``.

        Args:
            low: The peak frequency of the last and widest wavelet, in Hz.
            high: The peak frequency of the first and narrowest wavelet, in Hz.
            count: The number of wavelets.
            fs: The sampling rate in Hz.
            wavelet: ``"gaus1"`` to ``"gaus5"``, or ``"morlet"``.
            **options: The other keywords of :class:`Cwt`, such as ``learnable``.
        """
        return cls(F.cwt_scales(low, high, count, fs, wavelet), wavelet, **options)  # type: ignore[arg-type]

    @classmethod
    def paper(cls, wavelet: str, fs: float, **options: object) -> "Cwt":
        """Build one of the six banks of Couderc et al.: ten wavelets whose bands reach from 5 Hz to about 80 Hz.

        Args:
            wavelet: ``"gaus1"`` to ``"gaus5"``, or ``"morlet"``.
            fs: The sampling rate in Hz. It must be at least twice the bank's top frequency.
            **options: The other keywords of :class:`Cwt`, such as ``learnable``.
        """
        shape = extent(wavelet)
        if fs < 2 * _PAPER_TOP[wavelet]:
            raise EcgError(f"the paper's {wavelet} bank needs fs of at least {2 * _PAPER_TOP[wavelet]} Hz, got {fs:g}")
        finest = (shape.mean_frequency + shape.frequency_spread) / _PAPER_TOP[wavelet]
        coarsest = (shape.mean_frequency - shape.frequency_spread) / _PAPER_BOTTOM
        scales = fs * np.geomspace(finest, coarsest, _PAPER_COUNT)
        return cls(scales.tolist(), wavelet, **options)  # type: ignore[arg-type]

    @property
    def scales(self) -> Tensor:
        """The present scales in samples, of shape (scale,)."""
        return self.start if self.stretch is None else self.start * _LEARNING_RANGE ** self.stretch.tanh()

    def forward(self, x: Tensor) -> Tensor:
        return F.cwt(
            x,
            self.scales,
            self.wavelet,
            padding=self.padding,
            hop=self.hop,
            output=self.output,
            max_scale=self.max_scale,
        )

    def extra_repr(self) -> str:
        bank = settings_text({"scales": self.scales, "wavelet": self.wavelet, "learnable": self.stretch is not None})
        return f"{bank}, {attributes_text(self, 'padding', 'hop', 'output')}"

    def describe(self, fs: float) -> "pd.DataFrame":
        """Return a table with a row per wavelet that says where it lies in time and frequency, at ``fs`` Hz.

        ``centre_hz`` is where its response peaks. Its band, ``low_hz`` to ``high_hz``, and its ``duration_s`` are two
        standard deviations of its energy wide; ``support_s`` is the span in which it exceeds 1 % of its peak.
        ``overlap`` is the share of its time–frequency box that the next wavelet's covers.
        """
        import pandas as pd

        shape = extent(self.wavelet)
        scales = self.scales.detach().cpu().double().numpy()
        seconds = scales / fs
        low = (shape.mean_frequency - shape.frequency_spread) / seconds
        high = (shape.mean_frequency + shape.frequency_spread) / seconds
        shared_band = (np.minimum(high[:-1], high[1:]) - np.maximum(low[:-1], low[1:])).clip(0)
        overlap = shared_band * np.minimum(seconds[:-1], seconds[1:]) / (2 * shape.frequency_spread)
        return pd.DataFrame(
            {
                "scale": scales,
                "centre_hz": shape.peak_frequency / seconds,
                "low_hz": low,
                "high_hz": high,
                "bandwidth_hz": high - low,
                "duration_s": 2 * shape.time_spread * seconds,
                "support_s": shape.support * seconds,
                "overlap": np.append(overlap, np.nan),
            }
        )
