"""Puts the values of a problem in an order in which they can be computed.

What no equation determines becomes a coordinate of the search. Two things need a loop. A law may
use a value that is known only later, such as the cycle's length; and an equality may remain, as
when both a level and a time end a regime, which one coordinate is then solved for.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce
from operator import or_
from typing import Any

import casadi as ca
import numpy as np

from occontrol.collocation.statement import graph
from occontrol.collocation.statement.frozen import Range, Statement
from occontrol.inventory.evaluation.laws import magnitude
from occontrol.inventory.evaluation.operations import (
    Assign,
    Choose,
    Expressions,
    Loop,
    Operation,
    Unknown,
)

STEERED = "steered"  # the kind of an equality that a control is best solved for


class Role(Enum):
    """What a coordinate is, in the order in which they are preferred to satisfy an equality."""

    STOCK = auto()  # a decision that sets a stock level
    DURATION = auto()
    SHARE = auto()  # of the stock or time left for some phases; at 1 they share it equally
    DECISION = auto()
    CONTROL = auto()  # its value in the middle of a phase
    TILT = auto()  # its slope, from -1 to 1 of what its bounds allow


@dataclass(eq=False)
class Coordinate:
    name: str
    role: Role
    symbol: ca.SX  # the variable, control or time that it sets
    choice: Choose
    phases: set[int]  # those whose laws use it
    ends: set[int]  # those whose start or end it sets
    solved: bool = False  # an equality determines it, so that its value is only a first guess
    sets_time: bool = False  # it is a free end, given by its time
    copy: int | None = None  # for a decision that is itself a phase's end: the row of that end


def _solved_for(residual: ca.SX, symbol: ca.SX) -> ca.SX | None:
    """The symbol's value where the residual is zero, if it is one side of the equality."""
    if residual.element_hash() == symbol.element_hash():
        return ca.SX(0)
    if residual.op() == ca.OP_SUB:
        for side, other in (graph.operands(residual), graph.operands(residual)[::-1]):
            if side.element_hash() == symbol.element_hash() and not graph.uses(other, symbol):
                return other
    return None


