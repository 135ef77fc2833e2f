"""Meshes with an arc for each stretch of active limits, so that a point lies on each switch."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.refinement.estimate import ErrorEstimate
from occontrol.collocation.refinement.junctions.plausible import (
    free_controls,
    plausible,
    undetermined,
)
from occontrol.collocation.refinement.junctions.switching import Span, agrees, branch_spans, spans
from occontrol.collocation.refinement.residuals import Residuals
from occontrol.collocation.transcription.iterate import Iterate, PhaseIterate
from occontrol.collocation.transcription.mesh import Arc, Junction, Mesh, PhaseMesh
from occontrol.collocation.transcription.ties import breakpoints, missed, pins, tied

COINCIDENT = 1e-8  # of a phase: switches closer than this are one, and a shorter arc is none
SLIVER = 0.3  # an old edge nearer to a switch than this share of its intervals is dropped
FILLER_DEGREE = 5  # intervals that close in on a junction have at most this many nodes
SINGULAR_DEGREE = 12  # a singular arc starts as one interval, which leaves its control six terms
SINGULAR_NODES = 24  # it is refined up to this many nodes before its structure is doubted,
SINGULAR_ERROR = 1e-3  # unless its control is this accurate sooner


@dataclass(frozen=True)
class SwitchingStructure:
    """A mesh, and the times of its arcs' edges."""

    mesh: Mesh
    times: list[Array]

    @property
    def signature(self) -> Hashable:
        return signature(self.mesh)


def signature(mesh: Mesh) -> Hashable:
    """What is active on each arc, whatever its times and intervals."""
    return tuple(map(_signature, mesh))


def _signature(arcs: PhaseMesh) -> Hashable:
    return tuple(
        (a.active, a.singular, a.settled, a.ties, a.entry and a.entry.limits) for a in arcs
    )


def flattened(iterate: Iterate, damp_junctions: bool = False) -> Iterate:
    """The same iterate with one arc a phase and no limit imposed.

    A switching function is zero at a junction, so there only damping keeps a control on its bound.
    """
    mesh = []
    for track in iterate.tracks:
        first = track.grid.arcs[0]
        arc = Arc(first.cuts, first.degrees, damped=first.damped)
        if len(track.grid.arcs) > 1 and not track.vanished and track.steps.min() >= 0:
            kept = track.steps > COINCIDENT * track.duration
            cuts = np.append(0.0, np.cumsum(track.steps[kept])) / track.steps[kept].sum()
            flags = track.layout.damped.any(axis=1) | (damp_junctions & _before_jumps(track))
            damped = frozenset(np.flatnonzero(flags[kept]).tolist())
            degrees = tuple(track.grid.degree[kept].tolist())
            arc = Arc((*cuts[:-1].tolist(), 1.0), degrees, damped=damped)
        mesh.append((arc,))
    return iterate.moved(tuple(mesh), [track.times[[0, -1]] for track in iterate.tracks])


def _before_jumps(track: PhaseIterate) -> Array:
    """The intervals with all controls on limits of their own, that end on a jump."""
    g, found = track.grid, np.zeros(len(track.steps), bool)
    for arc, following, last in zip(g.arcs, g.arcs[1:], g.last, strict=False):
        jumps = following.entry is not None and following.entry.tangent is None
        found[g.interval[last]] = jumps and not free_controls(track.phase, arc.active)
    return found


def _noise(r: Residuals) -> float:
    """The size of multipliers and margins that discretisation alone can cause."""
    return float(max(10 * r.adjoint.mean(), 10 * r.state.max(), 1e-9))


def _misplaced(track: PhaseIterate, times: Array) -> bool:
    """Whether a junction should be more than a node away, its condition having a second root."""
    nodes = np.searchsorted(track.node_times, [times, track.times], "right")
    return bool(np.abs(nodes[0] - nodes[1]).max() > 1)


def _fits(r: Residuals) -> bool:
    arcs = list(enumerate(r.track.grid.arcs))
    for index, arc in arcs:  # a singular control that is not yet resolved says nothing reliable
        rough = arc.singular and r.control[r.track.grid.arc == index].max() > SINGULAR_ERROR
        if rough and sum(arc.degrees) < SINGULAR_NODES:
            return True
    return agrees(r, _noise(r)) and all(
        a.singular == _singular(r, a.active, r.track.grid.arc == i) for i, a in arcs
    )


