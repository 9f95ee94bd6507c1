import numpy as np
import pandas as pd
import pytest
import torch
import wfdb

from ecgtorch import Record, delineate, read, simulate
from ecgtorch.beats import measure_intervals
from ecgtorch.data import ptbxl_table, read_ludb
from ecgtorch.functional import resample
from ecgtorch.io import read_waves, write_waves
from ecgtorch.metrics.events import match_waves

ORDER = ["p_on", "p_off", "qrs_on", "r", "qrs_off", "t_on", "t_peak", "t_off"]


def errors_ms(bound, subjects=range(4), **settings):
    errors = []
    for subject in subjects:
        record, true = simulate(subject=subject, leads=["II"], **settings)
        matches = match_waves(delineate(record.signal, record.fs), true[1:-1], record.fs)[bound]
        assert matches.missed == 0
        errors += list(1000 * matches.errors)
    return np.abs(errors)


@pytest.mark.parametrize("t_wave", ["upright", "inverted", "biphasic"])
def test_any_t_wave_is_located(t_wave):
    assert np.median(errors_ms("t_off", t_wave=t_wave)) < 10


@pytest.mark.parametrize("bound", ["p_on", "qrs_on", "qrs_off"])
@pytest.mark.parametrize("settings", [{"fs": 130}, {"fs": 2000}, {"species": "rabbit"}], ids=str)
def test_bounds_at_other_rates_and_in_rabbits(bound, settings):
    assert np.median(errors_ms(bound, **settings)) < 12


@pytest.mark.parametrize("heart_rate", [140, 180, 220])
def test_fast_beats_keep_their_waves_in_order(heart_rate):
    record = simulate(heart_rate=heart_rate, leads=["II"], noise=0.03).record
    waves = delineate(record.signal, record.fs)
    marks = waves[ORDER].to_numpy().ravel()
    assert (np.diff(marks[np.isfinite(marks)]) > 0).all() and waves["t_off"].notna().mean() > 0.9


def test_fibrillation_has_no_p_waves():
    for subject in range(3):
        record = simulate(subject=subject, fibrillation=True).record
        assert delineate(record.signal, record.fs)["p_on"].isna().all()


def test_real_fibrillation_has_no_p_waves_and_sinus_rhythm_has(data):
    table, shares = ptbxl_table(data / "ptb-xl"), []
    for label in ("scp_AFIB", "normal"):
        records = map(read, table[table[label]]["record"][:15])
        shares.append(np.mean([delineate(x.signal, x.fs)["p_on"][1:].notna().mean() for x in records]))
    assert shares[0] < 0.15 and shares[1] > 0.97


def test_polarity_unit_and_a_dead_lead_hardly_matter(record):
    lead = record.signal[1]
    waves = delineate(lead, 500)
    pd.testing.assert_frame_equal(delineate(torch.stack([1000 * lead + 50, 0 * lead]), 500), waves, atol=0.2)
    assert (delineate(-lead, 500) - waves).abs().max().max() < 8


def test_a_long_record_is_marked_as_its_parts_are():
    record = simulate(200, 250, leads=["II"]).record
    whole, part = delineate(record.signal, 250), delineate(record.signal[:, 12_800:18_000], 250)[3:-3] + 12_800
    np.testing.assert_allclose(whole[whole["r"].isin(part["r"])], part, atol=0.5)


def test_no_beats_give_an_empty_table_and_a_gap_no_wave(record):
    assert delineate(torch.zeros(2000), 500).shape == (0, 8)
    lead, peak = record.signal[1].clone(), int(delineate(record.signal[1], 500)["t_peak"][4])
    lead[peak - 20 : peak + 20] = torch.nan
    assert delineate(lead, 500)["t_off"][:-1].isna().tolist() == [beat == 4 for beat in range(10)]


def test_intervals_by_hand():
    signal = torch.full((1, 3000), 0.5)
    signal[0, 1150:1200], signal[0, 1280:1320] = 0.4, 0.8
    beat = np.array([-200, -100, -40, 0, 60, 150, 260, 360])
    waves = pd.DataFrame([beat + 400, beat + 1040], columns=ORDER)
    row = measure_intervals(Record(signal, 1000, ["II"]), waves).iloc[1]
    assert row.tolist() == pytest.approx([1.04, 640, 160, 100, 400, 500, 400 / 0.64 ** (1 / 3), -0.1, 0.3])


def test_annotations_come_back_as_written(record, tmp_path):
    waves = delineate(record.signal, 500)
    write_waves(waves, 500, tmp_path / "my record.waves")
    pd.testing.assert_frame_equal(read_waves(tmp_path / "my record.waves"), waves.round().astype(float))


def test_ludb_in_true_millivolts_obeys_einthoven(data):
    item = read_ludb(data / "ludb/data/1")
    first, second, third = item.record.signal[:3]
    assert (third - second + first).std() < 0.005 and item.waves["II"]["qrs_on"][0] == 644


def test_an_onset_that_was_marked_after_its_peak_keeps_both_bounds(tmp_path):
    wfdb.wrann("a", "ii", np.array([100, 102, 140, 200, 260, 300]), list("N()(t)"), write_dir=str(tmp_path))
    row = read_waves(tmp_path / "a.ii").iloc[0]
    assert row[["qrs_on", "r", "qrs_off", "t_on", "t_off"]].tolist() == [100, 100, 140, 200, 300]


def test_given_beats_are_delineated_at_a_rate_too_low_to_find_them():
    record, waves = simulate(10, 500, leads=["II"], heart_rate=60)
    coarse = resample(record.signal, 500, 32)
    found = delineate(coarse, 32, (waves["r"] * 32 / 500).round())
    assert (found["t_peak"] / 32 - waves["t_peak"] / 500).abs().median() < 0.03


def test_a_lead_without_p_waves_does_not_hide_those_of_another(data):
    record = read(data / "mitdb/101").crop(0, 30)
    both, alone = (delineate(signal, 360) for signal in (record.signal, record.signal[0]))
    assert both["p_on"].count() >= 32 and (both["p_on"] - alone["p_on"]).abs().median() < 4
