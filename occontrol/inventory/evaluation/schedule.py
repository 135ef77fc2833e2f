"""The operations that simulate a cycle, phase by phase, and what they leave to the search: its
decisions, its free ends, and the shapes of its controls."""

from collections.abc import Iterable
from functools import partial, reduce
from typing import Any

import casadi as ca
import numpy as np

from occontrol.collocation.statement import graph
from occontrol.collocation.statement.frozen import Constraint, PhaseStatement, Range, is_fixed
from occontrol.inventory.evaluation.integrator import integrator
from occontrol.inventory.evaluation.laws import magnitude, separated, violation
from occontrol.inventory.evaluation.operations import (
    Assign,
    Expressions,
    Integrate,
)
from occontrol.inventory.evaluation.ordering import STEERED, Coordinate, Ordering, Role
from occontrol.inventory.formulation.pieces import Piece
from occontrol.inventory.formulation.program import Program
from occontrol.inventory.formulation.unknowns import level_name


def _is_zero(value: Any) -> bool:
    return value.is_zero() if isinstance(value, ca.SX) else value == 0


class Schedule(Ordering):
    """The operations that simulate a program, when the variables named in `held` are given."""

    def __init__(self, program: Program, held: frozenset[str]) -> None:
        super().__init__(program.problem.statement(), held, program.conditions)
        self.program, given = program, list(self._known)
        self.stages: list[tuple[list[Assign], Integrate]] = []  # each phase's start and its run
        self.shapes: list[dict[str, tuple[int, int]]] = []  # rows: each control's middle and slope
        self._ends = [self._end_time(piece, k) for k, piece in enumerate(program.pieces)]
        self._levels = self._final_levels()
        inequalities = (c.residual for c in self.statement.constraints if not c.equality)
        self._limits = [(residual, set(self._rows_of([residual]))) for residual in inequalities]
        revenues = [self._phase(k) for k in range(len(self.phases))]
        self._need(variable.symbol for variable in self.statement.variables.values())
        self._settle()
        self.operations = self._looped()
        self.results = self._results(revenues)
        self.is_given = np.isin(range(self.size), given)  # for each row

    def _end_time(self, piece: Piece, k: int) -> Any:
        """The time at which a phase must end, or None."""
        tf = self.phases[k].tf
        if piece.end is None:
            return self._take(tf, static=True)
        own = graph.symbols(ca.vertcat(tf, piece.end))
        stated = next(c for c in self._equalities if graph.symbols(c.residual) == own)
        self._equalities.remove(stated)
        return piece.end

    def _final_levels(self) -> list[dict[int, Any]]:
        """For each phase, the level at which each state must end, by the state's index.

        A state cannot reach a level at which it would rest, such as an empty store that only
        decays. It must then be there already, so the level ends the phase before.
        """
        levels: list[dict[int, Any]] = [{} for _ in self.phases]
        for k, phase in reversed(list(enumerate(self.phases))):
            for j, (name, state) in enumerate(phase.states.items()):
                level = state.final[0] if is_fixed(state.final) else levels[k].get(j)
                if level is None:
                    continue
                rate = (
                    ca.substitute(ca.SX(phase.rates[name]), state.symbol, ca.SX(level)) if j else 1
                )
                rests = k and state.continuous and _is_zero(rate)
                levels[k].pop(j, None)
                levels[k - bool(rests)][j] = level
        return [dict(sorted(own.items())) for own in levels]

    def _coordinates_in(self, values: Iterable[Any]) -> list[Coordinate]:
        return [self._chosen[row] for row in self._rows_of(values) if row in self._chosen]

    def _set(self, symbol: ca.SX, value: Any, k: int, ends: bool = True) -> Assign:
        """Schedule a phase's end, or a state's first value, and note the coordinates in it."""
        count, operation = len(self.coordinates), self._assign(self.row(symbol), value)
        for coordinate in self._coordinates_in([value]):
            coordinate.ends.add(k)
            if coordinate.role is not Role.DECISION and coordinate.role is not Role.STOCK:
                continue
            if symbol is not self.phases[k].tf and coordinate.choice.coordinate >= count:
                coordinate.role = Role.STOCK
            if ends and value.is_symbolic():
                coordinate.copy = self.row(symbol)
        return operation

    def _phase(self, k: int) -> ca.SX:
        """Schedule a phase, and return the symbol of its revenue."""
        phase, piece = self.phases[k], self.program.pieces[k]
        states, starts = list(phase.states.values()), []
        if k == 0:
            self._assign(self.row(phase.t0), 0.0)
        self._now = phase.t0
        for state in states:
            if self.row(state.first) not in self._known or self.row(state.first) in self._awaited:
                value = state.initial[0] if is_fixed(state.initial) else self._take(state.first)
                starts.append(self._set(state.first, value, k, ends=False))
        shapes = self._shapes(phase, k)
        revenue = self._add()
        integrands = [*(integral.integrand for integral in phase.integrals), piece.flows["revenue"]]
        laws, constants = separated(phase, integrands)
        clock, side = self._goal(k, constants)
        inputs = [*shapes, *constants]
        begin = [phase.t0, *(state.first for state in states)]
        end = [phase.tf, *(state.last for state in states)]
        bits = self._need([*inputs, *begin, end[clock]])
        for coordinate in self._coordinates_in(inputs):
            coordinate.phases.add(k)
        end += [*(integral.symbol for integral in phase.integrals), revenue]
        sizes = [self._sizes.get(s.element_hash()) for s in end[1:-1]] + [self._add()]
        earlier = self.phases[k - 1].states.values() if k else states
        before = [self._sizes[state.last.element_hash()] for state in earlier]
        if k == 0 or piece.root is not None or self.program.pieces[k - 1].root is not None:
            before = begin[1:]
        self._violations.append(self._add())
        first, last, earlier_sizes, own_sizes = (
            [*map(self.row, symbols)] for symbols in (begin, end, before, sizes)
        )
        compiled = Expressions([*inputs, self._excess(inputs)], self.rows)
        broken = self.row(self._violations[-1])
        run = Integrate(
            integrator(laws), compiled, first, last, earlier_sizes, own_sizes, broken, clock, side
        )
        self._emit(run, [*last, *own_sizes], bits)
        self.stages.append((starts, run))
        self._settle()
        return revenue

    def _excess(self, inputs: list[Any]) -> Any:
        """The largest residual of the constraints that limit a phase's decisions, such as the sign
        of its demand, and that are known before it starts."""
        used = self._variables.keys() & self._rows_of(inputs)
        known = self._known.keys() & range(self._static)
        own = [residual for residual, rows in self._limits if rows & used and rows <= known]
        return reduce(partial(ca.SX.binary, ca.OP_FMAX), own) if own else 0.0

    def _shapes(self, phase: PhaseStatement, k: int) -> list[Any]:
        """Each control is linear in the phase's progress, with two coordinates."""
        shapes: list[Any] = []
        self.shapes.append({})
        for name, control in phase.controls.items():
            middle, slope, what = self._add(), self._add(), level_name(name, phase.name)
            coordinate = self._choose(what, Role.CONTROL, middle, control.bounds)
            coordinate.symbol = control.symbol
            sides = [side for side in control.bounds if side is not None and self._is_ready(side)]
            room = reduce(ca.fmin, [ca.fabs(middle - side) for side in sides or [0.0]])
            self._choose(f"the slope of {what}", Role.TILT, slope, (-1.0, 1.0), unit=room)
            self.shapes[k][name] = (self.row(middle), self.row(slope))
            shapes += [middle, slope, 0.0]
        return shapes

    def _only_falls(self, k: int) -> bool:
        return _is_zero(self.program.pieces[k].flows["supply"])

    def _goal(self, k: int, constants: list[ca.SX]) -> tuple[int, float | None]:
        """Schedule what ends a phase, and return its clock and side, as `Integrate` takes them."""
        phase, time = self.phases[k], self._ends[k]
        states = list(phase.states.values())
        finals = dict(self._levels[k])
        # A decision that only names this end follows from it, unless its own range says more.
        if (row := self._unused_decision(time)) is not None:
            in_laws = row in self._rows_of([*constants, *finals.values()])
            if not in_laws if finals else self._names_an_end(time):
                self._definitions[row], time = phase.tf, None
        side: float | None = 1.0
        if time is not None:
            clock = 0
            self._set(phase.tf, time, k)
        elif finals and (self._only_falls(k) or not phase.controls):
            j = next(iter(finals))
            clock, level = 1 + j, finals.pop(j)
            self._set(states[j].last, level, k)
            side = -1.0 if j == 0 and self._only_falls(k) else None
            if side is None and j == 0 and self._starts_at(k, level):
                side = 0.0
        else:
            # Stock that a control can raise or lower is no clock, and the control meets its level.
            clock = self._free_end(k)
            side = -1.0 if clock else 1.0
        for j, level in finals.items():
            kind = STEERED if phase.controls and time is None else "constraint"
            self._equalities.append(Constraint("", states[j].last - level, True, kind))
        return clock, side

    def _starts_at(self, k: int, level: Any) -> bool:
        """Whether the stock starts a phase at this level, whatever the plan."""
        stock = next(iter(self.phases[k].states.values()))
        before = next(iter(self.phases[k - 1].states.values()))
        start = before.final if k and stock.continuous else stock.initial
        return is_fixed(start) and ca.is_equal(ca.SX(start[0]), ca.SX(level), 2)

    def _free_end(self, k: int) -> int:
        """Make a coordinate for an end that nothing fixes. Where the phase shares the stock above
        a level, or the time before a deadline, with later phases, that is its share of it."""
        phase, name = self.phases[k], f"the end of regime {self.phases[k].name}"
        own = next(iter(phase.states.values()))
        sells = not _is_zero(self.program.pieces[k].flows["demand"])
        chain = sells and self._only_falls(k)
        frame: tuple[Role, ca.SX, Range, Any, Any]
        frame = (Role.DURATION, phase.tf, (0.0, None), phase.t0, 1.0)
        for later in range(k + 1, len(self.phases)):
            stock, time = next(iter(self.phases[later].states.values())), self._ends[later]
            chain = chain and time is None and self._only_falls(later)
            root = self.program.pieces[later].root
            chain = chain and (stock.continuous or root is not None)
            count = later - k + 1.0
            if time is not None and self._is_ready(time) and not self._names_an_end(time):
                frame = (Role.SHARE, phase.tf, (0.0, count), phase.t0, (time - phase.t0) / count)
                break
            if chain and is_fixed(stock.final) and self._is_ready(stock.final[0]):
                level = 0.0 if root is not None else stock.final[0]
                frame = (Role.SHARE, own.last, (0.0, count), own.first, (level - own.first) / count)
                break
        coordinate = self._choose(name, *frame)
        coordinate.ends, coordinate.sets_time = {k}, frame[1] is phase.tf
        return int(frame[1] is own.last)

    def _unused_decision(self, value: Any) -> int | None:
        """The row of `value`, if it is a free decision that nothing has needed yet."""
        row = self.row(value) if isinstance(value, ca.SX) and value.is_symbolic() else None
        return row if row in self._variables and row not in self._known else None

    def _names_an_end(self, time: Any) -> bool:
        """Whether a time is such a decision with no upper bound, and so is no deadline."""
        row = self._unused_decision(time)
        return row is not None and self._variables[row].bounds[1] is None

    def _results(self, revenues: list[ca.SX]) -> Expressions:
        """The objective, to be minimised; its magnitude; the violation; the gain; the revenue."""
        statement, program = self.statement, self.program
        residuals = [(c.residual, False) for c in statement.constraints if not c.equality]
        residuals += [(c.residual, True) for c in self._equalities]
        for variable in statement.variables.values():
            low, high = variable.bounds
            residuals += [] if low is None else [(low - variable.symbol, False)]
            residuals += [] if high is None else [(variable.symbol - high, False)]
        # A length that is negative by rounding would turn a loss per unit time into a vast profit.
        residuals.append((-self.phases[-1].tf, False))
        broken = ca.sum1(ca.vertcat(violation(residuals, self._sizes), *self._violations))
        revenue = ca.sum1(ca.fmax(ca.vertcat(program.lump_revenue, *revenues), 0))
        objective = statement.sign * statement.objective
        size = magnitude(objective, self._sizes)
        return Expressions([objective, size, broken, program.gain, revenue], self.rows)
