"""Move an iterate into the domain of the logarithms, roots and quotients in the laws."""

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from occontrol.collocation.compiled.kernel import Array, Kernel, MappedFunction, column, defined
from occontrol.collocation.statement import graph
from occontrol.collocation.transcription.iterate import Iterate

MAX_STEPS = 40
OVERSHOOT = 0.5  # of a violation, or of a typical change in an argument that is exactly zero


def within_domain(start: Iterate) -> Iterate:
    """The guess, or if the NLP is undefined there, the nearest point found at which it is not.

    At each node that is undefined, every argument that must be positive and is not takes a Newton
    step past zero, the shortest in units of the typical sizes. The guess itself is returned if
    that does not succeed, so that the failure is reported where the user can recognise it.
    """
    nlp, parameters = start.nlp, start.case.parameters
    low, high = start.case.table[nlp.box[:, : nlp.n]]
    z, free = start.inside, low < high
    domains: dict[Kernel, MappedFunction | None] = {}
    for step in range(MAX_STEPS):
        moves, counts, failing = np.zeros(nlp.n), np.zeros(nlp.n), False
        for block, arguments in zip(nlp.blocks, nlp.arguments(z, parameters), strict=True):
            bad = ~np.isfinite(block.kernel.values_and_jacobian(arguments))
            bad[:, block.rows.shape[1] :] &= free[block.columns[:, block.kernel.jacobian_at[1]]]
            nodes = bad.any(axis=1)
            if not nodes.any():
                continue
            if block.kernel not in domains and block.kernel in nlp.model.expressions:
                domains[block.kernel] = _domain(*nlp.model.expressions[block.kernel])
            if (domain := domains.get(block.kernel)) is None:
                return start
            failing, columns = True, block.columns[nodes]
            found = domain.named(len(columns), arguments[nodes])
            sizes = (start.sizes.of(nlp) * free)[columns]
            steps = _steps(found["values"], found["slopes"], sizes, step)
            np.add.at(moves, columns, steps)
            np.add.at(counts, columns, steps != 0)
        if not failing:
            return replace(start, z=z).resized() if step else start
        ahead = z + moves / np.maximum(counts, 1)
        z = np.where(ahead < low, (z + low) / 2, np.where(ahead > high, (z + high) / 2, ahead))
    return start


def _domain(
    unknowns: ca.SX, data: ca.SX, parameters: ca.SX, outputs: ca.SX
) -> MappedFunction | None:
    """For a kernel: the `values` that must be positive, and their `slopes`, value by value."""
    values = column(value for node in graph.nodes(outputs) for value in _requirements(node))
    slopes = ca.vec(ca.jacobian(values, unknowns).T)
    return (
        MappedFunction([unknowns, data, parameters], values=values, slopes=slopes)
        if values.numel()
        else None
    )


def _requirements(node: ca.SX) -> Iterator[ca.SX]:
    op = node.op()
    if op in (ca.OP_LOG, ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW):
        yield node.dep(0)
    if op in (ca.OP_LOG1P, ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH):
        yield 1 + node.dep(0)
    if op in (ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH):
        yield 1 - node.dep(0)
    if op == ca.OP_ACOSH:
        yield node.dep(0) - 1
    if op in (ca.OP_DIV, ca.OP_INV):  # a divisor may keep its sign, and leaves zero upward
        divisor = graph.operands(node)[-1]
        yield ca.if_else(divisor < 0, -divisor, divisor)


def _steps(values: Array, slopes: Array, sizes: Array, seed: int) -> Array:
    """For each node, the sum of the steps that its arguments ask for, (node, unknown)."""
    slopes = defined(slopes.reshape(*values.shape, -1)) * sizes[:, None]
    lengths = np.linalg.norm(slopes, axis=2)
    wanted = np.where(values < 0, -(1 + OVERSHOOT) * values, OVERSHOOT * lengths * (values == 0))
    steps = (defined(wanted / lengths**2)[..., None] * slopes).sum(axis=1)
    # With no slope to follow, as for log(u * v) at zero, any direction is worth a try.
    stuck = ~steps.any(axis=1, keepdims=True)
    return (steps + stuck * np.random.default_rng(seed).uniform(-0.2, 1, sizes.shape[1])) * sizes
