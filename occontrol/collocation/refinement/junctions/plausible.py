"""Corrects the active limits read from a mesh, where no optimal control could have them."""

from itertools import pairwise, permutations

import numpy as np

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.compiled.phase_model import PhaseModel
from occontrol.collocation.refinement.junctions.switching import Span
from occontrol.collocation.refinement.residuals import Residuals
from occontrol.collocation.transcription.iterate import PhaseIterate

SMEARED_NODES, SMEARED_SHARE = 4, 0.02  # the most nodes, and of a phase, that one jump can take up
SLIVER_SHARE = 1e-3  # the same on any number of nodes, where short intervals have closed in on it
PULSE = 0.02  # of a control's size: the least excursion that is no noise


def undetermined(phase: PhaseModel, active: frozenset[int], curved: Array) -> tuple[int, ...]:
    """The controls that neither curvature nor an active limit determines."""
    loose = set(np.flatnonzero(~curved).tolist())
    holding = [lim for j, lim in enumerate(phase.limits) if j in active or lim.equality]
    for limit in sorted(holding, key=lambda limit: len(limit.controls)):
        loose -= set([k for k in limit.controls if k in loose][:1])
    return tuple(sorted(loose))


def free_controls(phase: PhaseModel, active: frozenset[int]) -> tuple[int, ...]:
    """The controls that no active limit of order zero determines, such as a bound of their own."""
    direct = frozenset(j for j in active if not phase.limits[j].order)
    return undetermined(phase, direct, np.zeros(phase.nu, bool))


def _overdetermined(phase: PhaseModel, active: frozenset[int]) -> bool:
    """Whether a limit on the states is active, with no control left to hold them on it."""
    free = set(free_controls(phase, active))
    for limit in (phase.limits[j] for j in active):
        if limit.order == 1 and not limit.branch:
            if free.isdisjoint(limit.controls):
                return True
            free.remove(min(free.intersection(limit.controls)))
    return False


def plausible(track: PhaseIterate, r: Residuals | None, found: list[Span]) -> list[Span]:
    """The spans, without overlaps and gaps that only a mesh with no edge on a junction causes."""
    plain = r is not None and r.track is track and not track.layout.imposed[:, r.signed].any()
    return _parted(track, _unsmeared(r, found) if r and plain else found)


def _unsmeared(r: Residuals, found: list[Span]) -> list[Span]:
    """A jump within a damped interval becomes a ramp, which looks like a brief singular arc, or
    like one with too many limits. Such an arc is shrunk to its middle."""
    track, limits = r.track, r.track.phase.limits
    movable = [span for span in found if not limits[span.limit].branch]
    times = sorted({time for span in movable for time in (span.start, span.end)})
    stretches: list[list[float]] = []
    for start, end in pairwise(times):
        first, stop = np.searchsorted(r.node_times, [start, end], "right")
        inside = np.unique(track.grid.interval[first:stop])
        share = (end - start) / track.duration
        brief = share < (SMEARED_SHARE if stop - first <= SMEARED_NODES else SLIVER_SHARE)
        inner = track.times[0] < start and end < track.times[-1]
        if not (brief and inner and (share < SLIVER_SHARE or track.grid.damped[inside].any())):
            continue
        active = frozenset(s.limit for s in found if s.start < (start + end) / 2 < s.end)
        loose = undetermined(track.phase, active, np.asarray(r.curved[inside].any(axis=0)))
        if loose or _overdetermined(track.phase, active):
            joins = stretches and stretches[-1][1] == start
            stretches.append([stretches.pop()[0] if joins else start, end])
    pulses = []
    for start, end in stretches:
        middle, pulse = (start + end) / 2, _pulse(r, start, end)
        pulses += [pulse] if pulse else []
        for span in movable:
            touch = span.start == span.end
            if start <= span.start <= end:
                span.start = pulse.end if pulse else middle
            if start <= span.end <= end:
                span.end = pulse.start if pulse and not touch else max(middle, span.start)
            span.end = max(span.start, span.end)
    return [span for span in found if span.start < span.end or limits[span.limit].order] + pulses


def _pulse(r: Residuals, start: float, end: float) -> Span | None:
    """The brief stay on a bound that a control stands for, if between these times it goes beyond
    its values on both sides, as a stock is topped up. It has the same integral."""
    track, (first, stop) = r.track, np.searchsorted(r.node_times, [start, end], "right")
    if not 0 < first < stop < track.grid.size:
        return None
    weights = (track.grid.weight * track.steps[track.grid.interval])[first:stop]
    mean, beside = weights @ track.u[first:stop] / weights.sum(), track.u[[first - 1, stop]]
    for j, limit in enumerate(track.phase.limits):
        if limit.bounded is None or limit.order:
            continue
        k, bound = limit.controls[0], (track.high if limit.side > 0 else track.low)[limit.bounded]
        if (limit.side * (mean[k] - beside[:, k])).min() > PULSE * r.us[k]:
            base = beside[:, k].mean()
            half = min((mean[k] - base) / (bound - base), 1.0) * (end - start) / 2
            return Span(j, (start + end) / 2 - half, (start + end) / 2 + half)
    return None


def _parted(track: PhaseIterate, found: list[Span]) -> list[Span]:
    """One control cannot both sit on its bound and hold a state on its limit. Where the nodes
    show both, it goes straight from one to the other, or the state only touches its limit."""
    limits, kept = track.phase.limits, list(found)
    for bound, held in permutations(found, 2):
        one, other = limits[bound.limit], limits[held.limit]
        same = one.controls == other.controls and len(one.controls) == 1
        if not same or (one.order, other.order) != (0, 1) or bound not in kept:
            continue
        if bound.start < held.start < bound.end < held.end:
            bound.end = held.start = (bound.end + held.start) / 2
        elif held.start < bound.start < held.end < bound.end:
            bound.start = held.end = (bound.start + held.end) / 2
        elif held.start <= bound.start and bound.end <= held.end:
            kept.remove(bound)
        elif bound.start < held.start and held.end < bound.end:
            held.start = held.end = (held.start + held.end) / 2
    return kept
