"""The arcs by which the screener itself compares two beats."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from torch import Tensor

from ecgtorch.english import listed
from ecgtorch.inference import Screener
from ecgtorch.inference.screener import Explanation
from ecgtorch.io import Record
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.report.page import Page
from ecgtorch.report.record_plots import arc_axes, arc_points, plot_beat
from ecgtorch.report.style import BLACK, ORANGE, SKY

_LEADS_DRAWN = 3
# An arc is marked if it is among a lead's costliest few, and carries this share of the lead's cost.
_ARCS_MARKED, _LEAST_SHARE = 3, 0.1
# A smaller cost is rounding, as when a record is its own template.
_LEAST_COST = 0.01
_OWN_ARC: dict[str, Any] = {"label": "This beat's arc", "color": ORANGE, "linestyle": "", "marker": "o"}
_TEMPLATE_ARC: dict[str, Any] = _OWN_ARC | {"label": "Template's arc", "marker": "s", "markerfacecolor": "white"}
_ARCS = (
    "The screener's probability comes from these arcs. Each bend of a wave makes an arc, which stands at the bend's "
    "time and is as tall as the smoothing that removes the bend. Orange marks the arcs that add most to the "
    "difference, in the leads whose arcs differ most. A faint bend in a flat stretch makes an arc too."
)
_LEARNED = "The template's arcs are learned, so they can lie a little apart from those of the normal beat."


def differing_arcs(moves: pd.DataFrame) -> pd.DataFrame:
    """The costliest of one lead's moves, in order of ``at``: the time of the beat's arc, or else the template's."""
    least = max(_LEAST_SHARE * moves["cost"].sum(), _LEAST_COST)
    chosen = moves[moves["cost"] >= least].nlargest(_ARCS_MARKED, "cost")
    at = chosen["time_s"].fillna(chosen["template_time_s"])
    scale = chosen["sigma_s"].fillna(chosen["template_sigma_s"])
    return chosen.assign(at=at, scale=scale).sort_values("at")


def _in_words(number: int, move: pd.Series) -> str:
    if np.isnan(move["template_time_s"]):
        return f"arc {number} is extra"
    return f"arc {number} {'is missing' if np.isnan(move['time_s']) else 'differs'}"


def _draw_beats(above: Axes, below: Axes, settings: Preprocessing, beats: list[tuple[Tensor, str, str, float]]) -> None:
    for beat, name, colour, width in beats:
        plot_beat(above, beat, settings.fs, settings.before, name)
        above.lines[-1].set(color=colour, linewidth=width)
        below.plot(*arc_points(beat, settings.fs, settings.before), ".", color=colour, markersize=width)
    above.set_xlabel("")
    above.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0.1, columnspacing=1)
    arc_axes(below, len(beats[0][0]), settings.fs, settings.before)


def _mark(above: Axes, below: Axes, number: int, move: pd.Series) -> None:
    at, scale = 1000 * move["at"], 1000 * move["scale"]
    partner = 1000 * move["template_time_s"], 1000 * move["template_sigma_s"]
    above.axvspan(at - scale, at + scale, color=ORANGE, alpha=0.13, linewidth=0, zorder=0)
    # At different heights, so that the numbers of close arcs do not overlap.
    height = 1.08 - 0.1 * number
    above.text(at, height, str(number), transform=above.get_xaxis_transform(), color=ORANGE, ha="center", va="top")
    below.plot([at, partner[0]], [scale, partner[1]], color=ORANGE, linewidth=1)
    below.plot(*partner, **_TEMPLATE_ARC)
    if np.isfinite(move["time_s"]):
        below.plot(at, scale, **_OWN_ARC)
    below.annotate(str(number), (at, scale), (5, 3), textcoords="offset points", color=ORANGE, weight="bold")


def add_arcs(page: Page, screener: Screener, explanation: Explanation, template: Record | None) -> None:
    """A figure for each of the leads that lie furthest from the template."""
    settings = screener.preprocessing
    other = screener.template_beat(explanation.template, template)
    page.text(_ARCS if other is None or template is not None else f"{_ARCS} {_LEARNED}")
    costs = explanation.moves.groupby("lead")["cost"].sum()
    for lead in costs.nlargest(_LEADS_DRAWN).index:
        row = settings.leads.index(lead)
        beats = [] if other is None else [(other[row], "Normal beat" if template is None else "Template", SKY, 2.2)]
        beats.append((explanation.beat[row], "This beat", BLACK, 1.2))
        moves = explanation.moves[explanation.moves["lead"] == lead]
        marked = [move for _, move in differing_arcs(moves).iterrows()]
        words = listed([_in_words(number, move) for number, move in enumerate(marked, 1)]) or "no arc stands out"
        with page.figure(f"In lead {lead}, {words}.", 4.0, 4.2) as figure:
            above, below = figure.subplots(2, sharex=True)
            above.set_title(f"Lead {lead}", loc="left", weight="bold")
            _draw_beats(above, below, settings, beats)
            for number, move in enumerate(marked, 1):
                _mark(above, below, number, move)
            below.legend(
                handles=[Line2D([], [], **_OWN_ARC), Line2D([], [], **_TEMPLATE_ARC)],
                loc="upper center",
                ncols=2,
                borderaxespad=0,
            )
