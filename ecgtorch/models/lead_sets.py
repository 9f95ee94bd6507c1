"""What a model's outputs mean when a record has only some of its leads."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.leads import CHEST_LEADS, LIMB_LEADS

#: In the search for the set that is nearest to a record's leads, a lead that the record lacks counts this many times
#: as much as one that it has to spare.
LACKING_WEIGHT = 1.4


class LeadSet(NamedTuple):
    """How a model of binary labels does on the validation set when it is given only these ``leads``.

    Attributes:
        leads: Some of the model's leads.
        slope: The slope of a line per label, which takes the place of the bundle's calibration.
        intercept: The intercept of that line.
        auc: The AUC per label, or None where the validation set has a single class.
        unsupported: The labels that these leads cannot support.
        thresholds: The thresholds for these leads, in the form of a bundle's.
    """

    leads: list[str]
    slope: list[float]
    intercept: list[float]
    auc: list[float | None]
    unsupported: list[str]
    thresholds: dict[str, dict[str, float]]


def subsets_of(leads: Sequence[str]) -> list[list[str]]:
    """The subsets that files often have: each lead, the limb leads with at most one chest lead, and the chest leads."""
    limb = [lead for lead in leads if lead in LIMB_LEADS]
    chest = [lead for lead in leads if lead in CHEST_LEADS]
    subsets = [*((lead,) for lead in leads), tuple(limb), tuple(chest), *((*limb, lead) for lead in chest)]
    return [list(subset) for subset in dict.fromkeys(subsets) if 0 < len(subset) < len(leads)]


def membership(sets: Sequence[LeadSet], leads: Sequence[str]) -> np.ndarray:
    """(1 + set, lead) of 0 and 1. The first row is for all leads."""
    return np.array([[lead in own for lead in leads] for own in (leads, *(item.leads for item in sets))], np.float32)


def nearest_set(members: Any, present: Any) -> Any:
    """The row of ``members`` that is nearest to each of (..., lead) ``present``. Both are arrays, or both tensors."""
    return (LACKING_WEIGHT * (1 - present) @ members.T + present @ (1 - members).T).argmin(-1)


def set_for(present: Sequence[str] | None, sets: Sequence[LeadSet], leads: Sequence[str]) -> LeadSet | None:
    """The set that calibrates a record with the ``present`` ones of the ``leads``; None if it counts as having all."""
    if not sets or present is None or len(present) == len(leads):
        return None
    is_present = np.array([lead in present for lead in leads], np.float32)
    row = nearest_set(membership(sets, leads), is_present)
    return None if row == 0 else sets[row - 1]


def checked_sets(stored: Sequence[dict[str, Any]], leads: Sequence[str], labels: Sequence[str]) -> list[LeadSet]:
    """The sets in a bundle's ``lead_sets``, checked against its leads and labels."""
    sets = [LeadSet(**item) for item in stored]
    for item in sets:
        is_whole = len(item.slope) == len(item.intercept) == len(labels) and isinstance(item.thresholds, dict)
        if not is_whole or set(item.leads) - set(leads) or set(item.unsupported) - set(labels):
            raise EcgError(f"its calibration for the leads {item.leads} does not fit its leads and labels")
    return sets
