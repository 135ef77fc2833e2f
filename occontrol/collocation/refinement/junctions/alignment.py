"""Solve an NLP on a mesh whose arcs end on the breakpoints of the laws.

As variables and free times move, a breakpoint may enter a phase, leave it, or meet another. The
mesh is then rebuilt and the NLP solved again. The objective may have a corner at such a meeting,
so this is an active-set method. An arc that shrinks to nothing has its two ends pinned together.
A pin stays if the objective rises on both sides of it, and is otherwise opened on the falling side.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from occontrol.collocation.compiled.breakpoints import Condition
from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.nlp.ipopt import CONVERGED, ROUGH_TOLERANCE, ipopt
from occontrol.collocation.nlp.newton import newton
from occontrol.collocation.refinement.junctions.structure import recut
from occontrol.collocation.transcription.iterate import Iterate, PhaseIterate
from occontrol.collocation.transcription.mesh import Arc, Mesh, PhaseMesh
from occontrol.collocation.transcription.ties import breakpoints, edge_ties, missed, pins, tied

MAX_ROUNDS = 80  # of rebuilding the mesh; each takes a time past at least one breakpoint
MAX_VISITS = 3  # to one order of the breakpoints; more mean that the rounds go in a circle
PROBING_STEPS = 40  # of IPOPT, which circles for hundreds once a jump has entered an arc
NEWTON_STEPS = 8  # from a solution that is only a pin away
FAINT = 1e-7  # a scaled multiplier below this has no sign in a rough solve
# Shares of a phase:
OPENING = 1e-5  # how far from a pin the slope is taken; a nearer optimum gains only its square
COLLAPSED = 1e-4  # the most that an interior-point solution leaves of an arc that has no length
NEARBY = 1e-2  # a guess this near to a breakpoint outside the phase may be meant to be on it
FIRST_NODES = 1000  # shared among the arcs of a phase with many breakpoints, at three or more each


class Pin(NamedTuple):
    """In a phase, the breakpoint with this `condition` is held on an anchor: the start (0), the end
    (1) or another breakpoint. On side +1 of the pin the anchor is the later of the two."""

    phase: int
    anchor: int | Condition
    condition: Condition


def is_aligned(iterate: Iterate) -> bool:
    """Whether the mesh suits the breakpoints at this point, with no pin that needs a new test."""
    if not iterate.nlp.model.has_breakpoints:
        return True
    unfit = any(map(missed, iterate.tracks)) or _collapsed(iterate) or _pins(iterate)
    return not (unfit or _opened(iterate, ROUGH_TOLERANCE))


def aligned(start: Iterate) -> Iterate:
    """A guess on a plain mesh, moved to one that has its breakpoints."""
    if start.nlp.model.has_breakpoints and any(map(missed, start.tracks)):
        return _rebuilt(start, _pins(start))
    return start


def ipopt_aligned(
    start: Iterate, style: str, tolerance: float, steps: int | None
) -> tuple[Iterate, str]:
    """As `ipopt`, for a plain mesh, which is rebuilt until it suits the breakpoints."""
    if not start.nlp.model.has_breakpoints:
        return ipopt(start, style, tolerance, steps)
    branching = any(p.breakpoints and p.breakpoints.branching for p in start.nlp.model.phases)
    limit = steps or (PROBING_STEPS if branching else None)
    start, visits = aligned(start), Counter[Hashable]()
    crossing = False  # whether the last round went past a breakpoint
    near = False  # whether the start is a solution but for a new pin
    for _ in range(MAX_ROUNDS):
        iterate, status = _solved(start, style, tolerance, limit, near)
        visits[order := _order(start.nlp.mesh)] += 1
        if not np.isfinite(iterate.z).all() or visits[order] > MAX_VISITS:
            break
        held, near = _pins(iterate), False
        if status in CONVERGED and (collapsed := _collapsed(iterate)):
            start = _rebuilt(iterate, held, {pin: -side for pin, side in collapsed.items()})
            # On a walk along many breakpoints, one that has not been met before needs no test.
            style, crossing = "close", crossing and _order(start.nlp.mesh) not in visits
            if not crossing:
                start, near = _rebuilt(iterate, [*held, *collapsed]), True
        elif any(map(missed, iterate.tracks)):
            nearby = _entered_nearby(start, iterate) if visits[order] == 1 else []
            start = _rebuilt(start, [*held, *nearby]) if nearby else _rebuilt(iterate, held)
            crossing = False
        elif status in CONVERGED and (opened := _opened(iterate, tolerance)):
            start, style, crossing = opened, "close", True
        elif status in CONVERGED or not (held or limit != steps):
            return iterate, status
        elif held:
            start = _rebuilt(iterate, [])
        else:  # no jump has entered an arc, so IPOPT only needs more steps
            limit = steps
    return iterate, "Maximum_Iterations_Exceeded" if _pins(iterate) else status


def _solved(
    start: Iterate, style: str, tolerance: float, steps: int | None, near: bool
) -> tuple[Iterate, str]:
    if near and (iterate := newton(start, steps=NEWTON_STEPS)):
        return iterate, "Solve_Succeeded"
    return ipopt(start, style, tolerance, steps)


def _opened(iterate: Iterate, tolerance: float) -> Iterate | None:
    """A start on a side of some pin toward which the objective falls, or None if there is none.

    The slope on a side is the multiplier of a tie that holds the pin slightly open. A
    breakpoint that falls on an end with no pin is tried too. Most often the problem itself keeps it
    there, so Newton's method alone is given to those.
    """
    held = _pins(iterate)
    together: dict[Hashable, list[Pin]] = {}
    for pin in _distinct(iterate, [*held, *_touching(iterate)]):
        together.setdefault(_anchor(iterate, pin), []).append(pin)
    trials = [[pin] for group in together.values() for pin in group]
    trials += [group for group in together.values() if len(group) > 1]  # the anchor moves alone
    for opened, side in product(trials, (1, -1)):
        others = [pin for pin in held if pin not in opened]
        start = _rebuilt(iterate, others, dict.fromkeys(opened, side), hold=True)
        probe = newton(start, steps=NEWTON_STEPS)
        if probe is None and len(others) < len(held):
            probe, status = ipopt(start, "close", tolerance, PROBING_STEPS)
            probe = probe if status in CONVERGED else None
        if probe and side * _opening_force(probe) > FAINT:
            return _rebuilt(probe, others)
    return None


def _opening_force(probe: Iterate) -> float:
    """How fast the scaled objective falls as the anchors of the pins that are held open get later.
    The ties that hold those are the only ones whose levels are not whole numbers."""
    forces = [
        track.tie_forces[k, 0] * track.duration
        for track in probe.tracks
        for k, (_, (_, level)) in enumerate(track.layout.ties)
        if level != round(level)
    ]
    return sum(forces) / probe.scale[-1]


def _anchor(iterate: Iterate, pin: Pin) -> Hashable:
    """The same for the end of one phase and the start of the next."""
    joined = pin.anchor == 0 and iterate.tracks[pin.phase].phase.follows
    return (pin.phase - 1, 1) if joined else (pin.phase, pin.anchor)


def _touching(iterate: Iterate) -> list[Pin]:
    """The breakpoints that fall on the ends of phases, and could leave them."""
    found = [
        Pin(phase, end, condition)
        for phase, points in enumerate(map(breakpoints, iterate.tracks))
        for end in (0, 1)
        for condition in (points[-end].touching if points else ())
    ]
    return [pin for pin in found if _can_part(iterate, pin)]


def _velocity(track: PhaseIterate, time: float, condition: Condition) -> Array:
    """The derivative of a breakpoint's time in each variable."""
    assert track.phase.breakpoints is not None
    slopes = track.phase.breakpoints.slopes(np.array([time]), [condition], track.constants)[0]
    return -slopes[1:] / slopes[0]


