import numpy as np
import pytest
import torch

from ecgtorch import EcgError, Record, simulate
from ecgtorch.models import TRACKS
from ecgtorch.preprocessing import Preprocessing

SETTINGS = Preprocessing(100, ["I"], kind="strips", window=20, tracks=True, stand_in=True)


def tracks_of(record):
    examples = SETTINGS(record).signals
    assert examples.shape[1:] == SETTINGS.shape
    return dict(zip(TRACKS, examples[0, 1:].numpy(), strict=True))


def test_the_tracks_hold_the_simulated_intervals_and_types_of_the_nearest_beat():
    record, waves = simulate(20, ectopics=0.25, seed=2, leads=["I"])
    tracks, times = tracks_of(record), waves["r"].to_numpy() / record.fs
    at = (100 * times).round().astype(int).clip(max=1999)
    assert tracks["pulse"][at[1:-1]].min() > 0.4 and (tracks["pulse"] > 0).sum() <= 10 * len(at)
    for shift in (-12, 0, 12):
        np.testing.assert_allclose(tracks["rr_before"][at[2:-1] + shift], np.diff(times)[1:-1], atol=0.035)
    np.testing.assert_allclose(tracks["rr_after"][at[1:-2]], np.diff(times)[1:-1], atol=0.035)
    is_ectopic = waves["p_on"].isna().to_numpy()[1:-1]
    assert is_ectopic.any() and ((tracks["ventricular"][at[1:-1]] > 0.5) == is_ectopic).all()
    qt = (waves["t_off"] - waves["qrs_on"]).median() / record.fs
    assert np.median(tracks["qt"]) == pytest.approx(qt, abs=0.03)


def test_repeating_a_short_record_makes_up_no_interval():
    rr = tracks_of(simulate(7.3, heart_rate=60, leads=["I"]).record)["rr_before"]
    np.testing.assert_array_equal(rr[:730], rr[730:1460])
    assert rr[rr > 0].min() > 0.85 and rr.max() < 1.15


def test_any_lead_stands_in_and_lead_ii_is_preferred(record):
    second = SETTINGS(record.select("II")).signals
    for other in (record.select(["V1", "II"]), Record(record.select("II").signal, record.fs, ["ECG"])):
        torch.testing.assert_close(SETTINGS(other).signals, second)


@pytest.mark.parametrize(
    ("recorded", "taken"),
    [
        (["V1", "I", "III"], ["II", "V1"]),
        (["V5", "II"], ["II", "V5"]),
        (["A", "B", "C"], ["A", "B"]),
        (["A"], ["A", "A"]),
    ],
)
def test_other_leads_stand_in_for_those_that_a_record_lacks(recorded, taken):
    assert Preprocessing(100, ["II", "V1"], kind="strips", stand_in=True).leads_from(recorded) == taken


def test_tracks_go_with_strips():
    with pytest.raises(EcgError, match="go with strips"):
        Preprocessing(100, ["I", "II"], tracks=True)
