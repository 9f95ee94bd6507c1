"""What ``gpu_benchmarks.py`` adds to a training's config, to learn how busy the card is during a step."""

import time
from typing import Any

import lightning
import numpy as np
import torch
from torch.autograd import DeviceType

from ecgtorch.data import SimulatedData
from ecgtorch.data.batches import ExampleSet

_STEPS_PER_EPOCH = 100


class MeasuredError(Exception):
    """Ends the training, with the seconds of a step and those for which the card was busy in it."""


class RepeatedData(SimulatedData):
    """A few subjects, repeated so that no epoch ends during the measurement."""

    def examples(self, split: str) -> ExampleSet:
        own = super().examples(split)
        return own.subset(np.arange(_STEPS_PER_EPOCH * self.batch_size) % len(own)) if split == "train" else own


class StepTimer(lightning.Callback):
    """Warms up for so many ``steps``, times as many, and then profiles as many, since profiling slows the host."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.times: list[float] = []
        self.profile = torch.profiler.profile()

    def on_train_batch_start(self, trainer: lightning.Trainer, task: Any, batch: Any, number: int) -> None:
        if number == 0 or number % self.steps:
            return
        torch.cuda.synchronize()
        self.times.append(time.perf_counter())
        if len(self.times) == 2:
            self.profile.start()
        elif len(self.times) == 3:
            self.profile.stop()
            # An annotation spans other events, with the gaps between them.
            work = (x for x in self.profile.events() if x.device_type == DeviceType.CUDA and not x.is_user_annotation)
            busy = sum(event.time_range.elapsed_us() for event in work) / 1e6
            raise MeasuredError((self.times[1] - self.times[0]) / self.steps, busy / self.steps)
