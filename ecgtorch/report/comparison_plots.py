"""Two beats over each other, aligned at the start of the QRS complex."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgtorch.inference.explaining.comparison import BeatComparison
from ecgtorch.inference.explaining.differences import Difference
from ecgtorch.report.style import BLACK, GREY, ORANGE, SKY

_LEADS_IN_A_COLUMN = 3
# In mV. A smaller range would blow up the noise of a flat lead.
_LEAST_RANGE = 0.6


def _draw_beats(ax: Axes, comparison: BeatComparison, lead: str) -> None:
    other_name = "Template" if comparison.has_template else "Normal beat"
    for beat, name, colour, width in (
        (comparison.other, other_name, SKY, 2.2),
        (comparison.own, "This beat", BLACK, 1.3),
    ):
        ax.plot(1000 * beat.times, beat.signal[beat.leads.index(lead)], color=colour, linewidth=width, label=name)
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
    ax.margins(x=0)


def _label_parts(ax: Axes, comparison: BeatComparison, difference: Difference) -> None:
    """This beat's parts, with the one that differs shaded. That part of the other beat is a bar on the time axis."""
    first, last = ax.get_xlim()
    place: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
    for part, span in comparison.own.parts.items():
        start, end = np.clip(1000 * np.array(span), first, last)
        if not end > start:
            continue
        colour = ORANGE if part == difference.part else GREY
        ax.plot([start + 3, end - 3], [1, 1], color=colour, linewidth=2, solid_capstyle="butt", **place)
        ax.text((start + end) / 2, 1.02, part, color=colour, weight="bold", ha="center", va="bottom", **place)
        if part == difference.part:
            ax.axvspan(start, 0 if part == "P" else end, color=ORANGE, alpha=0.12, linewidth=0, zorder=0)
    start, end = 1000 * np.array(comparison.other.parts[difference.part])
    ax.plot(
        [start, 0 if difference.part == "P" else end],
        [0.015] * 2,
        color=SKY,
        linewidth=4,
        solid_capstyle="butt",
        **place,
    )
    ax.set_xlim(first, last)


def plot_difference(ax: Axes, comparison: BeatComparison, difference: Difference) -> None:
    """In the lead that shows it best."""
    lead = difference.leads[0]
    _draw_beats(ax, comparison, lead)
    _label_parts(ax, comparison, difference)
    low, high = ax.get_ylim()
    spare = max(_LEAST_RANGE - (high - low), 0) / 2
    ax.set(ylim=(low - spare - 0.04 * (high - low), high + spare), xlabel="Time from the start of the complex (ms)")
    ax.set_ylabel(f"Lead {lead} (mV)", weight="bold")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.08), ncols=2, borderaxespad=0)


def grid_of(comparison: BeatComparison) -> tuple[list[str], int, int]:
    """The leads that both beats have, and the rows and columns for them."""
    leads = comparison.own.leads_shared_with(comparison.other)
    return leads, min(len(leads), _LEADS_IN_A_COLUMN), math.ceil(len(leads) / _LEADS_IN_A_COLUMN)


def plot_all_leads(figure: Figure, comparison: BeatComparison) -> None:
    """In the order of a printout."""
    leads, rows, columns = grid_of(comparison)
    # Fitting a layout to twelve axes would take most of a page's time.
    figure.set_layout_engine("none")
    margins = {"left": 0.05, "right": 0.99, "bottom": 0.08, "top": 0.98, "wspace": 0.2, "hspace": 0.1}
    axes = figure.subplots(rows, columns, sharex=True, squeeze=False, gridspec_kw=margins).T.ravel()
    for ax, lead in zip(axes, leads, strict=False):
        _draw_beats(ax, comparison, lead)
        ax.text(0.02, 0.98, lead, transform=ax.transAxes, weight="bold", va="top")
        ax.locator_params(nbins=4)
    for ax in axes[len(leads) :]:
        ax.set_visible(False)
