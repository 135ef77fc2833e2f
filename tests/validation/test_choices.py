"""Whole numbers, breaks, jumps, horizons, formulas and leaders, against answers found by hand."""

import math
from itertools import pairwise

import numpy as np
import pytest

import occontrol as oc
from occontrol import inventory
from occontrol.formula import Formula
from occontrol.inventory import Cycle, EachCycle, Integer, Leader, Objective, OneOf, Regime
from occontrol.validation import Policy, simulate, validate
from occontrol.validation.evaluation import evaluate
from occontrol.validation.optimality.costates import costates


def lots(cycle_cost, **parts):
    return Cycle(
        objective="cost",
        initial_stock=lambda v: v.Q,
        cycle_cost=cycle_cost,
        regimes=[Regime(until=0.0, demand=1000.0)],
        **{"decisions": {"Q": (0.0, None)}, "running_cost": lambda v: 2 * v.I} | parts,
    )


SHIPMENTS = lots(
    lambda v: 25 + 400 / v.n,
    decisions={"Q": (0.0, None), "n": Integer(1, None)},
    running_cost=lambda v: (3 + 2 * v.n) * v.I,
)


def shipments(n):
    """The best lot and cost with n shipments. The cost is least at n = 5."""
    ordering, holding = 1000 * (25 + 400 / n), (3 + 2 * n) / 2
    return math.sqrt(ordering / holding), 2 * math.sqrt(ordering * holding)


def conditions(verdict):
    return [(finding.condition, finding.subject) for finding in verdict.findings]


def test_a_whole_number_is_judged_by_the_best_plan_that_it_allows():
    assert validate(SHIPMENTS, Policy({"n": 5, "Q": shipments(5)[0]}), claims={"n": 5}).passed
    verdict = validate(SHIPMENTS, Policy({"n": 3, "T": shipments(3)[0] / 1000}))
    assert conditions(verdict) == [("discrete choice", "n")]
    assert verdict.loss == pytest.approx(shipments(3)[1] - shipments(5)[1], rel=1e-6)
    assert verdict.best_decisions == pytest.approx({"n": 5, "Q": shipments(5)[0]})


def test_a_relaxed_whole_number_is_infeasible_whatever_it_would_save():
    verdict = validate(SHIPMENTS, Policy({"n": 4.9, "Q": shipments(4.9)[0]}))
    assert (verdict.verdict, conditions(verdict)) == ("infeasible", [("decision bounds", "n")])
    assert (verdict.profit, verdict.best_profit) == pytest.approx(
        [shipments(n)[1] for n in (4.9, 5)]
    )


def test_a_strict_price_break_is_said_in_words():
    model = lots(Formula("200 + Q*if(Q > 1000, 4, 5)", ["Q"]))
    (finding,) = validate(model, Policy({"Q": 1000})).findings
    assert (finding.condition, finding.cost) == ("not attained", pytest.approx(1000))
    assert "Q > 1000" in finding.message
    assert validate(model, Policy({"Q": 1000.01})).passed


def test_a_full_truck_passes_and_one_unit_more_does_not():
    model = lots(Formula("20 + 100*ceil(Q/150)", ["Q"]))
    assert validate(model, Policy({"Q": 150}), claims={"cost": 950}).passed
    assert validate(model, Policy({"Q": 150.1})).loss == pytest.approx(220e3 / 150.1 + 150.1 - 950)


def test_a_formula_without_a_cycle():
    model = Cycle(
        decisions={"x": (0.0, None), "size": OneOf([1, 4, 9])},
        goal=Objective(minimise=lambda v: v.x + v.size / v.x + 9 / v.size),
    )
    verdict = validate(model, Policy({"x": 2, "size": 4}), claims={"objective": 6.25})
    assert (verdict.passed, verdict.ends, verdict.to_dict()["T"]) == (True, (), None)
    assert conditions(validate(model, Policy({"x": 2.5, "size": 4}))) == [("stationarity", "x")]
    assert validate(model, Policy({"x": 2, "size": 5})).verdict == "infeasible"


def test_the_costate_jumps_with_the_stock():
    def selling(**parts):
        return Regime(
            controls={"p": (0.0, 20.0)},
            demand=lambda v: 200 - 10 * v.p,
            revenue=lambda v: v.p * v.D,
            **parts,
        )

    screened = selling(
        until=0.0, initial_stock=lambda v: 0.8 * v.I, start_revenue=lambda v: 3 * v.I
    )
    model = Cycle(
        initial_stock=200.0,
        cycle_cost=900.0,
        running_cost=lambda v: v.I,
        regimes=[selling(duration=1.0), screened],
    )
    policy = Policy.from_plan(inventory.solve(model))
    run = evaluate(model, {}, policy)
    before, after = (
        own.values[0] * run.run.T for own in costates(run.system, run.run, run.samples)
    )
    assert before[-1] == pytest.approx(0.8 * after[0] + 3, rel=1e-5)
    assert validate(model, policy).passed
    # A derivation that carries the costate over unchanged continues the price path to the left.
    rules = {1: f"{10 + after[0] / 2} + (t - 1) / 2", 2: policy.controls["p"][2]}
    first = validate(model, Policy({}, {"p": rules})).findings[0]
    assert (first.condition, first.phase) == ("control optimality", 1)


