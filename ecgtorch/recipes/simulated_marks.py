"""Simulated records with true marks, and signals that hold no beat."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from ecgtorch.data.databases.annotated import Annotated
from ecgtorch.io import Record
from ecgtorch.simulation.simulator import simulate

# Far from the subjects of tests and of SimulatedData.
_FIRST_SUBJECT = 10**9
NO_BEATS = pd.DataFrame({"r": np.zeros(0)})


def simulated_records(count: int, duration: float = 12.0) -> list[Annotated]:
    """What the databases lack: rabbits, very fast and very slow hearts, long QT, and odd T waves."""
    items = []
    for subject in range(_FIRST_SUBJECT, _FIRST_SUBJECT + count):
        rng = np.random.default_rng([subject, 7])
        is_rabbit = rng.random() < 0.2
        record, waves = simulate(
            duration,
            500,
            species="rabbit" if is_rabbit else "human",
            subject=subject,
            leads=rng.choice(["I", "II", "aVR", "aVF", "V2", "V3", "V4", "V5", "V6"], 3, replace=False).tolist(),
            heart_rate=rng.uniform(130, 320) if is_rabbit else float(np.exp(rng.uniform(np.log(30), np.log(260)))),
            ischemia=max(0, rng.uniform(-1.5, 1)),
            qt_prolongation=max(-0.1, rng.uniform(-0.4, 0.5)),
            widening=max(0, rng.uniform(-2, 0.9)),
            t_wave=str(rng.choice(["upright", "inverted", "biphasic"], p=[0.6, 0.15, 0.25])),
            fibrillation=rng.random() < 0.2,
            ectopics=max(0, rng.uniform(-0.5, 0.3)),
            noise=rng.choice([0, 0.003, 0.01]),
        )
        beats = waves.assign(type=np.where(waves["ventricular"], "V", "N"))
        items.append(Annotated(record, str(subject), beats, dict.fromkeys(record.leads, waves)))
    return items


def _beatless(kind: int, time: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    white = rng.normal(size=len(time))
    slow = lfilter([0.02], [1, -0.998], rng.normal(size=len(time)))
    if kind == 0:  # Noise of any colour from white to brown.
        return lfilter([1], [1, -rng.choice([0, 0, 0.5, 0.9, 0.99, 1])], white)
    if kind == 1:  # A flat line whose last bit toggles.
        return np.round(rng.uniform(0.2, 3) * slow + rng.uniform(0, 0.3) * white)
    if kind == 2:  # Hum, breathing or any other steady tone.
        return np.sin(2 * np.pi * np.exp(rng.uniform(np.log(0.1), np.log(70))) * time) + 0.1 * rng.random() * white
    if kind == 3:  # Ventricular flutter, whose waves are not counted as beats.
        phase = 2 * np.pi * (rng.uniform(3.3, 6) * time + 0.6 * np.convolve(slow, np.ones(50) / 50, "same"))
        waves = np.sin(phase) + rng.uniform(0, 0.35) * np.sin(2 * phase + rng.uniform(0, 7))
        return (1 + slow) * waves + 0.02 * white
    # Wander, with noise that swells and fades.
    return rng.uniform(0, 30) * np.convolve(slow, np.hanning(300) / 150, "same") + white * np.exp(slow)


def beatless_records(count: int, duration: float = 12.0, fs: float = 250.0, with_waves: bool = True) -> list[Annotated]:
    """Noise of several colours and flat lines; and, ``with_waves``, tones and flutter."""
    kinds = range(5) if with_waves else (0, 1, 4)
    rng = np.random.default_rng(11)
    time = np.arange(round(duration * fs)) / fs
    signals = ([_beatless(kinds[number % len(kinds)], time, rng) for _ in range(2)] for number in range(count))
    return [Annotated(Record(np.stack(pair), fs, ["A", "B"]), "none", NO_BEATS) for pair in signals]


def without_beats(record: Record) -> Annotated:
    return Annotated(record, "none", NO_BEATS)
