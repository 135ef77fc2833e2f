"""Where a control jumps within an interval of a plain mesh.

There are two estimates. If the constraints fix the time of a jump, the control's mean over the
interval shows it. If the costates fix it, the Hamiltonian is equal there for the controls before
and after. In general the time lies between the two.
"""

import numpy as np

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.refinement.residuals import Residuals

CLEAR = 0.02  # of a control's size: the least change across an interval that counts as a jump
DETOUR = 1.3  # a control that travels this many times its net change does more than jump once
# Shares of the interval:
TOGETHER = 0.05  # controls whose jumps are nearer make one switch
WINDOW = (0.02, 0.1)  # the least and the greatest distance of a cut from an estimate
APART = 0.25  # two estimates that are further apart get a cut between them
UNCONFIRMED = (-0.5, -0.17, 0.17, 0.5)  # further cuts, since a jump tends to stick to an edge


def cuts_around_jumps(r: Residuals, i: int, excess: float) -> tuple[float, ...]:
    """Cuts from 0 to 1 that leave a narrow window around each estimate of a jump in interval i,
    or none if there is no clear jump. The error falls with the square of the window."""
    half = float(np.clip(0.25 / np.sqrt(excess), *WINDOW))
    wanted = []
    for by_mean, by_costates in _estimates(r, i):
        wanted += [by_mean - half, by_mean + half]
        if by_costates is None:
            wanted += [by_mean + offset for offset in UNCONFIRMED]
        else:
            wanted += [by_costates - half, by_costates + half]
            wanted += [(by_mean + by_costates) / 2] if abs(by_mean - by_costates) > APART else []
    cuts = [0.0]
    for cut in sorted(wanted):
        if cuts[-1] + 0.9 * half < cut < 1 - 0.9 * half:
            cuts.append(cut)
    return (*cuts, 1.0) if len(cuts) > 1 else ()


def _estimates(r: Residuals, i: int) -> list[tuple[float, float | None]]:
    """The two times of each jump, as shares of the interval. The second may not be known."""
    if not 0 < i < len(r.shares) - 1:
        return []
    path = np.vstack([r.u[i - 1, -1], r.u[i, 1:-1], r.u[i + 1, 0]])
    change, travel = path[-1] - path[0], np.abs(np.diff(path, axis=0)).sum(axis=0)
    moving = np.flatnonzero((travel > CLEAR * r.us) & ~r.curved[i])
    moving = moving[travel[moving] / r.us[moving] > (travel / r.us)[moving].max(initial=0) / 10]
    if not len(moving) or (travel > DETOUR * np.abs(change))[moving].any():
        return []
    by_mean = np.clip((path[-1] - r.series[i, 0, : len(change)])[moving] / change[moving], 0, 1)
    gains = r.switching[i][:, moving] * change[moving]
    if np.ptp(by_mean) < TOGETHER:
        by_mean, gains = by_mean.mean(keepdims=True), gains.sum(axis=1, keepdims=True)
    roots = (_root(r.probe.points, gain) for gain in gains.T)
    return list(zip(by_mean.tolist(), roots, strict=True))


def _root(points: Array, values: Array) -> float | None:
    """The place where values fall through zero, if they change their sign just once."""
    changes = np.flatnonzero(np.diff(values > 0))
    if len(changes) != 1 or not values[0] > 0 > values[-1]:
        return None
    near = changes[0] + np.array([1, 0])
    return float(np.interp(0.0, values[near], points[near]))
