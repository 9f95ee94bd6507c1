"""The sections of a page for one monitored record."""

import pandas as pd

from ecgtorch.monitoring import Monitored
from ecgtorch.monitoring.result import clock
from ecgtorch.report.monitor_plots import plot_distances, plot_episode, plot_monitor, shown_leads
from ecgtorch.report.page import Page

_MOST_DRAWN, _MOST_SHIFTS_NAMED = 60, 10
# Left, bottom, width and height. Fitting a layout would double the time that each episode takes.
_EPISODE_AXES = (0.16, 0.14, 0.82, 0.76)
_TRENDS = (
    "Ischemia runs from 0, for a beat like the reference, to 1. ST deviation is the change from the "
    "reference beat; the dashed lines are at 0.1 mV. A line breaks where its value was not found."
)
_DISTANCES = (
    "How far the beat lies from the reference beat, by five measures of shape. Coherence is 1 for an unchanged beat, "
    "and the others are 0. They also respond to heart rate and noise."
)


def episodes_in_words(result: Monitored) -> pd.DataFrame:
    episodes = result.episodes
    times = {"Start": "start_s", "End": "end_s", "Lasts": "duration_s", "Peak at": "peak_s"}
    table = {"Episode": episodes.index + 1} | {title: episodes[name].map(clock) for title, name in times.items()}
    peaks = {"Lead": episodes["lead"], "ST deviation (mV)": episodes["peak_mv"].map("{:+.2f}".format)}
    return pd.DataFrame(table | peaks | {"All leads": episodes["leads"]})


def shift_sentence(result: Monitored) -> str:
    """Empty if there was none."""
    times = result.axis_shifts["time_s"].map(clock).tolist()
    if not times:
        return ""
    when = f"at {', '.join(times)}" if len(times) <= _MOST_SHIFTS_NAMED else f"{len(times)} times"
    return f"The complexes changed suddenly {when}, as with a change of posture. That does not count as ischemia."


def _add_episodes(page: Page, result: Monitored) -> None:
    page.table(episodes_in_words(result))
    drawn = sorted(result.episodes["peak_mv"].abs().nlargest(_MOST_DRAWN).index)
    if len(drawn) < len(result.episodes):
        page.text(f"The {len(drawn)} episodes with the largest deviations are drawn.")
    for number in drawn:
        episode = result.episodes.loc[number]
        caption = f"Episode {number + 1} at {clock(episode['peak_s'])}: {episode['peak_mv']:+.2f} mV."
        with page.figure(caption) as figure:
            figure.set_layout_engine("none")
            plot_episode(figure.add_axes(_EPISODE_AXES), result, number)


def add_monitored(page: Page, result: Monitored) -> None:
    page.text(result.finding)
    page.text(f"{result.reference.description} {shift_sentence(result)}".strip())
    page.notes(f"{note[0].upper()}{note[1:]}." for note in result.notes)
    count = len(shown_leads(result))
    some = f" Of the {len(result.leads)} leads, the {count} that deviate most are drawn." * (count < len(result.leads))
    with page.figure(_TRENDS + some, 11, 8) as figure:
        plot_monitor(figure, result)
    if len(result.episodes):
        _add_episodes(page, result)
    with page.figure(_DISTANCES, 11, 5.5) as figure:
        plot_distances(figure, result)
