"""What lasts for a part of a record shows in its row and its words: a pause, a disease, time without a verdict."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import Record, extract_features, load_model, monitor, read, simulate
from ecgtorch.beats.detection.pauses import pause_findings, pauses_among
from ecgtorch.evaluation.examples import _per_record
from ecgtorch.inference.pooling import Pooling
from ecgtorch.inference.wording.batches import describe_doubts
from ecgtorch.io import write_wfdb
from ecgtorch.preprocessing import Preprocessing

PAUSE = "no beat, or no signal,"
STRIPS = Preprocessing(100, ["I"], kind="strips")


def stopped(record, start, end, noise=0.005):
    """Without beats from ``start`` to ``end`` seconds."""
    signal, first, last = record.signal.clone(), round(start * record.fs), round(end * record.fs)
    hiss = noise * torch.randn(len(signal), last - first, generator=torch.Generator().manual_seed(0))
    signal[:, first:last] = signal.median(-1, keepdim=True).values + hiss
    return Record(signal, record.fs, record.leads)


def joined(*parts):
    return Record(torch.cat([record.signal.repeat(1, times) for record, times in parts], -1), 100, parts[0][0].leads)


@pytest.fixture(scope="module")
def normal(data):
    return read(data / "ptb-xl/records100/00000/00010_lr")


@pytest.fixture(scope="module")
def infarct(data):
    return read(data / "ptb-xl/records100/00000/00184_lr")


def test_pauses_are_the_long_intervals_with_those_at_either_end():
    samples, span = torch.tensor([[900, 400, 0, 500, 1000]]), (torch.tensor([[0]]), torch.tensor([[1600]]))
    pauses = pauses_among(samples, samples > 0, span, 100)[0]
    assert sorted(pauses[pauses[:, 1] > 0].tolist()) == [[0, 4], [5, 4], [10, 6]]
    assert pause_findings(pauses.numpy()) == [f"{PAUSE} for 6.0 s from 0:10 (the longest of 3 such stretches)"]


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize("span", [(0, 6), (2, 8), (4, 10)])
@pytest.mark.parametrize("name", ["diagnostic", "statements", "rhythm", "css-screen", "ischemia-mlp", "delineator"])
def test_a_heart_that_stops_is_a_finding_and_never_normal(name, span, noise, normal):
    row = load_model(name).predict(stopped(normal, *span, noise)).iloc[0]
    words = f"{row['status']} {row.get('note', '')}"
    assert PAUSE in words and "scale" not in words and "mV" not in words
    assert row.get("decision") != "normal"
    assert not row.get("NORM", 0) > 0.5 or "NORM" in row["unsupported"]


def test_every_command_says_when_a_long_record_has_no_beats(cli):
    record = stopped(simulate(120, 250, leads=["II", "V5"]).record, 90, 120)
    write_wfdb(record, "arrest")
    found = f"{PAUSE} for 3"
    assert found in extract_features(record)["note"][0] and found in monitor(record).finding
    for command in ("predict arrest.hea --print words", "report arrest.hea", "screen arrest.hea", "beats arrest.hea"):
        assert found in " ".join(cli(command).split()), command
    assert found in json.loads(Path("arrest.json").read_text("utf-8"))["notes"][0]
    assert "The recording shows no beat" in Path("results/beats/report.html").read_text("utf-8")


def test_commands_that_sum_up_the_beats_name_each_record_with_a_pause(cli):
    cli("simulate --out sim --subjects 4 --ischemia 0 --qt-prolongation 0.25 --leads II,V5 --duration 20")
    paused = sorted(map(str, Path("sim").glob("*case.hea")))[1:3]
    for path in paused:
        write_wfdb(stopped(read(path), 14, 20), path, overwrite=True)
    groups = "--cases 'sim/*case.hea' --controls 'sim/*control.hea' --permutations 19"
    for command in (f"wavelet-map {groups}", "bandwidth sim", "shape-trend sim", "similar sim --library sim"):
        name = command.split()[0]
        assert f"In 2 records there is {PAUSE}" in " ".join(cli(f"{command} --out {name}").split()), command
        page = Path(name, "report.html").read_text("utf-8")
        assert "Notes: 2" in page and page.count(f"{PAUSE} for 6.") >= 2, command
    cli("wavelet-score sim --score wavelet-map --out scores.csv")
    assert pd.read_csv("scores.csv").dropna(subset="note")["record"].tolist() == paused


@pytest.mark.parametrize("others", ["", "whole.hea"])
def test_the_summary_of_many_records_opens_with_their_pauses(others, normal, cli):
    for name, record in {"a": stopped(normal, 0, 6), "b": stopped(normal, 4, 10), "whole": normal}.items():
        write_wfdb(record, name)
    assert f"\nIn 2 records there is {PAUSE}" in cli(f"predict a.hea b.hea {others} --out p.csv", code=1)


def test_a_lesser_doubt_hides_no_pause():
    doubts = {"a": "its gain was assumed", "b": f"{PAUSE} for 4.0 s from 0:02"}
    assert describe_doubts(doubts) == [f"b: {doubts['b']}", f"a: {doubts['a']}"]


def test_a_slow_heart_and_padding_are_no_pause():
    slow = simulate(30, 250, leads=["II"], heart_rate=32).record
    padded = Record(torch.nn.functional.pad(slow.signal, (1000, 2000), value=torch.nan), 250, ["II"])
    for name in ("diagnostic", "detector"):
        assert not any(PAUSE in note for note in load_model(name).predict([slow, padded]).get("note", []))


def test_a_minute_of_infarction_shows_in_the_row_and_the_words_with_its_time(normal, infarct, cli):
    model = load_model("diagnostic")
    table = model.predict([joined((normal, 18), (infarct, 6)), infarct, joined((normal, 24))])
    assert table["MI"][0] == pytest.approx(table["MI"][1], abs=0.02) and table["NORM"][0] < 0.1
    assert "a myocardial infarction for 1 min from 3:00" in table["note"][0]
    assert table["NORM"][2] > 0.9 and table["note"][2] == ""
    write_wfdb(joined((normal, 18), (infarct, 6)), "four")
    for command in ("predict four.hea --print words", "report four.hea"):
        assert "suggests a myocardial infarction for 1 min from 3:00" in " ".join(cli(command).split())


def test_the_screener_does_not_call_normal_what_its_median_beat_hides(normal, infarct):
    table = load_model("css-screen").predict([joined((normal, 18), (infarct, 6)), joined((normal, 24))])
    assert table["decision"].tolist() == ["unknown", "normal"]
    assert table["note"].tolist() == ["an abnormal shape of the beat for 1 min from 3:00", ""]


def test_a_record_with_time_that_was_not_judged_is_not_normal_as_a_whole(normal, cli):
    noise = Record(normal.signal + 0.6 * torch.randn(12, 1000), 100, normal.leads)
    record = joined((normal, 3), (noise, 3), (normal, 3))
    row = load_model("diagnostic").predict(record).iloc[0]
    assert row["unsupported"] == "NORM" and "3 of its 9 windows" in row["note"]
    lead = simulate(90, 100, leads=["I"]).record.signal
    lead[:, 3000:6000] += 0.6 * torch.randn(3000)
    assert load_model("rhythm").predict(Record(lead, 100, ["I"]))["decision"][0] == "unknown"
    write_wfdb(record, "noisy")
    assert "suggests a normal ECG" not in " ".join(cli("predict noisy.hea --print words").split())


def test_long_normal_recordings_gain_no_finding(data):
    records = [read(data / f"qtdb/{name}").crop(0, 280) for name in ("sel16265", "sel16273", "sel16483")]
    table = load_model("rhythm").predict(records)
    assert (table["decision"] == "normal").all() and not table["note"].str.contains(" from ").any()


@pytest.mark.parametrize("has_classes", [False, True])
def test_only_what_lasts_for_half_a_minute_replaces_the_mean(has_classes):
    pooling, ill = Pooling(["normal", "ill"], has_classes, STRIPS), torch.full((3, 12), 0.1)
    ill[0, 4], ill[1, 4:7], ill[2] = 0.9, 0.9, torch.linspace(0.3, 0.6, 12)
    scores = torch.stack([1 - ill, ill], -1)
    pooled = pooling(scores, torch.ones(3, 12, dtype=torch.bool))
    torch.testing.assert_close(pooled, torch.stack([scores[0].mean(0), scores[1, 4], scores[2].mean(0)]))
    evaluated = _per_record(scores.flatten(0, 1).double().numpy(), np.repeat([0, 1, 2], 12), pooling)
    np.testing.assert_allclose(evaluated, pooled, atol=1e-6)


def test_leads_that_cannot_support_a_decision_get_unknown(infarct):
    table = load_model("css-screen").predict([infarct, infarct.select("I")])
    pd.testing.assert_series_equal(table["decision"], pd.Series(["abnormal", "unknown"]), check_names=False)
