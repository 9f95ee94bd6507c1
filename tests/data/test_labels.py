"""Targets, as arrays, tables and Challenge headers give them."""

from collections import Counter

import numpy as np
import pytest
import torch

from ecgtorch import EcgError
from ecgtorch.data import ArrayData, ChallengeData, FolderData, ptbxl_table
from ecgtorch.inference import Model
from ecgtorch.io import find_records, write_wfdb
from ecgtorch.models import Bundle
from ecgtorch.preprocessing import Preprocessing

STRIPS = Preprocessing(100, ["I"], kind="strips", window=2, needs_beats=False)
NAN = np.nan
CLASSES = [[0, 1], [1, 0], [NAN, NAN], [0, 1]]


def arrays(targets, copies=1, **options):
    signals = np.random.default_rng(0).normal(size=(len(targets) // copies, 200)).repeat(copies, 0)
    return ArrayData(signals, targets, 100, preprocessing=STRIPS, **options)


def labels_of(data):
    return [list(entry.labels) for entry in data.entries]


@pytest.mark.parametrize(
    ("targets", "labels"),
    [
        ([1, 0, -1, 1], ["a", "b"]),
        ([1, 0, NAN, 1], ["a", "b"]),
        (["b", "a", "", "b"], ["a", "b"]),
        ([b"a", b"b", b"", b"a"], ["b", "a"]),
        (["b", "a", "", "b"], "all"),
        ([10, 9, -1, 10], "all"),
        (CLASSES, ["a", "b"]),
    ],
)
def test_classes_may_be_numbers_names_or_columns(targets, labels):
    np.testing.assert_array_equal(arrays(targets, labels=labels, target="multiclass").targets, CLASSES)


def test_balanced_sampling_draws_a_rare_class_as_often_as_a_common_one():
    data = arrays(np.arange(400) % 10 == 0, labels=["rare"], balanced=True)
    assert 0.4 < torch.cat([batch["target"] for batch in data.train_dataloader()]).mean() < 0.6
    assert torch.cat([batch["target"] for batch in data.val_dataloader()]).mean() < 0.15


def test_copies_of_a_recording_share_a_fold_and_folds_share_out_a_rare_class():
    tested = []
    for fold in range(4):
        split = arrays(np.arange(80) < 16, copies=2, labels=["x"], folds=4, fold=fold).split_table()
        assert split.groupby("hash")["split"].nunique().max() == 1
        tested += split.query("split == 'test'")["record"].tolist()
        apart = arrays(np.arange(80) < 4, labels=["x"], folds=4, fold=fold)
        assert apart.examples("test").targets.sum() == 1
    assert len(tested) == len(set(tested)) == 80


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("REFERENCE.csv", "a,N\nb,A\nc,\nd,N\n"),
        ("REFERENCE.csv", "\ufeffa,N\r\nb,A\r\n\r\nc,\r\nd,N"),
        ("labels.csv", "record;Class\na;N\nb; A\nc;NA\nd;N\n"),
        ("labels.csv", "record,A,N\na,0,1\nb,yes,no\nc,,\nd,0,1\n"),
    ],
)
def test_a_table_gives_classes_with_or_without_a_header(name, text, record, tmp_path):
    for stem in "abcd":
        write_wfdb(record.crop(0, 1), tmp_path / stem)
    (tmp_path / name).write_text(text, "utf-8", newline="")
    data = FolderData(tmp_path, preprocessing=STRIPS, labels="all", target="multiclass")
    assert data.labels == ["A", "N"]
    np.testing.assert_array_equal(labels_of(data), CLASSES)


def test_a_headerless_table_may_start_with_a_missing_record_but_not_with_an_unknown_header(record, tmp_path):
    def entries(text):
        (tmp_path / "REFERENCE.csv").write_text(text)
        return FolderData(tmp_path, preprocessing=STRIPS, labels="all", target="multiclass").entries

    for stem in "ab":
        write_wfdb(record.crop(0, 1), tmp_path / stem)
    assert len(entries("gone,N\na,N\nb,A\n")) == 3
    with pytest.raises(EcgError, match="line 1: 'id' is no recording"):
        entries("id,rhythm\na,N\nb,A\n")
    assert len(find_records(tmp_path)) == 2


def test_a_value_whose_comma_may_mark_thousands_is_refused(tmp_path):
    def values(cells):
        (tmp_path / "labels.csv").write_text(f"record;weight\na;{cells[0]}\nb;{cells[1]}\n")
        return labels_of(FolderData(tmp_path, preprocessing=STRIPS, labels=["weight"], target="regression"))

    assert values(["71,5", "1,250"]) == [[71.5], [1.25]]
    with pytest.raises(EcgError, match=r"line 3: .*may mark thousands"):
        values(["900", "1,250"])


