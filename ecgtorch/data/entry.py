"""What a database lists."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ecgtorch.io import Record


@dataclass(frozen=True, slots=True)
class Entry:
    """A labelled record that has not been read yet.

    Attributes:
        name: Its path, or any unique name.
        subject: The name of the person or animal that it is from.
        labels: For each label 0 or 1, or its value in a regression, or NaN for unknown.
        load: A function without arguments that reads the record.
        stamp: Any text that changes whenever the record does. It tells the cache when to prepare the record again.
        split: ``"train"``, ``"val"`` or ``"test"`` where the data set prescribes one.
        auxiliary: Further labels, which help training but are no outputs of the model.
        annotations: The record with the beats, waves or episodes that were marked in it, such as an :class:`Annotated`.
        spans: For a target of intervals or of beats, an array with a row for each: its start and its end in seconds,
            and its place among the labels, or −1 if that is unknown. A beat starts and ends at its R wave.
        key: What the cache knows the record by, if not by its name.
    """

    name: str
    subject: str
    labels: Sequence[float]
    load: Callable[[], Record]
    stamp: str
    split: str | None = None
    auxiliary: Sequence[float] = ()
    annotations: Any = None
    spans: np.ndarray | None = None
    key: str = ""

    def files(self) -> list[str]:
        """Return the files whose changes the cache watches. They are those that ``load.files()`` names, if it can."""
        return getattr(self.load, "files", list)()

    @classmethod
    def of_annotated(cls, item: Any, subject: str) -> "Entry":
        """List a record that has annotations in place of labels. Its stamp is the hash of its samples."""
        return cls(item.name, subject, (), partial(getattr, item, "record"), item.hash, annotations=item)
