"""The beats of a batch of records."""

from typing import NamedTuple

from torch import Tensor

from ecgtorch.tensors.padded import within


class BeatTable(NamedTuple):
    """Each record's beats are the first ``counts`` (batch,) of its ``samples`` (batch, slot), in rising order."""

    samples: Tensor
    counts: Tensor

    @property
    def present(self) -> Tensor:
        """(batch, slot): which slots hold a beat."""
        return within(self.counts, self.samples.shape[-1])


class RoughBeats(NamedTuple):
    """What a detector finds, on the heart's own time scale.

    Attributes:
        times: (batch, slot) in seconds, of which the first ``counts`` (batch,) are beats.
        quality: (batch, lead, frame) from 0 to 1, if the detector judges it.
    """

    times: Tensor
    counts: Tensor
    quality: Tensor | None = None
