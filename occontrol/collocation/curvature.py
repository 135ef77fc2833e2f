"""The second-order check: the least eigenvalue of the reduced Hessian."""

import numpy as np
from scipy.linalg import qr
from scipy.sparse import block_array, csr_array, eye_array

from occontrol.collocation.iterate import Iterate
from occontrol.collocation.kernel import Array
from occontrol.collocation.newton import active_sides, factorise, scaled

DENSE = 300  # free unknowns up to which the null space is computed whole
LANCZOS_STEPS = 50  # beyond that; the extreme eigenvalues are few and come out first
RANK = 1e-11  # a constraint that adds less than this to the others is redundant
ON_BOUND = 1e-7  # a scaled distance; an interior-point solution never lies exactly on a bound


def least_curvature(iterate: Iterate) -> float:
    """The least curvature of the Lagrangian along the active constraints, over the largest.

    Values at nodes are weighted by quadrature, so that the result does not depend on the mesh.
    Negative means a saddle, zero a flat direction, and 1 is returned where nothing is left free.
    """
    nlp, n = iterate.nlp, iterate.nlp.n
    problem, z, y = scaled(iterate, hold=True)
    g, slopes = problem.first(z)
    v = np.concatenate([z, g])
    active = active_sides(problem, v, y) != 0
    active |= (np.minimum(v - problem.low, problem.high - v) < ON_BOUND) & (y != 0)
    stretch = np.ones(n)
    for track in iterate.tracks:
        share = track.grid.weight * track.steps[track.grid.interval] / (track.duration or 1.0)
        factor = 1.0 if track.vanished else np.maximum(share, 1e-8)[:, None] ** -0.5
        stretch[track.layout.x[1:]] = stretch[track.layout.u] = factor
        active[track.layout.u] |= track.vanished
    free, rows = ~active[:n], active[n:]
    column, row = np.cumsum(free) - 1, np.cumsum(rows) - 1
    size, count = int(free.sum()), int(rows.sum())

    at = nlp.jacobian
    keep = rows[at.rows] & free[at.columns]
    j_at = (row[at.rows[keep]], column[at.columns[keep]])
    j_values = (slopes * stretch[at.columns])[keep]
    norms = np.sqrt(np.bincount(j_at[0], j_values**2, count))
    j_values /= np.maximum(norms, 1e-300)[j_at[0]]
    at = nlp.hessian
    keep = free[at.rows] & free[at.columns]
    h_at = (column[at.rows[keep]], column[at.columns[keep]])
    h_values = (problem.second(z, y[n:]) * stretch[at.rows] * stretch[at.columns])[keep]
    if not (np.isfinite(h_values).all() and np.isfinite(j_values).all()):
        return float("nan")

    if size <= DENSE:
        jacobian, hessian = np.zeros((count + 1, size)), np.zeros((size, size))
        jacobian[j_at], hessian[h_at] = j_values, h_values
        q, r, _ = qr(jacobian.T, pivoting=True, check_finite=False)
        tangents = q[:, int((np.abs(np.diag(r)) > RANK).sum()) :]
    else:
        hessian = csr_array((h_values, h_at), shape=(size, size))
        tangents = _krylov(hessian, csr_array((j_values, j_at), shape=(count, size)))
    if tangents.shape[1] == 0:
        return 1.0
    eigenvalues = np.linalg.eigvalsh(tangents.T @ (hessian @ tangents))
    return float(eigenvalues[0] / max(np.abs(eigenvalues).max(), 1e-3))


def _krylov(hessian: csr_array, jacobian: csr_array) -> Array:
    """An orthonormal Krylov basis of the Hessian within the Jacobian's null space."""
    count, size = jacobian.shape
    blocks = [[eye_array(size), jacobian.T], [jacobian, -1e-15 * eye_array(count)]]
    factors = factorise(block_array(blocks, format="csc"))
    random = np.random.default_rng(0)
    basis, vector = np.zeros((0, size)), random.standard_normal(size)
    for _ in range(LANCZOS_STEPS):
        before = np.linalg.norm(vector)
        for _ in range(2):
            vector = factors.solve(np.concatenate([vector, np.zeros(count)]))[:size]
            vector -= basis.T @ (basis @ vector)
        length = np.linalg.norm(vector)
        if length <= 1e-7 * before:
            break
        basis = np.vstack([basis, vector / length])
        vector = hessian @ basis[-1]
    return basis.T
