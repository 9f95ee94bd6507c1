"""Measuring a model on labelled data."""

from ecgtorch.evaluation.examples import Evaluation, evaluate

__all__ = ["Evaluation", "evaluate"]
