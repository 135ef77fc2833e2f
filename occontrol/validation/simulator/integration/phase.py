"""One phase under a policy: its rates, how it starts and ends, and the record of its run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from occontrol.validation.policy.rules import Rule
from occontrol.validation.simulator.evaluator import Array, at, at_each, bind
from occontrol.validation.simulator.stage import Stage

NEAR = 1e-9  # of the state's size: from this close, the arrival at a level is extrapolated
FOREVER = 1e12  # time scales of a phase, after which a level that is not reached never is
LEAST_RTOL = 1e-13  # just above the 100 ε that SciPy's integrators accept
# The error in a state that nears its level is relative to the gap, down to this share of its size.
LEAST_GAP = 1e-4
# Where the rates are infinite at the start, integration begins this much later: a share of the
# starting time, which keeps six digits of the difference, or a time if that is zero.
_LATE_SHARE, _LATE_TIME = 1e-10, 1e-40
_ROUNDING = 1e-14  # the relative error that a few dozen operations leave in a control
_DECADES = 20  # powers of ten by which an initial rate near 0 can overstate a phase's length
_NO_ARRIVAL = 0.99  # a rate that vanishes or diverges with this power has no finite integral


class Flow:
    """The rates of a phase's states and integrals, with the controls taken from their rules."""

    def __init__(self, stage: Stage, rules: Sequence[Rule], constants: Array) -> None:
        self.stage, self.rules, self.constants = stage, rules, constants.copy()
        self.nx = len(stage.states)
        self._point = np.zeros(1 + self.nx + len(stage.controls))
        (self._rates,), self._evaluate = bind(stage.rates, [self._point, self.constants])
        self._helped = any(rule.uses & stage.helpers for rule in rules)
        self.names = self._named() if rules else {}
        # A rule may be undefined at the very start, as sin(t)/t is, or beyond the end it assumes.
        self.defined = (-math.inf, math.inf)

    def _named(self) -> dict[str, float]:
        values = at(self.stage.named, self._point, self.constants)[0].tolist()
        return dict(zip(self.stage.names, values, strict=True))

    def __call__(self, t: float, y: Array) -> Array:
        point, nx = self._point, self.nx
        point[0], point[1 : 1 + nx] = t, y[:nx]
        if self.rules:
            names = self._named() if self._helped else self.names
            if not self._helped:
                names["t"] = float(t)
                names.update(zip(self.stage.states, y.tolist(), strict=False))
            for k, rule in enumerate(self.rules, 1 + nx):
                value = rule.value(names)
                if value != value and not self.defined[0] <= t <= self.defined[1]:
                    value = rule.value(names | {"t": min(max(t, self.defined[0]), self.defined[1])})
                point[k] = value
        self._evaluate()
        return self._rates.copy()

    def rounding(self, t: float, y: Array, later: float) -> Array:
        """How far rounding in time, the states and the controls may move each rate.

        Each is moved both ways and the smaller effect counts, so that a jump in a law does not. A
        control that starts near zero has the rounding of its size at a `later` time.
        """
        self(later, y)
        controls = np.nan_to_num(self._point[1 + self.nx :], posinf=0.0, neginf=0.0)
        rates, point = self(t, y), self._point.copy()
        sizes = np.maximum(np.abs(point), np.append(np.zeros(1 + self.nx), np.abs(controls)))
        effects = np.zeros((len(point), 2, len(rates)))
        for k, side in np.ndindex(effects.shape[:2]):
            self._point[:] = point
            self._point[k] += (-1) ** side * _ROUNDING * sizes[k]
            self._evaluate()
            effects[k, side] = np.abs(self._rates - rates)
        return np.nan_to_num(effects.min(axis=1), posinf=0.0).sum(axis=0)

    def names_at(self, t: Array, x: Array) -> dict[str, Any]:
        """What the rules see at times `t` and states `x`, of shape (state, time)."""
        names: dict[str, Any] = self.names | {"t": t} | dict(zip(self.stage.states, x, strict=True))
        if self._helped:
            points = np.vstack([t, x, np.zeros((len(self.rules), len(t)))])
            rows = at_each(self.stage.named, points, self.constants)[0]
            names |= dict(zip(self.stage.names, rows, strict=True))
        return names


