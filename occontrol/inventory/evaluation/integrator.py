"""An adaptive Runge-Kutta method that carries a whole swarm through one phase.

One compiled step is applied to every plan until all have arrived. It shares nothing with
collocation, and takes every scale from the path.

A phase ends when its *clock* reaches a goal. The clock is time, or one of the states.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from occontrol import interrupts
from occontrol.collocation.parametric import Array, MappedFunction, column
from occontrol.inventory.evaluation.laws import Laws
from occontrol.inventory.evaluation.step import ARRIVED, RUNNING, SCALARS, SETTINGS, Step

PEAK_ALLOWANCE = 0.75  # the share of its usual steps that a plan may add for each peak in time
FEW = 64  # plans; among no more than this, it does not pay to look for repeats
# Batches are padded to these sizes, since a mapped function keeps buffers for only a few.
BATCHES = (1, 2, 4, 8, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_LARGEST, _SMALLER = BATCHES[-1], dict(zip(BATCHES, (0, *BATCHES), strict=False))


def in_batches(function: MappedFunction, rows: Array) -> Array:
    """`function` at each of any number of rows."""
    if (count := len(rows)) > _LARGEST:
        parts = (rows[first : first + _LARGEST] for first in range(0, count, _LARGEST))
        return np.concatenate([in_batches(function, part) for part in parts])
    source, target, run = function.bound(_padded(count))
    source[:count] = rows
    run()
    return target[:count].copy()


def _padded(count: int) -> int:
    return BATCHES[bisect_left(BATCHES, count)]


@dataclass(frozen=True)
class Accuracy:
    tol: float  # of each step, relative to how far each state or integral moves in the phase
    steps: int  # after which a plan is given up


@dataclass(frozen=True)
class Passage:
    """The end of a phase, with a column for each plan."""

    y: Array  # time, the states and the integrals
    moved: Array  # for each state and integral, the integral of its rate's absolute value
    violation: Array  # of the path constraints
    arrived: Array  # whether the clock reached its goal
    path: list[Array]  # y after each step, if it was asked for


class Integrator:
    """The compiled step of one set of laws. Use `integrator`, which keeps them."""

    def __init__(self, laws: Laws) -> None:
        self.laws = laws
        self._nx, self._ny = 1 + laws.states, 1 + laws.states + laws.integrals
        self._carried = len(SCALARS) + 3 * self._ny - 2
        self._step, self.is_periodic = Step(laws).function, bool(laws.switching_functions[2])
        self.has_corners = laws.has_corners()
        self._allowance = 1 + PEAK_ALLOWANCE * laws.count_peaks()

    def run(
        self,
        start: Array,
        sizes: Array,
        clock: int,
        goal: Array,
        side: Any,
        inputs: Array,
        accuracy: Accuracy,
        longest: float | None = None,
        scales: Any = 0.0,
    ) -> Passage:
        """Integrate each plan, given as a column, until its clock reaches the goal.

        Args:
            start: Time and the states.
            sizes: The size of each state so far.
            clock: 0 for time, or 1 + the index of a state.
            goal: The clock's last value.
            side: 1 if the clock rises to its goal, -1 if it falls, and 0 if it starts there and
                must come back. A clock that starts past its goal is extrapolated backwards.
            inputs: For each control, its three coefficients as a quadratic in the clock's progress
                from -1 to 1; then the constants of the laws; then a number that is positive if the
                plan is known to be infeasible, so that it may be given up early.
            accuracy: How closely to integrate.
            longest: For a single plan: the longest step. Its path is then recorded.
            scales: For each state and integral, a movement against which errors are measured
                until the path has shown a larger one.
        """
        nx, ny, first = self._nx, self._ny, len(SCALARS)
        count, carried = start.shape[1], self._carried
        rows = np.zeros((count, carried + len(SETTINGS) + 2 * nx - 1 + len(inputs)))
        rows[:, 2], rows[:, first : first + nx] = side, start.T
        rows[:, carried - ny + 1 : carried] = scales
        budget = self._allowance * accuracy.steps
        settings = (start[clock], goal, start[0], accuracy.tol, budget, longest or np.inf)
        for k, value in enumerate(settings, carried):
            rows[:, k] = value
        rest = rows[:, carried + len(SETTINGS) :]
        rest[:, clock], rest[:, nx : 2 * nx - 1], rest[:, 2 * nx - 1 :] = 1.0, sizes.T, inputs.T
        path = [rows[0, first : first + ny].copy()] if longest else []
        copies: Any = slice(None)
        # Neighbouring plans that differ only in a later phase are integrated once.
        if count > FEW:
            new = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
            rows, copies = rows[new], new.cumsum() - 1
        for offset in range(0, len(rows), _LARGEST):
            self._march(rows[offset : offset + _LARGEST], path)
        ends = rows[copies, :carried].T
        y, moved = ends[first : first + ny], ends[first + ny : first + 2 * ny - 1]
        return Passage(y, moved, ends[first - 1], ends[0] == ARRIVED, path)

    def margins(self, points: Array, inputs: Array) -> Array:
        """The switching functions that are not periodic, at a time and states for each plan.
        Controls are read in the middle of the phase."""
        shapes = 3 * self.laws.controls
        rows = np.vstack([points, inputs[:shapes:3], inputs[shapes:-1]]).T
        return in_batches(self._switching, rows).T

    @cached_property
    def _switching(self) -> MappedFunction:
        point, controls, _, constants = self.laws.inputs
        affine, curved, _ = self.laws.switching_functions
        return MappedFunction([point, controls, constants], values=column([*affine, *curved]))

    def _march(self, rows: Array, path: list[Array]) -> None:
        """Step the rows in place. Those that have ended are dropped once the batch can shrink."""
        carried, first = self._carried, len(SCALARS)
        running = np.arange(len(rows))
        while count := len(running):
            interrupts.checkpoint()
            size = _padded(count)
            source, target, run = self._step.bound(size)
            source[:count], source[count:, 0] = rows[running], ARRIVED
            fewer, status = _SMALLER[size], target[:count, 0]
            while True:
                run()
                if path:
                    path.append(target[0, first : first + self._ny].copy())
                if count - np.count_nonzero(status) <= fewer:
                    break
                source[:, :carried] = target
            rows[running, :carried] = target[:count]
            running = running[status == RUNNING]


@lru_cache(maxsize=128)
def integrator(laws: Laws) -> Integrator:
    return Integrator(laws)