class Ordering:
    """The rows of a statement's table, and a growing list of the operations that fill them."""

    def __init__(
        self, statement: Statement, held: frozenset[str], conditions: Mapping[str, Any]
    ) -> None:
        self.statement, self.phases = statement, list(statement.phases.values())
        self.rows: dict[int, int] = {}  # by a symbol's hash; symbols that are equal share one
        self.coordinates: list[Coordinate] = []
        self.size = 0  # of the table
        self._symbols: list[ca.SX] = []  # keeps alive what `rows` refers to
        self._sizes: dict[int, ca.SX] = {}  # for an end state or an integral, its magnitude
        self._violations: list[ca.SX] = []
        self._known: dict[int, int] = {}  # row -> the coordinates it depends on, as bits
        self._uses: dict[int, tuple[ca.SX, list[int]]] = {}  # by hash: an expression, and its rows
        self._flat: list[Operation] = []
        self._spans: list[tuple[int, int, Unknown]] = []  # of `_flat`, that an unknown affects
        self._awaited: dict[int, tuple[int, Unknown]] = {}  # by row: guessed, and not yet computed
        self._variables: dict[int, Any] = {}  # by row
        self._chosen: dict[int, Coordinate] = {}  # by row
        self._definitions: dict[int, Any] = {}  # by row: variables that follow from other values
        self._equalities = [c for c in statement.constraints if c.equality]
        self._now: Any = 0.0  # the start of the phase that is being scheduled
        self._declare(held, conditions)

    def row(self, symbol: ca.SX) -> int:
        return self.rows[symbol.element_hash()]

    def _add(self, symbol: ca.SX | None = None, same_as: ca.SX | None = None) -> ca.SX:
        """Give a row to a symbol, or to a new one."""
        symbol = ca.SX.sym("value") if symbol is None else symbol
        self.rows[symbol.element_hash()] = self.size if same_as is None else self.row(same_as)
        self.size += same_as is None
        self._symbols.append(symbol)
        return symbol

    def _declare(self, held: frozenset[str], conditions: Mapping[str, Any]) -> None:
        for parameter in self.statement.parameters.values():
            self._known[self.row(self._add(parameter.symbol))] = 0
        for name, variable in self.statement.variables.items():
            row = self.row(self._add(variable.symbol))
            self._variables[row] = variable
            if name in held:
                self._known[row] = 0
            elif name in conditions:
                self._definitions[row] = conditions[name].value
        self._static = self.size  # rows before this one hold parameters and variables
        before = None
        for phase in self.phases:
            self._add(phase.t0, before and before.tf)
            self._add(phase.tf)
            for name, state in phase.states.items():
                joined = before and state.continuous and name in before.states
                self._add(state.first, before.states[name].last if before and joined else None)
                self._sizes[self._add(state.last).element_hash()] = self._add()
            for integral in phase.integrals:
                self._sizes[self._add(integral.symbol).element_hash()] = self._add()
            before = phase

    def _rows_of(self, values: Iterable[Any]) -> list[int]:
        """The rows of the symbols in some values, in the order of their first use."""
        found: list[int] = []
        for value in (value for value in values if isinstance(value, ca.SX)):
            if (key := value.element_hash()) not in self._uses:
                self._uses[key] = value, [self.row(symbol) for symbol in graph.leaves(value)]
            found += self._uses[key][1]
        return list(dict.fromkeys(found))

    def _is_ready(self, value: Any) -> bool:
        """Whether a value can be computed without one that is known only later."""
        return all(
            self._is_ready(self._definitions[row])
            if row in self._definitions and row not in self._known
            else row < self._static or (row in self._known and row not in self._awaited)
            for row in self._rows_of([value])
        )

    def _need(self, values: Iterable[Any]) -> int:
        """Schedule what the values depend on, and return those coordinates as bits."""
        rows = self._rows_of(values)
        for row in rows:
            if row in self._known:
                continue
            if row in self._definitions:
                self._assign(row, self._definitions[row])
            elif row in self._variables:
                variable = self._variables[row]
                self._choose(variable.name, Role.DECISION, variable.symbol, variable.bounds)
            else:
                self._await(row)
        return reduce(or_, (self._known[row] for row in rows), 0)

    def _await(self, row: int) -> None:
        """Guess an end value that is still to come: the present time, or else zero."""
        symbol = next(s for s in self._symbols if self.row(s) == row)
        is_time = any(row == self.row(phase.tf) for phase in self.phases)
        first = Assign([row], Expressions([self._now if is_time else 0.0], self.rows))
        result = Expressions([symbol, magnitude(symbol, self._sizes)], self.rows)
        self._awaited[row], self._known[row] = (len(self._flat), Unknown(row, first, result)), 0
        self._flat.append(first)

    def _emit(self, operation: Operation, rows: Sequence[int], bits: int) -> None:
        for row in rows:
            self._known[row] = bits
            if row in self._awaited:
                start, unknown = self._awaited.pop(row)
                self._spans.append((start, len(self._flat), unknown))
        self._flat.append(operation)

    def _assign(self, row: int, value: Any) -> Assign:
        bits = self._need([value])
        self._emit(operation := Assign([row], Expressions([value], self.rows)), [row], bits)
        return operation

    def _choose(
        self,
        name: str,
        role: Role,
        symbol: ca.SX,
        bounds: Range,
        origin: Any = 0.0,
        unit: Any = 1.0,
    ) -> Coordinate:
        """Make a coordinate. A bound that depends on later values is checked only at the end."""
        sides = [
            absent if side is None or not self._is_ready(side) else side
            for side, absent in zip(bounds, (-np.inf, np.inf), strict=True)
        ]
        bits = self._need([origin, unit, *sides])
        index, row = len(self.coordinates), self.row(symbol)
        choice = Choose(row, index, Expressions([origin, unit, *sides], self.rows))
        self._chosen[row] = Coordinate(name, role, symbol, choice, set(), set())
        self.coordinates.append(self._chosen[row])
        self._emit(choice, [row], bits | 1 << index)
        return self._chosen[row]

    def _take(self, symbol: ca.SX, static: bool = False) -> Any:
        """Remove an equality that gives the symbol's value, and return that value. With
        `static`, it must depend on parameters and variables alone."""
        for equality in self._equalities:
            value = _solved_for(equality.residual, symbol)
            if value is None:
                continue
            if not static or all(row < self._static for row in self._rows_of([value])):
                self._equalities.remove(equality)
                return value
        return None

    def _settle(self) -> None:
        """Solve each equality that can now be computed for one of the coordinates in it."""
        for equality in [c for c in self._equalities if self._is_ready(c.residual)]:
            bits, direct = self._need([equality.residual]), self._rows_of([equality.residual])
            times = {self.row(phase.tf) for phase in self.phases}
            of_times = all(row in times or row < self._static for row in direct)

            preferred = (Role.DURATION, Role.SHARE) if of_times else ()
            roles = (Role.CONTROL,) if equality.kind == STEERED else preferred

            def preference(c: Coordinate, direct: Any = direct, roles: Any = roles) -> Any:
                named = c.choice.row in direct and c.choice.row < self._static
                return not named, c.role not in roles, c.role.value, -c.choice.coordinate

            able = [c for k, c in enumerate(self.coordinates) if bits >> k & 1 and not c.solved]
            if not able:
                continue
            self._equalities.remove(equality)
            chosen = min(able, key=preference)
            chosen.solved, choice = True, chosen.choice
            size = magnitude(equality.residual, self._sizes)
            residual = Expressions([equality.residual, size], self.rows)
            same_unit = chosen.role is Role.STOCK and not of_times
            unknown = Unknown(choice.row, choice, residual, choice, same_unit)
            self._spans.append((self._flat.index(choice), len(self._flat) - 1, unknown))

    def _looped(self) -> list[Operation]:
        """The operations, with one loop around each group of overlapping spans."""
        groups: list[tuple[int, int, list[Unknown]]] = []
        for start, end, unknown in sorted(self._spans, key=lambda span: span[0]):
            if groups and start <= groups[-1][1]:
                groups[-1] = (groups[-1][0], max(groups[-1][1], end), [*groups[-1][2], unknown])
            else:
                groups.append((start, end, [unknown]))
        operations = list(self._flat)
        for start, end, unknowns in reversed(groups):
            self._violations.append(self._add())
            body = operations[start : end + 1]
            operations[start : end + 1] = [Loop(body, unknowns, self.row(self._violations[-1]))]
        return operations
