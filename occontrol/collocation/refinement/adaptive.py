"""Refinement to a tolerance.

Two sequences of meshes run side by side. The plain one keeps every limit an inequality, and closes
in on each junction with ever shorter intervals. It needs no switching structure, so it also serves
where there is no finite one. From its passes the structure is read off and imposed, which converges
spectrally and gives exact switch times. That is believed only while the multipliers and margins
agree with it, and it may use only a share of the work.
"""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from occontrol.collocation.nlp import effort
from occontrol.collocation.nlp.interior import interior_point
from occontrol.collocation.nlp.newton import newton
from occontrol.collocation.refinement.angles import unwound
from occontrol.collocation.refinement.estimate import ErrorEstimate
from occontrol.collocation.refinement.history import LARGE, RefinementHistory, shortfall
from occontrol.collocation.refinement.hp import refined
from occontrol.collocation.refinement.junctions.alignment import aligned, is_aligned
from occontrol.collocation.refinement.junctions.attempts import Attempts
from occontrol.collocation.refinement.junctions.fixed_structure import solve_imposed
from occontrol.collocation.refinement.junctions.structure import (
    detect_structure,
    flattened,
    tangled,
    untangled,
)
from occontrol.collocation.refinement.local import (
    MAX_REPAIRS,
    POLISH_STEPS,
    StuckError,
    on_branches,
    optimise,
)
from occontrol.collocation.transcription.guess_domain import within_domain
from occontrol.collocation.transcription.iterate import Iterate
from occontrol.collocation.transcription.mesh import Mesh, count_nodes
from occontrol.collocation.transcription.ties import pins
from occontrol.interrupts import OutOfTimeError

TRUSTED = 1e-2  # a larger estimated error means that the mesh has not caught the solution at all
UPHILL = 1e-3  # the relative rise in the objective that a finer mesh may bring unquestioned
STRIDE = 1e-3  # a pass that cannot finish aims to shrink the error by no more than this
FIRST_STRIDE = 0.1  # or by this, after a large mesh that has missed the solution altogether
GAP_SHARE = 0.02  # of the error aimed at, which a barrier may leave in the objective
MOST_INFLATION = 100.0  # by which that is lowered, where a barrier has left more than was asked
LEAST_STEPS = 80  # that IPOPT gets on a large mesh
SMALL = 100  # nodes, on which Newton's method often finds the active limits by itself
BLIND_PASSES = 2  # first passes whose structure is not tried if their mesh has missed the solution
PATIENCE = 3  # passes without halving the error, before an imposed structure is given up
PLAIN_PATIENCE = 7  # plain meshes get longer, since they must first find any thin layer
SADDLE_EFFORT = 3_000_000  # after more than this, a mesh is too large to solve again with IPOPT

logger = logging.getLogger("occontrol")


@dataclass(frozen=True)
class Settings:
    tol: float
    max_nodes: int
    max_passes: int
    progress: Callable[[str, int, int], None] | None = None


def _no_worse(one: ErrorEstimate, other: ErrorEstimate) -> bool:
    """Whether imposing a structure has not led to a poorer local optimum."""
    doubt = 10 * (other.error + other.state_error + one.error) * other.size
    return one.iterate.objective <= other.iterate.objective + doubt


