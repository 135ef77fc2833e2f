"""The plans at which equations are tested. They lie around the example, from near to far.

Every draw is seeded by its own number, so an equation meets the same plans whatever other
equations are checked beside it. Only their number depends on the machine, and only for a model
whose plans are slow to find.
"""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from occontrol.errors import InputError, SolveError
from occontrol.inventory.result.plan import Plan
from occontrol.validation.equations.plans.known import (
    SOLVER_TOL,
    KnownPlan,
    optimal,
    run_policy,
    simulated,
)
from occontrol.validation.equations.plans.neighbourhood import (
    FEASIBLE,
    Neighbourhood,
    other_choices,
)
from occontrol.validation.equations.statement import Vocabulary
from occontrol.validation.policy.policy import Policy

_COUNTS = {"any": 48, "optimum": 24}  # plans in a batch
FEWEST = 4  # of each kind, for a model whose plans take long to find
_SECONDS = 4.0  # of processor time for each kind of plan, after which no more are drawn
_PATIENCE = 4  # the factor on that time while fewer than FEWEST plans are found
_BATCHES = 4  # the later ones serve only equations with conditions that few plans meet
_SEARCHED = 2  # other optima that get a global search from the start
_AT_EXAMPLE = 6  # one in this many other plans keeps the example's parameters
_CENTRES = 6  # values of the discrete decisions around which plans are drawn
_TRIES, _NEARER = 6, 0.6  # draws for one plan, and the factor by which each one's spread shrinks
# The greatest factor by which a parameter changes, and the spread of a decision's logarithm.
_FACTORS = (1.3, 2.0, 1.5, 4.0)
_SPREADS = (0.3, 1.0, 2.0)
_VARIED = 0.8  # the chance that a parameter changes, since some models need one to stay whole
_COLLAPSED = 1e-6  # of the length of a nearby optimum: a shorter cycle is tending to zero
# A solve that takes this many times as long as the example's is given up: it may have no optimum.
_SLOWER = {"direct": 1.0, "hba": 4.0}
_TICK = 0.05  # seconds; the clocks of some systems show no shorter time
_EFFECT = 0.01  # of the objective: a parameter that is 0 is given a size with about this effect


