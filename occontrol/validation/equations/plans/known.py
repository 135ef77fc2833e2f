"""Plans whose every quantity is known: optima from the solver, and others from the simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from occontrol.collocation.parametric import mesh_edges
from occontrol.collocation.result.solution import Solution
from occontrol.collocation.result.trajectory import Trajectory
from occontrol.inventory.reduction import reduce
from occontrol.inventory.reduction.view import in_cycle
from occontrol.inventory.result.paths import cycle_money, phases_by_regime
from occontrol.inventory.result.plan import Plan
from occontrol.validation.equations.plans.outcome import Accuracy, Outcome, RegimePath
from occontrol.validation.equations.plans.quadrature import Array
from occontrol.validation.equations.statement import HAMILTONIAN, Vocabulary, costate_name
from occontrol.validation.evaluation import Evaluation, evaluate
from occontrol.validation.policy.policy import Policy

SOLVER_TOL = 1e-10
SIMULATOR_TOL = 1e-12
# Bounds on the relative error of what each computes at those tolerances, with a margin.
_SOLVED, _SIMULATED = 3e-9, 3e-10
_UNCONTROLLED = 3e-8  # the solver's states, in a model without controls
_SINGULAR = 5e-7  # the solver's paths, where a law has a singular point
_LED = 1.5e-7  # with a leader, whose optimum is found from values of its objective alone
_GRADED = 1e-4  # of a regime: a mesh has a shorter interval only at a singular point


@dataclass(frozen=True, eq=False)
class KnownPlan:
    """A plan with an outcome for each of its cycles.

    `choices` are the decisions and the times of open ends, for a reader. An optimum has the
    solver's `plan`. Any other has the `policy` that was simulated, with `held` for its discrete
    decisions and its leader's.
    """

    parameters: Mapping[str, float]
    choices: Mapping[str, Any]
    objective: float
    outcomes: Sequence[Outcome]
    plan: Plan | None = None
    policy: Policy | None = None
    held: Mapping[str, float] | None = None


def optimal(vocabulary: Vocabulary, parameters: Mapping[str, float], plan: Plan) -> KnownPlan:
    """A plan that the solver has found."""
    own = plan.reduced
    phases, solution = phases_by_regime(own), own.solution
    assert solution is not None
    paths: list[RegimePath] = []
    for number, end in enumerate(own.ends, 1):
        start = paths[-1].tf if paths else 0.0
        if (phase := phases.get(number)) is None:  # the solver left an empty regime out
            stock = paths[-1].stock if paths else own.stock(0.0)
            paths.append(RegimePath(start, start, stock, np.array([start, start]), dict))
        else:
            stock, at = phase.state("I")(phase.tf), partial(_on_trajectory, phase, cycle_money(own))
            paths.append(RegimePath(start, end, stock, mesh_edges(phase), at))
    decisions, accuracy = dict(plan.decisions), _accuracy(solution)
    if plan.leader:
        decisions = {**plan.leader.decisions, **decisions}
        accuracy = Accuracy(*(max(error, _LED) for error in accuracy))
    outcomes = _outcomes(vocabulary, {**parameters, **decisions}, plan.objective, paths, accuracy)
    return KnownPlan(parameters, _choices(decisions, outcomes), plan.objective, outcomes, plan)


def _accuracy(solution: Solution) -> Accuracy:
    """Error bounds from the solver's own estimates.

    Its estimate for the paths includes the costates, so it overstates the error of the states in
    a model without controls. It understates the error where a law is singular, as t^(β - 1) is at
    0. Such a point is recognised by the very short mesh intervals beside it.
    """
    widths = (np.diff(mesh_edges(phase)) for phase in solution.phases)
    is_singular = any(own.min() < _GRADED * own.sum() for own in widths)
    error = max(_SINGULAR if is_singular else _SOLVED, solution.path_error)
    has_controls = any(phase.controls for phase in solution.phases)
    return Accuracy(
        max(_SOLVED, solution.error), error if has_controls else min(error, _UNCONTROLLED), error
    )


def _on_trajectory(phase: Trajectory, money: float, times: Array) -> dict[str, Array]:
    """`money` turns the objective into one cycle's gain, in which costates are measured."""
    found = {name: phase.state(name)(times) for name in phase.states}
    found |= {name: phase.control(name)(times) for name in phase.controls}
    found |= {costate_name(name): money * phase.costate(name)(times) for name in phase.states}
    return {HAMILTONIAN: money * phase.hamiltonian(times)} | found


