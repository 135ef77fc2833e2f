"""A statement, solved by MAPTOR on a fixed mesh or adaptively. It has no scaling, so this does."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import maptor
import maptor.adaptive.phs.algorithm  # MAPTOR would import it during the solve
import numpy as np
from meshes import edges, piecewise
from statements import STATEMENTS, Ends, Phase, Statement, Unknown

ca.load_nlpsol("ipopt")  # loading the library counts as an import, for every tool


def solves(case: str, settings: dict) -> Iterator[tuple[float, Callable]]:
    """The objective and the first phase's states."""
    stated = STATEMENTS[case]()
    problem = build(stated, settings)
    ipopt = {"print_level": 0, "sb": "yes", "tol": settings["tol"], "bound_relax_factor": 0.0}
    options = {"ipopt": ipopt | settings["ipopt"], "print_time": 0, "expand": settings["expand"]}
    if settings["method"] == "fixed":
        solution = maptor.solve_fixed_mesh(problem, options, show_summary=False)
    else:
        solution = maptor.solve_adaptive(
            problem,
            error_tolerance=settings["mesh_tol"],
            max_polynomial_degree=max(10, settings["degree"]),
            nlp_options=options,
            show_summary=False,
        )
    if not solution.status["success"]:
        raise RuntimeError(solution.status["message"])

    def states(t: np.ndarray) -> np.ndarray:
        times = solution[1, "time_states"]
        ends = times[-1] * (np.array(solution.phases[1]["mesh"]["mesh_nodes"]) + 1) / 2
        values = [x.scale * solution[1, f"x{i}"] for i, x in enumerate(stated.phases[0].states)]
        return piecewise(ends, times, np.array(values))(t)

    yield solution.status["objective"] * stated.sign * stated.scale, states


def box(unknown: Unknown) -> tuple | None:
    pair = tuple(None if math.isinf(end) else end / unknown.scale for end in unknown.bounds)
    return None if pair == (None, None) else pair


def build(stated: Statement, settings: dict) -> Any:
    problem = maptor.Problem("benchmark")
    named = {f"s{i}": each for i, each in enumerate(stated.statics)}
    s = [each.scale * problem.parameter(name, box(each)) for name, each in named.items()]
    problem.parameter_guess(**{name: each.guess[0] / each.scale for name, each in named.items()})
    ends: list[Ends] = []
    for k, phase in enumerate(stated.phases):
        built = problem.set_phase(k + 1)
        ends.append(describe(built, phase, ends[-1] if k else None, s))
        mesh, degree = edges(settings["grading"], settings["segments"], k), settings["degree"]
        built.mesh([degree] * (len(mesh) - 1), 2 * mesh - 1)
        built.guess(
            states=ramps(phase.states, mesh, degree + 1),
            controls=ramps(phase.controls, mesh, degree) if phase.controls else None,
            initial_time=stated.phases[k - 1].end[1] if k else 0.0,
            terminal_time=phase.end[1],
            integrals=integral_guess(phase),
        )
    for tie in stated.ties:
        built.event_constraints(tie(ends, s) == 0)
    problem.minimize(stated.objective(ends, s) * stated.sign / stated.scale)
    return problem


def integral_guess(phase: Phase) -> float | list[float] | None:
    guesses = [q.guess[0] / q.scale for q in phase.integrals]
    return guesses[0] if len(guesses) == 1 else guesses or None


def ramps(unknowns: Any, mesh: np.ndarray, points: int) -> list[np.ndarray]:
    """Straight-line guesses, segment by segment."""
    shares = np.linspace(mesh[:-1], mesh[1:], points, axis=1)
    return [np.array([np.interp(at, (0, 1), x.guess) / x.scale for x in unknowns]) for at in shares]


def describe(built: Any, phase: Phase, last: Ends | None, s: list) -> Ends:
    """State one phase in scaled unknowns, and return its ends unscaled."""
    earliest, _, latest = phase.end
    t = built.time(last.tf if last else 0.0, latest if earliest == latest else (earliest, latest))
    scaled = []
    for i, x in enumerate(phase.states):
        initial = last.final[i] if last and x.initial is None else x.initial
        start, end = (None if value is None else value / x.scale for value in (initial, x.final))
        scaled.append(built.state(f"x{i}", start, end, box(x)))
    pairs = list(zip(scaled, (x.scale for x in phase.states), strict=True))
    u = [each.scale * built.control(f"u{i}", box(each)) for i, each in enumerate(phase.controls)]
    rates, integrands, limits = phase.equations(ca, t * 1, [x * size for x, size in pairs], u, s)
    built.dynamics({x: rate / size for (x, size), rate in zip(pairs, rates, strict=True)})
    if limits:
        built.path_constraints(*(limit >= 0 for limit in limits))
    integrals = []
    for q, integrand in zip(phase.integrals, integrands, strict=True):
        integrals.append(q.scale * built.add_integral(integrand / q.scale))
        if q.bounds[0] == q.bounds[1]:
            built.event_constraints(integrals[-1] == q.bounds[0])
    initial, final = [x.initial * size for x, size in pairs], [x.final * size for x, size in pairs]
    return Ends(initial, final, integrals, t.final)
