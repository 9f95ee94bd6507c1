"""The memory and the launches of alignment, on a GPU."""

from functools import partial

import pytest
import torch

import ecgtorch.functional as F
from ecgtorch.inference.search.neighbours import nearest_sequences
from ecgtorch.models.distance import Matcher


def counted(gpu, pairs, length, width, gradients=True, band=None):
    x, y = (torch.randn(pairs, length, width, device="cuda", requires_grad=gradients) for _ in range(2))
    gpu.reset()
    value = F.soft_dtw(x, y, band=band)
    if gradients:
        value.sum().backward()
    assert gpu.syncs == 0
    return gpu.launches, gpu.peak_bytes


@pytest.mark.parametrize(("width", "band"), [(2, None), (12, None), (2, 10), (12, 100), (2, 500)])
def test_gradients_take_at_most_eight_bytes_for_each_node_in_the_band(gpu, width, band):
    reach = 999 if band is None else band
    nodes = 1000 * (2 * reach + 1) - reach * (reach + 1)
    assert counted(gpu, 4, 1000, width, band=band)[1] <= 8 * 4 * nodes


def test_memory_without_gradients_is_linear_in_the_length(gpu):
    assert counted(gpu, 2, 4000, 2, False)[1] <= 8.1 * counted(gpu, 2, 500, 2, False)[1]


@pytest.mark.parametrize("gradients", [False, True])
def test_launches_depend_on_no_size(gpu, gradients):
    launches = {counted(gpu, *size, gradients)[0] for size in ((2, 10, 2), (2, 700, 2), (2, 10, 64), (300, 10, 2))}
    assert len(launches) == 1


def test_all_pairs_of_long_series_fit_a_sixteenth_of_the_card(gpu):
    x = torch.randn(24, 1000, 1, device="cuda", requires_grad=True)
    F.pairwise(partial(F.soft_dtw, gamma=0), x, x).sum().backward()
    assert gpu.peak_bytes < 1.05 * torch.cuda.get_device_properties(0).total_memory / 16


@pytest.mark.parametrize("shortlist", [None, 1000])
def test_the_memory_of_a_search_does_not_grow_with_its_queries(gpu, shortlist):
    library, peaks = torch.randn(20_000, 2, 8, device="cuda"), []
    for count in (250, 750):
        gpu.reset()
        rows = nearest_sequences(library[:count], library, Matcher(), 1, shortlist)[1]
        assert rows[:, 0].tolist() == list(range(count))
        peaks.append(gpu.peak_bytes)
    assert peaks[1] < 1.5 * peaks[0]
