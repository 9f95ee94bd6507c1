"""Every command says of a rhythm what the monitor does."""

import json
from pathlib import Path

import numpy as np
import pytest
from rhythms import record_of

import ecgtorch
from ecgtorch.io import STANDARD_LEADS, write_wfdb

VF, AF = "the rhythm looks like ventricular flutter or fibrillation", "the rhythm looks like atrial fibrillation"


@pytest.mark.parametrize("name", ["diagnostic", "rhythm", "statements", "css-screen", "ischemia-mlp", "delineator"])
def test_fibrillation_is_named_and_never_dropped_as_noise(name):
    table = ecgtorch.load_model(name, guard=["noise"]).predict(record_of(("vf", 10), leads=STANDARD_LEADS))
    assert table["status"][0].startswith(f"{VF} throughout")


@pytest.mark.parametrize("guard", [None, False])
def test_the_default_model_keeps_its_columns_and_does_not_call_af_normal(guard):
    model = ecgtorch.load_model("diagnostic", guard=guard)
    table = model.predict([ecgtorch.simulate(fibrillation=x).record for x in (True, False)])
    assert list(table) == ["record", "status", *model.labels, "unsupported", "note"]
    assert table["note"].tolist() == [f"{AF} throughout", ""] and table["unsupported"].tolist() == ["NORM", ""]


def test_each_window_says_which_rhythm_reaches_into_it():
    table = ecgtorch.load_model("diagnostic").predict(record_of(("sinus", 20), ("vf", 10), ("sinus", 20)), per="window")
    assert [status.startswith(VF) for status in table["status"]] == [False, False, True, False, False]
    assert table["note"][[0, 4]].tolist() == ["", ""]


def test_medians_and_variability_say_what_the_rhythm_does_to_them():
    records = [record_of(("sinus", 120)), record_of(("sinus", 80), ("af", 40)), record_of(("af", 120))]
    sinus, mixed, af = ecgtorch.extract_features(records).to_dict("records")
    assert sinus["note"] == "" and AF in mixed["note"] and "mix several rhythms" in mixed["note"]
    assert mixed["pr_ms"] == pytest.approx(sinus["pr_ms"], abs=5) and mixed["sdnn_ms"] < 1.5 * sinus["sdnn_ms"]
    assert np.isnan([af["pr_ms"], af["sdnn_ms"], af["rmssd_ms"]]).all() and af["rr_rmssd_ms"] > 100
    assert "no SDNN, RMSSD or pNN50, which are meaningless with atrial fibrillation" in af["note"]


@pytest.mark.parametrize(
    ("parts", "words"), [([("af", 10)], AF), ([("vf", 10)], VF), ([("sinus", 30), ("vf", 20)], VF)]
)
def test_the_report_opens_with_the_rhythm_and_says_it_once(parts, words, cli):
    printed = cli(f"report {write_wfdb(record_of(*parts), 'r')} --out page.html").lower()
    assert printed.startswith(words) and printed.count(words) == 1
    assert json.loads(Path("page.json").read_text())["notes"][0].startswith(words)


def test_a_rabbit_is_not_given_a_human_tachycardia(data):
    rabbit = ecgtorch.read(data / "physiozoo/Rabbit_example.hea", leads=["II"]).crop(0, 30)
    guarded, plain = (ecgtorch.load_model("diagnostic", guard=x).predict(rabbit).iloc[0] for x in (None, False))
    assert "a rabbit" in guarded["status"] and np.isnan(guarded["NORM"])
    assert plain["status"] == "ok" and "a rabbit" in plain["note"] and "flutter" not in plain["note"]
