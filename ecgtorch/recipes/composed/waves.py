"""The waves of flutter and fibrillation, which belong to no beat. Each is (lead, time), with an SD of 1."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ecgtorch.recipes.composed.hearts import FS


def _wandering(shape: tuple[int, ...], seconds: float, rng: np.random.Generator) -> np.ndarray:
    noise = gaussian_filter1d(rng.normal(size=shape), seconds * FS, mode="wrap")
    return noise / noise.std()


def periodic(cycles: np.ndarray, leads: int, rng: np.random.Generator) -> np.ndarray:
    """A random shape for each lead, between a sine and a saw's tooth, which repeats with each of the ``cycles``."""
    orders = np.arange(1, 5)[:, None, None]
    sizes = rng.uniform(0.4, 1.2, (4, leads, 1)) / orders ** rng.uniform(1, 2.5)
    waves = (sizes * np.sin(2 * np.pi * orders * cycles + rng.uniform(0, 7, sizes.shape))).sum(0)
    return waves / waves.std(-1, keepdims=True)


def fibrillatory(hertz: float, disorder: float, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Waves whose rate and size wander, the more the nearer ``disorder`` is to 1."""
    rates = hertz * np.exp(0.25 * disorder * (_wandering(shape[1:], 0.1, rng) + 0.5 * _wandering(shape, 0.1, rng)))
    waves = periodic(rates.cumsum(-1) / FS, shape[0], rng) * np.exp(0.45 * disorder * _wandering(shape, 0.2, rng))
    return waves / waves.std(-1, keepdims=True)
