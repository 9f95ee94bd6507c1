"""Model-labelled beats in PTB-XL."""

import pandas as pd

from ecgtorch.beats import detect_beats
from ecgtorch.data.databases.annotated import Annotated
from ecgtorch.files.atomic import PathLike
from ecgtorch.io.leads import CHEST_LEADS, LIMB_LEADS
from ecgtorch.recipes.ptbxl_records import FEWEST_BEATS, UNSURE_ENDS, mostly_abnormal, records_in, training_table

_BEAT_RECORDS = 4000
# In seconds: how far two finds of one beat may lie apart.
_SAME_BEAT = 0.06


def agreed_beats(root: PathLike | None) -> list[Annotated]:
    """Records in whose limb and chest leads the wavelet detector finds the same beats."""
    items = []
    for record in records_in(root, mostly_abnormal(training_table(root), _BEAT_RECORDS)):
        limb, chest = (detect_beats(record.select(x).signal, record.fs, "wavelet") for x in (LIMB_LEADS, CHEST_LEADS))
        if len(limb) == len(chest) > FEWEST_BEATS and (limb - chest).abs().max() <= _SAME_BEAT * record.fs:
            span = (UNSURE_ENDS * record.fs, record.signal.shape[-1] - UNSURE_ENDS * record.fs)
            items.append(Annotated(record, record.name, pd.DataFrame({"r": (limb + chest).numpy() / 2}), span=span))
    return items
