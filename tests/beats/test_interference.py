import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from ecgtorch import Record, delineate, detect_beats, load_model, read, signal_quality, simulate
from ecgtorch.beats import measure_intervals
from ecgtorch.beats.detection.cleaning import without_dropouts_and_hum, without_spikes
from ecgtorch.beats.species import TimeScale
from ecgtorch.data.databases.annotated import recorded_noise
from ecgtorch.io import read_beats
from ecgtorch.metrics.events import event_figures, match_events

INTERVALS = ["pr_ms", "qrs_ms", "qt_ms"]


def lead_at(fs, seconds=10, **settings):
    return simulate(seconds, fs, leads=["II"], heart_rate=66, **settings).record.signal


def cleaned(signal, fs):
    signal = without_dropouts_and_hum(signal[None], fs)
    return without_spikes(signal, fs, TimeScale.of("human", signal))[0]


def tone(hertz, fs, length):
    return torch.sin(2 * torch.pi * hertz * torch.arange(length, dtype=torch.float64) / fs + 1).float()


def assert_same_figures(disturbed, clean, fs, lost_beats=0):
    names = [f"ECG {number}" for number in range(len(disturbed))]
    got, wanted = (load_model("delineator").predict(Record(x, fs, names[: len(x)])).iloc[0] for x in (disturbed, clean))
    assert got["beats"] == wanted["beats"] - lost_beats
    assert got["heart_rate_bpm"] == pytest.approx(wanted["heart_rate_bpm"], rel=0.02)
    np.testing.assert_allclose(got[INTERVALS].astype(float), wanted[INTERVALS].astype(float), atol=8)


@pytest.mark.parametrize("fs", [130, 250, 360, 513.6, 1000])
@pytest.mark.parametrize("hertz", [50, 59.9])
def test_hum_is_taken_out_and_the_ecg_is_left(fs, hertz):
    lead = lead_at(fs)
    error = cleaned(lead + tone(hertz, fs, lead.shape[-1]), fs) - lead
    assert error[:, round(fs) : -round(fs)].std() < 0.03


def test_hum_with_a_harmonic_and_spikes_together_change_no_figure():
    lead = lead_at(500)
    disturbed = lead + tone(60, 500, 5000) + 0.4 * tone(120, 500, 5000)
    disturbed[:, 123::317] -= 6
    assert_same_figures(disturbed, lead, 500)


@pytest.mark.parametrize(("fs", "width"), [(130, 1), (250, 1), (500, 2), (2000, 4)])
def test_pacing_spikes_are_no_beats_and_no_waves(fs, width):
    record, waves = simulate(10, fs, leads=["II"], heart_rate=66)
    paced = record.signal.clone()
    for start in (waves["p_on"].dropna() - 0.02 * fs).astype(int):
        paced[:, start : start + width] += 8
    assert_same_figures(paced, record.signal, fs)


@pytest.mark.parametrize("settings", [{}, {"noise": 0}, {"noise": 0, "fibrillation": True}], ids=str)
@pytest.mark.parametrize("fs", [100, 500])
def test_a_sound_signal_is_left_exactly_as_it_is(fs, settings):
    lead = lead_at(fs, **settings)
    assert torch.equal(cleaned(lead, fs), lead)


def test_real_complexes_are_not_taken_for_spikes(data):
    for path in ("ptb-xl/records100/00000/00003_lr", "ptb-xl/records500/00000/00006_hr"):
        record = read(data / path)
        assert (cleaned(record.signal, record.fs) - record.signal).nan_to_num().abs().max() < 0.05


@pytest.mark.parametrize(("offset", "filling"), [(8, 0.0), (0, 0.0), (0, 5.12)])
def test_a_dropout_is_a_gap(offset, filling):
    record, waves = simulate(12, 250, leads=["II"], heart_rate=66)
    start, stop = (int(waves["t_off"][beat]) + 15 for beat in (3, 4))
    lead = record.signal + offset
    lead[:, start:stop] = filling
    assert cleaned(lead, 250)[0].isnan().nonzero()[:, 0].tolist() == list(range(start, stop))
    assert_same_figures(lead, record.signal, 250, lost_beats=1)
    assert measure_intervals(Record(lead, 250, ["II"]), delineate(lead, 250))["rr_ms"].max() < 1100


