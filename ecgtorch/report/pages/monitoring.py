"""The page of ``ecgtorch monitor``."""

import numpy as np
import pandas as pd

from ecgtorch.beats.rhythm.labels import RHYTHMS, VENTRICULAR
from ecgtorch.english import capitalised, clock, duration_text
from ecgtorch.inference.rows import OK
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.monitoring import Monitored
from ecgtorch.monitoring.result import ROW_SECONDS
from ecgtorch.report.monitor_plots import leads_by_deviation, plot_distances, plot_episode, plot_monitor, shown_leads
from ecgtorch.report.page import Page
from ecgtorch.report.pages.batch import RecordSections, batch_page
from ecgtorch.report.pages.marks import rhythm_events
from ecgtorch.report.style import GREEN
from ecgtorch.report.viewer import Events, Track, has_room, viewer_content
from ecgtorch.summary import Summary

_MOST_DRAWN = 60
# The viewer opens this many seconds before a rhythm begins.
_LEAD_IN = 2.0
# Left, bottom, width and height. Fitting a layout would double the time that each episode takes.
_EPISODE_AXES = (0.16, 0.14, 0.82, 0.76)
_TRENDS = (
    "Ischemia runs from 0, for a beat like the reference, to 1. ST deviation is the change from the reference beat. "
    "The dashed lines are at 0.1 mV, the usual limit for an episode. A line breaks where its value was not found."
)
_DISTANCES = (
    "How far the beat lies from the reference beat, by five measures of shape. Coherence is 1 for an unchanged beat, "
    "and the others are 0. They also respond to heart rate and noise."
)


def _by_rhythm(result: Monitored) -> dict[str, pd.DataFrame]:
    """The gravest comes first."""
    groups = dict(list(result.rhythms.groupby("rhythm")))
    return {name: groups[name] for name in RHYTHMS if name in groups}


def episodes_in_words(result: Monitored) -> pd.DataFrame:
    episodes = result.episodes
    columns = {
        "Episode": episodes.index + 1,
        "Start": episodes["start_s"].map(clock),
        "End": episodes["end_s"].map(clock),
        "Lasts": episodes["duration_s"].map(duration_text),
        "Peak at": episodes["peak_s"].map(clock),
        "Lead": episodes["lead"],
        "ST deviation (mV)": episodes["peak_mv"].map("{:+.2f}".format),
        "All leads": episodes["leads"],
    }
    return pd.DataFrame(columns)


def _add_rhythms(page: Page, result: Monitored) -> None:
    """A row for each rhythm, since a day may have thousands of episodes."""
    rows = []
    for name, own in _by_rhythm(result).items():
        longest, rates = own.loc[own["duration_s"].idxmax()], own["heart_rate_bpm"].dropna()
        rows.append(
            {
                "Rhythm": capitalised(RHYTHMS[name].plain),
                "Episodes": len(own),
                "In all": duration_text(own["duration_s"].sum()),
                "The longest": duration_text(longest["duration_s"]),
                "It begins at": clock(longest["start_s"]),
                "Fastest episode (per minute)": f"{rates.max():.0f}" if len(rates) else "",
            }
        )
    page.table(pd.DataFrame(rows))


def _add_episodes(page: Page, result: Monitored) -> None:
    page.table(episodes_in_words(result))
    drawn = sorted(result.episodes["peak_mv"].abs().nlargest(_MOST_DRAWN).index)
    if len(drawn) < len(result.episodes):
        page.text(f"The {len(drawn)} episodes with the largest deviations are drawn.")
    for number in drawn:
        episode = result.episodes.loc[number]
        caption = f"Episode {number + 1}. At {clock(episode['peak_s'])}, ST deviates by {episode['peak_mv']:+.2f} mV."
        with page.figure(caption) as figure:
            figure.set_layout_engine("none")
            plot_episode(figure.add_axes(_EPISODE_AXES), result, number)


