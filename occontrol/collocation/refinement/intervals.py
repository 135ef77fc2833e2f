"""What each interval of a plain mesh holds, which decides how it is refined."""

from dataclasses import dataclass

import numpy as np

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.refinement.junctions.plausible import undetermined
from occontrol.collocation.refinement.junctions.switching import activity
from occontrol.collocation.refinement.residuals import Residuals

WINDOW = 4.0  # intervals to each side, over which a slope outgrows a jump
LEVEL = 0.01  # a scaled slope of a control below this is none
UNEVEN = 3.0  # a multiplier that varies by this factor within an interval is a row of impulses


@dataclass(frozen=True)
class IntervalKinds:
    """A flag for each interval."""

    junction: Array  # a limit is met, left or touched in it
    jump: Array  # it holds a junction at which a control jumps
    singular: Array  # some control is determined neither by the curvature of H nor by a limit
    damped: Array  # a control jumps, is singular, or would be singular if it left its bound
    continued: Array  # the next interval has the same active limits


def classify(r: Residuals) -> IntervalKinds:
    track, first = r.track, r.track.grid.first
    active = activity(r, np.inf) | track.layout.imposed
    active[:, track.phase.branches] = False
    some, every = (f.reduceat(active, first) for f in (np.logical_or, np.logical_and))
    junction = (some != every).any(axis=1)
    # A limit may be broken between the nodes alone,
    junction |= ((r.excess > r.state[:, None]) & ~some).any(axis=1)
    # a switch may be stuck at the edge nearest to where it belongs,
    at_edge = np.concatenate(
        [[False], (active[first[1:]] != active[first[1:] - 1]).any(axis=1), [False]]
    )
    junction |= (at_edge[:-1] | at_edge[1:]) & (r.control_gap > r.objective / 2)
    # and a limit on states may be touched again and again, too lightly for the margins to show.
    density = track.multipliers[0] * r.on_states * r.cs * track.duration / r.size
    top, bottom = np.maximum.reduceat(density, first), np.minimum.reduceat(density, first)
    impulse = top * (r.shares / track.grid.degree**2)[:, None]
    junction |= ((top > UNEVEN * bottom) & (impulse > r.adjoint[:, None] / 10)).any(axis=1)
    bounds = np.array(
        [lim.bounded is not None and not lim.order for lim in track.phase.limits], bool
    )
    equalities = np.array([limit.equality for limit in track.phase.limits], bool)
    jump, singular = junction & _jumps(r), _any_undetermined(r, every)
    # A control that holds a limit on the states needs all its freedom. So does one that follows a
    # mixed limit, but not where that limit is only a bound by another name and it stays level.
    moving = (np.ptp(r.u, axis=1) / r.us).max(axis=1, initial=0) > LEVEL * r.shares
    holding = (some & ~bounds & r.signed & (r.on_states | moving[:, None])).any(axis=1)
    loose = np.where(holding, _any_undetermined(r, some), _any_undetermined(r, some & equalities))
    same = (every[1:] == every[:-1]).all(axis=1)
    return IntervalKinds(junction, jump, singular, jump | loose, np.append(same, False))


def _jumps(r: Residuals) -> Array:
    """Where a control without curvature makes most of its change over several intervals' length
    within one, and by more than the square root of that length would explain."""
    low, high = r.u.min(axis=1), r.u.max(axis=1)
    for ends, inner in ((r.u[:-1, -1], slice(1, None)), (r.u[1:, 0], slice(None, -1))):
        low[inner], high[inner] = np.minimum(low[inner], ends), np.maximum(high[inner], ends)
    track = r.track
    around = r.t.mean(axis=1)[:, None] + WINDOW * track.steps[:, None] * [-1, 1]
    wide = np.abs(np.diff(track.curve(track.u)(around), axis=1))[:, 0]
    least = np.maximum(wide / 2, r.us * np.sqrt(r.shares)[:, None] / 10)
    return ((high - low > least) & ~r.curved).any(axis=1)


def _any_undetermined(r: Residuals, active: Array) -> Array:
    found = np.zeros(len(active), bool)
    for i in np.flatnonzero(~r.curved.all(axis=1)):
        limits = frozenset(np.flatnonzero(active[i]).tolist())
        found[i] = bool(undetermined(r.track.phase, limits, r.curved[i]))
    return found
