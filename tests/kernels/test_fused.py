"""The functions that a GPU runs as one kernel, against the CPU. test_triton.py also runs them in the interpreter."""

import numpy as np
import pytest
import torch

import ecgtorch.functional as F
from ecgtorch.functional.arc_tops import top_table
from ecgtorch.functional.gaps import extents, moments
from ecgtorch.functional.lynn import highpass_padded

# One sample, less than a block, and several blocks of either size.
EACH_SHAPE = pytest.mark.parametrize(
    ("length", "dtype"), [(1, torch.float32), (200, torch.float32), (256, torch.float64), (2500, torch.float32)]
)


def rows_with_gaps(length, dtype):
    """Whole; with a gap at each end; with one longer than a block; with lone gaps of every kind; and all gaps."""
    rows = 3 + torch.randn(5, length, dtype=dtype)
    rows[1, : length // 9] = rows[1, length - length // 7 :] = rows[4] = torch.nan
    rows[2, length // 5 : 9 * length // 10] = torch.nan
    rows[3, 3::7], rows[3, 4::11], rows[3, 1::13] = torch.nan, torch.inf, -torch.inf
    return rows


def in_one_launch(gpu, function, *tensors):
    moved = [None if tensor is None else tensor.cuda() for tensor in tensors]
    function(*moved)
    gpu.reset()
    result = function(*moved)
    assert (gpu.launches, gpu.syncs) == (1, 0)
    return [part.cpu() for part in result] if isinstance(result, tuple) else result.cpu()


@EACH_SHAPE
def test_gaps_are_filled_as_numpy_interpolates(gpu, length, dtype):
    rows = rows_with_gaps(length, dtype)
    filled = in_one_launch(gpu, F.fill_gaps, rows)
    for got, row in zip(filled.numpy(), rows.numpy(), strict=True):
        (known,) = np.isfinite(row).nonzero()
        np.testing.assert_allclose(got, np.interp(range(length), known, row[known]) if len(known) else 0, atol=1e-5)
    assert torch.equal(filled != rows, ~rows.isfinite())


@EACH_SHAPE
def test_moments_and_extents_leave_out_gaps(gpu, length, dtype):
    rows = rows_with_gaps(length, dtype)[None]
    torch.testing.assert_close(in_one_launch(gpu, moments, rows), list(moments(rows)), rtol=1e-5, atol=0)
    assert torch.equal(in_one_launch(gpu, extents, rows), extents(rows))
    assert torch.equal(extents(rows.cuda().mT[:, :3]).cpu(), extents(rows.mT[:, :3]))


@EACH_SHAPE
@pytest.mark.parametrize(("stages", "is_ragged"), [(2, False), (1, True), (3, True)])
def test_the_baseline_is_that_of_the_cpu(gpu, length, dtype, stages, is_ragged):
    rows = rows_with_gaps(length, dtype)[:, None]
    lengths = torch.tensor([length // 2 + 1, length, 1, 0, length]) if is_ragged else None
    inside = torch.arange(length) < (length if lengths is None else lengths[:, None, None])
    rows = torch.where(inside, rows, torch.nan)

    def highpass(signals, sizes):
        return highpass_padded(signals, sizes, 100, 1.0, stages)

    torch.testing.assert_close(in_one_launch(gpu, highpass, rows, lengths), highpass(rows, lengths), equal_nan=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_arcs_are_those_of_the_cpu(gpu, dtype):
    beats = F.scale_space(torch.randn(3, 80, dtype=dtype), [2.0])[:, 0] * torch.tensor([[1], [0], [1e-3]])
    expected = top_table(beats, 1, 9, 7)
    assert (expected[..., 1] > 0).sum() >= 6
    torch.testing.assert_close(top_table(beats.cuda(), 1, 9, 7).cpu(), expected, atol=1e-4, rtol=1e-4)


def test_gradients_and_empty_batches_take_no_kernel(gpu):
    rows = rows_with_gaps(50, torch.float32)
    moved = rows.cuda().requires_grad_()
    for signals in (rows.requires_grad_(), moved):
        F.fill_gaps(signals).square().sum().backward()
    torch.testing.assert_close(moved.grad.cpu(), rows.grad)
    assert F.fill_gaps(torch.zeros(0, 50, device="cuda")).shape == (0, 50)
