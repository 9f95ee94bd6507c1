"""A model's results in words."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ecgtorch import load_model, simulate
from ecgtorch.data import SimulatedData
from ecgtorch.inference import Model
from ecgtorch.inference.wording.label_names import plain_names
from ecgtorch.inference.wording.summaries import FINDINGS, LEADS, NOTES, stream_with_leads
from ecgtorch.io import write_wfdb


def summaries_of(model, *lines, has_reference=False):
    usual = {"record": "a", "status": "ok", "time_s": np.nan, "unsupported": "", "note": ""}
    usual |= {LEADS: None, FINDINGS: [], NOTES: []}
    table = pd.DataFrame([usual | dict.fromkeys(model.labels, 0.001) | line for line in lines])
    return model._wording(has_reference).summaries(table)


@pytest.mark.parametrize(
    ("name", "line", "sentence"),
    [
        ("diagnostic", {"NORM": 0.999}, "The model suggests a normal ECG (probability over 0.99)."),
        (
            "diagnostic",
            {"MI": 0.6, "CD": 0.9, "long_qt": 0.3},
            "The model suggests a conduction disturbance (probability 0.90) and a myocardial infarction "
            "(probability 0.60). It also flags a long QT interval (probability 0.30) as possible.",
        ),
        (
            "diagnostic",
            {"MI": 0.9, "NORM": 0.1, "unsupported": "MI, CD, HYP", LEADS: ["I"]},
            "No label reaches its threshold, not even that of a normal ECG. These leads are too few to judge a "
            "myocardial infarction, a conduction disturbance or hypertrophy of a heart chamber.",
        ),
        ("diagnostic", {"status": "too many gaps"}, "The model gives no result: too many gaps."),
        (
            "diagnostic",
            {"status": "no beats found"},
            "The model gives no result: no beats found. Look at the ECG, since ventricular flutter or fibrillation can "
            "give this answer too.",
        ),
        ("ischemia-mlp", {}, "The model does not suggest ischemia (probability under 0.01)."),
        (
            "rhythm",
            {"af": 0.7, "decision": "af"},
            "The model's likeliest answer is atrial fibrillation, with a probability of 0.70.",
        ),
        (
            "css-screen",
            {"abnormal": 0.4, "decision": "unknown"},
            "The screener cannot tell whether the shape of the beat is normal. The probability that it is abnormal is "
            "0.40.",
        ),
        (
            "beat-types",
            {"beats": 1200, "heart_rate_bpm": 71.6, "v_beats": 3, "s_beats": 0, "q_beats": 9},
            "The detector finds 1,200 beats, at a heart rate of 72 per minute, and marks 3 as ventricular and 9 as "
            "paced or unreadable.",
        ),
    ],
)
def test_one_row(name, line, sentence):
    assert summaries_of(load_model(name), line)[0].text == sentence


@pytest.mark.parametrize(
    ("name", "nothing"), [("diagnostic", "neither a normal ECG nor any other label"), ("ischemia-mlp", "no label")]
)
def test_a_record_without_a_label_is_not_passed_off_as_normal(name, nothing):
    model = load_model(name)
    found = summaries_of(model, {}, {"record": "b"})
    assert model._wording().in_brief(found[0].lines[0]) == f"N{nothing[1:]}"
    assert model._wording().of_records(found).text == f"The model suggests {nothing} in 2 records."


def test_a_template_makes_abnormal_mean_changed():
    (summary,) = summaries_of(load_model("css-screen"), {"abnormal": 0.9, "decision": "abnormal"}, has_reference=True)
    assert "looks changed" in summary.text and "abnormal" not in summary.text


def test_the_threshold_is_that_of_the_leads_which_the_record_has(record):
    model = load_model("diagnostic")
    table = pd.concat(stream_with_leads(model, [record, record.select("I"), "none.hea"]))
    assert table[LEADS].tolist() == [list(record.leads), ["I"], None]
    whole, lone = (model.thresholds(leads)["STTC"]["default"] for leads in (None, ["I"]))
    between = {"STTC": (whole + lone) / 2}
    found = summaries_of(model, between, between | {"record": "b", LEADS: ["I"]})
    assert [summary.suggested for summary in found] == ([[], ["STTC"]] if lone < whole else [["STTC"], []])


def test_windows_and_records_are_counted():
    model = load_model("diagnostic")
    windows = [{"NORM": 0.9}, {"NORM": 0.9}, {"ischemia": 0.9}, {}, {"status": "too noisy"}]
    found = summaries_of(model, *windows, {"record": "b", "ischemia": 0.45}, {"record": "c", "status": "no beats"})
    assert found[0].text == (
        "Of 4 windows, the model suggests a normal ECG in 2 and ischemia in 1. It suggests neither a normal ECG nor "
        "any other label in 1. There is no result for 1 more window."
    )
    assert model._wording().of_records(found).text == (
        "Of 2 records, the model suggests ischemia in 2 (1 only as possible). A record that was "
        "scored in parts counts for every finding that any part gets. There is no result for 1 more record."
    )


def test_a_model_that_cannot_see_the_rhythm_or_knows_only_simulations_says_so():
    guarded = load_model("diagnostic")
    unguarded = Model(replace(guarded.bundle, preprocessing=guarded.bundle.preprocessing | {"guard": False}))
    assert "does not judge the rhythm" in unguarded._wording().limits[0] and guarded._wording().limits == []
    assert load_model("statements")._wording().limits == []
    simulated = replace(load_model("ischemia-mlp").bundle, provenance={"data": SimulatedData.description})
    assert "nothing about a real heart" in Model(simulated)._wording().limits[0]


def test_a_regression_gives_its_values():
    bundle = replace(load_model("ischemia-mlp").bundle, labels=["age"], target="regression", thresholds={})
    model = Model(bundle)
    found = summaries_of(model, {"age": 61.25}, {"record": "b", "age": 40})
    assert found[0].text == "The model estimates age at 61.25."
    assert "age runs from 40 to 61.25" in model._wording().of_records(found).text


def test_only_the_labels_of_known_data_are_translated():
    assert plain_names(["scp_AFIB", "age"], "PTB-XL") == {"scp_AFIB": "atrial fibrillation", "age": "age"}
    assert plain_names(["CD", "af"], "mine/labels.csv") == {"CD": "CD", "af": "af"}


@pytest.mark.parametrize(
    ("is_terminal", "option", "has_words"),
    [(True, "", True), (False, "", False), (True, "--print table", False), (False, "--print words", True)],
)
def test_a_terminal_gets_words_and_a_program_gets_the_table(cli, monkeypatch, is_terminal, option, has_words):
    for number in range(2):
        write_wfdb(simulate(subject=1, ischemia=number).record, f"in/s{number}")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    printed = cli(f"predict in {option}")
    assert ("in/s1.hea\n  The model suggests" in printed) == has_words != ("STTC" in printed)
    assert "Of 2 records, the model suggests" in printed
