"""Mistakes and failures name their cause."""

import contextlib
import math
import signal

import pytest

import occontrol as oc
from occontrol.collocation.transcription.scaling import Scaled


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    """A process that was started in the background ignores the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def parts():
    problem = oc.Problem()
    phase = problem.phase("go", duration=2)
    return problem, phase, phase.state("x", initial=0), phase.control("u", bounds=(-1, 1))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda p, a, x, u: (p.minimize(a.final(x)), p.solve()), "'x' of phase 'go' has no dynam"),
        (lambda p, a, x, u: (a.dynamics(x=u), p.solve()), "no objective"),
        (lambda p, a, x, u: a.dynamics(xx=u), "unknown state 'xx'; did you mean 'x'"),
        (lambda p, a, x, u: (a.dynamics(x=u), a.dynamics(x=1)), "given twice"),
        (lambda p, a, x, u: a.dynamics(x=math.exp(u) + x), "use occontrol.exp"),
        (lambda p, a, x, u: a.dynamics(x=math.exp(u)), "use occontrol.exp"),
        (lambda p, a, x, u: p.phase("next").integral(u), "'u' varies along phase 'go'"),
        (lambda p, a, x, u: p.minimize(x), "'x' varies along phase 'go'"),
        (lambda p, a, x, u: p.subject_to(u <= 1), "'u' varies along phase 'go'"),
        (lambda p, a, x, u: a.dynamics(x=oc.Problem().parameter("k", 1)), "another problem"),
        (lambda p, a, x, u: a.final(u), "control 'u' has no initial or final value"),
        (lambda p, a, x, u: a.subject_to(x + u), "must be a <= b"),
        (lambda p, a, x, u: a.subject_to(False), "can never hold"),
        (lambda p, a, x, u: a.control("v", bounds=(2, 1)), r"low <= high, not \(2, 1\)"),
        (lambda p, a, x, u: a.control("v", bounds=3), "must be a pair"),
        (lambda p, a, x, u: p.parameter("x", 1), "already in use"),
        (lambda p, a, x, u: p.parameter("k", math.inf), "must be finite"),
        (lambda p, a, x, u: p.phase("back", duration=-1), "cannot be negative"),
    ],
)
def test_mistakes_are_caught_before_solving(parts, mistake, message):
    with pytest.raises(oc.InputError, match=message):
        mistake(*parts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "tol must be between"),
        ({"tol": math.nan}, "tol must be finite"),
        ({"parameters": {"X0": 1}}, "did you mean 'x0'"),
        ({"parameters": {"x0": math.nan}}, "must be finite"),
        ({"parameters": {"T": -1}}, "duration"),
        ({"max_nodes": 2}, "at least 3"),
        ({"warm_start": 1}, "must be a Solution"),
    ],
)
def test_bad_options(regulator, options, message):
    with pytest.raises(oc.InputError, match=message):
        regulator()[0].solve(**options)


def test_an_end_value_outside_the_bounds(parts):
    problem, phase, x, u = parts
    phase.state("y", initial=-1, bounds=(0, None))
    phase.dynamics(x=u, y=u)
    problem.minimize(phase.final(x))
    with pytest.raises(oc.InputError, match=r"infeasible.*go.initial\(y\)"):
        problem.solve()


def test_infeasible_names_the_limit_phase_and_time(parts):
    problem, phase, x, u = parts
    phase.dynamics(x=u)
    phase.subject_to(x >= 3 * phase.t - 2, name="chaser")
    problem.minimize(phase.integral(u**2))
    with pytest.raises(oc.SolveError, match=r"infeasible.*phase 'go' at t = ") as failure:
        problem.solve()
    assert "chaser" in str(failure.value)
    last = failure.value.solution
    assert last.status == "failed" and last.error == math.inf
    assert last.phase("go").control("u")(1.0) == pytest.approx(1, abs=1e-3)


def test_unbounded_names_the_unknown(parts):
    problem, phase, x, _ = parts
    phase.dynamics(x=phase.control("push"))
    problem.maximize(phase.final(x))
    with pytest.raises(oc.SolveError, match=r"unbounded: (state 'x'|control 'push').* 'go' at t"):
        problem.solve()


def test_nan_names_the_equation_and_time(parts):
    problem, phase, x, u = parts
    phase.dynamics(x=u + oc.sqrt(1 - phase.t))
    problem.minimize(phase.final(x))
    with pytest.raises(oc.SolveError, match=r"NaN .* dynamics of 'x' in phase 'go' at t = 1"):
        problem.solve()


def test_a_ctrl_c_that_a_library_swallows_is_still_delivered(named, monkeypatch):
    build = Scaled.__init__

    def swallowing(*arguments):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        build(*arguments)

    monkeypatch.setattr(Scaled, "__init__", swallowing)
    with pytest.raises(KeyboardInterrupt):
        named("moon_lander").solve()


def test_ctrl_c_inside_ipopt_is_delivered(named, monkeypatch):
    calls, hessian = [], Scaled.lagrangian_hessian

    def interrupting(*arguments):
        calls.append(1)
        if len(calls) == 3:
            signal.raise_signal(signal.SIGINT)
        return hessian(*arguments)

    monkeypatch.setattr(Scaled, "lagrangian_hessian", interrupting)
    problem = named("goddard_rocket")
    with pytest.raises(KeyboardInterrupt):
        problem.solve()
    assert len(calls) == 3
    assert problem.solve().status == "optimal"
