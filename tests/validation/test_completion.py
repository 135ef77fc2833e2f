"""Policies as papers print them: by their times, or without a path."""

import math
from dataclasses import replace

import pytest

import occontrol as oc
from occontrol import rebate
from occontrol.inventory import Cycle, Regime
from occontrol.rebate.closed_form.pontryagin import optimal_path
from occontrol.validation import Policy, validate

D, THETA, K, H, S = 100.0, 0.1, 200.0, 1.0, 4.0
BACKLOG = Cycle(
    objective="cost",
    decisions={"S": (0.0, None)},
    helpers={"Q": lambda v: v.S - v.I2},
    initial_stock=lambda v: v.S,
    cycle_cost=K,
    regimes=[
        Regime(until=0.0, demand=D, decay=THETA, running_cost=lambda v: H * v.I),
        Regime(demand=D, running_cost=lambda v: -S * v.I),
    ],
)
PRICED = Cycle(
    decisions={"Q": (0.0, None)},
    initial_stock=lambda v: v.Q,
    running_cost=lambda v: 2 * v.I,
    cycle_cost=lambda v: 100 + 4 * v.Q,
    regimes=[
        Regime(
            until=0.0,
            controls={"p": (0.0, 20.0)},
            demand=lambda v: 200 - 10 * v.p,
            revenue=lambda v: v.p * v.D,
        )
    ],
)


def opening_stock(t1):
    return D / THETA * math.expm1(THETA * t1)


def cost(t1, T):
    held = (opening_stock(t1) - D * t1) / THETA
    return (K + H * held + S * D * (T - t1) ** 2 / 2) / T


@pytest.mark.parametrize("t1", [0.2, 1.0, 9.0])
def test_the_opening_stock_follows_from_the_time_at_which_it_runs_out(t1):
    verdict = validate(BACKLOG, Policy({"t1": t1, "T": t1 + 0.5}))
    assert verdict.verdict == "suboptimal"
    assert verdict.decisions["S"] == pytest.approx(opening_stock(t1), rel=1e-8)
    assert verdict.profit == pytest.approx(cost(t1, t1 + 0.5), rel=1e-8)
    assert f"follows from t1 = {t1:g}" in verdict.notes[0]


def test_a_helper_may_stand_for_an_open_end_and_a_spare_figure_is_a_claim():
    order = opening_stock(1.5) + D * 0.4
    assert validate(BACKLOG, Policy({"t1": 1.5, "Q": order})).details["T"] == pytest.approx(1.9)
    verdict = validate(BACKLOG, Policy({"S": opening_stock(1.5), "T": 1.9, "Q": 1.1 * order}))
    assert (verdict.findings[-1].kind, verdict.findings[-1].subject) == ("claim", "Q")


def test_figures_that_leave_a_decision_open_are_refused_and_impossible_ones_are_infeasible():
    with pytest.raises(oc.InputError, match="no value for the decision 'S'"):
        validate(BACKLOG, Policy({"T": 2.0}))
    assert validate(BACKLOG, Policy({"t1": -1.0, "T": 2.0})).verdict == "infeasible"


def test_table_2_by_its_cycle_length():
    policy = Policy({"p": 140.13, "T": 11.317, "psi": 4282.77, "R1": 91.62, "R2": 46.44})
    verdict = validate("s1", policy, claims={"Q": 757.29, "profit": 1412.12})
    assert verdict.passed


def test_static_decisions_alone_get_the_best_path():
    decisions = {"p": 163.86, "Q": 692.19, "psi": 4171.56}
    verdict = validate("d1", Policy(decisions))
    exact = optimal_path(rebate.Parameters(), "d1", *decisions.values())
    assert verdict.profit == pytest.approx(exact.profit, rel=1e-7)
    assert {finding.condition for finding in verdict.findings} == {"stationarity"}


def test_a_cycle_length_alone_gets_the_best_path_and_order():
    """The price is (20 + 4 + 2t) / 2, so demand is 80 - 10t and the margin (80 - 10t)² / 10."""
    verdict = validate(PRICED, Policy({"T": 3.0}))
    assert verdict.decisions["Q"] == pytest.approx(80 * 3 - 5 * 9, rel=1e-6)
    assert verdict.profit == pytest.approx(((80**3 - 50**3) / 300 - 100) / 3, rel=1e-7)
    assert verdict.verdict == "suboptimal"


def test_a_fixed_decision_is_not_held_against_a_policy():
    best = rebate.solve(model="s4", fixed={"p": 100})
    policy = {"Q": best.Q, "psi": best.psi}
    assert validate("s4", Policy(policy), fixed={"p": 100}).passed
    assert validate("s4", Policy(policy | {"p": 100})).verdict == "suboptimal"
    assert validate("s4", Policy(policy | {"p": 101}), fixed={"p": 100}).verdict == "infeasible"


def test_a_path_that_must_sell_out_on_time_is_not_faulted_by_free_costates():
    """The deadline has a multiplier, which the costates of the path alone would leave out."""
    model = replace(PRICED, regimes=[replace(PRICED.regimes[0], until_time=3.0)])
    verdict = validate(model, Policy({}, {"p": "12.1 + t"}))
    assert verdict.decisions["Q"] == pytest.approx(79 * 3 - 45)
    assert {finding.subject for finding in verdict.findings} == {"Q"}
    tilted = validate(model, Policy({}, {"p": "12 + t + 0.04*(t - 1.5)"}))
    assert 0 < tilted.loss < 1e-4 * tilted.best_profit
    assert tilted.passed


@pytest.mark.parametrize("figures", [{"t1": [1, 2], "T": 3}, {"S": 100, "T": 3, "Q": [1, 2]}])
def test_a_list_is_refused_outside_a_finite_horizon(figures):
    with pytest.raises(oc.InputError, match="must be a number, not"):
        validate(BACKLOG, Policy(figures))
