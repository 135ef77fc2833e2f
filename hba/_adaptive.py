"""The default variant: the paper's three moves, with steps that the swarm sizes for itself.

The bats are kept in order of score. The better ones fly toward a better bat, the next few make
Lévy flights, and the rest walk near the leaders. A swarm that has settled makes way for a new one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hba import _rules as rules
from hba._constraints import first_factor, next_factor
from hba._inputs import Array, Box
from hba._objective import Objective

# The default budget; most test functions are solved within a fifth of it.
EVALUATIONS_PER_VARIABLE = 10_000

# The next group was tuned on the functions of scenarios/benchmarks/optimisers.py and others.
BATS, BATS_PER_VARIABLE = 16, 3  # fewer are quicker on one bowl, but lose long narrow valleys
WALKING_SHARE = 0.4  # the rest fly, which keeps the swarm wide on rugged functions
LEVY_SHARE = 0.1  # Lévy flights seldom land well, so few bats can be spared for them
LEADING_SHARE = 0.3  # the bats that set the centre and the shape of the walk
GUIDE_SHARE = 0.25  # a guide comes from the best quarter of the bats ahead
FREQUENCY = (0.4, 1.0)  # lower ones collapse the swarm early, and higher ones overshoot
INERTIA = 0.5  # of the chaotic inertia, whose values near 1 would double a good step
LOUDER, QUIETER = 1.1, 0.9  # steady when half the iterations find a new best by walking
LOUDNESS = (0.5, 3.0)  # in units of the leaders' spread, which does the rest of the shrinking
PATIENCE, PATIENCE_PER_VARIABLE = 15, 3  # iterations with no new best that count as being stuck
CLOSING_IN = 0.6  # a stuck swarm's loudness falls tenfold in five iterations

LEVY_EXPONENT = 1.5  # the usual choice, midway between Cauchy and Gaussian steps
FASTEST_LEARNING = 0.6  # the walk's shape always keeps some memory, and so its full rank
# Doubling the swarm at each restart suits rugged functions; a cap leaves room for more restarts.
GROWTH, LARGEST_GROWTH = 2, 16
# Scores that agree this closely differ by rounding; so do positions, as a share of the box.
SCORE_RESOLUTION, POSITION_RESOLUTION = 1e-14, 1e-14
# A swarm is given up if the spread of its scores is below this share of their gap to the record.
HOPELESS = 1e-3


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """The default variant: the paper's three moves, with step sizes that adapt to the swarm.

    Args:
        restarts: Replace a swarm that has converged by a new one, until the budget is spent.

    Raises:
        ValueError: If `restarts` is not True or False.
    """

    restarts: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.restarts, bool | np.bool_):
            raise ValueError(f"restarts is {self.restarts!r}; give True or False")

    def _penalty(self, excess: Array, equality: NDArray[np.bool_]) -> Array:
        """Σ max(0, g) + Σ |h|: unsquared, so that a finite factor makes the minimum feasible."""
        return excess.sum(axis=1)


def adaptive_search(
    settings: Adaptive,
    objective: Objective,
    seeds: Array,
    population: int | None,
    rng: np.random.Generator,
) -> Iterator[None]:
    """Run one swarm after another. Yields after each new swarm and after each iteration."""
    box, inertia = objective.box, rules.chaotic_inertia()
    size = population or max(BATS + BATS_PER_VARIABLE * len(box.low), len(seeds))
    largest = population or LARGEST_GROWTH * size
    while True:
        # Earlier swarms' best value. It says nothing of penalised scores unless it is feasible.
        feasible = objective.best_violation <= objective.tolerance
        record = objective.best_value if feasible else math.inf
        x = np.concatenate([seeds, latin_hypercube(box, size - len(seeds), rng)])
        swarm = _Swarm(x, objective, rng)
        yield
        while not swarm.has_settled(record):
            swarm.advance(next(inertia))
            yield
        if not settings.restarts:
            return
        seeds, size = seeds[:0], min(GROWTH * size, largest)


def latin_hypercube(box: Box, count: int, rng: np.random.Generator) -> Array:
    """Random points, one in each of `count` equal slices of every variable's range."""
    order, offset = rng.random((2, count, len(box.low)))
    return box.clip(box.low + (box.high - box.low) * ((order.argsort(axis=0) + offset) / count))


