import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from ecgtorch.tasks.objective import Objective


def mean_loss(objective, outputs, targets):
    objective.fit(targets.numpy(), list("abc"))
    losses, known = objective(outputs, targets)
    return losses[known].mean()


@pytest.mark.parametrize("is_own", [False, True])
@pytest.mark.parametrize("target", ["binary", "multiclass", "regression"])
def test_the_loss_is_torchs_over_the_known_targets_alone(target, is_own):
    outputs, classes = torch.randn(12, 3, requires_grad=True), torch.arange(12) % 3
    targets = 50 + 9 * torch.randn(12, 3) if target == "regression" else functional.one_hot(classes).float()
    targets[:2] = torch.nan
    loss = {"binary": nn.BCEWithLogitsLoss, "multiclass": nn.CrossEntropyLoss, "regression": nn.HuberLoss}[target]()
    goals = {"binary": targets[2:], "multiclass": classes[2:]}.get(target)
    if goals is None:
        goals = (targets[2:] - targets[2:].mean(0)) / targets[2:].std(0, correction=0)
    got = mean_loss(Objective(target, loss if is_own else "auto", None), outputs, targets)
    expected = loss(outputs[2:], goals)
    torch.testing.assert_close(got, expected)
    torch.testing.assert_close(torch.autograd.grad(got, outputs), torch.autograd.grad(expected, outputs))


def test_class_weights_are_torchs_and_scikit_learns():
    from sklearn.utils.class_weight import compute_class_weight

    outputs, classes = torch.randn(12, 3), torch.tensor([0] * 8 + [1] * 3 + [2])
    targets = functional.one_hot(classes).float()
    weights = torch.tensor(compute_class_weight("balanced", classes=np.arange(3), y=classes.numpy())).float()
    got = mean_loss(Objective("multiclass", "auto", "balanced"), outputs, targets)
    torch.testing.assert_close(got, functional.cross_entropy(outputs, classes, weights))
    for given, pos_weight in (("balanced", [0.5, 3, 11]), ({"b": 4}, [1.0, 4, 1]), ([1, 2, 3], [1.0, 2, 3])):
        expected = functional.binary_cross_entropy_with_logits(outputs, targets, pos_weight=torch.tensor(pos_weight))
        torch.testing.assert_close(mean_loss(Objective("binary", "auto", given), outputs, targets), expected)


def test_an_own_loss_gets_no_unknown_label_and_keeps_its_weights_per_label():
    outputs, targets = torch.randn(12, 3, requires_grad=True), torch.ones(12, 3)
    targets[:2], targets[2:7, 1], targets[5:, 2] = torch.nan, torch.nan, torch.nan
    seen = []
    loss = nn.BCEWithLogitsLoss(pos_weight=torch.tensor([1.0, 2, 3]))
    loss.register_forward_pre_hook(lambda _, pair: seen.append(pair[1].flatten()))
    got = mean_loss(Objective("binary", loss, None), outputs, targets)
    assert torch.cat(seen).tolist() == [1] * int(targets.isfinite().sum())
    torch.testing.assert_close(got, mean_loss(Objective("binary", "auto", [1, 2, 3]), outputs, targets))
