"""One ECG recording in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.functional import resample
from ecgtorch.io.leads import canonical_lead, lead_recipe

# An array with more rows than this, and more rows than columns, is taken to be transposed by mistake.
_PLAUSIBLE_LEADS = 16


def as_leads(signal: Any) -> Tensor:
    """A tensor, array or list of shape (time,) or (leads, time) as a (leads, time) float32 tensor."""
    if not isinstance(signal, Tensor):
        try:
            signal = np.asarray(signal, np.float32, order="C")
        except (TypeError, ValueError) as error:
            advice = "pass record.signal and record.fs" if isinstance(signal, Record) else error
            raise EcgError(f"expected an array of samples, got a {type(signal).__name__}: {advice}") from error
        signal = signal if signal.flags.writeable else signal.copy()
    if signal.ndim not in (1, 2):
        raise EcgError(f"expected a signal of shape (time,) or (leads, time), got {tuple(signal.shape)}")
    signal = signal[None] if signal.ndim == 1 else signal
    if signal.shape[0] > max(signal.shape[1], _PLAUSIBLE_LEADS):
        raise EcgError(f"expected a signal of shape (leads, time), got {tuple(signal.shape)}: transpose it")
    return signal.float() if isinstance(signal, Tensor) else torch.from_numpy(signal)


def check_rate(fs: Any) -> float:
    value = fs.item() if getattr(fs, "ndim", None) == 0 else fs
    if not isinstance(value, (float, Real)) or not 0 < float(value) < math.inf:
        raise EcgError(f"fs must be the sampling rate in Hz, a positive number; got {fs!r}")
    return float(value)


@lru_cache(maxsize=256)
def _distinct_leads(leads: tuple[str, ...]) -> tuple[str, ...]:
    names = tuple(map(canonical_lead, leads))
    if len(set(names)) != len(names):
        raise EcgError(f"lead names repeat: {', '.join(names)}")
    return names


def check_leads(leads: Sequence[str]) -> tuple[str, ...]:
    """Distinct names in their standard spelling."""
    return _distinct_leads((leads,) if isinstance(leads, str) else tuple(leads))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Record:
    """An ECG with named leads.

    Attributes:
        signal: The samples as a float32 tensor (lead, time) in mV, with NaN in gaps. It may be on any device. The
            constructor also takes an array or a list, and the shape (time,) for one lead.
        fs: The sampling rate in Hz.
        leads: The name of each row of ``signal``, in the spelling of :func:`canonical_lead`.
        name: The path that it was read from, or any label.
        notes: Doubts that arose while reading it.

    >>> record = Record(torch.zeros(2, 5000), fs=500, leads=["i", "MLII"])
    >>> record.select(["aVF", "III"])
    Record('record', 10 s at 500 Hz, leads aVF III)
    """

    signal: Tensor
    fs: float
    leads: tuple[str, ...]
    name: str
    notes: tuple[str, ...]

    def __init__(
        self, signal: Any, fs: float, leads: Sequence[str], name: str = "record", notes: Sequence[str] = ()
    ) -> None:
        try:
            names = check_leads(leads)
        except EcgError as error:
            raise EcgError(f"{name}: {error}") from None
        signal = as_leads(signal)
        if len(names) != signal.shape[0]:
            raise EcgError(f"{name}: {len(names)} lead names for {len(signal)} leads")
        vars(self).update(signal=signal, fs=check_rate(fs), leads=names, name=str(name), notes=tuple(notes))

    def __repr__(self) -> str:
        return f"Record({self.name!r}, {self.duration:g} s at {self.fs:g} Hz, leads {' '.join(self.leads)})"

    @property
    def duration(self) -> float:
        """The record's length in seconds."""
        return self.signal.shape[-1] / self.fs

    def has(self, lead: str) -> bool:
        """Return whether ``lead`` was recorded or can be derived from those that were."""
        return lead_recipe(canonical_lead(lead), self.leads) is not None

    def select(self, leads: Sequence[str]) -> "Record":
        """Return a record with these leads in this order, matched by name.

        Limb leads that were not recorded come from any two that were. X, Y and Z come from the eight independent
        leads by the Kors regression.
        """
        names = [canonical_lead(lead) for lead in ([leads] if isinstance(leads, str) else leads)]
        recipes = [lead_recipe(name, self.leads) for name in names]
        missing = [name for name, recipe in zip(names, recipes, strict=True) if recipe is None]
        if missing or not names:
            raise EcgError(f"{self.name}: no lead {', '.join(missing)}; it has {', '.join(self.leads)}")
        if tuple(names) == self.leads:
            return self
        rows = [self._combine(recipe or {}) for recipe in recipes]
        return replace(self, signal=torch.stack(rows), leads=tuple(names))

    def _combine(self, recipe: dict[str, float]) -> Tensor:
        # Summed lead by lead: in a matrix product, a gap in an unused lead would spread through its zero weight.
        first, *others = (weight * self.signal[self.leads.index(lead)] for lead, weight in recipe.items())
        return sum(others, first)

    def to(self, device: str | torch.device) -> "Record":
        """Return the same record with its signal on ``device``."""
        return replace(self, signal=self.signal.to(device))

    def resample(self, fs: float) -> "Record":
        """Return the same record at a rate of ``fs`` Hz. A low-pass filter prevents aliasing."""
        return replace(self, signal=resample(self.signal, self.fs, fs), fs=fs)

    def crop(self, start: float = 0.0, stop: float | None = None) -> "Record":
        """Return the part from ``start`` to ``stop`` seconds. Without ``stop`` it runs to the end."""
        if not 0 <= start < self.duration or (stop is not None and stop <= start):
            raise EcgError(f"{self.name}: cannot take {start:g} s to {stop} s of a record of {self.duration:g} s")
        end = None if stop is None else round(stop * self.fs)
        return replace(self, signal=self.signal[:, round(start * self.fs) : end])
