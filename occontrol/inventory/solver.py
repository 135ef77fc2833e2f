"""Solving a cycle: search, climb, refine, and say what was found."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from occontrol.collocation.adaptive import StuckError
from occontrol.collocation.assembly import assemble
from occontrol.collocation.declarations import number
from occontrol.collocation.diagnosis import diagnose, runs_away
from occontrol.collocation.guess import first_iterate
from occontrol.collocation.iterate import Iterate
from occontrol.collocation.kernel import numerics
from occontrol.collocation.newton import with_multipliers
from occontrol.collocation.solution import Solution
from occontrol.collocation.solver import TRUSTED, Attempt, settings_of
from occontrol.errors import InputError, Interrupted, SolveError, unknown_name
from occontrol.inventory.box import first_box
from occontrol.inventory.cycle import Cycle
from occontrol.inventory.landscape import Landscape, Point
from occontrol.inventory.plan import Plan, plan_of
from occontrol.inventory.program import Program, compiled
from occontrol.inventory.scope import Scope, evaluate
from occontrol.inventory.search import Advice, Progress, Search, distinct
from occontrol.inventory.steps import staircases

METHODS = ("hba", "direct")
MAX_STEPS = 50  # in a regime; long before this the steps have all of the path's gain
RIVAL = 2e-3  # peaks this close on the coarse mesh could change places on a fine one
DIRECT_TRIES = 4  # starts that a direct solve goes through, until one leads to an optimum


@dataclass(frozen=True)
class Options:
    method: str = "hba"
    seed: int = 0
    tol: float = 1e-8
    steps: int | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    warm_start: Plan | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(unknown_name("method", str(self.method), METHODS))
        settings_of(self.tol)
        for name, value, low, high in (
            ("seed", self.seed, 0, None),
            ("steps", self.steps, 1, MAX_STEPS),
        ):
            whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
            if (name, value) != ("steps", None) and not (whole and low <= value <= (high or value)):  # type: ignore[operator]
                span = f"from {low} to {high}" if high else f"of {low} or more"
                raise InputError(f"{name} must be a whole number {span}, not {value!r}")
        if not (self.warm_start is None or isinstance(self.warm_start, Plan)):
            raise InputError(f"warm_start must be a plan, not {type(self.warm_start).__name__}")


def empty_regimes(cycle: Cycle, parameters: Mapping[str, float]) -> tuple[frozenset[int], set[str]]:
    """The regimes that the parameters alone make empty, and the parameters that do so.

    Their limits must not constrain the rest, so they are left out of the problem.
    """

    class Reading(dict[str, float]):
        def __getitem__(self, name: str) -> float:
            read.add(name)
            return super().__getitem__(name)

    def known(expression: Any) -> tuple[float | None, set[str]]:
        read.clear()
        try:
            return evaluate(expression, Scope(cycle, None, {}, lookups)), set(read)
        except InputError:
            return None, set()

    read: set[str] = set()
    values = Reading(parameters)
    lookups = {name: (lambda name=name: values[name]) for name in parameters}
    empty, causes, start = set(), set(), known(cycle.initial_stock)
    for index, regime in enumerate(cycle.regimes):
        end = known(regime.until)
        timeless = regime.until_time is None and regime.duration is None and regime.supply == 0
        if timeless and end[0] is not None and end[0] == start[0]:
            empty.add(index)
            causes |= start[1] | end[1]
        start = end
    if len(empty) == len(cycle.regimes):
        raise InputError(
            "every regime ends at the stock with which it starts, so the cycle has no length"
        )
    return frozenset(empty), causes


class Solve:
    """One solve of a cycle. With `gives_up`, an unprofitable cycle gets no plan of least loss."""

    def __init__(
        self,
        cycle: Cycle,
        changes: Mapping[str, float],
        options: Options,
        advise: Callable[[], Advice] = Advice,
        gives_up: bool = False,
    ) -> None:
        self.cycle, self.options, self.advise, self.gives_up = cycle, options, advise, gives_up
        self.parameters = dict(cycle.parameters)
        for name, value in changes.items():
            if name not in cycle.parameters:
                raise InputError(unknown_name("parameter", name, cycle.parameters))
            self.parameters[name] = number(value, f"parameter '{name}'")
        for name, value in options.fixed.items():
            if name not in cycle.decisions:
                raise InputError(unknown_name("decision", name, cycle.decisions))
            number(value, f"the fixed value of '{name}'")
        if options.steps and not any(regime.controls for regime in cycle.regimes):
            raise InputError("steps limit a control to a few values, and this model has no control")
        self.settings = settings_of(options.tol)
        self.progress = options.progress or (lambda *_: None)
        self.report: dict[str, Any] = {"method": options.method, "seed": options.seed}
        self.landscapes: list[Landscape] = []

    def run(self) -> Plan:
        with numerics():
            self.empty, self.one_sided = empty_regimes(self.cycle, self.parameters)
            try:
                return self._resumed() or self._searched()
            except KeyboardInterrupt:
                raise Interrupted(self._unfinished()) from None

    def _program(self, steps: int | None = None, horizon: str | None = None) -> Program:
        return compiled(self.cycle, self.empty, steps, horizon or self.cycle.horizon)

    def _landscape(self, program: Program) -> Landscape:
        fixed = self.options.fixed
        box = (
            self.landscapes[0].box
            if self.landscapes
            else first_box(self.cycle, self.parameters, fixed)
        )
        self.landscapes.append(Landscape(program, self.parameters, fixed, box))
        return self.landscapes[-1]

    def _plan(self, status: str, message: str, program: Program, solution: Solution | None) -> Plan:
        solves = sum(landscape.solves for landscape in self.landscapes)
        report = self.report | {"solves": solves}
        return plan_of(status, message, program, self.parameters, solution, report, self.one_sided)

    def _resumed(self) -> Plan | None:
        """A direct solve that follows an earlier plan's mesh and switches."""
        options, earlier = self.options, self.options.warm_start
        iterate = earlier and earlier.solution and earlier.solution._iterate
        if (
            not iterate
            or options.method != "direct"
            or earlier is None
            or earlier.status != "optimal"
        ):
            return None
        program = self._program(options.steps)
        if iterate.nlp.model is not program.model:
            return None
        case = self._landscape(program).case
        solution = Attempt(self.settings, whole=True).resume(iterate, case)
        if not solution or solution.status != "optimal" or self._loses(program, solution):
            return None
        return self._plan(solution.status, solution.message, program, solution)

    @staticmethod
    def _loses(program: Program, solution: Solution) -> bool:
        return program.sells and solution.objective <= 0

    def _searched(self) -> Plan:
        options, program = self.options, self._program()
        landscape, advice = self._landscape(program), self.advise()
        if options.warm_start and set(options.warm_start.decisions) == set(self.cycle.decisions):
            advice = replace(advice, starts=[options.warm_start.decisions, *advice.starts])
        inside = [
            {n: float(np.clip(start[n], *axis.limits)) for n, axis in landscape.box.items()}
            for start in advice.starts
        ]
        search = Search(landscape, replace(advice, starts=inside), options.seed, self.progress)
        points = search.fly() if options.method == "hba" else search.sample()[:DIRECT_TRIES]
        self.report |= {"evaluations": search.evaluations, "widenings": search.widenings}
        self.report["box"] = {name: [axis.low, axis.high] for name, axis in landscape.box.items()}
        peaks, shortfall = self._climbed(landscape, points)
        if options.steps and peaks:
            landscape, peaks = self._stepped(peaks, points)
        self.report["peaks"] = [
            {"objective": program.model.sign * peak.objective}
            | {"decisions": dict(zip(self.cycle.decisions, peak.w.tolist(), strict=False))}
            for peak in peaks
        ]
        if shortfall is None:
            solution = self._refined(landscape, peaks)
            if not self._loses(program, solution):
                return self._plan(solution.status, solution.message, landscape.program, solution)
        message = "no policy earns a profit"
        if shortfall is not None:
            message += f": the best single cycle loses {shortfall:.6g}"
        try:
            least = None if self.gives_up else self._refined(landscape, peaks)
        except SolveError:
            least = None
        if least is None or least.status != "optimal":
            return self._plan("unprofitable", message, program, None)
        message += "; the plan shown loses least among the plans near it"
        return self._plan("unprofitable", message, landscape.program, least)

    def _climbed(
        self, landscape: Landscape, points: Sequence[Point]
    ) -> tuple[list[Iterate], float | None]:
        """The peaks above the points and, if none can earn, what the best single cycle loses.

        Where a cycle loses money, its loss per unit time shrinks as it is dragged out, and there
        is no peak. So from such points the gain of one cycle is climbed first.
        """
        program, direct = landscape.program, self.options.method == "direct"
        watch = program.sells and program.horizon != "single"
        earning = [
            p for p in points if not watch or p.score < 0 or landscape.rollout(p.values).gain > 0
        ]
        peaks = []
        for done, point in enumerate(earning):
            self.progress("climb", done, len(earning))
            peaks.append(landscape.climb(point))
            if direct and peaks[-1] and not (watch and peaks[-1].objective >= 0):
                break
        found = distinct(peaks)
        losing = [point for point in points if point not in earning]
        if not watch or (
            found and found[0].objective < 0 and (direct or not self._marginal(found[0]))
        ):
            return found, None
        once = self._landscape(self._program(horizon="single"))
        singles = distinct([once.climb(Point(point.values, np.inf)) for point in losing or points])
        for single in singles:
            if single.objective < 0:
                start = replace(
                    single,
                    nlp=landscape.start(landscape.rollout(points[0].values)).nlp,
                    case=landscape.case,
                )
                peaks.append(landscape.climb_from(with_multipliers(start), 0.0))
        found = distinct(peaks)
        if (found and found[0].objective < 0) or not singles or singles[0].objective < 0:
            return found, None
        if not self.gives_up:
            found = distinct(peaks + [landscape.climb(point) for point in losing[:2]])
        return found, singles[0].objective

    @staticmethod
    def _marginal(peak: Iterate) -> bool:
        """Whether the best profit is so small a share of the takings that a point which seemed to
        lose may yet lie below a higher peak."""
        takings = sum(abs(track.q[-1]) for track in peak.tracks)
        return -peak.objective * peak.tracks[-1].times[-1] < 0.05 * takings

    def _stepped(
        self, peaks: list[Iterate], points: Sequence[Point]
    ) -> tuple[Landscape, list[Iterate]]:
        landscape = self._landscape(self._program(self.options.steps))
        found = []
        for done, peak in enumerate(peaks):
            self.progress("steps", done, len(peaks))
            best = min((other.objective for other in found if other), default=np.inf)
            for hints in staircases(peak, landscape.program) if peak.objective < best else ():
                start = first_iterate(landscape.model, landscape.case, landscape.mesh, hints)
                found.append(landscape.climb_from(with_multipliers(start), np.inf))
        return landscape, distinct(found)

    def _refined(self, landscape: Landscape, peaks: list[Iterate]) -> Solution:
        """The best peak at full accuracy. One that does not survive refinement was false."""
        solutions: list[Solution] = []
        sign, failure = landscape.model.sign, None
        for done, peak in enumerate(peaks):
            sound = [sign * s.objective for s in solutions if s.status == "optimal"]
            if sound and peak.objective > min(sound) + RIVAL * abs(min(sound)):
                break
            self.progress("refine", done, len(peaks))
            try:
                solutions.append(Attempt(self.settings, whole=True).refine(peak))
            except StuckError as stuck:
                failure = failure or (stuck, peak)
        solutions = [solution for solution in solutions if solution.error < TRUSTED]
        if solutions:
            # An inexact solution wins only by more than its error; it is then reported as such.
            def rank(s: Solution) -> float:
                return sign * s.objective + (s.status != "optimal") * (s.error + s.tol) * abs(
                    s.objective
                )

            best = min(solutions, key=rank)
            origin = landscape.start(
                landscape.rollout({n: a.high for n, a in landscape.box.items()})
            )
            grown = np.abs(best._iterate.w) > 1e4 * np.maximum(origin.sizes.w, np.abs(origin.w))
            if not grown[: len(landscape.box)].any():
                return best
            message = runs_away(replace(best._iterate, z=best._iterate.z), best._iterate) or (
                f"there seems to be no optimum: {landscape.model.names[int(grown.argmax())]} grows "
                "without end as the objective creeps toward a limit. Give it a bound"
            )
            raise SolveError(message, replace(best, status="failed"))
        failure = failure or next((other.stuck for other in self.landscapes if other.stuck), None)
        if failure is None:
            raise SolveError("no plan survives refinement, so the model may have no optimum")
        message = diagnose(failure[0].iterate, failure[1], failure[0].status)
        raise SolveError(
            message, assemble(failure[0].iterate, "failed", message, self.settings.tol)
        )

    def _unfinished(self) -> Plan | None:
        own = [s for s in self.landscapes if s.best and s.program.horizon == self.cycle.horizon]
        if not own or own[-1].best is None:
            return None
        message = "interrupted: this is the best plan so far, on a coarse mesh and unchecked"
        solution = assemble(own[-1].best, "unfinished", message, self.settings.tol)
        return self._plan("unfinished", message, own[-1].program, solution)


def solve(
    cycle: Cycle,
    parameters: Mapping[str, float] | None = None,
    *,
    method: str = "hba",
    seed: int = 0,
    tol: float = 1e-8,
    steps: int | None = None,
    fixed: Mapping[str, float] | None = None,
    warm_start: Plan | None = None,
    progress: Progress | None = None,
) -> Plan:
    """The best plan for a cycle.

    With `method="hba"`, bats search the static decisions, each scored by a collocation solve of
    the rest, and the best of each region is freed and refined to `tol`. "direct" is that last
    step alone, from `warm_start` if there is one. `steps` limits each control to that many values
    in each regime. `fixed` holds decisions at given values. `progress(stage, done, total)` is
    called as work goes on.
    """
    if not isinstance(cycle, Cycle):
        raise InputError(f"solve needs a Cycle, not {type(cycle).__name__}")
    options = Options(method, seed, tol, steps, fixed or {}, warm_start, progress)
    return Solve(cycle, parameters or {}, options).run()
