"""The DataLoaders that a Trainer asks for, which give the same batches on any number of processes and on resuming."""

import gc
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule, Trainer
from torch.utils.data import DataLoader, Dataset, SequentialSampler

from ecgtorch.data.batches import Batch, BatchIndices, ExampleSet
from ecgtorch.data.splits import rarest_label
from ecgtorch.devices import can_fork, own_cores

# Cutting a batch is light work, so a few workers keep up with any GPU.
_MOST_WORKERS = 4


def _rank_and_processes(trainer: Trainer | None) -> tuple[int, int]:
    """Return this process's number and the number of processes."""
    return (trainer.global_rank, trainer.world_size) if trainer else (0, 1)


def _leave_garbage_alone(worker: int) -> None:
    """Collecting the parent's garbage could free a CUDA tensor, which a forked process must not touch."""
    gc.freeze()


class _SameBatches(SequentialSampler):
    """For ``overfit_batches``, where Lightning would replace any other kind of sampler by one of single examples."""

    def __iter__(self) -> Iterator[Any]:
        return iter(self.data_source)  # type: ignore[call-overload]


def _batch_loader(
    dataset: Dataset[Batch], sampler: BatchIndices, num_workers: int | None, trainer: Trainer | None
) -> DataLoader[Batch]:
    """Return a loader for a data set that cuts whole batches itself. Without ``num_workers``, only a GPU gets some."""
    is_on_gpu = trainer is not None and trainer.strategy.root_device.type == "cuda"
    # A worker that is not forked runs the caller's script again, which few scripts allow for unless they ask for one.
    is_forked = num_workers is None and is_on_gpu and can_fork()
    workers = min(own_cores() - 1, _MOST_WORKERS) if is_forked else num_workers or 0
    return DataLoader(
        dataset,
        batch_size=None,
        sampler=_SameBatches(list(sampler)) if getattr(trainer, "overfit_batches", 0) else sampler,
        num_workers=workers,
        multiprocessing_context="fork" if is_forked and workers else None,
        persistent_workers=is_forked and workers > 0,
        worker_init_fn=_leave_garbage_alone,
        pin_memory=is_on_gpu,
        # Its own generator, or each epoch would draw from the global one and a resumed run would differ.
        generator=torch.Generator(),
    )


def _even_chances(targets: np.ndarray) -> np.ndarray:
    """Return each example's chance, such that every group with the same rarest label is drawn equally often."""
    is_labelled = np.isfinite(targets).any(1)
    group = rarest_label(targets > 0) + 1
    group_sizes = np.bincount(group, is_labelled).clip(1)
    chances = is_labelled / group_sizes[group]
    return chances / chances.sum()


class ExampleLoaders(LightningDataModule):
    """Makes the loaders of the splits that a subclass gives in :meth:`examples`."""

    batch_size: int
    balanced: bool
    num_workers: int | None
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
        examples = self.examples(split) if seed is None else self.examples(split).varied(seed)
        chances = _even_chances(examples.targets) if self.balanced and split == "train" else None
        sampler = BatchIndices(
            len(examples), self.batch_size, seed, *_rank_and_processes(self.trainer), chances, examples.is_endless
        )
        if split == "train":  # A loop that asks for a new loader each epoch gets a new order too.
            sampler.set_epoch(self._next_epoch)
            self._next_epoch += 1
        return _batch_loader(examples, sampler, self.num_workers, self.trainer)

    def train_dataloader(self) -> DataLoader[Batch]:
        """Return the training set in batches, in a new order on every pass."""
        return self._loader("train", self.shuffle_seed)

    def val_dataloader(self) -> DataLoader[Batch]:
        """Return the validation set in batches."""
        return self._loader("val")

    def test_dataloader(self) -> DataLoader[Batch]:
        """Return the test set in batches."""
        return self._loader("test")
