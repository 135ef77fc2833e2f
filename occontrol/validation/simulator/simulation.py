"""A policy run through a cycle or a problem, by an integrator that the solver does not use."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from occontrol.collocation.problem import Problem
from occontrol.collocation.statement.declarations import parameter_values
from occontrol.errors import InputError, unknown_name
from occontrol.inventory.cycle import Cycle
from occontrol.validation.policy.policy import Policy, check_policy
from occontrol.validation.policy.rules import Rule, rule_of
from occontrol.validation.simulator.evaluator import Array, at
from occontrol.validation.simulator.integration import integrated
from occontrol.validation.simulator.integration.phase import NEAR, Flow, SimulatedPhase, Start
from occontrol.validation.simulator.look_ahead import settled
from occontrol.validation.simulator.reduced import Reduced
from occontrol.validation.simulator.stage import Stage
from occontrol.validation.simulator.system import System, system_of

QUICK, FINE = 1e-8, 1e-11  # the integrator's tolerance for a study, and for a verdict


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What a policy does.

    Attributes:
        objective: The model's objective; NaN unless the run completes.
        T: The time at which the last phase ends; NaN if it does not, or there is no cycle.
        completes: Whether every phase comes to its end.
        reason: Why it does not.
        ends: The time at which each phase that completed did so.
    """

    objective: float
    T: float
    completes: bool
    reason: str
    ends: tuple[float, ...]
    _phases: tuple[SimulatedPhase, ...]
    _constants: Array
    _failure: str = "undefined"  # the condition that fails, if it is not that of a phase

    def __repr__(self) -> str:
        if not self.completes:
            return f"Simulation(does not complete: {self.reason})"
        return f"Simulation(objective={self.objective:.10g}, T={self.T:.10g})"


def simulate(
    model: Cycle | Problem, parameters: Mapping[str, float] | None, policy: Policy
) -> Simulation:
    """Run a policy as it is given, whether or not it keeps to the model's limits.

    Args:
        model: A cycle or a problem.
        parameters: Values that replace the model's defaults.
        policy: Every decision, and a rule for each control.

    Returns:
        The objective and the end times, or the reason why the run does not complete.

    Raises:
        InputError: If the policy does not fit the model.
        SolveError: If a control chatters, or the equations are too stiff.
    """
    check_policy(policy)
    return simulator_of(model, parameters, policy).run(QUICK, keep=False)


def simulator_of(
    model: Cycle | Problem, parameters: Mapping[str, float] | None, policy: Policy
) -> "Simulator":
    if not isinstance(model, Cycle):
        return Simulator(system_of(model), parameters, policy)
    reduced = Reduced(model, parameters or {}, policy)
    return Simulator(reduced.system, reduced.parameters, reduced.policy(policy))


