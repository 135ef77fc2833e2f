"""A policy: static decisions, and a rule for each control."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from occontrol.collocation.parametric import VANISHED, mesh_edges
from occontrol.collocation.result.solution import Solution
from occontrol.collocation.result.trajectory import Trajectory
from occontrol.collocation.statement.declarations import number
from occontrol.errors import InputError
from occontrol.inventory.result.paths import phases_by_regime
from occontrol.inventory.result.plan import Plan
from occontrol.validation.policy.rules import Curve, Samples, fitted

# A control is given as a function of stock if the stock's slowest change is this share of its mean.
_STEADY = 1e-2
_PROBES = 200  # times at which that is tested


@dataclass(frozen=True, eq=False)
class Policy:
    """What to do: static decisions, and a rule for each control.

    Args:
        decisions: The value of each decision. Times such as `t1` and `T` may stand here too. In a
            finite horizon, a list gives a value for each cycle.
        controls: For each control a number, formula text, a function or `Samples`; or a mapping
            from phases, by name or by number from 1, to one of those.
        ends: By phase, the times at which phases end where the model leaves that open.

    Raises:
        InputError: If one of these is not a mapping, or a value is not a finite number.
    """

    decisions: Mapping[str, Any] = field(default_factory=dict)
    controls: Mapping[str, Any] = field(default_factory=dict)
    ends: Mapping[str | int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("decisions", "controls", "ends"):
            if not isinstance(given := getattr(self, name), Mapping):
                raise InputError(f"a policy's {name} must be a mapping by name, not {given!r}")
        decisions = {n: _numbers(x, f"decision '{n}'") for n, x in self.decisions.items()}
        ends = {n: number(x, f"the end of phase {n}") for n, x in self.ends.items()}
        object.__setattr__(self, "decisions", decisions)
        object.__setattr__(self, "controls", dict(self.controls))
        object.__setattr__(self, "ends", ends)

    @staticmethod
    def from_plan(plan: Any) -> "Policy":
        """A plan as a fixed rule, which still makes sense under other parameters.

        A cycle's controls follow the stock level wherever that moves steadily one way, and
        otherwise time, as a problem's do. A plan of the published family keeps its formulas in t.

        Args:
            plan: A `Plan`, a `Solution`, or a plan from `rebate.published.solve`.

        Raises:
            InputError: If it is none of these, or has no solution.
        """
        if hasattr(plan, "as_policy"):
            return Policy(*plan.as_policy())
        if not isinstance(plan, Plan | Solution):
            raise InputError(f"from_plan needs a plan or a solution, not {type(plan).__name__}")
        if isinstance(plan, Plan):
            return _of_plan(plan)
        phases = plan.phases
        starts = {f"{p.name}.t0": p.t0 for p in phases}
        starts |= {f"{p.name}.initial({n})": p.state(n)(p.t0) for p in phases for n in p.states}
        controls = _controls(dict(enumerate(phases, 1)), "t", by_stock=False)
        return Policy({**plan.variables, **starts}, controls, {p.name: p.tf for p in phases})


def _of_plan(plan: Plan) -> Policy:
    """In a finite horizon, phases are numbered through all the cycles that are written out."""
    reduced, decisions = plan.reduced, {**plan.choices, **plan.decisions}
    phases = phases_by_regime(reduced)
    clock = "clock" if plan.cycles else "t"
    controls = _controls(phases, clock, by_stock=True)
    for place in {step.phase for step in reduced.steps}:
        for name, samples in _staircase(reduced, place, clock).items():
            controls.setdefault(name, {})[place] = samples
    ends = [end for cycle in plan.cycles for end in cycle["ends"]] or plan.ends
    return Policy(decisions, controls, dict(enumerate(ends[: len(reduced.ends)], 1)))


def _controls(
    phases: Mapping[int, Trajectory], clock: str, by_stock: bool
) -> dict[str, dict[int, Any]]:
    found: dict[str, dict[int, Any]] = {}
    end = max(abs(phase.tf) for phase in phases.values())
    for place, phase in phases.items():
        lasts = phase.tf - phase.t0 > VANISHED * end
        for name in phase.controls:
            rule = _curve(phase, name, clock, by_stock) if lasts else phase.control(name)(phase.t0)
            found.setdefault(name, {})[place] = rule
    return found


def check_policy(policy: Any) -> None:
    if not isinstance(policy, Policy):
        raise InputError(f"the policy must be a validation.Policy, not {type(policy).__name__}")


def _numbers(value: Any, what: str) -> float | list[float]:
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    return [number(x, what) for x in value] if is_list and len(value) else number(value, what)


def _steady(stock: np.ndarray) -> bool:
    steps = np.diff(stock)
    return bool(steps.mean() and (steps / steps.mean() > _STEADY).all())


def _curve(phase: Trajectory, name: str, clock: str, by_stock: bool) -> Curve:
    edges = mesh_edges(phase).tolist()
    if by_stock and _steady(phase.state("I")(np.linspace(phase.t0, phase.tf, _PROBES))):
        return fitted(phase.control(name), phase.state("I"), edges, "I")
    return fitted(phase.control(name), lambda t: t, edges, clock)


def _staircase(plan: Plan, place: int, clock: str) -> dict[str, Samples]:
    steps = [step for step in plan.steps if step.phase == place]
    times = np.array([*(step.t for step in steps), plan.ends[place - 1]])
    by_stock = _steady(plan.stock(np.linspace(times[0], times[-1], _PROBES)))
    at = np.repeat(plan.stock(times) if by_stock else times, 2)[1:-1].tolist()
    return {
        name: Samples(at, [s.values[name] for s in steps for _ in "ab"], "I" if by_stock else clock)
        for name in steps[0].values
    }
