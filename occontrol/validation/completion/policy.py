"""What a policy leaves out, and where each missing part is taken from."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any

from occontrol import inventory
from occontrol.collocation.statement.frozen import is_fixed
from occontrol.errors import InputError, SolveError
from occontrol.inventory.formulation.program import end_name
from occontrol.validation.claims import equations
from occontrol.validation.completion.inversion import Inversion
from occontrol.validation.evaluation import Evaluation
from occontrol.validation.policy.policy import Policy
from occontrol.validation.referee import Referee
from occontrol.validation.simulator.simulation import Simulator
from occontrol.validation.simulator.system import System
from occontrol.validation.verdict import Finding


@dataclass(frozen=True)
class Completion:
    """A whole `policy`.

    `dependent` names the given figures that it produces, and that were not needed to complete it.
    `claims` are the given figures that the simulator does not check by itself.
    """

    policy: Policy
    notes: Sequence[str] = ()
    findings: Sequence[Finding] = ()
    path_is_best: bool = False
    dependent: Sequence[str] = ()
    claims: Mapping[str, float] = field(default_factory=dict)


def completed(referee: Referee, policy: Policy, is_partial: bool = False) -> Completion:
    """Fill in a policy, and put it in the names of the referee's system.

    Of one that `is_partial`, whatever the figures leave open takes its best value. Of another it
    stays missing, and the simulator will say so.
    """
    system = referee.system
    if system.cycle is None:
        return Completion(policy)
    defaults = referee.defaults(policy, is_partial).items()
    presumed = {name: x for name, x in defaults if name not in policy.controls}
    given = _PartialPolicy(
        referee, referee.matched(replace(policy, decisions={**presumed, **policy.decisions}))
    )
    found = given.filled(is_partial)
    # The simulator takes stated times as its first guess at those that a formula uses.
    times = {n: x for n, x in given.further.items() if n in system.times or n in system.variables}
    return replace(
        found,
        policy=replace(found.policy, decisions={**times, **found.policy.decisions}),
        dependent=[name for name in given.further if name not in given.basis],
        claims={name: x for name, x in given.further.items() if name not in times},
    )


class _PartialPolicy:
    """What a policy lacks. Its `coordinates` are the static decisions and open ends that it gives.

    An open end goes by the label of its constant. The `further` figures of the policy are ones
    that the model produces; `basis` will name those that stand in for missing coordinates.
    """

    def __init__(self, referee: Referee, policy: Policy) -> None:
        system = self.system = referee.system
        self.referee, self.controls = referee, policy.controls
        self.ends = {system.labels[s.tf]: s for s in system.stages if s.is_open}
        self.coordinates, self.further = self._split(policy)
        self.basis: list[str] = []
        variables = system.statement.variables
        static = [name for name in variables if system.is_static(name)]
        self.pinned: dict[str, Any] = {
            n: variables[n].bounds[0] for n in static if is_fixed(variables[n].bounds)
        }
        self.missing = [n for n in static if n not in self.coordinates and n not in self.pinned]
        self.unknowns = [*self.missing, *(key for key in self.ends if key not in self.coordinates)]
        self.lacks_path = not policy.controls and any(stage.controls for stage in system.stages)

    def _split(self, policy: Policy) -> tuple[dict[str, Any], dict[str, Any]]:
        system, coordinates = self.system, {}
        further: dict[str, Any] = {}
        for key, value in policy.ends.items():
            if (label := system.labels[system.stage(key).tf]) in self.ends:
                coordinates[label] = value
        for name, value in policy.decisions.items():
            if isinstance(value, list):  # `matched` has split those of a finite horizon
                raise InputError(f"decision '{name}' must be a number, not {value!r}")
            if name in system.variables:
                (coordinates if system.is_static(name) else further)[name] = value
            elif name in system.times and system.times[name].is_open:
                coordinates[system.labels[system.times[name].tf]] = value
            else:
                (further if name in system.figures else coordinates)[name] = value
        return coordinates, further

    def filled(self, is_partial: bool) -> Completion:
        as_given = Completion(Policy(self.coordinates, self.controls))
        is_misnamed = self.coordinates.keys() - {*self.system.variables, *self.ends}
        if is_misnamed or not (self.unknowns or self.lacks_path) or not (best := self._optimum()):
            return as_given
        start = Policy({**best.decisions, **self.coordinates}, self.controls or best.controls)
        if not self.unknowns:
            return self._optimised(start)
        run = self._run(best if self.lacks_path else start)
        if not run.completes:
            return self._from_optimum(start)
        inversion = Inversion(run, self.unknowns, self.further)
        self.basis = inversion.basis
        if inversion.rank == len(self.unknowns) and not self.lacks_path:
            return self._solved(inversion)
        if is_partial or (self.lacks_path and inversion.rank >= len(self.missing)):
            return self._optimised(start)
        return as_given

    def _run(self, policy: Policy) -> Evaluation:
        return Evaluation(Simulator(self.system, self.referee.parameters, policy))

    def _plain(self, policy: Policy) -> Policy:
        """A whole policy of the referee's, with nothing but its coordinates and controls."""
        matched = self.referee.matched(policy)
        return Policy(self._split(matched)[0], matched.controls)

    def _optimum(self) -> Policy | None:
        """The best policy, as a start for the unknowns. With none, they start at 1, 2 ..."""
        with suppress(SolveError):
            if (best := self.referee.best()).source:
                return self._plain(self.referee.correction(best).policy)
        return None if self.lacks_path else Policy({n: k for k, n in enumerate(self.unknowns, 1)})

    def _named(self, values: Mapping[str, float], keys: Sequence[str]) -> dict[str, float]:
        return {self.ends[key].end_name if key in self.ends else key: values[key] for key in keys}

    def _solved(self, inversion: Inversion) -> Completion:
        policy, error = inversion.solve()
        found = equations(self._named(policy.decisions, self.unknowns))
        source = equations(self._named(self.further, self.basis)) or "the model's equalities"
        if error < self.referee.tol:
            verb = "follows" if len(self.unknowns) == 1 else "follow"
            return Completion(policy, [f"{found} {verb} from {source}."])
        message = f"no plan was found that meets {source}; the nearest has {found}"
        return Completion(policy, findings=[Finding("infeasible", "end condition", message)])

    def _from_optimum(self, start: Policy, findings: Sequence[Finding] = ()) -> Completion:
        note = "No plan was found with these figures, so what they leave out is the optimum's."
        return Completion(start, [note], findings)

    def _optimised(self, start: Policy) -> Completion:
        """The best plan that has the given coordinates, and the figures of the basis."""
        referee, given = self.referee, self.coordinates
        decisions = {name: x for name, x in given.items() if name not in self.ends}
        figures = self._named(self.further, self.basis)
        held = figures | self._named(given, [key for key in given if key in self.ends])
        if self.missing or held:
            best = self._best_with(decisions, held)
        else:
            optimum = referee.held({**self.pinned, **decisions})
            best = referee.correction(optimum).policy if optimum else None
        if best is None:
            message = f"no feasible plan was found that has {equations(figures)}"
            unmet = [Finding("infeasible", "end condition", message)] if figures else []
            return self._from_optimum(start, unmet)
        best = self._plain(best)
        chosen = equations(self._named(best.decisions, self.missing))
        notes = [f"The best that the given figures allow is {chosen}."] if chosen else []
        if self.lacks_path:
            notes.append("No control is given, so the path is the best one at these decisions.")
        whole = Policy({**best.decisions, **given}, self.controls or best.controls)
        return Completion(whole, notes, path_is_best=self.lacks_path)

    def _best_with(
        self, decisions: Mapping[str, float], held: Mapping[str, float]
    ) -> Policy | None:
        referee = self.referee
        cycle = _prescribing(referee.cycle, self.system, tuple(held))
        parameters = {**referee.parameters, **{_given(name): x for name, x in held.items()}}
        try:
            plan = inventory.solve(cycle, parameters, fixed={**referee.fixed, **decisions})
        except SolveError:
            return None
        return referee.policy_of(plan) if plan.solution else None


def _given(name: str) -> str:
    return f"given_{name}"


@lru_cache(maxsize=16)
def _prescribing(
    cycle: inventory.Cycle, system: System, figures: tuple[str, ...]
) -> inventory.Cycle:
    """The cycle with some of its figures held at the values of new parameters."""
    constraints = list(cycle.constraints)
    for name in figures:
        figure: Any = itemgetter(name)
        if system.horizon and name in system.times:
            last = system.times[name].number
            figure = partial(_elapsed, (last - 1) // system.size * system.size, last)
        constraints.append((figure, "==", itemgetter(_given(name))))
    parameters = {**cycle.parameters, **{_given(name): 1.0 for name in figures}}
    return replace(cycle, parameters=parameters, constraints=constraints)


def _elapsed(first: int, last: int, names: Any) -> Any:
    """The time from the end of one regime to the end of another. Regime 0 ends at the start."""
    return names[end_name("t", last)] - (names[end_name("t", first)] if first else 0.0)
