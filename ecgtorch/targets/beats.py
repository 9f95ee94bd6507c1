"""A class for each beat."""

import numpy as np

from ecgtorch.targets.multiclass import Multiclass


class Beats(Multiclass):
    """Each beat has one of the labels. Training takes the annotated beats, and the trained model detects its own."""

    name = "beats"
    reads = "beats"
    input_kind = "every_beat"
    unit = "beat"
    figures = ("sensitivity", "predictivity", "specificity", "auc", "f1")

    def from_data(self, stated: np.ndarray) -> tuple[np.ndarray, str]:
        """A record states which classes it has, and may have any number."""
        return stated, ""

    def why_unlearnable(self, column: np.ndarray, where: str) -> str:
        return "" if (column == 1).any() else f"is the class of no beat in {where}"
