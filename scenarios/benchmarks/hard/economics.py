"""Hard problems from economics: discounted tails, and stocks that run between their limits."""

from math import pi

from catalogue import known, one_phase, states

import occontrol as oc


@known(1.75037, 1e-5, "PSOPT, wheat trading; from a uniform mesh of 3200 intervals")
def wheat() -> oc.Problem:
    problem, phase = one_phase(12)
    cash, stock = states(phase, "cash stock", [1, 0], bounds=[(0, None)] * 2, guess=[1, 0])
    buy = phase.control("buy", bounds=(0, 1), guess=0)
    sell = phase.control("sell", bounds=(-1, 0), guess=0)
    price = 1 + 0.5 * oc.sin(pi / 3 * phase.t + 1.5 * pi)
    phase.dynamics(
        cash=0.01 * cash - 0.2 * stock - price * (buy + sell) - 0.01 * buy + 0.05 * sell,
        stock=buy + sell - 0.05 * stock,
    )
    problem.maximize(phase.final(cash + 0.5 * stock))
    return problem


@known(28.2081900928765, 1e-8, "Ramsey's growth model, cut off at t = 500; closed form")
def ramsey() -> oc.Problem:
    problem, phase = one_phase(500)
    k, c = phase.state("k", initial=1, bounds=(0, None)), phase.control("c", bounds=(0, None))
    phase.dynamics(k=k**0.3 - 0.1 * k - c)
    problem.maximize(phase.integral(oc.exp(-0.05 * phase.t) * c**0.7 / 0.7))
    return problem


@known(4.39485, 1e-4, "made up: a discounted fishery with a singular arc; most rapid approach")
def fishery() -> oc.Problem:
    problem, phase = one_phase(200)
    x, effort = phase.state("x", initial=0.2, bounds=(0, None)), phase.control("e", bounds=(0, 1))
    phase.dynamics(x=0.7 * x * (1 - x) - effort * x)
    problem.maximize(phase.integral(oc.exp(-0.1 * phase.t) * (5 * x - 1) * effort))
    return problem


@known(1064.21, 1e-4, "made up: a battery that trades for a week; occontrol's own value")
def battery() -> oc.Problem:
    problem, phase = one_phase(168)
    stored = phase.state("stored", initial=2, final=2, bounds=(0, 4))
    buy, sell = (phase.control(name, bounds=(0, 1)) for name in ("buy", "sell"))
    price = 50 + 20 * oc.sin(2 * pi * phase.t / 24) + 12 * oc.sin(2 * pi * phase.t / 11 + 1)
    phase.dynamics(stored=0.92 * buy - sell / 0.92 - 0.002 * stored)
    problem.maximize(phase.integral(price * (sell - buy)))
    return problem


@known(32.5693, 1e-5, "made up: hiring and overtime over three seasons; occontrol's own value")
def seasonal_stock() -> oc.Problem:
    problem, phase = one_phase(36)
    stock, staff = states(phase, "stock staff", [1, 1], bounds=[(0, 2), (0.5, 1.6)])
    hire = phase.control("hire", bounds=(-0.15, 0.15))
    overtime = phase.control("overtime", bounds=(0, None))
    demand = 1 + 0.6 * oc.sin(2 * pi * phase.t / 12)
    phase.dynamics(stock=staff + overtime - demand - 0.03 * stock, staff=hire)
    cost = staff + 1.8 * overtime + 0.1 * stock + 2 * hire**2
    problem.minimize(phase.integral(oc.exp(-0.01 * phase.t) * cost))
    return problem


@known(3291.22127, 1e-7, "made up: two reservoirs that sell power for two days; occontrol's value")
def hydro() -> oc.Problem:
    problem, phase = one_phase(48)
    upper, lower = states(phase, "upper lower", [5, 3], final=[5, 3], bounds=[(1, 8), (1, 4)])
    u, v = (phase.control(name, bounds=(0, 2)) for name in "uv")
    price = 40 + 15 * oc.sin(2 * pi * phase.t / 24) + 8 * oc.sin(2 * pi * phase.t / 12 + 1)
    phase.dynamics(upper=0.7 - u, lower=u + 0.2 - v)
    problem.maximize(phase.integral(price * (u * (1 + 0.02 * upper) + v * (0.6 + 0.03 * lower))))
    return problem


@known(89.12298, 1e-5, "made up: goodwill and stock over eight seasons; occontrol's own value")
def advertising_and_stock() -> oc.Problem:
    problem, phase = one_phase(150)
    goodwill, stock = states(phase, "goodwill stock", [1, 5], bounds=[(0, None), (0, 12)])
    adverts, made = phase.control("adverts", bounds=(0, 4)), phase.control("made", bounds=(0, 3))
    demand = oc.sqrt(goodwill) * (1 + 0.4 * oc.sin(phase.t / 3))
    phase.dynamics(goodwill=adverts - 0.2 * goodwill, stock=made - demand - 0.05 * stock)
    profit = 4 * demand - adverts - made - 0.2 * made**2 - 0.05 * stock
    problem.maximize(phase.integral(oc.exp(-0.06 * phase.t) * profit))
    return problem
