"""The update rules of the bat algorithms, each for a whole swarm at once.

Positions and velocities are (bats, variables); scores, loudness and pulse rates are (bats,).
Except in `better_bats`, a further axis in front may hold several swarms.
Lower scores are better, where the paper maximises.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from hba._inputs import Array

# The paper's logistic map: its start, its fully chaotic rate, and the transient that it drops.
CHAOS_START = 0.19
CHAOS_RATE = 4.0
CHAOS_TRANSIENT = 2000
# Small exponents give Lévy steps that overflow; one this long already leaves any box.
LONGEST_LEVY_STEP = 1e30
# Added to the walk's variances, so that Cholesky's factor survives rounding and a flat swarm.
SHAPE_JITTER, SMALLEST_VARIANCE = 1e-12, 1e-200


def chaotic_inertia() -> Iterator[float]:
    """The logistic map y <- 4 y (1 - y) from 0.19, after its first 2000 values."""
    y = _after_transient()
    while True:
        y = CHAOS_RATE * y * (1 - y)
        yield y


@cache
def _after_transient() -> float:
    y = CHAOS_START
    for _ in range(CHAOS_TRANSIENT):
        y = CHAOS_RATE * y * (1 - y)
    return y


@lru_cache(maxsize=8)
def mantegna_sigma(exponent: float) -> float:
    """The standard deviation of U in Mantegna's algorithm, for an exponent λ in (0, 2)."""
    above = math.gamma(1 + exponent) * math.sin(math.pi * exponent / 2)
    below = math.gamma((1 + exponent) / 2) * exponent * 2 ** ((exponent - 1) / 2)
    return float((above / below) ** (1 / exponent))


def levy_steps(rng: np.random.Generator, shape: tuple[int, ...], exponent: float) -> Array:
    """Mantegna's steps L = U / |V|^(1/λ), whose tails fall as |L|^-λ."""
    u, v = rng.standard_normal((2, *shape))
    return mantegna_sigma(exponent) * u / (np.abs(v) ** (1 / exponent) + 1 / LONGEST_LEVY_STEP)


def levy_velocity(v: Array, x: Array, best: Array, inertia: float, steps: Array) -> Array:
    """Global exploration: v <- r v + r L (x* - x)."""
    return inertia * (v + steps * (best - x))


def better_bats(score: Array, draws: Array) -> NDArray[np.intp]:
    """For each bat, one with a strictly lower score, picked by its draw from [0, 1).

    A bat that none beats gets the first of the best.
    """
    order = score.argsort(kind="stable")
    ahead = score[order].searchsorted(score)
    return order[(draws * ahead).astype(np.intp)]


def frequencies(draws: Array, least: float, most: float) -> Array:
    """f = f_min + ε (f_max - f_min), for draws ε from [0, 1)."""
    return least + draws * (most - least)


def guided_velocity(v: Array, x: Array, guide: Array, inertia: float, frequency: Array) -> Array:
    """Flight toward a better bat y: v <- r v + f (y - x)."""
    return inertia * v + frequency[:, None] * (guide - x)


def standard_velocity(v: Array, x: Array, best: Array, frequency: Array) -> Array:
    """The standard bat algorithm's flight: v <- v + f (x - x*)."""
    return v + frequency[:, None] * (x - best)


def local_walk(best: Array, reach: Array, draws: Array) -> Array:
    """Points x* + ε, with ε uniform within each bat's reach, for draws from [0, 1)."""
    return best + reach[..., None] * (2 * draws - 1)


def accepted(score: Array, to_beat: Array | float, loudness: Array, draws: Array) -> NDArray:
    """Which bats move: those with a better score, each with its loudness as the probability."""
    return (score < to_beat) & (draws < loudness)


def quieter(loudness: Array, alpha: float) -> Array:
    """The loudness of a bat that has moved: A <- α A."""
    return alpha * loudness


def pulse_rate(ceiling: Array, gamma: float, iteration: int) -> Array:
    """The pulse rate of a bat that has moved: r = r0 (1 - exp(-γ t))."""
    return -math.expm1(-gamma * iteration) * ceiling


# The rules below are not the paper's; only the adaptive variant uses them.


def rank_weights(count: int) -> Array:
    """Positive weights that sum to 1 and fall with the logarithm of rank, as in CMA-ES."""
    weights = np.log((count + 0.5) / np.arange(1, count + 1))
    return weights / weights.sum()


def learn_shape(shape: Array, steps: Array, weights: Array, rate: float) -> Array:
    """Move a covariance matrix toward the weighted second moment of the rows of `steps`."""
    return (1 - rate) * shape + (steps.T * (rate * weights)) @ steps


def shaped_walk(centre: Array, shape: Array, reach: Array, draws: Array) -> Array:
    """Gaussian points with covariance `shape`, stretched by `reach`, for standard normal draws."""
    definite = shape.copy()
    diagonal = definite.ravel()[:: len(shape) + 1]
    diagonal += SHAPE_JITTER * diagonal + SMALLEST_VARIANCE
    return centre + (draws @ np.linalg.cholesky(definite).T) * reach


def stop_short(x: Array, wanted: Array, clipped: Array) -> Array:
    """Each coordinate that would leave the box goes halfway to the bound instead."""
    return np.where(wanted == clipped, wanted, (x + clipped) / 2)
