"""Model-labelled types of beat in PTB-XL."""

import numpy as np
import pandas as pd

from ecgtorch.beats.detection.one_record import detection_of
from ecgtorch.beats.types.comparison import compare_beats
from ecgtorch.data.databases.annotated import Annotated
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import INDEPENDENT_LEADS
from ecgtorch.recipes.ptbxl_records import FEWEST_BEATS, UNSURE_ENDS, records_in, training_table

# In all leads together: the correlation with the usual beat above which a beat is of its kind, and under which not.
_ALIKE, _UNLIKE = 0.9, 0.75
# The interval before a beat, as a share of the median, under which it is premature and above which it is on time.
_PREMATURE, _ON_TIME = 0.8, 0.88
_VENTRICULAR = ["scp_PVC", "scp_BIGU", "scp_TRIGU"]
_OTHER_EARLY = ["scp_PAC", "scp_PRC(S)", "scp_SVARR", "scp_PSVT", "scp_SVTAC"]
_WIDE = ["scp_CLBBB", "scp_CRBBB", "scp_WPW", "scp_IVCD"]
_RECORDS_PER_KIND = 600


def _types(statements: pd.Series, likeness: np.ndarray, intervals: np.ndarray, is_clean: np.ndarray) -> np.ndarray:
    """An empty text for each beat that is in doubt."""
    types = np.full(len(likeness), "")
    is_alike = likeness > _ALIKE
    timing = intervals / np.nanmedian(intervals)
    is_irregular = statements[["scp_AFIB", "scp_AFLT"]].any()
    types[is_alike & ((timing > _ON_TIME) | is_irregular)] = "Q" if statements["scp_PACE"] else "N"
    if statements["scp_PACE"]:
        return types
    if not statements[_VENTRICULAR + _OTHER_EARLY].any():
        types[is_alike & (np.isnan(timing) | (statements["scp_SARRH"] & (timing > _PREMATURE)))] = "N"
        types[np.abs(timing - 1) < 1 - _ON_TIME] = "N"  # Whatever noise has made of its shape.
    if statements["scp_PVC"] and not statements["scp_PAC"] and is_alike.mean() > 0.4:
        types[(likeness < _UNLIKE) & (timing < 1.05) & is_clean] = "V"
    if statements["scp_PAC"] and not is_irregular:
        types[is_alike & (timing < _PREMATURE)] = "S"
    return types


def typed_by_statements(root: PathLike | None) -> list[Annotated]:
    """Records whose beats are typed by their shape and timing in all leads, as far as the report bears that out.

    An early beat of another shape is ventricular only where the report names such beats, for example.
    """
    table = training_table(root)
    items = []
    has_ectopics = table[["scp_PVC", "scp_PAC", "scp_PACE"]].any(axis=1)
    kinds = (table[_WIDE].any(axis=1), table["scp_AFIB"], table["scp_SARRH"], table["abnormal"], table["normal"])
    others = (table[kind & ~has_ectopics][:_RECORDS_PER_KIND] for kind in kinds)
    table = pd.concat([table[has_ectopics], *others]).drop_duplicates("record")
    for record, (_, statements) in zip(records_in(root, table), table.iterrows(), strict=True):
        record = record.select(INDEPENDENT_LEADS)
        detection = detection_of(record.signal, record.fs, "human")
        count = int(detection.beats.counts)
        if count <= FEWEST_BEATS:
            continue
        compared = compare_beats(detection)
        beats = detection.beats.samples[0, :count].numpy()
        is_inside = (beats > UNSURE_ENDS * record.fs) & (beats < (record.duration - UNSURE_ENDS) * record.fs)
        is_clean = is_inside & (compared.weights[0, :count].mean(-1).numpy() > 0.3)
        types = _types(statements, compared.likeness[0, :count].numpy(), np.r_[np.nan, np.diff(beats)], is_clean)
        if any(types):
            items.append(Annotated(record, record.name, pd.DataFrame({"r": beats, "type": types})))
    return items
