"""A monitored record's trends, and the beats of its episodes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ecgtorch.beats.species import SPECIES
from ecgtorch.monitoring import Monitored
from ecgtorch.report.style import BLACK, BLUE, GREEN, GREY, ORANGE

_EPISODE: dict[str, Any] = {"color": ORANGE, "alpha": 0.18, "linewidth": 0}
_REFERENCE: dict[str, Any] = {"color": GREEN, "alpha": 0.25, "linewidth": 0}
_SHIFT: dict[str, Any] = {"color": BLACK, "linestyle": ":", "linewidth": 0.9}
_DISTANCES = {
    "coherence": "Coherence",
    "cumulant_distance": "Cumulants",
    "css_distance": "Curvature\nscale space",
    "dfm_distance": "Distribution\nfunction",
    "learned_distance": "Learned\ndistance",
}
# A plot shows this many leads, those that deviate most. Records of over this many seconds are drawn in hours.
_MOST_LEADS, _LONGEST_IN_MINUTES = 6, 3 * 3600
# In inches: left, right, bottom and top.
_MARGINS = (0.95, 1.0, 0.5, 0.35)
# The part of a mean beat that is drawn, in seconds on the human time scale.
_BEFORE, _AFTER = 0.25, 0.5


def leads_by_deviation(result: Monitored) -> list[str]:
    """The lead whose ST segment deviates most comes first."""
    sizes = pd.Series({lead: result.trend[f"st_deviation_{lead}_mv"].abs().quantile(0.99) for lead in result.leads})
    return list(sizes.sort_values(ascending=False, kind="stable").index)


def shown_leads(result: Monitored) -> list[str]:
    largest = leads_by_deviation(result)[:_MOST_LEADS]
    return [lead for lead in result.leads if lead in largest and result.trend[f"st_deviation_{lead}_mv"].notna().any()]


def _panels(figure: Figure, result: Monitored, labels: list[str]) -> tuple[list[Axes], pd.Series]:
    """Axes with the episodes and the reference, the second also with the axis shifts; and the times in their unit."""
    unit, name = (3600, "h") if result.duration_s > _LONGEST_IN_MINUTES else (60, "min")
    width, height = figure.get_size_inches()
    left, right, bottom, top = _MARGINS
    # Fixed margins put the times of two figures under each other, and are much quicker than a fitted layout.
    figure.set_layout_engine("none")
    margins = {"left": left / width, "right": 1 - right / width, "bottom": bottom / height, "top": 1 - top / height}
    axes = list(figure.subplots(len(labels), sharex=True, gridspec_kw=margins | {"hspace": 0.15}))
    for ax, label in zip(axes, labels, strict=True):
        for start, end in result.episodes[["start_s", "end_s"]].to_numpy() / unit:
            ax.axvspan(start, end, **_EPISODE)
        if np.isfinite(result.reference.start_s):
            ax.axvspan(result.reference.start_s / unit, result.reference.end_s / unit, **_REFERENCE)
        ax.set(ylabel=label, xlim=(0, result.duration_s / unit))
    axes[1].vlines(result.axis_shifts["time_s"] / unit, 0, 1, transform=axes[1].get_xaxis_transform(), **_SHIFT)
    axes[-1].set_xlabel(f"Time ({name})")
    marks: list[Any] = []
    if len(result.episodes):
        marks.append(Patch(label="Episode", **_EPISODE))
    if np.isfinite(result.reference.start_s):
        marks.append(Patch(label="Reference", **_REFERENCE))
    if len(result.axis_shifts):
        marks.append(Line2D([], [], label="Axis shift", **_SHIFT))
    if marks:
        figure.legend(handles=marks, ncols=len(marks), loc="upper right")
    figure.align_ylabels(axes)
    return axes, result.trend["time_s"] / unit


def _line(ax: Axes, times: pd.Series, values: pd.Series, **style: Any) -> None:
    """A row between two gaps would not show in a line, and so gets a dot."""
    is_alone = values.notna() & values.shift().isna() & values.shift(-1).isna()
    ax.plot(times, values, linewidth=0.9, marker=".", markersize=3, markevery=is_alone.to_numpy(), **style)


def plot_monitor(figure: Figure, result: Monitored) -> None:
    """Draw the trends of :func:`ecgtorch.monitor` on a matplotlib figure, with the episodes shaded."""
    labels = ["Ischemia", "ST deviation\n(mV)", "T amplitude\n(mV)", "Heart rate\n(per minute)", "QT (ms)", "Quality"]
    (chance, st, t, rate, qt, quality), times = _panels(figure, result, labels)
    for ax, column in ((chance, "ischemia"), (rate, "heart_rate_bpm"), (qt, "qt_ms"), (quality, "quality")):
        _line(ax, times, result.trend[column], color=BLACK)
    for lead in shown_leads(result):
        _line(st, times, result.trend[f"st_deviation_{lead}_mv"], label=lead)
        _line(t, times, result.trend[f"t_{lead}_mv"], label=lead)
    for level in (-0.1, 0.1):
        st.axhline(level, color=GREY, linewidth=0.6, linestyle="--")
    st.legend(st.lines[:-2], shown_leads(result), loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.15)
    for ax in (chance, quality):
        ax.set_ylim(-0.05, 1.05)


def plot_distances(figure: Figure, result: Monitored) -> None:
    axes, times = _panels(figure, result, list(_DISTANCES.values()))
    for ax, column in zip(axes, _DISTANCES, strict=True):
        _line(ax, times, result.trend[column], color=BLUE)


def plot_episode(ax: Axes, result: Monitored, number: int) -> None:
    """Draw the beat at the peak of an episode, counted from 0, over its reference beat."""
    beats, references, times, st_times = result.episode_beats
    name, scale = result.episodes["lead"].iloc[number], SPECIES[result.species].time_scale
    shown = (times * scale >= -_BEFORE) & (times * scale <= _AFTER)
    lead = result.leads.index(name)
    ax.plot(1000 * times[shown], references[number, lead, shown], color=GREY, linewidth=2, label="Reference")
    ax.plot(1000 * times[shown], beats[number, lead, shown], color=ORANGE, linewidth=1.4, label="At the peak")
    ax.axvline(1000 * st_times[number], label="ST is read here", **_SHIFT)
    ax.set(xlabel="Time from the complex (ms)", ylabel=f"Lead {name} (mV)")
    ax.locator_params(nbins=5)
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.1, columnspacing=1)
