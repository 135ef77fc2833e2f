"""A first iterate and first sizes, from whatever the problem's statement gives."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.integrate import odeint

from occontrol.collocation.compiled.kernel import Array, defined
from occontrol.collocation.compiled.model import Model, ParameterValues
from occontrol.collocation.compiled.phase_model import PhaseModel, Slot
from occontrol.collocation.statement.declarations import expression
from occontrol.collocation.transcription.guess_domain import within_domain
from occontrol.collocation.transcription.guess_sizes import SampledLaws
from occontrol.collocation.transcription.iterate import Iterate
from occontrol.collocation.transcription.layout import Layout
from occontrol.collocation.transcription.mesh import Mesh
from occontrol.collocation.transcription.program import transcribe
from occontrol.collocation.transcription.scaling import Sizes

WIDE = 1e3  # bounds further apart than this factor say little of a typical size
# A hint below this may be the rounding of a zero. As a size it would make every slope look flat.
NOISE = 1e-9
INSET = 0.1  # how far inside a lone bound a guess starts, relative to the bound or to 1


@dataclass(frozen=True)
class Hints:
    """Values that come before the problem's own guesses."""

    variables: Mapping[str, float] = field(default_factory=dict)
    sizes: Mapping[str, float] = field(default_factory=dict)  # the least, for variables
    durations: Mapping[str, float] = field(default_factory=dict)
    # By phase and name, a function of the fraction of the phase that has passed:
    paths: Mapping[tuple[str, str], Callable[[Array], Any]] = field(default_factory=dict)


def _between(low: float, high: float, shift: float = 0.0) -> float:
    """A first value between two bounds. `shift`, in (-1, 1), moves it for another attempt."""
    if np.isfinite(low) and np.isfinite(high):
        if low > 0 and high > WIDE * low:
            return float(np.sqrt(low * high) * 10**shift)
        return (low + high) / 2 + shift * (high - low) / 2
    if np.isfinite(low) and low >= 0:
        return low + max(low, 1.0) * INSET * 30 ** abs(shift)
    if np.isfinite(high) and high <= 0:
        return high - max(-high, 1.0) * INSET * 30 ** abs(shift)
    return float(np.clip(shift, low / 2, high / 2))


def _nudged(guess: Any, shift: float) -> Any:
    """The user's guess, moved a little on later attempts, in case it sits on a saddle."""
    return guess + INSET * shift * (np.abs(guess).max() or 1.0)


def _size(values: Array, low: float, high: float, hinted: bool) -> float:
    """A magnitude from guessed values and bounds, or NaN if they give none."""
    seen = float(np.abs(values).max(initial=0.0))
    reach = max((abs(bound) for bound in (low, high) if np.isfinite(bound)), default=0.0)
    boxed = np.isfinite(low) and np.isfinite(high)
    least = NOISE * min(reach or 1.0, 1.0) if hinted else 0.0
    if seen > least and not (boxed and reach < 10 * seen):
        return seen
    return reach or np.nan


