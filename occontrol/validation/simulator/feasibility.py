"""Whether a simulated policy keeps to the model's bounds and constraints."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from occontrol.collocation.statement import frozen
from occontrol.collocation.statement.declarations import label
from occontrol.validation.policy.rules import Samples
from occontrol.validation.simulator.evaluator import Array, at_each, stack
from occontrol.validation.simulator.sampling import SampledPhase
from occontrol.validation.simulator.simulation import Simulation
from occontrol.validation.simulator.stage import Stage
from occontrol.validation.simulator.system import System
from occontrol.validation.verdict import LEEWAY, Finding

MOST = 5  # stretches that are listed for one constraint; an oscillating formula has hundreds
_NOISE = 1e-5  # of the largest decision: the least size of any other, which may be 0
_SLIVER = 0.05  # of a phase: the most that samples may leave out by stopping one sample short


@dataclass(frozen=True, eq=False)
class Constraint:
    """`residual <= 0`, or `== 0`.

    `condition` is that of its findings. A bound also has the `subject` that it bounds, and the
    `words` for breaking it. `defining` marks one by which the simulator starts or ends a phase.
    """

    condition: str
    name: str
    residual: Any
    equality: bool = False
    subject: Any = 0.0
    words: str = ""
    defining: bool = False

    @property
    def is_box(self) -> bool:
        """Whether it is a bound on a control that does not vary in time."""
        return self.condition == "control bounds" and bool(self.words)


@dataclass(frozen=True, eq=False)
class Violation:
    """A constraint's residual at each time of a phase, or once, and the size to compare it with.

    The size is the most that the residual changes when one of its inputs changes by its own size.
    `value` is that of a bound's subject.
    """

    constraint: Constraint
    residual: Array
    size: Array
    value: Array
    sampled: SampledPhase | None = None

    @property
    def excess(self) -> Array:
        return np.abs(self.residual) if self.constraint.equality else self.residual


def _bounds(
    condition: str, name: str, subject: Any, bounds: frozen.Range, defining: bool = False
) -> Iterator[Constraint]:
    if frozen.is_fixed(bounds):
        words = f"differs from {_text(bounds[0])}"
        yield Constraint(condition, name, subject - bounds[0], True, subject, words, defining)
        return
    for bound, sign, verb in zip(bounds, (-1, 1), ("is below", "exceeds"), strict=True):
        if bound is not None:
            residual, words = sign * (subject - bound), f"{verb} {_text(bound)}"
            yield Constraint(condition, name, residual, False, subject, words, defining)


def _text(bound: Any) -> str:
    if isinstance(bound, ca.SX) and bound.op() == ca.OP_SUB:
        left, right = bound.dep(0), bound.dep(1)
        if left.is_leaf() and right.is_leaf():
            return f"{label(left)} - {label(right)}"
    return label(bound)


def _stated(system: System, constraints: Sequence[frozen.Constraint]) -> Iterator[Constraint]:
    """A cycle's own demand >= 0 is left out: `path_constraints` bounds the demand itself."""
    for c in constraints:
        if c.kind == "timing":
            places = system.places_in(c.residual)
            stage = next((s for s in reversed(system.stages) if s.tf in places), system.stages[-1])
            name, words = f"the end of {stage.label}", "misses the time that the model sets"
            # A regime that ends at a level meets a given time only by the policy's choice.
            defines = stage.level is None or not places.isdisjoint(system.tied)
            yield Constraint("constraint", name, c.residual, True, stage.phase.tf, words, defines)
        elif c.kind != "demand":
            condition = c.kind if c.kind == "control bounds" else "constraint"
            yield Constraint(
                condition, c.name, c.residual, c.equality, defining=c.kind == "continuity"
            )


