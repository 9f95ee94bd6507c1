"""ECGs on standard paper."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MultipleLocator

from ecgtorch.io import Record
from ecgtorch.report.style import BLACK, BLUE, GOLD, GREEN, ORANGE

_MM_PER_SECOND, _MM_PER_MILLIVOLT = 25, 10
_WAVES = {"P": ("p_on", "p_off", GREEN), "QRS": ("qrs_on", "qrs_off", BLUE), "ST–T": ("qrs_off", "t_off", GOLD)}


def lead_levels(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """The leads about their medians, and the level in mV at which each is drawn so that they hardly overlap."""
    leads = record.signal.detach().cpu()
    signal = (leads - leads.nanmedian(-1, keepdim=True).values).numpy()
    low, high = np.quantile(np.nan_to_num(signal), [0.001, 0.999], axis=-1)
    steps = np.ceil(np.clip(high[1:] - low[:-1] + 0.1, 1, 4) * 2) / 2
    return signal, -np.r_[0, steps.cumsum()]


def _mark_waves(ax: Axes, waves: pd.DataFrame, fs: float, start: float, top: float) -> None:
    seconds = waves.select_dtypes("number") / fs + start
    shown = {name: wave for name, wave in _WAVES.items() if wave[0] in seconds}
    for onset, offset, colour in shown.values():
        for left, right in seconds[[onset, offset]].dropna().to_numpy():
            ax.axvspan(left, right, color=colour, alpha=0.2, linewidth=0)
    ax.plot(seconds["r"], np.full(len(seconds), top - 0.12), "v", color=ORANGE, markersize=4)
    if shown:
        handles = [Patch(color=colour, alpha=0.35, label=name) for name, (_, _, colour) in shown.items()]
        ax.legend(handles=handles, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.1)


def plot_ecg(ax: Axes, record: Record, waves: pd.DataFrame | None = None, start: float = 0.0) -> None:
    """Draw a record's leads on a grid of 25 mm/s and 10 mm/mV: a large square is 0.2 s by 0.5 mV.

    Args:
        ax: Where to draw.
        record: The strip; crop a long record first.
        waves: Beats to mark, in samples of ``record``: the column ``r`` and, at will, wave bounds.
        start: The time of the first sample in seconds.
    """
    signal, levels = lead_levels(record)
    drawn = signal + levels[:, None]
    ax.plot(start + np.arange(signal.shape[1]) / record.fs, drawn.T, color=BLACK, linewidth=0.7, zorder=3)
    bottom = levels[-1] + np.clip(np.nan_to_num(signal[-1]).min(), -4, -0.3) - 0.2
    top = np.clip(np.nan_to_num(signal[0]).max(), 0.3, 4) + 0.35
    ax.set(xlim=(start, start + record.duration), ylim=(bottom, top), aspect=_MM_PER_MILLIVOLT / _MM_PER_SECOND)
    for step, colour, width in ((1, "#f8e4e2", 0.3), (5, "#ebb9b4", 0.6)):
        seconds, millivolts = step / _MM_PER_SECOND, step / _MM_PER_MILLIVOLT
        times = np.arange(np.ceil(start / seconds), (start + record.duration) / seconds) * seconds
        ax.vlines(times, bottom, top, colour, linewidth=width, zorder=0)
        heights = np.arange(np.ceil(bottom / millivolts), top / millivolts) * millivolts
        ax.hlines(heights, start, start + record.duration, colour, linewidth=width, zorder=0)
    ax.xaxis.set_major_locator(MultipleLocator(1 if record.duration > 2 else 0.4))
    ax.set_yticks(levels, record.leads)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.set_xlabel("Time (s); a large square is 0.2 s by 0.5 mV" if record.duration > 4 else "Time (s)")
    if waves is not None:
        _mark_waves(ax, waves, record.fs, start, top)
