"""The times at which a policy's formula, or a law of the model, may do something sudden.

A jump, a pole, a spike or a gap in a formula's domain needs some part of the formula to pass
through zero or to turn. Those parts are smoother than the whole, so a grid finds their zeros and
turning points, and each one found is a new grid point for the parts built on it.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from occontrol.collocation.statement import graph
from occontrol.collocation.statement.dependence import (
    COMPARISONS,
    CORNERS,
    ROUNDINGS,
    STATES,
    TIME,
    Dependence,
)
from occontrol.formula import Formula
from occontrol.validation.policy.rules import Curve, Samples
from occontrol.validation.simulator.evaluator import Array, at_each, stack
from occontrol.validation.simulator.integration.phase import SimulatedPhase
from occontrol.validation.simulator.stage import Stage

GRID = 400  # times in a phase at which the parts are first evaluated
BLIND = 2000  # a Python function cannot be looked into, so it is sampled this often
_ROUNDS = 4  # each round puts the breakpoints of the last on its grid
_ZOOMS, _ZOOM = 10, 17  # each zoom narrows a bracket eightfold or more
_MOST = 2000  # brackets in a round; only a formula that oscillates has more
_NOISE = 1e-11  # a turn smaller than this share of the value is rounding
_APART = 1e-10  # of the phase: breakpoints that are closer are one
_BRANCHES = COMPARISONS | CORNERS | ROUNDINGS | {ca.OP_SIGN}
_PEAKS = {
    ca.OP_EXP,
    ca.OP_TANH,
    ca.OP_ERF,
    ca.OP_ATAN,
    ca.OP_DIV,
    ca.OP_INV,
    ca.OP_POW,
    ca.OP_CONSTPOW,
}


def find_breakpoints(simulated: SimulatedPhase, of_rules: bool) -> list[float]:
    """Those of the model's own laws and, if `of_rules`, those of the controls' formulas."""
    flow, t0, tf = simulated.flow, simulated.t0, simulated.tf
    sources = [rule.source for rule in flow.rules] if of_rules else []
    formulas = [s for s in sources if isinstance(s, Formula) and flow.stage.varying & set(s.names)]
    blind = any(not isinstance(s, Formula | float | Samples | Curve) for s in sources)
    switches = _switches(flow.stage)
    if tf <= t0 or not (formulas or blind or switches):
        return []

    def parts(t: Array) -> Array:
        names = flow.names_at(t, simulated.states(t)) if formulas else {}
        found = [part for f in formulas for part in f.parts(names) if np.ndim(part)]
        if blind or switches:
            points = simulated.points(t)
            found += [*points[1 + flow.nx :]] if blind else []
            found += [*at_each(switches, points, flow.constants)[0]] if switches else []
        return np.array(found, float)

    apart = _APART * (tf - t0)
    inset = 0.0 if of_rules else 10 * apart  # many a law has a harmless zero at t = 0 or I = 0
    grid = np.linspace(t0 + inset, tf - inset, BLIND if blind else GRID)
    breakpoints = np.zeros(0)
    for _ in range(_ROUNDS if formulas or switches else 1):
        beside = np.add.outer(breakpoints, (-2 * apart, 0.0, 2 * apart))  # both sides of a jump
        points = np.union1d(grid, beside.clip(grid[0], grid[-1]))
        found = np.sort(np.append(breakpoints, _events(parts, points)))
        found = found[np.diff(found, prepend=-np.inf) > apart]
        if len(found) == len(breakpoints):
            break
        breakpoints = found
    return [float(t) for t in breakpoints]


def has_switches(stage: Stage) -> bool:
    return _switches(stage) is not None


def _switches(stage: Stage) -> ca.Function | None:
    """The parts of a stage's laws and constraints that decide a branch, or can make a peak."""
    if _switches not in stage.compiled:
        laws = stack([stage.f, stage.l, *(c.residual for c in stage.phase.constraints)])
        varies = Dependence({TIME: [stage.phase.t], STATES: [stage.x, stage.u]})
        parts: dict[int, ca.SX] = {}
        for node in graph.nodes(laws):
            if node.op() in _BRANCHES:
                sides = graph.operands(node)
                argument = sides[0] if len(sides) == 1 else sides[0] - sides[1]
                argument = ca.sin(np.pi * argument) if node.op() in ROUNDINGS else argument
            elif node.op() == ca.OP_FMOD:
                argument = ca.sin(np.pi * node.dep(0) / node.dep(1))
            elif node.op() in _PEAKS:
                argument = node.dep(1 if node.op() == ca.OP_DIV else 0)
                if varies.any(argument) != TIME:
                    continue
            else:
                continue
            inner = (part for part in graph.nodes(argument) if not part.is_call())
            parts |= {part.element_hash(): part for part in inner if varies.any(part)}
        stage.compiled[_switches] = stage.function(stack(parts.values())) if parts else None
    return stage.compiled[_switches]


def _kind(values: Array) -> Array:
    return np.where(np.isfinite(values), np.sign(values), 2)


def _events(parts: Callable[[Array], Array], t: Array) -> Array:
    """Where a part changes sign, stops being finite, or turns."""
    values = parts(t)
    rows, columns = np.nonzero(np.diff(_kind(values)))
    slopes = np.diff(values)
    slopes = np.where(np.abs(slopes) > _NOISE * np.abs(values[:, 1:]), np.sign(slopes), 0)
    turn_rows, turns = np.nonzero(slopes[:, 1:] * slopes[:, :-1] < 0)
    peak = np.append(np.zeros(len(rows)), slopes[turn_rows, turns])[:_MOST]
    low, high = np.append(t[columns], t[turns]), np.append(t[columns + 1], t[turns + 2])
    rows, low, high = np.append(rows, turn_rows)[:_MOST], low[:_MOST], high[:_MOST]
    each = np.arange(len(rows))
    for _ in range(_ZOOMS if len(rows) else 0):
        inside = np.linspace(low, high, _ZOOM, axis=1)
        samples = parts(inside.ravel()).reshape(-1, len(rows), _ZOOM)[rows, each]
        change = (_kind(samples) != _kind(samples[:, :1])).argmax(axis=1)
        top = np.nan_to_num(peak[:, None] * samples, nan=np.inf).argmax(axis=1)
        low = inside[each, np.maximum(np.where(peak, top, change) - 1, 0)]
        high = inside[each, np.minimum(np.where(peak, top + 1, change), _ZOOM - 1)]
    return np.asarray((low + high) / 2)
