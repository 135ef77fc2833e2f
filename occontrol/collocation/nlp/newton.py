"""Newton's method on the optimality conditions, with a primal-dual active set.

From a good start it reaches rounding error in two or three steps, where an interior-point method
takes ten and stops short of the bounds. It is no global method, and may fail.
"""

from dataclasses import replace

import numpy as np

from occontrol.collocation.compiled.kernel import Array, defined
from occontrol.collocation.nlp import effort
from occontrol.collocation.nlp.kkt import projection, system
from occontrol.collocation.transcription.iterate import Iterate
from occontrol.collocation.transcription.program import Pattern
from occontrol.collocation.transcription.scaling import Scaled

EXACT = 1e-13  # a scaled residual that is rounding error
ROUNDING = 1e-10  # the most that rounding can hold the residual up to
NEARLY = 1e-8  # a residual that will do, if the method returns to it without getting lower
SIGN = 1e-11  # scaled violations and wrong-signed multipliers below this are noise
LONGEST_STEP = 1.0  # in typical sizes; a longer step has left the linearisation's reach
MAX_STEPS = 25
PROGRESS = 0.7  # a step must bring the least residual so far down by this factor,
MAX_SETBACKS = 4  # and after this many in a row that do not, the attempt is given up


def scaled(iterate: Iterate, hold: Array | None = None) -> tuple[Scaled, Array, Array]:
    """The scaled problem and point. The unknowns in `hold` stay where they are."""
    nlp, case = iterate.nlp, iterate.case
    problem = Scaled(nlp, iterate.scale, case.parameters, case.table)
    z = iterate.inside / problem.scale[: nlp.n]
    if hold is not None:
        problem.low[hold] = problem.high[hold] = z[hold]
    return problem, z, iterate.y / problem.dual


def unscaled(start: Iterate, problem: Scaled, v: Array, y: Array) -> Iterate:
    n = start.nlp.n
    z = v[:n] * problem.scale[:n]
    for bound in start.case.table[start.nlp.box[:, :n]]:  # what is on a bound stays exactly on it
        z = np.where(v[:n] == bound / problem.scale[:n], bound, z)
    objective = float((v[-1] - problem.penalty(v)) * problem.scale[-1])
    return replace(
        start,
        z=z,
        y=y * problem.dual,
        objective=objective,
        complementarity_gap=problem.complementarity_gap(v, y),
    )


def active_sides(problem: Scaled, v: Array, y: Array) -> Array:
    """-1 where a lower bound holds, +1 where an upper one or an equality does, else 0."""
    side = (y > np.maximum(problem.high - v, 0)).astype(int)
    side -= -y > np.maximum(v - problem.low, 0)
    side[problem.low == problem.high] = 1
    return side


def with_multipliers(start: Iterate) -> Iterate:
    """A guess, with the multipliers that come nearest to making it stationary."""
    nlp, n = start.nlp, start.nlp.n
    problem, z, y = scaled(start)
    g, jacobian = problem.values_and_jacobian(z)
    v = np.concatenate([z, g])
    used = (np.minimum(v - problem.low, problem.high - v) <= SIGN) == (np.arange(len(v)) >= n)
    jacobian = defined(jacobian)
    gradient = np.bincount(nlp.jacobian.columns, jacobian * (nlp.jacobian.rows == nlp.m), len(v))
    solve = projection(system(nlp), jacobian, used, 1e-10)
    if solve is not None:
        y[n:-1] = solve(-gradient)[n:-1]
        y[:n] = (
            -np.bincount(nlp.jacobian.columns, jacobian * y[n + nlp.jacobian.rows], n) * ~used[:n]
        )
    return replace(start, y=y * problem.dual)


