"""The two published algorithms: the paper's hybrid, and Yang's standard bat algorithm.

docs/hba.md lists each place where the paper's pseudo-code needed a reading.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hba import _rules as rules
from hba._constraints import LARGEST_FACTOR, paper_penalty
from hba._inputs import Array, check_number, check_range

# The paper's swarm and length of run.
POPULATION = 100
ITERATIONS = 1000
# Mantegna gives 0.3 to 1.99 as the exponents that his algorithm serves.
LEVY_EXPONENTS = (0.3, 1.99)


@dataclass(frozen=True, kw_only=True)
class _Settings:
    """What both algorithms share. The values are the paper's, but for the penalties."""

    frequency: tuple[float, float] = (0.0, 3.0)
    loudness: tuple[float, float] = (0.8, 1.0)
    pulse_rate: tuple[float, float] = (0.5, 1.0)
    alpha: float = 0.98
    gamma: float = 0.02
    # The paper gives no factors. These hold a constraint to 1e-6 for multipliers up to 1000.
    inequality_penalty: float = 1e9
    equality_penalty: float = 1e3

    def __post_init__(self) -> None:
        check_range("frequency", self.frequency, 0, math.inf)
        check_range("loudness", self.loudness, 0, math.inf)
        check_range("pulse_rate", self.pulse_rate, 0, 1)
        check_number("alpha", self.alpha, 0, 1)
        check_number("gamma", self.gamma, 0)
        check_number("inequality_penalty", self.inequality_penalty, 0, LARGEST_FACTOR)
        check_number("equality_penalty", self.equality_penalty, 0, LARGEST_FACTOR)

    def _penalty(self, excess: Array, equality: NDArray[np.bool_]) -> Array:
        return paper_penalty(excess, equality, self.inequality_penalty, self.equality_penalty)


@dataclass(frozen=True, kw_only=True)
class Standard(_Settings):
    """Yang's bat algorithm of 2010, the paper's baseline.

    Args:
        frequency: The range of the frequency f, which scales a flight.
        loudness: The range of a bat's first loudness A, its chance of accepting a better point.
        pulse_rate: The range of the limit r₀ of a bat's pulse rate, its chance of not walking.
        alpha: The factor α by which a bat's loudness falls when it moves.
        gamma: The rate γ at which pulse rates approach their limits.
        inequality_penalty: The weight μ of the squared violations of inequalities.
        equality_penalty: The weight φ of the absolute violations of equalities.

    Raises:
        ValueError: If a setting is outside its range.
    """


@dataclass(frozen=True, kw_only=True)
class Paper(_Settings):
    """The hybrid bat algorithm of the paper's section 5, with the settings of its section 6.

    Args:
        frequency: The range of the frequency f, which scales a flight.
        loudness: The range of a bat's first loudness A, its chance of accepting a better point.
        pulse_rate: The range of the limit r₀ of a bat's pulse rate, its chance of not walking.
        alpha: The factor α by which a bat's loudness falls when it moves.
        gamma: The rate γ at which pulse rates approach their limits.
        inequality_penalty: The weight μ of the squared violations of inequalities.
        equality_penalty: The weight φ of the absolute violations of equalities.
        switch_probability: The chance p that an iteration starts with Lévy flights.
        levy_exponent: The exponent λ of their steps, from 0.3 to 1.99.

    Raises:
        ValueError: If a setting is outside its range.
    """

    switch_probability: float = 0.7
    levy_exponent: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("switch_probability", self.switch_probability, 0, 1)
        check_number("levy_exponent", self.levy_exponent, *LEVY_EXPONENTS)


