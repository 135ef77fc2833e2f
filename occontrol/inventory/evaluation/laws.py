"""A phase's laws in a standard form, with their constant parts taken out.

What does not vary along a phase is computed once for each plan, not at each step. What is left is
the same for phases that differ only in their constants, so those share one compiled integrator.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any

import casadi as ca
import numpy as np

from occontrol.collocation.parametric import column
from occontrol.collocation.statement import graph
from occontrol.collocation.statement.frozen import PhaseStatement

TINY = 1e-300  # keeps 0 / 0 out of a relative measure

_CORNERS = {ca.OP_LT, ca.OP_LE, ca.OP_FMIN, ca.OP_FMAX}
_ROOTS = {ca.OP_POW, ca.OP_CONSTPOW, ca.OP_SQRT, ca.OP_LOG}
_CORNERS_AT_ZERO = {ca.OP_FABS, ca.OP_SIGN}
# A narrow peak or a steep ramp sits where the argument of one of these passes through zero.
_PEAKS = {ca.OP_SQ, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_EXP, ca.OP_TANH, ca.OP_ATAN, ca.OP_COSH}
_PERIODS = {ca.OP_SIN: np.pi / 2, ca.OP_COS: np.pi / 2, ca.OP_FLOOR: 1.0, ca.OP_CEIL: 1.0}


# The operands of each operation whose cancelling terms can make its own value small.
_TERMS: dict[int, tuple[int, ...]] = dict.fromkeys(
    (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_FMIN, ca.OP_FMAX), (0, 1)
)
_TERMS |= dict.fromkeys((ca.OP_DIV, ca.OP_NEG, ca.OP_POW, ca.OP_CONSTPOW), (0,))
_TERMS[ca.OP_IF_ELSE_ZERO] = (1,)


def _size(node: ca.SX, terms: list[ca.SX]) -> ca.SX:
    """The magnitude of a node, from those of its `_TERMS`."""
    op, binary, absolute = node.op(), ca.SX.binary, partial(ca.SX.unary, ca.OP_FABS)
    if op in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL):
        return binary(ca.OP_MUL if op == ca.OP_MUL else ca.OP_ADD, *terms)
    if op == ca.OP_DIV:
        return binary(op, terms[0], absolute(node.dep(1)))
    if op == ca.OP_IF_ELSE_ZERO:
        return binary(op, node.dep(0), terms[0])
    if op in (ca.OP_POW, ca.OP_CONSTPOW):
        return binary(ca.OP_FMAX, absolute(node), binary(op, terms[0], node.dep(1)))
    if op in (ca.OP_FMIN, ca.OP_FMAX):
        return binary(ca.OP_FMAX, absolute(node), binary(ca.OP_FMIN, *terms))
    return terms[0] if terms else absolute(node)


def magnitude(value: Any, sizes: Mapping[int, ca.SX]) -> ca.SX:
    """The size of `value` if none of its terms cancelled, against which it counts as small or not.

    `sizes` gives the size of some symbols, by hash; any other symbol has that of its value.
    """
    found: dict[int, ca.SX] = {}
    root = value if isinstance(value, ca.SX) else ca.SX(value)
    pending = [root]
    while pending:
        node = pending[-1]
        op, key = node.op(), node.element_hash()
        parts = [node.dep(k) for k in _TERMS.get(op, ())]
        if waiting := [part for part in parts if part.element_hash() not in found]:
            pending += waiting
            continue
        pending.pop()
        terms = [found[part.element_hash()] for part in parts]
        found[key] = sizes[key] if key in sizes else _size(node, terms)
    return found[root.element_hash()]


def violation(residuals: Sequence[tuple[Any, bool]], sizes: Mapping[int, ca.SX]) -> ca.SX:
    """The sum of the relative violations of `residual <= 0`, or `== 0` where the flag is set."""
    total, tiny, zero = ca.SX(0), ca.SX(TINY), ca.SX(0)
    for value, equality in residuals:
        residual = value if isinstance(value, ca.SX) else ca.SX(value)
        size = ca.SX.binary(ca.OP_ADD, magnitude(residual, sizes), tiny)
        share = ca.SX.binary(ca.OP_DIV, residual, size)
        share = (
            ca.SX.unary(ca.OP_FABS, share) if equality else ca.SX.binary(ca.OP_FMAX, share, zero)
        )
        total = ca.SX.binary(ca.OP_ADD, total, share)
    return total


@cache
def _symbol(kind: str, index: int) -> ca.SX:
    return ca.SX.sym(f"{kind}{index}")


@dataclass(frozen=True)
class Laws:
    """Equal to another if it has the same expressions in the same standard symbols."""

    key: Hashable
    states: int
    integrals: int
    controls: int
    constants: int
    rates: ca.SX = field(compare=False)  # of the states, then the integrals
    violation: ca.SX = field(compare=False)  # of the path constraints
    floors: ca.SX = field(compare=False)  # the lower bound of each state

    @cached_property
    def inputs(self) -> list[ca.SX]:
        """Time and the states, the controls, the states' sizes, and the constants."""
        counts = {"y": 1 + self.states, "u": self.controls, "s": self.states, "c": self.constants}
        return [column(_symbol(kind, k) for k in range(n)) for kind, n in counts.items()]

    def has_roots(self) -> bool:
        """Whether a state is under a power, a root or a logarithm, and so has a limited domain."""
        states = {_symbol("y", 1 + k).element_hash() for k in range(self.states)}
        return bool(self._operations & _ROOTS) and any(
            node.op() in _ROOTS and states & graph.symbols(node.dep(0))
            for node in graph.nodes(self.rates)
        )

    def has_corners(self) -> bool:
        return bool(self._operations & (_CORNERS | _CORNERS_AT_ZERO))

    def count_peaks(self) -> int:
        """About how many narrow peaks or steep ramps in time there may be."""
        kinds = _PEAKS - {ca.OP_EXP}
        if not self.switching_functions[0] or self._operations.isdisjoint(kinds):
            return 0
        arguments = (node.dep(0) for node in graph.nodes(self.rates) if node.op() in kinds)
        affine = set(map(graph.fingerprint, self.switching_functions[0]))
        return len(affine.intersection(map(graph.fingerprint, arguments)))

    def can_be_singular(self) -> bool:
        """Whether a rate may be infinite at the start of a phase, and yet have an integral."""
        return bool(self._operations & (_ROOTS | {ca.OP_DIV, ca.OP_INV}))

    @cached_property
    def _operations(self) -> set[int]:
        return graph.operations(self.rates)

    @cached_property
    def switching_functions(self) -> tuple[list[ca.SX], list[ca.SX], list[ca.SX]]:
        """Functions at whose zeros a step must end, so that it steps over nothing sudden.

        The first are affine in time, and the second are not. The third are periodic: each whole
        number that they pass counts as a zero.
        """
        time, *states = (_symbol("y", k) for k in range(1 + self.states))
        others = [*states, *(_symbol("u", k) for k in range(self.controls))]
        varying = {symbol.element_hash() for symbol in others}
        found: tuple[dict[Hashable, ca.SX], ...] = ({}, {}, {})
        for node in graph.nodes(self.rates):
            op = node.op()
            if op in _CORNERS:
                value = node.dep(0) - node.dep(1)
            elif op in _PERIODS or op == ca.OP_FMOD:
                value = node.dep(0) / _PERIODS.get(op, node.dep(node.n_dep() - 1))
            elif op in _CORNERS_AT_ZERO or op in _PEAKS:
                value = node.dep(0)
            else:
                continue
            used = graph.symbols(value)
            timed = time.element_hash() in used and not used & varying
            if op in _PERIODS or op == ca.OP_FMOD:
                kind = 2
            elif timed and ca.is_linear(value, time):
                kind = 0
            elif op not in _PEAKS and (timed or used & varying):
                kind = 1
            else:
                continue
            found[kind][graph.fingerprint(value)] = value
        return list(found[0].values()), list(found[1].values()), list(found[2].values())


