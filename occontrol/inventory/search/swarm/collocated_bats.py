"""Bats over the static decisions of a model with controls, each scored by a collocation solve.

A simulated plan has controls that are only linear, so its objective may rank two regions wrongly.
Here simulation only screens a bat. One that passes gets the best controls and free ends that its
decisions allow.
"""

import numpy as np

import hba
from occontrol.collocation.parametric import Array
from occontrol.inventory.evaluation.reduced_problem import Point, ReducedProblem
from occontrol.inventory.evaluation.simulator import Trials
from occontrol.inventory.search.global_search import Search
from occontrol.inventory.search.swarm.space import Axes

BATS, FLIGHTS = 4, 1  # few, since the simulated swarm has already found the regions
NEIGHBOUR = 0.2  # in the unit cube: a scored bat this near is a better start than a simulated plan


def best_bats(
    search: Search, axes: Axes, problem: ReducedProblem, leaders: Trials
) -> dict[int, Point]:
    """Fly a small swarm from the leaders, and return the bats that started on them, by index.

    The best bat of all takes the place of the leader that is nearest to it.
    """
    space, simulator = search.space, search.simulator
    static = space.free & [c.name in problem.program.decisions for c in space.coordinates]
    names = [c.name for c, searched in zip(space.coordinates, static, strict=True) if searched]
    first = axes.units(leaders.coordinates).clip(0, 1)
    scored: list[tuple[Array, int, Point]] = []

    def collocated(place: Array, leader: int, trial: Trials) -> float:
        plan, case = trial.coordinates[:, 0], simulator.cases(trial)[:, 0].tolist()
        near = [point for at, _, point in scored if np.linalg.norm(at - place) < NEIGHBOUR]
        near = [point for point in near if list(point.case.values()) == case]
        start = near[-1] if near else problem.guess(simulator, plan)
        point = problem.score(start, dict(zip(names, plan[static].tolist(), strict=True)))
        if point is None:
            return np.inf
        scored.append((place.copy(), leader, point))
        return point.objective

    def score(places: Array) -> Array:
        nearest = np.linalg.norm(first[static, :, None] - places[:, None], axis=0).argmin(axis=0)
        units = first[:, nearest]
        units[static] = places
        trials = simulator(axes.plans(units))
        passed = trials.merit(search.must_earn) <= search.merits[0] + search.rival
        scores = np.full(len(trials), np.inf)
        for k in np.flatnonzero(passed):
            scores[k] = collocated(places[:, k], int(nearest[k]), trials[k])
        return scores

    if names:
        hba.minimize(
            score,
            [(0.0, 1.0)] * len(names),
            seed=search.random,
            max_iterations=FLIGHTS,
            population=BATS,
            x0=first[static, :BATS].T,
            vectorized=True,
            failures=(),
        )
    found = {k: point for place, k, point in scored if np.array_equal(place, first[static, k])}
    if scored:
        _, leader, best = min(scored, key=lambda bat: bat[2].objective)
        found[leader] = best
    return found
