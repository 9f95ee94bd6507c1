"""Which part of a beat is named as its largest difference, and in what words."""

import re

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import EcgError, Record, load_model, read, simulate
from ecgtorch.data import ptbxl_table
from ecgtorch.inference.explaining.comparison import compare_beats

HEART = {"subject": 1, "heart_rate": 60}


@pytest.fixture(scope="module")
def compare():
    screener = load_model("css-screen")
    return lambda record, template=None: compare_beats(screener, screener.explain(record, template), record, template)


def changed(leads, start, end, change):
    """The usual heart, whose ``leads`` are changed from each beat's ``start`` to its ``end``."""
    record, waves = simulate(**HEART)
    signal, rows = record.signal.clone(), [record.leads.index(lead) for lead in leads]
    for first, last in waves[[start, end]].dropna().to_numpy(int):
        signal[rows, first:last] = change(signal[rows, first:last])
    return Record(signal, record.fs, record.leads)


def raised(part):
    return part + 0.25 * torch.tensor(np.interp(np.linspace(0, 1, part.shape[1]), [0, 0.1, 0.8, 1], [0, 1, 1, 0]))


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (lambda: changed(["V5", "V6"], "t_on", "t_off", torch.neg), "In V[56] the T wave points down"),
        (lambda: changed(["V5", "V6"], "t_on", "t_off", lambda x: x / 20), "In V[56] the T wave is flat"),
        (
            lambda: changed(["V5", "V6"], "qrs_off", "t_peak", lambda x: raised(x).float()),
            r"ST segment lies 0\.2\d mV hi",
        ),
        (lambda: changed(["V1"], "qrs_on", "qrs_off", torch.abs), "In V1 the QRS complex points up"),
        (lambda: changed(["V2", "V3"], "qrs_on", "qrs_off", lambda x: -x.abs()), "In V[23] .* without an R wave"),
        (lambda: simulate(**HEART, qt_prolongation=0.3).record, "The T wave ends 1[12]0 ms later"),
    ],
)
def test_a_known_change_is_named_first(compare, record, words):
    assert re.search(words, compare(record(), simulate(**HEART).record).headline)


def test_an_upright_t_wave_after_a_low_st_segment_is_not_called_flat(compare, data):
    found = compare(read(ptbxl_table()["record"][173]))
    assert not [x for x in found.differences if "flat" in found.sentence(x) and x.leads[0] == "V5"]
    assert found.own.measures.loc["V5", "t"] > 0.2


def test_the_widening_is_the_simulators(compare):
    usual, wide = (simulate(**HEART, widening=share) for share in (0, 0.6))
    true = [1000 * (x.waves["qrs_off"] - x.waves["qrs_on"]).median() / x.record.fs for x in (usual, wide)]
    said = re.search(r"QRS complex .*is (\d+) ms wider", compare(wide.record, usual.record).headline)[1]
    assert int(said) == pytest.approx(true[1] - true[0], abs=12)


def test_a_faster_heart_explains_most_of_an_earlier_t_wave(compare):
    found = compare(simulate(subject=1, heart_rate=110).record, simulate(**HEART).record)
    assert found.differences[0].size < 1 and re.match("At a heart rate of 1[01]., the T wave ends", found.headline)


@pytest.mark.parametrize("leads", [None, ["I"]])
def test_a_beat_hardly_differs_from_its_own(compare, leads):
    first, second = (simulate(**HEART, seed=seed, leads=leads).record for seed in (0, 1))
    assert compare(first, second).headline == "The beat hardly differs from the template."


def test_an_animal_is_not_measured_against_human_waves():
    screener, rabbit = load_model("css-screen"), simulate(species="rabbit", heart_rate=240, leads=["II"]).record
    with pytest.raises(EcgError, match="not known for a rabbit"):
        compare_beats(screener, screener.explain(simulate().record), rabbit)


def test_a_right_bundle_branch_block_is_named_by_its_complex_in_v1(compare, data):
    record = read(ptbxl_table()["record"][1237])
    assert compare(record).headline.startswith("In V1 the QRS complex points up and is 40 ms wider")


@pytest.mark.parametrize(
    ("code", "parts"), [("CLBBB", ["QRS"]), ("IMI", ["QRS"]), ("ASMI", ["QRS"]), ("ISCAL", ["ST", "T"])]
)
def test_most_real_records_get_the_part_of_their_diagnosis(compare, data, code, parts):
    table = pd.read_csv(data / "ptb-xl/ptbxl_database.csv")
    files = table["filename_lr"][table["scp_codes"] == f"{{'{code}': 100.0, 'SR': 0.0}}"][:8]
    firsts = [compare(read(data / "ptb-xl" / file)).named[0].part for file in files]
    assert sum(part in parts for part in firsts) >= 6
