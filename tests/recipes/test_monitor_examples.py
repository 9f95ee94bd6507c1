"""The examples on which an ischemia monitor is trained."""

import numpy as np
import pytest
import torch

from ecgtorch.preprocessing import Preprocessing
from ecgtorch.recipes.ischemia_monitor.pairs import PairData

# Of a course's channels: the ST segments of the beat and of its reference.
ST, USUAL_ST = slice(15, 18), slice(49, 52)


def examples_of(folder, kind, simulated):
    preprocessing = Preprocessing(50, ["ECG"], 0.2, 0.46, kind, window=5)
    data = PairData("own", folder, "atr", ptbxl=False, simulated=simulated, preprocessing=preprocessing, labels=["x"])
    return data.examples("train")[np.arange(200)]


@pytest.mark.parametrize("simulated", [0, 0.9])
def test_the_target_of_a_course_follows_its_st_deviation(marked_records, simulated):
    batch = examples_of(marked_records, "course", simulated)
    signal, target = batch["signal"], batch["target"][:, 0]
    assert signal.shape == (200, 71, 512) and signal.isfinite().all()
    assert target[signal[:, -1] == 0].isnan().all() and not signal.mT[signal[:, -1] == 0].any()
    sizes = (signal[:, ST] - signal[:, USUAL_ST]).mean(1).abs()
    assert sizes[target == 1].median() > 0.1 and sizes[target == 0].median() < 0.04
    # Some large shifts are simulated that are not ischemic.
    assert ((sizes[target == 0] > 0.2).sum() > 10) == bool(simulated)


def test_a_pair_is_one_row_with_one_target(marked_records):
    batch = examples_of(marked_records, "pairs", 0)
    assert batch["signal"].shape == (200, 3, 34) and batch["target"].shape == (200, 1)
    sizes = (batch["signal"][:, 0, ST] - batch["signal"][:, 1, ST]).mean(1).abs()
    assert sizes[batch["target"][:, 0] == 1].min() > sizes[batch["target"][:, 0] == 0].median()
    assert 0.65 < torch.nanmean(batch["target"]) < 0.9
