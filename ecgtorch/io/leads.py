"""Lead names, and leads that follow from others."""

import re
import unicodedata
from collections.abc import Sequence

LIMB_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF")
CHEST_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6")
STANDARD_LEADS = LIMB_LEADS + CHEST_LEADS
"""The twelve leads of a standard ECG, in their usual order."""
INDEPENDENT_LEADS = ("I", "II", *CHEST_LEADS)
"""The eight of the standard leads from which the other four follow."""
FRANK_LEADS = ("X", "Y", "Z")
"""The three orthogonal leads of a vectorcardiogram."""
KNOWN_LEADS = (*STANDARD_LEADS, *FRANK_LEADS, "V7", "V8", "V9", "V3R", "V4R", "V5R", "V6R")

_SPELLINGS = {name.lower(): name for name in KNOWN_LEADS} | {
    **{f"{prefix}{name.lower()}": name for name in ("I", "II", "III") for prefix in ("ml", "d")},
    **{f"{prefix}{len(name)}": name for name in ("I", "II", "III") for prefix in ("ml", "d")},
    **{f"v{name.lower()}": name for name in FRANK_LEADS},
    # IEC 60601 calls the chest electrodes C1 to C6.
    **{f"c{name[1:].lower()}": name for name in KNOWN_LEADS if name.startswith("V")},
}
_DECORATION = re.compile(
    r"mdc|ecg|ekg|frank|lead|ableitung|afleiding|a[fv]ledning|d[eé]riva(tion|ci[oó]n|zione|ção)|odprowadzenie|отведение"
    r"|リード|誘導|导联|導聯|導程|유도|리드|[\s_:.'\"]"
)

# A sign stands first, or after a space and touching the name. In "ECG-II" and "ECG - II" the dash only separates.
_NEGATION = re.compile(
    r"^\(?[-−–]\)?|(?<=[\s_:-])[-−–](?=[a-z])|(?<![a-z])(neg(ative)?|minus|inv(erted)?)(?![a-z])|neg$"
)
# Two limb electrodes, as in Shimmer's "ECG_LA-RA_24BIT_CAL".
_ELECTRODE_PAIR = re.compile(r"(?:.*e[ck]g[\s_]*)?(la|ll|ra)[-_](la|ll|ra)(?:[\s_].*)?")
_BETWEEN = {("la", "ra"): "I", ("ll", "ra"): "II", ("ll", "la"): "III"}
_BETWEEN |= {(minus, plus): f"-{lead}" for (plus, minus), lead in _BETWEEN.items()}

# Each limb lead as a combination of leads I and II (Einthoven, Goldberger).
_LIMB_AXES = {"I": (1, 0), "II": (0, 1), "III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}

# Kors et al., Eur Heart J 1990: regression of the Frank leads on I, II and V1 to V6.
_KORS = {
    "X": (0.38, -0.07, -0.13, 0.05, -0.01, 0.14, 0.06, 0.54),
    "Y": (-0.07, 0.93, 0.06, -0.02, -0.05, 0.06, -0.17, 0.13),
    "Z": (0.11, -0.23, -0.43, -0.06, -0.14, -0.20, -0.11, 0.31),
}


def canonical_lead(name: str) -> str:
    """Return the standard spelling of a lead's name. A name that is no standard lead is kept, trimmed.

    A lead with its sign turned, as Cabrera's order has aVR, begins with a minus.

    >>> [canonical_lead(name) for name in ("AVR", "MLII", "Lead II", "vx", "LA-RA", "Lead -AVR", "ECG 1")]
    ['aVR', 'II', 'II', 'X', 'I', '-aVR', 'ECG 1']
    """
    plain = unicodedata.normalize("NFKC", name).lower().strip("'\" ")
    if pair := _ELECTRODE_PAIR.fullmatch(plain):
        return _BETWEEN.get((pair[1], pair[2]), name.strip())
    unsigned, negations = _NEGATION.subn("", plain)
    lead = _SPELLINGS.get(_DECORATION.sub("", unsigned).strip("-"))
    return "-" * (negations % 2) + lead if lead else name.strip()


def signed_lead(name: str) -> tuple[str, float]:
    """The standard lead and the sign that it has in a channel of this canonical name, such as aVR and −1."""
    return (name[1:], -1.0) if name[:1] == "-" and name[1:] in KNOWN_LEADS else (name, 1.0)


def is_standard(name: str) -> bool:
    """Whether any spelling is that of a known lead, with either sign."""
    return signed_lead(canonical_lead(name))[0] in KNOWN_LEADS


def lead_recipe(lead: str, available: Sequence[str]) -> dict[str, float] | None:
    """Weights on ``available`` leads that give ``lead``, or None if it does not follow from them."""
    for name in available:
        if name.casefold() == lead.casefold():
            return {name: 1.0}
    lead, sign = signed_lead(lead)
    # Of a lead that is there with both signs, the upright one is used.
    sources = {upright: (name, own) for name in sorted(available) for upright, own in [signed_lead(name)]}
    recipe = _upright_recipe(lead, list(sources))
    return recipe and {sources[name][0]: sign * sources[name][1] * weight for name, weight in recipe.items()}


def _upright_recipe(lead: str, available: Sequence[str]) -> dict[str, float] | None:
    if lead in available:
        return {lead: 1.0}
    limb = [name for name in LIMB_LEADS if name in available]
    if lead in _LIMB_AXES and len(limb) >= 2:
        a, b = _LIMB_AXES[limb[0]]
        c, d = _LIMB_AXES[limb[1]]
        x, y = _LIMB_AXES[lead]
        determinant = a * d - b * c
        return {limb[0]: (x * d - y * c) / determinant, limb[1]: (y * a - x * b) / determinant}
    if lead not in _KORS:
        return None
    recipe: dict[str, float] = {}
    for source, weight in zip(INDEPENDENT_LEADS, _KORS[lead], strict=True):
        parts = _upright_recipe(source, available)
        if parts is None:
            return None
        for name, share in parts.items():
            recipe[name] = recipe.get(name, 0.0) + weight * share
    return recipe
