"""Whole batches of prepared examples, the same on any number of processes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset, Sampler

from ecgtorch.data.cache.prepared import Prepared
from ecgtorch.data.cache.reading import Signals

Batch = dict[str, Tensor]


def inputs_of(batch: Batch) -> list[Tensor]:
    """The arguments of a network."""
    return [batch[name] for name in ("signal", "covariates") if name in batch]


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
        is_even = self.chances is None
        order = rng.permutation(self.count) if is_even else rng.choice(self.count, self.count, p=self.chances)
        return order + self.endless * self.epoch * self.count

    def __iter__(self) -> Iterator[np.ndarray]:
        order = self._order()
        # A Trainer sets the epoch before each pass; a plain loop does not.
        self.epoch += 1
        for number in range(len(self)):
            stop = (number + 1) * self.batch_size if number + 1 < len(self) else None
            batch = np.sort(order[number * self.batch_size : stop])
            yield np.append(batch, np.full(-len(batch) % self.processes, -1))[self.rank :: self.processes]


@dataclass(eq=False, repr=False)
class ExampleSet(Dataset[Batch]):
    """One split. An item holds ``signal``, ``target``, ``auxiliary`` and ``index``, and any ``covariates``.

    An integer gives one example, as a plain ``DataLoader`` asks. An array of positions gives a whole batch. In that, −1
    is padding, which has an unknown (NaN) target and so adds nothing to a loss or a metric.

    Attributes:
        prepared: The examples of all splits.
        rows: Where each of this split's lies among them.
        entry: The entry that each is from.
        targets: (example, label).
        auxiliary: (entry, auxiliary label).
        covariates: (example, covariate), the numbers that the ``encoder`` takes.
        encoder: Turns those into the network's second input.
        seed: If there is one, the examples are varied at random. Any number then gives one, and each pass has new ones.
    """

    prepared: Prepared
    rows: np.ndarray
    entry: np.ndarray
    targets: np.ndarray
    auxiliary: np.ndarray
    covariates: np.ndarray
    encoder: Callable[[Tensor], Tensor] | None = None
    seed: int | None = None
    varies: ClassVar[bool] = False

    @classmethod
    def of(cls, data: Any, targets: np.ndarray, auxiliary: np.ndarray) -> "ExampleSet":
        """All examples of an :class:`EcgData`, whose entries have these labels."""
        entry = data.prepared.entry
        return cls(data.prepared, np.arange(len(entry)), entry, targets[entry], auxiliary, np.zeros((len(entry), 0)))

    def subset(self, chosen: np.ndarray) -> Self:
        return replace(self, **{x: getattr(self, x)[chosen] for x in ("rows", "entry", "targets", "covariates")})

    def varied(self, seed: int) -> Self:
        """The same for training, where a subclass may cut each example anew."""
        return replace(self, seed=seed) if self.varies else self

    @property
    def is_endless(self) -> bool:
        return self.seed is not None

    @property
    def signals(self) -> Signals:
        return self.prepared.signals

    def __len__(self) -> int:
        return len(self.rows)

    def _draws(self, index: np.ndarray) -> np.ndarray:
        """A number from 0 to 1 for each example, whichever batch and process it is in."""
        return np.array([np.random.default_rng([self.seed or 0, number + 1]).random() for number in index.tolist()])

    def _arrays(self, places: np.ndarray, index: np.ndarray) -> dict[str, np.ndarray]:
        return {"signal": self.signals[self.rows[places]], "target": self.targets[places]}

    def __getitem__(self, index: int | np.ndarray) -> Batch:
        if np.ndim(index) == 0:
            return one_item(self, index)
        index = np.array(index)
        places = index % len(self) if self.is_endless else index
        arrays = self._arrays(places, index) | {"auxiliary": self.auxiliary[self.entry[places]], "index": index}
        arrays["target"][index < 0] = arrays["auxiliary"][index < 0] = np.nan
        batch = {name: torch.from_numpy(array) for name, array in arrays.items()}
        if self.encoder is not None:
            batch["covariates"] = self.encoder(torch.from_numpy(self.covariates[places]))
        return batch


def one_item(examples: Any, index: Any) -> Batch:
    """The item at an integer ``index`` of a data set that cuts whole batches."""
    position = range(len(examples))[index]
    return {name: rows[0] for name, rows in examples[np.array([position])].items()}
