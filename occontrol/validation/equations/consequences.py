"""What a wrong equation costs: the plan to which it leads, judged by the true model."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from occontrol import inventory
from occontrol.collocation.statement.functions import exp
from occontrol.errors import InputError, SolveError, joined
from occontrol.formula import Formula
from occontrol.inventory.cycle import Cycle, Objective, Regime
from occontrol.inventory.formulation.scope import evaluate, flows, total_rate
from occontrol.validation.equations.comparison import compare
from occontrol.validation.equations.plans.known import KnownPlan, replayed
from occontrol.validation.equations.plans.moment import NoValueError
from occontrol.validation.equations.plans.sampling import Sampler
from occontrol.validation.equations.results import Consequence, listed, share, told_apart
from occontrol.validation.equations.statement import FLOWS, LUMPS, Equation, Reading, Vocabulary

_NEARER = 3.0  # printed figures tell two optima apart if they are this many times nearer to one
_NO_LOSS = 1e-10  # relative; the optimum itself is no more accurate


def find(
    equations: Sequence[Equation],
    wrong: Sequence[Equation],
    sampler: Sampler,
    printed: Mapping[str, float],
    tol: float,
) -> dict[int, Consequence]:
    """By the `id` of a wrong equation, what follows from it.

    An objective is optimised as the paper computes it, with each of the paper's wrong formulas in
    place of the quantity that it is for. If the objective's own formula is right, the consequence
    is assigned to the first wrong formula that it uses.
    """
    vocabulary, found = sampler.vocabulary, {}
    if vocabulary.cycle.leader or not sampler.example.plan:
        return {}
    latest: dict[str, Equation] = {}  # the paper's last formula so far for each quantity
    for equation in (equation for equation in equations if equation.regimes is None):
        name = vocabulary.name_of(equation.of)
        with suppress(InputError, SolveError, NoValueError):
            if name == "objective" and _is_function(equation, vocabulary):
                faults = {name: fault for name, fault in latest.items() if fault in wrong}
                objective = _PrintedObjective(vocabulary, equation, faults)
                blamed = [e for e in (equation, *objective.used.values()) if e in wrong]
                if blamed and id(blamed[0]) not in found:
                    found[id(blamed[0])] = _optimised(objective, sampler, printed, tol)
            elif name and name != "objective" and equation.at == "optimum" and equation in wrong:
                found[id(equation)] = _followed(equation, name, sampler)
        if name and name != "objective" and equation.at == "any" and not equation.when:
            latest[name] = equation
    return found


def _is_function(equation: Equation, vocabulary: Vocabulary) -> bool:
    """Whether a formula depends on the plan, and is not merely the value of the optimum."""
    return bool(set(vocabulary.roots(equation.formula)) - set(vocabulary.cycle.parameters))


class _AsPrinted:
    """Names as a paper computes them: by its wrong formula where it has one, else `truly`."""

    def __init__(
        self, vocabulary: Vocabulary, faults: Mapping[str, Equation], truly: Callable[[str], Any]
    ) -> None:
        self.vocabulary, self.faults, self.truly = vocabulary, faults, truly

    def __getitem__(self, name: str) -> Any:
        name = self.vocabulary.aliases.get(name, name)
        if name in self.faults:
            others = {key: fault for key, fault in self.faults.items() if key != name}
            return self.faults[name].formula(_AsPrinted(self.vocabulary, others, self.truly))
        term = self.vocabulary.notation.get(name)
        return term(self) if isinstance(term, Formula) else self.truly(name)


class _PrintedObjective:
    """An objective, with the wrong formulas that are `used` in it, by the name of each quantity.

    A wrong formula for a decision or an end time is substituted only if the objective has every
    variable of that formula. So a cost written in T alone does not use a wrong T(Q). `others` are
    the wrong formulas that only compute further figures from the optimum, such as Q(T).
    """

    def __init__(
        self, vocabulary: Vocabulary, equation: Equation, faults: Mapping[str, Equation]
    ) -> None:
        self.equation, self.used = equation, dict[str, Equation]()
        variables = {*vocabulary.decisions, *vocabulary.ends} - {*vocabulary.cycle.parameters}
        names = set(vocabulary.used(equation.formula))
        for name, fault in reversed([*faults.items()]):
            needs = set(vocabulary.used(fault.formula))
            is_bound = needs & variables <= names - self.used.keys()
            if name in names and (name not in variables or is_bound):
                self.used = {name: fault, **self.used}
                names |= needs
        self.others = {name: fault for name, fault in faults.items() if name not in names}


def _optimised(
    paper: _PrintedObjective, sampler: Sampler, printed: Mapping[str, float], tol: float
) -> Consequence:
    vocabulary, example, equation = sampler.vocabulary, sampler.example, paper.equation
    used = list(paper.used.values())
    cycle = _with_integrals(vocabulary, [equation, *used])

    def objective(scope: Any) -> Any:
        truly = partial(_symbol, vocabulary, scope)
        return equation.formula(_AsPrinted(vocabulary, paper.used, truly))

    sense = "maximise" if cycle.maximises else "minimise"
    goal = Objective(**{sense: objective}, constraints=cycle.goal.constraints if cycle.goal else ())
    labels = joined(list(dict.fromkeys(e.label for e in used)))
    subject = f"The {cycle.objective_name} of {equation.label}" + (
        f", with {labels}," if used else ""
    )
    try:
        plan = inventory.solve(replace(cycle, goal=goal), example.parameters)
    except SolveError as error:
        return Consequence(f"{subject} could not be optimised as printed: {error}.")
    if (true := replayed(vocabulary, example.parameters, plan)) is None:
        raise NoValueError
    promised, earned = told_apart(plan.objective, true.objective)
    message = (
        f"{subject} is best at {listed(true.choices)}, where it promises {promised}. "
        f"That plan truly gives {earned}, {_loss_words(true.objective, example)}."
    )
    names = _AsPrinted(vocabulary, paper.used | paper.others, true.outcomes[0].at(None).__getitem__)
    explains, words = _explains(printed, names, plan.objective, example, tol)
    return replace(
        _judged(message + words, true, example), printed_objective=plan.objective, explains=explains
    )


def _explains(
    printed: Mapping[str, float], names: _AsPrinted, promised: float, best: KnownPlan, tol: float
) -> tuple[bool | None, str]:
    """Whether the printed figures are those of the printed formula's optimum, and that in words."""
    vocabulary, gaps, true_gaps = names.vocabulary, {}, {}
    for name, value in printed.items():
        own = (
            "objective" if name in ("profit", "cost") and name not in vocabulary.declared else name
        )
        if vocabulary.places.get(own, ()) is None and isinstance(value, int | float):
            theirs = promised if own == "objective" else names[own]
            size = abs(value) or 1.0
            gaps[name] = abs(theirs - value) / size
            true_gaps[name] = abs(best.outcomes[0].at(None)[own] - value) / size
    if not gaps:
        return None, ""
    gap, true_gap = max(gaps.values()), max(true_gaps.values())
    if gap <= tol and true_gap > min(tol, _NEARER * gap):
        return True, " The printed figures are those of this plan, so the formula explains them."
    if gap <= tol and gap <= _NEARER * true_gap:
        return None, " The printed figures fit this plan and the true optimum alike."
    if true_gap <= tol:
        return False, " The printed figures are those of the true optimum, not of this formula."
    worst = max(gaps, key=lambda name: gaps[name])
    return False, f" That does not explain the printed figures: {worst} is off by {share(gap)}."