def test_lost_packets_of_zeros_are_no_beats():
    lead = lead_at(250) + 8
    lossy = lead.clone()
    for start in range(60, 2400, 190):
        lossy[:, start : start + 5] = 0
    torch.testing.assert_close(detect_beats(lossy, 250), detect_beats(lead, 250), atol=3, rtol=0)


def test_the_gpu_cleans_as_the_cpu_does(gpu):
    rows = lead_at(250, 6).repeat(4, 1) + 3
    rows[0] += tone(50, 250, 1500)
    rows[1, 100::211] += 4
    rows[2, 300:420] = rows[2, 900:904] = 0
    torch.testing.assert_close(cleaned(rows.cuda(), 250).cpu(), cleaned(rows, 250), equal_nan=True)


def test_a_long_signal_is_cleaned_without_seams(monkeypatch):
    lead = lead_at(250, 30) + tone(50, 250, 7500)
    lead[:, 2450:2550] = 0
    whole = cleaned(lead, 250)
    monkeypatch.setattr("ecgtorch.beats.detection.cleaning._PIECE_SECONDS", 10)
    torch.testing.assert_close(cleaned(lead, 250), whole, equal_nan=True, atol=1e-3, rtol=0)


@pytest.mark.parametrize("bad_leads", [1, 5])
def test_one_good_lead_outvotes_loose_and_constant_ones(bad_leads):
    lead = lead_at(500)
    loose = torch.tensor(lfilter([0.3], [1, -0.9], np.random.default_rng(0).normal(size=(bad_leads, 5000)))).float()
    assert_same_figures(torch.cat([loose, torch.full((1, 5000), 2.0), lead]), lead, 500)


def test_leads_that_fail_in_turn_give_all_beats_and_say_when():
    record, waves = simulate(30, 250, leads=["II", "V5"], heart_rate=66)
    signal = record.signal.clone()
    signal[0, 1350:3850], signal[1, 3850:6350] = 2 * torch.randn(2, 2500)
    assert match_events(detect_beats(signal, 250), waves["r"], 250, tolerance=0.02)[1:] == (0, 0)
    quality = signal_quality(signal, 250)
    assert quality[0, 6:14].max() < 0.3 and quality[1, 16:24].max() < 0.3
    assert quality[0, 18:].min() > 0.8 and quality[1, :12].min() > 0.8


def test_quality_falls_with_noise_and_is_zero_without_a_signal():
    lead = lead_at(250, 9.5)
    rows = torch.cat([lead + size * torch.randn_like(lead) for size in (0, 0.15, 0.4, 1.5)] + [0 * lead + 1, lead])
    rows[-1, 500:1000] = torch.nan
    quality = signal_quality(rows, 250)
    assert quality.shape == (6, 10) and (quality[:4].mean(-1).diff() < -0.02).all() and quality[0].min() > 0.9
    assert quality[4].max() == 0 and quality[5, 2:4].max() == 0 and quality[5, 6:].min() > 0.9
    torch.testing.assert_close(signal_quality(-1000 * rows[1], 250), quality[1:2], atol=1e-3, rtol=0)


def test_beats_lost_in_noise_do_not_lower_the_heart_rate_and_get_a_note():
    lead = lead_at(250, 20)
    lead[:, 1500:3500] = 3 * torch.randn(2000)
    row = load_model("delineator").predict(Record(lead, 250, ["II"])).iloc[0]
    assert row["heart_rate_bpm"] == pytest.approx(66, rel=0.04) and "noisy or missing in all leads" in row["note"]


def test_most_beats_are_found_in_recorded_noise_four_times_their_size(data):
    lead, true = read(data / "mitdb/115").signal[0, :36_000], read_beats(data / "mitdb/115.atr")["r"]
    noise = sum(x.signal[0, :36_000] / x.signal[0].std() for x in recorded_noise(data / "nstdb", "test").values())
    found = detect_beats(lead + 4 * lead.std() * noise / 3**0.5, 360)
    assert event_figures([match_events(found, true[true < 36_000], 360)])["f1"] > 0.9


def test_recorded_electrode_motion_alone_gives_next_to_no_beats(data):
    noise = recorded_noise(data / "nstdb", "test")["electrode motion"]
    assert len(detect_beats(noise.signal[1], noise.fs)) < 8 < noise.duration / 60
