"""The checks that come with every solution."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from occontrol.collocation.compiled.kernel import Array, defined
from occontrol.collocation.refinement.estimate import NEAR_ZERO, ErrorEstimate
from occontrol.collocation.refinement.junctions.switching import forces
from occontrol.collocation.refinement.residuals import Residuals
from occontrol.collocation.transcription.ties import missed
from occontrol.collocation.verification.checks import Check
from occontrol.collocation.verification.simulation import simulate

FEASIBILITY = 100.0  # times tol: room for local errors to add up, and for the integrator's own
SADDLE = 1e-6  # relative negative curvature that rounding can cause in a flat direction

Finding = tuple[float, str]


def _worst(name: str, limit: float, findings: Iterable[Finding]) -> Check:
    ranked = [(math.inf if math.isnan(value) else float(value), at) for value, at in findings]
    value, where = max(ranked, default=(0.0, ""))
    return Check(name, value, limit, where if value > 0 else "")


def _place(r: Residuals, errors: Array, what: str = "") -> str:
    """Name the interval on which `errors` is largest."""
    i = int(np.argmax(errors))
    start, end = r.track.edges[i : i + 2]
    place = f"phase '{r.track.phase.name}', t = {start:.4g} to {end:.4g}"
    return f"{what} in {place}" if what else place


def _mean(r: Residuals, errors: Array) -> Finding:
    shares = errors * r.shares
    return shares.sum(), _place(r, shares)


def _simulated(estimate: ErrorEstimate, tol: float, whole: bool) -> list[Check]:
    limit = max(FEASIBILITY * tol, 1e-9)
    # The integrator's error is relative to the objective's terms, which may nearly cancel.
    terms = sum(r.energy * r.track.duration for r in estimate.probed) or estimate.size
    size = max(estimate.size, NEAR_ZERO * terms)
    accuracy = tol / 10 * min(10 * size / terms, 1.0)
    simulation = simulate(estimate, min(max(accuracy, 1e-13), 1e-8), whole)
    findings = [
        (gaps.max(), _place(r, gaps.max(axis=1), r.track.phase.states[gaps.max(axis=0).argmax()]))
        for r, gaps in zip(estimate.probed, simulation.gaps, strict=True)
        if gaps.size
    ]
    gap = abs(simulation.objective - estimate.iterate.objective) / size
    return [
        _worst("simulation", limit, findings),
        _worst("simulated objective", limit, [(gap, "")]),
    ]


def _violations(estimate: ErrorEstimate) -> Iterator[Finding]:
    for r in estimate.probed:
        for limit, excess in zip(r.track.phase.limits, r.excess.T, strict=True):
            yield excess.max() if limit.order else excess.sum(), _place(r, excess, limit.name)
    nlp = estimate.iterate.nlp
    margins = estimate.end_values["value"][0, 1:] / estimate.scale[nlp.n + nlp.end_rows]
    for constraint, margin in zip(nlp.model.constraints, margins, strict=True):
        yield abs(margin) if constraint.equality else max(margin, 0.0), constraint.name


def _control(r: Residuals) -> Finding:
    """The slope of H that the bounds do not stop, and any multiplier of the wrong sign."""
    track = r.track
    wrong = np.maximum(-forces(r)[:, r.signed], 0).max(axis=1, initial=0)
    return _mean(r, r.descent + np.maximum.reduceat(wrong, track.grid.first))


def _transversality(estimate: ErrorEstimate) -> Iterator[Finding]:
    """Stationarity in the free end states, the end times and the static variables."""
    iterate = estimate.iterate
    nlp, y, scale = iterate.nlp, iterate.y, estimate.scale
    pull = estimate.end_slopes.copy()
    low, high = iterate.case.table[nlp.box[:, : nlp.n]]
    free = low < high
    static, terms = pull[nlp.w] + y[nlp.w], np.abs(pull[nlp.w])
    for track, r in zip(iterate.tracks, estimate.phases, strict=True):
        layout, name = track.layout, track.phase.name
        if r is None:
            # With no length, only its limits act on the static variables.
            point = (track.x[1:], track.u, track.times[:1], iterate.w, iterate.case.parameters)
            idle = np.zeros(track.phase.nx + track.phase.nq)
            found = track.phase.hamiltonian.named(
                len(track.u), *point, idle, track.node_multipliers
            )
            static += defined(found["Hw"]).sum(axis=0)
            continue
        static += r.integrate(r.at["Hw"]) + r.impulses["Hw"].sum(axis=0)
        terms += r.integrate(np.abs(r.at["Hw"]))
        # H at the ends, in the weak form that stretching the phase gives.
        t0, tf = layout.times[[0, -1]]
        h, ht, kicks = r.integrate(r.at["H"][..., 0]), r.at["Ht"][..., 0], r.impulses["Ht"][:, 0]
        for k, (edge, _) in enumerate(layout.ties):  # a tie at t0 ends no interval, so has no kick
            pull[t0] += track.tie_forces[k, 0] * (edge == 0)
        for time, sign, anchor, end in ((t0, -1, -1, "start"), (tf, 1, 0, "end")):
            if not free[time]:
                continue
            lever = [np.abs(t - track.times[anchor]) for t in (r.t, track.edges[1:])]
            slope = (sign * h + r.integrate(lever[0] * ht) + lever[1] @ kicks) / track.duration
            gap = slope + pull[time] + y[time] + sign * y[layout.duration[0]]
            yield abs(gap) / r.energy, f"Hamiltonian at the {end} of phase '{name}'"
    for r, gaps in zip(estimate.probed, estimate.end_gaps, strict=True):
        for side, state in np.argwhere(gaps != 0).tolist():
            phase, place = r.track.phase, ("start", "end")[side]
            yield (
                gaps[side, state],
                f"costate of {phase.states[state]} at the {place} of phase '{phase.name}'",
            )
    gaps = np.abs(static) / np.maximum(terms, estimate.size / scale[nlp.w])
    for i in np.flatnonzero(free[nlp.w]):
        yield gaps[i], f"variable {nlp.model.variables[i].name}"


def evidence(estimate: ErrorEstimate, curvature: float, tol: float, whole: bool) -> list[Check]:
    """Every check. An error in an optimality condition enters the objective squared, so those
    conditions are held to the square root of `tol`."""
    probed, loose = estimate.probed, math.sqrt(tol)
    with np.errstate(all="ignore"):
        checks = [
            *_simulated(estimate, tol, whole),
            _worst("constraints", max(10 * tol, 1e-10), _violations(estimate)),
            _worst("adjoint equation", loose, (_mean(r, r.adjoint) for r in probed)),
            _worst("control optimality", loose, map(_control, probed)),
            _worst("transversality", loose, _transversality(estimate)),
            _worst("constant Hamiltonian", loose, (_mean(r, r.unsteadiness) for r in probed)),
        ]
    if estimate.iterate.nlp.model.has_breakpoints:
        places = map(missed, estimate.iterate.tracks)
        checks.append(_worst("breakpoints", 0.0, [(1.0, place) for place in places if place]))
    flat = "a flat direction: the optimum may not be unique"
    shape = flat if abs(curvature) <= SADDLE else f"least relative curvature {curvature:.2g}"
    value = math.inf if math.isnan(curvature) else max(0.0, -curvature)
    return [*checks, Check("second order", value, SADDLE, shape)]
