"""A recording of any length inside a page, for the reader to move through. ``assets/viewer.js`` draws it.

The signal is stored in pieces, so that a browser unpacks only what it shows. A piece holds one lead after the other
as 16-bit counts. Their differences are deflated and written in base64, and so is the JSON list of the piece's beats.
"""

import base64
import json
import math
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.beats.species import SPECIES
from ecgtorch.english import clock, listed
from ecgtorch.io import Record
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.report.ecg_plots import lead_levels
from ecgtorch.report.page import Page
from ecgtorch.report.style import ORANGE
from ecgtorch.report.tables import Cell

#: The samples that a page may hold. They take about 20 MB, which a phone still opens.
PAGE_SAMPLES = 24_000_000
# A count is a tenth of a small square. The range is then ±327 mV, which holds the offset of any electrode.
_MV_PER_COUNT, _GAP = 0.01, -32768
_PIECE_SAMPLES, _PIECES_READ_AT_ONCE = 8192, 16
# In Hz, for a human heart. The paper has 94 pixels to the second.
_AMPLE_RATE, _LOWEST_RATE = 250, 100
_MOST_LEADS, _MOST_BINS = 15, 600
# The leads are spaced by their size in this many stretches from all over the recording.
_STRETCHES, _STRETCH_SECONDS = 20, 5.0
_WAVE_BOUNDS = ("r", "p_on", "p_off", "qrs_on", "qrs_off", "t_off")
# Higher levels save under a tenth of the size, and take several times as long.
_DEFLATE_LEVEL = 3


class Track(NamedTuple):
    """A curve of the overview.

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
    """Places that the reader can jump between. ``spans`` is (event, 2), the start and the end in seconds."""

    name: str
    spans: np.ndarray
    colour: str = ORANGE


class _Layout(NamedTuple):
    """The ``leads`` that are stored, and how many samples are ``averaged`` into one."""

    leads: list[str]
    averaged: int


def _layout(record: AnyRecord, leads: Sequence[str], time_scale: float, budget: float) -> _Layout:
    """To fit the budget, the rate falls first. Then the last of the ``leads`` go, though one always stays."""
    averaged = max(1, int(record.fs // (_AMPLE_RATE * time_scale)))
    most_averaged = max(1, int(record.fs // (_LOWEST_RATE * time_scale)))
    samples = record.duration * record.fs
    wanted = min(len(leads), _MOST_LEADS)
    averaged = min(max(averaged, math.ceil(wanted * samples / budget)), most_averaged)
    kept = leads[: min(wanted, max(1, int(budget * averaged / samples)))]
    return _Layout([lead for lead in record.leads if lead in kept], averaged)


def _pieces(record: AnyRecord, layout: _Layout) -> Iterator[np.ndarray]:
    """Each is (lead, time) in mV."""
    total = round(record.duration * record.fs)
    step = _PIECES_READ_AT_ONCE * _PIECE_SAMPLES * layout.averaged
    for first in range(0, total, step):
        signal = record.crop(first / record.fs, (first + step) / record.fs).select(layout.leads).signal.cpu().numpy()
        phases = range(layout.averaged)
        length = signal.shape[1] // layout.averaged
        means = np.mean([signal[:, phase :: layout.averaged][:, :length] for phase in phases], axis=0)
        for start in range(0, length, _PIECE_SAMPLES):
            yield means[:, start : start + _PIECE_SAMPLES]


def _packed(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content, _DEFLATE_LEVEL)).decode()


def _packed_signal(signal: np.ndarray) -> str:
    counts = np.rint(signal / _MV_PER_COUNT).clip(_GAP + 1, -_GAP - 1)
    counts = np.nan_to_num(counts, nan=_GAP).astype("<i2").ravel()
    # A difference may overflow. The sum that undoes it overflows back.
    return _packed(np.diff(counts, prepend=np.int16(0)).tobytes())


def _beats_by_piece(beats: pd.DataFrame | None, fs: float, piece_seconds: float) -> dict[int, list[dict[str, Any]]]:
    if beats is None:
        return {}
    table = (beats.filter(_WAVE_BOUNDS) / fs).round(4).join(beats.filter(["type"]))
    pieces: dict[int, list[dict[str, Any]]] = {}
    for beat in table.to_dict("records"):
        known = {str(name): value for name, value in beat.items() if pd.notna(value)}
        pieces.setdefault(int(beat["r"] // piece_seconds), []).append(known)
    return pieces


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


def _levels(record: AnyRecord, leads: list[str]) -> tuple[list[float], float]:
    """How far under the top of the paper each lead runs, and the paper's height, all in mV."""
    starts = np.arange(0, record.duration - 1 / record.fs, max(record.duration / _STRETCHES, _STRETCH_SECONDS))
    stretches = [lead_levels(record.crop(start, start + _STRETCH_SECONDS).select(leads))[0] for start in starts]
    signal, levels = lead_levels(Record(np.hstack(stretches), record.fs, leads))
    above = np.clip(np.quantile(np.nan_to_num(signal[0]), 0.999), 0.5, 3) + 0.5
    below = np.clip(-np.quantile(np.nan_to_num(signal[-1]), 0.001), 0.5, 3) + 0.2
    depths = np.ceil(2 * above) / 2 - levels
    return depths.tolist(), float(np.ceil(2 * (depths[-1] + below)) / 2)


