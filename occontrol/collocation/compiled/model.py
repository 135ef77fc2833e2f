"""A problem compiled to numerical functions. Nothing here depends on a mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from occontrol.collocation.compiled.kernel import Array, Kernel, MappedFunction, column
from occontrol.collocation.compiled.lifting import Lifted, lifted
from occontrol.collocation.compiled.phase_model import (
    OPEN,
    ZERO,
    PhaseModel,
    Slot,
    bound_as_constraint,
)
from occontrol.collocation.statement import graph
from occontrol.collocation.statement.declarations import label, parameter_values
from occontrol.collocation.statement.frozen import (
    Constraint,
    Expression,
    Guess,
    Quantity,
    Range,
    Statement,
    is_fixed,
    listed,
)
from occontrol.collocation.statement.graph import minus, times
from occontrol.errors import InputError


@dataclass(frozen=True)
class ParameterValues:
    """The numbers of one solve: parameter values, and the table of bounds that they give."""

    parameters: Array
    table: Array


class Model:
    """The compiled problem. It is minimised: a maximised objective has its sign changed.

    Every bound and guess is an entry in one table, a function of the static variables `w` and
    the parameters. The problem's own constraints, the links between phases, and bounds that
    depend on variables are the rows of the `ends` kernel, after the objective.
    """

    @classmethod
    def of(cls, statement: Statement, changes: Mapping[str, float] | None = None) -> "Model":
        """The compiled form of a statement, which is built once and kept with it.

        Which corners can be lifted may depend on the parameters, so `changes` to them may lead to
        another form.
        """
        kept = statement.compiled
        lifting = lifted(statement, parameter_values(statement.defaults, changes or {}))
        if (cls, lifting.choices) not in kept:
            kept[cls, lifting.choices] = cls(statement, lifting)
        return kept[cls, lifting.choices]

    def __init__(self, given: Statement, lifting: Lifted) -> None:
        statement, self.slacks = lifting.statement, lifting.slacks
        self.sign = statement.sign
        self.trigonometric = not given.operations.isdisjoint({ca.OP_SIN, ca.OP_COS})
        self.defaults = statement.defaults
        self.parameters = column(symbol for symbol, _ in statement.parameters.values())
        self.names = list(given.variables)  # the slacks and stand-ins come after these
        self.constraints = list(statement.constraints)
        self.nlps: dict[Any, Any] = {}  # transcriptions, by mesh
        self.expressions: dict[Kernel, tuple[ca.SX, ...]] = {}  # the arguments of each
        self._given, self._statement = given, statement
        self._entries: list[Expression] = [-np.inf, np.inf, 0.0]
        self._ranges: list[tuple[str, tuple[int, int]]] = []
        variables = list(statement.variables.values())
        ends = [end for phase in statement.phases.values() for end in phase.ends]
        self.static_slacks = slice(len(self.names), len(variables))
        # An end value that is used along a phase, or in a bound, has a variable to stand in for it.
        used = _used_along(statement)
        places = [k for k, end in enumerate(ends) if end.element_hash() in used]
        stand_ins = [ca.SX.sym(str(ends[k])) for k in places]
        for k, symbol in zip(places, stand_ins, strict=True):
            variables.append(Quantity(str(symbol), symbol, (None, None), ()))
            self.constraints.append(Constraint(str(symbol), minus(symbol, ends[k]), True))
        self._stand_ins = (column(ends[k] for k in places), column(stand_ins)) if places else None
        self.promoted = [len(variables) + k for k in places]  # among the inputs of `ends`
        self._end_symbols = [*(variable.symbol for variable in variables), *ends]
        self._unknowns, self._ends = graph.hashes(self._end_symbols), column(self._end_symbols)
        self.w = graph.rows(self._ends, 0, len(variables))
        self.variables = [self.slot(v.symbol, v.bounds, v.name, v.guess) for v in variables]
        self.phases: list[PhaseModel] = []
        for phase in statement.phases.values():
            before = self.phases[-1] if self.phases else None
            self.phases.append(PhaseModel(self, phase, given.phases[phase.name], before))
        self.branching = any(phase.branches for phase in self.phases)
        self.has_breakpoints = any(phase.breakpoints for phase in self.phases)
        rows = [times(self.sign, statement.objective), *(c.residual for c in self.constraints)]
        self.ends = self.kernel(self._ends, column([]), column(rows))
        self._close_table()

    def _close_table(self) -> None:
        """Add two entries for the bounds of each variable and each duration alone, so that
        `holding` and `lasting` can change them."""
        boxes = [slot.box for slot in self.variables]
        for low, high in (phase.duration.box for phase in self.phases):
            boxes.append((ZERO if low == OPEN[0] else low, high))
        own = [
            (k, k + 1) for k in range(len(self._entries), len(self._entries) + 2 * len(boxes), 2)
        ]
        self.variable_boxes = own[: len(self.variables)]
        for phase, box in zip(self.phases, own[len(self.variables) :], strict=True):
            phase.duration_box = box
        entries = self._entries + [self._entries[k] for box in boxes for k in box]
        self._numbers = np.array([np.nan if isinstance(e, ca.SX) else e for e in entries])
        self._computed = np.flatnonzero(np.isnan(self._numbers))
        self._formulas = column(entries[k] for k in self._computed)
        self._table = None
        if len(self._computed):
            self._table = MappedFunction([self.w, self.parameters], values=self._formulas)

    def kernel(self, unknowns: ca.SX, data: ca.SX, outputs: ca.SX) -> Kernel:
        """A kernel of the NLP, whose expressions are kept."""
        kernel = Kernel(unknowns, data, self.parameters, outputs)
        self.expressions[kernel] = (unknowns, data, self.parameters, outputs)
        return kernel

    @cached_property
    def given_ends(self) -> list[int]:
        """Among the inputs of `ends`, the places of the user's variables and end values."""
        symbols = [variable.symbol for variable in self._given.variables.values()]
        symbols += [end for phase in self._given.phases.values() for end in phase.ends]
        places = {end.element_hash(): k for k, end in enumerate(self._end_symbols)}
        return [places[symbol.element_hash()] for symbol in symbols]

    @cached_property
    def as_given(self) -> MappedFunction:
        """From the inputs of `ends`: the user's own `objective`, in the minimising sense, and the
        `corners` that the slacks among the variables stand for."""
        own = list(self._statement.variables.values())[len(self.names) :]
        return MappedFunction(
            [self._ends, self.parameters],
            objective=times(self.sign, self._given.objective),
            corners=column(self.slacks[slack.symbol.element_hash()] for slack in own),
        )

    def along(self, value: Expression) -> Expression:
        """`value`, with end values replaced by the variables that stand in for them."""
        if self._stand_ins and isinstance(value, ca.SX):
            return ca.substitute(value, *self._stand_ins)
        return value

    def varies(self, value: Expression) -> bool:
        """Whether a bound depends on the variables or the end values."""
        return isinstance(value, ca.SX) and not self._unknowns.isdisjoint(graph.symbols(value))

    def _enter(self, value: Expression) -> int:
        self._entries.append(self.along(value))
        return len(self._entries) - 1

    def slot(self, symbol: ca.SX | None, bounds: Range, what: str, guess: Guess = ()) -> Slot:
        """Enter bounds and a guess in the table. A bound that varies constrains `symbol`."""
        low, high = (
            absent if side is None else self._enter(side)
            for side, absent in zip(bounds, OPEN, strict=True)
        )
        fixed = is_fixed(bounds)
        full = (low, low if fixed else high)
        varies = [self.varies(side) for side in bounds]
        if symbol is not None and fixed and varies[0]:
            name = f"{what} == {label(bounds[0])}"
            self.constraints.append(Constraint(name, minus(symbol, bounds[0]), True))
        elif symbol is not None:
            for bound, side, moves in zip(bounds, (-1, 1), varies, strict=True):
                if moves:
                    self.constraints.append(bound_as_constraint(what, symbol, bound, side))
        box = (OPEN[0] if varies[0] else full[0], OPEN[1] if varies[1] else full[1])
        self.require_order(what, *box)
        entries = tuple(self._enter(value) for value in listed(guess))
        return Slot(what, box, full, entries, guess if callable(guess) else None)

    def end_slot(self, symbol: ca.SX, end: Range, bounds: Range, path: Slot) -> Slot:
        """The slot of a state's end value. In the NLP it replaces the state's own bounds."""
        if not is_fixed(end):
            low, high = (
                side
                if side is None or bound is None or self.varies(side) or self.varies(bound)
                else tighter(side, bound)
                for side, bound, tighter in zip(end, bounds, (ca.fmax, ca.fmin), strict=True)
            )
            end = (low, high)
        slot = self.slot(symbol, end, str(symbol))
        both = f"{symbol} and of {path.name}"
        self.require_order(both, path.box[0], slot.box[1])
        self.require_order(both, slot.box[0], path.box[1])
        return slot

    def require_order(self, what: str, low: int, high: int) -> None:
        """Refuse any parameters at which these entries of the table are the wrong way round."""
        self._ranges.append((what, (low, high)))

    def case(self, changes: Mapping[str, float]) -> ParameterValues:
        """The numbers of a solve, with these changes to the parameters."""
        values = parameter_values(self.defaults, changes)
        parameters = np.array(list(values.values()), float)
        table = self.table_at(np.full(self.w.numel(), np.nan), parameters)
        for what, (low, high) in self._ranges:
            if not table[low] <= table[high]:
                raise InputError(
                    f"the problem is infeasible: the bounds of {what} ask for a value of "
                    f"at least {table[low]:g} and at most {table[high]:g}"
                )
        return ParameterValues(parameters, table)

    def holding(self, case: ParameterValues, values: Mapping[int, float]) -> ParameterValues:
        """The same numbers, but some static variables, by index, are held at given values."""
        table = case.table.copy()
        for index, value in values.items():
            table[list(self.variable_boxes[index])] = value
        return replace(case, table=table)

    def lasting(
        self, case: ParameterValues, least: Array, most: Array | float = np.inf
    ) -> ParameterValues:
        """The same numbers, with these limits on each phase's duration, within its own bounds."""
        table = case.table.copy()
        low, high = np.array([phase.duration_box for phase in self.phases]).T
        table[low], table[high] = (np.clip(x, table[low], table[high]) for x in (least, most))
        return replace(case, table=table)

    def table_at(self, w: Array, parameters: Array) -> Array:
        """Every bound and guess."""
        table = self._numbers.copy()
        if self._table:
            table[self._computed] = self._table.named(1, w, parameters)["values"][0]
        return table

    def table_slopes(self, w: Array, parameters: Array) -> Array:
        """The derivative of each entry of the table in each parameter."""
        slopes = np.zeros((len(self._numbers), len(parameters)))
        if self._table:
            found = self._slopes.named(1, w, parameters)["slopes"]
            slopes[self._computed] = found.reshape(len(self._computed), -1)
        return slopes

    @cached_property
    def _slopes(self) -> MappedFunction:
        jacobian = ca.jacobian(self._formulas, self.parameters)
        return MappedFunction([self.w, self.parameters], slopes=ca.vec(jacobian.T))


def _used_along(statement: Statement) -> set[int]:
    """The symbols that occur in the laws of the phases, in bounds and in guesses."""
    used = [value for _, value in statement.bounds_and_guesses() if isinstance(value, ca.SX)]
    return graph.symbols(
        column(used + [law for p in statement.phases.values() for law in p.laws()])
    )
