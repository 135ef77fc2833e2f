"""What a policy is held to: how it is matched to its model, and which optima it is compared with.

`Referee` serves any ordinary cycle, and `ProblemReferee` any `Problem`. A model that has closed
forms or names of its own offers a subclass, through `Model.referee`.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from occontrol.collocation.statement.declarations import parameter_values
from occontrol.errors import InputError, SolveError
from occontrol.inventory.result.plan import Plan
from occontrol.validation.claims import not_held
from occontrol.validation.evaluation import Evaluation
from occontrol.validation.optimality.optima import Optimum, local_optimum, of_plan, restated
from occontrol.validation.optimality.shortfall import Comparison, path_faults
from occontrol.validation.policy.policy import Policy
from occontrol.validation.simulator.columns import columns
from occontrol.validation.simulator.sampling import SampledPhase
from occontrol.validation.simulator.simulation import QUICK, Simulation, Simulator
from occontrol.validation.simulator.system import System, system_of
from occontrol.validation.standard import Standard
from occontrol.validation.verdict import Correction, Finding

_NEAR = 1e-2  # relative: decisions this close have best paths of the same form


class Referee:
    """Holds the policies of an ordinary cycle to a standard."""

    replays_exactly = False  # whether the best policy, simulated, is sure to keep to the limits

    def __init__(self, standard: Standard) -> None:
        self.standard, self.parameters, self.tol = standard, standard.parameters, standard.tol
        self.cycle, self.fixed = standard.model.cycle, standard.fixed
        self._paths: dict[tuple[Any, ...], Optimum | None] = standard.paths

    @cached_property
    def system(self) -> System:
        return system_of(self.cycle)

    def matched(self, policy: Policy) -> Policy:
        """The policy in the names of `system`."""
        return policy

    def knows(self, name: str) -> bool:
        """Whether a policy may give this figure."""
        return name in self.system.figures

    def is_among(self, name: str, names: Collection[str]) -> bool:
        """Whether one of the model's figures is among some that have the names of `system`."""
        return name in names

    def figures(self, run: Evaluation) -> Mapping[str, Any]:
        """What a run produces, in the model's names."""
        return run.figures

    def defaults(self, policy: Policy, partial: bool) -> Mapping[str, float]:
        """The values that are presumed where a policy, perhaps a `partial` one, gives none."""
        return self.fixed

    def not_held(self, policy: Policy) -> Iterator[Finding]:
        """The policy's decisions that differ from the values at which they are fixed."""
        return not_held(self.fixed, policy, self.tol)

    def simulator(self, policy: Policy) -> Simulator:
        return Simulator(self.system, self.parameters, self.matched(policy))

    def best(self, near: Optimum | None = None) -> Optimum:
        """The global optimum. With `near`, the search is made again and also starts from there."""
        if near is None:
            return of_plan(self.standard.plan())
        if not isinstance(near.source, Plan):
            held = {name: x for name, x in near.decisions.items() if self.system.is_static(name)}
            near = of_plan(self.standard.solve(held, method="direct"))
        return of_plan(self.standard.solve(warm_start=near.source))

    def best_from(self, given: Evaluation) -> Optimum | None:
        """The optimum to which a feasible policy leads, where `best` is only a local one."""
        return None

    def held(self, decisions: Mapping[str, float], near: Optimum | None = None) -> Optimum | None:
        """The best path at these decisions, or None if none is found."""
        if not self.system.has_path:
            run = self.simulator(Policy(decisions)).run(QUICK / 100, keep=False)
            return Optimum(run.objective, decisions, run) if run.completes else None
        if (key := tuple(sorted(decisions.items()))) not in self._paths:
            try:
                self._paths[key] = self._best_path(decisions, near or self._neighbour(decisions))
            except (InputError, SolveError):
                self._paths[key] = None
        return self._paths[key]

    def _neighbour(self, decisions: Mapping[str, float]) -> Optimum | None:
        """A best path at almost these decisions, if one is known. It saves a search."""
        for known in filter(None, self._paths.values()):
            if all(
                math.isclose(x, known.decisions[n], rel_tol=_NEAR) for n, x in decisions.items()
            ):
                return known
        return None

    def _best_path(self, decisions: Mapping[str, float], near: Optimum | None) -> Optimum | None:
        options = {"method": "direct", "warm_start": near.source} if near else {}
        plan = self.standard.solve(decisions, **options)
        return of_plan(replace(plan, status="optimal")) if plan.solution else None

    def correction(self, optimum: Optimum) -> Correction:
        """An optimum from `best` or `held`, as a policy."""
        if isinstance(optimum.source, Simulation):
            return Correction(Policy(optimum.decisions), objective=optimum.objective)
        return Correction(self.policy_of(optimum.source), objective=optimum.objective)

    def policy_of(self, plan: Plan) -> Policy:
        return Policy.from_plan(plan)

    def infeasibilities(self, given: Evaluation) -> list[Finding]:
        """The limits of the model that a policy breaks."""
        return given.broken(self.tol)

    def path_faults(self, comparison: Comparison, costly: bool) -> list[Finding]:
        return path_faults(comparison, costly)

    def notes(self, given: Evaluation, findings: Sequence[Finding]) -> Iterator[str]:
        return iter(())

    def details(self, given: Evaluation, best: Optimum | None) -> dict[str, Any]:
        """Further keys for the JSON."""
        return {}

    def path(self, samples: Sequence[SampledPhase]) -> dict[str, list[Any]]:
        return columns(self.system, samples)

    def meaning(self, name: str) -> str:
        return self.standard.model.meaning(name)


class ProblemReferee(Referee):
    """Its optima are local. They start from the problem's guesses, or from a policy's path."""

    def __init__(self, system: System, parameters: Mapping[str, float], tol: float) -> None:
        self.system, self.tol, self.fixed, self._paths = system, tol, {}, {}
        self.parameters = parameter_values(system.statement.defaults, parameters)
        self._start: Evaluation | None = None

    def best(self, near: Optimum | None = None) -> Optimum:
        return self._solved({}, near.decisions if near else {})

    def best_from(self, given: Evaluation) -> Optimum:
        self._start, self._paths = given, {}
        return self.best()

    def _best_path(self, decisions: Mapping[str, float], near: Optimum | None) -> Optimum:
        return self._solved(decisions, {})

    def _solved(self, held: Mapping[str, float], guesses: Mapping[str, float]) -> Optimum:
        if start := self._start:
            guesses = {name: start.figures[name] for name in self.system.variables}
        variant = restated(self.system.statement, held, guesses, start.samples if start else ())
        return local_optimum(variant, self.parameters)

    def notes(self, given: Evaluation, findings: Sequence[Finding]) -> Iterator[str]:
        if not findings:
            yield "The optimum with which it is compared is a local one: no global search was made."

    def meaning(self, name: str) -> str:
        return ""


def referee_of(standard: Standard) -> Referee:
    kind: type[Referee] = standard.model.referee() or Referee
    return kind(standard)
