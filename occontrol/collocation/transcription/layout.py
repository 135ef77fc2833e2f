"""Where one phase's unknowns and equations stand in the nonlinear program."""

import math
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.compiled.phase_model import OPEN, ZERO, PhaseModel
from occontrol.collocation.transcription.mesh import PhaseMesh, grid
from occontrol.collocation.transcription.radau import radau
from occontrol.collocation.transcription.ties import edge_ties

DAMPING = 100.0  # against an objective of size 1; at 1, stiff problems still gained by chattering

Degree = TypeVar("Degree", int, Array)
Triplets = tuple[Array, ...]  # rows, columns and values, of one shape


class Numbering:
    def __init__(self) -> None:
        self.count = 0

    def take(self, *shape: int) -> Array:
        start, self.count = self.count, self.count + math.prod(shape)
        return np.arange(start, self.count).reshape(shape)


def undamped_terms(degree: Degree) -> Degree:
    """The Legendre terms left free in a damped control. The nodes integrate its products with the
    states exactly, so the optimiser cannot gain from an error of the quadrature."""
    return (degree + 1) // 2


def _triplets(rows: Array, columns: Array, values: Array | float) -> Triplets:
    """The three, broadcast to one shape. Adding zeros is quicker than `broadcast_arrays`."""
    zeros = np.zeros(np.broadcast(rows, columns, values).shape, int)
    return rows + zeros, columns + zeros, values + zeros.astype(float)