def _can_part(iterate: Iterate, pin: Pin) -> bool:
    """Whether the unknowns can move a breakpoint relative to its anchor."""
    track = iterate.tracks[pin.phase]
    time = _time_of(track, pin)
    velocity = _velocity(track, time, pin.condition)
    if isinstance(pin.anchor, int):
        return bool(velocity.any()) or not track.phase.fixed_times[pin.anchor]
    return not np.allclose(velocity, _velocity(track, time, pin.anchor), atol=0)


def _distinct(iterate: Iterate, candidates: Sequence[Pin]) -> list[Pin]:
    """Without repeats. Two phases that meet at a breakpoint of both need one pin between them."""
    found: dict[Hashable, Pin] = {}
    for pin in candidates:
        track = iterate.tracks[pin.phase]
        velocity = _velocity(track, _time_of(track, pin), pin.condition).astype(np.float32)
        found.setdefault((_anchor(iterate, pin), *velocity.tolist()), pin)
    return list(found.values())


def _order(mesh: Mesh) -> Hashable:
    return tuple(tuple(edge_ties(arcs)) for arcs in mesh)


def _pins(iterate: Iterate) -> list[Pin]:
    found = []
    for phase, arcs in enumerate(iterate.nlp.mesh):
        anchors: dict[int, int | Condition] = {0: 0, len(arcs): 1}
        for edge, condition in pins(arcs) if not iterate.tracks[phase].vanished else ():
            if edge in anchors:
                found.append(Pin(phase, anchors[edge], condition))
            anchors.setdefault(edge, condition)
    return found


def _collapsed(iterate: Iterate) -> dict[Pin, int]:
    """For each arc that only the bound on its length keeps from turning over: the pin that would
    replace it, and the side of that pin on which the arc is."""
    found = {}
    for phase, track in enumerate(iterate.tracks):
        if not track.layout.ties or track.vanished:
            continue
        lengths, ties = track.layout.lengths, dict(reversed(track.layout.ties))
        shares = iterate.z[lengths] / track.duration
        force = -iterate.y[lengths] * track.duration / iterate.scale[-1]
        for k in np.flatnonzero((shares <= 0) | (shares < np.minimum(force, COLLAPSED))).tolist():
            if not {k, k + 1} <= {0, len(lengths), *ties}:  # a junction is untangled, not pinned
                continue
            if k == len(lengths) - 1:
                pin, side = Pin(phase, 1, ties[k]), 1
            else:
                pin, side = Pin(phase, ties[k] if k else 0, ties[k + 1]), -1
            if _can_part(iterate, pin):
                found[pin] = side
    return found


