"""Banks of continuous wavelets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.errors import EcgError
from ecgtorch.functional.wavelets import check_wavelet, extent

if TYPE_CHECKING:
    import pandas as pd

# Table 2 of Couderc et al.: every bank starts at 5 Hz and ends at these.
_PAPER_TOP = {"gaus1": 64, "gaus2": 78, "gaus3": 80, "gaus4": 93, "gaus5": 84, "morlet": 81}
_PAPER_BOTTOM, _PAPER_COUNT = 5, 10
_LEARNING_RANGE = 2.0


class Cwt(nn.Module):
    """A bank of wavelets, :func:`ecgtorch.functional.cwt` as a layer: (..., time) -> (..., scale, time).

    Args:
        scales: In samples.
        wavelet: ``"gaus1"`` to ``"gaus5"``, or ``"morlet"``.
        learnable: Train the scales. Each stays within a factor of two of where it started.
        padding: As in the function.
        hop: Likewise.
        output: Likewise.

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
        """A bank whose peak frequencies fall geometrically from ``high`` to ``low`` Hz."""
        return cls(F.cwt_scales(low, high, count, fs, wavelet), wavelet, **options)  # type: ignore[arg-type]

    @classmethod
    def paper(cls, wavelet: str, fs: float, **options: object) -> "Cwt":
        """One of the six banks of Couderc et al.: ten wavelets whose bands reach from 5 Hz to about 80 Hz."""
        shape = extent(wavelet)
        if fs < 2 * _PAPER_TOP[wavelet]:
            raise EcgError(f"the paper's {wavelet} bank needs fs of at least {2 * _PAPER_TOP[wavelet]} Hz, got {fs:g}")
        finest = (shape.mean_frequency + shape.frequency_spread) / _PAPER_TOP[wavelet]
        coarsest = (shape.mean_frequency - shape.frequency_spread) / _PAPER_BOTTOM
        return cls((fs * np.geomspace(finest, coarsest, _PAPER_COUNT)).tolist(), wavelet, **options)  # type: ignore[arg-type]

    @property
    def scales(self) -> Tensor:
        """The present scales in samples."""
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

    def describe(self, fs: float) -> "pd.DataFrame":
        """A row per wavelet, for signals at ``fs`` Hz.

        ``centre_hz`` is where its response peaks. Its band, ``low_hz`` to ``high_hz``, and its ``duration_s`` are two
        standard deviations of its energy wide; ``support_s`` is the span in which it exceeds 1 % of its peak.
        ``overlap`` is the share of its time–frequency box that the next wavelet's covers.
        """
        import pandas as pd

        shape, scales = extent(self.wavelet), self.scales.detach().cpu().double().numpy()
        seconds = scales / fs
        low, high = ((shape.mean_frequency + side * shape.frequency_spread) / seconds for side in (-1, 1))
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
