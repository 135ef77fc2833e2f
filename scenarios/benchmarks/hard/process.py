"""Hard problems from process control and biology: singular arcs and relaxed on/off controls."""

from math import exp, pi
from typing import Any

import numpy as np
from catalogue import known, one_phase, states
from scipy.integrate import solve_ivp

import occontrol as oc


@known(1.088024, 1e-4, "PSOPT, Lotka-Volterra fishing with two fleets, relaxed")
def lotka_two_fleets() -> oc.Problem:
    def rates(x: Any, y: Any, a: Any, b: Any) -> tuple:
        return x * (1 - y - 0.4 * a), y * (x - 1 - 0.2 * b)

    problem, phase = one_phase(12)
    times, start = np.linspace(0, 12, 40), [0.5, 0.7]
    run = solve_ivp(lambda _, x: rates(*x, 0.5, 0.5), (0, 12), start, t_eval=times, rtol=1e-8)
    x, y = states(phase, "x y", start, bounds=[(0, 2)] * 2, guess=run.y.tolist())
    prey, predators = rates(x, y, *(phase.control(n, bounds=(0, 1), guess=0.5) for n in "ab"))
    phase.dynamics(x=prey, y=predators)
    problem.minimize(phase.integral((x - 1) ** 2 + (y - 1) ** 2))
    return problem


def _digester(duration: float, initial: list, guess: list) -> tuple:
    problem, phase = one_phase(duration)
    floors = [(0, None), (0, None), (0.001, None)]
    y, s, b = states(phase, "y s b", initial, bounds=floors, guess=guess)
    u = phase.control("u", bounds=(0, 1))
    light, growth = oc.maximum(0, oc.sin(pi * phase.t / 5)) ** 2, 0.1 * s / (s + 0.05)
    phase.dynamics(
        y=light * y / (1 + y) - (0.005 + u) * y, s=u * (y - s) - growth * b, b=(growth - u) * b
    )
    problem.maximize(phase.integral(growth * b / 3))
    return problem, phase, (y, s, b)


@known(0.614134, 1e-5, "Bocop's bioreactor over one periodic day, in CTDirect.jl")
def bioreactor_periodic() -> oc.Problem:
    problem, phase, levels = _digester(10, [(1, None), None, (1, None)], [None] * 3)
    problem.subject_to(*(phase.initial(level) == phase.final(level) for level in levels))
    return problem


@known(19.0745, 1e-3, "the same over 30 days, in CTDirect.jl (a coarse grid)")
def bioreactor_month() -> oc.Problem:
    return _digester(300, [(0.05, 0.25), (0.5, 5), (0.5, 3)], [50] * 3)[0]


@known(32.6867, 5e-4, "Park and Ramirez's reactor, as in PROPT (Luus's value for 45 steps)")
def park_ramirez() -> oc.Problem:
    problem, phase = one_phase(15)
    box = [(None, 3), (None, 3), (0, 4), (0, 10), (0.5, 25)]
    a, b, c, s, v = states(phase, "a b c s v", [0, 0, 1, 5, 1], bounds=box)
    u = phase.control("u", bounds=(0, 2))
    growth = 21.87 * s / ((s + 0.4) * (s + 62.5))
    phase.dynamics(
        a=4.75 * growth / (0.12 + growth) * (b - a) - u / v * a,
        b=s / (0.1 + s) * oc.exp(-5 * s) * c - u / v * b,
        c=(growth - u / v) * c,
        s=u / v * (20 - s) - 7.3 * growth * c,
        v=u,
    )
    problem.maximize(phase.final(a * v))
    return problem


@known(0.192011, 2e-3, "Bocop's Jackson reactor, in CTDirect.jl (a coarse grid)")
def jackson() -> oc.Problem:
    problem, phase = one_phase(4)
    a, b, c = states(phase, "a b c", [1, 0, 0], bounds=[(0, 1.1)] * 3)
    u = phase.control("u", bounds=(0, 1))
    phase.dynamics(a=u * (10 * b - a), b=u * (a - 10 * b) - (1 - u) * b, c=(1 - u) * b)
    problem.maximize(phase.final(c))
    return problem


@known(8.775979, 1e-5, "MintOC, three tanks with three modes, relaxed")
def three_tanks() -> oc.Problem:
    problem, phase = one_phase(12)
    a, b, c = states(phase, "a b c", [2, 2, 2], bounds=[(0, None)] * 3)
    slow, fast, bypass = (phase.control(n, bounds=(0, 1)) for n in ("slow", "fast", "bypass"))
    phase.subject_to(slow + fast + bypass == 1)
    passed = bypass * oc.sqrt(0.8 * a)
    phase.dynamics(
        a=slow + 2 * fast - oc.sqrt(a) - passed,
        b=oc.sqrt(a) - oc.sqrt(b),
        c=oc.sqrt(b) - oc.sqrt(c) + passed,
    )
    problem.minimize(phase.integral(2 * (b - 3) ** 2 + (c - 3) ** 2))
    return problem


