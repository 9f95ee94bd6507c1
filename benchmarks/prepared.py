"""A database's examples as whole tensors."""

from typing import NamedTuple

import numpy as np
import torch

from ecgtorch.data import EcgData


class Split(NamedTuple):
    signals: torch.Tensor
    targets: np.ndarray
    subjects: np.ndarray


def whole_split(data: EcgData, split: str, most: int | None = None) -> Split:
    """All of a split, or a seeded sample of it."""
    examples = data.examples(split)
    rows = np.sort(np.random.default_rng(0).permutation(len(examples))[:most])
    subjects = np.array([data.entries[entry].subject for entry in examples.entry[rows]])
    return Split(examples[rows]["signal"], examples.targets[rows], subjects)
