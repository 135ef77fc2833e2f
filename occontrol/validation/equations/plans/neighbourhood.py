"""Random feasible plans around one optimum."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from occontrol.errors import InputError
from occontrol.inventory.decisions import Bounds, Integer, OneOf
from occontrol.inventory.formulation.scope import Scope, evaluate
from occontrol.inventory.reduction import reduce
from occontrol.inventory.reduction.view import in_cycle
from occontrol.validation.equations.plans.known import (
    KnownPlan,
    run_policy,
)
from occontrol.validation.equations.plans.outcome import Outcome
from occontrol.validation.equations.plans.quadrature import Array
from occontrol.validation.equations.statement import Vocabulary
from occontrol.validation.evaluation import Evaluation, free_coordinates
from occontrol.validation.policy.policy import Policy

FEASIBLE = 1e-10  # of a constraint's size: by how much a plan may exceed it
_ON_BOUND = 1e-6  # of the range: a value this near to a bound rests on it
_OFF_BOUND = 0.05  # of the range: such a value is moved from this far inside
_SHARES = np.linspace(0.0, 1.0, 9)  # of a regime, at which the centre is read
_NEWTON_STEPS = 10
_DIFFERENCE = 1e-6  # the finite-difference step in the offsets
_RANK = 1e-4  # of the largest singular value: a smaller one is the error of those differences
_SPARE = 3  # directions beyond the number of equalities, along which a plan is moved onto them

Range = tuple[float, float]


class Neighbourhood:
    """The plans around a `centre`, with its discrete decisions and its leader's `held`.

    A plan is a vector of offsets: one for each continuous decision and each open end, and two for
    each control, which moves smoothly from one value toward the other.
    """

    def __init__(self, vocabulary: Vocabulary, centre: KnownPlan) -> None:
        assert centre.plan is not None
        self.vocabulary, self.centre, self.held = vocabulary, centre, centre.plan.choices
        cycle = reduce(vocabulary.cycle, centre.parameters, self.held).cycle
        self.decisions, self.open = free_coordinates(cycle)
        self.paths = [path for outcome in centre.outcomes for path in outcome.paths]
        controls = sum(len(regime.controls) for regime in cycle.regimes)
        self.size = len(self.decisions) + len(self.open) + 2 * controls

    def draw(
        self, parameters: Mapping[str, float], spread: float, random: Any
    ) -> Evaluation | None:
        """A random plan, or its mirror image, if either is feasible."""
        # The offsets share a part, since quantities and times tend to be in proportion.
        offsets = spread * (random.normal(size=self.size) + random.normal()) / math.sqrt(2)

        def run(offsets: Array) -> Evaluation:
            policy = self._policy(parameters, offsets)
            return run_policy(self.vocabulary, parameters, self.held, policy)

        for start in (offsets, -offsets):
            with suppress(_NegativeDemandError):
                if (evaluation := _onto_equalities(run, start, random)).feasible(FEASIBLE):
                    return evaluation
        return None

    def _policy(self, parameters: Mapping[str, float], offsets: Array) -> Policy:
        cycle, left = self.vocabulary.cycle, iter(offsets.tolist())
        decisions: dict[str, float] = {}
        controls: dict[str, dict[int, str]] = defaultdict(dict)
        for index, outcome in enumerate(self.centre.outcomes):
            values = {**parameters, **self.held}
            for name, bounds in cycle.bounds.items():
                key = name if name in self.decisions else in_cycle(name, index + 1)
                if key in self.decisions and key not in decisions:
                    ranges = _ranges(bounds, outcome, values)
                    decisions[key] = _moved(float(outcome.given[name]), *ranges, next(left))
                values[name] = decisions.get(key, values.get(name, outcome.given[name]))
            for k in range(len(cycle.regimes)):
                for name, (first, last) in _levels(outcome, k, values, left).items():
                    rule = f"{last!r} + ({first - last!r})*exp(-t/{self.paths[-1].tf!r})"
                    controls[name][index * len(cycle.regimes) + k + 1] = rule
        ends: dict[str | int, float] = {}
        for number in self.open:
            ends[number] = self.paths[number - 1].tf * math.exp(next(left) / len(self.open))
        return Policy(decisions, controls, ends)


class _NegativeDemandError(Exception):
    """A plan has negative demand. It is not simulated, since its stock may never run out."""


def _levels(
    outcome: Outcome, k: int, values: Mapping[str, float], offsets: Iterator[float]
) -> dict[str, list[float]]:
    """Two values for each control of a regime, around its mean in the centre's `outcome`."""
    regime, found = outcome.cycle.regimes[k], {}
    moment = outcome.across(k, _SHARES) if k in outcome.lasting else None
    for name, bounds in regime.controls.items():
        mean, ranges = (
            float(moment[name].mean()) if moment else 0.0,
            _ranges(bounds, outcome, values),
        )
        found[name] = [_moved(mean, *ranges, next(offsets)) for _ in range(2)]
    if moment:
        names = {name: moment[name][0] for name in outcome.vocabulary.clocks}
        names |= {name: moment[name] for name in outcome.vocabulary.states}
        names |= {name: np.array(pair)[:, None] for name, pair in found.items()}
        with suppress(InputError):  # the demand uses an end time, which only the run will give
            demand = evaluate(regime.demand, Scope(outcome.cycle, regime, {**values, **names}, {}))
            if np.min(demand) < 0:
                raise _NegativeDemandError
    return found


