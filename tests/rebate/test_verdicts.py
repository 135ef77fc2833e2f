import json
import pickle
import re
from functools import cache

import numpy as np
import pytest

from occontrol import InputError, rebate
from occontrol.rebate import definition, published
from occontrol.rebate.closed_form import arcs
from occontrol.rebate.closed_form.pontryagin import optimal_path
from occontrol.rebate.published.family import member
from occontrol.validation import Policy, Samples, validate

PAPER = rebate.Parameters()
BEST = {"p": 141.345326, "Q": 724.52752, "psi": 4231.7845}
PATH = optimal_path(PAPER, "d1", *BEST.values())
R2, R1 = arcs.formula(PATH, "R2"), arcs.formula(PATH, "R1")
FREE = "110.47 - 110.47*cosh(0.2362307*(t - 6.100755)) + 159.7389*sinh(0.2362307*(t - 6.100755))"
TABLE2 = Policy({"p": 140.13, "Q": 757.29, "psi": 4282.77, "R1": 91.62, "R2": 46.44})


@pytest.fixture(autouse=True)
def solve_each_scenario_once(monkeypatch, once=cache(rebate.solve)):  # noqa: B008
    """Each verdict needs the optimum, so the tests share the solves that take no options."""

    def solve(*arguments, **options):
        return rebate.solve(*arguments, **options) if any(options.values()) else once(*arguments)

    monkeypatch.setattr(definition, "solve", solve)


def judge(R2=R2, R1=R1, model="d1", options=None, **decisions):
    return validate(model, Policy(BEST | decisions, {"R2": R2, "R1": R1}), **options or {})


def find(verdict, condition):
    return next(finding for finding in verdict.findings if finding.condition == condition)


def printed(policy, digits):
    """The policy as a paper would print it, with each decimal rounded to `digits` figures."""

    def rounded(value):
        if isinstance(value, str):
            return re.sub(r"\d+\.\d+", lambda m: f"{float(m[0]):.{digits}g}", value)
        return float(f"{value:.{digits}g}")

    parts = (policy.decisions, policy.controls)
    return Policy(*({name: rounded(x) for name, x in part.items()} for part in parts))


def test_the_published_d1_is_infeasible_throughout_phase_3():
    plan = published.solve(PAPER)
    verdict = validate("d1", Policy.from_plan(plan), claims={"profit": 1417.38, "T": 11.16})
    bound = verdict.findings[0]
    assert (verdict.verdict, bound.subject, bound.phase) == ("infeasible", "R1", 3)
    assert bound.interval == pytest.approx((plan.t2, plan.T))
    assert bound.size == pytest.approx(130.85 - 123.86, abs=0.01)
    assert "continuous" in find(verdict, "Hamiltonian continuity").message
    assert not [finding for finding in verdict.findings if finding.kind == "claim"]


def test_the_published_d1_without_preservation_is_suboptimal():
    policy = Policy.from_plan(published.solve(PAPER, preservation=False))
    verdict = validate("d1", policy, preservation=False)
    assert verdict.verdict == "suboptimal"
    assert (round(verdict.profit, 2), round(verdict.best_profit, 2)) == (471.13, 616.97)
    assert verdict.path_loss + verdict.decision_loss == pytest.approx(verdict.loss)
    assert any("--no-preservation" in note for note in validate("d1", policy).notes)


def test_table_2_is_optimal_as_s1_and_short_of_d1_by_144():
    assert validate("s1", TABLE2, claims={"profit": 1412.12, "t1": 5.62}).passed
    verdict = validate("d1", TABLE2)
    assert (verdict.verdict, round(verdict.loss, 2)) == ("suboptimal", 144.12)
    assert validate("s1", TABLE2, tol=1e-7).verdict == "optimal"


def test_a_wrong_sign_is_found_in_its_phase():
    verdict = judge(R1=R1.replace(" + ", " - "))
    assert (verdict.verdict, verdict.findings[0].subject) == ("suboptimal", "R1")
    assert {f.phase for f in verdict.findings if f.condition == "control optimality"} == {3}
    assert verdict.decision_loss == pytest.approx(0, abs=1e-6)


