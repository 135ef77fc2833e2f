"""The plan for a model with a leader: both objectives, their best sum, and the sensitivities."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from occontrol.collocation.parametric import numerics
from occontrol.errors import InputError, Interrupted, SolveError
from occontrol.inventory.discrete.search import DiscreteSearch
from occontrol.inventory.discrete.trials import UNFINISHED, Trials, inexact
from occontrol.inventory.leader.follower import Answer, Branch, Follower
from occontrol.inventory.leader.local_optimum import LocalSearch
from occontrol.inventory.leader.objectives import centralised, joint_signs
from occontrol.inventory.leader.space import Space
from occontrol.inventory.result.plan import Outcome, Plan

CHANGE = 2e-3  # relative, of a parameter, for sensitivities by central differences
EXPECTED = 1e-5  # relative: how far refining the follower's plan may move the leader's objective
SHORTFALL = 1e-6  # relative: a centralised optimum this far below the parties' sum is not global


def _outcome(answer: Answer, branch: Branch) -> Outcome:
    return Outcome(-branch.score if branch.maximises else branch.score, answer.values)


def finished(follower: Follower, best: Answer) -> Plan:
    """The follower's answer, refined, checked and challenged."""
    first, *rivals = best.branches
    plan = follower.trials.finish({**best.values, **first.choices}, first.trial, search=False)
    if plan.solution is None:
        return plan
    final = Branch(replace(first.trial, plan=plan.reduced))
    if abs(final.score - first.score) > EXPECTED * abs(first.score):
        plan = inexact(plan, "the follower's final answer is not the one that the leader expected")
    others = [
        Outcome(rival.trial.objective, rival.choices)
        for rival in rivals
        if rival.choices != first.choices
    ]
    slopes = cache(partial(_slopes, follower.trials, best, follower.usual_size()))
    return replace(plan, leader=_outcome(best, final), runners_up=tuple(others), _slopes=slopes)


def unfinished(best: Answer) -> Plan:
    plan, leader = best.branches[0].trial.restored(), _outcome(best, best.branches[0])
    return replace(plan, status="unfinished", message=UNFINISHED, leader=leader)


def with_centralised(trials: Trials, reach: float, plan: Plan) -> Plan:
    """The plan, with what both parties could earn if they decided together."""
    if plan.leader is None or plan.leader.objective is None:
        return plan
    fixed = {n: x for n, x in trials.options.fixed.items() if n in trials.model.decisions}
    model = centralised(trials.model, reach)
    options = replace(trials.options, fixed=fixed, warm_start=None, progress=None)
    try:
        joint = DiscreteSearch(Trials(model, trials.parameters, options)).run()
    except (InputError, SolveError) as error:
        return replace(plan, message=f"{plan.message}; no centralised optimum was found: {error}")
    except KeyboardInterrupt:
        message = "interrupted before the centralised optimum was found"
        raise Interrupted(replace(plan, status="unfinished", message=message)) from None
    apart = float(np.dot(joint_signs(trials.model), [plan.leader.objective, plan.objective]))
    loss = joint.objective - apart if model.maximises else apart - joint.objective
    if joint.status != "optimal" or loss < -SHORTFALL * abs(apart):
        return replace(plan, message=f"{plan.message}; no centralised optimum was found")
    outcome = Outcome(joint.objective, joint.decisions)
    return replace(plan, centralised=outcome, coordination_loss=max(loss, 0.0))


def _slopes(trials: Trials, best: Answer, size: float, parameter: str) -> Mapping[str, float]:
    """The derivatives of the follower's objective ("") and of every decision in a parameter, as
    the leader adapts to it."""
    value, figures = trials.parameters[parameter], []
    change = CHANGE * (abs(value) or CHANGE)
    for sign in (-1, 1):
        parameters = {**trials.parameters, parameter: value + sign * change}
        follower = Follower(Trials(trials.model, parameters, trials.options))
        space = Space(trials.model, parameters, trials.options.fixed)
        with numerics():
            found = LocalSearch(follower, space, best, best.branches[0], True, size).optimum()
        plan = found.branches[0].trial.plan if found.trades else None
        figures.append({"": plan.objective, **plan.decisions, **found.values} if plan else {})
    low, high = figures
    return {name: (high[name] - low[name]) / (2 * change) for name in low.keys() & high.keys()}