@lru_cache(maxsize=4)
def detect_structure(estimate: ErrorEstimate) -> SwitchingStructure | None:
    """The structure that the multipliers ask for, or None if the mesh has it already."""
    mesh, times, changed = [], [], False
    for track, r in zip(estimate.iterate.tracks, estimate.phases, strict=True):
        arcs, edges = track.grid.arcs, track.times
        if r is not None and (missed(track) or not _fits(r)):
            new = _arrange(track, r, spans(r, _noise(r)))
            if _signature(new[0]) != _signature(arcs) or _misplaced(track, new[1]):
                (arcs, edges), changed = new, True
        mesh.append(arcs)
        times.append(edges)
    return SwitchingStructure(tuple(mesh), times) if changed else None


def branch_structure(iterate: Iterate) -> SwitchingStructure | None:
    """Arcs for the branches that the laws take along a path, which need not be solved, with no
    limit imposed; or None if the mesh has them already."""
    mesh, times, changed = [], [], False
    for track in iterate.tracks if iterate.nlp.model.branching else ():
        arcs, edges = track.grid.arcs, track.times
        if track.phase.branches and track.duration > 0:
            new = _arrange(track, None, branch_spans(track))
            if _signature(new[0]) != _signature(arcs) or _misplaced(track, new[1]):
                (arcs, edges), changed = new, True
        mesh.append(arcs)
        times.append(edges)
    return SwitchingStructure(tuple(mesh), times) if changed else None


def _tangled(track: PhaseIterate) -> bool:
    shortest = np.diff(track.times).min()
    return len(track.times) > 2 and (track.vanished or shortest <= COINCIDENT * track.duration)


def tangled(iterate: Iterate) -> bool:
    """Whether some arc has shrunk to nothing, or two junctions have passed each other."""
    return any(map(_tangled, iterate.tracks))


def untangled(iterate: Iterate, before: ErrorEstimate | None = None) -> SwitchingStructure | None:
    """The structure that is left of a tangled one, or None if it is not tangled.

    `before` is from the last sound iterate. It is not needed where only branches are imposed.
    """
    if not tangled(iterate):
        return None
    mesh, times = [], []
    for index, track in enumerate(iterate.tracks):
        arcs, edges, r = track.grid.arcs, track.times, before.phases[index] if before else None
        if _tangled(track) and (track.vanished or (before and not r)):
            arcs, edges = (Arc(arcs[0].cuts, arcs[0].degrees),), edges[[0, -1]]
        elif _tangled(track):
            arcs, edges = _arrange(track, r, _imposed_spans(track))
        mesh.append(arcs)
        times.append(edges)
    return SwitchingStructure(tuple(mesh), times)


def _imposed_spans(track: PhaseIterate) -> list[Span]:
    found: list[Span] = []
    open_: dict[int, Span] = {}
    times = np.clip(track.times, track.times[0], track.times[-1])
    for arc, (start, end) in zip(track.grid.arcs, pairwise(times), strict=True):
        touched = set(arc.entry.limits if arc.entry else ()) - arc.active - set(open_)
        found += [Span(j, start, start) for j in touched]
        found += [Span(j, start, end) for j in arc.active if j not in open_]
        open_ = {span.limit: span for span in found if span.limit in arc.active}
        for span in open_.values():
            span.end = end
    for span in found:
        if span.end < span.start and track.phase.limits[span.limit].order == 2:
            span.start = span.end = (span.start + span.end) / 2
    shortest = COINCIDENT * track.duration
    return [
        span
        for span in found
        if span.end - span.start > shortest or track.phase.limits[span.limit].order == 2
    ]


def _singular(r: Residuals, active: frozenset[int], intervals: Array) -> tuple[int, ...]:
    return undetermined(r.track.phase, active, np.asarray(r.curved[intervals].any(axis=0)))


