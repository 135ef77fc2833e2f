"""A collocation solution as the simulator sees it: a plan to vary, and a cycle to run again."""

from functools import lru_cache

import numpy as np

from occontrol.collocation.parametric import Array, end_symbols, end_values, mesh_edges
from occontrol.collocation.result.solution import Solution
from occontrol.collocation.result.trajectory import Trajectory
from occontrol.collocation.statement import graph
from occontrol.inventory.evaluation.integrator import Accuracy
from occontrol.inventory.evaluation.operations import Integrate
from occontrol.inventory.evaluation.schedule import Schedule
from occontrol.inventory.evaluation.simulator import FINE, Simulator, Trials, empty_phases

PIECES, MOST_PIECES = 3, 24  # of a mesh interval, on each of which a quadratic follows a control
MISFIT = 3e-5  # of a control's integral: the most that one such quadratic should miss
GLIMPSE = 1e-3  # of the cycle's length: how far a phase is run at least, to learn its scales
_GAUSS = np.sqrt(0.6) * np.array([-1.0, 0.0, 1.0])
_PROBES = np.append(_GAUSS, 0.99)  # the last is where a quadratic through the others is worst
_FIT = np.linalg.inv(np.vander(_GAUSS, increasing=True))


def _quadratics(phase: Trajectory, control: str, edges: Array) -> Array:
    """A control's three coefficients between each pair of edges, in a time from -1 to 1."""
    times = (edges[:-1] + edges[1:]) / 2 + np.diff(edges) / 2 * _GAUSS[:, None]
    return _FIT @ phase.control(control)(times.ravel()).reshape(times.shape)


@lru_cache(maxsize=64)
def _rows_of_ends(schedule: Schedule) -> Array:
    """The places among a solution's `end_values` that the table holds, and their rows."""
    symbols = (s for part in end_symbols(schedule.program.problem) for s in graph.entries(part))
    keys = enumerate(symbol.element_hash() for symbol in symbols)
    return np.array([(k, schedule.rows[key]) for k, key in keys if key in schedule.rows]).T


class Replay:
    """A solution of the simulator's program, in the simulator's table."""

    def __init__(self, simulator: Simulator, solution: Solution) -> None:
        self.simulator, self.solution, schedule = simulator, solution, simulator.schedule
        self.table = table = simulator.given.copy()
        places, rows = _rows_of_ends(schedule)
        table[rows, 0] = end_values(solution)[places]
        for phase, shapes in zip(solution.phases, schedule.shapes, strict=True):
            for name, (middle, slope) in shapes.items():
                first, second, third = _quadratics(phase, name, np.array([phase.t0, phase.tf]))
                table[middle], table[slope] = first + third / 3, second
        self.plan = simulator.read(table)[:, 0]  # the nearest one, whose controls are linear
        self.empty = empty_phases([(phase.t0, phase.tf) for phase in solution.phases])

    def redivided(self, phases: range, donor: int, shares: Array) -> Array:
        """The table, once for each column of `shares`, in which these consecutive phases take those
        shares of what one of them, the donor, does now."""
        stages = [stage for _, stage in self.simulator.schedule.stages]
        table, width = self.table.repeat(shares.shape[1], axis=1), len(stages[donor].starts)
        start, end = self.table[stages[donor].starts], self.table[stages[donor].ends[:width]]
        for k, passed in zip(phases[:-1], shares.cumsum(axis=0), strict=False):
            table[stages[k].ends[:width]] = start + passed * (end - start)
            for coordinate in self.simulator.coordinates:
                if coordinate.copy in stages[k].ends:
                    table[coordinate.choice.row] = table[coordinate.copy]
        return table

    def shifted(self, share: float) -> Array:
        """The table twice: with each inner end moved on to the next, and back to the one before.

        The cycle keeps its start and its end, so the last or the first phase is split, and its
        outer part gets this share.
        """
        stages = [stage for _, stage in self.simulator.schedule.stages]
        rows = np.array([stages[0].starts, *(s.ends[: len(s.starts)] for s in stages)])
        table, marks = self.table.repeat(2, axis=1), self.table[rows, 0]
        table[rows[1:-1], 0] = np.vstack([marks[2:-1], [share, 1 - share] @ marks[-2:]])
        table[rows[1:-1], 1] = np.vstack([[1 - share, share] @ marks[:2], marks[1:-2]])
        return table

    def run(self, allowed: float) -> tuple[Trials, float]:
        """Run the decisions, times and controls through the whole cycle, from its first instant.

        Returns the outcome, with violations up to `allowed` let pass; and the largest gap between
        its end states and the solution's, relative to the size of the simulated state.
        """
        table, gap, phases = self.table.copy(), 0.0, self.solution.phases
        for phase, (starts, stage) in zip(phases, self.simulator.schedule.stages, strict=True):
            for operation in starts:
                table[operation.rows] = operation.values(table)
            _run_phase(stage, phase, table, GLIMPSE * phases[-1].tf)
            states = stage.ends[1 : len(stage.starts)]
            gaps = np.abs(table[states] - self.table[states])
            relative = np.where(gaps == 0, 0.0, gaps / table[stage.sizes[: len(states)]])
            gap = np.maximum(gap, relative.max())
        return self.simulator.trials(table, np.zeros((0, 1)), allowed), float(gap)


