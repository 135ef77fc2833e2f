"""Each claim of docs/paper.md: which tables reproduce, and each misprint with its correction.

An equation is typed here as printed and as corrected, and both are compared with a result that
the other tests check by numerical integration.
"""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy import exp
from scipy.optimize import brentq

from occontrol.rebate import published
from occontrol.rebate.closed_form import static
from occontrol.rebate.closed_form.pontryagin import optimal_path
from occontrol.rebate.parameters import Parameters
from occontrol.rebate.propositions import proposition1
from occontrol.rebate.published import printed
from occontrol.rebate.published.family import member

PAPER = Parameters()
a, b, beta, gamma1, gamma2, _, _, _, _, S0, S1, h, c, cd, Sc = PAPER.as_dict().values()
solved = functools.cache(published.solve)


def only_the_correction_gives(truth, as_printed, corrected):
    assert corrected == pytest.approx(truth, rel=1e-7)
    assert as_printed != pytest.approx(truth, rel=1e-2)


def mismatches(row, plan):
    return {name for name, cell in row.cells.items() if not cell.matches(getattr(plan, name))}


def member_at(row):
    """The member of the published family with the row's printed p, Q, ψ and T."""
    decisions = (row.parameters, row.model, *(row.cells[x].value for x in ("p", "Q", "psi")))
    surplus = brentq(lambda z: member(*decisions, z).T - row.cells["T"].value, 1, 1e4)
    return member(*decisions, surplus)


def table_4_row(parameter, value):
    return next(r for r in printed.rows(4) if (r.parameter, r.value) == (parameter, value))


def test_table_2(true_optimum):
    rows = printed.rows(2)
    off = [mismatches(row, true_optimum(PAPER, row.model, row.preservation)) for row in rows]
    assert off == [set()] * 4 + [{"profit"}] + [set()] * 3
    assert not rows[0].cells["profit"].matches(true_optimum(PAPER.replace(cd=0.2), "s1").profit)


def test_table_3():
    rows = printed.rows(3)
    plans = [solved(PAPER, row.model, row.preservation) for row in rows]
    assert list(map(mismatches, rows, plans)) == [set(), set(), set(), {"profit", "p", "T"}]
    for row, plan in zip(rows, plans, strict=True):
        off = {k for k, cell in row.coefficients.items() if not cell.matches(plan.coefficients[k])}
        assert off == ({"R1_exp"} if row is rows[3] else set())
    assert plans[3].coefficients["R1_exp"] == pytest.approx(-5.00, abs=0.01)
    assert plans[3].profit == pytest.approx(541.697, abs=1e-3)
    assert member_at(rows[3]).profit == pytest.approx(541.669, abs=5e-3)


def test_the_d1_rows_of_tables_4_and_6():
    rows = [row for table in (4, 6) for row in printed.rows(table) if row.model == "d1"]
    off = [(row, mismatches(row, solved(row.parameters, "d1", True))) for row in rows]
    assert len(rows) == 70
    assert [(r.parameter, r.value) for r, x in off if "profit" in x] == [("beta", 0.6), ("S1", 30)]
    assert sum(bool(names) for _, names in off) == 15


def test_the_row_beta_06_breaks_both_end_constraints():
    plan = member_at(table_4_row("beta", 0.6))
    assert plan.profit == pytest.approx(473.88, abs=0.01)
    ends = plan.rebate([plan.t1, plan.t2 - 1e-9])
    assert [*ends, plan.p - c] == pytest.approx([-2.9, 110.7, 105.65], abs=0.05)
    assert solved(plan.parameters, "d1", True).profit == pytest.approx(419.88, abs=0.01)


def test_the_row_s1_30_stops_short_of_the_best_member():
    plan = member_at(table_4_row("S1", 30))
    assert plan.profit == pytest.approx(1240.19, abs=0.3)  # T has only two decimals
    assert solved(plan.parameters, "d1", True).profit == pytest.approx(1248.91, abs=0.01)