def test_challenge_headers_give_codes_their_twins_and_ages(record, tmp_path):
    comments = ["# Age: 61\n# Dx: 164889003,713427006", "#Age: NaN\r\n#Dx: 59118001", "# Age: 300\n# Dx: Unknown"]
    for number, text in enumerate(comments):
        write_wfdb(record.crop(0, 1), tmp_path / f"g{number}/r")
        with (tmp_path / f"g{number}/r.hea").open("a", newline="") as header:
            header.write(text)
    data = ChallengeData(tmp_path, preprocessing=STRIPS, labels=["AF", "RBBB", 59118001])
    np.testing.assert_array_equal(labels_of(data), [[1, 1, 0], [0, 1, 1], [NAN] * 3])
    ages = ChallengeData(tmp_path, preprocessing=STRIPS, labels="all", target="regression")
    np.testing.assert_array_equal(labels_of(ages), [[61], [NAN], [NAN]])


def test_the_public_databases_give_their_labels(data):
    hand_held = FolderData(data / "cinc2017", preprocessing=STRIPS, labels="all", target="multiclass")
    counts = dict(zip(hand_held.labels, np.sum(labels_of(hand_held), 0), strict=True))
    assert counts == {"N": 4026, "A": 588, "O": 1979, "~": 230}

    lines = (line for path in (data / "cinc2021").rglob("*.hea") for line in path.read_text().splitlines())
    codes = Counter(code for line in lines if "Dx:" in line for code in set(line.split()[-1].split(",")))
    challenge = ChallengeData(data / "cinc2021", preprocessing=STRIPS, labels="all")
    counts = dict(zip(challenge.labels, np.sum(labels_of(challenge), 0), strict=True))
    assert counts == {code: count for code, count in codes.items() if count >= 3}

    ages = ptbxl_table(data / "ptb-xl")["age"]
    assert ages.max() < 120 and 58 < ages.mean() < 62


@pytest.mark.parametrize(
    "both", ["AF;LBBB", "lbbb | af", "AF, LBBB", "AF+LBBB", "AF LBBB", "['AF', 'LBBB']", "AF;LBBB;"]
)
@pytest.mark.parametrize("labels", [["AF", "LBBB", "old MI"], "all"])
def test_a_cell_may_list_several_labels_in_any_case_and_spacing(tmp_path, both, labels):
    cells = ["AF", " af", "AF", "LBBB", "LBBB", "old MI", "old MI", "Old  MI", "n/a", both]
    rows = "".join(f'r{row}.csv,"{cell}"\n' for row, cell in enumerate(cells))
    (tmp_path / "labels.csv").write_text(f"record,diagnosis\n{rows}")
    expected = [*np.eye(3)[[0, 0, 0, 1, 1, 2, 2, 2]], [NAN] * 3, [1, 1, 0]]
    for data in (FolderData(tmp_path, preprocessing=STRIPS, labels=labels), arrays(cells, labels=labels)):
        assert data.labels == ["AF", "LBBB", "old MI"]
        np.testing.assert_array_equal(labels_of(data), expected)


def test_names_that_are_asked_for_stay_whole_and_apart():
    cells = ["A", "a", "MI, old", "MI"]
    np.testing.assert_array_equal(arrays(cells, labels=cells).targets, np.eye(4))
    assert arrays(["flutter, typical", "sinus rhythm"], labels="all").labels == ["flutter, typical", "sinus rhythm"]


def test_records_padded_with_nan_are_used_at_their_own_length():
    signals = np.random.default_rng(0).normal(size=(6, 1000))
    signals[0, 200:], signals[1, :600], signals[2, 600:] = NAN, NAN, NAN
    data = ArrayData(signals, np.arange(6) % 2, 100, preprocessing=STRIPS, labels=["a"])
    assert not data.prepared.failures and data.duration is None
    assert np.bincount(data.prepared.entry).tolist() == [1, 2, 3, 5, 5, 5]


@pytest.mark.parametrize(("seconds", "shortest"), [(3, 3), (8, 5), (20, 5)])
def test_a_trained_model_takes_no_record_much_shorter_than_it_has_met(seconds, shortest):
    signals = np.random.default_rng(0).normal(size=(6, 100 * seconds))
    settings = Preprocessing(100, ["I"], kind="strips", needs_beats=False)
    data = ArrayData(signals, np.arange(6) % 2, 100, preprocessing=settings, labels=["a"])
    assert data.settings_for_use()["shortest"] == shortest


@pytest.mark.parametrize(("met", "are_scored"), [(None, [False, False, True]), (2, [True, True, True])])
def test_a_model_scores_a_brief_record_only_if_it_is_known_to_have_met_one(met, are_scored, record):
    settings = Preprocessing(100, ["I"], kind="strips", needs_beats=False)
    stored = settings.settings()
    if met:
        signals = np.random.default_rng(0).normal(size=(6, 100 * met))
        stored = ArrayData(signals, np.arange(6) % 2, 100, preprocessing=settings, labels=["a"]).settings_for_use()
    network = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(1000, 1))
    table = Model(Bundle(network, "net", {}, stored, ["a"])).predict([record.crop(0, end) for end in (2, 4.9, 5)])
    assert (table["status"] == "ok").tolist() == are_scored


def test_strips_refuse_a_missing_lead_unless_asked(record):
    with pytest.raises(EcgError, match="no lead V5"):
        Preprocessing(100, ["II", "V5"], kind="strips")(record.select("II"))
    assert not Preprocessing(100, ["II", "V5"], kind="strips", any_leads=True)(record.select("II")).signals[0, 1].any()
