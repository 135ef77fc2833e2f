"""The challenge rejects solutions that are wrong or only locally best, and the report is true."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import occontrol as oc
from occontrol.collocation.parametric import ParametricProblem, numerics
from occontrol.inventory import Cycle, Regime, solve
from occontrol.inventory.evaluation.simulator import Simulator
from occontrol.inventory.formulation.program import compiled
from occontrol.inventory.options import Options
from occontrol.inventory.search.challenge.challenger import Challenger
from occontrol.inventory.search.continuous import Solve
from occontrol.inventory.search.coverage import describe
from occontrol.inventory.search.swarm.space import Space
from occontrol.rebate.models import cycle as paper_cycle


def ordering(**changes):
    parts = {
        "parameters": {"K": 200},
        "decisions": {"Q": (0, None)},
        "objective": "cost",
        "initial_stock": lambda v: v.Q,
        "running_cost": lambda v: v.I,
        "cycle_cost": lambda v: v.K,
        "regimes": [Regime(until=0, demand=100)],
    }
    return Cycle(**parts | changes)


def markdowns(count, fading):
    def regime(k):
        return Regime(
            until=0 if k == count - 1 else None,
            demand=lambda v: 100 - 4 * v[f"p{k}"] * oc.exp(fading * v.t),
            revenue=lambda v: v[f"p{k}"] * v.D,
        )

    return ordering(
        decisions={"Q": (0, None)} | {f"p{k}": (0, None) for k in range(count)},
        objective="profit",
        running_cost=lambda v: 0.01 * v.I,
        cycle_cost=lambda v: 20 + 5 * v.Q,
        regimes=[regime(k) for k in range(count)],
    )


def challenge(cycle, solution):
    """The outcome when nothing is held."""
    program = compiled(cycle, frozenset(), None, cycle.horizon, True)
    simulator = Simulator(program, cycle.parameters, {})
    with numerics():
        space = Space(simulator, {}, np.random.default_rng(0))
        return Challenger(simulator, space).challenge(solution, 1e-8)


def test_a_plan_that_is_slightly_off_is_beaten():
    cycle = ordering()
    outcome = challenge(cycle, solve(cycle, fixed={"Q": 201}).solution)
    assert [check.passed for check in outcome.checks] == [True, False]
    assert 200 <= outcome.winner.objective[0] < 200 * 100 / 201 + 100.5


def test_an_objective_that_the_flows_do_not_earn_is_caught():
    cycle = ordering()
    solution = solve(cycle).solution
    assert all(check.passed for check in challenge(cycle, solution).checks)
    flattered = challenge(cycle, replace(solution, objective=200 * (1 - 1e-6))).checks[0]
    assert not flattered.passed and flattered.value == pytest.approx(1e-6, rel=1e-2)


def test_every_markdown_is_used_however_little_it_gains():
    plan = solve(markdowns(4, 0.02))
    prices = [plan.decisions[f"p{k}"] for k in range(4)]
    assert plan.status == "optimal" and plan.search["empty_regimes"] == []
    assert np.all(np.diff(prices) < 0) and np.diff([0, *plan.ends]).min() > plan.T / 5


def test_an_empty_regime_is_named():
    short = Regime(name="short", running_cost=1000)
    plan = solve(ordering(regimes=[Regime(until=0, demand=100), short]))
    assert plan.objective == pytest.approx(200) and plan.search["empty_regimes"] == ["short"]
    assert "Regime short is empty in this plan." in describe(plan.search)


def test_only_true_local_optima_are_listed():
    """A surcharge above Q = 190 makes a local optimum at 190. A discount from 190 makes none."""
    surcharge = solve(ordering(cycle_cost=lambda v: v.K + 12 * (v.Q > 190)))
    costs = [peak["objective"] for peak in surcharge.search["peaks"]]
    assert costs == pytest.approx([200 * 100 / 190 + 95, math.sqrt(200 * 212)])
    discount = solve(ordering(cycle_cost=lambda v: v.K + 0.1 * (v.Q < 190)))
    assert [peak["decisions"]["Q"] for peak in discount.search["peaks"]] == pytest.approx([200])


def test_the_report_covers_many_decades():
    search = solve(ordering()).search
    low, high = search["ranges"]["Q"]
    assert search["evaluations"] > 500 and low < 1e-3 and high > 1e7
    assert search["box"]["Q"][0] < 200 < search["box"]["Q"][1] < high
    assert f"{search['evaluations']:,} plans" in describe(search)[0]


def test_a_better_optimum_that_cannot_be_refined_is_not_forgotten(monkeypatch):
    refine = ParametricProblem.refine

    def fail_below_the_step(self, optimum, tol):
        return refine(self, optimum, tol) if optimum.variables["Q"] > 191 else None

    monkeypatch.setattr(ParametricProblem, "refine", fail_below_the_step)
    plan = solve(ordering(cycle_cost=lambda v: v.K + 12 * (v.Q > 190)))
    assert plan.status == "inexact" and not plan.checks["challenge"].passed


def test_a_held_plan_that_loses_is_shown():
    plan = solve(markdowns(1, 0.0), fixed={"Q": 40, "p0": 5})
    assert plan.status == "unprofitable" and plan.objective == pytest.approx(-40.2)


def test_an_effort_that_pays_only_in_a_large_dose():
    """The paper's model with no search ranges: 99.4 without preservation, or 1430.9 with much."""
    cycle = replace(paper_cycle("d1", True), search={})
    plan = solve(cycle, {"theta0": 0.45, "theta1": 0.02, "xi": 1e-4})
    assert plan.objective == pytest.approx(1430.8689993)


