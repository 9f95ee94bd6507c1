"""Following a wave's shape through a day (Oficjalska et al.)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

import ecgtorch.functional as F
from ecgtorch.beats import average_beats, delineate
from ecgtorch.beats.types.classification import without_ectopics
from ecgtorch.beats.waves.intervals import baseline_at
from ecgtorch.errors import EcgError
from ecgtorch.io import FRANK_LEADS, Record
from ecgtorch.studies.clustering import shape_kmeans

RATE = 500.0
WAVES = {"P": ("p_on", "p_off"), "QRS": ("qrs_on", "qrs_off"), "T": ("qrs_off", "t_off")}
#: Each of the paper's distances: its function for pairs, that for all pairs, and its α.
METHODS = {
    "1d": (F.dfm_1d, F.dfm_1d_matrix, None),
    "1d_alpha1": (F.dfm_1d, F.dfm_1d_matrix, 1.0),
    "2d": (F.dfm_2d, F.dfm_2d_matrix, None),
    "2d_alpha1": (F.dfm_2d, F.dfm_2d_matrix, 1.0),
}
# How many errors of an averaged wave are simulated.
_DRAWS = 400
# In seconds: the room around a wave in the window that is averaged, and the start of a T wave after the complex.
_MARGIN, _T_DELAY = 0.02, 0.04


class Wave(NamedTuple):
    """One wave of a record's averaged beat, at 500 Hz.

    Attributes:
        leads: The wave (lead, time) above the baseline, in mV.
        noise: Random errors (draw, lead, time) that the average might have, made from the differences between beats.
        qt_ms: The record's median QT interval in ms.
    """

    leads: Tensor
    noise: Tensor
    qt_ms: float

    @property
    def magnitude(self) -> Tensor:
        """The root mean square over the leads (time,), in mV."""
        return _rms(self.leads)


def _rms(leads: Tensor) -> Tensor:
    return leads.square().mean(-2).sqrt()


def cut_wave(record: Record, wave: str = "T", beats: int = 50) -> Wave:
    """Average a record's beats, and cut one wave out of the average.

    It uses the leads X, Y and Z where they can be had, and otherwise all leads. The baseline runs through the levels
    just before each complex. A T wave has no sharp onset, so it is taken from 40 ms after the complex.

    Args:
        record: The ECG.
        wave: ``"P"``, ``"QRS"`` or ``"T"``.
        beats: The largest number of beats to average.
    """
    if wave not in WAVES:
        raise EcgError(f"wave must be one of {', '.join(WAVES)}; got {wave!r}")
    if all(map(record.has, FRANK_LEADS)):
        record = record.select(FRANK_LEADS)
    signal = record.resample(RATE).signal.cpu()
    marks = delineate(signal, RATE)
    marks = marks[without_ectopics(signal, RATE, marks["r"])]
    bounds = marks.dropna(subset="qrs_on")[list(WAVES[wave])].sub(marks["r"], axis=0).dropna()
    if marks.empty or len(bounds) < len(marks) / 3:
        raise EcgError(f"{record.name}: no {'beats' if marks.empty else f'{wave} waves'} found")
    start, stop = bounds.median() / RATE + [_T_DELAY * (wave == "T"), 0]
    before = max(-start, 0) + _MARGIN
    after = max(stop, 0) + _MARGIN
    time = np.arange(signal.shape[-1])
    levels = np.stack([baseline_at(lead, marks["qrs_on"].to_numpy(), RATE, time) for lead in signal.numpy()])
    try:
        peaks = torch.tensor(marks["r"].to_numpy())
        windows = average_beats(signal - torch.tensor(levels).float(), peaks, RATE, before, after, beats).windows
    except EcgError as error:
        raise EcgError(f"{record.name}: {error}") from error
    waves = windows[..., round((before + start) * RATE) : round((before + stop) * RATE) + 1]
    mean = waves.mean(0)
    count = len(waves)
    draws = torch.randn(_DRAWS, count, generator=torch.Generator().manual_seed(0))
    # Scaled so that the weighted sum of the beats' deviations has the standard error of their mean.
    weights = draws / max(count * (count - 1), 1) ** 0.5
    qt = 1000 * (marks["t_off"] - marks["qrs_on"]).dropna().median() / RATE
    return Wave(mean, torch.tensordot(weights, waves - mean, 1), qt)


@torch.no_grad()
def significance_threshold(
    wave: Tensor,
    noise: Tensor | float,
    distance: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] = F.dfm_1d,
    false_alarms: float = 0.05,
    seed: int = 0,
) -> float:
    """Find by simulation the distance that two noisy copies of ``wave`` exceed with the chance ``false_alarms``.

    Args:
        wave: The wave as (time,), or as (lead, time), whose RMS over the leads is then compared.
        noise: The standard deviation of white noise, or draws of any noise as (draw, ...) in the wave's shape.
        distance: :func:`ecgtorch.functional.dfm_1d` or ``dfm_2d``, perhaps with α fixed by ``functools.partial``.
        false_alarms: The chance, from 0 to 1, that noise alone exceeds the threshold.
        seed: Chooses the white noise.
    """
    wave = torch.atleast_2d(wave)
    if not isinstance(noise, Tensor) or noise.ndim == 0:
        noise = noise * torch.randn(5 * _DRAWS, *wave.shape, generator=torch.Generator().manual_seed(seed)).to(wave)
    copies = _rms(wave + noise.reshape(-1, *wave.shape))
    distances, _ = distance(copies, copies.roll(1, 0))
    return float(distances.quantile(1 - false_alarms))


@dataclass
class ShapeTrend:
    """The result of :func:`shape_trend`.

    Attributes:
        curves: A row per record: ``record``, ``arm``, ``time``, ``qt_ms``, ``alpha``, and for each method its distance
            from the arm's first record.
        thresholds: For each of the paper's methods, the distance that noise alone exceeds one time in twenty.
        clusters: A row per method and number of classes: the members and centres by their row of ``curves``, counted
            from 1, and the separations.
        waves: Each record's wave (time,), as the RMS over its leads in mV.
    """

    curves: pd.DataFrame
    thresholds: dict[str, float]
    clusters: pd.DataFrame
    waves: list[Tensor]


def _cluster_rows(name: str, distances: np.ndarray) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for count in (count for count in (2, 3) if count < len(distances)):
        found = shape_kmeans(distances, count)
        members = (" ".join(map(str, np.flatnonzero(found.labels == label) + 1)) for label in range(count))
        rows.append(
            {
                "method": name,
                "classes": count,
                "members": " | ".join(members),
                "centres": " | ".join(map(str, found.centres + 1)),
            }
            | {f"s{i + 1}{j + 1}": found.separation[i, j] for i, j in combinations(range(count), 2)}
        )
    return rows


@torch.no_grad()
def shape_trend(visits: pd.DataFrame, waves: Sequence[Wave], further: Mapping[str, Tensor] | None = None) -> ShapeTrend:
    """Follow how the shape of a wave changes over a series of records, and group the records by that shape.

    Each record is compared with the first of its arm, such as a drug or a placebo, by the distribution function method.
    That is done in its 1-D and 2-D forms, each with the ratio of durations α left free and fixed at 1.

    Args:
        visits: A row per record, in order of time within each arm: ``record``, ``arm`` and ``time``.
        waves: The wave of each row, from :func:`cut_wave`.
        further: Other (record, record) distances to follow, by name.
    """
    if len(waves) < 2:
        raise EcgError(f"a trend needs at least 2 usable records, got {len(waves)}")
    curves = visits[["record", "arm", "time"]].reset_index(drop=True).assign(qt_ms=[wave.qt_ms for wave in waves])
    rows = np.arange(len(curves))
    baselines = curves.assign(row=rows).groupby("arm")["row"].transform("first").to_numpy()
    signals = torch.nn.utils.rnn.pad_sequence([wave.magnitude for wave in waves], batch_first=True).double()
    matrices, thresholds = {}, {}
    for name, (for_pairs, for_all, alpha) in METHODS.items():
        matrices[name], ratios = for_all(signals, alpha=alpha)
        if name == "1d":
            curves["alpha"] = ratios.numpy()[baselines, rows]
        # The noisiest baseline sets the line, with each record's noise taken to be like it.
        own = (
            significance_threshold(waves[row].leads, waves[row].noise, partial(for_pairs, alpha=alpha))
            for row in set(baselines)
        )
        thresholds[name] = max(own)
    clusters = []
    for name, matrix in (matrices | dict(further or {})).items():
        curves[name] = np.where(baselines == rows, 0, matrix.numpy()[baselines, rows])
        clusters += _cluster_rows(name, matrix.numpy())
    return ShapeTrend(curves, thresholds, pd.DataFrame(clusters), [wave.magnitude for wave in waves])
