import numpy as np
import pandas as pd
import pytest
import torch
import wfdb

from ecgtorch import EcgError, Record, classify_beats, detect_beats, extract_features, load_model, read, simulate
from ecgtorch.beats.detection.one_record import detection_of
from ecgtorch.beats.types.comparison import AS_FIRST, AS_LAST, compare_beats
from ecgtorch.io import read_beats, write_waves, write_wfdb
from ecgtorch.io.wfdb.annotations import read_beat_types, read_flutter
from ecgtorch.metrics.events import match_types
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.studies.wavelet_score import median_beat_of

LEADS = ["II", "V1"]


@pytest.fixture(scope="module")
def bigeminy():
    """Every other beat is ventricular, the first and the last too; and the same heart without them."""
    with pytest.MonkeyPatch.context() as patch:
        is_ventricular = np.arange(30) % 2 == 0
        onsets = 0.9 * np.arange(30) - 1.1 - 0.25 * is_ventricular
        patch.setattr("ecgtorch.simulation.simulator.beat_times", lambda *_: (onsets, is_ventricular))
        ectopic = simulate(10.2, 250, leads=LEADS)
    return ectopic, simulate(10.2, 250, leads=LEADS, heart_rate=60 / 0.9)


def test_ventricular_beats_are_told_in_any_unit_polarity_and_place_of_the_mark():
    record, waves = simulate(30, 250, subject=1, ectopics=0.2, leads=LEADS)
    beats, true = waves["r"].round().to_numpy(), ["V" if x else "N" for x in waves["ventricular"]]
    assert "V" in true and classify_beats(record.signal, 250) == true
    assert classify_beats(-1000 * record.signal[0].numpy() + 7, 250, beats + 5) == true


def test_an_early_beat_of_the_usual_shape_is_supraventricular():
    record, waves = simulate(20, 250, heart_rate=55, leads=["II"])
    start = int(waves["t_off"][7]) + 3
    shortened = torch.cat([record.signal[:, :start], record.signal[:, start + 90 :]], -1)
    shortened[:, start:] += shortened[:, start - 1] - shortened[:, start]
    assert classify_beats(shortened, 250) == ["S" if beat == 8 else "N" for beat in range(len(waves))]


def test_no_beats_one_beat_and_beats_in_a_gap(record):
    assert classify_beats(record.signal, 500, []) == [] == classify_beats(torch.zeros(2000), 500)
    beats = detect_beats(record.signal, 500)
    assert classify_beats(record.signal[:, : beats[1] - 100], 500, beats[:1]) == ["N"]
    gappy = record.signal.clone()
    gappy[:, beats[4] - 100 : beats[4] + 100] = torch.nan
    assert classify_beats(gappy, 500, beats)[4] == "Q"
    for wrong in ([5, 3], [10, 9000], [np.nan], "abc"):
        with pytest.raises(EcgError, match="beats must be"):
            classify_beats(record.signal, 500, wrong)


def test_a_real_subject_that_was_not_trained_on(data):
    # A record of the European ST-T Database, which has no marks here: its beats are all of one kind.
    record = read(sorted((data / "edb").glob("*.hea"))[0]).crop(0, 120)
    assert np.mean(np.array(classify_beats(record.signal, record.fs)) == "N") > 0.97


def test_the_cardiologists_ventricular_beats_of_a_training_record(data):
    beats, true = read_beats(data / "mitdb/119.atr")["r"][:300], read_beat_types(data / "mitdb/119.atr")[:300]
    assert classify_beats(read(data / "mitdb/119").signal[:, : beats.iloc[-1] + 150], 360, beats) == true


def test_ectopic_beats_stay_out_of_intervals_levels_and_variability(bigeminy):
    (record, waves), (plain, _) = bigeminy
    got, wanted = (extract_features(x).iloc[0] for x in (record, plain))
    assert got["ectopic_beats"] == waves["ventricular"].sum() > got["beats"] / 2
    assert got["qrs_ms"] == pytest.approx(wanted["qrs_ms"], abs=6) and got["nn_count"] == 0
    assert got["t_II_mv"] == pytest.approx(wanted["t_II_mv"], abs=0.04) and "irregular beats" in got["note"]


