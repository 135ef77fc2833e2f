"""hp-refinement: more nodes where the solution is smooth, more intervals where it is not."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from occontrol.collocation.compiled.kernel import Array, defined
from occontrol.collocation.refinement.estimate import SAFETY, ErrorEstimate
from occontrol.collocation.refinement.intervals import IntervalKinds, classify
from occontrol.collocation.refinement.jumps import cuts_around_jumps
from occontrol.collocation.refinement.residuals import Residuals
from occontrol.collocation.transcription.mesh import Mesh, PhaseMesh
from occontrol.collocation.transcription.radau import MAX_DEGREE

PATH_FACTOR = 100.0  # controls and costates are an order less accurate, and aim at this times tol
CONDITION_ROOM = 4.0  # the optimality conditions aim this far below the limit of their checks
OVERSHOOT = 3.0  # aim this far below the target, since one more pass costs more than a node
ROUGH = 0.6  # Legendre terms that shrink by less than this from one to the next are not converging
ROUGH_DEGREE = 5  # for the pieces of such an interval
GRADING = (0.0, 0.008, 0.04, 0.2, 1.0)  # geometric pieces, for a singularity or layer at an end
REVERSED = tuple(1 - cut for cut in reversed(GRADING))
UNRESOLVED = 0.3  # an error this large at the end of an arc suggests a thin layer there
SHORTEST = 1e-14  # of an arc: a shorter interval is lost in rounding
BRIEF = 2e-3  # of a phase: on a shorter interval, two nodes follow the states closely enough
JOINED_DEGREE = 5  # for an interval that replaces several brief ones
WIDEST = 160  # unknown states in an interval; the cost of each node grows with their square
WHOLE, HALVES = (0.0, 1.0), (0.0, 0.5, 1.0)


class Division(NamedTuple):
    """What becomes of one interval."""

    cuts: tuple[float, ...]  # from 0 to 1
    degree: int
    damped: bool = False


def _evenly(count: int) -> tuple[float, ...]:
    return tuple(np.linspace(0, 1, count + 1).tolist())


def _cap(errors: list[Array], total: float) -> float:
    """The largest cap on single errors under which their sum is within `total`."""
    ordered = np.sort(np.concatenate([np.zeros(0), *errors]))
    caps = (total - (np.cumsum(ordered) - ordered)) / np.arange(len(ordered), 0, -1)
    return float(caps[caps < ordered][0]) if (caps < ordered).any() else np.inf


def refined(estimate: ErrorEstimate, tol: float, paths: bool, plain: bool, merge: bool) -> Mesh:
    """A mesh that should meet `tol`; with `paths`, in the controls and costates too.

    A `plain` mesh has no edge on its junctions, so they are closed in with short intervals. With
    `merge`, those that a junction has left behind are joined again.
    """
    probed = estimate.probed
    objective = _cap([r.objective for r in probed], tol / (2 * SAFETY))
    objective = objective if estimate.error > tol else np.inf
    integral = _cap([r.integral for r in probed], tol)
    loose, end_gaps = math.sqrt(tol) / CONDITION_ROOM, iter(estimate.end_gaps)
    shrink = loose / (estimate.path_condition_error or 1e-300)
    conditions = _cap(
        [r.conditions for r in probed], shrink * sum(r.conditions.sum() for r in probed)
    )
    mesh = []
    for arcs, r in zip(estimate.iterate.nlp.mesh, estimate.phases, strict=True):
        if r is not None:
            # The objective and the integrals converge at twice the rate of the states.
            excess = np.sqrt(np.maximum(r.objective / objective, r.integral / integral))
            excess = np.maximum(excess, np.maximum(r.state, r.violation) / tol)
            excess = np.fmax(excess, r.conditions / conditions)
            for end, gaps in zip((0, -1), next(end_gaps), strict=True):
                excess[end] = np.fmax(excess[end], gaps.max(initial=0) / loose)
            if paths:
                pointwise = SAFETY * np.maximum(r.adjoint, r.control)
                excess = np.maximum(excess, pointwise / (PATH_FACTOR * tol))
            if excess.max() > 1:
                arcs = _refine_phase(arcs, r, excess, classify(r) if plain else None, merge)
        mesh.append(arcs)
    return tuple(mesh)


def _spectrum(r: Residuals) -> Array:
    """Legendre terms (interval, degree, column) of the scaled rates and controls."""
    duration = r.track.duration
    columns = [r.at["f"] * duration / r.xs, r.at["l"] * duration / r.qs, r.u / r.us]
    columns.append(r.at["Hx"] * duration * r.xs / r.size)
    values = np.concatenate([*columns, r.at["c"] / r.cs], axis=2)[:, 1:-1]
    return r.probe.fit @ defined(values)


def _refine_phase(
    arcs: PhaseMesh, r: Residuals, excess: Array, kinds: IntervalKinds | None, merge: bool
) -> PhaseMesh:
    g, spectrum = r.track.grid, _spectrum(r)
    damped = g.damped | kinds.damped if kinds else g.damped
    joins = _joins(r, excess, kinds) if kinds and merge else np.zeros(len(excess), bool)
    result, i = [], 0
    for arc in arcs:
        cuts = [0.0]
        degrees: list[int] = []
        flags: list[bool] = []
        for low, high in pairwise(arc.cuts):
            new = Division(WHOLE, int(g.degree[i]), damped[i])
            if i and joins[i - 1]:
                del cuts[-1], degrees[-1], flags[-1]
                new = Division(WHOLE, JOINED_DEGREE, damped[i])
            elif excess[i] > 1:
                finer = _divided(r, i, excess[i], spectrum[i], kinds)
                if (high - low) * min(np.diff(finer.cuts)) >= SHORTEST * max(high, SHORTEST):
                    new = finer
            cuts += [*(low + (high - low) * piece for piece in new.cuts[1:-1]), high]
            degrees += [new.degree] * (len(new.cuts) - 1)
            flags += [new.damped] * (len(new.cuts) - 1)
            i += 1
        chosen = frozenset(np.flatnonzero(flags).tolist())
        result.append(replace(arc, cuts=tuple(cuts), degrees=tuple(degrees), damped=chosen))
    return tuple(result)


def _joins(r: Residuals, excess: Array, kinds: IntervalKinds) -> Array:
    """Which intervals are merged with the next: short ones that closed in on a junction, and have
    been left behind by it."""
    g, busy = r.track.grid, (excess > 1) | kinds.junction | kinds.singular
    beside = np.convolve(busy, [1, 1, 1])[1:-1] > 0
    idle = ~beside & (g.degree <= 4) & (r.shares < BRIEF)
    return idle & np.append(idle[1:] & (g.arc[1:] == g.arc[:-1]), False) & kinds.continued


def _divided(
    r: Residuals, i: int, excess: float, terms: Array, kinds: IntervalKinds | None
) -> Division:
    g = r.track.grid
    degree, damped = int(g.degree[i]), bool(kinds and kinds.damped[i])
    ends = (g.low[i] == 0, g.first[i] + degree - 1 == g.last[g.arc[i]])
    if r.state[i] > UNRESOLVED and (i == 0) != (i == len(g.degree) - 1):
        return Division(REVERSED if i else GRADING, ROUGH_DEGREE + 1, damped)
    if kinds and kinds.junction[i]:
        if kinds.jump[i] and (cuts := cuts_around_jumps(r, i, excess)):
            return Division(cuts, 2 if r.shares[i] < BRIEF else 4, damped)
        return Division(*_at_junction(degree, excess, r.shares[i], kinds.jump[i]), damped)
    if kinds and kinds.singular[i] and r.control_gap[i] > r.state[i] / 100:
        more = degree < 6 or (degree < 10 and excess < 10)
        return Division(WHOLE if more else HALVES, min(degree + 2 * more, 10), damped)
    if g.arcs[g.arc[i]].singular:  # short intervals would make the arc ill-conditioned
        more = degree < MAX_DEGREE
        return Division(WHOLE, min(degree + 4, MAX_DEGREE)) if more else Division(HALVES, 12)
    if r.state[i] > UNRESOLVED and ends[0] != ends[1]:
        return Division(GRADING if ends[0] else REVERSED, ROUGH_DEGREE + 1, damped)
    highest = min(max(WIDEST // max(r.track.phase.nx, 1), MAX_DEGREE // 2), MAX_DEGREE)
    return Division(*_by_decay(terms, degree, excess, ends, highest), damped)


def _at_junction(
    degree: int, excess: float, share: float, jumps: bool
) -> tuple[tuple[float, ...], int]:
    """Equal pieces of low degree. Where a control may jump it is damped, which leaves it straight
    on four nodes and constant on two, so that it cannot overshoot its bounds."""
    count = min(max(math.ceil(2 * math.sqrt(excess)), 2), 4 if degree > 2 else 6)
    return _evenly(count), 2 if jumps and share / count < BRIEF else 4


def _by_decay(
    terms: Array, degree: int, excess: float, ends: tuple[bool, bool], highest: int
) -> tuple[tuple[float, ...], int]:
    """The pieces of an interval and their degree, from how fast its Legendre terms fall off."""
    if degree < 3:
        return WHOLE, 4
    envelope = np.abs(terms).max(axis=1)
    head, tail = envelope[degree - 3 : degree - 1].max(), envelope[degree : degree + 2].max()
    decay = min(max((tail / head) ** (1 / 3) if head > 0 else 0.0, 0.05), 0.95)
    gain = math.log(OVERSHOOT * excess)
    needed = degree + max(math.ceil(gain / -math.log(decay)), 2)
    if needed <= highest and (decay < ROUGH or needed <= degree + 2):
        return WHOLE, needed
    # Terms of one sign point to trouble at the right end, and alternating ones to the left.
    last = terms[degree - 3 : degree + 1, np.abs(terms[degree - 1 : degree + 1]).max(0).argmax()]
    agreement = last[1:] * last[:-1]
    if decay > ROUGH / 2 and ends[0] and (agreement < 0).all():
        return GRADING, ROUGH_DEGREE + 1
    if decay > ROUGH / 2 and ends[1] and (agreement > 0).all():
        return REVERSED, ROUGH_DEGREE + 1
    if decay >= ROUGH:
        return _evenly(3), ROUGH_DEGREE
    # Halving an interval about halves the ratio of its terms. Pieces keep room for another pass.
    roomy = max(highest - 4, MAX_DEGREE // 2)
    for count in (2, 3, 4):
        needed = math.ceil((gain - degree * math.log(decay)) / -math.log(decay / count))
        if needed <= roomy:
            break
    return _evenly(count), min(max(needed, 4), roomy)