def test_the_s1_rows_of_tables_5_and_6(true_optimum):
    rows = [row for table in (5, 6) for row in printed.rows(table) if row.model == "s1"]
    off = [(row, mismatches(row, true_optimum(row.parameters, "s1", True))) for row in rows]
    assert len(rows) == 70
    assert sum(bool(names) for _, names in off) == 17
    assert [r.parameter for r, x in off if "profit" in x] == ["a", "S0", "theta1", "cd"]


def test_the_published_d1_is_infeasible_and_not_optimal(true_optimum):
    plan = solved(PAPER, "d1", True)
    ends = plan.rebate([plan.t2, plan.T])
    assert [*ends, plan.p - c] == pytest.approx([127.78, 130.85, 123.86], abs=0.01)
    assert optimal_path(PAPER, "d1", plan.p, plan.Q, plan.psi).profit > plan.profit
    assert solved(PAPER, "d1", False).profit < true_optimum(PAPER, "s1", False).profit


def test_signs_of_the_sensitivities_in_section_6():
    for name, sign in {"theta0": -1, "lam": -1, "gamma1": 1, "gamma2": 1, "S1": 1}.items():
        for table in 4, 5:
            rows = [row for row in printed.rows(table) if row.parameter == name]
            profits = [row.cells["profit"].value for row in sorted(rows, key=lambda r: r.value)]
            assert (np.sign(np.diff(profits)) == sign).all()


def test_eqs_3_to_6_are_right():
    plan = p, Q, psi, R1, R2 = 110, 700, 4000, 50, 20
    theta, base = static.deterioration(PAPER, Q, psi), a - beta * p
    phases = [
        (Q, S0, theta, base + b * S0),
        (S0, S1, theta + b, base + gamma2 * R2),
        (S1, 0, theta, base + b * S1 + gamma1 * R1),
    ]
    times = [0]
    for high, low, rate, D in phases:
        I = high * exp(-rate) - D * (1 - exp(-rate)) / rate
        assert static.stock(PAPER, times[-1] + 1, *plan) == pytest.approx(I, rel=1e-12)
        times.append(times[-1] + np.log((high * rate + D) / (low * rate + D)) / rate)
    assert static.evaluate(PAPER, *plan)[1:] == pytest.approx(times[1:], rel=1e-12)


def constant_plan(R1, R2):
    p, Q, psi = 110.0, 700.0, 4000.0
    profit, t1, t2, T = static.evaluate(PAPER, p, Q, psi, R1, R2)
    theta = static.deterioration(PAPER, Q, psi)
    k, base = h + theta * cd, a - beta * p
    middle = base + gamma2 * R2
    held = (S0 - S1 - middle * (t2 - t1)) / (theta + b)
    return SimpleNamespace(
        p=p, t1=t1, t2=t2, T=T, theta=theta, k=k, base=base, total=profit * T,
        fall=Q - S0 + S1, D1=base + b * S0, D3=base + b * S1 + gamma1 * R1,
        middle=(b * (p - R2) - k) * held - c * Q - Sc - psi,
    )  # fmt: skip


@pytest.mark.parametrize(("R1", "R2"), [(50, 20), (30, 30)], ids=["eq_7", "eq_8"])
def test_eqs_7_and_8_are_right_with_one_bracket_around_the_stock_terms(R1, R2):
    s = constant_plan(R1, R2)
    sales = s.p * s.D1 * s.t1 + (s.p - R2) * (s.base + gamma2 * R2) * (s.t2 - s.t1)
    sales += (s.p - R1) * s.D3 * (s.T - s.t2)
    kept = s.k / s.theta * (s.fall - s.D1 * s.t1 - s.D3 * (s.T - s.t2))
    assert s.middle + sales - kept == pytest.approx(s.total, rel=1e-12)