@pytest.mark.parametrize("robust", [False, True])
def test_ectopic_beats_stay_out_of_median_beats(bigeminy, robust):
    settings = Preprocessing(100, LEADS, 0.1, 0.2, kind="median_beat", robust=robust)
    got, wanted = (settings(x.record).signals.flatten() for x in bigeminy)
    assert torch.corrcoef(torch.stack([got, wanted]))[0, 1] > 0.9


def test_ectopic_beats_stay_out_of_the_wavelet_study(bigeminy):
    # Up to the T wave, since the window also holds the start of the next beat.
    got, wanted = (median_beat_of(x.record, LEADS).signal[:, :110].flatten() for x in bigeminy)
    assert torch.corrcoef(torch.stack([got, wanted]))[0, 1] > 0.9


def test_robust_preprocessing_cleans_and_passes_gradients(record):
    stage, disturbed = Preprocessing(100, LEADS, robust=True).module(500, record.leads), record.signal.clone()
    disturbed[:, 100::377] += 5
    clean, table = stage(record.signal[None]), stage(disturbed[None].requires_grad_())
    torch.testing.assert_close(table.signals, clean.signals, atol=0.1, rtol=0)
    assert table.signals.requires_grad and (table.status == 0).sum() >= 9


def test_annotations_and_tables_carry_the_class(cli, bigeminy):
    record, waves = bigeminy[0]
    write_wfdb(record, "a")
    for _ in range(2):
        cli("beats a.hea --out marked")
    true = ["V" if x else "N" for x in waves["ventricular"]]
    assert [symbol for symbol in wfdb.rdann("marked/a", "waves").symbol if symbol in "NSVFQ"] == true
    assert pd.read_csv("marked/a.beats.csv")["type"].tolist() == true
    counts = load_model("beat-types").predict(Record(record.signal, 250, LEADS)).iloc[0]
    assert (counts["v_beats"], counts["n_beats"]) == (true.count("V"), true.count("N"))
    with pytest.raises(EcgError, match="type must be"):
        write_waves(waves.assign(type="X"), 250, "b.waves")


def test_training_shows_the_ends_of_a_record_as_they_are(record):
    timings = compare_beats(detection_of(record.signal, 500, "human", [400, 900, 1300, 1900, 2300, 2900])).timings[0]
    for beat, figures in ((0, AS_FIRST), (-1, AS_LAST)):
        assert timings[beat, list(figures)].tolist() == list(figures.values())


@pytest.mark.parametrize("filling", [0.0, torch.nan])
def test_the_beat_before_a_dropout_is_not_taken_for_an_early_one(filling):
    record = simulate(30, 250, leads=LEADS, heart_rate=66).record
    record.signal[:, 2570:3820] = filling
    assert set(classify_beats(record.signal, 250)) == {"N"}


def test_types_are_scored_as_ec57_does(tmp_path):
    symbols = list("VNejn[V]FQN")
    wfdb.wrann("r", "atr", 100 * np.arange(1, 12), symbols, fs=100, write_dir=str(tmp_path))
    true = read_beats(tmp_path / "r.atr").assign(type=read_beat_types(tmp_path / "r.atr"))
    assert "".join(true["type"]) == "VNSSSVFQN"
    unscored = [(0, 150), *read_flutter(tmp_path / "r.atr")]
    matches = match_types(true.assign(type=list("NNSSNNVSV")), true, 100, unscored)
    counts = {kind: (len(match.errors), match.missed, match.false) for kind, match in matches.items()}
    assert counts == {"N": (1, 1, 1), "S": (2, 1, 0), "V": (0, 0, 1), "F": (0, 1, 0), "Q": (0, 1, 0)}
