"""Closed forms for the differential equations of one arc.

The variables are solved in blocks, each after those on which it depends. A block is one linear or
Bernoulli equation, or two linear ones with constant coefficients, as a state and its costate are.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from occontrol.derivation.algebra.calculus import (
    NoClosedFormError,
    antiderivative,
    at_time,
    collected,
    derivative,
    exponential,
    integral,
    terms,
    tidy,
)
from occontrol.derivation.algebra.workspace import Workspace


def blocks(rates: Mapping[Any, Any]) -> list[list[Any]]:
    edges = [(x, y) for x, rate in rates.items() for y in rates if y != x and rate.has(y)]
    order = list(rates)
    return [sorted(b, key=order.index) for b in strongly_connected_components((order, edges))]


def bernoulli(rate: Any, x: Any) -> tuple[Any, Any, Any]:
    """The power n, and a and b, with which (xⁿ)' = a xⁿ + b. A linear equation has n = 1."""
    if not (slope := derivative(rate, x)).has(x):
        return sp.S.One, slope, rate.xreplace({x: 0})
    positive, by_power = sp.Dummy(positive=True), dict[Any, Any]()
    for term in sp.Add.make_args(sp.expand_mul(rate.xreplace({x: positive}))):
        power = sp.simplify(term.diff(positive) * positive / term)
        by_power[power] = by_power.get(power, 0) + term.xreplace({positive: 1})
    linear = by_power.pop(sp.S.One, sp.S.Zero)
    if len(by_power) != 1 or next(iter(by_power)).has(positive):
        raise NoClosedFormError
    [(power, factor)] = by_power.items()
    return 1 - power, (1 - power) * linear, (1 - power) * factor


def scalar(rate: Any, x: Any, t: Any, time: Any, value: Any, name: Any = None) -> Any:
    """The solution of x' = `rate` that has `value` at `time`. `name` abbreviates long factors."""
    if rate.has(sp.Piecewise):
        raise NoClosedFormError
    n, a, b = bernoulli(rate, x)
    growth, now = antiderivative(a, t), sp.Dummy(real=True)
    forced = integral(sp.powsimp(b * exponential(-growth), combine="exp"), t, time, now).xreplace(
        {now: t}
    )
    start = at_time(sp.Pow(value, n), t, time) * exponential(-at_time(growth, t, time))
    return collected(exponential(growth) * (start + forced), t, name) ** (1 / n)


def duration(rate: Any, x: Any, start: Any, end: Any) -> Any:
    """The time that x' = `rate`, which does not depend on time, takes from `start` to `end`."""
    n, a, b = bernoulli(rate, x)
    first, last = (at_time(x**n, x, value) for value in (start, end))
    if a == 0:
        return tidy((last - first) / b)
    sign = -1 if a.could_extract_minus_sign() else 1
    top, bottom = (sign * (a * y + b) for y in (last, first)[::sign])
    return sp.log(tidy(sp.expand_mul(top)) / tidy(sp.expand_mul(bottom))) / tidy(sign * a)


def pair(
    work: Workspace, rates: Mapping[Any, Any], t: Any, time: Any, values: Sequence[Any]
) -> tuple[dict[Any, Any], Any]:
    """The solution of z' = A z + b(t) that has `values` at `time`, and its condition on m².

    With τ half the trace of A and m² = τ² - det A, its eigenvalues are τ + m and τ - m.
    """
    z = list(rates)
    matrix = sp.Matrix([[tidy(derivative(rate, x)) for x in z] for rate in rates.values()])
    forcing = [terms(rate.xreplace(dict.fromkeys(z, sp.S.Zero)), t) for rate in rates.values()]
    if matrix.has(t, *z, sp.Piecewise) or None in forcing:
        raise NoClosedFormError
    particular = sp.zeros(2, 1)
    for key in sorted({key for row in forcing for key in row or ()}, key=sp.default_sort_key):
        n, exponent = key
        shifted, column = (
            sp.eye(2) * exponent.diff(t) - matrix,
            sp.Matrix([(row or {}).get(key, 0) for row in forcing]),
        )
        if (determinant := sp.factor(shifted.det())) == 0:
            raise NoClosedFormError
        for j in range(n + 1):  # by parts, as for one equation
            column = (shifted.adjugate() * column / determinant).applyfunc(
                lambda x: work.abbreviated(tidy(x))
            )
            particular += (
                (-1) ** j * sp.ff(n, j) * t ** (n - j) * sp.exp(sp.factor(exponent)) * column
            )
    half = tidy(matrix.trace() / 2)
    square = tidy(sp.factor(half**2 - matrix.det()))
    if square == 0 or work.number(square) < 0:
        return _oscillating(work, z, matrix, particular, t, time, values)
    root = work.abbreviated(sp.sqrt(square), "m", longest=0)
    gap = sp.Matrix(values) - particular.xreplace({t: time})
    turned = (matrix - half * sp.eye(2)) * gap / root
    solution = particular
    for sign in (1, -1):
        factors = ((gap + sign * turned) / 2).applyfunc(lambda x: work.abbreviated(x, longest=0))
        solution += factors * sp.exp((half + sign * root) * (t - time))
    return dict(zip(z, solution, strict=True)), sp.Gt(square, 0)


def _oscillating(
    work: Workspace,
    z: list[Any],
    matrix: Any,
    particular: Any,
    t: Any,
    time: Any,
    values: Sequence[Any],
) -> tuple[dict[Any, Any], Any]:
    """The result of `pair` where m² is 0 or negative."""
    half, since = tidy(matrix.trace() / 2), t - time
    square = tidy(sp.factor(matrix.det() - half**2))
    even, odd = sp.S.One, since
    if square != 0:
        root = work.abbreviated(sp.sqrt(square), "m", longest=0)
        even, odd = sp.cos(root * since), sp.sin(root * since) / root
    gap = (sp.Matrix(values) - particular.xreplace({t: time})).applyfunc(work.abbreviated)
    turned = ((matrix - half * sp.eye(2)) * gap).applyfunc(work.abbreviated)
    solution = particular + sp.exp(half * since) * (gap * even + turned * odd)
    return dict(zip(z, solution, strict=True)), sp.Gt(square, 0)
