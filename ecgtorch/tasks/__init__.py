"""LightningModules: losses and optimisers."""

from ecgtorch.tasks.classifier import Classifier
from ecgtorch.tasks.detection import Detection
from ecgtorch.tasks.diagnosis import DiagnosticTask
from ecgtorch.tasks.marking import Marking
from ecgtorch.tasks.metric_learning import MetricLearning
from ecgtorch.tasks.pair_scoring import PairScoring
from ecgtorch.tasks.screening import Screening
from ecgtorch.tasks.supervised import Supervised
from ecgtorch.tasks.task import Task

__all__ = [
    "Classifier",
    "Detection",
    "DiagnosticTask",
    "Marking",
    "MetricLearning",
    "PairScoring",
    "Screening",
    "Supervised",
    "Task",
]
