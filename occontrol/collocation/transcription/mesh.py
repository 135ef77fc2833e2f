"""Meshes: a phase is a row of arcs, and an arc is a row of intervals."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.transcription.radau import radau


@dataclass(frozen=True)
class Junction:
    """The start of an arc. Its time is an unknown.

    Where a control or a law jumps, the time is optimised. Where the limit `tangent` is met or left
    without a jump, or only touched, the objective is flat in the time or at a maximum. That time
    is tangential: it follows from the limit's margin meeting zero as smoothly as it must.
    """

    limits: tuple[int, ...]  # those that are met, left or touched here
    tangent: int | None = None


@dataclass(frozen=True)
class Arc:
    cuts: tuple[float, ...]  # the intervals' edges, from 0 to 1
    degrees: tuple[int, ...]  # nodes in each interval
    active: frozenset[int] = frozenset()  # limits that hold with equality throughout
    singular: tuple[int, ...] = ()  # controls that nothing determines; damped on every interval
    entry: Junction | None = None
    damped: frozenset[int] = frozenset()  # intervals on which all controls are damped
    settled: bool = False  # whether `active` also fixes the side that each branch takes
    resting: frozenset[int] = frozenset()  # branches on whose corner the path stays throughout
    ties: tuple[tuple[int, tuple[int, float]], ...] = ()  # what fixes its start (0) or end (1)


PhaseMesh = tuple[Arc, ...]
Mesh = tuple[PhaseMesh, ...]


def uniform(intervals: int, degree: int) -> PhaseMesh:
    cuts = tuple(np.linspace(0, 1, intervals + 1).tolist())
    return (Arc(cuts, (degree,) * intervals),)


def count_nodes(mesh: Mesh) -> int:
    return sum(sum(arc.degrees) for arcs in mesh for arc in arcs)


class Grid:
    """The index arrays of one phase's mesh."""

    def __init__(self, arcs: PhaseMesh) -> None:
        self.arcs = arcs
        # For each interval:
        self.degree = np.array([degree for arc in arcs for degree in arc.degrees])
        self.arc = np.repeat(np.arange(len(arcs)), [len(arc.degrees) for arc in arcs])
        self.low = np.array([cut for arc in arcs for cut in arc.cuts[:-1]])
        self.width = np.array([cut for arc in arcs for cut in arc.cuts[1:]]) - self.low
        self.damped = np.array([i in arc.damped for arc in arcs for i in range(len(arc.degrees))])
        self.first = np.cumsum(self.degree) - self.degree
        # For each node:
        self.rules = [radau(degree) for degree in self.degree.tolist()]
        self.interval = np.repeat(np.arange(len(self.degree)), self.degree)
        self.node_arc = self.arc[self.interval]
        self.weight = np.concatenate([rule.weights for rule in self.rules])
        points = np.concatenate([rule.points for rule in self.rules])
        self.fraction = self.low[self.interval] + self.width[self.interval] * points
        self.size = len(points)
        # For each arc, its last node:
        self.last = np.cumsum([sum(arc.degrees) for arc in arcs]) - 1

    def edges(self, times: Array) -> Array:
        """The intervals' edges, given the arcs'."""
        lengths = times[1:] - times[:-1]
        return np.append(times[self.arc] + lengths[self.arc] * self.low, times[-1])

    def node_times(self, times: Array) -> Array:
        return times[self.node_arc] + (times[1:] - times[:-1])[self.node_arc] * self.fraction

    def fit(self, values: Array) -> Array:
        """Legendre coefficients (interval, degree, column) of values at the nodes.

        With one more row than nodes, the first is the value at t0, and the fit is continuous.
        """
        gather, nodal, continuous = self._fits
        if len(values) == self.size:
            return nodal @ values[np.minimum(gather[:, :-1], self.size - 1)]
        return continuous @ values[np.minimum(gather, self.size)]

    @cached_property
    def _fits(self) -> tuple[Array, Array, Array]:
        most = int(self.degree.max())
        nodal = np.zeros((len(self.rules), most, most))
        continuous = np.zeros((len(self.rules), most + 1, most + 1))
        for degree in set(self.degree.tolist()):
            alike = self.degree == degree
            nodal[alike, :degree, :degree] = radau(degree).fit
            continuous[alike, : degree + 1, : degree + 1] = radau(degree).fit_state
        return self.first[:, None] + np.arange(most + 1), nodal, continuous


@lru_cache(maxsize=64)
def grid(arcs: PhaseMesh) -> Grid:
    return Grid(arcs)
