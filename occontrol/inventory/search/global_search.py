"""The global search, on simulated plans: a scan for the scales, then bats within them."""

from collections.abc import Callable, Sequence

import numpy as np

import hba
from occontrol.collocation.parametric import Array
from occontrol.inventory.evaluation.simulator import (
    FELT,
    INFEASIBLE,
    LOOSE,
    LOSING,
    NOISE,
    Simulator,
    Trials,
)
from occontrol.inventory.search.swarm.archive import ELITE, Archive
from occontrol.inventory.search.swarm.space import Axes, Space

FIRST_DRAWS, DRAWS_PER_COORDINATE, MOST_DRAWS = 128, 64, 512
CHILDREN = 64  # in each generation of the scan
STALL, MOST_GENERATIONS = 2, 30  # the scan ends after so many generations without progress
PATIENT_PLANS = 16  # that are given more steps, if none is feasible without
MOST_COLONIES = 3
PROGRESS = 0.02  # relative
BATS, FLIGHTS_PER_COORDINATE, MOST_FLIGHTS = 48, 3, 24
ROOM = 10.0  # the bats' box reaches at least this many times beyond the best plan
FAIR = 0.1  # the relative loss that bounds the box
MOST_LINES = 24  # coordinates that are tried at every decade
EDGE = 0.03  # of the unit interval: a best plan this near an artificial edge touches it
MOST_BOXES = 4
REGION = 0.08  # in the unit cube: plans that are nearer belong to the same optimum
CANDIDATES, LEADERS = 12, 4  # regions that are tested for a ridge between them, and that are kept
RIVAL = 0.05  # a region whose best plan is worse by more than this share holds no better optimum
CONTROL_RIVAL = 0.2  # the same, where a simulated plan only approximates the controls

Progress = Callable[[str, int, int], None]  # stage, done, total


