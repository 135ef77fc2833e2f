"""The operations of which a simulation consists. Each fills some rows of a table of values.

The table has a row for each parameter, variable and end value, and a column for each plan.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from occontrol.collocation.parametric import Array, MappedFunction, column
from occontrol.inventory.evaluation.integrator import Accuracy, Integrator, Passage, in_batches

MAX_PASSES = 12  # through a loop; a secant method that needs more is not converging
MOST_SETBACKS = 3  # passes in a row that bring no new least error
SETTLED = 3.0  # times the integrator's tolerance: a residual that is as small as it can be
MOST_COUPLED = 12  # unknowns in a loop, above which guesses of later values are only substituted
UNRESOLVED = 0.01  # the least violation of a plan that could not be simulated to its end


class Expressions:
    """Expressions in the table's symbols, as a function of the table."""

    def __init__(self, values: Sequence[Any], rows: Mapping[int, int]) -> None:
        self._count = len(values)
        self._numbers = self._function = None
        if not any(isinstance(value, ca.SX) for value in values):
            self._numbers = np.array(values, float).reshape(-1, 1)
        elif all(isinstance(value, ca.SX) and value.is_symbolic() for value in values):
            self._rows = [rows[value.element_hash()] for value in values]
        else:
            symbols = ca.symvar(stacked := column(values))
            self._rows = [rows[symbol.element_hash()] for symbol in symbols]
            self._function = MappedFunction(symbols, values=stacked)

    def __call__(self, table: Array) -> Array:
        if self._numbers is not None:
            return self._numbers.repeat(table.shape[1], axis=1)
        if self._function is None:
            return table.take(self._rows, 0)
        return in_batches(self._function, table.take(self._rows, 0).T).T


@dataclass
class Run:
    """One simulation of a swarm."""

    table: Array
    coordinates: Array  # of the search, which `Choose` reads and corrects
    accuracy: Accuracy
    live: Array  # the plans that still need to be integrated
    anchors: Array | None = None  # values of rows, which replace the coordinates where not NaN


@dataclass(eq=False)
class Assign:
    rows: list[int]
    values: Expressions

    def __call__(self, run: Run) -> None:
        run.table[self.rows] = self.values(run.table)


@dataclass(eq=False)
class Choose:
    """Sets a row to origin + unit * coordinate, within bounds."""

    row: int
    coordinate: int
    frame: Expressions  # the origin, the unit, and the lower and upper bound of the coordinate

    def __call__(self, run: Run) -> None:
        origin, unit, low, high = self.frame(run.table)
        chosen = run.coordinates[self.coordinate]
        if run.anchors is not None:
            anchored = (run.anchors[self.coordinate] - origin) / unit
            chosen = np.where(np.isfinite(anchored), anchored, chosen)
        chosen = np.fmin(np.fmax(chosen, low), high)
        run.coordinates[self.coordinate], run.table[self.row] = chosen, origin + unit * chosen

    def read(self, table: Array) -> Array:
        """The coordinate that gives the row its present value."""
        origin, unit, *_ = self.frame(table)
        return np.where(unit != 0, (table[self.row] - origin) / unit, 1.0)


@dataclass(eq=False)
class Integrate:
    """Carries the plans through a phase, until the row `ends[clock]` is reached."""

    integrator: Integrator
    inputs: Expressions  # as for `Integrator.run`
    starts: list[int]  # the rows of time and the states
    ends: list[int]  # the same at the end, and then the integrals
    sizes_before: list[int]  # of the states
    sizes: list[int]  # of the states and the integrals
    violation: int
    clock: int
    side: float | None  # as for `Integrator.run`; None if the start shows it

    def __call__(self, run: Run) -> None:
        if run.live.all():
            self._fill(run.table, run.accuracy)
        elif run.live.any():
            self._fill(table := run.table[:, run.live], run.accuracy)
            run.table[:, run.live] = table

    def _fill(self, table: Array, accuracy: Accuracy) -> None:
        passage, states = self.passage(table, accuracy), len(self.sizes_before)
        start, goal = table.take(self.starts, 0), table[self.ends[self.clock]].copy()
        sizes = np.abs(passage.moved)
        sizes[:states] = np.maximum(
            sizes[:states] + np.abs(start[1:]), table.take(self.sizes_before, 0)
        )
        first, violation = start[self.clock], passage.violation
        if not passage.arrived.all():
            left = np.fmin(np.abs((goal - passage.y[self.clock]) / (goal - first)), 1.0)
            violation = violation + np.where(passage.arrived, 0.0, UNRESOLVED + left)
        passage.y[self.clock] = goal
        scale = np.abs(goal) + (sizes[self.clock - 1] if self.clock else np.abs(first))
        past = np.fmax((self.side or 0.0) * (first - goal) / scale, 0.0)
        # Where stock hardly moves, starting a little past the goal turns time back a long way.
        past = np.fmax(past, np.where(start[0] > 0, 1 - passage.y[0] / start[0], 0.0))
        table[self.ends], table[self.sizes] = passage.y, sizes
        table[self.violation] = violation + past

    def margins(self, table: Array) -> Array:
        """The laws' switching functions at the start of the phase, and then at its end."""
        ends = (self.starts, self.ends[: len(self.starts)])
        if not any(self.integrator.laws.switching_functions[:2]):
            return table[:0]
        inputs = self.inputs(table)
        return np.vstack([self.integrator.margins(table[rows], inputs) for rows in ends])

    def passage(self, table: Array, accuracy: Accuracy, longest: float | None = None) -> Passage:
        start, goal = table.take(self.starts, 0), table[self.ends[self.clock]]
        side = np.where(goal < start[self.clock], -1.0, 1.0) if self.side is None else self.side
        sizes = np.maximum(table.take(self.sizes_before, 0), np.abs(start[1:]))
        inputs = self.inputs(table)
        return self.integrator.run(start, sizes, self.clock, goal, side, inputs, accuracy, longest)


