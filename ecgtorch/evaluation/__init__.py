"""Measuring a model on labelled data."""

from ecgtorch.evaluation.protocols import evaluate
from ecgtorch.evaluation.result import Evaluation

__all__ = ["Evaluation", "evaluate"]
