"""Puts a viewer on a page."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.beats.detection.quality import POOR
from ecgtorch.beats.species import SPECIES
from ecgtorch.english import listed
from ecgtorch.io import Record
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.report.ecg_plots import lead_levels
from ecgtorch.report.page import Page
from ecgtorch.report.viewer.packing import AMPLE_RATE, Layout, layout_of, packed_recording
from ecgtorch.report.viewer.timeline import Timeline
from ecgtorch.tensors.padded import runs_of

#: The samples that a page may hold. They take about 27 MB, which a phone still opens.
PAGE_SAMPLES = 24_000_000
# The leads are spaced by their size in this many stretches from all over the recording.
_STRETCHES, _STRETCH_SECONDS = 20, 5.0
_EPISODES_AT_FIRST = 15
_ALWAYS_SHOWN_SECONDS = 15.0
# In seconds: the longest row of beats, which fits the page at twice its size, and the blank between two beats.
_ROW_OF_BEATS, _BLANK = 5.2, 0.06
_LETTERS = "A letter marks a beat as ventricular (V), supraventricular (S), fused (F), or paced or unreadable (Q)."
_WAVES = "The P wave is marked green, the QRS complex blue, and the ST segment with the T wave yellow."


def _levels(record: AnyRecord, leads: list[str]) -> tuple[list[float], float]:
    """How far under the top of the paper each lead runs, and the paper's height, all in mV."""
    starts = np.arange(0, record.duration - 1 / record.fs, max(record.duration / _STRETCHES, _STRETCH_SECONDS))
    stretches = [lead_levels(record.crop(start, start + _STRETCH_SECONDS).select(leads))[0] for start in starts]
    signal, levels = lead_levels(Record(np.hstack(stretches), record.fs, leads))
    above = np.clip(np.quantile(np.nan_to_num(signal[0]), 0.999), 0.5, 3) + 0.5
    below = np.clip(-np.quantile(np.nan_to_num(signal[-1]), 0.001), 0.5, 3) + 0.2
    depths = np.ceil(2 * above) / 2 - levels
    return depths.tolist(), float(np.ceil(2 * (depths[-1] + below)) / 2)


def _poor_spans(record: AnyRecord, leads: list[str], quality: np.ndarray | None) -> list[list[list[int]]]:
    return [[] if quality is None else runs_of(quality[record.leads.index(x)] < POOR).tolist() for x in leads]


def _key_to_marks(beats: pd.DataFrame, has_poor_spans: bool) -> list[str]:
    has_letters = "type" in beats and (beats["type"] != "N").any()
    return [_WAVES * ("qrs_on" in beats), _LETTERS * bool(has_letters), "Poor signal is grey." * has_poor_spans]


def _left_out(record: AnyRecord, layout: Layout, time_scale: float) -> list[str]:
    sentences, rate = [], record.fs / layout.averaged
    if len(layout.leads) < len(record.leads):
        sentences.append(f"Of the {len(record.leads)} leads, the page has room for {listed(layout.leads)}.")
    if layout.averaged > 1 and rate < AMPLE_RATE * time_scale:
        sentences.append(f"The ECG is drawn at {rate:.0f} Hz, which makes sharp peaks a little lower.")
    return sentences


def _has_room(page: Page, record: AnyRecord) -> bool:
    """There is always room for a strip."""
    contents = [block["content"] for block in page.blocks if block["kind"] == "viewer"]
    held = sum(content["duration"] * content["fs"] * len(content["leads"]) for content in contents)
    return held < PAGE_SAMPLES or record.duration <= _ALWAYS_SHOWN_SECONDS


def viewer_content(
    record: AnyRecord,
    timeline: Timeline | None = None,
    *,
    beats: pd.DataFrame | None = None,
    quality: np.ndarray | None = None,
    species: str = "human",
    start: float = 0.0,
    origin: float = 0.0,
    leads: Sequence[str] | None = None,
    budget: float = PAGE_SAMPLES,
    legend: str = "",
) -> tuple[str, dict[str, Any]]:
    """The arguments of :meth:`Page.viewer`.

    Args:
        record: What can be viewed.
        timeline: It stands above the ECG.
        beats: To mark, with the columns of :func:`ecgtorch.delineate` and perhaps ``type``.
        quality: (lead, second). Poor seconds are shaded.
        species: Sets the speed of the paper.
        start: The time in seconds at which the viewer opens.
        origin: The time at which the record begins, if it is a stretch of a longer one.
        leads: The record's leads, the most important first.
        budget: The samples that may be stored.
        legend: Begins the caption.
    """
    time_scale = SPECIES[species].time_scale
    layout = layout_of(record, leads or record.leads, time_scale, budget)
    levels, height = _levels(record, layout.leads)
    poor = _poor_spans(record, layout.leads, quality)
    content = packed_recording(record, layout, beats) | (timeline or Timeline()).packed(record.duration)
    content |= {"name": Path(record.name).name, "origin": origin, "start": start, "zoom": 1, "timeScale": time_scale}
    content |= {"levels": levels, "height": height, "poor": poor, "labels": []}
    content["hasMarks"] = beats is not None or any(kind["isListed"] for kind in content["events"])
    key = [] if beats is None else _key_to_marks(beats, any(poor))
    sentences = [legend, f"A large square is {0.2 / time_scale:.3g} s by 0.5 mV.", *key]
    return " ".join(filter(None, [*sentences, *_left_out(record, layout, time_scale)])), content


def add_viewer(page: Page, record: AnyRecord, timeline: Timeline | None = None, **options: Any) -> bool:
    """With a table of the episodes under it. Returns whether the page had room for the ECG.

    The ``options`` are those of :func:`viewer_content`.
    """
    if has_room := _has_room(page, record):
        page.viewer(*viewer_content(record, timeline, **options))
    else:
        page.text("The page has no room for this ECG. To move through it, run the command on this record alone.")
    if timeline and len(episodes := timeline.episodes(has_room)):
        page.text("These are all the episodes" + (". Click a time to see the ECG there." if has_room else "."))
        page.table(episodes, sortable=len(episodes) > 1, rows_at_first=_EPISODES_AT_FIRST)
    return has_room


def add_beat_viewer(page: Page, beat: Record) -> None:
    """One beat is too narrow for a column of leads, so its leads stand side by side, each under its name."""
    count, signal = len(beat.leads), beat.signal.numpy()
    blank = np.full((count, math.ceil(_BLANK * beat.fs)), np.nan, signal.dtype)
    signal = np.hstack([signal - np.median(signal, 1, keepdims=True), blank])
    seconds = signal.shape[1] / beat.fs
    rows = math.ceil(count / (_ROW_OF_BEATS // seconds))
    in_row = math.ceil(count / rows)
    paper = np.pad(signal, [(0, rows * in_row - count), (0, 0)], constant_values=np.nan).reshape(rows, -1)
    caption, content = viewer_content(Record(paper, beat.fs, [f"row {row}" for row in range(rows)]))
    labels = [(number // in_row, number % in_row * seconds, lead) for number, lead in enumerate(beat.leads)]
    page.viewer(caption, content | {"name": Path(beat.name).name, "leads": [""] * rows, "labels": labels, "zoom": 2})
