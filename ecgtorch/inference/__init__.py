"""Using trained models: prediction, evaluation and export."""

from ecgtorch.inference.evaluation import Evaluation, evaluate
from ecgtorch.inference.export import export
from ecgtorch.inference.loading import load_model
from ecgtorch.inference.model import Model

__all__ = ["Evaluation", "Model", "evaluate", "export", "load_model"]
