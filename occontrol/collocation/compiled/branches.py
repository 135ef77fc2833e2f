"""Laws with branches: min, max, abs, sign, floor, ceil and comparisons.

Derivatives do not see a corner or a jump move, so an NLP that holds one is wrong or does not
converge. The laws are therefore rewritten to be smooth on each arc of the mesh:

- A branch on time alone has a breakpoint, on which arcs end (`breakpoints.py`). Its condition is
  read at a time just inside the arc, so that the arc's ends take the arc's own side.
- A branch on the states gets a switching function and a mode. The mode is fixed on an arc, and the
  arc ends where the switching function is zero.
- A branch on a control is left as it is, since a control may rest on the corner (see `lifting`).
"""

from collections.abc import Hashable

import casadi as ca
import numpy as np

from occontrol.collocation.compiled.kernel import MappedFunction, column
from occontrol.collocation.statement import graph
from occontrol.collocation.statement.declarations import label
from occontrol.collocation.statement.dependence import (
    COMPARISONS,
    CONTROLS,
    CORNERS,
    EQUALITIES,
    LOGIC,
    ROUNDINGS,
    STATES,
    STEPWISE,
    TIME,
    Dependence,
)
from occontrol.collocation.statement.frozen import Constraint
from occontrol.collocation.statement.operations import RARE, in_common_operations
from occontrol.errors import InputError

PIECEWISE = STEPWISE | CORNERS | {ca.OP_IF_ELSE_ZERO}
POWERS = frozenset({ca.OP_POW, ca.OP_CONSTPOW})
OFFSET = 1e-30  # added to the base of a power; it is lost in rounding unless the base is zero
TRIAL_POINTS = 24  # at which a rewritten law is compared with the user's
AGREEMENT = 1e-8  # of a law's largest value there; writing a table out adds rounding of 1e-12


def _off_zero(node: ca.SX, base: ca.SX, exponent: ca.SX) -> ca.SX | None:
    """u^p for 1 < p < 2 has infinite curvature at zero, where an optimum may well rest."""
    power = float(exponent) if exponent.is_constant() else exponent
    if isinstance(power, float) and not 1 < power < 2:
        return None
    return graph.rebuilt(node, [graph.plus(base, OFFSET * (power > 1)), exponent])


class Branched:
    """A phase's laws, rewritten to be smooth on each arc.

    Attributes:
        laws: Equal to the given laws where every mode is 0 and `inside` is the time.
        inside: The symbol for the time at which conditions on time are read.
        switches: For each branch on the states, its switching function.
        modes: For each, a symbol: +1 for the side where that function is positive, -1 for the
            other, and 0 to go by its sign.

    Raises:
        InputError: For an operation that collocation cannot treat.
    """

    def __init__(
        self, laws: ca.SX, operations: set[int], t: ca.SX, x: ca.SX, u: ca.SX, where: str
    ) -> None:
        self.inside = ca.SX.sym("inside")
        self.common = in_common_operations(laws, column([x, u])) if operations & RARE else laws
        self.laws = self.common
        self._t, self._where = t, where
        self._found: dict[Hashable, tuple[Constraint, ca.SX]] = {}
        if operations & (PIECEWISE | POWERS | RARE):
            self._varies = Dependence({TIME: [t, self.inside], STATES: [x], CONTROLS: [u]})
            self.laws = graph.rewrite(self.common, self._smoothed)
        self.switches = [switch for switch, _ in self._found.values()]
        self.modes = column(mode for _, mode in self._found.values())
        if self.laws is not laws and operations & (PIECEWISE | RARE):
            self._compare_with(laws)

    def _smoothed(self, node: ca.SX, parts: list[ca.SX]) -> ca.SX | None:
        op = node.op()
        if op in POWERS and self._varies.smooth(parts[0]) & (STATES | CONTROLS):
            return _off_zero(node, *parts)
        if op not in PIECEWISE:
            return None
        deciding = graph.operands(node)[: 1 if op == ca.OP_IF_ELSE_ZERO else None]
        varies = self._varies.any(*deciding)
        if not self._varies.smooth(*deciding):
            return None
        if op in EQUALITIES | LOGIC | {ca.OP_IF_ELSE_ZERO}:
            raise InputError(
                f"{self._where} tests a quantity that varies for equality, in {label(node)}. That "
                "holds only for an instant, or by rounding. Use < or >; for a condition at one "
                "time, end a phase there"
            )
        if varies == TIME:
            return self._on_time(node, parts)
        if op in ROUNDINGS:
            raise InputError(
                f"{self._where} applies floor, ceil, round or fmod to a state or a control, in "
                f"{label(node)}. Along a phase they may take only time. Write each step as a "
                "comparison, or use a table of steps"
            )
        if varies & CONTROLS:
            return None
        return self._on_states(node, parts)

    def _on_time(self, node: ca.SX, parts: list[ca.SX]) -> ca.SX:
        read = [p if p.is_constant() else ca.substitute(p, self._t, self.inside) for p in parts]
        if node.op() in STEPWISE:
            return graph.rebuilt(node, read)
        a, b = [*read, ca.SX(0)][:2]
        return graph.decided(node.op(), parts, lambda *_: a > b)

    def _on_states(self, node: ca.SX, parts: list[ca.SX]) -> ca.SX:
        op, originals = node.op(), graph.operands(node)
        order = slice(None, None, -1 if op in COMPARISONS else 1)
        a, b = [*parts[order], ca.SX(0)][:2]
        names = [label(part) for part in [*originals[order], ca.SX(0)][:2]]
        # max(x - y, 0), max(y - x, 0) and x > y all switch at the same place.
        sides = graph.operands(a) if b.is_zero() and a.op() == ca.OP_SUB else (a, b)
        keys = tuple(map(graph.fingerprint, sides))
        sign = -1 if keys[::-1] in self._found or not self._varies.any(a) else 1
        if (key := keys[::sign]) not in self._found:
            switch = Constraint(" > ".join(names[::sign]), a - b if sign > 0 else b - a, False)
            self._found[key] = (switch, ca.SX.sym("mode"))
        mode = self._found[key][1]
        if op in STEPWISE:  # with no mode, a tie goes as the user's operation has it
            fixed = graph.decided(op, parts, lambda *_: sign * mode > 0)
            return ca.if_else(mode, fixed, graph.rebuilt(node, parts))
        return graph.decided(op, parts, lambda *_: ca.if_else(mode, sign * mode > 0, a > b))

    def _compare_with(self, given: ca.SX) -> None:
        """Refuse to go on if the rewritten laws differ from the user's at seeded points."""
        symbols = graph.leaves(column([self._t, given]))
        modes = ca.SX.zeros(self.modes.shape)
        new = ca.substitute(self.laws, column([self.inside, self.modes]), column([self._t, modes]))
        shape, random = (TRIAL_POINTS, len(symbols)), np.random.default_rng(0)
        points = random.uniform(-0.3, 1, shape) * 10 ** random.uniform(-1, 3, shape)
        values = MappedFunction(symbols, given=given, new=new).named(len(points), points)
        known = np.where(np.isfinite(values["given"]), values["given"], np.nan)
        sizes = np.fmax.reduce(np.abs(known), axis=0, initial=0.0)
        # A point may fall within rounding of a jump, or far enough out to cancel. Two do not.
        differing = (np.abs(values["new"] - known) > AGREEMENT * np.fmax(sizes, 1.0)).sum(axis=0)
        for row in np.flatnonzero(differing > 1):
            raise InputError(
                f"{self._where}: the branches of {label(given[int(row)])} could not be separated "
                "without changing its value. Write it with occontrol.where, minimum or maximum"
            )
