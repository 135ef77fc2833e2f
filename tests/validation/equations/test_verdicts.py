"""Papers' formulas for textbook models, whose right forms and errors are known by hand."""

import json
import math
from pathlib import Path

import pytest
from scipy.optimize import minimize_scalar

from occontrol import studies

SCENARIOS = Path(__file__).parents[3] / "scenarios"
OPTIMUM = 'at = "optimum"'
HOLDING = """[notation]
HC = { integral = "h*I" }
late = { integral = "if(t > T/3, D, 0)" }
peak = { highest = "t*(T/3 - t)" }
"""
RIGHT = {
    "stock": ("I(t)", "d/θ*(exp(θ*(T - t)) - 1)"),
    "rate": ("dI/dt", "-d - θ*I", 'regime = "selling"'),
    "holding": ("HC", "h*d/θ^2*(exp(θ*T) - 1 - θ*T)"),
    "balance": ("HC", "h*(Q - d*T)/θ"),
    "nothing": ("0", "1e18 - log(exp(1e-20*1e18))/1e-20"),
    "jump": ("late", "2*d*T/3"),
    "peak": ("peak", "T^2/36"),
}
WRONG = {
    "series": ("Q", "d*(T + θ*T^2/2)"),
    "faint": ("Q", "d*(T + θ*T^2/2 + θ^2*T^3/6 + θ^3*T^4/24)"),
    "numbers": ("Q", "2000*(exp(0.05*T) - 1)"),
    "sign": ("spoilage", "d*T - Q"),
    "half": ("T", "log(1 + θ*Q/d)/(2*θ)"),
    "misprint": ("HC", "h*d/θ^2*(exp(θ*T) - 1 + θ*T)"),
    "undefined": ("T", "log(1 - θ*Q/d - K)/θ"),
    "only optimal": ("cost", "d*((c + h/θ)*exp(θ*T) - h/θ)"),
    "best time": ("T", "sqrt(2*K/(d*(h + c*θ)))", OPTIMUM),
}


def cost(T, d=100, theta=0.05, c=5, h=0.4, K=120):
    order = d / theta * math.expm1(theta * T)
    return (K + c * order + h * (order - d * T) / theta) / T


@pytest.fixture(scope="module")
def verdict(audit):
    equations = {"objective": ("cost", "K/T + c*d + (h + c*θ)*d*T/2")}
    equations |= {"purchases": ("cost", "(K + c*(Q - d*T) + HC)/T")}
    equations |= {"costate": ("costate", "h/θ - (c + h/θ)*exp(θ*t)")}
    equations |= {"flat": ("0", "cost + d*costate + θ*I*costate - h*I")}
    equations |= {"never": ("Q", "d*T", 'when = "T < 0"')}
    return audit(RIGHT | equations | WRONG, HOLDING + "[claims]\nT = 1.9215\ncost = 624.90")


@pytest.fixture(scope="module")
def found(verdict):
    return {item["label"]: item for item in verdict.to_dict()["equations"]}


def test_right_formulas_are_exact_and_wrong_ones_differ(verdict, found):
    exact = [label for label, item in found.items() if item["verdict"] == "exact"]
    assert exact == [*RIGHT, "costate", "flat"]
    assert found["never"]["verdict"] == "untested"
    assert not verdict.passed and verdict.equations.first.label == "objective"
    assert "The first is objective, for cost" in verdict.equations.summary[0]
    json.dumps(found, allow_nan=False)


@pytest.mark.parametrize(("label", "order"), [("objective", 1), ("series", 2), ("faint", 4)])
def test_a_truncated_series_has_its_order(found, label, order):
    assert found[label]["agrees_when"] == [{"parameter": "theta", "order": order}]


def test_the_error_at_the_example_is_the_true_one(found):
    best = minimize_scalar(cost, (1, 3), tol=1e-12).x
    order = 2000 * math.expm1(0.05 * best)
    assert found["series"]["example_error"] == pytest.approx(
        1 - 100 * (best + 0.025 * best**2) / order, rel=1e-5
    )
    assert found["series"]["case"]["true"] == pytest.approx(order, rel=1e-6)
    assert found["faint"]["example_error"] < 1e-6


def test_a_formula_that_fits_only_the_examples_numbers_differs(found):
    item = found["numbers"]
    assert item["example_error"] < 1e-9 and {"d", "theta"} & set(item["case"]["parameters"])


@pytest.mark.parametrize(
    ("label", "words"),
    [
        ("sign", "Its sign is wrong"),
        ("half", "exactly 1/2 times"),
        ("misprint", "- 1 - θ*T)'"),
        ("purchases", "too small by exactly d*c"),
        ("undefined", "has no value at 48 of the 48 plans"),
        ("only optimal", 'add at = "optimum"'),
    ],
)
def test_the_cause_is_named(found, label, words):
    assert words in found[label]["diagnosis"][0]


def test_a_wrong_objective_is_optimised_as_printed(found):
    printed, cost_of = math.sqrt(2 * 120 / (100 * 0.65)), found["objective"]["consequence"]
    assert cost_of["decisions"]["T"] == pytest.approx(printed, rel=1e-6)
    assert cost_of["printed_objective"] == pytest.approx(500 + math.sqrt(2 * 120 * 65))
    assert cost_of["objective"] == pytest.approx(cost(printed))
    assert cost_of["explains"] is True
    assert found["purchases"]["consequence"]["explains"] is False
    assert found["best time"]["consequence"]["loss"] == pytest.approx(cost_of["loss"], rel=1e-4)


@pytest.mark.parametrize("theta", [1e-9, 0])
def test_cancellation_is_not_an_error(audit, theta):
    wrong = {"no decay": ("HC", "h*d*T^2/2")} if theta == 0 else {}
    checks = audit(RIGHT | wrong, HOLDING, theta=theta).equations.checks
    # "no decay" differs because the check also varies a parameter that is 0 in the example.
    # "balance" need not be exact: at θ = 1e-9, (Q - dT)/θ magnifies the numerical error in T.
    assert [c.label for c in checks if c.verdict == "differs"] == list(wrong)
    assert checks[2].passed and checks[2].example_error < 1e-9


def test_a_missed_case_is_named(audit):
    model = (SCENARIOS / "models" / "trade-credit.toml").read_text("utf-8")
    late, early = "p*Ie*d*M^2/2", "p*Ie*d*T*(M - T/2)"
    equations = {"one case": ("earned", late), "its own": ("earned", late, 'when = "T >= M"')}
    equations["both"] = ("earned", f"if(T >= M, {late}, {early})")
    missed, *others = audit(equations, model=model).equations.checks
    assert (missed.verdict, missed.holds_where) == ("differs", "M <= T")
    assert all(check.passed for check in others)


def test_the_papers_profit_without_rebates_lacks_a_term():
    [check] = studies.validate_file(SCENARIOS / "audit" / "equations-s4.toml").equations.checks
    assert check.diagnosis[0] == "It is too small by exactly (T - t2)*b*S1*p/T."
    assert check.consequence.best_objective == pytest.approx(1007.00, abs=0.005)  # Table 2


def test_an_error_is_said_to_vanish_only_if_no_part_of_it_stays(audit):
    order = "d/theta*(exp(theta*T) - 1)"
    equations = {
        "vanishes": ("Q", f"{order} * (1 + sin(theta) + sin(h/8))"),
        "stays": ("Q", f"{order} * (1.002 + sin(theta) + sin(h/8))"),
    }
    vanishes, stays = (" ".join(x["diagnosis"]) for x in audit(equations).to_dict()["equations"])
    assert "The error vanishes if θ and h do" in vanishes
    assert "vanishes" not in stays
