"""Using trained models: prediction, evaluation and export."""

from ecgtorch.inference.diagnoser import Diagnoser
from ecgtorch.inference.evaluation import Evaluation, evaluate
from ecgtorch.inference.export import export
from ecgtorch.inference.loading import load_model
from ecgtorch.inference.marker import Marker
from ecgtorch.inference.model import Model

__all__ = ["Diagnoser", "Evaluation", "Marker", "Model", "evaluate", "export", "load_model"]
