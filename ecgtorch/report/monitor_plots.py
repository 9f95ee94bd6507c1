"""A monitored record's trends, and the beats of its episodes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ecgtorch.beats.species import SPECIES
from ecgtorch.english import clock
from ecgtorch.monitoring import Monitored
from ecgtorch.monitoring.verdict import EPISODE_MV
from ecgtorch.report.style import BLACK, BLUE, GREEN, GREY, ORANGE

_EPISODE: dict[str, Any] = {"color": ORANGE, "alpha": 0.18, "linewidth": 0}
_OTHER: dict[str, Any] = {"color": GREY, "alpha": 0.18, "linewidth": 0}
_REFERENCE: dict[str, Any] = {"color": GREEN, "alpha": 0.25, "linewidth": 0}
_SHIFT: dict[str, Any] = {"color": BLACK, "linestyle": ":", "linewidth": 0.9}
_DISTANCES = {
    "coherence": "Coherence",
    "cumulant_distance": "Cumulants",
    "css_distance": "Curvature\nscale space",
    "dfm_distance": "Distribution\nfunction",
    "learned_distance": "Learned\ndistance",
}
# A plot shows this many leads, or all that have an episode. Records of over this many seconds are drawn in hours.
_MOST_LEADS, _LONGEST_IN_MINUTES = 6, 3 * 3600
# In inches: left, right, bottom and top.
_MARGINS = (0.95, 1.0, 0.5, 0.35)
# The part of a mean beat that is drawn, in seconds on the human time scale.
_BEFORE, _AFTER = 0.25, 0.5
# An episode is drawn with so many seconds to either side.
_AROUND = 300


def leads_by_deviation(result: Monitored) -> list[str]:
    """The leads of the episodes come first, from the largest on, and then those whose ST segment deviates most."""
    of_episodes = result.episodes.sort_values("peak_mv", key=abs, ascending=False)["lead"]
    sizes = pd.Series({lead: result.trend[f"st_deviation_{lead}_mv"].abs().quantile(0.99) for lead in result.leads})
    return list(dict.fromkeys([*of_episodes, *sizes.sort_values(ascending=False, kind="stable").index]))


def shown_leads(result: Monitored) -> list[str]:
    largest = leads_by_deviation(result)[: max(_MOST_LEADS, result.episodes["lead"].nunique())]
    return [lead for lead in result.leads if lead in largest and result.trend[f"st_deviation_{lead}_mv"].notna().any()]


def _panels(figure: Figure, result: Monitored, labels: list[str]) -> tuple[list[Axes], pd.Series]:
    """Axes with the episodes, the other shifts and the reference; and the times in their unit."""
    unit, name = (3600, "h") if result.duration_s > _LONGEST_IN_MINUTES else (60, "min")
    width, height = figure.get_size_inches()
    left, right, bottom, top = _MARGINS
    # Fixed margins put the times of two figures under each other, and are much quicker than a fitted layout.
    figure.set_layout_engine("none")
    margins = {"left": left / width, "right": 1 - right / width, "bottom": bottom / height, "top": 1 - top / height}
    axes = list(figure.subplots(len(labels), sharex=True, squeeze=False, gridspec_kw=margins | {"hspace": 0.15})[:, 0])
    others = result.shifts[~result.shifts["moves_reference"]]
    jumps = result.shifts.query("moves_reference and duration_s == 0")["start_s"]
    for ax, label in zip(axes, labels, strict=True):
        for table, style in ((result.episodes, _EPISODE), (others, _OTHER)):
            for start, end in table[["start_s", "end_s"]].to_numpy() / unit:
                ax.axvspan(start, end, **style)
        ax.vlines(jumps / unit, 0, 1, transform=ax.get_xaxis_transform(), **_SHIFT)
        if np.isfinite(result.reference.start_s):
            ax.axvspan(result.reference.start_s / unit, result.reference.end_s / unit, **_REFERENCE)
        ax.set(ylabel=label, xlim=(0, result.duration_s / unit))
    axes[-1].set_xlabel(f"Time ({name})")
    marks: list[Any] = []
    if len(result.episodes):
        marks.append(Patch(label="Episode", **_EPISODE))
    if len(others):
        marks.append(Patch(label="Other ST shift", **_OTHER))
    if np.isfinite(result.reference.start_s):
        marks.append(Patch(label="First reference", **_REFERENCE))
    if len(jumps):
        marks.append(Line2D([], [], label="The reference jumps", **_SHIFT))
    if marks:
        figure.legend(handles=marks, ncols=len(marks), loc="upper right")
    figure.align_ylabels(axes)
    return axes, result.trend["time_s"] / unit


def _line(ax: Axes, times: pd.Series, values: pd.Series, **style: Any) -> None:
    """A row between two gaps would not show in a line, and so gets a dot."""
    is_alone = values.notna() & values.shift().isna() & values.shift(-1).isna()
    ax.plot(times, values, linewidth=0.9, marker=".", markersize=3, markevery=is_alone.to_numpy(), **style)


def _zero_and_limits(ax: Axes) -> None:
    ax.axhline(0, color=BLACK, linewidth=0.6, zorder=1)
    for level in (-EPISODE_MV, EPISODE_MV):
        ax.axhline(level, color=GREY, linewidth=0.6, linestyle="--")


def plot_levels(figure: Figure, result: Monitored) -> None:
    """Each lead's ST level beside that of the reference which it was compared with."""
    leads = shown_leads(result)
    axes, times = _panels(figure, result, [f"ST level in\n{lead} (mV)" for lead in leads])
    for ax, lead in zip(axes, leads, strict=True):
        _line(ax, times, result.trend[f"st_level_{lead}_mv"], color=BLACK, label="Beats")
        _line(ax, times, result.trend[f"st_reference_{lead}_mv"], color=GREEN, label="Reference")
        ax.axhline(0, color=GREY, linewidth=0.6, zorder=1)
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, -EPISODE_MV), max(high, EPISODE_MV))
    axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=0.8, handletextpad=0.4, borderaxespad=0.2)


