from functools import partial

import numpy as np
import pytest
import torch
from scipy import stats

import ecgtorch.functional as F

TIME = torch.linspace(-1, 1, 500, dtype=torch.float64)
BOTH = pytest.mark.parametrize("distance", [F.dfm_1d, F.dfm_2d])


def wave(time, shoulder=0.5):
    return (-((time / 0.1) ** 2)).exp() + shoulder * (-(((time - 0.2) / 0.12) ** 2)).exp()


@BOTH
@pytest.mark.parametrize("stretch", [0.6, 1.0, 1.37])
def test_shift_gain_and_stretch_leave_no_distance(distance, stretch):
    moved = 7 * wave((TIME[30:] + 0.13) / stretch)
    value, alpha = distance(wave(TIME), moved)
    assert value < 1e-3 and alpha == pytest.approx(stretch, 0.001)
    assert distance(wave(TIME), moved, stretch)[0] < 1e-3
    assert (distance(wave(TIME), moved, 1.0)[0] > 0.2) == (stretch != 1)


@pytest.mark.parametrize("distance", [F.dfm_1d, partial(F.dfm_2d, alpha="optimize")])
def test_distances_grow_with_a_distortion_and_are_symmetric(distance):
    others = wave(TIME, torch.linspace(0.52, 1.5, 12)[:, None])
    values = distance(wave(TIME), others)[0]
    assert (values.diff() > 0).all()
    torch.testing.assert_close(distance(others, wave(TIME))[0], values)


def test_1d_is_a_regression_of_quantiles():
    x = np.linspace(-8, 30, 8000)
    first, second, levels = stats.norm(0, 1), stats.gamma(4), 0.02 + 0.96 * (np.arange(128) + 0.5) / 128
    line = stats.linregress(first.ppf(levels), second.ppf(levels))
    value, alpha = F.dfm_1d(torch.tensor(first.pdf(x)), torch.tensor(second.pdf(x)))
    assert (value, alpha) == pytest.approx(((1 - line.rvalue**2) ** 0.5, line.slope), 1e-4)


def test_the_optimised_alpha_is_near_the_best_on_a_grid():
    x, y = wave(TIME), wave(TIME / 1.2, 1.0)
    value, alpha = F.dfm_2d(x, y, "optimize")
    assert value <= 1.01 * F.dfm_2d(x, y, alpha * torch.linspace(0.8, 1.25, 200))[0].min()


def test_images_give_their_two_scales():
    def image(width, height, shear):
        column, row = TIME[::4] / width, TIME[::3, None] / height
        return wave(column + shear * row) * wave(row, 0.2)

    value, alpha, beta = F.dfm_images(image(1, 1, 0.3), 4 * image(1.4, 0.8, 0.3).roll(5, 0))
    assert value < 0.01 and (alpha, beta) == pytest.approx((1.4, 0.8), 0.01)
    assert F.dfm_images(image(1, 1, 0.3), image(1, 1, -0.6))[0] > 0.05


@pytest.mark.parametrize(("for_pairs", "for_all"), [(F.dfm_1d, F.dfm_1d_matrix), (F.dfm_2d, F.dfm_2d_matrix)])
@pytest.mark.parametrize("alpha", [None, 1.0])
def test_matrices_equal_their_pairs(for_pairs, for_all, alpha):
    x, y = torch.rand(4, 60).double() ** 4, torch.rand(3, 75).double() ** 4
    torch.testing.assert_close(for_all(x, y, alpha), for_pairs(x[:, None], y, alpha))


@BOTH
def test_a_zero_signal_gives_nan_and_spoils_no_other(distance):
    values = distance(torch.stack([0 * TIME, wave(TIME)]), wave(TIME, 1.0))[0]
    assert values.isnan().tolist() == [True, False]
