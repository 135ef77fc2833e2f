"""Models with a second local optimum that no move of one decision reaches.

Most are a store with constant decay and a partial backlog, whose profit is written out below.
"""

import numpy as np
import pytest

from occontrol import SolveError
from occontrol.inventory import solve
from scenarios.benchmarks.random_models.truth import Axis, Grid, maximise, per_plan

STORE = """
[decisions]
p = [0, inf]
S = [0, inf]
{decisions}
[cycle]
initial_stock = "S"
revenue = "p*D"
cycle_cost = "{lump} + ({unit})*(S - I2)"
[[cycle.regimes]]
until = "0"
demand = "{demand}"
decay = "{decay}"
running_cost = "{h}*I"
[[cycle.regimes]]
demand = "{demand}/(1 + {impatience}*(T - t))"
running_cost = "-{s}*I"
"""


def profit(p, stocked, waiting, demand, decay, unit, lump, h, s, impatience, corners=()):
    T, grid = stocked + waiting, Grid(0, stocked, corners)
    sales, growth = demand(grid.t), np.exp(per_plan(decay) * grid.t)
    gain = grid.integral(sales * (per_plan(p) - per_plan(unit) * growth))
    gain -= h * grid.integral(grid.remaining(sales * growth) / growth)
    grid = Grid(stocked, T, corners)
    wait = per_plan(T) - grid.t
    gain += grid.integral(
        demand(grid.t) / (1 + impatience * wait) * (per_plan(p - unit) - s * wait)
    )
    return (gain - lump) / T


@pytest.mark.parametrize(
    ("market", "responses", "costs", "cycle"),
    [
        (
            (187e3, 105, 731, 144e3, 4.62),
            (1.09e-5, 0.0542, 103e3, 31.3, 3.3e-6),
            (1280, 8580, 4.06),
            0.05,
        ),
        (
            (43100, 67.7, 235, 234e3, 0.22),
            (3.48e-5, 0.12, 185e3, 19.3, 1.27e-5),
            (126, 97.8, 1.03),
            0.5,
        ),
    ],
    ids=["none in a short cycle is best", "much, with two other efforts, is best"],
)
def test_preservation_whose_effect_is_s_shaped(model, market, responses, costs, cycle):
    (a, b, c, K, theta), (xi, g, G, e, z) = market, responses

    def reference(p, stocked, waiting, A, u, y):
        demand, unit = (
            per_plan((a - b * p) * (1 + A / G) ** g),
            c + e * (0.3 + 0.7 * np.exp(-z * y)),
        )
        decay = theta / (1 + (xi * u) ** 2)
        return profit(p, stocked, waiting, lambda t: demand, decay, unit, K + A + u + y, *costs)

    times, efforts = [Axis(cycle / 10, 4 * cycle)] * 2, Axis(0, 4 / xi, "low")
    doses = (Axis(0, 0.1 / xi, "low high"), Axis(0.8 / xi, 4 / xi, "low high"))
    optima = [maximise(reference, [Axis(c, a / b), *times, efforts, u, efforts])[0] for u in doses]
    assert abs(optima[0] / optima[1] - 1) > 1e-3
    text = STORE.format(
        decisions="A = [0, inf]\nu = [0, inf]\ny = [0, inf]",
        lump=f"{K} + A + u + y",
        unit=f"{c} + {e}*(0.3 + 0.7*exp(-{z}*y))",
        demand=f"({a} - {b}*p)*(1 + A/{G})^{g}",
        decay=f"{theta}/(1 + ({xi}*u)^2)",
        **dict(zip(("h", "s", "impatience"), costs, strict=True)),
    )
    for seed in range(3):
        assert solve(model(text), seed=seed).objective == pytest.approx(max(optima), rel=1e-7)


def test_a_cycle_that_should_end_just_after_a_distant_promotion(model):
    def reference(p, stocked, waiting):
        def demand(t):
            bells = 0.531 * np.exp(-(((t - 0.802) / 0.0159) ** 2))
            bells += 1.24 * np.exp(-(((t - 5.38) / 0.157) ** 2))
            return per_plan(267 - 36.6 * p) * (1 + bells)

        costs, corners = (2.23, 25, 0.0506, 0.305, 0.457), (0.72, 0.802, 0.88, 4.6)
        return profit(p, stocked, waiting, demand, 0.0263, *costs, corners)

    best, _ = maximise(reference, [Axis(4, 6), Axis(4, 6), Axis(0.1, 1)])
    bells = "0.531*exp(-((t - 0.802)/0.0159)^2) + 1.24*exp(-((t - 5.38)/0.157)^2)"
    costs = {"lump": 25, "unit": 2.23, "h": 0.0506, "s": 0.305, "impatience": 0.457}
    text = STORE.format(decisions="", demand=f"(267 - 36.6*p)*(1 + {bells})", decay=0.0263, **costs)
    assert solve(model(text)).objective == pytest.approx(best, rel=1e-7)


