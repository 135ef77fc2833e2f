"""A whole solve: first guesses, refinement, evidence and the verdict."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from occontrol import interrupts
from occontrol.collocation.compiled.kernel import numerics
from occontrol.collocation.compiled.lifting import relaxed
from occontrol.collocation.compiled.model import Model, ParameterValues
from occontrol.collocation.nlp import effort
from occontrol.collocation.nlp.diagnosis import diagnose, runs_away, undefined
from occontrol.collocation.refinement.adaptive import TRUSTED, Refinement, Settings
from occontrol.collocation.refinement.estimate import ErrorEstimate
from occontrol.collocation.refinement.history import STATE_ROOM
from occontrol.collocation.refinement.hp import PATH_FACTOR
from occontrol.collocation.refinement.junctions.structure import detect_structure
from occontrol.collocation.refinement.local import StuckError, optimise
from occontrol.collocation.result.assembly import assemble
from occontrol.collocation.result.solution import AccuracyWarning, Solution
from occontrol.collocation.starts import off_saddle, starts
from occontrol.collocation.statement.declarations import number
from occontrol.collocation.statement.domains import with_domain_bounds
from occontrol.collocation.statement.frozen import Statement
from occontrol.collocation.transcription.iterate import Iterate
from occontrol.collocation.transcription.mesh import count_nodes
from occontrol.collocation.verification.evidence import SADDLE, evidence
from occontrol.collocation.verification.second_order import least_curvature
from occontrol.errors import InputError, Interrupted, SolveError

TOLERANCES = (1e-12, 1e-2)  # below, rounding decides; above, the error estimates do not hold
MAX_NODES, MAX_PASSES = 4000, 60  # by default
RETRY_EFFORT = 500_000  # a few seconds; after this, a trustworthy answer is not solved afresh


def settings_of(tol: float, max_nodes: int = MAX_NODES, max_passes: int = MAX_PASSES) -> Settings:
    """The settings of a refinement, checked."""
    low, high = TOLERANCES
    if not low <= number(tol, "tol") <= high:
        raise InputError(f"tol must be between {low:g} and {high:g}, not {tol:g}")
    for name, value in (("max_nodes", max_nodes), ("max_passes", max_passes)):
        if number(value, name) < 1:
            raise InputError(f"{name} must be at least 1, not {value}")
    return Settings(float(tol), int(max_nodes), int(max_passes))


class Attempt:
    """One run from one start to a solution. With `whole`, it is re-simulated in one piece."""

    def __init__(self, settings: Settings, whole: bool = False) -> None:
        self.settings, self.whole = settings, whole
        self.curvature = 0.0  # of the last solution
        self._curvatures: dict[ErrorEstimate, float] = {}
        self._refinement = Refinement(settings, lambda found: self._curvature(found) >= -SADDLE)

    @property
    def capped(self) -> bool:
        return self._refinement.cap is not None

    def resume(self, earlier: Iterate, case: ParameterValues) -> Solution | None:
        """Follow an earlier solution to a new case, keeping its mesh and switching structure."""
        found = self._refinement.resume(replace(earlier, case=case))
        return self._conclude(found) if found else None

    def refine(self, solved: Iterate) -> Solution:
        """Refine an iterate that is solved on a plain mesh."""
        return self._conclude(self._refinement.run(solved))

    def so_far(self) -> Solution | None:
        """The best solution of a refinement that was interrupted."""
        self._refinement.cap = "the solve was interrupted"
        found = self._refinement.best
        return self._conclude(found) if found else None

    def _curvature(self, found: ErrorEstimate) -> float:
        if found not in self._curvatures:
            self._curvatures[found] = least_curvature(found.iterate)
        return self._curvatures[found]

    def _conclude(self, found: ErrorEstimate) -> Solution:
        tol, mesh = self.settings.tol, found.iterate.nlp.mesh
        self.curvature = self._curvature(found)
        checks = evidence(found, self.curvature, tol, self.whole)
        failed = [
            f"{c.name} ({c.value:.1e}, {c.where})".replace(", )", ")")
            for c in checks
            if not c.passed
        ]
        notes = [
            f"the objective is within {found.error:.1e} and the paths within "
            f"{found.path_error:.1e} (estimated, relative), on {count_nodes(mesh)} nodes"
        ]
        short = max(found.error, found.state_error / STATE_ROOM) > tol
        if short or (failed and self.capped):
            reason = self._refinement.cap or "further refinement did not help"
            notes.append(f"tol = {tol:g} was not met, because {reason}")
        if failed:
            notes.append(f"failed checks: {', '.join(failed)}")
        if found.path_error > PATH_FACTOR * tol and not short:
            if detect_structure(found):
                notes.append("switch times are good only to the spacing of the nodes")
            elif any(arc.singular for arcs in mesh for arc in arcs):
                notes.append("the control on a singular arc is the least accurate path")
        status = "inexact" if short or failed else "optimal"
        return assemble(found, status, "; ".join(notes), tol, checks)


def _solve(
    model: Model, case: ParameterValues, settings: Settings, warm: Solution | None
) -> Solution:
    if warm and warm._iterate and warm._iterate.nlp.model is model and warm.status != "failed":
        solution = Attempt(settings).resume(warm._iterate, case)
        if solution and solution.status == "optimal":
            return solution
    failures: list[tuple[bool, str, Iterate]] = []  # whether it is a mere NaN, why, and where
    found: list[Solution] = []
    began = effort.spent()
    for start, style in starts(model, case, settings.max_nodes, warm):
        attempt = Attempt(settings)
        try:
            solved = off_saddle(optimise(start, (style,)))
            solution = attempt.refine(solved)
        except StuckError as stuck:
            nan = stuck.status == "Invalid_Number_Detected"
            cause = (undefined(stuck.iterate) or undefined(start)) if nan else None
            cause = cause or diagnose(stuck.iterate, start, stuck.status)
            failures.append((nan, cause, stuck.iterate))
            continue
        except interrupts.OutOfTimeError:
            if not found:
                raise
            break
        except KeyboardInterrupt:
            interrupts.dismiss()
            found += filter(None, [attempt.so_far()])
            raise Interrupted(solution=min(found, key=lambda s: s.error, default=None)) from None
        # Far out, an objective that only creeps toward its bound is flat enough to seem optimal.
        if (cause := runs_away(solved, start)) and not attempt.curvature > SADDLE:
            failures.append((False, cause, solved))
            continue
        # Another start can mend a saddle or a false optimum, but not a cap.
        content = attempt.curvature >= -SADDLE or effort.spent() - began > RETRY_EFFORT
        if content and solution.error < TRUSTED:
            return solution
        found.append(solution)
        if attempt.capped:
            return min(found, key=lambda solution: solution.error)
    if found:
        best = min(found, key=lambda solution: solution.error)
        if best.error < TRUSTED or interrupts.out_of_time():
            return best
        message = f"refinement does not converge, so there may be no optimum: {best.message}"
        raise SolveError(message, replace(best, status="failed"))
    # An undefined first guess says less than what a later attempt ran into.
    _, message, iterate = min(failures, key=lambda failure: failure[0])
    raise SolveError(message, assemble(iterate, "failed", message, settings.tol))


def _variants(statement: Statement, changes: Mapping[str, float]) -> Iterator[Statement | None]:
    """Other forms of a problem whose solve has failed. The optimum may rest on a corner that was
    not known to be convex, or the solver may have run onto the edge of a function's domain."""
    yield relaxed(statement, {**statement.defaults, **changes})
    yield with_domain_bounds(statement)


