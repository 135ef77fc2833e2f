"""Constraints in SciPy's forms, and the penalty that stands in for them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hba._inputs import Array

# Larger violations count as this one, so that squaring and weighting them cannot overflow.
LARGEST_VIOLATION = 1e100
LARGEST_FACTOR = 1e100
# A breach is a point's total violation. If the least is above this share of the median, the whole
# swarm is outside the feasible set; one that straddles its edge has a far smaller least breach.
LIKE_BREACH = 0.25
# The factor rises faster than it eases, so that a swarm spends most of its time at the edge.
FACTOR_RISE, FACTOR_EASE = 1.5, 0.8
# Stands in for an infinite value beside an infinite bound, where the difference would be NaN.
BEYOND = 1e300


@dataclass(frozen=True)
class Constraint:
    """low <= fun(x, *args) <= high, an equality wherever low == high."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    low: Array
    high: Array
    linear: bool = False  # always taken a batch at a time, so that it rounds one way only


def read_constraints(given: Any) -> list[Constraint]:
    """Read one constraint or several: dicts, NonlinearConstraint or LinearConstraint objects."""
    if given is None:
        return []
    several = given if isinstance(given, list | tuple) else [given]
    return [_read(f"constraints[{i}]", each) for i, each in enumerate(several)]


def _read(name: str, given: Any) -> Constraint:
    if isinstance(given, Mapping):
        known = set(given) <= {"type", "fun", "args", "jac"}
        if known and given.get("type") in ("ineq", "eq") and callable(given.get("fun")):
            high = np.inf if given["type"] == "ineq" else 0.0
            args = tuple(given.get("args", ()))
            return Constraint(
                partial(_numeric, given["fun"], 0.0, -1.0), args, np.zeros(1), np.array([high])
            )
    elif hasattr(given, "lb") and (hasattr(given, "fun") or hasattr(given, "A")):
        lb, ub = np.broadcast_arrays(*np.atleast_1d(given.lb, given.ub))
        if not np.all((lb <= ub) & (lb < np.inf) & (ub > -np.inf)):
            raise ValueError(f"{name} has lb = {lb} and ub = {ub}, which no value can satisfy")
        linear = not hasattr(given, "fun")
        fun = given.A.dot if linear else given.fun
        if not linear and np.all(np.isfinite(lb) & (lb <= 0) & (ub >= 1)):
            fun = partial(_numeric, fun, 1.0, lb.min() - 1.0)  # as 0, False would meet the bounds
        return Constraint(fun, (), lb.astype(float), ub.astype(float), linear)
    raise ValueError(
        f"{name} is {given!r}; give {{'type': 'ineq', 'fun': g}} for g(x) >= 0, "
        "{'type': 'eq', 'fun': h} for h(x) = 0, or SciPy's NonlinearConstraint or LinearConstraint"
    )


def _numeric(fun: Callable[..., Any], met: float, unmet: float, *arguments: Any) -> Any:
    """The result of a constraint, with these numbers in place of True and False."""

    def converted(result: Any) -> Any:
        if isinstance(result, list | tuple):
            return [converted(each) for each in result]
        if isinstance(result, bool) or getattr(result, "dtype", None) == np.bool_:
            return np.where(result, met, unmet)
        return result

    return converted(fun(*arguments))


def violations(values: Array, low: Array, high: Array) -> Array:
    """How far each of `values`, (points, components), lies outside its bounds. NaN stays NaN."""
    values = np.minimum(np.maximum(values, -BEYOND), BEYOND)
    return np.minimum(np.maximum(np.maximum(low - values, values - high), 0.0), LARGEST_VIOLATION)


def paper_penalty(excess: Array, equality: NDArray[np.bool_], mu: float, phi: float) -> Array:
    """The paper's μ Σ max(0, g)² + φ Σ |h| for each point, from its violations."""
    return np.where(equality, phi * excess, mu * excess**2).sum(axis=1)


def first_factor(value: Array, breach: Array) -> float:
    """A penalty factor that makes a typical breach cost as much as the values typically differ."""
    finite, broken = np.sort(value[value < np.inf]), np.sort(breach[breach > 0])
    spread = float(finite[len(finite) // 2]) - float(finite[0]) if len(finite) else 0.0
    typical = float(broken[len(broken) // 2]) if len(broken) else 1.0
    return min((spread or 1.0) / typical, LARGEST_FACTOR)


def next_factor(factor: float, value: Array, breach: Array) -> float:
    """Keep the factor just large enough to hold the swarm on the edge of the feasible set.

    It rises while all the bats breach by like amounts, and so are gathering outside. It eases
    while only a few do, since a steep penalty makes the edge hard to travel along.
    """
    scored = np.sort(breach[value < np.inf])
    if not len(scored) or scored[-1] == 0:
        return factor
    median = scored[len(scored) // 2]
    if scored[0] > LIKE_BREACH * median:
        return min(FACTOR_RISE * factor, LARGEST_FACTOR)
    return max(FACTOR_EASE * factor, 1 / LARGEST_FACTOR) if median == 0 else factor
