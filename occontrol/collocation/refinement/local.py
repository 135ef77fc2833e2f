"""A local optimum on a mesh whose limits are plain inequalities."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from occontrol.collocation.nlp.ipopt import CONVERGED, ROUGH_TOLERANCE
from occontrol.collocation.nlp.newton import newton
from occontrol.collocation.refinement.angles import unwound
from occontrol.collocation.refinement.junctions.alignment import aligned, ipopt_aligned
from occontrol.collocation.refinement.junctions.structure import (
    branch_structure,
    flattened,
    untangled,
)
from occontrol.collocation.transcription.iterate import Iterate

POLISH_STEPS = 6  # from IPOPT's answer Newton's method needs two; more means a degenerate NLP
CORNER_STEPS = 40  # of IPOPT, which would otherwise circle a corner of a law for hundreds
MAX_REPAIRS = 6  # changes to a switching structure, before it is given up

Solver = Callable[[Iterate], Iterate | None]
Corner = tuple[int, int]  # a phase and one of its branches, by index
Side = tuple[int, int, bool]  # the same, and whether the switching function is positive


class StuckError(Exception):
    """IPOPT did not converge."""

    def __init__(self, iterate: Iterate, status: str) -> None:
        self.iterate, self.status = iterate, status


def has_corners(iterate: Iterate) -> bool:
    """Whether some law branches within an arc, so that the NLP is not smooth."""
    return not all(layout.modes.all() for layout in iterate.nlp.layouts)


def on_branches(start: Iterate, solve: Solver) -> Iterate | None:
    """Solve with an arc for each branch that the laws take, which makes the NLP smooth.

    The arcs are read from the start, and again from each result until they agree with it.
    """
    structure, tried = branch_structure(start), set()
    sides: dict[Corner, set[bool]] = {}  # those that whole phases have taken
    for _ in range(MAX_REPAIRS):
        solved = solve(start.moved(structure.mesh, structure.times) if structure else start)
        if solved is None or not solved.nlp.model.branching:
            return solved
        structure = untangled(solved) or branch_structure(solved)
        if structure is None:
            return solved
        start = solved
        for k, (arc, *others) in enumerate(solved.nlp.mesh):
            for j in solved.tracks[k].phase.branches if arc.settled and not others else ():
                sides.setdefault((k, j), set()).add(j in arc.active)
        if structure.signature in tried:
            break
        tried.add(structure.signature)
    corners = {c for c, seen in sides.items() if len(seen) > 1 and not start.tracks[c[0]].vanished}
    return _on_corners(start, corners, solve) if corners else None


def smoothly(start: Iterate, attempt: Solver) -> Iterate | None:
    """Solve on the branches that the start takes, and failing that across their corners."""
    iterate = on_branches(start, attempt)
    if iterate is None and start.nlp.model.branching:
        return attempt(aligned(flattened(start)))
    return iterate


def _on_corners(start: Iterate, corners: set[Corner], solve: Solver) -> Iterate | None:
    """Solve with whole phases on these corners, from each side of which a solve has crossed over.

    So it is when customers mind a loss more than a gain, and the best price is their reference
    price. A corner is let go if either side of it is better, given the others.
    """

    def solved(begin: Iterate, resting: set[Corner], side: Side | None = None) -> Iterate | None:
        mesh = []
        for k, (arc, *others) in enumerate(begin.nlp.mesh):
            own = frozenset(j for phase, j in resting if phase == k and not others)
            active = arc.active
            if side and side[0] == k:
                active = active | {side[1]} if side[2] else active - {side[1]}
            mesh.append((replace(arc, resting=own, active=active), *others))
        return solve(begin.moved(tuple(mesh)))

    best = solved(start, corners)
    if best is None or branch_structure(best):
        return None
    for corner, positive in product(sorted(corners), (False, True)):
        if best.tracks[corner[0]].vanished:
            continue
        if (free := solved(best, corners - {corner}, (*corner, positive))) is None:
            return None
        if free.objective < best.objective and not branch_structure(free):
            return _on_corners(free, corners - {corner}, solve)
    return best


def optimise(
    start: Iterate,
    styles: tuple[str, ...],
    tolerance: float = ROUGH_TOLERANCE,
    steps: int | None = None,
) -> Iterate:
    """Solve one NLP by IPOPT, in each style until one converges, and polish the answer."""

    def smooth(arranged: Iterate) -> Iterate | None:
        with suppress(StuckError):
            return optimise(arranged, ("cold",), tolerance)
        return None

    corners = has_corners(start)
    for style in styles:
        iterate, status = ipopt_aligned(start, style, tolerance, CORNER_STEPS if corners else steps)
        if status in CONVERGED:
            iterate = unwound(iterate).resized()
            return newton(iterate, steps=POLISH_STEPS) or iterate
        # IPOPT may only get near a corner, but that is enough to tell the branches apart.
        if corners and np.isfinite(iterate.objective) and (solved := on_branches(iterate, smooth)):
            return solved
    raise StuckError(iterate, status)