def path_constraints(stage: Stage) -> list[Constraint]:
    """What must hold at each time of a phase."""
    phase = stage.phase
    found: list[Constraint] = []
    for name, control in phase.controls.items():
        found += _bounds("control bounds", stage.control_name(name), control.symbol, control.bounds)
    # The stock's only bound is the level that ends the regime.
    for name, state in list(phase.states.items())[1 if stage.piece else 0 :]:
        found += _bounds("state bounds", name, state.symbol, state.bounds)
    if stage.piece:
        found += _bounds("negative demand", "demand", ca.SX(stage.shown["D"]), (0.0, None))
    return [*found, *_stated(stage.system, phase.constraints)]


def _end_constraints(system: System) -> Iterator[Constraint]:
    for name, variable in system.statement.variables.items():
        yield from _bounds("decision bounds", name, variable.symbol, variable.bounds)
    yield from _stated(system, system.statement.constraints)
    for stage in system.stages:
        phase = stage.phase
        for k, (name, state) in enumerate(phase.states.items()):
            name = "stock" if stage.piece and k == 0 else name
            start, end = (f"{name} at the {when} of {stage.label}" for when in ("start", "end"))
            yield from _bounds("end condition", start, state.first, state.initial, True)
            yield from _bounds("end condition", end, state.last, state.final)
        length = f"the length of {stage.label}"
        yield from _bounds("end condition", length, phase.tf - phase.t0, phase.duration, True)
        if phase.start:
            yield from _bounds(
                "end condition", f"the start of {stage.label}", phase.t0, phase.start
            )


def constant_sizes(system: System, run: Simulation, samples: Sequence[SampledPhase]) -> Array:
    """The size of each constant. That of a state's end value is the state's largest value."""
    sizes = np.abs(np.nan_to_num(run._constants))
    largest = max((sizes[place] for place in system.variables.values()), default=0.0)
    for place in system.variables.values():
        sizes[place] = max(sizes[place], _NOISE * largest)
    reach: dict[str, float] = {}
    for sampled in samples:
        for name, size in zip(sampled.stage.states, sampled.sizes[1:], strict=False):
            reach[name] = max(reach.get(name, 0.0), size)
    for stage in system.stages:
        for name, first, last in zip(stage.states, stage.first, stage.last, strict=True):
            sizes[[first, last]] = np.maximum(sizes[[first, last]], reach.get(name, 0.0))
    return np.asarray(sizes)


class _Compiled:
    """Constraints as one function of a point and the constants, with its sparse Jacobian."""

    def __init__(self, constraints: Sequence[Constraint], point: ca.SX, constants: ca.SX) -> None:
        self.constraints = constraints
        residuals = stack(c.residual for c in constraints)
        jacobian = ca.jacobian(residuals, stack([point, constants]))
        self.rows, self.columns = np.array(jacobian.sparsity().get_triplet(), int).reshape(2, -1)
        outputs = [residuals, jacobian, stack(c.subject for c in constraints)]
        self.function = ca.Function("constraints", [point, constants], outputs)

    def violations(
        self, points: Array, constants: Array, sizes: Array, sampled: SampledPhase | None
    ) -> list[Violation]:
        residuals, jacobian, values = at_each(self.function, points, constants)
        terms = np.nan_to_num(np.abs(jacobian) * sizes[self.columns, None], posinf=0.0)
        largest = np.zeros_like(residuals)
        for row, term in zip(self.rows, terms, strict=True):
            np.maximum(largest[row], term, out=largest[row])
        rows = zip(self.constraints, residuals, largest, values, strict=True)
        return [Violation(*row, sampled) for row in rows]


def violations(
    system: System, run: Simulation, samples: Sequence[SampledPhase], sizes: Array
) -> list[Violation]:
    """Every constraint on a run, met or not. A run that does not complete has no end values."""
    if _Compiled not in system.compiled:
        ends = list(_end_constraints(system))
        system.compiled[_Compiled] = _Compiled(ends, ca.SX.sym("unused"), system.constants)
    at_ends = (np.zeros((1, 1)), run._constants, np.append(0.0, sizes), None)
    found = system.compiled[_Compiled].violations(*at_ends)
    found = [v for v in found if run.completes or v.constraint.condition == "decision bounds"]
    for sampled in samples:
        stage = sampled.stage
        if _Compiled not in stage.compiled:
            along = path_constraints(stage)
            stage.compiled[_Compiled] = _Compiled(along, stage.point, system.constants)
        own = np.concatenate([[0.0], sampled.sizes[1:], sizes])
        found += stage.compiled[_Compiled].violations(
            sampled.points, sampled.constants, own, sampled
        )
    return found


