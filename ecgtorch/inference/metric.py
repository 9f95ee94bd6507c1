"""Using the learned shape distance."""

import numpy as np
import torch
from torch import Tensor

from ecgtorch.inference.model import OK, Model
from ecgtorch.inference.sources import Source, as_record
from ecgtorch.io.plausibility import check_millivolts
from ecgtorch.models import ShapeMetric

_QUERIES_AT_ONCE = 256


class Metric(Model):
    """The shape metric. :meth:`predict` gives each record's distance from the mean normal beat of its training set."""

    network: ShapeMetric

    @property
    def columns(self) -> list[str]:
        return ["distance_from_normal"]

    def beat(self, record: Source) -> Tensor:
        """(lead, time): the record's median beat, as the metric takes it."""
        record = as_record(record)
        beat = self.preprocessing(record).signals[0]
        check_millivolts(record)
        return beat

    def distances(self, first: Tensor, second: Tensor | None = None) -> Tensor:
        """(len(first), len(second)) between beats (count, lead, time). Compare beats that have the same leads."""
        x = self._in_batches(self.network, first).to(self.device)
        y = x if second is None else self._in_batches(self.network, second).to(self.device)
        return self.network.all_distances(x, y).clamp(min=0).cpu()

    def nearest(self, queries: Tensor, library: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """The distances and rows of each query's ``count`` nearest beats in ``library``, in bounded memory."""
        x, y = (self._in_batches(self.network, beats).to(self.device) for beats in (queries, library))
        parts = [
            self.network.all_distances(part, y).topk(min(count, len(y)), largest=False)
            for part in x.split(_QUERIES_AT_ONCE)
        ]
        return torch.cat([part.values for part in parts]).clamp(min=0).cpu(), torch.cat(
            [part.indices for part in parts]
        ).cpu()

    def _score(self, signals: Tensor) -> tuple[np.ndarray, np.ndarray]:
        def distance(beats: Tensor) -> Tensor:
            return self.network.distance(beats, self.network.normal_beat * (beats != 0).any(-1, keepdim=True))[:, None]

        return self._in_batches(distance, signals).double().numpy(), np.full(len(signals), OK, object)
