"""A simulated plan as a guess for collocation: its paths, its mesh and its scales."""

from functools import partial

import numpy as np

from occontrol.collocation.parametric import Array, Hints
from occontrol.inventory.evaluation.operations import Integrate
from occontrol.inventory.evaluation.ordering import Role
from occontrol.inventory.evaluation.simulator import ALLOWED, FELT, ROUGH, Simulator, empty_phases

GUESS_STEPS = 8  # at least, in each phase of a path
STEPS_PER_INTERVAL = 8  # of the rough integrator, that one interval of collocation can match
LADDER = 100.0 ** np.arange(-10, 11)  # the distances at which a coordinate near zero is tried
MOST_PROBED = 24  # coordinates; the smallest of a longer cycle's are the ones that may be zeros
_TIMING = (Role.STOCK, Role.DURATION)


def hints_for(simulator: Simulator, plan: Array) -> tuple[Hints, list[int]]:
    """The guess, and the mesh intervals that each phase needs."""
    table, sizes = _sized(simulator, plan)
    schedule = simulator.schedule
    variables = dict(zip(simulator.names, table[simulator.variable_rows, 0].tolist(), strict=True))
    durations, paths, intervals = {}, {}, []
    for phase, (_, stage), shapes in zip(
        schedule.phases, schedule.stages, schedule.shapes, strict=True
    ):
        length = max(float(table[stage.ends[0], 0] - table[stage.starts[0], 0]), 0.0)
        y, steps = _path(simulator, stage, table, length)
        spans = y - y[0]
        fraction, progress = np.where(spans[-1] != 0, spans / spans[-1], 0.0).T[[0, stage.clock]]
        curves = dict(zip(phase.states, y[:, 1:].T, strict=False))
        for name, (middle, slope) in shapes.items():
            curves[name] = table[middle] + table[slope] * (2 * progress - 1)
        for name, curve in curves.items():
            paths[phase.name, name] = partial(np.interp, xp=fraction, fp=curve)
        durations[phase.name] = length
        intervals.append(1 + steps // STEPS_PER_INTERVAL)
    return Hints(variables, sizes, durations, paths), intervals


def _path(simulator: Simulator, stage: Integrate, table: Array, length: float) -> tuple[Array, int]:
    """Time and the states along a phase, and the steps that accuracy alone would ask for."""
    passage = partial(stage.passage, table, simulator.patient(ROUGH))
    y = np.array(passage(length / GUESS_STEPS or np.inf).path)
    steps = len(passage(np.inf).path) - 1 if len(y) > GUESS_STEPS + 3 else 0
    y = y[np.isfinite(y).all(axis=1) & (y[:, 0] <= y[-1, 0])]
    return y[y[:, 0].argsort(kind="stable")] if len(y) else table[stage.starts].T, steps


def _sized(simulator: Simulator, plan: Array) -> tuple[Array, dict[str, float]]:
    """The table of a plan, and the size of each variable and state that has one.

    A value that could be ten times as large unnoticed is a zero, and no scale. Its size is the
    value at which the objective does respond. Orders and durations are raised to theirs first,
    since a decision has no effect while its regime is empty.
    """
    coordinates, origin = simulator.coordinates, simulator.origin
    roles = (*_TIMING, Role.DECISION)
    probed = [k for k, own in enumerate(coordinates) if own.role in roles and not own.solved]
    probed = [k for k in probed if coordinates[k].role is not Role.DURATION or plan[k] < plan.max()]
    probed = sorted(probed, key=lambda k: abs(plan[k]))[:MOST_PROBED]
    changes, table = _responses(simulator, plan, probed, 10 * np.abs(plan[probed, None]))
    if (tidied := _tidied(simulator, plan, table)) is not None:
        plan = tidied
        changes, table = _responses(simulator, plan, probed, 10 * np.abs(plan[probed, None]))
    zeros = [k for k, change in zip(probed, changes[:, 0], strict=True) if change < FELT]
    felt: dict[int, float] = {}
    raised, widest = plan.copy(), table
    for timing in (True, False):
        if own := [k for k in zeros if (coordinates[k].role in _TIMING) == timing]:
            changes, _ = _responses(simulator, raised, own, np.tile(LADDER, (len(own), 1)))
            felt |= {k: size for k, row in zip(own, changes, strict=True) if (size := _felt(row))}
        if timing and felt:
            raised[list(felt)] = np.maximum(
                origin[list(felt)] + list(felt.values()), plan[list(felt)]
            )
            widest = np.fmax(table, simulator.run(raised[:, None], ROUGH).table)
    table, widest = (np.where(np.isfinite(own), own, 0.0) for own in (table, widest))
    values = np.abs(table[simulator.variable_rows, 0]).tolist()
    sizes = dict(zip(simulator.names, values, strict=True))
    for k, size in felt.items():
        if (name := coordinates[k].name) in sizes:
            sizes[name] = max(size, sizes[name])
    schedule = simulator.schedule
    if all(piece.root is None for piece in simulator.program.pieces):
        for k, name in enumerate(schedule.phases[0].states):
            sizes[name] = max(float(widest[stage.sizes[k], 0]) for _, stage in schedule.stages)
    return table, {name: size for name, size in sizes.items() if size}


def _responses(
    simulator: Simulator, plan: Array, moved: list[int], distances: Array
) -> tuple[Array, Array]:
    """The relative change in the objective as each of some coordinates goes further from its
    origin by each of its `distances`, and the plan's own table. Losing feasibility counts as 1."""
    downward = (plan < simulator.origin) | (simulator.limits[:, 1] <= simulator.origin)
    lines = np.tile(plan[:, None, None], (1, *distances.shape))
    lines[moved, np.arange(len(moved))] += np.where(downward, -1, 1)[moved, None] * distances
    run = simulator.run(np.hstack([plan[:, None], lines.reshape(len(plan), distances.size)]), ROUGH)
    trials = simulator.trials(run.table, run.coordinates, ALLOWED * ROUGH.tol)
    objective, violation = trials.objective, trials.violation
    changes = np.abs(objective[1:] - objective[0]) / max(abs(objective[0]), FELT * trials.size[0])
    changes = np.where(violation[1:] > 2 * violation[0], 1.0, np.fmin(changes, 1.0))
    return changes.reshape(distances.shape), run.table[:, :1]


def _felt(changes: Array) -> float:
    """The distance at which changes along the `LADDER` reach `FELT`, or 0 if they show none."""
    first = int((changes >= FELT).argmax())
    if first == 0:
        return 0.0
    around = np.log(np.maximum(changes[first - 1 : first + 1], FELT / 100))
    return float(np.exp(np.interp(np.log(FELT), around, np.log(LADDER[first - 1 : first + 1]))))


def _tidied(simulator: Simulator, plan: Array, table: Array) -> Array | None:
    """The plan with moderate values for the coordinates that only empty phases use, since extreme
    ones overflow in a derivative. They come from the nearest phase that has a length, or are the
    origin. None if nothing changes, or if the new plan has no finite objective."""
    stages = simulator.schedule.stages
    empty = empty_phases([table[[own.starts[0], own.ends[0]], 0] for _, own in stages])
    used, tidied = [k for k in range(len(stages)) if k not in empty], plan.copy()
    for phase in empty if used else ():
        donor = min(used, key=lambda k, phase=phase: abs(k - phase))  # type: ignore[misc]
        for k, lender in simulator.counterparts(phase, donor, empty).items():
            tidied[k] = simulator.origin[k] if lender is None else plan[lender]
    if np.array_equal(tidied, plan):
        return None
    defined = np.isfinite(simulator(tidied[:, None]).objective[0])
    return tidied if defined else None
