"""The follower's answer to the leader's decisions.

The follower may have several local optima, and jump from one to another as the leader's decisions
change. Each is a branch, which a local solve follows from one decision to the next. Global searches
find the branches: wherever none has been made nearby, and at the leader's final choice.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from occontrol.collocation.parametric import Array
from occontrol.errors import InputError, SolveError
from occontrol.inventory.discrete.search import DiscreteSearch
from occontrol.inventory.discrete.trials import Trial, Trials, Values
from occontrol.inventory.leader.objectives import payoff
from occontrol.inventory.result.accounts import scope_of

NEAR = 0.12  # in the unit cube: no new global search is made this near to one, in one dimension
BRANCHES = 3  # how many of the follower's local optima are followed
EQUAL = 1e-6  # relative: two optima whose objectives are this close are as good as each other
COARSE = 1e-2  # relative: by how much one optimum can differ between two coarse meshes
GAIN = 2e-9  # relative: the leader prefers an answer that is better by this much
KEPT = 1e-9  # a leader's constraint that is broken by no more counts as met


@dataclass(frozen=True, eq=False)
class Branch:
    """A local optimum of the follower's, and what it means for the leader."""

    trial: Trial

    @cached_property
    def _payoff(self) -> tuple[float, list[float]]:
        reduction, plan = self.trial.reduction, self.trial.plan
        assert reduction and plan
        values = {**plan.parameters, **plan.decisions}
        names = reduction.names(scope_of(reduction.cycle, values, plan._books.ends))
        value, residuals = payoff(reduction.model, names)
        return -value if self.maximises else value, residuals

    @property
    def score(self) -> float:
        """The leader's objective, in the minimising sense."""
        return self._payoff[0] if math.isfinite(self._payoff[0]) else math.inf

    @property
    def maximises(self) -> bool:
        """Whether the leader does."""
        reduction = self.trial.reduction
        return bool(reduction and reduction.model.leader and reduction.model.leader.maximises)

    @property
    def residuals(self) -> list[float]:
        return self._payoff[1]

    @property
    def refused(self) -> bool:
        """Whether the follower would rather not trade."""
        return self.trial.plan is not None and self.trial.plan.status == "unprofitable"

    @property
    def choices(self) -> dict[str, float]:
        """The follower's discrete decisions."""
        reduction = self.trial.reduction
        assert reduction
        return {name: reduction.choices[name] for name in reduction.model.discrete}

    def same(self, other: "Branch") -> bool:
        """Whether two optima are one, or differ only in what matters to neither party."""
        if self.choices != other.choices:
            return False
        size = abs(self.score) + abs(self.trial.score)
        gaps = abs(self.score - other.score), abs(self.trial.score - other.trial.score)
        if max(gaps) <= EQUAL * size:
            return True
        near = np.allclose(self._figures, other._figures, rtol=COARSE, atol=1e-7)
        return near and max(gaps) <= COARSE * size and self.case == other.case

    @property
    def _figures(self) -> list[float]:
        assert self.trial.plan
        return [*self.trial.plan.decisions.values(), *self.trial.plan.ends]

    @cached_property
    def case(self) -> tuple[float, ...]:
        """The follower's discrete decisions, and the case of its formulas that it is in."""
        plan = self.trial.plan
        assert plan and plan.solution
        return (*self.choices.values(), *(plan.solution[name] for name in plan._conditions))


@dataclass(frozen=True, eq=False)
class Answer:
    point: Array  # in the leader's unit cube
    values: Values  # the leader's decisions
    branches: Sequence[Branch]  # best for the follower first
    searched: bool = False  # whether a global search was made here
    declined: bool = False  # whether that search found no plan that earns a profit

    def distance_to(self, other: "Answer") -> float:
        return float(np.linalg.norm(self.point - other.point))

    @property
    def trades(self) -> bool:
        return bool(self.branches) and not self.branches[0].refused

    @property
    def rank(self) -> tuple[float, float]:
        """By how much the leader's constraints are broken, and then the leader's score."""
        if not self.trades:
            return math.inf, math.inf
        best = self.branches[0]
        broken = max(best.residuals, default=0.0)
        if math.isnan(broken):
            return math.inf, best.score
        return 0.0 if broken <= KEPT else broken, best.score

    @property
    def score(self) -> float:
        return math.inf if self.rank[0] else self.rank[1]


