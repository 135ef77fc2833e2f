"""An ordinary cycle as an optimal control problem, with a phase for each regime or step."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Any

import casadi as ca

from occontrol.collocation.parametric import column
from occontrol.collocation.problem import Problem
from occontrol.collocation.statement import graph
from occontrol.collocation.statement.declarations import expression
from occontrol.collocation.statement.functions import exp
from occontrol.errors import InputError
from occontrol.inventory.cycle import Cycle, is_time_name
from occontrol.inventory.formulation import unknowns
from occontrol.inventory.formulation.conditions import Conditions
from occontrol.inventory.formulation.pieces import FLOWS, Piece, signed_part, within
from occontrol.inventory.formulation.scope import (
    Scope,
    VaryingNameError,
    evaluate,
    flows,
    holds,
    relation_name,
    total_rate,
)

GAIN = "the gain"  # its name where a user has taken "gain" for something else


def end_name(quantity: str, regime: int) -> str:
    """The name of t, I or a state at the end of a regime, from 1. A user's name cannot hide it."""
    return f"{quantity} at the end of regime {regime}"


class Program:
    """A cycle's `problem`, with the expressions that the search and the accounts need.

    Regimes in `empty` are left out. With `steps`, each control is constant on each of that many
    pieces of its regime. `horizon` is the cycle's own or "single". With `sided`, each condition on
    the decisions is a variable in `conditions`, for the search to hold at a whole number.

    The constraints that the user did not write have a kind: "demand" for demand >= 0, "timing"
    for a given end, "control bounds", "continuity" and "case".
    """

    def __init__(
        self, cycle: Cycle, empty: frozenset[int], steps: int | None, horizon: Any, sided: bool
    ) -> None:
        self.cycle, self.horizon, self.problem = cycle, horizon, Problem()
        problem = self.problem
        self.decisions = list(cycle.decisions)
        self.constants = {name: problem.parameter(name, x) for name, x in cycle.parameters.items()}
        # Each parameter's default, by the hash of its symbol:
        self.defaults = {self.constants[n].element_hash(): x for n, x in cycle.parameters.items()}
        self.conditions = Conditions(problem, self._is_decided, sided)
        self.automatic: dict[str, Callable[[], Any]] = {}
        self._shared: dict[str, Any] = {}
        self._integrated: dict[str, Any] = {}
        self.pieces: list[Piece] = []
        for index, (name, regime) in enumerate(zip(cycle.regime_names, cycle.regimes, strict=True)):
            count = 0 if index in empty else steps if steps and regime.controls else 1
            for k in range(count):
                phase = problem.phase(name if count == 1 else f"{name}, step {k + 1}")
                self.pieces.append(Piece(index, regime, phase, count - 1 - k))
            self.length = self.pieces[-1].phase.tf if self.pieces else 0.0
            self._name_end("t", index, self.length)
        self.automatic["T"] = lambda: self.length
        for name, bounds in cycle.bounds.items():
            with within(f"the bounds of decision '{name}'"):
                scope = Scope(cycle, None, self.constants, self.automatic)
                sides = tuple(evaluate(side, scope) for side in bounds)
            self.constants[name] = problem.variable(name, sides)
        self._declare_pieces(bool(steps))
        for name in cycle.total_names:
            self.automatic[name] = partial(self._once, name, partial(self._total, name))
        self.automatic[GAIN] = lambda: self.gain
        self.automatic.setdefault("gain", lambda: self.gain)
        self._share_helpers()
        for piece in self.pieces:
            with within(f"regime {cycle.regime_names[piece.index]}"):
                self._add_dynamics(piece)
        self._add_constraints()
        self._set_objective()

    def scope(self, piece: Piece | None = None, values: dict[str, Any] | None = None) -> Scope:
        """The names along a piece, or those that are constant; and any further `values`."""
        given = (piece.values if piece else values or {}) | self._shared | self.constants
        regime = piece.regime if piece else None
        return Scope(self.cycle, regime, given, self.automatic, self.conditions.rewrite)

    def is_known(self, value: Any) -> bool:
        """Whether `value` is fixed by the parameters alone."""
        if isinstance(value, ca.SX):
            return graph.symbols(value) <= self.defaults.keys()
        return value is not None

    def _is_decided(self, value: ca.SX) -> bool:
        return not self.is_known(value) and self.problem.is_static(value)

    def _name_end(self, quantity: str, index: int, value: Any) -> None:
        self.automatic[end_name(quantity, index + 1)] = lambda: value
        if quantity in ("t", "I"):
            self.automatic[f"{quantity}{index + 1}"] = lambda: value

    def _declare_pieces(self, stepped: bool) -> None:
        """Declare each piece's unknowns, and name the stock at the end of each regime."""
        cycle = self.cycle
        with within("initial_stock"):
            self.initial_stock = evaluate(cycle.initial_stock, self.scope())
        before = {"t": 0.0, "I": self.initial_stock}
        for name, state in cycle.states.items():
            with within(f"state '{name}'"):
                before[name] = evaluate(state.initial, self.scope())
        self._before: list[dict[str, Any]] = []  # time and the states, as each regime is reached
        pieces, last = iter(self.pieces), None
        piece = next(pieces, None)
        for index, name in enumerate(cycle.regime_names):
            self._before.append(before)
            while piece and piece.index == index:
                with within(f"regime {name}"):
                    unknowns.declare_states(self, piece, last, before)
                    unknowns.declare_controls(self, piece, stepped)
                    unknowns.declare_end(self, piece)
                before = {name: piece.phase.final(piece.values[name]) for name in before}
                last, piece = piece, next(pieces, None)
            for quantity in ("I", *cycle.states):
                self._name_end(quantity, index, before[quantity])

    def constant_bound(self, side: Any) -> Any:
        """A bound's value, or None if it varies in time and so must be a path constraint."""
        try:
            return evaluate(side, self.scope())
        except VaryingNameError:
            return None

    def _share_helpers(self) -> None:
        """Compute once the helpers that are the same in every regime, from decisions alone."""
        cycle = self.cycle
        scope = Scope(cycle, None, self.constants, {}, self.conditions.rewrite)
        # A generated cycle's helpers are there to be reported; its formulas do not use them.
        if not cycle.generated and cycle.varying_names.isdisjoint(cycle.helpers):
            for name in cycle.helpers:
                with suppress(InputError):  # it varies, or its mistake is reported where it is used
                    self._shared[name] = scope[name]

    def _once(self, name: str, integrate: Callable[[], Any]) -> Any:
        """An integral over the cycle, which is added to the problem when it is first used."""
        if name not in self._integrated:
            self._integrated[name] = None
            self._integrated[name] = integrate()
        if self._integrated[name] is None:
            raise InputError(f"'{name}' is defined in terms of itself")
        return self._integrated[name]

    def _total(self, name: str) -> Any:
        adding = (p for p in self.pieces if name in self.cycle.totals or name in p.regime.totals)
        return sum(piece.phase.integral(self._rate(piece, name)) for piece in adding)

    def _rate(self, piece: Piece, total: str) -> Any:
        if total not in piece.totals:
            piece.totals[total] = total_rate(self.cycle, piece.regime, total, self.scope(piece))
        return piece.totals[total]

    def _flows(self, piece: Piece) -> dict[str, Any]:
        piece.flows = piece.flows or flows(self.cycle, piece.regime, self.scope(piece))
        return piece.flows

    def _add_dynamics(self, piece: Piece) -> None:
        """The piece's differential equations and path constraints."""
        phase, rates = piece.phase, dict(self._flows(piece)["rates"])
        for name in FLOWS:
            expression(piece.flows[name], name)
        if piece.root is not None:
            rates["I"] *= piece.root * piece.state / piece.values["I"]
        if "I" in self.constants:
            rates["stock"] = rates.pop("I")
        phase.dynamics(**rates)
        stocked = piece.regime.supply == 0 and piece.regime.until == 0
        sign = signed_part(piece.flows["demand"], [phase.t, piece.values["I"]][: 1 + stocked])
        self._require(piece, sign >= 0, f"demand >= 0 in regime {phase.name}", "demand")
        scope = self.scope(piece)
        for name, bounds in piece.regime.controls.items():
            for side, sign, text in zip(bounds, (-1, 1), ("lower", "upper"), strict=True):
                if side is not None and self.constant_bound(side) is None:
                    residual = sign * (piece.values[name] - evaluate(side, scope))
                    self._require(
                        piece, residual <= 0, f"the {text} bound of {name}", "control bounds"
                    )
        for relation in piece.regime.constraints:
            self._require(piece, holds(relation, scope), relation_name(relation))
        for name in (*self.cycle.totals, *piece.regime.totals):
            self._rate(piece, name)

    def _require(
        self, piece: Piece, relation: Any, name: str | None, kind: str = "constraint"
    ) -> None:
        """A constraint that does not vary along the piece is stated once, not at each node."""
        along = isinstance(relation, ca.SX) and not self.problem.is_static(relation)
        (piece.phase if along else self.problem).subject_to(relation, name=name, kind=kind)

    def _add_constraints(self) -> None:
        cycle = self.cycle
        relations = [*cycle.constraints, *(cycle.goal.constraints if cycle.goal else ())]
        for k, relation in enumerate(relations, 1):
            name = relation_name(relation)
            with within(f"constraint {name or k}"):
                try:
                    self.problem.subject_to(holds(relation, self.scope()), name=name)
                except VaryingNameError:
                    for piece in self.pieces:
                        self._require(piece, holds(relation, self.scope(piece)), name)
        # Papers name the times that they optimise, or fix; such a name must end some regime.
        ends = column(piece.end for piece in self.pieces if piece.end is not None)
        for name in () if cycle.generated else (*cycle.decisions, *({"T"} & set(cycle.parameters))):
            if is_time_name(name) and not graph.uses(ends, self.constants[name]):
                if name != "T":
                    raise InputError(
                        f"decision '{name}' has the name of a regime's end, but ends none: "
                        f"give a regime until_time = {name}, or rename it"
                    )
                given = self.length == self.constants["T"]
                self.problem.subject_to(given, name="the cycle ends at T", kind="timing")

    @cached_property
    def discount(self) -> Any:
        with within("discount"):
            return evaluate(self.cycle.discount, self.scope())

    def _present(self, money: Any, t: Any) -> Any:
        return money if self.discount is None else money * exp(-self.discount * t)

    @cached_property
    def money(self) -> dict[str, Any]:
        """The revenues and costs that are not rates, at their present value."""
        cycle, found = self.cycle, {}
        for key in ("cycle_revenue", "cycle_cost"):
            with within(key):
                found[key] = expression(evaluate(getattr(cycle, key), self.scope()), key)
        for name, regime, before in zip(
            cycle.regime_names, cycle.regimes, self._before, strict=True
        ):
            for key in ("start_revenue", "start_cost"):
                if (amount := getattr(regime, key)) != 0:
                    with within(f"regime {name}"):
                        value = expression(evaluate(amount, self.scope(values=before)), key)
                    found[key] = found.get(key, 0.0) + self._present(value, before["t"])
        return found

    @property
    def lump_revenue(self) -> Any:
        return self.money["cycle_revenue"] + self.money.get("start_revenue", 0.0)

    @property
    def gain(self) -> Any:
        """One cycle's revenues less its costs. A cost objective leaves the revenues out."""

        def integrate() -> Any:
            earns, money = self.cycle.objective == "profit", self.money
            gain = earns * self.lump_revenue - (money["cycle_cost"] + money.get("start_cost", 0.0))
            for piece in self.pieces:
                net = earns * self._flows(piece)["revenue"] - piece.flows["running_cost"]
                gain += piece.phase.integral(self._present(net, piece.phase.t))
            return gain

        return self._once(GAIN, integrate)

    def _set_objective(self) -> None:
        cycle, gain = self.cycle, self.gain
        revenues = [self.lump_revenue, *(piece.flows["revenue"] for piece in self.pieces)]
        earns = cycle.goal is None and cycle.objective == "profit"
        self.sells = earns and any(isinstance(x, ca.SX) or x != 0 for x in revenues)
        self.divisor = 1.0 if cycle.goal else divisor(self.horizon, self.length, self.discount)
        if cycle.weight is not None and not cycle.goal:
            self.divisor = 1 / evaluate(cycle.weight, self.scope())
        with within("the objective"):
            if cycle.goal:
                value = evaluate(cycle.goal.formula, self.scope())
            else:
                value = (gain if earns else -gain) / self.divisor
            (self.problem.maximize if cycle.maximises else self.problem.minimize)(value)


def divisor(horizon: str | None, length: Any, discount: Any) -> Any:
    """What the gain of a cycle of this length is divided by, to give the horizon's objective."""
    if horizon == "repeated":
        return -ca.expm1(-discount * length)
    return length if horizon == "average" else 1.0


_programs = lru_cache(maxsize=32)(Program)


def compiled(
    cycle: Cycle, empty: frozenset[int], steps: int | None, horizon: Any, sided: bool = False
) -> Program:
    """The `Program` for these arguments, which is built once however they are passed."""
    return _programs(cycle, empty, steps, horizon, sided)
