"""Measuring a model on labelled data, and two models against each other."""

from ecgtorch.evaluation.comparison import Comparison, compare
from ecgtorch.evaluation.predictions import Predictions
from ecgtorch.evaluation.protocols import evaluate
from ecgtorch.evaluation.recalibration import recalibrate
from ecgtorch.evaluation.result import Evaluation

__all__ = ["Comparison", "Evaluation", "Predictions", "compare", "evaluate", "recalibrate"]
