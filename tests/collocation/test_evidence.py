"""Each check fails on a solution that is wrong in its way."""

from dataclasses import replace

import numpy as np
import pytest

import occontrol as oc
from occontrol.collocation.compiled.model import Model
from occontrol.collocation.nlp.newton import newton, with_multipliers
from occontrol.collocation.refinement.estimate import ErrorEstimate
from occontrol.collocation.transcription.guess import first_iterate
from occontrol.collocation.transcription.mesh import uniform
from occontrol.collocation.verification import second_order as curvature
from occontrol.collocation.verification.evidence import evidence


def failed(iterate, whole=False):
    with np.errstate(all="ignore"):
        checks = evidence(ErrorEstimate(iterate), curvature.least_curvature(iterate), 1e-8, whole)
    return {check.name for check in checks if not check.passed}


def changed(iterate, vector, index, change):
    values = getattr(iterate, vector).copy()
    values[index] = change(values[index])
    return replace(iterate, **{vector: values})


@pytest.fixture
def solved(regulator):
    iterate = regulator()[0].solve()._iterate
    assert failed(iterate) == set()
    return iterate, iterate.nlp.layouts[0], iterate.nlp.n


@pytest.mark.parametrize("whole", [False, True])
def test_states_that_the_control_does_not_produce(solved, whole):
    iterate, layout, _ = solved
    assert "simulation" in failed(changed(iterate, "z", layout.u, lambda u: u + 1e-4), whole)


def test_an_objective_that_the_control_does_not_earn(solved):
    assert failed(replace(solved[0], objective=solved[0].objective * 0.9999)) == {
        "simulated objective"
    }


def test_a_costate_with_the_wrong_slope(solved):
    iterate, layout, n = solved
    assert "adjoint equation" in failed(changed(iterate, "y", n + layout.defects, lambda y: -y))


def test_a_costate_off_by_a_constant(solved):
    iterate, layout, n = solved
    shift = 0.01 * layout.grid.weight[:, None]
    wrong = failed(changed(iterate, "y", n + layout.defects, lambda y: y + shift))
    assert {"transversality", "control optimality", "constant Hamiltonian"} <= wrong
    assert "adjoint equation" not in wrong


def test_an_end_time_that_is_not_optimal(named):
    iterate = named("moon_lander").solve()._iterate
    layout = iterate.nlp.layouts[0]
    assert failed(changed(iterate, "y", layout.duration, lambda y: y + 0.1)) == {"transversality"}


def plain(problem, mesh):
    model = Model.of(problem.statement())
    with np.errstate(all="ignore"):
        return newton(with_multipliers(first_iterate(model, model.case({}), (mesh,))), steps=80)


def test_a_limit_that_holds_only_at_the_nodes():
    problem = oc.Problem()
    phase = problem.phase("only", duration=1)
    x, u = phase.state("x", initial=0, final=0), phase.control("u")
    phase.dynamics(x=u)
    phase.subject_to(x >= 0.2 - 60 * (phase.t - 0.43) ** 2)
    problem.minimize(phase.integral(u**2 + 1))
    assert "constraints" in failed(plain(problem, uniform(1, 4)))


@pytest.mark.parametrize("intervals", [3, 60])  # the dense method, and Lanczos's
@pytest.mark.parametrize(("T", "saddle"), [(3.0, False), (3.3, True)])
def test_a_path_beyond_its_conjugate_point(intervals, T, saddle):
    """The action of a harmonic oscillator is a minimum only for T < pi."""
    problem = oc.Problem()
    phase = problem.phase("only", duration=T)
    x, u = phase.state("x", initial=0, final=1, guess=(0, 9, 1)), phase.control("u", guess=9)
    phase.dynamics(x=u)
    problem.minimize(phase.integral(u**2 - x**2))
    wrong = failed(plain(problem, uniform(intervals, 10)))
    assert wrong == ({"second order"} if saddle else set())


def test_a_narrow_peak_in_a_state_that_the_mesh_misses_fails_the_simulation():
    """The peak adds 5 sqrt(pi) to the cost, and falls between the nodes."""
    problem = oc.Problem()
    phase = problem.phase("a", 1)
    x, u = phase.state("x", initial=0), phase.control("u")
    phase.dynamics(x=1)
    problem.minimize(phase.integral(1 + 5000 * oc.exp(-(((x - 0.4) / 0.001) ** 2)) + u**2))
    with pytest.warns(oc.AccuracyWarning):
        solution = problem.solve()
    assert solution.status == "inexact" and not solution.checks["simulated objective"].passed


@pytest.mark.parametrize(("power", "horizon"), [(0.5, 200), (0.7, 600)])
def test_a_cake_whose_last_crumbs_are_discounted_to_nothing(power, horizon):
    """Consumption falls by more than eight decades, toward a bound at which H is vertical."""
    problem = oc.Problem()
    phase = problem.phase("only", duration=horizon)
    phase.state("x", initial=1000, final=0)
    c = phase.control("c", bounds=(0, None))
    phase.dynamics(x=-c)
    problem.maximize(phase.integral(oc.exp(-0.05 * phase.t) * c**power))
    solution, decline = problem.solve(), 0.05 / (1 - power)
    exact = 1000**power * (-np.expm1(-decline * horizon) / decline) ** (1 - power)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(exact, rel=1e-8)
    # The check still notices a millionth of the cake that is eaten evenly over time.
    iterate = solution._iterate
    greedy = changed(iterate, "z", iterate.nlp.layouts[0].u, lambda u: u + 1e-3 / horizon)
    assert "control optimality" in failed(greedy)
