"""Model-labelled waves in PTB-XL."""

import numpy as np
import pandas as pd

from ecgtorch.beats.detection.one_record import detection_of
from ecgtorch.beats.frames import FrameNetwork
from ecgtorch.beats.waves.delineation import delineate_with
from ecgtorch.data.databases.annotated import Annotated
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import INDEPENDENT_LEADS
from ecgtorch.models import Bundle
from ecgtorch.recipes.ptbxl_records import FEWEST_BEATS, mostly_abnormal, records_in, records_with, training_table
from ecgtorch.recipes.simulated_marks import NO_BEATS
from ecgtorch.targets.frames import WAVE_LABELS

_WAVE_RECORDS, _FIBRILLATING_RECORDS = 2400, 100
# The waves of a record are kept if its beats typically differ in QT by at most this many seconds,
_STEADY_QT = 0.012
# and if more than this share of them has a P wave.
_LEAST_P_SHARE = 0.75


def _is_consistent(waves: pd.DataFrame, has_p_waves: bool, fs: float) -> bool:
    inner = waves[1:-1]
    qt = (inner["t_off"] - inner["qrs_on"]) / fs
    if len(inner) < FEWEST_BEATS or qt.isna().any() or (qt - qt.median()).abs().median() > _STEADY_QT:
        return False
    return not has_p_waves or inner["p_on"].notna().mean() > _LEAST_P_SHARE


def consensus_waves(root: PathLike | None, teacher: PathLike) -> list[Annotated]:
    """Records with the waves that ``teacher`` finds in all leads together, where its beats agree on them.

    A lead whose own waves are flat or notched thus gets the bounds that the others show.
    """
    bundle = Bundle.load(teacher)
    table = training_table(root)
    items = []
    if tuple(bundle.labels) != WAVE_LABELS:
        raise EcgError(f"{teacher}: the teacher must be a delineator")
    table = pd.concat([table[table["long_qt"]], mostly_abnormal(table, _WAVE_RECORDS)]).drop_duplicates("record")
    table = table[~table["scp_AFLT"]]
    network = FrameNetwork(bundle)
    for record, fibrillates in zip(records_in(root, table), table["scp_AFIB"], strict=True):
        record = record.select(INDEPENDENT_LEADS)
        waves = delineate_with(network, detection_of(record.signal, record.fs, "human"), "network")
        if fibrillates:
            waves[["p_on", "p_off"]] = np.nan
        if _is_consistent(waves, not fibrillates, record.fs):
            marks = dict.fromkeys(record.leads, waves)
            items.append(Annotated(record, record.name, waves[["r"]], marks, are_waves_shared=True))
    return items


def without_p_waves(root: PathLike | None) -> list[Annotated]:
    """Records of atrial flutter or fibrillation, of which no more is known than that they have no P wave."""
    table = records_with(training_table(root), {"scp_AFLT": _WAVE_RECORDS, "scp_AFIB": _FIBRILLATING_RECORDS})
    marks = dict.fromkeys(INDEPENDENT_LEADS, pd.DataFrame(columns=["p_on", "p_off"], dtype=float))
    return [Annotated(x.select(INDEPENDENT_LEADS), x.name, NO_BEATS, marks) for x in records_in(root, table)]
