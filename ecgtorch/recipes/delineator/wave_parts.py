"""The part of the heart's cycle that each sample belongs to, from marked wave bounds."""

import numpy as np
import pandas as pd

# The delineator's classes come first. It calls PQ and ST none, but they stretch differently.
# Marks that several leads share do not say where the T wave of one begins or peaks, which gives EARLY_T and LATE_T.
TP, P, QRS, T_RISE, T_FALL, PQ, ST, EARLY_T, LATE_T, QRS_EDGE, NOT_P, UNKNOWN = range(12)
#: The target of each part, in the codes of :class:`ecgtorch.targets.Frames`.
TARGETS = (TP, P, QRS, T_RISE, T_FALL, TP, TP, -(2**TP + 2**T_RISE + 2**T_FALL), -(2**T_RISE + 2**T_FALL))
TARGETS += (-(2**TP + 2**QRS), -(2**TP + 2**QRS + 2**T_RISE + 2**T_FALL), np.nan)  # type: ignore[assignment]

_COMMON = {PQ: ("p_off", "qrs_on"), P: ("p_on", "p_off"), QRS: ("qrs_on", "qrs_off")}
_OWN = {ST: ("qrs_off", "t_on"), T_RISE: ("t_on", "t_peak"), T_FALL: ("t_peak", "t_off")}
_SHARED = {EARLY_T: ("qrs_off", "t_peak"), LATE_T: ("t_peak", "t_off")}
_UNBOUNDED_REACH = 0.12  # Seconds around a complex without bounds.
_EDGE_REACH = 0.012  # Seconds around a shared bound of a complex.
_RUN_MARGIN = 0.04  # Seconds beyond a run of marked beats.
# After an interval of this many usual ones, unmarked beats may lie in between.
_LONGEST_INTERVAL = 1.35
# Seconds from an R wave between which its complex and its T wave may hide a P wave.
_HIDING = (-0.05, 0.42)


def _fill(parts: np.ndarray, starts: pd.Series, stops: pd.Series, part: int) -> None:
    for start, stop in np.ceil(pd.concat([starts, stops], axis=1).dropna().to_numpy()).astype(int):
        parts[max(start, 0) : max(stop, 0)] = part


def own_parts(at: pd.DataFrame, fs: float, length: int) -> np.ndarray:
    """From the bounds ``at`` of one lead, in samples at ``fs``, of all beats between the first and the last."""
    parts = np.full(length, TP, np.int8)
    for part, (start, stop) in (_OWN | _COMMON).items():
        _fill(parts, at[start], at[stop], part)
    unbounded = at["r"][at["qrs_on"].isna() | at["qrs_off"].isna()]
    _fill(parts, unbounded - _UNBOUNDED_REACH * fs, unbounded + _UNBOUNDED_REACH * fs, UNKNOWN)
    # Marks begin and end with a complex: nothing is known beyond them.
    first, last = np.nan_to_num([at["qrs_on"].min(), at["qrs_off"].max()]).astype(int)
    parts[:first] = parts[last:] = UNKNOWN
    return parts


def shared_parts(at: pd.DataFrame, fs: float, length: int) -> np.ndarray:
    """From bounds that hold for all leads, of some of the beats."""
    parts = np.full(length, UNKNOWN, np.int8)
    at = at.dropna(subset=["r", "qrs_on", "qrs_off"])
    onsets = at[["p_on", "qrs_on"]].min(axis=1)
    intervals = -at["r"].diff(-1)
    is_followed = intervals < _LONGEST_INTERVAL * intervals.median()
    _fill(parts, at["t_off"], onsets.shift(-1).where(is_followed, at["t_off"] + _RUN_MARGIN * fs), TP)
    for part, (start, stop) in (_SHARED | _COMMON).items():
        _fill(parts, at[start], at[stop], part)
    for bound in (at["qrs_on"], at["qrs_off"]):
        _fill(parts, bound - _EDGE_REACH * fs, bound + _EDGE_REACH * fs, QRS_EDGE)
    return parts


def p_parts(at: pd.DataFrame, beats: pd.Series, fs: float, length: int) -> np.ndarray:
    """From the bounds of all P waves, which may be none, and no others."""
    parts, is_hidden = np.full(length, NOT_P, np.int8), np.zeros(length, bool)
    _fill(parts, at["p_on"] - _EDGE_REACH * fs, at["p_off"] + _EDGE_REACH * fs, UNKNOWN)
    _fill(parts, at["p_on"], at["p_off"], P)
    _fill(is_hidden, beats + _HIDING[0] * fs, beats + _HIDING[1] * fs, True)
    return np.where(is_hidden & (parts == P), UNKNOWN, parts).astype(np.int8)
