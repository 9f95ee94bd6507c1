"""The hearts that ecgtorch knows, and the time scale of each row of a batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.tensors import widest_float


class Species(NamedTuple):
    """How a kind of heart differs from the human one.

    Attributes:
        time_scale: How many times briefer its waves are. The networks see its ECG slowed by this factor.
        reference_rr_ms: The RR interval to which its QT is corrected.
        heart_rates: The lowest and the highest plausible rate, in beats a minute.
        qt_ms: The shortest and the longest plausible QT interval.
    """

    time_scale: float
    reference_rr_ms: float
    heart_rates: tuple[float, float]
    qt_ms: tuple[float, float]


SPECIES = {
    "human": Species(1.0, 1000, (20, 300), (200, 700)),
    "dog": Species(1.5, 1000, (30, 300), (140, 400)),
    "rabbit": Species(2.5, 300, (80, 400), (90, 320)),
    "rat": Species(5.0, 150, (180, 650), (35, 140)),
    "mouse": Species(8.0, 100, (250, 900), (20, 90)),
}


def check_species(species: str | None) -> str | None:
    if species is not None and (not isinstance(species, str) or species not in SPECIES):
        raise EcgError(f"species must be one of {', '.join(SPECIES)}; got {species!r}")
    return species


def species_at(time_scale: float) -> str:
    return next(name for name, species in SPECIES.items() if species.time_scale == time_scale)


class TimeScale(NamedTuple):
    """Each row's ``factors`` (batch, 1), and the ``choices`` among which they lie.

    The choices are all that could occur until they are :meth:`narrowed`, which a traced graph cannot do.
    """

    factors: Tensor
    choices: tuple[float, ...]

    @classmethod
    def of(cls, species: str, signal: Tensor) -> "TimeScale":
        """The same for all rows of ``signal``."""
        factor = SPECIES[species].time_scale
        return cls(signal.new_full((signal.shape[0], 1), factor, dtype=widest_float(signal)), (factor,))

    def narrowed(self, factors: np.ndarray) -> "TimeScale":
        """With only the choices that occur, given the ``factors`` on the host."""
        return self._replace(choices=tuple(np.unique(factors).tolist()))

    def select(self, make: Callable[[float], Tensor]) -> Tensor:
        """Each row of what ``make`` gives for its own factor. The results must have one shape."""
        first, *others = self.choices
        result = make(first)
        for factor in others:
            rows = (self.factors == factor).view(-1, *[1] * (result.ndim - 1))
            result = torch.where(rows, make(factor), result)
        return result

    def lookup(self, value: Callable[[Species], float]) -> Tensor:
        """(batch, 1): a figure of each row's species."""
        return self.select(lambda factor: torch.full_like(self.factors, value(SPECIES[species_at(factor)])))
