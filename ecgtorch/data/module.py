"""What every DataModule does once it has listed its records."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch.utils.data import DataLoader

from ecgtorch.data.batches import Batch, BatchIndices, ExampleSet
from ecgtorch.data.cache.prepared import Prepared, prepare
from ecgtorch.data.cohort import Cohort
from ecgtorch.data.constant_leads import refuse_constant_leads
from ecgtorch.data.excerpts import BeatSet, WindowSet, spans_of, spans_with
from ecgtorch.data.measurements import interval_targets
from ecgtorch.data.partners import PartnerSet
from ecgtorch.data.splits import Splitting
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io.plausibility import LARGEST_MV, SMALLEST_MV
from ecgtorch.models.covariates import Covariate, CovariateEncoder
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.recording import Recording
from ecgtorch.targets import target_named
from ecgtorch.targets.target import Target, TargetName

log = logging.getLogger(__name__)

# About this many examples are enough to see whether the signals are in mV.
_EXAMPLES_MEASURED = 64
WHICH_DATA = (
    "A detector goes with data=mitdb, a delineator with data=ludb, a beat classifier with data=mitdb_types, and a "
    "monitor with data=edb, ltstdb, qtdb_episodes or episodes. Other models take none of these"
)

_EXAMPLE_SETS: dict[str, type[ExampleSet]] = {"intervals": WindowSet, "beats": BeatSet, "subjects": PartnerSet}
_NEEDS = {
    "labels": "needs a label for each record",
    "subjects": "needs examples of known subjects",
    "columns": "needs a table, as data=folder, arrays and ptbxl have",
    "intervals": "needs labelled intervals, as data=folder, arrays, ludb_waves and mitdb_rhythms can give",
    "beats": "needs labelled beats, as data=folder and mitdb_beats can give",
}


def for_target(preprocessing: Preprocessing, target: Target) -> Preprocessing:
    """With the ``kind`` that the target needs, if it needs one."""
    if preprocessing.stage_class.needs_reference:
        return preprocessing
    if target.input_kind is None and issubclass(preprocessing.stage_class, Recording):
        raise EcgError(f"the preprocessing kind {preprocessing.kind} does not go with a {target.name} target")
    return replace(preprocessing, kind=target.input_kind or preprocessing.kind)


class EcgData(Cohort):
    """The DataModule. It prepares, caches, splits and batches the records of a subclass's :meth:`list_entries`.

    Batches are dictionaries of ``signal`` (batch, channel, time), ``target`` (batch, label) and ``index``. An unknown
    target is NaN, and a class is a 1 among zeros. Batches are shared out between processes here, so on several give the
    Trainer ``use_distributed_sampler=False``.

    Args:
        preprocessing: The settings by which a record becomes examples.
        labels: The names of the labels to learn, or ``"all"`` for those that the data have.
        target: The name of a kind of target in :mod:`ecgtorch.targets`, such as ``"binary"``, or a kind for each label.
        batch_size: The number of examples per step, over all processes.
        split: ``"subject"``, or ``"beat"``, which puts the same heart on both sides and so flatters a model. With
            ``"in_turn"`` the subjects go to the ``folds`` as they are listed, ``fold`` is the validation set, and there
            is no test set. Without a ``fold``, that trains on all.
        val_share: The share of the data for validation, where the data prescribe no split.
        test_share: The share of the data for testing, where the data prescribe no split and there are no folds.
        seed: The seed of the split. It is separate from the seed of the training.
        folds: Deal the subjects to this many folds. Records that the data reserve for testing are in none.
        fold: The fold that is the test set, counted from 0.
        label_share: Train on only this share of the training subjects. The other sets stay as they are.
        balanced: Draw training examples so that every class comes equally often.
        cache_dir: The folder for prepared examples; by default ``ECGTORCH_CACHE``, or else the user's cache folder.
        num_workers: The number of processes that cut batches; by default up to four for a GPU, and none for the CPU.
        measurements: Add auxiliary labels of RR, PR, QRS and corrected QT, as the shipped ``delineator`` measures them.
        covariates: The columns of the data that the network gets as its second input, such as ``["age", "sex"]``.
    """

    #: Names the data in reports and model bundles.
    description = "records"
    #: Says which of their records are used, beside every figure.
    cohort = "all records"
    #: What the entries have: ``"labels"``, ``"marks"`` of beats and waves, or ST ``"episodes"``.
    provides = "labels"
    #: What a target can read from them, by the names of :attr:`ecgtorch.targets.Target.reads`.
    offers: tuple[str, ...] = ("labels", "columns", "intervals", "beats", "subjects")
    #: The length of every record in seconds, where that is known without reading them.
    duration: float | None = None
    #: Where records that are not in the cache are prepared.
    device = torch.device("cpu")
    # The one file that holds all the records, if there is one.
    _origin = ""
    # The fewest records for which ``labels="all"`` takes a label: one for each of training, validation and testing.
    _fewest_positives = 3
    _relabelled: np.ndarray | None = None

    def __init__(
        self,
        *,
        preprocessing: Preprocessing,
        labels: Sequence[str],
        target: TargetName = "binary",
        batch_size: int = 256,
        split: str = "subject",
        val_share: float = 0.15,
        test_share: float = 0.15,
        seed: int = 0,
        folds: int | None = None,
        fold: int | None = None,
        label_share: float = 1.0,
        balanced: bool = False,
        cache_dir: PathLike | None = None,
        num_workers: int | None = None,
        measurements: bool = False,
        covariates: Sequence[str] = (),
    ) -> None:
        super().__init__()
        self.splitting = Splitting(split, val_share, test_share, seed, folds, fold, label_share)
        if not isinstance(batch_size, int) or batch_size < 1:
            raise EcgError(f"batch_size must be a positive whole number, got {batch_size!r}")
        self.target_kind = target_named(target)
        if balanced and not self.target_kind.has_classes:
            raise EcgError(f"balanced sampling needs classes, and a {self.target_kind.name} target has none")
        if self.provides == "labels" and (self.target_kind.gives_marks or preprocessing.stage_class.needs_reference):
            raise EcgError(f"this model needs annotations, and these data have labels. {WHICH_DATA}")
        if self.provides == "labels" and self.target_kind.reads not in self.offers:
            raise EcgError(
                f"a {self.target_kind.name} target {_NEEDS[self.target_kind.reads]}, and these data have none"
            )
        if split == "beat" and self.target_kind.reads in ("intervals", "subjects"):
            raise EcgError(f"a target of {target} is measured on whole records, so it needs split=subject")
        self.preprocessing = for_target(preprocessing, self.target_kind)
        self.target = target
        self._takes_all = isinstance(labels, str) and labels == "all"
        if not self._takes_all:
            self.labels = self.target_kind.check_labels(labels)
        self.covariate_names = [str(x) for x in ([covariates] if isinstance(covariates, str) else covariates or ())]
        self.batch_size = batch_size
        self.balanced = balanced
        self.cache_dir = cache_dir
        self.num_workers = num_workers
        self.measurements = measurements
        #: What a reader of the results should know about these data.
        self.notes: list[str] = []
        if self.splitting.holds_none_out:
            self.notes.append("No fold was held out: these records were also trained on.")

    def list_labels(self) -> list[str]:
        """Return the labels that ``labels="all"`` stands for."""
        raise EcgError(f"{self.description}: these data cannot list their labels; name them with model.labels=[...]")

    def known_labels(self) -> list[str]:
        """Return all the labels that can be asked for, also those that are too rare for ``labels="all"``."""
        self._fewest_positives = 1
        return self.list_labels()

    def relabel(self, sources: Mapping[str, Sequence[str]]) -> None:
        """Give the data other labels. Each is true where any of its ``sources`` among the present ones is."""
        if self.target_kind.reads != "labels":
            raise EcgError(f"the labels of a {self.target_kind.name} target cannot be mapped; rename their columns")
        if not self.target_kind.has_classes and any(len(own) > 1 for own in sources.values()):
            raise EcgError("a value comes from one column alone")
        stated = self._stated().astype(np.float32)
        parts = (stated[:, [self.labels.index(name) for name in own]] for own in sources.values())
        rows = np.stack([np.where((own == 1).any(1), 1, own.max(1)) for own in parts], 1)
        self.labels, self._relabelled = self.target_kind.check_labels(sources), rows

    def check_settings(self) -> None:
        """Raise an :class:`EcgError` if these data cannot give examples with this preprocessing, target and labels."""

    @property
    def example_shape(self) -> tuple[int, int]:
        """The numbers of channels and of samples in one example."""
        return self.preprocessing.shape

    def _common_labels(self, positives: Mapping[Any, int]) -> list[str]:
        """Those with enough positive records to be learned and measured."""
        if rare := [label for label, count in positives.items() if 0 < count < self._fewest_positives]:
            self._note(f"These labels have under {self._fewest_positives} records and are left out: {', '.join(rare)}.")
        return [label for label, count in positives.items() if count >= self._fewest_positives]

    @cached_property
    def labels(self) -> list[str]:
        """The names of the labels, in the order of the targets' columns."""
        own = self._naming_the_data(self.target_kind.own_labels, self.column_names)
        return self.target_kind.check_labels(own or self.list_labels())

    @property
    def _stated_labels(self) -> list[str]:
        """The labels that the entries themselves must have."""
        return self.labels if self.target_kind.reads == "labels" else []

    def column_names(self) -> list[str]:
        """Return the names that :meth:`column` knows."""
        return []

    def column(self, name: str) -> np.ndarray:
        """Return a value for each entry: numbers with NaN for unknown, or else objects of text that is empty for that.

        Covariates, mixed targets and times to an event are read this way.
        """
        raise EcgError(f"no column {name!r}; these data have {', '.join(self.column_names()) or 'none'}")

    def _in_place(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """What gives the entries' examples without a copy in the cache, if anything does."""
        return None

    def _measured(self, prepared: Prepared) -> None:
        some = np.nan_to_num(prepared.signals[:: max(1, len(prepared.signals) // _EXAMPLES_MEASURED)])
        span = np.median(np.ptp(some[:, : len(self.preprocessing.leads)], axis=-1).max(-1))
        if not SMALLEST_MV <= span <= LARGEST_MV:
            self._note(
                f"The signals span {span:.3g}, which cannot be mV, so a model's results on recordings in mV will not "
                "match these. Give their unit with data.units, or the gain of raw counts with data.gain."
            )

    @cached_property
    def prepared(self) -> Prepared:
        """The examples of all records. Each is built on first use, and later read from the cache."""
        refuse_constant_leads(self.entries, self.preprocessing.leads)
        settings = self.preprocessing.stage_class.for_training(self.preprocessing)
        prepared = prepare(self.entries, settings, self.cache_dir, self.device, self._in_place(), self._origin)
        if prepared.failures:
            name, cause = next(iter(prepared.failures.items()))
            log.warning(
                "Left out %d of %d records. The first, %s: %s", len(prepared.failures), len(self.entries), name, cause
            )
        self._measured(prepared)
        return prepared

    def _stated(self) -> np.ndarray:
        """(entry, label). A record with intervals or beats states which labels it has anywhere."""
        reads, count = self.target_kind.reads, len(self.labels)
        if reads == "subjects":
            return self._subject_numbers[:, None]
        if reads in ("intervals", "beats"):
            return np.array([np.isin(range(count), spans_of(entry)[:, 2]) for entry in self.entries])
        if reads == "columns":
            return self._naming_the_data(self.target_kind.from_columns, self.labels, self.column, self.column_names())
        return np.array([entry.labels for entry in self.entries], np.float32)

    def _naming_the_data(self, work: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return work(*arguments)
        except EcgError as error:
            if self.description.rpartition("/")[2] in str(error):
                raise
            raise EcgError(f"{self.description}: {error}") from error

    @cached_property
    def _targets(self) -> np.ndarray:
        stated = self._stated() if self._relabelled is None else self._relabelled
        targets, note = self.target_kind.from_data(stated.astype(np.float32))
        if note:
            self._note(note)
        return targets

    @cached_property
    def _auxiliary(self) -> np.ndarray:
        stated = np.array([entry.auxiliary for entry in self.entries], np.float32)
        if not self.measurements:
            return stated
        return np.concatenate([interval_targets(self.entries, self.cache_dir, self.device), stated], 1)

    @cached_property
    def _all_examples(self) -> ExampleSet:
        return _EXAMPLE_SETS.get(self.target_kind.reads, ExampleSet).of(self, self._targets, self._auxiliary)

    @cached_property
    def _stated_covariates(self) -> dict[str, np.ndarray]:
        measured = self.preprocessing.stage_class.covariates
        return {name: self._naming_the_data(self.column, name) for name in self.covariate_names if name not in measured}

    def _cells(self, name: str) -> np.ndarray:
        """A covariate of each example."""
        if name in self._stated_covariates:
            return self._stated_covariates[name][self._all_examples.entry]
        return self._all_examples.covariates[:, self.preprocessing.stage_class.covariates.index(name)]

    @cached_property
    def covariates(self) -> list[Covariate]:
        """The covariates as the training set has them."""
        is_trained = self._are_in("train") if self.covariate_names else None
        return [self._naming_the_data(Covariate.fitted, x, self._cells(x)[is_trained]) for x in self.covariate_names]

    @cached_property
    def _with_covariates(self) -> ExampleSet:
        if not self.covariates:
            return self._all_examples
        numbers = np.stack([self._naming_the_data(x.numbers, self._cells(x.name)) for x in self.covariates], 1)
        for covariate, is_missing in zip(self.covariates, np.isnan(numbers).T, strict=True):
            if count := len(np.unique(self._all_examples.entry[is_missing])):
                self._note(f"{count} records have no known {covariate.name}, and get the training set's mean for it.")
        return replace(self._all_examples, covariates=numbers, encoder=CovariateEncoder(self.covariates))

    def use_covariates(self, covariates: Sequence[Covariate]) -> None:
        """Scale the covariates as a trained model does, and no longer by this training set."""
        if list(covariates) != vars(self).get("covariates"):
            for name in ("_stated_covariates", "_with_covariates"):
                vars(self).pop(name, None)
            self.covariate_names, self.covariates = [x.name for x in covariates], list(covariates)

    def examples(self, split: str) -> ExampleSet:
        """Return the examples of ``"train"``, ``"val"``, ``"test"`` or ``"all"``, as a torch ``Dataset``."""
        return self._with_covariates if split == "all" else self._with_covariates.subset(self._are_in(split))

    def annotations(self, split: str) -> list[Any]:
        """Return the annotated records of a split, for data that have marks or episodes."""
        return [self.entries[number].annotations for number in self._used(split)]

    def intervals(self, split: str) -> list[list[np.ndarray]]:
        """Return the intervals of each of a split's records: for each label, their starts and ends in seconds."""
        records = ((spans_of(self.entries[x]), self.prepared.seconds[x]) for x in self._used(split))
        return [[spans_with(spans, label, seconds) for label in range(len(self.labels))] for spans, seconds in records]

    def batches(self, split: str) -> Iterator[Batch]:
        """Yield all of a split in batches and in order, whatever the number of processes."""
        examples = self.examples(split)
        indices = BatchIndices(len(examples), self.batch_size, None)
        return (self.on_after_batch_transfer(examples[index], 0) for index in indices)

    def settings_for_use(self) -> dict[str, Any]:
        """Return the preprocessing that a trained model should have, which takes no shorter strips than it has met."""
        met = float(self.prepared.seconds[self.examples("train").entry].min())
        return self.preprocessing._for_use(met).settings()

    def _check_learnable(self, targets: np.ndarray, where: str, may_go_on: bool = False) -> None:
        kinds = {label: kind for kind, labels in self.target_kind.parts(self.labels) for label in labels}
        for label, column in zip(self.labels, targets.T, strict=True):
            if cause := kinds[label].why_unlearnable(column, where):
                if not may_go_on:
                    raise EcgError(f"{self.description}: {label!r} {cause}")
                self._note(f"{label!r} {cause}, so its column means nothing.")

    def check_trainable(self) -> None:
        """Raise an :class:`EcgError` if a label cannot be learned, or if nothing is left for validation."""
        # One label among all that the data happen to have is no reason to give up on the others.
        is_open = self.target_kind.has_thresholds or self.target_kind.unit == "beat"
        may_go_on = self._takes_all and is_open and len(self.labels) > 1
        if shared := [name for name in self.covariate_names if name in self.labels]:
            raise EcgError(f"{shared[0]} is both a label and a covariate, so the network would be told the answer")
        self._check_learnable(self._targets, "the labels", may_go_on)
        self._stated_covariates  # noqa: B018  # A column that is absent shows before any record is prepared.
        trained = self.examples("train").targets
        self._check_learnable(trained, "the training set", may_go_on)
        if self.target_kind.needs_partners and not pd.Series(trained[:, 0]).duplicated().any():
            raise EcgError(
                f"{self.description}: to learn from subjects, some need two records; or let a record's beats be "
                "compared, with model.preprocessing.kind=beats"
            )
        if not np.isfinite(self.examples("val").targets).any():
            raise EcgError(f"{self.description}: nothing labelled is left for validation; more subjects are needed")

    def setup(self, stage: str) -> None:
        if stage == "fit":
            self.check_trainable()

    def predict_dataloader(self) -> DataLoader[Batch]:
        """Return the test set in batches or, where there is none, the validation set."""
        return self._loader(self.default_split)
