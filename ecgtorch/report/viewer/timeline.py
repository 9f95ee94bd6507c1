"""The time line above a long recording: curves, and events that the reader can go to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.english import clock, duration_text
from ecgtorch.report.style import ORANGE
from ecgtorch.report.tables import Cell

_MOST_BINS = 600


class Track(NamedTuple):
    """A curve of the time line.

    Attributes:
        name: With its unit.
        times: In seconds.
        values: At those times.
        spacing: The curve breaks where there is no value for about this many seconds.
        limits: Its axis covers at least these.
    """

    name: str
    times: Any
    values: Any
    spacing: float
    limits: tuple[float, float]


class Events(NamedTuple):
    """A row of the time line.

    Attributes:
        name: That of their kind.
        spans: (event, 2), the start and the end of each in seconds.
        colour: Of their bars.
        details: Some words on each, for the table of episodes.
        is_listed: Whether they are episodes. Single beats would swamp that table.
    """

    name: str
    spans: np.ndarray
    colour: str = ORANGE
    details: Sequence[str] = ()
    is_listed: bool = True


def _binned(track: Track, duration: float) -> dict[str, Any]:
    """The least, the mean and the greatest value in each bin, so that a brief extreme stays visible."""
    times = np.asarray(track.times, float)
    values = pd.Series(np.asarray(track.values, float))
    count = int(np.clip(duration // track.spacing, 1, _MOST_BINS))
    bins = values.groupby((count * times / duration).astype(int).clip(0, count - 1))
    table = bins.agg(["min", "mean", "max"]).reindex(range(count)).round(3)
    # The axis grows in steps of a round size.
    step = 10 ** math.floor(math.log10((track.limits[1] - track.limits[0]) / 2))
    lowest = math.floor(np.fmin(track.limits[0], table["min"].min()) / step + 1e-6) * step
    highest = math.ceil(np.fmax(track.limits[1], table["max"].max()) / step - 1e-6) * step
    low, mean, high = (column.astype(object).where(column.notna(), None).tolist() for _, column in table.items())
    return {"name": track.name, "limits": [round(lowest, 3), round(highest, 3)], "low": low, "mean": mean, "high": high}


def link_to(seconds: float) -> Cell:
    """A time in a table, which moves the viewer above that table."""
    return Cell(clock(seconds), f"#at={seconds:.1f}", order=seconds)


def time_cell(seconds: float) -> Cell:
    """In place of :func:`link_to`, where the page has no viewer."""
    return Cell(clock(seconds), order=seconds)


@dataclass
class Timeline:
    """Events without any span are left out."""

    tracks: list[Track] = field(default_factory=list)
    events: list[Events] = field(default_factory=list)

    def __add__(self, other: "Timeline") -> "Timeline":
        return Timeline(self.tracks + other.tracks, self.events + other.events)

    def packed(self, duration: float) -> dict[str, Any]:
        """What ``assets/viewer/timeline.js`` reads."""
        events = [
            {
                "name": kind.name,
                "colour": kind.colour,
                "isListed": kind.is_listed,
                "spans": kind.spans.round(2).tolist(),
            }
            for kind in self.events
            if len(kind.spans)
        ]
        return {"tracks": [_binned(track, duration) for track in self.tracks], "events": events}

    def episodes(self, has_links: bool) -> pd.DataFrame:
        """Those of all kinds, in order of time."""
        found = sorted(
            (start, end, kind.name, kind.details[number] if len(kind.details) else "")
            for kind in self.events
            if kind.is_listed
            for number, (start, end) in enumerate(kind.spans.tolist())
        )
        time = link_to if has_links else time_cell
        rows = [
            (time(start), name, Cell(duration_text(end - start), order=end - start), time(end), details)
            for start, end, name, details in found
        ]
        table = pd.DataFrame(rows, columns=["Start", "Episode", "Lasts", "End", "Details"])
        return table if table["Details"].any() else table.drop(columns="Details")