@known(2.059511, 1e-3, "Bocop's insurance contract, in CTDirect.jl (a coarse grid)")
def insurance() -> oc.Problem:
    problem, phase = one_phase(10)
    cover, spent = states(phase, "cover spent", [0, 0.001], bounds=[(0, 1.1)] * 2)
    rise = phase.control("rise", bounds=(0, 25), guess=0.1)
    premium = problem.variable("premium", bounds=(0, None))
    density = 0.25 * oc.exp(-0.25 * phase.t) + exp(-2.5) / 10
    income = 1 - premium + cover - spent
    phase.subject_to(income >= 0)
    healing = 0.4 * phase.t * spent / (1 + spent**2) ** 2
    phase.dynamics(cover=(1 - healing * oc.exp(10 * income) / 10) * rise, spent=rise)
    problem.subject_to(premium == phase.integral(cover * density))
    utility = 2.5 - oc.exp(-10 * income) - 0.2 * phase.t / (1 + spent**2)
    problem.maximize(phase.integral(utility * density))
    return problem


@known(0.468159793, 1e-5, "Betts 10.57, heat diffusion with an inequality, 19 states")
def heat_inequality() -> oc.Problem:
    problem, phase = one_phase(5)
    step = pi / 20
    inner = [phase.state(f"y{k}", initial=0) for k in range(1, 20)]
    y = [phase.control("left"), *inner, phase.control("right")]
    phase.dynamics(**{f"y{k}": (y[k - 1] - 2 * y[k] + y[k + 1]) / step**2 for k in range(1, 20)})
    for k in range(21):
        phase.subject_to(y[k] >= np.sin(k * step) * oc.sin(pi * phase.t / 5) - 0.7)
    ends = (step / 2 + 1e-3) * (y[0] ** 2 + y[20] ** 2)
    problem.minimize(phase.integral(ends + step * sum(z**2 for z in inner)))
    return problem


@known(0.19833, 1e-3, "made up: Burgers's equation in 30 states; occontrol's own value")
def burgers() -> oc.Problem:
    problem, phase = one_phase(2)
    step = 1 / 31
    inner = [phase.state(f"y{k}", initial=np.sin(pi * k * step) ** 2) for k in range(1, 31)]
    left, right = (phase.control(name, bounds=(-0.3, 0.3)) for name in ("left", "right"))
    y = [left, *inner, right]
    for k in range(1, 31):
        diffusion = 0.05 * (y[k - 1] - 2 * y[k] + y[k + 1]) / step**2
        phase.dynamics(**{f"y{k}": diffusion - (y[k + 1] ** 2 - y[k - 1] ** 2) / (4 * step)})
    problem.minimize(phase.integral(step * sum(z**2 for z in inner) + 0.01 * (left**2 + right**2)))
    return problem


@known(6.1516, 1e-4, "Lee and Ramirez's fed-batch reactor; occontrol's own value")
def lee_ramirez() -> oc.Problem:
    problem, phase = one_phase(10)
    names, start = "volume cells food protein inducer shock recovery", [1, 0.1, 40, 0, 0, 1, 0]
    volume, cells, food, protein, inducer, shock, recovery = states(phase, names, start)
    feed, induce = (phase.control(name, bounds=(0, 1), guess=0.05) for name in ("feed", "induce"))
    fed, dilution = food / (14.35 + food + food**2 / 111.5), (feed + induce) / volume
    growth = fed * (shock + 0.22 * recovery / (0.22 + inducer))
    fading = 0.09 * inducer / (0.034 + inducer)
    phase.dynamics(
        volume=feed + induce,
        cells=(growth - dilution) * cells,
        food=100 * feed / volume - dilution * food - growth * cells / 0.51,
        protein=0.233 * fed * (0.0005 + inducer) / (0.022 + inducer) * cells - dilution * protein,
        inducer=4 * induce / volume - dilution * inducer,
        shock=-fading * shock,
        recovery=fading * (1 - recovery),
    )
    problem.maximize(phase.final(volume * protein))
    return problem


@known(88.0324, 1e-3, "a fed-batch penicillin fermenter; the best value that occontrol has reached")
def penicillin() -> oc.Problem:
    problem, phase = one_phase(132)
    box = [(0, 40), (0, None), (0, 25), (0, 10)]
    x, p, s, v = states(phase, "x p s v", [1.5, 0, 0, 7], bounds=box)
    u = phase.control("u", bounds=(0, 50), guess=11)
    growth, made = 0.11 * s / (0.006 * x + s), 0.0055 * s / (1e-4 + s * (1 + 10 * s))
    eaten = growth / 0.47 + made / 1.2 + 0.029 * s / (1e-4 + s)
    phase.dynamics(x=(growth - u / (500 * v)) * x, p=made * x - (0.01 + u / (500 * v)) * p)
    phase.dynamics(s=u / v * (1 - s / 500) - eaten * x, v=u / 500)
    problem.maximize(phase.final(p * v))
    return problem
