"""The second-order check: the least eigenvalue of the reduced Hessian."""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgeqp3, dormqr

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.nlp.kkt import projection, system
from occontrol.collocation.nlp.newton import active_sides, matvec, scaled
from occontrol.collocation.refinement.estimate import ON_BOUND
from occontrol.collocation.transcription.iterate import Iterate, PhaseIterate
from occontrol.collocation.transcription.program import NLP

DENSE = 400  # free unknowns up to which the null space is computed whole
LANCZOS_STEPS = 50  # beyond that; the extreme eigenvalues are few and come out first
CANCELLED = 1e-3  # a vector that shrinks more than this is projected again, to keep its digits
RANK = 1e-11  # a constraint that adds less than this to the others is redundant
SEAMLESS = 1e-4  # scaled: a smaller jump of a control, or slope of a state, counts as none


@lru_cache(maxsize=4)
def least_curvature(iterate: Iterate) -> float:
    """The least curvature of the Lagrangian along the active constraints, over the largest.

    Values at nodes are weighted by quadrature, so that the result does not depend on the mesh.
    Negative means a saddle, zero a flat direction, and 1 is returned where nothing is left free.
    """
    nlp, n = iterate.nlp, iterate.nlp.n
    problem, z, y = scaled(iterate, hold=np.append(nlp.tangential_times, _seamless(iterate)))
    g, jacobian = problem.values_and_jacobian(z)
    v = np.concatenate([z, g])
    active = active_sides(problem, v, y / nlp.shares) != 0
    active |= (np.minimum(v - problem.low, problem.high - v) < ON_BOUND) & (y != 0)
    stretch = np.ones(n)
    for track in iterate.tracks:
        share = track.grid.weight * track.steps[track.grid.interval] / (track.duration or 1.0)
        factor = 1.0 if track.vanished else np.maximum(share, 1e-8)[:, None] ** -0.5
        stretch[track.layout.x[1:]] = stretch[track.layout.u] = factor
        active[track.layout.u] |= track.vanished
        active[_grazed(track, problem.scale)] = True
    used = np.concatenate([~active[:n], active[n:]])
    at = nlp.jacobian
    jacobian = np.where(used[n + at.rows] & used[at.columns], jacobian * stretch[at.columns], 0.0)
    jacobian /= np.sqrt(np.bincount(at.rows, jacobian**2) + 1e-300)[at.rows]
    at = nlp.hessian
    hessian, undamped = (
        np.where(
            used[at.rows] & used[at.columns], values * stretch[at.rows] * stretch[at.columns], 0
        )
        for values in problem.hessians(z, y[n:])
    )
    if not (np.isfinite(hessian).all() and np.isfinite(jacobian).all()):
        return float("nan")
    basis = (_null_space if used[:n].sum() <= DENSE else _krylov)(nlp, hessian, jacobian, used)
    if basis is None:
        return -1.0  # a check that cannot be made does not pass
    if len(basis) == 0:
        return 1.0

    def eigenvalues(values: Array) -> Array:
        return np.linalg.eigvalsh(basis @ (at.matrix(values) @ basis.T))

    # The damping shuts out directions that the mesh cannot judge, but must not set the scale.
    damped = eigenvalues(hessian)
    largest = np.abs(eigenvalues(undamped) if len(nlp.damping[2]) else damped).max()
    return float(damped[0] / max(largest, 1e-3))


def _seamless(iterate: Iterate) -> Array:
    """Junction times at which no control jumps. Moving one only trades a limit that is imposed for
    one that is about to be broken, so it is no direction of descent."""
    found = []
    for track in iterate.tracks:
        if len(track.grid.arcs) > 1 and track.phase.nu:
            coefficients = track.grid.fit(track.u)[track.grid.interval[track.grid.last[:-1] + 1]]
            after = np.einsum("jdc,d->jc", coefficients, (-1.0) ** np.arange(coefficients.shape[1]))
            jumps = np.abs(after - track.u[track.grid.last[:-1]])
            still = (jumps <= SEAMLESS * np.ptp(track.u, axis=0)).all(axis=1)
            found += track.layout.times[1:-1][still].tolist()
    return np.array(found, int)


def _grazed(track: PhaseIterate, scale: Array) -> list[int]:
    """The nodes next to an end of the phase at which a state meets its bound with no slope.

    The bound then limits the slope too, which no node shows. It is held like any other constraint
    that is met with no multiplier.
    """
    g, nx, found = track.grid, track.phase.nx, []
    for end, beside in ((0, 1), (-1, -2)) if not track.vanished else ():
        sizes = scale[track.layout.x[end]]
        margins = np.minimum(track.x[end] - track.low[:nx], track.high[:nx] - track.x[end])
        if (met := margins <= ON_BOUND * sizes).any():
            support = track.x[g.first[end] : g.first[end] + g.degree[end] + 1]
            slopes = g.rules[end].slopes[end] @ support * track.duration / track.steps[end]
            found += track.layout.x[beside, met & (np.abs(slopes) <= SEAMLESS * sizes)].tolist()
    return found


def _null_space(nlp: NLP, _: Array, jacobian: Array, used: Array) -> Array:
    """An orthonormal basis of the Jacobian's null space, in rows."""
    free = used[: nlp.n]
    normals = nlp.jacobian.dense(jacobian)[used[nlp.n :]][:, free].T
    tangents = np.eye(len(normals))
    if normals.size:  # QR with pivoting, of whose Q only the last columns are formed
        factors, _, reflectors, *_ = dgeqp3(normals, overwrite_a=True)
        tangents = tangents[:, (np.abs(factors.diagonal()) > RANK).sum() :]
        if tangents.size:
            factors = factors[:, : len(reflectors)]
            tangents = dormqr("L", "N", factors, reflectors, tangents, tangents.size)[0]
    basis = np.zeros((tangents.shape[1], nlp.n))
    basis[:, free] = tangents.T
    return basis


def _krylov(nlp: NLP, hessian: Array, jacobian: Array, used: Array) -> Array | None:
    """An orthonormal basis of the part of the null space that Lanczos's method reaches."""
    n, project = nlp.n, projection(system(nlp, pivoting=True), jacobian, used, 1e-15)
    if project is None:
        return None
    basis = np.zeros((LANCZOS_STEPS, n))
    vector = np.random.default_rng(0).standard_normal(n)
    for k in range(LANCZOS_STEPS):
        before = np.linalg.norm(vector)
        vector -= basis[:k].T @ (basis[:k] @ vector)
        for _ in range(2):
            vector = project(np.concatenate([vector, np.zeros(nlp.m + 1)]))[:n]
            vector -= basis[:k].T @ (basis[:k] @ vector)
            if (length := np.linalg.norm(vector)) > CANCELLED * before:
                break
        if length <= 1e-7 * before:
            return basis[:k]
        basis[k] = vector / length
        vector = matvec(hessian, nlp.hessian, basis[k])
    return basis
