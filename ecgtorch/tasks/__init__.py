"""LightningModules: losses and optimisers."""

from ecgtorch.tasks.metric_learning import MetricLearning
from ecgtorch.tasks.screening import Screening
from ecgtorch.tasks.self_supervised import SelfSupervised
from ecgtorch.tasks.supervised import Supervised
from ecgtorch.tasks.task import Task

__all__ = [
    "MetricLearning",
    "Screening",
    "SelfSupervised",
    "Supervised",
    "Task",
]
