"""Dormand and Prince's method with its step control inside one CasADi function.

It serves the commonest phases, whose controls are constant or absent, and takes them in one call.
It declines whatever is out of the ordinary: a state that turns back before its level, undefined
rates, or a need for many steps. `stepwise.integrate` then takes the phase a step at a time.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.integrate import DOP853

from occontrol.validation.simulator.evaluator import Array, at, at_each, stack
from occontrol.validation.simulator.integration.phase import (
    LEAST_GAP,
    LEAST_RTOL,
    NEAR,
    Flow,
    SimulatedPhase,
    Start,
    arrival,
)
from occontrol.validation.simulator.stage import Stage

_ATTEMPTS, _CALLS = 16, 8  # steps that one call tries, and calls before the phase is declined
_SAFETY, _SHRINK, _GROW = 0.9, 0.2, 10.0  # the usual factors of a step-size controller


class _Stepper:
    """The compiled functions of one stage. `fixed` is its controls and the constants it uses."""

    def __init__(self, stage: Stage) -> None:
        rates = stack([stage.f, stage.l])
        self.places = sorted(stage.system.places_in(rates))
        fixed = stack([stage.u, stage.system.constants[self.places, 0]])
        y = stack([stage.x, ca.SX.sym("integral", stage.l.numel())])
        f = ca.Function("rates", [stage.phase.t, y, fixed], [rates])
        t, h = ca.SX.sym("t"), ca.SX.sym("h")
        slopes = ca.densify(f(t, y, fixed))
        for k in range(1, DOP853.n_stages):
            inner = y + slopes @ (h * DOP853.A[k, :k])
            slopes = ca.horzcat(slopes, f(t + DOP853.C[k] * h, inner, fixed))
        after = y + slopes @ (h * DOP853.B)
        slopes = ca.horzcat(slopes, f(t + h, after, fixed))
        self.step = ca.Function("step", [stack([t, h, y]), fixed], [ca.densify(after)])
        attempt = _attempt(t, h, y, fixed, after, slopes, stage.level[0] if stage.level else 0)
        self.attempts = attempt.mapaccum(_ATTEMPTS)


def _attempt(
    t: ca.SX, h: ca.SX, y: ca.SX, fixed: ca.SX, after: ca.SX, slopes: ca.SX, lead: int
) -> ca.Function:
    """One trial step, from `[t, h, y, scale]` to the same. A step of 0 ends the run, and NaN
    declines it. The settings are those of `Start`."""
    scale = ca.SX.sym("scale", y.numel())
    settings = ca.SX.sym("settings", 5)
    rtol, bound, target, side, size = ca.vertsplit(settings)
    gap, left = side * (y[lead] - target), side * (after[lead] - target)
    reach = ca.fmax(scale, ca.fabs(after))
    allowed = rtol * reach + 1e-300
    allowed[lead] = ca.if_else(side, rtol * ca.fmax(gap, LEAST_GAP * size), allowed[lead])
    # DOP853's error estimate, from its embedded methods of orders 5 and 3, as SciPy forms it.
    fifth, third = (ca.sumsqr(slopes @ e / allowed) for e in (DOP853.E5, DOP853.E3))
    error = h * fifth / ca.sqrt((fifth + 0.01 * third) * y.numel() + 1e-300)
    accepted = ca.logic_and(error <= 1, left >= 0)
    factor = ca.fmin(ca.fmax(_SAFETY * (error + 1e-300) ** -0.125, _SHRINK), _GROW)
    # Steps aim just short of the level: by the secant after one that passed it, else by Newton.
    aim, speed = NEAR * size / 2, -side * slopes[lead, -1]
    secant = ca.if_else(left < 0, h * (gap - aim) / (gap - left), np.inf)
    newton = ca.if_else(speed > 0, (left - aim) / speed, np.inf)
    following = ca.fmin(h * factor, ca.if_else(accepted, ca.fmin(newton, bound - t - h), secant))
    arrived = ca.if_else(side, left <= NEAR * size, h >= bound - t)
    turned = ca.logic_and(speed < 0, -side * slopes[lead, 0] > 0)
    following = ca.if_else(
        accepted, ca.if_else(arrived, 0, ca.if_else(turned, np.nan, following)), following
    )
    state = stack([t, h, y, scale])
    moved = ca.if_else(
        accepted, stack([t + h, following, after, reach]), stack([t, following, y, scale])
    )
    return ca.Function(
        "attempt", [state, stack([settings, fixed])], [ca.if_else(h > 0, moved, state)]
    )


@dataclass(frozen=True)
class _Curve:
    """The path between steps, by a shorter step from the one before."""

    step: ca.Function
    fixed: Array
    ts: Array
    ys: Array

    def __call__(self, t: Array) -> Array:
        k = np.maximum(np.searchsorted(self.ts, t, "right") - 1, 0)
        starts = np.vstack([self.ts[k], t - self.ts[k], self.ys[:, k]])
        return at_each(self.step, starts, self.fixed)[0]


def integrate_compiled(flow: Flow, start: Start, rtol: float) -> SimulatedPhase | None:
    """The phase with its path, or None if it is not an ordinary one."""
    stage, controls = flow.stage, [rule.source for rule in flow.rules]
    if not (stage.states and start.is_regular and all(isinstance(u, float) for u in controls)):
        return None
    if _Stepper not in stage.compiled:
        stage.compiled[_Stepper] = _Stepper(stage)
    stepper, count = stage.compiled[_Stepper], len(start.y)
    fixed = np.append(controls, flow.constants[stepper.places])
    settings = [
        max(rtol, LEAST_RTOL),
        start.bound,
        start.target if start.side else 0.0,
        start.side,
        start.size,
    ]
    inputs = np.tile(np.append(settings, fixed), _ATTEMPTS)
    rows = np.concatenate([[start.t, start.first_step], start.y, start.scale])[None]
    for _ in range(_CALLS):
        rows = np.vstack([rows, at(stepper.attempts, rows[-1], inputs)[0].reshape(_ATTEMPTS, -1)])
        if not rows[-1, 1] > 0:
            break
    stalled = start.side * (rows[-1, 2 + start.lead] - start.target) > NEAR * start.size
    if rows[-1, 1] != 0 or stalled or not np.isfinite(rows[-1]).all():
        return None
    times, first = np.unique(rows[:, 0], return_index=True)
    curve = _Curve(stepper.step, fixed, times, rows[first, 2 : 2 + count].T)
    t, y = float(times[-1]), rows[-1, 2 : 2 + count].copy()
    end = arrival(flow, t, y, start) if start.side else (start.bound, y, "")
    return start.result(flow, *end, curve)
