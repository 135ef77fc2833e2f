"""A simulated phase on a grid fine enough to show every fault that its rules can have."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from occontrol.validation.policy.rules import Samples
from occontrol.validation.simulator.evaluator import Array, at
from occontrol.validation.simulator.integration.phase import SimulatedPhase
from occontrol.validation.simulator.simulation import Simulation
from occontrol.validation.simulator.stage import Stage

EVEN = 601  # evenly spaced times in a phase
_INSET = 1e-9  # of the phase: at its very ends a formula may already give its neighbour's value
_BESIDE = np.geomspace(1e-9, 1e-3, 13)  # distances from a breakpoint, as shares of the phase
_CROWDED = 100  # with this many breakpoints, the grid around each is left out
_BRIEF = 1e-7  # a phase that takes this share of the time, and of each state, has vanished
# Bounds that are further apart than this many times a control's values say nothing of its size.
_ROOMY = 10.0
_LEAST_SIZE = 1e-5  # of the distance between its bounds: the size of a control that stays at 0


@dataclass(frozen=True, eq=False)
class SampledPhase:
    """`points` has a row for t, each state and each control. `sizes` has one entry for each row.
    `low` and `high` are the controls' bounds."""

    simulated: SimulatedPhase
    points: Array
    sizes: Array
    low: Array
    high: Array
    constants: Array

    @property
    def stage(self) -> Stage:
        return self.simulated.stage

    @property
    def t(self) -> Array:
        return np.asarray(self.points[0])

    @property
    def controls(self) -> Iterator[tuple[int, int, str]]:
        """Each control's index, its row in `points`, and what messages call it."""
        first = 1 + len(self.stage.states)
        names = map(self.stage.control_name, self.stage.controls)
        return ((k, first + k, name) for k, name in enumerate(names))

    @property
    def names(self) -> dict[str, Any]:
        """What the controls' rules see at these points."""
        return self.simulated.flow.names_at(self.t, self.points[1 : 1 + len(self.stage.states)])

    def stretches(self, excess: Array, limit: Array | float) -> Iterator[tuple[slice, int]]:
        """Each stretch on which `excess` is clearly positive and somewhere beyond `limit`, with
        its worst point."""
        edges = np.flatnonzero(
            np.diff(excess > np.asarray(limit) / 10, prepend=False, append=False)
        )
        for start, stop in edges.reshape(-1, 2):
            if (excess > limit)[start:stop].any():
                yield slice(start, stop), int(start + excess[start:stop].argmax())

    def interval(self, stretch: slice) -> tuple[float, float]:
        t, simulated = self.t, self.simulated
        start = simulated.t0 if stretch.start == 0 else t[stretch.start]
        return float(start), float(simulated.tf if stretch.stop == len(t) else t[stretch.stop - 1])

    def where(self, stretch: slice) -> str:
        start, end = self.interval(stretch)
        digits = next((n for n in range(5, 12) if f"{start:.{n}g}" != f"{end:.{n}g}"), 7)
        span = f"t = {start:.{digits}g} to {end:.{digits}g}"
        if (start, end) == (self.simulated.t0, self.simulated.tf) and not self.simulated.stop:
            return f"throughout {self.stage.label} ({span})"
        return f"in {self.stage.label}, {f'from {span}' if end > start else f'at t = {start:.7g}'}"


def sample_phases(run: Simulation) -> list[SampledPhase]:
    """One for each phase in which anything happens."""
    whole = max(map(abs, run.ends), default=0.0)

    def happens(phase: SimulatedPhase) -> bool:
        moved = np.abs(phase.final[: len(phase.start)] - phase.start) > _BRIEF * np.abs(phase.start)
        lasts = phase.tf - phase.t0 > (0.0 if moved.any() else _BRIEF * whole)
        return lasts and not phase.stage.system.idle

    return [_sampled(phase, run) for phase in run._phases if happens(phase)]


def _sampled(simulated: SimulatedPhase, run: Simulation) -> SampledPhase:
    stage, length = simulated.stage, simulated.tf - simulated.t0
    constants = run._constants if run.completes else simulated.flow.constants
    even = np.linspace(simulated.t0, simulated.tf, EVEN)
    steps = simulated.steps
    if not any(isinstance(rule.source, Samples) for rule in simulated.flow.rules):
        steps = steps[:: 1 + len(steps) // EVEN]  # for `Samples` all are kept, as they mark knots
    distances = _BESIDE if len(simulated.breakpoints) < _CROWDED else _BESIDE[:1]
    beside = np.concatenate([-distances, [0.0], distances]) * length
    t = np.concatenate(
        [even, steps, (steps[1:] + steps[:-1]) / 2, *(simulated.breakpoints + x for x in beside)]
    )
    inset = _INSET * (length if not simulated.stop else min(length, *np.diff(steps)[:1]))
    t = np.unique(np.clip(t, simulated.t0 + inset, simulated.tf - inset))
    points = simulated.points(t)
    low, high = at(stage.control_bounds, points[:, 0], constants)
    sizes = np.abs(np.nan_to_num(points)).max(axis=1)
    if simulated.stop:  # a state that has diverged is sized by its start
        sizes[1 : 1 + len(simulated.start)] = np.abs(simulated.start)
    typical = points[:, np.minimum(np.searchsorted(t, even), len(t) - 1)]
    for k in range(len(stage.controls)):
        row = 1 + len(stage.states) + k
        sizes[row] = _size(typical[row], low[k], high[k])
    return SampledPhase(simulated, points, sizes, low, high, constants)


def _size(values: Array, low: float, high: float) -> float:
    """A control's size, on which a spike has no effect."""
    held = np.abs(np.clip(values[np.isfinite(values)], min(low, high), max(low, high)))
    usual = float(np.quantile(held[held > 0], 0.9)) if (held > 0).any() else 0.0
    width = high - low if np.isfinite(high - low) else 0.0
    return max(usual, min(width, _ROOMY * usual), _LEAST_SIZE * width)