class Layout:
    """A phase on its mesh. Each integral, and each arc's start and length, is an unknown, which
    keeps the Hessian sparse whatever the objective makes of them."""

    def __init__(
        self, phase: PhaseModel, arcs: PhaseMesh, unknowns: Numbering, rows: Numbering
    ) -> None:
        self.phase, self.arcs, self.grid = phase, arcs, grid(arcs)
        nodes, several = self.grid.size, len(arcs) > 1
        self.times = unknowns.take(len(arcs) + 1)
        self.lengths = unknowns.take(len(arcs))
        self.duration = unknowns.take(1) if several else self.lengths
        self.x = unknowns.take(nodes + 1, phase.nx)
        self.u = unknowns.take(nodes, phase.nu)
        self.q = unknowns.take(phase.nq)
        self.ends = np.concatenate([self.times[[0, -1]], self.x[0], self.x[-1], self.q])
        sides = [
            [arc.settled * (2 * (j in arc.active) - 1) for j in phase.branches] for arc in arcs
        ]
        self.modes = np.array(sides, float)  # (arc, branch)
        self.defects = rows.take(nodes, phase.nx)
        self.sums = rows.take(phase.nq)
        self.paths = rows.take(nodes, phase.path_rows)
        self.ties = edge_ties(arcs)
        self.tie_rows = rows.take(len(self.ties))
        self.clock = rows.take(len(arcs) + several)
        self.damped = np.tile(self.grid.damped[:, None], phase.nu)  # (interval, control)
        for index, arc in enumerate(arcs):
            for control in arc.singular:
                self.damped[self.grid.arc == index, control] = True

    def block(self, w: Array) -> tuple[Array, Array, Array, Array]:
        """The columns, data, rows and factors of the node kernel."""
        g, phase = self.grid, self.phase
        arc, width = g.node_arc[:, None], g.width[g.interval][:, None]
        shared, sums = np.tile(w, (g.size, 1)), np.tile(self.sums, (g.size, 1))
        columns = np.hstack([self.x[1:], self.u, self.times[arc], self.lengths[arc], shared])
        rows = np.hstack([self.defects, sums, self.paths])
        factors = np.ones(rows.shape)
        factors[:, : phase.nx] = width
        factors[:, phase.nx : phase.nx + phase.nq] = width * g.weight[:, None]
        data = [g.fraction, self.modes[g.node_arc]]
        if phase.breakpoints:
            data.append(g.node_arc < len(self.arcs) - 1)
        return columns, np.column_stack(data), rows, factors

    def tie_block(self, w: Array) -> tuple[Array, Array, Array, Array]:
        """The same for the kernel that ties edges to breakpoints."""
        edges, conditions = zip(*self.ties, strict=True)
        columns = np.column_stack([self.times[list(edges)], np.tile(w, (len(edges), 1))])
        return columns, np.array(conditions), self.tie_rows[:, None], np.ones((len(edges), 1))

    def linear(self) -> Iterator[Triplets]:
        g, steps = self.grid, self.clock[: len(self.arcs)]
        for degree in set(g.degree.tolist()):
            support = g.first[g.degree == degree, None] + np.arange(degree + 1)
            yield _triplets(
                self.defects[support[:, :-1, None]],
                self.x[support[:, None, :]],
                -radau(degree).slopes[1:, :, None],
            )
        yield _triplets(self.sums, self.q, -1)
        terms = np.column_stack([self.times[1:], self.times[:-1], self.lengths])
        yield _triplets(steps[:, None], terms, np.array([1, -1, -1]))
        if len(self.arcs) > 1:
            terms = np.array([self.times[-1], self.times[0], self.duration[0]])
            yield _triplets(self.clock[-1:], terms, np.array([1, -1, -1]))

    def damping(self) -> Iterator[Triplets]:
        """The matrix P of the penalty u'Pu / 2 on the scaled controls: on each damped interval, its
        width times the mean square of the upper half of the control's Legendre terms."""
        g = self.grid
        intervals, controls = np.nonzero(self.damped)
        for degree in set(g.degree[intervals].tolist()):
            alike, free = g.degree[intervals] == degree, undamped_terms(degree)
            nodes = self.u[
                g.first[intervals[alike], None] + np.arange(degree), controls[alike, None]
            ]
            upper = radau(degree).fit[free:]
            square = upper.T / (2 * np.arange(free, degree) + 1) @ upper
            weights = DAMPING * g.width[intervals[alike], None, None] / len(self.arcs)
            yield _triplets(nodes[:, :, None], nodes[:, None, :], weights * square)

    def bound(self, box: Array, n: int) -> None:
        """Fill in this phase's part of `box`, for an NLP with `n` unknowns."""
        phase, g = self.phase, self.grid
        along = np.hstack([self.x[1:], self.u])
        box[along] = np.array([slot.box for slot in phase.paths], int).reshape(-1, 2)
        box[self.x[0]] = box[self.x[1]]
        box[self.times[0]] = phase.start.box
        if self.ties:  # an arc between breakpoints, or one and an end, must not turn over
            firm = np.isin(range(len(self.times)), [0, len(self.arcs), *dict(self.ties)])
            box[self.lengths[firm[:-1] & firm[1:]], 0] = ZERO
        box[self.duration] = phase.duration_box
        # For each node and limit: its place in [z, g], and whether it holds with equality.
        self.where = np.zeros((g.size, len(phase.limits)), int)
        self.imposed = np.zeros(self.where.shape, bool)
        self.sides = np.array([1 if lim.row is not None else lim.side for lim in phase.limits])
        for j, limit in enumerate(phase.limits):
            if limit.row is None:
                self.where[:, j] = along[:, limit.bounded]
            else:
                self.where[:, j] = n + self.paths[:, limit.row]
                box[self.where[:, j], 0] = ZERO if limit.equality else OPEN[0]
            self.imposed[:, j] = limit.equality
        self._impose(box)
        for ends, slots in ((self.x[0], phase.initial), (self.x[-1], phase.final)):
            for index, slot in zip(ends, slots, strict=True):
                for side in (0, 1):
                    if slot.box[side] != OPEN[side]:
                        box[index, side] = slot.box[side]

    def _impose(self, box: Array) -> None:
        """Hold each arc's limits with equality, and lift them on the far side of a junction,
        where they would be weakly active and make the NLP degenerate."""
        g, lifted = self.grid, np.zeros(self.where.shape, bool)
        for index, arc in enumerate(self.arcs):
            for j in arc.active:
                self.imposed[g.node_arc == index, j] |= not self.phase.limits[j].branch
            self.imposed[g.last[index], list(arc.resting)] = True
            for j in arc.entry.limits if arc.entry else ():
                on_states = self.phase.limits[j].order > 0
                if on_states or (arc.entry and arc.entry.tangent is not None):
                    lifted[(g.node_arc == index) | (g.node_arc == index - 1), j] = True
                if on_states:
                    self.imposed[g.last[index - 1], j] = True
                    lifted[-1, j] = False
        for j in np.flatnonzero(self.imposed.any(axis=0)).tolist():
            own = int(self.sides[j] > 0)
            held = self.where[self.imposed[:, j], j]
            box[held, 1 - own] = box[held, own]
        lifted[:, self.phase.branches] = True
        for j in np.flatnonzero(lifted.any(axis=0)).tolist():
            own = int(self.sides[j] > 0)
            free = self.where[lifted[:, j], j]
            box[free[box[free, 0] != box[free, 1]], own] = OPEN[own]

    def tangential_times(self) -> list[int]:
        return [
            int(time)
            for time, arc in zip(self.times, self.arcs, strict=False)
            if arc.entry and arc.entry.tangent is not None
        ]

    def junctions(self) -> Iterator[Triplets]:
        """For each tangential time, a row of that number whose product with [z, g] must be zero."""
        g = self.grid
        for index, arc in enumerate(self.arcs):
            if arc.entry is None or arc.entry.tangent is None:
                continue
            j, node = arc.entry.tangent, g.last[index - 1]
            order, margin = self.phase.limits[j].order, self.where[:, j]
            leaving = j in self.arcs[index - 1].active
            rule = g.rules[g.interval[node + leaving]]  # the interval on the free side
            count = len(rule.points)
            if order == 0 and leaving:  # the margin starts from zero
                nodes = margin[node : node + count + 1]
                factors = np.append(-1.0, (-1.0) ** np.arange(count) @ rule.fit)
            elif order == 0:  # it comes to zero
                nodes, factors = margin[node : node + 2], np.array([1.0, -1.0])
            elif leaving:  # its first derivative that holds a control starts from zero
                nodes = margin[node : node + count + 1]
                factors = np.linalg.matrix_power(rule.slopes / count**2, order)[0]
            else:  # it comes to zero with no slope
                k = np.arange(count)
                nodes, factors = (
                    margin[node + 1 - count : node + 1],
                    k * (k + 1) / count**2 @ rule.fit,
                )
            yield _triplets(self.times[index], nodes, factors)
