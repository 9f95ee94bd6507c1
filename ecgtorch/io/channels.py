"""From the channels that a reader found, and what the caller adds, to a Record."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from ecgtorch.errors import EcgError
from ecgtorch.functional import resample
from ecgtorch.io.leads import KNOWN_LEADS, canonical_lead, names_an_ecg, names_another_signal
from ecgtorch.io.limits import check_size
from ecgtorch.io.plausibility import doubts_about
from ecgtorch.io.record import Record, check_leads, check_rate
from ecgtorch.io.units import millivolts_per


class Channel(NamedTuple):
    """Samples as a file gives them. ``unit`` and ``fs`` are None where it does not say."""

    samples: np.ndarray
    name: str = ""
    unit: str | None = None
    fs: float | None = None


class Hints(NamedTuple):
    """The keywords of :func:`ecgtorch.read`."""

    fs: float | None = None
    units: str | None = None
    leads: Sequence[str] | None = None
    encoding: str | None = None


def may_be_ecg(name: str, unit: str | None) -> bool:
    is_voltage = unit is None or millivolts_per(unit) is not None
    return names_an_ecg(name) or (is_voltage and not names_another_signal(name))


def no_ecg_error(names: Sequence[str]) -> EcgError:
    return EcgError(f"holds no ECG channel, only: {', '.join(names)}" if names else "holds no signal")


def _rates(channels: Sequence[Channel], fs: float | None, notes: list[str]) -> list[float]:
    stated = [channel.fs for channel in channels if channel.fs is not None]
    if len(stated) < len(channels):
        if fs is None:
            raise EcgError("gives no sampling rate; pass fs= (--fs on the command line)")
        return [check_rate(fs)] * len(channels)
    if fs is not None and not math.isclose(fs, max(stated), rel_tol=1e-3):
        notes.append(f"fs={fs:g} ignored: the file says {max(stated):g} Hz")
    return [check_rate(rate) for rate in stated]


def _gains(channels: Sequence[Channel], units: str | None, notes: list[str]) -> list[float]:
    given = None if units is None else millivolts_per(units)
    if units is not None and given is None:
        raise EcgError(f"units must be V, mV, uV or nV, got {units!r}")
    gains = []
    for channel in channels:
        stated = None if channel.unit is None else millivolts_per(channel.unit)
        if stated is None and given is None and channel.unit is not None:
            raise EcgError(
                f"lead {channel.name} is in {channel.unit!r}, not a voltage; pass units= (--units on the command line)"
            )
        if stated is not None and given not in (None, stated):
            notes.append(f"units={units} ignored: the file says {channel.unit}")
        gains.append(stated or given or 1.0)
    return gains


def _distinct_names(channels: Sequence[Channel]) -> list[str]:
    names: list[str] = []
    for number, channel in enumerate(channels, 1):
        name = canonical_lead(channel.name) or f"ECG {number}"
        names.append(f"{name} ({number})" if name in names else name)
    return names


class _Plan(NamedTuple):
    """The ``rows`` of a file's channels that are ECGs, with their ``rates``, ``gains`` and ``names``."""

    rows: list[int]
    rates: list[float]
    gains: list[float]
    names: list[str]
    notes: tuple[str, ...]


@lru_cache(maxsize=64)
def _plan(
    names: tuple[str, ...], stated_units: tuple, stated_rates: tuple, fs: float | None, units: str | None
) -> _Plan:
    """All that does not depend on the samples. Kept, since the files of a folder mostly describe themselves alike."""
    channels = [Channel(np.zeros(0), *parts) for parts in zip(names, stated_units, stated_rates, strict=True)]
    rows = [row for row, channel in enumerate(channels) if may_be_ecg(channel.name, channel.unit)]
    if not rows:
        raise no_ecg_error(names)
    ecg, notes = [channels[row] for row in rows], list[str]()
    rates, gains = _rates(ecg, fs, notes), _gains(ecg, units, notes)
    return _Plan(rows, rates, gains, _distinct_names(ecg), tuple(dict.fromkeys(notes)))


def _in_millivolts(rows: list[np.ndarray], rates: list[float], gains: list[float]) -> np.ndarray:
    """(lead, time) at the highest of the rates."""
    fastest, sizes = max(rates), list(map(len, rows))
    if min(sizes) == 0:
        raise EcgError("holds no samples")
    if min(rates) == fastest and min(sizes) == max(sizes) and set(gains) == {1}:
        check_size(len(rows), sizes[0])
        return np.array(rows, np.float32)
    check_size(len(rows), max(size * fastest / rate for size, rate in zip(sizes, rates, strict=True)))
    length = max(size for size, rate in zip(sizes, rates, strict=True) if rate == fastest)
    signal = np.full((len(rows), length), np.nan, np.float32)
    for target, samples, rate, gain in zip(signal, rows, rates, gains, strict=True):
        if rate != fastest:
            samples = resample(torch.tensor(samples.astype(np.float32)), rate, fastest).numpy()[:length]
        np.multiply(samples, gain, out=target[: len(samples)])
    return signal


def assemble(channels: Sequence[Channel], name: str, hints: Hints) -> Record:
    """The ECG channels in mV at their highest rate. What the file says outranks the hints."""
    fs, units, leads, _ = hints
    if not channels:
        raise no_ecg_error([])
    samples, *described = zip(*channels, strict=True)
    plan = _plan(*described, fs if fs is None or isinstance(fs, int | float) else check_rate(fs), units)
    signal, names = _in_millivolts([samples[row] for row in plan.rows], plan.rates, plan.gains), plan.names
    signal[np.isinf(signal)] = np.nan
    if leads is not None and _are_names_for(names, leads):
        names, leads = list(leads), None
    fastest = max(plan.rates)
    doubts = doubts_about(signal, fastest, check_leads(names))
    record = Record(signal, fastest, names, name, (*plan.notes, *doubts))
    return record if leads is None else record.select(leads)


def _are_names_for(stated: Sequence[str], leads: Sequence[str]) -> bool:
    """``leads`` names the channels of a file that has no standard names, and picks from those of any other."""
    picks = {lead.casefold() for lead in leads} <= {name.casefold() for name in stated}
    return len(leads) == len(stated) and not picks and not set(stated) & set(KNOWN_LEADS)
