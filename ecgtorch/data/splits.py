"""Dividing data into training, validation and test sets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.subjects import is_missing_subject, one_spelling_each

SPLITS = ("train", "val", "test")


def _deal(strata: np.ndarray, val_share: float, test_share: float, seed: int) -> np.ndarray:
    """A split for each item, every stratum divided in the same shares."""
    if not (val_share > 0 and test_share >= 0 and val_share + test_share < 1):
        raise EcgError(f"val_share must be over 0 and leave room to train; got {val_share} and test {test_share}")
    rng = np.random.default_rng(seed)
    splits = np.full(len(strata), "train")
    for stratum in np.unique(strata):
        members = rng.permutation(np.flatnonzero(strata == stratum))
        val = max(round(val_share * len(members)), len(members) > 1)
        test = max(round(test_share * len(members)), test_share > 0 and len(members) > 2)
        end_of_test = min(val + test, len(members) - 1)  # At least one is left to train on.
        splits[members[:val]] = "val"
        splits[members[val:end_of_test]] = "test"
    return splits


def rarest_label(positive: np.ndarray) -> np.ndarray:
    """For each row of (item, label), the rarest label that it has, or −1."""
    rarest = np.where(positive, positive.sum(0), np.inf).argmin(1)
    return np.where(positive.any(1), rarest, -1)


def numbered(names: Sequence[str]) -> np.ndarray:
    """Each name's place among the distinct ones, in their sorted order."""
    places = {name: place for place, name in enumerate(sorted(set(names)))}
    return np.fromiter(map(places.__getitem__, names), int, len(names))


