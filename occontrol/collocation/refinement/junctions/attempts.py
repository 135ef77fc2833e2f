"""When a switching structure is worth imposing, and what is kept of an attempt that fails."""

import math
from collections import Counter
from collections.abc import Hashable

from occontrol.collocation.nlp import effort
from occontrol.collocation.refinement.estimate import ErrorEstimate
from occontrol.collocation.refinement.junctions.alignment import aligned
from occontrol.collocation.refinement.junctions.structure import (
    SwitchingStructure,
    flattened,
    signature,
)
from occontrol.collocation.transcription.iterate import Iterate
from occontrol.collocation.transcription.mesh import count_nodes

FREE_EFFORT = 100_000  # that imposed structures may always use: a few hundred small steps,
IMPOSED_SHARE = 0.5  # and beyond that, this share of the effort on plain meshes
ATTEMPT_STEPS = 25  # that must be left in this budget, for an attempt to be worth starting
MANY_JUNCTIONS = 8  # in a phase; a coarse mesh seldom gets more than this all right
LEGIBLE, FRESH_GAIN = 1e-3, 8.0  # an error at which it may, and the factor that merits another try
MOST_FAILURES = 2  # of one structure whose paths had converged; it would only fail alike again
MOST_GUIDED = 2  # plain passes on the mesh of an imposed one


class Attempts:
    """The attempts of one refinement. `spent` is the effort that they have used."""

    def __init__(self) -> None:
        self.began, self.spent = effort.spent(), 0
        self.latest: ErrorEstimate | None = None  # the last pass of this attempt, if it is feasible
        self._wait, self._count, self._guided = 0, 0, 0
        self._seen: Hashable = None  # the structure of the plain pass before
        self._tried_at = math.inf  # the error of the pass whose structure was last imposed
        self._failures: Counter[Hashable] = Counter()

    @property
    def budget(self) -> float:
        """The effort that they may still use."""
        return FREE_EFFORT + IMPOSED_SHARE * (effort.spent() - self.began - self.spent) - self.spent

    def is_due(
        self, plain: ErrorEstimate, structure: SwitchingStructure | None, blind: bool, last: bool
    ) -> bool:
        """Note a plain pass, which may be too `blind` to read or the `last`, and say whether to
        impose its structure. After each attempt, the pause before the next one grows."""
        self._wait, self.latest = max(self._wait, blind) - 1, None
        before, self._seen = self._seen, structure and structure.signature
        if structure is None or not (self._wait < 0 or last) or self.has_failed(structure):
            return False
        # Once the free effort is used, a structure must have outlasted a pass, or come from a much
        # better solution than the last one tried. So must one with many junctions.
        steady = before == self._seen or plain.error < min(self._tried_at / FRESH_GAIN, LEGIBLE)
        junctions = sum(arc.entry is not None for arcs in structure.mesh for arc in arcs)
        if not steady and junctions > MANY_JUNCTIONS * len(structure.mesh):
            return False
        size = count_nodes(structure.mesh) / count_nodes(plain.iterate.nlp.mesh)
        cost = ATTEMPT_STEPS * (effort.step_cost(plain.iterate.nlp) * size + effort.OVERHEAD)
        if cost >= (self.budget if steady else FREE_EFFORT - self.spent):
            return False
        self._tried_at, self._wait, self._count = plain.error, self._count // 2, self._count + 1
        return True

    def has_failed(self, structure: SwitchingStructure) -> bool:
        return self._failures[structure.signature] >= MOST_FAILURES

    def goes_on(self, imposed: ErrorEstimate, tol: float) -> bool:
        """Note an imposed pass. False if the paths have converged, and only the multipliers keep
        the estimate up."""
        last, self.latest = self.latest, imposed if imposed.state_error < LEGIBLE else None
        if last is None:
            return True
        same = abs(imposed.iterate.objective - last.iterate.objective) < tol / 100 * imposed.size
        floor = max(last.error / 2, 100 * imposed.state_error, 100 * tol)
        return not (same and imposed.error > floor)

    def note_failure(self, structure: SwitchingStructure) -> None:
        if self.latest:
            self._failures.update({structure.signature, signature(self.latest.iterate.nlp.mesh)})

    def guided(self, plain: ErrorEstimate, tol: float) -> Iterate | None:
        """The plain solution on the mesh of an imposed one that has gained on it, but not passed.

        Where more limits are active than there are controls, as when stock stays at zero and
        nothing is ordered, the multipliers are not unique. Imposed limits then take any sign, and
        only inequalities find the valid ones. With an edge on each junction, they need few nodes.
        """
        guide = self.latest
        if guide is None or not 100 * tol < plain.error < LEGIBLE or self._guided >= MOST_GUIDED:
            return None
        gain = (plain.iterate.objective - guide.iterate.objective) / plain.size
        if not plain.error / 100 < gain < 10 * plain.error:
            return None
        self._guided += 1
        flat = aligned(flattened(guide.iterate, damp_junctions=True))
        return plain.iterate.moved(flat.nlp.mesh, [track.times for track in flat.tracks])
