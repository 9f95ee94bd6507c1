"""From the channels that a reader found, and what the caller adds, to a Record."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from ecgtorch.errors import EcgError
from ecgtorch.functional import resample
from ecgtorch.io.channels.description import PASS_FS, Channel, Hints, Recording
from ecgtorch.io.channels.selection import Choice, choose, judge, listed
from ecgtorch.io.leads import canonical_lead, is_standard, signed_lead
from ecgtorch.io.limits import check_channels, check_ecg_rate, check_size, is_ecg_rate
from ecgtorch.io.plausibility import doubts_about, may_be_millivolts
from ecgtorch.io.record import Record, check_leads
from ecgtorch.io.units import millivolts_per

# Two rates that differ by no more than this share count as the same.
_SAME_RATE = 1e-3


class _Plan(NamedTuple):
    choice: Choice
    rates: list[float]
    names: list[str]
    notes: tuple[str, ...]


def _rates(stated: Sequence[float | None], fs: float | None, has_header: bool) -> tuple[list[float], tuple[str, ...]]:
    """The rate of each channel, and a note where the file and the caller disagree."""
    known = [rate for rate in stated if rate is not None]
    if len(known) < len(stated):
        if fs is None:
            raise EcgError(f"gives no sampling rate; {PASS_FS}")
        return [check_ecg_rate(fs)] * len(stated), ()
    fastest = max(known)
    if fs is None:
        return [check_ecg_rate(rate, f"; if it is wrong, {PASS_FS}") for rate in known], ()
    is_same = math.isclose(fs, fastest, rel_tol=_SAME_RATE)
    # One --fs serves a whole folder, where it must not spoil the files that have a header.
    if has_header and is_ecg_rate(fastest):
        notes = () if is_same else (f"fs={fs:g} ignored: the file says {fastest:g} Hz",)
        return [check_ecg_rate(rate) for rate in known], notes
    notes = () if is_same else (f"fs={fs:g} is used, but the file gives {fastest:g} Hz",)
    return [check_ecg_rate(fs if rate == fastest else fs * rate / fastest) for rate in known], notes


def _distinct(given: Sequence[str]) -> list[str]:
    names: list[str] = []
    for number, text in enumerate(given, 1):
        name = canonical_lead(text) or f"ECG {number}"
        while name in names:
            name = f"{name} ({number})"
        names.append(name)
    return names


@lru_cache(maxsize=64)
def _plan(channels: tuple[Channel, ...], hints: Hints, has_header: bool, trusts_names: bool) -> _Plan:
    """All that does not depend on the samples. Kept, since the files of a folder mostly describe themselves alike."""
    check_channels(len(channels))
    choice = choose(channels, hints, trusts_names)
    rates, notes = _rates([channels[place].fs for place in choice.places], hints.fs, has_header)
    return _Plan(choice, rates, _distinct(choice.names), notes)


@lru_cache(maxsize=64)
def _stated_scales(units: tuple[str | None, ...]) -> tuple[float | None, ...]:
    return tuple(None if unit is None else millivolts_per(unit) for unit in units)


def _scales(
    units: tuple[str | None, ...], rows: Sequence[np.ndarray], rates: Sequence[float], hints: Hints
) -> tuple[list[float], tuple[str, ...]]:
    """The mV in one of each channel's units, and a note where the file and the caller disagree."""
    stated = _stated_scales(units)
    if hints.units is None and hints.gain is None:
        if odd := [unit for unit, scale in zip(units, stated, strict=True) if unit and not scale]:
            raise EcgError(
                f"its ECG is in {odd[0]!r}, not a voltage; pass the counts per mV as gain=, or the unit as units= "
                "(--gain or --units on the command line)"
            )
        return [scale or 1.0 for scale in stated], ()
    given = (millivolts_per(hints.units or "mV") or 1.0) / (hints.gain or 1.0)
    disputed = [row for row, scale in enumerate(stated) if scale and not math.isclose(scale, given)]
    if not disputed:
        return [given] * len(rows), ()
    keywords = (f"gain={hints.gain:g}" if hints.gain else "", f"units={hints.units}" if hints.units else "")
    said = " and ".join(filter(None, keywords))
    unit = units[disputed[0]]
    if any(may_be_millivolts(rows[row], stated[row] or 1.0, rates[row]) for row in disputed):
        return [scale or given for scale in stated], (f"{said} ignored: the file says {unit}",)
    return [given] * len(rows), (f"{said} is used: the file says {unit}, which its amplitudes cannot be",)


