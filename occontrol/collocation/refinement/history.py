"""Whether a sequence of meshes is still getting nearer to the tolerance."""

import math

from occontrol.collocation.nlp import effort
from occontrol.collocation.refinement.estimate import ErrorEstimate
from occontrol.collocation.refinement.hp import PATH_FACTOR
from occontrol.collocation.transcription.mesh import count_nodes

STATE_ROOM = 10  # the states aim at tol, and count as met within this many times it
FRUITLESS_GROWTH = 3  # by which a large mesh may grow without halving the error
LARGE = 400  # nodes; from here on, one failed solve takes seconds
IDLE_EFFORT = 1_000_000  # a few seconds, which passes may always use without progress
DEAR_GAIN = 4.0  # by which a single pass that costs more than that must shrink the error
POOR, GRACE = 1e-4, 3  # an error at which dear passes go on, up to this many times that effort
EXTRA_PASSES = 3  # for the controls and costates alone, once the objective and states are done


def shortfall(estimate: ErrorEstimate, tol: float) -> tuple[float, float]:
    """By what factors the tolerance is missed: in what decides the status, and in the rest."""
    needed = max(estimate.error, estimate.state_error / STATE_ROOM) / tol
    needed = max(needed, estimate.condition_error / math.sqrt(tol))
    wanted = max(estimate.state_error, estimate.path_error / PATH_FACTOR) / tol
    return max(needed, 1.0), max(wanted, 1.0)


class RefinementHistory:
    """The best estimate of a sequence. It is given up after `patience` passes without progress, or
    once those have cost more than all before them."""

    def __init__(self, tol: float, patience: int) -> None:
        self.tol, self.patience = tol, patience
        self.best: ErrorEstimate | None = None
        self._allowed, self._error = LARGE, math.inf
        # The effort at the start, after the last pass that gained, and after the last pass:
        self._began = self._paid = self._last = effort.spent()
        self._mark, self._idle, self._extra = (math.inf, math.inf), 0, 0

    def goes_on(self, estimate: ErrorEstimate, paths: bool = True) -> bool:
        """Note a pass, and say whether another is worth it; with `paths`, for their sake too."""
        now = shortfall(estimate, self.tol)
        if self.best is None or now < shortfall(self.best, self.tol):
            self.best = estimate
        if now[0] > 1:
            progress = now[0] < self._mark[0] / 2
        else:
            progress = self._mark[0] > 1 or now[1] < self._mark[1] / 2
            self._extra += 1
        gained = now[0] < self._mark[0] / DEAR_GAIN or estimate.error < self._error / DEAR_GAIN
        dear = effort.spent() - self._last > IDLE_EFFORT and not gained
        self._last, self._error = effort.spent(), min(estimate.error, self._error)
        self._mark, self._idle = (now, 0) if progress else (self._mark, self._idle + 1)
        nodes = count_nodes(estimate.iterate.nlp.mesh)
        self._allowed = max(FRUITLESS_GROWTH * nodes, LARGE) if progress else self._allowed
        spent = self._idle >= (self.patience if now[0] > 1 else 1) or self._extra > EXTRA_PASSES
        self._paid = effort.spent() if progress else self._paid
        dear |= effort.spent() - self._paid > max(self._paid - self._began, IDLE_EFFORT)
        poor = self._error > POOR and effort.spent() - self._began < GRACE * IDLE_EFFORT
        unmet = now[0] > 1 or (paths and now[1] > 1)
        return unmet and not (spent or (dear and not poor)) and nodes <= self._allowed

    @property
    def gaining(self) -> bool:
        return self._idle == 0

    @property
    def met(self) -> bool:
        return self.best is not None and shortfall(self.best, self.tol)[0] == 1
