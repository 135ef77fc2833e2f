"""Each factorisation of the optimality conditions agrees with a dense solve."""

import numpy as np
import pytest

import occontrol as oc
from occontrol.collocation.compiled.kernel import numerics
from occontrol.collocation.nlp import kkt as kkt_module
from occontrol.collocation.nlp.kkt import system
from occontrol.collocation.nlp.newton import active_sides, scaled


def clipped(redundant=False):
    """The control leaves its bound with no jump, so the time of that junction is tangential."""
    problem = oc.Problem()
    phase = problem.phase("only", duration=3)
    x, u = phase.state("x", initial=2), phase.control("u", bounds=(-1, 1))
    phase.dynamics(x=u)
    for _ in range(2 * redundant):
        problem.subject_to(phase.final(x) == 0.1)
    problem.minimize(phase.integral(x**2 + u**2))
    return problem.solve()._iterate


def dense(iterate):
    """The arguments of `factorise`, and the same matrix written out."""
    nlp, n = iterate.nlp, iterate.nlp.n
    problem, z, y = scaled(iterate)
    g, jacobian = problem.values_and_jacobian(z)
    hessian = problem.lagrangian_hessian(z, y[n:])
    used = (active_sides(problem, np.concatenate([z, g]), y) != 0) == (np.arange(len(y)) >= n)
    matrix, kkt = np.zeros((len(y), len(y))), system(nlp)
    matrix[nlp.hessian.rows, nlp.hessian.columns] = hessian
    matrix[n + nlp.jacobian.rows, nlp.jacobian.columns] = jacobian
    matrix[nlp.jacobian.columns, n + nlp.jacobian.rows] = jacobian
    moves = np.vstack([np.eye(n), matrix[n:, :n]])
    for k in range(n):
        kkt.with_junctions(matrix[:, k], moves[:, k])
    matrix[~kkt.ordinary, n:] = 0.0
    return (hessian, jacobian, used), (matrix + np.diag(kkt.proximal))[np.ix_(used, used)]


@pytest.mark.parametrize(("small", "pivoting"), [(False, False), (False, True), (True, False)])
def test_a_system_with_a_tangential_junction(monkeypatch, small, pivoting):
    monkeypatch.setattr(kkt_module, "SMALL", np.inf if small else 0)
    iterate = clipped()
    assert len(iterate.nlp.tangential_times) == 1
    with numerics():
        arguments, matrix = dense(iterate)
        used = arguments[-1]
        right = np.random.default_rng(0).standard_normal(len(used)) * used
        kkt = system(iterate.nlp, pivoting)
        found = kkt.factorise(*arguments)(right)
    exact = np.linalg.solve(matrix, right[used])
    assert found[used] == pytest.approx(exact, abs=1e-7 * np.abs(exact).max())
    assert not found[~used].any()
    if small:
        assert kkt.symmetric is None
    else:
        assert kkt.symmetric.has_failed == pivoting


def test_a_matrix_that_is_singular_but_for_its_proximal_term_is_pivoted(monkeypatch):
    monkeypatch.setattr(kkt_module, "SMALL", 0)
    iterate = clipped(redundant=True)
    with numerics():
        arguments, matrix = dense(iterate)
        used = arguments[-1]
        right = np.random.default_rng(0).standard_normal(len(used)) * used
        kkt = system(iterate.nlp)
        found = kkt.factorise(*arguments)(right)
    assert kkt.symmetric.has_failed
    assert matrix @ found[used] == pytest.approx(right[used], abs=1e-3)
