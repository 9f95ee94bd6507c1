"""The page of ``ecgtorch monitor``."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ecgtorch.beats.rhythm.labels import RHYTHMS, VENTRICULAR
from ecgtorch.english import capitalised, clock, duration_text
from ecgtorch.inference.rows import OK
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.monitoring import Monitored
from ecgtorch.monitoring.verdict import CAUSES, reference_sentences
from ecgtorch.report.monitor_plots import (
    leads_by_deviation,
    plot_course,
    plot_distances,
    plot_episode,
    plot_levels,
    plot_monitor,
    shown_leads,
)
from ecgtorch.report.page import Page
from ecgtorch.report.pages.batch import RecordSections, batch_page, name_cells
from ecgtorch.report.pages.timelines import by_rhythm, monitor_timeline
from ecgtorch.report.viewer.block import add_viewer
from ecgtorch.report.viewer.timeline import link_to, time_cell
from ecgtorch.summary import Summary

_MOST_DRAWN = 60
# The viewer opens this many seconds before a rhythm begins.
_LEAD_IN = 2.0
# Left, bottom, width and height. Fitting a layout would double the time that each episode takes.
_COURSE_AXES, _BEAT_AXES = (0.08, 0.17, 0.42, 0.72), (0.59, 0.17, 0.4, 0.72)
_LEVELS = (
    "The ST level, and that of the reference with which each beat was compared. Their difference is the ST deviation."
)
_TRENDS = (
    "Ischemia is a probability, from 0 to 1. ST deviation is the change from the reference beat. "
    "The dashed lines are at 0.1 mV, the usual limit for an episode. A line breaks where its value was not found."
)
_DISTANCES = (
    "How far the beat lies from the reference beat, by five measures of shape. Coherence is 1 for an unchanged beat, "
    "and the others are 0. They also respond to heart rate and noise."
)


def _in_words(changes: pd.DataFrame, peak: Callable[[float], Any]) -> dict[str, pd.Series]:
    return {
        "Start": changes["start_s"].map(clock),
        "End": changes["end_s"].map(clock),
        "Lasts": changes["duration_s"].map(duration_text),
        "Peak at": changes["peak_s"].map(peak),
        "Lead": changes["lead"],
        "ST deviation (mV)": changes["peak_mv"].map("{:+.2f}".format),
    }


def episodes_in_words(result: Monitored, peak: Callable[[float], Any] = clock) -> pd.DataFrame:
    """``peak`` writes the time of each."""
    episodes = result.episodes
    return pd.DataFrame({"Episode": episodes.index + 1, **_in_words(episodes, peak), "All leads": episodes["leads"]})


def _add_shifts(page: Page, shifts: pd.DataFrame, peak: Callable[[float], Any]) -> None:
    page.text("These shifts of the ST level are not counted as ischemic episodes.")
    causes = shifts["cause"].map(lambda cause: CAUSES[cause][0])
    moves = shifts["moves_reference"].map({True: "yes", False: "no"})
    page.table(pd.DataFrame({"Cause": causes, **_in_words(shifts, peak), "The reference moved with it": moves}))


def _add_rhythms(page: Page, result: Monitored, time: Callable[[float], Any]) -> None:
    page.text("This table sums up each rhythm.")
    rows = []
    for name, own in by_rhythm(result).items():
        longest, rates = own.loc[own["duration_s"].idxmax()], own["heart_rate_bpm"].dropna()
        rows.append(
            {
                "Rhythm": capitalised(RHYTHMS[name].plain),
                "Episodes": len(own),
                "In all": duration_text(own["duration_s"].sum()),
                "The longest": duration_text(longest["duration_s"]),
                "It begins at": time(longest["start_s"]),
                "Fastest episode (per minute)": f"{rates.max():.0f}" if len(rates) else "",
            }
        )
    page.table(pd.DataFrame(rows))


def _add_episodes(page: Page, result: Monitored, peak: Callable[[float], Any]) -> None:
    page.text("These episodes look ischemic.")
    page.table(episodes_in_words(result, peak))
    drawn = sorted(result.episodes["peak_mv"].abs().nlargest(_MOST_DRAWN).index)
    if len(drawn) < len(result.episodes):
        page.text(f"The {len(drawn)} episodes with the largest deviations are drawn.")
    for number in drawn:
        episode = result.episodes.loc[number]
        caption = f"Episode {number + 1}. At {clock(episode['peak_s'])}, ST deviates by {episode['peak_mv']:+.2f} mV."
        with page.figure(caption, 9, 2.8) as figure:
            figure.set_layout_engine("none")
            plot_course(figure.add_axes(_COURSE_AXES), result, number)
            plot_episode(figure.add_axes(_BEAT_AXES), result, number)


def _first_sight(result: Monitored) -> float:
    """The viewer opens at the gravest rhythm or the largest episode."""
    episodes, rhythms = result.episodes, by_rhythm(result)
    gravest = next(iter(rhythms), "noise")
    if gravest in (*VENTRICULAR, "pause") or (gravest != "noise" and not len(episodes)):
        return max(float(rhythms[gravest].nlargest(1, "duration_s")["start_s"].item()) - _LEAD_IN, 0)
    return float(episodes["peak_s"][episodes["peak_mv"].abs().idxmax()]) if len(episodes) else 0.0


def add_monitored(page: RecordSections, result: Monitored, record: AnyRecord) -> None:
    if not page.begin(result.name, result._in_words):
        return
    page.text(" ".join([result._on_beats(), *reference_sentences(result)]))
    view = {"start": _first_sight(result), "leads": leads_by_deviation(result), "budget": page.budget}
    has_viewer = add_viewer(page, record, monitor_timeline(result), species=result.species, **view)
    time = link_to if has_viewer else time_cell
    if len(result.rhythms):
        _add_rhythms(page, result, time)
    if len(result.episodes):
        _add_episodes(page, result, time)
    if len(result.shifts):
        _add_shifts(page, result.shifts, time)
    if not result.judged_s:
        return
    count, caption = len(shown_leads(result)), _TRENDS
    with page.figure(_LEVELS, 11, 0.9 + 1.3 * count) as figure:
        plot_levels(figure, result)
    if count < len(result.leads):
        caption += f" Of the {len(result.leads)} leads, the {count} that deviate most are drawn."
    with page.figure(caption, 11, 8) as figure:
        plot_monitor(figure, result)
    with page.figure(_DISTANCES, 11, 5.5) as figure:
        plot_distances(figure, result)


def _burdens_in_words(monitored: pd.DataFrame, anchors: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Record": name_cells(monitored["record"], anchors),
            "Length (min)": monitored["duration_s"] / 60,
            "Mean heart rate": monitored["mean_rate_bpm"].round(),
            "Atrial fibrillation (%)": 100 * monitored["af_burden"],
            "Longest pause (s)": monitored["longest_pause_s"].round(1),
            "Ventricular beats": monitored["v_beats"],
            "ST could be judged (min)": monitored["judged_s"] / 60,
            "Verdict on ST": monitored["verdict"],
            "Largest ST deviation (mV)": monitored["st_deviation_mv"].round(2),
            "Episodes": monitored["episodes"].astype(float),
            "In episodes (min)": monitored["burden_s"] / 60,
            "In episodes (%)": 100 * monitored["burden"],
            "Other ST shifts": monitored["shifts"].astype(float),
        }
    )


def monitor_page(name: str, table: pd.DataFrame, summary: Summary, sections: RecordSections) -> Page:
    page = batch_page("Rhythm and ischemia through time", name, len(table), summary)
    if len(table) > 1:
        page.table(_burdens_in_words(table[table["status"] == OK], sections.anchors), sortable=True)
    sections.append_to(page)
    return page