class Simulator:
    """A policy matched to a model. `stated` holds the constants that it gives, by their place."""

    def __init__(
        self, system: System, parameters: Mapping[str, float] | None, policy: Policy
    ) -> None:
        self.system, self.parameters, self.policy = system, parameters, policy
        self.given = np.full(len(system.labels), np.nan)
        for name, value in parameter_values(system.statement.defaults, parameters or {}).items():
            self.given[system.parameters[name]] = value
        for key, value in policy.ends.items():
            self.given[system.stage(key).tf] = value
        self.stated = self._decisions()
        self.given[list(self.stated)] = list(self.stated.values())
        self.rules = self._rules()
        self.ahead = self._ahead()

    def _decisions(self) -> dict[int, float]:
        system = self.system
        times = {n: s.tf for n, s in system.times.items() if n not in system.parameters}
        starts = {system.labels[k]: k for s in system.stages for k in (s.t0, s.tf, *s.first)}
        places = starts | times | system.variables
        stated = {}
        for name, value in self.policy.decisions.items():
            if np.ndim(value):
                raise InputError(f"decision '{name}' must be a number, not {value!r}")
            if name not in places:
                raise InputError(unknown_name("decision", name, system.variables | times))
            stated[system.tied.get(places[name], places[name])] = value
        for name, place in system.variables.items():
            if place not in stated and place not in system.tied:
                low, high = system.statement.variables[name].bounds
                if not (isinstance(low, float) and isinstance(high, float) and low == high):
                    raise InputError(f"the policy gives no value for the decision '{name}'")
                stated[place] = low
        return stated

    def _rules(self) -> list[dict[str, Rule]]:
        stages = self.system.stages
        found: list[dict[str, Rule]] = [{} for _ in stages]
        for name, given in self.policy.controls.items():
            having = [stage for stage in stages if name in stage.controls]
            if not having:
                known = dict.fromkeys(name for stage in stages for name in stage.controls)
                raise InputError(unknown_name("control", name, known))
            pairs = [(stage, given) for stage in having]
            if isinstance(given, Mapping):
                pairs = self.system.by_stage(given)
            for stage, value in pairs:
                try:
                    if stage not in having:
                        raise InputError("the model has no such control there")
                    found[stage.number - 1][name] = rule_of(value, stage.names)
                except InputError as error:
                    raise InputError(f"control '{name}' in {stage.label}: {error}") from None
        return found

    def _ahead(self) -> list[int]:
        """The end values that a phase uses before the run has produced them."""
        system, ahead = self.system, set()
        known = {*system.parameters.values(), *system.variables.values()} - set(system.tied)
        for stage, rules in zip(system.stages, self.rules, strict=True):
            known |= {stage.t0, *stage.first}
            if stage.level is None or self._by_time(stage):
                known.add(stage.tf)
            used = (stage.names[name] for rule in rules.values() for name in rule.uses)
            needs = stage.model_needs.union(*map(system.places_in, used))
            ahead |= {system.tied.get(place, place) for place in needs} - known
            known |= {stage.tf, *stage.last, *stage.integrals}
        return sorted(ahead)

    def _by_time(self, stage: Stage) -> bool:
        """A problem's phase ends when the policy says; a regime with a level ends at the level."""
        return self.system.cycle is None and not math.isnan(self.given[stage.tf])

    def run(self, rtol: float, keep: bool = True) -> Simulation:
        with np.errstate(all="ignore"):
            return settled(self, rtol, keep) if self.ahead else self.sweep(self.given, rtol, keep)

    def sweep(
        self,
        assumed: Array,
        rtol: float,
        keep: bool | None,
        rules: Sequence[Mapping[str, Rule]] | None = None,
    ) -> Simulation:
        """One pass through the phases, at `assumed` values of the constants that lie ahead.

        `keep` says whether to keep the path. With None, no breakpoints are sought in the rules.
        """
        system, constants, phases = self.system, assumed.copy(), []
        for stage, own in zip(system.stages, rules or self.rules, strict=True):
            constants[list(system.tied)] = constants[list(system.tied.values())]
            phases.append(phase := self._run_phase(stage, own, constants, rtol, keep))
            if phase.stop:
                ends = tuple(other.tf for other in phases[:-1])
                return Simulation(
                    math.nan, math.nan, False, _why(phase), ends, (*phases,), constants
                )
            constants[[stage.tf, *stage.last, *stage.integrals]] = [phase.tf, *phase.final]
        constants[list(system.tied)] = constants[list(system.tied.values())]
        objective = float(at(system.objective, constants)[0][0])
        ends = tuple(float(phase.tf) for phase in phases)
        if not math.isfinite(objective):
            reason = f"the objective is {objective} under this policy"
            reason += "" if system.idle else f", with T = {ends[-1]:.6g}"
            return Simulation(math.nan, math.nan, False, reason, ends, (*phases,), constants)
        if system.idle:
            return Simulation(objective, math.nan, True, "", (), (*phases,), constants)
        return Simulation(objective, ends[-1], True, "", ends, (*phases,), constants)

    def _run_phase(
        self, stage: Stage, rules: Mapping[str, Rule], constants: Array, rtol: float, keep: Any
    ) -> SimulatedPhase:
        places = [stage.t0, *stage.first]
        for _ in range(2):  # the end may be given in terms of the start
            start, target, end, *first = at(stage.settings, constants)[0].tolist()
            constants[places] = np.where(
                np.isnan([start, *first]), self.given[places], [start, *first]
            )
        for place in places:
            if math.isnan(constants[place]):
                raise InputError(
                    f"the model leaves '{self.system.labels[place]}' open or undefined; "
                    "give it among the policy's decisions"
                )
        t0, x0, level = float(constants[stage.t0]), constants[stage.first], None
        if stage.level and not self._by_time(stage):
            level, end = (stage.level[0], target), None
            gap = x0[level[0]] - target
            empty = (gap if stage.falls else abs(gap)) <= NEAR * max(abs(target), abs(gap + target))
        else:
            if stage.end is None:
                end = self.given[stage.tf] + stage.cycle_start(constants)
            if math.isnan(end):
                raise InputError(
                    f"the model leaves the end of {stage.label} open; give its time in the policy "
                    f"as {stage.end_name}"
                )
            constants[stage.tf], empty = end, end <= t0
        if empty:
            final = np.append(x0, np.zeros(len(stage.integrals)))
            return SimulatedPhase(
                Flow(stage, (), constants), t0, t0, x0, final, level=level and target
            )
        for name in stage.controls:
            if name not in rules:
                raise InputError(f"the policy gives no control '{name}' for {stage.label}")
        flow = Flow(stage, [rules[name] for name in stage.controls], constants)
        assumed = float(constants[stage.tf]) if stage.tf in self.ahead else math.inf
        # From just after the start, also where that is at t = 0.
        flow.defined = (t0 + 1e-14 * abs(t0) + 1e-150, assumed)
        return integrated(flow, Start(flow, t0, x0, end, level), rtol, keep)


def _why(phase: SimulatedPhase) -> str:
    stage, t = phase.stage, phase.tf
    if phase.stop == "undefined":
        after = t + 1e-9 * (abs(t) or 1.0) if t > phase.t0 else t
        values = phase.points(np.array([after]))[1 + phase.flow.nx :, 0]
        bad = [name for name, x in zip(stage.controls, values, strict=True) if not np.isfinite(x)]
        what = f"{stage.control_name(bad[0])} is" if bad else "the equations are"
        return f"{what} undefined or infinite at t = {t:.6g}, in {stage.label}"
    lead = stage.level[0] if stage.level else 0
    state = "stock" if stage.piece else stage.states[lead]
    goal = "runs out" if stage.piece and phase.level == 0 else f"reaches {phase.level:.6g}"
    never = f"{state} never {goal} in {stage.label}"
    if phase.stop == "runs away":
        return f"{never}: it moves away without limit"
    return f"{never}: it is still {phase.final[lead]:.6g} at t = {t:.6g}"
