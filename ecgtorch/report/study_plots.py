"""Plots of the wavelet map, the shape trend and the bandwidth study."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import NullLocator, ScalarFormatter
from torch import Tensor

from ecgtorch.report.style import BLACK, BLUE, COLOURS, GREY, ORANGE
from ecgtorch.studies import BandwidthStudy, WaveletStudy, bandwidth, trends
from ecgtorch.studies.wavelet_score import TIMES

_MARKERS = "osD^vPX"


def frequency_axis(ax: Axes, ticks: Sequence[float]) -> None:
    limits = ax.get_ylim()
    ax.set(yscale="log", ylabel="Frequency (Hz)")
    ax.yaxis.set_major_formatter(ScalarFormatter())
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_yticks([tick for tick in ticks if limits[0] <= tick <= limits[1]])


def plot_wavelet_map(ax: Axes, study: WaveletStudy, lead: str, limit: float | None = None) -> ScalarMappable:
    """Draw where the cases differ from the controls in one lead, and outline the regions that the score uses.

    The colour is −log₁₀ p up to ``limit``. It is red where the cases are higher, and blue where they are lower.
    """
    signed = -np.sign(study.map.t) * np.log10(study.map.p.clip(1e-300))
    limit = limit or max(5.0, float(np.quantile(np.abs(signed), 0.99)))
    row = study.score.leads.index(lead)
    mesh = ax.pcolormesh(
        1000 * TIMES, study.frequencies, signed[row], cmap="RdBu_r", vmin=-limit, vmax=limit, shading="gouraud"
    )
    scored = study.score.weights[row] != 0
    if scored.any():
        ax.contour(1000 * TIMES, study.frequencies, scored, [0.5], colors=BLACK, linewidths=0.6)
    ax.axvline(0, color=GREY, linewidth=0.8)
    frequency_axis(ax, (5, 10, 20, 40))
    ax.set(title=lead, xlabel="Time from R (ms" + (", at 60 bpm)" if study.score.form == "improved" else ")"))
    return mesh


def plot_shape_trend(ax: Axes, curves: pd.DataFrame, method: str, threshold: float | None = None) -> None:
    """Draw each arm's distance from its first record, and the level that noise alone reaches."""
    for number, (arm, rows) in enumerate(curves.groupby("arm", sort=False)):
        style = {"color": COLOURS[number % len(COLOURS)], "marker": _MARKERS[number % len(_MARKERS)], "markersize": 4}
        ax.plot(rows["time"], rows[method], "--" if number else "-", label=f" {arm}", **style)  # type: ignore[arg-type]
    if threshold is not None:
        ax.axhline(threshold, color=GREY, linestyle=":", label="noise threshold")
    ax.set(xlabel="Time (h)", ylabel="Distance from the first record", ylim=(0, None))
    ax.legend()


def plot_waves(ax: Axes, waves: Sequence[Tensor]) -> None:
    """Draw the waves of a trend, the first in black and later ones lighter."""
    for number, wave in reversed(list(enumerate(waves))):
        colour, weight = (BLUE, 1 - 0.7 * number / len(waves)) if number else (BLACK, 1.0)
        ax.plot(1000 * np.arange(len(wave)) / trends.RATE, wave, color=colour, alpha=weight, linewidth=1)
    ax.set(xlabel="Time from the wave's start (ms)", ylabel="Magnitude (mV)")


def plot_bandwidth_plane(ax: Axes, study: BandwidthStudy, wave: str) -> ScalarMappable:
    """Draw a wave's mean energy by time and frequency, with the line under which 95 % of it lies at each instant."""
    plane = study.planes[wave]
    tops = bandwidth.octave_tops(plane)
    time = 1000 * np.arange(plane.shape[1] + 1) / bandwidth.RATE
    mesh = ax.pcolormesh(
        time, np.append(tops, tops[-1] / 2), np.log10(plane.clip(1e-7)), vmin=-7, vmax=-1.5, cmap="cividis"
    )
    ax.stairs(study.bandwidths[wave], time, baseline=None, color=ORANGE, linewidth=2)
    frequency_axis(ax, (2, 4, 8, 16, 31, 62, 125, 250))
    ax.set(title=wave, xlabel="Time at the standard length (ms)")
    return mesh


def plot_bandwidth(ax: Axes, study: BandwidthStudy) -> None:
    """Draw the instantaneous bandwidth along a beat of standard waves."""
    start, rest = 0, np.full(16, bandwidth.FLOOR_HZ)
    parts = []
    for name in (name for name in bandwidth.WAVES if name in study.bandwidths):
        parts += [rest, study.bandwidths[name]]
        span = 1000 * (start + len(rest) + np.array([0, len(parts[-1])])) / bandwidth.RATE
        ax.axvspan(*span, color=GREY, alpha=0.15, linewidth=0)
        ax.text(span.mean(), 0.95, name, transform=ax.get_xaxis_transform(), ha="center", va="top")
        start += len(rest) + len(parts[-1])
    values = np.concatenate([*parts, rest])
    ax.stairs(values, 1000 * np.arange(len(values) + 1) / bandwidth.RATE, baseline=None, linewidth=1.5)
    ax.set(xlabel="Time along the standard beat (ms)", ylabel="Bandwidth (Hz)", ylim=(0, 1.25 * values.max()))