def _add_viewer(page: Page, result: Monitored, record: AnyRecord, budget: float) -> None:
    """It opens at the gravest rhythm or the largest episode, with the leads that deviate most."""
    trend = result.trend
    episodes = result.episodes
    leads = leads_by_deviation(result)
    start = 0.0
    if len(episodes):
        largest = episodes.loc[episodes["peak_mv"].abs().idxmax()]
        start = largest["peak_s"]
        leads = [largest["lead"], *(lead for lead in leads if lead != largest["lead"])]
    rhythms = _by_rhythm(result)
    gravest = next(iter(rhythms), "noise")
    if gravest in (*VENTRICULAR, "pause") or (gravest != "noise" and not len(episodes)):
        start = max(rhythms[gravest].set_index("start_s")["duration_s"].idxmax() - _LEAD_IN, 0)  # type: ignore[operator]
    curves = {
        "ischemia": ("Ischemia (0 to 1)", (0, 1)),
        f"st_deviation_{leads[0]}_mv": (f"ST deviation in lead {leads[0]} (mV)", (-0.1, 0.1)),
        "heart_rate_bpm": ("Heart rate (per minute)", (50, 100)),
    }
    tracks = [
        Track(name, trend["time_s"], trend[x], ROW_SECONDS, limits)
        for x, (name, limits) in curves.items()
        if trend[x].notna().any()
    ]
    events = rhythm_events({name: own[["start_s", "end_s"]].to_numpy() for name, own in rhythms.items()})
    events.append(Events(f"Ischemic episodes ({len(episodes):,})", episodes[["start_s", "end_s"]].to_numpy()))
    if np.isfinite(result.reference.start_s):
        events.append(Events("Reference", np.array([[result.reference.start_s, result.reference.end_s]]), GREEN))
    shifts = result.axis_shifts["time_s"].to_numpy(float)
    events.append(Events(f"Sudden changes of the complexes ({len(shifts):,})", np.c_[shifts, shifts]))
    legend = "Click the overview or drag the ECG to move."
    caption, content = viewer_content(
        record, tracks, events, species=result.species, start=float(start), leads=leads, budget=budget, legend=legend
    )
    page.viewer(caption, content)


def add_monitored(page: RecordSections, result: Monitored, record: AnyRecord) -> None:
    if not page.begin(result.name, result._in_words):
        return
    page.text(" ".join([result._on_beats(), *result._on_reference()]))
    if has_room(page):
        _add_viewer(page, result, record, page.budget)
    if len(result.rhythms):
        _add_rhythms(page, result)
    if len(result.episodes):
        _add_episodes(page, result)
    if not result.judged_s:
        return
    count, caption = len(shown_leads(result)), _TRENDS
    if count < len(result.leads):
        caption += f" Of the {len(result.leads)} leads, the {count} that deviate most are drawn."
    with page.figure(caption, 11, 8) as figure:
        plot_monitor(figure, result)
    with page.figure(_DISTANCES, 11, 5.5) as figure:
        plot_distances(figure, result)


def _burdens_in_words(monitored: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Record": monitored["record"],
            "Length (min)": monitored["duration_s"] / 60,
            "Mean heart rate": monitored["mean_rate_bpm"].round(),
            "Atrial fibrillation (%)": 100 * monitored["af_burden"],
            "Longest pause (s)": monitored["longest_pause_s"].round(1),
            "Ventricular beats": monitored["v_beats"],
            "ST could be judged (min)": monitored["judged_s"] / 60,
            "Episodes": monitored["episodes"],
            "In episodes (min)": monitored["burden_s"] / 60,
            "In episodes (%)": 100 * monitored["burden"],
            "Sudden changes of the complexes": monitored["axis_shifts"],
            "Note": monitored["note"],
        }
    )


def monitor_page(name: str, table: pd.DataFrame, summary: Summary, sections: RecordSections) -> Page:
    page = batch_page("Rhythm and ischemia through time", name, len(table), summary)
    if len(table) > 1:
        page.table(_burdens_in_words(table[table["status"] == OK]), sortable=True)
    sections.append_to(page)
    return page
