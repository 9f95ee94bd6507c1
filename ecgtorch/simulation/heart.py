"""The simulated heart: a subject's traits, the timing of each beat, and the dipole that they give."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation


@dataclass(frozen=True)
class Species:
    """Typical values, in seconds, at the typical heart rate."""

    heart_rate: float
    p: float
    pr: float
    qrs: float
    qt: float


SPECIES = {"human": Species(70, 0.100, 0.160, 0.090, 0.380), "rabbit": Species(176, 0.035, 0.068, 0.036, 0.170)}

# Peak dipoles in mV: X to the left, Y to the feet, Z to the back.
_DIPOLES = {
    "P": (0.07, 0.10, 0.01),
    "Q": (-0.10, -0.04, -0.16),
    "R": (1.10, 0.70, 0.35),
    "S": (-0.22, -0.14, 0.42),
    "T": (0.27, 0.17, -0.15),
    "injury": (-0.15, -0.09, 0.03),
    "ectopic": (-0.50, 1.20, 0.90),
}
# The power that warps a T wave's time, so that it rises more slowly than it falls.
_T_SKEW = 1.4
# Fifteen breaths a minute, which move both the heart rate and the size of the waves.
_BREATHING_HZ = 0.25


@dataclass(frozen=True)
class Heart:
    timing: Species
    dipoles: dict[str, np.ndarray]

    @classmethod
    def draw(cls, species: Species, rng: np.random.Generator) -> "Heart":
        axis = Rotation.from_rotvec(rng.normal(0, 0.22, 3))
        size = rng.lognormal(0, 0.2)
        dipoles = {
            wave: (axis * Rotation.from_rotvec(rng.normal(0, 0.15, 3))).apply(dipole) * size * rng.lognormal(0, 0.18)
            for wave, dipole in _DIPOLES.items()
        }
        typical = np.array([species.heart_rate, species.p, species.pr, species.qrs, species.qt])
        rate, p, pr, qrs, qt = typical * rng.lognormal(0, [0.1, 0.07, 0.08, 0.07, 0.04])
        return cls(Species(rate, p, pr, qrs, qt * np.sqrt(species.heart_rate / rate)), dipoles)


def beat_times(
    duration: float, heart_rate: float, fibrillation: bool, ectopics: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """QRS onsets in seconds, from before the record to after it, and which beats are ventricular."""
    mean = 60 / heart_rate
    count = int(1.5 * duration / mean) + 8
    breathing = 0.025 * np.sin(2 * np.pi * (_BREATHING_HZ * mean * np.arange(count) + rng.random()))
    change = rng.uniform(-0.3, 0.3, count) if fibrillation else breathing + rng.normal(0, 0.008, count)
    onsets = np.cumsum(mean * (1 + change))
    onsets += 0.45 * mean - onsets[2]
    ventricular = rng.random(count) < ectopics
    ventricular[1:] &= ~ventricular[:-1]
    return onsets - 0.25 * mean * ventricular, ventricular


def wave_bounds(
    timing: Species, onsets: np.ndarray, ventricular: np.ndarray, qt_prolongation: float, widening: float
) -> pd.DataFrame:
    """A row per beat, in seconds. At fast rates the waves shorten, so that none runs into the next beat."""
    following = np.diff(onsets, append=2 * onsets[-1] - onsets[-2])
    preceding = np.roll(following, 1)
    pr = np.minimum(timing.pr * (1 + widening / 2), 0.3 * preceding)
    p = np.minimum(timing.p * (1 + widening), 0.8 * pr)
    qrs = np.minimum(timing.qrs * np.where(ventricular, 1.6, 1 + widening), 0.27 * following)
    qt = timing.qt * np.sqrt(np.median(following) * timing.heart_rate / 60) * (1 + qt_prolongation)
    qt = np.minimum(qt + np.maximum(qrs - timing.qrs, 0), following - np.roll(pr, -1) - 0.03 * following)
    t_on = onsets + qrs + 0.25 * (qt - qrs)
    return pd.DataFrame(
        {
            "r": onsets + 0.45 * qrs,
            "p_on": np.where(ventricular, np.nan, onsets - pr),
            "p_off": np.where(ventricular, np.nan, onsets - pr + p),
            "qrs_on": onsets,
            "qrs_off": onsets + qrs,
            "t_on": t_on,
            "t_peak": t_on + 0.5 ** (1 / _T_SKEW) * (onsets + qt - t_on),
            "t_off": onsets + qt,
        }
    )


def _add_wave(
    dipole: np.ndarray,
    fs: float,
    span: tuple[np.ndarray, np.ndarray],
    peak: np.ndarray,
    skew: float = 1.0,
    sharpness: float = 1.5,
    biphasic: bool = False,
) -> None:
    """Add a bump per beat that is exactly zero outside its span, so that the bounds are true."""
    present = np.isfinite(span[0])
    start, stop = (bound[present, None] * fs for bound in span)
    index = np.ceil(start).astype(int) + np.arange(int((stop - start).max(initial=0)) + 1)
    inside = (index < stop) & (index >= 0) & (index < len(dipole))
    phase = np.clip((index - start) / (stop - start), 0, 1) ** skew
    shape = np.abs(np.sin(np.pi * phase)) ** sharpness * (-2.2 * np.cos(np.pi * phase) if biphasic else 1)
    np.add.at(dipole, index[inside], (shape[..., None] * peak[present, None])[inside])


def cardiac_dipole(
    heart: Heart,
    bounds: pd.DataFrame,
    ventricular: np.ndarray,
    samples: int,
    fs: float,
    ischemia: np.ndarray,
    t_wave: str,
) -> np.ndarray:
    """(3, samples) in mV. ``ischemia`` (beat, 1) shifts the ST segment, and flattens and then inverts the T wave."""
    dipole = np.zeros((samples, 3))
    at = {name: bounds[name].to_numpy() for name in bounds}
    peaks = heart.dipoles
    breathing = 1 + 0.03 * np.sin(2 * np.pi * _BREATHING_HZ * at["r"])[:, None]

    def per_beat(normal: np.ndarray, ectopic: np.ndarray) -> np.ndarray:
        return np.where(ventricular[:, None], ectopic, normal) * breathing

    def within_qrs(start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        width = at["qrs_off"] - at["qrs_on"]
        return at["qrs_on"] + start * width, at["qrs_on"] + stop * width

    ectopic = peaks["ectopic"]
    t = peaks["T"] * (-1 if t_wave == "inverted" else 1) * (1 - ischemia) + 0.9 * ischemia * peaks["injury"]
    _add_wave(dipole, fs, (at["p_on"], at["p_off"]), per_beat(peaks["P"], peaks["P"]), sharpness=1.2)
    _add_wave(dipole, fs, within_qrs(0, 0.32), per_beat(peaks["Q"], 0.25 * ectopic))
    _add_wave(dipole, fs, within_qrs(0.14, 0.76), per_beat(peaks["R"], ectopic), sharpness=2)
    _add_wave(dipole, fs, within_qrs(0.55, 1), per_beat(peaks["S"], 0.3 * ectopic))
    injury = per_beat(ischemia * peaks["injury"], -0.1 * ectopic)
    _add_wave(dipole, fs, (within_qrs(0.6, 1)[0], at["t_off"]), injury, skew=0.45)
    _add_wave(dipole, fs, (at["t_on"], at["t_off"]), per_beat(t, -0.3 * ectopic), _T_SKEW, 1.5, t_wave == "biphasic")
    return dipole.T
