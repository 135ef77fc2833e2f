"""Solving an NLP whose arcs are imposed, junction times included."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from occontrol.collocation.nlp.interior import interior_point
from occontrol.collocation.nlp.ipopt import CONVERGED, ROUGH_TOLERANCE, ipopt
from occontrol.collocation.nlp.newton import newton
from occontrol.collocation.refinement.junctions.structure import recut
from occontrol.collocation.transcription.iterate import Iterate
from occontrol.collocation.transcription.mesh import count_nodes

SETTLED = 1e-3  # the residual at which a point with tangential times held is good to go on from
CLOSE_STEPS = 80  # of IPOPT; a structure that needs more is wrong
POLISH_STEPS = 15  # of the interior-point method, where Newton's finds the NLP degenerate
# On a larger mesh, the dense columns of free junction times make IPOPT's steps three times dearer
# than those of the interior-point method. So that is tried first, for so many steps.
MANY_NODES, BARRIER_STEPS = 250, 30
MAX_SLIDES = 5
REACH = 0.3  # of the shorter arc beside it: the furthest that a junction slides at once
STRETCH = 0.02  # of an arc's shortest interval: a move this small does not disturb its mesh


def _held(start: Iterate, steps: float) -> Iterate | None:
    """A rough solution with the tangential times held."""
    if count_nodes(start.nlp.mesh) > MANY_NODES:
        most = int(min(steps, BARRIER_STEPS))
        if found := interior_point(start, SETTLED, ROUGH_TOLERANCE, most):
            return found
    iterate, status = ipopt(start, "close", ROUGH_TOLERANCE, int(min(steps, CLOSE_STEPS)))
    return iterate if status in CONVERGED else None


def _slid(held: Iterate) -> Iterate | None:
    """The junctions moved to where Newton's method points, with the rest of the mesh left where it
    is; or None if they are near enough to be set free.

    A free junction stretches its whole arc. On a long arc that drags every node across the
    solution's features, and Newton's method diverges from all but the closest start.
    """
    ahead = newton(held, predict=True)
    if ahead is None:
        return None
    mesh, times, far = [], [], False
    for track in held.tracks:
        old, lengths = track.times, np.diff(track.times)
        room = REACH * np.concatenate([[0.0], np.minimum(lengths[1:], lengths[:-1]), [0.0]])
        tangential = np.isin(track.layout.times, held.nlp.tangential_times)
        new = old + tangential * np.clip(ahead.z[track.layout.times] - old, -room, room)
        far |= bool(np.abs(new - old).max() > STRETCH * track.steps.min())
        arcs = zip(track.grid.arcs, pairwise(new), strict=True)
        moves = tangential.any() and not track.vanished
        mesh.append(
            tuple(
                replace(arc, **recut(track, *ends)) if moves and not arc.singular else arc
                for arc, ends in arcs
            )
        )
        times.append(new)
    return held.moved(tuple(mesh), times) if far else None


def solve_imposed(start: Iterate, fresh: bool, steps: float, gap: float) -> Iterate | None:
    """`fresh` says that the junctions are guesses. Tangential ones are set free only from a
    solved point, and stay held if that fails; the error estimate then shows what is lost. IPOPT
    gets at most `steps`, and with none only Newton's method is tried. A barrier may leave `gap` in
    the scaled objective."""
    tangential = start.nlp.tangential_times
    held = newton(start, hold=tangential, tolerance=SETTLED) if fresh and len(tangential) else start
    iterate = held and newton(held)
    if iterate is None and steps and (held := _held(start, steps)):
        for _ in range(MAX_SLIDES if len(tangential) else 0):
            if not ((slid := _slid(held)) and (solved := _held(slid, steps))):
                break
            held = solved
        tangential = held.nlp.tangential_times
        iterate = newton(held) or (newton(held, hold=tangential) if len(tangential) else None)
        iterate = iterate or interior_point(held, ROUGH_TOLERANCE, gap, POLISH_STEPS) or held
    return iterate and iterate.resized()
