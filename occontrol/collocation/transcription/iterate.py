"""A point of the nonlinear program, read as trajectories, and its move to another mesh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.compiled.model import ParameterValues
from occontrol.collocation.transcription.layout import Layout
from occontrol.collocation.transcription.mesh import Mesh
from occontrol.collocation.transcription.piecewise import Piecewise
from occontrol.collocation.transcription.program import NLP, transcribe
from occontrol.collocation.transcription.radau import basis
from occontrol.collocation.transcription.scaling import Sizes, scales

SUDDEN = 1e3  # a multiplier this many times the one before it is an impulse
EDGE_IMPULSE = 10.0  # the same for a multiplier at a mesh edge, over the others of its interval
VANISHED = 1e-9  # a phase shorter than this, relative to the horizon, has no length


class PhaseIterate:
    """One phase of an iterate. Multipliers are in the minimising sense."""

    def __init__(self, layout: Layout, iterate: "Iterate") -> None:
        z, n = iterate.z, iterate.nlp.n
        self.layout, self.phase, self.grid = layout, layout.phase, layout.grid
        self.times, self.x, self.u, self.q = z[layout.times], z[layout.x], z[layout.u], z[layout.q]
        self.duration = float(self.times[-1] - self.times[0])
        self.vanished = self.duration <= VANISHED * iterate.sizes.horizon
        self.edges = self.grid.edges(self.times)
        self.steps = self.edges[1:] - self.edges[:-1]
        self.costate = iterate.y[n + layout.defects] / self.grid.weight[:, None]
        self.weights = iterate.y[n + layout.sums]  # of the integrals in the Hamiltonian
        entries = np.array([slot.full for slot in self.phase.paths], int).reshape(-1, 2)
        self.low, self.high = iterate.table[entries.T]  # of [x, u]
        self.constants = np.concatenate([iterate.w, iterate.case.parameters])
        self._row_multipliers = iterate.y[n:]
        self._y, self._box = iterate.y, iterate.nlp.box

    @cached_property
    def node_times(self) -> Array:
        return self.grid.node_times(self.times)

    @cached_property
    def node_multipliers(self) -> Array:
        """The NLP's multiplier of each limit at each node."""
        layout = self.layout
        masses = layout.sides * self._y[layout.where]
        pinned = self._box[0, layout.where] == self._box[1, layout.where]
        return np.where(layout.imposed, masses, np.where(pinned, 0.0, np.maximum(masses, 0.0)))

    @cached_property
    def multipliers(self) -> tuple[Array, Array]:
        """Each limit's multiplier per unit time at the nodes, and its impulse at the end of each
        interval.

        A limit on states alone has impulses, which make the costate jump. They are expected at the
        end of an arc, and recognised at other mesh edges by their size. The node there carries both
        parts; the smooth one is extrapolated from the nodes before.
        """
        g, limits, masses = self.grid, self.phase.limits, self.node_multipliers
        spans = (self.steps[g.interval] * g.weight)[:, None]
        density = masses / np.where((spans == 0) | self.vanished, np.inf, spans)
        impulses = np.zeros((len(g.degree), len(limits)))
        if not masses.any():
            return density, impulses
        lasts, inner = g.first + g.degree - 1, density.copy()
        inner[lasts] = 0.0
        sudden = density[lasts] > EDGE_IMPULSE * np.maximum.reduceat(inner, g.first)
        sudden &= ~self.layout.imposed[lasts]
        sudden[g.interval[g.last]] = True
        sudden &= np.array([limit.order > 0 for limit in limits])
        sudden[-1, list(self.cornered)] = True
        for i, j in np.argwhere(sudden & (masses[lasts] != 0)).tolist():
            first, last, top = g.first[i], lasts[i], g.rules[i].fit[-1]
            smooth = -top[:-1] @ density[first:last, j] / top[-1]
            if not self.layout.imposed[first, j]:
                smooth = np.clip(smooth, 0.0, density[last, j]) * (density[last - 1, j] > 0)
            density[last, j] = smooth
            impulses[i, j] = masses[last, j] - smooth * spans[last, 0]
        return density, impulses

    @cached_property
    def cornered(self) -> set[int]:
        """Limits on controls that have an impulse at tf. A mixed limit that is met just there, with
        its controls on their bounds or of no effect, acts as one on the states."""
        limits, found = self.phase.limits, set()
        before, last = self.node_multipliers[-2:]
        for j, limit in enumerate(limits):
            if limit.bounded is None and not limit.order and last[j] > SUDDEN * abs(before[j]):
                bounds = {
                    k: other.controls[0]
                    for k, other in enumerate(limits)
                    if other.bounded is not None and not other.order and last[k] > 0
                }
                if not self._levers(j) - set(bounds.values()):
                    found |= {j, *(k for k, control in bounds.items() if control in limit.controls)}
        return found

    def _levers(self, j: int) -> set[int]:
        """The controls that move limit j at tf. A parameter of zero can cut one off."""
        nu = self.phase.nu
        moved = self.u[-1] + np.eye(nu + 1, nu) * (1 + np.abs(self.u[-1]))
        point = (self.x[-1], moved, self.times[-1:], self.constants)
        margins = self.phase.rates.named(nu + 1, *point)["c"][:, j]
        return set(np.flatnonzero(margins[:-1] != margins[-1]).tolist())

    @cached_property
    def modes(self) -> Array:
        """For each arc, the last inputs of the phase's functions: the sides that branches take."""
        return np.hstack([self.layout.modes, self.phase.timing(self.times)])

    @cached_property
    def tie_forces(self) -> Array:
        """What each tie adds to the Lagrangian's slopes in its edge's time and in the variables."""
        layout = self.layout
        assert self.phase.breakpoints is not None
        edges, conditions = zip(*layout.ties, strict=True)
        slopes = self.phase.breakpoints.slopes(self.times[list(edges)], conditions, self.constants)
        return slopes * self._row_multipliers[layout.tie_rows, None]

    def curve(self, values: Array) -> Piecewise:
        return Piecewise(self.edges, self.grid.fit(values))


