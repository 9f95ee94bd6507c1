"""From the channels that a reader found, and what the caller adds, to a Record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from ecgtorch.errors import EcgError
from ecgtorch.functional import resample
from ecgtorch.io.leads import KNOWN_LEADS, canonical_lead, names_an_ecg, names_another_signal
from ecgtorch.io.limits import check_size
from ecgtorch.io.plausibility import doubts_about
from ecgtorch.io.record import Record, check_rate
from ecgtorch.io.units import millivolts_per


@dataclass(frozen=True)
class Channel:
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


def assemble(channels: Sequence[Channel], name: str, hints: Hints) -> Record:
    """The ECG channels in mV at their highest rate. What the file says outranks the hints."""
    fs, units, leads, _ = hints
    ecg = [channel for channel in channels if may_be_ecg(channel.name, channel.unit)]
    if not ecg:
        raise no_ecg_error([channel.name for channel in channels])
    if min(len(channel.samples) for channel in ecg) == 0:
        raise EcgError("holds no samples")
    notes: list[str] = []
    rates, gains = _rates(ecg, fs, notes), _gains(ecg, units, notes)
    fastest = max(rates)
    length = max(len(channel.samples) for channel, rate in zip(ecg, rates, strict=True) if rate == fastest)
    check_size(len(ecg), max(len(channel.samples) * fastest / rate for channel, rate in zip(ecg, rates, strict=True)))
    signal = np.full((len(ecg), length), np.nan, np.float32)
    for row, channel, rate, gain in zip(signal, ecg, rates, gains, strict=True):
        samples = channel.samples
        if rate != fastest:
            samples = resample(torch.tensor(samples.astype(np.float32)), rate, fastest).numpy()[:length]
        np.multiply(samples, gain, out=row[: len(samples)])
        row[np.isinf(row)] = np.nan
    names = _distinct_names(ecg)
    if leads is not None and _are_names_for(names, leads):
        names, leads = list(leads), None
    record = Record(signal, fastest, names, name, tuple(dict.fromkeys(notes)))
    if doubts := doubts_about(record):
        record = replace(record, notes=(*record.notes, *doubts))
    return record if leads is None else record.select(leads)


def _are_names_for(stated: Sequence[str], leads: Sequence[str]) -> bool:
    """``leads`` names the channels of a file that has no standard names, and picks from those of any other."""
    picks = {lead.casefold() for lead in leads} <= {name.casefold() for name in stated}
    return len(leads) == len(stated) and not picks and not set(stated) & set(KNOWN_LEADS)
