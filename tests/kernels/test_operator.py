import multiprocessing
import sys
import tracemalloc
from functools import partial

import pytest
import torch
from torch.utils.data import DataLoader

import ecgtorch.functional as F
from ecgtorch.kernels.alignment import halves as alignment_halves
from ecgtorch.kernels.alignment.operator import align
from ecgtorch.kernels.alignment.problem import EUCLIDEAN, MATRIX, SQUARED
from ecgtorch.kernels.threads import parallel_ranges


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


@pytest.fixture
def two_threads():
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(threads)


@pytest.mark.parametrize(("gamma", "band", "n"), [(0.05, None, 1000), (3, 450, 901), (0, None, 1000), (1, 0.5, 2)])
def test_one_long_pair_in_two_halves_equals_a_whole_sweep(two_threads, monkeypatch, gamma, band, n):
    x, y = (torch.randn(1, size, 3, dtype=torch.float64).requires_grad_(gamma > 0) for size in (1000, 1100))
    monkeypatch.setattr(alignment_halves, "_FEWEST_NODES", 0)
    joins, join = [], alignment_halves._join
    monkeypatch.setattr(alignment_halves, "_join", lambda *halves: joins.append(halves) or join(*halves))
    halved = F.soft_dtw(x, y, gamma, [n], band=band)
    torch.set_num_threads(1)
    whole = F.soft_dtw(x, y, gamma, [n], band=band)
    assert len(joins) == 1
    torch.testing.assert_close(halved, whole)
    if gamma:
        torch.testing.assert_close(*(torch.autograd.grad(value, (x, y)) for value in (halved, whole)))


def test_a_nan_in_one_long_pair_gives_nan(two_threads):
    x = torch.randn(1, 1000, 1)
    assert F.soft_dtw(x, x.index_fill(1, torch.tensor(999), torch.nan)).isnan().all()


@pytest.mark.parametrize("lengths", [None, "varied"])
def test_memory_goes_with_the_band_even_where_the_bands_of_a_batch_differ(lengths):
    x, y = torch.randn(2, 32, 4000, 1)
    lengths = lengths and torch.linspace(400, 4000, 32).long()
    F.soft_dtw(x[:, :9].requires_grad_(), y[:, :9])
    tracemalloc.start()
    F.soft_dtw(x.requires_grad_(), y, x_lengths=lengths, band=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 32 * 4000 * 21


def test_an_error_on_any_thread_reaches_the_caller(two_threads):
    def kernel(start, stop):
        if start:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        parallel_ranges(kernel, 2, 10**9)


def slices_taken():
    torch.set_num_threads(2)
    taken = []
    parallel_ranges(lambda *bounds: taken.append(bounds), 5, 10**9)
    return sorted(taken)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_does_not_wait_for_the_threads_of_its_parent(two_threads):
    assert slices_taken() == [(0, 2), (2, 5)]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(slices_taken).get(60) == [(0, 2), (2, 5)]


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


@pytest.mark.parametrize("count", [0, 1, 2, 5, 6])
def test_soft_dtw_of_a_set_with_itself_aligns_each_pair_once(count):
    x, weights = torch.randn(count, 7, 2, dtype=torch.float64, requires_grad=True), torch.rand(count, count)
    lengths, warp, aligned = torch.randint(1, 8, (count,)), partial(F.soft_dtw, gamma=0.2, band=2), []
    mirrored, whole = F.pairwise(warp, x, None, lengths, pairs_at_once=4), F.pairwise(warp, x, x, lengths, lengths)
    assert torch.equal(mirrored, mirrored.T)
    torch.testing.assert_close(mirrored, whole)
    torch.testing.assert_close(*(torch.autograd.grad((z * weights).sum(), x) for z in (mirrored, whole)))
    F.pairwise(lambda a, b: aligned.append(len(a)) or warp(a, b), x, symmetric=True)
    assert sum(aligned) <= count * (count / 2 + 1)


def test_a_distance_of_ones_own_is_not_taken_for_symmetric():
    assert F.pairwise(torch.sub, torch.arange(3.0)).tolist() == [[0, -1, -2], [1, 0, -1], [2, 1, 0]]


def test_the_barycenter_of_shifted_peaks_is_one_peak():
    series = (-(((torch.arange(60.0) - torch.tensor([[18.0], [30], [42]])) / 3) ** 2)).exp()[..., None]
    centre = F.soft_dtw_barycenter(series, 0.05, start=0.5 * series[1])
    assert centre.max() > 0.9 and series.mean(0).max() < 0.4
