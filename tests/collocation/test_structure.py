"""Switching structure, costates and multipliers against closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import occontrol as oc


def test_bang_bang_switch_time(named):
    path = named("moon_lander").solve().phase("descent")
    assert path.switches == pytest.approx([(math.sqrt(17) - 2) / 1.5], abs=1e-10)
    assert [arc.active for arc in path.arcs] == [("u >= 0",), ("u <= 3",)]
    assert path.control("u")([0, path.switches[0] - 1e-9, path.switches[0], path.tf]) == (
        pytest.approx([0, 0, 3, 3], abs=1e-12)
    )


def test_each_of_many_controls_has_its_own_kink(named):
    switches = named("many_controls").solve().phase("only").switches
    assert switches == pytest.approx(sorted(0.85 - 0.083 * k for k in range(8)), abs=1e-9)


def test_singular_arc_is_named_and_does_not_chatter(named):
    path = named("catalyst_mixing").solve().phase("only")
    assert [arc.singular for arc in path.arcs] == [(), ("u",), ()]
    alpha = math.sqrt(0.1)  # Jackson's constant mix
    level = alpha * (1 + alpha) / (0.1 + (1 + alpha) ** 2)
    t = np.linspace(*path.switches, 50)[:-1]
    assert path.control("u")(t) == pytest.approx(level, abs=1e-6)


def test_boundary_arc_and_costate_jumps(named):
    path = named("bryson_denham").solve().phase("move")
    assert path.switches == pytest.approx([0.3, 0.7], abs=1e-9)
    size = 2 / (9 * 0.1**2)
    assert path.costate("x")([0.1, 0.5, 0.9]) == pytest.approx([size, 0, -size], abs=1e-7)
    assert [(jump.state, jump.t, jump.size) for jump in path.jumps] == [
        ("x", pytest.approx(t), pytest.approx(-size)) for t in (0.3, 0.7)
    ]
    assert path.state("x")(np.linspace(0, 1, 2001)).max() <= 0.1 + 1e-12


def test_touch_point(named):
    path = named("touch_point").solve().phase("only")
    assert path.switches == pytest.approx([0.5], abs=1e-9)
    assert path.jumps[0].size == pytest.approx(-48 * (1 - 4 * 0.2))


@pytest.mark.parametrize("weight", [1.0, 250.0, -0.004])
def test_costate_and_hamiltonian_in_the_users_sense(regulator, weight):
    path = regulator(T=2.5, x0=700.0, weight=weight)[0].solve().phase("only")
    t = np.linspace(0, 2.5, 41)
    costate = weight * 700 * np.sinh(2.5 - t) / math.cosh(2.5)
    assert path.costate("x")(t) == pytest.approx(costate, abs=1e-6 * abs(costate[0]))
    assert path.hamiltonian(t) == pytest.approx(weight * (700 / math.cosh(2.5)) ** 2 / 2, rel=1e-4)


def test_discounted_costate_when_maximising(named):
    path, t = named("sethi_advertising").solve().phase("campaign"), np.linspace(0, 5, 21)
    slope = 2 * (math.sqrt(0.6**2 + 2) - 0.6)
    assert path.costate("x")(t) == pytest.approx(slope * np.exp(-0.1 * t), rel=1e-6)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("as_bound", [True, False])
@pytest.mark.parametrize("cap", [0.8, 2.99])  # the second leaves it before the first node
def test_path_multiplier(sense, as_bound, cap):
    """u = min(cap, 3 - t), and a looser cap is worth 40 (3 - t - cap) for each unit of time."""
    problem = oc.Problem()
    phase = problem.phase("only", duration=3)
    x = phase.state("x", initial=0)
    u = phase.control("u", bounds=(None, cap) if as_bound else None)
    if not as_bound:
        phase.subject_to(u <= cap)
    phase.dynamics(x=u)
    (problem.maximize if sense > 0 else problem.minimize)(sense * 40 * phase.integral(x - u**2 / 2))
    path, t = problem.solve().phase("only"), np.linspace(0, 3, 31)
    assert path.switches == pytest.approx([3 - cap], abs=1e-8)
    worth = sense * 40 * np.maximum(3 - t - cap, 0)
    assert path.multiplier(f"u <= {cap}")(t) == pytest.approx(worth, abs=1e-7)


def test_a_law_that_jumps_with_the_state():
    """The speed limit halves at x = d, so T = d + 2 (1 - d), and the costate jumps there."""
    problem = oc.Problem()
    d = problem.parameter("d", 0.37)
    phase = problem.phase("only")
    x = phase.state("x", initial=0, final=1)
    phase.dynamics(x=phase.control("u", bounds=(0, 1)) * (1 - (x > d) / 2))
    problem.minimize(phase.tf)
    solution = problem.solve()
    assert solution.objective == pytest.approx(2 - 0.37, rel=1e-10)
    assert solution.phase("only").costate("x")([0.1, 1.0]) == pytest.approx([-1, -2])
    assert solution.sensitivity("d") == pytest.approx(-1)


def test_an_angle_is_given_within_its_bounds(named):
    path = named("orbit_raising_by_angle_within_a_turn").solve().phase("only")
    angle = path.control("angle")(path.times())
    assert angle.min() < -3 and angle.max() > 3 and np.abs(angle).max() <= math.pi


@pytest.mark.parametrize(
    ("limit", "reach", "arcs"),
    [(0.3, 1.2, [("u <= 1.2",), ("v >= -0.3",)]), (0.75, 0.7, [("u <= 0.7",), ("u <= 0.7",)])],
)
def test_a_saturated_control_meets_or_touches_a_limit_on_a_state(limit, reach, arcs):
    """With u on its bound, v can come to its limit only with no slope, so there u = 1.5 x."""
    problem = oc.Problem()
    phase = problem.phase("only", duration=3)
    x, v = phase.state("x", initial=1), phase.state("v", initial=0)
    u = phase.control("u", bounds=(-2, reach))
    phase.dynamics(x=v, v=u - 1.5 * x)
    phase.subject_to(v >= -limit)
    problem.minimize(phase.integral(x**2 + 0.1 * v**2 + 0.02 * u**2))
    path = problem.solve().phase("only")
    (jump,) = path.jumps
    assert [arc.active for arc in path.arcs if jump.t in (arc.t0, arc.tf)] == arcs
    assert [path.state(name)(jump.t) for name in "xv"] == pytest.approx([reach / 1.5, -limit])


def test_a_boundary_arc_that_is_left_without_a_jump():
    """An epidemic is held at its cap until herd immunity, where the control fades to its bound."""
    problem = oc.Problem()
    phase = problem.phase("only", duration=200)
    s, i = phase.state("s", initial=0.99), phase.state("i", initial=0.01, bounds=(0, 0.1))
    u = phase.control("u", bounds=(0, 0.9))
    infections = 0.3 * (1 - u) * s * i
    phase.dynamics(s=-infections, i=infections - 0.1 * i)
    problem.minimize(phase.integral(u))
    solution = problem.solve(tol=1e-8)
    entry = brentq(lambda s: 0.9 - s + np.log(s / 0.99) / 3, 0.34, 0.99)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(
        100 * (entry - (1 + np.log(3 * entry)) / 3), rel=1e-8
    )
