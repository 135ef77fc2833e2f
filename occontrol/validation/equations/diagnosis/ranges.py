"""The part of the range on which an equation holds, as when a case or a bound was missed."""

import math
from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from occontrol.inventory.formulation.scope import evaluate, relation_name
from occontrol.io.cells import greek
from occontrol.validation.equations.comparison import Comparison
from occontrol.validation.equations.plans.moment import Moment
from occontrol.validation.equations.plans.outcome import Outcome
from occontrol.validation.equations.plans.quadrature import Array

_CLEAR = 1e-6  # a missed case has few errors below this; a truncated series has many
_BINDS = 1e-6  # of a limit's size: a limit that is this near is active
_CHANCE = 0.02  # the most that a condition may be expected to fit by luck
_ALONG = np.linspace(0.0, 1.0, 41)


def holds_in_part(comparisons: Sequence[Comparison]) -> bool:
    """Whether the equation is exact at some points and clearly wrong at the others."""
    fails = np.concatenate([c.fails for c in comparisons])
    errors = np.concatenate([c.errors for c in comparisons])
    informative = np.concatenate([(c.true != 0) | (c.printed != 0) for c in comparisons])
    clear = np.quantile(errors[fails], 0.1, method="lower") > _CLEAR
    return bool((~fails & informative).sum() > 1 and clear)


def condition(comparisons: Sequence[Comparison], names: Sequence[str]) -> str | None:
    """Words for a condition that is true just where the equation holds."""
    holds = ~np.concatenate([c.fails for c in comparisons])
    limits = [_limits(comparison) for comparison in comparisons]
    features = {
        text: np.concatenate(
            [
                np.broadcast_to(own.get(text, True), c.kept.shape)[c.kept]
                for own, c in zip(limits, comparisons, strict=True)
            ]
        )
        for text in dict.fromkeys(text for own in limits for text in own)
    }
    needed = {text: free for text, free in features.items() if free[holds].all() and not free.all()}
    for text, free in needed.items():
        if (free == holds).all():
            return text
    if needed and (np.all([*needed.values()], axis=0) == holds).all():
        return " and ".join(needed)
    values = {name: np.concatenate([c.values(name) for c in comparisons]) for name in names}
    ways = _ways(comparisons)  # an integer that may be too large for a float
    pairs = list(permutations(values, 2)) if 2 * len(values) ** 2 / _CHANCE < ways else []
    for words, relation in (("<=", np.less_equal), ("differs from", _differs)):
        for a, b in pairs:
            if (relation(values[a], values[b]) == holds).all():
                return f"{greek(a)} {words} {greek(b)}"
    for name, x in values.items() if 2 * len(values) / _CHANCE < ways else ():
        for sign, side in ((1, "below"), (-1, "above")):
            if (last := (sign * x[holds]).max()) < (first := (sign * x[~holds]).min()):
                low, high = sorted((sign * last, sign * first))
                limit = f"a limit that lies between {low:.4g} and {high:.4g}"
                return f"{greek(name)} is {side} {limit}"
    return None


def _differs(a: Array, b: Array) -> Array:
    return ~np.isclose(a, b, rtol=_BINDS, atol=0)


def _ways(comparisons: Sequence[Comparison]) -> int:
    """How many patterns of failure have as many failing comparisons as this one.

    A candidate condition fits one of them by luck. A comparison that fails for only a part of its
    time counts as four patterns.
    """
    mixed = sum(bool(c.fails.any() and not c.fails.all()) for c in comparisons)
    failing = sum(bool(c.fails.all()) for c in comparisons)
    return math.comb(len(comparisons) - mixed, failing) * 4**mixed


def _limits(comparison: Comparison) -> dict[str, Any]:
    """For each of the model's limits, words for its being slack, and where it is."""
    moment, outcome = comparison.moment, comparison.moment.outcome
    cycle, word = outcome.cycle, outcome.vocabulary.model.regime_word
    found: dict[str, Any] = {}
    if moment.regime is not None:
        found |= _inside(moment, cycle.regimes[moment.regime].controls)
    found |= _inside(outcome.at(None), cycle.bounds)
    found |= _slack(outcome)
    for k, own in enumerate(cycle.regime_names):
        name = own if own.isdigit() else repr(own)
        found[f"{word} {name} is not empty"] = k in outcome.lasting
        found[f"{word} {name} is empty"] = k not in outcome.lasting
        if k in outcome.lasting:
            for text, free in _inside(outcome.across(k, _ALONG), cycle.regimes[k].controls):
                found[f"{text} throughout {word} {name}"] = free.all()
    return found


def _inside(moment: Moment, bounds: Any) -> Iterator[tuple[str, Array]]:
    for name, sides in bounds.items():
        value = np.asarray(moment.scope[name])
        for side, words in zip(sides, ("above its lower", "below its upper"), strict=True):
            if side is not None:
                bound = evaluate(side, moment.scope)
                size = np.maximum(np.abs(value).max(), np.abs(bound))
                yield f"{greek(name)} is {words} bound", np.abs(value - bound) > _BINDS * size


def _slack(outcome: Outcome) -> Iterator[tuple[str, bool]]:
    cycle = outcome.cycle
    shared = [*cycle.constraints, *(cycle.goal.constraints if cycle.goal else ())]
    places = [(outcome.across(k, _ALONG), cycle.regimes[k].constraints) for k in outcome.lasting]
    free: dict[str, bool] = {}
    for moment, own in places or [(outcome.at(None), ())]:
        for relation in (*shared, *own):
            if isinstance(relation, tuple) and (name := relation_name(relation)):
                left, right = (evaluate(side, moment.scope) for side in relation[::2])
                size = max(np.abs(left).max(), np.abs(right).max())
                free[name] = free.get(name, True) and np.abs(left - right).min() > _BINDS * size
    return ((f"the constraint {name} does not bind", slack) for name, slack in free.items())
