import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import Record, simulate
from ecgtorch.cli.journal import Journal
from ecgtorch.io import write_wfdb


@pytest.fixture
def folder(cli):
    cli("simulate --out ecgs --subjects 4")
    return Path("ecgs")


def test_bad_records_get_their_rows_and_the_exit_code_tells(cli, folder):
    header, signal = sorted(folder.glob("*.hea"))[0], sorted(folder.glob("*.dat"))[1]
    header.write_text(header.read_text().replace("\n", "", 1))
    signal.write_bytes(signal.read_bytes()[:999])
    assert "6 of 8 records scored; 2 failed" in cli("predict ecgs --out p.parquet", 1)
    table = pd.read_parquet("p.parquet")
    assert list(table) == ["record", "status", "NORM", "MI", "STTC", "CD", "HYP", "ischemia", "long_qt"]
    assert "run together" in table["status"][0] and "truncated" in table["status"][1] and table["MI"][2:].notna().all()
    assert sorted(path.name for path in Path().iterdir()) == [".ecgtorch", "ecgs", "p.parquet"]


def test_a_row_per_beat(cli, folder):
    cli("predict ecgs --model ischemia-mlp --per beat --out beats.csv")
    cli("predict ecgs --model ischemia-mlp --out records.csv")
    means = pd.read_csv("beats.csv").groupby("record")["ischemia"].mean()
    pd.testing.assert_series_equal(means, pd.read_csv("records.csv").set_index("record")["ischemia"], atol=1e-6)
    assert "per must be" in cli("predict ecgs --per beat --out x.csv", 2)


def test_a_long_recording_gets_a_row_per_window(cli):
    record = simulate(325, 100, leads=["II"]).record
    record.signal[:, 2000:3000] = torch.nan
    write_wfdb(record, "long")
    assert "1 windows have no result" in cli("predict long.hea --out p.csv")
    table = pd.read_csv("p.csv")
    assert table["time_s"].tolist() == [*range(0, 320, 10), 315] and (table["status"] != "ok").tolist() == [
        n == 2 for n in range(33)
    ]


def test_doubts_are_reported_beside_the_score(cli, record):
    write_wfdb(Record(record.signal * torch.linspace(1, 5, 12)[:, None], 500, record.leads), "a")
    assert "III = II − I" in cli("predict a.hea --out p.csv")
    assert "III = II − I" in pd.read_csv("p.csv")["note"][0]


def test_a_killed_run_resumes_with_no_row_lost_or_doubled(cli, folder, monkeypatch):
    cli("predict ecgs --out whole.csv")
    monkeypatch.setattr("ecgtorch.preprocessing.batching._CPU_RECORDS", 3)
    add, added = Journal.add, []

    def die_in_the_second_piece(journal, table):
        add(journal, table)
        added.extend(table["record"])
        if len(added) == 6:
            (path,) = journal.folder.iterdir()
            path.write_bytes(path.read_bytes()[:-30])
            raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "add", die_in_the_second_piece)
    cli("predict ecgs --out p.csv", 130)
    assert not Path("p.csv").exists()
    assert "5 records are done" in cli("predict ecgs --out p.csv")
    assert len(added) == 9
    pd.testing.assert_frame_equal(pd.read_csv("p.csv"), pd.read_csv("whole.csv"), atol=1e-6)


def test_two_processes_give_the_table_of_one(cli, folder, torchrun):
    torchrun("predict ecgs --out two.csv")
    cli("predict ecgs --out one.csv --workers 0")
    pd.testing.assert_frame_equal(pd.read_csv("one.csv"), pd.read_csv("two.csv"), atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_workers_give_the_table_of_none_and_stamp_what_they_read(cli, folder, monkeypatch):
    monkeypatch.setattr("ecgtorch.inference.read_ahead._START_SECONDS", 0)
    cli("predict ecgs --out none.csv --workers 0")
    monkeypatch.setattr(Journal, "remove", lambda journal: None)
    cli("predict ecgs --out two.csv --workers 2")
    assert Path("two.csv").read_text() == Path("none.csv").read_text()
    assert "8 records are done" in cli("predict ecgs --out two.csv")


def test_an_input_is_never_replaced(cli):
    Path("a.csv").write_text("1\n2\n3\n")
    assert "one of the inputs" in cli("predict a.csv --out a.csv", 2)


def test_names_stay_text_in_tables_and_pages(cli, record):
    name = "=1+1<img src=x>.npz"
    np.savez(name, signal=record.signal, fs=500, leads=record.leads)
    for command, table in (("beats", "summary"), ("screen", "decisions"), ("similar --library . ", "neighbours")):
        np.savez("other.npz", signal=record.signal, fs=500, leads=record.leads)
        cli(f"{command} '{name}' --out .{table}")
        assert pd.read_csv(f".{table}/{table}.csv")["record"][0] == f"'{name}"
        page = Path(f".{table}/report.html").read_text()
        assert "&lt;img src=x&gt;" in page and "<img src=x" not in page and "://" not in page


def test_similar_finds_the_same_heart(cli):
    for subject in range(6):
        write_wfdb(simulate(subject=subject).record, f"library/s{subject}")
    write_wfdb(simulate(subject=3, seed=9, leads=["I", "II"]).record, "query")
    cli("similar query.hea --library library --count 2")
    assert pd.read_csv("results/similar/neighbours.csv")["neighbour"][0] == "library/s3.hea"


@pytest.mark.parametrize("has_heart", [True, False])
def test_the_report_of_one_recording(cli, record, has_heart):
    write_wfdb(Record(record.signal * has_heart, 500, record.leads), "a")
    cli("report a.hea")
    numbers = json.loads(Path("a.json").read_text())
    assert numbers["intervals"]["beats"] == 11 * has_heart
    assert (numbers["probabilities"]["status"] == "ok") == (numbers["screening"]["status"] == "ok") == has_heart
    page = Path("a.html").read_text("utf-8")
    assert page.count('class="viewer"') == 1 and page.count("<img") == (7 if has_heart else 1)
