import pytest
import torch

from ecgtorch.tasks.muon import Muon


def after_steps(optimizer, start, gradients, **options):
    weight = start.clone().requires_grad_()
    stepper = optimizer([weight], lr=0.1, weight_decay=0.3, **options)
    for gradient in gradients:
        weight.grad = gradient.clone()
        stepper.step()
    return weight.detach()


@pytest.mark.parametrize("shape", [(16, 40), (48, 16), (16, 8, 5)])
def test_hidden_weights_move_as_under_torchs_muon(shape):
    start, gradients = 0.2 * torch.randn(shape), torch.randn(4, *shape)
    options = {"momentum": 0.9, "adjust_lr_fn": "match_rms_adamw"}
    expected = after_steps(torch.optim.Muon, start.flatten(1), gradients.flatten(2), **options).view(shape)
    # torch's iteration runs in bfloat16.
    assert (after_steps(Muon, start, gradients) - expected).norm() < 0.03 * (expected - start).norm()


@pytest.mark.parametrize("shape", [(40,), (3, 40)])
def test_other_weights_move_as_under_adamw(shape):
    start, gradients = torch.randn(shape), torch.randn(4, *shape)
    torch.testing.assert_close(after_steps(Muon, start, gradients), after_steps(torch.optim.AdamW, start, gradients))
