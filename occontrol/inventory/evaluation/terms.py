"""Arithmetic on CasADi expressions that names its operation.

An operator of `casadi.SX` spends about 15 µs on finding its overload, and `SX.binary` about 2 µs in
all. A Runge-Kutta step has hundreds of operations, and is built for each regime of a new model.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache, reduce
from typing import Any

import casadi as ca

_binary, _unary = ca.SX.binary, ca.SX.unary
_constant = lru_cache(maxsize=256)(ca.SX)


def plain(value: Any) -> ca.SX:
    """A term or a number as a CasADi expression."""
    if isinstance(value, Term):
        return value.sx
    return value if isinstance(value, ca.SX) else _constant(float(value))


def _of_two(op: int, swapped: bool = False) -> Callable[[Any, Any], "Term"]:
    if swapped:
        return lambda a, b: Term(_binary(op, plain(b), plain(a)))
    return lambda a, b: Term(_binary(op, plain(a), plain(b)))


def _of_one(op: int) -> Callable[["Term"], "Term"]:
    return lambda a: Term(_unary(op, a.sx))


class Term:
    """A scalar or a column. A comparison gives 1 or 0, which `&`, `|` and `~` combine."""

    __slots__ = ("sx",)
    __array_ufunc__ = None  # so that a NumPy number on the left defers to this class

    def __init__(self, sx: ca.SX) -> None:
        self.sx = sx

    def __getitem__(self, index: int | slice) -> "Term":
        return Term(self.sx[index])

    __add__, __radd__ = _of_two(ca.OP_ADD), _of_two(ca.OP_ADD, True)
    __sub__, __rsub__ = _of_two(ca.OP_SUB), _of_two(ca.OP_SUB, True)
    __mul__, __rmul__ = _of_two(ca.OP_MUL), _of_two(ca.OP_MUL, True)
    __truediv__, __rtruediv__ = _of_two(ca.OP_DIV), _of_two(ca.OP_DIV, True)
    __lt__, __gt__ = _of_two(ca.OP_LT), _of_two(ca.OP_LT, True)
    __le__, __ge__ = _of_two(ca.OP_LE), _of_two(ca.OP_LE, True)
    __and__, __or__, __pow__ = _of_two(ca.OP_AND), _of_two(ca.OP_OR), _of_two(ca.OP_POW)
    __neg__, __abs__, __invert__ = _of_one(ca.OP_NEG), _of_one(ca.OP_FABS), _of_one(ca.OP_NOT)


equal, only_if = _of_two(ca.OP_EQ), _of_two(ca.OP_IF_ELSE_ZERO)
least, most = _of_two(ca.OP_FMIN), _of_two(ca.OP_FMAX)
sqrt, sign, floor, ceil = map(_of_one, (ca.OP_SQRT, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL))


def where(condition: Term, then: Any, otherwise: Any) -> Term:
    """The value that is not chosen may be NaN."""
    return only_if(condition, then) + only_if(~condition, otherwise)


def scalars(column: Term) -> list[Term]:
    return [column[k] for k in range(column.sx.numel())]


def total(terms: Iterable[Term]) -> Term:
    return reduce(Term.__add__, terms)


def stacked(terms: Iterable[Any]) -> Term:
    return Term(ca.vertcat(*map(plain, terms)))
