"""One phase compiled: its bounds, its links to the phase before, its limits and its functions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi as ca
import numpy as np

from occontrol.collocation.compiled.kernel import MappedFunction, column
from occontrol.collocation.compiled.phase_functions import PhaseFunctions
from occontrol.collocation.statement import graph
from occontrol.collocation.statement.declarations import label
from occontrol.collocation.statement.frozen import Constraint, PhaseStatement, Quantity, Range
from occontrol.collocation.statement.graph import minus

if TYPE_CHECKING:
    from occontrol.collocation.compiled.model import Model

OPEN = (0, 1)  # the table's entries for minus and plus infinity
ZERO = 2  # and for zero


@dataclass(frozen=True)
class Slot:
    """Where a quantity's bounds and guess stand in the model's table."""

    name: str
    box: tuple[int, int]  # the bounds that depend on parameters alone
    full: tuple[int, int]  # all bounds
    guess: tuple[int, ...]
    curve: Callable[[float], Any] | None  # a guess that is a function of time


@dataclass(frozen=True)
class PathConstraint:
    """One side of a bound, or a path constraint: `residual <= 0` along the phase."""

    name: str
    equality: bool
    order: int  # 0 if a control is in it, 1 if one is in its time derivative, else 2
    controls: tuple[int, ...]  # those that act on it at that order
    row: int | None  # among the path rows; None where a box in the NLP serves
    bounded: int | None = None  # for a bound, the index in [states, controls]
    side: int = 1  # -1 for a lower bound
    branch: bool = False  # no limit, but a switching function; active where it is positive


class _Limit(NamedTuple):
    constraint: Constraint
    needs_row: bool = True
    bounded: int | None = None
    side: int = 1


def bound_as_constraint(name: str, value: ca.SX, bound: Any, side: int) -> Constraint:
    """The constraint that keeps `value` above a lower bound (side -1) or below an upper one."""
    residual = minus(value, bound) if side > 0 else minus(bound, value)
    return Constraint(f"{name} {'<=' if side > 0 else '>='} {label(bound)}", residual, False)


def _angles(phase: PhaseStatement) -> list[bool]:
    """For each control, whether a whole turn of it changes no law."""
    laws = column(phase.laws() if phase.controls else [])
    operations, symbols = graph.contents(laws)
    if operations.isdisjoint({ca.OP_SIN, ca.OP_COS}):
        return [False] * len(phase.controls)
    controls = [control.symbol for control in phase.controls.values()]
    others = [symbol for symbol in symbols if symbol.element_hash() not in graph.hashes(controls)]
    count = len(controls) + len(others)
    turns = 2 * np.pi * np.eye(len(controls) + 1, count, -1)[:, None]  # none, then each control's
    points = 0.3 + np.random.default_rng(0).random((2, count)) + turns
    values = MappedFunction([*controls, *others], values=laws)(points.reshape(-1, count))
    values = values.reshape(len(turns), -1)
    return (np.abs(values[1:] - values[0]) <= 1e-10 * np.abs(values[0])).all(axis=1).tolist()


def _is_given(slot: Slot) -> bool:
    return slot.box[0] == slot.box[1]


def _spans_turn(bounds: Range) -> bool:
    low, high = bounds
    return isinstance(low, float) and isinstance(high, float) and high - low >= 2 * np.pi - 1e-12


class PhaseModel(PhaseFunctions):
    """A phase of the lifted statement. The user's own states and controls, those of the `given`
    phase, come first in it, and any slacks after them."""

    duration_box: tuple[int, int]  # the entries of the table that bound it in the NLP

    def __init__(
        self,
        model: "Model",
        phase: PhaseStatement,
        given: PhaseStatement,
        before: "PhaseModel | None",
    ) -> None:
        self.name, self._statement = phase.name, phase
        self.states, self.controls = list(phase.states), list(phase.controls)
        self.given_states, self.given_controls = len(given.states), len(given.controls)
        self.angles = _angles(phase) if model.trigonometric else [False] * len(self.controls)
        # Bounds that leave an angle a whole turn only choose how it is written. In the NLP they
        # would trap it, so they are dropped there and applied to the result.
        self.turns: dict[str, Any] = {
            name: control.bounds
            for (name, control), angle in zip(phase.controls.items(), self.angles, strict=True)
            if angle and _spans_turn(control.bounds)
        }
        states = list(phase.states.values())
        controls = [
            replace(c, bounds=(None, None), guess=c.guess or (sum(self.turns[c.name]) / 2,))
            if c.name in self.turns
            else c
            for c in phase.controls.values()
        ]
        quantities = [*states, *controls]
        where = f"phase '{phase.name}'"
        self.paths = [
            model.slot(None, q.bounds, f"'{q.name}' in {where}", q.guess) for q in quantities
        ]
        bounded = list(zip(states, self.paths, strict=False))
        self.initial = [model.end_slot(s.first, s.initial, s.bounds, p) for s, p in bounded]
        self.final = [model.end_slot(s.last, s.final, s.bounds, p) for s, p in bounded]
        self._link(model, before)

        limits = [*_bounds(model, quantities), *map(_Limit, phase.constraints)]
        rates = [*phase.rates.values(), *(integrand for _, integrand in phase.integrals)]
        laws = model.along(column([*rates, *(limit.constraint.residual for limit in limits)]))
        x, u = column(s.symbol for s in states), column(c.symbol for c in controls)
        equalities = [limit.constraint.equality for limit in limits]
        super().__init__([x, u, phase.t, model.w, model.parameters], laws, equalities, where)
        self.given_rates = graph.rows(laws, 0, len(rates))
        if given is not phase:
            rates = [*{**phase.rates, **given.rates}.values(), *(law for _, law in given.integrals)]
            self.given_rates = model.along(column(rates))
        self.slacks = {
            index: model.along(model.slacks[key])
            for index, quantity in enumerate(quantities)
            if (key := quantity.symbol.element_hash()) in model.slacks
        }
        self.limits = self._classified(model, limits)
        self.bounds = [limit.bounded is not None for limit in self.limits]
        self.branches = list(range(len(limits), len(self.limits)))
        rows = [j for j, limit in enumerate(self.limits) if limit.row is not None]
        self.path_rows = len(rows)
        self.node = model.kernel(*self.at_node(rows))

    def _link(self, model: "Model", before: "PhaseModel | None") -> None:
        """Enter the phase's times, and join it to the phase before."""
        phase, what = self._statement, f"the duration of '{self.name}'"
        self.follows = before is not None and phase.start is None
        start = phase.start or ((None, None) if before else (0.0, 0.0))
        self.start = model.slot(phase.t0, start, str(phase.t0))
        self.duration = model.slot(minus(phase.tf, phase.t0), phase.duration, what, phase.guess)
        model.require_order(what, ZERO, self.duration.box[1])
        fixed = before.fixed_times[1] if before and self.follows else _is_given(self.start)
        # Whether the parameters alone determine the start, and the end:
        self.fixed_times: tuple[bool, bool] = (fixed, fixed and _is_given(self.duration))
        self.continues: dict[int, int] = {}  # a state's index here, and in the phase before
        if before is None:
            return
        joined = [(phase.t0, before._statement.tf)] if self.follows else []
        for index, state in enumerate(phase.states.values()):
            if state.continuous and state.name in before.states:
                joined.append((state.first, before._statement.states[state.name].last))
                self.continues[index] = before.states.index(state.name)
        model.constraints += [Constraint(f"{a} == {b}", minus(a, b), True) for a, b in joined]

    def _classified(self, model: "Model", limits: list[_Limit]) -> list[PathConstraint]:
        """The limits with their orders and unique names, and then the switching functions."""
        on_states, on_controls = np.split(self.pattern(), [self.nx], axis=1)
        found: list[PathConstraint] = []
        names: set[str] = set()
        rows = 0
        for j, (constraint, needs_row, bounded, side) in enumerate(limits, self.nx + self.nq):
            order, acting, reach = 0, on_controls[j], on_states[j]
            while not acting.any() and order <= self.nx:
                acting, reach = reach @ on_controls[: self.nx], reach @ on_states[: self.nx]
                order += 1
            name = constraint.name
            while name in names:
                name += "'"
            names.add(name)
            controls, row = tuple(np.flatnonzero(acting).tolist()), rows if needs_row else None
            rows += needs_row
            found.append(
                PathConstraint(
                    name, constraint.equality, min(order, 2), controls, row, bounded, side
                )
            )
            if needs_row and order and not constraint.equality:
                # Radau has no node at t0, but a limit on states alone holds there too.
                at_start = self._statement.initial(constraint.residual)
                model.constraints.append(
                    replace(constraint, name=f"{name} at {self._statement.t0}", residual=at_start)
                )
        for row, switch in enumerate(self.switches, rows):
            found.append(PathConstraint(switch.name, False, 1, (), row, branch=True))
        return found


def _bounds(model: "Model", quantities: list[Quantity]) -> list[_Limit]:
    """Each side of each bound. One that depends on the variables needs a row in the NLP."""
    return [
        _Limit(bound_as_constraint(q.name, q.symbol, bound, side), model.varies(bound), index, side)
        for index, q in enumerate(quantities)
        for bound, side in zip(q.bounds, (-1, 1), strict=True)
        if bound is not None
    ]