RISING = Cycle(
    objective="cost",
    horizon="finite",
    cycles=lambda v: v.n,
    length=1.0,
    decisions={"n": Integer(1, None), "Q": EachCycle(0.0, None)},
    initial_stock=lambda v: v.Q,
    running_cost=lambda v: 2 * v.I,
    cycle_cost=60.0,
    regimes=[Regime(until=0.0, demand=lambda v: 900 * v.clock)],
)


def rising(times):
    held = sum(150 * (b - a) ** 2 * (a + 2 * b) for a, b in pairwise(times))
    return 60 * (len(times) - 1) + 2 * held


def best_times(n):
    """Each order lasts as long as the one before would, at the demand rate of its own start."""
    times = [0.0, 1.0]
    while len(times) <= n:
        times.append(math.sqrt(times[-1] * (3 * times[-1] - 2 * times[-2])))
    return np.array(times) / times[-1]


def test_a_finite_horizon_by_the_lengths_of_its_cycles():
    assert min(range(1, 7), key=lambda n: rising(best_times(n))) == 3
    verdict = validate(RISING, Policy({"n": 3, "T": np.diff(best_times(3)).round(4)}))
    assert verdict.passed
    assert verdict.decisions["Q"] == pytest.approx(450 * np.diff(best_times(3) ** 2), rel=1e-3)
    equal = validate(RISING, Policy({"n": 4, "T": 0.25}))
    assert conditions(equal)[0] == ("discrete choice", "n")
    assert equal.loss == pytest.approx(rising(np.arange(5) / 4) - rising(best_times(3)), rel=1e-6)
    assert simulate(RISING, {}, equal.corrected.policy).objective == pytest.approx(
        equal.best_profit
    )


def test_orders_that_do_not_fill_the_horizon_are_infeasible():
    assert validate(RISING, Policy({"n": 2, "Q": [200, 200]})).verdict == "infeasible"
    with pytest.raises(oc.InputError, match="2 values for 3 cycles"):
        validate(RISING, Policy({"n": 3, "Q": [200, 250]}))


def test_a_leader_and_a_follower_are_each_judged():
    """The follower's price is (100 + w) / 2, so the leader's best w is 60."""
    model = Cycle(
        decisions={"p": (0.0, 100.0)},
        goal=Objective(maximise=lambda v: (v.p - v.w) * (100 - v.p)),
        leader=Leader(decisions={"w": (20.0, 100.0)}, maximise=lambda v: (v.w - 20) * (100 - v.p)),
    )
    claims = {"objective": 400, "leader_objective": 800, "centralised": 1600}
    assert validate(model, Policy({"w": 60, "p": 80}), claims=claims).passed
    assert conditions(validate(model, Policy({"w": 60, "p": 75}))) == [("stationarity", "p")]
    verdict = validate(model, Policy({"w": 50, "p": 75}))
    assert conditions(verdict) == [("leader", "w")]
    assert verdict.findings[0].cost == pytest.approx(800 - 750, rel=1e-6)


@pytest.mark.parametrize("value", ["five", None, [4, 5], math.nan])
def test_a_whole_number_that_is_claimed_or_fixed_must_be_a_number(value):
    policy = Policy({"n": 5, "Q": 100.0})
    with pytest.raises(oc.InputError, match="the claim 'n' must be"):
        validate(SHIPMENTS, policy, claims={"n": value})
    with pytest.raises(oc.InputError, match="the fixed value of 'n' must be"):
        validate(SHIPMENTS, policy, fixed={"n": value})


@pytest.mark.parametrize(
    ("given", "fixed"), [([50, 50], [40, 60]), (50, [40, 60]), ([40, 60], 50), ([40, 60], [40, 60])]
)
def test_a_decision_of_each_cycle_is_held_to_its_fixed_values(given, fixed):
    model = Cycle(
        objective="cost",
        horizon="finite",
        cycles=2,
        length=1.0,
        decisions={"Q": EachCycle(0.0, None)},
        initial_stock=lambda v: v.Q,
        running_cost=lambda v: 2 * v.I,
        regimes=[Regime(until=0.0, demand=100.0)],
    )
    verdict = validate(model, Policy({"Q": given}), fixed={"Q": fixed})
    broken = [] if given == fixed else [("decision bounds", "Q[1]"), ("decision bounds", "Q[2]")]
    assert conditions(verdict) == broken