def first_iterate(
    model: Model, case: ParameterValues, mesh: Mesh, hints: Hints | None = None, attempt: int = 0
) -> Iterate:
    """Attempt 0 joins known end values by straight lines. Later ones integrate the states that
    have no final value, and from attempt 2 on they vary the controls and variables too."""
    hints = hints or Hints()
    nlp = transcribe(model, mesh)
    random = np.random.default_rng(attempt) if attempt > 1 else None

    def shift() -> float:
        return random.uniform(-0.9, 0.9) if random else 0.0

    z, w = np.zeros(nlp.n), np.ones(len(model.variables))
    shifts = [shift() for _ in w]
    for _ in range(3):  # bounds and guesses may refer to other variables and to end values
        table = model.table_at(w, case.parameters)
        for i, slot in enumerate(model.variables[: len(model.names)]):
            low, high = table[list(slot.full)]
            given = (
                _nudged(table[slot.guess[0]], shifts[i])
                if slot.guess
                else _between(low, high, shifts[i])
            )
            w[i] = np.clip(hints.variables.get(slot.name, given), low, high)
            w[i] = np.clip(w[i], *case.table[list(model.variable_boxes[i])])
        if not model.promoted and np.array_equal(table, model.table_at(w, case.parameters)):
            break
    found: list[tuple[Array, Array]] = []
    for _ in range(2 if model.promoted else 1):
        table, found, before = model.table_at(w, case.parameters), [], None
        for layout in nlp.layouts:
            guesser = _PhaseGuess(layout, table, np.append(w, case.parameters), hints, z)
            found.append(guesser.fill(before, attempt > 0, shift))
            before = layout
        w[model.static_slacks.stop :] = z[nlp.ends[model.promoted]]
        if len(w[model.static_slacks]):
            z[nlp.w] = w
            corners = model.as_given.named(1, z[nlp.ends], case.parameters)["corners"]
            w[model.static_slacks] = defined(corners[0])
    z[nlp.w] = w
    sizes = [
        np.fmax(
            _size(w[i : i + 1], table[v.full[0]], table[v.full[1]], v.name in hints.variables),
            hints.sizes.get(v.name, np.nan),
        )
        for i, v in enumerate(model.variables)
    ]
    durations = np.array([z[layout.duration[0]] for layout in nlp.layouts])
    horizon = float(durations.sum()) or 1.0
    lengths = np.maximum(durations, horizon / WIDE)
    typical = Sizes(
        np.nan_to_num(np.array(sizes), nan=1.0),
        tuple(paths for paths, _ in found),
        tuple(integrands * length for (_, integrands), length in zip(found, lengths, strict=True)),
        lengths,
        horizon,
    )
    return within_domain(Iterate(nlp, case, typical, z, np.append(np.zeros(nlp.n + nlp.m), 1.0)))


