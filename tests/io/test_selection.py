import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgtorch import EcgError, load_model, read
from ecgtorch.io import STANDARD_LEADS, find_records
from ecgtorch.io.channels.signal_kinds import Look, look_of

KINDS = ("counter", "wrapping counter", "digital input", "noisy trigger", "pulse", "breathing", "heart sounds", "eeg")


@pytest.mark.parametrize("kind", [*KINDS, "constant"])
def test_an_unnamed_channel_is_judged_by_its_samples(table, ecg, others, kind):
    record = read(table([], ecg[1], others[kind], ecg[0]), fs=500)
    np.testing.assert_allclose(record.signal, ecg[[1, 0]], atol=1e-6)
    assert kind == "counter" or record.notes[0].startswith("left out as no ECG: column 2 (")


def test_a_file_without_an_ecg_is_refused(table, others):
    with pytest.raises(EcgError, match=r"a\.csv: holds no ECG channel, only: column 1 \(a slow wave.*columns="):
        read(table([], others["pulse"], others["digital input"], others["eeg"]), fs=500)


def test_a_lone_channel_without_beats_is_kept_with_a_note(table, others):
    assert "may be no ECG" in read(table([], others["eeg"]), fs=500).notes[0]


@pytest.mark.parametrize("name", ["Phono", "PCG", "Pleth", "EEG C3-A2", "Fp1", "EKG_Off", "ECG HR", "Resp", "EMG chin"])
def test_a_name_outweighs_a_heart_that_shows_in_the_channel(edf, ecg, name):
    record = read(edf({name: (ecg[0], "mV"), "EKG": (ecg[1], "mV")}))
    assert (record.leads, record.notes) == (("EKG",), (f"left out as no ECG: {name}",))


@pytest.mark.parametrize(("name", "unit"), [("ECG HR", "bpm"), ("ECG 2", "bpm"), ("EKG_Off", ""), ("ECG 2", "mV")])
def test_a_value_a_second_does_not_block_its_file(edf, ecg, name, unit):
    record = read(edf({"ECG II": (ecg[1], "mV"), name: (np.full(10, 64), unit)}))
    assert (record.leads, record.fs) == (("II",), 500)


def test_heart_sounds_are_left_out_of_a_wfdb_record(tmp_path, ecg, others):
    samples = np.stack([ecg[1], others["heart sounds"], others["heart sounds"]], 1)
    wfdb.wrsamp("a", 500, ["mV"] * 3, ["ECG", "Phono", "aux"], samples, fmt=["16"] * 3, write_dir=str(tmp_path))
    assert read(tmp_path / "a").notes == ("left out as no ECG: Phono, aux (sounds)",)


def test_c1_to_c6_are_chest_leads_except_on_the_scalp(table, edf, record, ecg):
    titles = ",".join(STANDARD_LEADS).replace(",V", ",C")
    assert read(table([titles], *record.signal[:, :50].numpy()), fs=500).leads == STANDARD_LEADS
    with pytest.raises(EcgError, match="no ECG channel"):
        read(edf(dict.fromkeys(("Fp1", "C3", "C4", "O1"), (40 * ecg[1], "uV"))))


@pytest.mark.parametrize("columns", ["Pulse=II", {"pulse": "II"}, {2: "II"}, ["2=II"], "1=I, 2=II"])
def test_a_column_is_picked_and_named_whatever_it_looks_like(table, ecg, others, columns):
    record = read(table(["ECG,Pulse"], ecg[1], others["pulse"]), fs=500, columns=columns, leads="II")
    assert record.leads == ("II",)
    np.testing.assert_allclose(record.signal[0], others["pulse"], atol=1e-6)


def test_a_column_that_is_not_there_is_answered_with_those_that_are(table, ecg):
    with pytest.raises(EcgError, match=r"no column 'V5'.* 1 ECG, 2 aux"):
        read(table(["ECG,aux"], *ecg[:2]), fs=500, columns="V5")


def test_gain_turns_counts_into_millivolts(table, ecg):
    path = table(["ECG (counts)"], np.round(2000 * ecg[1]).astype(int))
    with pytest.raises(EcgError, match="gain="):
        read(path, fs=500)
    np.testing.assert_allclose(read(path, fs=500, gain=2000).signal[0], ecg[1], atol=1e-6)
    np.testing.assert_allclose(read(path, fs=500, gain=2, units="uV").signal[0], ecg[1], atol=1e-6)
    with pytest.raises(EcgError, match="gain must be"):
        read(path, fs=500, gain=0)


def test_a_stated_unit_gives_way_only_if_it_is_impossible(table, ecg):
    kept = read(table(["II (mV)"], ecg[1]), fs=500, gain=1000)
    mended = read(table(["II (mV)"], 1000 * ecg[1]), fs=500, gain=1000)
    assert "gain=1000 ignored" in kept.notes[0] and "gain=1000 is used" in mended.notes[0]
    np.testing.assert_allclose([kept.signal[0], mended.signal[0]], ecg[[1, 1]], atol=1e-6)


def test_commands_and_models_take_gain_and_columns(cli, table, ecg):
    path = table(["A1,A2"], *np.round(1000 * ecg[:2]).astype(int))
    cli(f"predict {path} --model detector --fs 500 --gain 1000 --columns A2=II --out a.out.csv")
    row = load_model("detector").predict(path, fs=500, gain=1000, columns={"A2": "II"}).iloc[0]
    assert row["beats"] == pd.read_csv("a.out.csv")["beats"][0] == 11 and row["status"] == "ok"


def test_real_leads_look_like_ecgs(data):
    paths = [*find_records(data / "cinc2017")[:60], *find_records(data / "physiozoo"), data / "ludb/data/1.hea"]
    assert {look_of(row, one.fs) for one in map(read, paths) for row in one.signal.numpy()} == {Look.ECG}
