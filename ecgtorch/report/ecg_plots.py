"""ECGs on standard paper."""

import math
from typing import Any

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MultipleLocator

from ecgtorch.beats.detection.quality import POOR
from ecgtorch.io import Record
from ecgtorch.report.style import BLACK, BLUE, GOLD, GREEN, ORANGE

_MM_PER_SECOND, _MM_PER_MILLIVOLT = 25, 10
# A lead gets no more room than this, so that one artefact cannot shrink the whole drawing.
_TALLEST_MV = 4
_WAVES = {"P": ("p_on", "p_off", GREEN), "QRS": ("qrs_on", "qrs_off", BLUE), "ST–T": ("qrs_off", "t_off", GOLD)}
_POOR_STYLE: dict[str, Any] = {"facecolor": "#707070", "alpha": 0.35, "linewidth": 0}


def lead_levels(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """The leads about their medians, and the level in mV at which each is drawn so that they hardly overlap."""
    leads = record.signal.detach().cpu()
    signal = (leads - leads.nanmedian(-1, keepdim=True).values).numpy()
    low, high = np.quantile(np.nan_to_num(signal), [0.001, 0.999], axis=-1)
    steps = np.ceil(np.clip(high[1:] - low[:-1] + 0.1, 1, _TALLEST_MV) * 2) / 2
    return signal, -np.r_[0, steps.cumsum()]


def _paper_limits(signal: np.ndarray, levels: np.ndarray) -> tuple[float, float]:
    """The bottom and the top of the paper in mV, for the results of :func:`lead_levels`."""
    bottom = levels[-1] + np.clip(np.nan_to_num(signal[-1]).min(), -_TALLEST_MV, -0.3) - 0.2
    top = np.clip(np.nan_to_num(signal[0]).max(), 0.3, _TALLEST_MV) + 0.35
    return bottom, top


def _mark_waves(ax: Axes, waves: pd.DataFrame, fs: float, start: float, top: float) -> list[Patch]:
    """Returns the legend's entries."""
    seconds = waves.select_dtypes("number") / fs + start
    shown = {name: wave for name, wave in _WAVES.items() if wave[0] in seconds}
    for onset, offset, colour in shown.values():
        for left, right in seconds[[onset, offset]].dropna().to_numpy():
            ax.axvspan(left, right, color=colour, alpha=0.2, linewidth=0)
    ax.plot(seconds["r"], np.full(len(seconds), top - 0.12), "v", color=ORANGE, markersize=4)
    for time, kind in zip(seconds["r"], waves.get("type", ()), strict=False):
        if kind != "N":
            ax.annotate(kind, (time, top - 0.12), (4, -3), textcoords="offset points", weight="bold", zorder=4)
    return [Patch(color=colour, alpha=0.35, label=name) for name, (_, _, colour) in shown.items()]


def _shade_poor_seconds(ax: Axes, quality: np.ndarray, start: float, edges: np.ndarray) -> list[Patch]:
    """Each lead between its ``edges`` in mV. Returns the legend's entry, if anything is shaded."""
    is_poor = quality[: len(edges) - 1, : math.ceil(ax.get_xlim()[1] - start - 1e-9)] < POOR
    for lead, poor in enumerate(is_poor):
        bars = [(start + second, 1) for second in np.flatnonzero(poor)]
        ax.broken_barh(bars, (edges[lead + 1], edges[lead] - edges[lead + 1]), zorder=2, **_POOR_STYLE)
    return [Patch(label="Poor signal", **_POOR_STYLE)] if is_poor.any() else []


def plot_ecg(
    ax: Axes,
    record: Record,
    waves: pd.DataFrame | None = None,
    start: float = 0.0,
    quality: Any = None,
    time_scale: float = 1.0,
) -> None:
    """Draw a record's leads on a grid of 25 mm/s and 10 mm/mV: a large square is 0.2 s by 0.5 mV.

    Args:
        ax: The matplotlib axes to draw on.
        record: The stretch to draw. Crop a long record first.
        waves: The beats to mark, in samples of ``record``. It needs the column ``r``, and may have the wave bounds
            of :func:`ecgtorch.delineate` and a ``type``.
        start: The time of the first sample in seconds.
        quality: The strip's :func:`ecgtorch.signal_quality`. Seconds under 0.5 are shaded.
        time_scale: How many times faster the paper runs, for a small animal.
    """
    paper_speed = _MM_PER_SECOND * time_scale
    signal, levels = lead_levels(record)
    drawn = signal + levels[:, None]
    ax.plot(start + np.arange(signal.shape[1]) / record.fs, drawn.T, color=BLACK, linewidth=0.7, zorder=3)
    bottom, top = _paper_limits(signal, levels)
    ax.set(xlim=(start, start + record.duration), ylim=(bottom, top), aspect=_MM_PER_MILLIVOLT / paper_speed)
    for step, colour, width in ((1, "#f8e4e2", 0.3), (5, "#ebb9b4", 0.6)):
        seconds = step / paper_speed
        millivolts = step / _MM_PER_MILLIVOLT
        times = np.arange(np.ceil(start / seconds), (start + record.duration) / seconds) * seconds
        ax.vlines(times, bottom, top, colour, linewidth=width, zorder=0)
        heights = np.arange(np.ceil(bottom / millivolts), top / millivolts) * millivolts
        ax.hlines(heights, start, start + record.duration, colour, linewidth=width, zorder=0)
    ax.xaxis.set_major_locator(MultipleLocator(1 if record.duration > 2 else 0.4))
    ax.set_yticks(levels, record.leads)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    square = f"; a large square is {5 / paper_speed:g} s by 0.5 mV"
    ax.set_xlabel(f"Time (s){square if record.duration * time_scale > 4 else ''}")
    handles = [] if waves is None else _mark_waves(ax, waves, record.fs, start, top)
    if quality is not None:
        edges = np.r_[top, (levels[1:] + levels[:-1]) / 2, bottom]
        handles += _shade_poor_seconds(ax, torch.as_tensor(quality).cpu().numpy(), start, edges)
    if handles:
        ax.legend(handles=handles, ncols=len(handles), loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.1)
