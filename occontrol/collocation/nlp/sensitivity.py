"""Derivatives of the optimum in the parameters, from the optimality conditions."""

import numpy as np

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.nlp.kkt import system
from occontrol.collocation.nlp.newton import active_sides, matvec, scaled
from occontrol.collocation.transcription.iterate import Iterate


def sensitivities(iterate: Iterate) -> tuple[Array, Array]:
    """The derivatives of the minimised objective, (parameter,), and of z, (unknown, parameter).

    The first is the envelope theorem. The second differentiates the optimality conditions with
    the active set held, and is NaN if they are singular.
    """
    nlp, parameters, n = iterate.nlp, iterate.case.parameters, iterate.nlp.n
    count = len(parameters)
    problem, z, y = scaled(iterate)
    g, jacobian = problem.values_and_jacobian(z)
    side = active_sides(problem, np.concatenate([z, g]), y)
    used = side != 0
    used[:n] = ~used[:n]

    # How the rows, the Lagrangian's gradient and the active bounds move with the parameters.
    shift = np.zeros((n + nlp.m + 1, count))
    for block, arguments in zip(nlp.blocks, nlp.arguments(iterate.z, parameters), strict=True):
        outputs, weights = block.rows.shape[1], iterate.y[n + block.rows] * block.factors
        found = block.kernel.parametric(np.hstack([arguments, weights]))
        found = found.reshape(len(arguments), outputs + block.columns.shape[1], count)
        found[~np.isfinite(found)] = 0.0  # as for I^beta in beta at I = 0, whose limit is zero
        np.add.at(shift, n + block.rows, found[:, :outputs] * block.factors[..., None])
        np.add.at(shift, block.columns, found[:, outputs:])
    entries = np.where(side[:n] > 0, nlp.box[1, :n], nlp.box[0, :n])
    moves = nlp.model.table_slopes(iterate.w, parameters)[entries] * ~used[:n, None]
    objective = iterate.y[n:] @ shift[n:] - iterate.y[:n] @ moves

    kkt, hessian = system(nlp, pivoting=True), problem.lagrangian_hessian(z, y[n:])
    solve = kkt.factorise(hessian, jacobian, used)
    if solve is None:
        return objective, np.full((n, count), np.nan)
    moves = moves / problem.scale[:n, None]
    shift[:n] /= problem.dual[:n, None]
    shift[n:] /= problem.scale[n:, None]
    for k in np.flatnonzero(moves.any(axis=0)):
        shift[:n, k] += matvec(hessian, nlp.hessian, moves[:, k])
        shift[n:, k] += matvec(jacobian, nlp.jacobian, moves[:, k])
    for column, move in zip(shift.T, moves.T, strict=True):
        kkt.with_junctions(column, np.concatenate([move, column[n:]]))
    wanted = -shift
    step = solve(wanted)
    for _ in range(2):  # takes out the bias of the proximal term
        step = solve(wanted + kkt.proximal[:, None] * step)
    return objective, (step[:n] + moves) * problem.scale[:n, None]
