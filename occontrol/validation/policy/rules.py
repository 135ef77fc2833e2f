"""The forms in which a control can be given, each turned into a rule: names in, a value out."""

import inspect
import math
import numbers
from bisect import bisect_right
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from occontrol.collocation.statement.declarations import number
from occontrol.errors import InputError, unknown_name
from occontrol.formula import Formula


@dataclass(frozen=True, eq=False)
class Samples:
    """A control given at some points, which straight lines join.

    Args:
        at: Two or more points, rising or falling. One that is given twice is a jump.
        values: The control at each point.
        over: What the points measure: "t", or a state such as "I".

    Raises:
        InputError: If the lists differ in length, are out of order or hold anything but numbers.
    """

    at: Sequence[float]
    values: Sequence[float]
    over: str = "t"

    def __post_init__(self) -> None:
        try:
            at, values = np.asarray(self.at, float), np.asarray(self.values, float)
        except (TypeError, ValueError):
            raise InputError("samples must be two lists of numbers") from None
        if at.ndim != 1 or at.shape != values.shape or len(at) < 2:
            raise InputError(
                f"samples need two or more points, each with one value, not {at.size} points "
                f"and {values.size} values"
            )
        if not (finite := np.isfinite(at) & np.isfinite(values)).all():
            raise InputError(f"sample {finite.argmin() + 1} is not a finite number")
        steps = np.diff(at) * np.sign(at[-1] - at[0])
        if at[0] == at[-1] or (steps < 0).any():
            k = int((steps < 0).argmax()) + 1
            raise InputError(
                f"samples must be in order of {self.over}, but {at[k]:g} follows {at[k - 1]:g}"
            )
        order = slice(None, None, 1 if at[0] < at[-1] else -1)
        object.__setattr__(self, "at", tuple(at[order].tolist()))
        object.__setattr__(self, "values", tuple(values[order].tolist()))

    def __call__(self, x: float) -> float:
        """Beyond the samples, the nearest one holds."""
        at, values, k = self.at, self.values, bisect_right(self.at, x)
        if k in (0, len(at)):
            return values[-1 if k else 0]
        return values[k - 1] + (values[k] - values[k - 1]) * (x - at[k - 1]) / (at[k] - at[k - 1])


@dataclass(frozen=True)
class Curve:
    """A Chebyshev series between each pair of knots `at`. Beyond them, the end values hold."""

    at: tuple[float, ...]
    series: tuple[tuple[float, ...], ...]
    over: str

    def __call__(self, x: float) -> float:
        at = self.at
        k = min(max(bisect_right(at, x), 1), len(at) - 1)
        s = min(max((2 * x - at[k - 1] - at[k]) / (at[k] - at[k - 1]), -1.0), 1.0)
        series, last, before = self.series[k - 1], 0.0, 0.0
        for coefficient in series[:0:-1]:  # Clenshaw's recurrence; NumPy's is slow on one point
            last, before = coefficient + 2 * s * last - before, last
        return series[0] + s * last - before

    def along(self, x: np.ndarray) -> np.ndarray:
        at, values = np.array(self.at), np.empty(len(x))
        pieces = np.clip(np.searchsorted(at, x, "right"), 1, len(at) - 1)
        s = np.clip((2 * x - at[pieces - 1] - at[pieces]) / (at[pieces] - at[pieces - 1]), -1, 1)
        for k in np.unique(pieces):
            values[pieces == k] = chebyshev.chebval(s[pieces == k], self.series[k - 1])
        return values


_DEGREE = 12
_NODES = (1 + chebyshev.chebpts1(3 * _DEGREE)) / 2
_FIT = 1e-8  # of the control's size; the objective's error is of the order of its square
_SPLITS = 6  # halvings of an arc, which only a control with an infinite slope uses up


