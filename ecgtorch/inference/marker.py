"""Models that mark beats or waves."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ecgtorch.beats import measure_intervals
from ecgtorch.beats.delineation import delineate_with
from ecgtorch.beats.detection import detect_with
from ecgtorch.beats.frames import FrameNetwork
from ecgtorch.beats.intervals import summarise_intervals
from ecgtorch.errors import EcgError
from ecgtorch.inference.model import OK, Model
from ecgtorch.io import Record
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.preprocessing import Examples

_INTERVALS = ["rr_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_bazett_ms", "qtc_fridericia_ms"]


class Marker(Model):
    """A detector or a delineator. :meth:`predict` gives each record's beat count, heart rate and median intervals."""

    @cached_property
    def _frames(self) -> FrameNetwork:
        return FrameNetwork(self.bundle)

    @property
    def finds_waves(self) -> bool:
        return self.bundle.architecture == "delineator"

    @property
    def columns(self) -> list[str]:
        return ["beats", "heart_rate_bpm", *(_INTERVALS if self.finds_waves else _INTERVALS[:1])]

    def mark(self, signal: Any, fs: float) -> pd.DataFrame:
        """The table of :func:`ecgtorch.delineate`, by this model. A detector gives the column ``r`` alone."""
        if self.finds_waves:
            return delineate_with(self._frames, signal, fs)
        return pd.DataFrame({"r": detect_with(self._frames, signal, fs).numpy()})

    def _finer_rows(self) -> list[str]:
        return []

    def _examples(self, record: Record, reference_beat: Tensor | None) -> Examples:
        waves = self.mark(record.signal, record.fs)
        if waves.empty:
            raise EcgError("no beats found")
        summary = summarise_intervals(measure_intervals(record, waves.reindex(columns=list(WAVE_COLUMNS))))
        return Examples(torch.tensor([[summary[name] for name in self.columns]], dtype=torch.float64), torch.zeros(1))

    def _score(self, signals: Tensor) -> tuple[np.ndarray, np.ndarray]:
        return signals.numpy(), np.full(len(signals), OK, object)
