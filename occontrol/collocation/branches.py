"""Laws with branches: min, max, abs and comparisons in time and the states.

Derivatives do not see a corner or a jump move, so an NLP that holds one is wrong or does not
converge. Each branch gets a switching function and a mode. On an arc the mode is fixed, which
makes the laws smooth, and the arc ends where the switching function is zero.
"""

import re
from dataclasses import dataclass

import casadi as ca

from occontrol.collocation.declarations import Constraint, label
from occontrol.collocation.kernel import column, uses

_COMPARISONS = (ca.OP_LT, ca.OP_LE)


@dataclass(frozen=True)
class Branched:
    """A mode is +1 for the side where the switching function is positive, -1 for the other, and
    0 to go by its sign."""

    laws: ca.SX
    switches: list[Constraint]
    modes: ca.SX


def branched(laws: ca.SX, varying: ca.SX, controls: ca.SX) -> Branched:
    """A branch on a control is left as it is, since a control may sit on the corner."""
    if not re.search(r"<|\b(fmin|fmax|fabs|sign)\(", str(laws)):
        return Branched(laws, [], column([]))
    switches: dict[tuple[str, str], tuple[Constraint, ca.SX]] = {}

    def above(a: ca.SX, b: ca.SX) -> ca.SX | None:
        """1 where a > b and 0 elsewhere, by the mode."""
        if not uses(a - b, varying) or uses(a - b, controls):
            return None
        if (str(b), str(a)) in switches or not uses(a, varying):
            return 1 - above(b, a)  # type: ignore[operator]
        new = (Constraint(f"{label(a)} > {label(b)}", a - b, False), ca.SX.sym("mode"))
        switch, mode = switches.setdefault((str(a), str(b)), new)
        return mode + (mode == 0) * switch.margin > 0

    def rebuilt(node: ca.SX, parts: list[ca.SX]) -> ca.SX:
        op, a, b = node.op(), parts[0], parts[-1]
        if op in _COMPARISONS and (side := above(b, a)) is not None:
            return side
        if op in (ca.OP_FMIN, ca.OP_FMAX) and (side := above(a, b)) is not None:
            return ca.if_else(side, a, b) if op == ca.OP_FMAX else ca.if_else(side, b, a)
        if op in (ca.OP_FABS, ca.OP_SIGN) and (side := above(a, ca.SX(0))) is not None:
            return (2 * side - 1) * (a if op == ca.OP_FABS else 1)
        return ca.SX.unary(op, a) if len(parts) == 1 else ca.SX.binary(op, a, b)

    done: dict[int, ca.SX] = {}
    pending = laws.elements()
    while pending:
        node = ca.SX(pending[-1])
        parts = [node.dep(k) for k in range(node.n_dep())]
        if waiting := [part for part in parts if part.element_hash() not in done]:
            pending += waiting
            continue
        pending.pop()
        if node.element_hash() not in done:
            new = [done[part.element_hash()] for part in parts]
            done[node.element_hash()] = rebuilt(node, new) if parts else node
    return Branched(
        column(done[ca.SX(law).element_hash()] for law in laws.elements()),
        [switch for switch, _ in switches.values()],
        column(mode for _, mode in switches.values()),
    )