def test_a_corner_in_the_stock_among_corners_in_time(model):
    """A local solve shrinks an arc that ends on the stock's corner, and not on a time."""
    demand = "(1310 - 0.389*p)*min(0.3 + t/0.0416, 2.25, max(2.25 - (t - 0.0733)/0.0663, 0.2))"
    h = "1192*max(I - 22.7, 0) + 596*if(t < 0.0416, 1, if(t < 0.0733, 1.3, 1.7))"
    costs = {"lump": 1030, "unit": 1080, "h": h, "s": 7710, "impatience": 17.1}
    text = STORE.format(decisions="", demand=demand, decay=0.931, **costs)
    text = text.replace("[cycle]\n", "[cycle]\ndiscount = 0.199\n")
    plans = [solve(model(text), seed=seed) for seed in range(3)]
    assert {plan.status for plan in plans} == {"optimal"}
    assert np.ptp([plan.objective for plan in plans]) < 1e-7 * plans[0].objective


def test_a_price_that_rests_on_the_reference_price_of_customers_who_dislike_losses(model):
    """Demand has a corner wherever the price meets its memory r, which here it does throughout."""
    text = """
        [decisions]
        p = [0, inf]
        S = [0, inf]
        [states.r]
        initial = 20
        rate = "2*(p - r)"
        [cycle]
        initial_stock = "S"
        cycle_cost = "150 + 8*S"
        [[cycle.regimes]]
        until = 0
        demand = "400 - 12*p + 3*max(r - p, 0) - 12*max(p - r, 0)"
        revenue = "p*D"
        running_cost = "0.6*I"
    """
    plan = solve(model(text))
    assert plan.status == "optimal", plan.message
    assert plan.decisions["p"] == pytest.approx(20, rel=1e-9)
    assert plan.objective == pytest.approx(12 * 160 - np.sqrt(2 * 150 * 0.6 * 160), rel=1e-9)


def test_a_price_break_that_is_reached_only_with_one_more_truck(model):
    costs = {"h": 3.39, "s": 4.03, "impatience": 0.323}

    def with_three_trucks(p, stocked, waiting):
        d = 96700 - 3390 * p
        order = d * (np.expm1(0.547 * stocked) / 0.547 + np.log1p(0.323 * waiting) / 0.323)
        given = (lambda t: per_plan(d), 0.547, 10.7 * 0.98, 53900 + 3 * 45800, *costs.values())
        return profit(p, stocked, waiting, *given), order / 31400 - 1, 1 - order / 32400

    best, _ = maximise(with_three_trucks, [Axis(20, 25), Axis(0.2, 1), Axis(0.5, 2)])
    lump, unit = "53900 + 45800*ceil((S - I2)/10800)", "10.7*if(S - I2 >= 31400, 0.98, 1)"
    text = STORE.format(
        decisions="", demand="(96700 - 3390*p)", decay=0.547, lump=lump, unit=unit, **costs
    )
    assert solve(model(text)).objective == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("seed", [0, 3])
def test_production_without_a_stop_beats_the_best_cycle(model, seed):
    """The best cycle earns 0.2106. At p = 0.4743 demand equals P, and (p - c) P is 0.276."""
    text = """
    [decisions]
    p = [0, inf]
    [cycle]
    demand = "0.386*p^(-3.25)"
    decay = 0.000472
    revenue = "p*D"
    cycle_cost = 3.4
    [[cycle.regimes]]
    supply = 4.36
    running_cost = "0.00387*I + 0.411*4.36"
    [[cycle.regimes]]
    until = "0"
    running_cost = "0.00387*I"
    """
    try:
        plan = solve(model(text), seed=seed)
    except SolveError as error:
        assert error.verdict == "no optimum"
    else:
        assert plan.status == "inexact" and not plan.checks["challenge"].passed