class Sampler:
    """Finds and keeps the plans for one model and one example."""

    def __init__(self, vocabulary: Vocabulary, parameters: Mapping[str, float]) -> None:
        self.vocabulary, self.model = vocabulary, vocabulary.model
        self.parameters = dict(parameters)
        self._drawn: dict[tuple[str, int], KnownPlan | None] = {}
        self._changed: dict[tuple[KnownPlan, tuple[str, ...], float], KnownPlan | None] = {}
        self._example_seconds = np.zeros(2)
        self._seconds = dict.fromkeys(_COUNTS, 0.0)
        self._searched: dict[KnownPlan, KnownPlan | None] = {}

    @cached_property
    def example(self) -> KnownPlan:
        """The optimum at the example's parameters."""
        start = _clocks()
        plan = self.model.solve(self.parameters, tol=SOLVER_TOL)
        self._example_seconds = np.maximum(_clocks() - start, _TICK)
        if plan.solution is None:
            raise SolveError(
                f"equations are tested around the optimum, and there is none: {plan.message}"
            )
        found = optimal(self.vocabulary, self.parameters, plan)
        self._searched[found] = found
        return found

    @cached_property
    def _best(self) -> Plan:
        assert self.example.plan is not None
        return self.example.plan

    def batches(self, at: str) -> Iterator[Iterator[KnownPlan]]:
        """Batches of optima, or of "any" feasible plans. The example is the first of both."""
        size = _COUNTS[at]
        for batch in range(_BATCHES):
            found = (self._plan(at, k) for k in range(batch * size, (batch + 1) * size))
            yield filter(None, (self._searched.get(plan, plan) for plan in found if plan))
        if at == "any":  # optima are feasible too, and serve where random plans seldom are
            for optima in self.batches("optimum"):
                yield (plan for plan in optima if plan is not self.example)

    def confirmed(self, known: KnownPlan) -> KnownPlan | None:
        """The result of a global search, in place of an optimum that a local solve found.

        It is None if the search finds no optimum, as when plans far away keep improving.
        """
        if known.plan is not None and known not in self._searched:
            with self._charged("optimum"):
                self._searched[known] = found = self._optimum(known.parameters, known.plan, "hba")
            self._searched |= {found: found} if found else {}
        return self._searched.get(known, known)

    def changed(self, known: KnownPlan, names: tuple[str, ...], factor: float) -> KnownPlan | None:
        """The same policy, or the nearest optimum, with some parameters times a factor."""
        if (key := (known, names, factor)) not in self._changed:
            parameters = {n: x * factor if n in names else x for n, x in known.parameters.items()}
            found = None
            if known.plan is not None and self._example_seconds[1] < _SECONDS:
                found = self._optimum(parameters, known.plan, "direct")
            elif known.policy is not None:
                found = self._simulated(parameters, known.held or {}, known.policy)
            self._changed[key] = found
        return self._changed[key]

    def _plan(self, at: str, number: int) -> KnownPlan | None:
        if number == 0:
            return self.example
        if (at, number) not in self._drawn:
            found = sum(bool(plan) for (kind, _), plan in self._drawn.items() if kind == at)
            if self._seconds[at] > _SECONDS * (1 if found >= FEWEST else _PATIENCE):
                return None
            random = np.random.default_rng([number, at == "any"])
            draw = self._any_plan if at == "any" else self._other_optimum
            tries = (draw(number, random, _NEARER**k) for k in range(_TRIES))
            with self._charged(at):
                self._drawn[at, number] = next(filter(None, tries), None)
        return self._drawn[at, number]

    @contextmanager
    def _charged(self, at: str) -> Iterator[None]:
        before, start = self._seconds[at], time.process_time()
        yield
        self._seconds[at] = before + time.process_time() - start

    def _other_optimum(self, number: int, random: Any, reach: float) -> KnownPlan | None:
        """With a leader it is only the follower's answer to some decision, which is far quicker
        to find. What holds for every answer holds at the equilibrium; the rest is `confirmed`.
        """
        parameters = self._varied(number, random, reach)
        if leader := self.vocabulary.cycle.leader:
            held = other_choices(self.vocabulary, self.example, random)
            return self._optimum(
                parameters, self._best, "direct", {n: held[n] for n in leader.decisions}
            )
        found = self._optimum(parameters, self._best, "direct")
        return self.confirmed(found) if found and number <= _SEARCHED else found

    def _any_plan(self, number: int, random: Any, reach: float) -> KnownPlan | None:
        centre = self._centres[number % len(self._centres)]
        same = number % _AT_EXAMPLE == 1
        parameters = self.parameters if same else self._varied(number, random, reach)
        spread = reach * _SPREADS[number // 2 % len(_SPREADS)]
        with suppress(InputError, SolveError):
            self.model.values(parameters)
            if evaluation := centre.draw(parameters, spread, random):
                return simulated(self.vocabulary, parameters, centre.held, evaluation)
        return None

    def _optimum(
        self,
        parameters: Mapping[str, float],
        near: Plan,
        method: str,
        fixed: Mapping[str, float] | None = None,
    ) -> KnownPlan | None:
        """An optimum or None. A solve that ran out of wall time on a busy machine is repeated."""
        options = {"method": method, "warm_start": near, "tol": SOLVER_TOL, "fixed": fixed}
        for patience in (1, _PATIENCE):
            start, limit = _clocks(), _SLOWER[method] * self._example_seconds
            with suppress(InputError, SolveError):
                plan = self.model.solve(parameters, max_seconds=patience * limit[0], **options)
                if plan.status == "optimal" and (plan.T or 0) >= _COLLAPSED * (near.T or 0):
                    return optimal(self.vocabulary, parameters, plan)
            waited, worked = (_clocks() - start) / limit
            if waited < 1 or worked > 0.5:
                break
        return None

    def _simulated(
        self, parameters: Mapping[str, float], held: Mapping[str, float], policy: Policy
    ) -> KnownPlan | None:
        with suppress(InputError, SolveError):
            self.model.values(parameters)
            evaluation = run_policy(self.vocabulary, parameters, held, policy)
            if evaluation.feasible(FEASIBLE):
                return simulated(self.vocabulary, parameters, held, evaluation)
        return None

    @cached_property
    def _centres(self) -> list[Neighbourhood]:
        """Around the optimum, and around the best plans at other discrete and leader's choices."""
        found, random = [self._best], np.random.default_rng(0)
        for _ in range(2 * _CENTRES if self._best.choices else 0):
            held = other_choices(self.vocabulary, self.example, random)
            if len(found) < _CENTRES and all(held != plan.choices for plan in found):
                with suppress(InputError, SolveError):
                    options = {"fixed": held, "method": "direct", "warm_start": self._best}
                    plan = self.model.solve(self.parameters, **options)
                    found += [plan] if plan.solution else []
        known = (optimal(self.vocabulary, self.parameters, plan) for plan in found)
        return [Neighbourhood(self.vocabulary, plan) for plan in known]

    def _varied(self, number: int, random: Any, reach: float) -> dict[str, float]:
        """Other parameters. One between 0 and 1 may be a share, and stays below 1."""
        found, most = {}, reach * math.log(_FACTORS[number % len(_FACTORS)])
        for name, value in self.parameters.items():
            factor, changes = math.exp(random.uniform(-most, most)), random.random() < _VARIED
            if changes:
                value = value or self._sizes[name]
                value *= factor / (1 + value * (factor - 1)) if 0 < value < 1 else factor
            found[name] = float(f"{value:.4g}") if changes else value
        return found

    @cached_property
    def _sizes(self) -> dict[str, float]:
        """For each parameter that is 0, the least power of ten that changes the objective."""
        best, found = self._best, {}
        policy = Policy.from_plan(best.reduced)
        for name in (name for name, value in self.parameters.items() if value == 0):
            found[name] = 0.0
            for power in count(-12):
                parameters = {**self.parameters, name: 10.0**power}
                try:
                    value = run_policy(self.vocabulary, parameters, best.choices, policy).objective
                except (InputError, SolveError):
                    break
                if power > 12 or math.isnan(value):
                    found[name] = min(found[name], 1.0)
                    break
                found[name] = 10.0**power
                if abs(value - best.objective) > _EFFECT * abs(best.objective):
                    break
        return found


def _clocks() -> np.ndarray:
    """Seconds on the clock, and of the processor's time."""
    return np.array([time.perf_counter(), time.process_time()])
