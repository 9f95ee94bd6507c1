"""The network that sees a lead's course."""

import pytest
import torch

from ecgtorch import load_model
from ecgtorch.models import CourseMonitor
from ecgtorch.preprocessing.pairs import COURSE_ROWS


@pytest.fixture(scope="module")
def network():
    return load_model("ischemia-monitor").bundle.network


def course(rows):
    return 0.3 * torch.rand(2, 71, rows, generator=torch.Generator().manual_seed(rows))


def test_rows_without_a_beat_are_like_the_end_of_the_record(network):
    own = course(40)
    padded = torch.nn.functional.pad(own, (7, 300))
    torch.testing.assert_close(network(padded)[..., 7:47], network(own), atol=1e-4, rtol=1e-4)


def test_it_sees_no_further_than_the_margins_that_the_monitor_gives_it(network):
    whole, reach = course(900).requires_grad_(), COURSE_ROWS // 2
    (gradient,) = torch.autograd.grad(network(whole)[..., 450].sum(), whole)
    seen = gradient.abs().sum((0, 1)).nonzero()[:, 0] - 450
    assert -reach <= seen.min() < -120 and 120 < seen.max() <= reach


def test_a_beat_that_is_its_reference_is_not_ischemic_whatever_its_shape(network):
    own = course(30)
    own[:, :34] = own[:, 34:68]
    assert network(own).sigmoid().max() < 0.04


def test_in_training_some_examples_are_judged_a_row_at_a_time():
    network, own = CourseMonitor(50, 71, odds=1.0), course(20).repeat(4, 1, 1)
    logits = network.training_outputs(own)[0].mean(0)
    torch.testing.assert_close(logits[1:], network(own[1:]))
    torch.testing.assert_close(logits[0, :, 5], network(own[:1, :, 5:6])[0, :, 0])


def test_gradients():
    network = CourseMonitor(50, 71, members=2, width=2, depth=2).double()
    assert torch.autograd.gradcheck(network, course(3)[:1].double().requires_grad_())
