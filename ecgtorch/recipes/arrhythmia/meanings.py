"""What each database's annotations say about the labels of ``arrhythmia``, and what they leave open."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import periodogram

from ecgtorch.beats import signal_quality
from ecgtorch.beats.rhythm.labels import LABELS
from ecgtorch.beats.types.runs import FAST_RR
from ecgtorch.data.databases.annotated import Annotated
from ecgtorch.data.databases.files import data_folder
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import INDEPENDENT_LEADS, read
from ecgtorch.io.wfdb.intervals import Interval
from ecgtorch.recipes.ptbxl_records import records_in, records_with, training_table
from ecgtorch.recipes.simulated_marks import NO_BEATS
from ecgtorch.tensors.padded import runs_of

_ATRIAL = ("af", "flutter", "svt")
_SLOW = ("paced", "block")
# By a rhythm's WFDB name: the label that holds, and those that are unknown. Any other rhythm has none of the labels.
_MEANINGS: dict[str, tuple[str, Sequence[str]]] = {
    "": ("", (*_ATRIAL, *_SLOW)),
    "AFIB": ("af", ()),
    "AFL": ("flutter", ()),
    "SVTA": ("svt", ("flutter",)),
    "VT": ("vt", _ATRIAL),
    "VFL": ("vf", ()),
    "VF": ("vf", ()),
    "VFIB": ("vf", ()),
    "P": ("paced", ("af",)),
    "BII": ("block", ()),
    "BIII": ("block", ("af",)),
    "HGEA": ("", (*_ATRIAL, *_SLOW, "vt")),
    "IVR": ("", (*_SLOW, "vt")),
    "VER": ("", (*_SLOW, "vt")),
    "NOD": ("", ("block",)),
    "ASYS": ("", ("block", "noise")),
    "NOISE": ("", (*_ATRIAL, *_SLOW, "noise")),
    # The last three are ours.
    "NO HEART": ("noise", ()),
    "NOT AFIB": ("", ("flutter", "svt", *_SLOW)),
    "AFIB OR AFL": ("", _ATRIAL),
}
_OF_STATEMENTS = {"PACE": "P", "3AVB": "BIII", "2AVB": "BII", "AFLT": "AFL", "AFIB": "AFIB", "PSVT": "SVTA"}
_OF_STATEMENTS |= {"SVTAC": "SVTA", "SVARR": "AFIB OR AFL"}
_LOOKALIKES = {"scp_PAC": 400, "scp_PVC": 600, "scp_SARRH": 400, "scp_STACH": 500, "scp_SBRAD": 250, "scp_1AVB": 200}
_LOOKALIKES |= {"scp_CLBBB": 300, "scp_CRBBB": 200, "scp_WPW": 60, "scp_IVCD": 150, "abnormal": 900, "normal": 500}
_OF_CLASSES = {"A": "AFIB", "N": "N", "O": "NOT AFIB", "~": "NO HEART"}
_HAND_HELD_PER_CLASS = 1200
# Sinus rhythm is taken to be steady if, among so many beats, its intervals typically change by under this share.
_BEATS_AROUND, _STEADY = 31, 0.085
# In seconds: an interval at which beats that are marked as normal may be those of flutter.
_FLUTTER_RR = 0.47
# Ventricular flutter has at least this rate in Hz and under this quality, over these seconds and without the wander.
_FLUTTER_HZ, _BEATLESS_QUALITY, _JUDGED_SECONDS, _WANDER_HZ = 3.0, 0.3, 5, 1.2


def meaning_of(rhythm: str) -> np.ndarray:
    """1, 0 or NaN for each label."""
    label, unknown = _MEANINGS.get(rhythm, ("", ()))
    return np.array([np.nan if name in unknown else float(name == label) for name in LABELS])


def _runs(times: np.ndarray, are_inside: np.ndarray, fewest: int, rhythm: str) -> Iterator[Interval]:
    for first, stop in runs_of(are_inside):
        if stop - first >= fewest:
            yield times[first] - 0.15, times[stop - 1] + 0.3, rhythm


def rhythms_from_beats(item: Annotated) -> list[Interval]:
    """Model-labelled rhythms for a record that has only its beats marked. Later ones take the place of earlier ones.

    Annotators call the beats of atrial fibrillation normal, so it is ruled out only where the normal beats are steady.
    """
    times, types = item.beats["r"].to_numpy() / item.record.fs, item.beats["type"]
    rr = pd.Series(times).diff()
    normal = rr.where((types == "N") & (types.shift() == "N"))
    steps, level, ectopics = (
        x.rolling(_BEATS_AROUND, center=True, min_periods=3)
        for x in (np.log(normal).diff().abs(), normal, types == "S")
    )
    is_steady = (steps.median() < _STEADY) | (steps.median().isna() & (ectopics.sum() > 2))
    is_fast = (rr < FAST_RR) | (rr.shift(-1) < FAST_RR)
    return [
        (-np.inf, np.inf, "AFIB OR AFL"),
        *_runs(times, (is_steady & ~(level.median() < _FLUTTER_RR)).to_numpy(), 1, "N"),
        *_runs(times, (types == "S").to_numpy(), 4, "AFIB OR AFL"),
        *_runs(times, (types == "V").to_numpy(), 3, "IVR"),
        *_runs(times, ((types == "V") & is_fast).to_numpy(), 3, "VT"),
    ]


def _flutter_within_tachycardia(item: Annotated) -> Iterator[Interval]:
    """Its annotators call the same waves now one and now the other. Here they are flutter if fast and without beats."""
    record = item.record
    quality = signal_quality(record.signal, record.fs, species="human").amax(0).numpy()
    for start, end, _ in (span for span in item.rhythms if span[2] == "VT"):
        for time in np.arange(start, min(end, record.duration) - _JUDGED_SECONDS, _JUDGED_SECONDS):
            hertz, power = periodogram(record.crop(time, time + _JUDGED_SECONDS).signal.nan_to_num(), record.fs, "hann")
            rate = hertz[(power.sum(0) * (hertz > _WANDER_HZ)).argmax()]
            if rate >= _FLUTTER_HZ and quality[int(time) : int(time) + _JUDGED_SECONDS].mean() < _BEATLESS_QUALITY:
                yield time, time + _JUDGED_SECONDS, "VFL"


def with_rhythms(item: Annotated) -> Annotated:
    """The Malignant Ventricular Ectopy Database, which marks no beats, calls any rhythm normal that raises no alarm."""
    if not item.rhythms:
        return replace(item, rhythms=rhythms_from_beats(item))
    if len(item.beats) or len(item.rhythms) == 1:
        return item
    rhythms = [(start, end, "" if name in ("N", "BI") else name) for start, end, name in item.rhythms]
    return replace(item, rhythms=[*rhythms, *_flutter_within_tachycardia(item)])


def throughout(item: Annotated, rhythm: str) -> Annotated:
    return replace(item, rhythms=[(-np.inf, np.inf, rhythm)])


def resting_records(root: PathLike | None) -> list[Annotated]:
    """Those records of PTB-XL whose report names one of the rhythms, and others that could be taken for one."""
    table = training_table(root)
    table = records_with(table, {f"scp_{code}": len(table) for code in _OF_STATEMENTS} | _LOOKALIKES)
    items = []
    for record, (_, row) in zip(records_in(root, table), table.iterrows(), strict=True):
        rhythm = next((name for code, name in _OF_STATEMENTS.items() if row[f"scp_{code}"]), "N")
        rhythm = "AFIB OR AFL" if row["scp_AFIB"] and row["scp_AFLT"] else rhythm
        items.append(throughout(Annotated(record.select(INDEPENDENT_LEADS), row["subject"], NO_BEATS), rhythm))
    return items


def hand_held_records(root: PathLike | None) -> list[Annotated]:
    """Some of each class of the Challenge 2017."""
    folder = data_folder(root, "cinc2017")
    table = pd.read_csv(folder / "REFERENCE.csv", header=None).groupby(1).head(_HAND_HELD_PER_CLASS)
    return [
        throughout(Annotated(read(folder / f"{name}.hea"), name, NO_BEATS), _OF_CLASSES[label])
        for name, label in table.itertuples(index=False)
    ]