def _followed(equation: Equation, name: str, sampler: Sampler) -> Consequence:
    """The best plan in which a quantity has the value that a formula gives at the example."""
    vocabulary, example = sampler.vocabulary, sampler.example
    comparisons = compare(equation, example.outcomes)
    is_choice = (
        name in vocabulary.decisions or name in vocabulary.ends or name in vocabulary.declared
    )
    if len(comparisons) != 1 or not comparisons[0].fails.any() or not is_choice:
        raise NoValueError
    cycle, value = vocabulary.cycle, float(comparisons[0].printed[0])
    if not math.isfinite(value):
        raise NoValueError
    opening = f"With {name} = {value:.6g}, as {equation.label} says,"
    try:
        if name in cycle.decisions:
            plan = inventory.solve(cycle, example.parameters, fixed={name: value})
        else:
            held = (lambda scope: scope[name], "==", value)
            cycle = replace(cycle, constraints=[*cycle.constraints, held])
            plan = inventory.solve(cycle, example.parameters)
    except (InputError, SolveError):
        return Consequence(f"{opening} no feasible plan was found.", {name: value})
    if plan.solution is None or (true := replayed(vocabulary, example.parameters, plan)) is None:
        raise NoValueError
    earned = told_apart(true.objective, example.objective)[0]
    message = f"{opening} the {cycle.objective_name} is at best {earned}"
    return _judged(f"{message}, {_loss_words(true.objective, example)}.", true, example)


