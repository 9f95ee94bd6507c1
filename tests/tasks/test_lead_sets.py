import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score
from torch import nn

from ecgtorch import EcgError, Record, load_model
from ecgtorch.data import ArrayData, HandHeld
from ecgtorch.data.augmentation.augment import drop_leads
from ecgtorch.models import Bundle, Rhythm
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.tasks import Supervised

STRIPS = Preprocessing(100, ["V1", "V2"], kind="strips", window=2, highpass=None, needs_beats=False, any_leads=True)


class Level(nn.Module):
    """Overconfident, and biased by the second lead."""

    def __init__(self):
        super().__init__()
        self.weights = nn.Parameter(torch.tensor([3.0, 3.0]))

    def forward(self, x):
        return x.mean(-1) @ self.weights


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """The first lead's level gives the label's log odds. The second is near 1 whatever the label."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("sets")
    levels = np.stack([rng.normal(0, 2, 1500), rng.normal(1, 0.1, 1500)], 1)
    truth = rng.random(1500) < 1 / (1 + np.exp(-levels[:, 0]))
    signals = (levels[..., None] + 0.1 * np.sin(np.arange(200) * np.pi / 10)).astype("float32")
    np.savez(folder / "d.npz", signals=signals, targets=truth, subjects=np.arange(1500), fs=100, leads=["V1", "V2"])
    options = {"preprocessing": STRIPS, "labels": ["ill"], "val_share": 0.8, "test_share": 0, "cache_dir": folder}
    data = ArrayData.from_npz(folder / "d.npz", **options)
    Supervised(Level()).bundle(data).save(folder / "model")
    return load_model(folder, network=Level), data.examples("val")


def test_each_subset_gets_the_true_odds_and_a_useless_one_is_unsupported(calibrated):
    model, wave = calibrated[0], 1 + 0.1 * torch.sin(torch.arange(200) * torch.pi / 10)
    table = model.predict([Record(wave.expand(len(x), -1), 100, x) for x in (["V1", "V2"], ["V1"], ["V2"])])
    assert table["ill"].tolist() == pytest.approx([0.731, 0.731, 0.5], abs=0.04)
    assert table["unsupported"].tolist() == ["", "", "ill"]


def test_the_stored_auc_is_that_of_the_validation_set(calibrated):
    model, examples = calibrated
    levels = examples[np.arange(len(examples))]["signal"].mean(-1)
    expected = [roc_auc_score(examples.targets[:, 0], column) for column in levels.T]
    assert [item["auc"][0] for item in model.bundle.lead_sets] == pytest.approx(expected, abs=1e-3)


def test_a_calibration_for_other_leads_is_refused(calibrated, tmp_path):
    bundle = calibrated[0].bundle
    Bundle(**vars(bundle) | {"lead_sets": [bundle.lead_sets[0] | {"leads": ["V9"]}]}).save(tmp_path / "m")
    with pytest.raises(EcgError, match="V9"):
        load_model(tmp_path / "m", network=Level)


def test_hand_held_examples_keep_one_lead_and_no_later_dropout_empties_them():
    signals = torch.randn(200, 12, 300)
    signals[:50, :2] = 0
    kept = HandHeld(100, share=1.0)(signals).any(-1)
    assert (kept[:50].sum(-1) == 10).all() and (kept[50:].sum(-1) == 1).all() and not kept[50:, 2:].any()
    assert drop_leads(kept[..., None].float(), 1.0).flatten(1).any(-1).all()


def test_in_training_each_example_is_answered_by_one_member_in_its_own_row():
    network = Rhythm(100, 17, 4, ["tracks", "beat"], dropout=0.0)
    examples = torch.rand(8, 17, 1).expand(-1, -1, 600) * torch.ones(8, 1, 1)
    network.train()
    network.members.eval()
    answers, own = network(examples), torch.stack([member(examples) for member in network.members])
    nearest = (own - answers).abs().amax(-1).min(0)
    assert nearest.values.max() < 0.01 and nearest.indices.sum() == 4
