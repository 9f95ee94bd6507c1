"""What misplaced electrodes do to the leads."""

from typing import NamedTuple

import numpy as np

from ecgtorch.english import clock
from ecgtorch.io.leads import LIMB_LEADS

# Each limb lead as weights on the right arm, the left arm and the left leg.
_WEIGHTS = {
    "I": (-1, 1, 0),
    "II": (-1, 0, 1),
    "III": (0, -1, 1),
    "aVR": (1, -0.5, -0.5),
    "aVL": (-0.5, 1, -0.5),
    "aVF": (-0.5, -0.5, 1),
}


class Placement(NamedTuple):
    """The ``limbs``, by number, on which the cables of those three electrodes sit; and the ``note`` that says so."""

    limbs: tuple[int, int, int]
    note: str


_PUT_RIGHT = "so the limb leads were put right"
#: The classes of the network that judges the electrodes, in its order.
PLACEMENTS = {
    "correct": Placement((0, 1, 2), ""),
    "arms_swapped": Placement((1, 0, 2), f"the arm electrodes seem swapped, {_PUT_RIGHT}; dextrocardia can look alike"),
    "right_arm_and_leg": Placement((2, 1, 0), f"the right arm's and left leg's electrodes seem swapped, {_PUT_RIGHT}"),
    "left_arm_and_leg": Placement((0, 2, 1), f"the left arm's and left leg's electrodes seem swapped, {_PUT_RIGHT}"),
    "rotated": Placement((1, 2, 0), f"all three limb electrodes seem swapped, {_PUT_RIGHT}"),
    "rotated_back": Placement((2, 0, 1), f"all three limb electrodes seem swapped, {_PUT_RIGHT}"),
    "inverted": Placement((0, 1, 2), "the ECG seems inverted, as when a device is held the wrong way, and was turned"),
    "dextrocardia": Placement(
        (0, 1, 2),
        "the limb and chest leads look mirrored, as in dextrocardia; they were left so, and the result is unreliable",
    ),
    "chest_reversed": Placement((0, 1, 2), "the chest leads seem to be in reverse order, and were put right"),
}


#: The electrodes are judged in stretches of this many seconds.
STRETCH_SECONDS = 10.0


def placement_notes(placements: np.ndarray) -> list[str]:
    """From the number of the placement in each stretch of a record."""
    notes = []
    for number in sorted(set(placements.tolist()) - {0}):
        stretches = np.flatnonzero(placements == number)
        begun = f"from about {clock(stretches[0] * STRETCH_SECONDS)}"
        ended = " on" if stretches[-1] + 1 == len(placements) else f" to {clock((stretches[-1] + 1) * STRETCH_SECONDS)}"
        when = "" if len(stretches) == len(placements) else f"{begun}{ended}, "
        notes.append(when + list(PLACEMENTS.values())[number].note)
    return notes


def shown_by(lead: str, limbs: tuple[int, int, int]) -> tuple[str, float]:
    """The true lead that the limb ``lead`` shows when the cables sit on these ``limbs``, and with which sign.

    >>> shown_by("I", (1, 0, 2)), shown_by("II", (1, 0, 2))
    (('I', -1.0), ('III', 1.0))
    """
    moved = [_WEIGHTS[lead][limbs.index(limb)] for limb in range(3)]
    signed = ((name, sign) for name in LIMB_LEADS for sign in (1.0, -1.0))
    return next((name, sign) for name, sign in signed if [sign * weight for weight in _WEIGHTS[name]] == moved)


def found_in(lead: str, limbs: tuple[int, int, int]) -> tuple[str, float]:
    """The recorded lead that shows the true limb ``lead``, and with which sign."""
    return next((name, shown_by(name, limbs)[1]) for name in LIMB_LEADS if shown_by(name, limbs)[0] == lead)
