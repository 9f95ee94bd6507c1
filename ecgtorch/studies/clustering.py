"""k-means under any distance."""

from typing import Any, NamedTuple

import numpy as np

from ecgtorch.errors import EcgError

_STARTS, _STEPS = 30, 100


class Clusters(NamedTuple):
    """Classes, numbered in the order of their first members.

    Attributes:
        labels: (item,).
        centres: (class,) the item nearest to each class's mean.
        radii: (class,) the members' mean distance from it.
        separation: (class, class) the distance between two means over the sum of their radii.
    """

    labels: np.ndarray
    centres: np.ndarray
    radii: np.ndarray
    separation: np.ndarray


def _to_means(squares: np.ndarray, labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Squared distances from items to class means, and between those means, from the items' own alone."""
    shares = np.eye(count)[labels] / np.bincount(labels, minlength=count)
    between = shares.T @ squares @ shares
    spread = np.diag(between) / 2
    return (squares @ shares - spread).clip(0), (between - spread - spread[:, None]).clip(0)


def _settled(squares: np.ndarray, count: int, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    seeds = [int(rng.integers(len(squares)))]
    while len(seeds) < count:
        chances = squares[seeds].min(0) + 1e-30
        chances[seeds] = 0
        seeds.append(int(rng.choice(len(squares), p=chances / chances.sum())))
    labels = squares[seeds].argmin(0)
    labels[seeds] = range(count)
    for _ in range(_STEPS):
        nearest = _to_means(squares, labels, count)[0].argmin(1)
        if (nearest == labels).all() or len(set(nearest)) < count:
            break
        labels = nearest
    return _to_means(squares, labels, count)[0][np.arange(len(labels)), labels].sum(), labels


def shape_kmeans(distances: Any, classes: int, seed: int = 0) -> Clusters:
    """k-means on an (item, item) matrix of distances: the best of 30 starts.

    Class means are implicit, as in kernel k-means, so any distance will do; for a Euclidean one this is plain k-means.
    Soft-DTW and the shape metric are squared in kind: pass their square roots.

    >>> points = np.array([0.0, 1.0, 10.0, 11.0])
    >>> clusters = shape_kmeans(np.abs(points[:, None] - points), 2)
    >>> clusters.labels.tolist(), float(clusters.separation[0, 1])
    ([0, 0, 1, 1], 10.0)
    """
    matrix = np.asarray(distances, float)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not np.isfinite(matrix).all():
        raise EcgError(f"expected a square matrix of finite distances, got shape {matrix.shape}")
    if not 1 <= classes <= len(matrix):
        raise EcgError(f"cannot make {classes} classes of {len(matrix)} items")
    squares, rng = ((matrix + matrix.T) / 2) ** 2, np.random.default_rng(seed)
    _, labels = min((_settled(squares, classes, rng) for _ in range(_STARTS)), key=lambda result: result[0])
    labels = np.argsort(np.argsort(np.unique(labels, return_index=True)[1]))[labels]
    to_means, between = (np.sqrt(part) for part in _to_means(squares, labels, classes))
    own = np.ma.masked_array(to_means, labels[:, None] != np.arange(classes))
    radii = own.mean(0).data
    with np.errstate(divide="ignore", invalid="ignore"):
        separation = np.where(between > 0, between / (radii + radii[:, None]), 0)
    np.fill_diagonal(separation, 0)
    return Clusters(labels, own.argmin(0), radii, separation)
