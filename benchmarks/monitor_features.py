"""The monitor's network with the papers' features among its inputs, to measure what each of them adds.

From this folder: ecgtorch train --multirun experiment=ischemia_monitor data.fold=0,1,2 output_dir=DIR \
    model.network._target_=monitor_features.WithFeature model.network.feature=coherence
"""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from ecgtorch.beats.averaging.mean_beats import BEFORE, RATE, SAMPLES
from ecgtorch.functional import resample
from ecgtorch.models import CourseMonitor
from ecgtorch.monitoring.distances import distances

# A feature is found once for so many rows, which are a minute, on the mean beat of those in the middle.
STRIDE, MEAN_ROWS = 12, 5
SECONDS_BEFORE = 0.2
# About the median of each feature's distance from an unchanged beat.
SCALES = {
    "coherence": 0.01,
    "cumulant_distance": 0.04,
    "css_distance": 0.09,
    "dfm_distance": 0.09,
    "learned_distance": 0.09,
}


class WithFeature(CourseMonitor):
    """``feature`` is one of the five columns of the trend that compare a beat with its reference."""

    measured = CourseMonitor.measured + 1

    def __init__(self, fs: float, channels: int, feature: str, outputs: int = 1) -> None:
        super().__init__(fs, channels, outputs)
        self.fs, self.feature = fs, feature

    def _as_mean_beats(self, beats: Tensor) -> Tensor:
        """(example, 1, time) from (batch, time, row)."""
        fine = resample(beats.mT.flatten(0, 1), self.fs, RATE)
        before = BEFORE - round(SECONDS_BEFORE * RATE)
        return pad(fine, (before, SAMPLES - before - fine.shape[-1]))[:, None]

    @torch.no_grad()
    def _feature(self, course: Tensor) -> Tensor:
        """(batch, 1, row). It is 0 for a row that stands alone, which keeps the training quick."""
        if course.shape[-1] == 1:
            return torch.zeros_like(course[:, :1])
        is_present = (course[:, -1:] > 0).to(course.dtype)
        sums, counts = (avg_pool1d(x, MEAN_ROWS, STRIDE, MEAN_ROWS // 2) for x in (course, is_present))
        beats, references = map(self._as_mean_beats, self._parts(sums / counts.clamp(min=1e-6))[:2])
        has_beat, states = counts.flatten()[:, None] > 0, torch.arange(len(beats))
        (values,) = distances(beats, has_beat, references, states, ("II",), [self.feature]).values()
        sizes = (1 - values if self.feature == "coherence" else values).nan_to_num().clamp(min=0)
        nearest = ((torch.arange(course.shape[-1]) + STRIDE // 2) // STRIDE).clamp(max=counts.shape[-1] - 1)
        return (sizes / SCALES[self.feature]).log1p().view(len(course), 1, -1)[..., nearest]

    def measurements(self, course: Tensor) -> Tensor:
        return torch.cat([super().measurements(course), self._feature(course)], 1)
