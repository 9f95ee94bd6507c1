"""Endless random strips of annotated records, for networks that answer frame by frame."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from ecgtorch.data.batches import Batch, BatchIndices, one_item
from ecgtorch.data.databases.annotated import Annotated
from ecgtorch.data.databases.physionet import default_root
from ecgtorch.data.identity import hashes, record_hash
from ecgtorch.data.loaders import batch_loader, rank_and_processes
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.functional import resample
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.tensors.padded import take

# Strips are stretched by linear interpolation, which is accurate enough on a signal at twice the network's rate.
OVERSAMPLING = 2
_VALIDATION_STRIPS = 512


class Track(NamedTuple):
    """A record's ``signal`` (lead, time) and ``marks`` (lead or 1, time), and samples that strips should favour."""

    signal: np.ndarray
    marks: np.ndarray
    favoured: np.ndarray = np.zeros(0)


class _EpochIndices(BatchIndices):
    """Numbers that never repeat, since each seeds a strip."""

    def __iter__(self) -> Iterator[np.ndarray]:
        offset = self.epoch * self.count if self.seed is not None else 0
        return (np.where(index < 0, -1, index + offset) for index in super().__iter__())


class _Strips(Dataset[Batch]):
    def __init__(self, data: "StripData", groups: list[tuple[float, list[Track]]], seed: int, count: int) -> None:
        self.data = data
        self.groups = [tracks for _, tracks in groups]
        self.seed = seed
        self.count = count
        self.limits = np.cumsum([share for share, _ in groups])
        # A Trainer finishes each batch once it is on the device. Any other caller gets finished strips.
        self.is_finished_later = data.trainer is not None and not data.trainer.state.stopped

    def _item(self, number: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng([self.seed, number + 1])
        tracks = self.groups[np.searchsorted(self.limits, rng.random() * self.limits[-1])]
        track = tracks[rng.integers(len(tracks))]
        if type(self.data).draw is StripData.draw:
            return self.data.cut(track, rng)
        # A subclass may draw whole strips in its own way.
        return dict(zip(("signal", "target"), self.data.draw(track, rng), strict=True))

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: Any) -> Batch:
        if np.ndim(index) == 0:
            return one_item(self, index)
        batch = _stacked(list(map(self._item, index))) | {"index": torch.tensor(index)}
        return batch if self.is_finished_later else self.data.on_after_batch_transfer(batch)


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