@dataclass(eq=False)
class Unknown:
    """A value that is needed before it can be computed.

    Either `choice` is given, whose value is adjusted until an equality holds; or it is an end value
    that an earlier law uses, and is adjusted until it agrees with its result.
    """

    row: int
    first: "Operation"  # gives it its first value
    residual: Expressions  # with its size; for an end value, the result stands for the residual
    choice: Choose | None = None
    same_unit: bool = False  # whether a change in it moves the residual by about as much


@dataclass(eq=False)
class Loop:
    """Repeats operations until its unknowns have settled, by Broyden's method for each plan."""

    body: list["Operation"]
    unknowns: list[Unknown]
    violation: int
    _again: list["Operation"] = field(init=False)

    def __post_init__(self) -> None:
        once = [unknown.first for unknown in self.unknowns]
        self._again = [operation for operation in self.body if operation not in once]

    def __call__(self, run: Run) -> None:
        everyone, unknowns = run.live, self.unknowns
        z = np.zeros((len(unknowns), len(everyone)))
        firsts = {unknown.first: k for k, unknown in enumerate(unknowns)}
        for operation in self.body:
            operation(run)
            if operation in firsts:
                z[firsts[operation]] = run.table[unknowns[firsts[operation]].row]
        residual, error = self._residuals(run, z)
        chosen = [k for k, unknown in enumerate(unknowns) if unknown.choice]
        jacobian = np.tile(-np.eye(len(z)), (len(everyone), 1, 1))
        least, setbacks = error, np.zeros(len(everyone))
        for count in range(MAX_PASSES + len(chosen)):
            if probing := count < len(chosen):
                step = self._probe(run, chosen[count], z, residual)
            elif chosen or len(z) <= MOST_COUPLED:
                step = _newton_step(jacobian, residual)
            else:
                step = residual
            step = self._bounded(run, z + step) - z
            # A plan is given up when a bound stops it, or its error has stopped falling.
            setbacks = np.where(probing | (error < least), 0, setbacks + 1)
            hopeful = probing | (step.any(axis=0) & (setbacks <= MOST_SETBACKS))
            least = np.fmin(least, error)
            run.live = everyone & hopeful & (error > SETTLED * run.accuracy.tol)
            if not run.live.any():
                break
            step = np.where(run.live, step, 0.0)
            z, before = z + step, residual
            for k, unknown in enumerate(unknowns):
                run.table[unknown.row, run.live] = z[k, run.live]
            for operation in self._again:
                operation(run)
            found, errors = self._residuals(run, z)
            residual, error = np.where(run.live, found, before), np.where(run.live, errors, error)
            # Plain substitution often ends at the second pass, which a secant would spoil.
            if (chosen or count) and (chosen or len(z) <= MOST_COUPLED):
                _update(jacobian, step, residual - before, None if probing else z)
        run.live = everyone
        unsettled = np.where(error <= SETTLED * run.accuracy.tol, 0.0, UNRESOLVED + error)
        run.table[self.violation] = np.fmin(unsettled, 1.0)
        for unknown in unknowns:
            if unknown.choice:
                solved = unknown.choice.read(run.table)
                np.copyto(run.coordinates[unknown.choice.coordinate], solved, where=unsettled == 0)

    def _residuals(self, run: Run, z: Array) -> tuple[Array, Array]:
        """The residuals, and the largest of them in relative terms."""
        residual, size = np.stack([u.residual(run.table) for u in self.unknowns], axis=1)
        for k, unknown in enumerate(self.unknowns):
            if unknown.choice is None:
                residual[k] -= z[k]
        return residual, np.where(residual == 0, 0.0, np.abs(residual) / size).max(axis=0)

    def _probe(self, run: Run, k: int, z: Array, residual: Array) -> Array:
        """A step in one unknown, from which to learn its slopes. One unit of stock more at the
        start is often one more at the end, and then this step is the last."""
        step = np.zeros(z.shape)
        step[k] = np.where(self.unknowns[k].same_unit | (z[k] == 0), -residual[k], -0.05 * z[k])
        blocked = self._bounded(run, z + step)[k] == z[k]
        return np.where(blocked, -step, step)

    def _bounded(self, run: Run, z: Array) -> Array:
        """`z` within the bounds of its choices."""
        for k, unknown in enumerate(self.unknowns):
            if unknown.choice:
                origin, unit, *bounds = unknown.choice.frame(run.table)
                low, high = np.sort(origin + unit * np.array(bounds), axis=0)
                z[k] = np.fmin(np.fmax(z[k], low), high)
        return z


def _newton_step(jacobian: Array, residual: Array) -> Array:
    if len(residual) == 1:
        step = -residual / jacobian[:, 0, 0]
    else:
        regular = np.abs(np.linalg.slogdet(jacobian)[1]) < np.inf
        matrices = np.where(regular[:, None, None], jacobian, -np.eye(len(residual)))
        step = -np.linalg.solve(matrices, residual.T[..., None])[..., 0].T
    return np.where(np.isfinite(step), step, 0.0)


def _update(jacobian: Array, step: Array, change: Array, z: Array | None) -> None:
    """Broyden's update, in which a step is measured relative to `z` if that is given."""
    weighted = step if z is None else np.nan_to_num(step / (np.abs(z) + np.abs(step)) ** 2)
    missed = change.T - (jacobian @ step.T[..., None])[..., 0]
    update = missed[:, :, None] * (weighted / (weighted * step).sum(axis=0)).T[:, None, :]
    jacobian += np.where(np.isfinite(update), update, 0.0)


Operation = Assign | Choose | Integrate | Loop
