"""From an iterate to a `Solution`, in the user's sense of the objective."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from occontrol.collocation.compiled.kernel import numerics
from occontrol.collocation.nlp.sensitivity import sensitivities
from occontrol.collocation.refinement.estimate import ErrorEstimate
from occontrol.collocation.refinement.junctions.structure import (
    SwitchingStructure,
    detect_structure,
)
from occontrol.collocation.refinement.residuals import Residuals
from occontrol.collocation.result.solution import Slopes, Solution
from occontrol.collocation.result.trajectory import Arc, Jump, Trajectory
from occontrol.collocation.transcription.iterate import Iterate, PhaseIterate
from occontrol.collocation.transcription.mesh import count_nodes
from occontrol.collocation.transcription.piecewise import Piecewise
from occontrol.collocation.verification.checks import Check

FLUSH = 1e-11  # a scaled margin this small, all along an arc, is zero
VISIBLE_JUMP = 1e-7  # a relative jump in a costate below this is rounding


def _trajectory(
    track: PhaseIterate,
    r: Residuals | None,
    sign: float,
    structure: SwitchingStructure | None,
    index: int,
) -> Trajectory:
    phase, g = track.phase, track.grid
    nx, nu = phase.given_states, phase.given_controls  # the slacks of lifted corners are left out
    nodal = np.hstack([track.u[:, :nu], sign * track.costate[:, :nx], -sign * track.multipliers[0]])
    parts = [g.fit(track.x[:, :nx]), g.fit(nodal), np.zeros((len(track.steps), 1, 1))]
    jumps = []
    if r is not None:
        parts[2] = sign * r.probe.fit @ r.at["H"][:, 1:-1]
        kicks = r.impulses["Hx"][:-1]
        for edge, i in np.argwhere((np.abs(kicks) * r.xs)[:, :nx] > VISIBLE_JUMP * r.size):
            jumps.append(
                Jump(float(track.edges[edge + 1]), phase.states[i], float(-sign * kicks[edge, i]))
            )
    terms = max(part.shape[1] for part in parts)
    coefficients = np.zeros((len(track.steps), terms, sum(part.shape[2] for part in parts)))
    start = 0
    for part in parts:
        coefficients[:, : part.shape[1], start : start + part.shape[2]] = part
        start += part.shape[2]
    mesh, times = (
        (structure.mesh[index], structure.times[index]) if structure else (g.arcs, track.times)
    )
    if r is not None and structure is None:  # a limit with no multiplier is active all the same
        flush = np.logical_and.reduceat(r.nodes["c"] / r.cs > -FLUSH, np.append(0, g.last[:-1] + 1))
        flush &= np.array([bool(lim.controls) and not lim.equality for lim in phase.limits], bool)
        mesh = tuple(
            replace(arc, active=arc.active | set(np.flatnonzero(on).tolist()))
            for arc, on in zip(mesh, flush, strict=True)
        )
    arcs = [
        Arc(
            float(times[k]),
            float(times[k + 1]),
            tuple(phase.limits[j].name for j in sorted(arc.active)),
            tuple(phase.controls[j] for j in arc.singular if j < nu),
        )
        for k, arc in enumerate(mesh)
    ]
    bounds = zip(track.low[phase.nx :].tolist(), track.high[phase.nx :].tolist(), strict=True)
    return Trajectory(
        phase.name,
        tuple(phase.states[:nx]),
        tuple(phase.controls[:nu]),
        tuple(limit.name for limit in phase.limits),
        tuple(arcs),
        tuple(jumps),
        tuple(track.q.tolist()),
        dict(zip(phase.controls[:nu], bounds, strict=False)) | phase.turns,
        tuple(phase.turns),
        Piecewise(np.maximum.accumulate(track.edges), coefficients),
    )


def _slopes(iterate: Iterate, solved: bool) -> Slopes:
    model = iterate.nlp.model
    table = np.full((1 + len(model.names), len(model.defaults)), np.nan)
    if solved and model.defaults:
        with numerics():
            objective, unknowns = sensitivities(iterate)
        table = np.vstack([model.sign * objective, unknowns[: len(model.names)]])
    return {
        parameter: dict(zip(["", *model.names], slopes.tolist(), strict=True))
        for parameter, slopes in zip(model.defaults, table.T, strict=True)
    }


def assemble(
    result: ErrorEstimate | Iterate,
    status: str,
    message: str,
    tol: float,
    checks: Iterable[Check] = (),
) -> Solution:
    """An iterate that comes with no estimate makes a solution that claims no accuracy."""
    if isinstance(result, ErrorEstimate):
        iterate, errors = result.iterate, (result.error, result.path_error)
        phases, structure = result.phases, detect_structure(result)
    else:
        iterate, errors = result, (np.inf, np.inf)
        phases, structure = [None] * len(result.tracks), None
    model = iterate.nlp.model
    return Solution(
        status,
        message,
        model.sign * iterate.objective,
        *errors,
        tol,
        dict(zip(model.names, iterate.w.tolist(), strict=False)),
        dict(zip(model.defaults, iterate.case.parameters.tolist(), strict=True)),
        tuple(
            _trajectory(track, r, model.sign, structure, index)
            for index, (track, r) in enumerate(zip(iterate.tracks, phases, strict=True))
        ),
        {check.name: check for check in checks},
        count_nodes(iterate.nlp.mesh),
        partial(_slopes, iterate, isinstance(result, ErrorEstimate)),
        iterate,
    )
