"""Figures of the gaps, the wander and the noise in each lead of a record."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ecgtorch.beats.windows import beat_quality, beat_windows
from ecgtorch.functional import lynn_highpass
from ecgtorch.io import Record

if TYPE_CHECKING:
    import pandas as pd


def signal_quality(record: Record, beats: Tensor) -> "pd.DataFrame":
    """A row per lead. :func:`ecgtorch.signal_quality` is another function, which judges each second.

    ``gaps_percent`` of its samples are missing; ``wander_mv`` is the RMS of what lies under 0.5 Hz; ``noise_mv`` the
    typical difference of a beat from the median beat; and ``beat_likeness`` the median :func:`beat_quality`.
    """
    import pandas as pd

    rows = []
    for lead, signal in zip(record.leads, record.signal, strict=True):
        level = lynn_highpass(signal, record.fs)
        windows, wander = beat_windows(level, beats, record.fs, 0.1, 0.35), (signal - level)[signal.isfinite()]
        # 1.48 times the median deviation is the standard deviation of Gaussian noise.
        noise = 1.48 * (windows - windows.nanmedian(0).values).abs().nanmedian() if len(beats) > 2 else torch.nan
        figures = (100 * signal.isnan().float().mean(), (wander - wander.mean()).square().mean().sqrt(), noise)
        rows.append((lead, *map(float, figures), float(beat_quality(windows).median())))
    return pd.DataFrame(rows, columns=["lead", "gaps_percent", "wander_mv", "noise_mv", "beat_likeness"])
