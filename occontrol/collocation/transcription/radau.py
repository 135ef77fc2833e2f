"""Radau IIA points and Legendre polynomials on [0, 1].

The right end of an interval is a node and the left end is not. That makes the scheme L-stable,
and the dynamics are never evaluated at t0, where laws such as Weibull decay are singular.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import eval_legendre

from occontrol.collocation.compiled.kernel import Array

MAX_DEGREE = 16  # nodes in one interval; beyond this, splitting it is cheaper and rounds less


def basis(s: Array, count: int) -> Array:
    """The first `count` Legendre polynomials at `s`, along a new last axis."""
    return eval_legendre(np.arange(count), 2 * np.asarray(s, float)[..., None] - 1)


def _jacobi_rule(count: int, radau: bool) -> tuple[Array, Array]:
    """Points and weights by the Golub-Welsch method."""
    k = np.arange(1, count)
    matrix = np.diag(k / np.sqrt(4.0 * k * k - 1), -1)
    if radau:
        matrix[-1, -1] = count / (2 * count - 1)
    points, vectors = np.linalg.eigh(matrix)
    return (points + 1) / 2, vectors[0] ** 2


@dataclass(frozen=True)
class Radau:
    points: Array  # (n,), the last being 1
    weights: Array  # (n,)
    slopes: Array  # (n + 1, n + 1): values at [0, *points] to slopes there
    fit: Array  # (n, n): values at the points to Legendre coefficients
    fit_state: Array  # (n + 1, n + 1): the same for values at [0, *points]


@cache
def radau(count: int) -> Radau:
    points, weights = _jacobi_rule(count, radau=True)
    points[-1] = 1.0
    support = np.concatenate([[0.0], points])
    gaps = support[:, None] - support + np.eye(count + 1)
    products = gaps.prod(axis=1)
    derivative = products[:, None] / products / gaps
    derivative -= np.diag(derivative.sum(axis=1))  # so that a constant has no slope, exactly
    values = basis(support, count + 1)
    return Radau(points, weights, derivative, np.linalg.inv(values[1:, :-1]), np.linalg.inv(values))


@dataclass(frozen=True)
class Probe:
    """Points between the nodes: both ends of an interval, with Gauss points inside."""

    points: Array  # (m,)
    weights: Array  # (m,), zero at the ends
    shares: Array  # (m,): the same, but each end stands for half the way to its neighbour
    basis: Array  # (m, m - 2)
    slopes: Array  # (m, m - 2): the basis, differentiated
    fit: Array  # (m - 2, m - 2): values at the inner points to Legendre coefficients
    integrate: Array  # (m, m - 2): values at the inner points to integrals from 0


@cache
def probe(count: int) -> Probe:
    inner, weights = _jacobi_rule(count, radau=False)
    points = np.concatenate([[0.0], inner, [1.0]])
    values = basis(points, count + 1)
    k = np.arange(count)
    fit = (2 * k[:, None] + 1) * values[1:-1, :count].T * weights
    below = np.column_stack([-values[:, 0], values[:, : count - 1]])
    integrals = (values[:, 1:] - below) / (2 * (2 * k + 1))
    odd_gap = (k > k[:, None]) & ((k - k[:, None]) % 2 == 1)
    slopes = values[:, :count] @ (2 * (2 * k[:, None] + 1) * odd_gap)
    padded = np.concatenate([[0.0], weights, [0.0]])
    shares = np.maximum(padded, inner[0] / 2)
    return Probe(points, padded, shares, values[:, :count], slopes, fit, integrals @ fit)
