"""One phase compiled: its limits, its node kernel, and its Hamiltonian."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from occontrol.collocation.declarations import Constraint, label
from occontrol.collocation.kernel import Array, Batch, Kernel, column
from occontrol.collocation.radau import MAX_DEGREE, legendre_function
from occontrol.errors import InputError

if TYPE_CHECKING:
    from occontrol.collocation.model import Model
    from occontrol.collocation.problem import Phase

OPEN = (0, 1)  # the table's entries for minus and plus infinity
ZERO = 2  # and for zero


@dataclass(frozen=True)
class Slot:
    """Where a quantity's bounds and guess stand in the model's table."""

    name: str
    box: tuple[int, int]  # the bounds that depend on parameters alone
    full: tuple[int, int]  # all bounds
    guess: tuple[int, ...]

    @property
    def fixed(self) -> bool:
        return self.full[0] == self.full[1]


@dataclass(frozen=True)
class Limit:
    """One side of a bound, or a path constraint: `margin <= 0` along the phase."""

    name: str
    equality: bool
    order: int  # 0 if a control is in it, 1 if one is in its rate, else 2
    controls: tuple[int, ...]  # those that act on it at that order
    row: int | None  # among the path rows; None where a box in the NLP serves
    bounded: int | None = None  # for a bound, the index in [states, controls]
    side: int = 1  # -1 for a lower bound


def _pattern(outputs: ca.SX, inputs: ca.SX) -> Array:
    """Which outputs depend on which inputs."""
    found = np.zeros((outputs.numel(), inputs.numel()), bool)
    if found.size:
        found[tuple(ca.jacobian_sparsity(outputs, inputs).get_triplet())] = True
    return found


class PhaseModel:
    """A phase's functions of states x, controls u, time t, static variables w and parameters."""

    def __init__(self, model: "Model", phase: "Phase", before: "PhaseModel | None") -> None:
        self.name = phase.name
        where = f"phase '{phase.name}'"
        missing = [name for name in phase._states if name not in phase._rates]
        if missing:
            raise InputError(
                f"state '{missing[0]}' of {where} has no dynamics: add dynamics({missing[0]}=...)"
            )
        states, controls = list(phase._states.values()), list(phase._controls.values())
        self.states, self.controls = list(phase._states), list(phase._controls)
        self.nx, self.nu, self.nq = len(states), len(controls), len(phase._integrals)
        self._t, self._tf = phase.t, phase.tf
        self._x, self._u = column(s.symbol for s in states), column(c.symbol for c in controls)
        self._w, self._parameters = model.w, model.parameters
        self._f = model.along(column(phase._rates[name] for name in self.states))
        self._l = model.along(column(integrand for _, integrand in phase._integrals))
        self._last = {state.name: state.last for state in states}
        self.ends = column(
            [phase.t0, phase.tf, *(s.first for s in states), *self._last.values()]
            + [symbol for symbol, _ in phase._integrals]
        )
        self.paths = [
            model.slot(None, q.bounds, f"'{q.name}' in {where}", q.guess)
            for q in (*states, *controls)
        ]
        bounded = list(zip(states, self.paths, strict=False))
        self.initial = [model.end_slot(s.first, s.initial, s.bounds, p) for s, p in bounded]
        self.final = [model.end_slot(s.last, s.final, s.bounds, p) for s, p in bounded]
        self._link(model, phase, before)
        self._read_limits(model, phase)

        start, length, fraction = ca.SX.sym("start"), ca.SX.sym("length"), ca.SX.sym("fraction")
        rows = [self._c[j] for j, limit in enumerate(self.limits) if limit.row is not None]
        self.path_rows = len(rows)
        outputs = column([length * self._f, length * self._l, *rows])
        self.node = Kernel(
            column([self._x, self._u, start, length, model.w]),
            fraction,
            model.parameters,
            ca.substitute(outputs, phase.t, start + fraction * length),
        )
        self.autonomous = not ca.depends_on(outputs, phase.t)

    def _link(self, model: "Model", phase: "Phase", before: "PhaseModel | None") -> None:
        """Enter the phase's times, and join it to the phase before."""
        self.follows = before is not None and phase._start is None
        start = phase._start or ((None, None) if before else (0.0, 0.0))
        self.start = model.slot(phase.t0, start, str(phase.t0))
        self.duration = model.slot(
            phase.tf - phase.t0, phase._duration, f"the duration of '{self.name}'", phase._guess
        )
        self.continues: dict[int, int] = {}  # state here -> state in the phase before
        if before is None:
            return
        if self.follows:
            name = f"{phase.t0} == {before._tf}"
            model.constraints.append(Constraint(name, phase.t0 - before._tf, True))
        for index, state in enumerate(phase._states.values()):
            if state.continuous and state.name in before.states:
                last = before._last[state.name]
                name = f"{state.first} == {last}"
                model.constraints.append(Constraint(name, state.first - last, True))
                self.continues[index] = before.states.index(state.name)

    def _read_limits(self, model: "Model", phase: "Phase") -> None:
        found: list[tuple[Constraint, int | None, int, bool]] = []
        for index, quantity in enumerate((*phase._states.values(), *phase._controls.values())):
            for bound, side, sign in zip(quantity.bounds, (-1, 1), (">=", "<="), strict=True):
                if bound is not None:
                    name = f"{quantity.name} {sign} {label(bound)}"
                    constraint = Constraint(name, side * (quantity.symbol - bound), False)
                    found.append((constraint, index, side, model.varies(bound)))
        found += [(constraint, None, 1, True) for constraint in phase._constraints]
        self._c = model.along(column(constraint.margin for constraint, *_ in found))
        direct, on_states = _pattern(self._c, self._u), _pattern(self._c, self._x)
        steers, drives = _pattern(self._f, self._u), _pattern(self._f, self._x)
        self.limits: list[Limit] = []
        rows = 0
        for j, (constraint, bounded, side, is_row) in enumerate(found):
            order, acting, reach = 0, direct[j], on_states[j]
            while not acting.any() and order <= self.nx:
                order, acting, reach = order + 1, reach @ steers, reach @ drives
            name = constraint.name
            while any(limit.name == name for limit in self.limits):
                name += "'"
            controls = tuple(np.flatnonzero(acting).tolist())
            row = rows if is_row else None
            rows += is_row
            self.limits.append(
                Limit(name, constraint.equality, min(order, 2), controls, row, bounded, side)
            )
            if is_row and order and not constraint.equality:
                # Radau has no node at t0, but a limit on states alone holds there too.
                at_start = phase.initial(constraint.margin)
                model.constraints.append(Constraint(f"{name} at {phase.t0}", at_start, False))

    @cached_property
    def rates(self) -> Batch:
        """`[x, u, t, w, parameters]` to the dynamics, the integrands and the limits' margins."""
        inputs = [self._x, self._u, self._t, self._w, self._parameters]
        return Batch(inputs, f=self._f, l=self._l, c=self._c)

    @cached_property
    def hamiltonian(self) -> Batch:
        """Adds the costates, the integrals' weights and the limits' multipliers as inputs.

        H = weights . l + costates . f. Its derivatives include multipliers . c, except that `Hu`
        leaves out the controls' own bounds, on which the caller projects.
        """
        costates, weights = ca.SX.sym("costate", self.nx), ca.SX.sym("weight", self.nq)
        multipliers = ca.SX.sym("multiplier", len(self.limits))
        h = ca.dot(weights, self._l) + ca.dot(costates, self._f)
        others = ca.DM([float(limit.bounded is None) for limit in self.limits])
        curvature, slope = ca.hessian(h + ca.dot(others * multipliers, self._c), self._u)
        others = column([self._x, self._t, self._w])
        gradient = ca.gradient(h + ca.dot(multipliers, self._c), others)
        hx, ht, hw = ca.vertsplit(gradient, [0, self.nx, self.nx + 1, others.numel()])
        return Batch(
            [self._x, self._u, self._t, self._w, self._parameters, costates, weights, multipliers],
            f=self._f,
            l=self._l,
            c=self._c,
            H=h,
            Hx=hx,
            Ht=ht,
            Hw=hw,
            Hu=slope,
            Huu=ca.diag(curvature) if self.nu else column([]),
        )

    @cached_property
    def flow(self) -> Batch:
        """The rates of `[x, integrals]` in an interval's own time s, for an ODE integrator.

        The inputs are s, x, the interval's start and length, w, the parameters, the lower and
        upper bounds of `[x, u]`, and the Legendre coefficients of each control.
        """
        s, start, length = ca.SX.sym("s"), ca.SX.sym("start"), ca.SX.sym("length")
        low, high = (ca.SX.sym(name, self.nx + self.nu) for name in ("low", "high"))
        coefficients = ca.SX.sym("coefficient", self.nu, MAX_DEGREE)
        held = ca.fmin(ca.fmax(column([self._x, coefficients @ legendre_function()(s)]), low), high)
        rates = ca.substitute(
            length * column([self._f, self._l]),
            column([self._x, self._u, self._t]),
            column([held, start + s * length]),
        )
        inputs = [s, self._x, start, length, self._w, self._parameters, low, high]
        return Batch([*inputs, ca.vec(coefficients)], rates=rates)
