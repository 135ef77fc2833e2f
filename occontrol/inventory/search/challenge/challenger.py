"""Tries to beat a solution by simulation, with numerics and scales that are not the solver's.

The solution is first replayed, to see that it earns what it claims. Then each coordinate is moved
on its own, by anything from a thousandth to several decades, which also takes an end across any
corner that it sticks to. Several are moved at once, and each empty regime is reopened.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from occontrol.collocation.parametric import Array
from occontrol.collocation.result.solution import Solution
from occontrol.collocation.verification.checks import Check
from occontrol.inventory.evaluation.integrator import Accuracy
from occontrol.inventory.evaluation.replay import Replay
from occontrol.inventory.evaluation.simulator import FINE, LOOSE, NOISE, ROUGH, Simulator, Trials
from occontrol.inventory.search.challenge import corners, edges, moves, regimes, rivals
from occontrol.inventory.search.global_search import CONTROL_RIVAL
from occontrol.inventory.search.swarm.space import Space

JOINT = 32  # plans in which several coordinates move at once
CONFIRMED = 6  # of the best challengers are simulated again, accurately
CORNER_REACH = 0.3  # a corner is tried if a plan beside it is this near, relatively
EDGE_REACH = 1.0  # the same for an edge of the feasible set: any plan that still earns
RIVAL, MOST_RIVALS = 0.02, 3  # plans this near to the objective, relatively, get a local solve
VALLEY_RIVAL = 0.1  # the same beyond a ridge, where no other coordinate has been adjusted yet
# What a replay may differ by, without controls and with them, which it follows by quadratics.
REPLAY_ERROR, CONTROL_ERROR = 1e-7, 1e-5
STATE_ROOM = 10  # states and constraints may be this many times further out than the objective
LEAST_GAIN = 1e-8  # of the objective's magnitude; a hundred times the integrator's tolerance
LOCAL_NOISE = NOISE / 100  # between plans so close that the integrator errs alike in both


class Extent(Enum):
    """How far a challenge looks."""

    NEAR = auto()  # three moves each way, for a plan that follows one which was challenged before
    WIDE = auto()
    FAR = auto()  # also many decades away, as part of a global search


@dataclass(frozen=True)
class Outcome:
    replay: Check  # whether the solution earns what it claims
    challenge: Check  # whether no other plan is better
    own: Trials  # the solution itself, as simulated
    winner: Trials | None  # a feasible plan that is better
    reopened: list[Trials]  # plans from which only a local solve can tell whether a regime pays
    rivals: list[Trials]  # plans in other valleys or cases that are nearly as good
    creeping: Array  # whether each coordinate can grow, and can shrink, a hundredfold at no cost

    @property
    def checks(self) -> list[Check]:
        return [self.replay, self.challenge]


def _values(trials: Trials) -> Array:
    return np.where(trials.violation > 0, np.inf, trials.objective)


class Challenger:
    def __init__(self, simulator: Simulator, space: Space) -> None:
        self.simulator, self.space = simulator, space
        self.count = 0  # of plans tried

    def challenge(
        self,
        solution: Solution,
        tol: float,
        known: Sequence[Array] = (),
        extent: Extent = Extent.FAR,
    ) -> Outcome:
        """Replay a solution, and look for a better plan, also among some that are `known`."""
        simulator, space, replay = self.simulator, self.space, Replay(self.simulator, solution)
        objective = simulator.schedule.statement.sign * solution.objective
        recomputed, size = self._recomputed(replay, objective, tol)
        simulator.make_room(replay.plan[:, None])
        lines = moves.lines(replay, space, moves.FAR + 1 if extent is Extent.NEAR else None)
        if extent is Extent.FAR:
            lines += moves.rescaled_lines(replay, space, first=len(lines))
        reopened, even = regimes.reopenings(replay, space)
        joint = replay.plan[:, None].repeat(JOINT * (space.free.sum() > 1), axis=1)
        joint = joint[:, :0] if extent is Extent.NEAR else space.mutate(joint)
        retimed, before = moves.retimings(replay, space), simulator.count
        trials, margins = self._tried(lines, reopened, retimed, joint, *known, replay.plan[:, None])
        reach = objective + abs(objective) * CORNER_REACH
        if at_corners := corners.crossings(simulator, lines, margins, _values(trials), reach):
            lines, trials = at_corners + lines, Trials.joined([self._tried(at_corners)[0], trials])
        values, on_lines = _values(trials), len(lines)
        along = values[:on_lines]

        level = objective if simulator.has_controls or np.isinf(values[-1]) else values[-1]
        level = max(level, objective) + LOCAL_NOISE * size
        close = trials[:-1][values[:-1] < level]
        if extent is Extent.FAR and (remote := self._remote(replay, lines, along, objective)).size:
            far = simulator(remote, Accuracy(LOOSE.tol, ROUGH.steps))
            close = Trials.joined([close, far[_values(far) < level]])
        winner, gain = self._winner(close, objective, size)
        tried = simulator.count - before
        self.count += tried
        beaten = Check("challenge", gain, max(LEAST_GAIN, 2 * tol), f"{tried} plans tried")
        first = on_lines + reopened.shape[1]
        basins = first + rivals.in_basins(replay.plan, retimed, values[first:][: retimed.shape[1]])
        own = np.array([solution[name] for name in simulator.program.conditions])
        behind = (values - objective) / abs(objective)
        near, beyond = (CONTROL_RIVAL,) * 2 if simulator.has_controls else (RIVAL, VALLEY_RIVAL)
        on_rays = rivals.in_valleys(replay.plan, lines, along, size)
        if extent is Extent.FAR:
            on_rays += rivals.on_shoulders(replay.plan, lines, along, size, space.deciding)
        others = {k for k in on_rays if behind[k] < beyond}
        cases = rivals.in_cases(simulator.cases(trials), own, values)
        others |= {k for k in (*basins.tolist(), *cases) if behind[k] < near}
        return Outcome(
            recomputed,
            beaten,
            trials[len(trials) - 1],
            None if beaten.passed else winner,
            [trials[on_lines + k] for k in even if np.isfinite(trials.objective[on_lines + k])],
            [trials[k] for k in sorted(others, key=values.__getitem__)[:MOST_RIVALS]],
            self._creeping(lines, along <= level),
        )

    def is_local_optimum(self, solution: Solution, objective: float) -> bool:
        """Whether no small move improves on a point, and no empty regime pays to reopen."""
        replay, before = Replay(self.simulator, solution), self.simulator.count
        lines = moves.lines(replay, self.space, most=1)
        reopened, even = regimes.reopenings(replay, self.space)
        trials, _ = self._tried(lines, reopened, replay.plan[:, None])
        self.count += self.simulator.count - before
        values = _values(trials)
        # On the edge of its case or of a constraint, the point itself may come out just beyond it.
        exact = abs(values[-1] - objective) <= NOISE * trials.size[-1]
        level = values[-1] if exact and not self.simulator.has_controls else objective
        near = self.simulator.has_controls or values.min() <= level + RIVAL * abs(level)
        return not even and bool(near and values.min() >= level - LOCAL_NOISE * trials.size[-1])

    def _remote(self, replay: Replay, lines: moves.Lines, along: Array, objective: float) -> Array:
        """Plans with far larger orders or far longer cycles."""
        reach = objective + abs(objective) * EDGE_REACH
        on_edges = edges.long_cycles(self.simulator, self.space, lines, along, reach)
        return np.hstack([moves.outposts(replay, self.space), on_edges])

    def _tried(self, lines: moves.Lines, *others: Array) -> tuple[Trials, Array]:
        plans = np.hstack([lines.plans, *others])
        anchors = np.hstack([lines.anchors, *(np.nan * other for other in others)])
        # Moves that a bound has cut short follow each other, and are the same plan.
        same = (plans[:, 1:] == plans[:, :-1]) & (
            np.isnan(anchors[:, 1:]) == np.isnan(anchors[:, :-1])
        )
        new = np.append(True, ~same.all(axis=0))
        trials, margins = self.simulator.traced(plans[:, new], anchors[:, new])
        return trials[new.cumsum() - 1], margins[:, new.cumsum() - 1]

    def _recomputed(self, replay: Replay, objective: float, tol: float) -> tuple[Check, float]:
        """The check of a replay, and the magnitude of the objective in it."""
        limit = max(CONTROL_ERROR if self.simulator.has_controls else REPLAY_ERROR, 100 * tol)
        run, gap = replay.run(STATE_ROOM * limit)
        size = float(run.size[0]) if np.isfinite(run.size[0]) else abs(objective)
        errors = {
            "in the objective": abs(run.objective[0] - objective) / (size or 1.0),
            "in the states": gap / STATE_ROOM,
            "in the constraints": run.violation[0] / STATE_ROOM,
        }
        errors = {where: np.inf if np.isnan(x) else float(x) for where, x in errors.items()}
        where = max(errors, key=errors.__getitem__)
        return Check(
            "recomputed objective", errors[where], limit, where if errors[where] else ""
        ), size

    def _winner(self, close: Trials, objective: float, size: float) -> tuple[Trials | None, float]:
        """The best of the plans that may be better, and its gain over the objective's magnitude.

        The very best may owe their lead to the rough integrator, so some further down count too.
        """
        order = np.unique(close.objective, return_index=True)[1]
        if not len(order):
            return None, 0.0
        order = order[np.unique(np.geomspace(1, len(order), CONFIRMED).round().astype(int) - 1)]
        exact = self.simulator(close.coordinates[:, order], FINE)
        gains = np.nan_to_num((objective - _values(exact)) / np.maximum(exact.size, size))
        return exact[int(gains.argmax())], max(float(gains.max()), 0.0)

    def _creeping(self, lines: moves.Lines, no_worse: Array) -> Array:
        """A coordinate that can move both ways has no effect, and so does not creep."""
        far, found = lines.way >= 0, np.zeros((2, len(self.space)), bool)
        ways = no_worse[far].reshape(-1, 2)
        np.logical_or.at(found.T, lines.moved[far][::2], ways & ~ways[:, ::-1])
        return found
