"""A primal-dual interior-point method for the warm solves of a refinement.

It differs from IPOPT in the barrier, whose term at each node has that node's quadrature weight. The
barrier problem then discretises a smooth continuous one, so controls and multipliers stay smooth
within an interval even where the objective hardly determines them: on singular arcs, in discounted
tails, and along limits on states of a high order. With equal weights they follow the node spacing.

Steps are Mehrotra's predictor and corrector, with Gondzio's centrality correctors. There is no line
search, so it is no global method: when it fails, IPOPT takes over.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occontrol.collocation.compiled.kernel import Array, defined
from occontrol.collocation.nlp import effort
from occontrol.collocation.nlp.kkt import PROXIMAL, system
from occontrol.collocation.nlp.newton import LONGEST_STEP, matvec, scaled, unscaled
from occontrol.collocation.transcription.iterate import Iterate

MAX_STEPS = 90
TO_BOUNDARY = 0.99  # the share of the way to a bound that one step may go
OFF_CENTRE = 100.0  # how far a starting product of slack and multiplier may exceed its target
LEAST_CENTRED = 3.0  # a multiplier is raised where its product falls further below the mean
CENTRED = 0.03  # the mean relative deviation of those products that is accepted at the end
GAIN = 10.0  # by which an unfinished solve must have shrunk the gap, to be of use
CORRECTORS = 2
SHORT = 0.1  # after two steps shorter than this the barrier is raised again,
MAX_SHORT = 15  # and after this many in a row the attempt is given up
DEPENDENT = 1e-13  # on the diagonal of the rows, in case some depend on others
SHIFTS = (1e-4, 1e3)  # the first and the largest shift of a Hessian that is not convex
GIVE = 0.3  # how far a bound is relaxed, in units of the complementarity gap


@dataclass(frozen=True)
class _Step:
    v: Array  # of the unknowns, and of the targets of the inequality rows
    y: Array  # of the rows' multipliers
    slack: Array
    dual: Array
    level: float  # at its end
    primal_length: float
    dual_length: float

    @property
    def length(self) -> float:
        return min(self.primal_length, self.dual_length)


def _length(values: Array, steps: Array) -> float:
    """The step that keeps values positive. One that is cut short keeps well clear, or it jams."""
    worst = (-steps / values).max(initial=0.0)
    return (TO_BOUNDARY if worst < 2 else 0.9) / max(worst, TO_BOUNDARY)


def _relaxable(start: Iterate) -> Array:
    """Which lower and upper bounds on [z, g] may give way a little: those of rows, and those of
    states beyond which the laws are still defined.

    A path that cannot help running along a limit leaves no interior, and the multipliers of a
    barrier would grow without end.
    """
    nlp = start.nlp
    found = np.tile(np.arange(nlp.n + nlp.m + 1) >= nlp.n, (2, 1))
    for track in start.tracks:
        nx, node = track.phase.nx, track.grid.size // 2
        beyond = 1e-9 * start.scale[track.layout.x[0]]
        for side, bounds in enumerate((track.low[:nx] - beyond, track.high[:nx] + beyond)):
            if np.isfinite(bounds).any():
                x = np.where(np.eye(nx, dtype=bool), bounds, track.x[node + 1])
                point = (x, track.u[node], track.node_times[node, None], track.constants)
                laws = track.phase.rates.named(nx, *point, track.modes[track.grid.node_arc[node]])
                safe = np.isfinite(np.hstack([laws["f"], laws["l"]])).all(axis=1)
                found[side, track.layout.x[1:-1]] = safe
    return found


class _Barrier:
    """The scaled NLP with a slack and a multiplier (`dual`) for each finite, loose bound.

    `v` holds z and the value that each row should have. Bound k is on `v[at[k]]`, from above where
    `sign[k]` is 1. On the central path, `slack * dual == mu * weight`, and the weights sum to 1.
    Each bound is moved outward by `give * level`, where the level follows `mu` down.
    """

    def __init__(self, start: Iterate, mu: float) -> None:
        self.nlp, self.n = nlp, n = start.nlp, start.nlp.n
        self.problem, z, self.y = scaled(start, hold=nlp.tangential_times)
        low, high = self.problem.low, self.problem.high
        self.loose = loose = low < high
        lower, upper = (np.flatnonzero(loose & np.isfinite(bound)) for bound in (low, high))
        self.at = at = np.concatenate([lower, upper])
        self.sign = np.repeat([-1.0, 1.0], [len(lower), len(upper)])
        relaxed = _relaxable(start)[(self.sign > 0).astype(int), at]
        self.give = GIVE * relaxed
        self.level = mu
        beyond = (self._gathered(relaxed * (self.sign == side))[:n] > 0 for side in (-1, 1))
        self.bounds = np.where(list(beyond), [[-np.inf], [np.inf]], [low[:n], high[:n]])
        self.weight = nlp.shares[at] / nlp.shares[at].sum()
        self.inequality = self._gathered(np.ones(len(at)))[n:] > 0
        self.used = np.concatenate([loose[:n], ~loose[n:] | self.inequality])
        self.y[n:-1] *= self.used[n:-1]
        self.shift, self.kkt = 0.0, system(nlp)

        # Move just far enough inside to be near the central path.
        bound, product = np.concatenate([low[lower], high[upper]]), mu * self.weight
        bound += self.sign * self.give * mu
        v = np.where(loose, np.concatenate([z, self.problem.values_and_jacobian(z)[0]]), low)
        dual = np.maximum(self.sign * self.y[at], 0.0)
        least = product / np.maximum(dual, np.sqrt(mu) * self.weight)
        least = np.minimum(least, (high - low)[at] / 4)
        least = np.minimum(least, mu * np.where(relaxed, self.give, 1.0))
        self.v = v - self._gathered(self.sign * np.maximum(least - self.sign * (bound - v[at]), 0))
        self.slack = np.maximum(self.sign * (bound - self.v[at]), least)
        self.dual = np.clip(dual, product / self.slack, OFF_CENTRE * product / self.slack)
        self._measure(*self.problem.values_and_jacobian(self.v[:n]))

    def _gathered(self, values: Array) -> Array:
        return np.bincount(self.at, values, len(self.loose))

    def _measure(self, g: Array, jacobian: Array) -> None:
        n, at = self.n, self.nlp.jacobian
        pushes = self._gathered(self.sign * self.dual)
        self.y[n:] = np.where(self.inequality, pushes[n:], self.y[n:])
        self.g, self.jacobian = g, np.where(self.loose[at.columns], jacobian, defined(jacobian))
        self.gradient = np.bincount(at.columns, self.jacobian * self.y[n + at.rows], n)
        self.y[:n] = np.where(self.loose[:n], pushes[:n], -self.gradient)
        self.unmet = np.where(self.used[n:], g - self.v[n:], 0.0)
        self.mu = float(self.slack @ self.dual)

    def balanced(self, mu: float) -> bool:
        """Whether the rows and stationarity are met as closely as a gap of `mu` deserves."""
        feasible = np.abs(self.unmet).max() < max(CENTRED * mu, 1e-12)
        return bool(feasible and np.abs(self.gradient + self.y[: self.n]).sum() < max(mu, 1e-10))

    def solved(self, mu: float) -> bool:
        spread = np.abs(self.slack * self.dual - mu * self.weight).sum()
        return bool(spread < CENTRED * mu) and self.balanced(mu)

    def iterate(self, start: Iterate) -> Iterate:
        return unscaled(start, self.problem, np.concatenate([self.v[: self.n], self.g]), self.y)

    def linearised(self, mu: float) -> tuple[Callable[[Array, float], _Step], _Step] | None:
        """Newton's step as a function of the products that it aims at, and the step to `mu`.

        The Hessian is shifted until the curvature along the step is positive. To shift it for the
        inertia too would also stiffen the flat directions of singular arcs.
        """
        nlp, n = self.nlp, self.n
        stiffness = self._gathered(self.dual / self.slack)
        compliance = np.where(self.inequality, 1 / stiffness[n:], 0.0)
        hessian = self.problem.lagrangian_hessian(self.v[:n], self.y[n:])

        def toward(products: Array, level: float) -> _Step:
            eased = self.give * (level - self.level)
            pull = self._gathered(self.sign * (products - self.dual * eased) / self.slack)
            excess = self.y[n:] - pull[n:]
            assert solve is not None
            right = np.concatenate([-self.gradient - pull[:n], excess * compliance - self.unmet])
            change = solve(right)
            dz, dy = change[:n], change[n:]
            # Two expressions of the same move: the first keeps its digits where a row is active.
            linear = matvec(self.jacobian, nlp.jacobian, dz) + self.unmet
            moves = np.where(compliance < 1, (excess + dy) * compliance, linear) * self.inequality
            dv = np.concatenate([dz, moves])
            slack = eased - self.sign * dv[self.at]
            dual = (products - self.dual * slack) / self.slack - self.dual
            return _Step(
                dv, dy, slack, dual, level, _length(self.slack, slack), _length(self.dual, dual)
            )

        # Far from the end, flat directions are stiffened, or the steps along them would overshoot.
        caution = np.sqrt(self.mu) if self.mu > 2 * mu else 0.0
        self.shift = self.shift / 5 if self.shift > 1e-3 * SHIFTS[0] else 0.0
        while self.shift <= SHIFTS[1]:
            effort.charge(nlp)
            added = (PROXIMAL + self.shift + caution) * nlp.shares[:n]
            diagonal = np.concatenate([stiffness[:n] + added, -compliance - DEPENDENT])
            solve = self.kkt.factorise(hessian, self.jacobian, self.used, diagonal)
            if solve is None:
                return None
            step = toward(mu * self.weight, mu)
            dz = step.v[:n]
            curvature = dz @ (matvec(hessian, nlp.hessian, dz) + added * dz) + stiffness @ step.v**2
            if curvature >= 0:
                return toward, step
            self.shift = max(10 * self.shift, SHIFTS[0])
        return None

    def ahead(self, step: _Step, stretch: float = 1.0, more: float = 0.0) -> Array:
        """The products of slack and multiplier after a step, or after a longer one."""
        primal, dual = (
            min(stretch * a + more, 1.0) for a in (step.primal_length, step.dual_length)
        )
        return (self.slack + primal * step.slack) * (self.dual + dual * step.dual)

    def corrected(
        self, toward: Callable[[Array, float], _Step], predictor: _Step, mu: float
    ) -> _Step:
        centre, lengths = mu * self.weight, predictor.primal_length * predictor.dual_length
        products = centre - lengths * predictor.slack * predictor.dual
        step = toward(products, mu)
        if step.length < 0.9 and (centring := toward(centre, mu)).length > step.length:
            step, products = centring, centre
        for _ in range(CORRECTORS):
            if step.length > 0.9:
                break
            trial = self.ahead(step, 1.5, 0.2) / centre
            products = products + centre * np.maximum(np.clip(trial, 0.1, 10) - trial, -10)
            longer = toward(products, mu)
            if longer.length <= step.length:
                break
            step = longer
        return step

    def advance(self, step: _Step) -> None:
        """Take the step, or as much of it as keeps the functions defined."""
        n, problem = self.n, self.problem
        length = min(step.primal_length, LONGEST_STEP / np.abs(step.v[:n]).max(initial=1e-9))
        for halvings in range(6):
            v = self.v + (taken := length / 2**halvings) * step.v
            v[:n] = np.clip(v[:n], *self.bounds)
            g, jacobian = problem.values_and_jacobian(v[:n])
            if np.isfinite(g).all():
                break
        self.v, self.slack = v, self.slack + taken * step.slack
        self.level += taken * (step.level - self.level)
        self.dual = self.dual + step.dual_length * step.dual
        centre = self.slack @ self.dual * self.weight / self.slack
        self.dual = np.maximum(self.dual, centre / LEAST_CENTRED)
        self.y[n:] += step.dual_length * step.y
        self._measure(g, jacobian)


def interior_point(
    start: Iterate, first_gap: float, last_gap: float, steps: int = MAX_STEPS
) -> Iterate | None:
    """The point near `start` whose scaled complementarity gap is `last_gap`.

    `first_gap` is about how far the scaled objective of the start is from its optimum. If the last
    gap is not reached, the result is the nearest point that has gained on the first, or None.
    """
    barrier, short = _Barrier(start, max(first_gap, last_gap)), 0
    nearest, least = None, first_gap / GAIN
    for _ in range(steps):
        if barrier.solved(last_gap):
            return barrier.iterate(start)
        if barrier.mu < least and barrier.balanced(GAIN * barrier.mu):
            nearest, least = barrier.iterate(start), barrier.mu
        if short > MAX_SHORT or not (linearised := barrier.linearised(last_gap)):
            break
        toward, step = linearised
        if step.length < 1 or barrier.mu > 2 * last_gap:
            share = np.clip((barrier.ahead(step).sum() / barrier.mu) ** 2, 0.01, 1.0)
            mu = 3 * barrier.mu if short >= 2 else max(share * barrier.mu, last_gap)
            step = barrier.corrected(toward, step, mu)
        short = short + 1 if step.length < SHORT else 0
        barrier.advance(step)
    return nearest
