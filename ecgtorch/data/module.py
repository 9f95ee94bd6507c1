"""What every DataModule does once it has listed its records."""

import logging
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader

from ecgtorch._files import PathLike
from ecgtorch.data.batches import Batch, BatchIndices, ExampleSet
from ecgtorch.data.cache import Entry, Prepared, prepare
from ecgtorch.data.splits import SPLITS, split_by_example, split_by_subject
from ecgtorch.errors import EcgError
from ecgtorch.preprocessing import Preprocessing

log = logging.getLogger(__name__)


class EcgData(LightningDataModule):
    """Prepares, caches, splits and batches records. A subclass lists them in :meth:`list_entries`.

    Batches are dictionaries of ``signal`` (batch, channel, time), ``target`` (batch, label) and ``index``. They are
    shared out between processes here, so give the Trainer ``use_distributed_sampler=False``.

    Args:
        preprocessing: How a record becomes examples.
        labels: Names of the labels to learn.
        batch_size: Examples per step, over all processes.
        split: ``"subject"``, or ``"beat"``, which puts the same heart on both sides and so flatters a model.
        val_share: Share for validation, where the data prescribe no split.
        test_share: Share for testing, likewise.
        seed: Chooses the split, apart from the seed of the training.
        cache_dir: By default ``ECGTORCH_CACHE``, or else the user's cache folder.
        num_workers: Processes that cut batches.
    """

    #: Names the data in reports and model bundles.
    description = "records"
    #: Where records that are not in the cache are prepared.
    device = torch.device("cpu")

    def __init__(
        self,
        *,
        preprocessing: Preprocessing,
        labels: Sequence[str],
        batch_size: int = 256,
        split: str = "subject",
        val_share: float = 0.15,
        test_share: float = 0.15,
        seed: int = 0,
        cache_dir: PathLike | None = None,
        num_workers: int = 0,
    ) -> None:
        super().__init__()
        if split not in ("subject", "beat"):
            raise EcgError(f"split must be subject or beat, got {split!r}")
        if not isinstance(batch_size, int) or batch_size < 1:
            raise EcgError(f"batch_size must be a positive whole number, got {batch_size!r}")
        self.preprocessing, self.labels = preprocessing, [labels] if isinstance(labels, str) else list(labels)
        self.batch_size, self.split, self.shares, self.seed = batch_size, split, (val_share, test_share), seed
        self.cache_dir, self.num_workers = cache_dir, num_workers
        #: What a reader of the results should know about these data.
        self.notes: list[str] = []

    def list_entries(self) -> list[Entry]:
        raise NotImplementedError

    @cached_property
    def entries(self) -> list[Entry]:
        return self.list_entries()

    @cached_property
    def prepared(self) -> Prepared:
        prepared = prepare(self.entries, self.preprocessing, self.cache_dir, self.device)
        if prepared.failures:
            name, cause = next(iter(prepared.failures.items()))
            log.warning(
                "Left out %d of %d records. The first, %s: %s", len(prepared.failures), len(self.entries), name, cause
            )
        return prepared

    @cached_property
    def _targets(self) -> np.ndarray:
        return np.array([entry.labels for entry in self.entries], np.float32)

    @cached_property
    def _splits(self) -> np.ndarray:
        if self.split == "beat":
            self.notes.append("Split by beat: the same subjects are on both sides.")
            return split_by_example(len(self.prepared.entry), *self.shares, self.seed)
        return self._entry_splits[self.prepared.entry]

    @cached_property
    def _entry_splits(self) -> np.ndarray:
        if all(entry.split for entry in self.entries):
            return np.array([entry.split for entry in self.entries])
        return split_by_subject([entry.subject for entry in self.entries], self._targets, *self.shares, self.seed)

    def left_out(self, split: str) -> dict[str, str]:
        """The records of a split that gave no example, and why."""
        if split == "all" or self.split == "beat":
            return self.prepared.failures
        names = {entry.name for entry, side in zip(self.entries, self._entry_splits, strict=True) if side == split}
        return {name: cause for name, cause in self.prepared.failures.items() if name in names}

    def examples(self, split: str) -> ExampleSet:
        """The examples of ``"train"``, ``"val"``, ``"test"`` or ``"all"``."""
        if split not in (*SPLITS, "all"):
            raise EcgError(f"split must be one of {', '.join(SPLITS)} or all; got {split!r}")
        rows = np.arange(len(self.prepared.entry)) if split == "all" else np.flatnonzero(self._splits == split)
        auxiliary = np.array([entry.auxiliary for entry in self.entries], np.float32)
        return ExampleSet(self.prepared.signals, rows, self.prepared.entry[rows], self._targets, auxiliary)

    def batches(self, split: str) -> Iterator[Batch]:
        """All of a split in order, whatever the number of processes."""
        examples = self.examples(split)
        return (examples[index] for index in BatchIndices(len(examples), self.batch_size, None))

    def _check_both_classes(self, targets: np.ndarray, where: str) -> None:
        for label, column in zip(self.labels, targets.T, strict=True):
            positive, negative = int((column == 1).sum()), int((column == 0).sum())
            if not positive or not negative:
                raise EcgError(
                    f"{self.description}: {label!r} has a single class in {where} ({positive} positive, "
                    f"{negative} negative); training needs both"
                )

    def check_trainable(self) -> None:
        self._check_both_classes(self._targets, "the labels")
        self._check_both_classes(self.examples("train").targets, "the training set")
        if len(self.examples("val")) == 0:
            raise EcgError(f"{self.description}: nothing is left for validation; more subjects are needed")

    def setup(self, stage: str) -> None:
        if stage == "fit":
            self.check_trainable()

    def _loader(self, split: str, seed: int | None = None) -> DataLoader[Batch]:
        examples, trainer = self.examples(split), self.trainer
        share = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        return DataLoader(
            examples,
            batch_size=None,
            sampler=BatchIndices(len(examples), self.batch_size, seed, *share),
            num_workers=self.num_workers,
            pin_memory=trainer is not None and trainer.strategy.root_device.type == "cuda",
            # Its own generator, or each epoch would draw from the global one and a resumed run would differ.
            generator=torch.Generator(),
        )

    def train_dataloader(self) -> DataLoader[Batch]:
        return self._loader("train", self.shuffle_seed)

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader("val")

    def test_dataloader(self) -> DataLoader[Batch]:
        return self._loader("test")

    @cached_property
    def shuffle_seed(self) -> int:
        return torch.initial_seed()
