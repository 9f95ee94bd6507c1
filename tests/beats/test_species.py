import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import EcgError, Record, delineate, detect_beats, load_model, read, simulate
from ecgtorch.beats import guess_species, measure_intervals
from ecgtorch.data import read_ludb
from ecgtorch.io import read_beats, write_wfdb
from ecgtorch.metrics.events import event_figures, match_events
from ecgtorch.studies import compress, decompress

ANIMALS = [("rabbit", 220, 500), ("rat", 400, 1000), ("mouse", 600, 2000), ("mouse", 720, 1000)]


def compressed(heart_rate, fs, seconds=3):
    """A human heart played faster, its true waves in samples, and by how much."""
    factor = heart_rate / 72
    record, waves = simulate(seconds * factor, fs / factor, leads=["II"], heart_rate=72)
    return Record(record.signal, fs, ["II"]), waves, factor


@pytest.mark.parametrize(("species", "heart_rate", "fs"), ANIMALS)
def test_a_small_animal_is_recognised_and_has_all_its_beats_and_waves(species, heart_rate, fs):
    record, true, factor = compressed(heart_rate, fs)
    assert guess_species(record.signal, fs) == species
    for method in ("learned", "wavelet"):
        found = detect_beats(record.signal, fs, method)
        assert match_events(found, true["r"][1:-1], fs, tuple(true["r"].iloc[[1, -2]]), 0.02 / factor)[1:] == (0, 0)
    row = load_model("delineator").predict(record).iloc[0]
    assert row["qt_ms"] == pytest.approx(1000 * (true["t_off"] - true["qrs_on"]).median() / fs, rel=0.06)
    assert row["heart_rate_bpm"] == pytest.approx(heart_rate, rel=0.01) and f"measured as a {species}" in row["note"]
    assert row["ectopic_beats"] == 0


def test_a_mouse_under_hum_is_a_mouse():
    record = compressed(630, 2000)[0]
    hum = 0.5 * torch.sin(100 * torch.pi * torch.arange(record.signal.shape[-1]) / 2000)
    torch.testing.assert_close(
        detect_beats(record.signal + hum, 2000), detect_beats(record.signal, 2000), atol=2, rtol=0
    )


@pytest.mark.parametrize("heart_rate", [150, 190, 240, 300])
def test_a_human_tachycardia_stays_human(heart_rate):
    for subject in range(3):
        record = simulate(6, subject=subject, heart_rate=heart_rate).record
        assert guess_species(record.signal, record.fs) == guess_species(record.signal[1], record.fs) == "human"


def test_noise_and_a_real_tachycardia_stay_human(data):
    assert guess_species(torch.randn(20_000), 2000) == "human"
    for path, start in (("qtdb/sel310", 600), ("mitdb/209", 580), ("mitdb/207", 1560)):
        record = read(data / path).crop(start, start + 10)
        assert guess_species(record.signal, record.fs) == "human"


@pytest.mark.parametrize("name", ["Rabbit", "Dog"])
def test_real_animals(data, name):
    record = read(data / f"physiozoo/{name}_example", units="mV").crop(0, 120)
    true = read_beats(data / f"physiozoo/{name}_example.qrs")["r"]
    found = detect_beats(record.signal, record.fs)
    assert event_figures([match_events(found, true[true < 120 * record.fs], record.fs, tolerance=0.05)])["f1"] > 0.99


def test_windows_and_the_qt_correction_follow_the_species():
    signal = torch.zeros(1, 1000)
    signal[0, 314:319] = 0.2
    beat = np.array([-60, -40, -10, 0, 5, 20, 35, 50])
    columns = ["p_on", "p_off", "qrs_on", "r", "qrs_off", "t_on", "t_peak", "t_off"]
    waves = pd.DataFrame([beat + 99, beat + 299], columns=columns)
    row = measure_intervals(Record(signal, 1000, ["II"]), waves, "rat").iloc[1]
    assert row[["qtc_bazett_ms", "st_II_mv"]].tolist() == pytest.approx([60 / (200 / 150) ** 0.5, 0.2])


def test_intervals_take_the_species_from_the_waves_and_a_given_one_outranks_the_guess():
    record = simulate(4, species="rabbit").record
    guessed, told = (delineate(record.signal, record.fs, species=name) for name in (None, "human"))
    assert (guessed.attrs["species"], told.attrs["species"]) == ("rabbit", "human")
    pd.testing.assert_frame_equal(measure_intervals(record, guessed), measure_intervals(record, guessed, "rabbit"))
    assert "note" not in load_model("delineator").predict(record, species="rabbit")
    assert "implausible for a human" in load_model("delineator").predict(record, species="human")["note"][0]


def test_a_wrong_species_or_too_low_a_rate_for_it_is_refused(record):
    with pytest.raises(EcgError, match="human, dog, rabbit, rat, mouse"):
        detect_beats(record.signal, 500, species="cat")
    with pytest.raises(EcgError, match="in a mouse needs fs of at least 320 Hz"):
        detect_beats(record.signal, 250, species="mouse")


def test_a_batch_of_several_species_is_its_rows_alone_also_on_a_gpu(on_gpu):
    rows = [compressed(rate, 500, 2.5)[0].signal[:, :1200] for rate in (72, 220, 400, 600)]
    pipeline, batch = load_model("delineator").pipeline(500, ["II"]), torch.stack(rows)
    alone = torch.cat([pipeline(row[None])[0] for row in rows])
    torch.testing.assert_close(pipeline(batch)[0], alone, atol=1e-2, rtol=1e-4)
    with on_gpu() as counts:
        batch, pipeline = batch.cuda(), pipeline.cuda()
        counts.reset()
        values = pipeline(batch)[0]
        # For the species, for the first stage at their scales, and for the count of beats, which has no close bound.
        assert counts.syncs == 3, counts.sync_sites
        torch.testing.assert_close(values.cpu(), alone, atol=1e-2, rtol=1e-4)


def test_commands_take_a_species_and_give_an_animal_no_human_diagnosis(cli):
    write_wfdb(compressed(400, 1000)[0], "rat")
    cli("beats rat.hea --species rat --t-end tangent --out marked")
    assert pd.read_csv("marked/summary.csv")["heart_rate_bpm"][0] == pytest.approx(400, rel=0.01)
    cli("report rat.hea")
    numbers = json.loads(Path("rat.json").read_text())
    assert numbers["species"] == "rat" and "for human ECGs" in numbers["probabilities"]["status"]
    assert "species must be" in cli("features rat.hea --species cat --out f.csv", 2)


def test_the_ripple_of_a_compressed_human_ecg_is_no_mouse(data):
    record = read_ludb(data / "ludb/data/135").record
    assert guess_species(decompress(compress(record, 5, guided=False)).signal, record.fs) == "human"
