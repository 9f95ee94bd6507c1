"""Whole batches cut from memory-mapped examples, the same on any number of processes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset, Sampler

from ecgtorch.data.cache import Prepared

Batch = dict[str, Tensor]


class BatchIndices(Sampler[np.ndarray]):
    """This process's share of each global batch, padded with −1 so that all processes take the same steps.

    With a ``seed`` every pass has a new order. With ``chances`` too, it draws the examples with replacement. For
    data that are ``endless``, every such pass has new numbers too.
    """

    def __init__(
        self,
        count: int,
        batch_size: int,
        seed: int | None,
        rank: int = 0,
        processes: int = 1,
        chances: np.ndarray | None = None,
        endless: bool = False,
    ) -> None:
        self.count = count
        self.batch_size = batch_size
        self.seed = seed
        self.rank = rank
        self.processes = processes
        self.chances = chances
        self.endless = endless
        self.epoch = 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        # Batch normalisation cannot train on one example, so a remainder that small joins the batch before it.
        spare = 2 * self.processes - 1 if self.seed is not None else 0
        return max(math.ceil((self.count - spare) / self.batch_size), min(self.count, 1))

    def _order(self) -> np.ndarray:
        if self.seed is None:
            return np.arange(self.count)
        rng = np.random.default_rng([self.seed, self.epoch])
        if self.chances is None:
            return rng.permutation(self.count) + self.endless * self.epoch * self.count
        return rng.choice(self.count, self.count, p=self.chances)

    def __iter__(self) -> Iterator[np.ndarray]:
        order = self._order()
        # A Trainer sets the epoch before each pass; a plain loop does not.
        self.epoch += 1
        for number in range(len(self)):
            stop = (number + 1) * self.batch_size if number + 1 < len(self) else None
            batch = np.sort(order[number * self.batch_size : stop])
            yield np.append(batch, np.full(-len(batch) % self.processes, -1))[self.rank :: self.processes]


class ExampleSet(Dataset[Batch]):
    """One split. An item holds ``signal``, ``target``, ``auxiliary`` and ``index``.

    An integer gives one example, as a plain ``DataLoader`` asks. An array of positions gives a whole batch. In that, −1
    is padding, which has an unknown (NaN) target and so adds nothing to a loss or a metric.
    """

    is_endless = False

    def __init__(self, prepared: Prepared, rows: np.ndarray, targets: np.ndarray, auxiliary: np.ndarray) -> None:
        """``targets`` and ``auxiliary`` have a row per entry."""
        self.prepared = prepared
        self.rows = rows
        self.entry = prepared.entry[rows]
        self.targets = targets[self.entry]
        self.auxiliary = auxiliary

    @property
    def signals(self) -> np.ndarray:
        return self.prepared.signals

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int | np.ndarray) -> Batch:
        if np.ndim(index) == 0:
            return one_item(self, index)
        index = np.array(index)
        target = self.targets[index]
        auxiliary = self.auxiliary[self.entry[index]]
        target[index < 0] = auxiliary[index < 0] = np.nan
        signal = np.asarray(self.signals[self.rows[index]])
        arrays = {"signal": signal, "target": target, "auxiliary": auxiliary, "index": index}
        return {name: torch.from_numpy(array) for name, array in arrays.items()}


def one_item(examples: Any, index: Any) -> Batch:
    """The item at an integer ``index`` of a data set that cuts whole batches."""
    position = range(len(examples))[index]
    return {name: rows[0] for name, rows in examples[np.array([position])].items()}
