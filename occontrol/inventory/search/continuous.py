"""The solve of a cycle whose decisions are continuous, from its options to its plan."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

from occontrol import interrupts
from occontrol.collocation.parametric import numerics
from occontrol.collocation.result.solution import Solution
from occontrol.collocation.statement.declarations import number, parameter_values
from occontrol.errors import InputError, Interrupted, SolveError, unknown_name
from occontrol.inventory.cycle import Cycle
from occontrol.inventory.evaluation.reduced_problem import Point, ReducedProblem
from occontrol.inventory.formulation.empty import empty_regimes
from occontrol.inventory.formulation.program import compiled
from occontrol.inventory.formulation.unknowns import level_name
from occontrol.inventory.options import Options
from occontrol.inventory.result.plan import Plan, plan_of
from occontrol.inventory.search import coverage, verdicts
from occontrol.inventory.search.box import Box, first_box
from occontrol.inventory.search.challenge.challenger import Extent
from occontrol.inventory.search.optimiser import Advice, Optimiser
from occontrol.inventory.search.runaway import refuse_runaway
from occontrol.inventory.search.steps import solve_in_steps

THOROUGH = 6  # times the usual effort, which is spent before any negative verdict


class Solve:
    """One solve of a cycle. With `gives_up`, an unprofitable cycle gets no plan of least loss."""

    def __init__(
        self,
        cycle: Cycle,
        changes: Mapping[str, float],
        options: Options,
        advise: Callable[[Box], Advice] = lambda _: Advice(),
        gives_up: bool = False,
    ) -> None:
        self.cycle, self.options, self.advise, self.gives_up = cycle, options, advise, gives_up
        self.parameters = parameter_values(cycle.parameters, changes)
        for name, value in options.fixed.items():
            if name not in cycle.decisions:
                raise InputError(unknown_name("decision", name, cycle.decisions))
            number(value, f"the fixed value of '{name}'")
        if options.steps and not any(regime.controls for regime in cycle.regimes):
            raise InputError("steps limit a control to a few values, and this model has no control")
        self._direct = options.method == "direct"

    def run(self) -> Plan:
        """The best plan, refined, checked and challenged.

        Raises:
            SolveError: No plan was found. `NoOptimumError` and `InfeasibleError` have evidence.
            Interrupted: Ctrl-C was pressed. It holds the best plan so far.
        """
        with self._prepared():
            try:
                return self._followed() or self._solved()
            except interrupts.OutOfTimeError:
                return self._out_of_time()

    def estimate(self, sharp: bool = False) -> Plan | None:
        """The best plan on a coarse mesh, or with `sharp` refined, but never challenged.

        A plan that is not refined is "unfinished", and None means that nothing feasible was found.
        The direct method follows its warm start's own optimum, even if that loses money.

        Raises:
            NoOptimumError: Feasible plans keep improving.
        """
        with self._prepared():
            free, final = self._free, self._final
            if not self._resume():
                self._explore(0 if self._direct else 1)
                if free.only_loses:
                    return self._plan(None, "unprofitable", verdicts.unprofitable(free))
                free.optima.walk_cases()
            if not free.optima.points:
                refuse_runaway(free.search)
                return None
            if final is not free:
                solve_in_steps(free.optima, final.optima)
            if not sharp:
                return next(map(self._estimated, final.optima.points), None)
            solution = final.optima.refined(self.options.tol)
            return self._plan(solution) if solution else None

    def others(self) -> list[Plan]:
        """After `estimate`, the other local optima that it came across, best first."""
        with numerics():
            return [self._estimated(point) for point in self._final.optima.points[1:]]

    def _estimated(self, point: Point) -> Plan:
        return self._plan(point.candidate.unchecked("unfinished", "an estimate, on a coarse mesh"))

    @contextmanager
    def _prepared(self) -> Iterator[None]:
        options = self.options
        with numerics(), interrupts.time_limit(options.max_seconds):
            self._empty, self._one_sided = empty_regimes(self.cycle, self.parameters)
            self._box = first_box(self.cycle, self.parameters, options.fixed)
            settings = (self._box, options.seed, options.progress or (lambda *_: None))
            # With steps, the search runs with free controls, and the steps start from its optima.
            self._free = self._final = Optimiser(self._problem(), *settings)
            if options.steps:
                self._final = Optimiser(self._problem(options.steps), *settings)
            try:
                yield
            except KeyboardInterrupt:
                interrupts.dismiss()
                message = (
                    "interrupted: this is the best plan so far, on a coarse mesh and unchecked"
                )
                raise Interrupted(self._so_far("unfinished", message)) from None

    def _problem(self, steps: int | None = None) -> ReducedProblem:
        program = partial(compiled, self.cycle, self._empty, steps, sided=True)
        held = {name: own.low for name, own in self._box.items() if own.limits[0] == own.limits[1]}
        return ReducedProblem(program, self.cycle.horizon, self.parameters, held)

    def _earlier(self, problem: ReducedProblem) -> Solution | None:
        """The solution that a direct solve of this problem can start from."""
        earlier = self.options.warm_start and self.options.warm_start.solution
        return earlier if self._direct and earlier and problem.fits(earlier) else None

    def _followed(self) -> Plan | None:
        """A direct solve that keeps an earlier plan's mesh and switches."""
        final, tol = self._final, self.options.tol
        earlier = self._earlier(final.problem)
        if earlier is None or earlier.status != "optimal":
            return None
        solution = final.problem.followed(earlier, tol)
        if not solution or solution.status != "optimal" or self._loses(solution):
            return None
        solution = final.challenged(solution, tol, Extent.NEAR)
        return self._plan(solution) if solution.status == "optimal" else None

    def _resume(self) -> bool:
        """Solve locally from an earlier plan, and say whether that gave an optimum."""
        problem = self._free.problem
        earlier = self._earlier(problem)
        return bool(
            earlier and self._free.optima.add(problem.local_solve(problem.resumed(earlier)))
        )

    def _explore(self, effort: int) -> None:
        free, earlier = self._free, self.options.warm_start
        advice = Advice() if free.searched else self.advise(self._box)
        if earlier and earlier.solution and not free.searched:
            start = {**earlier.solution.variables, "ends": earlier.ends}
            for piece, phase in zip(
                free.problem.program.pieces, earlier.solution.phases, strict=False
            ):
                for name in phase.controls:
                    middle = phase.control(name)((phase.t0 + phase.tf) / 2)
                    start[level_name(name, piece.phase.name)] = middle
            advice = replace(advice, starts=[start, *advice.starts])
        free.explore(advice, effort)

    def _loses(self, solution: Solution) -> bool:
        return self._free.loses(self._free.problem.sign * solution.objective)

    def _solved(self) -> Plan:
        """Search with growing effort, until a solution stands or the widest search is spent."""
        free, final, tol, solution = self._free, self._final, self.options.tol, None
        for effort in (0, 1, THOROUGH) if self._direct else (1, THOROUGH):
            if effort or not self._resume() or free.only_loses:
                self._explore(effort)
            if free.only_loses:
                continue
            if final is not free:
                free.optima.walk_cases()
                solve_in_steps(free.optima, final.optima)
            solution = final.conclude(tol, rivals=not self._direct)
            if solution and not self._loses(solution):
                return self._plan(solution)
        if solution is None and (free.loss < 0 or not free.only_loses or coverage.unexplored(free)):
            raise verdicts.failure(free, tol)
        message = verdicts.unprofitable(free)
        if final is not free and not free.only_loses:
            message = f"no policy with {self.options.steps} steps was found to earn a profit"
        solution = None if self.gives_up or final is not free else free.least_loss(tol)
        if solution:
            message += "; the plan shown loses least among the plans near it"
        return self._plan(solution, "unprofitable", message)

    def _out_of_time(self) -> Plan:
        message = "the time limit was reached, and this is the best plan so far"
        optima = self._final.optima
        with suppress(interrupts.OutOfTimeError):
            optima.refined(self.options.tol)
        if (solution := optima.best_solution()) and not self._loses(solution):
            return self._plan(solution, "inexact", f"{message}: {solution.message}")
        if plan := self._so_far("inexact", f"{message}, unchecked"):
            return plan
        raise SolveError("the time limit was reached before any feasible plan was found")

    def _so_far(self, status: str, message: str) -> Plan | None:
        tol = self.options.tol
        for optimiser in (self._final, self._free):
            if optimiser.optima.points:
                solution = optimiser.optima.points[0].candidate.unchecked(status, message, tol)
            elif optimiser.searched and optimiser.search.feasible:
                best = optimiser.search.trials[0]
                solution = optimiser.problem.unchecked(best, status, message, tol)
            else:
                continue
            return self._plan(solution, status, message, optimiser)
        return None

    def _plan(
        self,
        solution: Solution | None,
        status: str = "",
        message: str = "",
        source: Optimiser | None = None,
    ) -> Plan:
        """The plan of a solution. Its own status and message stand unless others are given."""
        source = source or self._final
        if solution and not status:
            status = "unprofitable" if self._loses(solution) else solution.status
        report = {"method": self.options.method, "seed": self.options.seed}
        report |= coverage.report(self._free, source, solution)
        message = message or (solution.message if solution else "")
        program = source.problem.program
        return plan_of(status, message, program, self.parameters, solution, report, self._one_sided)
