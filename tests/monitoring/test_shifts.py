"""Ischemia and the ST changes that pass for it, on simulated hearts unless a test takes the databases."""

import numpy as np
import pytest
import torch
from st_changes import bounds, changed, heart, with_st_shift

from ecgtorch import delineate, monitor, read
from ecgtorch.inference.monitors.episode_finder import EpisodeFinder
from ecgtorch.monitoring.judging import Judge
from ecgtorch.monitoring.verdict import reference_sentences

METHODS = ["ischemia-monitor", "st-rule"]
NEVER_ISCHEMIC = EpisodeFinder(Judge(lambda rows: 0 * rows.weights, 0), torch.device("cpu"))


def times_of(record):
    return np.arange(record.signal.shape[-1]) / record.fs


def turned(record, is_turned):
    return changed(record, record.signal.numpy() * np.where(is_turned(times_of(record)), [[0.55], [1.4]], 1))


@pytest.mark.parametrize("model", METHODS)
def test_a_sudden_st_shift_is_posture_only_if_the_complex_changes_with_it(model):
    def is_during(time):
        return (time > 180) & (time < 300)

    record = with_st_shift(heart(480), lambda time: -0.13 * is_during(time))
    assert bounds(monitor(record, model=model)) == pytest.approx(np.array([[180, 300]]), abs=6)
    found = monitor(turned(record, is_during), model=model)
    assert found.episodes.empty and found.axis_shifts["time_s"].tolist() == [180, 300]
    assert found.verdict == "unknown" and "as with a change of posture (2 such shifts)" in found.finding
    assert "at 3:00, with an axis shift" in reference_sentences(found)[1]
    steps = found.trend.set_index("time_s")["st_reference_V5_mv"].diff()
    assert steps[182.5] == pytest.approx(found.axis_shifts["st_step_mv"][0], abs=0.005) and steps[182.5] < -0.1


@pytest.mark.parametrize("model", METHODS)
@pytest.mark.parametrize(
    ("seconds", "millivolts", "at_rest"), [(5, 0.2, 0), (5, -0.2, 0), (5, 0.2, -0.15), (45, 0.15, 0)]
)
def test_an_occlusion_is_no_posture_and_no_reference(model, seconds, millivolts, at_rest):
    def presence(time):
        return ((time - 200) / seconds).clip(0, 1)

    record = with_st_shift(heart(480), lambda time: at_rest + millivolts * presence(time))
    found = monitor(changed(record, record.signal.numpy() * (1 + 0.3 * presence(times_of(record)))), model=model)
    assert found.axis_shifts.empty and bounds(found) == pytest.approx(np.array([[205, 480]]), abs=15)
    assert found.episodes["peak_mv"][0] * millivolts > 0


@pytest.mark.parametrize("model", METHODS)
@pytest.mark.parametrize("reference", [None, (0, 60)])
def test_the_return_to_the_first_level_is_no_episode(model, reference):
    record = with_st_shift(heart(2400), lambda time: -0.13 * ((time > 900) * (1500 - time) / 120).clip(0, 1))
    found = monitor(turned(record, lambda time: time > 900), reference, model=model)
    assert found.axis_shifts["time_s"].tolist() == [900] and found.episodes.empty
    if reference is None:
        assert "where it was found anew" in reference_sentences(found)[1]
        assert found.trend["st_deviation_V5_mv"][-120:].abs().max() < 0.03


@pytest.mark.parametrize(("at_rest", "drift"), [(0, -0.2), (0, 0.2), (-0.13, 0.2)])
def test_a_drift_over_an_hour_is_named_wherever_the_reference_lies(at_rest, drift):
    record = with_st_shift(heart(3600, leads=["V5"]), lambda time: at_rest + drift * time / 3600)
    assert monitor(record).verdict != "not ischemic"
    found = NEVER_ISCHEMIC(record)
    (shift,) = found.shifts[~found.shifts["moves_reference"]].to_dict("records")
    assert shift["cause"] == "drift" and shift["peak_mv"] == pytest.approx(drift, abs=0.03)
    assert found.verdict == "unknown" and "as a slow drift. The monitor cannot tell" in found.finding


def test_a_far_slower_drift_moves_the_reference_and_an_episode_on_top_of_it_does_not():
    def millivolts(time):
        return -0.08 * time / 7200 - 0.2 * ((time > 6000) & (time < 6300))

    found = monitor(with_st_shift(heart(7200, leads=["V5"]), millivolts))
    assert bounds(found) == pytest.approx(np.array([[6000, 6300]]), abs=10)
    assert found.episodes["peak_mv"][0] == pytest.approx(-0.21, abs=0.03)
    assert found.shifts.query("moves_reference")["peak_mv"].tolist() == pytest.approx([-0.07], abs=0.02)
    assert "slowly from" in reference_sentences(found)[1]


