"""A GPU replays a training step only where that changes nothing."""

from copy import deepcopy

import lightning
import pytest
import torch
from torch import nn
from torch.utils.data import DataLoader

from ecgtorch import EcgError
from ecgtorch.kernels.replay import Replay
from ecgtorch.tasks import Supervised
from ecgtorch.tensors import upload

pytestmark = pytest.mark.filterwarnings("ignore:.*(workers|validation_step|LeafSpec)")


class Own(nn.Identity):
    pass


class Thawing(lightning.Callback):
    def on_train_epoch_start(self, trainer, task):
        task.network[0].requires_grad_(trainer.current_epoch > 0)


def network(*more):
    return nn.Sequential(nn.Conv1d(2, 16, 9), nn.BatchNorm1d(16), nn.Dropout(), *more, nn.Flatten(), nn.Linear(192, 1))


def trained(start, cuda_graph, keywords=None, **options):
    """After two epochs of twelve steps, of which the last has a smaller batch."""
    torch.manual_seed(1)
    examples = [{"signal": torch.randn(2, 20), "target": torch.tensor([n % 2.0])} for n in range(46)]
    task = Supervised(deepcopy(start), cuda_graph=cuda_graph, **keywords or {})
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
    trainer = lightning.Trainer(accelerator="cuda", devices=1, max_epochs=2, **quiet, **options)
    trainer.fit(task, DataLoader(examples, 4))
    return task.state_dict() | {"loss": trainer.callback_metrics["train_loss"].cpu()}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"accumulate_grad_batches": 3, "gradient_clip_val": 0.1},
        {"precision": "bf16-mixed"},
        {"callbacks": Thawing()},
    ],
    ids=["plain", "accumulated and clipped", "mixed", "thawed"],
)
def test_the_weights_and_the_logged_loss_are_those_of_plain_steps(on_gpu, replays, options):
    start, keywords = network(), {"optimizer": "sgd", "augment": {"fs": 100}}
    with on_gpu(counted=False), replays() as calls:
        expected = trained(start, False, keywords, **options)
        assert not calls
        torch.testing.assert_close(trained(start, True, keywords, **options), expected, atol=1e-4, rtol=1e-4)
    assert calls["with_gradients"] >= 18


def hooked():
    made = network()
    made[0].register_forward_hook(lambda *_: None)
    return made


@pytest.mark.parametrize(
    ("make", "keywords", "options", "is_replayed"),
    [
        (network, {}, {}, True),
        (lambda: network(Own()), {}, {}, False),
        (hooked, {}, {}, False),
        (network, {"augment": lambda x: x}, {}, False),
        (network, {}, {"callbacks": Thawing()}, False),
        (network, {}, {"limit_train_batches": 9}, False),
    ],
    ids=["layers of torch", "own module", "hook", "own function", "own callback", "short epochs"],
)
def test_by_default_only_known_code_is_replayed(on_gpu, replays, make, keywords, options, is_replayed):
    with on_gpu(counted=False), replays() as calls:
        trained(make(), None, keywords, **options)
    assert bool(calls) == is_replayed


@pytest.mark.parametrize(
    ("function", "is_replayed"),
    [
        (lambda xs: 2 * xs[0] + torch.rand_like(xs[0]), True),
        (lambda xs: xs[0] * float(torch.rand(())), False),
        (lambda xs: xs[0] * xs[0].sum().item(), False),
        (lambda xs: xs[0][xs[0] > 0].sum(), False),
        (lambda xs: xs[0] + upload(torch.arange(3), xs[0].device), False),
    ],
    ids=["on the device", "a draw on the host", "a value read", "a size read", "an upload"],
)
def test_a_function_that_needs_the_host_is_not_replayed(on_gpu, replays, function, is_replayed):
    def results(call):
        torch.manual_seed(0)
        return [call([torch.full((3,), float(n), device="cuda")]).cpu() for n in range(5)]

    with on_gpu(counted=False), replays() as calls:
        torch.testing.assert_close(results(Replay(function)), results(function))
    assert bool(calls) == is_replayed


def test_a_word_does_not_pass_for_consent():
    with pytest.raises(EcgError, match="cuda_graph must be true, false or null, got 'auto'"):
        Supervised(network(), cuda_graph="auto")
