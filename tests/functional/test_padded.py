"""Work on padded rows equals the same work on each row alone."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgtorch.functional as F
from ecgtorch.functional import gaps
from ecgtorch.functional.lynn import highpass_padded
from ecgtorch.functional.resampling import resample_padded
from ecgtorch.tensors.padded import excerpts, places_of, quantiles, within

LENGTHS = st.lists(st.integers(150, 500), min_size=1, max_size=3)


def padded(lengths):
    sizes = torch.tensor(lengths)
    x = torch.randn(len(lengths), 2, max(lengths) + 7).cumsum(-1)
    x[:, 0, 40:60] = torch.nan
    x[0, 1, lengths[0] - 2 :] = torch.nan
    return x.masked_fill(~within(sizes, x.shape[-1])[:, None], torch.nan), sizes


@settings(max_examples=15)
@given(LENGTHS, st.sampled_from([(500, 100), (360, 100), (100, 250), (513.6, 100.1)]))
def test_resampling(lengths, rates):
    x, sizes = padded(lengths)
    result, counts = resample_padded(x, sizes, *rates)
    for row, got, size, count in zip(x, result, sizes, counts, strict=True):
        torch.testing.assert_close(got[:, :count], F.resample(row[:, :size], *rates), equal_nan=True, atol=1e-4, rtol=0)
        assert got[:, count:].isnan().all()


@settings(max_examples=10)
@given(LENGTHS)
def test_the_high_pass(lengths):
    x, sizes = padded(lengths)
    for row, got, size in zip(x, highpass_padded(x, sizes, 100, 0.5), sizes, strict=True):
        torch.testing.assert_close(got[:, :size], F.lynn_highpass(row[:, :size], 100), equal_nan=True)


@pytest.mark.parametrize("with_gradients", [False, True])
def test_quantiles_match_numpy(with_gradients):
    x, known = torch.randn(20, 31, requires_grad=with_gradients), torch.rand(20, 31) < 0.5
    expected = np.nanquantile(x.detach().masked_fill(~known, torch.nan), [0, 0.5, 0.98], -1, keepdims=True)
    np.testing.assert_allclose(torch.stack(quantiles(x, known, (0, 0.5, 0.98))).detach(), expected, atol=1e-5)


@pytest.mark.parametrize("with_gradients", [False, True])
def test_excerpts_hold_each_rows_own_ends(with_gradients):
    x, starts = torch.arange(20.0).view(2, 1, 10).requires_grad_(with_gradients), torch.tensor([[-1, 4], [4, 8]])
    result = excerpts(x, starts, 3, torch.tensor([10, 6]))[:, :, 0]
    assert result.tolist() == [[[0, 0, 1], [4, 5, 6]], [[14, 15, 15], [15, 15, 15]]]


def test_places_are_the_first_true_ones():
    places, counts = places_of(torch.tensor([[0, 1, 1, 0, 1], [0, 0, 0, 1, 0], [0, 0, 0, 0, 0]]).bool(), 2)
    assert places.tolist() == [[1, 2], [3, 0], [0, 0]] and counts.tolist() == [2, 1, 0]


def test_gaps_are_bridged_as_numpy_does_also_across_pieces(monkeypatch):
    monkeypatch.setattr(gaps, "_PIECE", 100)
    monkeypatch.setattr(gaps, "_OVERLAP", 30)
    x, time = torch.randn(350), np.arange(350)
    x[:5] = x[90:115] = x[340:] = torch.nan
    known = x.isfinite().numpy()
    for fill in (F.fill_gaps, gaps.bridged):
        np.testing.assert_allclose(fill(x), np.interp(time, time[known], x[known]), atol=1e-6)