def _entered_nearby(start: Iterate, iterate: Iterate) -> list[Pin]:
    """Pins for the breakpoints that have entered a phase from just beside the start's ends."""
    found = []
    for phase, (before, after) in enumerate(zip(start.tracks, iterate.tracks, strict=True)):
        had = {condition for _, condition in before.layout.ties}
        for point in breakpoints(after) or ():
            end = int(np.abs(before.times[[0, -1]] - point.time).argmin())
            near = abs(before.times[-end] - point.time) < NEARBY * before.duration
            if near and point.conditions and had.isdisjoint(point.conditions):
                found.append(Pin(phase, end, point.conditions[0]))
    return found[:1]


def _rebuilt(
    iterate: Iterate,
    held: Sequence[Pin],
    opened: Mapping[Pin, int] | None = None,
    hold: bool = False,
) -> Iterate:
    """The iterate on arcs between its breakpoints, with some pins held, and others opened to a
    side. With `hold`, those are tied at their small openings."""
    tracks, opened = iterate.tracks, dict(opened or {})
    ends = np.array([track.times[[0, -1]] for track in tracks])
    sides = dict.fromkeys(_distinct(iterate, held), 0) | opened
    gaps = {pin: side * OPENING * tracks[pin.phase].duration for pin, side in sides.items()}
    for pin, gap in gaps.items():
        if isinstance(pin.anchor, int):
            ends[pin.phase, pin.anchor] = _time_of(tracks[pin.phase], pin) + gap
            later = pin.phase + pin.anchor  # of the two phases that meet at this end
            if 0 < later < len(tracks) and tracks[later].phase.follows:
                ends[later - 1, 1] = ends[later, 0] = ends[pin.phase, pin.anchor]
    meshes = []
    for phase, track in enumerate(tracks):
        own = {pin: gap for pin, gap in gaps.items() if pin.phase == phase}
        meshes.append(_plain_mesh(track, ends[phase], own, hold))
    return iterate.moved(tuple(mesh for mesh, _ in meshes), [edges for _, edges in meshes])


def _time_of(track: PhaseIterate, pin: Pin) -> float:
    """The time of a pin's breakpoint, by a Newton step from its anchor."""
    assert track.phase.breakpoints is not None
    if isinstance(pin.anchor, int):
        time = track.times[-pin.anchor]
    else:
        edges = [edge for edge, condition in track.layout.ties if condition == pin.anchor]
        times = [track.times[e] for e, condition in track.layout.ties if condition == pin.condition]
        time = min(((abs(track.times[e] - t), t) for e in edges for t in times), default=(0, 0))[1]
    return track.phase.breakpoints.nearest(time, pin.condition, track.constants)


def _plain_mesh(
    track: PhaseIterate, ends: Array, gaps: Mapping[Pin, float], hold: bool
) -> tuple[PhaseMesh, Array]:
    """One phase's arcs between these ends, and their edges. A pin with no gap is held."""
    finder = track.phase.breakpoints
    if finder is None:
        return track.grid.arcs, track.times
    if track.vanished or ends[1] <= ends[0]:
        return (Arc(track.grid.arcs[0].cuts, track.grid.arcs[0].degrees),), track.times[[0, -1]]
    found = list(finder.find(ends[0], ends[1], track.constants) or ())
    points, held = found[1:-1], []
    for pin, gap in gaps.items():
        time = _time_of(track, pin)
        anchor = ends[pin.anchor] if isinstance(pin.anchor, int) else time + gap
        for k, point in enumerate(points):
            moves = pin.anchor in point.conditions or (
                not gap and pin.condition in point.conditions
            )
            if moves and abs(point.time - time) < 2 * COLLAPSED * track.duration:
                points[k] = replace(point, time=anchor)
        if hold or not gap:
            switch, level = pin.condition
            slope = finder.slopes(np.array([time]), [pin.condition], track.constants)[0, 0]
            held += [] if isinstance(pin.anchor, int) else [(anchor, pin.anchor)]
            held.append((anchor, (switch, level + float(slope * gap))))
    points.sort(key=lambda point: point.time)
    pinned = {time for time, _ in held}
    for k in range(1, len(points)):  # breakpoints that only happen to meet start apart
        if points[k].time <= points[k - 1].time and points[k].time not in pinned:
            points[k] = replace(points[k], time=points[k - 1].time + COLLAPSED * track.duration)
    edges = np.unique([*ends, *(point.time for point in points if ends[0] < point.time < ends[1])])
    arcs = [Arc(**recut(track, *pair, plain=True)) for pair in pairwise(edges)]
    if len(arcs) > 2 * len(track.grid.arcs):
        most = max(FIRST_NODES // len(arcs), 3)
        arcs = [replace(arc, degrees=tuple(min(d, most) for d in arc.degrees)) for arc in arcs]
    return tied(arcs, edges, [*found[:1], *points, *found[-1:]], list(dict.fromkeys(held))), edges
