from functools import partial

import pytest
import torch
from torch.utils.data import DataLoader

import ecgtorch.functional as F
from ecgtorch.kernels.alignment import align
from ecgtorch.kernels.alignment_problem import EUCLIDEAN, MATRIX, SQUARED


@pytest.mark.parametrize("cost", [MATRIX, SQUARED, EUCLIDEAN])
def test_opcheck(cost):
    shapes = [(2, 5, 4), (2, 4, 0)] if cost == MATRIX else [(2, 5, 3), (2, 4, 3)]
    tensors = [torch.rand(shape, requires_grad=True) for shape in (*shapes, (2, 5), (2, 0))]
    lengths = torch.tensor([5, 3]), torch.tensor([4, 4])
    results = torch.library.opcheck(align, (*tensors, *lengths, 0.5, -1.0, cost, cost == SQUARED, True))
    assert set(results.values()) == {"SUCCESS"}


def test_5000_samples_at_a_tiny_gamma_give_the_hard_gradient():
    x, y = torch.randn(1, 5000, 1).cumsum(1).div(30).requires_grad_(), torch.randn(1, 5000, 1).cumsum(1) / 30
    soft, hard = (torch.autograd.grad(F.soft_dtw(x, y, gamma), x)[0] for gamma in (0.001, 0))
    assert soft.isfinite().all() and torch.cosine_similarity(soft.flatten(), hard.flatten(), 0) > 0.95


def test_threads_change_nothing():
    x, y, threads, results = torch.randn(101, 70, 2), torch.randn(101, 60, 2), torch.get_num_threads(), []
    for count in (1, 3):
        torch.set_num_threads(count)
        results.append(F.soft_dtw(x, y))
    torch.set_num_threads(threads)
    assert torch.equal(*results)


def distance_from_zero(x):
    return F.soft_dtw(x, torch.zeros_like(x))


@pytest.mark.filterwarnings("ignore:.*(fork|worker)")
def test_works_in_forked_workers_after_use_in_the_parent():
    batches = list(torch.randn(4, 64, 80, 1))
    expected = list(map(distance_from_zero, batches))
    loader = DataLoader(batches, batch_size=None, num_workers=2, collate_fn=distance_from_zero, timeout=120)
    torch.testing.assert_close(list(loader), expected)


def test_all_pairs_in_blocks_equal_each_pair_with_gradients():
    x, y, lengths = torch.randn(5, 12, 2, requires_grad=True), torch.randn(4, 9, 2), [12, 3, 7, 1, 12]
    matrix = F.pairwise(partial(F.soft_dtw, gamma=0.2), x, y, x_lengths=lengths, pairs_at_once=6)
    expected = torch.stack([F.soft_dtw(x[[i] * 4, :size], y, 0.2) for i, size in enumerate(lengths)])
    torch.testing.assert_close(matrix, expected)
    torch.testing.assert_close(*(torch.autograd.grad(z.square().sum(), x) for z in (matrix, expected)))


def test_the_barycenter_of_shifted_peaks_is_one_peak():
    series = (-(((torch.arange(60.0) - torch.tensor([[18.0], [30], [42]])) / 3) ** 2)).exp()[..., None]
    centre = F.soft_dtw_barycenter(series, 0.05, start=0.5 * series[1])
    assert centre.max() > 0.9 and series.mean(0).max() < 0.4