@dataclass(frozen=True, eq=False)
class Iterate:
    nlp: NLP
    case: ParameterValues
    sizes: Sizes
    z: Array
    y: Array
    objective: float = np.nan  # in the minimising sense
    complementarity_gap: float = np.inf  # the objective's error from solving the NLP inexactly

    @property
    def w(self) -> Array:
        return self.z[self.nlp.w]

    @property
    def durations(self) -> Array:
        return self.z[[layout.duration[0] for layout in self.nlp.layouts]]

    @cached_property
    def table(self) -> Array:
        return self.nlp.model.table_at(self.w, self.case.parameters)

    @cached_property
    def scale(self) -> Array:
        """The size of each of [z, g], here."""
        return scales(self.nlp, self.sizes, self.inside, self.case)

    @cached_property
    def inside(self) -> Array:
        """z, moved within the bounds of its case."""
        low, high = self.case.table[self.nlp.box[:, : self.nlp.n]]
        return np.minimum(np.maximum(self.z, low), high)

    @cached_property
    def tracks(self) -> list[PhaseIterate]:
        return [PhaseIterate(layout, self) for layout in self.nlp.layouts]

    def resized(self) -> "Iterate":
        """The same point, with typical sizes taken from it."""
        return replace(self, sizes=self.sizes.updated(self.nlp, self.z))

    def moved(self, mesh: Mesh, times: list[Array] | None = None) -> "Iterate":
        """The same trajectories on another mesh, whose arcs begin and end at `times`."""
        old, nlp = self.nlp, transcribe(self.nlp.model, mesh)
        z, y = np.zeros(nlp.n), np.zeros(nlp.n + nlp.m + 1)
        y[-1] = 1.0
        for index, (track, layout) in enumerate(zip(self.tracks, nlp.layouts, strict=True)):
            _carry(track, layout, track.times if times is None else times[index], z, y)
            y[layout.duration] = self.y[track.layout.duration]
            y[layout.x[0]] = self.y[track.layout.x[0]]
            y[layout.x[-1]] = self.y[track.layout.x[-1]]
            y[layout.times[0]] = self.y[track.layout.times[0]]
        z[nlp.ends] = self.z[old.ends]
        y[nlp.w] = self.y[old.w]
        y[nlp.n + nlp.end_rows] = self.y[old.n + old.end_rows]
        return Iterate(nlp, self.case, self.sizes, z, y)


def _carry(track: PhaseIterate, layout: Layout, times: Array, z: Array, y: Array) -> None:
    g, old, n, nx = layout.grid, track.grid, len(z), track.phase.nx
    z[layout.times], z[layout.lengths] = times, np.diff(times)
    z[layout.duration] = times[-1] - times[0]
    y[n + layout.sums] = track.weights
    t = g.node_times(times)
    if track.vanished:
        interval, s = np.zeros(g.size, int), np.ones(g.size)
    else:
        # Each node belongs to the interval on its left, whatever rounding does at an edge.
        edges = np.maximum.accumulate(track.edges)
        nudge = 1e-3 * g.weight * np.diff(g.edges(times))[g.interval]
        interval = np.searchsorted(edges[1:-1], t - nudge)
        steps = np.where(track.steps > 0, track.steps, np.inf)[interval]
        s = np.clip((t - track.edges[interval]) / steps, 0.0, 1.0)
    density, nu = track.multipliers[0], track.phase.nu
    terms = basis(s, int(old.degree.max()) + 1)[:, None, :]
    x = (terms @ old.fit(track.x)[interval])[:, 0]
    nodal = (terms[..., :-1] @ old.fit(np.hstack([track.costate, track.u, density]))[interval])[
        :, 0
    ]
    # A state that a polynomial carries past its bound may be outside a function's domain.
    straight = (1 - s[:, None]) * track.x[old.first[interval]]
    straight += s[:, None] * track.x[(old.first + old.degree)[interval]]
    inside = (x > track.low[:nx]) & (x < track.high[:nx])
    z[layout.x[1:]] = np.where(inside, x, straight)
    z[layout.u] = np.clip(nodal[:, nx : nx + nu], track.low[nx:], track.high[nx:])
    y[n + layout.defects] = nodal[:, :nx] * g.weight[:, None]
    old_times = old.node_times(track.times)
    nearest = np.searchsorted((old_times[1:] + old_times[:-1]) / 2, t)
    spans = np.diff(g.edges(times))[g.interval] * g.weight
    # A multiplier is smooth only where its limit is active throughout the interval.
    smooth = np.logical_and.reduceat((density > 0) | track.layout.imposed, old.first)[interval]
    masses = np.where(smooth, nodal[:, nx + nu :], density[nearest]) * spans[:, None]
    limits = track.phase.limits
    for j in np.flatnonzero(layout.imposed.any(axis=0)):  # an imposed limit relieves its rivals
        rivals = np.array([other.controls == limits[j].controls for other in limits])
        masses[layout.imposed[:, j, None] & rivals & ~layout.imposed] = 0.0
    impulses = track.multipliers[1]
    masses[-1] += impulses[-1]
    if (
        np.array_equal(times, track.times) and not track.vanished
    ):  # the edges stay, with their impulses
        np.add.at(masses, np.searchsorted((t[1:] + t[:-1]) / 2, track.edges[1:-1]), impulses[:-1])
    np.add.at(y, layout.where, layout.sides * masses)
