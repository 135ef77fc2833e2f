import math
import runpy
from pathlib import Path

import pytest

import occontrol as oc

KNOWN = {
    **runpy.run_path(str(Path(__file__).parents[2] / "scenarios" / "gallery.py"))["GALLERY"],
    **runpy.run_path(str(Path(__file__).with_name("classics.py")))["CLASSICS"],
}


def pytest_generate_tests(metafunc):
    if "known_problem" in metafunc.fixturenames:
        # The Alp rider has many local optima, and a test of its own.
        cases = [(build, *truth) for build, truth in KNOWN.items() if build.__name__ != "alp_rider"]
        metafunc.parametrize("known_problem", cases, ids=[case[0].__name__ for case in cases])


@pytest.fixture(scope="session")
def named():
    """`named("moon_lander")` builds that problem."""
    return lambda name: next(build for build in KNOWN if build.__name__ == name)()


@pytest.fixture
def regulator():
    """`regulator(T, x0, weight)` minimises weight/2 * integral of x^2 + u^2, with x' = u.

    Then x = x0 cosh(T - t) / cosh T, and the optimum is weight/2 * x0^2 tanh T. A negative weight
    is maximised.
    """

    def build(T=2.5, x0=3.0, weight=1.0):
        problem = oc.Problem()
        phase = problem.phase("only", duration=problem.parameter("T", T))
        x = phase.state("x", initial=problem.parameter("x0", x0))
        u = phase.control("u")
        phase.dynamics(x=u)
        aim = problem.minimize if weight > 0 else problem.maximize
        aim(weight * phase.integral(x**2 + u**2) / 2)
        return problem, weight * x0**2 * math.tanh(T) / 2

    return build