def _judged(message: str, plan: KnownPlan, best: KnownPlan) -> Consequence:
    loss = abs(best.objective - plan.objective)
    return Consequence(message, plan.choices, plan.objective, best.objective, loss)


def _loss_words(objective: float, best: KnownPlan) -> str:
    loss = abs(best.objective - objective)
    if loss <= _NO_LOSS * abs(best.objective):
        return "which is the true optimum: the error does not move it"
    relative = f" ({share(loss / abs(best.objective), bare=True)})" if best.objective else ""
    optimum = told_apart(best.objective, objective)[0]
    return f"which is {loss:.3g}{relative} worse than the true optimum of {optimum}"


def _with_integrals(vocabulary: Vocabulary, equations: Sequence[Equation]) -> Cycle:
    """The cycle with a total for each flow and each integral that some equations use."""
    cycle, readings = vocabulary.cycle, {}
    for name in vocabulary.used(*(equation.formula for equation in equations)):
        term = vocabulary.notation.get(name)
        if isinstance(term, Reading) and term.kind == "integral":
            readings[name] = term
        elif term is None and name in FLOWS and name not in vocabulary.declared:
            readings[name] = vocabulary.total(name)

    def totals(k: int, regime: Regime) -> dict[str, Any]:
        def rate(reading: Reading, scope: Any) -> Any:
            truly = partial(_symbol, vocabulary, scope, regime=regime)
            return reading.formula(_AsPrinted(vocabulary, {}, truly))

        own = {n: x for n, x in readings.items() if k in vocabulary.span(x)}
        return {**regime.totals, **{f"_{n}": partial(rate, x) for n, x in own.items()}}

    return replace(
        cycle, regimes=[replace(r, totals=totals(k, r)) for k, r in enumerate(cycle.regimes)]
    )


def _symbol(vocabulary: Vocabulary, scope: Any, name: str, regime: Regime | None = None) -> Any:
    """The true value of a name, in a scope of the cycle from `_with_integrals`."""
    cycle = vocabulary.cycle
    if name in vocabulary.notation or (name in FLOWS and name not in vocabulary.declared):
        return scope[f"_{name}"]
    if name in vocabulary.declared:
        return scope[name]
    if name in LUMPS:
        return evaluate(getattr(cycle, name), scope)
    if regime is None or (total := name.removesuffix("_rate")) == name:
        return scope[name]
    if total in cycle.total_names:
        return total_rate(cycle, regime, total, scope)
    discount = evaluate(cycle.discount, scope) if total in ("revenue", "running_cost") else None
    return flows(cycle, regime, scope)[total] * (
        1 if discount is None else exp(-discount * scope.t)
    )