def newton(
    start: Iterate,
    *,
    tolerance: float = EXACT,
    hold: Array | None = None,
    steps: int = MAX_STEPS,
    predict: bool = False,
) -> Iterate | None:
    """The stationary point near `start`, or None if the method does not converge to one.

    With `predict`, where the first step leads instead.
    """
    nlp, kkt = start.nlp, system(start.nlp)
    n, pattern = nlp.n, nlp.jacobian
    problem, z, y = scaled(start, hold)
    low, high = problem.low, problem.high
    loose = low < high
    g, jacobian = problem.values_and_jacobian(z)
    side = active_sides(problem, np.concatenate([z, g]), y)
    least, setbacks = np.inf, 0
    for _ in range(steps + 1):
        used = side != 0
        used[:n] = ~used[:n]
        y[n:-1] *= used[n:-1]
        terms = jacobian * y[n + pattern.rows]
        gradient = np.bincount(pattern.columns, defined(terms), n)
        y[:n] = np.where(used[:n], 0.0, -gradient)
        v = np.concatenate([z, g])
        offset = np.where(side > 0, v - high, np.where(side < 0, v - low, 0.0))
        residual = kkt.with_junctions(np.concatenate([gradient, offset[n:]]), v) * used
        wrong = np.where(loose, -side * y, 0.0).max()
        outside = np.maximum(low - v, v - high).max()
        error = max(np.abs(residual).max(), np.abs(offset).max(), wrong - SIGN, outside - SIGN)
        if error <= tolerance or least / 4 < error <= ROUNDING:
            return unscaled(start, problem, v, y)
        # The active set can cycle around a limit whose multiplier is all but zero.
        if setbacks and least <= NEARLY and error <= 2 * least:
            return unscaled(start, problem, v, y)
        setbacks = 0 if error < PROGRESS * least else setbacks + 1
        least = min(least, error)
        if not np.isfinite(error) or setbacks > MAX_SETBACKS:
            return None

        effort.charge(nlp)
        hessian = problem.lagrangian_hessian(z, y[n:])
        move = -offset[:n]  # takes the unknowns that have just become active to their bounds
        if move.any():
            residual[:n] += matvec(hessian, nlp.hessian, move) * kkt.ordinary[:n]
            residual[n:] += matvec(jacobian, pattern, move)
        solve = kkt.factorise(hessian, jacobian, used)
        if solve is None:
            return None
        step = solve(-residual)
        dz = step[:n] + move
        if predict:
            return replace(start, z=(z + dz) * problem.scale[:n])
        length = min(1.0, LONGEST_STEP / max(np.abs(dz).max(), EXACT))
        # The active set follows the step's linear prediction of values and multipliers.
        ahead = v + length * np.concatenate([dz, matvec(jacobian, pattern, dz)])
        change = np.bincount(pattern.columns, defined(jacobian * step[n + pattern.rows]), n)
        y[:n] -= length * (change + matvec(hessian, nlp.hessian, dz)) * ~used[:n]
        y[n:] += length * step[n:]
        released = loose & (side * y < -SIGN)
        side = np.where(side == 0, (ahead > high + SIGN) * 1 - (ahead < low - SIGN), side)
        side[released] = 0
        reached = ~used[:n] & (length == 1.0)
        target = np.where(reached & (v[:n] - offset[:n] >= high[:n]), high[:n], ahead[:n])
        z, g, jacobian = _advance(problem, z, np.minimum(np.maximum(target, low[:n]), high[:n]))
    return None


def matvec(values: Array, pattern: Pattern, vector: Array) -> Array:
    """A sparse matrix times a vector. An infinite slope in an unknown that stays put is ignored."""
    entries = vector[pattern.columns]
    terms = np.where(entries != 0, values * entries, 0.0)
    return np.bincount(pattern.rows, terms, pattern.shape[0])


def _advance(problem: Scaled, z: Array, target: Array) -> tuple[Array, Array, Array]:
    """Go to `target`, or as far toward it as the functions are defined."""
    for _ in range(6):
        g, jacobian = problem.values_and_jacobian(target)
        if np.isfinite(g).all():
            break
        target = (z + target) / 2
    return target, g, jacobian
