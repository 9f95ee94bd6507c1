"""Simulated recordings with known wave bounds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.errors import EcgError
from ecgtorch.io import FRANK_LEADS, INDEPENDENT_LEADS, STANDARD_LEADS, Record
from ecgtorch.simulation.heart import SPECIES, Heart, beat_times, cardiac_dipole, wave_bounds
from ecgtorch.tensors import check_positive

# Dower et al., Clin Cardiol 1980: I, II and V1 to V6 from X, Y and Z.
_DOWER = np.array(
    [
        [0.632, -0.235, 0.059],
        [0.235, 1.066, -0.132],
        [-0.515, 0.157, -0.917],
        [0.044, 0.164, -1.387],
        [0.882, 0.098, -1.277],
        [1.213, 0.127, -0.601],
        [1.125, 0.127, -0.086],
        [0.831, 0.076, 0.230],
    ]
)
_PRESETS = {"human": (500.0, STANDARD_LEADS), "rabbit": (2000.0, FRANK_LEADS)}
_T_WAVES = ("upright", "inverted", "biphasic")
# In Hz. A slower record is drawn at a multiple of its rate, and then resampled.
_LOWEST_DRAWING_RATE = 400
# An episode comes and goes over this long.
_RAMP_SECONDS = 20.0


class Simulation(NamedTuple):
    """The result of :func:`simulate`.

    Attributes:
        record: The simulated ECG.
        waves: The true wave bounds in samples, as a table with a row per beat. A bound is NaN if its wave is absent or
            it lies outside the record. The column ``ventricular`` says which beats are ectopic.
    """

    record: Record
    waves: pd.DataFrame


def _check_range(**values: tuple[float, float, float]) -> None:
    for name, (value, low, high) in values.items():
        if not low <= value <= high:
            raise EcgError(f"{name} must be from {low:g} to {high:g}, got {value:g}")


def _noise(shape: tuple[int, int], fs: float, rng: np.random.Generator) -> np.ndarray:
    """White noise of unit size, and baseline wander four times as large."""
    time = np.arange(shape[1]) / fs
    noise = rng.normal(0, 1, shape)
    for frequency in rng.uniform(0.05, 0.35, 3):
        noise += 3.3 * np.sin(2 * np.pi * (frequency * time + rng.random((shape[0], 1))))
    return noise


def _fibrillation_waves(samples: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    time = np.arange(samples) / fs
    phase = 2 * np.pi * (rng.uniform(5, 7.5) * time + 0.9 * np.sin(1.3 * time) + 0.4 * np.sin(3.7 * time))
    return np.array([[0.008], [0.025], [0.02]]) * np.sin(phase + rng.uniform(0, 6, (3, 1)))


def _presence(times: np.ndarray, episodes: Sequence[tuple[float, float]] | None) -> np.ndarray:
    """From 0 outside the episodes to 1 inside. With None it is 1 throughout."""
    presence = np.full(len(times), float(episodes is None))
    for episode in episodes or ():
        if np.shape(episode) != (2,) or not episode[0] < episode[1]:
            raise EcgError(f"each of the episodes must be a start and a later end in seconds, got {episode!r}")
        inside = np.minimum(times - episode[0], episode[1] - times) / _RAMP_SECONDS
        presence = np.maximum(presence, inside.clip(0, 1))
    return presence


def simulate(
    duration: float = 10.0,
    fs: float | None = None,
    *,
    species: str = "human",
    subject: int = 0,
    seed: int = 0,
    leads: Sequence[str] | None = None,
    heart_rate: float | None = None,
    ischemia: float = 0.0,
    qt_prolongation: float = 0.0,
    widening: float = 0.0,
    t_wave: str = "upright",
    fibrillation: bool = False,
    ectopics: float = 0.0,
    noise: float = 0.01,
    episodes: Sequence[tuple[float, float]] | None = None,
) -> Simulation:
    """Simulate an ECG from a cardiac dipole, and return it together with the true bounds of its waves.

    Args:
        duration: The length of the record in seconds.
        fs: The sampling rate in Hz; by default 500 for a human and 2000 for a rabbit.
        species: ``"human"`` (twelve leads) or ``"rabbit"`` (X, Y and Z).
        subject: A number that chooses the heart: its axis, wave sizes, intervals and resting rate.
        seed: A number that chooses the rhythm and the noise.
        leads: Any of the standard and Frank leads, in place of the species' own.
        heart_rate: The heart rate in beats a minute; by default the subject's resting rate.
        ischemia: The grade of ischemia, from 0 to 1. It shifts the ST segment, and flattens and then inverts the T
            wave.
        qt_prolongation: The share by which the QT interval grows, such as 0.2.
        widening: The share by which the P wave and the QRS complex widen.
        t_wave: The shape of the T wave: ``"upright"``, ``"inverted"`` or ``"biphasic"``.
        fibrillation: Simulate atrial fibrillation, which is an irregular rhythm with no P waves.
        ectopics: The chance that a beat is a premature ventricular one.
        noise: The RMS of the white noise in mV. Baseline wander is four times as large.
        episodes: The start and end in seconds of the times to which ``ischemia`` is confined. It comes and goes over
            the first and the last 20 s of each.

    >>> simulate(5, subject=3, ischemia=0.7, leads=["II", "V5"]).record
    Record('human-3-0', 5 s at 500 Hz, leads II V5)
    """
    if species not in SPECIES:
        raise EcgError(f"species must be one of {', '.join(SPECIES)}; got {species!r}")
    if t_wave not in _T_WAVES:
        raise EcgError(f"t_wave must be one of {', '.join(_T_WAVES)}; got {t_wave!r}")
    usual_fs, usual_leads = _PRESETS[species]
    fs = usual_fs if fs is None else fs
    check_positive(duration=duration, fs=fs)
    _check_range(ischemia=(ischemia, 0, 1), qt_prolongation=(qt_prolongation, -0.4, 1), widening=(widening, -0.5, 1.5))
    _check_range(ectopics=(ectopics, 0, 1), noise=(noise, 0, 10), subject=(subject, 0, 2**63), seed=(seed, 0, 2**63))
    heart = Heart.draw(SPECIES[species], np.random.default_rng(subject))
    rng = np.random.default_rng([subject, seed, 1])
    heart_rate = heart.timing.heart_rate if heart_rate is None else heart_rate
    _check_range(heart_rate=(heart_rate, 15, 400))

    onsets, ventricular = beat_times(duration, heart_rate, fibrillation, ectopics, rng)
    bounds = wave_bounds(heart.timing, onsets, ventricular, qt_prolongation, widening)
    if fibrillation:
        bounds[["p_on", "p_off"]] = np.nan
    # Drawn finely and then resampled, as a recorder's anti-aliasing filter would have it.
    factor = int(np.ceil(_LOWEST_DRAWING_RATE / fs))
    samples = max(1, round(duration * fs))
    grades = ischemia * _presence(onsets, episodes)[:, None]
    dipole = cardiac_dipole(heart, bounds, ventricular, samples * factor, fs * factor, grades, t_wave)
    if fibrillation:
        dipole += _fibrillation_waves(samples * factor, fs * factor, rng)
    signal = np.vstack([_DOWER @ dipole, dipole])
    signal += noise * _noise(signal.shape, fs * factor, rng)
    record = Record(signal, fs * factor, INDEPENDENT_LEADS + FRANK_LEADS, f"{species}-{subject}-{seed}")

    waves = bounds * fs
    waves = waves.where((waves >= 0) & (waves <= samples - 1)).assign(ventricular=ventricular)
    record = record.select(usual_leads if leads is None else leads).resample(fs)
    return Simulation(record, waves.dropna(subset="r").reset_index(drop=True))
