"""Using a model that gives every beat a label."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ecgtorch.inference.exporting.plans import BeatLabelPlan
from ecgtorch.inference.model import Model
from ecgtorch.inference.rows import Row
from ecgtorch.io import Record
from ecgtorch.io.wfdb.annotations import BEAT_SYMBOLS, as_note, write_marks
from ecgtorch.models import Bundle
from ecgtorch.targets import target_named


class BeatLabelModel(Model):
    """A :class:`Model` whose table has a row for each beat, with its ``time_s``, the probabilities and a ``decision``.

    The shipped detector finds the beats. The :meth:`pipeline` gives each label's expected share of a record's beats.
    """

    _title = "model of beats"
    _exported_by = BeatLabelPlan
    _pooling = None

    @classmethod
    def _serves(cls, bundle: Bundle) -> bool:
        return target_named(bundle.target).reads == "beats"

    def _rows(self, records: Sequence[Record], found: Any, per: str, reference: Any) -> list[list[Row]]:
        """One label for a whole record would hide its few unusual beats."""
        return super()._rows(records, found, "beat", reference)

    @staticmethod
    def _annotate(rows: pd.DataFrame, fs: float, path: Path) -> None:  # type: ignore[override]
        """A label that is no WFDB symbol of a beat is the note of an unclassified one."""
        labels, samples = rows["decision"].tolist(), (rows["time_s"].to_numpy(float) * fs).round().astype(int)
        symbols = [label if label in set(BEAT_SYMBOLS) else "Q" for label in labels]
        notes = ["" if label == symbol else as_note(label) for label, symbol in zip(labels, symbols, strict=True)]
        write_marks(path, samples, symbols, fs, notes if any(notes) else None, False)
