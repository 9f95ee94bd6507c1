import pandas as pd
import pytest
import torch

from ecgtorch.data import ptbxl_table, qtdb_records
from ecgtorch.data.databases.annotated import annotated_entries, qtdb_beats
from ecgtorch.models import Bundle
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.recipes.beat_types import model_labels as type_labels
from ecgtorch.recipes.delineator import model_labels as wave_labels
from ecgtorch.recipes.delineator import wave_parts
from ecgtorch.recipes.delineator.strips import WaveData
from ecgtorch.recipes.detector.disturbances import Disturbances, Disturbed
from ecgtorch.recipes.detector.strips import BeatData
from ecgtorch.recipes.simulated_marks import simulated_records

KINDS = {"detector": BeatData, "delineator": WaveData}


def data_for(name, **options):
    bundle = Bundle.load(name)
    preprocessing = Preprocessing(**bundle.preprocessing)
    data = KINDS[name](preprocessing=preprocessing, labels=bundle.labels, batch_size=64, **options)
    data.list_entries = lambda: annotated_entries(simulated_records(9), "made up")
    return data, bundle.network


@pytest.mark.parametrize("fold", [0, None])
def test_each_record_is_turned_into_a_track_once(fold):
    data, tracked = data_for("detector", fold=fold)[0], []
    data.further_records = list
    data.track = lambda item: tracked.append(item) or item
    for split in ("train", "val", "val"):
        data.examples(split)
    assert len(tracked) == len(data.entries)


def test_the_detectors_varied_targets_lie_where_the_shipped_one_finds_beats():
    data, network = data_for("detector")
    batch = next(iter(data.val_dataloader()))
    known = batch["target"].isfinite()
    found, target = network(batch["signal"])[:, 0].sigmoid()[known], batch["target"][known]
    assert not known.all() and torch.corrcoef(torch.stack([found, target]))[0, 1] > 0.9


def test_the_delineators_varied_targets_are_what_the_shipped_one_finds():
    data, network = data_for("delineator")
    batch = next(iter(data.val_dataloader()))
    known = batch["target"].isfinite()
    assert batch["target"][known].unique().tolist() == [0, 1, 2, 3, 4]
    assert (network(batch["signal"]).argmax(1) == batch["target"])[known].float().mean() > 0.9


@pytest.mark.parametrize("name", KINDS)
def test_a_strip_drawn_alone_is_that_of_its_batch_and_each_epoch_draws_new_ones(name):
    data = data_for(name)[0]
    batch, alone = next(iter(data.val_dataloader())), data.examples("val")[5]
    torch.testing.assert_close(alone["signal"], batch["signal"][5], atol=1e-3, rtol=0)
    torch.testing.assert_close(alone["target"], batch["target"][5], equal_nan=True)
    data.strips, data.further_records = 128, list
    loader = data.train_dataloader()
    assert len({number for _ in range(2) for batch in loader for number in batch["index"].tolist()}) == 256


def test_shared_marks_leave_unmarked_beats_unknown_and_the_t_wave_s_start_open():
    beat = {"p_on": -40, "p_off": -25, "qrs_on": -10, "r": 0, "qrs_off": 10, "t_peak": 50, "t_off": 70}
    at = pd.DataFrame([{name: r + time for name, time in beat.items()} for r in (100, 300, 500, 900)])
    parts = wave_parts.shared_parts(at, 250, 1200)
    names = {
        30: "UNKNOWN",
        65: "P",
        100: "QRS",
        111: "QRS_EDGE",
        130: "EARLY_T",
        160: "LATE_T",
        220: "TP",
        700: "UNKNOWN",
    }
    assert parts[list(names)].tolist() == [getattr(wave_parts, name) for name in names.values()]


def test_the_quality_target_follows_the_ratio_of_heart_to_noise():
    time = torch.arange(1024) / 100
    heart, noise = (torch.sin(2 * torch.pi * hertz * time).expand(1, 4, -1) for hertz in (8, 13))
    signal = heart + noise * 10 ** (-torch.tensor([3.0, 6, 0, 30])[:, None] / 20) + 5 * torch.sin(time)
    is_on = torch.tensor([True, True, True, False])[None, :, None].expand_as(signal)
    quality = Disturbances(100).quality(Disturbed(signal, heart, is_on), 32)[0, :, 5:-5].mean(-1)
    torch.testing.assert_close(quality, torch.tensor([0.0, 1, -1, -torch.inf]).sigmoid(), atol=0.01, rtol=0)


def test_the_qt_database_is_held_out_by_subject_and_lends_no_mit_bih_subject_to_the_beat_models(data):
    items, waves = qtdb_records(data / "qtdb"), data_for("delineator")[0]
    kept = {id(item) for item in waves.training_side(items)}
    train, val = ({item.subject for item in items if (id(item) in kept) == side} for side in (True, False))
    assert val and not train & val and len(train | val) == len(items) - 1
    assert {"sel102", "sel230"}.isdisjoint(item.subject for item in qtdb_beats(data / "qtdb"))


def test_model_labels_agree_with_the_report(data, monkeypatch):
    table = ptbxl_table(data / "ptb-xl")
    some = pd.concat([table[table[name]][:4] for name in ("scp_PVC", "scp_AFIB", "normal")])
    for module in (type_labels, wave_labels):
        monkeypatch.setattr(module, "training_table", lambda root: some)
    kinds = {item.subject: set(item.beats["type"]) for item in type_labels.typed_by_statements(data / "ptb-xl")}
    with_v = some["record"].map(lambda path: "V" in kinds.get(path, ()))
    assert with_v.sum() >= 2 and some["scp_PVC"][with_v].all()
    items = wave_labels.consensus_waves(data / "ptb-xl", "delineator")
    has_p = {item.subject: item.waves["II"]["p_on"].notna().any() for item in items}
    assert set(has_p.values()) == {True, False}
    assert all(
        has_p[row.record] != row.scp_AFIB for row in some[["record", "scp_AFIB"]].itertuples() if row.record in has_p
    )
