"""Cycles stated in Python."""

import math

import pytest

import occontrol as oc
from occontrol.inventory import Cycle, Regime, State, solve

EOQ = {"Q": math.sqrt(2 * 8 * 1300 / 0.225), "cost": math.sqrt(2 * 8 * 1300 * 0.225)}


def eoq(regimes=None, **changes):
    parts = {
        "parameters": {"K": 8, "h": 0.225, "D": 1300},
        "decisions": {"Q": (0, None)},
        "objective": "cost",
        "initial_stock": lambda v: v.Q,
        "running_cost": lambda v: v.h * v.I,
        "cycle_cost": lambda v: v.K,
    }
    return Cycle(regimes=regimes or [Regime(until=0, demand=lambda v: v.D)], **parts | changes)


def test_the_box_widens_to_an_optimum_far_outside_it():
    plan = solve(eoq(), {"K": 8e8})
    assert plan.search["widenings"] > 0
    assert plan.decisions["Q"] == pytest.approx(1e4 * EOQ["Q"])


def test_the_costate_is_money_per_unit():
    """One more unit is worth nothing at the start, where Q is free. At the end it lengthens the
    cycle by 1/D, which saves that much time at the average cost."""
    plan = solve(eoq(), method="direct")
    assert plan.costate([0, plan.T]) == pytest.approx([0, -EOQ["cost"] / 1300], abs=1e-9)


@pytest.mark.parametrize("ending", [{}, {"until_time": lambda v: v.T}])
def test_a_decision_named_T_is_the_cycle_length(ending):
    regimes = [Regime(until=0, demand=1300, **ending)]
    plan = solve(eoq(regimes, decisions={"Q": (0, None), "T": (0.01, 5)}))
    assert plan.decisions == pytest.approx({"Q": EOQ["Q"], "T": EOQ["Q"] / 1300})


def test_a_constraint_on_a_total_and_on_the_length():
    cycle = eoq(totals={"held": lambda v: v.I}, constraints=[lambda v: v.held <= 10])
    assert solve(cycle).decisions["Q"] == pytest.approx(math.sqrt(2 * 10 * 1300))
    assert solve(eoq(constraints=[(lambda v: v.T, ">=", 1)])).decisions["Q"] == pytest.approx(1300)


def test_one_season_with_a_price_path():
    """With linear demand and a fixed season, 30 units are best sold evenly."""
    season = Regime(
        until=0,
        until_time=5,
        controls={"p": (0, 20)},
        demand=lambda v: 20 - v.p,
        revenue=lambda v: v.p * v.D,
    )
    plan = solve(Cycle(regimes=[season], initial_stock=30, horizon="single"))
    assert plan.objective == pytest.approx(30 * 14)
    assert plan.control("p")([0, 5]) == pytest.approx([14, 14])


def test_laws_with_corners_are_split_where_they_bend():
    """Backorders in one regime, with the cost's corner at zero stock."""
    cycle = eoq(
        [Regime(until=lambda v: -v.B, demand=1300)],
        decisions={"Q": (1, 2000), "B": (0, lambda v: v.Q)},
        initial_stock=lambda v: v.Q - v.B,
        running_cost=lambda v: oc.maximum(v.h * v.I, -5 * v.I),
    )
    plan = solve(cycle)
    assert plan.objective == pytest.approx(EOQ["cost"] * math.sqrt(5 / 5.225), rel=1e-9)
    assert [switch["I"] for switch in plan.switches] == pytest.approx([0], abs=1e-7)


def test_a_model_that_must_lose_shows_its_least_loss():
    regimes = [Regime(until=0, demand=1300, revenue=1)]
    plan = solve(eoq(regimes, objective="profit"))
    assert plan.status == "unprofitable" and plan.objective == pytest.approx(1 - EOQ["cost"])


def test_a_model_with_no_optimum_says_so():
    with pytest.raises(oc.SolveError, match=r"no optimum|unbounded"):
        solve(eoq(running_cost=0))


def test_an_infeasible_model_names_the_constraint():
    cycle = eoq(decisions={"Q": (1, 100)}, constraints=[lambda v: v.T >= 1])
    with pytest.raises(oc.SolveError, match=r"infeasible.*>= 1"):
        solve(cycle)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"running_cost": lambda v: v.H * v.I}, "unknown name 'H'; did you mean 'h'"),
        ({"cycle_cost": lambda v: v.I}, "'I' varies during the cycle"),
        ({"running_cost": "h * I"}, "write a function"),
        ({"running_cost": lambda v: max(v.I, 0)}, "occontrol.minimum and maximum"),
        ({"running_cost": lambda v: math.exp(v.I)}, "use occontrol.exp"),
        ({"helpers": {"x": lambda v: v.y, "y": lambda v: v.x}, "decay": lambda v: v.x}, "x -> y"),
        ({"helpers": {"h": 1}}, "'h' names both a parameter and a helper"),
        ({"states": {"I": State(initial=1)}}, "'I' names both the stock and a state"),
        ({"decisions": {"B": (0, lambda v: v.Q), "Q": (1, 9)}}, "before it is declared"),
        ({"decisions": {"Q": (1, 9), "t1": (0, 1)}}, "has the name of a regime's end"),
        ({"decisions": {"Q": (lambda v: v.D, 9)}}, "leaves it no value"),
        ({"decisions": {"Q": 5}}, "must be a pair"),
        ({"objective": "costs"}, "did you mean 'cost'"),
        ({"horizon": "repeated"}, "needs a discount"),
        ({"initial_stock": 0}, "the cycle is empty"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(oc.InputError, match=message):
        solve(eoq(**changes))


@pytest.mark.parametrize(
    ("setup", "order", "price"), [(49, 1000, 4.8), (400, 2500, 4.75), (2000, 4588.31467741, 4.75)]
)
def test_a_quantity_discount_is_taken_on_a_break_or_past_it(setup, order, price):
    def unit(v):
        return 5 - 0.2 * (v.Q >= 1000) - 0.05 * (v.Q >= 2500)

    cycle = eoq(
        running_cost=lambda v: 0.2 * unit(v) * v.I, cycle_cost=lambda v: v.K + unit(v) * v.Q
    )
    plan = solve(cycle, {"K": setup, "D": 5000})
    assert plan.status == "optimal"
    assert plan.decisions["Q"] == pytest.approx(order)
    assert plan.objective == pytest.approx(5000 * (price + setup / order) + 0.1 * price * order)


def test_an_optimum_on_the_corner_of_a_cost():
    plan = solve(eoq(cycle_cost=lambda v: v.K + 0.5 * oc.maximum(v.Q - 250, 0)))
    assert plan.status == "optimal"
    assert plan.decisions["Q"] == pytest.approx(250)
    assert plan.objective == pytest.approx(8 * 1300 / 250 + 0.225 * 125)