def fitted(
    control: Callable[[Any], Any], along: Callable[[Any], Any], edges: Sequence[float], over: str
) -> Curve:
    """`control(t)` as a function of the monotone `along(t)`. It is smooth between `edges`."""
    size = np.abs(control(np.linspace(edges[0], edges[-1], 50))).max()

    def pieces(start: float, end: float, splits: int) -> list[tuple[float, float, Any]]:
        t = start + (end - start) * _NODES
        low, high = sorted((float(along(start)), float(along(end))))
        if low == high:
            return []
        s, values = (2 * along(t) - low - high) / (high - low), control(t)
        series = np.linalg.lstsq(chebyshev.chebvander(s, _DEGREE), values)[0]
        if splits and np.abs(chebyshev.chebval(s, series) - values).max() > _FIT * size:
            middle = (start + end) / 2
            return pieces(start, middle, splits - 1) + pieces(middle, end, splits - 1)
        return [(low, high, tuple(chebyshev.chebtrim(series, 1e-6 * _FIT * size).tolist()))]

    found = sorted(p for a, b in pairwise(edges) for p in pieces(a, b, _SPLITS))
    return Curve((found[0][0], *(p[1] for p in found)), tuple(p[2] for p in found), over)


@dataclass(frozen=True)
class Rule:
    """A control in one phase. `source` is what the user gave, with text parsed."""

    source: Any
    uses: frozenset[str]
    value: Callable[[Mapping[str, float]], float]

    def along(self, names: Mapping[str, Any], count: int) -> np.ndarray:
        """Its values where the names that vary are arrays of length `count`."""
        if isinstance(self.source, Formula | float):
            return np.broadcast_to(np.asarray(self.value(names), float), count)
        if isinstance(self.source, Curve):
            return self.source.along(np.broadcast_to(names[self.source.over], count))
        columns = {n: np.broadcast_to(names[n], count).tolist() for n in self.uses}
        return np.array([self.value({n: x[k] for n, x in columns.items()}) for k in range(count)])


class _UnknownNameError(InputError):
    """A policy's function asks for a name that does not exist."""


class _Names:
    """The argument `v` of a policy's function, as in a cycle's expressions."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> float:
        if name not in self._values:
            raise _UnknownNameError(unknown_name("name", name, sorted(self._values)))
        return self._values[name]

    def __getattr__(self, name: str) -> float:
        return self[name]


def rule_of(given: Any, known: Collection[str]) -> Rule:
    """The rule for a number, formula text, a function or samples, in the `known` names."""
    if isinstance(given, str | Formula):
        formula = Formula(given, known) if isinstance(given, str) else given
        for name in (name for name in formula.names if name not in known):
            raise InputError(unknown_name("name", name, known))
        return Rule(formula, frozenset(formula.names), formula)
    if isinstance(given, tuple | list) and len(given) == 2:
        given = Samples(*given)
    if isinstance(given, Samples | Curve):
        if given.over not in known:
            raise InputError(f"samples run over an {unknown_name('name', given.over, known)}")
        return Rule(given, frozenset([given.over]), lambda names: given(names[given.over]))
    if callable(given):
        return _function_rule(given, known)
    if not isinstance(given, numbers.Real):
        raise InputError(f"it must be a number, a formula, a function or samples, not {given!r}")
    constant = number(given, "it")
    return Rule(constant, frozenset(), lambda names: constant)


def _function_rule(function: Callable[..., Any], known: Collection[str]) -> Rule:
    """A Python function gets the names that its arguments spell. A lone argument that spells none
    is time, or, if it is `v`, holds every name. Any other callable is a function of time."""
    asked = ["t"]
    if inspect.isfunction(function):
        asked = [
            name
            for name, p in inspect.signature(function).parameters.items()
            if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        ]
    whole = asked == ["v"] and "v" not in known
    if len(asked) == 1 and asked[0] not in known:
        asked = ["t"]
    for name in asked:
        if name not in known:
            raise InputError(f"its function takes an {unknown_name('name', name, known)}")

    def value(names: Mapping[str, float]) -> float:
        try:
            found = function(_Names(names)) if whole else function(*(names[n] for n in asked))
        except _UnknownNameError:
            raise
        except (ArithmeticError, ValueError):  # outside its domain, which a trial step may be
            return math.nan
        try:
            return math.nan if isinstance(found, complex) else float(found)
        except (TypeError, ValueError):
            raise InputError(f"a policy's function must return a number, not {found!r}") from None

    return Rule(function, frozenset(known if whole else asked), value)
