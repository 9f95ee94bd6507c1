"""What every DataModule does once it has listed its records."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch.utils.data import DataLoader

from ecgtorch.data.batches import Batch, BatchIndices, ExampleSet
from ecgtorch.data.cache import Prepared, prepare
from ecgtorch.data.entry import Entry
from ecgtorch.data.identity import hashes, text_hash
from ecgtorch.data.loaders import ExampleLoaders
from ecgtorch.data.measurements import interval_targets
from ecgtorch.data.splits import SPLITS, Splitting, with_copies_together
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io.plausibility import LARGEST_MV, SMALLEST_MV
from ecgtorch.io.subjects import is_missing_subject, one_spelling_each
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.targets import target_named

log = logging.getLogger(__name__)

# One for each of training, validation and testing.
_FEWEST_POSITIVES = 3
# About this many examples are enough to see whether the signals are in mV.
_EXAMPLES_MEASURED = 64
_UNNAMED = "unnamed subject of "
WHICH_DATA = (
    "A detector goes with data=mitdb, a delineator with data=ludb, a beat classifier with data=mitdb_types, and a "
    "monitor with data=edb, ltstdb, qtdb_episodes or episodes. Other models take none of these"
)


class EcgData(ExampleLoaders):
    """The DataModule. It prepares, caches, splits and batches the records of a subclass's :meth:`list_entries`.

    Batches are dictionaries of ``signal`` (batch, channel, time), ``target`` (batch, label) and ``index``. An unknown
    target is NaN, and a class is a 1 among zeros. Batches are shared out between processes here, so on several give the
    Trainer ``use_distributed_sampler=False``.

    Args:
        preprocessing: The settings by which a record becomes examples.
        labels: The names of the labels to learn, or ``"all"`` for those that the data have.
        target: ``"binary"`` for yes or no on each label, ``"multiclass"`` for one of the labels, or ``"regression"``.
        batch_size: The number of examples per step, over all processes.
        split: ``"subject"``, or ``"beat"``, which puts the same heart on both sides and so flatters a model. With
            ``"in_turn"`` the subjects go to the ``folds`` as they are listed, ``fold`` is the validation set, and there
            is no test set. Without a ``fold``, that trains on all.
        val_share: The share of the data for validation, where the data prescribe no split.
        test_share: The share of the data for testing, where the data prescribe no split and there are no folds.
        seed: The seed of the split. It is separate from the seed of the training.
        folds: Deal the subjects to this many folds. Records that the data reserve for testing are in none.
        fold: The fold that is the test set, counted from 0.
        balanced: Draw training examples so that every class comes equally often.
        cache_dir: The folder for prepared examples; by default ``ECGTORCH_CACHE``, or else the user's cache folder.
        num_workers: The number of processes that cut batches; by default up to four for a GPU, and none for the CPU.
        measurements: Add auxiliary labels of RR, PR, QRS and corrected QT, as the shipped ``delineator`` measures them.
    """

    #: Names the data in reports and model bundles.
    description = "records"
    #: Says which of their records are used, beside every figure.
    cohort = "all records"
    #: What the entries have: ``"labels"``, ``"marks"`` of beats and waves, or ST ``"episodes"``.
    provides = "labels"
    #: False where each record counts as a subject of its own.
    names_subjects = True
    #: The length of every record in seconds, where that is known without reading them.
    duration: float | None = None
    #: Where records that are not in the cache are prepared.
    device = torch.device("cpu")

    def __init__(
        self,
        *,
        preprocessing: Preprocessing,
        labels: Sequence[str],
        target: str = "binary",
        batch_size: int = 256,
        split: str = "subject",
        val_share: float = 0.15,
        test_share: float = 0.15,
        seed: int = 0,
        folds: int | None = None,
        fold: int | None = None,
        balanced: bool = False,
        cache_dir: PathLike | None = None,
        num_workers: int | None = None,
        measurements: bool = False,
    ) -> None:
        super().__init__()
        self.splitting = Splitting(split, val_share, test_share, seed, folds, fold)
        if not isinstance(batch_size, int) or batch_size < 1:
            raise EcgError(f"batch_size must be a positive whole number, got {batch_size!r}")
        self.target_kind = target_named(target)
        if balanced and not self.target_kind.has_classes:
            raise EcgError(f"balanced sampling needs classes, and a {target} has none")
        if self.provides == "labels" and (self.target_kind.gives_marks or preprocessing.kind == "pairs"):
            raise EcgError(f"this model needs annotations, and these data have labels. {WHICH_DATA}")
        self.preprocessing = preprocessing
        self.target = target
        self._takes_all = isinstance(labels, str) and labels == "all"
        if not self._takes_all:
            self.labels = self.target_kind.check_labels(labels)
        self.batch_size = batch_size
        self.balanced = balanced
        self.cache_dir = cache_dir
        self.num_workers = num_workers
        self.measurements = measurements
        #: What a reader of the results should know about these data.
        self.notes: list[str] = []
        if self.splitting.holds_none_out:
            self.notes.append("No fold was held out: these records were also trained on.")

    def list_entries(self) -> list[Entry]:
        """Return an :class:`Entry` for each record. Every subclass must define this."""
        raise NotImplementedError

    def list_labels(self) -> list[str]:
        """Return the labels that ``labels="all"`` stands for."""
        raise EcgError(f"{self.description}: these data cannot list their labels; name them with model.labels=[...]")

    def check_settings(self) -> None:
        """Raise an :class:`EcgError` if these data cannot give examples with this preprocessing, target and labels."""

    @property
    def example_shape(self) -> tuple[int, int]:
        """The numbers of channels and of samples in one example."""
        return self.preprocessing.shape

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            log.warning(text)

    def _common_labels(self, positives: Mapping[Any, int]) -> list[str]:
        """Those with enough positive records to be learned and measured."""
        if rare := [label for label, count in positives.items() if 0 < count < _FEWEST_POSITIVES]:
            self._note(f"These labels have under {_FEWEST_POSITIVES} records and are left out: {', '.join(rare)}.")
        return [label for label, count in positives.items() if count >= _FEWEST_POSITIVES]

    @cached_property
    def labels(self) -> list[str]:
        """The names of the labels, in the order of the targets' columns."""
        return self.target_kind.check_labels(self.list_labels())

    @cached_property
    def entries(self) -> list[Entry]:
        """The listed records. Subjects whose names differ only in spelling get the same name."""
        entries = self.list_entries()
        if not self.names_subjects:
            return entries
        given = [_UNNAMED + entry.name if is_missing_subject(entry.subject) else entry.subject for entry in entries]
        if unnamed := sum(is_missing_subject(entry.subject) for entry in entries):
            self._note(f"{unnamed} records name no subject, so each counts as a subject of its own.")
        names = one_spelling_each(given)
        if merged := len(set(given)) - len(set(names)):
            self._note(f"{merged} subject names differ from another only in case, spaces or Unicode form, and join it.")
        return [replace(entry, subject=name) for entry, name in zip(entries, names, strict=True)]

    @cached_property
    def prepared(self) -> Prepared:
        """The examples of all records. They are built on first use, and later read from the cache."""
        prepared = prepare(self.entries, self.preprocessing, self.cache_dir, self.device)
        if prepared.failures:
            name, cause = next(iter(prepared.failures.items()))
            log.warning(
                "Left out %d of %d records. The first, %s: %s", len(prepared.failures), len(self.entries), name, cause
            )
        some = prepared.signals[:: max(1, len(prepared.signals) // _EXAMPLES_MEASURED)]
        span = np.median(np.ptp(some, axis=-1).max(-1))
        if not SMALLEST_MV <= span <= LARGEST_MV:
            self._note(
                f"The signals span {span:.3g}, which cannot be mV, so a model's results on recordings in mV will not "
                "match these. Give their unit with data.units, or the gain of raw counts with data.gain."
            )
        return prepared

    @cached_property
    def _targets(self) -> np.ndarray:
        targets, note = self.target_kind.from_data(np.array([entry.labels for entry in self.entries], np.float32))
        if note:
            self._note(note)
        return targets

    @cached_property
    def _auxiliary(self) -> np.ndarray:
        stated = np.array([entry.auxiliary for entry in self.entries], np.float32)
        if not self.measurements:
            return stated
        return np.concatenate([interval_targets(self.entries, self.cache_dir, self.device), stated], 1)

    @property
    def _hashes(self) -> np.ndarray:
        """Of each entry's samples; empty for one that cannot be used."""
        return self.prepared.hashes

    @cached_property
    def _splits(self) -> np.ndarray:
        if self.splitting.by == "beat":
            self.notes.append("Split by beat: the same subjects are on both sides.")
            return self.splitting.deal_examples(len(self.prepared.entry))
        return self._entry_splits[self.prepared.entry]

    def _is_named(self, entry: Entry) -> bool:
        return self.names_subjects and not str(entry.subject).startswith(_UNNAMED)

    @cached_property
    def _entry_splits(self) -> np.ndarray:
        stated = np.array([entry.split or "" for entry in self.entries], "U8")
        if self.splitting.folds is None and all(stated):
            return stated
        subjects = np.array([entry.subject for entry in self.entries])
        sides = self.splitting.deal(subjects, self._targets * self.target_kind.has_classes, stated == "test")
        if reserved := (sides == "reserved").sum():
            self._note(f"The {reserved} records that the data reserve for testing are in no fold.")
        is_unnamed = np.array([not self._is_named(entry) for entry in self.entries])
        return with_copies_together(sides, self._hashes, is_unnamed) if is_unnamed.any() else sides

    def left_out(self, split: str) -> dict[str, str]:
        """Return the records of a split that gave no example, as a dictionary from each name to the reason."""
        if split == "all" or self.splitting.by == "beat":
            return self.prepared.failures
        names = {entry.name for entry in compress(self.entries, self.splitting.members(self._entry_splits, split))}
        return {name: cause for name, cause in self.prepared.failures.items() if name in names}

    def _used(self, split: str) -> np.ndarray:
        """The numbers of a split's usable entries."""
        if self.splitting.by == "beat":
            return np.unique(self.examples(split).entry)
        is_in = (
            np.ones(len(self.entries), bool) if split == "all" else self.splitting.members(self._entry_splits, split)
        )
        return np.flatnonzero(is_in & (self._hashes != ""))

    @property
    def default_split(self) -> str:
        """``"test"`` or, where there is no test set, ``"val"``."""
        return "test" if len(self._used("test")) else "val"

    def examples(self, split: str) -> ExampleSet:
        """Return the examples of ``"train"``, ``"val"``, ``"test"`` or ``"all"``, as a torch ``Dataset``."""
        rows = np.arange(len(self.prepared.entry))
        if split != "all":
            rows = rows[self.splitting.members(self._splits, split)]
        return ExampleSet(self.prepared, rows, self._targets, self._auxiliary)

    def annotations(self, split: str) -> list[Any]:
        """Return the annotated records of a split, for data that have marks or episodes."""
        return [self.entries[number].annotations for number in self._used(split)]

    def batches(self, split: str) -> Iterator[Batch]:
        """Yield all of a split in batches and in order, whatever the number of processes."""
        examples = self.examples(split)
        indices = BatchIndices(len(examples), self.batch_size, None)
        return (self.on_after_batch_transfer(examples[index], 0) for index in indices)

    def _content_hash(self, number: int) -> str:
        return text_hash(f"{self._hashes[number]} {self._targets[number].tolist()}")

    def split_table(self) -> pd.DataFrame:
        """Return a table of the usable records, with ``record``, ``subject``, ``split`` and a content ``hash``."""
        sides = [(number, side) for side in SPLITS for number in self._used(side)]
        sides += [(number, "reserved") for number in set(self._used("all")) - {number for number, _ in sides}]
        rows = [
            (self.entries[n].name, self.entries[n].subject, side, self._content_hash(n)) for n, side in sorted(sides)
        ]
        return pd.DataFrame(rows, columns=["record", "subject", "split", "hash"])

    def seen(self, split: str) -> dict[str, list[str]]:
        """Return hashes of a split's ``subjects`` and ``records``, by which a model later recognises them."""
        used = self._used(split)
        subjects = (self.entries[number].subject for number in used if self._is_named(self.entries[number]))
        return hashes(subjects, self._hashes[used].tolist())

    def settings_for_use(self) -> dict[str, Any]:
        """Return the preprocessing that a trained model should have, which takes no shorter strips than it has met."""
        met = float(self.prepared.seconds[self.examples("train").entry].min())
        return self.preprocessing._for_use(met).settings()

    def _check_learnable(self, targets: np.ndarray, where: str, may_go_on: bool = False) -> None:
        for label, column in zip(self.labels, targets.T, strict=True):
            if cause := self.target_kind.why_unlearnable(column, where):
                if not may_go_on:
                    raise EcgError(f"{self.description}: {label!r} {cause}")
                self._note(f"{label!r} {cause}, so its column means nothing.")

    def check_trainable(self) -> None:
        """Raise an :class:`EcgError` if a label cannot be learned, or if nothing is left for validation."""
        # One label among all that the data happen to have is no reason to give up on the others.
        may_go_on = self._takes_all and self.target_kind.has_thresholds and len(self.labels) > 1
        self._check_learnable(self._targets, "the labels", may_go_on)
        self._check_learnable(self.examples("train").targets, "the training set", may_go_on)
        if not np.isfinite(self.examples("val").targets).any():
            raise EcgError(f"{self.description}: nothing labelled is left for validation; more subjects are needed")

    def setup(self, stage: str) -> None:
        if stage == "fit":
            self.check_trainable()

    def predict_dataloader(self) -> DataLoader[Batch]:
        """Return the test set in batches or, where there is none, the validation set."""
        return self._loader(self.default_split)
