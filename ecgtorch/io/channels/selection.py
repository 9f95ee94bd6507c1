"""Which channels of a file are its ECG: by the caller's choice, by name and unit, and then by their samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.description import Channel, Hints
from ecgtorch.io.channels.names import Meaning, meanings_of, says_ecg
from ecgtorch.io.channels.signal_kinds import Look, look_of
from ecgtorch.io.leads import canonical_lead
from ecgtorch.io.limits import SLOWEST_HZ
from ecgtorch.io.units import is_count, measures_something_else, millivolts_per

PICK_ONE = "pick it with columns= (--columns on the command line)"
_MOST_LISTED, _LONGEST_TITLE = 12, 40
_NEVER_A_LEAD = (Look.COUNTER, Look.DIGITAL)


class Choice(NamedTuple):
    """The ``places`` of the channels that may be ECGs, their ``names``, and whether each ``is_doubtful``."""

    places: tuple[int, ...]
    names: tuple[str, ...]
    is_doubtful: tuple[bool, ...]
    left_out: tuple[str, ...]


def label_of(channels: Sequence[Channel], place: int) -> str:
    """How messages name a channel, so that ``columns`` can pick it."""
    return (channels[place].title or channels[place].name)[:_LONGEST_TITLE] or f"column {place + 1}"


def listed(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
    return ", ".join(labels[:_MOST_LISTED]) + more


def no_ecg_error(left_out: Sequence[str]) -> EcgError:
    if not left_out:
        return EcgError("holds no signal")
    return EcgError(f"holds no ECG channel, only: {listed(left_out)}. If one of these is an ECG, {PICK_ONE}")


def _place_of(column: str | int, channels: Sequence[Channel]) -> int:
    """A title outranks a number, so that ``"2"`` finds a column that is called so."""
    spellings = [{text.casefold() for text in (one.title, one.name, canonical_lead(one.name))} for one in channels]
    is_title = isinstance(column, str) and column
    places = [place for place, own in enumerate(spellings) if is_title and str(column).casefold() in own]
    if len(places) > 1:
        raise EcgError(f"has {len(places)} columns called {column!r}; pick by number: {[p + 1 for p in places]}")
    if not places and str(column).isdecimal() and 1 <= int(column) <= len(channels):
        places = [int(column) - 1]
    if not places or channels[places[0]].role == "no signal":
        signals = [place for place, one in enumerate(channels) if one.role != "no signal"]
        labels = [f"{place + 1} {channels[place].title or channels[place].name}".strip() for place in signals]
        raise EcgError(f"has no column {column!r} of samples; counted from 1, it has: {listed(labels)}")
    return places[0]


def _picked(channels: Sequence[Channel], hints: Hints) -> Choice:
    places = tuple(_place_of(column, channels) for column, _ in hints.columns)
    names = tuple(lead or channels[place].name for place, (_, lead) in zip(places, hints.columns, strict=True))
    return Choice(places, names, (False,) * len(places), ())


def _meaning(channel: Channel, by_name: Meaning, fastest: float) -> Meaning:
    if channel.role:
        return Meaning.LEAD if channel.role == "lead" else Meaning.OTHER
    if channel.fs is not None and channel.fs < SLOWEST_HZ <= fastest:
        return Meaning.OTHER
    if channel.unit is None or millivolts_per(channel.unit) or is_count(channel.unit):
        return by_name
    # A lead in a unit that we do not know is kept, so that the error asks for its unit.
    return by_name if by_name is Meaning.LEAD and not measures_something_else(channel.unit) else Meaning.OTHER


def _has_voltage(channel: Channel) -> bool:
    return channel.unit is None or millivolts_per(channel.unit) is not None


def choose(channels: Sequence[Channel], hints: Hints, trusts_names: bool) -> Choice:
    """All that needs no samples."""
    if hints.columns:
        return _picked(channels, hints)
    fastest = max((channel.fs or 0 for channel in channels), default=0)
    by_name = meanings_of([channel.name for channel in channels])
    meanings = [_meaning(channel, meaning, fastest) for channel, meaning in zip(channels, by_name, strict=True)]
    places = [place for place, meaning in enumerate(meanings) if meaning is not Meaning.OTHER]
    named = [place for place in places if meanings[place] is Meaning.LEAD or says_ecg(channels[place].name)]
    if trusts_names and named:
        places = [place for place in places if meanings[place] is not Meaning.UNKNOWN]
    if hints.units is None and hints.gain is None and any(_has_voltage(channels[p]) for p in named or places):
        places = [place for place in places if _has_voltage(channels[place])]
    others = [place for place, channel in enumerate(channels) if place not in places and channel.role != "no signal"]
    left_out = tuple(label_of(channels, place) for place in others)
    if not places:
        raise no_ecg_error(left_out)
    is_doubtful = tuple(meanings[place] is not Meaning.LEAD for place in places)
    return Choice(tuple(places), tuple(channels[place].name for place in places), is_doubtful, left_out)


class Judgement(NamedTuple):
    """Which of a choice's channels are ``kept``, the others with the reason, and whether any ``has_beats``."""

    kept: list[int]
    left_out: list[str]
    has_beats: bool


def _kept(looks: list[Look], names: Sequence[str], leads: Sequence[str] | None, is_alone: bool) -> list[int]:
    rows = range(len(looks))
    analogue = [row for row in rows if looks[row] not in _NEVER_A_LEAD]
    called_ecg = [row for row in analogue if says_ecg(names[row])]
    beating = [row for row in rows if looks[row] is Look.ECG or row in called_ecg]
    for kept in (beating, analogue, list(rows)):
        # A caller who gives as many names as there are channels has said that each is a lead.
        if leads is not None and len(kept) == len(leads) and (kept is beating or not set(leads) <= set(names)):
            return kept
    # A recording from loose electrodes is still a recording, and a model says what is wrong with it.
    is_loose = set(looks) == {Look.FLAT} or (is_alone and looks == [Look.NOISE])
    return list(rows) if is_loose else beating


def judge(
    channels: Sequence[Channel], choice: Choice, samples: Sequence[np.ndarray], rates: Sequence[float], hints: Hints
) -> Judgement:
    """Looks at the samples of the doubtful channels."""
    doubts = zip(choice.is_doubtful, samples, rates, strict=True)
    looks = [look_of(row, fs) if is_doubtful else Look.ECG for is_doubtful, row, fs in doubts]
    names = [canonical_lead(name) for name in choice.names]
    # Beside named leads, the caller's ``leads`` pick among them and name nothing.
    leads = [canonical_lead(lead) for lead in hints.leads] if hints.leads and all(choice.is_doubtful) else None
    kept = _kept(looks, names, leads, is_alone=not choice.left_out)
    reasons = {row: f"{label_of(channels, choice.places[row])} ({look.value})" for row, look in enumerate(looks)}
    left_out = [reason for row, reason in reasons.items() if row not in kept]
    if not kept:
        raise no_ecg_error([*left_out, *choice.left_out])
    return Judgement(kept, left_out, any(looks[row] in (Look.ECG, Look.FLAT) for row in kept))
