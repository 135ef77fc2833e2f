"""The leader's best decisions near given ones.

Along one branch of the follower's, the leader's objective is smooth. So it is optimised by
sequential quadratic programming, with constraints that keep the follower on that branch: the
follower must earn something, and no less than on any rival branch. An optimum where the follower
just breaks even, or is about to jump, is then found as accurately as any other. A compass search
challenges the result, and finishes the work at a corner.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from occontrol.collocation.parametric import Array
from occontrol.inventory.leader.follower import Answer, Branch, Follower, beats, distinct
from occontrol.inventory.leader.space import Space

STEP = 2e-4  # relative, of differences: the error of central ones is then that of the solver
MARGIN = 3e-9  # of the follower's usual objective: by this much it prefers the leader's branch
ITERATIONS = 25  # of SLSQP; the compass search finishes what they leave
FAILED = 1e3  # stands for a scaled objective or constraint where a branch does not exist


@dataclass(eq=False)
class LocalSearch:
    """A search from one answer, along one of its branches, with the discrete decisions held.

    Its coordinates are those of the unit cube, stretched so that a step is a relative change.
    Unless it is `sharp`, it finds the objective to about six digits.
    """

    follower: Follower
    space: Space
    start: Answer
    branch: Branch
    sharp: bool
    size: float  # of the follower's objective

    def __post_init__(self) -> None:
        self._rivals = [other for other in self.start.branches if not other.same(self.branch)]
        self._spans = self.space.spans(self.start.point)[self.space.continuous]
        self._held = {name: self.start.values[name] for name in self.space.discrete}
        self._leader_size = abs(self.branch.score) or 1.0
        self._branches: dict[tuple[float, ...], Branch | None] = {}
        self._answers: dict[tuple[float, ...], tuple[Answer, Array]] = {}

    def optimum(self) -> Answer:
        x = self._coordinates(self.start)
        if len(x):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # of steps clipped to the bounds
                x = minimize(
                    lambda x: self._at(x)[1][0],
                    x,
                    jac=lambda x: self._jacobian(x)[0],
                    method="SLSQP",
                    bounds=[(0.0, span) for span in self._spans],
                    constraints={
                        "type": "ineq",
                        "fun": lambda x: self._at(x)[1][1:],
                        "jac": lambda x: self._jacobian(x)[1:],
                    },
                    options={"maxiter": ITERATIONS, "ftol": 1e-12 if self.sharp else 1e-6},
                ).x
        # The last iterate may lie just outside the constraints, where an earlier one does not.
        last = self._at(x)[0]
        best = min((answer for answer, _ in self._answers.values()), key=lambda a: a.rank)
        return best if beats(best, last) else last

    def challenged(self, best: Answer) -> Answer:
        """An answer that no step along one decision improves, from a percent down to rounding."""
        step, shrink = 1e-2, 100.0
        while step > 1e-9:
            x = self._coordinates(best)
            for move in (sign * step * unit for unit in np.eye(len(x)) for sign in (-1, 1)):
                trial = np.clip(x + move, 0.0, self._spans)
                own = self._follow(trial)
                promising = own and beats(self._answer(trial, [own]), best)
                if promising and beats(answer := self._at(trial)[0], best):
                    best, step, shrink = answer, min(2 * step, 0.1), 3.0
                    break
            else:
                step /= shrink
        return best

    def _coordinates(self, answer: Answer) -> Array:
        return answer.point[self.space.continuous] * self._spans

    def _answer(self, x: Array, branches: list[Branch]) -> Answer:
        point = self.start.point.copy()
        point[self.space.continuous] = np.clip(x / self._spans, 0.0, 1.0)
        return Answer(point, self.space.values(point, self._held), distinct(branches))

    def _follow(self, x: Array) -> Branch | None:
        if (key := tuple(x)) not in self._branches:
            values = self._answer(x, []).values
            self._branches[key] = found = self.follower.follow(values, self.branch, self.sharp)
            if found and not found.refused:
                self.branch = found  # the next solve starts from here
        return self._branches[key]

    def _at(self, x: Array) -> tuple[Answer, Array]:
        """The follower's answer; and the leader's score on the branch with each constraint, which
        is positive where it is met."""
        if (key := tuple(x)) in self._answers:
            return self._answers[key]
        own, values = self._follow(x), self._answer(x, []).values
        rivals = [self.follower.follow(values, rival, self.sharp) for rival in self._rivals]
        if own is None or math.isinf(own.score):
            scaled = [FAILED, *[-FAILED] * (1 + len(rivals) + len(self.branch.residuals))]
        else:
            others = [0.0 if own.trial.sells else math.inf]
            others += [r.trial.score if r and not r.same(own) else math.inf for r in rivals]
            leads = np.minimum(np.subtract(others, own.trial.score) / self.size - MARGIN, FAILED)
            scaled = [own.score / self._leader_size, *leads, *np.negative(own.residuals)]
        self._answers[key] = self._answer(x, [b for b in (own, *rivals) if b]), np.array(scaled)
        return self._answers[key]

    def _jacobian(self, x: Array) -> Array:
        """By central differences if the search is sharp, and else by one-sided ones."""
        columns = []
        for unit in np.eye(len(x)):
            ends: list[Array] = []
            for end in (np.clip(x + sign * STEP * unit, 0.0, self._spans) for sign in (-1, 1)):
                if (self.sharp or not ends) and (end != x).any() and self._follow(end):
                    ends.append(end)
            low, high = [*ends, x, x][:2]
            change = self._at(high)[1] - self._at(low)[1]
            change[np.abs(change) > FAILED / 2] = 0.0  # a rival came or went
            columns.append(change / ((high - low) @ unit or 1.0))
        return np.column_stack(columns)