class _PhaseGuess:
    """Fills one phase's part of z."""

    def __init__(
        self, layout: Layout, table: Array, constants: Array, hints: Hints, z: Array
    ) -> None:
        self.layout, self.table, self.constants, self.hints = layout, table, constants, hints
        self.z = z
        self.phase: PhaseModel = layout.phase
        self.s = np.append(0.0, layout.grid.fraction)[:, None]
        self.low, self.high = table[
            np.array([p.full for p in self.phase.paths], int).reshape(-1, 2).T
        ]

    def fill(
        self, before: Layout | None, integrate: bool, shift: Callable[[], float]
    ) -> tuple[Array, Array]:
        """Return the sizes of [x, u] and of the integrands."""
        layout, phase, z, nx = self.layout, self.phase, self.z, self.phase.nx
        follows = before is not None and phase.follows
        self.t0 = z[before.times[-1]] if before and follows else self._default(phase.start)
        values = np.zeros((len(self.s), nx + phase.nu))
        loose = np.zeros(nx, bool)
        for i, name in enumerate(phase.states + phase.controls):
            path = self._given(i, name)
            path = None if path is None else _nudged(path, shift())
            if path is None and i < nx:
                ends = [self._end(slot) for slot in (phase.initial[i], phase.final[i])]
                if before and i in phase.continues:
                    ends[0] = z[before.x[-1, phase.continues[i]]]
                loose[i] = ends[1] is None
                known = [end for end in ends if end is not None]
                path = self._line(known) if known else None
            # At zero, an equality such as u^2 + v^2 = 1 has no slope to follow.
            tied = any(limit.equality and i - nx in limit.controls for limit in phase.limits)
            values[:, i] = (
                _between(self.low[i], self.high[i], shift() or 0.5 * tied) if path is None else path
            )
        self.values = values = np.clip(values, self.low, self.high)
        self.duration = duration = self._duration(shift())
        if integrate and loose.any():
            self._integrate(loose)
        if phase.slacks:
            self.values[:, list(phase.slacks)] = defined(self._corners(self.values)["values"])
        values = self.values
        z[layout.times], z[layout.lengths] = (self.t0, self.t0 + duration), duration
        z[layout.x], z[layout.u] = values[:, :nx], values[1:, nx:]
        weights = layout.grid.weight * layout.grid.width[layout.grid.interval]
        z[layout.q] = duration * weights @ defined(self._rates(values)["l"][1:])
        return self._sizes(weights)

    def _default(self, slot: Slot) -> float:
        return _between(*self.table[list(slot.full)])

    def _end(self, slot: Slot) -> float | None:
        return self._default(slot) if np.isfinite(self.table[list(slot.full)]).any() else None

    def _line(self, values: "list[float] | Array") -> Array:
        return np.interp(self.s[:, 0], np.linspace(0, 1, len(values)), values)

    def _given(self, index: int, name: str) -> Array | None:
        if hint := self.hints.paths.get((self.phase.name, name)):
            return hint(self.s[:, 0])
        slot = self.phase.paths[index]
        if slot.curve:
            return self._sampled(slot.curve, f"the guess for {slot.name}")
        return self._line(self.table[list(slot.guess)]) if slot.guess else None

    def _sampled(self, curve: Callable[[float], Any], what: str) -> Array:
        """A function of time at the nodes, for the duration that the phase is given or guessed."""
        times = self.t0 + self.s[:, 0] * (
            self._stated_duration() or self._default(self.phase.duration)
        )
        return np.array([expression(curve(t), f"{what} at t = {t:g}") for t in times.tolist()])

    def _stated_duration(self) -> float | None:
        slot = self.phase.duration
        guess = self.table[slot.guess[0]] if slot.guess else None
        return self.hints.durations.get(self.phase.name, guess)

    def _rates(self, values: Array) -> dict[str, Array]:
        t = self.t0 + self.duration * self.s
        return self.phase.rates.named(len(values), values, t, self.constants)

    def _corners(self, values: Array) -> dict[str, Array]:
        t = self.t0 + self.duration * self.s
        return self.phase.corners.named(len(values), values, t, self.constants)

    def _duration(self, shift: float) -> float:
        slot = self.phase.duration
        low, high = self.table[list(slot.full)]
        self.duration = _between(low, high, shift) if high < np.inf else max(2 * low, 1.0)
        if (stated := self._stated_duration()) is not None:
            self.duration = stated
        elif high == np.inf or low == 0:
            # The time that the states need to travel between their guessed ends.
            travel = self.values[-1, : self.phase.nx] - self.values[0, : self.phase.nx]
            needed = travel / self._rates(self.values)["f"][1:].mean(axis=0)
            needed = needed[np.isfinite(needed) & (needed > 0) & (needed < high)]
            self.duration = (needed.max() if len(needed) else self.duration) * 3**shift
        return float(np.clip(self.duration, low, high))

    def _integrate(self, loose: Array) -> None:
        """Simulate the states that have no final value, unless they blow up."""
        nx, s, values = self.phase.nx, self.s[:, 0], self.values
        low, high = self.low[:nx], self.high[:nx]

        def rates(x: Array, fraction: float) -> Array:
            row = np.array([np.interp(fraction, s, path) for path in values.T])
            row[:nx] = np.where(loose, np.clip(x, low, high), row[:nx])
            t = np.array([self.t0 + self.duration * max(fraction, NOISE)])
            return self.duration * self.phase.rates.named(1, row, t, self.constants)["f"][0] * loose

        with warnings.catch_warnings(action="ignore"):
            x, report = odeint(rates, values[0, :nx], s, rtol=1e-4, mxstep=300, full_output=True)
        tame = np.abs(x).max() < WIDE**2 * max(np.abs(values).max(), 1)
        if tame and "successful" in report["message"]:
            values[:, :nx] = np.where(loose, np.clip(x, low, high), values[:, :nx])

    def _sizes(self, weights: Array) -> tuple[Array, Array]:
        """Sizes that the guess does not give are read from the laws."""
        names = self.phase.states + self.phase.controls
        hinted = [(self.phase.name, name) in self.hints.paths for name in names]
        given = np.array(list(map(_size, self.values.T, self.low, self.high, hinted)))
        times = self.t0 + self.duration * self.s
        laws = SampledLaws(self.phase, self.values, times, weights, self.constants)
        return laws.sizes(given, self.duration, (self.low, self.high))
