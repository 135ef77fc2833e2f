"""Finding where limits are active, from the multipliers and margins at the nodes."""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from occontrol.collocation.compiled.kernel import Array, defined
from occontrol.collocation.refinement.residuals import Residuals
from occontrol.collocation.transcription.iterate import PhaseIterate

NEAR = 1e-3  # a scaled margin beyond this is not active, whatever a barrier multiplier says
FAINT = 1e-9  # a scaled multiplier below this is none
COINCIDE = 1e-5  # scaled margins this close are the same
BLUR = 2  # nodes over which collocation smears a jump, or a touch
RESOLVED = 1e-5  # with a larger error in the states, extrapolation is not to be believed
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
    force = (
        np.where(r.on_states, track.node_multipliers, track.multipliers[0] * track.duration)
        * r.cs
        / r.size
    )
    for shadow, twin in _twins(r):
        force[:, twin] += force[:, shadow]
        force[:, shadow] = 0.0
    return force


def _twins(r: Residuals) -> list[tuple[int, int]]:
    """Pairs of limits that coincide all along, as u <= 3 and u <= w do at w = 3. They share one
    multiplier in no particular way, so the later one stands for both."""
    limits, margin = r.track.phase.limits, r.nodes["c"] / r.cs
    met = np.flatnonzero(margin.max(axis=0) > -COINCIDE).tolist()
    shapes = margin / np.maximum(-margin.min(axis=0), 1e-3)
    return [
        (j, k)
        for j, k in combinations(met, 2)
        if limits[j].controls == limits[k].controls != ()
        and not limits[j].equality
        and np.abs(shapes[:, j] - shapes[:, k]).max() < COINCIDE
    ]


def _positive(values: Array, faint: float) -> Array:
    """Where a switching function is positive. A value within `faint` of zero sides with the clear
    one before it, or failing that after it."""
    clear = np.flatnonzero(np.abs(values) > faint)
    before = np.maximum(np.searchsorted(clear, np.arange(len(values)), "right") - 1, 0)
    return values[clear[before]] > 0 if len(clear) else np.zeros(len(values), bool)


def branch_spans(track: PhaseIterate) -> list[Span]:
    """The stretches on which each switching function is positive, from its values at t0 and the
    nodes. Its roots between them are interpolated."""
    t, found = np.append(track.times[0], track.node_times), []
    point = (track.x, np.vstack([track.u[:1], track.u]), t[:, None], track.constants)
    modes = track.modes[np.append(0, track.grid.node_arc)]
    modes[:, : len(track.phase.branches)] = 0.0  # a condition may depend on other branches
    values = defined(track.phase.rates.named(len(t), *point, modes)["c"])
    for j in track.phase.branches:
        s, arc = values[:, j], track.grid.arcs[0]
        if j in arc.resting:  # its sign is only rounding
            s = np.full(len(t), 1.0 if j in arc.active else -1.0)
        for first, end in _runs(_positive(s, FAINT * np.abs(s).max())):
            k = np.clip([first, end], 1, len(t) - 1)
            share = np.clip(defined(s[k - 1] / (s[k - 1] - s[k])), 0, 1)
            roots = t[k - 1] + (t[k] - t[k - 1]) * share
            found.append(Span(j, roots[0] if first else t[0], roots[1] if end < len(t) else t[-1]))
    return found


def activity(r: Residuals, noise: float) -> Array:
    """Which limits should be active at which nodes. Errors up to `noise` change nothing."""
    track, imposed = r.track, r.track.layout.imposed
    margin, force = r.nodes["c"] / r.cs, forces(r)
    found = (force > np.maximum(-margin, FAINT)) & (margin > -NEAR)
    active = np.where(imposed, force > -noise, found | (margin > noise))
    for j, limit in enumerate(track.phase.limits):
        if limit.equality:
            active[:, j] = True
        elif j in track.grid.arcs[0].resting:
            active[:, j] = j in track.grid.arcs[0].active
        elif limit.branch:
            active[:, j] = _positive(margin[:, j], FAINT)
        elif not limit.controls:  # with nothing to hold the states on it, it makes no arc
            active[:, j] = False
        elif not limit.order and track.cornered:
            active[-1, j] = active[-2, j]
        elif limit.order and not imposed[-1, j]:  # being on a limit at tf alone makes no arc
            active[-1, j] = active[-2, j] and margin[-1, j] > -FAINT
        elif limit.order:  # an impulse at tf may hide that the limit should be left just before
            density = track.multipliers[0][-1, j] * track.duration * r.cs[j] / r.size
            active[-1, j] &= density > -100 * noise
    return active


