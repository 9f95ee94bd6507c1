import numpy as np
import pytest

from ecgtorch import EcgError, read

EPOCH, ROWS = 1_704_189_600, np.arange(5000)


def late(count, seconds, seed=0):
    return np.random.default_rng(seed).exponential(seconds, count)


def in_packets(size, jitter, within=0.0):
    arrivals = np.maximum.accumulate(ROWS[::size] / 500 + late(len(ROWS[::size]), jitter))
    return arrivals.repeat(size)[:5000] + within * (ROWS % size)


def stalled(times, start, stop):
    """The computer was busy, and then took all that had queued up."""
    return np.where((times > start) & (times < stop), stop, times)


CLOCKS = {
    "jitter": np.maximum.accumulate(ROWS / 500 + late(5000, 0.001)),
    "jitter that steps back": ROWS / 500 + np.random.default_rng(0).normal(0, 0.002, 5000),
    "bursts": in_packets(10, 0, 1e-4),
    "late bursts": in_packets(10, 0.002, 1e-5),
    "a stamp for each packet": in_packets(16, 0.004),
    "large packets": in_packets(73, 0.02),
    "coarse clock": ROWS / 500 // 0.015625 * 0.015625,
    "stall": stalled(ROWS / 500, 3, 3.5),
    "stall among packets": stalled(in_packets(16, 0.002), 3, 3.5),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_times_of_arrival_give_the_true_rate_and_no_gaps(table, ecg, name):
    path = table(["time,ecg"], EPOCH + CLOCKS[name], ecg[1])
    found, told = read(path), read(path, fs=500)
    assert found.fs == pytest.approx(500, rel=0.002) and (told.fs, told.notes) == (500, ())
    np.testing.assert_allclose([found.signal[0], told.signal[0]], ecg[[1, 1]], atol=1e-6)


@pytest.mark.parametrize("name", ["bursts", "late bursts", "a stamp for each packet"])
def test_lost_packets_are_a_gap(table, ecg, name):
    kept = np.delete(ROWS, np.s_[1600:1760])
    record = read(table(["time,ecg"], CLOCKS[name][kept], ecg[1, kept]))
    assert record.fs == pytest.approx(500, rel=0.002)
    assert record.signal[0].isnan().nonzero()[:, 0].tolist() == list(range(1600, 1760))


@pytest.mark.parametrize("factor", [1, 10**3, 10**6, 10**9])
def test_times_since_1970_need_no_unit(table, ecg, factor):
    assert read(table(["timestamp,ecg"], EPOCH * factor + ROWS * (factor // 500 or 0.002), ecg[1])).fs == 500


def test_the_callers_rate_wins_with_a_note(table, ecg):
    record = read(table(["time,ecg"], ROWS / 250, ecg[1]), fs=500)
    assert (record.fs, record.notes) == (500, ("fs=500 is used, but the file gives 250 Hz",))


def test_the_callers_rate_gets_past_a_clock_that_is_set_back(table, ecg):
    path = table(["time,ecg"], ROWS % 3000 / 500, ecg[1])
    with pytest.raises(EcgError, match=r"line 3002: the time does not rise.*fs="):
        read(path)
    assert read(path, fs=500).duration == 10 and "times are ignored" in read(path, fs=500).notes[0]


def test_the_steadier_of_two_clocks_gives_the_rate(table, ecg):
    columns = EPOCH + CLOCKS["large packets"], 599_616_000 * 10**9 + ROWS * 1_999_000, 1000 * ecg[1]
    record = read(table(["Phone timestamp;sensor timestamp [ns];ecg [uV]"], *columns, separator=";"))
    assert record.fs == pytest.approx(500.25, abs=0.001) and record.notes == ()
