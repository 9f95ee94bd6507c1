"""A record's intervals beside their usual ranges."""

import math

from ecgtorch.beats.detection.quality import POOR
from ecgtorch.english import as_sentence, listed
from ecgtorch.inference.marking.results import Marked

#: The verdicts on a measurement that lies clearly outside its range, and what that makes an interval.
UNUSUAL = {"above": "long", "below": "short"}
#: Each measurement's name, its unit, and its usual range in a resting adult.
MEASUREMENTS: dict[str, tuple[str, str, tuple[float, float] | None]] = {
    "heart_rate_bpm": ("Heart rate, the mean", "per minute", (60, 100)),
    "rr_ms": ("RR interval, the median from one beat to the next", "ms", None),
    "pr_ms": ("PR interval, from the P wave to the complex", "ms", (120, 200)),
    "qrs_ms": ("Duration of the QRS complex", "ms", (70, 110)),
    "qt_ms": ("QT interval, from the complex to the end of the T wave", "ms", None),
    "qtc_bazett_ms": ("QT corrected for heart rate, by Bazett", "ms", (350, 460)),
    "qtc_fridericia_ms": ("QT corrected for heart rate, by Fridericia", "ms", (350, 460)),
}
_INTERVAL_NAMES = {
    "pr_ms": "the PR interval",
    "qrs_ms": "the QRS complex",
    "qtc_bazett_ms": "Bazett's corrected QT",
    "qtc_fridericia_ms": "Fridericia's corrected QT",
}
# With a larger share of poor signal, no measurement is set against its range.
_MOST_POOR_SHARE = 0.5


def interval_verdicts(marked: Marked) -> dict[str, str]:
    """How each measurement stands to its usual range, if it has one."""
    if marked.beats.attrs["species"] != "human":
        return {}
    is_poor = (marked.quality.max(0) < POOR).mean() > _MOST_POOR_SHARE
    verdicts = {}
    for column, (_, _, usual) in MEASUREMENTS.items():
        if usual is None or math.isnan(marked.figures[column]):
            continue
        value = round(marked.figures[column])
        excess = max(usual[0] - value, value - usual[1])
        side = "above" if value > usual[1] else "below"
        if is_poor:
            verdicts[column] = "too noisy to tell"
        elif excess <= 0:
            verdicts[column] = "within"
        elif column.startswith("qt") and excess <= marked.figures["qt_uncertainty_ms"]:
            verdicts[column] = f"{side}, but within the uncertainty"
        else:
            verdicts[column] = side
    return verdicts


def unusual_intervals(marked: Marked) -> str:
    """A sentence on those that lie clearly outside their usual range, or nothing."""
    verdicts = interval_verdicts(marked)
    parts = [
        f"{name} ({marked.figures[column]:.0f} ms) is {UNUSUAL[verdicts[column]]}"
        for column, name in _INTERVAL_NAMES.items()
        if verdicts.get(column) in UNUSUAL
    ]
    return as_sentence(listed(parts)) if parts else ""
