import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter1d

import ecgtorch.functional as F
from ecgtorch.functional.arc_tops import top_table

TIME = torch.arange(300, dtype=torch.float64)


def bump(centre, width):
    return (-0.5 * ((TIME - centre) / width) ** 2).exp()


def wiggles(count):
    return F.scale_space(torch.randn(count, 300, dtype=torch.float64), [3.0])[:, 0]


@pytest.mark.parametrize("order", [0, 1, 2])
def test_scale_space_matches_scipy(order):
    x = torch.randn(200, dtype=torch.float64)
    expected = 4.0**order * gaussian_filter1d(x, 4.0, order=order, mode="nearest", truncate=8)
    np.testing.assert_allclose(F.scale_space(x, [4.0], order)[0], expected, atol=1e-6)


def test_two_equal_bumps_close_where_theory_says():
    # Midway between bumps 2a apart, the curvature vanishes when their smoothed width equals a.
    arcs = F.css_arcs(bump(130.3, 5) + bump(170.3, 5))
    torch.testing.assert_close(arcs.tops, torch.tensor([[150.3, (20**2 - 5**2) ** 0.5]]).double(), atol=1e-4, rtol=0)
    assert arcs.strengths[0] < 0


def test_tops_are_where_the_image_loses_its_zero_crossings():
    x = wiggles(30)
    crossings = F.css_image(x, [3.0, 25.0])[..., 100:200].sum(-1)
    tops = F.css_arcs(x, 3, 25).tops
    inside = ((tops[..., 0] > 100) & (tops[..., 0] < 200)).sum(-1)
    # Crossings also drift over the borders of the stretch.
    assert (2 * inside - (crossings[:, 0] - crossings[:, 1])).float().mean().abs() < 0.6 and inside.float().mean() > 2


def test_tops_ignore_sign_gain_and_offset_but_strengths_do_not():
    x = wiggles(4).float()
    arcs, changed = F.css_arcs(x, 2), F.css_arcs(1e-4 * (1 - 3 * x), 2)
    torch.testing.assert_close(changed.tops, arcs.tops, atol=0.01, rtol=0)
    torch.testing.assert_close(changed.strengths, -3e-4 * arcs.strengths, atol=1e-8, rtol=0.01)


def test_gradcheck_through_the_tops():
    def describe(x):
        arcs = F.css_arcs(x, 3)
        return arcs.tops, arcs.strengths, arcs.slopes

    assert torch.autograd.gradcheck(describe, wiggles(1).requires_grad_(), fast_mode=True, atol=1e-4)


def test_flat_and_broken_signals_have_no_arcs_and_spoil_no_other():
    x = wiggles(3)
    x[0], x[1, 5] = 2.5, torch.nan
    arcs = F.css_arcs(x, 2)
    assert arcs.lengths[:2].tolist() == [0, 0]
    torch.testing.assert_close(arcs.tops[2], F.css_arcs(x[2], 2).tops)
    assert F.css_arcs(torch.ones(2, 50)).tops.shape == (2, 0, 2)


@pytest.mark.parametrize("with_gradients", [False, True], ids=["compiled", "torch"])
def test_a_table_of_fixed_size_holds_the_largest_arcs(with_gradients):
    x = F.scale_space(torch.randn(20, 80, dtype=torch.float64), [1.0])[:, 0].requires_grad_(with_gradients)
    arcs, table = F.css_arcs(x, 1, 15), top_table(x, 1, 15, 12)
    assert arcs.lengths.max() > 12 > arcs.lengths.min()
    for row, tops in zip(table, arcs.tops, strict=True):
        largest = tops[tops[:, 1].topk(12).indices.sort().values]
        torch.testing.assert_close(row[:, :2], largest, atol=1e-5, rtol=0)


def test_the_compiled_search_of_a_large_batch_finds_the_arcs_of_the_one_in_torch():
    x = torch.randn(40, 300, dtype=torch.float64)
    torch.testing.assert_close(F.css_arcs(x, 1.5), F.css_arcs(x.clone().requires_grad_(), 1.5), atol=1e-4, rtol=0)