@dataclass(frozen=True, eq=False)
class SimulatedPhase:
    """A phase as it ran. `stop` is "", "undefined", "stalls" or "runs away"."""

    flow: Flow
    t0: float
    tf: float
    start: Array
    final: Array  # states, then integrals
    stop: str = ""
    level: float | None = None  # if it was to end at one
    curve: Any = None  # states and integrals in time, if they were kept
    breakpoints: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def stage(self) -> Stage:
        return self.flow.stage

    @property
    def steps(self) -> Array:
        """The times of the integrator's steps, if the path was kept."""
        return np.array([] if self.curve is None else self.curve.ts)

    def states(self, t: Array) -> Array:
        if self.curve is None:
            return np.repeat(self.start[:, None], len(t), axis=1)
        return np.asarray(
            self.curve(np.clip(t, self.curve.ts[0], self.curve.ts[-1]))[: self.flow.nx]
        )

    def points(self, t: Array) -> Array:
        """`[t, x, u]`, with a column for each time."""
        x = self.states(t)
        names = self.flow.names_at(t, x)
        return np.vstack([t, x, *(rule.along(names, len(t)) for rule in self.flow.rules)])


class Start:
    """The start of a phase that runs to the time `end`, or else until a state reaches a `level`.

    Integration begins at the time `t` with `y`, the states and then the integrals. `side` is the
    sign of the leading state less its level, and 0 without one. `size`, `scale` and `time_scale`
    are typical magnitudes of that state, of each entry of `y`, and of the phase's length.
    """

    def __init__(
        self, flow: Flow, t0: float, x: Array, end: float | None, level: tuple[int, float] | None
    ) -> None:
        self.t0, self.t, self.x, self.end = t0, t0, x, end
        self.y = y = np.concatenate([x, np.zeros(len(flow.stage.integrals))])
        self.lead, self.target = lead, target = level or (0, math.nan)
        self.size = max(abs(y[lead]), abs(target)) if level else 0.0
        self.side = math.copysign(1.0, y[lead] - target) if level else 0.0
        self.rates = flow(t0, y)
        if not np.isfinite(self.rates).all():
            self._leave_singularity(flow)
        rates, self.is_regular = self.rates, bool(np.isfinite(self.rates).all())
        self.time_scale = self._time_to_level(flow) if end is None else end - t0
        self.scale = np.maximum(np.abs(y), np.abs(rates) * self.time_scale * 1e-3)
        self.bound = t0 + FOREVER * max(self.time_scale, abs(t0)) if end is None else end
        self.first_step = self.t - t0 or self.time_scale / 10

    def _time_to_level(self, flow: Flow) -> float:
        """An estimate from the initial rate, shortened if later rates are far higher."""
        gap, rate = abs(self.y[self.lead] - self.target), abs(self.rates[self.lead])
        length = gap / rate if rate > 0 else abs(self.t0) or 1.0
        for _ in range(_DECADES if self.is_regular else 0):
            if length / 10 * abs(flow(self.t0 + length / 10, self.y)[self.lead]) <= gap:
                break
            length /= 10
        return float(length)

    def _leave_singularity(self, flow: Flow) -> None:
        """Pass over the first instant, if the rates diverge there as an integrable power of time.

        A Weibull hazard of shape below 1 does. `rates` become those of a typical later time.
        """
        t0, y = self.t0, self.y
        step = _LATE_SHARE * abs(t0) or _LATE_TIME
        first, second = flow(t0 + step, y), flow(t0 + 2 * step, y)
        powers = np.nan_to_num(np.log2(first / second))
        if not np.isfinite(first).all() or (powers > _NO_ARRIVAL).any():
            return
        self.t, self.y = t0 + step, y + step * first / (1 - powers)
        later = step if self.end is None else (self.end - t0) / 2
        gap = abs(y[self.lead] - self.target) if self.side else 0.0
        while later < 1 / _LATE_TIME and later * abs(flow(t0 + later, y)[self.lead]) < gap / 10:
            later *= 10
        self.rates = flow(t0 + later, y)

    def result(
        self, flow: Flow, t: float, y: Array, stop: str = "", curve: Any = None
    ) -> SimulatedPhase:
        level = self.target if self.side else None
        return SimulatedPhase(flow, self.t0, t, self.x, y, stop, level, curve)


def arrival(flow: Flow, t: float, y: Array, start: Start) -> tuple[float, Array, str]:
    """Extrapolate to the level. A rate that falls as gap^power arrives if the power is below 1,
    as display-driven demand does; decay alone, with power 1, never does."""
    lead, target = start.lead, start.target
    gap, rates, halfway = y[lead] - target, flow(t, y), y.copy()
    halfway[lead] -= gap / 2
    if gap:
        power = np.log2(rates[lead] / flow(t, halfway)[lead])
        if power > _NO_ARRIVAL:
            return t, y, "stalls"
        left = -gap / rates[lead] / (1 - np.nan_to_num(power))
        if 0 < left < math.inf:
            t, y = t + left, y + left * rates
    y[lead] = target
    return t, y, ""