def test_a_missed_clip_is_found_up_to_the_switch():
    bound = judge(R2=FREE).findings[0]
    assert (bound.kind, bound.subject) == ("infeasible", "R2")
    assert bound.interval == pytest.approx((PATH.t1, 6.10075), abs=0.01)


def test_a_continuous_costate_is_found_at_the_junction():
    # The true last phase, and before it the clipped arc that eq. 14 gives with the same costate.
    faulty = member(PAPER, "d1", *BEST.values(), surplus=PATH.profit)
    since = re.sub(r"\bt\b", f"(t - t2 + {faulty.t2})", faulty.formulas["R2"])
    verdict = judge(R2=f"max(0, {since})")
    junction = find(verdict, "Hamiltonian continuity")
    assert verdict.verdict == "suboptimal"
    assert junction.interval == (verdict.ends[1],) * 2
    assert "costate that is continuous there (-18.74)" in junction.message
    assert find(verdict, "control optimality").subject == "R2"


def test_a_late_switch_is_found_between_the_two_times():
    verdict = judge(R2=f"if(t < 6.40000, 0, {FREE})")
    assert verdict.findings[0].interval == pytest.approx((6.10075, 6.4), abs=0.05)
    # To first order, the area under the Hamiltonian's shortfall is the loss.
    assert verdict.findings[0].cost == pytest.approx(verdict.path_loss, rel=0.1)


@pytest.mark.parametrize(("name", "factor"), [("Q", 1.01), ("Q", 0.8), ("psi", 1.05)])
def test_a_wrong_decision_is_the_only_one_named(name, factor):
    decisions = BEST | {name: BEST[name] * factor}
    path = optimal_path(PAPER, "d1", *decisions.values())
    verdict = judge(arcs.formula(path, "R2"), arcs.formula(path, "R1"), **decisions)
    (finding,) = verdict.findings
    assert (verdict.verdict, finding.condition, finding.subject) == (
        "suboptimal",
        "stationarity",
        name,
    )
    assert float(finding.message.split()[-2]) == pytest.approx(
        getattr(path.gradient(), name), rel=0.01
    )
    assert verdict.path_loss == pytest.approx(0, abs=1e-5)


def test_the_lesser_of_two_peaks_is_not_optimal():
    given = PAPER.replace(theta0=0.45, theta1=0.02, xi=0.0001)
    verdict = validate("d1", Policy.from_plan(rebate.solve(given, "d1", False)), given)
    assert (verdict.verdict, verdict.findings[0].condition) == ("suboptimal", "global optimality")


def test_the_tolerance_decides_how_few_digits_pass():
    exact = Policy(BEST, {"R2": R2, "R1": R1})
    assert validate("d1", printed(exact, 3)).passed
    assert not validate("d1", printed(exact, 3), tol=1e-5).passed
    assert not validate("d1", printed(exact, 2)).passed
    assert validate("d1", printed(exact, 2), tol=1e-2).passed
    assert validate("d1", exact, tol=1e-7).passed


@pytest.mark.parametrize("seed", range(6))
def test_true_policies_on_random_parameters_in_any_units_pass(in_units, seed):
    rng = np.random.default_rng(seed)
    money, quantity, time = 10.0 ** rng.integers(-3, 5, 3)
    values = {name: x * rng.uniform(0.85, 1.15) for name, x in PAPER.as_dict().items()}
    values |= [{}, {"S1": 0}, {"S1": values["S0"]}, {"b": 0, "a": 120}, {"beta": 0.47}, {}][seed]
    given = in_units(rebate.Parameters(**values), money, quantity, time)
    model = ["d1", "d1", "d2", "d1", "d1", "s2"][seed]
    verdict = validate(model, Policy.from_plan(rebate.solve(given, model, True)), given)
    assert verdict.passed
    assert verdict.profit == pytest.approx(verdict.best_profit, rel=1e-7)
    assert validate(model, printed(verdict.corrected.policy, 4), given).passed


