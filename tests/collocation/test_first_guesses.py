"""Problems that are solved although the solver's own first guess leads it astray."""

import math

import pytest

import occontrol as oc
from occontrol.collocation.statement.domains import with_domain_bounds


def test_a_half_turn_leaves_the_saddle_of_turning_about_one_axis():
    """Bilimoria and Wie (1993): 3.2431, against 2 sqrt(pi) = 3.5449 about the axis alone."""
    problem = oc.Problem()
    phase = problem.phase("turn", duration=(1, 10), guess=3.5)
    ends = {"a": (0, 0), "b": (0, 0), "c": (0, 1), "d": (1, 0)}
    a, b, c, d = (phase.state(name, *values) for name, values in ends.items())
    x, y, z = (phase.state(name, initial=0, final=0) for name in "xyz")
    phase.dynamics(**{name: phase.control(f"torque_{name}", bounds=(-1, 1)) for name in "xyz"})
    phase.dynamics(a=(x * d - y * c + z * b) / 2, b=(x * c + y * d - z * a) / 2)
    phase.dynamics(c=(-x * b + y * a + z * d) / 2, d=-(x * a + y * b + z * c) / 2)
    problem.minimize(phase.tf)
    solution = problem.solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(3.2431, abs=5e-5)


def test_a_loaded_beam_buckles_though_the_straight_one_is_stationary():
    problem = oc.Problem()
    phase = problem.phase("beam", duration=1)
    phase.state("x", initial=0, final=0, bounds=(-0.05, 0.05))
    angle, bend = phase.state("angle", initial=0, final=0, bounds=(-1, 1)), phase.control("bend")
    phase.dynamics(x=oc.sin(angle), angle=bend)
    problem.minimize(phase.integral(bend**2 + 350 * oc.cos(angle)))
    solution = problem.solve(tol=1e-6)
    assert solution.status == "optimal"
    assert solution.objective < 349  # the straight beam has 350
    assert abs(solution.phase("beam").state("x")([k / 200 for k in range(201)])).max() == (
        pytest.approx(0.05, rel=1e-3)
    )


def test_a_long_campaign_whose_share_has_no_bound_but_that_of_a_root():
    """Sethi (1983). So long a horizon has the value function of an infinite one."""
    rho, delta, margin, horizon = 0.1, 0.5, 2, 600
    slope = 2 * (math.sqrt((rho + delta) ** 2 + margin) - (rho + delta))
    problem = oc.Problem()
    phase = problem.phase("campaign", duration=horizon)
    x, u = phase.state("x", initial=0.1), phase.control("u", bounds=(0, None))
    phase.dynamics(x=u * oc.sqrt(1 - x) - delta * x)
    problem.maximize(phase.integral(oc.exp(-rho * phase.t) * (margin * x - u**2)))
    solution = problem.solve(tol=1e-5)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(0.1 * slope + slope**2 / (4 * rho), rel=1e-5)


@pytest.mark.parametrize(
    ("law", "bounds"),
    [
        (lambda x, t: oc.sqrt(6 - 2 * x), (None, 3)),
        (lambda x, t: oc.log(x + 1) + (2 - x) ** 0.3, (-1, 2)),
        (lambda x, t: (2 - x) ** 3, None),
        (lambda x, t: oc.sqrt(t - x), None),
        (lambda x, t: oc.sqrt(1 - x**2), None),
        (lambda x, t: oc.where(x < 1, oc.sqrt(1 - x), 0), None),
    ],
)
def test_only_what_a_law_always_needs_becomes_a_bound(law, bounds):
    problem = oc.Problem()
    phase = problem.phase("only", duration=1)
    x = phase.state("x", initial=0)
    phase.dynamics(x=law(x, phase.t))
    problem.minimize(phase.final(x))
    variant = with_domain_bounds(problem.statement())
    assert (variant and variant.phases["only"].states["x"].bounds) == bounds


@pytest.mark.parametrize("unit", [1e-5, 1e6])
def test_a_double_well_in_any_unit_though_the_guess_gives_no_size(unit):
    """The guess x = 0 is a saddle. The way into a well and back costs 4/3 in each direction."""
    problem = oc.Problem()
    phase = problem.phase("only", duration=20)
    x, u = phase.state("x", initial=0, final=0), phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral((u / unit) ** 2 + ((x / unit) ** 2 - 1) ** 2))
    assert problem.solve().objective == pytest.approx(8 / 3, rel=1e-7)
