"""One phase under a policy, integrated by Dormand and Prince's method to its time or level."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.integrate import DOP853, OdeSolution
from scipy.optimize import brentq

from occontrol.errors import SolveError
from occontrol.validation.policy.rules import Curve, Samples
from occontrol.validation.simulator.evaluator import Array
from occontrol.validation.simulator.integration.phase import (
    LEAST_GAP,
    LEAST_RTOL,
    NEAR,
    Flow,
    SimulatedPhase,
    Start,
    arrival,
)

STRANDED = 1e-6  # of a state's size: this near its level, undefined equations count as arrival
RUNAWAY = 1e6  # a state this many times its size from its level will not come back
PATIENCE = 1e3  # time scales of the phase, after which it must keep nearing its level
STALE = 50  # steps without a new least gap to the level, after which the state has stalled
MAX_STEPS = 20_000  # beside one for each sample; only a chattering rule or a stiff model needs more
_ROUNDING_EVERY = 50  # steps between estimates of the rates' rounding; most phases end sooner
_BLOWING_UP = 100.0  # a rate that is this many times its mean so far may be near a pole
_CRAWL = 1000  # a run is stuck if this many steps together make no headway


def integrate(
    flow: Flow, start: Start, rtol: float, breakpoints: Sequence[float] | None
) -> SimulatedPhase:
    """The phase, step by step. Its path is kept unless `breakpoints`, the times at which steps
    must land, is None."""
    t0, y, rates, scale = start.t, start.y, start.rates, start.scale.copy()
    lead, target, side, size = start.lead, start.target, start.side, start.size
    level, end, time_scale, bound = bool(side), start.end, start.time_scale, start.bound
    times = [t0]
    pieces: list[Any] = []

    def result(t: float, y: Array, stop: str = "") -> SimulatedPhase:
        return start.result(flow, t, y, stop, OdeSolution(times, pieces) if pieces else None)

    if not start.is_regular:
        return result(t0, y, "undefined")
    if end is not None and not len(y):
        return result(end, y)
    knots = _knots(flow, breakpoints)

    def started(t: float, y: Array) -> Any:
        first = max(min(max(start.first_step, (t - t0) / 10), bound - t), 1e-300)
        return DOP853(flow, t, y, bound, rtol=max(rtol, LEAST_RTOL), atol=1.0, first_step=first)

    solver, closest, stale = started(t0, y), math.inf, 0
    milestone, pace = -math.inf, np.abs(rates)
    for step in range(MAX_STEPS + 10 * sum(map(len, knots.values()))):
        t, y = solver.t, solver.y
        if step % _CRAWL == 0:
            if t - milestone < STRANDED * time_scale:
                if (np.abs(rates) > PATIENCE * pace)[pace > 0].any():  # a pole
                    return result(t, y, "undefined")
                break
            milestone = t
        if step and step % _ROUNDING_EVERY == 0:
            # Where a rate's terms cancel, no step can beat their rounding, so the tolerance is kept
            # above it. Near a pole it is not, or a step could pass over the pole.
            rounding = flow.rounding(t, y, t + min(time_scale, bound - t) / 2) * (t - t0)
            steady = np.abs(rates) * (t - t0) < _BLOWING_UP * scale
            scale = np.maximum(scale, rounding / rtol * steady)
        # A state that is still zero has no scale. The step in which it first moves is repeated.
        solver.atol = np.where(scale > 0, rtol * scale, np.inf)
        if level:
            solver.atol[lead] = rtol * max(abs(y[lead] - target), LEAST_GAP * size)
        solver.max_step = _reach(knots, t, y, solver.f, time_scale)
        solver.step()
        if solver.status == "failed" or solver.t - t < STRANDED * time_scale:
            # A state that is still near zero gives no usable absolute tolerance.
            soon = min(1e-3 * time_scale, (bound - t) / 2)
            coming = np.nan_to_num(np.abs(flow(t + soon, y + soon * rates)), posinf=0.0) * soon
            if (too_small := scale < 1e-4 * coming).any():
                scale[too_small], solver = coming[too_small], started(t, y)
                continue
        if solver.status == "failed":
            if level and abs(y[lead] - target) <= STRANDED * size:
                return result(*arrival(flow, t, y, start))
            if end is not None and end - t <= NEAR * time_scale:
                return result(end, y)
            return result(t, y, "undefined")
        if (moved := (scale == 0) & (solver.y != 0)).any():
            scale[moved] = np.abs(solver.y[moved])
            solver = started(t, y)
            continue
        scale = np.maximum(scale, np.abs(solver.y))
        gap = side * (solver.y[lead] - target) if level else math.inf
        turned = level and side * solver.f[lead] > 0 > side * rates[lead]
        rates, reached = solver.f, solver.t
        piece = (
            solver.dense_output()
            if breakpoints is not None or turned or gap <= NEAR * size
            else None
        )
        if turned:  # it may have dipped to the level and come back within the step
            inside = np.linspace(t, solver.t, 200)
            gaps = side * (piece(inside)[lead] - target)  # type: ignore[misc]
            gap, reached = gaps.min(), inside[gaps.argmin()]
        if breakpoints is not None:
            times.append(solver.t)
            pieces.append(piece)
        if gap <= NEAR * size:
            t = _crossing(piece, lead, target + side * NEAR * size, t, reached)
            return result(*arrival(flow, t, piece(t), start))  # type: ignore[misc]
        if solver.status == "finished":
            return result(solver.t, solver.y, "stalls" if level else "")
        if level:
            closest, stale = (gap, 0) if gap < closest * (1 - NEAR) else (closest, stale + 1)
            if gap > RUNAWAY * size:
                return result(solver.t, solver.y, "runs away")
            if stale > STALE and solver.t - t0 > PATIENCE * max(time_scale, abs(t0)):
                return result(solver.t, solver.y, "stalls")
    if level and stale > STALE:
        return result(solver.t, solver.y, "stalls")
    raise SolveError(
        f"the simulation of {flow.stage.label} is stuck near t = {solver.t:.6g}: a control may "
        "switch back and forth without end there, or the equations are too stiff"
    )


def _crossing(piece: Any, lead: int, value: float, start: float, end: float) -> float:
    def gap(t: float) -> float:
        return float(piece(t)[lead] - value)

    return brentq(gap, start, end, xtol=1e-300, disp=False) if gap(start) * gap(end) < 0 else end


def _knots(flow: Flow, breakpoints: Sequence[float] | None) -> dict[int, list[float]]:
    """Where rules bend, by the index of the state that they follow; -1 is time."""
    found: dict[int, set[float]] = {-1: set(breakpoints or ())}
    for source in (rule.source for rule in flow.rules):
        if isinstance(source, Samples | Curve) and source.over in ("t", *flow.stage.states):
            index = ["t", *flow.stage.states].index(source.over) - 1
            found.setdefault(index, set()).update(source.at)
    return {index: sorted(values) for index, values in found.items() if values}


def _reach(
    knots: Mapping[int, list[float]], t: float, y: Array, rates: Array, span: float
) -> float:
    """About the time to the next knot. A step that ends there cannot miss what happens at it."""
    reach, least = math.inf, 1e-12 * max(span, abs(t))
    for index, own in knots.items():
        here, speed = (t, 1.0) if index < 0 else (y[index], rates[index])
        ahead = here + speed * (least if index < 0 else 1e-7 * span)
        k = bisect_right(own, ahead) if speed > 0 else bisect_left(own, ahead) - 1
        if speed and 0 <= k < len(own):
            reach = min(reach, max((own[k] - here) / speed, least))
    return reach