class Search(Archive):
    """The archive of a search, with the steps that fill it."""

    def __init__(self, simulator: Simulator, space: Space, progress: Progress) -> None:
        super().__init__(simulator, space, simulator.program.sells)
        self.progress, self.random = progress, space.random
        self.rival = CONTROL_RIVAL if simulator.has_controls else RIVAL
        self.axes: Axes | None = None  # of the last flight
        self.widenings = 0  # boxes that reached beyond the ranges that the model gives

    def _affordable(self, plans: int) -> int:
        """Fewer plans where each needs many steps."""
        return int(plans / min(self.simulator.patience**0.5, 4))

    def seed(self, starts: Sequence[Array]) -> None:
        """Score plans that are known in part. Coordinates that are NaN are drawn, many times."""
        whole = [start[:, None] for start in starts if np.isfinite(start).all()]
        partial = (start[:, None] for start in starts if not np.isfinite(start).all())
        drawn = [np.where(np.isfinite(start), start, self.space.draw(BATS)) for start in partial]
        if whole or drawn:
            self.score(np.hstack(whole + drawn))

    def scan(self, effort: int) -> None:
        """Draw plans from all ranges, and breed the best until they have found their scales.

        Most such plans are absurd and costly to simulate well, so the scan is a loose one.
        """
        space, free = self.space, int(self.space.free.sum())
        draws = self._affordable(
            effort * min(FIRST_DRAWS + DRAWS_PER_COORDINATE * free, MOST_DRAWS)
        )
        known = [self.elite(ELITE)] if self else []
        self._breed(np.hstack([*known, space.draw(draws if len(space) else 1)]), effort)
        if self.simulator.make_room(self.elite(1 if self.feasible else PATIENT_PLANS)):
            self.scan(1)
            return
        # A decision may pay only in a large dose, and then at quite other values of the rest.
        for k, low, high in space.unvisited(self.trials.coordinates[:, 0])[:MOST_COLONIES]:
            plans = self.children(draws // 4, fresh=0.5)
            plans[k] = self.random.uniform(low, high, plans.shape[1])
            self._breed(plans, effort, (k, low, high))

    def _breed(
        self, plans: Array, effort: int, colony: tuple[int, float, float] | None = None
    ) -> None:
        """Breed from these plans alone until they stall, and keep the best. In a colony, one
        coordinate stays within a given range."""
        accuracy = LOOSE if effort == 1 else self._accuracy
        scan = Archive(self.simulator, self.space, self.must_earn, accuracy)
        scan.score(plans)
        mark, idle = np.inf, 0
        for generation in range(MOST_GENERATIONS if self.space.free.any() else 0):
            self.progress("search", generation, MOST_GENERATIONS + MOST_FLIGHTS)
            best = scan.merits[0]
            gained = mark - best > PROGRESS * (1 if best < INFEASIBLE else best - INFEASIBLE)
            mark, idle = (best, 0) if gained else (mark, idle + 1)
            hopeless = colony is not None and best >= INFEASIBLE
            if hopeless or idle >= STALL * ((1 if best < LOSING else 3) + (effort > 1)):
                break
            children = scan.children(self._affordable(effort * CHILDREN), effort * ELITE)
            if colony:
                children[colony[0]] = children[colony[0]].clip(*colony[1:])
            scan.score(children)
        self.score(scan.elite(self._affordable(effort * BATS // (4 if colony else 1))))

    def _responses(self) -> Array:
        """For each coordinate, the least distance from its origin at which the best plan clearly
        suffers, and the greatest at which it is still a fair plan. NaN stands for none.

        Each coordinate is tried on its own at every decade. This also revives one that the scan
        has shrunk to nothing, where no small factor has any effect.
        """
        space, found = self.space, np.full((2, len(self.space), 1), np.nan)
        scaled = np.flatnonzero(space.free & ~space.is_relative)[:MOST_LINES]
        for _ in range(MOST_BOXES if len(scaled) else 0):
            plan, best = self.trials.coordinates[:, :1], self.merits[0]
            distances = space.decades_from(plan, (1.3, 2, 4, 10, 100))[scaled]
            lines = np.tile(plan[..., None], (1, *distances.shape))
            lines[scaled, np.arange(len(scaled))] = space.origin[scaled] + distances
            losses = self.score(lines.reshape(len(space), -1)).reshape(distances.shape) - best
            distances = np.abs(distances)
            gaining = np.where(losses < -NOISE, distances, np.abs(plan - space.origin)[scaled])
            felt = (distances > gaining.max(axis=1, keepdims=True)) & (losses > FELT)
            found[0, scaled, 0] = np.fmin.reduce(np.where(felt, distances, np.nan), axis=1)
            found[1, scaled, 0] = np.fmax.reduce(np.where(losses < FAIR, distances, np.nan), axis=1)
            if losses.min() > -PROGRESS:
                break
        return found

    def box(self) -> Axes:
        """A box around the best plan so far, which takes in the suggested ranges if it can."""
        space, (felt, fair) = self.space, self._responses()
        plan = self.trials.coordinates[:, :1]
        size = np.fmax(np.abs(plan - space.origin), felt / ROOM)
        size = np.where(space.is_relative[:, None] | (size == 0), 1.0, size)
        reach = np.fmin(np.fmax(ROOM * size, fair), ROOM**3 * size)
        low, high = space.suggested.T[..., None]
        modest = high - low <= ROOM * reach
        low = np.minimum(np.where(modest, low, np.inf), space.origin - reach)
        high = np.maximum(np.where(modest, high, -np.inf), space.origin + reach)
        low = np.where(space.free[:, None], np.maximum(low, space.low), plan)
        high = np.where(space.free[:, None], np.minimum(high, space.high), plan)
        return Axes(space.origin, size / 2, low, high)

    def suggested_box(self) -> Axes:
        """The suggested ranges as a box. An open side lies well beyond the best plans."""
        space, (low, high) = self.space, self.space.suggested.T[..., None]
        size = np.abs(self.elite(LEADERS) - space.origin).max(axis=1, keepdims=True)
        size = np.where(size > 0, size, np.where(high - low < np.inf, (high - low) / ROOM, 1.0))
        low = np.where(low > -np.inf, low, space.origin - ROOM * size)
        high = np.where(high < np.inf, high, space.origin + ROOM * size)
        return Axes(space.origin, np.where(size > 0, size / 2, 1.0), low, high)

    def fly(self, effort: int) -> None:
        """Run the bats in a box around the best plan, and again while they reach its edge."""
        space, free = self.space, int(self.space.free.sum())
        for _ in range(MOST_BOXES if free else 0):
            axes = self.axes = self.box()
            low, high = space.suggested.T[..., None]
            given = (low <= axes.low) & (axes.high <= high)
            self.widenings += not (given & (high - low < np.inf))[space.free].all()
            self.progress("search", MOST_GENERATIONS, MOST_GENERATIONS + MOST_FLIGHTS)
            spread = effort * BATS * min(free + 1 + 2 * self.simulator.has_teeth, 8)
            self.score(axes.plans(self.random.random((len(space), self._affordable(spread)))))
            hba.minimize(
                lambda units, axes=axes: self.score(axes.plans(units)),
                [(0.0, float(is_free)) for is_free in space.free],
                seed=self.random,
                max_iterations=effort * min(FLIGHTS_PER_COORDINATE * free, MOST_FLIGHTS),
                population=(bats := self._affordable(BATS)),
                x0=(axes.units(self.elite(bats // 2)).clip(0, 1) * space.free[:, None]).T,
                vectorized=True,
                failures=(),
                variant=hba.Adaptive(restarts=effort > 1),
            )
            best = axes.units(self.trials.coordinates[:, :1])
            beyond = (best > 1 - EDGE) & (axes.high < space.high)
            beyond |= (best < EDGE) & (axes.low > space.low)
            if not beyond[space.free].any() or self.merits[0] > self.merits[bats] - NOISE:
                return

    def contenders(self) -> Trials:
        """The plans that are not far behind the best."""
        trials, merits = self.trials, self.merits
        # Near breaking even a share of the objective is nothing, so its terms' size counts too.
        near = trials.objective <= trials.objective[0] + self.rival * trials.size[0] / 10
        return trials[(near & (merits < INFEASIBLE)) | (merits <= merits[0] + self.rival)]

    def leaders(self, axes: Axes) -> Trials:
        """The best plan of each region that may hold the optimum.

        A region counts only if a ridge separates it from every better one, or it is another case.
        """
        trials = self.contenders()
        trials = trials[(trials.objective < 0) | (self.merits[0] >= LOSING) | (not self.must_earn)]
        merits = trials.merit(self.must_earn)
        units, cases = axes.units(trials.coordinates)[self.space.free], self.simulator.cases(trials)
        chosen: list[int] = []
        alone = np.ones(len(trials), bool)
        while alone.any() and len(chosen) < CANDIDATES:
            chosen.append(first := int(alone.argmax()))
            apart = np.linalg.norm(units - units[:, [first]], axis=0) > REGION
            alone &= apart | (cases != cases[:, [first]]).any(axis=0)
            alone[first] = False
        if len(chosen) == 1:
            return trials[chosen]
        worse, better = (np.array(chosen)[side] for side in np.tril_indices(len(chosen), -1))
        ends = trials.coordinates[:, worse], trials.coordinates[:, better]
        between = np.hstack([axes.between(*ends, share) for share in (0.1, 0.5)])
        ridge = self.score(between).reshape(2, -1).max(axis=0) > merits[worse] + NOISE
        joined = worse[~ridge & (cases[:, worse] == cases[:, better]).all(axis=0)]
        return trials[[k for k in chosen if k not in joined][:LEADERS]]

    def polished(self, plan: Array) -> Trials:
        """The best plan that mutations lead to from this one."""
        local = Archive(self.simulator, self.space, self.must_earn)
        local.score(plan[:, None])
        for _ in range(MOST_FLIGHTS // 2 if self.space.free.any() else 0):
            local.score(local.children(CHILDREN, ELITE // 4, fresh=0))
        return local.trials[0]
