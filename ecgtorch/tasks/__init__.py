"""LightningModules: losses, optimisers and metrics."""

from ecgtorch.tasks.classifier import Classifier
from ecgtorch.tasks.task import Task

__all__ = ["Classifier", "Task"]
