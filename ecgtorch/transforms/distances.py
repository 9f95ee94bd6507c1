"""Shape descriptors and distances as layers."""

from collections.abc import Sequence

from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.functional.alignment import Lengths
from ecgtorch.transforms.printing import attributes_text


class SoftDtw(nn.Module):
    """Measures the soft-DTW distance between two batches of series, with :func:`ecgtorch.functional.soft_dtw`.

    Call it with series of shapes (batch, n, d) and (batch, m, d), and with their true lengths if they are padded.
    The result has the shape (batch,).

    Args:
        gamma: The softness of the minimum over the paths. 0 gives plain DTW.
        band: How far a path may stray from the diagonal, in samples of the shorter series. None sets no limit.
        divergence: Whether to subtract the mean of each series' distance from itself, so that equal series give 0.
    """

    def __init__(self, gamma: float = 1.0, band: float | None = None, divergence: bool = False) -> None:
        super().__init__()
        self.gamma, self.band, self.divergence = gamma, band, divergence

    def forward(self, x: Tensor, y: Tensor, x_lengths: Lengths = None, y_lengths: Lengths = None) -> Tensor:
        return F.soft_dtw(x, y, self.gamma, x_lengths, y_lengths, self.band, self.divergence)

    def extra_repr(self) -> str:
        return attributes_text(self, "gamma", "band", "divergence")


class ScaleSpace(nn.Module):
    """Smooths a signal with Gaussians of several widths, with :func:`ecgtorch.functional.scale_space`.

    It maps (..., time) to (..., sigma, time).

    Args:
        sigmas: The standard deviations of the Gaussians, in samples.
        order: 0 gives the smoothed signal. 1 and 2 give its first and second derivative, times σ and σ².
    """

    def __init__(self, sigmas: Sequence[float], order: int = 0) -> None:
        super().__init__()
        self.sigmas = [float(sigma) for sigma in sigmas]
        self.order = order

    def forward(self, x: Tensor) -> Tensor:
        return F.scale_space(x, self.sigmas, self.order)

    def extra_repr(self) -> str:
        return attributes_text(self, "sigmas", "order")


class CssArcs(nn.Module):
    """Finds the arcs in a signal's curvature scale space, with :func:`ecgtorch.functional.css_arcs`.

    It maps (..., time) to :class:`ecgtorch.functional.Arcs`.

    Args:
        min_sigma: The σ of the smallest arc to keep, in samples. It must be at least 1.
        max_sigma: The σ of the largest arc to keep, in samples. The default is an eighth of the signal's length.
    """

    def __init__(self, min_sigma: float = 1.0, max_sigma: float | None = None) -> None:
        super().__init__()
        self.min_sigma, self.max_sigma = min_sigma, max_sigma

    def forward(self, x: Tensor) -> F.Arcs:
        return F.css_arcs(x, self.min_sigma, self.max_sigma)

    def extra_repr(self) -> str:
        return attributes_text(self, "min_sigma", "max_sigma")


class CssDistance(nn.Module):
    """Measures the edit distance between two lists of arc tops, with :func:`ecgtorch.functional.css_distance`.

    Call it with tops of shapes (batch, n, 2) and (batch, m, 2), and with their true counts if they are padded.
    The result has the shape (batch,).

    Args:
        gamma: The softness of the minimum over the paths. 0 gives the exact minimum.
        band: How far a path may stray from the diagonal, in tops of the shorter list. None sets no limit.
        normalize: Whether to divide the root of the cost by the number of moves. This needs a ``gamma`` of 0.
    """

    def __init__(self, gamma: float = 0.0, band: float | None = None, normalize: bool = False) -> None:
        super().__init__()
        self.gamma, self.band, self.normalize = gamma, band, normalize

    def forward(self, x: Tensor, y: Tensor, x_lengths: Lengths = None, y_lengths: Lengths = None) -> Tensor:
        return F.css_distance(x, y, self.gamma, x_lengths, y_lengths, self.band, self.normalize)

    def extra_repr(self) -> str:
        return attributes_text(self, "gamma", "band", "normalize")


class Dfm1d(nn.Module):
    """Compares the shapes of two waves by their running integrals, with :func:`ecgtorch.functional.dfm_1d`.

    Call it with two signals (..., time). It returns their distance δ and their width ratio α, each of shape (...).

    Args:
        alpha: The width of the second wave over that of the first. None estimates it, so that only shape counts.
            With 1, a change of width counts too.
    """

    def __init__(self, alpha: float | None = None) -> None:
        super().__init__()
        self.alpha = alpha

    def forward(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        return F.dfm_1d(x, y, self.alpha)

    def extra_repr(self) -> str:
        return attributes_text(self, "alpha")


class Dfm2d(nn.Module):
    """Compares the shapes of two waves by their spectrograms, with :func:`ecgtorch.functional.dfm_2d`.

    Call it with two signals (..., time). It returns their distance Γ and their width ratio α, each of shape (...).

    Args:
        alpha: The width of the second wave over that of the first. None takes it from the 1-D method, and
            ``"optimize"`` fits it to the spectrograms. With 1, a change of width counts as a change of shape.
    """

    def __init__(self, alpha: float | str | None = None) -> None:
        super().__init__()
        self.alpha = alpha

    def forward(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        return F.dfm_2d(x, y, self.alpha)

    def extra_repr(self) -> str:
        return attributes_text(self, "alpha")
