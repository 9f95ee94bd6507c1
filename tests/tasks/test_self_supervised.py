import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.torch import load_file
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn

from ecgtorch import EcgError, Record, load_model, read, simulate
from ecgtorch.data import ptbxl_table
from ecgtorch.data.databases.ptbxl import SUPERCLASSES
from ecgtorch.data.identity import text_hash
from ecgtorch.data.wave_shapes import WaveShapes
from ecgtorch.io import STANDARD_LEADS, write_wfdb
from ecgtorch.tasks import SelfSupervised
from ecgtorch.tasks.emphasis import emphasised
from ecgtorch.tasks.pretexts import PRETEXTS

PRETRAIN = "train experiment=pretrain data.root=ecgs model.batch_size=8 trainer.enable_progress_bar=false"
SMALL = "model.network.width=8 model.features=6 model.preprocessing.window=4 trainer.precision=32"


def strips(*conditions):
    return torch.stack([simulate(10, 100, subject=1, **own).record.signal for own in conditions])


def test_the_contrastive_loss_is_simclrs_without_a_subjects_other_examples_or_padding():
    task = SelfSupervised(nn.Linear(4, 4), 4, 100, ["I"], 400, temperature=0.5)
    embeddings, subject = torch.randn(8, 4), torch.tensor([0, 1, 1, torch.nan]).repeat(2)[:, None]
    projected = nn.functional.normalize(task.projector(embeddings))
    losses = []
    for row, rivals in {0: [1, 2, 5, 6], 1: [0, 4], 2: [0, 4], 4: [1, 2, 5, 6], 5: [0, 4], 6: [0, 4]}.items():
        logits = projected[[(row + 4) % 8, *rivals]] @ projected[row] / 0.5
        losses.append(nn.functional.cross_entropy(logits, torch.tensor(0)))
    torch.testing.assert_close(task._contrastive_loss(embeddings, subject), torch.stack(losses).mean())


@pytest.mark.parametrize("name", PRETEXTS)
def test_an_absent_lead_is_not_predicted_and_a_flat_example_harms_nothing(name):
    pretext, signals = PRETEXTS[name](100, STANDARD_LEADS), strips({}, {}, {})
    pretext.add_head((12, 1000), 4)
    signals[1, 6:], signals[2] = 0, 0
    table = pretext.describe(signals)
    pretext.fit(table)
    losses, known = pretext(torch.randn(3, 4), table)
    shares = known.float().mean(1)
    assert losses.isfinite().all() and shares[0] == 1 and 0.5 <= shares[1] < 0.55 and shares[2] == 0


def test_the_measurements_follow_the_simulated_heart():
    signals = strips({"heart_rate": 60}, {"heart_rate": 60, "ischemia": 1}, {"heart_rate": 90, "widening": 1})
    per_lead, overall = WaveShapes(100, STANDARD_LEADS)(torch.cat([signals, -2 * signals[:1]]))
    v5 = {name: values[:, 10].numpy() for name, values in per_lead.items()}
    assert (60 / overall["mean_rr"]).tolist() == pytest.approx([60, 60, 90, 60], abs=3)
    assert v5["st"][1] < v5["st"][0] - 0.05 and overall["qrs"][2] > overall["qrs"][0] + 0.02
    assert v5["r"][0] == pytest.approx(float(signals[0, 10].max() - signals[0, 10].median()), 0.2)
    assert (v5["s"][3], v5["t"][3]) == pytest.approx((2 * v5["r"][0], -2 * v5["t"][0]), 0.1)


def test_emphasis_shrinks_the_faint_directions_of_a_linear_end_and_leaves_any_other_end_alone():
    signals, layer = torch.randn(500, 3, 1) * torch.tensor([1, 0.25, 0])[:, None], nn.Conv1d(3, 3, 1)
    nn.init.orthogonal_(layer.weight)
    stored, changed = layer.weight.clone(), emphasised(layer, signals.split(100))
    spreads, found = (np.linalg.svd(np.cov(x(signals)[..., 0].detach().T))[1] ** 0.5 for x in (layer, changed))
    assert found[:2] == pytest.approx(spreads[:2] * (spreads[:2] / spreads[0]) ** 0.75, 1e-3)
    assert torch.linalg.matrix_rank(changed.weight[..., 0]) == 3 and layer.weight.equal(stored)
    rectified = nn.Sequential(layer, nn.ReLU())
    assert emphasised(rectified, [signals]) is rectified


