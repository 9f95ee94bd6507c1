"""Examples that come with another of the same subject, for a distance that learns without labels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgtorch.data.batches import ExampleSet


@dataclass(eq=False, repr=False)
class PartnerSet(ExampleSet):
    """An item also holds a ``partner``: an example of another record of its subject, or else another of its own record.

    An example that has neither is its own partner, which only augmentation makes differ.
    """

    varies = True

    @cached_property
    def _groups(self) -> tuple[np.ndarray, ...]:
        """An order by subject and record, and the places in it of each example's subject and of what it must avoid."""
        subject = self.targets[:, 0].astype(np.int64)
        record = subject * (self.entry.max(initial=0) + 1) + self.entry
        order = np.argsort(record, kind="stable")
        of_subject, of_record = (
            np.stack([np.searchsorted(x[order], x, side) for side in ("left", "right")], 1) for x in (subject, record)
        )
        itself = np.argsort(order)[:, None] + [0, 1]
        return order, of_subject, np.where(np.diff(of_subject) > np.diff(of_record), of_record, itself)

    def partners(self, places: np.ndarray, index: np.ndarray) -> np.ndarray:
        """The place of each example's partner."""
        order, of_subject, avoided = self._groups
        (first, stop), (start, end) = of_subject[places].T, avoided[places].T
        choices = stop - first - (end - start)
        chosen = first + (self._draws(index) * choices).astype(int)
        return order[np.where(choices > 0, chosen + (chosen >= start) * (end - start), start)]

    def _arrays(self, places: np.ndarray, index: np.ndarray) -> dict[str, np.ndarray]:
        return super()._arrays(places, index) | {"partner": self.signals[self.rows[self.partners(places, index)]]}
