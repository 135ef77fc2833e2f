"""Users' cycles and problems, judged against answers worked out by hand."""

import math

import numpy as np
import pytest

import occontrol as oc
from occontrol import inventory
from occontrol.formula import parse_relations
from occontrol.inventory import Cycle, Regime, State
from occontrol.validation import Policy, simulate, validate
from occontrol.validation.optimality.costates import costates
from occontrol.validation.simulator.sampling import sample_phases
from occontrol.validation.simulator.simulation import FINE, Simulator
from occontrol.validation.simulator.system import system_of

FADING = Cycle(
    parameters={"alpha": 120, "beta": 10, "lam": 0.05, "h": 0.02, "c": 4},
    decisions={"Q": (1.0, 1000.0)},
    initial_stock=lambda v: v.Q,
    decay=lambda v: v.lam,
    running_cost=lambda v: v.h * v.I,
    cycle_cost=lambda v: v.c * v.Q + 100,
    regimes=[
        Regime(
            until=0.0,
            demand=lambda v: (v.alpha - v.beta * v.p) * oc.exp(-v.lam * v.t),
            revenue=lambda v: v.p * v.D,
            controls={"p": (lambda v: v.c, 12.0)},
        )
    ],
)
PRICE = "(alpha/beta + (c + h/lam) * exp(lam*t) - h/lam) / 2"


def backorders(**extra):
    return Cycle(
        objective="cost",
        initial_stock=lambda v: v.S,
        cycle_cost=8.0,
        regimes=[
            Regime(until=0.0, demand=1300.0, running_cost=lambda v: 0.225 * v.I),
            Regime(demand=1300.0, running_cost=lambda v: -5 * v.I),
        ],
        **{"decisions": {"S": (1.0, 2000.0)}} | extra,
    )


def lander():
    problem = oc.Problem()
    fall = problem.phase("fall", duration=(3, 5))
    fall.state("h", initial=10, final=0)
    v = fall.state("v", initial=-2, final=0)
    u = fall.control("u", bounds=(0, 3))
    fall.dynamics(h=v, v=u - 1.5)
    problem.minimize(fall.integral(u))
    return problem


def regulator():
    """u = -tanh(1 - t) x is optimal, and costs tanh(1)."""
    problem = oc.Problem()
    phase = problem.phase("run", duration=1)
    x, u = phase.state("x", initial=1), phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral(x**2 + u**2))
    return problem


def test_the_closed_form_price_path_is_optimal_and_a_slip_in_it_is_not():
    verdict = validate(FADING, Policy({"Q": 141.7}, {"p": PRICE}), claims={"T": 3.748})
    assert verdict.passed
    assert verdict.profit == pytest.approx(104.281343, rel=1e-7)
    slip = validate(FADING, Policy({"Q": 141.7}, {"p": PRICE.replace("(lam*t)", "(-lam*t)")}))
    assert (slip.verdict, slip.findings[0].subject) == ("suboptimal", "p")
    assert "too low" in slip.findings[0].message


def test_costates_through_junctions_are_the_solvers():
    model = Cycle(
        initial_stock=150.0,
        cycle_cost=700.0,
        running_cost=lambda v: 0.1 * v.I,
        decay=0.05,
        states={"r": State(initial=8.0, rate=lambda v: 0.8 * (v.p - v.r))},
        regimes=[
            Regime(
                **end,
                demand=lambda v, a=a: a - 10 * v.p + 4 * (v.r - v.p) - v.t,
                revenue=lambda v: v.p * v.D,
                controls={"p": (4.0, 12.0)},
            )
            for a, end in ((120, {"until": 90.0}), (130, {"duration": 0.5}), (110, {"until": 0.0}))
        ],
    )
    plan, system = inventory.solve(model), system_of(model)
    run = Simulator(system, {}, Policy.from_plan(plan)).run(FINE)
    for own, phase in zip(
        costates(system, run, sample_phases(run)), plan.solution.phases, strict=True
    ):
        for name, values in zip(("I", "r"), own.values, strict=True):
            assert values == pytest.approx(phase.costate(name)(own.sampled.t), rel=1e-4, abs=1e-4)


