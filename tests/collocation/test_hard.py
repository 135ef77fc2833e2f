"""Problems with no simple switching structure are solved, and within the error that is claimed."""

import importlib
import math
import sys
from pathlib import Path

import numpy as np
import pytest

import occontrol as oc

FOLDER = Path(__file__).parents[2] / "scenarios" / "benchmarks" / "hard"
MODULES = ("catalogue", "economics", "mechanics", "process", "uniform")


@pytest.fixture(scope="module")
def hard():
    sys.path.insert(0, str(FOLDER))
    modules = {name: importlib.import_module(name) for name in MODULES}
    yield modules
    sys.path.remove(str(FOLDER))
    for name in MODULES:
        del sys.modules[name]


@pytest.mark.parametrize(
    ("name", "tol"),
    [
        ("ramsey", 1e-8),
        ("lotka_two_fleets", 1e-8),
        ("dynamic_soaring", 1e-8),
        ("goddard_speed_limit", 1e-8),
        ("robbins", 1e-8),
        ("bioreactor_periodic", 1e-6),
        ("three_tanks", 1e-5),
        ("wheat", 1e-8),
    ],
)
def test_known_optima(hard, name, tol):
    entry = hard["catalogue"].PROBLEMS[name]
    solution = entry.build().solve(tol=tol)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(entry.known, rel=entry.tolerance + solution.error)


def test_the_uniform_mesh_of_the_benchmark_agrees(hard):
    entry = hard["catalogue"].PROBLEMS["wheat"]
    assert hard["uniform"].solve(entry.build(), 50, 60) == pytest.approx(entry.known, rel=5e-3)


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8])
def test_infinitely_many_switches_within_the_claimed_error(tol):
    """Fuller's problem. On its switching curve x = -C v|v|, the cost is known in closed form."""
    c = math.sqrt((math.sqrt(33) - 1) / 24)
    ratio = math.sqrt((1 - 2 * c) / (1 + 2 * c))  # of the speeds at two switches in a row
    path = np.polynomial.Polynomial([-c, 1, -0.5])  # from the switch at v = 1 to the next
    optimum = (path**2).integ()(1 + ratio) / (1 - ratio**5)
    problem = oc.Problem()
    phase = problem.phase("only", duration=3)
    x, v = phase.state("x", initial=-c), phase.state("v", initial=1)
    phase.dynamics(x=v, v=phase.control("u", bounds=(-1, 1)))
    problem.minimize(phase.integral(x**2))
    solution = problem.solve(tol=tol)
    assert solution.status == "optimal"
    assert abs(solution.objective / optimum - 1) <= solution.error <= tol


@pytest.mark.parametrize("tol", [1e-4, 1e-7])
def test_plain_meshes_alone_find_a_discounted_singular_arc(hard, monkeypatch, tol):
    """The stock grows unfished to the level x, is held there, and the tail is worth 2e-9."""
    monkeypatch.setattr(
        "occontrol.collocation.refinement.junctions.attempts.FREE_EFFORT", -math.inf
    )
    x = max(np.roots([7, -3.7, -0.1]))  # the golden rule, with a cost that depends on the stock
    wait = math.log(4 * x / (1 - x)) / 0.7
    optimum = math.exp(-0.1 * wait) * (5 * x - 1) * 0.7 * (1 - x) / 0.1
    solution = hard["catalogue"].PROBLEMS["fishery"].build().solve(tol=tol)
    assert solution.status == "optimal"
    assert abs(solution.objective / optimum - 1) <= solution.error + 5e-9


def test_redundant_equalities():
    problem = oc.Problem()
    phase = problem.phase("only", duration=1)
    x, y, u = phase.state("x", initial=0), phase.state("y", initial=1), phase.control("u")
    phase.dynamics(x=u, y=-u)
    phase.subject_to(x + y == 1, 2 * x + 2 * y == 2)
    problem.subject_to(phase.final(x + y) == 1)
    problem.minimize(phase.integral(u**2) - phase.final(x))
    assert problem.solve().objective == pytest.approx(-0.25, rel=1e-9)


def test_a_minimum_time_that_is_a_hundred_times_its_guess():
    """Under full force, x + iv turns about 1 or -1, and the force switches every half turn."""
    arcs, start = [1, *[math.pi] * 9, 2], 0j
    for k, angle in enumerate(arcs):
        start = (-1) ** k + (start - (-1) ** k) * np.exp(1j * angle)
    problem = oc.Problem()
    phase = problem.phase("only")
    x = phase.state("x", initial=start.real, final=0)
    v = phase.state("v", initial=start.imag, final=0)
    phase.dynamics(x=v, v=phase.control("u", bounds=(-1, 1)) - x)
    problem.minimize(phase.tf)
    solution = problem.solve(tol=1e-6)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(sum(arcs), rel=1e-6)


def test_a_stiff_reactor_whose_first_mesh_fails(hard):
    """The catalogue's figure is occontrol's own, so this guards against change only."""
    entry = hard["catalogue"].PROBLEMS["lee_ramirez"]
    solution = entry.build().solve(tol=1e-3)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(entry.known, rel=entry.tolerance + solution.error)
