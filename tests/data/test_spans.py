"""Intervals, beats, covariates and partners, from tables, annotations and arrays."""

import numpy as np
import pytest
import torch

from ecgtorch import EcgError, Record, simulate
from ecgtorch.data import ArrayData, FolderData, MitBihData, PtbXlData
from ecgtorch.io import write_wfdb
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.recording import rr_covariates

PLAIN = Preprocessing(100, ["II"], kind="strips", window=4, highpass=None, needs_beats=False, detector="wavelet")
HEADER = "record,subject,start_s,end_s,label\n"


@pytest.fixture
def folder(tmp_path):
    """Each record's samples tell their own time."""
    for name, seconds in (("a", 21), ("b", 3), ("c", 9)):
        write_wfdb(Record(torch.arange(100 * seconds) / 1000, 100, ["II"]), tmp_path / name)

    def data(table, target="intervals", labels="all", **options):
        (tmp_path / "labels.csv").write_text(table)
        return FolderData(tmp_path, preprocessing=PLAIN, labels=labels, target=target, **options)

    return data


def test_every_window_has_the_labels_of_its_own_samples(folder):
    data = folder(HEADER + "a,1,2,7.5,AF\na.hea,1,6,,noise\na,1,10,11,\nb,2,,,af\nc,3,,,\n")
    assert data.labels == ["AF", "noise"]
    examples = data.examples("all").varied(0)
    batch = examples[np.arange(20 * len(examples))]
    time, entry = batch["signal"][:, 0] * 10 + 1e-3, torch.tensor(examples.entry).repeat(20)[:, None]
    wanted = (
        torch.stack([(time >= 2) & (time < 7.5) | (entry == 1), (time >= 6) & (entry == 0)], 1) * (entry < 2)[..., None]
    )
    is_unknown = (time >= 10) & (time < 11) & (entry == 0) | (entry == 1) & (torch.arange(400) >= 300)
    torch.testing.assert_close(
        batch["target"], wanted.float().masked_fill(is_unknown[:, None], torch.nan), equal_nan=True
    )
    starts = time[entry[:, 0] == 0, 0]
    assert len(starts.unique()) > 50 and (starts.min(), starts.max()) == pytest.approx((0, 17), abs=0.01)


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        ("record,subject,label\na,1,AF\n", {}, "needs the columns start_s, end_s and label"),
        (HEADER + "a,1,5,2,AF\n", {}, "line 2: the time from 5 to 2 s"),
        (HEADER + "a,1,1,2,AF\na,2,3,4,AF\n", {}, "line 3: subject differs"),
        (HEADER + "a,1,1,2,AF\n", {"labels": ["VT"]}, "nothing has the label 'VT'; it has AF"),
        (HEADER + "a,1,1,2,AF\na,1,3,4,AF\n", {"target": "binary", "labels": ["AF"]}, "set model.target=intervals"),
        ("record,x\na,1\nb,0\n", {"target": "binary", "covariates": ["age"]}, "no column 'age'"),
        ("record,x,age\na,1,50\nb,0,>89\nc,0,3\n", {"target": "binary", "covariates": ["age"]}, "line 3: age is '>89'"),
        ("record,x\na,1\nb,0\n", {"target": "survival"}, "needs the columns time and event"),
        ("record,time,event\na,1,2\nb,3,0\n", {"target": "survival"}, "event holds 2"),
        ("record,subject\na,1\nb,2\nc,3\n", {"target": {"age": "intervals"}}, "cannot be mixed"),
    ],
)
def test_data_that_lack_what_the_target_needs_say_so(folder, table, options, cause):
    with pytest.raises(EcgError, match=cause):
        folder(table, **options).check_trainable()


def test_beats_are_cut_where_the_table_puts_them(folder):
    data = folder("record,time_s,label\na,3.9,N\na,1,N\na,2,V\na,2.5,\n", "beats")
    examples = data.examples("all")
    batch = examples[np.arange(3)]
    assert batch["target"].tolist() == [[1, 0], [0, 1], [1, 0]]
    torch.testing.assert_close(batch["signal"][:, 0, 25], torch.tensor([0.1, 0.2, 0.39]), atol=1e-3, rtol=0)


def test_the_intervals_around_a_beat():
    got = rr_covariates(torch.tensor([[0, 100, 160, 300, 0]]), torch.tensor([4]), 100)[0, :4, :3]
    torch.testing.assert_close(got, torch.tensor([[1, 1, 1], [1, 0.6, 1], [0.6, 1.4, 1], [1.4, 1, 1]]))


