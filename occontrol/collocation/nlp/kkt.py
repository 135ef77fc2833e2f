"""The linear system of the optimality conditions, factorised in time linear in the mesh."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.transcription.program import NLP, Pattern

# On the diagonal of the matrix but not in the residual, so it leaves the answer exact and makes
# redundant constraints and weightless controls, as in a vanished phase, harmless.
PROXIMAL = 1e-11
WIDE = 72  # unknown states in one interval, from which on the order of time leaves too wide a band
# A long row that is taken as a pivot early fills the factors. Shrinking it leaves it for last:
LONG_ROW = 2.0**-24  # one that spans a phase
LONGEST_ROW = 2.0**-28  # one that spans them all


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


class KKTSystem:
    """The Jacobian of the optimality conditions in the free unknowns and the active multipliers.

    It has a row and a column for each of [z, g] that is `used`. A tangential time's row holds its
    junction's condition, in place of stationarity.
    """

    def __init__(self, nlp: NLP) -> None:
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
        own_rows = np.concatenate([times[plain], times[~plain][term]])
        own_columns = np.concatenate([entries[plain], jacobian.columns[self._slopes]])
        self.ordinary = np.ones(size, bool)
        self.ordinary[times] = False
        diagonal = np.arange(size)
        self.proximal = np.where(diagonal < n, PROXIMAL, -PROXIMAL) * self.ordinary
        rows = np.concatenate([nlp.hessian.rows, n + jacobian.rows, jacobian.columns])
        columns = np.concatenate([nlp.hessian.columns, jacobian.columns, n + jacobian.rows])
        self._replaced = np.flatnonzero(~self.ordinary[rows])
        self._order, self._factor = _order(nlp)
        rank = np.argsort(self._order)
        self._pattern = Pattern(
            rank[np.concatenate([rows, own_rows, diagonal])],
            rank[np.concatenate([columns, own_columns, diagonal])],
            (size, size),
        )
        self._selected = b""
        wide = max(layout.phase.nx * layout.grid.degree.max() for layout in nlp.layouts) >= WIDE
        self._ordering, self._panel = ("COLAMD", 4) if wide else ("NATURAL", 2)

    def with_junctions(self, residual: Array, v: Array) -> Array:
        """`residual`, with the junctions' conditions at `v` in the rows of their times."""
        times, entries, factors = self._junctions
        if len(times):
            residual[times] = np.bincount(times, factors * v[entries])[times]
        return residual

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

    def factorise(
        self,
        hessian: Array,
        jacobian: Array,
        used: Array,
        diagonal: Array | None = None,
    ) -> Callable[[Array], Array] | None:
        """A function that solves the system, or None if it is singular or not finite.

        `diagonal` replaces the proximal term.
        """
        proximal = self.proximal if diagonal is None else diagonal
        if used.tobytes() != self._selected:
            self._select(used)
        own = (self._factors[0], self._factors[1] * jacobian[self._slopes])
        values = np.concatenate([hessian, jacobian, jacobian, *own, proximal])
        values[self._replaced] = 0.0
        entries = self._entries
        # A row with a huge diagonal, from a barrier, must not be the pivot of another column.
        factor = self._factor[entries] / np.sqrt(np.maximum(np.abs(proximal[entries]), 1.0))
        self._matrix.data[:] = self._pattern.sum(values)[self._keep] * factor[self._matrix.indices]
        if not np.isfinite(self._matrix.data).all():
            return None
        try:
            factors = splu(self._matrix, permc_spec=self._ordering, relax=1, panel_size=self._panel)
        except RuntimeError:
            return None

        def solve(right: Array) -> Array:
            result = np.zeros(right.shape)
            result[entries] = factors.solve((right[entries].T * factor).T)
            return result

        return solve


def projection(
    nlp: NLP, jacobian: Array, used: Array, proximal: float
) -> Callable[[Array], Array] | None:
    """The system with the identity for a Hessian. It projects on the Jacobian's null space, and its
    multipliers are those of least squares."""
    diagonal = np.where(np.arange(len(used)) < nlp.n, 1.0, -proximal)
    return system(nlp).factorise(np.zeros(len(nlp.hessian.rows)), jacobian, used, diagonal)


def system(nlp: NLP) -> KKTSystem:
    if KKTSystem not in nlp.solvers:
        nlp.solvers[KKTSystem] = KKTSystem(nlp)
    return nlp.solvers[KKTSystem]