def test_a_production_rate_that_keeps_the_stock_at_zero():
    made = Regime(
        until=0,
        controls={"u": (0, 300)},
        supply=lambda v: v.u,
        demand=100,
        running_cost=lambda v: 0.03 * v.u**2 + v.I + 3 * v.t,
        constraints=[lambda v: v.I >= 0],
    )
    plan = solve(ordering(regimes=[made], decisions={}, initial_stock=0))
    assert plan.status == "optimal" and plan.objective == pytest.approx(300 + 2 * math.sqrt(300))


def test_hundreds_of_cases():
    """A truck for each unit: the best order fills its last truck."""
    plan = solve(ordering(cycle_cost=lambda v: v.K + 3 * ca.ceil(v.Q / 0.7)))
    orders = 0.7 * np.arange(1, 1000)
    assert plan.objective == pytest.approx(
        min((200 + 3 * orders / 0.7) * 100 / orders + orders / 2)
    )


def test_an_estimate_follows_its_warm_start():
    cycle = ordering()
    first = Solve(cycle, {}, Options()).estimate()
    again = Solve(cycle, {"K": 242}, Options(method="direct", warm_start=first)).estimate()
    assert (first.status, again.search["evaluations"]) == ("unfinished", 0)
    assert [first.objective, again.objective] == pytest.approx([200, 220])


@pytest.mark.parametrize("stage", ["climb", "refine", "challenge"])
def test_the_time_limit_gives_the_best_plan_so_far(monkeypatch, stage):
    def stop(now, done, total):
        if now == stage:
            monkeypatch.setattr("occontrol.interrupts.time.monotonic", lambda: math.inf)

    plan = solve(ordering(), progress=stop, max_seconds=1e6)
    assert plan.status == "inexact" and "time limit" in plan.message
    assert plan.objective == pytest.approx(200, rel=1e-3)


def test_a_replay_follows_production_that_keeps_up_with_a_season(model):
    """Stock stays at zero for long stretches, on mesh intervals of a high degree."""
    plan = solve(
        model(
            """
            [decisions]
            p = [0, 5.38]
            [cycle]
            horizon = "single"
            initial_stock = 1170
            [[cycle.regimes]]
            until_time = 82.2
            controls = { u = [0, 229] }
            supply = "u"
            demand = "(448 - 79.1*p)*(1 + 0.6*sin(2*pi*t/38.2))"
            decay = 0.012
            revenue = "p*D"
            running_cost = "0.0152*I + 1.057*u + 0.000516*u^2"
            constraints = ["I >= 0"]
            """
        )
    )
    assert plan.status == "optimal", plan.message
