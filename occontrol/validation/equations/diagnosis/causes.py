"""Try each kind of cause, the simplest first, and word the diagnosis."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from occontrol.errors import joined
from occontrol.io.cells import greek
from occontrol.validation.equations.comparison import Comparison, Trial
from occontrol.validation.equations.diagnosis import misprints, monomials, orders, ranges
from occontrol.validation.equations.plans.moment import NoValueError
from occontrol.validation.equations.plans.sampling import Sampler
from occontrol.validation.equations.results import EquationCheck, Vanishing
from occontrol.validation.equations.statement import Equation, Vocabulary

_LARGE = 0.6  # quantile of the errors; shrinking a smaller one soon takes it below the noise
_MARGIN = 100.0  # an end value within this many times its error of 0 counts as 0
_STARTS = 3  # plans at which a parameter's vanishing must remove the error


def diagnosed(
    equation: Equation,
    check: EquationCheck,
    trials: Sequence[Trial],
    sampler: Sampler,
    is_exact: Callable[[Equation], bool],
) -> EquationCheck:
    """The `check` of an equation that differs, with its diagnosis."""
    comparisons = [comparison for trial in trials for comparison in trial.comparisons]
    names, starts = _names(equation, sampler.vocabulary, comparisons), _starts(trials, sampler)
    in_part = ranges.holds_in_part(comparisons)
    where = ranges.condition(comparisons, names) if in_part else None
    if not where and equation.at == "any" and is_exact(replace(equation, at="optimum")):
        hint = 'It is exact at the optimum only. If that is meant, add at = "optimum".'
        return replace(check, holds_where="the plan is optimal", diagnosis=(hint,))

    sentences = []
    if undefined := sum(not np.isfinite(trial.worst.error) for trial in trials):
        sentences.append(
            f"It has no value at {undefined} of the {len(trials)} plans, where it divides by zero, "
            "or takes a root or a logarithm of a negative number."
        )
    times = [name for name in sampler.vocabulary.end_times if name in names]
    factors: monomials.Factors = {f"({b} - {a})": (b, a) for a, b in pairwise(times)}
    factors |= {name: (name,) for name in names}
    if ratio := monomials.factor(comparisons, factors):
        check = replace(check, factor=None if ratio.powers else ratio.coefficient)
        sentences.append(_factor_words(ratio))
    elif change := misprints.misprint(equation, starts[0].worst, names, is_exact):
        sentences.append(f"One change makes it exact: {change}.")
    if not ratio and (gap := monomials.term(comparisons, factors)):
        sentences.append(
            f"It is too {'large' if gap.coefficient > 0 else 'small'} by exactly {gap}."
        )
    if where:
        sentences.append(
            f"It is exact where {where}, and wrong elsewhere: a case or a bound is missed."
        )

    # At an optimum, each halving of a parameter costs a solve. Skip that if a cause is known.
    is_named = (where or ratio) and equation.at == "optimum"
    shrinking = orders.Shrinking(equation, [start.plan for start in starts], sampler)
    found = [] if is_named else shrinking.orders()
    if found:
        sentences.append(_order_words(found, explained=bool(sentences)))
    elif not sentences and (several := [greek(name) for name in shrinking.together()]):
        sentences.append(
            f"The error vanishes if {joined(several)} do, but with none of them alone."
        )
    elif in_part and not where:
        count = sum(not trial.fails for trial in trials)
        part = f"at {count} of the {len(trials)} plans" if count else "during a part of the time"
        sentences.append(f"It is exact {part}, so a case or a bound may be missed.")
    diagnosis = tuple(sentences or ["No simple cause was found."])
    return replace(check, holds_where=where, agrees_when=tuple(found), diagnosis=diagnosis)


def _starts(trials: Sequence[Trial], sampler: Sampler) -> list[Trial]:
    """Some plans with a large error. An empty regime or one of the example's round numbers can
    hide a part of it, so those with the fewest of these come first."""
    failing = [trial for trial in trials if trial.fails]
    finite = [trial for trial in failing if np.isfinite(trial.worst.error)] or failing
    least = np.quantile([trial.worst.error for trial in finite], _LARGE, method="lower")

    def rank(trial: Trial) -> tuple[int, int]:
        kept = sum(trial.plan.parameters[name] == x for name, x in sampler.parameters.items())
        return -len(trial.plan.outcomes[0].lasting), kept

    return sorted((trial for trial in finite if trial.worst.error >= least), key=rank)[:_STARTS]


def _names(
    equation: Equation, vocabulary: Vocabulary, comparisons: Sequence[Comparison]
) -> list[str]:
    """The names in which a diagnosis is worded, the likeliest first."""
    cycle = vocabulary.cycle
    likely = [*cycle.parameters, "T", *vocabulary.decisions, *equation.formula.names]
    own = [name for name in vocabulary.places if name in {*vocabulary.declared, *vocabulary.ends}]
    # The equation's own subject would explain any error trivially, and the last end time is T.
    barred = {f"t{len(cycle.regimes)}", equation.subject, vocabulary.name_of(equation.of)}
    names = dict.fromkeys([*likely, *own, *vocabulary.notation])
    return [n for n in names if n in vocabulary.names and n not in barred and _has(n, comparisons)]


def _has(name: str, comparisons: Sequence[Comparison]) -> bool:
    """Whether a name has a value in each of some comparisons, and is not always 0."""
    vocabulary = comparisons[0].moment.outcome.vocabulary
    places = vocabulary.places_of(name)
    if places is not None and not all(c.moment.regime in places for c in comparisons):
        return False
    try:
        values = np.concatenate([c.values(name) for c in comparisons])
    except NoValueError:
        return False
    is_level = name in vocabulary.ends and name not in vocabulary.notation
    zero = _MARGIN * max(c.moment.error(name) for c in comparisons) if is_level else 0.0
    return bool(np.isfinite(values).all() and np.abs(values).max() > zero)


def _factor_words(ratio: monomials.Monomial) -> str:
    sign = "-" if ratio.coefficient < 0 else ""
    if not ratio.powers and abs(ratio.coefficient + 1) <= monomials.SIMPLE:
        return "Its sign is wrong: it is exactly minus the true value."
    return f"It is exactly {sign}{ratio} times the true value."


def _order_words(found: Sequence[Vanishing], explained: bool) -> str:
    first, others = found[0], [f"order {x.order:g} in {greek(x.parameter)}" for x in found[1:]]
    text = f"The error vanishes with {greek(first.parameter)}, at order {first.order:g}"
    text += "." if explained else ", as a truncated series or a forgotten term would make it."
    return text + (f" It also vanishes at {joined(others)}." if others else "")
