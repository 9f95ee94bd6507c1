"""The one DataModule's splits and folds, on labelled records and on annotated ones alike."""

from dataclasses import replace

import numpy as np
import pytest

from ecgtorch import EcgError
from ecgtorch.data import ArrayData
from ecgtorch.data.databases.annotated import annotated_entries
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.recipes.detector.strips import BeatData
from ecgtorch.recipes.simulated_marks import simulated_records

STRIPS = Preprocessing(100, ["I"], kind="strips", window=2, highpass=None, needs_beats=False)
SUBJECTS = [f"p{row // 2}" for row in range(24)]


def labelled(**options):
    signals = 0.3 * np.random.default_rng(0).normal(size=(24, 200))
    return ArrayData(signals, np.arange(24) % 2, 100, subjects=SUBJECTS, preprocessing=STRIPS, labels=["a"], **options)


def annotated(**options):
    items = [replace(item, subject=name) for item, name in zip(simulated_records(24, 2), SUBJECTS, strict=True)]
    data = BeatData(preprocessing=STRIPS, labels="all", **options)
    data.list_entries = lambda: annotated_entries(items, "made up")
    return data


def in_turn(**options):
    return labelled(split="in_turn", **options)


def subjects_of(data, split):
    return {name.split()[-1] for name in data.split_table().query("split == @split")["subject"]}


@pytest.mark.parametrize(("make", "held_out"), [(labelled, "test"), (in_turn, "val"), (annotated, "val")])
def test_the_folds_hold_out_every_subject_once_and_share_none_with_training(make, held_out):
    folds = [make(folds=3, fold=fold) for fold in range(3)]
    assert sorted(name for data in folds for name in subjects_of(data, held_out)) == sorted(set(SUBJECTS))
    for data in folds:
        assert data.default_split == held_out and not data.splitting.needs_a_fold
        for kind in ("subjects", "records"):
            assert data.seen("train")[kind] and not set(data.seen("train")[kind]) & set(data.seen(held_out)[kind])


@pytest.mark.parametrize("make", [in_turn, annotated])
def test_subjects_go_to_the_folds_in_turn_and_without_a_fold_all_are_trained_on(make):
    assert subjects_of(make(folds=4, fold=1), "val") == {"p1", "p5", "p9"}
    data = make(folds=4, fold=None)
    assert subjects_of(data, "train") == subjects_of(data, "val") == set(SUBJECTS)
    assert (
        "also trained on" in data.notes[0]
        and not data.splitting.needs_a_fold
        and labelled(folds=4).splitting.needs_a_fold
    )


def test_labelled_records_are_refused_for_a_target_that_needs_annotations():
    with pytest.raises(EcgError, match="data=ludb"):
        labelled(target="frames")
