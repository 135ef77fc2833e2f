"""Finite horizons: cycles that are alike, and cycles that differ."""

import math
import time

import numpy as np
import pytest

import occontrol as oc
from occontrol.inventory import Cycle, EachCycle, Integer, Objective, Regime, State, solve
from occontrol.inventory.reduction import reduce
from occontrol.inventory.result.restored import restored


def horizon(**changes):
    parts = {
        "parameters": {"H": 2},
        "decisions": {"n": Integer(1), "Q": EachCycle(0)},
        "objective": "cost",
        "horizon": "finite",
        "cycles": lambda v: v.n,
        "length": lambda v: v.H,
        "initial_stock": lambda v: v.Q,
        "running_cost": lambda v: 2 * v.I,
        "cycle_cost": 45,
        "regimes": [Regime(until=0, demand=100)],
    }
    return Cycle(**parts | changes)


def test_one_cycle_that_stands_for_all_gives_what_writing_them_out_gives():
    stocked = Regime(
        until=0,
        controls={"p": (0, 50)},
        demand=lambda v: (200 - 4 * v.p) * oc.exp(-v.t),
        revenue=lambda v: v.p * v.D,
    )
    short = Regime(
        until_time=lambda v: v.H / v.n,
        demand=30,
        revenue=lambda v: 25 * v.D,
        start_cost=lambda v: 3 * v.t,
        running_cost=lambda v: -3 * v.I,
    )
    model = horizon(
        objective="profit",
        discount=0.3,
        totals={"held": lambda v: v.I},
        helpers={"order": lambda v: v.Q - v.I2},
        cycle_cost=lambda v: 45 + 10 * v.order,
        regimes=[stocked, short],
    )
    alike, unrolled = (reduce(model, {}, {"n": 3}, unroll=unroll) for unroll in (False, True))
    assert [len(r.cycle.regimes) for r in (alike, unrolled)] == [2, 6]
    one, all_ = (restored(r, solve(r.cycle, r.parameters)) for r in (alike, unrolled))
    t = np.linspace(0.01, 1.99, 17)
    for figure in (
        lambda plan: [plan.objective, plan.sensitivity("H"), plan.sensitivity("H", "Q[2]")],
        lambda plan: [*plan.ends, *plan.decisions["Q"], *plan.derived["order"]],
        lambda plan: [*plan.flows.values(), plan.derived["held"]],
        lambda plan: [*plan.stock(t), *plan.control("p")(t), *plan.costate(t)],
        lambda plan: [plan.path[name][-1] for name in ("t", "cycle", "phase", "I")],
    ):
        assert figure(one) == pytest.approx(figure(all_), rel=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"decisions": {"n": Integer(1), "Q": (0, None)}},
        {"decisions": {"n": Integer(1), "Q": EachCycle(0), "T": (0, None)}},
        {"decisions": {"n": Integer(1), "Q": EachCycle(0), "T": EachCycle(0)}},
        {"parameters": {"T": 2}, "length": lambda v: v.T},
        {"decisions": {"Q": EachCycle(0)}, "cycles": 3},
        {"totals": {"x": lambda v: v.I}, "goal": Objective(minimise=lambda v: 45 * v.n + 2 * v.x)},
    ],
)
def test_ways_to_state_the_same_horizon(changes):
    plan = solve(horizon(**changes))
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(135 + 400 / 3, rel=1e-9))
    assert [cycle["T"] for cycle in plan.cycles] == pytest.approx([2 / 3] * 3, rel=1e-6)


def test_stock_is_carried_over_and_money_follows_the_clock():
    """Buying gets dearer so fast that the first order covers both cycles."""
    model = horizon(
        decisions={"Q": EachCycle(0)},
        cycles=2,
        initial_stock=lambda v: v.I + v.Q,
        cycle_cost=lambda v: v.Q * (1 + 3 * v.clock),
        constraints=[lambda v: v.I1 >= 0],
        regimes=[Regime(duration=lambda v: v.H / 2, demand=100)],
    )
    plan = solve(model)
    assert plan.decisions["Q"] == pytest.approx([200, 0], abs=1e-6)
    assert plan.objective == pytest.approx(200 + 400, rel=1e-9)
    assert solve(model, fixed={"Q": [150, 50]}).objective == pytest.approx(350 + 300, rel=1e-9)


def test_time_and_states_start_afresh_in_each_cycle():
    model = horizon(
        states={"age": State(initial=0, rate=1)},
        running_cost=lambda v: 30 * v.age + 70 * v.t + v.clock,
    )
    plan = solve(model, fixed={"n": 4})
    assert plan.objective == pytest.approx(4 * (45 + 100 * 0.5**2 / 2) + 2, rel=1e-9)


def test_a_capacity_rules_out_few_cycles():
    plan = solve(horizon(cycle_cost=500, constraints=[lambda v: v.I <= 45]))
    assert (plan.decisions["n"], plan.objective) == (5, pytest.approx(2500 + 80, rel=1e-9))
    assert [other.objective for other in plan.runners_up if other.decisions["n"] == 4] == [None]


def test_thirty_cycles_that_may_differ():
    plan = solve(horizon(cycle_cost=4 / 9))
    assert (plan.decisions["n"], plan.objective) == (30, pytest.approx(80 / 3, rel=1e-9))
    assert math.isclose(sum(plan.decisions["Q"]), 200)


def test_a_few_cycles_lose_money_where_more_earn():
    regime = Regime(until=0, demand=100, revenue=68)
    plan = solve(horizon(objective="profit", cycle_cost=11, regimes=[regime]))
    assert (plan.decisions["n"], plan.objective) == (6, pytest.approx(136 - 66 - 400 / 6, rel=1e-8))


def test_when_time_runs_out_the_best_plan_so_far_is_inexact(monkeypatch):
    def progress(stage, done, total):
        if (stage, done) == ("choices", 2):
            monkeypatch.setattr(time, "monotonic", lambda: math.inf)

    plan = solve(horizon(), max_seconds=1e6, progress=progress)
    assert (plan.status, plan.decisions["n"]) == ("inexact", 2)
    assert (plan.objective, "time limit" in plan.message) == (pytest.approx(90 + 200), True)


def test_a_cap_on_the_length_of_equal_cycles_is_kept():
    # The cost is 5000 n + 40000 / n, least at n = 3, but cycles of at most 5.5 need n >= 4.
    capped = Regime(until=0, until_time=lambda v: oc.minimum(v.H / v.n, 5.5), demand=100)
    plan = solve(horizon(parameters={"H": 20}, cycle_cost=5000, regimes=[capped]))
    assert plan.status == "optimal"
    assert plan.decisions["n"] == 4
    assert plan.objective == pytest.approx(30000)