def separated(phase: PhaseStatement, integrands: Sequence[Any]) -> tuple[Laws, list[ca.SX]]:
    """The laws of a phase with these integrands, and the expressions of their constants."""
    states, controls = list(phase.states.values()), list(phase.controls.values())
    sizes = {state.symbol.element_hash(): _symbol("s", k) for k, state in enumerate(states)}
    residuals = [(c.residual, c.equality) for c in phase.constraints]
    for state in states:
        low, high = state.bounds
        residuals += [] if low is None else [(low - state.symbol, False)]
        residuals += [] if high is None else [(state.symbol - high, False)]
    floors = [-np.inf if state.bounds[0] is None else state.bounds[0] for state in states]
    outputs = column([*phase.rates.values(), *integrands, violation(residuals, sizes), *floors])

    standard = {size.element_hash(): size for size in sizes.values()}
    for kind, symbols in (
        ("y", [phase.t, *(state.symbol for state in states)]),
        ("u", [control.symbol for control in controls]),
    ):
        standard |= {s.element_hash(): _symbol(kind, k) for k, s in enumerate(symbols)}
    constants: dict[int, tuple[ca.SX, ca.SX]] = {}

    def translated(node: ca.SX) -> ca.SX:
        key = node.element_hash()
        if key in standard or node.is_constant():
            return standard.get(key, node)
        return constants.setdefault(key, (node, _symbol("c", len(constants))))[1]

    roots = graph.entries(outputs)
    for key, node, parts in graph.walk(roots):
        if not parts or node.is_call():
            continue
        parts = graph.operands(parts[0]) if node.is_output() else parts
        if any(part.element_hash() in standard for part in parts):
            standard[key] = graph.rebuilt(node, list(map(translated, parts)))
    laws, rated = list(map(translated, roots)), len(states) + len(integrands)
    counts = (len(states), len(integrands), len(controls), len(constants))
    expressions = (column(laws[:rated]), laws[rated], column(laws[rated + 1 :]))
    form = graph.fingerprint(*laws)
    return Laws(form, *counts, *expressions), [value for value, _ in constants.values()]
