"""The bounds that logarithms and roots imply, such as x <= 1 for sqrt(1 - x).

They exclude only points at which the laws are undefined, so they do not change the problem. A
barrier keeps its distance from a bound, whereas a line search alone can run onto the edge of a
root's domain, where the slope is infinite.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import casadi as ca

from occontrol.collocation.statement import graph
from occontrol.collocation.statement.dependence import CORNERS, STEPWISE
from occontrol.collocation.statement.frozen import PhaseStatement, Quantity, Statement

# A law with one of these may be defined where a part of it is not.
GUARDS = STEPWISE | CORNERS | {ca.OP_IF_ELSE_ZERO}

Path = TypeVar("Path", bound=Quantity)


def with_domain_bounds(statement: Statement) -> Statement | None:
    """A variant in which such bounds close the open sides of states and controls, if any do."""
    parameters = graph.hashes(symbol for symbol, _ in statement.parameters.values())
    phases, changed = {}, False
    for name, phase in statement.phases.items():
        arguments = list(_nonnegative(phase))
        states = {k: _bounded(x, arguments, parameters) for k, x in phase.states.items()}
        controls = {k: _bounded(u, arguments, parameters) for k, u in phase.controls.items()}
        changed |= (states, controls) != (phase.states, phase.controls)
        phases[name] = replace(phase, states=states, controls=controls)
    return replace(statement, phases=phases) if changed else None


def _nonnegative(phase: PhaseStatement) -> Iterator[ca.SX]:
    """The expressions that may not be negative if the phase's laws are to be defined."""
    for law in phase.laws():
        for node in graph.nodes(law) if GUARDS.isdisjoint(graph.operations(law)) else ():
            power = node.op() in (ca.OP_POW, ca.OP_CONSTPOW) and node.dep(1).is_constant()
            if node.op() in (ca.OP_LOG, ca.OP_SQRT) or (power and float(node.dep(1)) % 1):
                yield node.dep(0)


def _bounded(path: Path, arguments: list[ca.SX], parameters: set[int]) -> Path:
    """The path with the bounds from those arguments that are linear in it and in nothing else."""
    for argument in arguments:
        if graph.symbols(argument) - parameters != {path.symbol.element_hash()}:
            continue
        slope, (low, high) = ca.jacobian(argument, path.symbol), path.bounds
        if not slope.is_constant() or slope.is_zero():
            continue
        root = -ca.substitute(argument, path.symbol, 0) / slope
        edge = float(root) if root.is_constant() else root
        if float(slope) > 0 and low is None:
            path = replace(path, bounds=(edge, high))
        elif float(slope) < 0 and high is None:
            path = replace(path, bounds=(low, edge))
    return path