def _caption(record: AnyRecord, layout: _Layout, time_scale: float, legend: str) -> str:
    sentences = [f"A large square is {0.2 / time_scale:.3g} s by 0.5 mV.", legend]
    if len(layout.leads) < len(record.leads):
        sentences.append(f"Of the {len(record.leads)} leads, the page has room for {listed(layout.leads)}.")
    rate = record.fs / layout.averaged
    if layout.averaged > 1 and rate < _AMPLE_RATE * time_scale:
        sentences.append(f"The ECG is drawn at {rate:.0f} Hz, which makes sharp peaks a little lower.")
    return " ".join(filter(None, sentences))


def link_to(seconds: float) -> Cell:
    """A time in a table, which moves the viewer above that table."""
    return Cell(clock(seconds), f"#at={seconds:.1f}")


def has_room(page: Page) -> bool:
    """Whether the page can take another recording. If not, it says so."""
    contents = [block["content"] for block in page.blocks if block["kind"] == "viewer"]
    if sum(content["duration"] * content["fs"] * len(content["leads"]) for content in contents) < PAGE_SAMPLES:
        return True
    page.text("The page has no room for this ECG. To move through it, run the command on this record alone.")
    return False


def viewer_content(
    record: AnyRecord,
    tracks: Sequence[Track] = (),
    events: Sequence[Events] = (),
    *,
    beats: pd.DataFrame | None = None,
    species: str = "human",
    start: float = 0.0,
    leads: Sequence[str] | None = None,
    budget: float = PAGE_SAMPLES,
    legend: str = "",
) -> tuple[str, dict[str, Any]]:
    """The arguments of :meth:`Page.viewer`: an overview of the recording, above its ECG at the chosen time.

    Args:
        record: The whole recording.
        tracks: Curves of the overview.
        events: Rows of the overview. Empty ones are left out.
        beats: To mark, with the columns of :func:`ecgtorch.delineate` and perhaps ``type``.
        species: Sets the speed of the paper.
        start: The time in seconds at which the viewer opens.
        leads: The record's leads, the most important first.
        budget: The samples that may be stored.
        legend: Explains the marks.
    """
    time_scale = SPECIES[species].time_scale
    layout = _layout(record, leads or record.leads, time_scale, budget)
    fs = record.fs / layout.averaged
    levels, height = _levels(record, layout.leads)
    marks = _beats_by_piece(beats, record.fs, _PIECE_SAMPLES / fs)
    pieces = [
        {"signal": _packed_signal(signal), "beats": _packed(json.dumps(marks.get(number, [])).encode())}
        for number, signal in enumerate(_pieces(record, layout))
    ]
    content = {
        "duration": record.duration,
        "start": start,
        "fs": fs,
        "delay": (layout.averaged - 1) / 2 / record.fs,
        "timeScale": time_scale,
        "leads": layout.leads,
        "levels": levels,
        "height": height,
        "mvPerCount": _MV_PER_COUNT,
        "gap": _GAP,
        "pieceSamples": _PIECE_SAMPLES,
        "pieces": pieces,
        "tracks": [_binned(track, record.duration) for track in tracks],
        "events": [kind._asdict() | {"spans": kind.spans.round(2).tolist()} for kind in events if len(kind.spans)],
    }
    return _caption(record, layout, time_scale, legend), content
