import numpy as np
import pytest
from scipy.integrate import solve_ivp

from occontrol.errors import InputError
from occontrol.rebate import published
from occontrol.rebate.parameters import Parameters

PAPER = Parameters()


def test_the_published_d1():
    plan = published.solve(PAPER, "d1")
    expected = (1417.379, 163.861, 692.187, 4171.557, -35.187)
    assert (plan.profit, plan.p, plan.Q, plan.psi, plan.phi) == pytest.approx(expected, abs=1e-3)
    assert published.solve(PAPER, "d1", False).profit == pytest.approx(471.126, abs=1e-3)
    assert "not optimal" in plan.label


@pytest.mark.parametrize("model", ["d1", "d2"])
@pytest.mark.parametrize("seed", range(3))
def test_following_the_formulas_earns_the_profit(random_parameters, model, seed):
    g = random_parameters(seed)
    preservation = seed > 0
    plan = published.solve(g, model, preservation=preservation)
    assert preservation or plan.psi == 0
    p, times = plan.p, (0, plan.t1, plan.t2, plan.T)
    state = [plan.Q, -g.c * plan.Q - g.Sc - plan.psi]
    phases = (
        ("0", 0, g.S0),
        (plan.formulas["R2"], g.gamma2, g.S1),
        (plan.formulas["R1"], g.gamma1, 0),
    )
    for number, (written, gamma, end) in enumerate(phases):
        code = compile(written, "formula", "eval")

        def rebate(t, code=code):
            return eval(code, {"t": t, "exp": np.exp, "cosh": np.cosh, "sinh": np.sinh})

        def rates(t, y, gamma=gamma, rebate=rebate):
            D = g.a + g.b * min(max(y[0], g.S1), g.S0) - g.beta * p + gamma * rebate(t)
            return -D - plan.theta * y[0], (p - rebate(t)) * D - (g.h + plan.theta * g.cd) * y[0]

        run = solve_ivp(rates, times[number : number + 2], state, "DOP853", rtol=1e-11, atol=1e-9)
        state = run.y[:, -1]
        assert state[0] == pytest.approx(end, abs=1e-6)
        assert plan.stock(run.t) == pytest.approx(run.y[0], abs=1e-6)
        assert plan.rebate(run.t[1:-1]) == pytest.approx(rebate(run.t[1:-1]), abs=1e-8)
    assert state[1] / plan.T == pytest.approx(plan.profit, rel=1e-8)


def test_units_change_nothing(in_units):
    plan = published.solve(in_units(PAPER, 1e4, 1e3, 365))
    assert plan.profit * 365 / 1e4 == pytest.approx(published.solve(PAPER).profit, rel=1e-9)


def test_the_higher_of_two_peaks_is_found():
    given = PAPER.replace(theta0=0.45, theta1=0.02, xi=0.0001)
    assert published.solve(given).psi > 5e4
    assert published.solve(PAPER.replace(xi=0.0001)).psi == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"theta0": 0, "theta1": 0}, "undefined at theta0 = 0"),
        ({"b": 0}, "undefined at b = 0"),
        ({"gamma1": 0}, "undefined at gamma1 = 0"),
        ({"gamma2": 0}, "undefined at gamma2 = 0"),
        ({"S1": 0}, "undefined at S1 = 0"),
        ({"S1": 200}, "undefined at S0 - S1 = 0"),
        ({"c": 130}, "is empty"),
    ],
)
def test_where_the_family_is_undefined(changes, message):
    with pytest.raises(InputError, match=message):
        published.solve(PAPER.replace(**changes))


def test_only_dynamic_models():
    with pytest.raises(InputError, match="d1, d2"):
        published.solve(PAPER, "s1")
