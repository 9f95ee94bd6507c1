"""When the atria and the ventricles beat, in each rhythm. Times are seconds, and rhythms have their WFDB names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np


class Beat(NamedTuple):
    """A complex of this AAMI ``type``, or of none where annotators would differ. It is ``wide`` or the usual one."""

    onset: float
    type: str = "N"
    wide: bool = False


class PWave(NamedTuple):
    """It lies where it would before a complex that begins at ``end``."""

    end: float
    is_ectopic: bool = False


@dataclass
class Stretch:
    rhythm: str
    start: float
    end: float
    beats: list[Beat] = field(default_factory=list)
    p_waves: list[PWave] = field(default_factory=list)

    def conduct(self, onset: float, kind: str = "N", is_ectopic: bool = False) -> None:
        self.beats.append(Beat(onset, kind))
        self.p_waves.append(PWave(onset, is_ectopic))


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _sinus_node(stretch: Stretch, rr: float, rng: np.random.Generator) -> Callable[[float], float]:
    """The interval at each time. It swings with the breath and the blood pressure, and may glide to another rate."""
    breath = rng.uniform(0, 0.22 if rng.random() < 0.3 else 0.04) * min(rr, 1) ** 2
    sizes, periods = np.array([breath, rng.uniform(0, 0.05)]), rng.uniform([3.2, 8], [7, 20])
    phases, middle = rng.uniform(0, 7, 2), stretch.start + rng.random() * (stretch.end - stretch.start)
    glide, seconds = rng.uniform(-0.3, 0.3) * (rng.random() < 0.35), rng.uniform(1.5, 6)

    def interval(time: float) -> float:
        swing = sizes @ np.sin(2 * np.pi * time / periods + phases) + glide * np.tanh((time - middle) / seconds)
        return max(rr * float(np.exp(swing + rng.normal(0, 0.006))), 0.33)

    return interval


def _ectopic_chance(rng: np.random.Generator, share: float) -> float:
    """That a beat is followed by an ectopic one. Near 1 it gives bigeminy."""
    return float(rng.choice([0.06, 0.15, 0.3, 0.5, 0.95])) * (rng.random() < share)


def sinus(stretch: Stretch, rng: np.random.Generator, rr: float) -> None:
    node, time = _sinus_node(stretch, rr, rng), stretch.start
    atrial, ventricular = _ectopic_chance(rng, 0.45), _ectopic_chance(rng, 0.3)
    coupling, scatter = rng.uniform(0.5, 0.9), rng.choice([0.02, 0.05, 0.12])
    repeats, lost = rng.choice([0, 0, 0.15, 0.45]), rng.choice([0, 0, 0, 0, 0.05])
    while time < stretch.end:
        stretch.conduct(time)
        interval = node(time)
        early = float(np.clip(interval * coupling * np.exp(rng.normal(0, scatter)), 0.3, 0.91 * interval))
        if rng.random() < atrial:
            stretch.conduct(time := time + early, "S", True)
            while rng.random() < repeats:
                stretch.conduct(time := time + max(early * rng.uniform(0.8, 1.1), 0.28), "S", True)
            time += interval * rng.uniform(1, 1.3)
        elif rng.random() < ventricular:
            stretch.beats.append(Beat(time + early, "V", True))
            is_interpolated = interval - early > 0.5 and repeats == 0
            if not is_interpolated:
                stretch.p_waves.append(PWave(time + interval))
                if rng.random() < repeats and early < 0.7 * interval:
                    stretch.beats.append(Beat(time + 1.9 * early, "V", True))
            time += interval * (1.04 if is_interpolated else 2)
        else:
            time += interval * (rng.uniform(1.6, 5) if rng.random() < lost else 1)


def recorded(stretch: Stretch, rng: np.random.Generator, rr: float, series: Sequence[np.ndarray]) -> None:
    """At real intervals outside fibrillation. An early beat has an ectopic P wave."""
    intervals = _drawn(series, rng)
    for time, share in zip(stretch.start + intervals.cumsum(), intervals / np.median(intervals), strict=True):
        stretch.conduct(time, "N" if share > 0.93 else "", share < 0.8)


def _drawn(series: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    own = series[int(rng.integers(len(series)))]
    return own[rng.integers(len(own))] * np.exp(rng.normal(0.05, 0.12))


def fibrillating(stretch: Stretch, rng: np.random.Generator, rr: float, series: Sequence[np.ndarray]) -> None:
    if series and rng.random() < 0.75:
        intervals = _drawn(series, rng)
    else:
        intervals = 0.22 + (rr - 0.22) * np.exp(rng.normal(0, rng.uniform(0.2, 0.45), 120))
    wide = _ectopic_chance(rng, 0.35) / 2
    for time, interval in zip(stretch.start + intervals.cumsum(), intervals, strict=True):
        is_wide = interval < np.median(intervals) and rng.random() < wide
        stretch.beats.append(Beat(time, "V" if is_wide else "N", is_wide))


def fluttering(stretch: Stretch, rng: np.random.Generator, rr: float) -> None:
    """The ``p_waves`` are the waves of the flutter, of which every second to fourth is conducted."""
    period, ratio, changes = rng.uniform(0.17, 0.27), rng.choice([2, 2, 3, 4, 4]), rng.choice([0, 0, 0.1, 0.4])
    stretch.p_waves += map(PWave, np.arange(stretch.start, stretch.end + period, period))
    time = stretch.start + period * rng.uniform(1, 2)
    while time < stretch.end:
        stretch.beats.append(Beat(time + rng.normal(0, 0.002 + 0.03 * changes)))
        time += period * (rng.integers(2, 6) if rng.random() < changes else ratio)


def _steadily(stretch: Stretch, rng: np.random.Generator, rr: float, scatter: float) -> np.ndarray:
    return (
        stretch.start
        + (rr * np.exp(rng.normal(0, scatter, int(max(stretch.end - stretch.start, 0) / rr) + 2))).cumsum()
    )


def racing(stretch: Stretch, rng: np.random.Generator, rr: float) -> None:
    """From the atria or the junction, with an odd P wave before each complex, one after it, or none."""
    times = _steadily(stretch, rng, rng.uniform(0.26, 0.44), rng.choice([0.004, 0.02]))
    stretch.beats += [Beat(time, "") for time in times]
    if rng.random() < 0.5:
        stretch.p_waves += [PWave(time, True) for time in times + rng.choice([0, rng.uniform(0.17, 0.26)])]


def junctional(stretch: Stretch, rng: np.random.Generator, rr: float) -> None:
    stretch.beats += [Beat(time, "") for time in _steadily(stretch, rng, _log_uniform(rng, 0.55, 1.7), 0.01)]


def _with_own_atria(stretch: Stretch, rng: np.random.Generator, share: float) -> None:
    if rng.random() < share:
        stretch.p_waves += map(PWave, _steadily(stretch, rng, rng.uniform(0.55, 1), 0.02))


def ventricular(stretch: Stretch, rng: np.random.Generator, rr: float) -> None:
    times = _steadily(stretch, rng, _log_uniform(rng, 0.26, 0.55), rng.choice([0.005, 0.02, 0.06]))
    stretch.beats += [Beat(time, "V", True) for time in times]
    _with_own_atria(stretch, rng, 0.6)


def paced(stretch: Stretch, rng: np.random.Generator, rr: float) -> None:
    times = _steadily(stretch, rng, rng.uniform(0.65, 1.2), 0.001)
    stretch.beats += [Beat(time, "Q", True) for time in times]
    if rng.random() < 0.4:
        stretch.p_waves += map(PWave, times)


def blocked(stretch: Stretch, rng: np.random.Generator, rr: float) -> None:
    """Of the second degree: after a few beats, whose PR may lengthen, a P wave is not conducted."""
    group, lengthening = rng.choice([2, 2, 3, 3, 4, 5]), rng.choice([0, rng.uniform(0.05, 0.16)])
    for number, time in enumerate(_steadily(stretch, rng, rng.uniform(0.55, 1.05), 0.015), rng.integers(group)):
        stretch.p_waves.append(PWave(time))
        if (place := number % group) < group - 1:
            stretch.beats.append(Beat(time + lengthening * np.sqrt(place)))


def dissociated(stretch: Stretch, rng: np.random.Generator, rr: float) -> None:
    is_wide = rng.random() < 0.4
    stretch.beats += [Beat(time, "", is_wide) for time in _steadily(stretch, rng, rng.uniform(1.15, 2.2), 0.01)]
    _with_own_atria(stretch, rng, 1)


def _beatless(stretch: Stretch, rng: np.random.Generator, rr: float) -> None:
    _with_own_atria(stretch, rng, 0.3 * (stretch.rhythm == "ASYS"))


class Intervals(NamedTuple):
    """For each of several hearts, real series of intervals (series, beat) in and outside atrial ``fibrillation``."""

    fibrillation: Sequence[np.ndarray] = ()
    others: Sequence[np.ndarray] = ()


def plan(seconds: float, intervals: Intervals, rng: np.random.Generator) -> list[Stretch]:
    """One rhythm throughout, or one that begins or ends in sinus rhythm."""
    shares_names_and_rules: list[tuple[float, str, Callable[..., None]]] = [
        (0.32, "N", sinus),
        (0.08 * bool(intervals.others), "N", partial(recorded, series=intervals.others)),
        (0.16, "AFIB", partial(fibrillating, series=intervals.fibrillation)),
        (0.08, "AFL", fluttering),
        (0.05, "SVTA", racing),
        (0.06, "NOD", junctional),
        (0.09, "VT", ventricular),
        (0.06, "VF", _beatless),
        (0.02, "ASYS", _beatless),
        (0.03, "P", paced),
        (0.035, "BII", blocked),
        (0.035, "BIII", dissociated),
    ]
    shares = np.array([row[0] for row in shares_names_and_rules])
    _, rhythm, rule = shares_names_and_rules[rng.choice(len(shares), p=shares / shares.sum())]
    rr = _log_uniform(rng, 0.4, 1.5)
    length = _log_uniform(rng, 1.6 if rhythm in ("VT", "SVTA") else 6, seconds)
    begin = rng.uniform(0, seconds - length)
    edges = [-3.0, seconds] if rhythm == "N" or rng.random() < 0.55 else [-3.0, begin, begin + length, seconds]
    stretches: list[Stretch] = []
    time = edges[0]
    for number, end in enumerate(edges[1:]):
        is_main = number == (len(edges) > 2)
        stretch = Stretch(rhythm if is_main else "N", time, end)
        (rule if is_main else sinus)(stretch, rng, rr)
        stretch.beats = [beat for beat in stretch.beats if beat.onset < end]
        if end < seconds:  # A rhythm hands over just after its last beat.
            stretch.end = max(time, stretch.beats[-1].onset + 0.1 if stretch.beats else end)
        stretch.p_waves = [wave for wave in stretch.p_waves if wave.end < stretch.end]
        time = stretch.end + (rr * rng.uniform(1, 1.5) if is_main else 0)
        stretches.append(stretch)
    return stretches
