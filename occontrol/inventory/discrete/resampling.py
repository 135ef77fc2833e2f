"""A first guess for a horizon of some number of cycles, from the optima for other numbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from occontrol.collocation.parametric import Array, Hints, ParametricProblem, end_values, raw_state
from occontrol.collocation.result.trajectory import Trajectory
from occontrol.inventory.formulation.empty import empty_regimes
from occontrol.inventory.formulation.program import compiled
from occontrol.inventory.reduction import Reduction
from occontrol.inventory.result.paths import phases_by_regime
from occontrol.inventory.result.plan import Plan, plan_of
from occontrol.inventory.result.readings import readings

SHORTEST = 0.05  # of the mean length: a cycle that has collapsed gets this much, to start from


def resampled(plans: Sequence[Plan], reduction: Reduction) -> Plan:
    """A guess for the reduction's cycle.

    The first of `plans` gives the shape: where the cycles crowd, how each is divided, and its
    paths. A second shows how each decision scales with the length of a cycle, as an order does
    and a price does not.
    """
    plan, cycle, size = plans[0], reduction.cycle, len(reduction.model.regimes)
    old, new = (np.linspace(0, 1, n + 1) for n in (len(plan.cycles), reduction.count))
    old_middles, middles = (old[1:] + old[:-1]) / 2, (new[1:] + new[:-1]) / 2
    old_lengths = np.array([own["T"] for own in plan.cycles])
    old_lengths = np.maximum(old_lengths, SHORTEST * old_lengths.mean())
    lengths = np.interp(middles, old_middles, old_lengths)
    lengths *= plan.ends[-1] / lengths.sum()
    decisions: dict[str, Any] = {}
    for name, value in plan.decisions.items():
        power = _power(plans, name)
        if np.ndim(value):
            decisions[name] = (
                np.interp(middles, old_middles, value / old_lengths**power) * lengths**power
            )
        else:
            decisions[name] = value * (len(old_lengths) / len(lengths)) ** power

    empty, _ = empty_regimes(cycle, reduction.parameters)
    program = compiled(cycle, empty, None, cycle.horizon, True)
    assert plan.solution
    sources = phases_by_regime(plan.reduced)
    durations: dict[str, float] = {}
    paths: dict[tuple[str, str], Callable[[Array], Array]] = {}
    for piece in program.pieces:
        k, index = divmod(piece.index, size)
        nearest = int(middles[k] * len(old_lengths))
        stretch, name = lengths[k] / old_lengths[nearest], piece.phase.name
        if source := sources.get(nearest * size + index + 1):
            durations[name] = max(stretch * (source.tf - source.t0), SHORTEST * lengths[k] / size)
            paths |= {(name, own): path for own, path in _paths(source, stretch).items()}
    variables = {name: float(x) for name, x in reduction.flat(decisions).items()}
    hints = Hints(variables | dict.fromkeys(program.conditions, 0.0), {}, durations, paths)
    coarse = ParametricProblem(program.problem, reduction.parameters)
    guess = coarse.guess(hints)
    if program.conditions:
        case = readings(program).case_at(end_values(guess))
        guess = coarse.guess(replace(hints, variables=variables | case))
    return plan_of(
        "unfinished", "a guess", program, reduction.parameters, guess.unchecked(), {}, set()
    )


def _paths(phase: Trajectory, stretch: float) -> dict[str, Callable[[Array], Array]]:
    """A phase's paths over the fractions of its duration. Its stock grows with the duration."""

    def along(path: Callable[[Array], Array], factor: float, fractions: Array) -> Array:
        return factor * path(phase.t0 + fractions * (phase.tf - phase.t0))

    paths: dict[str, Callable[[Array], Array]]
    paths = {name: partial(raw_state, phase, name) for name in phase.states}
    paths |= {name: phase.control(name) for name in phase.controls}
    return {n: partial(along, path, stretch if n == "I" else 1.0) for n, path in paths.items()}


def _power(plans: Sequence[Plan], name: str) -> float:
    """The power of a cycle's length to which a decision is proportional, between 0 and 1."""
    sizes = [float(np.mean(np.abs(plan.decisions[name]))) for plan in plans[:2]]
    if len(sizes) < 2 or not all(sizes):
        return 0.0
    shrinking = math.log(len(plans[1].cycles) / len(plans[0].cycles))
    return min(max(math.log(sizes[0] / sizes[1]) / shrinking, 0.0), 1.0)