def test_an_unknown_objective_lists_the_known_ones():
    with pytest.raises(EcgError, match="some of contrastive, beat, waves, wavelets"):
        SelfSupervised(nn.Linear(4, 4), 4, 100, ["I"], 400, objectives=["masked"])


@pytest.fixture
def unlabelled(cli):
    """Sixteen recordings, of which most lack some leads."""
    for number in range(16):
        leads = (STANDARD_LEADS, ["I"], ["II", "V5"], STANDARD_LEADS[:6])[number % 4]
        write_wfdb(simulate(4, 250, subject=number, leads=leads).record, Path("ecgs", f"r{number}"))


def test_a_folder_without_labels_gives_an_encoder_that_embeds_exports_and_starts_a_classifier(unlabelled, cli):
    cli(f"{PRETRAIN} {SMALL} model.task.lr=0.03 trainer.max_epochs=12 output_dir=run")
    losses = pd.read_csv("run/logs/csv/version_0/metrics.csv")["train_loss"].dropna()
    assert losses.iloc[-1] < 0.95 * losses.iloc[0] and len(pd.read_csv("run/split.csv")) == 16
    assert "auc" in json.loads(Path("run/metrics.json").read_text())["per_record"]["same_subject"]
    cli("export --model run --out e.onnx")
    assert "gives no verdict" in cli("predict ecgs --model run --print words --page p.html")
    embedded = load_model("run").embed("ecgs")
    for name in ("run", "e.onnx"):
        np.testing.assert_allclose(load_model(name).predict("ecgs").filter(like="embedding_"), embedded, atol=1e-3)
    labelled = "data=simulated data.subjects=7 data.duration=4 model.labels=[ischemia] model.preprocessing.window=4"
    cli(f"train experiment=linear_probe start_from=run {labelled} trainer.max_epochs=1 model.crop=0 output_dir=probe")
    before, after = (load_file(f"{run}/model/weights.safetensors") for run in ("run", "probe"))
    assert [name for name, tensor in after.items() if not tensor.equal(before[f"inner.{name}"])] == [
        "head.bias",
        "head.weight",
    ]


def test_a_resumed_run_of_a_users_encoder_reaches_the_same_weights(unlabelled, cli, own_modules):
    Path("ecgs/labels.csv").write_text("record,subject,af\nr0,a,1\nr1,a,0\nr2,b,0\n")
    encoder = (
        "network=torch.nn.Conv1d model.network.in_channels=12 model.network.out_channels=5 model.network.kernel_size=9"
    )
    line = f"{PRETRAIN} {encoder} model.preprocessing.window=4 model.task.schedule=constant trainer.precision=32"
    assert "13 recordings are not in labels.csv" in cli(f"{line} trainer.max_epochs=2 output_dir=whole")
    for epochs in (1, 2):
        cli(f"{line} trainer.max_epochs={epochs} output_dir=parts")
    whole, parts = (load_model(run, trust_code=True).embed("ecgs/r0.hea") for run in ("whole", "parts"))
    assert whole.shape == (5,) and whole.equal(parts)


def test_the_shipped_encoder_serves_a_few_labels_and_has_not_seen_fold_9(data):
    model, table = load_model("encoder"), ptbxl_table(data / "ptb-xl")
    train, test = table.query("fold < 9").sample(174, random_state=0), table.query("fold == 9")
    assert not set(map(text_hash, test["subject"])) & {x for own in model.bundle.seen.values() for x in own["subjects"]}
    test = test.head(400)
    known, new = (model.embed(own["record"]).nan_to_num() for own in (train, test))
    probe = make_pipeline(StandardScaler(), LogisticRegression(max_iter=500))
    areas = [roc_auc_score(test[x], probe.fit(known, train[x]).decision_function(new)) for x in SUPERCLASSES]
    assert np.mean(areas) > 0.82


def test_the_shipped_encoder_knows_a_heart_from_some_of_its_leads(data):
    model, table = load_model("encoder"), ptbxl_table(data / "ptb-xl").query("fold == 9").head(20)
    signals = [model.preprocessing(x).signals[0] for x in map(read, table["record"])]
    whole, limbs = (model.embed([Record(x[:count], 100, STANDARD_LEADS[:count]) for x in signals]) for count in (12, 6))
    assert (torch.cdist(limbs, whole).argmin(1) == torch.arange(20)).float().mean() >= 0.7
