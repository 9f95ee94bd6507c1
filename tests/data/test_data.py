import numpy as np
import pytest
import torch

from ecgtorch import EcgError, simulate
from ecgtorch.data import ArrayData, Augment, FolderData, PtbDiagnosticData, ptbxl_table, split_by_subject
from ecgtorch.data.augmentation.augment import drop_leads
from ecgtorch.preprocessing import Preprocessing

BEATS = Preprocessing(100, ["II", "V5"], 0.1, 0.4)


def test_the_simulator_is_seeded_and_its_bounds_are_true():
    record, waves = simulate(subject=2, seed=3, noise=0, leads=["X"])
    assert torch.equal(record.signal, simulate(subject=2, seed=3, noise=0, leads=["X"]).record.signal)
    assert not torch.equal(record.signal, simulate(subject=4, seed=3, noise=0, leads=["X"]).record.signal)
    lead, beat = record.signal[0], waves.iloc[2].drop("ventricular").astype(float)
    assert not lead[int(beat["t_off"]) + 1 : int(waves["p_on"][3])].any() and lead[int(beat["t_off"]) - 2] != 0


def test_a_split_keeps_subjects_whole_and_both_classes_on_every_side():
    subjects = np.repeat(np.arange(20), 3)
    labels = (subjects < 4)[:, None] * 1.0
    sides = split_by_subject(subjects.astype(str), labels)
    assert len(set(zip(subjects, sides, strict=True))) == 20
    assert len(set(zip(labels[:, 0], sides, strict=True))) == 6


def test_a_plain_array_is_accepted():
    signals = np.stack([simulate(subject=n, leads=["II", "V5"]).record.signal for n in range(8)])
    data = ArrayData(signals, np.arange(8) % 2, 500, preprocessing=BEATS, labels=["odd"])
    data.check_trainable()
    assert next(iter(data.train_dataloader()))["signal"].shape[1:] == (2, 51)


def test_a_subject_on_two_stated_sides_is_refused(tmp_path):
    (tmp_path / "labels.csv").write_text("record,subject,x,split\na,1,1,train\nb,1,0,test\n")
    with pytest.raises(EcgError, match="line 3: subject '1' is in both"):
        FolderData(tmp_path, preprocessing=BEATS, labels=["x"]).list_entries()


def test_the_databases_have_their_published_counts(data):
    table = ptbxl_table(data / "ptb-xl").query("fold < 10")
    assert (len(table), table["ischemia"].sum(), table["long_qt"].sum()) == (19_601, 2219, 106)
    assert table.groupby("subject")["fold"].nunique().max() == 1
    entries = PtbDiagnosticData(data / "ptbdb", preprocessing=BEATS, labels=["abnormal"]).entries
    assert (len(entries), sum(entry.labels[0] for entry in entries)) == (78, 37)


def test_augmentation_keeps_the_shape_of_the_ecg_and_absent_leads_absent(record):
    x = record.resample(100).signal.expand(64, -1, -1).clone()
    x[:, 4] = 0
    y = Augment(100)(x)
    assert not y[:, 4].any() and 0.8 < torch.cosine_similarity(x[:, 1], y[:, 1]).median() < 1
    kept = drop_leads(torch.ones(500, 12, 1), 1.0)[..., 0]
    assert set(kept[:, :6].sum(1).tolist()) == {0, 1, 6} and kept.sum(1).min() == 1
