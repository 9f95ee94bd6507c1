import numpy as np
import pytest
import torch

from ecgtorch.data import BeatData, WaveData
from ecgtorch.data.synthetic_marks import simulated_records
from ecgtorch.models import Bundle
from ecgtorch.preprocessing import Preprocessing

KINDS = {"detector": BeatData, "delineator": WaveData}


def data_for(name, kind=None):
    bundle = Bundle.load(name)
    data = (kind or KINDS[name])(
        preprocessing=Preprocessing(**bundle.preprocessing), labels=bundle.labels, batch_size=64
    )
    data.list_records = lambda: simulated_records(9)
    return data, bundle.network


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
def test_a_strip_drawn_alone_is_that_of_its_batch_also_through_a_subclass(name):
    class Own(KINDS[name]):
        def draw(self, track, rng):
            signal, target = super().draw(track, rng)
            return np.negative(signal), target

    batched, alone = (next(iter(data_for(name, kind)[0].val_dataloader())) for kind in (None, Own))
    torch.testing.assert_close(-alone["signal"], batched["signal"], atol=1e-3, rtol=0)
    torch.testing.assert_close(alone["target"], batched["target"], equal_nan=True)
