"""One lead or a few: the rhythm, calibration by leads, and a person's own template."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score

from ecgtorch import EcgError, Record, load_model, read, simulate
from ecgtorch.data import ptbxl_table
from ecgtorch.inference.wording.label_names import plain_names
from ecgtorch.io import STANDARD_LEADS, write_wfdb


def lone(seconds=30, **keywords):
    return simulate(seconds, 300, leads=["I"], **keywords).record


def test_the_rhythm_tells_its_classes_apart_at_any_length_polarity_and_size():
    model, fibrillation = load_model("rhythm"), lone(fibrillation=True, heart_rate=95)
    records = [lone(9), lone(61), fibrillation, lone(ectopics=0.25), Record(-3 * fibrillation.signal, 300, ["ECG"])]
    table = model.predict([*records, lone(8)])
    assert table["decision"][:5].tolist() == ["normal", "normal", "af", "other", "af"]
    assert table["note"].str.contains("atrial fibrillation throughout")[:5].tolist() == [
        False,
        False,
        True,
        False,
        True,
    ]
    assert table["af"][4] == pytest.approx(table["af"][2], abs=0.01)
    assert "at least 9 s" in table["status"][5]


def test_an_episode_in_a_long_recording_and_a_lead_that_stands_in_get_notes():
    signal = torch.cat([lone(90).signal, lone(fibrillation=True, heart_rate=95).signal], 1)
    row = load_model("rhythm").predict(Record(signal, 300, ["V5"])).iloc[0]
    assert row["decision"] == "af" and re.match(
        r"the rhythm looks like atrial fibrillation for 3\d s from 1:[23]\d; lead V5 stands", row["note"]
    )


@pytest.mark.parametrize(("name", "column"), [("rhythm", "af"), ("statements", "AFIB")])
def test_gaps_and_flat_stretches_hide_no_fibrillation(name, column, data):
    signal, seconds = read(data / "cinc2017/A00004.hea").signal, torch.arange(9000) / 300
    gaps = [(seconds % 7 > 6) & (seconds < 25), seconds % 1.5 > 1.25]
    signals = [signal, signal * (seconds < 13), *(signal.masked_fill(gap, torch.nan) for gap in gaps)]
    table = load_model(name).predict([Record(x, 300, ["I"]) for x in signals])
    assert (table[column][:3] > 0.5).all() and table["status"][3] == "too many gaps"
    assert table["note"].str.contains("left out").tolist() == [False, True, True, False]


def test_statements_finds_the_same_in_a_shorter_record_and_refuses_one_too_short_for_a_rhythm(data):
    model, labels = load_model("statements"), ptbxl_table(data / "ptb-xl").query("fold == 9")
    normal, fibrillation = (
        model.predict([read(path).crop(0, 7) for path in labels.query(rule)["record"].head(20)])
        for rule in ("normal and scp_SR", "scp_AFIB")
    )
    assert (normal[["BIGU", "1AVB", "AFIB"]] < 0.5).all(axis=None) and (fibrillation["AFIB"] > 0.5).mean() >= 0.75
    assert "too short" in model.predict(simulate(3).record)["status"][0]


def test_the_rhythm_finds_fibrillation_in_lead_i_of_resting_ecgs(data):
    labels = ptbxl_table(data / "ptb-xl").query("fold == 9").groupby("scp_AFIB").head(75)
    assert roc_auc_score(labels["scp_AFIB"], load_model("rhythm").predict(labels["record"])["af"].fillna(0)) > 0.93


def test_statements_knows_rhythms_and_shapes_and_has_a_plain_name_for_each_code(data):
    model, labels = load_model("statements"), ptbxl_table(data / "ptb-xl").query("fold == 9")
    assert [f"scp_{code}" for code in model.labels] == list(labels.filter(like="scp_"))
    assert all(name != code for code, name in plain_names(model.labels, model.bundle.provenance["data"]).items())
    codes = ["AFIB", "PAC", "CLBBB", "1AVB", "ASMI"]
    chosen = pd.concat([labels[labels[f"scp_{code}"]].head(8) for code in codes]).drop_duplicates("record")
    table = model.predict(chosen["record"])
    assert np.mean([roc_auc_score(chosen[f"scp_{code}"], table[code]) for code in codes]) > 0.9


def test_each_record_is_calibrated_for_its_own_leads_and_told_what_they_cannot_support(record):
    model, stored = load_model("diagnostic"), load_model("diagnostic").bundle.lead_sets
    first = next(item for item in stored if item["leads"] == ["I"])
    flat_others = Record(record.signal * (torch.arange(12)[:, None] == 0), record.fs, record.leads)
    table = model.predict([record, record.select("I"), flat_others, record.select(STANDARD_LEADS[:-1])])
    with torch.no_grad():
        logits = model.network(model.preprocessing(record.select("I")).signals)[0]
    expected = (logits * torch.tensor(first["slope"]) + torch.tensor(first["intercept"])).sigmoid()
    np.testing.assert_allclose(table.loc[1:2, model.labels], expected.expand(2, -1), atol=1e-4)
    assert table["unsupported"].str.contains("MI").tolist() == [False, True, True, False] and "note" not in table
    assert model.thresholds(["I"]) == first["thresholds"] != model.thresholds() == model.bundle.thresholds


def test_the_screener_takes_any_leads_and_ones_own_template():
    model, usual = load_model("css-screen"), simulate(subject=3, widening=0.8).record
    again, changed = (simulate(subject=3, seed=1, widening=0.8, ischemia=x).record for x in (0, 1))
    assert model.predict(again)["decision"][0] == "abnormal"
    table = model.predict([usual, again, changed, changed.select("V5")], reference=usual)
    assert (
        table["decision"].tolist()[:3] == ["normal", "normal", "abnormal"]
        and table["abnormal"][3] > table["abnormal"][1]
    )
    explanation = model.explain(changed.select(["I", "V5"]), usual.select(["V4", "V5"]))
    assert explanation.template == -1 and set(explanation.moves["lead"]) == {"V5"}
    assert model.explain(usual, usual).moves["cost"].max() < 1e-3
    assert "no lead with its template" in model.predict(usual.select("I"), reference=usual.select("V5"))["status"][0]
    with pytest.raises(EcgError, match="no beats"):
        model.predict(usual, reference=Record(0 * usual.signal, usual.fs, usual.leads))


def test_a_screening_from_a_single_beat_says_so(record):
    table = load_model("css-screen").predict([record, record.crop(0, 1.8)])
    assert table["note"].str.contains("one or two clean beats").tolist() == [False, True]


def test_a_page_of_one_lead_starts_with_the_rhythm_and_says_what_was_put_right(cli):
    record = lone(fibrillation=True, heart_rate=95)
    write_wfdb(Record(-record.signal, 300, ["I"]), "watch")
    cli("report watch.hea")
    page, numbers = Path("watch.html").read_text("utf-8"), json.loads(Path("watch.json").read_text("utf-8"))
    order = ["is atrial fibrillation", "and was turned", 'class="viewer"', "screen poorly"]
    assert sorted(order, key=page.index) == order
    assert numbers["rhythm"]["decision"] == "af" and "cannot tell" in page and "Myocardial infarction" in page


def test_the_commands_take_a_template_and_can_do_without_the_guard(cli, record):
    write_wfdb(record.select("I"), "earlier")
    write_wfdb(Record(-record.signal[:1], record.fs, ["I"]), "later")
    assert "inverted" in cli("screen later.hea --template earlier.hea --out screened")
    assert pd.read_csv("screened/decisions.csv")["decision"][0] == "normal"
    for _ in range(2):
        assert "inverted" not in cli("predict later.hea --no-guard --out p.csv")
    assert "MI" in pd.read_csv("p.csv")["unsupported"][0]
