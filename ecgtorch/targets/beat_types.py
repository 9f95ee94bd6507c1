"""The types of beat, as a network that takes the place of the shipped ``beat-types`` gives them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.metrics.events import Matches, match_types
from ecgtorch.targets.multiclass import Multiclass

#: The classes of ANSI/AAMI EC57: normal or bundle branch block, supraventricular, ventricular, fusion, and paced or
#: unreadable.
BEAT_TYPES = ("N", "S", "V", "F", "Q")
#: The first columns of every model that marks beats.
RHYTHM_COLUMNS = ("beats", "heart_rate_bpm", "rr_ms")


class BeatTypes(Multiclass):
    """Each beat is an example, and has one of the classes N, S, V, F and Q. A record's result is the count of each."""

    name = "beat_types"
    gives_marks = True

    def check_labels(self, labels: Iterable[str | int] | str | int) -> list[str]:
        names = super().check_labels(labels)
        if tuple(names) != BEAT_TYPES:
            raise EcgError(f"the labels of beat_types are [{','.join(BEAT_TYPES)}]; got {', '.join(names)}")
        return names

    def shaped(self, outputs: Tensor) -> Tensor:
        return outputs.squeeze(2) if outputs.ndim == 3 else outputs

    def matches(self, labels: Sequence[str], mark: Callable[[Tensor, float], Any], item: Any) -> dict[str, Matches]:
        """On all leads together, and with the beats that the shipped detector finds."""
        if "type" not in item.beats:
            raise EcgError(f"{item.name}: its beats have no types to compare with; use data=mitdb_types")
        return match_types(mark(item.record.signal, item.record.fs), item.beats, item.record.fs, item.unscored)

    def columns(self, labels: Sequence[str]) -> list[str]:
        return [*RHYTHM_COLUMNS, *(f"{label.lower()}_beats" for label in labels)]
