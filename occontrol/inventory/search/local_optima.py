"""The local optima that a search has found, and the refinement of the best."""

from collections.abc import Sequence

import numpy as np

from occontrol.collocation.parametric import SADDLE, TRUSTED, Candidate, end_values
from occontrol.collocation.result.solution import Solution
from occontrol.inventory.evaluation.reduced_problem import Point, ReducedProblem, Values
from occontrol.inventory.evaluation.simulator import Trials
from occontrol.inventory.result.readings import readings
from occontrol.inventory.search.global_search import Progress

COARSE = 2e-3  # optima this close on a coarse mesh could change places on a fine one
MOST_REFINED = 3  # optima that are refined at a time
SAME = 1e-3  # of their sizes: variables and times that are nearer belong to one optimum


def _same(one: Candidate, other: Candidate) -> bool:
    """Whether two optima are one, or differ only in what has no effect."""
    if abs(one.objective - other.objective) <= 1e-9 * abs(one.objective):
        return True
    times = np.abs(np.subtract(one.times, other.times)).max() <= SAME * one.times[-1][1]
    gaps = (abs(x - other.variables[n]) / one.sizes[n] for n, x in one.variables.items())
    return bool(times) and max(gaps, default=0.0) <= SAME


class LocalOptima:
    """The distinct local optima of a reduced problem, best first."""

    def __init__(self, problem: ReducedProblem, progress: Progress) -> None:
        self.problem, self.progress = problem, progress
        self.points: list[Point] = []
        self.solutions: dict[Point, Solution | None] = {}  # those that were refined
        self._cases: set[tuple[float, ...]] = set()

    def add(self, point: Point | None) -> Point | None:
        """Keep a local optimum, and return it if it is new."""
        if point is None:
            return None
        self._cases.add(tuple(point.case.values()))
        for known in self.points:
            failed = known in self.solutions and not _is_optimal(self.solutions[known])
            if not failed and _same(known.candidate, point.candidate):
                return None
        self.points = sorted([*self.points, point], key=self.objective)
        return point

    def objective(self, point: Point) -> float:
        """To be minimised, as accurately as it is known."""
        solution = self.solutions.get(point)
        return self.problem.sign * solution.objective if solution else point.objective

    def solve_from(self, trial: Trials, finer: int = 1, kept: Sequence[int] = ()) -> Point | None:
        """Solve locally from a simulated plan, and return the optimum if it is new.

        The phases in `kept` hold their durations until the rest has settled.
        """
        problem = self.problem
        start = problem.guess(problem.simulator, trial.coordinates[:, 0], finer)
        achieved = np.inf if trial.violation[0] else float(trial.objective[0])
        return self.add(problem.local_solve(start, achieved, kept))

    def solve_from_each(self, trials: Sequence[Trials], stage: str) -> None:
        for done, trial in enumerate(trials):
            self.progress(stage, done, len(trials))
            self.solve_from(trial)

    def walk_cases(self) -> None:
        """From the best optimum, go on to neighbouring whole numbers of each floor or ceiling for
        as long as that pays, with steps that double. A swarm is too sparse to compare hundreds of
        such teeth."""
        variables = self.problem.program.problem.statement().variables
        counts = [n for n in self.problem.program.conditions if variables[n].bounds != (0.0, 1.0)]
        best = None
        while self.points and best is not self.points[0]:
            best = self.points[0]
            for name, step in ((name, step) for name in counts for step in (1, -1)):
                while True:
                    start = self.points[0]
                    case = {**start.case, name: start.case[name] + step}
                    if tuple(case.values()) in self._cases:
                        break
                    if point := self._solve_case(start, case):
                        self._cross_edges(point, counts)
                    if self.points[0] is start:
                        break
                    step *= 2

    def _solve_case(self, start: Point, case: Values) -> Point | None:
        self._cases.add(tuple(case.values()))
        self.progress("cases", len(self._cases), len(self._cases) + 1)
        self.add(point := self.problem.local_solve(self.problem.in_case(start, case)))
        return point

    def _cross_edges(self, point: Point, counts: list[str]) -> None:
        """Try the other side of each plain condition that holds a point back, as a price break may
        once an order fills one more truck."""
        if len(counts) == len(point.case):
            return
        for name in readings(self.problem.program).conditions_at_edge(end_values(point.candidate)):
            case = {**point.case, name: 1 - point.case[name]}
            if name not in counts and tuple(case.values()) not in self._cases:
                self._solve_case(point, case)

    def refined(self, tol: float) -> Solution | None:
        """The best optimum at full accuracy. One that does not survive refinement was false."""
        drift, count = 0.0, 0
        for point in list(self.points):
            sound = [self.objective(p) for p, s in self.solutions.items() if _is_optimal(s)]
            doubt = COARSE * (10 if point.problem.branching else 1) * abs(point.objective)
            if sound and (
                point.objective > min(sound) + doubt + 3 * drift or count >= MOST_REFINED
            ):
                break
            if point not in self.solutions:
                self.progress("refine", count, len(self.points))
                solution = point.problem.refine(point.candidate, tol)
                self.solutions[point] = solution if solution and solution.error < TRUSTED else None
                drift, count = max(drift, abs(self.objective(point) - point.objective)), count + 1
        self.points.sort(key=self.objective)
        return self.best_solution()

    def best_solution(self) -> Solution | None:
        """The best of the optima that have been refined."""

        def rank(s: Solution) -> float:
            """An inexact solution wins only by more than its error; it is then reported as such."""
            doubt = 0.0 if s.status == "optimal" else 10 * (s.error + s.tol) * abs(s.objective)
            return self.problem.sign * s.objective + doubt

        return min(filter(None, self.solutions.values()), key=rank, default=None)

    def point_of(self, solution: Solution) -> Point:
        return next(point for point, own in self.solutions.items() if own is solution)

    def others(self, solution: Solution) -> list[tuple[Point, Solution]]:
        """The optima beside this one that are neither saddles nor plateaus."""
        own = self.point_of(solution)
        found: list[tuple[Point, Solution]] = []
        for point in self.points:
            known = [own, *(other for other, _ in found)]
            if self.solutions.get(point, True) is None or point.candidate.curvature <= SADDLE:
                continue
            if not any(_same(point.candidate, other.candidate) for other in known):
                paths = self.solutions.get(point) or point.candidate.unchecked()
                found.append((point, paths))
        return found


def _is_optimal(solution: Solution | None) -> bool:
    return solution is not None and solution.status == "optimal"
