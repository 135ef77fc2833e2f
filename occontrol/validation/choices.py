"""Verdicts on models with whole numbers, lists, a finite horizon, a leader or no cycle.

The policy is first judged in the ordinary cycle that is left when its discrete decisions and its
leader's are held. Those decisions are then judged by the best plan that each of them allows.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from occontrol.collocation.statement.declarations import number
from occontrol.errors import InputError, SolveError
from occontrol.inventory.cycle import Cycle
from occontrol.inventory.model import OwnModel
from occontrol.inventory.reduction.ordinary import allowed
from occontrol.inventory.reduction.view import in_cycle
from occontrol.inventory.result.plan import Plan
from occontrol.inventory.result.restored import restored
from occontrol.validation import ordinary
from occontrol.validation.claims import equations, false_claim, not_held
from occontrol.validation.evaluation import Evaluation, evaluate
from occontrol.validation.leader import Leading, leaders
from occontrol.validation.optimality.optima import Optimum, of_plan
from occontrol.validation.policy.policy import Policy
from occontrol.validation.referee import Referee
from occontrol.validation.simulator.columns import columns
from occontrol.validation.simulator.reduced import Reduced
from occontrol.validation.simulator.simulation import QUICK, Simulator
from occontrol.validation.standard import Standard
from occontrol.validation.verdict import Correction, Finding, Verdict, verdict_on


def is_ordinary(cycle: Cycle) -> bool:
    return bool(cycle.regimes) and not (cycle.discrete or cycle.leader or cycle.horizon == "finite")


class ReducedReferee(Referee):
    """The referee of the ordinary cycle that is left at a policy's choices."""

    def __init__(self, standard: Standard, reduced: Reduced) -> None:
        self.whole, self.reduced = standard, reduced
        fixed = reduced.policy(Policy(standard.fixed)).decisions
        model = OwnModel(reduced.reduction.cycle)
        super().__init__(Standard(model, reduced.parameters, standard.tol, fixed))
        self.system = reduced.system

    def matched(self, policy: Policy) -> Policy:
        return self.reduced.policy(policy)

    def defaults(self, policy: Policy, partial: bool) -> Mapping[str, float]:
        return self.whole.fixed

    def not_held(self, policy: Policy) -> Iterator[Finding]:
        return super().not_held(self.matched(policy))  # `fixed` has Q[1], Q[2] ... for a list Q

    def knows(self, name: str) -> bool:
        return name in self.reduced.choices or self.is_among(name, self.system.figures)

    def is_among(self, name: str, names: Collection[str]) -> bool:
        return name in names or in_cycle(name, 1) in names

    def figures(self, run: Evaluation) -> Mapping[str, Any]:
        leading = Leading(self.whole, self.reduced.choices)
        return self.reduced.gathered(run.figures) | leading.figures

    def best(self, near: Optimum | None = None) -> Optimum:
        """Solves the whole model, which on a long horizon is far quicker than the reduced one."""
        with suppress(SolveError):  # as when a leader's own constraints fail
            plan = None if near else _best_at(self.whole, self.reduced.choices).reduced
            if plan and len(plan.ends) == len(self.system.stages):
                return of_plan(plan)
        return super().best(near)

    def _best_path(self, decisions: Mapping[str, float], near: Optimum | None) -> Optimum | None:
        if near is None and self.reduced.reduction.horizon and (best := self.best()).source:
            near = best
        return super()._best_path(decisions, near)

    def policy_of(self, plan: Plan) -> Policy:
        return Policy.from_plan(restored(self.reduced.reduction, plan))

    def meaning(self, name: str) -> str:
        return self.whole.model.meaning(name)


def referee_at(standard: Standard, policy: Policy, partial: bool) -> ReducedReferee:
    """With `partial`, the choices that a policy leaves out are the best at those that it makes."""
    cycle = standard.model.cycle
    values = {**standard.fixed, **policy.decisions}
    names = [*leaders(cycle), *cycle.discrete]
    if partial and not values.keys() >= set(names):
        best = _best_at(standard, {name: values[name] for name in names if name in values})
        values = best.choices | values
    return ReducedReferee(standard, Reduced(cycle, standard.parameters, Policy(values)))


