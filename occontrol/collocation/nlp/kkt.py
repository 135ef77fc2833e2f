"""The linear system of the optimality conditions, factorised in time linear in the mesh."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial

import numpy as np

from occontrol.collocation.compiled.kernel import Array, defined
from occontrol.collocation.nlp.ldl import REGULARISATIONS, InaccurateError, QuasiDefinite
from occontrol.collocation.nlp.pivoting import DenseLU, Solve, SparseLU
from occontrol.collocation.transcription.program import NLP

# On the diagonal of the matrix but not in the residual, so it leaves the answer exact and makes
# redundant constraints and weightless controls, as in a vanished phase, harmless.
PROXIMAL = 1e-11
# Rows up to which a dense factorisation is quicker than a sparse one. OpenBLAS would share a larger
# one among its threads, and the last digits would then depend on their number.
SMALL = 140


class KKTSystem:
    """The Jacobian of the optimality conditions in the free unknowns and the active multipliers.

    It has a row and a column for each of [z, g] that is `used`. A tangential time's row holds its
    junction's condition, in place of stationarity.
    """

    def __init__(self, nlp: NLP) -> None:
        self.nlp = nlp
        n, size, jacobian = nlp.n, nlp.n + nlp.m + 1, nlp.jacobian
        junctions = [junction for layout in nlp.layouts for junction in layout.junctions()]
        self._junctions = times, entries, factors = tuple(
            np.concatenate([np.zeros(0, kind), *(junction[i] for junction in junctions)])
            for i, kind in enumerate((int, int, float))
        )
        # A term in an unknown is its own derivative; a term in a row of g has that row's.
        plain = entries < n
        term, self._slopes = np.nonzero(entries[~plain, None] == n + jacobian.rows)
        self._factors = (factors[plain], factors[~plain][term])
        self._own_rows = np.concatenate([times[plain], times[~plain][term]])
        self._own_columns = np.concatenate([entries[plain], jacobian.columns[self._slopes]])
        self.ordinary = np.ones(size, bool)
        self.ordinary[times] = False
        self.proximal = np.where(np.arange(size) < n, PROXIMAL, -PROXIMAL) * self.ordinary
        self.symmetric = QuasiDefinite(nlp) if size > SMALL else None

    def with_junctions(self, residual: Array, v: Array) -> Array:
        """`residual`, with the junctions' conditions at `v` in the rows of their times."""
        times, entries, factors = self._junctions
        if len(times):
            residual[times] = np.bincount(times, factors * v[entries])[times]
        return residual

    def factorise(
        self, hessian: Array, jacobian: Array, used: Array, diagonal: Array | None = None
    ) -> Solve | None:
        """A function that solves the system, or None if it is singular or not finite. It is valid
        until the next factorisation. `diagonal` replaces the proximal term."""
        diagonal = self.proximal if diagonal is None else diagonal
        # A row with a huge diagonal, from a barrier, must not outweigh the others.
        weights = 1 / np.sqrt(np.maximum(np.abs(diagonal), 1.0))
        own = np.concatenate([self._factors[0], self._factors[1] * jacobian[self._slopes]])
        careful: Callable[[], Solve | None]
        careful = partial(self._pivoted, hessian, jacobian, own, diagonal, used.copy(), weights)
        if (symmetric := self.symmetric) is None or symmetric.has_failed:
            return careful()
        careful, times = cache(careful), np.flatnonzero(used & ~self.ordinary)
        try:
            if not symmetric.factorise(hessian, jacobian, diagonal, used & self.ordinary, weights):
                return None
            quick = self._bordered(symmetric.solve, hessian, jacobian, own, times)
        except (InaccurateError, np.linalg.LinAlgError):
            return careful()

        def solve(right: Array) -> Array:
            if not symmetric.has_failed:
                with suppress(InaccurateError):
                    return quick(right)
            pivoted = careful()
            return pivoted(right) if pivoted else np.full(right.shape, np.nan)

        return solve

    def _bordered(
        self, solve: Solve, hessian: Array, jacobian: Array, own: Array, times: Array
    ) -> Solve:
        """The symmetric solve, with these tangential times added by their Schur complement."""
        nlp = self.nlp
        if not len(times):
            return solve
        rows, columns = np.zeros((2, len(times), len(self.ordinary)))
        for row, column, time in zip(rows, columns, times, strict=True):
            mine = self._own_rows == time
            np.add.at(row, self._own_columns[mine], defined(own[mine]))
            for values, at, first in ((hessian, nlp.hessian, 0), (jacobian, nlp.jacobian, nlp.n)):
                span = slice(*at.starts[time : time + 2])
                column[first + at.rows[span]] = values[span]
        responses = -np.array([solve(column) for column in columns]).T
        responses[times, np.arange(len(times))] = 1.0
        inverse = np.linalg.inv(rows @ responses)

        def bordered(right: Array) -> Array:
            held = solve(right)
            return held + responses @ (inverse @ (right[times] - rows @ held))

        return bordered

    def _pivoted(
        self, hessian: Array, jacobian: Array, own: Array, diagonal: Array, *rows: Array
    ) -> Solve | None:
        values = np.concatenate([hessian, jacobian, jacobian, own, diagonal])
        factoriser, replaced = self._pivoting
        values[replaced] = 0.0
        return factoriser.factorise(values, *rows)

    @cached_property
    def _pivoting(self) -> tuple[DenseLU | SparseLU, Array]:
        """The whole matrix, and the entries in it that the junctions' conditions replace."""
        nlp, diagonal = self.nlp, np.arange(len(self.ordinary))
        constraints, unknowns = nlp.n + nlp.jacobian.rows, nlp.jacobian.columns
        rows = np.concatenate([nlp.hessian.rows, constraints, unknowns])
        columns = np.concatenate([nlp.hessian.columns, unknowns, constraints])
        replaced = np.flatnonzero(~self.ordinary[rows])
        rows = np.concatenate([rows, self._own_rows, diagonal])
        columns = np.concatenate([columns, self._own_columns, diagonal])
        return SparseLU(nlp, rows, columns) if self.symmetric else DenseLU(rows, columns), replaced


def projection(kkt: KKTSystem, jacobian: Array, used: Array, proximal: float) -> Solve | None:
    """The system with the identity for a Hessian. It projects on the Jacobian's null space, and its
    multipliers are those of least squares."""
    diagonal = np.where(np.arange(len(used)) < kkt.nlp.n, 1.0, -proximal)
    return kkt.factorise(np.zeros(len(kkt.nlp.hessian.rows)), jacobian, used, diagonal)


def system(nlp: NLP, pivoting: bool = False) -> KKTSystem:
    """The system of an NLP, for a new solve.

    Without `pivoting`, a solution has a small residual, which is all that a step needs. It may
    still be far out along a direction in which the matrix is nearly singular.
    """
    if KKTSystem not in nlp.solvers:
        nlp.solvers[KKTSystem] = KKTSystem(nlp)
    if symmetric := nlp.solvers[KKTSystem].symmetric:
        symmetric.level = len(REGULARISATIONS) if pivoting else 0
    return nlp.solvers[KKTSystem]
