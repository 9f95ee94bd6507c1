"""Figures of the gaps, the wander and the noise in each lead of a record."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ecgtorch.beats.averaging.windows import beat_quality, beat_windows
from ecgtorch.functional import lynn_highpass
from ecgtorch.io import Record

if TYPE_CHECKING:
    import pandas as pd

# Beats are compared over these seconds before and after the R peak, which hold the complex and most of the T wave.
_BEFORE, _AFTER = 0.1, 0.35
# This many median deviations are the standard deviation of Gaussian noise.
_DEVIATIONS_PER_SD = 1.48


def measure_noise(record: Record, beats: Tensor) -> "pd.DataFrame":
    """Measure the gaps, the wander and the noise in each lead of a record.

    Args:
        record: The recording.
        beats: The sample indices of its beats, of shape (beat,).

    Returns:
        A table with a row per ``lead``. ``gaps_percent`` is the share of its samples that are missing, ``wander_mv``
            the RMS of what lies under 0.5 Hz, ``noise_mv`` the typical difference of a beat from the median beat, and
            ``beat_likeness`` the median of :func:`beat_quality`.
    """
    import pandas as pd

    rows = []
    for lead, signal in zip(record.leads, record.signal, strict=True):
        level = lynn_highpass(signal, record.fs)
        windows = beat_windows(level, beats, record.fs, _BEFORE, _AFTER)
        gaps_percent = float(100 * signal.isnan().float().mean())
        baseline = (signal - level)[signal.isfinite()]
        wander = float((baseline - baseline.mean()).square().mean().sqrt())
        noise = torch.nan
        if len(beats) > 2:
            noise = float(_DEVIATIONS_PER_SD * (windows - windows.nanmedian(0).values).abs().nanmedian())
        rows.append((lead, gaps_percent, wander, noise, float(beat_quality(windows).median())))
    return pd.DataFrame(rows, columns=["lead", "gaps_percent", "wander_mv", "noise_mv", "beat_likeness"])
