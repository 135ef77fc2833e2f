"""The paper's hybrid bat algorithm on many small problems at once.

A swarm of 100 bats spends its time on NumPy's overhead, which swarms that fly in step can share.
They share their random numbers too, so each problem gets the very result that `minimize` gives it
with `variant="paper"` and the same seed, whichever other problems are solved beside it.
"""

from collections.abc import Callable

import numpy as np

from hba import _rules as rules
from hba._inputs import Array
from hba._published import ITERATIONS, POPULATION, Paper


def minimize_each(fun: Callable[[Array], Array], low: Array, high: Array, seed: int) -> Array:
    """The best point of each problem, at the paper's settings and budget.

    Args:
        fun: Maps points of shape (problems, bats, variables) to values of shape (problems, bats).
        low: The lower bounds, of shape (problems, variables).
        high: The upper bounds. A variable with equal bounds still takes its random numbers.
        seed: The seed of the random numbers that all problems share.

    Returns:
        A row for each problem.
    """
    settings, rng = Paper(), np.random.default_rng(seed)
    low, high, each = low[:, None], high[:, None], np.arange(len(low))
    shape = (POPULATION, low.shape[-1])
    x = low + (high - low) * rng.random(shape)
    loudness = np.tile(rng.uniform(*settings.loudness, POPULATION), (len(x), 1))
    ceiling = rng.uniform(*settings.pulse_rate, POPULATION)
    v, pulse_rate = np.zeros_like(x), np.tile(ceiling, (len(x), 1))
    best, best_score = x[:, :1].copy(), np.full((len(x), 1), np.inf)

    def scored(points: Array) -> Array:
        """Their values. A problem's best point becomes x* if it beats x*."""
        values = fun(points)
        values = np.where(np.isfinite(values), values, np.inf)
        leader = values.argmin(axis=1)
        beats = values[each, leader] < best_score[:, 0]
        best[beats, 0], best_score[beats, 0] = (
            points[each, leader][beats],
            values[each, leader][beats],
        )
        return values

    def offer(points: Array, iteration: int) -> None:
        points, to_beat = np.minimum(np.maximum(points, low), high), best_score.copy()
        values = scored(points)
        moved = np.nonzero(rules.accepted(values, to_beat, loudness, rng.random(POPULATION)))
        x[moved], score[moved] = points[moved], values[moved]
        loudness[moved] = rules.quieter(loudness[moved], settings.alpha)
        pulse_rate[moved] = rules.pulse_rate(ceiling[moved[1]], settings.gamma, iteration)

    score = scored(x)
    for t, r in zip(range(1, ITERATIONS + 1), rules.chaotic_inertia(), strict=False):
        if rng.random() < settings.switch_probability:
            v = rules.levy_velocity(
                v, x, best, r, rules.levy_steps(rng, shape, settings.levy_exponent)
            )
            offer(x + v, t)
        draws = rng.random(POPULATION)
        guide = x[each[:, None], [rules.better_bats(own, draws) for own in score]]
        v = rules.guided_velocity(
            v, x, guide, r, rules.frequencies(rng.random(POPULATION), *settings.frequency)
        )
        walks = pulse_rate < rng.random(POPULATION)
        near_best = best + (r * loudness)[..., None] * (2 * rng.random(shape) - 1)
        offer(np.where(walks[..., None], near_best, x + v), t)
    return best[:, 0]
