"""One table for every network."""

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import ecgtorch.models
from ecgtorch.models import Bundle
from ecgtorch.models.building import build_network, recipe_of, sizes_asked_for
from ecgtorch.models.network import Network

# The rate, the channels and samples of an example, and the shape of its output.
NETWORKS = {
    "BeatClassifier": (100, 9, 72, (5, 1)),
    "BeatDetector": (100, 2, 256, (1, 32)),
    "CourseMonitor": (50, 71, 40, (1, 40)),
    "CssScreen": (100, 3, 80, (1,)),
    "Delineator": (250, 1, 256, (5, 128)),
    "DiagnosticNetwork": (100, 12, 400, (3,)),
    "GuardNetwork": (100, 12, 400, (3,)),
    "Inception1d": (100, 2, 100, (3,)),
    "IschemiaMlp": (2000, 3, 510, (1,)),
    "IschemiaMonitor": (50, 3, 34, (1,)),
    "ReferenceMlp": (50, 3, 34, (1,)),
    "Rhythm": (100, 17, 900, (4,)),
    "RhythmTracker": (100, 2, 960, (8, 30)),
    "RobustDetector": (100, 2, 256, (1, 32)),
    "S4": (100, 2, 100, (3,)),
    "ShapeMetric": (100, 3, 80, (10, 8)),
    "TrackedDiagnosticNetwork": (100, 28, 400, (3,)),
    "Transformer": (100, 2, 100, (3,)),
    "UNet": (100, 2, 100, (3,)),
    "XResNet1d": (100, 2, 100, (3,)),
}


@pytest.fixture(params=NETWORKS)
def case(request):
    """A new network, three examples, and the shape of the output for one."""
    name, (fs, channels, samples, output) = f"ecgtorch.models.{request.param}", NETWORKS[request.param]
    sizes = {"fs": fs, "channels": channels, "samples": samples, "outputs": output[0]}
    network, examples = build_network(name, sizes_asked_for(name, sizes)), torch.rand(3, channels, samples)
    network.adapt([(examples, torch.tensor([[0.0], [0], [1]]))])
    return network.eval(), examples, output


def test_the_table_has_every_network():
    public = {name: getattr(ecgtorch.models, name) for name in ecgtorch.models.__all__}
    assert {name for name, x in public.items() if isinstance(x, type) and issubclass(x, Network)} == set(NETWORKS)


def test_an_example_gives_the_same_alone_as_in_a_batch(case):
    network, examples, output = case
    together = network(examples)
    assert together.shape == (3, *output)
    torch.testing.assert_close(network(examples[1:2]), together[1:2], atol=1e-4, rtol=1e-4)


def test_gradients_are_finite_also_with_a_flat_example(case):
    network, examples, _ = case
    examples[0] = 0
    network.train()(examples).square().sum().backward()
    gradients = [parameter.grad for parameter in network.parameters() if parameter.grad is not None]
    assert all(x.isfinite().all() for x in gradients) and any(x.any() for x in gradients)


def test_a_bundle_restores_it_without_trusting_any_code(case, tmp_path):
    network, examples, _ = case
    Bundle(network, *recipe_of(network), {}, ["a"]).save(tmp_path / "model")
    torch.testing.assert_close(Bundle.load(tmp_path / "model").network(examples), network(examples), atol=0, rtol=0)


def test_no_tensor_stays_on_the_wrong_device(case):
    network, examples, _ = case
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        tensors = dict(network.named_parameters()) | dict(network.named_buffers())
        moved = {key: torch.empty(value.shape, dtype=value.dtype, device="cuda") for key, value in tensors.items()}
        assert torch.func.functional_call(network, moved, torch.empty(examples.shape, device="cuda")).is_cuda
