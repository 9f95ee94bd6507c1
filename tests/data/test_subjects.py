import numpy as np
import pytest

from ecgtorch import EcgError
from ecgtorch.data import ArrayData, FolderData, split_by_subject
from ecgtorch.data.identity import hashes
from ecgtorch.preprocessing import Preprocessing

SPELLINGS = ("Zoë {}", "Zoe\u0308 {}", "ZOË {}", "Zoë\xa0{}", "Zoë {}\u200b", "Ｚoë  {}")
NAMES = [spelling.format(number) for spelling in SPELLINGS for number in range(20)]
OPTIONS = {"preprocessing": Preprocessing(500, ["II"], kind="strips", window=1, needs_beats=False), "labels": ["ill"]}


def test_all_spellings_of_a_subject_fall_on_one_side():
    sides = split_by_subject(NAMES, np.zeros((120, 1))).reshape(6, 20)
    assert (sides == sides[0]).all() and set(sides[0]) == {"train", "val", "test"}


def test_data_join_the_spellings_and_say_so(record):
    signals = record.select("II").signal[None, :, :500].repeat(120, 1, 1).numpy()
    data = ArrayData(signals=signals, targets=np.arange(120) % 2, subjects=NAMES, fs=500, **OPTIONS)
    assert [entry.subject for entry in data.entries] == NAMES[:20] * 6
    assert data.notes[0].startswith("100 subject names differ")


def test_a_stated_split_cannot_part_two_spellings(tmp_path):
    (tmp_path / "labels.csv").write_text("record,subject,ill,split\na,P\xa01,1,train\nb,p 1,0,test\n", "utf-8")
    with pytest.raises(EcgError, match="line 3: subject 'p 1' is in both train and test"):
        FolderData(tmp_path, **OPTIONS).list_entries()


def test_a_model_knows_its_subjects_in_any_spelling():
    assert hashes(NAMES[20:], []) == hashes(NAMES[:20], []) != hashes(NAMES[:19], [])


@pytest.mark.parametrize("missing", [np.nan, None, "", "NA", -1])
def test_records_without_a_subject_are_not_one_person(missing):
    signals = np.random.default_rng(0).normal(size=(40, 500))
    signals[20:30] = signals[:10]
    subjects = np.array([*range(10), *[missing] * 30], object)
    data = ArrayData(signals, np.arange(40) % 2, 500, subjects=subjects, **OPTIONS)
    sides = data.split_table()["split"].to_numpy()
    assert set(sides[10:]) == {"train", "val", "test"} and (sides[20:30] == sides[:10]).all()
    assert data.notes[0].startswith("30 records name no subject") and len(data.seen("all")["subjects"]) == 10
    assert set(split_by_subject(subjects[10:], np.zeros((30, 1)))) == {"train", "val", "test"}
