"""The leader's best decisions: a bat search finds the regions, and a local search refines them."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

import hba
from occontrol.collocation.parametric import Array
from occontrol.errors import Interrupted, SolveError
from occontrol.interrupts import OutOfTimeError, dismiss
from occontrol.inventory.discrete.lattice import Point, descend
from occontrol.inventory.discrete.trials import Trials, cut_short, inexact
from occontrol.inventory.leader.follower import Answer, Branch, Follower, beats, distinct
from occontrol.inventory.leader.local_optimum import LocalSearch
from occontrol.inventory.leader.result import finished, unfinished, with_centralised
from occontrol.inventory.leader.space import Space
from occontrol.inventory.result.plan import Plan, no_plan
from occontrol.inventory.search.runaway import NoOptimumError

SPREAD = 16  # evenly spread points, for each of the leader's decisions
SPREADS = 2  # sets of such points that are tried, while the follower trades at none of them
FLIGHTS = 3  # generations of a swarm made of the better half of those points
REGIONS = 3  # how many of the best regions get a local search
APART = 0.08  # in the unit cube, in one dimension: a point this near to a better one is no peak
RIVAL = 3e-3  # relative: rough optima this close could change places at full accuracy
CORRECTIONS = 6  # of a local optimum, after the follower turns out to have a better plan there


class LeaderSearch:
    def __init__(self, trials: Trials) -> None:
        self.trials, self.options = trials, trials.options
        self.space = Space(trials.model, trials.parameters, self.options.fixed)
        self.follower = Follower(trials)
        self.unsettled = False  # whether a local search ended before it had found an optimum

    def run(self) -> Plan:
        """The follower's plan at the leader's best decisions."""
        try:
            self._explore()
            best = self._best_of_regions()
        except OutOfTimeError:
            if not (best := self._best_so_far()):
                raise SolveError("the time limit was reached before any plan was found") from None
            return cut_short(unfinished(best), "the leader's decisions were settled")
        except KeyboardInterrupt:
            dismiss()
            raise Interrupted((best := self._best_so_far()) and unfinished(best)) from None
        if best is None or math.isinf(best.score):
            return self._without_trade()
        if best.branches[0].maximises and best.score >= 0 and self._can_decline():
            return self._no_trade("the leader earns nothing wherever the follower trades")
        for name in self.space.at_open_end(best.point):
            raise NoOptimumError(
                f"there seems to be no optimum: the leader still gains as {name} reaches "
                f"{best.values[name]:.3g}. Give it a bound"
            )
        return with_centralised(self.trials, self.space.reach, self._finished(best))

    def _best_so_far(self) -> Answer | None:
        allowed = (answer for answer in self.follower.answers if math.isfinite(answer.score))
        return min(allowed, key=lambda answer: answer.score, default=None)

    def _answer(self, point: Array) -> Answer:
        if self.options.progress:
            done = len(self.follower.answers)
            self.options.progress("leader", done, max(done + 1, FLIGHTS * SPREAD * len(point)))
        return self.follower.answer(point, self.space.values(point))

    def _explore(self) -> None:
        """Score an even spread of decisions, and let bats go on from the better ones."""
        size, seed = len(self.space.names), self.options.seed
        random, count = np.random.default_rng(seed), SPREAD * size or 1
        for corner in itertools.product((0.0, 1.0), repeat=size) if 0 < size <= 3 else ():
            self._answer(np.array(corner))
        for _ in range(SPREADS if size else 1):
            cells = random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
            for point in (cells + random.random(cells.shape)) / count:  # a Latin hypercube
                self._answer(point)
            if any(answer.trades for answer in self.follower.answers):
                break
        swarm = sorted(self.follower.answers, key=lambda answer: answer.rank)[: count // 2]
        known = {tuple(answer.point): answer for answer in swarm}

        def scores(points: Array) -> Array:
            return np.array(
                [(known.get(tuple(p)) or self._answer(p.copy())).score for p in points.T]
            )

        if swarm and math.isfinite(swarm[0].score):
            hba.minimize(
                scores,
                [(0.0, 1.0)] * size,
                seed=seed,
                max_evaluations=FLIGHTS * len(swarm),
                population=len(swarm),
                x0=[answer.point for answer in swarm],
                vectorized=True,
            )

    def _peaks(self) -> list[Answer]:
        """The best answers that have no better one nearby in the same case of the follower's."""
        ranked = sorted((a for a in self.follower.answers if a.trades), key=lambda a: a.rank)
        radius = APART * len(self.space.names) ** 2

        def is_peak(k: int) -> bool:
            near = (other for other in ranked[:k] if ranked[k].distance_to(other) <= radius)
            return all(other.branches[0].case != ranked[k].branches[0].case for other in near)

        return [answer for k, answer in enumerate(ranked) if is_peak(k)][:REGIONS]

    def _best_of_regions(self) -> Answer | None:
        """The best local optimum, once a global search confirms the follower's answer there."""
        optima = sorted(map(self._over_discrete, self._peaks()), key=lambda answer: answer.rank)
        best: Answer | None = None
        for k, rough in enumerate(optima):
            known = any(rough.distance_to(other) < APART / 10 for other in optima[:k])
            if best is None or not (known or rough.score > best.score + RIVAL * abs(best.score)):
                sharp = self._local_optimum(self._across_jumps(rough, optima), sharp=True)
                best = sharp if best is None or beats(sharp, best) else best
        return best

    def _over_discrete(self, start: Answer) -> Answer:
        """The local optimum over all the leader's decisions, whole numbers included."""
        axes = [self.space.axis(name, start.values) for name in self.space.discrete]
        first = tuple(axis.nearest(start.values[axis.name]) for axis in axes)
        optima = {first: self._local_optimum(start)}

        def score(positions: Point) -> float:
            if positions not in optima:
                near = min(optima.values(), key=lambda answer: answer.rank).point
                held = {a.name: a.value(at) for a, at in zip(axes, positions, strict=True)}
                there = self.follower.answer(near, self.space.values(near, held))
                optima[positions] = self._local_optimum(there)
            return optima[positions].score

        return optima[descend(score, axes, first, wide=False)]

    def _across_jumps(self, best: Answer, known: list[Answer]) -> Answer:
        """The best of the local optima on the follower's neighbouring cases."""
        tried = [answer.branches[0].case for answer in known if answer.trades]
        while rivals := [branch for branch in best.branches if branch.case not in tried]:
            tried += [rival.case for rival in rivals]
            optima = [self._local_optimum(best, rival) for rival in rivals]
            best = min([best, *optima], key=lambda answer: answer.rank)
        return best

    def _local_optimum(
        self, start: Answer, branch: Branch | None = None, sharp: bool = False
    ) -> Answer:
        """The local search is repeated while the follower has a better plan at its result."""
        seen, size = start, self.follower.usual_size()
        for _ in range(CORRECTIONS if start.branches else 0):
            branch = branch or seen.branches[0]
            local = LocalSearch(self.follower, self.space, seen, branch, sharp, size)
            found = local.challenged(local.optimum()) if sharp else local.optimum()
            if not found.trades:
                break
            seen, branch = self.follower.answer(found.point, found.values, sharp), found.branches[0]
            new = [b for b in seen.branches if not any(map(b.same, found.branches))]
            if sharp:
                new = [self.follower.follow(found.values, b, sharp) or b for b in new]
            if not (better := [b for b in new if b.trial.score < branch.trial.score - 1e-8 * size]):
                return found
            seen = replace(seen, branches=distinct([*better, *found.branches]))
        self.unsettled |= sharp
        return min(start, seen, key=lambda answer: answer.rank)

    def _can_decline(self) -> bool:
        """Whether some decision of the leader's stops the trade."""
        return any(a.declined or (a.branches and not a.trades) for a in self.follower.answers)

    def _without_trade(self) -> Plan:
        """The verdict when none of the leader's decisions leads to a plan that it allows."""
        count = len(self.follower.answers)
        if any(answer.trades for answer in self.follower.answers):
            raise SolveError(f"none of {count} decisions of the leader's meets its constraints")
        if self._can_decline():
            return self._no_trade("the follower earns no profit at any of the leader's decisions")
        raise self.trials.failure or SolveError(
            f"the follower has no feasible plan at any of {count} decisions of the leader's"
        )

    def _no_trade(self, reason: str) -> Plan:
        message = f"no trade: {reason} ({len(self.follower.answers)} were tried)"
        report = {"method": self.options.method, "seed": self.options.seed} | self._report()
        return no_plan("unprofitable", message, self.trials.parameters, report)

    def _finished(self, best: Answer) -> Plan:
        plan = finished(self.follower, best)
        if self.unsettled:
            plan = inexact(plan, "the search for the leader's decisions did not converge")
        return replace(plan, search={**plan.search, **self._report()})

    def _report(self) -> dict[str, Any]:
        answers = self.follower.answers
        ranges = {
            name: [pick(answer.values[name] for answer in answers) for pick in (min, max)]
            for name in self.space.names
        }
        searches = sum(answer.searched for answer in answers)
        return {"leader": {"evaluations": len(answers), "searches": searches, "ranges": ranges}}
