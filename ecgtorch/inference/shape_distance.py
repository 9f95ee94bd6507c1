"""Using the learned shape distance."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.inference.exporting.plans import DistancePlan
from ecgtorch.inference.means import mean_of, stream_means
from ecgtorch.inference.model import Model
from ecgtorch.inference.pooling import FirstExample
from ecgtorch.inference.search.neighbours import nearest_sequences
from ecgtorch.inference.sources import Source
from ecgtorch.inference.wording.sentences import DistanceWording
from ecgtorch.inference.wording.summaries import Wording
from ecgtorch.models import Bundle
from ecgtorch.models.distance import SequenceDistance
from ecgtorch.models.network import has_method
from ecgtorch.preprocessing.batching import Outcome


class _FromCentre(nn.Module):
    def __init__(self, network: SequenceDistance) -> None:
        super().__init__()
        self.network = network

    def forward(self, beats: Tensor) -> Tensor:
        return self.network.from_centre(beats)[:, None]


class _Example(nn.Flatten):
    """Gives the example itself. A record's beats are averaged, and of its strips the first is taken."""

    def __init__(self, are_strips: bool) -> None:
        super().__init__()
        self.pooling = FirstExample() if are_strips else None


class ShapeDistanceModel(Model):
    """A :class:`Model` that measures how much beats differ in shape.

    :meth:`predict` gives the distance of each record's median beat from the mean normal beat of the training set. A
    distance that was trained without a label for normal records measures from the mean of them all.
    """

    network: SequenceDistance
    _title = "shape metric"
    _exported_by = DistancePlan

    @classmethod
    def _serves(cls, bundle: Bundle) -> bool:
        return has_method(bundle.network, "all_distances")

    @property
    def columns(self) -> list[str]:
        """The one result column of :meth:`predict`."""
        return [f"distance_from_{self._centre_name}"]

    @cached_property
    def _centre_name(self) -> str:
        return self.network.centre_name

    @property
    def _example(self) -> nn.Module:
        return _Example(self.preprocessing.example_unit == "window")

    @property
    def _evaluated_by(self) -> str:  # type: ignore[override]
        return "subjects" if self.target_kind.reads == "subjects" else "neighbours"

    def beat(self, record: Source) -> Tensor:
        """Return the record's median beat (lead, time) in mV, in the form that :meth:`distances` takes."""
        return mean_of(self, self._example, record).view(self.preprocessing.shape)

    def _stream_beats(self, records: Source | Iterable[Source], reading: dict[str, Any]) -> Iterator[Outcome]:
        """:meth:`beat` for many records, in batches."""
        for outcome in stream_means(self, self._example, records, reading):
            yield outcome if outcome.cause else outcome._replace(result=outcome.result.view(self.preprocessing.shape))

    def distances(self, first: Tensor, second: Tensor | None = None) -> Tensor:
        """Return the distance between every two beats, as a matrix (len(first), len(second)) on the CPU.

        Both sets of beats are (count, lead, time), and should have the same leads. Without ``second``, the beats of
        ``first`` are compared with each other.
        """
        x = self._in_batches(self.network, first)
        y = x if second is None else self._in_batches(self.network, second)
        return self.network.all_distances(x, y).clamp(min=0).cpu()

    def nearest(self, queries: Tensor, library: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """Find the ``count`` beats of ``library`` that are nearest to each query, in bounded memory.

        Both sets of beats are (beat, lead, time). The result is the distances and the rows in ``library``, each as
        (query, count) with the nearest first.
        """
        x, y = (self._in_batches(self.network, beats) for beats in (queries, library))
        return nearest_sequences(x, y, self.network.matcher, count)

    def _wording(self, has_reference: bool = False) -> Wording:
        return DistanceWording(self)

    def _head(self) -> nn.Module:
        return _FromCentre(self.network)

    def _output_for(self, label: str) -> Callable[..., Tensor]:
        if label not in self.columns:
            raise EcgError(f"the model has no label {label!r} among its results, {', '.join(self.columns)}")
        return self.network.from_centre