class Swarms:
    """The state of a run: each bat's position, velocity, loudness and pulse rate.

    There is a swarm for each of several problems, along the first axis of every array. They share
    their random numbers, so a problem's run does not depend on those beside it.

    Args:
        evaluate: Maps points (problems, bats, variables) to scores (problems, bats), with no NaN.
        low: The lower bounds, (problems, variables).
        high: The upper bounds.
        seeds: The first positions of some bats.
    """

    def __init__(
        self,
        settings: _Settings,
        evaluate: Callable[[Array], Array],
        low: Array,
        high: Array,
        rng: np.random.Generator,
        seeds: Array | None = None,
        population: int | None = None,
    ) -> None:
        self.settings, self.evaluate, self.rng = settings, evaluate, rng
        self.low, self.high, self._each = low[:, None], high[:, None], np.arange(len(low))[:, None]
        seeds = low[:0] if seeds is None else seeds
        self.size = population or max(POPULATION, len(seeds))
        self.shape = (self.size, low.shape[1])  # of one swarm
        self.x = self.low + (self.high - self.low) * rng.random(self.shape)
        self.x[:, : len(seeds)] = seeds
        self.v = np.zeros_like(self.x)
        self.loudness = np.tile(rng.uniform(*settings.loudness, self.size), (len(low), 1))
        self.ceiling = rng.uniform(*settings.pulse_rate, self.size)
        self.pulse_rate = np.tile(self.ceiling, (len(low), 1))
        self.best, self.best_score = self.x[:, :1].copy(), np.full((len(low), 1), np.inf)
        self.score = self._score(self.x)

    def _score(self, x: Array) -> Array:
        """The pseudo-objective at `x`. The best of these points becomes x* if it beats x*."""
        score = self.evaluate(x)
        if (score < self.best_score).any():
            leader = self._each, score.argmin(axis=1)[:, None]
            self.best = np.where((score[leader] < self.best_score)[..., None], x[leader], self.best)
            self.best_score = np.minimum(score[leader], self.best_score)
        return score

    def offer(self, x: Array, iteration: int) -> None:
        """Score a new position for each bat. One that beats x* may move, and updates A and r."""
        x, to_beat = np.minimum(np.maximum(x, self.low), self.high), self.best_score
        score = self._score(x)
        moved = rules.accepted(score, to_beat, self.loudness, self.rng.random(self.size)).nonzero()
        if len(bats := moved[1]):
            settings = self.settings
            self.x[moved], self.score[moved] = x[moved], score[moved]
            self.loudness[moved] = rules.quieter(self.loudness[moved], settings.alpha)
            self.pulse_rate[moved] = rules.pulse_rate(self.ceiling[bats], settings.gamma, iteration)

    def guides(self) -> Array:
        """For each bat, the position of a better one."""
        draws = self.rng.random(self.size)
        return self.x[self._each, [rules.better_bats(own, draws) for own in self.score]]

    def frequencies(self) -> Array:
        return rules.frequencies(self.rng.random(self.size), *self.settings.frequency)

    def fly_or_walk(self, reach: Array) -> Array:
        """x + v, or a point near x* for each bat whose pulse rate is below a random draw."""
        walks = self.pulse_rate < self.rng.random(self.size)
        near_best = rules.local_walk(self.best, reach, self.rng.random(self.shape))
        return np.where(walks[..., None], near_best, self.x + self.v)

    def iterations(self) -> Iterator[None]:
        """Fly without end. Yields after the first swarm and after each iteration."""
        if isinstance(self.settings, Paper):
            return _paper_search(self.settings, self)
        return _standard_search(self)


def _paper_search(settings: Paper, bats: Swarms) -> Iterator[None]:
    """The paper's pseudo-code."""
    yield
    for t, r in enumerate(rules.chaotic_inertia(), start=1):
        if bats.rng.random() < settings.switch_probability:
            steps = rules.levy_steps(bats.rng, bats.shape, settings.levy_exponent)
            bats.v = rules.levy_velocity(bats.v, bats.x, bats.best, r, steps)
            bats.offer(bats.x + bats.v, t)
        bats.v = rules.guided_velocity(bats.v, bats.x, bats.guides(), r, bats.frequencies())
        bats.offer(bats.fly_or_walk(r * bats.loudness), t)
        yield


def _standard_search(bats: Swarms) -> Iterator[None]:
    """Yang's pseudo-code."""
    yield
    for t in itertools.count(1):
        bats.v = rules.standard_velocity(bats.v, bats.x, bats.best, bats.frequencies())
        mean_loudness = bats.loudness.sum(axis=1, keepdims=True) / bats.size
        bats.offer(bats.fly_or_walk(mean_loudness), t)
        yield
