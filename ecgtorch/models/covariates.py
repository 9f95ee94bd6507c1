"""What a network is told beside the signal, such as age and sex, and how the training set scales it."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.io.subjects import spelling_key
from ecgtorch.io.tables.cells import DECIMAL, MAYBE_THOUSANDS, YES_OR_NO, is_unknown

_MOST_CATEGORIES = 100


class Covariate(msgspec.Struct, frozen=True):
    """One covariate, as the training set has it. Its *number* is its value, or the place of its category.

    Attributes:
        name: That of its column.
        categories: Its words in alphabetical order, or none if it is a number.
        means: The mean of each column that the network gets. There is one, unless there are over two categories.
        spread: The standard deviation by which a single column is divided.
        may_be_missing: Whether the network has learned to do without it.
    """

    name: str
    categories: list[str]
    means: list[float]
    spread: float
    may_be_missing: bool

    @classmethod
    def fitted(cls, name: str, cells: np.ndarray) -> "Covariate":
        """From the training set's numbers with NaN for unknown, or its text that is empty for unknown."""
        spellings = {spelling_key(x): x for x in sorted(set(cells), reverse=True) if x} if cells.dtype == object else {}
        categories = [spellings[key] for key in sorted(spellings)]
        if len(categories) > _MOST_CATEGORIES:
            raise EcgError(f"the covariate {name} has {len(categories)} different texts, too many for categories")
        numbers = cls(name, categories, [], 1.0, True).numbers(cells)
        known = numbers[np.isfinite(numbers)]
        if len(np.unique(known)) < 2:
            raise EcgError(f"the covariate {name} has under two different values in the training set")
        is_missed = len(known) < len(numbers)
        if len(categories) > 2:
            return cls(name, categories, (np.bincount(known.astype(int)) / len(known)).tolist(), 1.0, is_missed)
        return cls(name, categories, [float(known.mean())], float(known.std()), is_missed)

    @property
    def legend(self) -> str:
        """Its name, and the number of each category."""
        numbered = ", ".join(f"{place} for {category}" for place, category in enumerate(self.categories))
        return f"{self.name} ({numbered})" if numbered else self.name

    def number(self, cell: Any) -> float:
        """Return a cell's number, or NaN if it is empty. Raise an :class:`EcgError` if it has no meaning here."""
        text = "" if cell is None or str(cell) == "<NA>" else str(cell).strip()
        if is_unknown(text):
            return math.nan
        if self.categories:
            keys = [spelling_key(category) for category in self.categories]
            if spelling_key(text) not in keys:
                raise EcgError(f"{self.name} is {text!r}, and the model knows {', '.join(self.categories)}")
            return keys.index(spelling_key(text))
        if text.casefold() in YES_OR_NO:
            return YES_OR_NO[text.casefold()]
        if not DECIMAL.fullmatch(text) or MAYBE_THOUSANDS.fullmatch(text):
            raise EcgError(f"{self.name} is {text!r}, and the model needs a plain number")
        return float(text.replace(",", "."))

    def numbers(self, cells: np.ndarray) -> np.ndarray:
        """Return the numbers of a whole column. A category that training did not have counts as missing."""
        if (cells.dtype == object) != bool(self.categories) and any(x and x == x for x in cells):
            wanted = f"one of {', '.join(self.categories)}" if self.categories else "a number"
            raise EcgError(f"the covariate {self.name} must be {wanted}, as it was in training")
        if cells.dtype != object:
            return cells.astype(float)
        places = {spelling_key(category): place for place, category in enumerate(self.categories)}
        known = {cell: places.get(spelling_key(cell), math.nan) for cell in set(cells)}
        return np.array([known[cell] for cell in cells], float)


def covariates_from(stored: Sequence[dict[str, Any]]) -> list[Covariate]:
    try:
        return msgspec.convert(stored, list[Covariate])
    except msgspec.ValidationError as error:
        raise EcgError(f"its covariates are damaged: {error}") from error


class CovariateEncoder(nn.Module):
    """Turns the covariates' numbers (batch, covariate) into a network's second input (batch, column).

    A number, or one of two categories, is standardised. More categories are one-hot. NaN becomes the training mean.
    """

    sources: Tensor
    table: Tensor

    def __init__(self, covariates: Sequence[Covariate]) -> None:
        super().__init__()
        self.names = [covariate.name for covariate in covariates]
        columns = [
            (source, place if len(x.means) > 1 else -1, mean, x.spread)
            for source, x in enumerate(covariates)
            for place, mean in enumerate(x.means)
        ]
        table = torch.tensor(columns).reshape(-1, 4).T
        self.register_buffer("sources", table[0].long(), persistent=False)
        self.register_buffer("table", table[1:].float(), persistent=False)

    def extra_repr(self) -> str:
        return ", ".join(self.names)

    @property
    def width(self) -> int:
        return len(self.sources)

    def forward(self, numbers: Tensor) -> Tensor:
        category, mean, spread = self.table
        values = numbers.to(mean.dtype).index_select(-1, self.sources)
        one_hot = torch.where(values.isnan(), mean, (values == category).to(mean.dtype))
        standardised = (torch.where(values.isnan(), mean, values) - mean) / spread
        return torch.where(category < 0, standardised, one_hot)


class TakingNumbers(nn.Module):
    """Lets a ``module`` of examples and encoded covariates take the covariates' numbers instead."""

    def __init__(self, module: nn.Module, encoder: CovariateEncoder) -> None:
        super().__init__()
        self.module, self.encoder = module, encoder

    def forward(self, examples: Tensor, numbers: Tensor) -> Tensor:
        return self.module(examples, self.encoder(numbers))
