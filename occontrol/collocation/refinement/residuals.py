"""How well an iterate meets the continuous problem between its nodes."""

from functools import cache, cached_property

import numpy as np

from occontrol.collocation.compiled.kernel import Array, defined
from occontrol.collocation.transcription.iterate import PhaseIterate
from occontrol.collocation.transcription.layout import undamped_terms
from occontrol.collocation.transcription.radau import basis, probe
from occontrol.collocation.transcription.ties import unsampled

EXTRA_POINTS = 3  # probe points beyond the degree: enough to see the first neglected terms
COMPLIANCE = 1e4  # the most that a state is taken to move for a unit of scaled force
FLAT = 1e-9  # a scaled curvature of the Hamiltonian below this is none


@cache
def _dense(count: int) -> Array:
    """Values at `probe(count)`'s inner points to value, slope and curvature on a dense grid."""
    p = probe(count)
    derivative = p.fit @ p.slopes[1:-1]
    values = basis(_DENSE, count)
    return np.stack([values, values @ derivative, values @ derivative @ derivative]) @ p.fit


_DENSE = (1 - np.cos(np.linspace(0, np.pi, 49))) / 2
_REACH = np.gradient(_DENSE)[:, None]


def _peaks(values: Array) -> Array:
    """The largest value on each interval, found between the probe points too."""
    value, slope, curvature = _dense(values.shape[1] - 2)[:, None] @ values[:, 1:-1]
    offset = -slope / np.where(curvature < 0, curvature, -np.inf)
    top = _DENSE[:, None] + offset
    near = (np.abs(offset) <= _REACH) & (top > 0) & (top < 1)
    return np.fmax(value + np.where(near, slope * offset / 2, 0.0), values.max(1)[:, None]).max(1)


def worst_case(errors: Array) -> Array:
    """Where a function is undefined between the nodes, the interval is as wrong as can be."""
    return np.where(np.isfinite(errors), errors, 1.0)


