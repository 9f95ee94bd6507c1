"""Simulated hearts whose ST segments are moved at will."""

import numpy as np

from ecgtorch import Record, simulate

LEADS = ["II", "V5"]


def heart(duration=300, **settings):
    return simulate(duration, 250, **{"leads": LEADS} | settings)


def changed(record, signal):
    return Record(signal, record.fs, record.leads)


def bounds(result):
    return result.episodes[["start_s", "end_s"]].to_numpy()


def with_st_shift(simulation, millivolts):
    """``millivolts`` is a function of time, and is added from the end of each complex to its T peak."""
    record, waves = simulation
    corners = waves.dropna().eval("start = qrs_off - 6")[["start", "qrs_off", "t_peak", "t_off"]].to_numpy()
    samples = np.arange(record.signal.shape[-1])
    shape = np.interp(samples, corners.ravel(), np.tile([0, 1, 1, 0], len(corners)))
    return changed(record, record.signal.numpy() + shape * millivolts(samples / record.fs))
