"""Finding where limits are active, from the multipliers and margins at the nodes."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from occontrol.collocation.kernel import Array
from occontrol.collocation.residuals import Residuals

NEAR = 1e-3  # a scaled margin beyond this is not active, whatever a barrier multiplier says
FAINT = 1e-9  # a scaled multiplier below this is none
BLUR = 2  # nodes over which collocation smears a jump, or a touch
CHATTER = 0.01  # of a linear control's largest multiplier: less marks a singular arc's noise


@dataclass
class Span:
    """A limit that is active from `start` to `end`. A touch has `start == end`."""

    limit: int
    start: float
    end: float


def forces(r: Residuals) -> Array:
    """Scaled multipliers at the nodes: densities for controls, and masses for states."""
    track = r.track
    on_states = np.array([limit.order > 0 for limit in track.phase.limits], bool)
    return np.where(on_states, track.masses, track.multipliers[0] * track.duration) * r.cs / r.size


def activity(r: Residuals, noise: float) -> Array:
    """Which limits should be active at which nodes. Errors up to `noise` change nothing."""
    track, imposed = r.track, r.track.layout.imposed
    margin, force = r.nodes["c"] / r.cs, forces(r)
    found = (force > np.maximum(-margin, FAINT)) & (margin > -NEAR)
    active = np.where(imposed, force > -noise, found | (margin > noise))
    for j, limit in enumerate(track.phase.limits):
        if limit.equality:
            active[:, j] = True
        elif limit.order and not imposed[-1, j]:  # being on a limit at tf alone makes no arc
            active[-1, j] = active[-2, j] and margin[-1, j] > -FAINT
    return active


def _runs(mask: Array) -> list[tuple[int, int]]:
    """Each stretch of true values, as (first, one past the last)."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))


def _linear(r: Residuals, j: int, node: int) -> set[int]:
    """The controls of limit j in which the Hamiltonian has no curvature near a node."""
    g = r.track.grid
    near = g.interval[max(node - 1, 0) : node + 1]
    return {k for k in r.track.phase.limits[j].controls if not r.curved[near, k].all()}


def _cleaned(r: Residuals, active: Array, noise: float) -> Array:
    """Drop the chatter of singular arcs, and close gaps that are only discretisation."""
    limits, size = r.track.phase.limits, len(active)
    margin, force, active = r.nodes["c"] / r.cs, forces(r), active.copy()
    for j, limit in enumerate(limits):
        alike = [k for k, other in enumerate(limits) if other.controls == limit.controls]
        peak = force[:, [k for k in alike if not limits[k].order]].max(initial=0.0)
        for first, end in _runs(active[:, j]) if not limit.order else ():
            weak = force[first:end, j].max() < max(CHATTER * peak, min(noise, CHATTER))
            if weak and end - first <= BLUR + 1 and _linear(r, j, first):
                active[first:end, j] = False
        for first, end in _runs(~active[:, j]):
            if first == 0 or end == size or r.track.layout.imposed[first:end, j].any():
                continue
            if limit.order:
                active[first:end, j] = margin[first:end, j].min() > -min(noise, NEAR)
            elif end - first <= 1 and not active[first:end, alike].any():
                active[first:end, j] = bool(_linear(r, j, first))
    return active


def spans(r: Residuals, noise: float) -> list[Span]:
    """The stretches on which each limit is active."""
    track, t = r.track, r.node_times
    active = _cleaned(r, activity(r, noise), noise)
    # The time at which a change before each node is taken to happen:
    between = np.concatenate([track.times[:1], (t[1:] + t[:-1]) / 2, track.times[-1:]])
    between[track.grid.last + 1] = track.times[1:]
    found: list[tuple[Span, int, int]] = []
    for j, limit in enumerate(track.phase.limits):
        for first, end in _runs(active[:, j]) if not limit.equality else ():
            span = Span(j, between[first], between[end])
            if limit.order == 2 and end - first <= BLUR:
                masses = np.abs(track.masses[first:end, j]) + FAINT * r.size / r.cs[j]
                span.start = span.end = float(masses @ t[first:end] / masses.sum())
            elif limit.order == 2 or (limit.order and track.layout.imposed[first, j]):
                span.start, span.end = t[first], t[end - 1] if limit.order == 2 else span.end
            if limit.order and first == 0:
                starts_on_it = r.margin[0, 0, j] / r.cs[j] > -FAINT
                span.start = track.times[0] if starts_on_it else max(span.start, t[0])
            found.append((span, first, end))
    # Where one limit on a linear control ends and another begins close by, the control jumps
    # straight from one to the other.
    for (left, _, end), (right, first, _) in permutations(found, 2):
        apart = left.limit != right.limit and left.start < left.end and right.start < right.end
        inner = end < len(t) and first > 0 and left.start < right.start and left.end < right.end
        close = abs(first - end) <= BLUR and apart and inner
        if close and _linear(r, left.limit, end) & _linear(r, right.limit, first):
            left.end = right.start = (left.end + right.start) / 2
    return [span for span, *_ in found]
