"""A statement, solved by YAPSS with automatic first and second derivatives."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import yapss
import yapss.math
from cases import MOVES, PAPER
from meshes import edges, piecewise
from statements import STATEMENTS, Ends, Phase, Statement, d1
from yapss._private.mseipopt import initialize_ipopt

initialize_ipopt()  # loading the library counts as an import, for every tool


def solves(case: str, settings: dict) -> Iterator[tuple[float, Callable]]:
    """The objective and the first phase's states, after each solve."""
    given = dict(PAPER)
    problem = build(d1(given) if case.startswith("d1_warm") else STATEMENTS[case](), settings)
    solution = problem.solve()
    yield outcome(solution, settings)
    for name, value in settings.get("restart", {}).items():
        setattr(problem.ipopt_options, name, value)
    for moved in MOVES if case.startswith("d1_warm") else ():
        given.update(moved)
        problem.guess.from_solution(solution)
        solution = problem.solve()
        yield outcome(solution, settings)


def outcome(solution: Any, settings: dict) -> tuple[float, Callable]:
    if solution.nlp_info.ipopt_status not in (0, 1):  # solved, or solved acceptably
        raise RuntimeError(solution.nlp_info.ipopt_status_message)
    first = solution.phase[0]
    ends = first.final_time * edges(settings["grading"], settings["segments"], 0)
    return float(solution.objective), piecewise(ends, first.time, first.state)


def build(stated: Statement, settings: dict) -> Any:
    phases = stated.phases
    joined = [
        (k, i)
        for k, phase in enumerate(phases)
        for i, state in enumerate(phase.states)
        if k and state.initial is None
    ]
    problem = yapss.Problem(
        name="benchmark",
        nx=[len(phase.states) for phase in phases],
        nu=[len(phase.controls) for phase in phases],
        nq=[len(phase.integrals) for phase in phases],
        nh=[phase.limits for phase in phases],
        ns=len(stated.statics),
        nd=(ties := len(phases) - 1 + len(joined) + len(stated.ties)),
    )

    def ends(arg: Any) -> list[Ends]:
        return [Ends(p.initial_state, p.final_state, p.integral, p.final_time) for p in arg.phase]

    def objective(arg: Any) -> None:
        arg.objective = stated.objective(ends(arg), arg.parameter)

    def continuous(arg: Any) -> None:
        for k in arg.phase_list:
            p = arg.phase[k]
            values = phases[k].equations(yapss.math, p.time, p.state, p.control, arg.parameter)
            for output, rows in zip((p.dynamics, p.integrand, p.path), values, strict=True):
                for i, row in enumerate(rows):
                    output[i] = row

    def discrete(arg: Any) -> None:
        p = arg.phase
        arg.discrete[:] = [
            *(p[k].initial_time - p[k - 1].final_time for k in range(1, len(phases))),
            *(p[k].initial_state[i] - p[k - 1].final_state[i] for k, i in joined),
            *(tie(ends(arg), arg.parameter) for tie in stated.ties),
        ]

    problem.functions.objective, problem.functions.continuous = objective, continuous
    if ties:
        problem.functions.discrete = discrete
        problem.bounds.discrete.lower[:] = problem.bounds.discrete.upper[:] = 0
    problem.sense = "minimize" if stated.sign > 0 else "maximize"
    problem.scale.objective = float(stated.scale)
    if stated.statics:
        limit(problem.bounds.parameter, [each.bounds for each in stated.statics])
        problem.guess.parameter = [each.guess[0] for each in stated.statics]
        problem.scale.parameter = [float(each.scale) for each in stated.statics]
    for k, phase in enumerate(phases):
        describe(problem, k, phase, phases[k - 1].end[1] if k else 0.0)
        widths = np.diff(edges(settings["grading"], settings["segments"], k)).tolist()
        problem.mesh.phase[k].fraction = widths
        problem.mesh.phase[k].collocation_points = [settings["degree"]] * len(widths)
    problem.spectral_method = settings["method"]
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    options = {"print_level": 0, "sb": "yes", "tol": settings["tol"], "bound_relax_factor": 0.0}
    for name, value in (options | settings["ipopt"]).items():
        setattr(problem.ipopt_options, name, value)
    return problem


def limit(bounds: Any, pairs: list[tuple[float, float]]) -> None:
    for i, (lower, upper) in enumerate(pairs):
        bounds.lower[i], bounds.upper[i] = lower, upper


def describe(problem: Any, k: int, phase: Phase, start: float) -> None:
    """Set one phase's bounds, guess and scales."""
    bounds, guess, scale = problem.bounds.phase[k], problem.guess.phase[k], problem.scale.phase[k]
    states = phase.states
    if k == 0:
        bounds.initial_time.lower = bounds.initial_time.upper = 0.0
    bounds.final_time.lower, end, bounds.final_time.upper = map(float, phase.end)
    limit(bounds.state, [x.bounds for x in states])
    limit(
        bounds.initial_state, [x.bounds if x.initial is None else (x.initial,) * 2 for x in states]
    )
    limit(bounds.final_state, [x.bounds if x.final is None else (x.final,) * 2 for x in states])
    limit(bounds.control, [u.bounds for u in phase.controls])
    limit(bounds.integral, [q.bounds for q in phase.integrals])
    limit(bounds.path, [(0.0, np.inf)] * phase.limits)
    guess.time, guess.state = (start, end), [x.guess for x in states]
    scale.state = scale.dynamics = [float(x.scale) for x in states]
    scale.time = end - start
    if phase.controls:
        guess.control = [u.guess for u in phase.controls]
        scale.control = [float(u.scale) for u in phase.controls]
    if phase.integrals:
        guess.integral = [q.guess[0] for q in phase.integrals]
        scale.integral = [float(q.scale) for q in phase.integrals]
