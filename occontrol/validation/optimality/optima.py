"""The optima with which a policy is compared: the best of all, and the best at its decisions."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from occontrol.collocation.parametric import solve_statement
from occontrol.collocation.result.solution import AccuracyWarning
from occontrol.collocation.result.trajectory import Trajectory
from occontrol.collocation.statement.frozen import Statement
from occontrol.inventory.result.paths import phases_by_regime
from occontrol.inventory.result.plan import Plan
from occontrol.validation.simulator.sampling import SampledPhase

_GUESSES = 41  # values of a policy's path that start a solve


@dataclass(frozen=True, eq=False)
class Optimum:
    """`source` is the plan or the solution. It is None if no policy is profitable.

    `doubt` is the solver's message, if it could not confirm the optimum. `unattained` has the
    strict inequalities that make the objective a limit.
    """

    objective: float
    decisions: Mapping[str, Any] = field(default_factory=dict)
    source: Any = None
    phases: Mapping[int, Trajectory] = field(default_factory=dict)  # by number, from 1
    doubt: str = ""
    unattained: str = ""


def of_plan(plan: Plan) -> Optimum:
    if plan.status == "unprofitable" or plan.solution is None:
        return Optimum(0.0, doubt=plan.message)
    phases = phases_by_regime(plan)
    doubt = "" if plan.status == "optimal" else plan.message
    return Optimum(
        plan.objective, plan.decisions, plan, phases, doubt, " and ".join(plan.unattained)
    )


def local_optimum(statement: Statement, parameters: Mapping[str, float]) -> Optimum:
    """The optimum that a problem's guesses lead to."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        found = solve_statement(statement, parameters)
    doubt = "" if found.status == "optimal" else found.message
    return Optimum(found.objective, found.variables, found, dict(enumerate(found.phases, 1)), doubt)


def restated(
    statement: Statement,
    held: Mapping[str, float],
    guesses: Mapping[str, float],
    samples: Sequence[SampledPhase],
) -> Statement:
    """A variant with some variables held, and with a simulated path as its guess."""
    if not (held or guesses or samples):
        return statement
    variables, phases = dict(statement.variables), dict(statement.phases)
    for name, value in {**guesses, **held}.items():
        bounds = (value, value) if name in held else variables[name].bounds
        variables[name] = replace(variables[name], bounds=bounds, guess=(value,))
    for sampled in samples:
        phase, t0, tf = sampled.stage.phase, sampled.simulated.t0, sampled.simulated.tf
        t = np.linspace(t0, tf, _GUESSES)
        rows = (tuple(np.interp(t, sampled.t, row).tolist()) for row in sampled.points[1:])
        states = {name: replace(x, guess=next(rows)) for name, x in phase.states.items()}
        controls = {name: replace(x, guess=next(rows)) for name, x in phase.controls.items()}
        phases[phase.name] = replace(phase, guess=(tf - t0,), states=states, controls=controls)
    return replace(statement, variables=variables, phases=phases)
