"""Simulates many plans of a cycle at once, for the search and for the challenge of its result."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from occontrol import interrupts
from occontrol.collocation.parametric import Array
from occontrol.inventory.evaluation.integrator import Accuracy
from occontrol.inventory.evaluation.operations import UNRESOLVED, Run
from occontrol.inventory.evaluation.ordering import Role
from occontrol.inventory.evaluation.schedule import Schedule
from occontrol.inventory.formulation.program import Program

LOOSE = Accuracy(1e-3, 20)  # tells plans that are absurd from those that are not
ROUGH = Accuracy(1e-5, 64)  # ranks plans
FINE = Accuracy(1e-10, 30_000)  # decides between them
ALLOWED = 10.0  # times the tolerance: a violation that the integrator's error can explain
NOISE = 10 * ROUGH.tol  # of an objective's magnitude: a rough difference that means nothing
FELT = 0.003  # a relative change in the objective that shows the scale of what caused it
PATIENCES = (2, 6, 20, 60)  # factors on the steps, for models that need more
EMPTY = 1e-7  # of the cycle's length: a phase that is no longer has no length

# Merits: each band lies above all values of the one before it.
_LOG_SHIFT = 750.0  # above minus the logarithm of the smallest float
LOSING, INFEASIBLE = 2e3, 1e4


@dataclass(frozen=True)
class Trials:
    """Simulated plans. The last axis of each array runs over them."""

    coordinates: Array
    variables: Array
    objective: Array  # to be minimised
    size: Array  # of the objective, if none of its terms cancelled
    violation: Array  # relative; zero for a feasible plan
    gain: Array  # over one cycle
    revenue: Array

    def __len__(self) -> int:
        return len(self.objective)

    def __getitem__(self, index: Any) -> "Trials":
        index = [index] if isinstance(index, int | np.integer) else index
        return Trials(*[array[..., index] for array in vars(self).values()])

    @staticmethod
    def joined(parts: Sequence["Trials"]) -> "Trials":
        arrays = zip(*[vars(part).values() for part in parts], strict=True)
        return Trials(*[np.concatenate(each, axis=-1) for each in arrays])

    def merit(self, must_earn: bool) -> Array:
        """A ranking of the plans, lowest first, in which a difference is a relative one.

        A loss per unit time shrinks when a cycle is merely dragged out, which leads a search away
        from any profit. So with `must_earn`, plans that lose are ranked by revenue over cost.
        """
        safe = self.objective + 1e-13 * self.size  # rounding is no profit
        merit = np.sign(safe) * (_LOG_SHIFT + np.log(np.abs(safe) + 5e-324))
        if must_earn:
            cost_over_revenue = np.log1p(np.abs(self.gain) / self.revenue)
            merit = np.where(safe < 0, merit, LOSING + np.fmin(cost_over_revenue, _LOG_SHIFT))
        return np.where(self.violation > 0, INFEASIBLE * (1 + self.violation), merit)


def empty_phases(times: Sequence[Any]) -> list[int]:
    """The indices of the phases that have no length, from each one's start and end."""
    return [k for k, (start, end) in enumerate(times) if end - start <= EMPTY * times[-1][1]]


@lru_cache(maxsize=64)
def _schedule(program: Program, held: frozenset[str]) -> Schedule:
    return Schedule(program, held)