def test_eq_9():
    R1 = 50
    s = constant_plan(R1, 0)
    rest = s.middle + s.p * (s.D1 * s.t1 + s.base * (s.t2 - s.t1))
    rest += (s.p - R1) * s.D3 * (s.T - s.t2)
    stray = s.D1 * s.t1 + (s.base + b * S1 + gamma1 * R1 * (s.T - s.t2))
    only_the_correction_gives(
        s.total,
        as_printed=rest - s.k / s.theta * s.fall - stray,
        corrected=rest - s.k / s.theta * (s.fall - s.D1 * s.t1 - s.D3 * (s.T - s.t2)),
    )


def test_eq_10():
    s = constant_plan(0, 0)
    total = s.p * b * S0 * s.t1 + s.p * s.base * s.T + s.middle
    total -= s.k / s.theta * (s.fall - s.D1 * s.t1 - s.D3 * (s.T - s.t2))
    only_the_correction_gives(s.total, total, total + s.p * b * S1 * (s.T - s.t2))


def test_the_derivative_behind_proposition_1():
    R1 = 50
    s = constant_plan(R1, 0)
    truth = (constant_plan(R1 + 1e-3, 0).total - constant_plan(R1 - 1e-3, 0).total) / 2e-3
    theta, B, length = s.theta, s.base + b * S1, s.T - s.t2
    first = S1 * gamma1 * theta * ((s.p - R1 + cd) * theta + h) / (s.D3 + theta * S1)
    lift = (cd + s.p - 2 * R1) * gamma1
    only_the_correction_gives(
        truth,
        as_printed=-(first + ((B + lift) * theta - h * gamma1) * length) / theta**2,
        corrected=-(first + theta * ((B - lift) * theta - h * gamma1) * length) / theta**2,
    )


@pytest.fixture(scope="module")
def d1():
    """The published d1, with the abbreviations of section 4."""
    plan = solved(PAPER, "d1", True)
    theta, p = plan.theta, plan.p
    X = (h + theta * cd) / theta
    return SimpleNamespace(
        plan=plan, p=p, theta=theta, t1=plan.t1, t2=plan.t2, T=plan.T, phi=plan.phi, X=X,
        G=a - beta * p + b * S1 + gamma1 * p, E=exp(theta * (plan.t2 - plan.T)),
        costate=lambda t: (plan.phi + X) * exp(-theta * (plan.T - t)) - X,
    )  # fmt: skip


def last_stock(s, t, G):
    """Eq. 16."""
    E, late = exp(s.theta * (s.t2 - t)), exp(-s.theta * (s.T - t))
    curve = late * (1 - E**2) / (2 * s.theta)
    bracket = s.X * (curve - (1 - E) / s.theta) + s.phi * curve
    return S1 * E - G * (1 - E) / (2 * s.theta) + gamma1 / 2 * bracket


def test_eqs_13_to_16_and_18_to_22_are_right(d1):
    s, p, theta = d1, d1.p, d1.theta
    t = np.linspace(s.t2, s.T, 5)
    R1 = ((gamma1 + beta) * p - a - gamma1 * s.costate(t) - b * S1) / (2 * gamma1)
    assert s.plan.rebate(t) == pytest.approx(R1, rel=1e-12)
    assert s.plan.stock(t) == pytest.approx(last_stock(s, t, s.G), abs=1e-10)

    m, half = np.sqrt(theta**2 + theta * b) * np.array([1, -1]), theta + b / 2
    N = -(a - beta * p + gamma2 * p) / 2
    M = h + theta * cd + b * N / gamma2
    U = (M * half - N * b**2 / (2 * gamma2)) / (theta * (theta + b))
    V = (M * gamma2 - 2 * N * half) / (2 * theta * (theta + b))
    constants = b**2 * (S1 + V) / (2 * gamma2) - (U + s.costate(s.t2)) * (half - m[::-1])
    constants /= (m[::-1] - m) * exp(m * s.t2)
    t = np.linspace(s.t1, s.t2, 5)[:-1]
    modes = constants * exp(np.outer(t, m))
    I, costate = 2 * gamma2 / b**2 * modes @ (half - m) - V, modes.sum(axis=1) - U
    R2 = ((gamma2 + beta) * p - a - gamma2 * costate - b * I) / (2 * gamma2)
    assert I[0] == pytest.approx(S0, rel=1e-12)
    assert s.plan.stock(t) == pytest.approx(I, rel=1e-12)
    assert s.plan.rebate(t) == pytest.approx(R2, abs=1e-9)