def agrees(r: Residuals, noise: float) -> bool:
    """Whether the mesh's arcs already say what the multipliers and margins do."""
    track = r.track
    claimed = track.layout.imposed.copy()
    claimed[:, track.phase.branches] = r.modes[track.grid.interval] > 0
    same = np.array_equal(activity(r, noise), claimed)
    return same and bool(r.modes.all()) and not _early(r, noise)


def _early(r: Residuals, noise: float) -> dict[int, float]:
    """Limits that change between t0 and the first node, where only extrapolation can see it, and
    the times at which they do."""
    track, found = r.track, {}
    for j, limit in enumerate(track.phase.limits):
        if limit.order or limit.equality:
            continue
        if track.layout.imposed[0, j]:
            ends = -np.array([r.multiplier[0, 0, j], track.multipliers[0][0, j]])
            ends *= track.duration * r.cs[j] / r.size
        elif limit.bounded is None:
            ends = np.array([r.margin[0, 0, j], r.nodes["c"][0, j]]) / r.cs[j]
        else:
            k, bound = limit.bounded - track.phase.nx, (track.high if limit.side > 0 else track.low)
            ends = np.array([r.unclipped[0, 0, k], track.u[0, k]]) - bound[limit.bounded]
            ends *= limit.side / r.cs[j]
        if (
            ends[0] > max(noise, 10 * r.control[1:].max(initial=0))
            and ends[1] < -noise
            and r.state[0] < RESOLVED
        ):
            share = ends[0] / (ends[0] - ends[1])
            found[j] = float(track.times[0] + share * (r.node_times[0] - track.times[0]))
    return found


def _runs(mask: Array) -> list[tuple[int, int]]:
    """Each stretch of true values, as (first, one past the last)."""
    padded = np.concatenate([[False], mask, [False]])
    changes = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))


def _linear(r: Residuals, j: int, node: int) -> set[int]:
    """The controls of limit j in which the Hamiltonian has no curvature near a node."""
    g = r.track.grid
    near = g.interval[max(node - 1, 0) : node + 1]
    return {k for k in r.track.phase.limits[j].controls if not r.curved[near, k].all()}


def _same_control(r: Residuals, j: int) -> list[int]:
    limits = r.track.phase.limits
    return [k for k, other in enumerate(limits) if other.controls == limits[j].controls]


def _opposite(r: Residuals, j: int, node: int) -> list[int]:
    """The other bound of a linear control, if limit j is one of its two."""
    limits = r.track.phase.limits
    if limits[j].bounded is None or limits[j].order or not _linear(r, j, node):
        return []
    return [k for k, other in enumerate(limits) if other.bounded == limits[j].bounded and k != j]


def _cleaned(r: Residuals, active: Array, noise: float) -> Array:
    """Drop the chatter of singular arcs, and close gaps that are only discretisation."""
    limits, size = r.track.phase.limits, len(active)
    margin, force, active = r.nodes["c"] / r.cs, forces(r), active.copy()
    for j, limit in enumerate(limits):
        if limit.branch:
            continue
        alike = _same_control(r, j)
        peak = force[:, [k for k in alike if not limits[k].order]].max(initial=0.0)
        for first, end in _runs(active[:, j]) if not limit.order else ():
            weak = force[first:end, j].max() < max(CHATTER * peak, min(noise, CHATTER))
            tamed = r.track.grid.arcs[r.track.grid.node_arc[first]].singular
            if weak and not tamed and end - first <= BLUR + 1 and _linear(r, j, first):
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
        for first, end in _runs(active[:, j]) if not (limit.equality or limit.branch) else ():
            span = Span(j, between[first], between[end])
            if limit.order == 2 and end - first <= BLUR:
                masses = np.abs(track.node_multipliers[first:end, j]) + FAINT * r.size / r.cs[j]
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
    result = [span for span, *_ in found] + (branch_spans(track) if track.phase.branches else [])
    # So it does where a node or two are left over at an end of the phase.
    for span, first, end in found:
        if 0 < first <= BLUR and not active[:first, _same_control(r, span.limit)].any():
            result += [Span(k, track.times[0], span.start) for k in _opposite(r, span.limit, first)]
        if 0 < len(t) - end <= BLUR and not active[end:, _same_control(r, span.limit)].any():
            result += [Span(k, span.end, track.times[-1]) for k in _opposite(r, span.limit, end)]
    for j, time in _early(r, noise).items():
        first_span = next(
            (span for span, first, _ in found if span.limit == j and first == 0), None
        )
        if first_span is None:
            result.append(Span(j, track.times[0], time))
            continue
        first_span.start = time
        result += [Span(k, track.times[0], time) for k in _opposite(r, j, 0)]
    return result
