"""The evidence that a model has no optimum: a sequence of feasible plans that keep improving."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from occontrol.collocation.parametric import Array
from occontrol.errors import SolveError
from occontrol.inventory.evaluation.integrator import Accuracy
from occontrol.inventory.evaluation.ordering import Role
from occontrol.inventory.evaluation.simulator import NOISE, ROUGH, Trials
from occontrol.inventory.search.swarm.archive import Archive

PATIENT = Accuracy(ROUGH.tol, 3 * ROUGH.steps)  # reaches beyond the plans that a search can score
EXACT = Accuracy(1e-9, 1500)
FLAT = 1e-8  # of the objective's magnitude: a change that the integrator's error can explain
CLEAR = 1e-3  # a change that shows where the objective still responds to a coordinate
PLAIN_GAIN = 0.1  # one so large that the other coordinates need not be adjusted to show it
RUNG = 3.0  # the factor between the plans of a sequence
RUNGS, LEAST_RUNGS = 20, 3  # in a sequence at most, and that must improve
STRIDE, STRIDES = 20.0, 3  # the factor and the number of steps that look beyond a sequence
BEYOND = 1e3  # a sequence that has passed the search's best plan by this factor is long enough
RETREAT, RETREATS = 30.0, 16  # the factor and the number of steps back from a far plateau
PARENTS, CHILDREN, GENERATIONS = 4, 24, 5  # that adjust the other coordinates at each rung
MOST_DIRECTIONS = 6
OVERFLOW = 1e100  # an objective beyond this needs no further plan to show where it is going


class NoOptimumError(SolveError):
    """Feasible plans keep improving as a decision or a duration goes to its open limit."""

    verdict = "no optimum"


def _value(trial: Trials) -> float:
    return np.inf if trial.violation[0] > 0 else float(trial.objective[0])


def _adjusted(search: Archive, starts: Array, held: int, enough: float) -> Trials:
    """The best plan near these with one coordinate held, or one whose objective is low `enough`.

    The first start is a rival to the last, so that a rough search's noise cannot hide a small gain.
    """
    local = Archive(search.simulator, search.space, False, PATIENT)
    local.score(starts)
    for _ in range(GENERATIONS if search.space.free.sum() > 1 else 0):
        if _value(local.trials) < enough:
            break
        children = local.children(CHILDREN, PARENTS, fresh=0)
        children[held] = starts[held, 0]
        local.score(children)
    exact = search.simulator(np.hstack([starts[:, :2], local.elite(1)]), EXACT)
    return exact[int(exact.merit(False).argmin())]


def _walk(search: Archive, start: Trials, k: int, factor: float) -> Iterator[Trials]:
    """Plans in which a coordinate is scaled again and again, while the others follow."""
    space, plan = search.space, start.coordinates
    trend, found = np.ones(plan.shape), start
    while True:
        # Another coordinate may stay, go on as in the last step, or move with or against this one.
        guesses = factor ** space.random.integers(-1, 2, (len(plan), CHILDREN))
        factors = np.hstack([np.ones(plan.shape), trend, guesses])
        factors[k] = factor
        enough = found.objective[0] - PLAIN_GAIN * found.size[0]
        found = _adjusted(search, space.scaled(plan, factors), k, enough)
        if found.coordinates[k] != space.origin[k] + (plan[k] - space.origin[k]) * factor:
            found = replace(found, violation=np.ones(1))  # a bound stopped it
        trend = (found.coordinates - space.origin) / (plan - space.origin)
        trend, plan = np.where(np.isfinite(trend), trend, 1.0), found.coordinates
        yield found


def _improving(search: Archive, start: Trials, k: int, factor: float) -> list[Trials] | None:
    """A sequence of feasible plans that improve for as long as a coordinate is scaled."""
    level, overflows = _value(start), abs(_value(start)) >= OVERFLOW
    reached = start.coordinates[k, 0] - search.space.origin[k, 0]
    beyond = _value(next(_walk(search, start, k, factor)))
    if not overflows and beyond > level + NOISE / 10 * start.size[0]:
        return None
    # The search may have ended so far out that the gains are lost in rounding.
    worse, retreats = 0, 0 if beyond < level - CLEAR * abs(level) else RETREATS
    for inner in islice(_walk(search, start, k, 1 / RETREAT if factor > 1 else RETREAT), retreats):
        start = start if np.isinf(_value(inner)) else inner
        worse += _value(inner) > level + CLEAR * abs(level)
        if worse == 2 or start is not inner:
            break
    plans, gains = [start], []
    for outer in _walk(search, start, k, factor):
        if np.isinf(_value(outer)) and overflows:
            return plans if len(plans) > 1 else None
        # A gain must be owed to this coordinate, and not to the others as they settle.
        undone, size = outer.coordinates.copy(), max(outer.size[0], plans[-1].size[0])
        undone[k] = plans[-1].coordinates[k]
        before = min(_value(plans[-1]), _value(search.simulator(undone, EXACT)))
        gains.append((before - _value(outer)) / size)
        if not gains[-1] >= -FLAT:
            return None
        plans += [outer] if gains[-1] > FLAT else []
        passed = (outer.coordinates[k, 0] - search.space.origin[k, 0]) / reached
        enough = len(plans) > 2 * LEAST_RUNGS and max(passed, 1 / passed) > BEYOND
        enough &= (passed > 1) == (factor > 1)
        if enough or len(gains) == RUNGS or max(gains[-LEAST_RUNGS:]) <= FLAT < max(gains):
            break
    # Gains that stop abruptly have reached a plateau of optima; those that fade have not.
    rising = [gain for gain in gains if gain > FLAT][-LEAST_RUNGS:]
    fades = rising == sorted(rising, reverse=True) and min(rising, default=1.0) < CLEAR
    beats = _value(plans[-1]) <= level + NOISE / 10 * plans[-1].size[0]
    if not (len(rising) == LEAST_RUNGS and beats and (fades or gains[-1] > FLAT)):
        return None
    further = _walk(search, plans[-1], k, STRIDE if factor > 1 else 1 / STRIDE)
    return None if _turns_back(search, plans[-1], further) else plans


def _turns_back(search: Archive, last: Trials, walk: Iterator[Trials]) -> bool:
    """Whether a sequence gets clearly worse further on. The search then goes on from its best plan.

    A sequence that began far below the optimum improves for many rungs, and yet has an end.
    """
    for outer in islice(walk, STRIDES):
        if np.isinf(_value(outer)):
            break
        if _value(outer) > _value(last) + CLEAR * max(outer.size[0], last.size[0]):
            search.score(last.coordinates)
            return True
        last = min(last, outer, key=_value)
    return False


def unopposed(search: Archive) -> Array:
    """As `suspects`: the open coordinates that matter to the best plan, and can grow tenfold at no
    cost. A local solve from the far edge of such a slope would be slow, and in vain."""
    space, plan = search.space, search.trials.coordinates[:, :1]
    found = np.zeros((2, len(space)), bool)
    rising = np.flatnonzero(space.free & space.is_open(plan))[: 2 * MOST_DIRECTIONS]
    if len(rising) and search.feasible:
        moved = np.arange(len(space))[:, None] == rising
        factors = np.hstack([np.where(moved, factor, 1.0) for factor in (10.0, 1 / space.farthest)])
        trials = search.simulator(space.scaled(plan, factors), PATIENT)
        outward, inward = trials.merit(search.must_earn).reshape(2, -1) - search.merits[0]
        found[0, rising] = (outward < NOISE / 10) & (inward > NOISE)
    return found


def refuse_runaway(search: Archive, solution: Any = None, suspects: Array | None = None) -> None:
    """Raise `NoOptimumError`, with this solution, if plans keep improving from the best one.

    `suspects` limits the test: a row for growing and one for shrinking, a flag for each coordinate.
    """
    suspects = np.ones((2, len(search.space)), bool) if suspects is None else suspects
    if not search or not search.feasible or search.loses or not suspects.any():
        return
    space, simulator = search.space, search.simulator
    best = simulator(search.trials.coordinates[:, :1], EXACT)
    plan = best.coordinates
    if np.isinf(_value(best)):
        return
    # A coordinate may run to infinity, or toward a bound at which the model is undefined.
    movable = np.flatnonzero(space.free & (plan != space.origin)[:, 0] & suspects.any(axis=0))
    movable = movable[np.argsort(-np.abs(np.log(np.abs(plan - space.origin)[movable, 0])))]
    movable = movable[:MOST_DIRECTIONS]
    at_origin = np.where(np.arange(len(plan))[:, None] == movable, space.origin, plan)
    if not len(movable):
        return
    undefined = np.isinf(simulator(at_origin).violation)
    for k, shrinks in zip(movable.tolist(), undefined, strict=True):
        ways = suspects[:, k] & [space.is_open(plan)[k], shrinks]
        for factor, possible in zip((RUNG, 1 / RUNG), ways, strict=True):
            if possible and (plans := _improving(search, best, k, factor)):
                message = _described(search, plans, k, factor)
                raise NoOptimumError(message + _local_optimum(search, solution), solution)


def _local_optimum(search: Archive, solution: Any) -> str:
    """A sentence on a plan that passed its local checks, which may be the one that was meant."""
    if (
        solution is None
        or not solution.checks
        or not all(c.passed for c in solution.checks.values())
    ):
        return ""
    names = [c.name for c in search.space.coordinates if c.name in solution.variables]
    at = ", ".join(f"{name} = {solution[name]:.6g}" for name in names)
    return f". The best plan that was solved reaches {solution.objective:.10g}" + (
        at and f", at {at}"
    )


def _described(search: Archive, plans: list[Trials], k: int, factor: float) -> str:
    coordinate, schedule = search.space.coordinates[k], search.simulator.schedule
    name = coordinate.name
    if coordinate.role is Role.DURATION:
        name = f"the duration of regime {schedule.phases[min(coordinate.ends)].name}"
    shown = [plans[j] for j in sorted({0, len(plans) // 2, len(plans) - 1})]
    sign = schedule.statement.sign
    steps = ", ".join(f"{sign * _value(p):.9g} at {p.coordinates[k, 0]:.3g}" for p in shown)
    way = "grows without limit" if factor > 1 else f"nears {search.space.origin[k, 0]:g}"
    return (
        f"there is no optimum: feasible plans keep improving as {name} {way}. The objective is "
        f"{steps}. Bound it, or add the cost that stops it"
    )
