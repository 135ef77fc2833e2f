"""Whether a policy falls short of the optimum, and which conditions say why.

Near an optimum, loss grows as the square of an error. So a loss below tol² is never a fault, a
loss above tol always is, and in between the conditions decide.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from occontrol.collocation.statement import graph
from occontrol.validation.evaluation import Evaluation
from occontrol.validation.optimality.conditions import Thresholds, departures, own_faults
from occontrol.validation.optimality.costates import Costates, costates
from occontrol.validation.optimality.optima import Optimum
from occontrol.validation.simulator.evaluator import at_each
from occontrol.validation.simulator.feasibility import Violation
from occontrol.validation.verdict import LEEWAY, RESOLVED, Finding

# A bound on scaled multipliers: exceeding a limit by a share s of its size gains at most this
# many times s of the objective.
_LEVERAGE = 100.0
_EXACT = 1e-12  # of its size: an equality with a smaller residual holds by construction
_SLOPE_STEP = 1e-3  # of the way from a decision to its best value
_MOST_SLOPES = 8  # decisions that are named; each costs a solve, and a horizon has dozens


@dataclass(frozen=True, eq=False)
class Comparison:
    """A policy that completes, beside the optimum and the best path at its own decisions."""

    given: Evaluation
    same: Optimum | None
    best: Optimum
    tol: float
    feasible: bool

    def gain(self, before: float, after: float) -> float:
        return self.given.system.sign * (after - before)

    @cached_property
    def losses(self) -> tuple[float, float]:
        """The loss that is never a fault, and the loss that always is."""
        size, curvature = abs(self.best.objective), _second_order_loss(self.given, self.tol)
        if curvature > self.tol * size:  # the optimum is about zero, so a share of it means nothing
            return curvature, curvature
        return max(self.tol**2, RESOLVED) * size, self.tol * size

    @property
    def beats_optimum(self) -> bool:
        """Whether the policy is better than the tolerance on its constraints can explain."""
        shares = (
            np.max(v.excess / v.size, where=v.size > 0, initial=0) for v in self.given.violations
        )
        allowed = self.losses[1] + _LEVERAGE * max(shares, default=0) * abs(self.best.objective)
        return self.feasible and self.gain(self.best.objective, self.given.objective) > allowed

    @property
    def thresholds(self) -> Thresholds:
        system, run = self.given.system, self.given.run
        per_time = system.cycle and system.cycle.horizon == "average" and not system.cycle.goal
        unit = system.sign * (run.T if per_time else 1.0)
        return Thresholds(self.tol, self.losses[0], run.T - run._phases[0].t0, unit)

    @property
    def costates(self) -> list[Costates]:
        return costates(self.given.system, self.given.run, self.given.samples)


def _second_order_loss(given: Evaluation, tol: float) -> float:
    """What errors of the tolerance's size cost through the objective's curvature."""
    system, constants = given.system, given.constants
    errors = np.diag(tol * given.sizes)
    errors[list(system.parameters.values())] = 0.0
    bends = []  # for each state and control, the second difference of its phase's integrals
    for sampled in given.samples:
        stage = sampled.stage
        for step in np.diag(tol * sampled.sizes)[1:, :, None]:
            up, level, down = (
                at_each(stage.rates, sampled.points + k * step, constants)[0][len(stage.states) :]
                for k in (1, 0, -1)
            )
            bends.append(np.zeros(len(constants)))
            second = np.nan_to_num(up + down - 2 * level)
            bends[-1][stage.integrals] = np.trapezoid(second, sampled.t)
    steps = np.column_stack([errors, *bends])
    up, down = (at_each(system.objective, constants[:, None] + k * steps)[0][0] for k in (1, -1))
    changes = np.abs(up + down - 2 * given.objective)
    changes[len(constants) :] = np.abs(up - given.objective)[len(constants) :]
    return float(np.nan_to_num(changes, posinf=0.0).sum() / 2)


def path_faults(comparison: Comparison, costly: bool) -> list[Finding]:
    """The conditions that controls and open ends fail. A `costly` path loses over tol."""
    given, same, thresholds = comparison.given, comparison.same, comparison.thresholds
    reference = (same if same and same.phases else comparison.best).phases
    found = []
    if any(stage.controls for stage in given.system.stages):
        determined = _determines_costates(given, comparison.tol)
        found = own_faults(comparison.costates, thresholds) if determined else []
        if not determined or (costly and not found):
            for sampled in (s for s in given.samples if s.stage.number in reference):
                found += departures(sampled, reference[sampled.stage.number], thresholds, costly)
    for phase in (p for p in given.run._phases if p.stage.is_open and p.stage.number in reference):
        number, best = phase.stage.number, reference[phase.stage.number].tf
        if (size := abs(phase.tf - best)) > LEEWAY * comparison.tol * thresholds.length:
            message = f"{phase.stage.label} ends at t = {phase.tf:.6g}; {best:.6g} is best"
            subject = phase.stage.end_name if given.system.horizon else f"t{number}"
            place = (number, (min(phase.tf, best), max(phase.tf, best)), size)
            found.append(Finding("suboptimal", "transversality", message, subject, *place))
    return found


def _determines_costates(given: Evaluation, tol: float) -> bool:
    """Whether the path alone determines its costates: no constraint is active that would add a
    multiplier to them, and no equation looks ahead to an end value."""
    system, phases = given.system, given.run._phases
    later = set(system.tied)
    for stage in reversed(system.stages):
        later |= {stage.tf, *stage.last, *stage.integrals}
        if stage.model_needs & later:
            return False
    settled = {phases[0].stage.t0}  # what the run is given, and does not produce
    for phase in phases:
        stage = phase.stage
        by_level = phase.level is not None and stage.level
        settled.add(stage.last[stage.level[0]] if by_level and stage.level else stage.tf)
    for violation in given.violations:
        constraint, sampled = violation.constraint, violation.sampled
        if not (constraint.equality or (violation.excess > -tol * violation.size).any()):
            continue
        if sampled and (constraint.equality or graph.uses(constraint.residual, sampled.stage.x)):
            return False
        produced = system.places_in(constraint.residual) & later - settled
        if produced and not _restates_the_run(given, violation, tol):
            return False
    return True


def _restates_the_run(given: Evaluation, violation: Violation, tol: float) -> bool:
    """Whether an active constraint only says how the run starts or ends a phase in any case."""
    constraint = violation.constraint
    if not constraint.equality:  # a phase has vanished
        return constraint.defining and abs(violation.value[0]) <= tol * abs(given.run.T)
    exact = violation.excess[0] <= _EXACT * violation.size[0]
    return bool(constraint.defining and given.system.cycle and exact)


Holder = Callable[[Mapping[str, float], Optimum], Optimum | None]


def decision_faults(comparison: Comparison, held: Holder) -> Iterator[Finding]:
    """Each static decision that is not the best, the most costly first.

    `held(decisions, start)` is the best path at some decisions. It gives the objective's slope in
    each decision, taken toward the best value, where the decision is sure to be admissible.
    """
    same, system = comparison.same, comparison.given.system
    aim = system.cycle.objective_name if system.cycle and not system.cycle.goal else "the objective"
    opening = "With the best path, the" if system.has_path else "The"
    ranked: list[tuple[float, Finding]] = []
    predicted = 0.0  # the gain on the way to the optimum, to first order
    for name, value, best in _distant(comparison)[:_MOST_SLOPES]:
        message, slope = f"{name} is {value:.7g}, and the optimum has {best:.7g}", math.nan
        if same:
            static = {n: x for n, x in same.decisions.items() if system.is_static(n)}
            step = _SLOPE_STEP * (best - static[name])
            if step and (moved := held(static | {name: static[name] + step}, same)):
                slope = (moved.objective - same.objective) / step
                message += f". {opening} slope of {aim} in {name} is {slope:.3g} here"
        predicted += system.sign * slope * (best - value)
        finding = Finding("suboptimal", "stationarity", message, name, size=abs(value - best))
        ranked.append((np.nan_to_num(abs(slope * (value - best))), finding))
    findings: Sequence[Finding] = [f for _, f in sorted(ranked, key=lambda pair: -pair[0])]
    if predicted < 0 and same:
        loss = comparison.gain(same.objective, comparison.best.objective)
        message = (
            f"the decisions ({', '.join(str(f.subject) for f in findings)}) lie on another peak "
            "than the optimum's: a small step toward it loses, so no local condition leads there"
        )
        yield Finding("suboptimal", "global optimality", message, size=loss, cost=loss)
        findings = [replace(finding, condition="global optimality") for finding in findings]
    yield from findings


def _distant(comparison: Comparison) -> list[tuple[str, float, float]]:
    """Each decision that is beyond the tolerance, with its value and the best, furthest first."""
    given, found = comparison.given, []
    for name, place in given.system.variables.items():
        value, best = float(given.constants[place]), comparison.best.decisions[name]
        distance = abs(value - best) / (max(given.sizes[place], abs(best)) or 1.0)
        if given.system.is_static(name) and distance > LEEWAY * comparison.tol:
            found.append((distance, (name, value, best)))
    return [entry for _, entry in sorted(found, reverse=True)]