def _arrange(
    track: PhaseIterate, r: Residuals | None, found: list[Span]
) -> tuple[PhaseMesh, Array]:
    """Arcs for these spans, with the old mesh's resolution. `r` may be an earlier iterate's, and
    None if the spans are all of branches."""
    t0, tf = track.times[[0, -1]]
    found = plausible(track, r, found)
    close = COINCIDENT * track.duration
    points = breakpoints(track) or ()
    firm = np.unique([t0, *(point.time for point in points), tf])
    times = [t0]
    for time in sorted(time for span in found for time in (span.start, span.end)):
        if times[-1] + close < time < tf and np.abs(firm - time).min() > close:
            times.append(time)
    times = np.union1d(times, firm).tolist()
    arcs: list[Arc] = []
    edges = []
    for start, end in pairwise(times):
        active = frozenset(s.limit for s in found if s.start < (start + end) / 2 < s.end)
        touched = {s.limit for s in found if s.start == s.end and abs(s.start - start) <= close}
        changed = tuple(sorted((active ^ arcs[-1].active) | touched)) if arcs else ()
        if arcs and not changed and start not in firm:
            continue
        entry = _junction(r, start, changed, arcs[-1].active, active) if changed else None
        arcs.append(Arc((), (), active, entry=entry, settled=bool(track.phase.branches)))
        edges.append(start)
    edges.append(tf)
    meshed = [_meshed(a, track, r, *ends) for a, ends in zip(arcs, pairwise(edges), strict=True)]
    held = [(track.times[edge], condition) for edge, condition in pins(track.grid.arcs)]
    return tied(meshed, np.array(edges), points, held), np.array(edges)


def _junction(
    r: Residuals | None,
    time: float,
    changed: tuple[int, ...],
    before: frozenset[int],
    after: frozenset[int],
) -> Junction:
    if r is None:
        return Junction(changed)
    if before == after:
        return Junction(changed, changed[0])
    track, limits = r.track, r.track.phase.limits
    node = int(np.clip(np.searchsorted(r.node_times, time), 1, track.grid.size - 1))
    pinned = {limits[j].controls[0] for j in before & after if len(limits[j].controls) == 1}
    free = sorted({k for j in before ^ after for k in limits[j].controls} - pinned)
    curved = r.curved[track.grid.interval[node - 1 : node + 1]][:, free].all()
    if not free or not curved or any(limits[j].branch for j in changed):
        return Junction(changed)
    return Junction(changed, max(before ^ after, key=lambda j: (j in after, limits[j].order)))


def _meshed(arc: Arc, track: PhaseIterate, r: Residuals | None, start: float, end: float) -> Arc:
    if r is None:
        return replace(arc, **recut(track, start, end, plain=True))
    old = r.track.edges
    overlap = (old[1:] > start) & (old[:-1] < end)
    smooth = _singular(r, arc.active, overlap if overlap.any() else ~overlap)
    middle = min(int(np.searchsorted(track.times[1:], (start + end) / 2)), len(track.grid.arcs) - 1)
    like = track.grid.arcs[middle]
    if smooth and like.singular == smooth and 2 * (end - start) > np.diff(track.times)[middle]:
        return replace(arc, cuts=like.cuts, degrees=like.degrees, singular=smooth)
    if smooth:
        return replace(arc, cuts=(0.0, 1.0), degrees=(SINGULAR_DEGREE,), singular=smooth)
    return replace(arc, **recut(track, start, end))


def recut(track: PhaseIterate, start: float, end: float, plain: bool = False) -> dict[str, Any]:
    """The intervals of an arc between two times, which keep the old inner edges. Unless the arc is
    `plain`, the short intervals that closed in on its junctions are no longer needed."""
    g, edges, steps = track.grid, track.edges[1:-1], np.abs(track.steps)
    room = SLIVER * np.minimum(steps[1:], steps[:-1])
    keep = (edges - start > room) & (end - edges > room)
    keep[g.interval[g.last[:-1]]] = False
    degrees = g.degree
    if not plain and keep.any() and not any(arc.active or arc.entry for arc in g.arcs):
        reach = np.diff(np.concatenate([[start], edges[keep], [end]])).max() / 2
        inner = [time for time in (start, end) if track.times[0] < time < track.times[-1]]
        filler = np.abs(edges[:, None] - inner).min(axis=1, initial=np.inf) < reach
        keep &= ~(filler & (np.minimum(degrees[1:], degrees[:-1]) <= FILLER_DEGREE))
    degrees = degrees if plain else np.maximum(degrees, np.minimum(FILLER_DEGREE, 2 * degrees))
    kept = np.unique(np.concatenate([[start], edges[keep], [end]]))
    if len(kept) == 1:
        return {"cuts": g.arcs[0].cuts, "degrees": g.arcs[0].degrees}
    middles = np.searchsorted(np.sort(edges), (kept[1:] + kept[:-1]) / 2)
    return {
        "cuts": tuple(((kept - start) / (end - start)).tolist()),
        "degrees": tuple(degrees[middles].tolist()),
        "damped": frozenset(np.flatnonzero(g.damped[middles] & plain).tolist()),
    }
