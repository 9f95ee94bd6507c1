"""What each release stored opens, and gives what it gave."""

import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf

import ecgtorch
from ecgtorch import EcgError, load_model, read
from ecgtorch.beats.frames import beat_classifier
from ecgtorch.models import Bundle, shipped_models
from ecgtorch.models.building import build_network, recipe_of
from ecgtorch.models.migrations import (
    BUNDLE_VERSION,
    continued_preprocessing,
    current_bundle,
    current_config,
    update_checkpoint,
)
from ecgtorch.models.transfer import start_from
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.runs.configuration import compose, plain
from ecgtorch.runs.run_settings import first_difference
from ecgtorch.tasks import Supervised

STORED = Path(__file__).parents[1] / "stored"
CHANGELOG = STORED.parents[1] / "CHANGELOG.md"
SHIPPED = Path(ecgtorch.__file__).with_name("models") / "shipped"


def stored_json(name):
    return json.loads((STORED / name).read_text())


def test_a_bundle_of_format_1_gives_its_stored_results():
    model, expected = load_model(STORED / "format_1_run"), json.loads((STORED / "format_1_outputs.json").read_text())
    signal = torch.sin(torch.arange(3 * 8 * 63.0) ** 1.3 / 50).reshape(3, 8, 63)
    np.testing.assert_allclose(model.probabilities(signal), expected, atol=1e-4)
    assert model.predict(read(STORED / "format_1.ecgz"))["status"][0].startswith("no lead")


def test_a_bundle_of_format_2_gives_its_stored_results():
    model, expected = load_model(STORED / "format_2_run"), json.loads((STORED / "format_2_outputs.json").read_text())
    signal = torch.arange(3 * 8 * 63.0).sin().view(3, 8, 63).cumsum(-1)
    np.testing.assert_allclose(model.probabilities(signal), expected, atol=1e-4)
    assert model.bundle.target == "regression" and len(model.bundle.seen["train"]["subjects"]) == 6


def test_a_bundle_of_format_3_gives_its_stored_results_for_each_set_of_leads():
    model, expected = load_model(STORED / "format_3_run"), json.loads((STORED / "format_3_outputs.json").read_text())
    signal = torch.arange(28 * 400.0).sin().view(28, 400).abs().repeat(3, 1, 1)
    signal[1, 1:12], signal[2, 6:12] = 0, 0
    np.testing.assert_allclose(model.probabilities(signal), expected["probabilities"], atol=1e-4)
    assert model.thresholds(["I"]) == expected["thresholds of lead I"] != model.thresholds()
    assert model.preprocessing.tracks and model.preprocessing.guard


def test_a_bundle_of_format_4_gives_its_stored_results():
    model, signal = load_model(STORED / "format_4_run"), torch.arange(3 * 8 * 63.0).sin().view(3, 8, 63).cumsum(-1)
    np.testing.assert_allclose(model.probabilities(signal), stored_json("format_4_outputs.json"), atol=1e-4)
    assert model.preprocessing.detector == "learned"


def test_a_bundle_of_format_5_gives_its_stored_results_through_its_front_layers():
    model = load_model(STORED / "format_5_run", trust_code=True)
    signal = torch.arange(3 * 2 * 400.0).sin().view(3, 2, 400).cumsum(-1)
    np.testing.assert_allclose(model.probabilities(signal)[:, 0, ::40], stored_json("format_5_outputs.json"), atol=1e-4)
    assert any(isinstance(layer, ecgtorch.transforms.CwtChannels) for layer in model.network.modules())


def test_the_checkpoint_of_that_run_builds_its_front_layers_again():
    task = Supervised.load_from_checkpoint(STORED / "format_5_run/checkpoints/last.ckpt", trust_code=True)
    saved = load_model(STORED / "format_5_run", trust_code=True).network
    torch.testing.assert_close(task.network.state_dict(), saved.state_dict())


def test_a_bundle_of_format_6_gives_its_stored_results_from_todays_tracks():
    model, signal = load_model(STORED / "format_6_run", trust_code=True), torch.arange(3 * 17 * 400.0).sin()
    found = model.probabilities(signal.view(3, 17, 400).cumsum(-1))[:, 0, ::40]
    np.testing.assert_allclose(found, stored_json("format_6_outputs.json"), atol=1e-4)
    assert model.preprocessing.tracks is True


def test_an_earlier_model_keeps_the_tracks_that_it_was_trained_on(record):
    content = stored_json("format_6_run/model/model.json")
    earlier = current_bundle(content | {"format_version": 5})["preprocessing"]
    first, latest = (Preprocessing(**x)(record).signals for x in (earlier, content["preprocessing"]))
    assert earlier["tracks"] == load_model("rhythm").preprocessing.tracks and not torch.allclose(first, latest)
    assert continued_preprocessing(earlier, {"tracks": True}) == {"tracks": earlier["tracks"]}