@pytest.mark.parametrize(
    ("changes", "condition", "time"),
    [
        ({"R1": f"{R1} + 50*exp(-((t - 10)/1e-6)^2)"}, "rebate bounds", 10),
        ({"R2": f"if(abs(t - 7) < 1e-7, -5, {R2})"}, "rebate bounds", 7),
        (
            {"R1": Samples([0, 9.5, 9.500001, 9.500002, 20], [96, 96, 200, 96, 96])},
            "rebate bounds",
            9.5,
        ),
        ({"R2": f"{R2} + 0*sqrt((t - 7)^2 - 1e-12)"}, "undefined", 7),
        ({"R2": f"{R2} + 0.001/(t - 7)"}, "undefined", 7),
        ({"R2": "exp(t^2)"}, "rebate bounds", PATH.t1),
        ({"R2": "log(-1)"}, "undefined", PATH.t1),
        ({"R1": 0}, "negative demand", PATH.t2),
        ({"R1": "(beta*p - a - b*S1) / gamma1"}, "never ends", PATH.t2),
        ({"R2": Samples([6, 9], [0, 90])}, "samples", PATH.t1),
        ({"model": "s1"}, "shape", PATH.t1),
        ({"model": "d2"}, "shape", PATH.t1),
        ({"model": "s2", "R2": 46, "R1": 91}, "shape", None),
        ({"Q": 150}, "decision bounds", None),
        ({"psi": -1}, "decision bounds", None),
        ({"options": {"preservation": False}}, "decision bounds", None),
    ],
)
def test_infeasible_policies_are_caught_where_they_fail(changes, condition, time):
    verdict = judge(**changes)
    finding = find(verdict, condition)
    assert verdict.verdict == finding.kind == "infeasible"
    assert (finding.interval and finding.interval[0]) == pytest.approx(time, abs=1e-3)
    json.dumps(verdict.to_dict(), allow_nan=False)


def test_rounded_exponents_are_named_as_a_cause():
    verdict = judge(
        "135.79 - 644.13*cosh(0.24*t) + 657.88*sinh(0.24*t)",
        "114.72 + 4.73*exp(0.11*t)",
        **{"p": 163.86, "Q": 692.19, "psi": 4171.56},
    )
    (note,) = verdict.notes
    assert verdict.verdict == "infeasible"
    assert "R2" in note
    assert "0.24 matters most" in note


def test_a_false_claim_fails_an_optimal_policy():
    verdict = judge(options={"claims": {"profit": 1600, "T": 10.8, "theta": 0.1095, "t1": 5.5}})
    assert (verdict.verdict, verdict.passed) == ("optimal", False)
    assert [finding.subject for finding in verdict.findings] == ["profit", "t1"]
    assert pickle.loads(pickle.dumps(verdict)).findings == verdict.findings


def test_no_policy_is_optimal_where_none_earns():
    verdict = judge(0, 0, p=90, options={"parameters": {"c": 80}})
    assert (verdict.verdict, verdict.best_profit, verdict.corrected) == ("suboptimal", 0, None)
    assert verdict.findings[0].condition == "unprofitable"
    assert verdict.plot().axes


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: validate("d3", TABLE2), "unknown model"),
        (lambda: validate("d1", TABLE2, tol=0), "tol must be"),
        (lambda: validate("d1", TABLE2, claims={"proft": 1}), "did you mean 'profit'"),
        (lambda: validate("d1", Policy(BEST, {"R1": 90})), "write R2 = 0"),
        (lambda: validate("d1", Policy(TABLE2.decisions, {"R1": 90})), "given twice"),
        (lambda: validate("d1", {"p": 1}), "validation.Policy"),
        (lambda: validate(3, TABLE2), "a Cycle or a Problem"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_an_order_rounded_just_above_s0_opens_no_impossible_first_phase():
    policy = Policy({"p": 250, "Q": 200.1, "R1": 205, "R2": 200})
    assert validate("s1", policy).verdict == "suboptimal"
    assert validate("s1", policy, tol=1e-4).findings[0].condition == "negative demand"
