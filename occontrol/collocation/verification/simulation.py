"""Re-simulation of a solution's controls by LSODA, which shares nothing with collocation."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

from occontrol.collocation.compiled.kernel import Array, MappedFunction
from occontrol.collocation.refinement.estimate import ErrorEstimate
from occontrol.collocation.refinement.residuals import Residuals
from occontrol.collocation.transcription.radau import MAX_DEGREE

MAX_STEPS = 20_000  # for one interval; a mesh that needs more is not to be trusted anyway
BELL_STEPS = 4096  # at least, in a phase whose laws may hide a narrow peak between the nodes


@dataclass(frozen=True)
class Simulation:
    gaps: list[Array]  # for each phase with a length: relative, (interval, state), at the ends
    objective: float  # from the simulated integrals and end states


def _inputs(r: Residuals) -> Array:
    """The inputs of the phase's `flow` on each interval, at its start."""
    track, count = r.track, len(r.track.steps)
    controls = np.zeros((count, MAX_DEGREE, track.phase.nu))
    controls[:, : r.series.shape[1]] = r.series[:, :, : track.phase.nu]
    shared = np.tile(np.concatenate([r.constants, track.low, track.high]), (count, 1))
    own = [np.zeros(count), track.x[track.grid.first], track.edges[:-1], track.steps]
    return np.column_stack([*own, shared, controls.reshape(count, -1)])


def _integrate(
    jobs: list[tuple[MappedFunction, Array, Residuals]], tolerance: float
) -> list[Array]:
    """`[x, integrals]` at the ends of many intervals, which are integrated as one system."""
    parts, places, starts, sizes, offset = [], [], [], [], 0
    for flow, rows, r in jobs:
        nx, width = len(r.xs), len(r.xs) + len(r.qs)
        source, target, run = flow.bound(len(rows))
        source[:] = rows
        index = offset + np.arange(len(rows) * width).reshape(len(rows), width)
        parts.append((source[:, 0], source[:, 1 : 1 + nx], index[:, :nx], run, target.reshape(-1)))
        starts.append(np.hstack([rows[:, 1 : 1 + nx], np.zeros((len(rows), len(r.qs)))]))
        sizes.append(np.tile(np.concatenate([r.xs, r.qs]), len(rows)))
        places.append(index)
        offset += index.size
    if offset == 0:
        return starts

    def rates(values: Array, s: float) -> Array:
        for time, states, index, run, _ in parts:
            time.fill(s or 1e-30)  # a law may be singular at t0 itself
            states[...] = values[index]
            run()
        return parts[0][-1] if len(parts) == 1 else np.concatenate([part[-1] for part in parts])

    belled = [r.track for *_, r in jobs if r.track.phase.has_bell]
    longest = min((t.duration / t.steps.max() / BELL_STEPS for t in belled), default=1.0)
    band = max(start.shape[1] for start in starts) - 1
    with warnings.catch_warnings(action="ignore"):
        path, report = odeint(
            rates,
            np.concatenate([start.ravel() for start in starts]),
            [0.0, 1.0],
            rtol=tolerance,
            atol=tolerance * np.concatenate(sizes),
            tcrit=[1.0],
            ml=band,
            mu=band,
            hmax=longest,
            mxstep=MAX_STEPS,
            full_output=True,
        )
    ends = path[-1] if "successful" in report["message"] else np.full(offset, np.nan)
    return [ends[index] for index in places]


def _chained(estimate: ErrorEstimate, tolerance: float) -> list[Array]:
    """One run from the first instant to the last, with no help from the solution's states."""
    results, state = [], np.zeros(0)
    for track, r in zip(estimate.iterate.tracks, estimate.phases, strict=True):
        before, state = state, track.x[0].copy()
        for here, there in track.phase.continues.items():
            state[here] = before[there]
        if r is not None:
            ends = []
            for row in _inputs(r):
                row[1 : 1 + len(state)] = state
                ends.append(_integrate([(track.phase.flow, row[None], r)], tolerance)[0][0])
                state = ends[-1][: len(state)]
            results.append(np.array(ends))
    return results


def simulate(estimate: ErrorEstimate, tolerance: float, whole: bool) -> Simulation:
    """Run the controls through the dynamics: `whole`, or afresh on each mesh interval, which
    unstable dynamics need."""
    iterate, probed = estimate.iterate, estimate.probed
    if whole:
        ends = _chained(estimate, tolerance)
    else:
        ends = _integrate([(r.track.phase.flow, _inputs(r), r) for r in probed], tolerance)
    z, gaps = iterate.z.copy(), []
    largest: dict[str, float] = {}  # a whole run carries errors from one phase into the next
    for r in probed if whole else ():
        for name, size in zip(r.track.phase.states, r.xs.tolist(), strict=True):
            largest[name] = max(size, largest.get(name, 0.0))
    for r, end in zip(probed, ends, strict=True):
        track, nx = r.track, len(r.xs)
        sizes = np.array([largest[name] for name in track.phase.states]) if whole else r.xs
        gaps.append(np.abs(end[:, :nx] - track.x[track.grid.first + track.grid.degree]) / sizes)
        z[track.layout.x[-1]], z[track.layout.q] = end[-1, :nx], end[:, nx:].sum(axis=0)
    values = iterate.nlp.model.as_given.named(1, z[iterate.nlp.ends], iterate.case.parameters)
    return Simulation(gaps, float(values["objective"][0, 0]))
