"""Whole batches cut from memory-mapped examples, the same on any number of processes."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset, Sampler

Batch = dict[str, Tensor]


class BatchIndices(Sampler[np.ndarray]):
    """This process's share of each global batch, padded with −1 so that all processes take the same steps."""

    def __init__(self, count: int, batch_size: int, seed: int | None, rank: int = 0, processes: int = 1) -> None:
        self.count, self.batch_size, self.seed, self.rank, self.processes = count, batch_size, seed, rank, processes
        self.epoch = 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        # Batch normalisation cannot train on one example, so a remainder that small joins the batch before it.
        spare = 2 * self.processes - 1 if self.seed is not None else 0
        return max(math.ceil((self.count - spare) / self.batch_size), min(self.count, 1))

    def __iter__(self) -> Iterator[np.ndarray]:
        order = np.arange(self.count)
        if self.seed is not None:
            np.random.default_rng([self.seed, self.epoch]).shuffle(order)
        for number in range(len(self)):
            stop = (number + 1) * self.batch_size if number + 1 < len(self) else None
            batch = np.sort(order[number * self.batch_size : stop])
            yield np.append(batch, np.full(-len(batch) % self.processes, -1))[self.rank :: self.processes]


class ExampleSet(Dataset[Batch]):
    """One split. Indexed by an array of positions, it gives ``signal``, ``target``, ``auxiliary``, ``index``.

    Padding has index −1 and an unknown (NaN) target, so that it adds nothing to a loss or a metric.
    """

    def __init__(
        self, signals: np.ndarray, rows: np.ndarray, entry: np.ndarray, targets: np.ndarray, auxiliary: np.ndarray
    ) -> None:
        """``targets`` and ``auxiliary`` have a row per entry."""
        self.signals, self.rows, self.entry = signals, rows, entry
        self.targets, self.auxiliary = targets[entry], auxiliary

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: np.ndarray) -> Batch:
        target, auxiliary = self.targets[index], self.auxiliary[self.entry[index]]
        target[index < 0] = auxiliary[index < 0] = np.nan
        signal = np.asarray(self.signals[self.rows[index]])
        arrays = {"signal": signal, "target": target, "auxiliary": auxiliary, "index": index.copy()}
        return {name: torch.from_numpy(array) for name, array in arrays.items()}
