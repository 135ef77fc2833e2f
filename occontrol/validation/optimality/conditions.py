"""Where a path fails Pontryagin's conditions: the best control, H's level, and H at a junction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import casadi as ca
import numpy as np

from occontrol.collocation.result.trajectory import Trajectory
from occontrol.validation.optimality.costates import Costates, hamiltonian, rates_of
from occontrol.validation.simulator.evaluator import Array, at_each, dense, stack
from occontrol.validation.simulator.feasibility import MOST, path_constraints
from occontrol.validation.simulator.sampling import SampledPhase
from occontrol.validation.verdict import LEEWAY, PATH_LEEWAY, Finding

_CANDIDATES = np.linspace(0, 1, 17)[:, None]  # values tried at once; each zoom narrows eightfold
_ZOOMS = 6
_SWEEPS = 3  # over several controls, one at a time
_REACH = 4  # times a control's size: how far the maximum of H is sought on a side with no bound
_ROUNDING = 1e-12  # of H: a smaller gain is no gain
_CONTINUOUS = 0.1  # of the jump that a costate needs: a smaller one counts as none
# An error in one phase shifts the costates, so other phases also fail their conditions, by less.
# A fault below these shares of the worst one's cost, or of its size, is taken to be such a shift.
_MINOR, _FAINT = 0.02, 0.1


@dataclass(frozen=True)
class Thresholds:
    """`floor` is the least loss that counts. `unit` turns H into a cycle's money and sense."""

    tol: float
    floor: float
    length: float  # the time from the first phase to the last
    unit: float