def test_an_open_end_is_part_of_the_policy():
    S, T = 310.81256 * 5 / 5.225, 310.81256 / 1300
    assert validate(backorders(), Policy({"S": S, "T": T}), claims={"cost": 66.92}).passed
    late = validate(backorders(), Policy({"S": S, "T": 1.05 * T}))
    assert [(f.condition, f.phase) for f in late.findings] == [("transversality", 2)]
    assert late.loss == pytest.approx(late.profit - 66.921364, rel=1e-5)
    with pytest.raises(oc.InputError, match="as T"):
        validate(backorders(), Policy({"S": S}))


def test_a_binding_constraint_is_the_optimum_and_passing_it_is_infeasible():
    model = backorders(constraints=[lambda v: v.T <= 0.2])
    assert validate(model, Policy({"S": 260 * 5 / 5.225, "T": 0.2})).passed
    (finding, *_) = validate(model, Policy({"S": 297.4, "T": 0.239})).findings
    assert (finding.kind, finding.size) == ("infeasible", pytest.approx(0.039))


def test_a_decision_that_is_the_time_at_which_stock_runs_out():
    model = Cycle(
        decisions={"Q": (1.0, 1000.0), "T": (0.01, 5.0)},
        objective="cost",
        initial_stock=lambda v: v.Q,
        cycle_cost=lambda v: 8 + 0.225 * v.Q * v.T / 2,
        regimes=[Regime(until=0.0, demand=1300.0)],
    )
    assert validate(model, Policy({"Q": 304.0, "T": 0.2339})).passed
    assert validate(model, Policy({"Q": 304.0})).profit == pytest.approx(68.410526)
    assert validate(model, Policy({"Q": 304.0, "T": 0.3})).verdict == "infeasible"
    assert validate(model, Policy({"Q": 390.0, "T": 0.3})).verdict == "suboptimal"


@pytest.mark.parametrize("law", ["-tanh(1 - t) * x", lambda t, x: -np.tanh(1 - t) * x])
def test_a_feedback_law_for_a_problem(law):
    verdict = validate(regulator(), Policy({}, {"u": law}))
    assert verdict.passed
    assert verdict.profit == pytest.approx(math.tanh(1), rel=1e-9)


def test_a_fault_in_a_feedback_law_is_located():
    verdict = validate(
        regulator(), Policy({}, {"u": "-tanh(1 - t) * x + if(0.5 < t < 0.6, 0.3, 0)"})
    )
    assert verdict.verdict == "suboptimal"
    assert verdict.findings[0].interval == pytest.approx((0.5, 0.6), abs=0.01)
    assert verdict.loss == pytest.approx(0.3**2 * 0.1, rel=1e-6)


def test_bang_bang_with_end_conditions():
    def burn(text, T):
        return validate(lander(), Policy({"T": T}, {"u": text}))

    assert burn("if(t < 1.415, 0, 3)", 4.164).passed
    assert {f.condition for f in burn("if(t < 1.5, 0, 3)", 4.164).findings} >= {"end condition"}
    # Hovering for a while at the end meets every constraint, and wastes fuel.
    hover = burn("if(t < 1.4154, 0, if(t < 4.16414, 3, 1.5))", 4.8)
    assert hover.verdict == "suboptimal"
    assert hover.loss == pytest.approx(1.5 * (4.8 - 4.16414), rel=1e-3)


def test_an_optimum_of_zero_still_has_a_tolerance():
    problem = oc.Problem()
    phase = problem.phase("track", duration=2)
    w, u = problem.variable("w", bounds=(0, 5)), phase.control("u")
    phase.state("x", initial=0)
    phase.dynamics(x=u)
    problem.minimize(phase.integral((u - math.pi * phase.t) ** 2) + (w - math.e) ** 2)
    assert validate(problem, Policy({"w": 2.718}, {"u": "3.142 t"})).passed
    wrong = validate(problem, Policy({"w": 2.5}, {"u": "3 t"}))
    assert {finding.subject for finding in wrong.findings} >= {"u", "w"}
    assert wrong.decision_loss == pytest.approx((2.5 - math.e) ** 2, rel=1e-5)


