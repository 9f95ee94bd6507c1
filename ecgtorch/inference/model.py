"""A trained network with its preprocessing: records in, a table out."""

import copy
import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.inference.attribution import sample_shares
from ecgtorch.inference.embedding import embedding_head
from ecgtorch.inference.exporting.plans import ExportPlan
from ecgtorch.inference.means import mean_of
from ecgtorch.inference.pipeline import Pipeline
from ecgtorch.inference.rows import without_unused_columns
from ecgtorch.inference.scoring import RecordScoring
from ecgtorch.inference.sources import Source, in_millivolts, list_sources
from ecgtorch.inference.wording.sentences import ClassWording, LabelWording
from ecgtorch.inference.wording.summaries import Wording
from ecgtorch.io.channels.description import Columns
from ecgtorch.models import Bundle
from ecgtorch.models.readout import Scorer
from ecgtorch.preprocessing import Examples
from ecgtorch.tensors import download, upload
from ecgtorch.tensors.padded import step_for


class Model(RecordScoring):
    """A trained network together with its preprocessing, which scores records with :meth:`predict`.

    :func:`ecgtorch.load_model` returns one for a classifier or a regressor, and a subclass for other kinds of model.

    Attributes:
        bundle: The model as it is stored, with its thresholds and an account of its training.
        network: The torch module.
        preprocessing: The settings that turn a record into the network's inputs.
        labels: The names of the network's outputs.
        target_kind: What those outputs mean, as a :class:`ecgtorch.targets.Target`.
        device: The device on which all the work is done.
        runtime: That device together with the precision. ``str(runtime)`` describes both.
    """

    # What messages call this kind of model, the entry of ``evaluation.protocols`` that measures it, and its export.
    _title: ClassVar[str] = "model"
    _evaluated_by: ClassVar[str] = "labels"
    _exported_by: ClassVar[type[ExportPlan]] = ExportPlan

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
    def _in_batches(self, function: Callable[[Tensor], Tensor], signals: Tensor) -> Tensor:
        """Apply ``function`` to a batch at a time. The result stays on the model's device."""
        size = step_for(self.device, signals.shape[1:].numel())
        mixed = self.runtime.mixed_type
        with torch.autocast(self.device.type, mixed, enabled=mixed is not None):
            return torch.cat([function(upload(batch, self.device)).float() for batch in signals.split(size)])

    def probabilities(self, signals: Tensor) -> Tensor:
        """Score examples (example, channel, time) that :attr:`preprocessing` has prepared.

        The result is (example, label), on the CPU. It holds probabilities, or values if the model is a regressor.
        """
        return self._in_batches(Scorer(self.network, self._readout), signals).cpu()

    def embed(self, record: Source) -> Tensor:
        """Return the network's last features (feature,), averaged over the record's windows or beats.

        They come from the network's method ``embed`` if it has one, and otherwise are the input of its last layer.
        """
        return mean_of(self, self._embedding(), record)

    def _embedding(self) -> nn.Module:
        return embedding_head(self.network)

    def attribute(self, record: Source, label: str, window: int = 0, steps: int = 32) -> tuple[Examples, Tensor]:
        """Find how much each sample of each lead speaks for ``label``, by integrated gradients.

        Args:
            record: A path or a :class:`Record`.
            label: One of :attr:`labels`.
            window: The number of the window or beat to explain, counted from 0 among the record's usable ones.
            steps: The number of points on the path from a faint copy of the window to the window itself.

        Returns:
            That window as the network sees it, and each sample's share (lead, time) of the network's output. The shares
            sum to about the difference between that output and the one for the same window at a twentieth of its size.
            A reference beat and the tracks of beat timing and type are held as they are.
        """
        if label not in self.labels or label not in self.columns:
            raise EcgError(f"the model has no label {label!r} among its results, {', '.join(self.columns)}")
        signals, times = self.preprocessing(in_millivolts(record))
        if not -len(times) <= window < len(times):
            raise EcgError(f"the record has {len(times)} usable windows, so none numbered {window}")
        leads, column = len(self.preprocessing.leads), self.labels.index(label)

        def output_of(examples: Tensor) -> Tensor:
            return self.target_kind.shaped(self.network(examples))[:, column]

        shares = sample_shares(output_of, signals[window].to(self.device), leads, steps)
        return Examples(signals[window, :leads], times[window]), shares.cpu()

    def predict(
        self,
        records: Source | Iterable[Source],
        *,
        per: str = "record",
        reference: Source | None = None,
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
        tables = list(self.stream(records, per=per, reference=reference, workers=workers, **reading))
        table = pd.concat(tables, ignore_index=True) if tables else self.empty_table(per)
        return without_unused_columns(table, per)

    def stream(
        self,
        records: Source | Iterable[Source],
        *,
        per: str = "record",
        reference: Source | None = None,
        workers: int = 0,
        **reading: Any,
    ) -> Iterator[pd.DataFrame]:
        """Yield the table of :meth:`predict` a few records at a time, so that any number of them fits in memory.

        It takes the same arguments. Every piece has all the columns, including the optional ones.
        """
        sources = list_sources(records, reading.get("encoding"))
        for outcomes in self._stream_rows(sources, per=per, reference=reference, workers=workers, **reading):
            yield self._table(outcomes)

    def empty_table(self, per: str = "record") -> pd.DataFrame:
        """Return a table with the columns of :meth:`stream` and no rows."""
        self._check_per(per)
        return self._table([])

    def _decision_figures(self, values: np.ndarray, truth: np.ndarray, leads: Sequence[str]) -> dict[str, float]:
        """Return what an evaluation should say of decisions that the target's own figures do not cover."""
        return {}
