"""Records in which real beats are played in composed rhythms, with all their marks."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from ecgtorch.data.databases.annotated import Annotated
from ecgtorch.data.databases.files import reading_database
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import Record, read_intervals
from ecgtorch.io.wfdb.annotations import read_timed
from ecgtorch.recipes.composed.hearts import FS, Heart, Shape, real_shapes
from ecgtorch.recipes.composed.timing import Intervals, Stretch, plan
from ecgtorch.recipes.composed.waves import fibrillatory, periodic

_LEADS = ("A", "B")
# The beats of a real series, and the seconds outside which an interval is an error of the database's detector.
_SERIES_BEATS, _PLAUSIBLE_RR = 90, (0.27, 2.2)
# The T wave follows this power of the recent intervals.
_QT_POWER = 0.45


def _series_in(times: np.ndarray, spans: pd.DataFrame) -> np.ndarray:
    rows = [np.zeros((0, _SERIES_BEATS))]
    for start, end, _ in spans.itertuples(index=False):
        intervals = np.diff(times[(times > start) & (times < end)])
        rows.append(intervals[len(intervals) % _SERIES_BEATS :].reshape(-1, _SERIES_BEATS))
    series = np.concatenate(rows)
    return series[(series.min(-1) > _PLAUSIBLE_RR[0]) & (series.max(-1) < _PLAUSIBLE_RR[1])]


def afdb_intervals(root: PathLike | None) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each record of the MIT-BIH Atrial Fibrillation Database, series in and outside fibrillation."""
    with reading_database(root, "afdb") as folder:
        marks = [(read_timed(x)[0], read_intervals(x.with_suffix(".atr"))) for x in sorted(Path(folder).glob("*.qrs"))]
    return [(_series_in(times, x[x["label"] == "AFIB"]), _series_in(times, x[x["label"] == "N"])) for times, x in marks]


class _Canvas:
    """Two leads, each a standard one or a mixture of two, as the leads of a Holter recorder are."""

    def __init__(self, seconds: float, rng: np.random.Generator) -> None:
        self.rng = rng
        self.signal = np.zeros((len(_LEADS), round(seconds * FS)))
        self.time = np.arange(self.signal.shape[-1]) / FS
        own, other = np.eye(8)[np.array([[rng.choice([0, 1, 1, 6]), rng.integers(1, 8)], rng.integers(8, size=2)])]
        self.mixing = own + other * rng.normal(0, 0.5, (2, 1)) * (rng.random((2, 1)) < 0.4)

    def add(self, shape: Shape, onset: float, gain: float | np.ndarray = 1.0, pace: float = 1.0) -> None:
        length = shape.values.shape[-1] / FS
        inside = slice(*np.searchsorted(self.time, [onset, onset + shape.rigid + (length - shape.rigid) * pace]))
        since = self.time[inside] - onset
        places = FS * np.where(since < shape.rigid, since, shape.rigid + (since - shape.rigid) / pace)
        rows = [np.interp(places, np.arange(len(row)), row) for row in self.mixing @ shape.values]
        self.signal[:, inside] += gain * np.stack(rows)

    def add_waves(self, waves: np.ndarray, stretch: Stretch, low: float, high: float) -> None:
        sizes = np.exp(self.rng.uniform(np.log(low), np.log(high)) + self.rng.normal(0, 0.35, (len(waves), 1)))
        self.signal += (
            waves * sizes * (np.minimum(self.time - stretch.start, stretch.end - self.time) / 0.15).clip(0, 1)
        )


