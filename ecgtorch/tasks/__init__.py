"""LightningModules: losses and optimisers."""

from ecgtorch.tasks.metric_learning import MetricLearning
from ecgtorch.tasks.screening import Screening
from ecgtorch.tasks.supervised import Supervised
from ecgtorch.tasks.task import Task

__all__ = [
    "MetricLearning",
    "Screening",
    "Supervised",
    "Task",
]
