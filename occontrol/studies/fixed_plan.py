"""One draw of a Monte Carlo run: a fixed plan under other parameters, against the best plan."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from occontrol.collocation.declarations import Quantity, label
from occontrol.errors import InputError, SolveError
from occontrol.inventory.plan import Plan
from occontrol.studies.rows import objective
from occontrol.studies.runs import Solver, Task
from occontrol.studies.scenario import Scenario
from occontrol.validation.policy import Policy
from occontrol.validation.simulation import QUICK, Simulation, Simulator
from occontrol.validation.system import Stage, System, system_of

# Of the terms of a limit, or of the objective: well above the simulator's error.
SLACK = 1e-6
REPLAY = 1e-4  # a simulated plan that misses its own objective by more is another plan
SAMPLES = 100  # times in each regime at which the limits are looked at; a plan's paths are smooth


@dataclass(frozen=True)
class Trial:
    """Turns a task into the re-optimised row, with what the fixed `policy` does beside it."""

    solver: Solver
    policy: Policy
    idle: tuple[str, ...] = ()  # limits that do not bind the plan, as those of an empty regime

    @classmethod
    def of(cls, solver: Solver, scenario: Scenario, plan: Plan, tol: float) -> "Trial":
        """The trial of `plan`, once it is seen to give its own result in its own scenario."""
        trial = cls(solver, Policy.from_plan(plan))
        held = trial.hold(scenario)
        value = held["objective"]
        if value is None or not math.isclose(value, plan.objective, rel_tol=max(REPLAY, tol)):
            why = held["finding"] if value is None else f"it gives {value:.9g}"
            raise SolveError(
                f"the plan, worth {plan.objective:.9g}, cannot be followed as a fixed rule even at "
                f"its own parameters: {why}"
            )
        return replace(trial, idle=tuple(held["broken"]))

    def hold(self, scenario: Scenario) -> dict[str, Any]:
        system = system_of(scenario.cycle)
        run = Simulator(system, scenario.parameters, self.policy).run(QUICK)
        if not run.completes:
            return _nothing(run.reason)
        broken = [name for name in dict.fromkeys(_broken(system, run)) if name not in self.idle]
        finding = f"breaks {'; '.join(broken)}" if broken else None
        return {"objective": run.objective, "T": run.T, "broken": broken, "finding": finding}

    def __call__(self, task: Task) -> dict[str, Any]:
        row = self.solver(task)
        if (best := objective(row)) is None:
            outcome = "invalid" if row["status"] == "invalid" else "failed"
            return row | {"outcome": outcome, "fixed_plan": _nothing(None), "regret": None}
        scenario = self.solver.scenario(task)
        try:
            held = self.hold(scenario)
        except (InputError, SolveError) as error:
            return _failed(row, f"the fixed plan cannot be simulated: {error}")
        if (fixed := held["objective"]) is None:
            return row | {"outcome": "never_ends", "fixed_plan": held, "regret": None}
        best = 0.0 if row["status"] == "unprofitable" else best  # one would not trade
        regret = best - fixed if scenario.cycle.objective == "profit" else fixed - best
        if regret < -max(SLACK, row["tol"]) * max(abs(best), abs(fixed)) and not held["broken"]:
            return _failed(
                row, f"the fixed plan gives {fixed:.9g}, so the search missed the optimum"
            )
        outcome = "breaks_limit" if held["broken"] else "feasible"
        return row | {"outcome": outcome, "fixed_plan": held, "regret": regret}


def _failed(row: dict[str, Any], error: str) -> dict[str, Any]:
    found = {"outcome": "failed", "fixed_plan": _nothing(None), "regret": None}
    return row | {"status": "inexact", "error": error} | found


def _nothing(finding: str | None) -> dict[str, Any]:
    return {"objective": None, "T": None, "broken": [], "finding": finding}


def _broken(system: System, run: Simulation) -> Iterator[str]:
    for leg in (None, *run._legs):
        if leg is None or leg.tf > leg.t0:
            names, measure = _limits(system, leg and leg.stage)
            points = leg.points(np.linspace(leg.t0, leg.tf, SAMPLES)) if leg else np.zeros(1)
            excess, size = (
                x.full().max(axis=1, initial=0) for x in measure(points, run._constants)
            )
            yield from (
                name for name, over in zip(names, excess > SLACK * size, strict=True) if over
            )


@lru_cache(maxsize=64)
def _limits(system: System, stage: Stage | None) -> tuple[list[str], ca.Function]:
    """The limits along a stage, or else those of the whole cycle: their names, and a function
    that gives each one's excess and the size of its terms."""
    owner: Any = stage.phase if stage else system.problem
    excesses = [(c.name, ca.fabs(c.margin) if c.equality else c.margin) for c in owner._constraints]
    where = f" in {stage.label}" if stage else ""
    decided = stage.phase._controls if stage else system.problem._variables
    for quantity in decided.values():  # a fixed plan cannot leave a bound that is a number
        excesses += _bounds(quantity, where, ca.SX)
    for state in stage.phase._states.values() if stage else ():
        excesses += _bounds(state, where, ca.SX | float)
        if state.name != "I":  # the stock's final value is what ends a regime
            final = replace(state, symbol=state.last, bounds=state.final)
            excesses += _bounds(final, f"{where}, at its end", ca.SX | float)
    point = stage.point if stage else ca.SX.sym("unused")
    excess, every = (
        ca.vertcat(ca.SX(0, 1), *(x for _, x in excesses)),
        ca.vertcat(point, system.constants),
    )
    size = ca.fabs(ca.jacobian(excess, every)) @ ca.fabs(every)
    return [name for name, _ in excesses], ca.Function(
        "limits", [point, system.constants], [excess, size]
    )


def _bounds(quantity: Quantity, where: str, kinds: Any) -> list[tuple[str, Any]]:
    return [
        (f"{quantity.name} {text} {label(side)}{where}", sign * (quantity.symbol - side))
        for side, sign, text in zip(quantity.bounds, (-1, 1), (">=", "<="), strict=True)
        if isinstance(side, kinds)
    ]