def beats(answer: Answer, other: Answer) -> bool:
    """Whether the leader prefers one answer to another, by more than the solver's error."""
    if answer.rank[0] or other.rank[0]:
        return answer.rank[0] < other.rank[0]
    return answer.score < other.score - GAIN * abs(other.score)


def distinct(branches: Iterable[Branch]) -> list[Branch]:
    """The follower's best few local optima, each once."""
    kept: list[Branch] = []
    for branch in sorted(branches, key=lambda branch: branch.trial.score):
        if len(kept) < BRANCHES and not any(branch.same(other) for other in kept):
            kept.append(branch)
    return kept


class Follower:
    def __init__(self, trials: Trials) -> None:
        self.trials = trials
        self.answers: list[Answer] = []
        self._has_rivals = False  # whether two profitable branches were seen at once, or may be

    def answer(self, point: Array, values: Values, search: bool = False) -> Answer:
        """The follower's best plan. It is searched for globally if `search` says so, if no such
        search was made nearby, if it has not traded anywhere yet, or if it is known to have rival
        optima that a descent over discrete decisions would not meet."""
        distance = Answer(point, values, ()).distance_to
        near = sorted(self.answers, key=distance)
        anchors = [answer for answer in near if answer.searched][:2]
        radius = NEAR * len(point) ** 1.5
        trading = [answer for answer in near if answer.trades]
        search |= self._has_rivals and not self.trials.model.discrete
        search |= not trading or distance(anchors[0]) > radius
        sources = [answer for answer in trading[:1] if distance(answer) <= 1.5 * radius]
        sources += [answer for answer in anchors if answer.trades and self._has_rivals]
        starts = [b for answer in sources[:1] for b in answer.branches if not b.refused]
        starts += [answer.branches[0] for answer in sources[1:]]
        found = self._continued(values, starts)
        search |= bool(starts) and not found  # no branch leads here
        if search:
            found += self._searched(values, starts[0].trial if starts else None)
        declined = any(trial.score == 0 and not trial.solved for trial in found)
        branches = distinct(Branch(trial) for trial in found if trial.solved)
        earning = [branch for branch in branches if not branch.refused]
        self._has_rivals |= len(earning) > 1 or any(branch.case for branch in earning)
        self.answers.append(Answer(point, values, branches, search, declined))
        return self.answers[-1]

    def follow(self, values: Values, branch: Branch, sharp: bool = False) -> Branch | None:
        """The same branch at other decisions of the leader's."""
        trial = self.trials.estimate({**values, **branch.choices}, branch.trial, sharp=sharp)
        return Branch(trial) if trial.solved else None

    def usual_size(self) -> float:
        """The magnitude of the follower's objective, which may be near zero at the optimum."""
        sizes = [abs(answer.branches[0].trial.score) for answer in self.answers if answer.trades]
        return float(np.median(sizes or [0.0])) or 1.0

    def _searched(self, values: Values, start: Trial | None) -> list[Trial]:
        try:
            found = DiscreteSearch(self.trials, values).estimate(start)
        except (InputError, SolveError) as error:  # the follower has no optimum here
            self.trials.failure = self.trials.failure or error
            return []
        return [other for trial in found for other in trial.with_others()]

    def _continued(self, values: Values, starts: list[Branch]) -> list[Trial]:
        search = DiscreteSearch(self.trials, values)
        if search.axes and starts:
            return list(search.descend_from(starts[0].trial))
        followed = (self.follow(values, start) for start in dict.fromkeys(starts))
        return [branch.trial for branch in followed if branch]
