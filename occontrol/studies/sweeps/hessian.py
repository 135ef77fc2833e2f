"""The Hessian of the objective in the static decisions, at an optimum.

The function differentiated is the best objective with the chosen decisions held: control paths,
free end times and the other decisions are re-optimised at each point. Its second derivatives come
from central differences at two step sizes, combined by Richardson extrapolation.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from occontrol.errors import InputError, SolveError
from occontrol.inventory.options import Options
from occontrol.inventory.reduction import reduce
from occontrol.inventory.result.plan import Plan
from occontrol.inventory.search.continuous import Solve
from occontrol.studies.files.scenario import Scenario

_TOL = 1e-10  # of each solve
# Steps as shares of a decision's size. A smaller one is tried where a limit or a corner is near.
_STEPS = (1e-2, 1e-3, 1e-4)
# A difference in the objective below this share of it is lost in the error of the solves.
_NOISE = 1e-11
# Halving the step doubles a second difference at a corner. A smooth one changes by less than this.
_SMOOTH = 0.02
# A second difference of this many times the noise has two correct digits.
_RESOLVED = 100
# An eigenvalue of the scaled matrix below this is zero: the differences are no more accurate.
_SINGULAR = 1e-6

Moves = tuple[tuple[str, float], ...]  # a change in each decision that is held
Change = Callable[[Moves], float]  # of the objective, as a result; NaN if there is no plan


def continuous(plan: Plan) -> list[str]:
    """The decisions that are one real number each."""
    return [n for n, x in plan.decisions.items() if n not in plan.choices and isinstance(x, float)]


def hessian(
    scenario: Scenario,
    plan: Plan,
    options: Mapping[str, Any],
    names: Sequence[str] | None = None,
) -> dict[str, Any]:
    """The Hessian in the decisions `names`, by default all that are continuous, as JSON.

    Decisions that `options` fix, discrete ones and a leader's stay as they are in `plan`. A
    decision is left out if it cannot move both ways while those before it are held, as at a bound
    or under an active constraint; it is then re-optimised, so the Hessian follows the constraint.
    One in which the objective has a corner is left out too, and held.
    """
    held = {**plan.choices, **options.get("fixed", {})}
    noise = _NOISE * abs(plan.objective)

    ordinary = reduce(scenario.cycle, plan.parameters, plan.choices)

    def solved(moved: Mapping[str, float]) -> float:
        """A local solve that follows the plan's own optimum, and is not challenged."""
        fixed, steps = ordinary.flat(held | dict(moved)), options.get("steps")
        local = Options("direct", tol=_TOL, steps=steps, fixed=fixed, warm_start=plan.reduced)
        try:
            found = Solve(ordinary.cycle, ordinary.parameters, local).estimate(sharp=True)
        except (InputError, SolveError):
            return np.nan
        return found.objective if found and found.solution else np.nan

    centre = solved({})  # the plan's own objective is only as accurate as the user's tolerance

    @cache
    def change(moves: Moves) -> float:
        return solved({name: plan.decisions[name] + move for name, move in moves}) - centre

    steps: dict[str, float] = {}
    left_out = {}
    for name in names or [name for name in continuous(plan) if name not in held]:
        step = _step(change, list(steps), name, _sizes(plan, name), noise)
        if isinstance(step, str):
            left_out[name] = step
            held |= {name: plan.decisions[name]} if step == "corner" else {}
        else:
            steps[name] = step
    coarse, fine = (_differences(change, steps, share, noise) for share in (1.0, 0.5))
    while not np.isfinite(coarse + fine).all():  # moves that are feasible alone, but not together
        left_out[steps.popitem()[0]] = "limit"
        coarse, fine = (_differences(change, steps, share, noise) for share in (1.0, 0.5))
    others = [name for name in plan.decisions if name not in steps and name not in held]
    found = {"decisions": list(steps), "held": list(held), "reoptimised": others}
    return found | {"left_out": left_out} | _described(fine + (fine - coarse) / 3, fine - coarse)


def _sizes(plan: Plan, name: str) -> Iterator[float]:
    """A decision's value, and for one that is near zero, the width of the range searched."""
    if value := abs(plan.decisions[name]):
        yield value
    low, high = plan.search.get("box", {}).get(name, (0.0, 1.0))
    yield high - low


def _step(
    change: Change, before: Sequence[str], name: str, sizes: Iterator[float], noise: float
) -> float | str:
    """A step at which the second difference in one decision converges, or why there is none."""

    def second_difference(step: float) -> float:
        still = tuple((other, 0.0) for other in before)
        return change((*still, (name, step))) + change((*still, (name, -step)))

    reason, step = None, 0.0
    for size in sizes:
        for step in (share * size for share in _STEPS):
            if not step or np.isnan(wide := second_difference(step)):
                reason = "limit"
            elif abs(wide) <= _RESOLVED * noise:  # too small a step; only a larger size can help
                break
            elif abs(4 * second_difference(step / 2) - wide) <= _SMOOTH * abs(wide):
                return step
            else:
                reason = "corner"
        if reason:
            return reason
    return step  # the objective does not depend on this decision


def _differences(change: Change, steps: Mapping[str, float], share: float, noise: float) -> Any:
    """Central second differences, with every decision in `steps` held."""

    def second_difference(*moved: str) -> float:
        return sum(
            change(tuple((n, sign * share * h if n in moved else 0.0) for n, h in steps.items()))
            for sign in (1, -1)
        )

    names = list(steps)
    differences = np.diag([second_difference(name) for name in names])
    for i, j in combinations(range(len(names)), 2):
        differences[i, j] = differences[j, i] = (
            second_difference(names[i], names[j]) - differences[i, i] - differences[j, j]
        ) / 2
    lengths = share * np.array(list(steps.values()))
    return np.where(np.abs(differences) <= noise, 0.0, differences) / np.outer(lengths, lengths)


def _described(matrix: Any, difference: Any) -> dict[str, Any]:
    """A matrix with its spectrum. `difference` is between its two estimates."""
    # Definiteness is judged with a unit diagonal, so that it does not depend on the units.
    roots = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.outer(*[np.where(roots > 0, roots, 1.0)] * 2)
    error = float(np.abs(difference / scale).max(initial=0)) / 3
    spectrum = np.linalg.eigvalsh(matrix / scale)
    signs = set(np.sign(spectrum) * (np.abs(spectrum) > max(len(roots) * error, _SINGULAR)))
    kind = "indefinite" if {-1, 1} <= signs else "singular" if 0 in signs else None
    return {
        "matrix": matrix.tolist(),
        "eigenvalues": np.linalg.eigvalsh(matrix).tolist(),
        "minors": [float(np.linalg.det(matrix[:k, :k])) for k in range(1, len(roots) + 1)],
        "definite": kind or ("negative" if -1 in signs else "positive"),
        "error": error,
    }
