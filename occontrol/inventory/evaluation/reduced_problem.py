"""A cycle's objective by collocation: at given decisions, and at the local optimum near a plan."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from occontrol.collocation.parametric import (
    Array,
    Candidate,
    MappedFunction,
    ParametricProblem,
    column,
    mesh_edges,
)
from occontrol.collocation.result.solution import Solution
from occontrol.errors import InputError, SolveError
from occontrol.inventory.evaluation.guesses import hints_for
from occontrol.inventory.evaluation.simulator import Simulator, Trials
from occontrol.inventory.formulation.program import Program

MOST_INTERVALS = 24  # of the coarse mesh of one phase
RUNAWAY = 300  # a local solve that stretches the cycle this much has slid down an endless slope
WARM_INTERVALS = 3  # the same, when it is copied from an earlier solution

Values = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Point:
    """A guess or a result on a coarse mesh, in one case of the model."""

    problem: ParametricProblem
    candidate: Candidate
    case: Values  # the value of each condition

    @property
    def objective(self) -> float:
        """To be minimised."""
        return self.candidate.objective


class ReducedProblem:
    """The program that `compile` gives for a horizon, at given parameters and held decisions."""

    def __init__(
        self, compile: Callable[[Any], Program], horizon: Any, parameters: Values, held: Values
    ) -> None:
        self._compile, self.program = compile, compile(horizon)
        self.parameters, self.held = parameters, held
        self.sign = self.program.problem.statement().sign
        self.solves = 0
        self.slid: tuple[float, float] | None = None  # the length and objective of a runaway solve
        self._meshes: dict[tuple[int, ...], ParametricProblem] = {}
        self._check_roots()

    def _check_roots(self) -> None:
        """Refuse parameters at which demand falls with the stock too fast to use it up."""
        given = self.program.problem.statement().parameters
        for piece in (piece for piece in self.program.pieces if piece.root is not None):
            roots = MappedFunction([p.symbol for p in given.values()], root=column([piece.root]))
            root = float(roots(np.array([[self.parameters[name] for name in given]]))[0, 0])
            if not 0 < root <= 1:
                raise InputError(
                    f"in regime {piece.phase.name} demand falls like I^{1 - root:g}, so stock "
                    "never runs out; the exponent must be at least 0 and below 1"
                )

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.program, self.parameters, self.held)

    def single_cycle(self) -> "ReducedProblem":
        """The same cycle, with the gain of one cycle as its objective."""
        return ReducedProblem(self._compile, "single", self.parameters, self.held)

    def coarse(self, intervals: Sequence[int], case: Values) -> ParametricProblem:
        key = tuple(intervals)
        if key not in self._meshes:
            self._meshes[key] = ParametricProblem(self.program.problem, self.parameters, key)
        return self._meshes[key].holding({**self.held, **case})

    def guess(self, simulator: Simulator, plan: Array, finer: int = 1) -> Point:
        """A plan of a simulator, which may be that of the same cycle under another objective.

        `finer` multiplies the mesh.
        """
        hints, intervals = hints_for(simulator, plan)
        case = {name: hints.variables[name] for name in self.program.conditions}
        problem = self.coarse([min(finer * count, MOST_INTERVALS) for count in intervals], case)
        return Point(problem, problem.guess(hints), case)

    def fits(self, solution: Solution) -> bool:
        """Whether a solution has this program's phases and variables."""
        statement = self.program.problem.statement()
        same_phases = [phase.name for phase in solution.phases] == list(statement.phases)
        return same_phases and solution.variables.keys() >= statement.variables.keys()

    def resumed(self, solution: Solution) -> Point:
        """A guess from a solution that `fits`, at other parameters or held values."""
        case = {name: solution[name] for name in self.program.conditions}
        intervals = [min(len(mesh_edges(phase)) - 1, WARM_INTERVALS) for phase in solution.phases]
        problem = self.coarse(intervals, case)
        return Point(problem, problem.guess_from(solution), case)

    def followed(self, solution: Solution, tol: float) -> Solution | None:
        """The solution here on the mesh and switches of an earlier one, if they still fit."""
        case = {name: solution[name] for name in self.program.conditions}
        return self.coarse([1] * len(solution.phases), case).follow(solution, tol)

    def in_case(self, point: Point, case: Values) -> Point:
        return Point(point.problem.holding(case), point.candidate, case)

    def score(self, start: Point, decisions: Values) -> Point | None:
        """The best of all that is left when these decisions are held too."""
        self.solves += 1
        found = start.problem.holding(decisions).solve_roughly(start.candidate, persist=False)
        return replace(start, candidate=found) if found else None

    def local_solve(
        self, start: Point, objective: float = np.inf, keep_durations: Sequence[int] = ()
    ) -> Point | None:
        """The local optimum that a start leads to, which achieves about `objective`."""
        self.solves += 1
        found = start.problem.solve_locally(
            start.candidate, objective, keep_durations=keep_durations
        )
        if found and found.times[-1][1] > RUNAWAY * start.candidate.times[-1][1] > 0:
            self.slid = (found.times[-1][1], self.sign * found.objective)
            return None
        return replace(start, candidate=found) if found else None

    def failure(self, tol: float) -> SolveError | None:
        """Why a solve failed, if one has."""
        return next(filter(None, (coarse.failure(tol) for coarse in self._meshes.values())), None)

    def unchecked(self, trial: Trials, status: str, message: str, tol: float) -> Solution:
        """A simulated plan as a solution that claims no accuracy."""
        point = self.guess(self.simulator, trial.coordinates[:, 0])
        solution = point.candidate.unchecked(status, message, tol)
        return replace(solution, objective=self.sign * float(trial.objective[0]))
