"""One table for every kind of target."""

import numpy as np
import pytest
import torch
from sklearn.metrics import log_loss
from torch.nn import functional

import ecgtorch.targets
from ecgtorch import EcgError
from ecgtorch.targets import Target, target_named
from ecgtorch.targets.target import Answers
from ecgtorch.tasks.objective import Objective

WAVES = ["none", "P", "QRS", "T_rise", "T_fall"]
CLASSES = torch.arange(200) % 5
ONE_HOT = functional.one_hot(CLASSES).double()
FRAMES = CLASSES.view(20, 10)
# The labels, the targets, outputs that are nearly right, and torch's own loss of outputs and targets.
CASES = {
    "binary": (list("abcde"), ONE_HOT, 8 * ONE_HOT - 4, functional.binary_cross_entropy_with_logits),
    "multiclass": (list("abcde"), ONE_HOT, 8 * ONE_HOT, functional.cross_entropy),
    "regression": (list("abcde"), 9 * ONE_HOT, 9 * ONE_HOT, functional.huber_loss),
    "beat_types": (list("NSVFQ"), ONE_HOT, 8 * ONE_HOT, functional.cross_entropy),
    "beats": (list("abcde"), ONE_HOT, 8 * ONE_HOT, functional.cross_entropy),
    "frames": (
        WAVES,
        FRAMES.double(),
        8 * functional.one_hot(FRAMES).mT.double(),
        lambda outputs, targets: functional.cross_entropy(outputs, targets.long()),
    ),
}
# These are tested against their own references, in tests/metrics, tests/tasks and test_any_target.py.
OF_OTHER_SHAPES = ["embedding", "intervals", "subjects", "survival"]
EACH = pytest.mark.parametrize("name", CASES)
SCORED = pytest.mark.parametrize("name", [name for name in CASES if not target_named(name).gives_marks])


def case(name):
    labels, targets, outputs, loss = CASES[name]
    return target_named(name), labels, targets.clone(), outputs + torch.randn_like(outputs), loss


def mean_loss(name, outputs, targets, weights=None):
    losses, known = Objective(name, "auto", weights)(outputs, targets)
    return torch.where(known, losses, 0).sum() / known.sum()


def test_the_table_has_every_target():
    kinds = [getattr(ecgtorch.targets, name) for name in ecgtorch.targets.__all__]
    assert {kind.name for kind in kinds if kind is not Target and hasattr(kind, "name")} == {*CASES, *OF_OTHER_SHAPES}


@EACH
def test_the_loss_is_torchs_and_unknown_targets_add_nothing(name):
    _, _, targets, outputs, loss = case(name)
    targets[:3] = torch.nan
    outputs.requires_grad_()
    got, expected = mean_loss(name, outputs, targets), loss(outputs[3:], targets[3:])
    torch.testing.assert_close(got, expected)
    torch.testing.assert_close(torch.autograd.grad(got, outputs), torch.autograd.grad(expected, outputs))


@EACH
def test_outputs_of_another_shape_are_refused(name):
    _, _, targets, outputs, _ = case(name)
    with pytest.raises(EcgError, match="the network gives"):
        mean_loss(name, outputs[..., 0], targets)


@EACH
def test_the_figures_tell_right_answers_from_wrong_ones(name):
    target, _, targets, outputs, _ = case(name)

    def error(outputs):
        rows, truth = target.as_rows(outputs, targets)
        figures = target.epoch_figures(truth.numpy(), target.link(rows).numpy())
        return figures["error" if target.has_classes else "mae"]

    assert error(outputs) < error(outputs.roll(1, 1)) / 4


@EACH
def test_labels_are_checked(name):
    target, labels, *_ = case(name)
    assert target.check_labels(labels) == labels and set(target.columns(labels)) >= {
        "beats" if target.gives_marks else "a"
    }
    for wrong in ([], [*labels, labels[0]], [*labels[1:], "status"]):
        with pytest.raises(EcgError):
            target.check_labels(wrong)


@SCORED
def test_the_link_can_be_undone(name):
    target, _, _, outputs, _ = case(name)
    values = target.link(outputs)
    torch.testing.assert_close(target.link(target.unlink(values)), values)


@SCORED
def test_calibration_undoes_a_wrong_scale_and_offset(name):
    target, _, targets, outputs, _ = case(name)
    truth, outputs = targets.numpy(), (outputs + 3 * torch.randn_like(outputs)).numpy()

    def misfit(outputs):
        values = target.link(torch.from_numpy(outputs)).numpy()
        return log_loss(truth.ravel(), values.ravel()) if target.has_classes else np.square(values - truth).mean()

    distorted = 7 * outputs + 5 * np.arange(5)
    slope, intercept = target.fit_lines(distorted, truth)
    assert misfit(slope * distorted + intercept) < 1.1 * misfit(outputs) < misfit(distorted) / 2


@SCORED
def test_every_figure_of_its_table_has_an_interval_and_every_label_its_truth(name):
    target, labels, targets, outputs, _ = case(name)
    values = target.link(outputs).numpy()
    answers = Answers(targets.numpy(), values, target.calls(values), np.arange(200))
    for figures in target.scores(answers)[0]:
        assert all(figures[f"{x}_interval"][0] <= figures[x] <= figures[f"{x}_interval"][1] for x in target.figures)
    assert set(target.answer_columns(labels, answers)) >= {*target.columns(labels), *(f"{x}_true" for x in labels)}


def test_a_frame_that_allows_several_labels_costs_the_log_of_their_summed_probability():
    probabilities = torch.tensor([0.1, 0.2, 0.3, 0.15, 0.25])
    losses, _ = Objective("frames", "auto", None)(probabilities.log().expand(1, 2, 5).mT, torch.tensor([[2.0, -25]]))
    torch.testing.assert_close(losses, -torch.tensor([[0.3], [0.1 + 0.15 + 0.25]]).log())


def test_frames_of_one_label_have_soft_targets_and_the_network_any_frame_rate():
    targets, level = torch.rand(4, 10), torch.randn(4, 1, 1)
    expected = functional.binary_cross_entropy_with_logits(level.expand(4, 1, 10)[:, 0], targets)
    for frames in (3, 10, 80):
        torch.testing.assert_close(mean_loss("frames", level.expand(4, 1, frames), targets), expected)


def test_class_weights_of_frames_are_torchs():
    _, _, targets, outputs, _ = case("frames")
    weights = [1.0, 2, 3, 4, 5]
    losses = functional.cross_entropy(outputs, FRAMES, torch.tensor(weights).double(), reduction="none")
    torch.testing.assert_close(mean_loss("frames", outputs, targets, weights), losses.mean())
