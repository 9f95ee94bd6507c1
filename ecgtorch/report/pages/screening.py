"""The page of ``ecgtorch screen``: each beat beside the beat that it was compared with."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from torch import Tensor

from ecgtorch.english import counted, listed
from ecgtorch.inference import Screener
from ecgtorch.inference.rows import OK
from ecgtorch.inference.wording.sentences import FEW_LEADS
from ecgtorch.inference.wording.summaries import RecordSummary
from ecgtorch.io import Record
from ecgtorch.models.networks.css_screen import OWN_TEMPLATE
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.report.page import Page
from ecgtorch.report.pages.batch import MOST_DRAWN
from ecgtorch.report.record_plots import arc_axes, arc_points, plot_beat
from ecgtorch.report.style import BLACK, ORANGE, SKY
from ecgtorch.report.tables import heading_of

_LEADS_DRAWN = 3
# An arc is marked if it is among a lead's costliest few, and carries this share of the lead's cost.
_ARCS_MARKED, _LEAST_SHARE = 3, 0.1
# A smaller cost is rounding, as when a record is its own template.
_LEAST_COST = 0.01
# Where each part of a resting adult's beat roughly ends, in seconds from R.
_PARTS = {"P wave": -0.06, "QRS complex": 0.06, "ST segment": 0.18, "T wave": np.inf}
_OWN_ARC: dict[str, Any] = {"label": "This beat's arc", "color": ORANGE, "linestyle": "", "marker": "o"}
_TEMPLATE_ARC: dict[str, Any] = _OWN_ARC | {"label": "Template's arc", "marker": "s", "markerfacecolor": "white"}
_ARCS = (
    "The screener compares beats by their arcs. Each bend of a wave makes an arc, which stands at the bend's time and "
    "is as tall as the smoothing that removes the bend. The drawings show the leads that differ most, and orange marks "
    "the arcs that add most to that difference. At a fast heart rate, the next beat reaches into the drawing."
)
_NORMAL = (
    "The normal beat is the mean of the normal training beats that best match the nearest template. The template's own "
    "arcs are learned, so they can lie a little apart from that beat's."
)
_NO_BEAT = "This model stores no normal beat, so the drawings show only its template's arcs."


def add_explanation_key(page: Page, screener: Screener, has_template: bool) -> None:
    points = screener.thresholds()[OWN_TEMPLATE if has_template else screener.labels[0]]
    page.text(
        f"With all leads, the screener decides only if the probability is under {points['normal_below']:.2f} or over "
        f"{points['abnormal_above']:.2f}. Otherwise its answer is unknown."
    )
    if has_template:
        page.text(_ARCS)
    else:
        page.text(f"{_ARCS} {_NO_BEAT if screener.network.template_beats is None else _NORMAL}")


def differing_arcs(moves: pd.DataFrame) -> pd.DataFrame:
    """The costliest of one lead's moves, in order of ``at``: the time of the beat's arc, or else the template's."""
    least = max(_LEAST_SHARE * moves["cost"].sum(), _LEAST_COST)
    chosen = moves[moves["cost"] >= least].nlargest(_ARCS_MARKED, "cost")
    at = chosen["time_s"].fillna(chosen["template_time_s"])
    scale = chosen["sigma_s"].fillna(chosen["template_sigma_s"])
    return chosen.assign(at=at, scale=scale).sort_values("at")


def _in_words(number: int, move: pd.Series) -> str:
    if np.isnan(move["template_time_s"]):
        how = "is extra"
    elif np.isnan(move["time_s"]):
        how = "is missing"
    else:
        how = "differs"
    part = next(name for name, end in _PARTS.items() if move["at"] < end)
    return f"arc {number} near the {part} {how}"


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


def add_explanation(page: Page, screener: Screener, record: Record, template: Record | None = None) -> None:
    """A figure for each of the leads that lie furthest from the template."""
    settings = screener.preprocessing
    explanation = screener.explain(record, template)
    other = screener.template_beat(explanation.template, template)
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


def _add_table(page: Page, table: pd.DataFrame, label: str, has_template: bool) -> None:
    shown = table[table["status"] == OK].drop(columns="status")
    shown[label] = shown[label].map("{:.3f}".format)
    if has_template:
        shown["decision"] = shown["decision"].replace({"normal": "unchanged", "abnormal": "changed"})
    if "unsupported" in shown and not has_template:
        shown["unsupported"] = shown["unsupported"].map(lambda labels: "yes" if labels else "")
        page.cautions.append(f"Some records have too few leads. {FEW_LEADS}")
    else:
        shown = shown.drop(columns="unsupported", errors="ignore")
    own = {label: f"Probability of being {'changed' if has_template else 'abnormal'}", "unsupported": "Too few leads"}
    if len(shown):
        page.table(shown.rename(columns=lambda column: own.get(column, heading_of(column))), sortable=True)


def screening_page(
    screener: Screener,
    name: str,
    table: pd.DataFrame,
    summaries: Sequence[RecordSummary],
    template: Record | None,
    read: Callable[[str], Record],
) -> Page:
    label, is_lone, has_template = screener.labels[0], len(summaries) == 1, template is not None
    other = "normal beats" if template is None else f"the template {template.name}"
    given = summaries[0].record if is_lone else counted(len(summaries), "record")
    page = Page("Screening", f"The model {name} was given {given} to compare with {other}.")
    page.open_with(screener._wording(has_template).of_records(summaries))
    if not is_lone:
        _add_table(page, table, label, has_template)
    scored = sorted((summary for summary in summaries if summary.lines), key=lambda summary: -summary.lines[0][label])
    if scored:
        page.heading("Where the beat differs" if is_lone else "The records that differ most")
        add_explanation_key(page, screener, has_template)
    for summary in scored[:MOST_DRAWN]:
        if not is_lone:
            page.text(f"{Path(summary.record).name}: {summary.text}")
        add_explanation(page, screener, read(summary.record), template)
    return page