def test_an_earlier_beat_classifier_of_a_user_gets_zeros_in_place_of_the_run_of_intervals():
    content = current_bundle(json.loads((SHIPPED / "beat-types/model.json").read_text()) | {"format_version": 5})
    bundle = replace(Bundle.load("beat-types"), network=torch.nn.Identity(), decoding=content["decoding"])
    timings = beat_classifier(bundle)(torch.ones(1, 9, 72)).view(9, 72)[-1]
    assert timings.tolist() == [1] * 14 + [0] * 58


def test_an_earlier_target_named_beats_is_that_of_the_beat_types():
    content = json.loads((SHIPPED / "beat-types/model.json").read_text())
    assert current_bundle(content | {"format_version": 4, "target": "beats"})["target"] == "beat_types"
    assert current_bundle(content | {"target": "beats"})["target"] == "beats"


def test_an_earlier_model_keeps_its_detector_which_is_not_listed():
    assert load_model(STORED / "format_3_run").preprocessing.detector == "detector-1"
    assert "detector-1" not in shipped_models()


@pytest.mark.parametrize("name", ["beat-types", "delineator", "detector"])
def test_a_model_that_marks_was_stored_as_binary_and_still_marks(name, record, tmp_path):
    shutil.copy(STORED / f"format_2_descriptions/{name}.json", tmp_path / "model.json")
    same = SHIPPED / (name if name == "detector" else f"helpers/{name}-1")
    shutil.copy(same / "weights.safetensors", tmp_path)
    pd.testing.assert_frame_equal(load_model(tmp_path).predict(record), load_model(same).predict(record))
    of_a_user = stored_json(f"format_2_descriptions/{name}.json") | {"architecture": "mine.Subclass"}
    assert current_bundle(of_a_user)["target"] == load_model(name).bundle.target != "binary"


@pytest.mark.parametrize(
    "name", ["diagnostic", "ecgtorch.models.Diagnostic", "ecgtorch.models.diagnostic.DiagnosticNetwork"]
)
def test_each_earlier_name_of_a_class_finds_it(name):
    content = stored_json("format_3_run/model/model.json") | {"architecture": name}
    assert current_bundle(content)["architecture"] == "ecgtorch.models.DiagnosticNetwork"


def test_training_starts_from_a_bundle_under_an_earlier_name():
    old = Bundle.load(STORED / "format_3_run")
    network = build_network("ecgtorch.models.TrackedDiagnosticNetwork", old.settings)
    start_from(Bundle(network, *recipe_of(network), old.preprocessing, old.labels), STORED / "format_3_run")
    for name, weight in old.network.named_parameters():
        assert torch.equal(network.get_parameter(name), weight), name


@pytest.mark.parametrize("path", sorted((STORED / "format_1_configs").iterdir()), ids=lambda path: path.stem)
def test_the_config_of_an_earlier_run_is_that_of_todays_experiment(path, monkeypatch):
    monkeypatch.delenv("ECGTORCH_DATA", raising=False)
    earlier = current_config(OmegaConf.to_container(OmegaConf.load(path)))
    detector = earlier["model"]["preprocessing"].get("detector", "null")
    overrides = [f"experiment={path.stem}", "output_dir=run", f"++model.preprocessing.detector={detector}"]
    if step := re.search(f"an unfinished run of `{path.stem}`, add `(.+?)`", CHANGELOG.read_text("utf-8")):
        overrides += shlex.split(step[1])
    if tracks := earlier["model"]["preprocessing"].get("tracks"):
        overrides.append(f"model.preprocessing.tracks={tracks}")
    assert first_difference(earlier, plain(compose(overrides))) == ""
    assert "model.task.lr" in first_difference(earlier, plain(compose([*overrides, "model.task.lr=7"])))


def test_a_checkpoint_of_the_diagnostic_keeps_its_boost_as_a_keyword():
    checkpoint = {"ecgtorch_format_version": 2, "state_dict": {"boost": torch.ones(2), "network.slope": torch.ones(2)}}
    update_checkpoint(checkpoint)
    assert list(checkpoint["state_dict"]) == ["network.slope"] and checkpoint["hyper_parameters"]["boost_rare"]
    with pytest.raises(EcgError, match="upgrade"):
        update_checkpoint({"ecgtorch_format_version": 99})


def test_the_shipped_models_need_no_migration():
    assert {json.loads(path.read_bytes())["format_version"] for path in SHIPPED.rglob("model.json")} == {BUNDLE_VERSION}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 99}, "upgrade"),
        ({"architecture": "os.system"}, "--trust-code"),
        ({"labels": [1]}, r"\$\.labels\[0\]"),
        ({"thresholds": {"ischemia": {"default": "high"}}}, r"\$\.thresholds"),
        ({"provenance": []}, "cannot load"),
    ],
)
@pytest.mark.parametrize("version", [1, 4])
def test_a_bundle_from_the_future_or_with_a_wrong_value_is_refused(tmp_path, version, change, cause):
    shutil.copytree(STORED / f"format_{version}_run/model", tmp_path / "m")
    description = tmp_path / "m/model.json"
    description.write_text(json.dumps(json.loads(description.read_text()) | change))
    with pytest.raises(EcgError, match=cause):
        Bundle.load(tmp_path / "m")