def other_choices(vocabulary: Vocabulary, centre: KnownPlan, random: Any) -> dict[str, float]:
    """Other values for the discrete decisions and the leader's, near those of an optimum."""
    assert centre.plan is not None
    found, scope = {}, centre.outcomes[0].constants
    for name, value in centre.plan.choices.items():
        domain = vocabulary.decisions[name]
        if isinstance(domain, OneOf):
            found[name] = float(evaluate(domain.values[random.integers(len(domain.values))], scope))
        elif isinstance(domain, Integer):
            low, high = _range((domain.low, domain.high), scope)
            step = round(random.normal() * max(1.5, 0.3 * abs(value)))
            found[name] = int(np.clip(value + step, np.ceil(low), np.floor(high)))
        elif isinstance(domain, tuple | list):
            limits = _range(domain, scope)
            found[name] = _moved(value, limits, limits, 0.5 * random.normal())
    return found


def _ranges(bounds: Bounds, outcome: Outcome, values: Mapping[str, float]) -> tuple[Range, Range]:
    """Some bounds in an outcome, and at other values of the parameters and the decisions."""
    return _range(bounds, outcome.constants), _range(bounds, Scope(outcome.cycle, None, values, {}))


def _range(bounds: Bounds, scope: Scope) -> Range:
    """A bound that is not known before the run counts as open; the run then tells if it holds."""

    def side(bound: Any, default: float) -> float:
        try:
            return default if bound is None else float(evaluate(bound, scope))
        except InputError:
            return default

    return side(bounds[0], -math.inf), side(bounds[1], math.inf)


def _moved(value: float, before: Range, after: Range, offset: float) -> float:
    """A value in the range `after` that lies `offset` from where `value` lies in `before`.

    The offset is in the logarithm of the distance from a bound, or of the ratio of two such.
    """
    (low, high), (new_low, new_high) = before, after
    if new_low >= new_high:
        return new_low
    is_low, is_high = (math.isfinite(a + b) for a, b in zip(before, after, strict=True))
    if not (is_low or is_high):
        return value + (abs(value) or 1.0) * offset / 2
    size = max(abs(value), abs(low) if is_low else abs(high))
    size = (
        high - low
        if is_low and is_high and (value < _ON_BOUND * (high - low) or not size)
        else size
    )

    def gap(distance: float) -> float:
        rests = distance <= _ON_BOUND * abs(value) or distance <= 1e-12 * size or not size
        return _OFF_BOUND * (size or 1.0) if rests else distance

    if is_low and is_high:
        odds = gap(value - low) / gap(high - value) * math.exp(offset)
        return new_low + (new_high - new_low) * odds / (1 + odds)
    if is_low:
        return new_low + gap(value - low) * math.exp(offset)
    return new_high - gap(high - value) * math.exp(-offset)


def _onto_equalities(run: Callable[[Array], Evaluation], offsets: Array, random: Any) -> Evaluation:
    """The run of a plan near `offsets` that meets the model's equalities, if the Gauss-Newton
    method finds one. Two ends for one regime and a state's final value are such equalities."""
    evaluation = run(offsets)
    directions = np.eye(len(offsets))
    for step in range(_NEWTON_STEPS):
        if not (evaluation.completes and len(offsets)):
            break
        unmet = np.abs(residuals := evaluation.residuals) > FEASIBLE / 10
        if not unmet.any() or not np.isfinite(residuals).all():
            break
        if step == 0 and len(offsets) > (count := unmet.sum() + _SPARE):
            directions = np.vstack(
                [np.ones(len(offsets)), random.normal(size=(count, len(offsets)))]
            )
        trials = [run(offsets + _DIFFERENCE * direction) for direction in directions]
        if not all(trial.completes and np.isfinite(trial.residuals).all() for trial in trials):
            break
        jacobian = np.column_stack([trial.residuals - residuals for trial in trials]) / _DIFFERENCE
        change = directions.T @ np.linalg.lstsq(jacobian, -residuals, rcond=_RANK)[0]
        offsets = offsets + change / max(np.abs(change).max(), 1.0)
        evaluation = run(offsets)
    return evaluation