class Residuals:
    """One phase, probed. Sampled arrays are (interval, point, column); errors are relative."""

    curved: Array  # (interval, control): whether H has curvature throughout
    margin: Array
    excess: Array
    _overshoot: Array

    def __init__(self, track: PhaseIterate, scale: Array, size: float) -> None:
        phase, g, layout, nx = track.phase, track.grid, track.layout, track.phase.nx
        self.track, self.size = track, size
        self.xs, self.us, self.qs = scale[layout.x[0]], scale[layout.u[0]], scale[layout.q]
        self.cs = scale[layout.where[0]]
        self.constants = track.constants
        most = int(g.degree.max())
        self.probe = p = probe(most + EXTRA_POINTS)
        self.t = track.edges[:-1, None] + track.steps[:, None] * p.points
        self.shares = np.abs(track.steps) / track.duration
        self.dt = track.steps[:, None] * p.weights
        series = g.fit(track.x)
        self.x, self._dx = p.basis[:, : most + 1] @ series, p.slopes[:, : most + 1] @ series
        self.series = g.fit(np.hstack([track.u, track.costate, track.multipliers[0]]))
        nodal = p.basis[:, :most] @ self.series
        self.unclipped = nodal[..., : phase.nu]
        self.u = np.clip(self.unclipped, track.low[nx:], track.high[nx:])
        self.costate = nodal[..., phase.nu : phase.nu + nx]
        self.multiplier = nodal[..., phase.nu + nx :]
        # The limits whose multipliers may not be negative:
        self.signed = np.array(
            [not (limit.equality or limit.branch) for limit in phase.limits], bool
        )
        self.holding = layout.imposed[g.first] & self.signed  # (interval, limit)
        self.on_states = np.array([limit.order > 0 for limit in phase.limits], bool)
        self.modes = layout.modes[g.arc]  # (interval, branch)
        self.at = self._evaluate(self.costate)
        self.node_times = track.node_times
        self.nodes = phase.rates.named(
            g.size,
            track.x[1:],
            track.u,
            self.node_times[:, None],
            self.constants,
            track.modes[g.node_arc],
        )
        self.impulses = self._impulses()
        for k, (edge, _) in enumerate(layout.ties):
            before = g.interval[g.last[edge - 1]]
            self.impulses["Hw"][before] += track.tie_forces[k, 1:]
            self.impulses["Ht"][before] += track.tie_forces[k, 0] * (edge > 0)
        with np.errstate(all="ignore"):
            self._measure()

    def _evaluate(self, costate: Array, limits: Array | float = 1.0) -> dict[str, Array]:
        """The Hamiltonian and its derivatives at the probe points. The path constraints'
        multipliers are scaled by `limits`, so 0 leaves their terms out."""
        track, count, nx = self.track, self.t.size, self.track.phase.nx
        floor = np.where(self.signed & ~self.on_states, 0.0, -np.inf)
        held = np.clip(self.x, track.low[:nx], track.high[:nx])
        x, u, t, costate, multiplier = (
            a.reshape(count, a.size // count)
            for a in (held, self.u, self.t, costate, np.maximum(self.multiplier, floor) * limits)
        )
        modes = np.repeat(track.modes[track.grid.arc], self.t.shape[1], axis=0)
        found = track.phase.hamiltonian.named(
            count, x, u, t, self.constants, costate, track.weights, multiplier, modes
        )
        return {name: a.reshape(*self.t.shape, a.shape[1]) for name, a in found.items()}

    def _impulses(self) -> dict[str, Array]:
        """What the limits' impulses add to Hx, Ht and Hw, at each interval's end."""
        track, last = self.track, self.track.grid.first + self.track.grid.degree - 1
        impulses, nx = track.multipliers[1], track.phase.nx
        if not impulses.any():
            shapes = {name: (len(last), self.at[name].shape[2]) for name in ("Hx", "Ht", "Hw")}
            return {name: np.zeros(shape) for name, shape in shapes.items()}
        point = (track.x[last + 1], track.u[last], track.edges[1:, None], self.constants)
        found = track.phase.hamiltonian.named(
            len(last), *point, np.zeros(nx + track.phase.nq), impulses, track.modes[track.grid.arc]
        )
        return {name: defined(values) for name, values in found.items()}

    def _measure(self) -> None:
        track, p, at, g = self.track, self.probe, self.at, self.track.grid
        h, weights = track.steps[:, None, None], p.weights[1:-1]
        defect = (h * at["f"] - self._dx)[:, 1:-1]
        lost = unsampled(track, np.sort(self.t.ravel()))
        lost_x, lost_q = lost[:, : len(self.xs)], lost[:, len(self.xs) :]
        errors = np.abs(p.integrate @ defect) + np.abs(lost_x)[:, None]
        self.state = worst_case((errors / self.xs).max(axis=(1, 2), initial=0))

        by_nodes = np.add.reduceat(self.nodes["l"] * g.weight[:, None], g.first)
        missed = h[:, 0] * (weights @ at["l"][:, 1:-1] - by_nodes) + lost_q
        self.integral = worst_case(np.abs(missed / self.qs).max(axis=1, initial=0))

        signed_drift = self.costate - self.costate[:, :1] + h * (p.integrate @ at["Hx"][:, 1:-1])
        jump = np.abs(self.costate[1:, 0] - self.costate[:-1, -1] + self.impulses["Hx"][:-1]) / 2
        drift = np.abs(signed_drift).max(axis=1)
        drift[:-1] = np.maximum(drift[:-1], jump)
        drift[1:] = np.maximum(drift[1:], jump)
        reference = np.maximum(np.abs(self.costate).max(axis=1), self.size / self.xs)
        self.adjoint = worst_case((drift / reference).max(axis=1, initial=0))

        self.control_gap = np.abs(track.steps) * self._controls() / self.size
        self._limits()
        slack = (h * self.multiplier * self.margin)[:, 1:-1].sum(axis=2)
        weighted = (self.costate[:, 1:-1] * defect).sum(axis=2) + slack
        masses = np.add.reduceat(np.abs(track.node_multipliers), g.first)
        self.terms = {
            "dual-weighted residual": np.abs(missed @ track.weights + weighted @ weights)
            / self.size,
            "second order": (drift * (weights @ np.abs(defect))).sum(axis=1) / self.size,
            "control": self.control_gap,
            "violation": (masses * self.cs * self.excess).sum(axis=1) / self.size + self._overshoot,
            "wrong sign": self._wrong_sign(),
            "adjoint": self._adjoint_gain(signed_drift, reference),
        }
        self.objective = worst_case(sum(self.terms.values(), np.zeros(len(h))))

    def _wrong_sign(self) -> Array:
        """A limit on states that pulls where it should push hides a better solution nearby, by
        about the square of that force."""
        track, scale = self.track, self.cs / self.size
        pull = track.steps[:, None] * (self.probe.weights @ np.maximum(-self.multiplier, 0.0))
        pull = (pull * scale * (self.holding & self.on_states)).sum(axis=1)
        pull += (np.maximum(-track.multipliers[1], 0.0) * scale) @ (self.on_states & self.signed)
        return pull * np.minimum(COMPLIANCE * pull, 1.0)

    def _adjoint_gain(self, drift: Array, reference: Array) -> Array:
        """What costates that miss their equation may hide: about the square of the miss.

        Where a limit on states is touched within an interval, the true costate jumps and the
        polynomial misses it by the size of the jump. The controls may not feel that costate at all,
        so H is minimised again with the miss corrected, and only what then remains is squared.
        """
        track, gain = self.track, np.minimum(self.adjoint, 1.0) ** 2 * self.shares
        if self.holding.any() or not track.node_multipliers[:, self.on_states].any():
            return gain
        again = self._evaluate(self.costate - drift)
        change = self.probe.integrate @ (again["Hx"] - self.at["Hx"])[:, 1:-1]
        remaining = (np.abs(change).max(axis=1) * track.steps[:, None] / reference).max(axis=1)
        corrected = np.abs(track.steps) * self._gain(again)[0] / self.size
        return np.fmin(gain, corrected + remaining**2 * self.shares)

    def _gain(self, at: dict[str, Array]) -> tuple[Array, Array, Array, Array, Array]:
        """The mean excess of H over its minimum in the controls; and the step to that minimum, the
        slope and curvature of H, and where that curvature counts."""
        track, nx, u = self.track, self.track.phase.nx, self.u
        slope, curvature = at["Hu"].copy(), at["Huu"].copy()
        # The ends count too, where they are defined: a switch may hide before the first node.
        ends = slice(None, None, len(self.probe.points) - 1)
        for values in (slope, curvature):
            values[:, ends] = defined(values[:, ends])
        curved = curvature * self.us**2 > FLAT * self.size / track.duration
        step = np.where(curved, -slope / curvature, -np.sign(slope) * self.us)
        step = np.clip(u + np.clip(step, -self.us, self.us), track.low[nx:], track.high[nx:]) - u
        gain = -step * (slope + np.where(curved, curvature, 0.0) * step / 2)
        # Where the polynomial overshoots a bound, the control that is returned is not the NLP's.
        gain += np.abs(slope * (self.unclipped - u))
        return gain.sum(axis=2) @ self.probe.shares, step, slope, curvature, curved

    def _controls(self) -> Array:
        """Estimate the controls' error, and return the mean excess of H over its minimum."""
        track = self.track
        gain, step, slope, curvature, curved = self._gain(self.at)
        self.curved = np.asarray(curved[:, 1:-1].all(axis=1))
        self.control = worst_case(np.abs(step * curved / self.us).max(axis=(1, 2), initial=0))
        self.descent = self._descent(step, slope, curvature, curved)
        # A singular control does not show in Hu; its last Legendre term estimates its error.
        i, k = np.nonzero(track.layout.damped & ~self.curved)
        tails = self.series[i, undamped_terms(track.grid.degree[i]) - 1, k] / self.us[k]
        np.maximum.at(self.control, i, np.abs(tails) * (track.grid.degree[i] > 2))
        over = np.abs(self.unclipped - self.u) / self.us
        self.control = np.maximum(self.control, over.max(axis=(1, 2), initial=0))
        return gain

    def _descent(self, step: Array, slope: Array, curvature: Array, curved: Array) -> Array:
        """The mean scaled slope of H in the controls that their bounds do not stop.

        Its square stands for the gain to be had. On the way to the bound that it slopes toward, a
        convex H falls by no more than slope times distance, however large its curvature. That
        decides in a discounted tail, where c^0.5 is nearly vertical and c is nearly 0.
        """
        track, nx = self.track, self.track.phase.nx
        unit = track.duration / self.size
        descent = np.abs(step) * np.where(curved, curvature * self.us, np.abs(slope)) * unit
        distance = np.where(slope > 0, self.u - track.low[nx:], track.high[nx:] - self.u)
        most_gain = np.abs(slope) * distance * unit
        descent = np.where(curved & (most_gain < descent**2), np.sqrt(most_gain), descent)
        return descent[:, 1:-1].max(axis=2, initial=0) @ self.probe.weights[1:-1]

    def _limits(self) -> None:
        """`excess` is each limit's violation on each interval: its peak if the limit is on states
        alone, and its share of the mean over the phase if it involves controls, which may jump."""
        track, weights = self.track, self.probe.shares
        self.margin, ends = self.at["c"].copy(), slice(None, None, len(weights) - 1)
        self.excess = np.zeros((len(track.steps), len(self.cs)))
        self._overshoot = np.zeros(len(track.steps))  # its effect where no multiplier shows it
        for j, limit in enumerate(track.phase.limits):
            if limit.bounded is not None and limit.order == 0:
                continue  # a control is clipped to its bounds, and the states' error shows that
            if limit.bounded is not None:
                bound = (track.high if limit.side > 0 else track.low)[limit.bounded]
                self.margin[..., j] = limit.side * (self.x[..., limit.bounded] - bound)
            margin = self.margin[..., j] / self.cs[j]
            if limit.branch:  # being on the other side than the arc's mode says
                margin *= -self.modes[:, track.phase.branches.index(j), None]
            margin[:, ends] = defined(margin[:, ends])
            margin = np.abs(margin) if limit.equality else margin
            if limit.order == 0:
                self.control = np.maximum(self.control, worst_case(margin.max(axis=1)))
                self.excess[:, j] = np.maximum(margin, 0) @ weights * track.steps / track.duration
                self._overshoot += self.excess[:, j] * np.minimum(margin.max(axis=1), 1.0)
            elif limit.equality or not margin.max() > -0.05:
                self.excess[:, j] = np.maximum(margin.max(axis=1), 0)
            else:
                self.excess[:, j] = np.maximum(_peaks(margin[..., None])[:, 0], 0)
        self.excess = worst_case(self.excess)
        self.violation = self.excess.max(axis=1, initial=0)

    def integrate(self, values: Array) -> Array:
        """The integral over the phase of values at the probe points."""
        inner = values[:, 1:-1]
        return self.dt[:, 1:-1].ravel() @ inner.reshape(self.dt[:, 1:-1].size, *inner.shape[2:])

    @cached_property
    def switching(self) -> Array:
        """The slope of H in each control, without the force of any limit."""
        bare = all(self.track.phase.bounds)
        return (self.at if bare else self._evaluate(self.costate, 0.0))["Hu"]

    @cached_property
    def energy(self) -> float:
        """The size of the Hamiltonian's terms."""
        terms = np.abs(self.at["l"]) @ np.abs(self.track.weights) + np.abs(
            self.at["f"] * self.costate
        ).sum(axis=2)
        return max(float(self.integrate(terms)), self.size) / self.track.duration

    @cached_property
    def unsteadiness(self) -> Array:
        """How far H, less what time itself adds to it, is from its mean."""
        track, h = self.track, self.at["H"][..., 0]
        if not track.phase.autonomous:  # summed from tf, as a law may be singular at t0
            rise = track.steps[:, None] * (self.at["Ht"][:, 1:-1, 0] @ self.probe.integrate.T)
            gains = rise[:, -1] + self.impulses["Ht"][:, 0]
            h = h - rise + np.cumsum(gains[::-1])[::-1, None]
        spread = np.abs(h - self.integrate(h) / track.duration)[:, 1:-1]
        return spread @ self.probe.weights[1:-1] / self.energy

    @cached_property
    def conditions(self) -> Array:
        """Each interval's part in the mean residual of the adjoint equation and of dH/du = 0."""
        return self.shares * worst_case(np.maximum(self.adjoint, self.descent))