def _strata_of_subjects(subject: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's rarest label, and each record's subject counted without gaps."""
    numbers, subject = np.unique(subject, return_inverse=True)
    positive = np.zeros((len(numbers), labels.shape[1]), bool)
    records, columns = np.nonzero(labels == 1)
    positive[subject[records], columns] = True
    return rarest_label(positive), subject


def _by_subject(subject: np.ndarray, labels: np.ndarray, val_share: float, test_share: float, seed: int) -> np.ndarray:
    strata, subject = _strata_of_subjects(subject, labels)
    return _deal(strata, val_share, test_share, seed)[subject]


def split_by_subject(
    subjects: Sequence[str], labels: np.ndarray, val_share: float = 0.15, test_share: float = 0.15, seed: int = 0
) -> np.ndarray:
    """Give each record ``"train"``, ``"val"`` or ``"test"``, with all of a subject's records on one side.

    Subjects are stratified by their rarest label, so that small sets have both classes on every side.

    Args:
        subjects: The subject of each record. A record whose subject is empty, None or NaN counts as one of its own.
        labels: The labels (record, label), as 0, 1 or NaN for unknown.
        val_share: The share of the subjects for validation.
        test_share: The share of the subjects for testing.
        seed: The seed of the random split.
    """
    names = [f"unknown {row}" if is_missing_subject(name) else name for row, name in enumerate(subjects)]
    return _by_subject(numbered(one_spelling_each(names)), labels, val_share, test_share, seed)


def split_by_fold(
    subjects: np.ndarray, labels: np.ndarray, folds: int, fold: int, val_share: float, seed: int
) -> np.ndarray:
    """For :func:`numbered` subjects, with one of ``folds`` for the test set. The rest gives the validation set."""
    strata, subject = _strata_of_subjects(subjects, labels)
    if len(strata) < folds:
        raise EcgError(f"{len(strata)} subjects are too few for {folds} folds")
    shuffled = np.random.default_rng(seed).permutation(len(strata))
    in_turn = shuffled[np.argsort(strata[shuffled], kind="stable")]
    rest = np.setdiff1d(in_turn, in_turn[fold::folds])
    splits = np.full(len(strata), "test", "U5")
    splits[rest] = _deal(strata[rest], val_share, 0, seed + fold)
    return splits[subject]


def first_share(subjects: np.ndarray, labels: np.ndarray, share: float, seed: int) -> np.ndarray:
    """Which records belong to a ``share`` of their :func:`numbered` subjects. A larger share holds every smaller one.

    One subject of each rarest label comes first, so that a small share has as many of the labels as it can.
    """
    strata, subject = _strata_of_subjects(subjects, labels)
    rng, turn = np.random.default_rng([seed, 1]), np.zeros(len(strata))
    for stratum in np.unique(strata):
        members = rng.permutation(np.flatnonzero(strata == stratum))
        turn[members[1:]] = (np.arange(1, len(members)) + 0.5) / len(members)
    return np.isin(subject, np.argsort(turn, kind="stable")[: math.ceil(round(share * len(strata), 6))])


def split_in_turn(subjects: Any, folds: int, fold: int | None) -> np.ndarray:
    """Deal the subjects to the folds in the order in which they come. ``fold`` is ``val``, and None holds none out."""
    held_out = set() if fold is None else set(list(dict.fromkeys(subjects))[fold::folds])
    return np.array(["val" if subject in held_out else "train" for subject in subjects], "U5")


def with_copies_together(sides: np.ndarray, hashes: np.ndarray, is_unnamed: np.ndarray) -> np.ndarray:
    """Where no subjects are named, equal samples are the one sign of the same heart. Public databases have some."""
    # A copy that names its subject decides for the others.
    order = np.argsort(is_unnamed, kind="stable")
    _, first, original = np.unique(hashes[order], return_index=True, return_inverse=True)
    of_original = sides[order][first[original]][np.argsort(order)]
    return np.where(is_unnamed & (hashes != ""), of_original, sides)


@dataclass(frozen=True)
class Splitting:
    """How data are divided. :class:`EcgData` describes these settings, and calls the first ``split``."""

    by: str
    val_share: float
    test_share: float
    seed: int
    folds: int | None
    fold: int | None
    label_share: float = 1.0

    def __post_init__(self) -> None:
        split, folds, fold = self.by, self.folds, self.fold
        if split not in ("subject", "beat", "in_turn"):
            raise EcgError(f"split must be subject, beat or in_turn, got {split!r}")
        if split == "in_turn" and folds is None:
            raise EcgError("split=in_turn needs a number of folds")
        if folds is not None and (not isinstance(folds, int) or folds < 2 or split == "beat"):
            raise EcgError(f"folds must be a whole number from 2, with split=subject; got {folds!r} and {split}")
        if not isinstance(self.label_share, int | float) or not 0 < self.label_share <= 1:
            raise EcgError(f"label_share must be over 0 and at most 1, got {self.label_share!r}")
        if self.label_share < 1 and split == "beat":
            raise EcgError("label_share keeps whole subjects, so it needs split=subject")
        if fold is not None and fold not in range(folds or 0):
            raise EcgError(f"fold must be from 0 to one under folds, which is {folds}; got {fold!r}")

    @property
    def holds_none_out(self) -> bool:
        return self.by == "in_turn" and self.fold is None

    @property
    def needs_a_fold(self) -> bool:
        """Whether there are folds but none is chosen, which asks for a cross-validation."""
        return self.folds is not None and self.fold is None and not self.holds_none_out

    def deal(self, subjects: np.ndarray, labels: np.ndarray, is_test: np.ndarray) -> np.ndarray:
        """The side of each record of :func:`numbered` subjects. Those of a prescribed test set are in no fold."""
        if self.folds is None and not is_test.any():
            return _by_subject(subjects, labels, self.val_share, self.test_share, self.seed)
        if self.folds is None:
            sides, dealt = np.full(len(subjects), "test", "U5"), ~np.isin(subjects, subjects[is_test])
            sides[dealt] = _by_subject(subjects[dealt], labels[dealt], self.val_share, 0, self.seed)
            return sides
        sides, dealt = np.full(len(subjects), "reserved"), ~is_test
        if self.by == "in_turn":
            sides[dealt] = split_in_turn(subjects[dealt], self.folds, self.fold)
        elif self.fold is None:
            raise EcgError(f"choose which of the {self.folds} folds is the test set, with data.fold")
        else:
            sides[dealt] = split_by_fold(
                subjects[dealt], labels[dealt], self.folds, self.fold, self.val_share, self.seed
            )
        return sides

    def thinned(self, sides: np.ndarray, subjects: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The ``sides``, with the training subjects beyond ``label_share`` on none."""
        trained, sides = np.flatnonzero(sides == "train"), sides.astype("U8")
        sides[trained[~first_share(subjects[trained], labels[trained], self.label_share, self.seed)]] = "reserved"
        return sides

    def deal_examples(self, count: int) -> np.ndarray:
        return _deal(np.zeros(count), self.val_share, self.test_share, self.seed)

    def members(self, sides: np.ndarray, split: str) -> np.ndarray:
        """Which of the ``sides`` belong to a split. With nothing held out, the training set also validates."""
        if split not in SPLITS:
            raise EcgError(f"split must be one of {', '.join(SPLITS)} or all; got {split!r}")
        return sides == ("train" if split == "val" and self.holds_none_out else split)