def test_a_shift_that_lasts_over_an_hour_becomes_the_reference_and_the_finding_says_so():
    found = monitor(with_st_shift(heart(6600, leads=["V5"]), lambda time: 0.3 * (time > 2400)))
    assert bounds(found) == pytest.approx(np.array([[2400, 6000]]), abs=65)
    assert "rises by up to 0.30 mV, in lead V5 at 1:40:00, from the old reference to a new one" in found.finding


def test_a_large_shift_is_not_taken_for_another_kind_of_beat():
    record = with_st_shift(heart(), lambda time: 1.5 * (np.minimum(time - 150, 260 - time) / 30).clip(0, 1))
    assert monitor(record).episodes["peak_mv"].tolist() == pytest.approx([1.5], abs=0.1)


@pytest.mark.parametrize(
    ("rate", "cause", "verdict"), [(110, "heart_rate", "not ischemic"), (70, "unknown", "unknown")]
)
def test_a_shift_that_does_not_look_ischemic_is_listed_apart(rate, cause, verdict):
    calm = heart(240, heart_rate=70, leads=["V5"]).record
    shifted = with_st_shift(heart(120, heart_rate=rate, leads=["V5"]), lambda time: -0.2 + 0 * time)
    found = NEVER_ISCHEMIC(changed(calm, torch.cat([calm.signal, shifted.signal, calm.signal], -1)))
    assert found.episodes.empty and found.shifts["cause"].tolist() == [cause] and found.verdict == verdict
    assert found.shifts[["start_s", "end_s"]].to_numpy() == pytest.approx(np.array([[240, 360]]), abs=10)
    assert "The ST segment falls by up to 0." in found.finding


def test_a_record_that_is_ischemic_throughout_is_not_cleared():
    found = monitor(with_st_shift(heart(120), lambda time: -0.22 + 0 * time))
    assert found.verdict == "unknown" and "No ischemic" not in found.finding
    assert "Even in the reference, the ST level is -0.2" in found.finding and "cannot tell" in found.finding
    assert monitor(heart(120, leads=None).record).verdict == "not ischemic"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mitdb/102", "paced for most of the time"),
        ("mitdb/104", "paced for most of the time"),
        ("mitdb/109", "abnormal conduction"),
        ("mitdb/118", "abnormal conduction"),
        ("mitdb/230", "abnormal conduction"),
        ("qtdb/sele0203", "the ST level is -0.22 mV in lead CM5"),
    ],
)
def test_real_pacing_blocks_pre_excitation_and_lasting_ischemia_get_no_verdict(data, name, words):
    found = monitor(data / f"{name}.hea")
    assert found.episodes.empty and found.verdict == "unknown" and words in found.finding


@pytest.mark.parametrize("name", ["sel16265", "sel16483", "sel17453"])
def test_an_occlusion_that_is_added_to_a_real_heart_is_found_where_it_begins(data, name):
    record = read(data / f"qtdb/{name}.hea").crop(0, 600)
    shifted = with_st_shift(
        (record, delineate(record.signal, record.fs).drop(columns=["p_on", "p_off"])), lambda time: 0.2 * (time > 300)
    )
    found = monitor(changed(record, shifted.signal.numpy() * (1 + 0.3 * (times_of(record) > 300))))
    assert bounds(found) == pytest.approx(np.array([[300, 600]]), abs=10) and found.episodes["peak_mv"][0] > 0


@pytest.mark.parametrize("name", ["sel16265", "sel16483", "sel16795"])
def test_real_sound_hearts_are_cleared(data, name):
    assert monitor(read(data / f"qtdb/{name}.hea").crop(0, 120)).verdict == "not ischemic"


def test_a_passing_episode_counts_even_if_it_takes_the_level_to_its_first_value():
    def millivolts(time):
        return 0.13 * (time > 300) - 0.13 * (np.minimum(time - 900, 1080 - time) / 40).clip(0, 1)

    record = turned(with_st_shift(heart(1500), millivolts), lambda time: time > 300)
    found = monitor(record, (0, 60), model="st-rule")
    assert len(found.axis_shifts) == 1 and bounds(found) == pytest.approx(np.array([[912, 1068]]), abs=10)
