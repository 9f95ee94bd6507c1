from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import ecgtorch
from ecgtorch.beats.rhythm.labels import LABELS
from ecgtorch.data import Annotated
from ecgtorch.data.databases.annotated import annotated_entries
from ecgtorch.models import Bundle
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.recipes.arrhythmia.artefacts import Artefacts
from ecgtorch.recipes.arrhythmia.meanings import meaning_of, rhythms_from_beats
from ecgtorch.recipes.arrhythmia.strips import RhythmData, _with_spans
from ecgtorch.recipes.composed import records
from ecgtorch.recipes.composed.hearts import FS, Heart, Shape
from ecgtorch.recipes.composed.timing import Intervals, plan


def bump(seconds, *waves):
    time = np.arange(0, seconds, 1 / FS)
    return np.tile(sum(size * np.exp(-0.5 * ((time - at) / width) ** 2) for size, at, width in waves), (8, 1))


@pytest.fixture(scope="module")
def composed():
    heart = Heart(
        Shape(bump(0.18, (0.15, 0.07, 0.02)), 0.12), Shape(bump(0.5, (1, 0.06, 0.011), (0.3, 0.3, 0.04)), 0.11, 0.06)
    )
    wide = Shape(bump(0.56, (1.3, 0.12, 0.03), (-0.5, 0.36, 0.06)), 0.21, 0.12, 0.7)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(records, "_shapes", lambda root: ([heart], [wide] * 8))
        return records.composed_records(120, 16, None, [])


def test_every_plan_has_its_beats_in_order_and_its_tachycardias_fast():
    seen = set()
    for seed in range(600):
        stretches = plan(16, Intervals(), np.random.default_rng(seed))
        assert (np.diff([beat.onset for stretch in stretches for beat in stretch.beats]) > 0.1).all()
        for stretch in (x for x in stretches if x.rhythm in ("VT", "SVTA") and len(x.beats) > 2):
            assert np.median(np.diff([beat.onset for beat in stretch.beats])) < 0.6
        seen |= {stretch.rhythm for stretch in stretches}
    assert {LABELS[place] for name in seen for place in np.flatnonzero(meaning_of(name) == 1)} == set(LABELS) - {
        "noise"
    }


def test_the_marked_beats_of_a_composed_record_are_where_the_detector_finds_them(composed):
    item = next(item for item in composed if {name for *_, name in item.rhythms} == {"N"})
    found = ecgtorch.detect_beats(item.record.signal, FS).numpy()
    assert np.abs(item.beats["r"].to_numpy()[1:-1, None] - found).min(1).max() <= 3


def test_af_is_ruled_out_from_beats_only_where_the_normal_ones_are_steady():
    intervals = np.r_[np.tile([0.8, 0.8, 0.8, 0.5, 1.0], 20), np.random.default_rng(0).uniform(0.5, 1.1, 100)]
    beats = pd.DataFrame({"r": 100 * intervals.cumsum(), "type": list("NNNSN") * 20 + ["N"] * 100})
    rhythms = rhythms_from_beats(Annotated(ecgtorch.Record(torch.zeros(1, 17000), 100, ["I"]), "a", beats))
    steady = [(start, end) for start, end, name in rhythms if name == "N"]
    assert len(steady) == 1 and steady[0] == pytest.approx((1, 78), abs=10)


def test_the_drawn_targets_are_what_the_shipped_network_finds_and_noise_is_no_arrhythmia(composed):
    bundle = Bundle.load("arrhythmia")
    data = RhythmData(preprocessing=Preprocessing(**bundle.preprocessing), labels=bundle.labels, batch_size=128)
    items = [replace(item, subject=str(number)) for number, item in enumerate(composed)]
    data.list_entries = lambda: list(map(_with_spans, annotated_entries(items, "made up")))
    batch = next(iter(data.val_dataloader()))
    found, target = bundle.network.eval()(batch["signal"]).sigmoid(), batch["target"][..., 4::8]
    assert torch.corrcoef(torch.stack([found, target])[:, target.isfinite()])[0, 1] > 0.7
    drowned = Artefacts(100, noisy=1.0, noise=2000.0).change_batch(batch, bundle.network)["target"]
    assert drowned[:, -1].nanmean() > 0.6 and not (drowned[:, :-1][drowned[:, -1:].expand(-1, 7, -1) == 1] > 0).any()
