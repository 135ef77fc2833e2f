"""Constraints in SciPy's forms, and the penalty that stands in for them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hba._inputs import Array

# Larger violations count as this one, so that squaring and weighting them cannot overflow.
LARGEST_VIOLATION = 1e100
LARGEST_FACTOR = 1e100
# In a swarm that straddles the edge of the feasible set, the least breach is far below the median.
LIKE_BREACH = 0.25


@dataclass(frozen=True)
class Constraint:
    """low <= fun(x, *args) <= high, an equality wherever low == high."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    low: Array
    high: Array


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
            return Constraint(given["fun"], args, np.zeros(1), np.array([high]))
    elif hasattr(given, "lb") and (hasattr(given, "fun") or hasattr(given, "A")):
        lb, ub = np.broadcast_arrays(*np.atleast_1d(given.lb, given.ub))
        if not np.all((lb <= ub) & (lb < np.inf) & (ub > -np.inf)):
            raise ValueError(f"{name} has lb = {lb} and ub = {ub}, which no value can satisfy")
        fun = given.fun if hasattr(given, "fun") else given.A.dot
        return Constraint(fun, (), lb.astype(float), ub.astype(float))
    raise ValueError(
        f"{name} is {given!r}; give {{'type': 'ineq', 'fun': g}} for g(x) >= 0, "
        "{'type': 'eq', 'fun': h} for h(x) = 0, or SciPy's NonlinearConstraint or LinearConstraint"
    )


def breaches(values: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Each point's penalty, Σ max(0, g)² + Σ |h|, and its largest violation.

    `values` is (points, components). A NaN among a point's values makes both results NaN.
    """
    values = np.clip(values, -LARGEST_VIOLATION, LARGEST_VIOLATION)
    excess = np.maximum(np.maximum(low - values, values - high), 0.0)
    return np.where(low == high, excess, excess**2).sum(axis=1), excess.max(axis=1, initial=0.0)


def first_factor(value: Array, breach: Array) -> float:
    """A penalty factor that makes a typical breach cost as much as the values typically differ."""
    finite, broken = value[value < np.inf], breach[breach > 0]
    spread = float(np.median(finite)) - float(finite.min()) if len(finite) else 0.0
    typical = float(np.median(broken)) if len(broken) else 1.0
    return min((spread or 1.0) / typical, LARGEST_FACTOR)


def needs_larger_factor(value: Array, breach: Array) -> bool:
    """Whether the bats are gathering outside the feasible set: all breach it, by like amounts."""
    scored = np.sort(breach[value < np.inf])
    return bool(len(scored) and scored[0] > LIKE_BREACH * scored[len(scored) // 2])