def maximiser(own: Costates) -> tuple[Array, Array]:
    """The admissible controls that make H largest at each time, and what they add to it."""
    sampled, stage = own.sampled, own.sampled.stage
    h, arguments = hamiltonian(stage)
    others = (c.residual for c in path_constraints(stage) if not c.is_box)
    residuals = stack(residual for residual in others if ca.depends_on(residual, stage.u))
    function = ca.Function("hamiltonian", arguments, [dense(h), residuals])

    def value(points: Array) -> tuple[Array, Array]:
        values = np.tile(own.values, points.shape[1] // len(sampled.t))
        h, residuals = at_each(function, points, sampled.constants, values, own.weights)
        return h[0], np.isfinite(h[0]) & (residuals <= 0).all(axis=0)

    best, (given, allowed) = sampled.points.copy(), value(sampled.points)
    for k, row, _ in sampled.controls:
        allowed &= (best[row] >= sampled.low[k]) & (best[row] <= sampled.high[k])
        best[row] = np.clip(best[row], sampled.low[k], sampled.high[k])
    top, each = np.where(allowed, given, -np.inf), np.arange(len(given))
    for _ in range(_SWEEPS if len(stage.controls) > 1 else 1):
        for k, row, _ in sampled.controls:
            reach = _REACH * (sampled.sizes[row] or 1.0)
            low = np.where(np.isfinite(sampled.low[k]), sampled.low[k], best[row] - reach)
            high = np.where(np.isfinite(sampled.high[k]), sampled.high[k], best[row] + reach)
            for _ in range(_ZOOMS):
                tried, points = low + (high - low) * _CANDIDATES, np.tile(best, len(_CANDIDATES))
                points[row] = tried.ravel()
                h, allowed = value(points)
                h = np.where(allowed, h, -np.inf).reshape(tried.shape)
                peak = h.argmax(axis=0)
                better = h[peak, each] > top + _ROUNDING * np.abs(given)
                best[row, better], top[better] = tried[peak, each][better], h[peak, each][better]
                low = tried[np.maximum(peak - 1, 0), each]
                high = tried[np.minimum(peak + 1, len(tried) - 1), each]
    return best, np.nan_to_num(np.maximum(top - given, 0.0))


def own_faults(paths: Sequence[Costates], thresholds: Thresholds) -> list[Finding]:
    """The conditions that fail under the policy's own costates, the most costly first."""
    found = [fault for own in paths for fault in _control_faults(own, thresholds)]
    found.sort(key=lambda finding: -(finding.cost or 0.0))
    found = [f for f in found if (f.cost or 0.0) >= _MINOR * (found[0].cost or 0.0)][:MOST]
    spans = [(f.phase, *f.interval) for f in found if f.interval]
    for before, after in pairwise(paths):
        if any(before.sampled.simulated.tf in span[1:] for span in spans):
            found += _junction(before, after, thresholds)
    for own in paths:
        t, faulty = own.sampled.t, np.zeros(len(own.sampled.t), bool)
        for _, start, end in (span for span in spans if span[0] == own.sampled.stage.number):
            faulty |= (t >= start) & (t <= end)
        if faulty.any() and own.sampled.stage.states:
            found += _level(own, faulty, thresholds)
    return found


def _control_faults(own: Costates, thresholds: Thresholds) -> Iterator[Finding]:
    sampled = own.sampled
    if not sampled.stage.controls:
        return
    best, gain = maximiser(own)
    for (_, row, name), sign in product(sampled.controls, (1, -1)):
        size = max(sampled.sizes[row], np.quantile(np.abs(best[row]), 0.9))
        distance = sign * (best[row] - sampled.points[row]) * (gain > 0)
        for stretch, worst in sampled.stretches(distance, PATH_LEEWAY * thresholds.tol * size):
            cost = float(np.trapezoid(gain[stretch], sampled.t[stretch]))
            if cost > thresholds.floor * (LEEWAY**2 if _brief(sampled, stretch, thresholds) else 1):
                best_is = f"the Hamiltonian is best at {best[row, worst]:.5g}"
                core = _core(distance, stretch)
                yield _fault(sampled, name, row, core, worst, best, best_is, cost)


def _core(distance: Array, stretch: slice) -> slice:
    """The stretch without its faint ends, which only reflect the shift of the costates."""
    strong = np.flatnonzero(distance[stretch] > _FAINT * distance[stretch].max()) + stretch.start
    return slice(strong[0], strong[-1] + 1)


def _brief(sampled: SampledPhase, stretch: slice, thresholds: Thresholds) -> bool:
    """Whether a stretch is no longer than the rounding of a switch's time could make it."""
    start, end = sampled.interval(stretch)
    return end - start < LEEWAY * thresholds.tol * thresholds.length


def _fault(
    sampled: SampledPhase,
    name: str,
    row: int,
    stretch: slice,
    worst: int,
    best: Array,
    best_is: str,
    cost: float | None,
) -> Finding:
    given = sampled.points[row]
    off = np.sign(given - best[row])[stretch]
    how = "too high" if (off >= 0).all() else "too low" if (off <= 0).all() else "not the best"
    message = (
        f"{name} is {how} {sampled.where(stretch)}. At t = {sampled.t[worst]:.5g} it is "
        f"{given[worst]:.5g}, where {best_is}"
    )
    place = (sampled.stage.number, sampled.interval(stretch), abs(given[worst] - best[row, worst]))
    return Finding("suboptimal", "control optimality", message, name, *place, cost)


def _implied(own: Costates, tol: float) -> tuple[Array, Array, Array]:
    """H less its level, the size of H's terms, and the leading state's costate.

    The swept costate of that state satisfies H = level by construction, so it would test nothing.
    Where the first control is off its bounds, ∂H/∂u = 0 gives a second value for it, which is the
    one that the policy's author must have used. That value is taken, and elsewhere all is NaN.
    """
    sampled, values = own.sampled, own.values.copy()
    f, l, f_u, l_u = rates_of(own)
    if own.lead is not None:
        row = 1 + len(values)
        u, near = sampled.points[row], tol * sampled.sizes[row]
        free = (np.abs(u - sampled.low[0]) > near) & (np.abs(u - sampled.high[0]) > near)
        speed = np.abs(np.diff(u) / np.diff(sampled.t))
        # A control that is moving only crosses a bound, and does not rest on it.
        free |= np.append(speed, speed[-1:]) * np.ptp(sampled.t) > LEEWAY * near
        values[own.lead] -= (l_u + (values * f_u).sum(axis=0)) / f_u[own.lead]
        values[own.lead, ~(free & np.isfinite(values[own.lead]))] = np.nan
    terms = np.vstack([l, values * f, -own.level])
    return terms.sum(axis=0), np.abs(terms).max(axis=0), values[own.lead or 0]


def _level(own: Costates, faulty: Array, thresholds: Thresholds) -> Iterator[Finding]:
    sampled, unit = own.sampled, thresholds.unit
    gap, size, _ = _implied(own, thresholds.tol)
    gap = np.where(faulty, gap, np.nan)
    size = np.nan_to_num(size).max()
    stretches = list(sampled.stretches(np.nan_to_num(np.abs(gap)), LEEWAY * thresholds.tol * size))
    stretch = slice(stretches[0][0].start, stretches[-1][0].stop) if stretches else None
    if stretch and not _brief(sampled, stretch, thresholds):
        worst = int(np.nanargmax(np.abs(gap)))
        level = unit * own.level[worst] + 0.0
        message = (
            f"H is off its level {sampled.where(stretch)}. At t = {sampled.t[worst]:.5g} it is "
            f"{level + unit * gap[worst]:.6g} and should be {level:.6g}"
        )
        if own.lead is not None:
            message += f", taking the costate that {next(sampled.controls)[2]} implies"
        place = (sampled.stage.number, sampled.interval(stretch), abs(unit * gap[worst]))
        yield Finding("suboptimal", "Hamiltonian level", message, "H", *place)


def _junction(before: Costates, after: Costates, thresholds: Thresholds) -> Iterator[Finding]:
    if not all(own.lead is not None and own.sampled.stage.controls for own in (before, after)):
        return
    sides = [[x[k] for x in _implied(own, thresholds.tol)] for own, k in ((before, -1), (after, 0))]
    (gap, size, costate), unit = np.transpose(sides), thresholds.unit
    if not abs(gap[1] - gap[0]) > LEEWAY * thresholds.tol * size.max():
        return
    t, stage = before.sampled.simulated.tf, before.sampled.stage
    h = unit * (gap + np.array([before.level[-1], after.level[0]]))
    message = (
        f"H jumps from {h[0]:.6g} to {h[1]:.6g} at t{stage.number} = {t:.5g}, "
        f"where {stage.label} ends"
    )
    needed = after.values[after.lead, 0] - before.values[before.lead, -1]
    if abs(costate[1] - costate[0]) < _CONTINUOUS * abs(needed):
        message += (
            f". The path implies a costate that is continuous there ({unit * costate[0]:.4g}), but "
            "where the equations change at a level of the state, the costate jumps and H does not"
        )
    place = (stage.number, (t, t), abs(unit * (gap[1] - gap[0])))
    yield Finding("suboptimal", "Hamiltonian continuity", message, "H", *place)


def departures(
    sampled: SampledPhase, optimum: Trajectory, thresholds: Thresholds, brief_too: bool
) -> Iterator[Finding]:
    """Where a control is not the one that the optimum's costates call for.

    It replaces `own_faults` where a constraint is active, since a given path does not determine
    that constraint's multiplier.
    """
    simulated, best = sampled.simulated, sampled.points.copy()
    t = optimum.t0 + (sampled.t - simulated.t0) / (simulated.tf - simulated.t0) * (
        optimum.tf - optimum.t0
    )
    for k, row, name in sampled.controls:
        best[row] = optimum.control(sampled.stage.controls[k])(t)
        limit = PATH_LEEWAY * thresholds.tol * max(sampled.sizes[row], np.abs(best[row]).max())
        distance = np.abs(best[row] - sampled.points[row])
        found = []
        for stretch, worst in sampled.stretches(distance, limit):
            time = np.trapezoid(1.0 * (distance[stretch] > limit), sampled.t[stretch])
            if brief_too or time > LEEWAY * thresholds.tol * thresholds.length:
                best_is = f"the optimum's Hamiltonian is best at {best[row, worst]:.5g}"
                core = _core(distance, stretch)
                found.append(_fault(sampled, name, row, core, worst, best, best_is, None))
        yield from sorted(found, key=lambda finding: -(finding.size or 0.0))[:MOST]
