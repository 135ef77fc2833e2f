"""Formulas that branch on the decisions, such as a quantity discount or a cost for each truck.

Such a formula is smooth only case by case. Each comparison, and each floor or ceiling, is replaced
by a variable that the search holds at a whole number, and constraints keep the decisions where
that number is right. `min`, `max`, `abs` and `sign` count as comparisons.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import casadi as ca

from occontrol.collocation.problem import Problem
from occontrol.collocation.statement import graph
from occontrol.collocation.statement.declarations import label

CLEAR = 1e-13  # how far inside its case a plan stays, so that rounding cannot put it outside


class Condition(NamedTuple):
    """A variable, and the expression that it stands for, which may use earlier such variables."""

    symbol: ca.SX
    value: ca.SX


class OpenEdge(NamedTuple):
    """A boundary that a case does not include: it needs `above > below`, strictly."""

    text: str  # of that inequality, to be formatted with the values of `above` and `below`
    above: ca.SX
    below: ca.SX
    applies: ca.SX  # 1 in the cases that have this edge
    symbol: ca.SX  # the condition's variable
    beyond: ca.SX  # its value on the boundary


class Conditions(dict[str, Condition]):
    """A problem's conditions, by the names of their variables, in the order of their use.

    `is_decided` says whether an expression is constant in time and not fixed by the parameters.
    Unless `sided`, formulas are left as they are.
    """

    def __init__(self, problem: Problem, is_decided: Callable[[ca.SX], bool], sided: bool) -> None:
        super().__init__()
        self.open_edges: list[OpenEdge] = []
        self._problem, self._is_decided, self._sided = problem, is_decided, sided
        self._known: dict[Hashable, ca.SX] = {}

    def rewrite(self, value: Any) -> Any:
        """`value`, with a variable in place of each of its conditions."""
        if self._sided and isinstance(value, ca.SX) and graph.operations(value) & _BRANCHES:
            return graph.rewrite(value, self._replacement)
        return value

    def _replacement(self, node: ca.SX, parts: list[ca.SX]) -> ca.SX | None:
        op = node.op()
        if op not in _BRANCHES or not self._is_decided(ca.vertcat(*parts)):
            return None
        if op in (ca.OP_FLOOR, ca.OP_CEIL):
            return self._whole(op, parts[0])
        side = graph.rewritten(graph.rebuilt(node, parts), self._above)
        if op in (ca.OP_LT, ca.OP_LE):
            above, below = parts[::-1] if op == ca.OP_LT else parts
            if self._is_decided(above):
                text = f"{label(above)} > " + (
                    label(below) if self._is_decided(below) else "{below:g}"
                )
            else:
                text = f"{label(below)} < {{above:g}}"
            (symbol,) = ca.symvar(side)
            applies = side if op == ca.OP_LT else 1 - side
            self.open_edges.append(OpenEdge(text, above, below, applies, symbol, 1 - symbol))
        return side

    def _above(self, a: ca.SX, b: ca.SX) -> ca.SX | None:
        if not self._is_decided(ca.vertcat(a, b)):
            return None
        key = (graph.fingerprint(a), graph.fingerprint(b))
        if key[::-1] in self._known:
            return 1 - self._known[key[::-1]]
        if key not in self._known:
            name, side = self._declare(key, f"{label(a)} > {label(b)}", a > b, (0, 1))
            self._keep(name, (2 * side - 1) * (a - b), a**2 + b**2)
        return self._known[key]

    def _whole(self, op: int, x: ca.SX) -> ca.SX:
        key = (op, graph.fingerprint(x))
        if key not in self._known:
            down = op == ca.OP_FLOOR
            text = f"{'floor' if down else 'ceil'}({label(x)})"
            name, k = self._declare(key, text, ca.SX.unary(op, x), None)
            low, high = (k, k + 1) if down else (k - 1, k)
            self._keep(name, x - low, x**2)
            self._keep(name, high - x, x**2)
            if down:
                edge = OpenEdge(f"{label(x)} < {{above:g}}", high, x, ca.SX(1), k, k + 1)
            else:
                edge = OpenEdge(f"{label(x)} > {{below:g}}", x, low, ca.SX(1), k, k - 1)
            self.open_edges.append(edge)
        return self._known[key]

    def _declare(self, key: Hashable, text: str, value: ca.SX, bounds: Any) -> tuple[str, ca.SX]:
        name = text if text not in self else f"{text} ({len(self) + 1})"
        self._known[key] = self._problem.variable(name, bounds)
        self[name] = Condition(self._known[key], value)
        return name, self._known[key]

    def _keep(self, name: str, room: ca.SX, size_squared: ca.SX) -> None:
        inside = room >= CLEAR * ca.sqrt(size_squared + 1e-300)
        self._problem.subject_to(inside, name=f"the case of {name}", kind="case")


_BRANCHES = {ca.OP_LT, ca.OP_LE, ca.OP_FMIN, ca.OP_FMAX, ca.OP_FABS, ca.OP_SIGN}
_BRANCHES |= {ca.OP_FLOOR, ca.OP_CEIL}
