"""A published bat algorithm on many small problems at once.

A swarm of 100 bats spends its time on NumPy's overhead, which swarms that fly in step can share.
Each problem gets the very result that `minimize` gives it with the same variant and seed.
"""

from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from hba._inputs import Array
from hba._published import ITERATIONS, POPULATION, Paper, Standard, Swarms

__all__ = ["ITERATIONS", "POPULATION", "Results", "minimize_each"]


class Results(NamedTuple):
    x: Array  # the best point of each problem, in rows
    history: Array  # (problems, iterations + 1): the best value so far
    nfev: int  # for each problem


def minimize_each(
    fun: Callable[[Array], Array], low: Array, high: Array, seed: Any, variant: Paper | Standard
) -> Results:
    """Solve each problem with the paper's `POPULATION` and `ITERATIONS`.

    Args:
        fun: Maps points of shape (problems, bats, variables) to values of shape (problems, bats).
        low: The lower bounds, of shape (problems, variables).
        high: The upper bounds. A variable with equal bounds still takes its random numbers.
        seed: The seed of the random numbers that all problems share.
        variant: The algorithm and its settings.
    """
    nfev = 0

    def evaluate(x: Array) -> Array:
        nonlocal nfev
        values, nfev = fun(x), nfev + x.shape[1]
        return np.where(np.isfinite(values), values, np.inf)

    swarms = Swarms(variant, evaluate, low, high, np.random.default_rng(seed))
    history = [swarms.best_score for _ in islice(swarms.iterations(), ITERATIONS + 1)]
    return Results(swarms.best[:, 0], np.hstack(history), nfev)