def broken(found: Sequence[Violation], tol: float, completes: bool) -> Iterator[Finding]:
    """A finding for each place where a constraint is exceeded by more than `tol` of its size."""
    out_of_bounds = False
    for violation in found:
        constraint, sampled, excess = violation.constraint, violation.sampled, violation.excess
        condition, name = constraint.condition, constraint.name
        what = f"{name} {constraint.words}" if constraint.words else f"'{name}' is broken"
        if completes:  # a constraint that cannot be evaluated is not met
            excess = np.where(np.isnan(excess), np.inf, excess)
        if sampled is None:
            follows = out_of_bounds and condition == "end condition"
            allowed = tol * (LEEWAY if constraint.equality else 1)  # errors add up to an end
            if excess[0] > allowed * violation.size[0] and not follows:
                out_of_bounds |= condition == "decision bounds"
                message = f"{what} by {excess[0]:.4g}{_reading(violation, 0)}"
                yield Finding("infeasible", condition, message, name, size=excess[0])
            continue
        stretches = list(sampled.stretches(excess, tol * violation.size))
        worst_first = sorted(stretches, key=lambda pair: -excess[pair[1]])
        for k, (stretch, worst) in enumerate(worst_first[:MOST]):
            message = f"{what} {sampled.where(stretch)}, by up to {excess[worst]:.4g}"
            message += _reading(violation, worst)
            if k == MOST - 1 and len(stretches) > MOST:
                message += f", and on {len(stretches) - MOST} more stretches"
            place = (sampled.stage.number, sampled.interval(stretch), float(excess[worst]))
            yield Finding("infeasible", condition, message, name, *place)


def _reading(violation: Violation, k: int) -> str:
    if not violation.constraint.words:
        return ""
    when = f" at t = {violation.sampled.t[k]:.6g}" if violation.sampled else ""
    return f" (it is {violation.value[k]:.6g}{when})"


def uncovered(sampled: SampledPhase, tol: float) -> Iterator[Finding]:
    """Where a phase runs beyond the samples of a control."""
    for control, rule in zip(sampled.stage.controls, sampled.simulated.flow.rules, strict=True):
        if not isinstance(given := rule.source, Samples):
            continue
        name, at = sampled.stage.control_name(control), given.at
        x = np.broadcast_to(sampled.names[given.over], sampled.t.shape)
        spacing = min(max(at[1] - at[0], at[-1] - at[-2]), _SLIVER * np.ptp(x))
        allowed = max(LEEWAY * tol * np.abs(x).max(), spacing)
        beyond = np.maximum(at[0] - x, x - at[-1])
        for stretch, worst in sampled.stretches(beyond, allowed):
            message = (
                f"{name} has no samples {sampled.where(stretch)}: they cover {given.over} = "
                f"{at[0]:.6g} to {at[-1]:.6g}, and the nearest one was held beyond that"
            )
            place = (sampled.stage.number, sampled.interval(stretch), float(beyond[worst]))
            yield Finding("infeasible", "samples", message, name, *place)


def unfinished(run: Simulation) -> Finding:
    """Why a run does not complete."""
    last = run._phases[-1]
    stage = last.stage
    if not last.stop:
        return Finding("infeasible", run._failure, run.reason)
    if last.stop == "undefined":
        return Finding(
            "infeasible", "undefined", run.reason, None, stage.number, (last.tf, last.tf)
        )
    left = float(abs(last.final[stage.level[0] if stage.level else 0] - last.level))
    place = (stage.number, (last.t0, last.tf), left)
    return Finding("infeasible", "never ends", run.reason, None, *place)
