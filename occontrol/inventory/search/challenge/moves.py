"""The challengers that move a solution's coordinates."""

from dataclasses import dataclass, fields, replace

import numpy as np

from occontrol.collocation.parametric import Array
from occontrol.inventory.evaluation.ordering import Role
from occontrol.inventory.evaluation.replay import Replay
from occontrol.inventory.search.swarm.space import Space

# Logarithms of the factors by which a coordinate is moved, the most telling first.
MOVES = np.array([1e-2, 0.3, 4.6, 1e-3, 0.1, 1.0, 0.03, 0.6, 0.2, 1.6])
FINE_MOVES = np.arange(0.015, 1.2, 0.0125)  # added where the objective has many teeth
FAR = 2  # the index of the move that shows whether the objective falls off at all
RETIMINGS, RETIMED = 384, 2.0  # plans, and the logarithm of their largest factor
LONG_MOVES = np.array([0.3, 0.8, 1.6, 4.6])
RESCALED, MOST_RESCALED = np.array([0.45, 1.0, 2.2]), 8  # factors on the cycle, and decisions
OUTPOSTS = 40
LARGER = np.array([1e3, 1e6, 1e9])  # factors on the orders of the plans far out
RAISED = np.array([1.5, 3.0, 10.0, 30.0])  # on an open decision; a bounded one nears its bound
MOST_RAISED = 4  # decisions
WORK = 30_000  # plans times phases; a longer cycle gets fewer plans of each kind


@dataclass(frozen=True)
class Lines:
    """Plans that differ from a solution in one coordinate. The last axis runs over the plans."""

    line: Array  # the number of the line that each plan lies on
    moved: Array  # the index of that line's coordinate
    way: Array  # 0 if it has grown a hundredfold, 1 if it has shrunk so, and otherwise -1
    plans: Array
    anchors: Array  # for each coordinate, the time at which its free end stays, or NaN

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, index: Array) -> "Lines":
        return Lines(*(getattr(self, f.name)[..., index] for f in fields(self)))

    def __add__(self, other: "Lines") -> "Lines":
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return Lines(*(np.concatenate(pair, axis=-1) for pair in pairs))

    @property
    def positions(self) -> Array:
        """The value of the coordinate that is moved."""
        return self.plans[self.moved, np.arange(len(self))]

    def at(self, positions: Array) -> "Lines":
        plans = self.plans.copy()
        plans[self.moved, np.arange(len(self))] = positions
        return replace(self, plans=plans, way=np.full(len(self), -1))


def _work_per_plan(replay: Replay) -> int:
    """What one simulated plan takes of `WORK`. A model that needs more steps counts for more."""
    return replay.simulator.patience**2 * len(replay.simulator.schedule.phases)


