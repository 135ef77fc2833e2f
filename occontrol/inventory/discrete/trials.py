"""Solves of a model at given values of its discrete decisions and of the leader's."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from occontrol.errors import InputError, Interrupted, LocatedError, SolveError
from occontrol.interrupts import check_time
from occontrol.inventory.cycle import Cycle
from occontrol.inventory.discrete.resampling import resampled
from occontrol.inventory.options import Options
from occontrol.inventory.reduction import Reduction, reduce
from occontrol.inventory.result.plan import Plan
from occontrol.inventory.result.restored import restored
from occontrol.inventory.search.continuous import Solve

# A horizon of a few regimes is always searched as a whole, and one of many never. It then starts
# from the optimum for another number of cycles, and its result is challenged like any other.
FEW_REGIMES, MANY_REGIMES = 4, 24
UNFINISHED = "interrupted: this is the best plan so far, on a coarse mesh and unchecked"

Values = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Trial:
    """The best plan that was found for a reduction's cycle, if any."""

    score: float = math.inf  # the objective in the minimising sense; 0 for not trading
    reduction: Reduction | None = None
    plan: Plan | None = None
    searched: bool = False  # whether a global search has nothing to add
    others: Callable[[], list[Plan]] = list

    @property
    def solved(self) -> bool:
        return self.plan is not None and self.plan.solution is not None

    def with_others(self) -> list["Trial"]:
        """This trial, and one for each other local optimum that its search came across."""
        sign = -1 if self.reduction and self.reduction.model.maximises else 1
        return [self, *(Trial(sign * p.objective, self.reduction, p) for p in self.others())]

    @property
    def objective(self) -> float | None:
        return self.plan.objective if self.plan else None

    @property
    def sells(self) -> bool:
        return bool(self.plan and self.plan._sells)

    def restored(self) -> Plan:
        assert self.reduction and self.plan
        return restored(self.reduction, self.plan)


def cut_short(plan: Plan, reason: str) -> Plan:
    """An estimate, as the result of a search that has run out of time."""
    message = f"the time limit was reached before {reason}: this is the best plan so far, unchecked"
    return replace(plan, status="inexact", message=message)


def inexact(plan: Plan, reason: str) -> Plan:
    """A plan that the search around its solve cannot vouch for."""
    if plan.status not in ("optimal", "inexact"):
        return plan
    return replace(plan, status="inexact", message=f"{reason}; {plan.message}")


@dataclass(eq=False)
class Trials:
    """The solves of one model at one set of parameters."""

    model: Cycle
    parameters: Values
    options: Options
    failure: InputError | SolveError | None = None  # the first
    horizons: dict[int, Trial] = field(default_factory=dict)  # by their number of cycles

    def score(self, plan: Plan) -> float:
        """A plan's objective in the minimising sense."""
        return -plan.objective if self.model.maximises else plan.objective

    def estimate(
        self,
        values: Values,
        start: Trial | None = None,
        *,
        search: bool = False,
        sharp: bool = False,
        relaxed: Values | None = None,
    ) -> Trial:
        """An unchecked optimum with `values` held.

        It is the local one that `start` leads to, unless there is no start or `search` asks for
        the global one. `sharp` asks for full accuracy. With `relaxed`, the discrete decisions that
        are not in `values` are continuous, and those in `relaxed` are fixed.
        """
        check_time()
        reduction = None
        try:
            reduction = self._reduction(values, relaxed is not None)
            solve, searched = self._solve(reduction, start, search, relaxed or {})
            plan = solve.estimate(sharp=sharp)
        except (InputError, SolveError) as error:
            if reduction and isinstance(error, LocatedError):
                raise  # a mistake in a formula, which no other values will mend
            self.failure = self.failure or error
            return Trial(searched=search)
        except Interrupted:  # its plan is for these values only
            raise KeyboardInterrupt from None
        if plan is None:
            return Trial(searched=searched)
        trial = Trial(
            self.score(plan), reduction, plan, searched, solve.others if searched else list
        )
        if trial.solved and reduction.horizon and reduction.horizon.count:
            self.horizons[reduction.count] = trial
        return trial

    def finish(
        self, values: Values, start: Trial | None, search: bool = True, relax: bool = False
    ) -> Plan:
        """The plan with `values` held: refined, checked and challenged."""
        reduction = self._reduction(values, relax)
        solve, _ = self._solve(reduction, start, search, {}, final=True)
        try:
            plan = solve.run()
        except Interrupted as stop:
            raise Interrupted(stop.plan and restored(reduction, stop.plan)) from None
        if (
            plan._conditions
            and reduction.horizon
            and solve.options.method != self.options.method
            and search
        ):
            plan = inexact(plan, "with this many cycles, their cases were only searched locally")
        # A direct last solve concludes a wider search, unless the user asked for nothing more.
        return restored(
            reduction, replace(plan, search={**plan.search, "method": self.options.method})
        )

    def _reduction(self, values: Values, relax: bool = False) -> Reduction:
        return reduce(self.model, self.parameters, {**self.options.fixed, **values}, relax=relax)

    def _solve(
        self,
        reduction: Reduction,
        start: Trial | None,
        search: bool,
        relaxed: Values,
        final: bool = False,
    ) -> tuple[Solve, bool]:
        options, horizon = self.options, reduction.horizon
        warm = start.plan if start and start.solved else None
        wide = options.method == "hba" and (search or warm is None)
        if warm is None and options.warm_start:
            warm = options.warm_start.reduced
        searched, size = wide, len(reduction.cycle.regimes)
        if horizon and horizon.count:
            new = warm is None or len(warm.ends) != size
            if new and (earlier := self.horizons.get(reduction.count)):
                warm, new = earlier.plan, False
            elif new:
                others = self._nearest_horizons(reduction.count)
                warm = resampled(others, reduction) if others else None
            if options.method == "hba" and warm:
                # A local solve stays in the case that it starts in.
                doubtful = new and (size <= FEW_REGIMES or bool(warm._conditions))
                large = size > (MANY_REGIMES // 2 if warm._conditions else MANY_REGIMES)
                wide = (search or doubtful) and not large
                searched = wide or large
            else:
                wide = searched = options.method == "hba"
        own = replace(
            options,
            method="hba" if wide else "direct",
            fixed=reduction.flat({**options.fixed, **relaxed}),
            warm_start=warm,
            progress=options.progress if final else None,
        )
        return Solve(reduction.cycle, reduction.parameters, own), searched

    def _nearest_horizons(self, count: int) -> list[Plan]:
        nearest = sorted(self.horizons, key=lambda other: abs(math.log(other / count)))
        return [self.horizons[other].restored() for other in nearest[:2]]