def test_eq_17(d1):
    theta, E = d1.theta, d1.E
    sold = d1.G * (1 - E) / theta
    rest = S1 * E + gamma1 * d1.X / 2 * ((1 - E**2) / (2 * theta) - (1 - E) / theta)
    scale = 2 * theta / (gamma1 * (1 - E**2))
    only_the_correction_gives(d1.phi, scale * (sold - rest), scale * (sold - 2 * rest))
    tidy = 2 * ((d1.G + gamma1 * d1.X) * (1 - E) - 2 * theta * S1 * E) / (gamma1 * (1 - E**2))
    assert tidy - d1.X == pytest.approx(d1.phi, rel=1e-10)


def test_prob_5_3(d1):
    s, Q = d1, d1.plan.Q
    D = a - beta * s.p + b * S0
    nodes, weights = np.polynomial.legendre.leggauss(12)
    held = s.t1 / 2 * weights @ s.plan.stock(s.t1 * (nodes + 1) / 2)
    only_the_correction_gives(
        s.p * D * s.t1 - (h + s.theta * cd) * held,
        as_printed=(s.p - cd - h / s.theta) * D * s.t1 - s.X * (Q - S0),
        corrected=(s.p + cd + h / s.theta) * D * s.t1 - s.X * (Q - S0),
    )


def test_the_derivative_behind_proposition_2(d1):
    s, p, theta, E, t = d1, d1.p, d1.theta, d1.E, d1.T - 1
    scale = exp(theta * (t + s.T)) / (gamma1 * (exp(2 * s.T * theta) - exp(2 * s.t2 * theta)))
    shared = (-b * S1 + p * beta - cd * gamma1 - p * gamma1) * theta
    only_the_correction_gives(
        (s.plan.rebate(t + 1e-4) - s.plan.rebate(t - 1e-4)) / 2e-4,
        as_printed=scale * ((shared + a * theta + h * gamma1) * (1 - E) + 2 * S1 * theta * E),
        corrected=scale * ((shared - a * theta - h * gamma1) * (1 - E) + 2 * S1 * theta**2 * E),
    )


def test_prob_6(d1):
    """Its last phase obeys the same equations as d1's."""
    s, p, t = d1, d1.p, d1.T - 1
    only_the_correction_gives(
        s.plan.stock(t),
        as_printed=last_stock(s, t, a - beta * p + b * S1 * gamma1 * p),
        corrected=last_stock(s, t, a - beta * p + b * S1 + gamma1 * p),
    )
    only_the_correction_gives(
        s.plan.rebate(t),
        as_printed=((gamma1 + beta) * p - a - gamma2 * s.costate(t)) / (2 * gamma1),
        corrected=((gamma1 + beta) * p - a - gamma1 * s.costate(t) - b * S1) / (2 * gamma1),
    )


def test_the_condition_of_proposition_1():
    """It is the factor of T - t2 in the derivative behind the proposition, at R1 = p - c."""
    s = constant_plan(50, 0)
    R1 = s.p - c
    term = (s.base + b * S1 - (cd + s.p - 2 * R1) * gamma1) * s.theta - h * gamma1
    check = proposition1(PAPER, s.p, 700, 4000)
    only_the_correction_gives(term, check.printed, check.corrected)
