"""Radau collocation: a model on a mesh as a nonlinear program.

    minimise g[-1](z)  subject to  low <= [z, g[:-1](z)] <= high

The rows g are a constant sparse matrix times z, plus kernel outputs that are scattered into
place. One vector y holds a multiplier for each of [z, g], and 1 for the objective; the
Lagrangian is y . [z, g], so a multiplier is positive at an upper bound. All is in the user's
units: the solvers scale.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from occontrol.collocation.compiled.kernel import Array, JoinedFunctions, Kernel
from occontrol.collocation.compiled.model import Model
from occontrol.collocation.compiled.phase_model import OPEN, ZERO
from occontrol.collocation.transcription.layout import Layout, Numbering, Triplets
from occontrol.collocation.transcription.mesh import Mesh

END_SHARE = 0.01  # of what belongs to no node, like one node of a middling mesh
LEAST_WIDTH = 0.1  # of the mean interval
DENSE_ENTRIES = 20_000  # below this, a dense product takes less time than making a sparse matrix
KEPT_MESHES = 12  # transcriptions kept for a model: a search's mesh and a few refinements
KEPT_UNKNOWNS = 1000  # a larger one gives up its factors, which fill most of the memory, when left


@dataclass(frozen=True, eq=False)
class Block:
    """A kernel at several nodes."""

    kernel: Kernel
    columns: Array  # (node, unknown)
    data: Array  # (node, datum)
    rows: Array  # (node, output)
    factors: Array  # (node, output)


class Pattern:
    """A sparse matrix that is given as triplets, with repeats, and held by columns. `slots` says
    which nonzero each triplet adds to."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        keys, self.slots = np.unique(columns * shape[0] + rows, return_inverse=True)
        self.columns, self.rows = np.divmod(keys, shape[0])
        self.starts = np.searchsorted(self.columns, np.arange(shape[1] + 1))
        self.shape = shape

    def sum(self, values: Array) -> Array:
        """The nonzeros, from the values of the first triplets."""
        return np.bincount(self.slots[: len(values)], values, len(self.rows))

    def dense(self, nonzeros: Array) -> Array:
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = nonzeros
        return matrix

    def sparse(self, nonzeros: Array) -> csc_array:
        return csc_array((nonzeros, self.rows, self.starts), self.shape)

    def matrix(self, nonzeros: Array) -> Any:
        """Dense or sparse, whichever is quicker to make and to multiply by."""
        small = self.shape[0] * self.shape[1] <= DENSE_ENTRIES
        return self.dense(nonzeros) if small else self.sparse(nonzeros)

    def add_last(self, nonzeros: Array, values: Array) -> None:
        """Add the values of the last triplets to the nonzeros."""
        np.add.at(nonzeros, self.slots[len(self.slots) - len(values) :], values)


def _flat(arrays: Iterable[Array]) -> Array:
    return np.concatenate([array.ravel() for array in arrays])


