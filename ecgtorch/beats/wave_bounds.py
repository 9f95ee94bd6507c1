"""From the probabilities of the wave classes to each beat's bounds, for all beats at once."""

import numpy as np

_P, _QRS, _T_RISE, _T_FALL = 1, 2, 3, 4
# How far from R each wave is looked for, in seconds.
_QRS_REACH, _P_REACH, _T_REACH = 0.2, 0.55, 0.95
# Seconds of certainty that a wave must amount to.
_LEAST_P, _LEAST_T = 0.008, 0.002


def _window(row: np.ndarray, first: np.ndarray, low: np.ndarray, high: np.ndarray, size: int) -> np.ndarray:
    """(beat, size) values from ``first`` on; zero outside ``low`` to ``high`` and outside the record."""
    index = first[:, None] + np.arange(size)
    inside = (index >= np.maximum(low, 0)[:, None]) & (index <= np.minimum(high, len(row) - 1)[:, None])
    return np.where(inside, row.take(index, mode="clip"), 0)


def _crossing(excess: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Where ``excess`` passes zero between the frames ``index - 1`` and ``index``."""
    rows = np.arange(len(excess))
    before, after = excess[rows, np.maximum(index - 1, 0)], excess[rows, np.minimum(index, excess.shape[1] - 1)]
    return index - 1 + np.divide(before, before - after, out=np.full(len(rows), 0.5), where=before * after < 0)


def _best_run(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, end and sum of the stretch with the largest sum in each row."""
    total = np.hstack([np.zeros((len(excess), 1)), excess]).cumsum(1)
    gains = total - np.minimum.accumulate(total, 1)
    stop = gains.argmax(1)
    start = np.where(np.arange(total.shape[1]) <= stop[:, None], total, np.inf).argmin(1)
    return _crossing(excess, start), _crossing(excess, stop), gains.max(1)


def _wave(probability: np.ndarray, least: float, levels: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The run above the first of ``levels`` that gives one; NaN where none does."""
    onset, offset = np.full((2, len(probability)), np.nan)
    for level in levels:
        rows = np.flatnonzero(np.isnan(onset))
        if len(rows) == 0:
            break
        start, stop, gain = _best_run(probability[rows] - level)
        onset[rows], offset[rows] = np.where(gain >= least, [start, stop], np.nan)
    return onset, offset


def wave_bounds(probabilities: np.ndarray, beats: np.ndarray, rate: float) -> dict[str, np.ndarray]:
    """Bounds in frames, from (class, frame) probabilities at ``rate`` and the ``beats`` in frames.

    Each wave is looked for between its neighbours, so the waves are in order and none runs into the next beat.
    """
    last, centre = probabilities.shape[1] - 1, beats.round().astype(int)
    middles = (beats[1:] + beats[:-1]) / 2
    reach = round(_QRS_REACH * rate)
    qrs = _window(probabilities[_QRS], centre - reach, np.r_[0, middles + 1], np.r_[middles - 1, last], 2 * reach + 1)
    qrs_on, qrs_off = (bound + centre - reach for bound in _wave(qrs, 0, (0.5,)))
    unmarked = (qrs.max(1) <= 0.5) | (qrs_on > beats + 0.04 * rate) | (qrs_off < beats - 0.04 * rate)
    qrs_on, qrs_off = np.where(unmarked, np.nan, [np.minimum(qrs_on, beats - 0.5), np.maximum(qrs_off, beats + 0.5)])
    begins, ends = np.fmin(qrs_on, beats - 0.5), np.fmax(qrs_off, beats + 0.5)

    limits = (centre, ends + 1, np.r_[begins[1:] - 1, last], round(_T_REACH * rate))
    rise, fall = (_window(probabilities[kind], *limits) for kind in (_T_RISE, _T_FALL))
    t_on, t_off = _wave(rise + fall, _LEAST_T * rate, (0.5, 0.2))
    frames = np.arange(rise.shape[1])
    balance = np.where((frames >= t_on[:, None]) & (frames <= t_off[:, None]), rise - fall, 0)
    t_peak = _crossing(balance, balance.cumsum(1).argmax(1) + 1)
    t_peak = np.clip(t_peak, 0.95 * t_on + 0.05 * t_off, 0.05 * t_on + 0.95 * t_off) + centre
    t_on, t_off = t_on + centre, t_off + centre

    reach = round(_P_REACH * rate)
    p = _window(probabilities[_P], centre - reach, np.r_[0, np.fmax(t_off, ends)[:-1] + 1], begins - 1, reach)
    # In heart block the P wave that counts is the last before the complex.
    later_starts = np.diff(p > 0.5, prepend=False, axis=1) & (p > 0.5)
    has_later_wave = (later_starts[:, ::-1].cumsum(1)[:, ::-1] > 0) & (p < 0.1)
    rest = (p > 0.5)[:, ::-1].cumsum(1)[:, ::-1] >= 0.05 * rate
    p[(has_later_wave & rest)[:, ::-1].cumsum(1)[:, ::-1] > 0] = 0
    p_on, p_off = (bound + centre - reach for bound in _wave(p, _LEAST_P * rate, (0.5,)))

    # A bound at the record's edge is where the signal ends, not the wave.
    p_on, p_off = np.where(p_on < 0.5, np.nan, [p_on, p_off])
    t_on, t_peak, t_off = np.where(t_off > last - 0.5, np.nan, [t_on, t_peak, t_off])
    qrs_on[qrs_on < 0], qrs_off[qrs_off > last] = np.nan, np.nan
    return {
        "p_on": p_on,
        "p_off": p_off,
        "qrs_on": qrs_on,
        "qrs_off": qrs_off,
        "t_peak": t_peak,
        "t_off": t_off,
        "t_on": t_on,
    }
