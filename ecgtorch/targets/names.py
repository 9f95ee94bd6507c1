"""Labels whose names say that nothing is wrong, or that nothing can be seen."""

from collections.abc import Sequence

NORMAL_NAMES, NOISE_NAMES = ("norm", "normal", "n", "nsr", "scp_norm"), ("noisy", "noise", "~")


def place_of(names: Sequence[str], labels: Sequence[str]) -> int | None:
    return next((place for place, label in enumerate(labels) if label.casefold() in names), None)