def plot_monitor(figure: Figure, result: Monitored) -> None:
    """Draw the trends of :func:`ecgtorch.monitor` on a matplotlib figure, with the episodes shaded."""
    labels = ["Ischemia", "ST deviation\n(mV)", "T amplitude\n(mV)", "Heart rate\n(per minute)", "QT (ms)", "Quality"]
    (chance, st, t, rate, qt, quality), times = _panels(figure, result, labels)
    for ax, column in ((chance, "ischemia"), (rate, "heart_rate_bpm"), (qt, "qt_ms"), (quality, "quality")):
        _line(ax, times, result.trend[column], color=BLACK)
    for lead in shown_leads(result):
        _line(st, times, result.trend[f"st_deviation_{lead}_mv"], label=lead)
        _line(t, times, result.trend[f"t_{lead}_mv"], label=lead)
    st.legend(list(st.lines), shown_leads(result), loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.15)
    _zero_and_limits(st)
    for ax in (chance, quality):
        ax.set_ylim(-0.05, 1.05)


def plot_distances(figure: Figure, result: Monitored) -> None:
    axes, times = _panels(figure, result, list(_DISTANCES.values()))
    for ax, column in zip(axes, _DISTANCES, strict=True):
        _line(ax, times, result.trend[column], color=BLUE)


def plot_course(ax: Axes, result: Monitored, number: int) -> None:
    """The ST deviation in an episode's lead, from some minutes before it to some after."""
    episode = result.episodes.iloc[number]
    near = result.trend[result.trend["time_s"].between(episode["start_s"] - _AROUND, episode["end_s"] + _AROUND)]
    _line(ax, near["time_s"] / 60, near[f"st_deviation_{episode['lead']}_mv"], color=BLACK)
    ax.axvspan(episode["start_s"] / 60, episode["end_s"] / 60, **_EPISODE)
    ax.plot(episode["peak_s"] / 60, episode["peak_mv"], "o", color=ORANGE, markersize=4)
    _zero_and_limits(ax)
    ax.set(xlabel="Time", ylabel=f"ST deviation in {episode['lead']} (mV)")
    ax.locator_params(nbins=4)
    ax.xaxis.set_major_formatter(lambda minutes, _: clock(60 * max(minutes, 0)))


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
