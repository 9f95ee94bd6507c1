"""Dividing data into training, validation and test sets."""

from collections.abc import Sequence

import numpy as np

from ecgtorch.errors import EcgError

SPLITS = ("train", "val", "test")


def _deal(strata: np.ndarray, val_share: float, test_share: float, seed: int) -> np.ndarray:
    """A split for each item, every stratum divided in the same shares."""
    if not (val_share > 0 and test_share >= 0 and val_share + test_share < 1):
        raise EcgError(f"val_share must be over 0 and leave room to train; got {val_share} and test {test_share}")
    rng, splits = np.random.default_rng(seed), np.full(len(strata), "train")
    for stratum in np.unique(strata):
        members = rng.permutation(np.flatnonzero(strata == stratum))
        val = max(round(val_share * len(members)), len(members) > 1)
        test = max(round(test_share * len(members)), test_share > 0 and len(members) > 2)
        splits[members[:val]], splits[members[val : min(val + test, len(members) - 1)]] = "val", "test"
    return splits


def split_by_subject(
    subjects: Sequence[str], labels: np.ndarray, val_share: float = 0.15, test_share: float = 0.15, seed: int = 0
) -> np.ndarray:
    """``"train"``, ``"val"`` or ``"test"`` for each record, with all of a subject's records on one side.

    Subjects are stratified by their rarest label, so that small sets have both classes on every side.

    Args:
        subjects: One per record.
        labels: (record, label) of 0, 1 or NaN.
        val_share: Share of subjects for validation.
        test_share: Share of subjects for testing.
        seed: Chooses the split.
    """
    names, subject = np.unique(np.asarray(subjects), return_inverse=True)
    positive = np.zeros((len(names), labels.shape[1]), bool)
    np.logical_or.at(positive, subject, labels == 1)
    rarest = np.where(positive, positive.sum(0), np.inf).argmin(1)
    return _deal(np.where(positive.any(1), rarest, -1), val_share, test_share, seed)[subject]


def split_by_example(count: int, val_share: float, test_share: float, seed: int) -> np.ndarray:
    return _deal(np.zeros(count), val_share, test_share, seed)
