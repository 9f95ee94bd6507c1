"""The problems on which ``ecgtorch doctor`` compares a device's kernels with plain torch in float64 on the CPU."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

import ecgtorch.functional as F
from ecgtorch.errors import EcgError
from ecgtorch.functional.arc_tops import top_table
from ecgtorch.functional.gaps import moments
from ecgtorch.kernels.alignment import operator as alignment
from ecgtorch.kernels.alignment import reference as alignment_reference
from ecgtorch.kernels.alignment.problem import EUCLIDEAN, MATRIX, SQUARED, Problem
from ecgtorch.tensors import widest_float

_TOLERANCES = {torch.float32: 1e-3, torch.float64: 1e-9}


class _Alignment(NamedTuple):
    pairs: int = 8
    rows: int = 40
    columns: int = 50
    features: int = 3
    gamma: float = 0.5
    band: float = -1.0
    cost: int = SQUARED
    is_ragged: bool = False
    dtype: torch.dtype = torch.float32


_ALIGNMENTS = {
    "soft-DTW": _Alignment(),
    "soft-DTW, long": _Alignment(2, 600, 700),
    "soft-DTW, banded": _Alignment(4, 400, 300, band=20),
    "soft-DTW, ragged": _Alignment(16, 300, 280, is_ragged=True),
    "soft-DTW, 64 features": _Alignment(features=64, gamma=8),
    "soft-DTW, float64": _Alignment(4, 330, 300, band=150, is_ragged=True, dtype=torch.float64),
    "DTW": _Alignment(gamma=0),
    "given costs": _Alignment(4, 90, 80, cost=MATRIX, is_ragged=True),
    # More pairs than a GPU starts programs for.
    "arc matching": _Alignment(9000, 9, 7, 2, cost=EUCLIDEAN, is_ragged=True),
}


def _noise(*shape: int) -> Tensor:
    return torch.randn(shape, generator=torch.Generator().manual_seed(sum(shape)), dtype=torch.float64)


def _with_gaps(*shape: int) -> Tensor:
    signals = _noise(*shape)
    signals[0, :30] = signals[1, 900:1200] = signals[2, -5:] = signals[3, ::7] = torch.nan
    return signals


def _relative_difference(got: Tensor, wanted: Tensor) -> float:
    """NaN in the same place is no difference."""
    got = got.cpu().double()
    differences = (got - wanted).masked_fill(got.isnan() & wanted.isnan(), 0)
    return float(differences.abs().max() / wanted.nan_to_num().abs().max())


def _problem(case: _Alignment) -> Problem:
    warp = case.cost != EUCLIDEAN
    sizes = (case.rows, case.columns)
    x, y = (_noise(case.pairs, size, case.features) for size in sizes)
    if case.cost == MATRIX:
        x, y = torch.cdist(x, y), y[..., :0]
    skip_x, skip_y = (_noise(case.pairs, 0 if warp else size).abs() for size in sizes)
    cuts = (torch.arange(case.pairs) * step * case.is_ragged for step in (17, 41))
    x_lengths, y_lengths = (size - cut % size for size, cut in zip(sizes, cuts, strict=True))
    return Problem(x, y, skip_x, skip_y, x_lengths, y_lengths, case.gamma, case.band, case.cost, warp)


def _alignment_difference(case: _Alignment, device: torch.device) -> float:
    """Of the values, with and without gradients, and of the gradients."""
    problem = _problem(case)
    values, gradients = alignment_reference.solve(problem, with_gradients=True)
    assert gradients is not None
    moved = (*(part.to(case.dtype).to(device) for part in problem[:4]), *(part.to(device) for part in problem[4:6]))
    got, again, alone = (alignment.align(*moved, *problem[6:], wanted) for wanted in (True, True, False))
    if device.type == "cuda" and not all(map(torch.equal, got, again)):
        raise EcgError("two runs on the same input differ")
    pairs = zip((alone[0], *got), (values, values, *gradients), strict=True)
    # Unlike Python's max, that of torch keeps a NaN.
    return float(torch.tensor([_relative_difference(*pair) for pair in pairs if pair[1].numel()]).max())


def _arcs_difference(device: torch.device) -> float:
    """Of the search that models use, from the one for any number of arcs."""
    signals = F.scale_space(_noise(8, 80), [2.0])[:, 0]
    wanted = F.css_arcs(signals, 1, 15).tops
    return _relative_difference(top_table(signals.float().to(device), 1, 15, 16)[:, : wanted.shape[1], :2], wanted)


_FUNCTIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "gaps": F.fill_gaps,
    "moments": lambda signals: torch.stack([x / x.abs().max() for x in moments(signals)]),
    "wavelets": partial(F.cwt, scales=[2.0, 9.0], hop=4),
    "resampling": partial(F.resample, fs=360, new_fs=100),
    "high-pass": partial(F.lynn_highpass, fs=100),
}


def _function_difference(function: Callable[[Tensor], Tensor], device: torch.device) -> float:
    signals = _with_gaps(8, 2500)
    return _relative_difference(function(signals.float().to(device)), function(signals))


def kernel_checks(device: torch.device) -> Iterator[tuple[str, Callable[[], float], float]]:
    """Each check's name, the function that gives its difference, and the largest that is allowed."""
    for name, case in _ALIGNMENTS.items():
        if case.dtype in (torch.float32, widest_float(torch.empty(0, device=device))):
            yield name, partial(_alignment_difference, case, device), _TOLERANCES[case.dtype]
    yield "arc search", partial(_arcs_difference, device), _TOLERANCES[torch.float32]
    for name, function in _FUNCTIONS.items():
        yield name, partial(_function_difference, function, device), _TOLERANCES[torch.float32]