def _in_millivolts(rows: Sequence[np.ndarray], rates: list[float], scales: list[float], stored: int) -> np.ndarray:
    """(lead, time) at the highest of the rates."""
    fastest = max(rates)
    sizes = list(map(len, rows))
    check_size(len(rows), max(sizes), stored)
    if min(rates) == fastest and min(sizes) == max(sizes) and set(scales) == {1}:
        return np.asarray(rows, np.float32, order="C")
    check_size(len(rows), max(size * fastest / rate for size, rate in zip(sizes, rates, strict=True)), stored)
    length = max(size for size, rate in zip(sizes, rates, strict=True) if rate == fastest)
    signal = np.full((len(rows), length), np.nan, np.float32)
    for target, samples, rate, scale in zip(signal, rows, rates, scales, strict=True):
        if rate != fastest:
            samples = resample(torch.tensor(samples.astype(np.float32)), rate, fastest).numpy()[:length]
        np.multiply(samples, scale, out=target[: len(samples)])
    return signal


def _are_names_for(stated: Sequence[str], leads: Sequence[str]) -> bool:
    """``leads`` names the channels of a file that has no standard names, and picks from those of any other."""
    picks = {lead.casefold() for lead in leads} <= {name.casefold() for name in stated}
    return len(leads) == len(stated) and not picks and not any(map(is_standard, stated))


def _upright(names: list[str], scales: list[float]) -> tuple[list[str], list[float]]:
    """A lead such as -aVR becomes aVR, unless the file has that too."""
    if not any(name[:1] == "-" for name in names):
        return names, scales
    signed = [(name, 1.0) if name[1:] in names else signed_lead(name) for name in names]
    return [lead for lead, _ in signed], [sign * scale for (_, sign), scale in zip(signed, scales, strict=True)]


class Layout(NamedTuple):
    """The ECG channels' ``places``, ``rates``, mV per unit and ``names``; the leads that are ``wanted`` of those."""

    places: tuple[int, ...]
    rates: list[float]
    scales: list[float]
    names: list[str]
    wanted: Sequence[str] | None
    notes: tuple[str, ...]

    def record(self, rows: Sequence[np.ndarray], name: str, stored: int) -> Record:
        """Of what the reader loads for the ``places``."""
        signal = _in_millivolts(rows, self.rates, self.scales, stored)
        signal[np.isinf(signal)] = np.nan
        doubts = doubts_about(signal, max(self.rates), check_leads(self.names))
        record = Record(signal, max(self.rates), self.names, name, (*self.notes, *doubts))
        return record if self.wanted is None else record.select(self.wanted)


def lay_out(recording: Recording, hints: Hints) -> tuple[Layout, Sequence[np.ndarray]]:
    """Also gives the samples of its channels, since those may be needed to choose them."""
    if recording.tables:  # Picking a whole array leaves its channels to be judged.
        hints = hints._replace(columns=tuple(x for x in hints.columns if str(x[0]).casefold() not in recording.tables))
    choice, rates, names, notes = _plan(recording.channels, hints, recording.has_header, recording.trusts_names)
    places = choice.places
    rows = recording.load(places)
    left_out = choice.left_out
    if min(map(len, rows)) == 0:
        raise EcgError("holds no samples")
    if any(choice.is_doubtful):
        if max(map(len, rows)) == 1:
            raise EcgError("holds one row of numbers, and no signal")
        kept, judged_out, has_beats = judge(recording.channels, choice, rows, rates, hints)
        places = tuple(places[row] for row in kept)
        rows = [rows[row] for row in kept]
        rates = [rates[row] for row in kept]
        names = [names[row] for row in kept]
        left_out = (*left_out, *judged_out)
        if not has_beats:
            notes += ("no heart beats stand out in it, so it may be no ECG",)
    if left_out:
        notes += (f"left out as no ECG: {listed(left_out)}",)
    scales, on_units = _scales(tuple([recording.channels[place].unit for place in places]), rows, rates, hints)
    leads = hints.leads
    if leads is not None and _are_names_for(names, leads):
        names = list(leads)
        leads = None
    names, scales = _upright(names, scales)
    return Layout(places, rates, scales, names, leads, (*recording.notes, *notes, *on_units)), rows


def assemble(recording: Recording, name: str, hints: Hints) -> Record:
    """The ECG channels in mV at their highest rate."""
    layout, rows = lay_out(recording, hints)
    return layout.record(rows, name, recording.stored)
