"""Jumps, goals, the sign of demand, and formulas that branch on decisions."""

import math
import re
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

import occontrol as oc
from occontrol.inventory import Cycle, Objective, Regime, solve
from occontrol.inventory.formulation.pieces import signed_part


def eoq(cycle_cost, **changes):
    parts = {
        "decisions": {"Q": (0, None)},
        "objective": "cost",
        "initial_stock": lambda v: v.Q,
        "running_cost": lambda v: 2 * v.I,
        "regimes": [Regime(until=0, demand=1000)],
    }
    return Cycle(cycle_cost=cycle_cost, **parts | changes)


@pytest.mark.parametrize(("n", "negative"), [(1, True), (3, True), (-1, True), (2, False)])
def test_an_odd_power_keeps_the_sign_of_its_base(n, negative):
    x, power = ca.SX.sym("x"), ca.SX.sym("n")
    sign = ca.Function("sign", [x, power], [signed_part(ca.exp(x) * x**power)])
    assert (float(sign(-2, n)) < 0) == negative


def test_the_costate_jumps_with_the_stock():
    """Half the stock is sold off at t = 0.1, for 3 a unit at its present value."""
    regimes = [
        Regime(duration=0.1, demand=1000),
        Regime(
            initial_stock=lambda v: v.I / 2,
            start_revenue=lambda v: 3 * v.I / 2,
            until=0,
            demand=1000,
            revenue=lambda v: 6 * v.D,
        ),
    ]
    parts = {"objective": "profit", "horizon": "single", "discount": 0.5, "regimes": regimes}
    plan = solve(eoq(lambda v: 4 * v.Q - 2000, **parts))
    present, before = math.exp(-0.05), 0.1 - 1e-12
    assert plan.status == "optimal"
    assert plan.stock(before) == pytest.approx(2 * plan.stock(0.1 + 1e-12))
    assert plan.flows["start_revenue"] == pytest.approx(1.5 * plan.stock(before) * present)
    assert plan.costate(before) == pytest.approx(plan.costate(0.1 + 1e-12) / 2 + 1.5 * present)
    assert plan.costate(0) == pytest.approx(4)


def test_a_goal_may_use_the_gain_and_have_constraints():
    goal = Objective(minimise=lambda v: -v.gain / v.T, constraints=[lambda v: v.T <= 0.2])
    assert solve(eoq(100, goal=goal)).objective == pytest.approx(100 / 0.2 + 200, rel=1e-9)


@pytest.mark.parametrize(
    ("cost", "order", "unattained"),
    [
        (lambda v: ca.if_else(v.Q > 500, 20, 100), 500, ("Q > 500",)),
        (lambda v: ca.if_else(v.Q <= 500, 100, 20), 500, ("Q > 500",)),
        (lambda v: ca.if_else(v.Q >= 500, 20, 100), 500, ()),
        (lambda v: 120 + 100 * ca.floor(v.Q / 150 + 1), 300, ("Q/150.* < ",)),
        (lambda v: 120 + 100 * ca.ceil(v.Q / 150), 300, ()),
        (lambda v: 100 + ca.if_else(v.Q > 200, 5 * (v.Q - 200), 0), 200, ()),
    ],
)
def test_a_strict_inequality_at_a_jump_makes_the_best_value_a_limit(cost, order, unattained):
    plan = solve(eoq(cost))
    Q = plan.decisions["Q"]
    assert (plan.status, Q) == ("optimal", pytest.approx(order, rel=1e-8))
    assert len(plan.unattained) == len(unattained)
    assert all(map(re.search, unattained, plan.unattained))
    assert ("no plan attains" in plan.message) == bool(unattained)
    written = float(cost(SimpleNamespace(Q=ca.DM(Q))))
    assert plan.objective == pytest.approx(1000 * written / Q + Q, rel=1e-8)


def test_two_hundred_trucks():
    plan = solve(eoq(lambda v: 9e5 + 100 * ca.ceil(v.Q / 150)))
    k = np.arange(1, 999)
    assert plan.objective == pytest.approx(min((9e5 + 100 * k) / 0.15 / k + 150 * k), rel=1e-9)


def test_an_odd_power_of_demand_may_not_go_negative():
    regime = Regime(
        until=0,
        controls={"p": (0, 12)},
        demand=lambda v: (10 - 10 * v.p + 12 * v.t) ** v.n,
        revenue=lambda v: v.p * v.D,
    )
    cycle = Cycle(
        parameters={"n": 1, "T": 10},
        decisions={"Q": (1, 1000)},
        initial_stock=lambda v: v.Q,
        running_cost=lambda v: 0.02 * v.I,
        cycle_cost=lambda v: 4 * v.Q + 100,
        regimes=[regime],
    )
    plan = solve(cycle)
    assert plan.objective == pytest.approx(38.12655367, rel=1e-8)
    assert min(plan.path["D"]) > -1e-6


def test_a_circle_in_a_long_chain_of_helpers_is_named():
    helpers = {f"k{n}": lambda v, n=n: v[f"k{(n + 1) % 90}"] for n in range(90)}
    with pytest.raises(oc.InputError, match=r"k0 -> k1 .* k89 -> k0"):
        solve(eoq(lambda v: v.k0, helpers=helpers))
