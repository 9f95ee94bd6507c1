"""PTB-XL records of folds 1 to 8 with marks that no person made."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ecgtorch.beats import detect_beats
from ecgtorch.beats.detection.one_record import detection_of
from ecgtorch.beats.frames import FrameNetwork
from ecgtorch.beats.types.comparison import compare_beats
from ecgtorch.beats.waves.delineation import delineate_with
from ecgtorch.data.databases.annotated import Annotated
from ecgtorch.data.databases.files import reading_database
from ecgtorch.data.databases.ptbxl import ptbxl_table
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import INDEPENDENT_LEADS, Record, read
from ecgtorch.io.leads import CHEST_LEADS, LIMB_LEADS
from ecgtorch.models import Bundle, Delineator

_BEAT_RECORDS, _WAVE_RECORDS = 4000, 2400
# In seconds: how far two finds of one beat may lie apart, and the ends of a record, where a beat may be missed.
_SAME_BEAT, _UNSURE_ENDS = 0.06, 0.3
# Too few beats cannot be checked against each other.
_FEWEST_BEATS = 3
# The waves of a record are kept if its beats typically differ in QT by at most this many seconds,
_STEADY_QT = 0.012
# and if more than this share of them has a P wave.
_LEAST_P_SHARE = 0.75
# In all leads together: the correlation with the usual beat above which a beat is of its kind, and under which not.
_ALIKE, _UNLIKE = 0.9, 0.75
# The interval before a beat, as a share of the median, under which it is premature and above which it is on time.
_PREMATURE, _ON_TIME = 0.8, 0.88
_VENTRICULAR = ["scp_PVC", "scp_BIGU", "scp_TRIGU"]
_OTHER_EARLY = ["scp_PAC", "scp_PRC(S)", "scp_SVARR", "scp_PSVT", "scp_SVTAC"]
_WIDE = ["scp_CLBBB", "scp_CRBBB", "scp_WPW", "scp_IVCD"]
_RECORDS_PER_KIND = 600
# PTB-XL's folds 9 and 10 are for validation and testing.
_LAST_TRAINING_FOLD = 8


def training_table(root: PathLike | None) -> pd.DataFrame:
    table = ptbxl_table(root)
    return table[table["fold"] <= _LAST_TRAINING_FOLD]


def records_in(root: PathLike | None, table: pd.DataFrame) -> Iterator[Record]:
    for path in table["record"]:
        with reading_database(root, "ptb-xl"):
            yield read(path)


def _mostly_abnormal(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return up to ``count`` records, of which a fifth are normal."""
    normal_count = count // 5
    abnormal = table[~table["normal"]].iloc[::2][: count - normal_count]
    normal = table[table["normal"]][:normal_count]
    return pd.concat([abnormal, normal])


def agreed_beats(root: PathLike | None) -> list[Annotated]:
    """Records in whose limb and chest leads the wavelet detector finds the same beats."""
    items = []
    for record in records_in(root, _mostly_abnormal(training_table(root), _BEAT_RECORDS)):
        limb, chest = (detect_beats(record.select(x).signal, record.fs, "wavelet") for x in (LIMB_LEADS, CHEST_LEADS))
        if len(limb) == len(chest) > _FEWEST_BEATS and (limb - chest).abs().max() <= _SAME_BEAT * record.fs:
            span = (_UNSURE_ENDS * record.fs, record.signal.shape[-1] - _UNSURE_ENDS * record.fs)
            items.append(Annotated(record, record.name, pd.DataFrame({"r": (limb + chest).numpy() / 2}), span=span))
    return items


def _is_consistent(waves: pd.DataFrame, has_p_waves: bool, fs: float) -> bool:
    inner = waves[1:-1]
    qt = (inner["t_off"] - inner["qrs_on"]) / fs
    if len(inner) < _FEWEST_BEATS or qt.isna().any() or (qt - qt.median()).abs().median() > _STEADY_QT:
        return False
    return not has_p_waves or inner["p_on"].notna().mean() > _LEAST_P_SHARE


def consensus_waves(root: PathLike | None, teacher: PathLike) -> list[Annotated]:
    """Records with the waves that ``teacher`` finds in all leads together, where its beats agree on them.

    A lead whose own waves are flat or notched thus gets the bounds that the others show.
    """
    bundle = Bundle.load(teacher)
    table = training_table(root)
    items = []
    if not isinstance(bundle.network, Delineator):
        raise EcgError(f"{teacher}: the teacher must be a delineator")
    table = pd.concat([table[table["long_qt"]], _mostly_abnormal(table, _WAVE_RECORDS)]).drop_duplicates("record")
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
        if count <= _FEWEST_BEATS:
            continue
        compared = compare_beats(detection)
        beats = detection.beats.samples[0, :count].numpy()
        is_inside = (beats > _UNSURE_ENDS * record.fs) & (beats < (record.duration - _UNSURE_ENDS) * record.fs)
        is_clean = is_inside & (compared.weights[0, :count].mean(-1).numpy() > 0.3)
        types = _types(statements, compared.likeness[0, :count].numpy(), np.r_[np.nan, np.diff(beats)], is_clean)
        if any(types):
            items.append(Annotated(record, record.name, pd.DataFrame({"r": beats, "type": types})))
    return items
