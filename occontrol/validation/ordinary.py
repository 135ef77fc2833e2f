"""The verdict on a policy for a problem, or for a cycle whose decisions are all continuous."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import casadi as ca
import numpy as np

from occontrol.errors import SolveError
from occontrol.validation.claims import (
    check_claims,
    false_claims,
    misstated,
    rounding_notes,
)
from occontrol.validation.completion import completed
from occontrol.validation.evaluation import Evaluation
from occontrol.validation.optimality.optima import Optimum
from occontrol.validation.optimality.shortfall import Comparison, decision_faults
from occontrol.validation.policy.policy import Policy
from occontrol.validation.referee import Referee
from occontrol.validation.simulator.columns import drawing
from occontrol.validation.simulator.evaluator import at, stack
from occontrol.validation.simulator.feasibility import uncovered, unfinished
from occontrol.validation.simulator.simulation import FINE, QUICK, Simulation, Simulator
from occontrol.validation.verdict import TOL, Finding, Verdict, verdict_on

_ROUNDING = 1e-7  # of its size: a limit exceeded by less is not worth a note
# The conditions that an unstable simulation can fail through no fault of the policy.
_OF_STATES = ("end condition", "state bounds", "constraint", "never ends", "objective", "claim")


@np.errstate(all="ignore")
def judge(
    referee: Referee, policy: Policy, claims: Mapping[str, float], partial: bool = False
) -> Verdict:
    """With `partial`, each decision that the policy leaves open takes its best value."""
    system, tol = referee.system, referee.tol
    check_claims(claims, system)
    completion = completed(referee, policy, partial)
    given = Evaluation(Simulator(system, referee.parameters, completion.policy))
    best, failure = _attempt(referee.best)
    findings = list(referee.not_held(policy))
    findings += [*referee.infeasibilities(given), *completion.findings]
    findings += [finding for sampled in given.samples for finding in uncovered(sampled, tol)]
    findings += misstated(given, tol) if given.completes else [unfinished(given.run)]
    feasible = not any(finding.kind == "infeasible" for finding in findings)
    best, same = _optima(referee, given, findings, best)
    if best is None and feasible:
        raise SolveError(f"the policy is feasible, but no optimum was found to judge it: {failure}")
    if best and given.completes:
        findings += _shortfalls(referee, Comparison(given, same, best, tol, feasible))
    findings += false_claims({**completion.claims, **claims}, given, tol)
    notes = list(completion.notes)
    if best is None:
        notes.append(f"No optimum was found to compare with: {failure}.")
    notes += _notes(given, findings, best)
    notes += [*referee.notes(given, findings), *rounding_notes(given.samples, findings)]

    corrected, replay = None, None
    if best and best.source:
        corrected = referee.correction(best)
        replay = Evaluation(referee.simulator(corrected.policy), FINE if findings else QUICK)
        if findings and not referee.replays_exactly:
            notes += _instability(replay, findings, tol)
    decisions = {name: given.figures[name] for name in system.variables}
    return Verdict(
        verdict=verdict_on(findings),
        profit=given.objective if given.completes else None,
        best_profit_same_decisions=same.objective if same else None,
        best_profit=best.objective if best else None,
        findings=tuple(findings),
        notes=tuple(notes),
        tol=tol,
        maximises=system.sign > 0,
        parameters=referee.parameters,
        decisions=decisions,
        best_decisions={n: best.decisions[n] for n in decisions} if best and best.source else {},
        ends=given.ends,
        corrected=corrected,
        path=referee.path(given.samples),
        best_path=referee.path(replay.samples if replay else ()),
        _drawing={} if system.idle else drawing(system, given.samples, referee.meaning),
        details={"T": given.run.T} | referee.details(given, best),
    )


def _attempt(solve: Callable[[], Optimum | None]) -> tuple[Optimum | None, SolveError | None]:
    try:
        return solve(), None
    except SolveError as error:
        return None, error


def _optima(
    referee: Referee, given: Evaluation, findings: Sequence[Finding], best: Optimum | None
) -> tuple[Optimum | None, Optimum | None]:
    """The overall optimum, and the best path at the policy's decisions.

    If the policy or that path beats the optimum, the search has missed a better one, and is
    started again from there.
    """

    def beats(objective: float, margin: float) -> bool:
        gain = given.system.sign * (objective - best.objective) if best else 0.0
        return not best or gain > margin * abs(objective)

    def better(solve: Callable[[], Optimum | None]) -> Optimum | None:
        found = _attempt(solve)[0]
        return found if found and beats(found.objective, 0.0) else best

    feasible = not any(finding.kind == "infeasible" for finding in findings)
    if feasible and beats(given.objective, referee.tol):
        best = better(lambda: referee.best_from(given))
    if any(finding.condition == "decision bounds" for finding in findings):
        return best, None
    held = _clipped(given)
    same = referee.held(held) if held or not best or not best.source else best
    if same and isinstance(same.source, Simulation) and not feasible:
        return best, None  # with no path to choose, it is the policy itself
    # A plan that exceeds a limit within the tolerance can gain about tol by that, and not tol².
    strays = same and isinstance(same.source, Simulation) and given.broken(_ROUNDING)
    if same and same.source and best and beats(same.objective, referee.tol ** (1 if strays else 2)):
        best = better(lambda: referee.best(same))
    return best, same


def _clipped(given: Evaluation) -> dict[str, float]:
    """The static decisions, put back inside any bound that rounding has taken them past."""
    system, constants, found = given.system, given.constants.copy(), {}
    for name, place in system.variables.items():
        if system.is_static(name):
            low, high = system.statement.variables[name].bounds
            sides = stack([-math.inf if low is None else low, math.inf if high is None else high])
            low, high = at(ca.Function("bounds", [system.constants], [sides]), constants)[0]
            constants[place] = found[name] = float(min(max(constants[place], low), high))
    return found


def _shortfalls(referee: Referee, comparison: Comparison) -> list[Finding]:
    """The findings on the path and on the decisions. The group that loses more comes first."""
    objective, same, best = comparison.given.objective, comparison.same, comparison.best
    loss, (negligible, allowed) = comparison.gain(objective, best.objective), comparison.losses
    if best.source is None:
        message = f"{best.doubt}. This one earns {objective:.6g}, and not trading earns 0"
        finding = Finding("suboptimal", "unprofitable", message, size=loss, cost=loss)
        return [finding] if loss > 0 else []
    if comparison.beats_optimum:
        raise SolveError(
            f"the policy's objective, {objective:.8g}, is better than the best that the solver "
            f"found, {best.objective:.8g}, so nothing can be said of its optimality"
        )
    if not comparison.feasible and not same:  # the decisions themselves are out of bounds
        return []
    of_path = comparison.gain(objective, same.objective) if same else loss
    of_decisions = comparison.gain(same.objective, best.objective) if same else loss
    by_path, by_decisions = [], []
    if abs(of_path) > negligible:
        by_path = referee.path_faults(comparison, of_path > allowed)
    if abs(of_decisions) > negligible:
        by_decisions = list(decision_faults(comparison, referee.held))
    found = by_decisions + by_path if of_decisions > of_path else by_path + by_decisions
    if comparison.feasible and loss > allowed and not found:
        found.append(_unexplained(comparison, loss))
    return found


def _unexplained(comparison: Comparison, loss: float) -> Finding:
    """A loss beyond the tolerance, although every decision and control is near its best."""
    best = comparison.best
    if strict := best.unattained:
        message = (
            f"the best value, {best.objective:.7g}, needs {strict}, and this policy just fails "
            f"that, which loses {loss:.4g}. The inequality is strict, so no plan attains the best "
            "value, but any that keeps it narrowly comes as near as one likes"
        )
        return Finding("suboptimal", "not attained", message, size=loss, cost=loss)
    message = (
        f"the policy falls short of the optimum by {loss:.4g}, which is more than the tolerance"
    )
    given, system = comparison.given, comparison.given.system
    if system.has_jumps:
        exact = ", ".join(
            f"{name} = {best.decisions[name]:.12g}"
            for name in system.variables
            if system.is_static(name) and best.decisions[name] != given.figures[name]
        )
        message += f". The objective may jump between it and the optimum, which has {exact}"
    else:
        message += ", although no one condition fails by much"
    return Finding("suboptimal", "objective", message, size=loss, cost=loss)


def _notes(given: Evaluation, findings: Sequence[Finding], best: Optimum | None) -> Iterator[str]:
    named = {finding.subject for finding in findings}
    slight = {
        v.constraint.name: float(v.excess.max())
        for v in given.violations
        if (v.excess > _ROUNDING * v.size).any() and v.constraint.name not in named
    }
    if slight:
        listed = ", ".join(f"{name} by {excess:.2g}" for name, excess in slight.items())
        yield f"Limits that are exceeded, but by less than the tolerance: {listed}."
    if (
        best
        and (strict := best.unattained)
        and all(f.condition != "not attained" for f in findings)
    ):
        yield f"The best value is a limit that no plan attains, since it needs {strict} strictly."
    if best and best.doubt and not any(finding.condition == "unprofitable" for finding in findings):
        yield f"On the best plan: {best.doubt}."


def _instability(replay: Evaluation, findings: Sequence[Finding], tol: float) -> Iterator[str]:
    """Unstable equations may amplify rounding until even the optimum's controls, simulated, break
    the limits on states. That a policy breaks them then says nothing about the policy."""
    if replay.feasible(max(tol, TOL)):
        return
    reason = (
        "the equations amplify small errors so much that even the optimum's controls, simulated as "
        "functions of time, miss its limits; give the policy as feedback on the states"
    )
    if all(finding.condition in _OF_STATES for finding in findings):
        raise SolveError(f"the policy cannot be judged: {reason}")
    yield f"Findings on states may not be the policy's fault: {reason}."
