"""PTB-XL with the labels that the shipped ``statements`` learns."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from ecgtorch.data import PtbXlData
from ecgtorch.data.wave_shapes import WaveShapes
from ecgtorch.errors import EcgError
from ecgtorch.io import STANDARD_LEADS
from ecgtorch.recipes.statements.meanings import by_meaning
from ecgtorch.tensors import upload

_AT_ONCE = 128


class StatementMeanings(PtbXlData):
    """PTB-XL, where a record has each statement that is true of it. These labels are in part model-labelled."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.cohort = "all records, with the statements by their meaning, which is in part model-labelled"
        if self.preprocessing.leads != STANDARD_LEADS or self.preprocessing.kind != "strips":
            raise EcgError("the statements' meanings are measured in strips of the twelve standard leads")

    def _measurements(self, index: pd.Index) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
        shapes, signals = (
            WaveShapes(self.preprocessing.fs, STANDARD_LEADS).to(self.device).eval(),
            self.prepared.signals,
        )
        parts = (
            signals[first : first + _AT_ONCE][:, : len(STANDARD_LEADS)] for first in range(0, len(signals), _AT_ONCE)
        )
        per_lead, overall = zip(*(shapes(upload(torch.from_numpy(x), self.device)) for x in parts), strict=True)

        def of_records(rows: list[torch.Tensor], columns: Any) -> pd.DataFrame:
            table = pd.DataFrame(torch.cat(rows).cpu().numpy(), columns=list(columns))
            return table.groupby(index[self.prepared.entry]).median().reindex(index)

        tables = {name: of_records([part[name] for part in per_lead], STANDARD_LEADS) for name in per_lead[0]}
        return tables, of_records([torch.stack(list(part.values()), 1) for part in overall], overall[0])

    def _stated(self) -> np.ndarray:
        listed = self._listed.filter(like="scp_").rename(columns=lambda name: name.removeprefix("scp_"))
        meant = by_meaning(
            listed, pd.Series(self.column("report"), listed.index), *self._measurements(listed.index)
        ).add_prefix("scp_")
        return self._listed.assign(**meant)[self._label_columns()].to_numpy(np.float32)
