"""Errors of a simple form: a formula that is off by a factor, or by a term, such as -1 or c*d."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from occontrol.io.cells import greek
from occontrol.validation.equations.comparison import Comparison
from occontrol.validation.equations.plans.quadrature import Array

_FIT = 1e-6  # relative error with which a monomial must give the values
_ROUNDING = 1e-13  # the noise of a formula that takes nothing from the plan
_CLEAR = 1e3  # times the noise: a smaller value is left out of a fit
_DEPENDENT = 1e-4  # a name whose logarithm the earlier ones give to this accuracy adds nothing
_MOST_FACTORS = 6
_MOST_IN_A_RATIO = 3  # with more, the ratio only restates the formula
_SPARE = 4  # plans beyond the unknowns, so that a fit is no accident
SIMPLE = 1e-8  # relative: a coefficient this near to a simple fraction is shown as that fraction
_NUMERATOR, _DENOMINATOR = 1000, 120  # the largest in a simple fraction; 120 is 5!

# By the text of each possible factor: its one name, or the two names whose difference it is.
Factors = dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class Monomial:
    """`coefficient` times each name to its power."""

    coefficient: float
    powers: Mapping[str, float]

    def __str__(self) -> str:
        """As a formula, without the sign."""
        size = abs(self.coefficient)
        ratio = Fraction(size).limit_denominator(_DENOMINATOR)
        simple = abs(ratio - size) <= SIMPLE * size and ratio.numerator <= _NUMERATOR
        top, bottom = (
            (str(ratio.numerator), str(ratio.denominator)) if simple else (f"{size:.9g}", "1")
        )
        above, below = [top], [bottom]
        for name, power in self.powers.items():
            (above if power > 0 else below).append(
                greek(name) if abs(power) == 1 else f"{greek(name)}^{abs(power):g}"
            )
        above, below = [x for x in above if x != "1"] or ["1"], [x for x in below if x != "1"]
        divisor = f"({'*'.join(below)})" if len(below) > 1 else "".join(below)
        return "*".join(above) + (f"/{divisor}" if divisor else "")


def factor(comparisons: Sequence[Comparison], factors: Factors) -> Monomial | None:
    """The formula divided by the truth, if that is a product of powers of `factors`."""
    printed, true, noise = _sides(comparisons)
    found = _fitted(printed / true, noise / np.abs(true), 1.0, comparisons, factors)
    return found if found and len(found.powers) <= _MOST_IN_A_RATIO else None


def term(comparisons: Sequence[Comparison], factors: Factors) -> Monomial | None:
    """The formula less the truth, if that is a product of powers of `factors`."""
    printed, true, noise = _sides(comparisons)
    return _fitted(printed - true, noise, 0.0, comparisons, factors)


def _sides(comparisons: Sequence[Comparison]) -> Array:
    """The printed values, the true ones, and the noise in their difference."""
    return np.hstack([[c.printed, c.true, (c.noise + _ROUNDING) * c.scale] for c in comparisons])


def _fitted(
    values: Array,
    noise: Array,
    right: float,
    comparisons: Sequence[Comparison],
    factors: Factors,
) -> Monomial | None:
    """A monomial that gives the `values`, which would be `right` if there were no error.

    Where factors depend on each other, as Q, d and T do if Q = d*T, the earlier ones are used.
    """
    kept = _CLEAR * noise < np.abs(values)
    plans = np.concatenate([np.full(len(c.true), id(c.moment.outcome)) for c in comparisons])
    if (count := len(set(plans[kept]))) < _SPARE or not np.isfinite(values[kept]).all():
        return None
    allowed = 10 * noise + _FIT * np.minimum(np.abs(values), np.abs(values - right))
    columns = {"": np.ones(len(values))}
    if constant := _solved(values, allowed, kept, columns):
        return constant
    for name, parts in factors.items():
        column = np.log(np.concatenate([_values(parts, c) for c in comparisons]))
        if np.isfinite(own := column[kept]).all() and len(columns) + _SPARE <= count:
            basis = np.column_stack([*columns.values()])[kept]
            if np.abs(own - basis @ np.linalg.lstsq(basis, own)[0]).max() > _DEPENDENT:
                columns[name] = column
    return _solved(values, allowed, kept, columns)


def _values(parts: Sequence[str], comparison: Comparison) -> Array:
    """The values of one factor."""
    first, *others = map(comparison.values, parts)
    return np.asarray(first - sum(others))


def _solved(
    values: Array, allowed: Array, kept: Array, columns: Mapping[str, Array]
) -> Monomial | None:
    """Least squares on the logarithms of the `kept` values, with the powers rounded to halves.
    The result must give all the values. The first column is the constant's."""
    basis = np.column_stack([*columns.values()])[kept]
    powers = np.round(2 * np.linalg.lstsq(basis, np.log(np.abs(values[kept])))[0][1:]) / 2
    found = {name: float(x) for name, x in zip([*columns][1:], powers, strict=True) if x}
    shape = np.exp(sum((x * columns[name] for name, x in found.items()), np.zeros(len(values))))
    coefficient = float(np.median((values / shape)[kept]))
    misses = (np.abs(coefficient * shape - values) > allowed).any()
    return None if misses or len(found) > _MOST_FACTORS else Monomial(coefficient, found)
