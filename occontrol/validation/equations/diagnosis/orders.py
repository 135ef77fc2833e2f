"""The parameters whose vanishing removes an error, as in a truncated series or a forgotten term."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise

from occontrol.validation.equations.comparison import compare
from occontrol.validation.equations.plans.known import KnownPlan
from occontrol.validation.equations.plans.sampling import Sampler
from occontrol.validation.equations.results import Vanishing
from occontrol.validation.equations.statement import Equation

_HALVINGS = (0, 1, 2, 4, 6, 9, 12)  # of the parameter, at which the error is measured
# The halvings at which parameters are screened first, which rules out most. An optimum starts with
# a small change, since a warm-started solve follows that quickly.
_SCREENS, _SCREENS_AT_OPTIMUM = (6,), (1, 6)
_LEAST_ORDER = 0.2  # an error that falls with a lower power of the parameter does not vanish
_CLEAR = 10.0  # an error this many times its bound on the noise is measured to a few per cent
_ROUNDING = 1e-13  # the noise of a formula that takes nothing from the plan
_WHOLE = 0.12  # how far a slope may lie from the whole order to which it is rounded
_STEADY = 0.03  # the same for a half; and how far any other slope may still be moving


class Shrinking:
    """The error of an equation as parameters shrink, from some `plans` at which it fails."""

    def __init__(self, equation: Equation, plans: Sequence[KnownPlan], sampler: Sampler) -> None:
        self.equation, self.plans, self.sampler = equation, plans, sampler
        self.error = cache(self._error)

    def orders(self) -> list[Vanishing]:
        """Each parameter whose vanishing removes the error.

        The order is the slope of the logarithm of the error against that of the parameter, at the
        first plan. Whole orders come first, as those of a series are, and then the higher ones.
        """
        first, found = self.plans[0], []
        for name in (name for name, value in first.parameters.items() if value):
            if self.removes((name,)) and (order := _order(partial(self.error, first, (name,)))):
                found.append(Vanishing(name, order))
        used = self.equation.formula.names
        return sorted(found, key=lambda x: (x.order % 1 > 0, -x.order, x.parameter in used))

    def together(self) -> list[str]:
        """Parameters that remove the error only if they all vanish, as when a paper cuts two
        series short. They are sought among those below 1, in which papers expand."""
        names = tuple(name for name, value in self.plans[0].parameters.items() if 0 < value < 1)
        if len(names) < 2 or not self.removes(names):
            return []
        for name in names:
            fewer = tuple(other for other in names if other != name)
            names = fewer if self.removes(fewer) else names
        return list(names) if len(names) > 1 else []

    def removes(self, names: tuple[str, ...]) -> bool:
        """Whether the error falls at the first plan, and at each other where it can be measured.
        It must go on falling to the last halving, or a part of it has another cause."""
        first, *others = self.plans
        screens = _SCREENS if first.plan is None else _SCREENS_AT_OPTIMUM
        if not all(self._falls(first, names, 0, halvings) for halvings in screens):
            return False
        tests = [(plan, names, 0, screens[-1]) for plan in others]
        tests += [(plan, names, screens[-1], _HALVINGS[-1]) for plan in self.plans]
        return all(self._falls(*test) is not False for test in tests)

    def _falls(self, plan: KnownPlan, names: tuple[str, ...], start: int, end: int) -> bool | None:
        """Whether the error falls between two numbers of halvings; None if that cannot be told."""
        before = self.error(plan, names if start else (), start)
        if not before or (after := self.error(plan, names, end)) is None:
            return None
        return bool(after <= before / 2 ** (_LEAST_ORDER * (end - start)))

    def _error(self, plan: KnownPlan, names: tuple[str, ...], halvings: int) -> float | None:
        changed = self.sampler.changed(plan, names, 0.5**halvings) if halvings else plan
        return None if changed is None else _largest_error(self.equation, changed)


def _largest_error(equation: Equation, plan: KnownPlan) -> float | None:
    """The largest error: 0 if it is lost in the noise, and None if it cannot be measured."""
    comparisons = compare(equation, plan.outcomes, with_noise=True)
    if not comparisons:
        return None
    worst = max(comparisons, key=lambda comparison: comparison.errors.max())
    error, noise = worst.errors.max(), max(float(c.noise.max()) for c in comparisons)
    if not math.isfinite(error):
        return None
    return float(error) if error > _CLEAR * max(noise, _ROUNDING) else 0.0


def _order(error: Callable[[int], float | None]) -> float | None:
    measured: list[tuple[int, float]] = []
    for halvings in _HALVINGS:
        if not (value := error(halvings)):
            break
        measured.append((halvings, value))
    if len(measured) < 3:  # an error that stops abruptly is a missed case, and has no order
        return None
    *_, earlier, slope = (math.log2(a / b) / (n - m) for (m, a), (n, b) in pairwise(measured))
    if slope < _LEAST_ORDER:
        return None
    # A slope that is still moving toward a whole order may have as far again to go.
    if min(abs(x - round(slope)) for x in (slope, 2 * slope - earlier)) < _WHOLE:
        return round(slope)
    if abs(slope - round(2 * slope) / 2) < _STEADY:
        return round(2 * slope) / 2
    return round(slope, 2) if abs(slope - earlier) < _STEADY else None
