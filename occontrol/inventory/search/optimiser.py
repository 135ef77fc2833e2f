"""The optimisation of one program: the search, the local optima that it leads to, the challenge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from occontrol.collocation.parametric import SADDLE, VANISHED, Array
from occontrol.collocation.result.solution import Solution
from occontrol.inventory.evaluation.reduced_problem import Point, ReducedProblem
from occontrol.inventory.evaluation.replay import Replay
from occontrol.inventory.evaluation.simulator import LOSING, Trials
from occontrol.inventory.search.box import Box
from occontrol.inventory.search.challenge import regimes
from occontrol.inventory.search.challenge.challenger import Challenger, Extent, Outcome
from occontrol.inventory.search.global_search import LEADERS, Progress, Search
from occontrol.inventory.search.local_optima import COARSE, LocalOptima
from occontrol.inventory.search.runaway import refuse_runaway, unopposed
from occontrol.inventory.search.swarm.collocated_bats import best_bats
from occontrol.inventory.search.swarm.space import Axes, Space

MOST_ROUNDS = 40  # of challenges; each one that is lost leads to a better optimum
LOST = 1e-7  # relative: a refinement that loses more than this may have left its optimum
OUTFLOWN = 0.003  # the relative lead of an optimum over the bats at which they fly again
FLAT = 1e-4  # a relative curvature below which the regimes may be dealt out in another way
MARGINAL = 0.05  # of the revenue: a profit this thin may be beaten from a plan that seems to lose
BREAK_EVEN = 0.2  # a simulated plan that loses less than this share of its revenue may yet earn


@dataclass(frozen=True)
class Advice:
    """Plans that a model's author expects to be good.

    Each start gives some decisions by name. It may give the time at which each regime ends, as
    "ends", and a constant value for a control, under its `level_name`. If the starts are the
    best of `screened` plans that a closed form has scored, they take the place of the first scan.
    """

    starts: Sequence[Mapping[str, Any]] = ()
    screened: int = 0


class Optimiser:
    """The simulator is compiled when it is first needed; a warm local solve does without it."""

    def __init__(self, problem: ReducedProblem, box: Box, seed: int, progress: Progress) -> None:
        self.problem, self.box, self.seed, self.progress = problem, box, seed, progress
        self.optima = LocalOptima(problem, progress)
        self.loss = np.inf  # the least of a single cycle, where that was solved for
        self.outcome: Outcome | None = None  # of the last challenge
        self.peaks: list[Solution] = []  # the true local optima, best first
        self._retried, self._screened = False, 0
        self._flown = -np.inf  # the best merit that the bats reached, if they flew

    @cached_property
    def search(self) -> Search:
        simulator = self.problem.simulator
        space = Space(simulator, self.box, np.random.default_rng(self.seed))
        return Search(simulator, space, self.progress)

    @cached_property
    def challenger(self) -> Challenger:
        return Challenger(self.problem.simulator, self.search.space)

    @property
    def searched(self) -> bool:
        return "search" in vars(self) and bool(self.search)

    @property
    def evaluations(self) -> int:
        """The plans that were scored, apart from challengers."""
        if not self.searched:
            return 0
        challengers = self.challenger.count if "challenger" in vars(self) else 0
        return self._screened + self.problem.simulator.count - challengers

    def loses(self, objective: float) -> bool:
        """Whether a model that sells something earns nothing at this objective, to be minimised."""
        return self.problem.program.sells and objective >= 0

    @property
    def only_loses(self) -> bool:
        """Whether there are feasible plans, and none of them earns."""
        found = [point.objective for point in self.optima.points]
        if self.searched and self.search.feasible:
            found.append(1.0 if self.search.loses else -1.0)
        return bool(found) and self.loses(min(found))

    def explore(self, advice: Advice, effort: int) -> None:
        """Search, and solve locally from each region that may hold the optimum.

        With an `effort` of zero, only a start is looked for, and only if no advised one will do.

        Raises:
            NoOptimumError: The best plan found is running away.
        """
        search, simulator = self.search, self.problem.simulator
        search.seed([simulator.plan_from(start, start.get("ends", ())) for start in advice.starts])
        self._screened += advice.screened
        trusted = bool(search) and search.feasible  # whether the starts replace the scan
        trusted = trusted and (advice.screened > 0 if effort else not search.loses)
        # After a closed form's screening, the usual search is already the second opinion.
        effort = min(effort, 1) if self._screened else effort
        if not trusted:
            search.scan(effort or 1)
        if effort and not trusted:
            search.fly(effort)
            self._flown = float(search.merits[0])
        axes = search.axes = search.axes or (search.suggested_box() if trusted else search.box())
        if effort and not trusted and not search.loses:
            refuse_runaway(search, suspects=unopposed(search))
        if effort == 0 or not search.feasible:
            leaders = search.trials[0]
        else:
            leaders = search.contenders() if trusted else search.leaders(axes)
        leaders = leaders[:LEADERS]
        losing = (leaders.violation == 0) & (leaders.merit(search.must_earn) >= LOSING)
        if losing.any() and leaders.gain[0] < MARGINAL * leaders.revenue[0]:
            self._try_to_earn(leaders[losing])
        if not losing.all():
            self._solve_from(leaders[~losing], axes, effort > 0)

    def _solve_from(self, leaders: Trials, axes: Axes, with_bats: bool) -> None:
        search, optima, simulator = self.search, self.optima, self.problem.simulator
        flown = with_bats and simulator.has_controls and search.feasible
        bats = best_bats(search, axes, self.problem, leaders) if flown else {}
        for k in range(len(leaders)):
            self.progress("climb", k, len(leaders))
            point = self.problem.local_solve(bats[k], bats[k].objective) if k in bats else None
            optima.add(point)
            if point is None:
                optima.solve_from(leaders[k])
        if not optima.points and search.feasible:
            optima.solve_from(search.polished(leaders.coordinates[:, 0]), finer=2)

    def _try_to_earn(self, leaders: Trials) -> None:
        """From plans that lose, solve for the gain of one cycle. That has an optimum even if it is
        a loss, which the loss per unit time has not. If it is a profit, go on from there."""
        problem, once = self.problem, self.problem.single_cycle()
        for k, plan in enumerate(leaders.coordinates.T):
            if k and leaders.gain[k] < -BREAK_EVEN * leaders.revenue[k]:
                break
            problem.solves += 1
            single = once.local_solve(once.guess(problem.simulator, plan))
            if single is None or abs(single.objective - self.loss) < COARSE * abs(single.objective):
                continue
            best = single.candidate
            if abs(best.objective) < COARSE * leaders.revenue[k]:  # too near to tell its sign
                best = single.problem.sharpened(best)
            self.loss = min(self.loss, best.objective)
            if best.objective < 0:
                start = replace(problem.guess(problem.simulator, plan), candidate=best)
                self.optima.add(problem.local_solve(start, 0.0))

    def challenged(self, solution: Solution, tol: float, extent: Extent = Extent.WIDE) -> Solution:
        """The solution with the checks of its challenge, and not optimal if it fails one."""
        known = self._known_plans()
        extent = Extent.FAR if self.searched and not self._screened else extent
        self.outcome = outcome = self.challenger.challenge(solution, tol, known, extent)
        self.peaks = [solution]
        checks = {**solution.checks, **{check.name: check for check in outcome.checks}}
        failed = [f"{c.name} ({c.value:.1e}, {c.where})" for c in outcome.checks if not c.passed]
        if not failed:
            return replace(solution, checks=checks)
        message = f"{solution.message}; failed: {', '.join(failed)}"
        return replace(solution, checks=checks, status="inexact", message=message)

    def _lost_points(self) -> list[Point]:
        """Those whose refinement failed, or gave up a lead over all the others."""
        optima = self.optima
        level = min(map(optima.objective, optima.points), default=np.inf)
        return [
            point
            for point, solution in optima.solutions.items()
            if solution is None
            or (
                point.objective < level
                and optima.objective(point) > point.objective + LOST * abs(level)
            )
        ]

    def _known_plans(self) -> list[Array]:
        """The best plans seen that collocation may have failed to reach, or to refine."""
        lost = (point.candidate.unchecked() for point in self._lost_points())
        plans = [Replay(self.problem.simulator, solution).plan[:, None] for solution in lost]
        return [*plans, self.search.elite(LEADERS)] if self.searched else plans

    def conclude(self, tol: float, rivals: bool) -> Solution | None:
        """Refine the best optimum and challenge it, and go on from any plan that beats it.

        With `rivals`, also solve from plans in other valleys that come close.

        Raises:
            NoOptimumError: The solution is in doubt, and feasible plans keep improving.
        """
        optima, best, judged, lost = self.optima, None, None, 0
        for done in range(MOST_ROUNDS):
            optima.walk_cases()
            solution = optima.refined(tol)
            if solution is None or (solution is best and len(self._lost_points()) == lost):
                break
            lost = len(self._lost_points())
            self.progress("challenge", done, done + 1)
            best, judged = solution, self.challenged(solution, tol)
            assert self.outcome is not None
            # An even split is flat in the new end, so a free solve may just close the regime again.
            for split in self.outcome.reopened:
                optima.solve_from(split, kept=self._reopened_phases(best, split))
            optima.solve_from_each(self.outcome.rivals if rivals else [], "challenge")
            if not self.outcome.winner:
                self._search_around(self.outcome.own)
            if rivals and optima.point_of(best).candidate.curvature < FLAT:
                for shifted in regimes.shifts(Replay(self.problem.simulator, best)):
                    optima.solve_from(shifted, kept=range(len(best.phases) - 1))
            if winner := self.outcome.winner:
                self.problem.simulator.make_room(winner.coordinates)
                self.search.score(winner.coordinates)
                refuse_runaway(self.search, replace(best, status="failed"), unopposed(self.search))
                optima.solve_from(winner)
            if judged.status != "optimal" and optima.refined(tol) is best:
                self._start_again(best)
        if best and self._is_spurious():
            self.optima.points.clear()
            return None
        if best is None:
            refuse_runaway(self.search)
        elif (suspects := self._suspects(best)).any():
            self.search.seed([Replay(self.problem.simulator, best).plan])
            refuse_runaway(self.search, replace(best, status="failed"), suspects)
        for point, other in optima.others(best) if best else ():
            objective = optima.objective(point)
            if not self.loses(objective) and self.challenger.is_local_optimum(other, objective):
                self.peaks.append(other)
        return judged

    def _search_around(self, plan: Trials) -> None:
        """Let the bats fly again around an optimum that is well ahead of them. They had not
        converged, so their best plans say nothing of where other optima lie."""
        search = self.search
        if plan.merit(search.must_earn)[0] < self._flown - OUTFLOWN:
            search.score(plan.coordinates)
            search.fly(1)
            self._flown = float(search.merits[0])
            assert search.axes is not None
            others = search.leaders(search.axes)
            new = np.flatnonzero((others.coordinates != plan.coordinates).any(axis=0))
            self.optima.solve_from_each([others[int(k)] for k in new], "challenge")

    def _reopened_phases(self, solution: Solution, split: Trials) -> list[int]:
        """The phases that are empty in a solution, and have a length in another plan."""
        simulator = self.problem.simulator
        times = self.problem.guess(simulator, split.coordinates[:, 0]).candidate.times
        empty = Replay(simulator, solution).empty
        return [k for k in empty if times[k][1] - times[k][0] > VANISHED * times[-1][1]]

    def _start_again(self, solution: Solution) -> None:
        """Give collocation a more exact start and a finer mesh, where it has fallen short."""
        winner = self.outcome and self.outcome.winner
        if winner or not self._retried:
            self._retried = True
            own = Replay(self.problem.simulator, solution).plan
            plan = winner.coordinates[:, 0] if winner else own
            self.optima.solve_from(self.search.polished(plan), finer=2)

    def _is_spurious(self) -> bool:
        """Whether a solution is feasible only to the solver, as a cycle of almost no length can be:
        its replay fails, and so has every plan of the search."""
        assert self.outcome is not None
        replayed = self.outcome.replay.passed or self.problem.simulator.has_controls
        return not replayed and not (self.searched and self.search.feasible)

    def _suspects(self, best: Solution) -> Array:
        """The coordinates in which a solution may lie on a slope that only flattens out.

        The challenge shows those that creep on their own. Several that creep together leave a flat
        direction, and lie far from every scale that the model gives them.
        """
        assert self.outcome is not None
        space, found = self.search.space, self.outcome.creeping
        if any(piece.steps for piece in self.problem.program.pieces):
            return np.zeros_like(found)  # the optimum with free controls bounds it
        if self.outcome.winner:
            return np.ones_like(found)
        if best.status == "optimal" and self.optima.point_of(best).candidate.curvature > SADDLE:
            return found
        return found | space.remote(Replay(self.problem.simulator, best).plan)

    def least_loss(self, tol: float) -> Solution | None:
        """A local optimum near the plans that come closest to earning, if there is one."""
        self.optima.solve_from(self.search.trials[0])
        point = next(iter(self.optima.points), None)
        if point is None or point.candidate.curvature < -SADDLE:
            return None
        coarse, problem = point.candidate.unchecked(), self.problem
        if not self.challenger.is_local_optimum(coarse, point.objective):
            return None
        # A loss that falls as the cycle lengthens has false minima, which move with the mesh.
        plan = Replay(problem.simulator, coarse).plan
        finer = problem.local_solve(problem.guess(problem.simulator, plan, 2))
        if finer is None or abs(finer.objective / point.objective - 1) > 10 * COARSE:
            return None
        solution = self.optima.refined(tol)
        return solution if solution and solution.status == "optimal" else None
