"""The DataLoaders that a Trainer asks for, which give the same batches on any number of processes and on resuming."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule, Trainer
from torch.utils.data import DataLoader, Dataset

from ecgtorch.data.batches import Batch, BatchIndices, ExampleSet
from ecgtorch.data.splits import rarest_label


def rank_and_processes(trainer: Trainer | None) -> tuple[int, int]:
    """Return this process's number and the number of processes."""
    return (trainer.global_rank, trainer.world_size) if trainer else (0, 1)


def batch_loader(
    dataset: Dataset[Batch], sampler: BatchIndices, num_workers: int, trainer: Trainer | None
) -> DataLoader[Batch]:
    """Return a loader for a data set that cuts whole batches itself."""
    return DataLoader(
        dataset,
        batch_size=None,
        sampler=sampler,
        num_workers=num_workers,
        pin_memory=trainer is not None and trainer.strategy.root_device.type == "cuda",
        # Its own generator, or each epoch would draw from the global one and a resumed run would differ.
        generator=torch.Generator(),
    )


def _even_chances(targets: np.ndarray) -> np.ndarray:
    """Return each example's chance, such that every group with the same rarest label is drawn equally often."""
    is_labelled = np.isfinite(targets).any(1)
    group = rarest_label(targets == 1) + 1
    group_sizes = np.bincount(group, is_labelled).clip(1)
    chances = is_labelled / group_sizes[group]
    return chances / chances.sum()


class ExampleLoaders(LightningDataModule):
    """Makes the loaders of the splits that a subclass gives in :meth:`examples`."""

    batch_size: int
    balanced: bool
    num_workers: int
    _next_epoch = 0

    def examples(self, split: str) -> ExampleSet:
        raise NotImplementedError

    @cached_property
    def shuffle_seed(self) -> int:
        """The seed of the order of training examples, which is torch's seed when it is first needed."""
        return torch.initial_seed()

    def state_dict(self) -> dict[str, Any]:
        # On resuming, workers cut their first batches before the Trainer tells the sampler which epoch it is.
        return {"next_epoch": self.trainer.current_epoch + 1} if self.trainer else {}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._next_epoch = state_dict["next_epoch"]

    def _loader(self, split: str, seed: int | None = None) -> DataLoader[Batch]:
        examples = self.examples(split)
        chances = _even_chances(examples.targets) if self.balanced and split == "train" else None
        sampler = BatchIndices(len(examples), self.batch_size, seed, *rank_and_processes(self.trainer), chances)
        if split == "train":  # A loop that asks for a new loader each epoch gets a new order too.
            sampler.set_epoch(self._next_epoch)
            self._next_epoch += 1
        return batch_loader(examples, sampler, self.num_workers, self.trainer)

    def train_dataloader(self) -> DataLoader[Batch]:
        """Return the training set in batches, in a new order on every pass."""
        return self._loader("train", self.shuffle_seed)

    def val_dataloader(self) -> DataLoader[Batch]:
        """Return the validation set in batches."""
        return self._loader("val")

    def test_dataloader(self) -> DataLoader[Batch]:
        """Return the test set in batches."""
        return self._loader("test")
