"""The search for arc tops, a row at a time and without gradients. ``functional/arc_tops.py`` has the same in torch."""

import math

import numba
import numpy as np
import torch
from torch import Tensor

from ecgtorch.kernels.arcs_problem import FLOOR, NEWTON_STEPS, REACH
from ecgtorch.kernels.threads import parallel_ranges


@numba.njit(fastmath={"contract"}, error_model="numpy")
def _derivatives(x: np.ndarray, position: float, sigma: float, reach: float) -> tuple[float, ...]:
    """σⁿ times the derivatives 1 to 5 of the smoothed signal, from the moments of the samples under a Gaussian."""
    last, step = len(x) - 1, 1 / sigma
    first = math.floor(position - reach * sigma) + 1
    centre = x[min(max(round(position), 0), last)]
    u = (position - first) * step
    # Each weight follows from the one before by two products.
    bell = math.exp(-0.5 * u * u) * step / math.sqrt(2 * math.pi)
    ratio, decay = math.exp(u * step - 0.5 * step * step), math.exp(-step * step)
    m0 = m1 = m2 = m3 = m4 = m5 = 0.0
    for index in range(first, math.ceil(position + reach * sigma)):
        term, square = bell * (x[min(max(index, 0), last)] - centre), u * u
        m0, m2, m4 = m0 + term, m2 + term * square, m4 + term * square * square
        term *= u
        m1, m3, m5 = m1 + term, m3 + term * square, m5 + term * square * square
        bell, ratio, u = bell * ratio, ratio * decay, u - step
    return -m1, m2 - m0, 3 * m1 - m3, m4 - 6 * m2 + 3 * m0, 10 * m3 - m5 - 15 * m1


@numba.njit(error_model="numpy")
def _refine(x: np.ndarray, position: float, sigma: float, steps: int, reach: float, out: np.ndarray) -> None:
    converged = False
    for _ in range(steps):
        _, d2, d3, d4, d5 = _derivatives(x, position, sigma, reach)
        converged = abs(d2) + abs(d3) < 0.02 * abs(d4)
        determinant = d3 * d5 - d4 * d4
        if determinant == 0:
            determinant = 1.0
        position += sigma * min(max((d4 * d3 - d5 * d2) / determinant, -0.5), 0.5)
        sigma *= 1 + min(max((d4 * d2 - d3 * d3) / determinant, -0.15), 0.15)
    if converged:
        d1, _, _, d4, _ = _derivatives(x, position, sigma, reach)
        out[0], out[1], out[2], out[3] = position, sigma, d4, d1


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _search(
    x: np.ndarray, curvature: np.ndarray, sigmas: np.ndarray, out: np.ndarray, steps: int, reach: float, floor: float
) -> None:
    last = x.shape[1] - 1
    for row in range(len(x)):
        least_fall = floor * (x[row].max() - x[row].min())
        slot = 0
        for level in range(len(sigmas) - 2, -1, -1):
            line, upper = curvature[row, level], curvature[row, level + 1]
            drift = round(0.1 * sigmas[level])
            for time in range(1, last):
                here = line[time]
                # The rarest condition first, so that the branch is easy to predict.
                if here * upper[time] > 0 or slot == out.shape[1]:
                    continue
                rises = here > line[time - 1]
                if rises == (line[time + 1] > here) or rises != (here > 0):
                    continue
                sign = np.sign(here)
                above = max(
                    sign * upper[max(time - drift, 0)], sign * upper[time], sign * upper[min(time + drift, last)]
                )
                fall = abs(here) - above
                if above <= 0 and fall > least_fall:
                    sigma = sigmas[level] + (sigmas[level + 1] - sigmas[level]) * abs(here) / fall
                    _refine(x[row], float(time), sigma, steps, reach, out[row, slot])
                    slot += 1


def find_tops(x: Tensor, curvature: Tensor, ladder: tuple[float, ...], most: int) -> Tensor:
    """(row, time) and its (row, sigma, time) curvature -> (row, ``most``, 4), the largest candidates first."""
    rows = x.detach().contiguous().numpy()
    planes = curvature.contiguous().numpy()
    sigmas = np.array(ladder)
    out = np.zeros((len(rows), most, 4), rows.dtype)

    def search(start: int, stop: int) -> None:
        _search(rows[start:stop], planes[start:stop], sigmas, out[start:stop], NEWTON_STEPS, REACH, FLOOR)

    parallel_ranges(search, len(rows), 4 * planes.size)
    return torch.from_numpy(out)