def _solve_in_any_form(
    statement: Statement, changes: Mapping[str, float], settings: Settings, warm: Solution | None
) -> Solution:
    model = Model.of(statement, changes)
    try:
        return _solve(model, model.case(changes), settings, warm)
    except SolveError:
        for variant in filter(None, _variants(statement, changes)):
            with suppress(SolveError):
                model = Model.of(variant, changes)
                solution = _solve(model, model.case(changes), settings, warm)
                if not variant.relaxed or all(c.passed for c in solution.checks.values()):
                    return solution
        raise


def solve(
    statement: Statement,
    tol: float,
    parameters: Mapping[str, float],
    warm_start: Solution | None = None,
    max_nodes: int = MAX_NODES,
    max_passes: int = MAX_PASSES,
    max_seconds: float | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Solution:
    """Solve a statement. `Problem.solve` describes the arguments."""
    settings = replace(settings_of(tol, max_nodes, max_passes), progress=progress)
    if not (warm_start is None or isinstance(warm_start, Solution)):
        raise InputError(f"warm_start must be a Solution, not {type(warm_start).__name__}")
    if max_seconds is not None and not number(max_seconds, "max_seconds") > 0:
        raise InputError(f"max_seconds must be above 0, or None for no limit, not {max_seconds:g}")
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function of (stage, done, total), not {progress!r}")
    try:
        with numerics(), interrupts.time_limit(max_seconds):
            solution = _solve_in_any_form(statement, parameters, settings, warm_start)
    except interrupts.OutOfTimeError:
        if interrupts.out_of_time():  # the limit is the caller's own
            raise
        raise SolveError(
            f"the time limit of {max_seconds:g} s was reached before a first solution was found; "
            "allow more time, or give a guess"
        ) from None
    if solution.status != "optimal":
        warnings.warn(solution.message, AccuracyWarning, stacklevel=3)
        return solution
    return replace(solution, message=f"a local optimum; {solution.message}")