def judge(standard: Standard, policy: Policy, claims: Mapping[str, Any], partial: bool) -> Verdict:
    if faults := list(refused(standard, policy)):
        return _inadmissible(standard, policy, faults)
    referee = referee_at(standard, policy, partial)
    reduced, chosen = referee.reduced, referee.reduced.choices
    leading = Leading(standard, chosen)
    outer = {**chosen, **leading.figures}  # what the ordinary cycle does not know
    for name in (name for name in claims if name in outer):
        number(claims[name], f"the claim '{name}'")
    rest = {name: x for name, x in claims.items() if name not in outer}
    verdict = ordinary.judge(referee, policy, reduced.flat(rest), partial)
    best, notes = standard.attempt(leading.decisions), list(verdict.notes)
    wrong = list(_wrong_choices(standard, chosen, best, verdict)) if best and best.solution else []
    if wrong and verdict.verdict == "suboptimal":
        notes.append(f"The other decisions are compared with the best at {equations(chosen)}.")
    findings = [*leading.faults(), *wrong, *verdict.findings]
    for name, actual in outer.items():
        if name in claims and actual is not None:
            findings += false_claim(name, claims[name], actual, standard.tol * abs(actual))
    findings.sort(key=lambda finding: finding.kind != "infeasible")
    verdict = replace(
        verdict,
        verdict=verdict_on(findings),
        findings=tuple(findings),
        notes=tuple(notes),
        parameters=standard.parameters,
        decisions=reduced.gathered(verdict.decisions),
        details={**verdict.details, **leading.details},
    )
    return _with_optima(verdict, standard, best, standard.attempt())


def _best_at(standard: Standard, held: Mapping[str, float]) -> Plan:
    """The best plan with some choices held. It is the optimum, if that makes the same choices."""
    led = {name: x for name, x in held.items() if name in leaders(standard.model.cycle)}
    with suppress(SolveError):
        if (plan := standard.plan(led)).choices.items() >= held.items():
            return plan
    return standard.plan(held)


def refused(standard: Standard, policy: Policy) -> Iterator[Finding]:
    """Each choice that is not whole, not in its list, out of its bounds or not as it is fixed."""
    cycle, known = standard.model.cycle, dict(standard.parameters)
    domains = {**leaders(cycle), **{name: cycle.decisions[name] for name in cycle.discrete}}
    fixed = {name: x for name, x in standard.fixed.items() if name in domains}
    yield from not_held(fixed, policy, standard.tol)
    for name, domain in domains.items():
        if name in policy.decisions and not np.ndim(value := policy.decisions[name]):
            try:
                known[name] = allowed(cycle, name, domain, value, known)
            except InputError as error:
                yield Finding("infeasible", "decision bounds", str(error), name)


def _inadmissible(standard: Standard, policy: Policy, findings: list[Finding]) -> Verdict:
    """The verdict on choices that the model does not allow, with what they would earn if it did."""
    cycle, names, profit = standard.model.cycle, {f.subject for f in findings}, None
    with suppress(InputError, SolveError):
        kept = Policy({name: x for name, x in policy.decisions.items() if name not in names})
        relaxed = Reduced(cycle, standard.parameters, kept, relax=True)
        run = Simulator(relaxed.system, relaxed.parameters, relaxed.policy(policy)).run(QUICK)
        # There is no such thing as a fraction of a cycle.
        profit = run.objective if run.completes and not relaxed.reduction.horizon else None
    verdict = Verdict(
        verdict="infeasible",
        tol=standard.tol,
        maximises=cycle.maximises,
        parameters=standard.parameters,
        profit=profit,
        findings=tuple(findings),
        decisions=policy.decisions,
    )
    best = standard.attempt()
    return _with_optima(verdict, standard, best, best)


def _with_optima(
    verdict: Verdict, standard: Standard, best: Plan | None, whole: Plan | None
) -> Verdict:
    """The verdict with the objective of `best`, the optimum at the policy's leading decisions,
    and with the decisions and the path of `whole`, the optimum over all decisions."""
    if best:
        verdict = replace(verdict, best_profit=of_plan(best).objective)
    if not (whole and whole.solution):
        return replace(verdict, best_decisions={}, corrected=None)
    policy = Policy.from_plan(whole)
    replay = evaluate(standard.model.cycle, standard.parameters, policy, QUICK)
    return replace(
        verdict,
        best_decisions={**whole.choices, **whole.decisions},
        corrected=Correction(policy, objective=whole.objective),
        best_path=columns(replay.system, replay.samples),
    )


def _wrong_choices(
    standard: Standard, chosen: Mapping[str, float], best: Plan, verdict: Verdict
) -> Iterator[Finding]:
    """The discrete decisions that differ from the optimum's, unless they do as well."""
    cycle, own = standard.model.cycle, verdict.best_profit
    loss = None if own is None else (best.objective - own) * (1 if cycle.maximises else -1)
    if loss is not None and loss <= standard.negligible(best.objective):
        return
    for name in (name for name in cycle.discrete if chosen[name] != best.decisions[name]):
        right = best.decisions[name]
        message = f"{name} is {chosen[name]:g}, and the optimum has {right:g}"
        if loss is not None:
            message += f". The best plan with {equations(chosen)} falls short by {loss:.4g}"
        size = abs(chosen[name] - right)
        yield Finding("suboptimal", "discrete choice", message, name, size=size, cost=loss)
