"""A trained network with its preprocessing: records in, a table out."""

import copy
import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.inference.explaining.model import Explaining
from ecgtorch.inference.exporting.plans import ExportPlan
from ecgtorch.inference.given_covariates import Covariates
from ecgtorch.inference.pipeline import Pipeline
from ecgtorch.inference.rows import without_unused_columns
from ecgtorch.inference.sources import Source, list_sources
from ecgtorch.inference.wording.sentences import ClassWording, LabelWording
from ecgtorch.inference.wording.summaries import Wording
from ecgtorch.io.channels.description import Columns
from ecgtorch.models import Bundle
from ecgtorch.models.readout import Scorer
from ecgtorch.tensors import download, upload
from ecgtorch.tensors.padded import step_for


class Model(Explaining):
    """A trained network together with its preprocessing, which scores records with :meth:`predict`.

    :func:`ecgtorch.load_model` returns one for a classifier or a regressor, and a subclass for other kinds of model.

    Attributes:
        bundle: The model as it is stored, with its thresholds and an account of its training.
        network: The torch module.
        preprocessing: The settings that turn a record into the network's inputs.
        labels: The names of the network's outputs.
        covariates: What the network gets beside the signal, each with its ``name`` and any ``categories``.
        target_kind: What those outputs mean, as a :class:`ecgtorch.targets.Target`.
        device: The device on which all the work is done.
        runtime: That device together with the precision. ``str(runtime)`` describes both.
    """

    # What messages call this kind of model, the entry of ``evaluation.protocols`` that measures it, and its export.
    _title: ClassVar[str] = "model"
    _evaluated_by: ClassVar[str] = "labels"
    _exported_by: ClassVar[type[ExportPlan]] = ExportPlan
    # Writes one record's rows of a table as WFDB annotations, given its sampling rate and the file.
    _annotate: ClassVar[Callable[[pd.DataFrame, float, Path], None] | None] = None

    @classmethod
    def _serves(cls, bundle: Bundle) -> bool:
        """Whether this is the kind of model for a bundle, going by what its network learned and can do."""
        return True

    @classmethod
    def _checked(cls, model: "Model", name: str = "this model") -> Self:
        if not isinstance(model, cls):
            raise EcgError(f"{name}: is no {cls._title}")
        return model

    def __repr__(self) -> str:
        settings = self.preprocessing
        return (
            f"{type(self).__name__}(network={type(self.network).__name__}, labels={self.labels}, "
            f"kind={settings.kind!r}, fs={settings.fs:g}, leads={list(settings.leads)}, device='{self.device}')"
        )

    def _wording(self, has_reference: bool = False) -> Wording:
        """Return what puts this model's results into words."""
        if not self.target_kind.has_classes:
            return Wording(self)
        return ClassWording(self) if self.target_kind.is_exclusive else LabelWording(self)

    @property
    def _export_plan(self) -> ExportPlan:
        return self._exported_by(self.preprocessing, tuple(self.labels))

    def _weights_digest(self) -> str:
        digest = hashlib.sha256()
        for array in download(list(self.network.state_dict().values())):
            digest.update(array.tobytes())
        return digest.hexdigest()

    def pipeline(self, fs: float, leads: Sequence[str]) -> Pipeline:
        """Return all that :meth:`predict` does after reading, as an ``nn.Module`` with its own copy of the weights.

        Args:
            fs: The sampling rate in Hz of the signals that the module will get.
            leads: The names of those signals' leads, in order.

        Returns:
            A :class:`Pipeline`, called as ``values, status = pipeline(signals, lengths=None)``.

        >>> import ecgtorch
        >>> record = ecgtorch.simulate().record
        >>> pipeline = ecgtorch.load_model("diagnostic").pipeline(record.fs, record.leads)
        >>> values, status = pipeline(torch.stack([record.signal, 0 * record.signal]))
        >>> values.shape, status.tolist()
        (torch.Size([2, 7]), [0, 4])
        """
        return copy.deepcopy(self._pipeline(fs, leads)).eval()

    @torch.no_grad()
    def _in_batches(self, function: Callable[..., Tensor], signals: Tensor, *others: Tensor) -> Tensor:
        """Apply ``function`` to a batch at a time. The result stays on the model's device."""
        size = step_for(self.device, signals.shape[1:].numel())
        mixed, batches = self.runtime.mixed_type, zip(*(x.split(size) for x in (signals, *others)), strict=True)
        with torch.autocast(self.device.type, mixed, enabled=mixed is not None):
            return torch.cat([function(*(upload(x, self.device) for x in batch)).float() for batch in batches])

    def probabilities(self, signals: Tensor, covariates: Tensor | None = None) -> Tensor:
        """Score examples (example, channel, time) that :attr:`preprocessing` has prepared.

        The result is (example, label), on the CPU. It holds probabilities, or values if the model is a regressor. A
        model that has :attr:`covariates` needs their values (example, covariate) too, as a :class:`Pipeline` does.
        """
        if (covariates is None) == bool(self.covariates):
            raise EcgError(f"of covariates, this model takes {', '.join(x.name for x in self.covariates) or 'none'}")
        scorer = self._taking_numbers(Scorer(self.network, self._readout))
        return self._in_batches(scorer, signals, *([] if covariates is None else [covariates])).cpu()

    def predict(
        self,
        records: Source | Iterable[Source],
        *,
        per: str = "record",
        reference: Source | None = None,
        covariates: Covariates = None,
        workers: int = 0,
        fs: float | None = None,
        units: str | None = None,
        leads: Sequence[str] | None = None,
        encoding: str | None = None,
        gain: float | None = None,
        columns: Columns | None = None,
    ) -> pd.DataFrame:
        """Score records. A record that fails gets a row with the reason, and the others are still scored.

        Args:
            records: One or several files, folders, glob patterns or :class:`Record` objects.
            per: What a row stands for. ``"record"`` gives the mean over a record's beats or windows, or the
                probability in a stretch of 30 s that shows a finding. ``"beat"`` or ``"window"``, whichever the model
                scores, gives a row for each. ``"auto"`` gives windows only for recordings of over five minutes.
            reference: The subject's baseline record, for a model that compares with a reference beat. A screener takes
                it as its template.
            covariates: For a model that has some: a CSV file or a ``DataFrame`` with the column ``record`` and one for
                each, or a dictionary of the values that hold for all the records.
            workers: The number of processes that read files ahead.
            fs: The sampling rate in Hz of files that state none, as in :func:`ecgtorch.read`.
            units: The unit of files that state none, such as ``"uV"``.
            leads: Names for the leads of files that name none, or the leads to use from files that do.
            encoding: The code page of text files that are not UTF-8, UTF-16 or cp1252.
            gain: The counts per mV of files that hold a converter's raw counts.
            columns: The columns or channels to read, by title or by number from 1.

        Returns:
            A table with the columns ``record``, ``status`` (``ok``, or why there is no result) and a probability or
            value per label. A multiclass model adds the likeliest class as ``decision``. Three more columns appear
            where rows need them: ``time_s`` is the time of the beat or of the window's start, ``unsupported`` lists
            the labels that the record cannot show, and ``note`` gives pauses, findings that last for a part of the
            record, and doubts about the file or the result.
        """
        reading = {"fs": fs, "units": units, "leads": leads, "encoding": encoding, "gain": gain, "columns": columns}
        tables = list(
            self.stream(records, per=per, reference=reference, covariates=covariates, workers=workers, **reading)
        )
        table = pd.concat(tables, ignore_index=True) if tables else self.empty_table(per)
        return without_unused_columns(table, per)

    def stream(
        self,
        records: Source | Iterable[Source],
        *,
        per: str = "record",
        reference: Source | None = None,
        covariates: Covariates = None,
        workers: int = 0,
        **reading: Any,
    ) -> Iterator[pd.DataFrame]:
        """Yield the table of :meth:`predict` a few records at a time, so that any number of them fits in memory.

        It takes the same arguments. Every piece has all the columns, including the optional ones.
        """
        sources = list_sources(records, reading.get("encoding"))
        for outcomes in self._stream_rows(sources, per, reference, workers, None, covariates, **reading):
            yield self._table(outcomes)

    def empty_table(self, per: str = "record") -> pd.DataFrame:
        """Return a table with the columns of :meth:`stream` and no rows."""
        self._check_per(per)
        return self._table([])

    def _decision_figures(self, values: np.ndarray, truth: np.ndarray, leads: Sequence[str]) -> dict[str, float]:
        """Return what an evaluation should say of decisions that the target's own figures do not cover."""
        return {}
