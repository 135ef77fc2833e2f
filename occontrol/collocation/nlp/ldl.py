"""A symmetric KKT matrix by sparse LDL factorisation without pivoting.

A small term on the diagonal makes the matrix quasi-definite, so that it can be factorised in an
order that is chosen for sparsity alone. That is about ten times as fast as LU with pivoting.
Iterative refinement then takes the term's effect out again.
"""

import numpy as np
import qdldl
from scipy.sparse import csc_array

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.transcription.program import NLP, Pattern

# The term for the unknowns and for the rows, in the order in which they are tried. A smaller one
# lets rounding grow in the factors, and a larger one slows the refinement if the matrix is flat.
REGULARISATIONS = ((3e-8, 3e-8), (1e-10, 1e-9))
# Residuals, relative to the right side: one that ends the refinement, and the most that will do.
ACCURATE, ADEQUATE = 1e-10, 1e-6
MAX_REFINEMENTS = 4


class InaccurateError(Exception):
    """Refinement did not converge, since the matrix is singular to within the regularisation."""


class QuasiDefinite:
    """The matrix [[H + D, J'], [J, D]] of an NLP. An entry that is not used gets a row of the
    identity, so one symbolic factorisation serves every active set."""

    def __init__(self, nlp: NLP) -> None:
        hessian, jacobian, diagonal = nlp.hessian, nlp.jacobian, np.arange(nlp.n + nlp.m + 1)
        self._upper = np.flatnonzero(hessian.rows <= hessian.columns)
        self._pattern = at = Pattern(
            np.concatenate([hessian.rows[self._upper], jacobian.columns, diagonal]),
            np.concatenate([hessian.columns[self._upper], nlp.n + jacobian.rows, diagonal]),
            (len(diagonal), len(diagonal)),
        )
        self._diagonal, self._signs = at.starts[1:] - 1, np.where(diagonal < nlp.n, 1.0, -1.0)
        parts = (np.zeros(len(at.rows)), at.rows.astype(np.int32), at.starts.astype(np.int32))
        self._matrix = csc_array(parts, shape=at.shape)
        self._transposed = self._matrix.T  # it shares the values
        self._factors: qdldl.Solver | None = None
        self.level = 0  # of regularisation; once one step of a solve needs the next, so do the rest

    @property
    def has_failed(self) -> bool:
        return self.level == len(REGULARISATIONS)

    def factorise(
        self, hessian: Array, jacobian: Array, diagonal: Array, used: Array, weights: Array
    ) -> bool:
        """Say whether the matrix is finite. `weights` are those of the rows in a residual."""
        at, values = self._pattern, self._matrix.data
        entries = at.sum(np.concatenate([hessian[self._upper], jacobian, diagonal]))
        values[:] = np.where(used[at.rows] & used[at.columns], entries, 0.0)
        if not np.isfinite(values).all():
            return False
        self._exact = np.where(used, values[self._diagonal], self._signs)
        self._used, self._weights = used, weights
        self._regularise()
        return True

    def _regularise(self) -> None:
        at, values, (unknowns, rows) = self._pattern, self._matrix.data, REGULARISATIONS[self.level]
        term = np.where(self._signs > 0, unknowns, -rows)
        # A constraint on unknowns with a large diagonal has a small pivot, so its term shrinks too.
        if self._weights.min() < 1:
            values[self._diagonal] = 0.0
            reach = np.bincount(at.columns, (values * self._weights[at.rows]) ** 2, len(term))
            term *= np.where((self._signs > 0) | (reach == 0), 1.0, np.minimum(reach, 1.0))
        values[self._diagonal] = self._exact + term
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._matrix, upper=True)
            else:
                self._factors.update(self._matrix, upper=True)
        except (RuntimeError, ValueError):  # a pivot is exactly zero
            self.level = len(REGULARISATIONS)
            raise InaccurateError from None
        values[self._diagonal] = self._exact / 2  # so that the matrix is this plus its transpose

    def solve(self, right: Array) -> Array:
        right = np.where(self._used, right, 0.0)
        while (result := self._refined(right)) is None:
            self.level += 1
            if self.has_failed:
                raise InaccurateError
            self._regularise()
        return result

    def _refined(self, right: Array) -> Array | None:
        assert self._factors is not None
        size = error = np.abs(right * self._weights).max()
        result, residual = np.zeros(len(right)), right
        for _ in range(MAX_REFINEMENTS):
            result += self._factors.solve(residual)
            residual = right - self._matrix @ result - self._transposed @ result
            before, error = error, np.abs(residual * self._weights).max()
            if not ACCURATE * size < error < before / 4:
                break
        return result if error <= ADEQUATE * size else None
