"""A trained network with its preprocessing: records in, a table out."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ecgtorch.beats import Examples, Preprocessing
from ecgtorch.errors import EcgError
from ecgtorch.inference.sources import Source, as_record, list_sources, name_of
from ecgtorch.io.reading import cause_of
from ecgtorch.models import Bundle

OK = "ok"
_SAMPLES_PER_BATCH = 1 << 20
_RECORDS_PER_CHUNK = 128


class _Outcome(NamedTuple):
    name: str
    status: str
    examples: Examples | None = None


def choose_device(device: str | torch.device) -> torch.device:
    if device == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.empty(0, device=device).device
    except (RuntimeError, AssertionError) as error:
        raise EcgError(f"device {str(device)!r} is not available: {str(error).splitlines()[0]}") from error


class Model:
    """What :func:`ecgtorch.load_model` returns.

    Attributes:
        bundle: The stored form, with thresholds and provenance.
        network: The torch module.
        preprocessing: Turns a record into the network's inputs.
        labels: Names of the outputs.
    """

    def __init__(self, bundle: Bundle, device: str | torch.device = "cpu") -> None:
        self.bundle, self.labels, self.device = bundle, list(bundle.labels), choose_device(device)
        self.network = bundle.network.eval().to(self.device)
        try:
            self.preprocessing = Preprocessing(**bundle.preprocessing)
        except TypeError as error:
            raise EcgError(f"the model's preprocessing is not one that this version knows: {error}") from error

    @torch.inference_mode()
    def probabilities(self, signals: Tensor) -> Tensor:
        """Prepared examples (example, channel, time) -> (example, label), on the CPU."""
        size = max(1, _SAMPLES_PER_BATCH // signals.shape[1:].numel())
        return torch.cat([self.network(batch.to(self.device)).float().sigmoid().cpu() for batch in signals.split(size)])

    def predict(
        self,
        records: Source | Iterable[Source],
        *,
        per: str = "record",
        reference: Source | None = None,
        fs: float | None = None,
        units: str | None = None,
        leads: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Score records. One that fails gets a row with its reason, and the others go on.

        Args:
            records: Paths, folders or Records.
            per: ``"record"``, for the mean over its accepted beats, or ``"beat"``, which adds the column ``time_s``.
            reference: For a model that compares with a reference beat, the subject's baseline record.
            fs: As in :func:`ecgtorch.read`.
            units: Likewise.
            leads: Likewise.

        Returns:
            The columns ``record``, ``status`` (``ok``, or why there is no result) and a probability per label.
        """
        tables = list(self.stream(records, per=per, reference=reference, fs=fs, units=units, leads=leads))
        return pd.concat(tables, ignore_index=True) if tables else self._table([], per)

    def stream(
        self,
        records: Source | Iterable[Source],
        *,
        per: str = "record",
        reference: Source | None = None,
        **reading: Any,
    ) -> Iterator[pd.DataFrame]:
        """:meth:`predict` in pieces of whole records, in bounded memory."""
        if per not in ("record", "beat"):
            raise EcgError(f"per must be record or beat, got {per!r}")
        if reference is not None and not self.preprocessing.reference:
            raise EcgError("this model uses no reference record")
        beat = None if reference is None else self.preprocessing.reference_beat(as_record(reference, **reading))
        chunk, samples = [], 0
        for source in list_sources(records):
            chunk.append(self._prepare(source, beat, reading))
            samples += 0 if chunk[-1].examples is None else chunk[-1].examples.signals.numel()
            if samples >= _SAMPLES_PER_BATCH or len(chunk) == _RECORDS_PER_CHUNK:
                yield self._table(chunk, per)
                chunk, samples = [], 0
        if chunk:
            yield self._table(chunk, per)

    def _prepare(self, source: Source, reference_beat: Tensor | None, reading: dict[str, Any]) -> _Outcome:
        name = name_of(source)
        try:
            return _Outcome(name, OK, self.preprocessing(as_record(source, **reading), reference_beat))
        except Exception as error:  # Whatever a record does, the batch goes on.
            return _Outcome(name, cause_of(error, name))

    def _table(self, outcomes: list[_Outcome], per: str) -> pd.DataFrame:
        usable = [outcome.examples for outcome in outcomes if outcome.examples is not None]
        scores = self.probabilities(torch.cat([examples.signals for examples in usable])) if usable else torch.empty(0)
        pieces = iter(scores.split([len(examples.times) for examples in usable]))
        rows: list[tuple[Any, ...]] = []
        for name, status, examples in outcomes:
            if examples is None:
                rows.append((name, status, *[np.nan] * (1 + len(self.labels))))
            elif per == "record":
                rows.append((name, status, np.nan, *next(pieces).mean(0).tolist()))
            else:
                beats = zip(examples.times.tolist(), next(pieces).tolist(), strict=True)
                rows += [(name, status, time, *values) for time, values in beats]
        table = pd.DataFrame(rows, columns=["record", "status", "time_s", *self.labels])
        return table.drop(columns="time_s") if per == "record" else table
