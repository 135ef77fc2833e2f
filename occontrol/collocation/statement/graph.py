"""Walk and rewrite CasADi expression graphs.

Every question about the form of an expression is answered here, from its graph. A printed
expression will not do: it rounds constants to six digits and abbreviates shared parts.

Arithmetic on `casadi.SX` costs tens of microseconds a call, and reading a node about one. So
these functions touch each node once, and build a node only where an operand has changed.
"""

from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Sequence
from functools import partial

import casadi as ca
import numpy as np

# Given a node and its rewritten operands, returns the node's replacement, or None to keep it.
Rule = Callable[[ca.SX, list[ca.SX]], ca.SX | None]

# Gives what stands for a > b, as 1 or 0; or None to leave that branch as it is.
Above = Callable[[ca.SX, ca.SX], ca.SX | None]

NOT_A_NUMBER = -2  # no code of CasADi's

# Elementwise arithmetic, ten times faster than with the operators.
plus, minus, times = (partial(ca.SX.binary, op) for op in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL))


def rows(values: ca.SX, start: int, stop: int | None = None) -> ca.SX:
    """Part of a column, which is a column even if it is empty."""
    count = values.size1()
    stop = count if stop is None else stop
    if start >= stop:
        return ca.SX(0, 1)
    return values if stop - start == count else values[start:stop]


def entries(values: ca.SX) -> list[ca.SX]:
    """The scalars of a vector or a matrix, column by column."""
    if values.numel() == 1 == values.nnz():
        return [values]
    if not values.is_dense():
        values = ca.densify(values)
    return ca.vertsplit(values if values.is_column() else ca.vec(values)) if values.numel() else []


def operands(node: ca.SX) -> list[ca.SX]:
    """Those of a function's output are the call alone, and those of a call its arguments."""
    return list(map(node.dep, range(node.n_dep())))


def walk(
    roots: Sequence[ca.SX], known: Container[int] = ()
) -> Iterator[tuple[int, ca.SX, list[ca.SX]]]:
    """Each node once, with its hash and its operands, and after those operands.

    Nodes whose hashes are `known` are neither given nor entered.
    """
    seen: set[int] = set()
    pending: list[tuple[ca.SX, list[ca.SX] | None]] = [(root, None) for root in reversed(roots)]
    while pending:
        node, parts = pending.pop()
        key = node.element_hash()
        if parts is not None:
            yield key, node, parts
        elif key not in seen and key not in known:
            seen.add(key)
            parts = operands(node)
            pending.append((node, parts))
            pending += [(part, None) for part in reversed(parts)]


def nodes(values: ca.SX) -> Iterator[ca.SX]:
    """Each subexpression once, after its operands."""
    return (node for _, node, _ in walk(entries(values)))


def contents(values: ca.SX) -> tuple[set[int], list[ca.SX]]:
    """The codes of the operations that occur, such as `casadi.OP_SIN`, and the symbols.

    The code of NaN, `NOT_A_NUMBER`, is among them if that is one of the constants.
    """
    if values.numel() == 1 == values.nnz() and values.is_symbolic():
        return set(), [values]
    # A function's list of instructions is read several times faster than the graph.
    function = ca.Function("contents", [], [values], {"allow_free": True})
    codes = [function.instruction_id(k) for k in range(function.n_instructions())]
    constants = (
        function.instruction_constant(k) for k, op in enumerate(codes) if op == ca.OP_CONST
    )
    return {*codes, *(NOT_A_NUMBER for value in constants if value != value)}, function.free_sx()


def operations(values: ca.SX) -> set[int]:
    """The codes of the operations that occur."""
    return contents(values)[0]


def leaves(values: ca.SX) -> list[ca.SX]:
    """Each symbol that occurs."""
    if values.numel() == 1 == values.nnz() and values.is_leaf():
        return [values] if values.is_symbolic() else []
    return ca.symvar(values)


