"""The instantaneous bandwidth of the ECG (Augustyniak and Tadeusiewicz)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy.interpolate import CubicSpline
from scipy.stats import ks_2samp

from ecgtorch.errors import EcgError
from ecgtorch.functional import dwt
from ecgtorch.io import Record

RATE = 500.0
#: Each wave's bounds, its standard length, and the paper's count of its essential samples.
WAVES = {"P": ("p_on", "p_off", 64, 29), "QRS": ("qrs_on", "qrs_off", 64, 20), "T": ("t_on", "t_off", 128, 26)}
# The stretch before the complex, which gives the level of noise, is brought to this many samples and octaves.
_BASELINE, _BASELINE_OCTAVES = 16, 4
# The paper's count of essential samples between the waves, and of all samples in a beat.
_PAPER_ISOLINE, _PAPER_RR = 11, 443
_SIGNIFICANT_P = 0.05
_KEPT_ENERGY = 0.95
FLOOR_HZ = RATE / 2 ** (_BASELINE_OCTAVES + 1)
_WAVELET = "db2"
_BEATS_AT_MOST = 500


class RecordPlanes(NamedTuple):
    """How the energy of a record's waves is spread over octaves and time, as :func:`record_planes` finds it.

    Attributes:
        planes: An array (octave, time) that sums to 1 for each of ``P``, ``QRS`` and ``T``, with the highest octave
            first. ``SV`` and ``V`` are the QRS complexes with and without a P wave before them.
        rr: The mean RR interval, in samples at 500 Hz.
    """

    planes: dict[str, np.ndarray]
    rr: float


def _energies(signal: CubicSpline, start: np.ndarray, stop: np.ndarray, length: int, octaves: int) -> list[np.ndarray]:
    """Per octave from the finest, then for what remains, the squared coefficients (lead, beat, coefficient)."""
    fraction = np.linspace(0, 1, length)
    wave = signal(start[:, None] + (stop - start)[:, None] * fraction)
    wave -= wave[..., :1] + (wave[..., -1:] - wave[..., :1]) * fraction
    return [band.square().numpy() for band in reversed(dwt(torch.from_numpy(wave), _WAVELET, octaves))]


def _per_sample(band: np.ndarray, length: int) -> np.ndarray:
    """(beat, sample): the mean over leads, with each coefficient's energy spread over the samples it stands for."""
    coefficients = band.shape[-1]
    return np.repeat(band.mean(0), length // coefficients, -1) * coefficients / length


def record_planes(record: Record, waves: pd.DataFrame) -> RecordPlanes:
    """Find how the energy of each wave is spread over octaves and time, averaged over a record's leads and beats.

    Wavelet coefficients that are no larger than the noise before the QRS complex are left out.

    Args:
        record: The ECG.
        waves: The wave bounds for all its leads, from :func:`ecgtorch.delineate` or :func:`ecgtorch.io.read_waves`.
    """
    at = waves.astype(float) * RATE / record.fs
    if at.empty:
        raise EcgError(f"{record.name}: no beats found")
    rr = at["r"].dropna().diff().mean()
    at = at.dropna(subset=["qrs_on", "qrs_off"]).head(_BEATS_AT_MOST)
    if at.empty:
        raise EcgError(f"{record.name}: none of its complexes has both an onset and an end")
    samples = record.crop(0, at.max().max() / RATE + 1).resample(RATE).signal.cpu().double().numpy()
    missing = np.r_[0, np.isnan(samples).any(0).cumsum()]
    first = (at.min(axis=1) - _BASELINE).clip(0).astype(int)
    last = at.max(axis=1).clip(0, samples.shape[1]).astype(int)
    at = at[missing[last] == missing[first.clip(upper=samples.shape[1])]]
    signal = CubicSpline(np.arange(samples.shape[1]), np.nan_to_num(samples), axis=1)
    # Without a P wave, or with no room after it, the baseline is the stretch just before the complex.
    rest_from = at["p_off"].where(at["qrs_on"] - at["p_off"] >= 2, at["qrs_on"] - _BASELINE)
    rest = _energies(signal, rest_from.to_numpy(), at["qrs_on"].to_numpy(), _BASELINE, _BASELINE_OCTAVES)[:-1]
    planes = {}
    has_p = at["p_on"].notna().to_numpy()
    for name, (onset, offset, length, _) in WAVES.items():
        bands = _energies(signal, at[onset].to_numpy(), at[offset].to_numpy(), length, length.bit_length() - 2)
        for band, noise in zip(bands, rest, strict=False):
            band[band <= noise.mean(-1, keepdims=True) + noise.std(-1, keepdims=True)] = 0
        beats = np.stack([_per_sample(band, length) for band in bands], 1)
        present = at[[onset, offset]].notna().all(axis=1).to_numpy()
        # The first beat's P wave may lie before the record or its marks.
        kinds = {"SV": has_p, "V": ~has_p & (np.arange(len(at)) > 0)} if name == "QRS" else {}
        for key, rows in ({name: present} | kinds).items():
            if beats[rows].sum() > 0:
                planes[key] = beats[rows].sum(0) / beats[rows].sum()
    if "QRS" not in planes:
        raise EcgError(f"{record.name}: none of its beats is whole")
    return RecordPlanes(planes, rr)


def octave_tops(plane: np.ndarray) -> np.ndarray:
    """The upper edge in Hz of each row of a plane."""
    return RATE / 2.0 ** np.arange(1, len(plane) + 1)


def instantaneous_bandwidth(plane: np.ndarray) -> np.ndarray:
    """Return the bandwidth in Hz (time,) at each instant of a plane (octave, time) from :func:`record_planes`.

    It is the lowest edge of an octave under which 95 % of that instant's energy lies, but at least about 16 Hz.
    """
    may_go = plane.cumsum(0) <= (1 - _KEPT_ENERGY) * plane.sum(0)
    return np.maximum(octave_tops(plane)[may_go.sum(0).clip(max=len(plane) - 1)], FLOOR_HZ)


@dataclass
class BandwidthStudy:
    """The result of :func:`bandwidth_study`.

    Attributes:
        planes: The mean plane of ``P``, ``QRS``, ``T``, ``SV`` and ``V``, as far as there are any.
        bandwidths: The instantaneous bandwidth in Hz (time,) along each of those planes.
        essential: A table with a row for each part of the beat. It gives the part's samples at 500 Hz, how many of
            them its bandwidth needs, and that share in per cent beside the paper's.
        comparison: Kolmogorov–Smirnov tests between ``V`` and ``SV``: the records on each side, the coefficients, how
            many differ at p < 0.05, and how many of those lie in one side's bandwidth alone.
    """

    planes: dict[str, np.ndarray]
    bandwidths: dict[str, np.ndarray]
    essential: pd.DataFrame
    comparison: dict[str, int]


def _comparison(stacks: dict[str, np.ndarray], bandwidths: dict[str, np.ndarray]) -> dict[str, int]:
    sizes = {"ventricular": len(stacks.get("V", ())), "supraventricular": len(stacks.get("SV", ()))}
    if min(sizes.values()) < 2:
        return sizes
    octaves, length = stacks["V"].shape[1:]
    steps = 2 ** np.minimum(np.arange(1, octaves + 1), octaves - 1)
    is_first = np.arange(length) % steps[:, None] == 0
    tests = ks_2samp(stacks["V"][:, is_first], stacks["SV"][:, is_first], method="asymp")
    differs = tests.pvalue < _SIGNIFICANT_P
    inside = [(octave_tops(stacks[side][0])[:, None] <= bandwidths[side])[is_first] for side in ("V", "SV")]
    counts = {
        "coefficients": is_first,
        "different": differs,
        "different_in_one_bandwidth": differs & (inside[0] != inside[1]),
    }
    return sizes | {name: int(cells.sum()) for name, cells in counts.items()}


def bandwidth_study(records: Sequence[RecordPlanes]) -> BandwidthStudy:
    """Average the planes of :func:`record_planes`, and count the samples that their bandwidths need."""
    if not records:
        raise EcgError("none of the records has usable beats")
    names = [name for name in (*WAVES, "SV", "V") if any(name in record.planes for record in records)]
    stacks = {name: np.stack([record.planes[name] for record in records if name in record.planes]) for name in names}
    planes = {name: stack.mean(0) for name, stack in stacks.items()}
    bandwidths = {name: instantaneous_bandwidth(plane) for name, plane in planes.items()}
    rows = [
        (name, len(stacks[name]), length, 2 * bandwidths[name].sum() / RATE, length, paper)
        for name, (_, _, length, paper) in WAVES.items()
        if name in planes
    ]
    table = pd.DataFrame(rows, columns=["part", "records", "samples", "essential", "paper_samples", "paper_essential"])
    table = table.astype({"samples": float})
    rest = max(pd.Series([record.rr for record in records]).mean() - table["samples"].sum(), 0)
    paper_waves = np.sum([wave[2:] for wave in WAVES.values()], 0)
    table.loc[len(table)] = [
        "isoline",
        len(records),
        rest,
        2 * rest * FLOOR_HZ / RATE,
        _PAPER_RR - paper_waves[0],
        _PAPER_ISOLINE,
    ]
    totals = table[["samples", "essential"]].sum()
    table.loc[len(table)] = ["whole beat", len(records), *totals, _PAPER_RR, paper_waves[1] + _PAPER_ISOLINE]
    table.insert(4, "percent", 100 * table["essential"] / table["samples"])
    table["paper_percent"] = 100 * table.pop("paper_essential") / table.pop("paper_samples")
    return BandwidthStudy(planes, bandwidths, table, _comparison(stacks, bandwidths))
