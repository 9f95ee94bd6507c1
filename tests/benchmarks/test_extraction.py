"""The scripts that prepare the benchmarks' data, on mock databases in the public layouts."""

import numpy as np
import pandas as pd
import pytest
import torch
import wfdb

import ecgtorch
from ecgtorch.data import ArrayData, ltstdb_records
from ecgtorch.preprocessing import Preprocessing


def write_record(path, millivolts, fs, leads, comments=()):
    """Both signals of a Long-Term ST record may be named ECG, which wfdb would not write."""
    path.parent.mkdir(parents=True, exist_ok=True)
    (1000 * millivolts).round().astype("<i2").T.tofile(path.with_suffix(".dat"))
    lines = [f"{path.name} {len(leads)} {fs} {millivolts.shape[1]}"]
    lines += [f"{path.name}.dat 16 1000 16 0 0 0 0 {lead}" for lead in leads]
    path.with_suffix(".hea").write_text("\n".join([*lines, *comments, ""]))


def write_holter(path, notes):
    """Two minutes. Lead 0 is at −1 mV, and lead 1 rises by 10 µV a second, so a window's level tells its origin."""
    time = np.arange(120 * 250) / 250
    write_record(path, np.stack([-np.ones_like(time), time / 100]), 250, ["ECG", "ECG"])
    samples, symbols = 250 * np.array(list(notes)), ["s"] * len(notes)
    for suffix in ("sta", "stb"):
        wfdb.wrann(path.name, suffix, samples, symbols, aux_note=list(notes.values()), write_dir=str(path.parent))


def test_long_term_st_windows_lie_inside_ischemia_or_outside_every_episode(root, script):
    under_way = {1: "GRST1", 4: "ast1-160", 12: "st1-90)"}
    others = {21: "(rtst1-120", 39: "rtst1-80)", 41: "(st0+100", 54: "st0+70)\0", 61: "(urd0", 79: "urd0)"}
    unfinished = {103: "(st1-110", 111: "(urd1", 112: "urd1)"}
    write_holter(root / "ltstdb/s20021", {50: "(st0-100", 60: "st0-50)"})
    write_holter(root / "ltstdb/s20022", under_way | others | unfinished)
    write_holter(root / "ltstdb/s20041", {20: "(rtst0-120", 60: "rtst0-80)"})
    write_holter(root / "ltstdb/s20011", {20: "(st0-51", 30: "ast0-200", 60: "st0-50)"})
    printed = script("extract_ltstdb.py")
    (stretch,) = ltstdb_records(root / "ltstdb/stretches", "sta")
    assert (stretch.record.fs, stretch.record.duration, stretch.spans.tolist()) == (50, 120, [[20, 60]])
    assert stretch.record.signal.numpy() == pytest.approx(np.full((1, 6000), -1), abs=0.001)
    assert "Left out subject 4: has no ischemic episode" in printed and "8 windows of 1 subjects" in printed
    with np.load(root / "ltstdb/windows.npz") as file:
        starts, is_ischemic = file["start_s"], file["ischemic"]
        assert sorted(starts[is_ischemic]) == [0, 5, 105, 115]
        assert set(starts[~is_ischemic]) <= {15, 55, 80, 85, 90, 95}
        assert file["signal_uV"].mean(1) == pytest.approx(10 * (starts + 2.5), abs=2)
    names = {"signals": "signal_uV", "targets": "ischemic", "subjects": "subject", "times": "start_s", "units": "uV"}
    options = {"preprocessing": Preprocessing(50, ["ECG"]), "labels": ["ischemia"]}
    data = ArrayData.from_npz(root / "ltstdb/windows.npz", **names, **options)
    assert (data.duration, set(data.subjects)) == (5, {2})
    assert "exists already" in script("extract_ltstdb.py", code=2)


def test_the_drug_study_gives_its_nearest_records_in_lead_ii(root, script, record):
    rows = [
        ("near", 1011, "Placebo", 344, 833),
        ("other-rate", 1011, "Placebo", 343, 1200),
        ("other-drug", 1011, "Ranolazine", 343, 833),
        ("unmeasured", 1004, "Quinidine Sulph", None, 880),
        ("short-day", 1001, "Dofetilide", 417, 1000),
        *((f"day-{qt}", 1002, "Dofetilide", qt, 1000) for qt in (380, 418, 480, 579)),
    ]
    leads = record.select(["I", "II"]).signal.numpy()
    for number, (name, subject, *_) in enumerate(rows):
        write_record(root / f"ecgrdvq/raw/{subject}/{name}", leads + number, record.fs, ["I", "II"])
    table = pd.DataFrame(rows, columns=["EGREFID", "RANDID", "EXTRT", "QT", "RR"])
    table.to_csv(root / "ecgrdvq/SCR-002.Clinical.Data.csv", index=False, na_rep="NA")
    assert "Left out strip 1004_Q_509_68" in script("extract_ecgrdvq.py")
    assert pd.read_csv(root / "ecgrdvq/strips.csv").to_numpy().tolist() == [["near.csv", 1011, "P", 344, 72]]
    assert sorted(path.stem for path in (root / "ecgrdvq/series").glob("*.csv")) == ["qt418", "qt480", "qt579"]
    strip = ecgtorch.read(root / "ecgrdvq/series/qt579.csv")
    assert (strip.fs, strip.leads) == (record.fs, ("II",))
    assert strip.signal[0].numpy() == pytest.approx(leads[1] + 8, abs=1e-3)
    assert "exists already" in script("extract_ecgrdvq.py", code=2)


def test_the_subsets_hold_the_listed_records_and_ten_seconds_of_ptb(root, script, monkeypatch, tmp_path):
    lists = {"mitdb": ["101"], "ludb": ["1", "2"], "ptbdb": ["patient001/s0010_re"]}
    monkeypatch.setattr("databases.subset", lists.get)
    for name in ("mitdb/100.hea", "mitdb/101.hea", "mitdb/101.atr", "mitdb/x_mitdb/x_101.hea", "ludb/data/1.hea"):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    whole = ecgtorch.simulate(12, 1000, leads=["I", "II"]).record
    comment = "# Reason for admission:\tHealthy control"
    write_record(root / "ptbdb/patient001/s0010_re", whole.signal.numpy(), 1000, ["i", "ii"], [comment])
    printed = script("select_subsets.py", tmp_path / "out", "--only", "ludb", "mitdb", "ptbdb", code=2)
    assert "lacks 1 of the records, such as 2" in printed
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [".ecgtorch", "mitdb", "ptbdb"]
    assert sorted(path.name for path in (tmp_path / "out/mitdb").iterdir()) == ["101.atr", "101.hea"]
    cut = tmp_path / "out/ptbdb/patient001/s0010_re.hea"
    assert torch.allclose(ecgtorch.read(cut).signal, whole.signal[:, :10_000], atol=1e-3)
    assert "Reason for admission: Healthy control" in cut.read_text()
