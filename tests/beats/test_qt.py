import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import EcgError, Record, delineate, load_model, simulate
from ecgtorch.beats.waves.bounds import wave_bounds
from ecgtorch.beats.waves.tangent import tangent_ends


@pytest.mark.parametrize("directions", [[1.0], [-0.3], [1.0, -2.0]])
def test_the_tangent_to_a_gaussian_meets_a_sloping_baseline_two_deviations_after_its_peak(directions):
    time, onsets = torch.arange(3000.0), torch.tensor([[200.0, 1200, 2200]], dtype=torch.float64)
    waves = sum((-0.5 * ((time - onset - 300) / 40) ** 2).exp() for onset in onsets[0].float())
    signal = (torch.tensor(directions)[:, None] * waves + 0.0004 * time + 2)[None]
    marks = {"qrs_on": onsets, "t_peak": onsets + 300, "t_off": onsets + 410}
    ends = tangent_ends(signal, None, 1000, marks, onsets > 0, torch.ones(1, 3, len(directions)))
    # Smoothing by 10 ms widens the wave.
    np.testing.assert_allclose((ends - onsets)[0, :2], 300 + 2 * np.hypot(40, 10), atol=0.5)


def test_the_t_end_is_the_mean_of_the_networks_belief_and_its_spread_the_deviation():
    frames, probabilities = torch.arange(250.0), torch.zeros(1, 5, 250)
    probabilities[0, 2, 45:56] = probabilities[0, 3, 70:90] = 1
    # The wave ends at frame 100 or, with a chance of 0.28, at frame 110. Without 0.06 at either side, that is 0.25.
    probabilities[0, 4] = (frames >= 90) * (0.72 * (frames < 100) + 0.28 * (frames < 110))
    beats = torch.tensor([[50.0]], dtype=torch.float64)
    bounds, spread = wave_bounds(probabilities, torch.tensor([[249]]), beats, beats > 0, 125)
    assert (bounds["t_off"].item(), spread.item()) == pytest.approx((102, 10 * (0.25 * 0.75) ** 0.5), abs=1e-3)


def test_the_methods_differ_in_the_t_end_alone_and_the_combined_one_lies_between():
    record = simulate(leads=["II"], qt_prolongation=0.3).record
    network, combined, tangent = (delineate(record.signal, 500, t_end=x) for x in ("network", "combined", "tangent"))
    pd.testing.assert_frame_equal(network.drop(columns="t_off"), tangent.drop(columns="t_off"))
    ends = sorted((x["t_off"] - x["r"]).mean() for x in (network, tangent))
    assert ends[0] < (combined["t_off"] - combined["r"]).mean() < ends[1] < ends[0] + 10
    with pytest.raises(EcgError, match="combined, network, tangent"):
        delineate(record.signal, 500, t_end="area")


def test_a_change_of_qt_from_beat_to_beat_is_not_smoothed_away():
    short, long = (simulate(20, leads=["II"], heart_rate=60, qt_prolongation=x) for x in (0, 0.1))
    signal, inside = short.record.signal.clone(), slice(*short.waves["qrs_on"][[9, 10]].astype(int))
    signal[:, inside] = long.record.signal[:, inside]
    waves = delineate(signal, 500)
    qt = waves["t_off"] - waves["qrs_on"]
    assert qt[9] - qt.median() == pytest.approx((long.waves["t_off"] - short.waves["t_off"])[9], abs=4)


def test_a_flat_t_wave_gets_a_larger_uncertainty_and_a_note():
    record, waves = simulate(leads=["II"])
    flat = record.signal.clone()
    for start, stop in waves[["qrs_off", "t_off"]].dropna().to_numpy(int):
        flat[0, start:stop] = torch.linspace(flat[0, start], flat[0, stop], stop - start) + 0.01 * torch.randn(
            stop - start
        )
    table = load_model("delineator").predict([record, Record(flat, 500, ["II"])])
    assert table["qt_uncertainty_ms"][0] < 14 and table["note"][0] == "" and "by eye" in table["note"][1]


def test_no_drug_study_strip_is_far_off_without_a_note(data):
    strips = pd.read_csv(data / "ecgrdvq/strips.csv")
    table = load_model("delineator").predict([data / "ecgrdvq/strips" / name for name in strips["file"]])
    errors, is_warned = (table["qt_ms"] - strips["QT"]).abs(), table["note"].str.contains("by eye")
    assert errors[~is_warned].max() < 40 and errors.mean() < 15 and not is_warned[strips["drug"] == "P"].any()
