"""Parametric solves: the interface through which an outer search drives the solver.

A search solves one problem many times on one coarse mesh, with some static variables held at trial
values. It then frees them, and refines the best local optima to full solutions:

    coarse = ParametricProblem(problem, parameters, intervals=1)
    trial = coarse.holding({"price": 130.0})
    point = trial.solve_roughly(trial.guess(hints))
    solution = coarse.refine(coarse.solve_locally(point), tol=1e-8)

Objectives of candidates are minimised: one that the problem maximises has its sign changed. Call
everything within `numerics()`. Under `interrupts.time_limit`, a solve raises `OutOfTimeError` once
the time is up, except that `refine` returns its best solution so far.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from occontrol.collocation.compiled.kernel import Array, MappedFunction, column, defined, numerics
from occontrol.collocation.compiled.model import Model
from occontrol.collocation.descent import Descent
from occontrol.collocation.nlp.diagnosis import diagnose
from occontrol.collocation.nlp.ipopt import CONVERGED, ipopt
from occontrol.collocation.nlp.newton import newton, with_multipliers
from occontrol.collocation.problem import Problem
from occontrol.collocation.refinement.adaptive import TRUSTED, Settings
from occontrol.collocation.refinement.junctions.alignment import aligned
from occontrol.collocation.refinement.junctions.structure import flattened
from occontrol.collocation.refinement.local import StuckError, smoothly
from occontrol.collocation.result.assembly import assemble
from occontrol.collocation.result.candidate import Candidate
from occontrol.collocation.result.readers import (
    end_symbols,
    end_values,
    mesh_edges,
    quadrature,
    raw_state,
    with_root,
)
from occontrol.collocation.result.solution import Solution
from occontrol.collocation.result.trajectory import OVERHANG
from occontrol.collocation.solver import Attempt, settings_of, solve
from occontrol.collocation.starts import hints_of
from occontrol.collocation.statement.frozen import Statement
from occontrol.collocation.transcription.guess import Hints, first_iterate
from occontrol.collocation.transcription.iterate import VANISHED, Iterate
from occontrol.collocation.transcription.mesh import Arc, uniform
from occontrol.collocation.transcription.program import transcribe
from occontrol.collocation.verification.evidence import SADDLE
from occontrol.errors import SolveError

__all__ = [
    "OVERHANG",
    "SADDLE",
    "TRUSTED",
    "VANISHED",
    "Array",
    "Candidate",
    "Hints",
    "MappedFunction",
    "ParametricProblem",
    "check_tolerance",
    "column",
    "defined",
    "end_symbols",
    "end_values",
    "mesh_edges",
    "numerics",
    "quadrature",
    "raw_state",
    "solve_statement",
    "with_root",
]

DEGREE = 7  # one such interval a phase is exact to about 1e-5, which is ample for ranking
ROUGH = 1e-4  # a residual this small leaves the objective about its square from exact
ROUGH_STEPS = 8

Values = Mapping[str, float]


class ParametricProblem:
    """A problem at given parameters, on a coarse mesh.

    Args:
        problem: What to solve. Its compiled functions are shared by all its parametric problems.
        parameters: Values that replace the problem's own.
        intervals: The mesh of every phase, or of each: a number of equal intervals, or their edges
            as fractions of the phase, from 0 to 1.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Values,
        intervals: int | Sequence[int | Sequence[float]] = 1,
    ) -> None:
        self._model = model = Model.of(problem.statement(), parameters)
        self._case = model.case(parameters)
        self._mesh = tuple(
            uniform(own, DEGREE)
            if isinstance(own, int)
            else (Arc(tuple(map(float, own)), (DEGREE,) * (len(own) - 1)),)
            for own in (
                [intervals] * len(model.phases) if isinstance(intervals, int) else intervals
            )
        )
        self._failures: list[tuple[StuckError, Iterate]] = []  # the first, with its start
        self.sign = model.sign  # times a candidate's objective, this gives the problem's
        self.branching = model.branching  # whether a coarse objective may be far out, at a corner

    def holding(self, values: Values) -> "ParametricProblem":
        """The same problem with these variables held too. It costs next to nothing."""
        held, names = copy(self), self._model.names
        held._case = self._model.holding(self._case, {names.index(n): x for n, x in values.items()})
        return held

    def guess(self, hints: Hints | None = None) -> Candidate:
        """A start for any of the solves. What the hints leave open comes from the problem.

        `hints.sizes` are obeyed as given, for variables, states and controls of those names.
        """
        start = first_iterate(self._model, self._case, self._mesh, hints)
        if hints and hints.sizes:
            start = replace(start, sizes=start.sizes.overridden(start.nlp, hints.sizes))
        sizes = start.sizes.floored(start.nlp, start.z, self._case.parameters)
        return Candidate(aligned(replace(start, sizes=sizes)))

    def guess_from(self, solution: Solution) -> Candidate:
        """A start that follows the variables and paths of the same names in any solution."""
        raw = tuple(replace(phase, _roots={}) for phase in solution.phases)
        return self.guess(hints_of(replace(solution, phases=raw)))

    def solve_roughly(self, start: Candidate, *, persist: bool = True) -> Candidate | None:
        """A stationary point, with an objective good to about 1e-8 on this mesh, or None.

        Newton's method is tried first. Without `persist` nothing else is, which suits a start that
        is a solved neighbour.
        """

        def attempt(first: Iterate) -> Iterate | None:
            iterate = newton(first, tolerance=ROUGH, steps=ROUGH_STEPS)
            if iterate is None and persist:
                iterate, status = ipopt(first, "brief", ROUGH)
                return iterate if status in CONVERGED else None
            return iterate

        iterate = smoothly(self._own(start), attempt)
        return Candidate(iterate) if iterate else None

    def solve_locally(
        self, start: Candidate, objective: float = np.inf, *, keep_durations: Sequence[int] = ()
    ) -> Candidate | None:
        """The local optimum that `start` leads to, or None; `failure` then says why.

        Args:
            start: A guess, or a candidate of this problem with other values held, or of another
                problem with the same unknowns.
            objective: About what the start achieves. A stationary point that is worse is not taken.
            keep_durations: Phases, by index, whose guessed durations are held until the rest has
                settled. A stationary point that is worse than that is not taken either.
        """
        descent = Descent(self._case)
        found = descent.run(self._own(start), objective, keep_durations)
        self._failures[:] = self._failures or descent.failures[:1]
        return Candidate(found) if found else None

    def sharpened(self, optimum: Candidate) -> Candidate:
        """The same local optimum on a mesh that resolves its objective to about 1e-6."""
        try:
            fine: Iterate = Attempt(Settings(1e-6, 500, 10)).refine(optimum._iterate)._iterate
        except StuckError:
            return optimum
        return Candidate(replace(flattened(fine), objective=fine.objective))

    def refine(self, optimum: Candidate, tol: float) -> Solution | None:
        """A local optimum at full accuracy and with every check, or None; `failure` then says why.

        A solution whose `error` is above `TRUSTED` has not converged at all.
        """
        try:
            return Attempt(settings_of(tol), whole=True).refine(optimum._iterate)
        except StuckError as stuck:
            self._failures[:] = [(stuck, optimum._iterate)]
            return None

    def follow(self, earlier: Solution, tol: float) -> Solution | None:
        """The solution here on the mesh and switching structure of an earlier one, or None if they
        no longer fit or it solved another problem."""
        iterate = earlier._iterate
        if iterate is None or iterate.nlp.model is not self._model:
            return None
        return Attempt(settings_of(tol), whole=True).resume(iterate, self._case)

    def failure(self, tol: float) -> SolveError | None:
        """Why the last `refine` failed, or else the first `solve_locally`, here or in a problem
        made by `holding`. None if none has failed."""
        for stuck, start in self._failures:
            message = diagnose(stuck.iterate, start, stuck.status)
            return SolveError(message, assemble(stuck.iterate, "failed", message, tol))
        return None

    def _own(self, candidate: Candidate) -> Iterate:
        """The candidate as a point of this problem, with multipliers."""
        iterate = replace(candidate._iterate, case=self._case)
        if iterate.nlp.model is not self._model:
            return with_multipliers(replace(iterate, nlp=transcribe(self._model, iterate.nlp.mesh)))
        return with_multipliers(iterate) if np.isnan(iterate.objective) else iterate


def check_tolerance(tol: float) -> None:
    """Raise `InputError` unless the solver accepts this `tol`."""
    settings_of(tol)


def solve_statement(statement: Statement, parameters: Values, tol: float = 1e-8) -> Solution:
    """A problem's statement, or a variant of it, solved as `Problem.solve` does by default."""
    return solve(statement, tol, parameters)
