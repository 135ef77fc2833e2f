"""The two sides of an equation, compared at one plan.

The formula is evaluated in many digits. What it takes from the plan, such as T or a costate, was
computed and has an error. Those values are disturbed by that error, and the formula is allowed
whatever difference this makes: so (Q - dT)/θ is judged fairly at a small θ.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from occontrol.formula import Relation
from occontrol.validation.equations.inputs import SEEDS, STEP, Inputs, uncertainty
from occontrol.validation.equations.plans.known import KnownPlan
from occontrol.validation.equations.plans.moment import Moment, NoValueError
from occontrol.validation.equations.plans.outcome import Outcome
from occontrol.validation.equations.plans.quadrature import Array
from occontrol.validation.equations.statement import Equation

TOLERANCE = 1e-8  # relative to the true quantity's largest value in the regime
_SHARES = (1 - np.cos(np.pi * (np.arange(11) + 0.4) / 11)) / 2  # of a regime; dense near its ends
_ROUNDING = 1e-11  # two values this near were computed well enough in double precision
_TIE = 1e-9  # two sides of a condition that are this near, relative to their size, are equal
_BLURRED = 1e-5  # a larger relative error is never called exact, whatever the noise
_ZERO = 100.0  # a quantity within this many times its own error of zero has no size of its own


@dataclass(frozen=True, eq=False)
class Comparison:
    """Both sides of an equation at the `kept` times of a `moment`.

    `errors` are relative to `scale`, and infinite where the formula is undefined. `noise` is the
    part of an error that the plan's own inaccuracy can explain.
    """

    moment: Moment
    kept: Array
    printed: Array
    true: Array
    errors: Array
    noise: Array
    scale: float

    @property
    def fails(self) -> Array:
        return np.asarray(self.errors > TOLERANCE + self.noise)

    @property
    def error(self) -> float:
        """The largest error; among those that noise cannot explain, if there are any."""
        return float(self.errors[self.worst])

    @property
    def worst(self) -> int:
        return int(np.where(self.fails | ~self.fails.any(), self.errors, -1.0).argmax())

    def values(self, name: str) -> Array:
        """A name's value at each of the times that were compared."""
        return np.asarray(np.broadcast_to(self.moment[name], self.kept.shape)[self.kept], float)


class Trial:
    """An equation at one plan. It has no `comparisons` if the equation does not apply there."""

    def __init__(self, equation: Equation, plan: KnownPlan) -> None:
        self.plan, self.comparisons = plan, compare(equation, plan.outcomes)
        self.fails = any(comparison.fails.any() for comparison in self.comparisons)

    @property
    def worst(self) -> Comparison:
        return max(self.comparisons, key=lambda own: (own.fails.any(), own.error))


def compare(
    equation: Equation, outcomes: Sequence[Outcome], with_noise: bool = False
) -> list[Comparison]:
    """One comparison for each cycle and regime in which the equation applies.

    The noise is left at 0 where the equation holds without it, unless `with_noise`.
    """
    found = []
    with np.errstate(all="ignore"):
        for moment in _moments(equation, outcomes):
            try:
                comparison = _compare(equation, moment, with_noise)
            except NoValueError:
                continue
            found.append(comparison)
    return found


def _moments(equation: Equation, outcomes: Sequence[Outcome]) -> Iterator[Moment]:
    for outcome in outcomes:
        if equation.regimes is None:
            yield outcome.at(None)
        else:
            yield from (
                outcome.across(k, _SHARES) for k in outcome.lasting if k in equation.regimes
            )


def _compare(equation: Equation, moment: Moment, with_noise: bool) -> Comparison:
    kept = np.ones(len(moment.times), bool)
    for condition in equation.when:
        kept &= _holds(condition, moment)
    if not kept.any():
        raise NoValueError
    names = Inputs(moment, extended=False)
    true, printed = names.array(equation.of), names.array(equation.formula)
    if with_noise or not _agree(printed[kept], true[kept]):
        rounded, names = (true, printed), Inputs(moment)
        if np.isnan(names.array(equation.formula)[kept]).any():
            names = Inputs(moment, nudged=True)
        true, printed = names.array(equation.of), names.array(equation.formula)
        if all(map(_agree, rounded, (true, printed))):  # nothing cancels, and doubles are quicker
            names = Inputs(moment, extended=False)
    if not (kept := kept & np.isfinite(true)).any():
        raise NoValueError
    scale = np.abs(true[np.isfinite(true)]).max()
    gap = np.where(np.isfinite(printed), np.abs(printed - true), np.inf)
    noise = np.zeros(len(kept))
    if with_noise or (gap[kept] > TOLERANCE * scale).any():
        gap, noise, own = _disturbed(equation, names, gap, scale)
        if scale <= _ZERO * own[kept].max():  # the true value is 0: scale by the formula's terms
            accuracy = moment.outcome.path_accuracy(equation.of, equation.formula)
            scale = max(scale, noise[kept].max() / accuracy)
    scale = scale or float(np.abs(printed[np.isfinite(printed)]).max(initial=0.0)) or 1.0
    if not with_noise:  # drop the times at which the noise is too large to decide
        kept = kept & ((gap <= _BLURRED * scale) | (gap > noise))
    if not kept.any():
        raise NoValueError
    return Comparison(
        moment, kept, printed[kept], true[kept], gap[kept] / scale, noise[kept] / scale, scale
    )


def _disturbed(
    equation: Equation, names: Inputs, gap: Array, scale: float
) -> tuple[Array, Array, Array]:
    """The gap between the two sides, the noise in it, and the noise in the true side alone.

    A plan may rest on a step of the formula, such as a price break. A disturbance one way then
    moves it far more than the opposite one. Such a jump is not counted as noise, and the gap is
    taken on whichever side of the step it is smaller.
    """
    true, noise, own = names.array(equation.of), np.zeros(len(gap)), np.zeros(len(gap))
    difference = names.array(equation.formula) - true
    for seed in SEEDS:
        pair = [Inputs(names.moment, names.extended, names.nudged, x) for x in (seed, -seed)]
        moved = np.array([x.array(equation.formula) - x.array(equation.of) for x in pair])
        less, more = np.sort(np.nan_to_num(np.abs(moved - difference), posinf=0.0), axis=0)
        steps = more > np.maximum(STEP * less, _BLURRED * scale)
        noise = np.maximum(noise, np.where(steps, 2 * less, more))
        gap = np.where(steps, np.fmin(gap, np.fmin(*np.abs(moved))), gap)
        own = np.maximum(
            own, np.nan_to_num(np.fmin(*(np.abs(x.array(equation.of) - true) for x in pair)))
        )
    return gap, noise, own


def _agree(a: Array, b: Array) -> bool:
    return bool(np.isfinite(b).all() and np.abs(a - b).max() <= _ROUNDING * np.abs(b).max())


def _holds(condition: Relation, moment: Moment) -> Array:
    """Where a condition holds. A near tie meets `==` only, since it may lie on either side."""
    left, right = moment.term(condition.left), moment.term(condition.right)
    size = np.maximum(np.abs(left), np.abs(right))
    margin = _ZERO * uncertainty(moment, condition.left, condition.right)
    tie = np.abs(left - right) <= np.maximum(_TIE * size, margin)
    if condition.operator == "==":
        return np.asarray(tie)
    return np.asarray(~tie & (left < right if condition.operator == "<=" else left > right))