class Simulator:
    """A program at given parameters, with some of its variables held.

    A plan is a column of values for `coordinates`. A control is linear within a phase, so where
    there are controls a simulated objective is only a bound on what its decisions can achieve.
    """

    def __init__(
        self, program: Program, parameters: Mapping[str, float], held: Mapping[str, float]
    ) -> None:
        self.program, self.schedule = program, _schedule(program, frozenset(held))
        statement = self.schedule.statement
        self.coordinates, self.names = self.schedule.coordinates, list(statement.variables)
        self.has_controls = any(phase.controls for phase in self.schedule.phases)
        integrators = [stage.integrator for _, stage in self.schedule.stages]
        self.has_corners = any(own.has_corners for own in integrators)  # along a phase
        self.is_periodic = any(own.is_periodic for own in integrators)
        # Whether there may be many local optima close together:
        self.has_teeth = self.is_periodic or bool(program.conditions)
        self._conditions = [self.names.index(name) for name in program.conditions]
        self.patience = 1  # multiplies the steps that a plan may take
        self.count = 0  # of plans simulated
        self.ranges = np.full((2, len(self.names)), np.nan)  # that each variable has had in them
        self.given = np.zeros((self.schedule.size, 1))  # the table before anything is computed
        for name, parameter in statement.parameters.items():
            self.given[self.schedule.row(parameter.symbol)] = parameters[name]
        self.variable_rows = [self.schedule.row(v.symbol) for v in statement.variables.values()]
        for name, value in held.items():
            self.given[self.variable_rows[self.names.index(name)]] = value

    @cached_property
    def limits(self) -> Array:
        """The least and the greatest value of each coordinate, as two columns."""
        table, found = self.given.repeat(2, axis=1), np.zeros((len(self.coordinates), 2))
        for k, coordinate in enumerate(self.coordinates):
            low, high = coordinate.choice.frame(table)[2:]
            found[k] = np.fmax(low.min(), -np.inf), np.fmin(high.max(), np.inf)  # NaN is no bound
            table[coordinate.choice.row] = found[k]
        return found

    @cached_property
    def origin(self) -> Array:
        """For each coordinate, the value nearest to zero that it may have."""
        return np.clip(0.0, *self.limits.T)

    def __call__(self, coordinates: Array, accuracy: Accuracy = ROUGH) -> Trials:
        """Simulate plans."""
        return self._counted(self.run(coordinates, accuracy))

    def traced(self, coordinates: Array, anchors: Array) -> tuple[Trials, Array]:
        """Simulate plans, and give the laws' switching functions at the ends of their phases too.

        Where `anchors` is not NaN, it is the time of a free end, and replaces its coordinate.
        """
        run = self.run(coordinates, ROUGH, anchors)
        margins = [stage.margins(run.table) for _, stage in self.schedule.stages]
        return self._counted(run), np.vstack(margins)

    def _counted(self, run: Run) -> Trials:
        interrupts.check_time()
        self.count += len(run.live)
        trials = self.trials(run.table, run.coordinates, ALLOWED * run.accuracy.tol)
        scored = trials.variables.compress(np.isfinite(trials.objective), axis=1)
        values = np.concatenate([self.ranges.T, scored], axis=1)
        self.ranges = np.array([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])
        return trials

    def make_room(self, plans: Array) -> bool:
        """Allow more steps if each of these plans is short of them, and say whether it was so.

        Stiff laws, or hundreds of seasons, need more steps than an absurd plan should be given.
        """

        def resolved(factor: float) -> bool:
            table = self.run(plans, Accuracy(ROUGH.tol, int(factor * ROUGH.steps))).table
            return bool((self.trials(table, plans, 0.0).violation < UNRESOLVED).any())

        if self.patience > 1 or resolved(0.7) or not resolved(PATIENCES[-1]):
            return False
        self.patience = next((n for n in PATIENCES if resolved(0.7 * n)), PATIENCES[-1])
        return True

    def patient(self, accuracy: Accuracy) -> Accuracy:
        return Accuracy(accuracy.tol, min(self.patience * accuracy.steps, FINE.steps))

    def run(self, coordinates: Array, accuracy: Accuracy, anchors: Array | None = None) -> Run:
        """The filled table of some plans, which are not counted as scored."""
        count, accuracy = coordinates.shape[1], self.patient(accuracy)
        table = self.given.repeat(count, axis=1)
        run = Run(table, coordinates.copy(), accuracy, np.ones(count, bool), anchors)
        for operation in self.schedule.operations:
            operation(run)
        return run

    def trials(self, table: Array, coordinates: Array, allowed: float) -> Trials:
        objective, size, violation, gain, revenue = self.schedule.results(table)
        violation = np.where(violation <= allowed, 0.0, violation)
        violation = np.where(np.isfinite(objective + size + violation), violation, np.inf)
        return Trials(
            coordinates, table[self.variable_rows], objective, size, violation, gain, revenue
        )

    def cases(self, trials: Trials) -> Array:
        """The value of each of the program's conditions."""
        return trials.variables[self._conditions]

    def plan_from(self, variables: Mapping[str, float], ends: Sequence[float] = ()) -> Array:
        """The coordinates that follow from some variables and regimes' ends; the rest are NaN.

        A variable may also be a control's constant value, named as in "R in regime 2".
        """
        table = np.where(self.schedule.is_given[:, None], self.given, np.nan)
        for name, row in zip(self.names, self.variable_rows, strict=True):
            table[row] = variables.get(name, table[row])
        table[self.schedule.row(self.schedule.phases[0].t0)] = 0.0
        for piece, phase in zip(self.program.pieces, self.schedule.phases, strict=True):
            if not piece.left and len(ends) == len(self.program.cycle.regimes):
                table[self.schedule.row(phase.tf)] = ends[piece.index]
        plan = self.read(table)[:, 0]
        for k, coordinate in enumerate(self.coordinates):
            if coordinate.role is Role.CONTROL and coordinate.name in variables:
                plan[k : k + 2] = variables[coordinate.name], 0.0
        return plan

    def read(self, table: Array) -> Array:
        """The plans that give a table's decisions, free ends and controls their values."""
        found = [coordinate.choice.read(table) for coordinate in self.coordinates]
        return np.reshape(found, (len(found), table.shape[1]))

    def counterparts(self, phase: int, donor: int, empty: Collection[int]) -> dict[int, int | None]:
        """The coordinates of a phase that only the `empty` phases use, each with the one that plays
        the same part in the donor, if there is one. All are indices."""
        coordinates = self.coordinates
        found: dict[int, int | None] = {}
        lenders = [k for k, own in enumerate(coordinates) if own.phases & {donor, phase} == {donor}]
        lenders.sort(key=lambda k: len(coordinates[k].phases))
        for k, own in enumerate(coordinates):
            if phase in own.phases and own.phases.issubset(empty):
                alike = (j for j in lenders if coordinates[j].role is own.role)
                found[k] = next((j for j in alike if j not in found.values()), None)
        return found
