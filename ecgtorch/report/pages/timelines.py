"""What marked beats and the monitor put on a recording's time line."""

import numpy as np
import pandas as pd

from ecgtorch.beats.detection.quality import POOR
from ecgtorch.beats.rhythm.episodes import spans_of_any
from ecgtorch.beats.rhythm.labels import RHYTHMS, WITHOUT_RATE
from ecgtorch.english import capitalised
from ecgtorch.inference.explaining.examination import time_scale_of
from ecgtorch.inference.marking.results import Marked
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.metrics.spans import overlaps
from ecgtorch.monitoring import Monitored
from ecgtorch.monitoring.result import ROW_SECONDS
from ecgtorch.monitoring.verdict import CAUSES
from ecgtorch.report.monitor_plots import leads_by_deviation
from ecgtorch.report.style import BLUE, GREEN, GREY, ORANGE
from ecgtorch.report.viewer.timeline import Events, Timeline, Track
from ecgtorch.tensors.padded import runs_of

# In seconds on the human time scale: the shortest pause that is listed, and the shortest bin of the heart rate.
_PAUSE, _RATE_SPACING = 2.0, 2.0
_UNUSUAL_BEATS = {"V": "Ventricular", "S": "Supraventricular", "F": "Fusion", "Q": "Paced or unreadable"}
_HEART_RATE = "Heart rate (per minute)"


def _rhythm(name: str, spans: np.ndarray) -> Events:
    return Events(capitalised(RHYTHMS[name].plain), spans, GREY if name == "noise" else BLUE)


def _spans(table: pd.DataFrame) -> np.ndarray:
    return table[["start_s", "end_s"]].to_numpy()


def _times_and_intervals(record: AnyRecord, marked: Marked) -> tuple[np.ndarray, np.ndarray]:
    times = marked.beats["r"].to_numpy() / record.fs
    # Beats go unseen in noise and in fibrillation, so an interval across either says nothing.
    spans = np.c_[np.r_[times[:1], times[:-1]], times]
    is_unknown = marked.beats["follows_noise"] | (overlaps(spans, spans_of_any(marked.rhythms, WITHOUT_RATE)) > 0)
    return times, np.where(is_unknown, np.nan, np.diff(times, prepend=np.nan))


def rhythm_timeline(record: AnyRecord, marked: Marked) -> Timeline:
    """The heart rate, the rhythms and the pauses."""
    (times, intervals), time_scale = _times_and_intervals(record, marked), time_scale_of(marked.beats)
    usual_rates = (50 * round(time_scale), 100 * round(time_scale))
    events = [_rhythm(name, spans) for name, spans in marked.rhythms.items() if name != "noise"]
    pauses = np.c_[times - intervals, times][intervals > _PAUSE / time_scale]
    events.append(Events(f"Pause of over {_PAUSE / time_scale:.2g} s", pauses, BLUE))
    return Timeline([Track(_HEART_RATE, times, 60 / intervals, _RATE_SPACING / time_scale, usual_rates)], events)


def beat_timeline(record: AnyRecord, marked: Marked) -> Timeline:
    """The rhythm, with the unusual beats and the quality."""
    times, best_quality = marked.beats["r"].to_numpy() / record.fs, marked.quality.max(0)
    events = []
    for letter, name in _UNUSUAL_BEATS.items() if "type" in marked.beats else ():
        own = times[marked.beats["type"] == letter]
        events.append(Events(f"{name} beats", np.c_[own, own], BLUE, is_listed=False))
    events.append(Events("Poor signal in every lead", runs_of(best_quality < POOR).astype(float), GREY))
    quality = Track("Signal quality of the best lead", np.arange(len(best_quality)) + 0.5, best_quality, 1, (0, 1))
    return rhythm_timeline(record, marked) + Timeline([quality], events)


def _tracks_of(result: Monitored, curves: dict[str, tuple[str, tuple[float, float]]]) -> list[Track]:
    trend = result.trend
    known = {column: curve for column, curve in curves.items() if trend[column].notna().any()}
    return [Track(name, trend["time_s"], trend[x], ROW_SECONDS, limits) for x, (name, limits) in known.items()]


def _extents(changes: pd.DataFrame) -> list[str]:
    return [f"up to {mv:+.2f} mV in lead {lead}" for mv, lead in zip(changes["peak_mv"], changes["lead"], strict=True)]


def ischemia_timeline(result: Monitored) -> Timeline:
    """With the lead that deviates most."""
    lead, reference = leads_by_deviation(result)[0], result.reference
    curves = {
        "ischemia": ("Ischemia (0 to 1)", (0.0, 1.0)),
        f"st_deviation_{lead}_mv": (f"ST deviation in lead {lead} (mV)", (-0.1, 0.1)),
    }
    shifts = result.shifts.query("not moves_reference or duration_s == 0")
    causes = [f"{extent}, {CAUSES[x][1]}" for extent, x in zip(_extents(shifts), shifts["cause"], strict=True)]
    events = [
        Events("Ischemic episode", _spans(result.episodes), ORANGE, _extents(result.episodes)),
        Events("Other ST shift", _spans(shifts), GREY, causes),
    ]
    if np.isfinite(reference.start_s):
        events.append(Events("First reference", np.array([[reference.start_s, reference.end_s]]), GREEN, (), False))
    return Timeline(_tracks_of(result, curves), events)


def by_rhythm(result: Monitored) -> dict[str, pd.DataFrame]:
    """The gravest comes first."""
    groups = dict(list(result.rhythms.groupby("rhythm")))
    return {name: groups[name] for name in RHYTHMS if name in groups}


def monitor_timeline(result: Monitored) -> Timeline:
    events = []
    for name, own in by_rhythm(result).items():
        rates = [f"{rate:.0f} per minute" if np.isfinite(rate) else "" for rate in own["heart_rate_bpm"]]
        events.append(_rhythm(name, _spans(own))._replace(details=rates))
    rhythm = Timeline(_tracks_of(result, {"heart_rate_bpm": (_HEART_RATE, (50, 100))}), events)
    return rhythm + ischemia_timeline(result)
