"""The problems as the peers get them: with the guesses, bounds and scales of a careful user.

`m` is a peer's module of mathematical functions, `x` the states, `u` the controls and `s` the
static decisions. Every objective is minimised after multiplying by `sign`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cases import PAPER

INF = math.inf
ALP_PEAKS = ((3, 3, 12), (3, 6, 10), (3, 10, 6), (8, 15, 4))  # height, time, narrowness


class Unknown(NamedTuple):
    guess: tuple[float, float]  # at the two ends of the phase
    bounds: tuple[float, float] = (-INF, INF)
    initial: float | None = None  # in a later phase, None continues the last
    final: float | None = None
    scale: float = 1.0


class Ends(NamedTuple):
    initial: Any
    final: Any
    integrals: Any
    tf: Any


@dataclass(frozen=True)
class Phase:
    end: tuple[float, float, float]  # the end time's lower bound, guess and upper bound
    states: Sequence[Unknown]
    controls: Sequence[Unknown]
    equations: Callable[..., tuple[list, list, list]]  # rates, integrands, and what stays >= 0
    integrals: Sequence[Unknown] = ()
    limits: int = 0


@dataclass(frozen=True)
class Statement:
    phases: Sequence[Phase]
    objective: Callable[[Sequence[Ends], Any], Any]
    sign: float = 1.0
    scale: float = 1.0
    statics: Sequence[Unknown] = ()
    ties: Sequence[Callable[[Sequence[Ends], Any], Any]] = ()  # each is held at 0


def between(start: float, end: float, bounds: tuple = (-INF, INF), scale: float = 1) -> Unknown:
    return Unknown((start, end), bounds, start, end, scale)


def near(guess: float, bounds: tuple = (-INF, INF), scale: float = 1) -> Unknown:
    return Unknown((guess, guess), bounds, scale=scale)


def first_integral(ends: Sequence[Ends], s: Any) -> Any:
    return ends[0].integrals[0]


def d1(given: Mapping[str, float] = PAPER) -> Statement:
    """`given` is read at each solve, so a change to it reaches a problem that is already built."""

    def regime(shelf: str | None, gamma: str | None) -> Callable:
        def equations(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
            g, (p, Q, psi), I = given, s, x[0]
            kept = m.exp(-g["xi"] * psi * Q ** -g["lam"])
            theta = g["theta1"] + (g["theta0"] - g["theta1"]) * kept
            R, lift = (u[0], g[gamma] * u[0]) if gamma else (0, 0)
            D = g["a"] + g["b"] * (g[shelf] if shelf else I) - g["beta"] * p + lift
            margin = (p - R) * D - (g["h"] + theta * g["cd"]) * I
            return [-D - theta * I], [margin], [D, p - g["c"] - R] if gamma else [D]

        return equations

    def profit(ends: Sequence[Ends], s: Any) -> Any:
        earned = ends[0].integrals[0] + ends[1].integrals[0] + ends[2].integrals[0]
        return (earned - given["c"] * s[1] - given["Sc"] - s[2]) / ends[2].tf

    S0, S1 = given["S0"], given["S1"]
    R, money = [near(40, (0, INF), 100)], [near(1e4, scale=1e4)]
    full = Unknown((600, S0), (0, INF), None, S0, 500)
    phases = [
        Phase((0.1, 4, 30), [full], [], regime("S0", None), [near(3e4, scale=1e4)], 1),
        Phase((0.1, 7, 30), [between(S0, S1, (0, INF), 100)], R, regime(None, "gamma2"), money, 2),
        Phase((0.1, 10, 30), [between(S1, 0, scale=100)], R, regime("S1", "gamma1"), money, 2),
    ]
    statics = [near(120, (40, 300), 100), near(600, (S0, 3000), 500), near(3000, (0, 2e4), 3000)]
    order = [lambda ends, s: (ends[0].initial[0] - s[1]) / 500]
    return Statement(phases, profit, -1, 1000, statics, order)


def bryson_denham() -> Statement:
    def equations(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
        return [x[1], u[0]], [u[0] ** 2 / 2], []

    states = [between(0, 0, (-INF, 0.1), 0.1), between(1, -1)]
    return Statement([Phase((1, 1, 1), states, [near(-2)], equations, [near(2)])], first_integral)


def brachistochrone() -> Statement:
    def equations(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
        return [x[2] * m.sin(u[0]), x[2] * m.cos(u[0]), 9.8 * m.cos(u[0])], [], []

    states = [between(0, 2), between(0, 2), Unknown((0, 6), initial=0)]
    angle = Unknown((0, 1), (-math.pi / 2, math.pi))
    return Statement([Phase((0.1, 1, 10), states, [angle], equations)], lambda ends, s: ends[0].tf)


def hypersensitive() -> Statement:
    def equations(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
        return [u[0] - x[0] ** 3], [(x[0] ** 2 + u[0] ** 2) / 2], []

    state = Unknown((0, 0), initial=1, final=1.5)  # it rests at 0 nearly all the time
    phase = Phase((1e4, 1e4, 1e4), [state], [near(0)], equations, [near(1)])
    return Statement([phase], first_integral)


def van_der_pol() -> Statement:
    def equations(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
        rates = [(1 - x[1] ** 2) * x[0] - x[1] + u[0], x[0]]
        return rates, [x[0] ** 2 + x[1] ** 2 + u[0] ** 2], []

    states = [Unknown((0, 0), initial=0), Unknown((1, 0), initial=1)]
    phase = Phase((5, 5, 5), states, [near(0, (-0.3, 1))], equations, [near(2)])
    return Statement([phase], first_integral)


def moon_lander() -> Statement:
    def equations(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
        return [x[1], u[0] - 1.5], [u[0]], []

    states = [between(10, 0), between(-2, 0)]
    phase = Phase((3, 4, 5), states, [Unknown((0, 3), (0, 3))], equations, [near(6)])
    return Statement([phase], first_integral)


def hanging_chain() -> Statement:
    def equations(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
        length = m.sqrt(1 + u[0] ** 2)
        return [u[0]], [x[0] * length, length], []

    slope, integrals = Unknown((-2, 6), (-20, 20)), [near(6), near(4, (4, 4))]
    phase = Phase((1, 1, 1), [between(1, 3)], [slope], equations, integrals)
    return Statement([phase], first_integral)


def goddard_rocket() -> Statement:
    """In one phase, as occontrol gets it: no tool is told of the singular arc."""

    def equations(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
        drag = 5.49153484923381e-5 * x[1] ** 2 * m.exp(-x[0] / 23800)
        return [x[1], (u[0] - drag) / x[2] - 32.174, -u[0] / 1580.9425279876559], [], []

    states = [
        Unknown((0, 18000), (0, INF), 0, scale=18000),
        Unknown((0, 400), (0, INF), 0, scale=800),
        between(3, 1, (1, 3), 3),
    ]
    thrust = Unknown((193.044, 0), (0, 193.044), scale=200)
    phase = Phase((20, 45, 100), states, [thrust], equations)
    return Statement([phase], lambda ends, s: ends[0].final[0], -1, 18000)


def schwartz() -> Statement:
    def home(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
        return [x[1], u[0] - 0.1 * (1 + 2 * x[0] ** 2) * x[1]], [], []

    def dodge(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
        obstacle = 9 * (x[0] - 1) ** 2 + ((x[1] - 0.4) / 0.3) ** 2 - 1
        return home(m, t, x, u, s)[0], [], [obstacle]

    start = [Unknown((1, 2), initial=1), Unknown((1, 1), (-0.8, INF), 1)]
    phases = [
        Phase((1, 1, 1), start, [near(0, (-1, 1))], dodge, limits=1),
        Phase((2.9, 2.9, 2.9), [Unknown((2, 0)), Unknown((1, 0))], [near(0, (-50, 50))], home),
    ]
    return Statement(phases, lambda ends, s: 5 * (ends[1].final[0] ** 2 + ends[1].final[1] ** 2))


def alp_clearance(m: Any, t: Any, x: Any) -> Any:
    terrain = sum(height * m.exp(-b * (t - a) ** 2) for height, a, b in ALP_PEAKS)
    return x[0] ** 2 + x[1] ** 2 + x[2] ** 2 + x[3] ** 2 - terrain - 0.01


def alp_rider() -> Statement:
    def equations(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
        rates = [
            -10 * x[0] + u[0] + u[1],
            -2 * x[1] + u[0] + 2 * u[1],
            -3 * x[2] + 5 * x[3] + u[0] - u[1],
            5 * x[2] - 3 * x[3] + u[0] + 3 * u[1],
        ]
        size = x[0] ** 2 + x[1] ** 2 + x[2] ** 2 + x[3] ** 2
        return rates, [100 * size + 0.01 * (u[0] ** 2 + u[1] ** 2)], [alp_clearance(m, t, x)]

    states = [between(2, 2), between(1, 3), between(2, 1), between(1, -2)]
    controls, cost = [near(0, scale=10)] * 2, [near(2000, scale=100)]
    phase = Phase((20, 20, 20), states, controls, equations, cost, 1)
    return Statement([phase], first_integral, scale=100)


def sethi_advertising() -> Statement:
    rho, delta, r, margin = 0.1, 0.5, 1, 2
    slope = 2 * (math.sqrt((rho + delta) ** 2 + r**2 * margin) - (rho + delta)) / r**2

    def equations(m: Any, t: Any, x: Any, u: Any, s: Any) -> tuple:
        rate = r * u[0] * m.sqrt(1 - x[0]) - delta * x[0]
        return [rate], [m.exp(-rho * t) * (margin * x[0] - u[0] ** 2)], []

    def profit(ends: Sequence[Ends], s: Any) -> Any:
        salvage = slope * ends[0].final[0] + slope**2 * r**2 / (4 * rho)
        return ends[0].integrals[0] + math.exp(-5 * rho) * salvage

    share = Unknown((0.1, 0.5), (0, 1), 0.1)
    phase = Phase((5, 5, 5), [share], [near(0.5, (0, INF))], equations, [near(2)])
    return Statement([phase], profit, -1)


STATEMENTS = {"d1_default": d1, "d1_blind": d1} | {
    state.__name__: state
    for state in (
        d1, bryson_denham, brachistochrone, hypersensitive, van_der_pol, moon_lander,
        hanging_chain, goddard_rocket, schwartz, alp_rider, sethi_advertising,
    )
}  # fmt: skip