class _Swarm:
    """The state of one swarm, best bat first."""

    def __init__(self, x: Array, objective: Objective, rng: np.random.Generator) -> None:
        self.objective, self.rng = objective, rng
        size, n = x.shape
        self.x, self.v = x, np.zeros_like(x)
        self.value, self.breach = objective.evaluate(x)
        self.factor = first_factor(self.value, self.breach) if objective.constraints else 0.0
        self._rank()

        self.walkers_from = size - max(1, round(WALKING_SHARE * size))
        self.levy_from = self.walkers_from - max(1, round(LEVY_SHARE * size))
        self.guides = GUIDE_SHARE * np.arange(self.levy_from)
        leaders = max(2, round(LEADING_SHARE * size))
        self.weights = rules.rank_weights(leaders)
        # The covariance's learning rate rises with the number of leaders, and falls with n.
        self.learning = min(FASTEST_LEARNING, leaders / (leaders + n**1.5))

        self.width = objective.box.high - objective.box.low
        self.centre = x.mean(axis=0)
        self.shape: Array = np.eye(n) / 12  # the covariance of uniform points, in box widths
        self.loudness = 1.0
        self.patience = PATIENCE + PATIENCE_PER_VARIABLE * n
        self.idle = 0  # iterations since the last new best
        self.closing_in = False

    def advance(self, inertia: float) -> None:
        """One iteration: every bat tries one move, and keeps it unless it is worse."""
        flights = self.walkers_from
        trial = np.concatenate([self._fly(inertia), self._levy_fly(inertia), self._walk()])
        # Walks stop on a bound, to find minima there; flights stop short, to keep the swarm wide.
        landed = self.objective.box.clip(trial)
        landed[:flights] = rules.stop_short(self.x[:flights], trial[:flights], landed[:flights])
        value, breach = self.objective.evaluate(landed)
        score = self._score(value, breach)

        (new_best,) = (score < self.score[0]).nonzero()
        self.idle = 0 if len(new_best) else self.idle + 1
        self._adapt_loudness(walk_succeeded=len(new_best) > 0 and new_best[-1] >= flights)
        if self.idle == self.patience and not self.closing_in:
            self.closing_in, self.idle = True, 0

        moved = score <= self.score
        landed = np.where(moved[:, None], landed, self.x)
        self.x, self.v = landed, landed - self.x
        self.v[flights:] = 0.0
        np.copyto(self.value, value, where=moved)
        if self.objective.constraints:
            np.copyto(self.breach, breach, where=moved)
            self.factor = next_factor(self.factor, self.value, self.breach)
        self._rank()

    def has_settled(self, record: float) -> bool:
        """Whether more iterations are unlikely to beat both this swarm's best and `record`."""
        best = float(self.score[0])
        spread = float(self.score[len(self.score) // 2]) - best
        return (
            best == math.inf
            or spread <= SCORE_RESOLUTION * abs(best)
            or spread < HOPELESS * (best - record)
            or self.idle >= self.patience
            or sum(self.shape.diagonal().tolist()) < POSITION_RESOLUTION**2
        )

    def _fly(self, inertia: float) -> Array:
        """Toward a better bat, missing it by the distance between two bats taken at random."""
        x, v = self.x[: self.levy_from], self.v[: self.levy_from]
        draws = self.rng.random((4, len(x)))
        guide = self.x.take((draws[0] * self.guides).astype(np.intp), axis=0)
        one, other = self.x.take((draws[1:3] * len(self.x)).astype(np.intp), axis=0)
        frequency = rules.frequencies(draws[3], *FREQUENCY)
        return x + rules.guided_velocity(v, x, guide + (one - other), INERTIA * inertia, frequency)

    def _levy_fly(self, inertia: float) -> Array:
        bats = slice(self.levy_from, self.walkers_from)
        x, v = self.x[bats], self.v[bats]
        steps = rules.levy_steps(self.rng, x.shape, LEVY_EXPONENT)
        return x + rules.levy_velocity(v, x, self.x[0], inertia, steps)

    def _walk(self) -> Array:
        """Around the leaders, in the shape of their recent steps; if stuck, around the best."""
        leaders = self.x[: len(self.weights)]
        steps = (leaders - self.centre) / self.width
        self.shape = rules.learn_shape(self.shape, steps, self.weights, self.learning)
        self.centre = leaders[0] if self.closing_in else self.weights @ leaders
        draws = self.rng.standard_normal(self.x[self.walkers_from :].shape)
        return rules.shaped_walk(self.centre, self.shape, self.loudness * self.width, draws)

    def _adapt_loudness(self, walk_succeeded: bool) -> None:
        least, most = LOUDNESS
        if self.closing_in:
            least, change = 0.0, 1 / CLOSING_IN if walk_succeeded else CLOSING_IN
        else:
            change = LOUDER if walk_succeeded else QUIETER
        self.loudness = min(max(change * self.loudness, least), most)

    def _score(self, value: Array, breach: Array) -> Array:
        return value + self.factor * breach if self.objective.constraints else value

    def _rank(self) -> None:
        score = self._score(self.value, self.breach)
        order = score.argsort(kind="stable")
        self.x, self.v = self.x.take(order, axis=0), self.v.take(order, axis=0)
        self.value = self.value[order]
        if self.objective.constraints:
            self.breach, self.score = self.breach[order], score[order]
        else:
            self.score = self.value
