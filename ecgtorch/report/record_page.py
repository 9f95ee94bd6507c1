"""The sections that pages show for one recording."""

import numpy as np
import pandas as pd

from ecgtorch.beats.species import SPECIES
from ecgtorch.inference import Explanation, Screener
from ecgtorch.io import Record
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.report.ecg_plots import lead_levels, plot_ecg
from ecgtorch.report.page import Page
from ecgtorch.report.record_plots import plot_beat, plot_css

STRIP_SECONDS = 10.0
_INCHES_PER_SECOND, _INCHES_PER_MILLIVOLT = 25 / 25.4, 10 / 25.4
_LEADS_EXPLAINED, _MOST_LEADS = 3, 15
FEW_LEADS = "So few leads screen poorly. Take the decision as a hint, and do not rely on it."


def add_strip(
    page: Page, caption: str, record: Record, waves: pd.DataFrame, start: float = 0.0, quality: np.ndarray | None = None
) -> None:
    """Ten seconds from ``start`` at about their true size; of an animal, as many times less as its heart is faster.

    ``waves`` are in samples of the whole record, and ``quality`` is (lead, second) from ``start`` on.
    """
    time_scale = SPECIES[waves.attrs.get("species", "human")].time_scale
    strip, first = record.crop(start, start + STRIP_SECONDS / time_scale), round(start * record.fs)
    strip = strip.select(strip.leads[:_MOST_LEADS])
    inside = waves[waves["r"].between(first, first + strip.signal.shape[-1] - 1)].copy()
    inside[inside.columns.intersection(WAVE_COLUMNS)] -= first
    height = (2.5 - lead_levels(strip)[1][-1]) * _INCHES_PER_MILLIVOLT + 0.8
    with page.figure(caption, STRIP_SECONDS * _INCHES_PER_SECOND + 0.6, height) as figure:
        plot_ecg(figure.subplots(), strip, inside, start, quality, time_scale)


def add_explanation(page: Page, title: str, screener: Screener, explanation: Explanation) -> None:
    """The leads that lie furthest from the nearest template: their beats, CSS images and matched arcs."""
    settings, moves = screener.preprocessing, explanation.moves
    costs = moves.groupby("lead")["cost"].sum().nlargest(_LEADS_EXPLAINED)
    template = (
        "the subject's own template" if explanation.template < 0 else f"normal template {explanation.template + 1}"
    )
    caption = f"{title}. The median beat and its arcs in the leads furthest from {template}."
    with page.figure(caption, 11, 4.6) as figure:
        axes = np.reshape(figure.subplots(2, len(costs), sharex=True, height_ratios=[2, 3]), (2, -1))
        for (lead, cost), above, below in zip(costs.items(), *axes, strict=True):
            beat = explanation.beat[settings.leads.index(lead)]
            plot_beat(above, beat, settings.fs, settings.before)
            above.set(title=f"{lead}: cost {cost:.3g}", xlabel="")
            plot_css(below, beat, settings.fs, settings.before, moves[moves["lead"] == lead])
