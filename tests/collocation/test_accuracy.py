"""`tol` means what it says, and no solution claims more accuracy than it has."""

import math

import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp

import occontrol as oc


@pytest.mark.parametrize("tol", [1e-5, 1e-8])
def test_known_optima_within_the_claimed_error(known_problem, tol):
    build, optimum, allowance = known_problem
    solution = build().solve(tol=tol)
    assert solution.status == "optimal"
    assert solution.error <= tol
    size = abs(optimum) or 1e-3
    assert abs(solution.objective - optimum) <= solution.error * size + allowance


def test_alp_rider_is_feasible_and_no_worse_than_published(named):
    solution = named("alp_rider").solve(tol=1e-7)
    assert solution.status == "optimal"
    assert 2030.856 * (1 - 1e-6) < solution.objective < 2030.8565
    phase, t = solution.phase("ride"), np.linspace(0, 20, 100_001)
    size = sum(phase.state(f"x{i}")(t) ** 2 for i in range(1, 5))
    peaks = ((3, 3, 12), (3, 6, 10), (3, 10, 6), (8, 15, 4))
    terrain = sum(height * np.exp(-b * (t - a) ** 2) for height, a, b in peaks) + 0.01
    assert (size - terrain).min() > -2e-5
    effort = sum(phase.control(name)(t) ** 2 for name in ("u1", "u2"))
    assert simpson(100 * size + 0.01 * effort, x=t) == pytest.approx(solution.objective, 1e-6)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9, 1e-12])
def test_paths_between_nodes_within_the_claimed_error(regulator, tol):
    problem, optimum = regulator(T=9.0)
    solution = problem.solve(tol=tol)
    assert abs(solution.objective / optimum - 1) <= solution.error <= tol
    phase, t = solution.phase("only"), np.linspace(0, 9, 1001)
    x, slope = (3 * f(9 - t) / math.cosh(9) for f in (np.cosh, np.sinh))
    assert np.abs(phase.state("x")(t) - x).max() / 3 <= tol
    assert np.abs(phase.control("u")(t) + slope).max() / 3 <= solution.path_error <= 100 * tol
    assert np.abs(phase.costate("x")(t) - slope).max() / 3 <= solution.path_error


@pytest.mark.parametrize("cap", [{"max_nodes": 40}, {"max_passes": 2}])
def test_a_cap_reports_the_accuracy_reached(regulator, cap):
    problem, optimum = regulator(T=150.0)
    with pytest.warns(oc.AccuracyWarning, match="the cap of"):
        solution = problem.solve(tol=1e-12, **cap)
    assert solution.status == "inexact"
    assert solution.nodes <= cap.get("max_nodes", 4000)
    assert abs(solution.objective / optimum - 1) <= solution.error


def test_chattering_converges():
    """Fuller's problem switches infinitely often. From (x, 0) its value scales as x^(5/2), so
    it is 2/5 of x times the costate."""
    problem = oc.Problem()
    phase = problem.phase("only", duration=4)
    x, v = phase.state("x", initial=1), phase.state("v", initial=0)
    phase.dynamics(x=v, v=phase.control("u", bounds=(-1, 1)))
    problem.minimize(phase.integral(x**2))
    solution = problem.solve(tol=1e-6)
    costate = solution.phase("only").costate("x")(0)
    assert solution.objective == pytest.approx(0.4 * costate, rel=1e-5)


def test_goddard_control_reproduces_the_height_in_one_run(named):
    solution = named("goddard_rocket").solve()
    path, state = solution.phase("flight"), [0, 0, 3]
    for arc in path.arcs:

        def rates(t, y, arc=arc):
            u = path.control("u")(min(t, np.nextafter(arc.tf, 0)))
            drag = 5.49153484923381e-5 * y[1] ** 2 * math.exp(-y[0] / 23800)
            return [y[1], (u - drag) / y[2] - 32.174, -u / 1580.9425279876559]

        state = solve_ivp(rates, (arc.t0, arc.tf), state, "DOP853", rtol=1e-10, atol=1e-10).y[:, -1]
    assert state == pytest.approx([solution.objective, 0, 1], rel=1e-8, abs=1e-5)


@pytest.mark.parametrize(("length", "time"), [(1e6, 1e-3), (1e-5, 1e4)])
def test_the_same_answer_in_any_units(length, time):
    problem = oc.Problem()
    phase = problem.phase("descent", duration=(3 * time, 5 * time))
    phase.state("h", initial=10 * length, final=0)
    v = phase.state("v", initial=-2 * length / time, final=0)
    u = phase.control("u", bounds=(0, 3 * length / time**2))
    phase.dynamics(h=v, v=u - 1.5 * length / time**2)
    problem.minimize(phase.integral(u))
    assert problem.solve().objective == pytest.approx(2 * math.sqrt(17) * length / time, rel=1e-10)
