"""Monitors whose network sees minutes at once."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgtorch.inference.exporting.plans import CoursePlan
from ecgtorch.inference.monitors.model import Monitor
from ecgtorch.models import Bundle
from ecgtorch.models.readout import Scorer
from ecgtorch.monitoring.comparing import Rows
from ecgtorch.monitoring.judging import Judge
from ecgtorch.preprocessing.pairs import COURSE_ROWS, Pairs, as_course, clarity_of, course_of_pairs


class _OnOnePair(nn.Module):
    """Lets the ``inner`` network judge pairs (batch, 3, time), each as a course of one row."""

    def __init__(self, inner: nn.Module) -> None:
        super().__init__()
        self.inner = inner

    def forward(self, pairs: Tensor) -> Tensor:
        return self.inner(course_of_pairs(pairs[:, None])).mean(-1)


class CourseModel(Monitor):
    """A :class:`Monitor` for the preprocessing kind ``course``."""

    _exported_by = CoursePlan

    @classmethod
    def _serves(cls, bundle: Bundle) -> bool:
        return bundle.preprocessing.get("kind") == "course"

    def __init__(self, bundle: Bundle, device: str | torch.device = "cpu", precision: str | int = "32") -> None:
        super().__init__(bundle, device, precision)
        self.network = _OnOnePair(self.network).eval()

    def _example_shape(self) -> Sequence[int]:
        return Pairs.example_shape(self.preprocessing)

    @property
    def _judge(self) -> Judge:
        return Judge(self._of_courses, COURSE_ROWS // 2)

    def _of_courses(self, rows: Rows) -> Tensor:
        own, reference = (side.transpose(1, 2) for side in self._sides(rows))
        courses = as_course(own, reference, clarity_of(rows.weights).mT)
        frames = self._in_batches(Scorer(self.bundle.network, self._readout), courses.flatten(0, 1)).cpu()[:, 0]
        # A network may answer at a lower rate than it is asked.
        count = courses.shape[-1]
        return frames[:, torch.arange(count) * frames.shape[-1] // count].unflatten(0, courses.shape[:2]).mT
