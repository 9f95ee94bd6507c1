"""Examples that are drawn at random from annotated records, in place of a fixed set that is prepared once."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from ecgtorch.data.batches import Batch, one_item
from ecgtorch.data.databases.physionet import DATABASES, default_root
from ecgtorch.data.module import EcgData
from ecgtorch.data.splits import split_in_turn
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.preprocessing import Preprocessing

#: Groups of records or of their tracks, each with its share of the examples.
Mixture = list[tuple[float, list[Any]]]

_VALIDATION_EXAMPLES = 512
# Class weights and the like are fitted to this many of the endless training examples.
_EXAMPLES_COUNTED = 4096


def _stacked(items: list[dict[str, np.ndarray]]) -> Batch:
    """As float32. Shorter arrays hold their last value."""
    batch = {}
    for name in items[0]:
        longest = max(item[name].shape[-1] for item in items)
        table = np.empty((len(items), *items[0][name].shape[:-1], longest), np.float32)
        for row, array in zip(table, (item[name] for item in items), strict=True):
            row[..., : array.shape[-1]] = array
            row[..., array.shape[-1] :] = array[..., -1:]
        batch[name] = torch.from_numpy(table)
    return batch


class DrawnSet(Dataset[Batch]):
    """``count`` examples for each pass. Any number gives one, and the same number the same one."""

    is_endless = True

    def __init__(self, data: "DrawnData", tracks: Mixture, seed: int, count: int) -> None:
        self.data = data
        self.groups = [group for _, group in tracks]
        self.limits = np.cumsum([share for share, _ in tracks])
        self.seed = seed
        self.count = count
        # A Trainer finishes each batch once it is on the device. Any other caller gets finished examples.
        self.is_finished_later = data.trainer is not None and not data.trainer.state.stopped

    def __len__(self) -> int:
        return self.count

    def varied(self, seed: int) -> "DrawnSet":
        return self

    @cached_property
    def targets(self) -> np.ndarray:
        first = self[np.arange(min(self.count, _EXAMPLES_COUNTED))]
        return self.data.on_after_batch_transfer(first)["target"].numpy()

    def _cut(self, number: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng([self.seed, number + 1])
        tracks = self.groups[np.searchsorted(self.limits, rng.random() * self.limits[-1])]
        return self.data.cut(tracks[rng.integers(len(tracks))], rng)

    def __getitem__(self, index: Any) -> Batch:
        if np.ndim(index) == 0:
            return one_item(self, index)
        batch = _stacked(list(map(self._cut, index))) | {"index": torch.tensor(index)}
        return batch if self.is_finished_later else self.data.on_after_batch_transfer(batch)


class DrawnData(EcgData):
    """The base of recipes that draw ever new examples from the ``annotations`` of their entries.

    A subclass lists a database's entries, and says how an example is made: :meth:`track`, :meth:`cut` and :meth:`vary`.
    The subjects are dealt to the folds in turn, as with ``split="in_turn"``.

    Args:
        preprocessing: The settings that give the rate and the size of an example. The baseline is left in.
        target: The kind of target, which by default is the recipe's.
        batch_size: The number of examples per step, over all processes.
        fold: The fold that is held out, counted from 0, or None to train on all.
        folds: The number of folds.
        strips: The number of examples per epoch.
        **options: The other keywords of :class:`EcgData`.
    """

    #: The kind of target that the recipe draws, and its labels.
    drawn_target: ClassVar[str]
    drawn_labels: ClassVar[tuple[str, ...]]

    def __init__(
        self,
        *,
        preprocessing: Preprocessing,
        target: str | None = None,
        batch_size: int = 32,
        fold: int | None = 0,
        folds: int = 3,
        strips: int = 16000,
        **options: Any,
    ) -> None:
        options |= {"preprocessing": replace(preprocessing, highpass=None), "target": target or self.drawn_target}
        super().__init__(batch_size=batch_size, split="in_turn", fold=fold, folds=folds, **options)
        self.strips = strips
        self._tracks_by_split: dict[str, list[Any]] = {}

    def further_records(self) -> Mixture:
        """Return groups of annotated records that serve only for training, each with its share of the examples."""
        return []

    def track(self, item: Any) -> Any:
        """Turn an annotated record into the arrays that examples are cut from, or into None if it gives none."""
        raise NotImplementedError

    def cut(self, track: Any, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Do the host's part for one example: copy an ``excerpt`` and its ``marks``, and draw random ``choices``."""
        raise NotImplementedError

    def vary(self, excerpt: Tensor, marks: Tensor, choices: Tensor) -> tuple[Tensor, Tensor]:
        """Make examples and their targets from a batch of what :meth:`cut` gives, on that batch's device."""
        raise NotImplementedError

    def training_side(self, items: list[Any]) -> list[Any]:
        """Return those records of a further database that the same folds do not hold out."""
        assert self.splitting.folds is not None
        sides = split_in_turn([item.subject for item in items], self.splitting.folds, self.splitting.fold)
        return [item for item, side in zip(items, sides, strict=True) if side == "train"]

    def optional(self, load: Callable[[Any], list[Any]], root: PathLike | None, name: str) -> list[Any]:
        """Load the records of a further database. It may be absent, unless its folder was named."""
        if root is None and not (default_root() / name).is_dir():
            advice = f" Run: ecgtorch download {name}" if name in DATABASES else ""
            self.notes.append(f"Trained without {name}, which the shipped model had.{advice}")
            return []
        return load(root)

    def list_labels(self) -> list[str]:
        return list(self.drawn_labels)

    def check_settings(self) -> None:
        if (self.target, tuple(self.labels)) != (self.drawn_target, self.drawn_labels):
            wanted = f"model.target={self.drawn_target} and model.labels=[{','.join(self.drawn_labels)}]"
            raise EcgError(f"{self.description}: these data need {wanted}")

    def check_trainable(self) -> None:
        self.check_settings()
        if not self.annotations("train") or not self.annotations("val"):
            raise EcgError(f"{self.description}: too few subjects for {self.splitting.folds} folds")

    def _tracks_of(self, items: Iterable[Any]) -> list[Any]:
        return [track for track in map(self.track, items) if track is not None]

    def _own_tracks(self, split: str) -> list[Any]:
        """With nothing held out, both splits are the same records, and share their tracks."""
        side = "train" if self.splitting.holds_none_out else split
        if side not in self._tracks_by_split:
            self._tracks_by_split[side] = self._tracks_of(self.annotations(side))
        if not self._tracks_by_split[side]:
            raise EcgError(f"{self.description}: no record of the split {split} gives an example")
        return self._tracks_by_split[side]

    @cached_property
    def _training_tracks(self) -> Mixture:
        groups = ((share, self._tracks_of(items)) for share, items in self.further_records() if share > 0)
        further = [(share, tracks) for share, tracks in groups if tracks]
        return [(1 - sum(share for share, _ in further), self._own_tracks("train")), *further]

    def examples(self, split: str) -> Any:
        """Return the examples of ``"train"``, or else those of the fold that is held out, as a torch ``Dataset``."""
        if split == "train":
            return DrawnSet(self, self._training_tracks, self.shuffle_seed + 1, self.strips)
        return DrawnSet(self, [(1.0, self._own_tracks("val"))], 0, _VALIDATION_EXAMPLES)

    def training_sizes(self) -> dict[str, int]:
        """Also count the ``further_records``, which may be simulated."""
        further = sum(len(tracks) for _, tracks in self._training_tracks[1:])
        return super().training_sizes() | {"further_records": further}

    def on_after_batch_transfer(self, batch: Batch, dataloader_idx: int = 0) -> Batch:
        if "excerpt" not in batch:
            return batch
        signal, target = self.vary(batch["excerpt"], batch["marks"], batch["choices"])
        index = batch["index"]
        is_padding = (index < 0).view(-1, *[1] * (target.ndim - 1))
        return {"signal": signal, "target": target.masked_fill(is_padding, torch.nan), "index": index}

    @cached_property
    def _hashes(self) -> np.ndarray:
        return np.array([entry.stamp for entry in self.entries])

    def _content_hashes(self, numbers: np.ndarray) -> list[str]:
        return [self.entries[number].stamp for number in numbers]

    def settings_for_use(self) -> dict[str, Any]:
        return self.preprocessing.settings()