class Refinement:
    """One refinement. `sound` is the second-order check, and `cap` says what cut it short."""

    def __init__(self, settings: Settings, sound: Callable[[ErrorEstimate], bool]) -> None:
        self.settings, self.sound = settings, sound
        self.passes = 0
        self.cap: str | None = None
        self._plain = RefinementHistory(settings.tol, PLAIN_PATIENCE)
        self._rivals: list[RefinementHistory] = []  # with imposed structures
        self._barrier = 0.0  # the gap asked of the interior-point method, if it made the last pass
        self._warm = True  # whether the warm solvers are tried before IPOPT
        self._attempts = Attempts()

    @property
    def best(self) -> ErrorEstimate | None:
        """The best result so far. An imposed structure wins a tie, for its exact switch times."""
        plain, tol = self._plain.best, self.settings.tol
        rivals = [r.best for r in self._rivals if r.best and plain and _no_worse(r.best, plain)]
        ranked = sorted(filter(None, [*rivals, plain]), key=lambda found: shortfall(found, tol))
        return next((found for found in ranked if found is plain or self.sound(found)), None)

    def run(self, iterate: Iterate) -> ErrorEstimate:
        """Refine an iterate that is solved on a plain mesh."""
        if not is_aligned(iterate):
            with suppress(OutOfTimeError):
                iterate = optimise(iterate, ("close", "cold"))
        first = self._assess(iterate, "plain")
        try:
            self._refine(first)
            found = self.best
            doubtful = self._barrier and effort.spent() - self._attempts.began < SADDLE_EFFORT
            if doubtful and self._plain.met and found and not self.sound(found):
                self._leave_saddle(found)
        except OutOfTimeError:
            self.cap = "the time limit was reached"
        except StuckError:
            reached = self.best or first
            if max(reached.error, reached.state_error) > TRUSTED:
                raise
        return self.best or first

    def resume(self, start: Iterate) -> ErrorEstimate | None:
        """Follow an earlier solution's mesh and structure to new parameters, if they still fit."""
        # The optimum may have left a corner that it was held on.
        if any(pins(arcs) or arcs[0].resting for arcs in start.nlp.mesh):
            return None
        history = self._impose(start, None)
        return history.best if history.best and history.met and self.sound(history.best) else None

    def _refine(self, estimate: ErrorEstimate) -> None:
        attempts, tol = self._attempts, self.settings.tol
        while True:
            structure = detect_structure(estimate)
            # A junction that is not on a mesh edge spoils the paths at any cost, as does a barrier.
            smooth = structure is None and not self._barrier
            going = self._plain.goes_on(estimate, paths=smooth)
            blind = self.passes <= BLIND_PASSES and estimate.blind
            if attempts.is_due(estimate, structure, blind, last=not going) and structure:
                start = estimate.iterate.moved(structure.mesh, structure.times)
                history = self._impose(start, estimate)
                if history.met and self.best is history.best:
                    return
                attempts.note_failure(structure)
            aim = self._aim(estimate, smooth)
            mesh = self._next(estimate, aim, smooth, plain=True) if going else None
            if mesh is None:
                return
            guided = attempts.guided(estimate, tol)
            start = within_domain(guided or estimate.iterate.moved(mesh))
            solved = self._solve_plain(estimate, start, tol if guided else aim, smooth)
            estimate = self._assess(solved, "plain")

    def _leave_saddle(self, saddle: ErrorEstimate) -> None:
        """Go on with IPOPT alone, which unlike the warm solvers sees all negative curvature."""
        self._warm, before = False, self._plain
        self._plain = RefinementHistory(self.settings.tol, PATIENCE)
        again = saddle.iterate.moved(saddle.iterate.nlp.mesh)
        try:
            solved = self._solve_plain(saddle, again, self.settings.tol, False)
            self._refine(self._assess(solved, "plain"))
        finally:
            self._plain = self._plain if self._plain.met else before

    def _assess(self, iterate: Iterate, kind: str) -> ErrorEstimate:
        self.passes += 1
        estimate, mesh = ErrorEstimate(iterate), iterate.nlp.mesh
        logger.info(
            "pass %d, %s: %d nodes in %d arcs, objective %.12g, error %.1e, of the states %.1e",
            *(self.passes, kind, count_nodes(mesh), sum(map(len, mesh))),
            *(iterate.nlp.model.sign * iterate.objective, estimate.error, estimate.state_error),
        )
        if self.settings.progress:
            self.settings.progress("refine", self.passes, self.settings.max_passes)
        return estimate

    def _aim(self, estimate: ErrorEstimate, smooth: bool) -> float:
        """The error that the next mesh is made for. While the solution may yet change its shape, or
        a junction pollutes its neighbours, aiming at the tolerance would waste nodes."""
        worst = estimate.state_error if smooth else max(estimate.error, estimate.state_error)
        if worst > 1 and count_nodes(estimate.iterate.nlp.mesh) > SMALL:
            return FIRST_STRIDE
        settled = smooth and worst <= TRUSTED
        return self.settings.tol if settled else max(self.settings.tol, min(worst, 1.0) * STRIDE)

    def _next(self, estimate: ErrorEstimate, aim: float, paths: bool, plain: bool) -> Mesh | None:
        settings, iterate = self.settings, estimate.iterate
        if self.passes >= settings.max_passes:
            self.cap = f"the cap of {settings.max_passes} passes was reached"
            return None
        unsolved = iterate.complementarity_gap > settings.tol * estimate.size / 10
        # Merging saves nodes, but can undo a pass.
        merge = count_nodes(iterate.nlp.mesh) > LARGE and self._plain.gaining
        for factor in (1.0, 1e2, 1e4, 1e6):  # near the cap on nodes, take what accuracy fits
            mesh = refined(estimate, aim * factor, paths, plain, merge)
            if count_nodes(mesh) <= settings.max_nodes:
                return mesh if mesh != iterate.nlp.mesh or unsolved else None
            if plain or self._plain.best is None:
                self.cap = f"a finer mesh would exceed the cap of {settings.max_nodes} nodes"
        return None

    def _solve_plain(
        self, before: ErrorEstimate, start: Iterate, aim: float, smooth: bool
    ) -> Iterate:
        mesh = start.nlp.mesh
        ceiling = before.iterate.objective + max(UPHILL, min(before.error, TRUSTED)) * before.size
        relative = before.size / before.scale[-1]
        # Relaxed bounds add to the gap in proportion to their multipliers.
        inflation = (
            before.iterate.complementarity_gap / before.scale[-1] / (self._barrier or np.inf)
        )
        last_gap = GAP_SHARE * aim * relative / np.clip(inflation, 1.0, MOST_INFLATION)
        gaps = min(before.error * relative, TRUSTED), last_gap

        def warm(start: Iterate) -> Iterate | None:
            if not (self._warm and is_aligned(start)):
                return None
            damped = any(layout.damped.any() for layout in start.nlp.layouts)
            exact = smooth or not (damped or count_nodes(mesh) > SMALL)
            iterate = newton(start, steps=POLISH_STEPS * (1 + smooth)) if exact else None
            self._barrier = 0.0
            # Newton's method finds saddles too, so it may not go uphill.
            if iterate is None or iterate.objective > ceiling:
                iterate, self._barrier = interior_point(start, *gaps), last_gap
            return unwound(iterate).resized() if iterate and is_aligned(iterate) else None

        iterate = on_branches(start, warm)
        if iterate is None and start.nlp.model.branching:  # as when a state slides along a corner
            iterate = warm(start := aligned(flattened(start)))
        if iterate:
            return iterate
        logger.debug("the warm solve failed, so IPOPT takes over")
        tolerance = min(max(last_gap / start.nlp.n, 1e-14), 1e-9)
        if count_nodes(mesh) <= LARGE or before.error > TRUSTED:
            return optimise(start, ("warm", "cold", "careful"), tolerance)
        # With an answer in hand, a run on a large mesh may cost as much as all passes before it.
        affordable = (effort.spent() - self._attempts.began) // effort.step_cost(start.nlp)
        return optimise(start, ("warm",), tolerance, max(affordable, LEAST_STEPS))

    def _steps(self, start: Iterate, history: RefinementHistory) -> float | None:
        """How many steps IPOPT may take with a structure imposed, or None to give that up."""
        plain = self._plain.best
        if plain is None:  # an earlier solution is followed; a small one is sooner solved afresh
            return math.inf if count_nodes(start.nlp.mesh) > SMALL else 0
        # A structure that has got further than the plain meshes no longer counts against them.
        if history.best and history.best.error < min(plain.error, TRUSTED):
            return math.inf
        steps = self._attempts.budget / effort.step_cost(start.nlp)
        if history.best and history.gaining:  # a few of Newton's steps may be all that it needs
            return max(steps, 2 * POLISH_STEPS)
        return steps if steps > POLISH_STEPS else None

    def _impose(self, start: Iterate, before: ErrorEstimate | None) -> RefinementHistory:
        """Refine with the structure of `start` imposed, and mend it where it proves wrong."""
        history, plain = RefinementHistory(self.settings.tol, PATIENCE), self._plain.best
        self._rivals.append(history)
        repairs, fresh = 0, before is not None
        while repairs <= MAX_REPAIRS and count_nodes(start.nlp.mesh) <= self.settings.max_nodes:
            steps, began = self._steps(start, history), effort.spent()
            if steps is None:
                break
            iterate = solve_imposed(start, fresh, steps, GAP_SHARE * self.settings.tol)
            self._attempts.spent += effort.spent() - began
            if iterate is None:
                break
            structure = (
                untangled(iterate, before or ErrorEstimate(start)) if tangled(iterate) else None
            )
            if structure is None:
                before = self._assess(iterate, "imposed")
                if not self._attempts.goes_on(before, self.settings.tol) and plain:
                    break
                structure = detect_structure(before)
            if fresh := structure is not None:
                if self._attempts.has_failed(structure):
                    break
                repairs += 1
                start = iterate.moved(structure.mesh, structure.times)
                continue
            assert before is not None
            going = history.goes_on(before) and not (plain and before.error > 1 > plain.error)
            mesh = self._next(before, self._aim(before, True), True, plain=False) if going else None
            if mesh is None:
                break
            start = iterate.moved(mesh)
        return history
