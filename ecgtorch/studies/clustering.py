"""k-means under any distance."""

from typing import Any, NamedTuple

import numpy as np

from ecgtorch.errors import EcgError

# k-means finds only a local optimum, so it is started this many times, each with at most this many steps.
_STARTS, _STEPS = 30, 100


class Clusters(NamedTuple):
    """The result of :func:`shape_kmeans`. The classes are numbered in the order of their first members.

    Attributes:
        labels: The class of each item (item,).
        centres: For each class, the number of the item that is nearest to its mean (class,).
        radii: For each class, its members' mean distance from its mean (class,).
        separation: The distance between the means of two classes over the sum of their radii (class, class).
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
    """Group items by k-means, given only the distances between them. The best of 30 random starts is kept.

    Class means are implicit, as in kernel k-means, so any distance will do; for a Euclidean one this is plain k-means.
    Soft-DTW and the shape metric behave like squared distances, so pass their square roots.

    Args:
        distances: A square matrix (item, item) of distances.
        classes: The number of classes.
        seed: The seed of the random starts.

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
    squares = ((matrix + matrix.T) / 2) ** 2
    rng = np.random.default_rng(seed)
    _, labels = min((_settled(squares, classes, rng) for _ in range(_STARTS)), key=lambda result: result[0])
    _, first_members = np.unique(labels, return_index=True)
    new_numbers = first_members.argsort().argsort()
    labels = new_numbers[labels]
    to_means, between = (np.sqrt(part) for part in _to_means(squares, labels, classes))
    own = np.ma.masked_array(to_means, labels[:, None] != np.arange(classes))
    radii = own.mean(0).data
    with np.errstate(divide="ignore", invalid="ignore"):
        separation = np.where(between > 0, between / (radii + radii[:, None]), 0)
    np.fill_diagonal(separation, 0)
    return Clusters(labels, own.argmin(0), radii, separation)
