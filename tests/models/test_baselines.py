import json
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import signal
from torch import nn

from ecgtorch import EcgError, load_model, simulate
from ecgtorch.inference import export
from ecgtorch.inference.loading import model_of
from ecgtorch.models import Bundle, Inception1d, OnCrops, XResNet1d
from ecgtorch.models.baselines.baseline import BASELINES
from ecgtorch.models.baselines.s4 import StateSpace
from ecgtorch.models.building import build_network, recipe_of, sizes_asked_for
from ecgtorch.models.network import output_layers

STORED = Path(__file__).parents[1] / "stored"
KINDS = ["xresnet1d18", "inception1d", "s4", "transformer", "unet"]


def small(name, fs=100, channels=2, **more):
    kind, keywords = BASELINES[name]
    architecture, sizes = f"ecgtorch.models.{kind.__name__}", {"fs": fs, "channels": channels, "outputs": 3}
    return build_network(architecture, sizes_asked_for(architecture, sizes) | keywords | {"width": 8} | more)


def bundle_of(network, fs=100):
    preprocessing = {"fs": fs, "leads": ["I", "II"], "kind": "strips", "window": 3.0, "needs_beats": False}
    return Bundle(network.eval(), *recipe_of(network), preprocessing, ["a", "b", "c"], input_shape=[2, 3 * fs])


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize(("fs", "channels", "samples"), [(50, 1, 77), (360, 3, 1001)])
def test_each_takes_any_leads_rate_and_length_and_answers_once_or_for_each_frame(name, fs, channels, samples):
    x = torch.randn(2, channels, samples)
    assert small(name, fs, channels)(x).shape == (2, 3)
    assert small(name, fs, channels, covariates=2)(x, torch.randn(2, 2)).shape == (2, 3)
    frames = small(name, fs, channels, per_frame=True)(x)
    assert frames.shape[:2] == (2, 3) and samples // 32 <= frames.shape[2] <= samples


def test_the_sizes_are_those_of_the_papers():
    network = XResNet1d(12, 71)
    # A ResNet's depth counts its weighted layers. The stem here has two more, and shortcuts do not count.
    layers = [name for name, x in network.named_modules() if isinstance(x, nn.Conv2d) and "shortcut" not in name]
    assert len(layers) == 101 - 1 + 2
    module = Inception1d(12, 71).body[0].body[0]
    assert [layer.kernel_size[1] for layer in module.convolutions] == [39, 19, 9]


@pytest.mark.parametrize("name", [*KINDS, "xresnet1d101"])
def test_each_is_stored_and_exports_to_onnx(name, tmp_path):
    if name == "xresnet1d101":
        bundle_of(XResNet1d(2, 3)).save(tmp_path / "m")
        assert len(load_model(tmp_path / "m").network.body) == 4 + 33
        return
    network = small(name)
    for parameter in network.parameters():  # Some start at zero, which would hide their layers.
        parameter.data += 0.05 * torch.randn_like(parameter)
    bundle_of(OnCrops(network, 200, "max")).save(tmp_path / "m")
    model, record = load_model(tmp_path / "m"), simulate(3, 100).record
    export(model, tmp_path / "m.onnx")
    tables = (x.predict([record] * 3)[model.labels] for x in (model, load_model(tmp_path / "m.onnx")))
    np.testing.assert_allclose(*tables, atol=1e-4)


def test_the_state_space_filters_start_as_scipys_bilinear_form_of_hippo():
    layer, order = StateSpace(3, 8, fs=100).double(), np.arange(8)
    root = np.sqrt(2 * order + 1.0)
    hippo = -np.tril(np.outer(root, root), -1) - np.diag(order + 1.0)
    matrix, entry = (x.detach().numpy() for x in layer._discrete())
    for channel, step in enumerate(layer.log_step.exp().tolist()):
        a, b, *_ = signal.cont2discrete((hippo, root[:, None], np.eye(8), 0), step, "bilinear")
        # The layer's basis is another orthogonal one, in which the states have the same inner products.
        ours, theirs = (
            np.hstack([np.linalg.matrix_power(m, k) @ v for k in (0, 1, 5, 40)])
            for m, v in ((matrix[channel], entry[channel]), (a, b))
        )
        np.testing.assert_allclose(ours.T @ ours, theirs.T @ theirs, rtol=1e-4, atol=1e-9)


def test_a_state_space_layer_is_its_recurrence_run_both_ways():
    layer, x = StateSpace(2, 4, fs=20).double(), torch.randn(1, 2, 37, dtype=torch.float64)
    matrix, entry = (part.detach() for part in layer._discrete())
    expected = layer.direct.detach()[:, None] * x[0]
    for direction, times in enumerate((range(37), range(36, -1, -1))):
        state = torch.zeros_like(entry)
        for time in times:
            after = matrix @ state + entry * x[0, :, time, None, None]
            # The way back reads only what lies ahead, so that no sample counts twice.
            expected[:, time] += (layer.exit.detach()[:, direction] * (state if direction else after)[..., 0]).sum(-1)
            state = after
    torch.testing.assert_close(layer(x)[0], expected)
    assert torch.autograd.gradcheck(layer, x.requires_grad_(), fast_mode=True)


@pytest.mark.parametrize(("pooling", "expected"), [("mean", 3.5), ("max", 7.0)])
def test_crops_overlap_by_half_reach_both_ends_and_are_random_in_training(pooling, expected):
    class FirstSample(nn.Module):
        def forward(self, x, covariates):
            return x[:, 0, :1] + covariates

    network, ramp = OnCrops(FirstSample(), 3, pooling), torch.arange(10.0).expand(200, 1, -1)
    offsets = 100 * torch.arange(200.0)[:, None]
    assert set((network(ramp, offsets) - offsets).flatten().tolist()) == set(range(8))
    torch.testing.assert_close(network.eval()(ramp, offsets), offsets + expected, atol=0.4, rtol=0)


def test_the_embedding_of_crops_is_their_mean(record):
    model = model_of(bundle_of(OnCrops(small("transformer"), 100, "max")))
    strip = model.preprocessing(record.crop(0, 3)).signals
    crops = strip[0].unfold(-1, 100, 50).transpose(0, 1)
    torch.testing.assert_close(model.embed(record.crop(0, 3)), model.network.inner.features(crops).mean((0, 2)))


@pytest.mark.parametrize(
    ("name", "keywords"), [("s4", {"state": 3}), ("unet", {"kernel": 4}), ("transformer", {"heads": 3})]
)
def test_a_size_that_cannot_be_is_named(name, keywords):
    with pytest.raises(EcgError, match=next(iter(keywords))):
        small(name, **keywords)


@pytest.mark.parametrize("name", [*KINDS, "ensemble"])
def test_stored_baselines_give_the_outputs_that_they_gave(name):
    folder = STORED / "format_5_baselines"
    model = load_model(folder / name)
    examples = torch.linspace(0, 90, 600).sin().view(1, 2, 300)
    expected = json.loads((folder / "outputs.json").read_text())[name]
    np.testing.assert_allclose(model.probabilities(examples), expected, atol=1e-4)


def test_a_bare_layer_inside_crops_is_the_output_layer():
    network = OnCrops(nn.Conv1d(2, 3, 5), 20)
    assert [network.get_submodule(name) for name in output_layers(network)] == [network.inner]
