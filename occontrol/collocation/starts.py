"""The first guesses of a solve, each for the case that those before it have failed."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from occontrol.collocation.compiled.model import Model, ParameterValues
from occontrol.collocation.refinement.junctions.structure import flattened
from occontrol.collocation.refinement.local import StuckError, optimise
from occontrol.collocation.result.solution import Solution
from occontrol.collocation.transcription.guess import Hints, first_iterate
from occontrol.collocation.transcription.guess_domain import within_domain
from occontrol.collocation.transcription.iterate import Iterate
from occontrol.collocation.transcription.mesh import Mesh, count_nodes, uniform
from occontrol.collocation.verification.second_order import least_curvature
from occontrol.errors import InputError
from occontrol.interrupts import OutOfTimeError

Start = tuple[Iterate, str]  # with the style in which IPOPT runs from it


@dataclass(frozen=True)
class Recipe:
    """A first mesh and guess. The intervals are shared among the phases."""

    intervals: int
    least: int  # intervals in each phase
    degree: int
    guess: int  # the `attempt` of `first_iterate`
    style: str


QUICK = Recipe(4, 2, 6, 0, "cold")
# A constant control on each of many short intervals cannot exploit the error of a stiff or singular
# problem's discretisation, as a polynomial can.
STURDY = Recipe(40, 6, 2, 1, "cold")
FINE = Recipe(16, 8, 6, 3, "careful")
RECIPES = (QUICK, STURDY, Recipe(8, 4, 6, 1, "careful"), Recipe(4, 2, 6, 2, "cold"), FINE)
STRETCHES = (10.0, 40.0, 160.0, 640.0)  # factors on the guessed durations
NUDGE, NUDGES = 0.03, 3  # the typical move off a saddle, in scaled units, and the most in a row
TRIAL_STEPS = 50  # of IPOPT from there, by which it has left a true saddle behind
CLEAR_SADDLE = 1e-3  # a smaller negative curvature, over the largest, may be the coarse mesh's own
LEAST_FALL = 1e-6  # scaled: IPOPT's own tolerance, below which two objectives are the same


def starts(
    model: Model, case: ParameterValues, max_nodes: int, warm: Solution | None
) -> Iterator[Start]:
    mesh = partial(_first_mesh, len(model.phases), max_nodes)
    if warm and warm._iterate and warm._iterate.nlp.model is model:
        start = flattened(replace(warm._iterate, case=case))
        if count_nodes(start.nlp.mesh) <= max_nodes:
            yield start, "warm"
    if warm:
        yield first_iterate(model, case, mesh(QUICK), hints_of(warm)), "cold"
    for recipe in RECIPES:
        yield first_iterate(model, case, mesh(recipe), None, recipe.guess), recipe.style
    yield from _stretched(first_iterate(model, case, mesh(FINE)))


def off_saddle(solved: Iterate) -> Iterate:
    """A lower point near a saddle, or the point itself.

    IPOPT keeps any symmetry that its guess shares with the problem, as a beam that starts straight
    stays straight. A small random move breaks it.
    """
    for seed in range(NUDGES):
        if not least_curvature(solved) < -CLEAR_SADDLE:
            break
        if (lower := _below(solved, seed)) is None:
            break
        solved = lower
    return solved


def _below(saddle: Iterate, seed: int) -> Iterate | None:
    """A lower optimum, from a random point nearby. IPOPT is stopped early unless it gets lower."""
    n, ceiling = saddle.nlp.n, saddle.objective - LEAST_FALL * saddle.scale[-1]
    move = NUDGE * saddle.scale[:n] * np.random.default_rng(seed).standard_normal(n)
    start = within_domain(replace(saddle, z=saddle.z + move))
    for steps in (TRIAL_STEPS, None):
        try:
            found = optimise(start, ("cold",), steps=steps)
            return found if found.objective < ceiling else None
        except StuckError as stuck:
            if not stuck.iterate.objective < ceiling:
                break
        except OutOfTimeError:
            break
    return None


def _first_mesh(phases: int, max_nodes: int, recipe: Recipe) -> Mesh:
    room = max_nodes // phases
    if room < 3:
        raise InputError(f"max_nodes must be at least 3 for each phase, not {max_nodes}")
    degree = min(recipe.degree, room)
    intervals = min(max(recipe.intervals // phases, recipe.least), room // degree)
    (arc,) = uniform(intervals, degree)
    return (
        (replace(arc, damped=frozenset(range(intervals))) if recipe is STURDY else arc,),
    ) * phases


def _stretched(guess: Iterate) -> Iterator[Start]:
    """Solutions whose free durations are held ever further above their guesses.

    From a guess that is much too short, a solver reduces the defects by shortening it further, and
    ends in a point that seems to prove infeasibility.
    """
    model, case, durations = guess.nlp.model, guess.case, guess.durations
    low, high = case.table[[phase.duration_box for phase in model.phases]].T
    for factor in STRETCHES if (durations < high).any() else ():
        least = (factor * durations).clip(low, high)
        hints = Hints(durations={p.name: d for p, d in zip(model.phases, least, strict=True)})
        start = first_iterate(model, model.lasting(case, least), guess.nlp.mesh, hints)
        with suppress(StuckError):
            yield replace(optimise(start, ("cold",)), case=case), "warm"
        if (least == high).all():
            return


def hints_of(solution: Solution) -> Hints:
    """What a solution of another problem, or a loaded one, says about quantities of these names."""
    paths = {}
    for phase in solution.phases:
        curves = {name: phase.state(name) for name in phase.states}
        curves |= {name: phase.control(name) for name in phase.controls}
        for name, curve in curves.items():
            paths[phase.name, name] = partial(
                lambda s, curve, phase: curve(phase.t0 + s * (phase.tf - phase.t0)),
                curve=curve,
                phase=phase,
            )
    return Hints(solution.variables, {}, {p.name: p.tf - p.t0 for p in solution.phases}, paths)