def lines(replay: Replay, space: Space, most: int | None = None) -> Lines:
    """Each coordinate moves up and down by each of `MOVES`, and then to every decade. With `most`,
    it makes only that many moves either way."""
    simulator, plan = replay.simulator, replay.plan[:, None]
    moved = np.flatnonzero(space.free & ~space.has_role(Role.TILT))
    anchors = np.full((len(space), len(moved)), np.nan)
    # An end that sits on a corner in time makes a ridge, along which that end must stay put.
    timed = [k for k in moved if space.coordinates[k].sets_time]
    if simulator.has_corners and timed:
        before = moved[[len(set(timed) - {k}) > 0 for k in moved]]
        kept = np.full((len(space), len(before)), np.nan)
        kept[timed] = replay.table[[space.coordinates[k].choice.row for k in timed]]
        kept[before, np.arange(len(before))] = np.nan
        moved, anchors = np.append(moved, before), np.hstack([anchors, kept])
    cost = _work_per_plan(replay) * max(2 * len(moved), 1)
    room = min(WORK // cost or 1, most or WORK)
    moves = (np.append(MOVES, FINE_MOVES) if simulator.has_teeth else MOVES)[:room]
    values = space.scaled(plan, np.exp(np.append(moves, -moves)))
    if room > len(MOVES):
        values = np.hstack([values, space.origin + space.decades_from(plan)])
    way = np.full(values.shape[1], -1)
    if len(moves) > FAR:
        way[[FAR, len(moves) + FAR]] = 0, 1
    line = np.arange(len(moved)).repeat(len(way))
    plans = plan.repeat(len(line), axis=1)
    plans[moved[line], np.arange(len(line))] = values[moved].ravel()
    return Lines(line, moved[line], np.tile(way, len(moved)), plans, anchors[:, line])


def rescaled_lines(replay: Replay, space: Space, first: int) -> Lines:
    """Long moves of each price or effort, in this cycle and in a shorter and a longer one. The
    lines are numbered from `first`.

    An effort may pay only in a large dose and a long cycle, so that two optima differ in both.
    """
    plan, sizing, moved = replay.plan[:, None], space.sizing, np.flatnonzero(space.deciding)
    values = space.scaled(plan, np.exp(np.append(LONG_MOVES, -LONG_MOVES)))
    values = np.hstack([values, space.around_scales(plan), space.origin + space.decades_from(plan)])
    cost = _work_per_plan(replay) * values.shape[1] * len(RESCALED)
    moved = moved[: min(WORK // (2 * cost), MOST_RESCALED) * sizing.any()]
    bases = space.scaled(plan, np.where(sizing[:, None], RESCALED, 1.0))
    line = np.arange(len(RESCALED) * len(moved)).repeat(values.shape[1])
    plans = bases.repeat(len(moved) * values.shape[1], axis=1)
    own = np.tile(moved, len(RESCALED))[line]
    found = Lines(first + line, own, np.full(len(line), -1), plans, np.nan * plans)
    return found.at(np.tile(values[moved].ravel(), len(RESCALED)))


def retimings(replay: Replay, space: Space) -> Array:
    """Where the laws are periodic: plans in which all orders and durations move at once.

    An optimum in another season needs each end to move, and no line leads to it.
    """
    simulator, plan = replay.simulator, replay.plan[:, None]
    timing = space.free & space.has_role(Role.STOCK, Role.DURATION, Role.SHARE)
    cost = _work_per_plan(replay)
    count = min(RETIMINGS, WORK // cost) if simulator.is_periodic and timing.sum() > 1 else 0
    moves = space.random.uniform(-RETIMED, RETIMED, (len(space), count))
    return space.scaled(plan, np.exp(moves * timing[:, None]))


def outposts(replay: Replay, space: Space) -> Array:
    """Plans with one open coordinate many decades out, and the others anywhere near.

    A model can have a local optimum and yet earn without limit far away, at other prices.
    """
    plan, random = replay.plan[:, None], space.random
    rising = np.flatnonzero(
        space.free & space.is_open(plan) & (plan != space.origin)[:, 0]
    ).tolist()
    cost = _work_per_plan(replay)
    count = OUTPOSTS * (len(rising) > 0 and space.free.sum() > 1 and 100 * cost < WORK)
    if not count:
        return np.zeros((len(space), 0))
    # Stock decisions and durations go out; a price that does so only ends the demand.
    sizing = [k for k in rising if space.sizing[k]]
    out = np.arange(len(space))[:, None] == random.choice(sizing or rising, count)
    near = space.scaled(plan, np.exp(random.standard_normal((len(space), count))))
    far = space.scaled(plan, 10 ** random.uniform(2, 7, count))
    low, high = space.suggested.T[..., None]
    across = low + (high - low) * random.random(near.shape)
    scattered = np.where(out, far, np.where(np.isfinite(across), across, near))
    return np.hstack([scattered, _dear_and_large(plan, space, sizing)])


def _dear_and_large(plan: Array, space: Space, sizing: list[int]) -> Array:
    """Far larger orders, each with one other decision at one of a few high values.

    Where the stock on show draws demand, such plans earn without limit once the price is high
    enough. That can be a narrow part of the price's range, which random draws would miss.
    """
    stocks = [k for k in sizing if space.coordinates[k].role is Role.STOCK] or sizing
    others = np.flatnonzero(space.deciding).tolist()
    if not stocks or not others:
        return np.zeros((len(space), 0))
    sizes = np.where(np.isin(np.arange(len(space)), stocks)[:, None], LARGER, 1.0)
    found = []
    for k in others[:MOST_RAISED]:
        own, high = plan[k, 0], space.high[k, 0]
        factors = RAISED if np.isinf(high) else 1 - RAISED**-2
        for value in own * factors if np.isinf(high) else own + (high - own) * factors:
            found.append(space.scaled(plan, sizes))
            found[-1][k] = value
    return np.clip(np.hstack(found), space.low, space.high)
