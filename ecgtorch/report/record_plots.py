"""Plots that explain one recording."""

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from torch import Tensor

import ecgtorch.functional as F
from ecgtorch.io import Record
from ecgtorch.report.ecg_plots import lead_levels
from ecgtorch.report.study_plots import frequency_axis
from ecgtorch.report.style import BLACK, BLUE, GREY, ORANGE

# Beats are drawn at this many times their rate, so that a complex at 100 Hz has no corners.
_FINE = 4
# The smoothing scales at which arcs are drawn, in seconds, and how many there are.
_LEAST_SIGMA, _GREATEST_SIGMA, _SIGMAS = 0.01, 0.15, 160
_SCALOGRAM_ROWS = 48
# With this factor over the root of the scale, a sine's Morlet modulus is its amplitude.
_MODULUS_TO_AMPLITUDE = 1.062


def plot_scalogram(ax: Axes, record: Record, lead: str, start: float = 0.0) -> ScalarMappable:
    """Draw how strong each frequency is through time in one lead, by the Morlet wavelet transform."""
    strip = record.select(lead).to("cpu").resample(min(record.fs, 250))
    high = min(60, 0.4 * strip.fs)
    scales = F.cwt_scales(1, high, _SCALOGRAM_ROWS, strip.fs, "morlet")
    moduli = F.cwt(strip.signal[0], scales, "morlet", padding="edge", output="magnitude")
    amplitudes = moduli * _MODULUS_TO_AMPLITUDE / scales.sqrt()[:, None]
    time = start + np.arange(moduli.shape[1]) / strip.fs
    mesh = ax.pcolormesh(
        time, np.geomspace(high, 1, _SCALOGRAM_ROWS), amplitudes.numpy(), cmap="cividis", rasterized=True
    )
    ax.set(xlabel="Time (s)", ylim=(1, high))
    frequency_axis(ax, (1, 2, 5, 10, 20, 40))
    return mesh


def plot_attribution(ax: Axes, record: Record, attribution: Tensor, start: float = 0.0) -> ScalarMappable:
    """Draw the leads over their attribution (lead, time), which is smoothed over 50 ms.

    Red parts speak for the label, and blue parts against it.
    """
    signal, levels = lead_levels(record)
    smooth = F.scale_space(attribution.cpu(), [max(1.0, 0.025 * record.fs)])[:, 0].numpy() * record.fs
    middles = (levels[1:] + levels[:-1]) / 2
    edges = np.r_[levels[0] + 0.8, middles, levels[-1] - 0.8]
    time = start + np.arange(signal.shape[1] + 1) / record.fs
    limit = max(float(np.quantile(np.abs(smooth), 0.999)), 1e-9)
    mesh = ax.pcolormesh(time, edges, smooth, cmap="RdBu_r", vmin=-1.3 * limit, vmax=1.3 * limit, rasterized=True)
    ax.plot(time[:-1], (signal + levels[:, None]).T, color=BLACK, linewidth=0.5)
    ax.set_yticks(levels, record.leads)
    ax.set(xlabel="Time (s)", ylim=(edges[-1], edges[0]))
    return mesh


def plot_beat(ax: Axes, beat: Tensor, fs: float, before: float, label: str | None = None) -> None:
    """Draw one lead of a beat that starts ``before`` seconds ahead of R."""
    fine = F.resample(torch.as_tensor(beat).cpu(), 1, _FINE)[: _FINE * (len(beat) - 1) + 1]
    ax.plot(1000 * (np.arange(len(fine)) / (_FINE * fs) - before), fine, linewidth=1.2, label=label)
    ax.set(xlabel="Time from R (ms)", ylabel="Amplitude (mV)")


def arc_points(beat: Tensor, fs: float, before: float) -> tuple[Tensor, Tensor]:
    """The time from R and the σ, both in ms, of every point on the arcs of one lead."""
    sigmas = torch.logspace(np.log10(_LEAST_SIGMA), np.log10(_GREATEST_SIGMA), _SIGMAS)
    fine = F.resample(torch.as_tensor(beat).cpu(), 1, _FINE)
    row, column = F.css_image(fine, sigmas * fs * _FINE).nonzero().T
    return 1000 * ((column + 0.5) / (_FINE * fs) - before), 1000 * sigmas[row]


def arc_axes(ax: Axes, samples: int, fs: float, before: float) -> None:
    ax.set(xlabel="Time from R (ms)", ylabel="Smoothing σ (ms)", yscale="log", ylim=(8, 260))
    ax.set_xlim(-1000 * before, 1000 * ((samples - 1) / fs - before))
    ax.set_yticks([10, 20, 50, 100], ["10", "20", "50", "100"])
    ax.minorticks_off()


def plot_css(ax: Axes, beat: Tensor, fs: float, before: float, moves: pd.DataFrame | None = None) -> None:
    """Draw the arcs of one lead of a beat in curvature scale space.

    The beat starts ``before`` seconds ahead of R. Given that lead's rows of :attr:`Explanation.moves`, the plot also
    shows which arcs matched those of the template.
    """
    ax.plot(*arc_points(beat, fs, before), ".", color=GREY, markersize=1)
    if moves is not None:
        ms = 1000 * moves[["time_s", "sigma_s", "template_time_s", "template_sigma_s"]].to_numpy()
        paired = np.isfinite(ms).all(1)
        ax.plot(ms[paired, ::2].T, ms[paired, 1::2].T, color=BLUE, linewidth=0.8)
        ax.plot(*ms[paired, :2].T, "o", color=BLUE, markersize=5, label="matched")
        ax.plot(*ms[~paired, :2].T, "X", color=ORANGE, markersize=5, label="unmatched")
        ax.plot(*ms[paired, 2:].T, "s", color=BLUE, fillstyle="none", markersize=5, label="template")
        ax.plot(*ms[~paired, 2:].T, "s", color=ORANGE, fillstyle="none", markersize=5)
        ax.legend(loc="upper center", ncols=3, columnspacing=0.5, handletextpad=0)
    arc_axes(ax, len(beat), fs, before)
