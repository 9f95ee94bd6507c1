"""A model's input laid out as an ECG printout is, at a size that can be read."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ecgtorch.io import Record
from ecgtorch.report.ecg_plots import INCHES_PER_MILLIVOLT, INCHES_PER_SECOND, lead_levels, paper_limits, plot_ecg
from ecgtorch.report.style import BLUE

_ROW_SECONDS = 10.0
# From this many leads on, they share rows. A strip of fewer leads is continued on further rows, up to a limit.
_SHARED_FROM, _MOST_ROWS = 7, 6
_ROWS_OF_A_PRINTOUT, _MOST_LEADS = 3, 15
# An input this short is a beat, which is drawn whole in every lead and enlarged.
_LONGEST_BEAT_SECONDS, _BEAT_ZOOM = 2.0, 2.0
# The blank between two leads of a row, in seconds.
_BLANK = 0.06
_BEHIND_LABEL = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}


class Printout(NamedTuple):
    """The ``rows`` of paper as if each were a lead, and the ``labels`` that stand on them as (row, seconds, text)."""

    rows: Record
    labels: list[tuple[int, float, str]]
    zoom: float

    @property
    def inches(self) -> tuple[float, float]:
        """The figure's width and height at 25 mm/s and 10 mm/mV, times the zoom."""
        bottom, top = paper_limits(*lead_levels(self.rows))
        return self.zoom * self.rows.duration * INCHES_PER_SECOND, self.zoom * (top - bottom) * INCHES_PER_MILLIVOLT


def _joined(rows: list[list[tuple[str, np.ndarray]]], fs: float, zoom: float = 1.0) -> Printout:
    """Each row is a list of named pieces, which follow each other."""
    blank = max(1, round(_BLANK * fs))
    paper = np.full((len(rows), max(sum(len(piece) for _, piece in row) for row in rows)), np.nan, np.float32)
    labels = []
    for number, row in enumerate(rows):
        start = 0
        for name, piece in row:
            paper[number, start : start + len(piece)] = piece - np.nanmedian(piece)
            paper[number, max(start - blank, 0) : start] = np.nan
            labels.append((number, start / fs, name))
            start += len(piece)
    return Printout(Record(paper, fs, [f"row {number}" for number in range(len(rows))]), labels, zoom)


def _beats(leads: dict[str, np.ndarray], fs: float, seconds: float) -> Printout:
    pieces = list(leads.items())
    most = max(1, int(_ROW_SECONDS / _BEAT_ZOOM / seconds))
    in_row = math.ceil(len(pieces) / math.ceil(len(pieces) / most))
    return _joined([pieces[first : first + in_row] for first in range(0, len(pieces), in_row)], fs, _BEAT_ZOOM)


def _columns(leads: dict[str, np.ndarray], fs: float) -> Printout:
    """Three rows in which the leads take turns, over a rhythm strip."""
    rhythm = "II" if "II" in leads else next(iter(leads))
    strip = leads[rhythm][: round(_ROW_SECONDS * fs)]
    length = len(strip) // math.ceil(len(leads) / _ROWS_OF_A_PRINTOUT)
    rows: list[list[tuple[str, np.ndarray]]] = [[] for _ in range(_ROWS_OF_A_PRINTOUT)]
    for number, (name, signal) in enumerate(leads.items()):
        column, row = divmod(number, _ROWS_OF_A_PRINTOUT)
        rows[row].append((name, signal[column * length : (column + 1) * length]))
    return _joined([*rows, [(rhythm, strip)]], fs)


def _strips(leads: dict[str, np.ndarray], fs: float, seconds: float) -> Printout:
    rows, length = [], round(_ROW_SECONDS * fs)
    for turn in range(min(math.ceil(seconds / _ROW_SECONDS), _MOST_ROWS // len(leads))):
        for name, signal in leads.items():
            label = f"{name}, from {turn * _ROW_SECONDS:g} s" if turn else name
            rows.append([(label, signal[turn * length : (turn + 1) * length])])
    return _joined(rows, fs)


def printout_of(record: Record) -> Printout:
    """Leads that are all zeros are left out, since that is how a model is told that a lead is absent."""
    every_lead = dict(zip(record.leads, record.signal.nan_to_num().numpy(), strict=True))
    present = [(name, signal) for name, signal in every_lead.items() if signal.any()] or list(every_lead.items())
    leads = dict(present[:_MOST_LEADS])
    if record.duration <= _LONGEST_BEAT_SECONDS:
        return _beats(leads, record.fs, record.duration)
    if len(leads) >= _SHARED_FROM:
        return _columns(leads, record.fs)
    return _strips(leads, record.fs, record.duration)


def plot_printout(figure: Figure, printout: Printout) -> None:
    """The paper fills the figure, whose size should be the printout's ``inches``."""
    figure.set_layout_engine("none")
    ax = figure.add_axes((0, 0, 1, 1))
    plot_ecg(ax, printout.rows)
    ax.set(xticks=[], yticks=[], xlabel="")
    levels = lead_levels(printout.rows)[1]
    for row, seconds, text in printout.labels:
        ax.text(seconds + 0.02, levels[row] + 0.3, text, color=BLUE, weight="bold", zorder=4, bbox=_BEHIND_LABEL)