def run_policy(
    vocabulary: Vocabulary,
    parameters: Mapping[str, float],
    held: Mapping[str, float],
    policy: Policy,
) -> Evaluation:
    """Simulate a policy for the continuous decisions, with the others `held`."""
    reduced = reduce(vocabulary.cycle, parameters, held)
    return evaluate(reduced.cycle, reduced.parameters, policy, SIMULATOR_TOL)


def simulated(
    vocabulary: Vocabulary,
    parameters: Mapping[str, float],
    held: Mapping[str, float],
    evaluation: Evaluation,
) -> KnownPlan:
    """A plan from a `run_policy` that completes."""
    cycle, figures, paths = vocabulary.cycle, evaluation.figures, []
    for k in range(len(evaluation.ends)):
        edges, names = evaluation.edges(k + 1), vocabulary.states
        if cycle.regimes:
            names = [*names, *cycle.regimes[k % len(cycle.regimes)].controls]
            stock = evaluation.constants[evaluation.system.stages[k].last[0]]
            at = partial(_on_run, evaluation, k + 1, names)
            paths.append(RegimePath(edges[0], edges[-1], stock, edges, at))
    count = len(paths) // max(len(cycle.regimes), 1)
    decisions: dict[str, Any] = dict(held)
    for name in (name for name in cycle.decisions if name not in held):
        each = [in_cycle(name, k + 1) for k in range(count)]
        decisions[name] = figures[name] if name in figures else [figures[key] for key in each]
    accuracy = Accuracy(_SIMULATED, _SIMULATED, np.inf)
    outcomes = _outcomes(
        vocabulary, {**parameters, **decisions}, evaluation.objective, paths, accuracy
    )
    choices, policy = _choices(decisions, outcomes), evaluation.simulator.policy
    return KnownPlan(parameters, choices, evaluation.objective, outcomes, None, policy, held)


def _on_run(evaluation: Evaluation, regime: int, names: list[str], times: Array) -> dict[str, Any]:
    found = evaluation.along(regime, times)
    return {name: found[name] for name in names}


def replayed(
    vocabulary: Vocabulary, parameters: Mapping[str, float], plan: Plan
) -> KnownPlan | None:
    """What the true model makes of a plan that was found for a changed one."""
    evaluation = run_policy(vocabulary, parameters, plan.choices, Policy.from_plan(plan.reduced))
    if not evaluation.completes:
        return None
    return simulated(vocabulary, parameters, plan.choices, evaluation)


def _outcomes(
    vocabulary: Vocabulary,
    given: Mapping[str, Any],
    objective: float,
    paths: Sequence[RegimePath],
    accuracy: Accuracy,
) -> list[Outcome]:
    """One outcome for each cycle. A list in `given` has a value for each."""
    size = len(vocabulary.cycle.regimes)
    cycles = [paths[k : k + size] for k in range(0, len(paths), size)] if size else [[]]
    outcomes = [
        Outcome(
            vocabulary,
            {name: x[k] if isinstance(x, list) else x for name, x in given.items()},
            objective,
            own,
            accuracy,
        )
        for k, own in enumerate(cycles)
    ]
    for outcome, following in pairwise(outcomes):
        outcome.following = following
    return outcomes


def _choices(decisions: Mapping[str, Any], outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The decisions, and the end times if there is one cycle."""
    first, found = outcomes[0], dict(decisions)
    times = [*(f"t{k}" for k in range(1, len(first.paths))), "T"] if first.paths else []
    for name in times if len(outcomes) == 1 else ():
        if name not in first.vocabulary.declared:
            found[name] = float(first.constants[name])
    return found