class StripData(LightningDataModule):
    """Draws strips from annotated records and from further material, with one fold of subjects held out.

    Args:
        preprocessing: The settings that give the rate and the length of a strip.
        labels: The names of the network's outputs.
        batch_size: The number of strips per step, over all processes.
        fold: The fold that is held out, counted from 0, or None to train on all.
        folds: The number of folds, to which the subjects are dealt in turn.
        strips: The number of strips per epoch.
        num_workers: The number of processes that cut batches; by default up to four for a GPU, and none for the CPU.
    """

    description = "annotated records"
    cohort = "all records"

    def __init__(
        self,
        *,
        preprocessing: Preprocessing,
        labels: Sequence[str],
        batch_size: int = 32,
        fold: int | None = 0,
        folds: int = 3,
        strips: int = 16000,
        num_workers: int | None = None,
    ) -> None:
        super().__init__()
        if fold is not None and fold not in range(folds):
            raise EcgError(f"fold must be null or from 0 to {folds - 1}, got {fold!r}")
        self.preprocessing = preprocessing
        self.labels = list(labels)
        self.batch_size = batch_size
        self.fold = fold
        self.folds = folds
        self.strips = strips
        self.num_workers = num_workers
        self.notes = [] if fold is not None else ["No fold was held out: these records were also trained on."]

    def list_records(self) -> list[Annotated]:
        """Return the records that are split into folds and scored."""
        raise NotImplementedError

    def further_records(self) -> list[tuple[float, list[Annotated]]]:
        """Return groups of records that serve only for training, each with its share of the strips."""
        return []

    def track(self, item: Annotated) -> Track:
        """Turn a record and its marks into the arrays that strips are cut from."""
        raise NotImplementedError

    def cut(self, track: Track, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Do the host's part for one strip: copy an ``excerpt`` and its ``marks``, and draw random ``choices``."""
        raise NotImplementedError

    def vary(self, excerpt: Tensor, marks: Tensor, choices: Tensor) -> tuple[Tensor, Tensor]:
        """Make strips and their targets from a batch of what :meth:`cut` gives, on that batch's device."""
        raise NotImplementedError

    def draw(self, track: Track, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return one random strip and its target per frame, which is NaN where it is unknown."""
        signal, target = self.vary(**_stacked([self.cut(track, rng)]))
        return signal[0].numpy(), target[0].numpy()

    def on_after_batch_transfer(self, batch: Batch, dataloader_idx: int = 0) -> Batch:
        if "excerpt" in batch:
            signal, target = self.vary(batch["excerpt"], batch["marks"], batch["choices"])
        else:
            signal, target = batch["signal"], batch["target"]
        index = batch["index"]
        return {"signal": signal, "target": target.masked_fill(index[:, None] < 0, torch.nan), "index": index}

    def oversampled(self, item: Annotated) -> tuple[np.ndarray, float]:
        """Return the record's signal at twice the network's rate, and the ratio of that rate to the record's."""
        fs = self.preprocessing.fs
        signal = resample(item.record.resample(fs).signal.nan_to_num(), fs, OVERSAMPLING * fs)
        return signal.numpy(), OVERSAMPLING * fs / item.record.fs

    @cached_property
    def _records(self) -> list[Annotated]:
        return self.list_records()

    def records(self, split: str) -> list[Annotated]:
        """Return the records of ``"train"``, ``"val"`` (the fold that is held out) or ``"all"``."""
        if split not in ("train", "val", "all"):
            raise EcgError(f"split must be train, val or all for these data; got {split!r}")
        if self.fold is None or split == "all":
            return self._records
        return self.side_of(self._records, split)

    def side_of(self, items: list[Annotated], split: str) -> list[Annotated]:
        """Return the ``"train"`` or ``"val"`` part of any database, whose subjects are dealt to the folds in turn."""
        subjects = list(dict.fromkeys(item.subject for item in items))
        held_out = set() if self.fold is None else set(subjects[self.fold :: self.folds])
        return [item for item in items if (item.subject in held_out) == (split == "val")]

    def optional(self, load: Callable[[Any], list[Any]], root: PathLike | None, name: str) -> list[Any]:
        """Load the records of a database that adds to training. It may be absent, unless its folder was named."""
        if root is None and not (default_root() / name).is_dir():
            self.notes.append(f"Trained without {name}, which the shipped model had. Run: ecgtorch download {name}")
            return []
        return load(root)

    def identity(self, item: Annotated) -> tuple[str, str, str]:
        """Return a record's name, its subject's name together with the database's, and the hash of its samples."""
        return item.record.name, f"{self.description} {item.subject}", record_hash(item.record)

    def seen(self, split: str) -> dict[str, list[str]]:
        """Return hashes of a split's ``subjects`` and ``records``, by which a model later recognises them."""
        known = [self.identity(item) for item in self.records(split)]
        return hashes((subject for _, subject, _ in known), (content for _, _, content in known))

    def split_table(self) -> pd.DataFrame:
        """Return a table of the records, with ``record``, ``subject``, ``split`` and a ``hash`` of the samples."""
        rows = []
        for side in ("train", "val"):
            for item in self.records(side):
                name, _, content = self.identity(item)
                rows.append((name, item.subject, side, content))
        return pd.DataFrame(rows, columns=["record", "subject", "split", "hash"])

    def settings_for_use(self) -> dict[str, Any]:
        """Return the preprocessing that a trained model should have."""
        return self.preprocessing.settings()

    def check_trainable(self) -> None:
        """Raise an :class:`EcgError` if the training or the validation set is empty."""
        if not self.records("train") or not self.records("val"):
            raise EcgError(f"{self.description}: too few subjects for {self.folds} folds")

    def _loader(self, groups: list[tuple[float, list[Annotated]]], count: int, seed: int | None) -> DataLoader[Batch]:
        tracks = [(share, [self.track(item) for item in items]) for share, items in groups if share > 0]
        strips = _Strips(self, tracks, 0 if seed is None else seed + 1, count)
        sampler = _EpochIndices(count, self.batch_size, seed, *rank_and_processes(self.trainer))
        return batch_loader(strips, sampler, self.num_workers, self.trainer)

    def train_dataloader(self) -> DataLoader[Batch]:
        further = [(share, items) for share, items in self.further_records() if items]
        own = (1 - sum(share for share, _ in further), self.records("train"))
        return self._loader([own, *further], self.strips, torch.initial_seed())

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader([(1.0, self.records("val"))], _VALIDATION_STRIPS, None)

    def test_dataloader(self) -> DataLoader[Batch]:
        """These data hold out one fold, which serves for validation, testing and prediction alike."""
        return self.val_dataloader()

    def predict_dataloader(self) -> DataLoader[Batch]:
        return self.val_dataloader()


def interpolate(rows: Tensor, positions: Tensor) -> Tensor:
    """(batch, lead, time) at the fractional (batch, count) ``positions``, holding its ends."""
    whole = positions.long().clamp(0, rows.shape[-1] - 2)
    return torch.lerp(take(rows, whole), take(rows, whole + 1), (positions - whole).clamp(0, 1)[:, None])
