"""Every back end against brute force, tslearn and the reference."""

import os
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from tslearn import metrics as peer

import ecgtorch.functional as F
from ecgtorch import EcgError
from ecgtorch.functional.alignment import solve
from ecgtorch.kernels.alignment import problem as kinds

# test_triton.py runs this file's tests on a GPU again, in a process where Triton interprets its kernels.
INTERPRETED = os.environ.get("TRITON_INTERPRET") == "1"


@pytest.fixture(params=["reference", "cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def backend(request, monkeypatch):
    if request.param != "cuda":
        monkeypatch.setenv("ECGTORCH_BACKEND", request.param)
        yield request.param
        return
    with request.getfixturevalue("on_gpu")(), torch.device("cuda"):
        yield request.param


def random(*shape):
    return torch.rand(*shape, dtype=torch.float64).requires_grad_()


def path_costs(costs, skip_x, skip_y, warp, i, j):
    """The cost of every path to node (i, j)."""
    if (i, j) == (0, 0):
        return [costs.new_zeros(())]
    if min(i, j) < warp:
        return []
    pair, further = costs[i - 1, j - 1] if i and j else 0, partial(path_costs, costs, skip_x, skip_y, warp)
    return [
        *(total + pair for total in (further(i - 1, j - 1) if i and j else [])),
        *(total + warp * pair + skip_x[i - 1] for total in (further(i - 1, j) if i else [])),
        *(total + warp * pair + skip_y[j - 1] for total in (further(i, j - 1) if j else [])),
    ]


def brute_force(costs, skip_x, skip_y, warp, gamma):
    totals = torch.stack(path_costs(costs, skip_x, skip_y, warp, *costs.shape))
    return -gamma * (-totals / gamma).logsumexp(0) if gamma else totals.min()


def assert_same_with_gradients(value, expected, inputs):
    torch.testing.assert_close(value, expected, atol=1e-10, rtol=0)
    torch.testing.assert_close(*(torch.autograd.grad(z, inputs) for z in (value, expected)), atol=1e-9, rtol=0)


@pytest.mark.parametrize("gamma", [0, 0.001, 0.7])
def test_values_and_gradients_match_brute_force(backend, gamma):
    x, y, costs, skip_x, skip_y = random(4, 2), random(3, 2), random(4, 3), random(4), random(3)
    expected = brute_force((x[:, None] - y).square().sum(-1), [0] * 4, [0] * 3, True, gamma)
    assert_same_with_gradients(F.soft_dtw(x[None], y[None], gamma)[0], expected, (x, y))
    expected = brute_force((x[:, None] - y).norm(dim=-1), x[:, 1], y[:, 1], False, gamma)
    assert_same_with_gradients(F.css_distance(x[None], y[None], gamma)[0], expected, (x, y))
    for warp in (True, False):
        value = F.align(costs[None], gamma, skip_x[None], skip_y[None], warp=warp)[0]
        assert_same_with_gradients(value, brute_force(costs, skip_x, skip_y, warp, gamma), (costs, skip_x, skip_y))


def test_agrees_with_tslearn(backend):
    x, y = random(1, 15, 3), random(1, 12, 3)
    a, b = x[0].detach().cpu(), y[0].detach().cpu()
    # tslearn's torch back end is plain Python, where its NumPy one would take many seconds to compile.
    with torch.device("cpu"):
        weights, value = peer.soft_dtw_alignment(a, b, 0.1, be="pytorch")
        path, _ = peer.dtw_path(a, b, be="pytorch")
        banded = peer.dtw(a[:12], b, sakoe_chiba_radius=1, global_constraint="sakoe_chiba", be="pytorch") ** 2
    assert F.soft_dtw(x, y, 0.1).item() == pytest.approx(float(value), 1e-12)
    np.testing.assert_allclose(F.soft_dtw_alignment(x, y, 0.1)[0].cpu(), weights, atol=1e-10)
    gradient = 2 * (weights.sum(1)[:, None] * a - weights @ b)
    np.testing.assert_allclose(torch.autograd.grad(F.soft_dtw(x, y, 0.1), x)[0][0].cpu(), gradient, atol=1e-10)
    assert F.alignment_path(F.soft_dtw_alignment(x, y, 0))[0].tolist() == [list(step) for step in path]
    assert F.soft_dtw(x[:, :12], y, 0, band=1).item() == pytest.approx(float(banded))


def test_gradcheck_with_lengths_band_and_divergence(backend):
    distance = partial(F.soft_dtw, gamma=0.3, x_lengths=[6, 3], y_lengths=[2, 5], band=1, divergence=True)
    assert torch.autograd.gradcheck(distance, (random(2, 6, 2), random(2, 5, 2)), fast_mode=True)


def test_a_series_with_itself_is_negative_but_has_no_divergence(backend):
    x = torch.rand(2, 9, 1)
    assert (F.soft_dtw(x, x) < 0).all() and F.soft_dtw(x, x, divergence=True).tolist() == [0, 0]


@pytest.mark.parametrize(("n", "m", "band"), [(15, 12, 2), (3, 17, 0), (1, 6, 0), (1, 1, 0)])
def test_the_band_follows_the_slanted_diagonal(backend, n, m, band):
    x, y = random(1, n, 2), random(1, m, 2)
    value = F.soft_dtw(x, y, band=band)
    assert value.isfinite() and value >= F.soft_dtw(x, y) - 1e-12
    torch.testing.assert_close(F.soft_dtw(y, x, band=band), value)


def test_padding_changes_nothing_and_gets_no_gradient(backend):
    short, long = (5, 8) if INTERPRETED else (50, 80)
    x, y = torch.randn(2, long, 2), torch.randn(2, long, 2)
    x[0, short:] = torch.nan
    values = F.soft_dtw(x.requires_grad_(), y, x_lengths=[short, long], divergence=True)
    alone = [F.soft_dtw(x[:1, :short], y[:1], divergence=True), F.soft_dtw(x[1:], y[1:], divergence=True)]
    torch.testing.assert_close(values, torch.cat(alone))
    values.sum().backward()
    assert not x.grad[0, short:].any() and x.grad[0, :short].all() and x.grad.isfinite().all()


def test_a_nan_spoils_only_its_own_pair(backend):
    x = torch.randn(3, 6, 1)
    x[1, 2] = torch.nan
    assert F.soft_dtw(x, torch.randn(3, 5, 1)).isnan().tolist() == [False, True, False]


def test_an_infinite_cost_forbids_a_pair(backend):
    costs = torch.tensor([[[1, torch.inf], [torch.inf, 2]], [[torch.inf, 1], [1, 1]]])
    assert F.align(costs, 0.5).tolist() == [pytest.approx(3), torch.inf]


def test_empty_lists_of_tops(backend):
    x = torch.tensor([[[10.0, 3], [20, 4]]] * 3, requires_grad=True)
    assert F.css_distance(x, x, 0.5, [0, 2, 0], [2, 0, 0]).tolist() == pytest.approx([7, 7, 0])
    assert torch.autograd.grad(F.css_distance(x, x[:, :0]).sum(), x)[0][0].tolist() == [[0, 1], [0, 1]]


def test_equation_4_divides_the_root_by_the_moves(backend):
    x, y = torch.tensor([[[10.0, 8], [50, 4]]]), torch.tensor([[[13.0, 4]]])
    assert F.css_distance(x, y, normalize=True).item() == pytest.approx(9**0.5 / 2)


def banded_dtw(costs, band, gamma):
    """Soft-DTW node by node, with the band as the docs define it."""
    n, m = costs.shape
    totals = {(-1, -1): costs.new_zeros(())}
    for i, j in np.ndindex(n, m):
        before = [totals[node] for node in ((i - 1, j - 1), (i - 1, j), (i, j - 1)) if node in totals]
        if abs(i * (m - 1) - j * (n - 1)) <= band * (max(n, m) - 1):
            totals[i, j] = costs[i, j] - gamma * (-torch.stack(before) / gamma).logsumexp(0)
    return totals[n - 1, m - 1]


@pytest.mark.parametrize("band", [0.5, 2, 1e30])
def test_each_pair_of_a_batch_has_its_own_band(backend, band):
    x, y, lengths = random(4, 9, 2), random(4, 11, 2), [(9, 11), (9, 2), (3, 11), (5, 5)]
    costs = (x[:, :, None] - y[:, None]).square().sum(-1)
    expected = torch.stack([banded_dtw(own[:n, :m], band, 0.4) for own, (n, m) in zip(costs, lengths, strict=True)])
    value = F.soft_dtw(x, y, 0.4, *zip(*lengths, strict=True), band)
    assert_same_with_gradients(value.sum(), expected.sum(), (x, y))


def test_nearly_equal_wide_series_far_from_the_origin_stay_exact_in_float32(backend):
    x = 100 + torch.randn(2, 6 if INTERPRETED else 40, 64)
    y = (x + 1e-3 * torch.randn_like(x)).requires_grad_()
    value, gaps = F.soft_dtw(x, y, 1e-6), y.detach().double() - x.double()
    torch.testing.assert_close(value.double(), gaps.square().sum((1, 2)), rtol=1e-5, atol=0)
    torch.testing.assert_close(torch.autograd.grad(value.sum(), y)[0].double(), 2 * gaps, rtol=1e-5, atol=0)


@pytest.mark.parametrize("fault", [torch.nan, torch.inf, -torch.inf])
def test_a_pair_without_a_result_has_no_gradient_and_leaves_no_trace(backend, fault):
    count = 3 if INTERPRETED else 100
    x, y, costs = torch.rand(count, 4, 2), torch.rand(count, 5, 2), torch.rand(count, 4, 5)
    for function, sound in ((partial(F.soft_dtw, y=y), x), (F.align, costs)):
        spoilt = sound.clone()
        spoilt[1, 0, 0] = fault
        values = [function(z.requires_grad_()) for z in (sound, spoilt)]
        gradients = [torch.autograd.grad(value.sum(), z)[0] for value, z in zip(values, (sound, spoilt), strict=True)]
        assert not values[1][1].isfinite() and not gradients[1][1].any()
        others = torch.arange(count) != 1
        assert torch.equal(*(value[others] for value in values)) and torch.equal(*(z[others] for z in gradients))


@settings(max_examples=20 if INTERPRETED else 80)
@given(
    sizes=st.tuples(*(st.integers(1, top) for top in ((3, 9, 9) if INTERPRETED else (70, 40, 40)))),
    cost=st.sampled_from([kinds.MATRIX, kinds.SQUARED, kinds.EUCLIDEAN]),
    warp=st.booleans(),
    gamma=st.sampled_from([0, 0.01, 2]),
    band=st.sampled_from([None, 0, 1.5, 6]),
    width=st.sampled_from([1, 2, 3, 11]),
)
def test_any_problem_matches_the_reference(backend, monkeypatch, sizes, cost, warp, gamma, band, width):
    batch, n, m = sizes
    torch.manual_seed(hash(sizes))
    x, y = (
        (random(batch, n, m), random(batch, m, 0))
        if cost == kinds.MATRIX
        else (random(batch, n, width), random(batch, m, width))
    )
    tensors, lengths = (
        (x, y, random(batch, n), random(batch, m)),
        [torch.randint(int(warp), k + 1, (batch,)) for k in (n, m)],
    )
    if INTERPRETED:
        # So that even small problems take several blocks for a diagonal, and several pairs for each of two programs.
        for name, value in {"WARP_SIZE": 2, "_MOST_THREADS": 2, "_programs": lambda *_: 2}.items():
            monkeypatch.setattr(f"ecgtorch.kernels.alignment.cuda.{name}", value)
    results = [part.cpu() for part in solve(tensors, lengths, gamma, band, cost, warp)]
    single = solve([part.detach().float() for part in tensors], lengths, gamma, band, cost, warp)[0].cpu()
    with monkeypatch.context() as patch, torch.device("cpu"):
        patch.setenv("ECGTORCH_BACKEND", "reference")
        on_cpu = ([part.cpu() for part in parts] for parts in (tensors, lengths))
        expected = solve(*on_cpu, gamma, band, cost, warp)
    torch.testing.assert_close(results, list(expected), atol=1e-9, rtol=0)
    torch.testing.assert_close(single, results[0].float(), atol=2e-5, rtol=2e-6)


@pytest.mark.parametrize(("place", "fault"), [(0, torch.nan), (0, -torch.inf), (1, torch.nan), (2, -torch.inf)])
def test_a_number_without_meaning_counts_outside_the_band_but_not_beyond_the_lengths(backend, place, fault):
    costs_and_skips = [torch.rand(2, 6, 7), torch.rand(2, 6), torch.rand(2, 7)]
    costs_and_skips[place][(slice(None), 5, 0) if place == 0 else (slice(None), 5)] = fault
    costs, *skips = costs_and_skips
    assert F.align(costs, 1, *skips, [6, 5], [7, 5], band=1).isnan().tolist() == [True, False]


def test_bad_lengths_are_refused():
    with pytest.raises(EcgError, match="x_lengths must be from 1 to 4"):
        F.soft_dtw(torch.ones(1, 4, 1), torch.ones(1, 4, 1), x_lengths=[5])
