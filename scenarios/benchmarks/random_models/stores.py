"""One store or two, with a mix of the features that journal models have."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .drawing import OPEN, Case, Draw, decay_law, demand_pattern, price_law
from .truth import Axis, Grid, around, maximise, per_plan


def _credit(draw: Draw) -> tuple[float, float, float]:
    """The credit period, and the interest rates earned before it ends and paid after."""
    return draw.time("M", 0.15, 1.5), draw.rate("Ie", 0.01, 0.05), draw.rate("Ic", 0.05, 0.12)


def _backlogged_share(draw: Draw, kind: str) -> tuple[str, Callable[[Any], Any]]:
    """The share of customers who will wait, by the time to the next delivery."""
    if kind == "full":
        return "1", lambda wait: 1 + 0 * wait
    delta = draw.rate("delta", 0.1, 2)
    if kind == "exponential":
        return "exp(-delta*(T - t))", lambda wait: np.exp(-delta * wait)
    return "1/(1 + delta*(T - t))", lambda wait: 1 / (1 + delta * wait)


def one_store(draw: Draw) -> Case | None:
    """Any price law, demand pattern and decay, and perhaps shortages, trade credit, preservation,
    discounting and a capacity."""
    c, h, K = draw.c, draw.h, draw.K
    law, pattern, decay = price_law(draw), demand_pattern(draw), decay_law(draw)
    shortage = draw.rng.choice([None, None, "full", "exponential", "hyperbolic"])
    M, Ie, Ic = _credit(draw) if draw.chance(0.3) else (0.0, 0.0, 0.0)
    r = draw.rate("r", 0.005, 0.1) if draw.chance(0.2) else 0.0
    W = draw.parameter("W", draw.d * draw.T0 * draw.between(0.3, 3)) if draw.chance(0.25) else None
    preserves = decay.formula != "0" and draw.chance(0.3)
    xi = draw.parameter("xi", draw.between(10, 300) / (c * draw.d)) if preserves else 0.0

    decisions = {"p": [draw.rng.choice([0, "c"]), math.inf], "S": OPEN}
    demand = f"{law.formula.format(p='p')}*{pattern.formula}"
    stocked = {
        "until": "0",
        "demand": demand,
        "decay": f"({decay.formula})*exp(-xi*u)" if preserves else decay.formula,
        "running_cost": "h*I" + (" + if(t > M, c*Ic*I, 0)" if M else "") + (" + u" if xi else ""),
        "revenue": "p*D + p*Ie*D*max(M - t, 0)" if M else "p*D",
    }
    regimes, axes = [stocked], [law.axis, around(draw.T0), Axis(0, 60 * draw.T0, "low")]
    if shortage:
        s = draw.parameter("s", h * draw.between(1, 10))
        formula, share = _backlogged_share(draw, shortage)
        regimes.append({"demand": f"{demand}*{formula}", "running_cost": "-s*I", "revenue": "p*D"})
    else:
        axes.pop()
    if preserves:
        decisions["u"] = OPEN
        axes.append(Axis(0, 12 / xi, "low"))
    if draw.chance(0.3):
        decisions["T"] = OPEN
    limits = [draw.rng.choice(["S <= W", "I <= W"])] if W else []
    cycle = {
        "initial_stock": "S",
        "cycle_cost": "K + c*(S - I2)" if shortage else "K + c*S",
        "discount": "r" if r else None,
        "constraints": limits + (["T <= 0.9*life"] if "life" in draw.parameters else []),
    }

    def profit(p: Any, sold_out: Any, *rest: Any) -> tuple[Any, ...]:
        T, u = sold_out + (rest[0] if shortage else 0), rest[-1] if preserves else 0 * p
        grid = Grid(0, sold_out, (*pattern.corners, *decay.corners, *([M] if M else [])))
        t, price, base = grid.t, per_plan(p), per_plan(law.demand(p))
        D, growth = base * pattern.at(t), np.exp(decay.at(t) * per_plan(np.exp(-xi * u)))
        S, I = grid.integral(D * growth), grid.remaining(D * growth) / growth
        rate = price * D * (1 + Ie * np.maximum(M - t, 0)) - (h + c * Ic * (t > M)) * I
        gain = grid.integral((rate - per_plan(u)) * np.exp(-r * t)) - K - c * S
        if shortage:
            grid = Grid(sold_out, T, pattern.corners)
            D = base * pattern.at(grid.t) * share(per_plan(T) - grid.t)
            backlog = grid.integral(D)
            waiting = per_plan(backlog) - grid.remaining(D)
            gain += grid.integral((price * D - s * waiting) * np.exp(-r * grid.t)) - c * backlog
        slacks = [1 - S / W] if W else []
        slacks += [0.9 - T / draw.parameters["life"]] if "life" in draw.parameters else []
        return gain / (-np.expm1(-r * T) if r else T), *slacks

    def variables(plan: Mapping[str, Any]) -> list[float]:
        lengths = np.diff([0, *plan["ends"]])
        return [plan["decisions"]["p"], *lengths, *([plan["decisions"]["u"]] if xi else [])]

    def ending_at(T: float) -> float:
        """The best profit of a cycle that ends on a corner, which a smooth optimiser misses."""

        def pinned(p: Any, *rest: Any) -> tuple[Any, ...]:
            times = (T * rest[0], T * (1 - rest[0])) if shortage else (T + 0 * p,)
            return profit(p, *times, *(rest[-1:] if preserves else ()))

        others = [Axis(0, 1, "low high")] if shortage else []
        best = maximise(pinned, [law.axis, *others, *(axes[-1:] if preserves else ())])
        return best[0] if best else -math.inf

    case = draw.solved(
        draw.text(regimes, decisions=decisions, cycle=cycle), profit, axes, variables
    )
    if case and "lift" in draw.parameters:
        best = max(case.expect["objective"], ending_at(pattern.corners[-1]))
        return replace(case, expect={"objective": best})
    return case


def two_stores(draw: Draw) -> Case | None:
    """A rented store that is emptied first and an own one, with trade credit and late decay."""
    c, h, K, law = draw.c, draw.h, draw.K, price_law(draw)
    W = draw.parameter("W", draw.d * draw.T0 * draw.between(0.15, 1.1))
    rent = draw.parameter("hr", h * draw.between(1.05, 3))
    td, alpha, beta = (
        draw.time("td", 0.1, 1),
        draw.rate("al", 0.01, 0.2),
        draw.rate("be", 0.02, 0.4),
    )
    M, Ie, Ic = _credit(draw)
    own_decay = "if(t > td, be, 0)*Io"
    toml = draw.text(
        [
            {"name": "rented", "until": "0", "demand": "d", "decay": "if(t > td, al, 0)"},
            {"name": "own", "demand": "0", "rates": {"Io": f"-d - {own_decay}"}},
        ],
        decisions={"p": ["c", math.inf], "Sr": OPEN},
        helpers={"d": law.formula.format(p="p")},
        states__Io={"initial": "W", "rate": f"-{own_decay}", "final": "0"},
        cycle={
            "initial_stock": "Sr",
            "revenue": "p*d*(1 + Ie*max(M - t, 0))",
            "running_cost": "hr*I + h*Io + if(t > M, c*Ic*(I + Io), 0)",
            "cycle_cost": "K + c*(Sr + W)",
        },
    )

    def profit(p: Any, t1: Any) -> Any:
        d = law.demand(p)
        left = W * np.exp(-beta * np.maximum(t1 - td, 0))
        fresh = np.minimum(np.maximum(td - t1, 0), left / d)
        T = t1 + fresh + np.log1p(beta * (left - d * fresh) / d) / beta
        gain = -K - c * W
        for grid, theta in ((Grid(0, t1, (td, M)), alpha), (Grid(t1, T, (td, M)), beta)):
            t, aged = grid.t, np.maximum(grid.t - td, 0)
            drawn = per_plan(d) * np.exp(theta * aged)
            selling, interest = grid.remaining(drawn) / np.exp(theta * aged), c * Ic * (t > M)
            rate = per_plan(p * d) * (1 + Ie * np.maximum(M - t, 0))
            if theta is alpha:
                gain = gain - c * grid.integral(drawn)
                rate -= (rent + interest) * selling + (h + interest) * W * np.exp(-beta * aged)
            else:
                rate -= (h + interest) * selling
            gain = gain + grid.integral(rate)
        return gain / T

    axes = [law.axis, Axis(0, 30 * draw.T0, "low")]
    return draw.solved(toml, profit, axes, lambda plan: [plan["decisions"]["p"], plan["ends"][0]])


def production(draw: Draw) -> Case | None:
    """A finite production rate, constant decay and a price."""
    law, theta = price_law(draw), draw.rate("theta", 0.01, 0.4)
    P = draw.parameter("P", draw.d * draw.between(1.8, 8))
    toml = draw.text(
        [{"supply": "P", "running_cost": "h*I + c*P"}, {"until": "0", "running_cost": "h*I"}],
        decisions={"p": OPEN},
        cycle={
            "demand": law.formula.format(p="p"),
            "decay": "theta",
            "revenue": "p*D",
            "cycle_cost": "K",
        },
    )

    def profit(p: Any, t1: Any) -> tuple[Any, Any]:
        d = law.demand(p)
        T = t1 + np.log1p(-(P - d) / d * np.expm1(-theta * t1)) / theta
        made, sold = P * t1, d * T
        return (p * sold - draw.c * made - draw.h * (made - sold) / theta - draw.K) / T, 1 - d / P

    def long_run(p: Any) -> Any:
        """The profit of producing without a stop, with the stock at its equilibrium."""
        d = law.demand(p)
        return np.where(d <= P, p * d - draw.c * P - draw.h * (P - d) / theta, -np.inf)

    axes = [law.axis, around(draw.T0)]
    case = draw.solved(toml, profit, axes, lambda plan: [plan["decisions"]["p"], plan["ends"][0]])
    # It peaks sharply at the price that lifts demand to the production rate.
    endless = long_run(law.axis.at(np.linspace(0, 1, 200_000))).max()
    return case if case and case.expect["objective"] > 1.02 * endless else None


def display(draw: Draw) -> Case | None:
    """Demand like a power of the stock, with an ending stock that is salvaged."""
    law, beta = price_law(draw), draw.parameter("beta", draw.between(0.05, 0.6))
    I0 = draw.parameter("I0", draw.d * draw.T0)
    salvage = draw.parameter("v", draw.c * draw.between(0.3, 0.95))
    toml = draw.text(
        [{"until": "E", "demand": law.formula.format(p="p") + "*(I/I0)^beta"}],
        decisions={"p": ["c", math.inf], "Q": OPEN, "E": OPEN},
        cycle={
            "initial_stock": "Q",
            "revenue": "p*D",
            "running_cost": "h*I",
            "cycle_cost": "K + c*Q",
            "cycle_revenue": "v*E",
        },
    )

    def profit(p: Any, sold: Any, E: Any) -> Any:
        d, Q, E = law.demand(p) / I0**beta, sold + np.abs(E), np.abs(E)
        T, held = ((Q ** (n - beta) - E ** (n - beta)) / (d * (n - beta)) for n in (1, 2))
        return (p * sold + salvage * E - draw.c * Q - draw.K - draw.h * held) / T

    def variables(plan: Mapping[str, Any]) -> list[float]:
        p, Q, E = (plan["decisions"][name] for name in "pQE")
        return [p, Q - E, E]

    ending = Axis(1e-25 * I0, 1e5 * I0, "low")
    return draw.solved(toml, profit, [law.axis, around(I0, 1e5), ending], variables)
