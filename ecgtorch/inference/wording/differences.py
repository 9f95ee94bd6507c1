"""How a beat differs from another, in plain sentences."""

import pandas as pd

from ecgtorch.english import listed
from ecgtorch.inference.explaining.beat_parts import MarkedBeat
from ecgtorch.inference.explaining.differences import Q_WAVE, Difference, points_the_other_way

# A smaller difference of the complex's width, in seconds, is not said. A smaller wave, in mV, counts as flat.
_LEAST_WIDENING, _FLAT = 0.015, 0.06
# Beside a changed width, a complex's height or depth is named only if it differs by this many mV.
_LEAST_CHANGE = 0.1
# A heart rate that differs by this share moves the end of the T wave by itself.
_OTHER_RATE = 0.15


def _time(seconds: float, more: str, less: str) -> str:
    """To 10 ms, since the bounds of waves are no surer."""
    return f"{round(abs(1000 * seconds), -1):.0f} ms {more if seconds > 0 else less}"


def _height(millivolts: float, more: str = "higher", less: str = "lower") -> str:
    return f"{abs(millivolts):.{1 if abs(millivolts) >= 0.3 else 2}f} mV {more if millivolts > 0 else less}"


def _q_wave(ours: pd.Series, theirs: pd.Series) -> str:
    change = ours["q_depth"] - theirs["q_depth"]
    if ours["q_share"] < theirs["q_share"]:
        return "has a smaller Q wave for its size" if ours["q_depth"] > _FLAT else "has no Q wave"
    # A raised ST segment lifts the end of such a complex a little over the line.
    if ours["up"] < max(_FLAT, ours["q_depth"] / 5) and theirs["q_depth"] < theirs["up"]:
        return "points straight down, without an R wave"
    if theirs["q_depth"] < _FLAT:
        return f"starts with a Q wave of {ours['q_depth']:.2f} mV"
    return f"has a Q wave that is {_height(change, 'deeper')}" if change > _FLAT else "has a large Q wave for its size"


def _shape_of_complex(measure: str, ours: pd.Series, theirs: pd.Series, is_turned: bool) -> str:
    if is_turned:
        return f"points {'up' if ours['direction'] > 0 else 'down'}"
    if measure == "ending":
        return f"ends with {'an upward' if ours['ending'] > 0 else 'a downward'} wave"
    if measure == "log_down":
        return f"reaches {_height(ours['down'] - theirs['down'], 'deeper', 'less deep')}"
    if ours["up"] < _FLAT < theirs["up"]:
        return "has no R wave"
    return f"has an R wave that is {_height(ours['up'] - theirs['up'], 'taller')}"


def _of_complex(difference: Difference, own: MarkedBeat, other: MarkedBeat) -> str:
    lead = difference.leads[0]
    ours, theirs = own.measures.loc[lead], other.measures.loc[lead]
    if difference.measure == Q_WAVE:
        return f"In {_named(lead)} the QRS complex {_q_wave(ours, theirs)}."
    changes = pd.Series(ours - theirs)
    shape = _shape_of_complex(difference.measure, ours, theirs, points_the_other_way(own, other)[lead])
    if abs(changes["width"]) < _LEAST_WIDENING:
        return f"In {_named(lead)} the QRS complex {shape}."
    width = f"is {_time(changes['width'], 'wider', 'narrower')}"
    if changes[["up", "down", "ending"]].abs().max() < _LEAST_CHANGE:
        return f"The QRS complex {width}."
    return f"In {_named(lead)} the QRS complex {shape} and {width}."


def _t_wave(ours: float, theirs: float, reach: float) -> str:
    """``reach`` is how far our wave strays from the baseline anywhere."""
    if reach < _FLAT < abs(theirs) / 2:
        return "is flat"
    if ours * theirs < 0 and abs(ours) >= _FLAT:
        return f"points {'up' if ours > 0 else 'down'}"
    if max(ours, theirs) > 0:
        return f"is {_height(ours - theirs)}"
    return f"is {_height(theirs - ours, 'deeper', 'less deep')}"


def _named(lead: str) -> str:
    """A bare Roman numeral does not read as a lead."""
    return lead if lead.startswith(("V", "aV")) else f"lead {lead}"


def difference_sentence(difference: Difference, own: MarkedBeat, other: MarkedBeat) -> str:
    if difference.part == "QRS":
        return _of_complex(difference, own, other)
    lead = difference.leads[0]
    ours, theirs = ({str(name): float(x) for name, x in beat.measures.loc[lead].items()} for beat in (own, other))
    if difference.measure == "pr":
        change = _time(ours["pr"] - theirs["pr"], "longer", "shorter")
        return f"The PR interval, from the P wave to the complex, is {change}."
    if difference.measure == "qtc":
        rate = f"At a heart rate of {60 / own.rr:.0f}, the" if abs(own.rr / other.rr - 1) > _OTHER_RATE else "The"
        return f"{rate} T wave ends {_time(ours['qt'] - theirs['qt'], 'later', 'earlier')}."
    if difference.measure == "st":
        return f"In {_named(lead)} the ST segment lies {_height(ours['st'] - theirs['st'])}."
    return f"In {_named(lead)} the T wave {_t_wave(ours['t'], theirs['t'], ours['t_reach'])}."


def other_leads_sentence(difference: Difference) -> str:
    others = difference.leads[1:]
    return f"It also differs in {listed(others)}." if others else ""
