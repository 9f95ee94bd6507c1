import numpy as np
import pytest
import torch

from ecgtorch import EcgError, detect_beats, read, simulate
from ecgtorch.beats import average_beats, beat_quality, beat_windows
from ecgtorch.io import read_beats
from ecgtorch.metrics.events import event_figures, match_events

METHODS = pytest.mark.parametrize("method", ["learned", "wavelet"])


def faults(found, waves, record):
    """Missed and false beats, away from the ends."""
    inner = (0.15 * record.fs, record.signal.shape[1] - 0.15 * record.fs)
    return match_events(found, waves["r"][waves["r"].between(*inner)], record.fs, inner)[1:]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"heart_rate": 30},
        {"heart_rate": 220},
        {"species": "rabbit"},
        {"species": "rabbit", "heart_rate": 300},
        {"fs": 50},
        {"fibrillation": True, "ectopics": 0.2},
        {"noise": 0.1},
    ],
    ids=str,
)
def test_every_simulated_beat_is_found_on_one_lead_or_all(settings):
    for subject in range(3):
        record, waves = simulate(20, subject=subject, **settings)
        for signal in (record.signal, record.signal[1]):
            assert faults(detect_beats(signal, record.fs), waves, record) == (0, 0)


@METHODS
def test_polarity_unit_and_offset_do_not_matter(record, method):
    beats = detect_beats(record.signal[1], 500, method)
    assert beats.dtype == torch.int64 and len(beats) == 11
    for signal in (-record.signal[1], record.signal[1] / 1000, 1000 * record.signal[1].numpy() + 2048):
        assert torch.equal(detect_beats(signal, 500, method), beats)


@pytest.mark.parametrize("fs", [100, 130, 360, 513.6, 2000])
def test_the_rate_does_not_matter(data, fs):
    record = read(data / "ptb-xl/records500/00000/00006_hr").select("II")
    expected = detect_beats(record.signal, 500) / 500
    torch.testing.assert_close(
        detect_beats(record.resample(fs).signal, fs) / fs, expected, atol=1 / min(fs, 500), rtol=0
    )


@pytest.mark.parametrize("leads", [1, 12])
@pytest.mark.parametrize("kind", ["zero", "level", "nan", "white", "uniform", "walk", "mains", "asystole"])
def test_no_heart_gives_no_beats(kind, leads):
    white, time = torch.randn(leads, 30_000), torch.arange(30_000).expand(leads, -1) / 500
    signal = {
        "zero": 0 * white,
        "level": 0 * white + 1234.567,
        "nan": white * torch.nan,
        "white": white,
        "uniform": torch.rand_like(white),
        "walk": white.cumsum(-1),
        "mains": torch.sin(100 * torch.pi * time),
        "asystole": 0.1 * torch.sin(1.5 * time) + 0.005 * white,
    }[kind]
    assert len(detect_beats(signal, 500)) == 0


@pytest.mark.parametrize("filling", [torch.nan, 0.0])
def test_a_gap_or_a_pause_loses_only_its_own_beats(filling):
    record, waves = simulate(30, leads=["II"], heart_rate=60)
    start, stop = (int(waves["t_off"][beat]) + 20 for beat in (8, 17))
    record.signal[:, start:stop] = filling
    assert faults(detect_beats(record.signal, 500), waves[~waves["r"].between(start, stop)], record) == (0, 0)


def test_short_strips(record):
    first = int(detect_beats(record.signal, 500)[2]) - 100
    assert [len(detect_beats(record.signal[1, first : first + size], 500)) for size in (250, 800, 1200)] == [1, 2, 3]
    with pytest.raises(EcgError, match=r"at least 0\.4 s"):
        detect_beats(torch.ones(20), 500)
    with pytest.raises(EcgError, match="fs"):
        detect_beats(record.signal, None)


def test_a_real_half_hour(data):
    found = detect_beats(read(data / "mitdb/119").signal[0], 360)
    assert event_figures([match_events(found, read_beats(data / "mitdb/119.atr")["r"], 360)])["f1"] > 0.999


def test_matching_is_one_to_one():
    errors, missed, false = match_events([95, 104, 300, 900], [100, 500, np.nan], 100, (0, 800))
    assert (errors.tolist(), missed, false) == ([0.04], 1, 2)


def test_quality_singles_out_ectopic_beats():
    record, waves = simulate(40, ectopics=0.15, seed=2)
    waves = waves[1:-1]
    quality = beat_quality(beat_windows(record.signal, torch.tensor(waves["r"].round().to_numpy(int)), 500, 0.1, 0.35))
    assert waves["ventricular"].any() and (quality < 0.8).tolist() == waves["ventricular"].tolist()


def test_averaging_aligns_jittered_beats_and_divides_the_noise():
    clean, waves = simulate(70, leads=["II"], noise=0, heart_rate=60)
    true = torch.tensor(waves["r"].to_numpy())
    rough = true.round().long() + torch.randint(-4, 5, true.shape)
    noisy, ideal = (
        average_beats(x, rough, 500, 0.2, 0.4) for x in (clean.signal + 0.02 * torch.randn(35_000), clean.signal)
    )
    assert len(noisy.beats) == 50
    assert (noisy.beats - true[(noisy.beats[:, None] - true).abs().argmin(1)]).std() < 0.25
    assert (noisy.signal - ideal.signal)[:, 150:].std() < 1.5 * 0.02 / 50**0.5


def test_minutes_with_the_electrodes_off_give_no_beats():
    record = simulate(400, 360, leads=["II"]).record
    record.signal[:, 20 * 360 : 380 * 360] = 3.3
    times = detect_beats(record.signal, 360) / 360
    assert len(times) > 30 and not ((times > 21) & (times < 379)).any()
