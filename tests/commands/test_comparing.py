"""Published networks, comparisons and ensembles, from the command line."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf

from ecgtorch import EcgError, Record, load_model
from ecgtorch.runs.configuration import compose, with_open_keys
from ecgtorch.runs.network_choice import choose_network

ARRAYS = "data=arrays data.path=d.npz"
QUIET = "model.batch_size=8 trainer.enable_progress_bar=false model.preprocessing.leads=[I,II]"
BINARY = f"train experiment=custom {ARRAYS} {QUIET} network=mynet.MyNet trainer.max_epochs=2"


@pytest.fixture
def binary(custom, arrays):
    rows = np.arange(60)
    targets, columns = np.stack([rows % 3 == 2, rows % 3 == 0], 1), {"age": 20.0 + rows, "sex": rows // 2 % 2}
    np.savez("d.npz", **arrays | {"targets": targets, "label_names": ["large", "small"]} | columns)
    return BINARY


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("experiment=custom network=xresnet1d50", {"_target_": "ecgtorch.models.XResNet1d", "depth": 50}),
        ("experiment=custom network=s4 model.network.width=8", {"_target_": "ecgtorch.models.S4", "width": 8}),
        ("experiment=delineator network=unet", {"_target_": "ecgtorch.models.UNet"}),
        ("experiment=pretrain network=mynet.Net", {"_target_": "mynet.Net"}),
        ("experiment=pretrain model.network._target_=mynet.Net", {"_target_": "mynet.Net"}),
        (
            "experiment=finetune start_from=encoder",
            {"_target_": "ecgtorch.models.XResNet1d", "depth": 18, "dropout": 0},
        ),
        (
            "experiment=custom start_from=encoder model.network.dropout=0.2",
            {"_target_": "ecgtorch.models.XResNet1d", "depth": 18, "dropout": 0.2},
        ),
    ],
)
def test_a_name_or_a_trained_model_chooses_the_network_without_the_keywords_of_another(line, expected):
    config = compose(line.split())
    choose_network(config, with_open_keys(line.split()))
    assert OmegaConf.to_container(config.model.network) == expected


def test_an_unknown_name_lists_the_known_ones(custom, cli):
    assert "xresnet1d101, " in cli(f"{custom} network=resnet", 2)


def test_a_published_network_learns_from_crops_and_needs_no_trust(custom, cli):
    options = "network=inception1d model.network.width=4 model.crop=1.5 model.target=multiclass trainer.max_epochs=8"
    cli(f"train experiment=custom {ARRAYS} {QUIET} {options} output_dir=run")
    assert json.loads(Path("run/metrics.json").read_text())["macro"]["auc"] > 0.9
    assert load_model("run").network.samples == 150


def test_a_share_of_the_labels_thins_the_training_set_alone_and_lies_within_a_larger_one(binary, cli):
    for share in (1, 0.5, 0.2):
        cli(f"{binary} trainer.max_epochs=1 data.label_share={share} output_dir=r{share}")
    whole, half, fifth = (
        pd.read_csv(f"r{share}/split.csv").groupby("split")["subject"].agg(set) for share in (1, 0.5, 0.2)
    )
    assert whole["val"] == half["val"] == fifth["val"] and whole["test"] == fifth["test"]
    assert fifth["train"] < half["train"] < whole["train"] and len(half["train"]) == -(-len(whole["train"]) // 2)


@pytest.mark.draws
def test_runs_models_and_tables_are_compared_from_any_folder(binary, cli, monkeypatch):
    cli(f"{binary} output_dir=a")
    cli(f"{binary} seed=1 trainer.max_epochs=6 output_dir=b")
    Path("elsewhere").mkdir()
    with monkeypatch.context() as patch:
        patch.chdir("elsewhere")
        cli("compare ../a ../b --by sex,age:50 --out ../c")
    table = pd.read_csv("c/comparison.csv").set_index(["label", "group", "metric"])
    for side in "ab":
        figures = json.loads(Path(side, "metrics.json").read_text())
        assert table.loc[("macro", "all", "auc"), side] == pytest.approx(figures["macro"]["auc"])
        assert table.loc[("small", "all", "f1"), side] == pytest.approx(figures["per_record"]["small"]["f1"])
    assert {"sex=0", "age>=50"} <= set(table.index.get_level_values("group")) and Path("c/report.html").is_file()
    pd.read_csv("b/predictions.csv")[["record", "large"]].to_csv("theirs.csv", index=False)
    for sides in ("a b/model --trust-code", "a theirs.csv", f"a theirs.csv {ARRAYS} --trust-code"):
        cli(f"compare {sides} --out d")
        again = pd.read_csv("d/comparison.csv").set_index(["label", "group", "metric"])
        pd.testing.assert_series_equal(*(x.loc[("large", "all", "auc")] for x in (again, table)), atol=1e-6)


def test_runs_on_other_records_are_refused_even_under_the_same_names(binary, cli):
    cli(f"{binary} output_dir=a")
    cli(f"{binary} data.seed=1 output_dir=b")
    assert "scored on different records" in cli("compare a b", 2)
    np.savez("d.npz", **{name: 0.9 * x if name == "signals" else x for name, x in np.load("d.npz").items()})
    cli(f"{binary} output_dir=c")
    assert "only have the same names" in cli("compare a c", 2)


def test_a_results_data_are_not_built_by_a_strangers_class(binary, cli):
    cli(f"{binary} output_dir=a")
    shutil.copytree("a", "b")
    metrics = json.loads(Path("b/metrics.json").read_text())
    metrics["data_settings"]["data"]["_target_"] = "mynet.MyNet"
    Path("b/metrics.json").write_text(json.dumps(metrics))
    assert "add --trust-code" in cli("compare b a --by sex", 2)


def test_evaluate_gives_each_group_its_figures(binary, cli):
    cli(f"{binary} output_dir=a")
    assert "sex=1" in cli(f"evaluate --model a --trust-code {ARRAYS} --split all --by sex --out e")
    figures, rows = json.loads(Path("e/metrics.json").read_text())["by"]["sex=1"], pd.read_csv("e/predictions.csv")
    assert figures["per_record"]["large"]["positives"] == rows["large_true"][np.arange(60) // 2 % 2 == 1].sum()
    assert "no column 'height'" in cli(f"evaluate --model a --trust-code {ARRAYS} --by height", 2)


@pytest.mark.parametrize(
    "options", ["model.covariates=[age] model.preprocessing.all_leads=false", "model.target=multiclass"]
)
def test_the_folds_are_one_model_that_gives_their_mean_and_is_saved_and_exported(options, binary, cli, arrays):
    if "multiclass" in options:
        np.savez("d.npz", **arrays)
    cli(f"{binary} network=unet model.network.width=2 {options} data.folds=2 output_dir=cv")
    records = [Record(x, 100, ["I", "II"]) for x in arrays["signals"][:3]]
    records.append(records[0].select(["I"] if "all_leads" in options else ["I", "II"]))
    given = {"covariates": {"age": 70} if "covariates" in options else None}
    model, folds = load_model("cv"), [load_model(f"cv/fold_{fold}") for fold in range(2)]
    mean = np.mean([fold.predict(records, **given)[model.labels] for fold in folds], 0)
    model.bundle.save("joined")
    cli("export --model cv --out cv.onnx")
    for name in ("cv", "joined", "cv.onnx"):
        np.testing.assert_allclose(load_model(name).predict(records, **given)[model.labels], mean, atol=1e-4)
    torch.testing.assert_close(model.embed(records, **given), torch.cat([x.embed(records, **given) for x in folds], 1))
    assert "were in the model's training set" in cli(f"evaluate --model cv {ARRAYS} --split all")
    shutil.rmtree("cv/fold_1")
    with pytest.raises(EcgError, match="not all of its folds have a model"):
        load_model("cv")