def test_ds2_is_the_test_set_and_shares_no_man_with_ds1(data, tmp_path):
    for name, source in {"101": "101", "106": "106", "201": "201", "102": "102", "202": "115", "100": "112"}.items():
        (tmp_path / f"{name}.hea").write_text((data / f"mitdb/{source}.hea").read_text())
        (tmp_path / f"{name}.atr").symlink_to(data / f"mitdb/{source}.atr")
        (tmp_path / f"{source}.dat").symlink_to(data / f"mitdb/{source}.dat")
    beats = MitBihData(tmp_path, preprocessing=PLAIN, labels=["N", "V"], target="beats")
    sides = beats.split_table().set_index("subject")["split"]
    assert sorted(sides[sides == "test"].index) == ["mitdb 100", "mitdb 201"] and len(sides) == 4
    # The database's directory lists 520 ventricular beats in record 106, and none in the other three.
    assert beats.examples("all").targets[:, 1].sum() == 520


@pytest.mark.parametrize("form", ["masks", "numbers", "numbers with a name for 0"])
def test_arrays_give_masks_at_any_frame_rate(form):
    numbers = np.array([[0, 1, 1, 2, 0, -1, 0, 0]] * 3)
    masks = np.where(numbers[:, None] < 0, np.nan, numbers[:, None] == np.array([[1], [2]]))
    names = ["rest", "a", "b"] if "name" in form else None
    options = {"preprocessing": PLAIN, "labels": ["a", "b"], "target": "intervals", "label_names": names}
    data = ArrayData(torch.randn(3, 400).numpy(), masks if form == "masks" else numbers, 100, **options)
    np.testing.assert_array_equal(data.examples("all")[0]["target"], masks[0].repeat(50, -1))


def test_covariates_are_scaled_by_the_training_set_alone():
    rng = np.random.default_rng(0)
    columns = {
        "age": np.r_[np.nan, rng.normal(60, 9, 39)],
        "sex": ["f", "M", "F ", "m"] * 10,
        "site": list("abc" * 14)[:40],
    }
    options = {"preprocessing": PLAIN, "labels": ["x"], "covariates": list(columns), "columns": columns}
    data = ArrayData(rng.normal(size=(40, 400)), np.arange(40) % 2, 100, **options)
    given = torch.cat([batch["covariates"] for batch in data.batches("train")])
    assert given.shape[1] == 5 and given[:, :2].mean(0).abs().max() < 1e-5 and (given[:, 2:].sum(1) == 1).all()
    assert given[:, 1].std(correction=0) == pytest.approx(1) and data.examples("all")[0]["covariates"][0] == 0
    assert data.covariates[0].means[0] == pytest.approx(np.nanmean(columns["age"][data.examples("train").entry]))


def test_ptbxl_has_age_and_sex(data):
    ptbxl = PtbXlData(data / "ptb-xl", preprocessing=PLAIN, labels=["MI"], controls="normal")
    age, sex = map(ptbxl.column, ("age", "sex"))
    assert len(age) == len(ptbxl.entries) and (age[0], sex[0], np.nanmax(age) < 120) == (56, 1, True)


@pytest.mark.parametrize("all_leads", [False, True])
def test_a_constant_channel_is_refused_and_not_zeroed(all_leads):
    signals = np.stack([[simulate(4, 100, leads=["II"]).record.signal[0], np.full(400, age)] for age in range(40, 46)])
    settings = Preprocessing(100, ["II", "age"], kind="strips", window=4, all_leads=all_leads)
    with pytest.raises(EcgError, match=r"channel age is constant.*model.covariates=\[age\]"):
        ArrayData(signals, np.arange(6) % 2, 100, preprocessing=settings, labels=["x"]).check_trainable()


def test_a_partner_is_of_another_record_where_there_is_one(folder):
    examples = folder("record,subject\na,1\nb,1\nc,2\n", "subjects").examples("all").varied(0)
    index = np.arange(30 * len(examples))
    places = index % len(examples)
    partners = examples.partners(places, index)
    assert set(zip(examples.entry[places], examples.entry[partners], strict=True)) == {(0, 1), (1, 0), (2, 2)}
    assert (partners != places).all() and len(set(partners)) == len(examples)
