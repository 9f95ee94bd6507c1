"""One fold of PTB-XL as records, and a model's answers on them as a user would get them."""

from functools import cache

import numpy as np
import pandas as pd

import ecgtorch
from ecgtorch.data import ptbxl_table
from ecgtorch.inference import Model
from ecgtorch.io.leads import LIMB_LEADS, STANDARD_LEADS

from databases import require

LEAD_SETS = {"all twelve": STANDARD_LEADS, "limb leads": LIMB_LEADS, "lead I": ("I",), "lead II": ("II",)}


@cache
def fold(number: int) -> tuple[pd.DataFrame, list[ecgtorch.Record]]:
    """The fold's labels, with its ``heart_axis``, and its records."""
    root = require("ptb-xl/records100").parent
    table = ptbxl_table(root).join(pd.read_csv(root / "ptbxl_database.csv", index_col=0)["heart_axis"])
    table = table[table["fold"] == number].reset_index(drop=True)
    return table, [ecgtorch.read(path) for path in table["record"]]


def answers(model: Model, records: list[ecgtorch.Record], leads: tuple[str, ...] = STANDARD_LEADS) -> pd.DataFrame:
    """With the column ``words``: the status, or else the note."""
    return with_words(model.predict([record.select(leads) for record in records]))


def with_words(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(words=np.where(table["status"] == "ok", table.get("note", ""), table["status"]))
