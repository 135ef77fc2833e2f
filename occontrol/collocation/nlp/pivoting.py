"""The KKT system by LU with partial pivoting, where it is small, or too near singular for LDL."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.transcription.program import NLP, Pattern

WIDE = 12  # states in a phase, from which on the order of time leaves too wide a band
# A long row that is taken as a pivot early fills the factors. Shrinking it leaves it for last:
LONG_ROW = 2.0**-24  # one that spans a phase
LONGEST_ROW = 2.0**-28  # one that spans them all

Solve = Callable[[Array], Array]


def _order(nlp: NLP) -> tuple[Array, Array]:
    """The entries of [z, g] in the order of time, which makes a band, and each row's factor."""
    n = nlp.n
    key, factor = np.zeros(n + nlp.m + 1), np.ones(n + nlp.m + 1)
    start = 0
    for layout in nlp.layouts:
        g = layout.grid
        nodes = start + 1 + np.arange(g.size)[:, None]
        key[layout.x[0]] = start
        key[layout.u] = key[n + layout.paths] = nodes - 0.5
        key[layout.x[1:]] = key[n + layout.defects] = nodes
        key[layout.times[:-1]] = key[layout.lengths] = start + g.last + 1.1
        edges = start + np.append(0, g.last + 1.2)
        key[n + layout.tie_rows] = edges[[edge for edge, _ in layout.ties]]
        start += g.size + 1
        key[layout.times[-1]] = key[layout.duration] = key[n + layout.clock] = start - 0.5
        key[n + layout.clock[: len(g.last) - 1]] = edges[1:-1] + 0.05
        key[layout.q] = key[n + layout.sums] = start - 0.5
        factor[layout.times] = factor[layout.lengths] = factor[n + layout.sums] = LONG_ROW
    row, end = nlp.model.ends.jacobian_at
    np.maximum.at(key, n + np.append(nlp.m, nlp.end_rows)[row], key[nlp.ends[end]] + 0.05)
    key[nlp.w], factor[nlp.w] = start, LONGEST_ROW
    return np.argsort(key, kind="stable"), factor


class DenseLU:
    """For a small matrix in [z, g] that is given as triplets in these rows and columns."""

    def __init__(self, rows: Array, columns: Array) -> None:
        self._rows, self._columns, self._selected = rows, columns, b""

    def _select(self, used: Array) -> None:
        self._selected, self._entries = used.tobytes(), used.nonzero()[0]
        self._keep = (used[self._rows] & used[self._columns]).nonzero()[0]
        self._kept_rows, columns = self._rows[self._keep], self._columns[self._keep]
        rank = used.cumsum() - 1
        self._places = rank[columns] * len(self._entries) + rank[self._kept_rows]  # column-major

    def factorise(self, values: Array, used: Array, weights: Array) -> Solve | None:
        """As `SparseLU.factorise`."""
        if used.tobytes() != self._selected:
            self._select(used)
        entries, values = self._entries, values[self._keep] * weights[self._kept_rows]
        if not len(entries):
            return np.zeros_like
        if not np.isfinite(values).all():
            return None
        matrix = np.bincount(self._places, values, len(entries) ** 2).reshape(len(entries), -1).T
        factors, pivots, singular = dgetrf(matrix, overwrite_a=True)
        if singular:
            return None
        return _among(entries, weights[entries], lambda right: dgetrs(factors, pivots, right)[0])


class SparseLU:
    """For a matrix in [z, g] that is given as triplets in these rows and columns."""

    def __init__(self, nlp: NLP, rows: Array, columns: Array) -> None:
        self._order, self._factor = _order(nlp)
        rank = np.argsort(self._order)
        self._pattern = Pattern(rank[rows], rank[columns], (len(rank), len(rank)))
        self._selected = b""
        wide = max(layout.phase.nx for layout in nlp.layouts) >= WIDE
        self._ordering, self._panel = ("COLAMD", 4) if wide else ("NATURAL", 2)

    def _select(self, used: Array) -> None:
        """Lay out the matrix for an active set, which seldom changes from one step to the next."""
        pattern, ranked = self._pattern, used[self._order]
        self._selected, self._entries = used.tobytes(), self._order[ranked]
        self._keep = np.flatnonzero(ranked[pattern.rows] & ranked[pattern.columns])
        rows, size = pattern.rows[self._keep], len(self._entries)
        starts = np.searchsorted(self._keep, pattern.starts[np.append(ranked, True)])
        indices = (np.cumsum(ranked) - 1)[rows]
        parts = (np.zeros(len(rows)), indices.astype(np.int32), starts.astype(np.int32))
        self._matrix = csc_array(parts, shape=(size, size))

    def factorise(self, values: Array, used: Array, weights: Array) -> Solve | None:
        """A function that solves for the `used` entries, or None if the matrix is singular.

        The `weights` of the rows decide which are taken as pivots.
        """
        if used.tobytes() != self._selected:
            self._select(used)
        entries = self._entries
        factor = self._factor[entries] * weights[entries]
        self._matrix.data[:] = self._pattern.sum(values)[self._keep] * factor[self._matrix.indices]
        if not np.isfinite(self._matrix.data).all():
            return None
        try:
            factors = splu(self._matrix, permc_spec=self._ordering, relax=1, panel_size=self._panel)
        except RuntimeError:
            return None
        return _among(entries, factor, factors.solve)


def _among(entries: Array, factor: Array, solve: Solve) -> Solve:
    """A solve of the whole system, from one for these entries with their rows times a factor."""

    def whole(right: Array) -> Array:
        result = np.zeros(right.shape)
        result[entries] = solve((right[entries].T * factor).T)
        return result

    return whole