def _joined(parts: list[Triplets]) -> Triplets:
    empty = (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    return tuple(map(_flat, zip(empty, *parts, strict=True)))


class NLP:
    def __init__(self, model: Model, mesh: Mesh) -> None:
        self.model, self.mesh = model, mesh
        unknowns, rows = Numbering(), Numbering()
        self.w = unknowns.take(len(model.variables))
        self.layouts = [
            Layout(phase, arcs, unknowns, rows)
            for phase, arcs in zip(model.phases, mesh, strict=True)
        ]
        self.end_rows = rows.take(len(model.constraints))
        self.n, self.m = unknowns.count, rows.count
        self.ends = np.concatenate([self.w, *(layout.ends for layout in self.layouts)])
        end_rows = np.append(self.m, self.end_rows)[None]
        self.blocks = [Block(layout.phase.node, *layout.block(self.w)) for layout in self.layouts]
        self.blocks += [
            Block(layout.phase.breakpoints.kernel, *layout.tie_block(self.w))
            for layout in self.layouts
            if layout.ties and layout.phase.breakpoints
        ]
        self.blocks += [
            Block(model.ends, self.ends[None], np.zeros((1, 0)), end_rows, np.ones(end_rows.shape))
        ]
        linear = [part for layout in self.layouts for part in layout.linear()]
        self._linear = _joined(linear)
        self.damping = _joined([part for layout in self.layouts for part in layout.damping()])
        self._gather()
        self._index_jacobian()
        self._index_hessian()
        self._bound()
        self.solvers: dict[type, Any] = {}  # what IPOPT and Newton keep for this NLP

    def _gather(self) -> None:
        """Say where each kernel's arguments stand in one vector, which holds z, the parameters,
        the blocks' data and the weights of the rows."""
        count = len(self.model.defaults)
        data = _flat(block.data for block in self.blocks)
        self._source = np.concatenate([np.zeros(self.n + count), data, np.zeros(self.m + 1)])
        start, parameters = self.n + count, self.n + np.arange(count)
        self._gathers = []
        for block in self.blocks:
            own = start + np.arange(block.data.size).reshape(block.data.shape)
            start += block.data.size
            shared = parameters[None].repeat(len(own), axis=0)
            self._gathers.append(np.concatenate([block.columns, own, shared], axis=1))

    def _index_jacobian(self) -> None:
        """Say which of [g, the Jacobian's nonzeros] each result of a kernel is added to."""
        blocks, damped, count = self.blocks, self.damping[0], self.m + 1
        entries: list[Triplets] = [
            (b.rows[:, b.kernel.jacobian_at[0]], b.columns[:, b.kernel.jacobian_at[1]])
            for b in blocks
        ]
        # The damping is added after scaling, but its entries need their places.
        entries += [self._linear[:2], (np.full(len(damped), self.m), damped)]
        rows, columns = map(_flat, zip(*entries, strict=True))
        self.jacobian = Pattern(rows, columns, (count, self.n))
        slots, targets, factors = count + self.jacobian.slots, [], []
        for block, (rows, _) in zip(blocks, entries, strict=False):
            own, slots = slots[: rows.size].reshape(rows.shape), slots[rows.size :]
            targets.append(np.concatenate([block.rows, own], axis=1))
            of_slopes = block.factors[:, block.kernel.jacobian_at[0]]
            factors.append(np.concatenate([block.factors, of_slopes], axis=1))
        self._first_order = _flat(self._gathers), _flat(targets), _flat(factors)
        slopes = self._linear[2]  # the linear terms add a constant to the Jacobian
        self._constant = np.bincount(slots[: len(slopes)], slopes, count + len(self.jacobian.rows))
        self._values = JoinedFunctions(
            [(b.kernel.values_and_jacobian, len(b.rows)) for b in blocks]
        )

    def _index_hessian(self) -> None:
        """A kernel's Hessian also takes its rows' weights, times the factors of those rows."""
        weights, entries, gathers, factors = len(self._source) - self.m - 1, [], [], []
        for block, gather in zip(self.blocks, self._gathers, strict=True):
            entries.append([block.columns[:, at] for at in block.kernel.hessian_at])
            gathers.append(np.concatenate([gather, weights + block.rows], axis=1))
            factors.append(np.concatenate([np.ones(gather.shape), block.factors], axis=1))
        rows, columns = map(_flat, zip(*entries, self.damping[:2], strict=True))
        self.hessian = Pattern(rows, columns, (self.n, self.n))
        self._second_order = _flat(gathers), _flat(factors)
        self._hessians = JoinedFunctions(
            [(b.kernel.lagrangian_hessian, len(b.rows)) for b in self.blocks]
        )

    def _bound(self) -> None:
        """Say which entry of the model's table bounds each of [z, g]."""
        box = np.full((self.n + self.m + 1, 2), ZERO)
        box[: self.n] = box[-1] = OPEN
        box[self.w] = np.reshape(self.model.variable_boxes, (-1, 2))
        inequality = np.array([not c.equality for c in self.model.constraints], bool)
        box[self.n + self.end_rows[inequality], 0] = OPEN[0]
        for layout in self.layouts:
            layout.bound(box, self.n)
        self.box = box.T.copy()

    @cached_property
    def tangential_times(self) -> Array:
        """Junction times that are not optimised, but follow from a condition of their own."""
        return np.array(
            [time for layout in self.layouts for time in layout.tangential_times()], int
        )

    @cached_property
    def shares(self) -> Array:
        """The share of its phase that each of [z, g] stands for: at a node, about its quadrature
        weight. A very short interval counts for more, or its barrier would be lost in rounding."""
        shares = np.full(self.n + self.m + 1, END_SHARE)
        for layout in self.layouts:
            g = layout.grid
            widths = g.width / len(layout.arcs) + LEAST_WIDTH / len(g.width)
            for entries in (layout.x[1:], layout.u, self.n + layout.paths):
                shares[entries] = (widths[g.interval] * g.weight)[:, None]
        return shares

    def _at(self, z: Array, parameters: Array) -> Array:
        self._source[: self.n] = z
        self._source[self.n : self.n + len(parameters)] = parameters
        return self._source

    def arguments(self, z: Array, parameters: Array) -> list[Array]:
        """Those of each block's kernel, with a row for each node."""
        source = self._at(z, parameters)
        return [source[gather] for gather in self._gathers]

    def values_and_jacobian(self, z: Array, parameters: Array) -> tuple[Array, Array]:
        """The rows, the objective last, and the nonzeros of their Jacobian."""
        gather, targets, factors = self._first_order
        results = self._values(self._at(z, parameters)[gather]) * factors
        found = np.bincount(targets, results, len(self._constant)) + self._constant
        (rows, columns, slopes), count = self._linear, self.m + 1
        return np.bincount(rows, slopes * z[columns], count) + found[:count], found[count:]

    def lagrangian_hessian(self, z: Array, parameters: Array, weights: Array) -> Array:
        """The nonzeros of the Hessian of `weights . g`."""
        (gather, factors), source = self._second_order, self._at(z, parameters)
        source[-len(weights) :] = weights
        return self.hessian.sum(self._hessians(source[gather] * factors))


def transcribe(model: Model, mesh: Mesh) -> NLP:
    nlp = model.nlps.pop(mesh, None)
    for other in model.nlps.values():
        if other.n > KEPT_UNKNOWNS:
            other.solvers.clear()
    nlp = nlp or NLP(model, mesh)
    model.nlps[mesh] = nlp
    if len(model.nlps) > KEPT_MESHES:
        del model.nlps[next(iter(model.nlps))]
    return nlp