def hashes(scalars: Iterable[ca.SX]) -> set[int]:
    return {scalar.element_hash() for scalar in scalars}


def symbols(values: ca.SX) -> set[int]:
    """The `element_hash` of each symbol that occurs."""
    return hashes(leaves(values))


def uses(values: ca.SX, among: ca.SX) -> bool:
    """Whether any of the symbols `among` occurs, even if only in a comparison."""
    return not symbols(values).isdisjoint(symbols(among))


def fingerprint(*values: ca.SX) -> Hashable:
    """A key that two expressions share if they apply the same operations to the same symbols and
    exactly the same constants. It is valid for as long as those symbols exist."""
    numbers: dict[Hashable, int] = {}
    by_node: dict[int, int] = {}
    roots = [entry for value in values for entry in entries(value)]
    for key, node, parts in walk(roots):
        step = (node.op(), _attribute(node), *(by_node[part.element_hash()] for part in parts))
        by_node[key] = numbers.setdefault(step, len(numbers))
    return (*numbers, *(by_node[root.element_hash()] for root in roots))


def _attribute(node: ca.SX) -> Hashable:
    """What tells a node from others with the same operation and operands."""
    if node.op() == ca.OP_CONST:
        return float(node)
    if node.op() == ca.OP_PARAMETER:
        return node.element_hash()
    if node.is_call():
        return hash(node.which_function())
    return node.which_output() if node.is_output() else None


def rewrite(values: ca.SX, rule: Rule) -> ca.SX:
    """`values` as a column, with `rule` applied to each operation from the leaves up.

    The result is `values` itself if the rule replaces nothing.
    """
    changed: dict[int, ca.SX] = {}
    roots = entries(values)
    for key, node, parts in walk(roots):
        if not parts or node.is_call():
            continue
        if node.is_output():
            parts = operands(parts[0])
        new = [changed.get(part.element_hash(), part) for part in parts]
        replacement = rule(node, new)
        if replacement is not None:
            changed[key] = replacement
        elif any(a is not b for a, b in zip(new, parts, strict=True)):
            changed[key] = rebuilt(node, new)
    if not changed:
        return values
    roots = [changed.get(root.element_hash(), root) for root in roots]
    return roots[0] if len(roots) == 1 else ca.vertcat(*roots)


def rebuilt(node: ca.SX, parts: list[ca.SX]) -> ca.SX:
    """The operation of `node` on other operands. Those of a function's output are its arguments."""
    if not node.is_output():
        return (ca.SX.unary if len(parts) == 1 else ca.SX.binary)(node.op(), *parts)
    function = node.dep(0).which_function()
    ends = np.cumsum([0, *(function.nnz_in(k) for k in range(function.n_in()))]).tolist()
    pieces = ca.vertsplit(ca.vertcat(*parts), ends)
    arguments = [ca.SX(function.sparsity_in(k), piece) for k, piece in enumerate(pieces)]
    results = [value for result in function.call(arguments) for value in result.nonzeros()]
    return ca.SX(results[node.which_output()])


def rewritten(laws: ca.SX, above: Above) -> ca.SX:
    """The laws, with each comparison, corner and sign decided by `above`."""
    return rewrite(laws, lambda node, parts: decided(node.op(), parts, above))


def decided(op: int, parts: list[ca.SX], above: Above) -> ca.SX | None:
    """One operation with its branch decided by `above`, or None if it has none or stays."""
    a, b = parts[0], parts[-1]
    if op in (ca.OP_LT, ca.OP_LE) and (side := above(b, a)) is not None:
        return side
    if op in (ca.OP_FMIN, ca.OP_FMAX) and (side := above(a, b)) is not None:
        return ca.if_else(side, a, b) if op == ca.OP_FMAX else ca.if_else(side, b, a)
    if op in (ca.OP_FABS, ca.OP_SIGN) and (side := above(a, ca.SX(0))) is not None:
        return (2 * side - 1) * (a if op == ca.OP_FABS else 1)
    return None