def _pieces(phase: Trajectory) -> Array:
    """The edges of pieces on which quadratics follow the phase's controls closely enough."""
    mesh = mesh_edges(phase)

    def divided(counts: Array) -> Array:
        return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), mesh)

    edges = divided(np.full(len(mesh) - 1, PIECES))
    lengths, excess = np.diff(edges), np.zeros(len(edges) - 1)
    times = edges[:-1] + lengths * (1 + _PROBES[:, None]) / 2
    for name in phase.controls:
        values = phase.control(name)(times.ravel()).reshape(times.shape)
        misfit = np.abs(_PROBES[-1] ** np.arange(3) @ _FIT @ values[:3] - values[3])
        excess = np.fmax(excess, misfit * lengths / (MISFIT * np.abs(values[1]) @ lengths))
    # The misfit's integral falls with the fourth power of a piece's length.
    needed = PIECES * excess.reshape(-1, PIECES).max(axis=1) ** 0.25
    return divided(np.ceil(needed.clip(PIECES, MOST_PIECES)).astype(int))


def _run_phase(stage: Integrate, phase: Trajectory, table: Array, glimpse: float) -> None:
    edges = _pieces(phase) if phase.controls else np.array([phase.t0, phase.tf])
    pieces, run = len(edges) - 1, stage.integrator.run
    inputs = stage.inputs(table).repeat(pieces, axis=1)
    for k, name in enumerate(phase.controls):
        inputs[3 * k : 3 * k + 3] = _quadratics(phase, name, edges)
    y, width = table[stage.starts], len(stage.starts)
    sizes, scales = np.maximum(np.abs(table[stage.sizes_before]), np.abs(y[1:])), np.zeros(1)
    # A state may be mere rounding throughout an empty phase, and a rate on one piece of a phase.
    if pieces > 1 or phase.tf - phase.t0 < glimpse:
        starts = np.vstack([edges[:-1], y[1:].repeat(pieces, axis=1)])
        goals = np.maximum(edges[1:], edges[:-1] + glimpse)
        moved = run(starts, sizes, 0, goals, 1.0, inputs, Accuracy(0.01, 8)).moved
        scales = np.nan_to_num(moved).mean(axis=1)
        # Supply may cancel demand throughout, so the states' size is taken at other controls too.
        halved = (
            inputs * np.where(np.arange(len(inputs)) < 3 * len(phase.controls), 0.5, 1)[:, None]
        )
        if phase.controls:
            moved = np.fmax(
                moved, run(starts, sizes, 0, goals, 1.0, halved, Accuracy(0.01, 8)).moved
            )
        sizes = np.maximum(sizes, np.nan_to_num(moved[: width - 1]).mean(axis=1, keepdims=True))
    integrals = totals = violation = np.zeros(1)
    for k in range(pieces):
        end = run(y, sizes, 0, edges[k + 1 : k + 2], 1.0, inputs[:, k : k + 1], FINE, None, scales)
        y, sizes = np.where(end.arrived, end.y[:width], np.nan), sizes + end.moved[: width - 1]
        integrals, totals = integrals + end.y[width:], totals + end.moved[width - 1 :]
        violation = np.maximum(violation, end.violation)
    table[stage.ends[1:]] = np.vstack([y[1:], integrals])
    table[stage.sizes], table[stage.violation] = np.vstack([sizes, totals]), violation