def _add_atria(canvas: _Canvas, stretch: Stretch, heart: Heart, other: Heart) -> list[tuple[float, float]]:
    """Returns the bounds of the P waves."""
    rng, shape = canvas.rng, (len(_LEADS), len(canvas.time))
    if stretch.rhythm == "AFL" and len(stretch.p_waves) > 1:
        cycles = np.interp(canvas.time, [wave.end for wave in stretch.p_waves], np.arange(len(stretch.p_waves)))
        canvas.add_waves(periodic(cycles, len(_LEADS), rng), stretch, 0.025, 0.1)
        return []
    if stretch.rhythm == "AFIB" or (stretch.rhythm == "P" and not stretch.p_waves):
        canvas.add_waves(fibrillatory(rng.uniform(4.5, 8.5), rng.uniform(0.5, 1), shape, rng), stretch, 0.004, 0.06)
    if stretch.rhythm == "VF":
        canvas.add_waves(fibrillatory(rng.uniform(3, 7.5), rng.uniform(0.1, 1.1), shape, rng), stretch, 0.05, 0.6)
    bounds, odd_gain = [], rng.choice([-1, 1, 1], (len(_LEADS), 1)) * rng.uniform(0.5, 1.3)
    for end, is_ectopic in stretch.p_waves:
        p = other.p if is_ectopic else heart.p
        onset = end - p.values.shape[-1] / FS + 0.02
        canvas.add(p, onset, odd_gain if is_ectopic else 1.0)
        bounds.append((onset + 0.02, onset + p.rigid))
    return bounds


def _add_ventricles(canvas: _Canvas, stretches: list[Stretch], heart: Heart, wide: list[Shape]) -> pd.DataFrame:
    rng, rows = canvas.rng, []
    beats = [beat for stretch in stretches for beat in stretch.beats]
    onsets = np.array([beat.onset for beat in beats])
    recent = pd.Series(onsets).diff().clip(upper=1.6).ewm(alpha=0.3).mean().bfill().fillna(1.0).to_numpy()
    breath = 1 + rng.uniform(0, 0.15, (len(_LEADS), 1)) * np.sin(onsets * rng.uniform(1, 2.2))
    spike = rng.normal(0, 0.5, (8, 1)) * np.array([0, 0.6, 1, -0.25, -0.1, 0])
    for (onset, kind, is_wide), rr, gains in zip(beats, recent, breath.T, strict=True):
        shape = wide[int(kind == "V" and rng.random() < 0.1)] if is_wide else heart.beat
        canvas.add(shape, onset, gains[:, None] * rng.normal(1, 0.03), (rr / shape.rr) ** _QT_POWER)
        if kind == "Q":
            canvas.add(Shape(spike, 0.0), onset + 0.02)
        rows.append((round((onset + shape.peak) * FS), kind))
    table = pd.DataFrame(rows, columns=["r", "type"]).drop_duplicates("r").sort_values("r")
    return table[table["r"].between(0, len(canvas.time) - 1)].reset_index(drop=True)


def _composed(
    seconds: float, hearts: list[Heart], wide: list[Shape], intervals: Intervals, rng: np.random.Generator
) -> Annotated:
    heart, other = (hearts[number] for number in rng.integers(len(hearts), size=2))
    canvas, stretches = _Canvas(seconds, rng), plan(seconds, intervals, rng)
    p_waves = [bounds for stretch in stretches for bounds in _add_atria(canvas, stretch, heart, other)]
    beats = _add_ventricles(canvas, stretches, heart, [wide[number] for number in rng.integers(len(wide), size=2)])
    noise = rng.normal(0, rng.uniform(0.002, 0.012), canvas.signal.shape)
    waves = pd.DataFrame(FS * np.reshape(p_waves, (-1, 2)), columns=["p_on", "p_off"])
    rhythms = [(-np.inf, np.inf, "N"), *((x.start, x.end + 0.25 * bool(x.beats), x.rhythm) for x in stretches)]
    record = Record(canvas.signal + noise, FS, _LEADS)
    return Annotated(record, "composed", beats, dict.fromkeys(_LEADS, waves), rhythms=rhythms)


_shapes = lru_cache(maxsize=1)(real_shapes)


def composed_records(
    count: int, seconds: float, ptbxl: PathLike | None, series: list[tuple[np.ndarray, np.ndarray]]
) -> list[Annotated]:
    """Their ``waves`` hold every P wave, conducted or not, and nothing else. ``series`` is :func:`afdb_intervals`."""
    hearts, wide = _shapes(None if ptbxl is None else str(ptbxl))
    if not hearts:
        return []
    intervals = Intervals(*([own for own in column if len(own)] for column in zip(*series, strict=True)))
    # The beat of a bundle branch block, turned over, is as good a ventricular beat as any.
    wide = wide + [x.beat._replace(values=-x.beat.values) for x in sorted(hearts, key=lambda x: -x.beat.rigid)[:100]]
    return [_composed(seconds, hearts, wide, intervals, np.random.default_rng([number, 34])) for number in range(count)]