@pytest.mark.parametrize("miss", [0.0, 1e-13, 1e-10, 1e-7])
def test_an_integrand_that_is_mostly_rounding_is_integrated(miss):
    problem = oc.Problem()
    phase = problem.phase("track", duration=2)
    u = phase.control("u")
    phase.state("x", initial=0)
    phase.state("error", initial=0)
    phase.dynamics(x=u, error=u - oc.sin(phase.t))
    problem.minimize(phase.integral((u - oc.sin(phase.t)) ** 2))
    run = simulate(problem, {}, Policy({}, {"u": f"2 * sin(t/2) * cos(t/2) + {miss}"}))
    assert run.objective == pytest.approx(2 * miss**2, rel=1e-2, abs=1e-29)


@pytest.mark.parametrize(("duration", "factor", "power"), [(5, 1 / 7, 2), (1e-3, 1e9, 3)])
def test_a_policy_that_tracks_its_target_exactly_is_optimal(duration, factor, power):
    problem = oc.Problem()
    phase = problem.phase("track", duration=duration)
    phase.state("x", initial=0)
    phase.dynamics(x=(u := phase.control("u")))
    problem.minimize(phase.integral((u - factor * phase.t**power) ** 2))
    assert validate(problem, Policy({}, {"u": f"{factor} * t^{power}"})).verdict == "optimal"


def test_a_policy_on_a_better_peak_than_the_solvers_guess_is_not_rejected():
    problem = oc.Problem()
    phase = problem.phase("rest", duration=1)
    w, u = problem.variable("w", bounds=(-2, 2), guess=1), phase.control("u")
    phase.state("x", initial=0)
    phase.dynamics(x=u)
    problem.minimize(phase.integral((u - 1) ** 2) + (w**2 - 1) ** 2 + w * (3 - w**2) / 4 + 2)
    assert problem.solve().objective == pytest.approx(2.5)
    verdict = validate(problem, Policy({"w": -1}, {"u": 1}))
    assert (verdict.verdict, verdict.best_profit) == ("optimal", pytest.approx(1.5))


def test_unstable_equations_get_no_verdict_in_time_but_do_as_feedback():
    problem = oc.Problem()
    phase = problem.phase("hold", duration=20)
    x, u = phase.state("x", initial=1, final=0), phase.control("u")
    phase.dynamics(x=2 * x + u)
    problem.minimize(phase.integral(5 * x**2 + u**2))
    assert validate(problem, Policy({}, {"u": "-5 x"})).passed
    with pytest.raises(oc.SolveError, match="amplify"):
        validate(problem, Policy({}, {"u": "-5 exp(-3 t)"}))


def test_a_constraint_that_reads_like_the_built_in_one_is_checked():
    def stated(text):
        (relation,) = parse_relations(text, ["demand"])
        return Cycle(
            decisions={"p": (0.0, 10.0)},
            helpers={"demand": lambda v: 1 - v.p / 10},
            horizon="single",
            constraints=[relation],
            regimes=[Regime(duration=1.0, demand=lambda v: v.demand, revenue=lambda v: v.p)],
        )

    (finding,) = validate(stated("demand >= 0.5"), Policy({"p": 8})).findings
    assert (finding.kind, finding.subject) == ("infeasible", "demand >= 0.5")
    assert finding.size == pytest.approx(0.3)
    assert validate(stated("demand >= 0.5"), Policy({"p": 5})).passed


def test_a_rule_in_the_stock_where_demand_vanishes_with_it():
    """I' = -u sqrt(I): u = 1 takes 2 from 16 to 9, and u = 2 + sqrt(I) takes 2 ln 2.5 from 9."""
    model = Cycle(
        horizon="single",
        initial_stock=16.0,
        regimes=[
            Regime(until=level, demand=lambda v: v.u * v.I**0.5, controls={"u": (0, 9)})
            for level in (9.0, 0.0)
        ],
    )
    run = simulate(model, {}, Policy({}, {"u": {1: 1, 2: "2 + sqrt(I)"}}))
    assert run.ends == pytest.approx([2, 2 + 2 * math.log(2.5)], rel=1e-6)
