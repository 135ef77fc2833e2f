"""One phase of a solution: its paths as functions of time, and its arcs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import numpy as np

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.transcription.piecewise import Piecewise
from occontrol.errors import InputError, unknown_name

OVERHANG = 1e-3  # of the end time: a rounded t0 or tf still counts as inside the phase

Path = Callable[[Any], Any]


def _stacked(path_of: Callable[[str], Path], name: str, names: tuple[str, ...]) -> Path | None:
    """The path of a vector, or None if `name` is not one."""
    if name in names or f"{name}[0]" not in names:
        return None
    components = takewhile(names.__contains__, (f"{name}[{k}]" for k in range(len(names))))
    paths = [path_of(component) for component in components]
    return lambda t: np.array([path(t) for path in paths])


@dataclass(frozen=True)
class Arc:
    """A stretch of a phase on which the same limits are `active`."""

    t0: float
    tf: float
    active: tuple[str, ...]
    singular: tuple[str, ...]  # controls that neither a limit nor the Hamiltonian's slope fixes


@dataclass(frozen=True)
class Jump:
    """A jump in the costate of `state`, where a limit on the states is met or left."""

    t: float
    state: str
    size: float  # the value after, less the value before


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A phase's paths. Each takes a time or an array of times, and at a jump gives the value
    after it. Costates, multipliers and the Hamiltonian are in the user's units and sense.

    Attributes:
        name: The phase's name.
        states: The names of its states.
        controls: Those of its controls.
        limits: Those of its bounds and path constraints.
        arcs: The stretches on which the same limits are active.
        jumps: Where a costate jumps.
        integrals: The values of its integrals, in the order of their declaration.
    """

    name: str
    states: tuple[str, ...]
    controls: tuple[str, ...]
    limits: tuple[str, ...]
    arcs: tuple[Arc, ...]
    jumps: tuple[Jump, ...]
    integrals: tuple[float, ...]
    _bounds: Mapping[str, tuple[float, float]]  # of the controls
    _angles: tuple[str, ...]  # controls that are brought within their bounds by whole turns
    _curves: Piecewise  # columns: states, controls, costates, multipliers, Hamiltonian
    _roots: Mapping[str, float] = field(default_factory=dict)  # states solved for as this power

    @property
    def t0(self) -> float:
        """The time at which the phase starts."""
        return float(self._curves.edges[0])

    @property
    def tf(self) -> float:
        """The time at which it ends."""
        return float(self._curves.edges[-1])

    @property
    def switches(self) -> tuple[float, ...]:
        """The times between arcs: where a limit is met or left, or a control or a law jumps."""
        return tuple(arc.t0 for arc in self.arcs[1:])

    def state(self, name: str) -> Path:
        """The path of a state.

        Args:
            name: Its name. A vector's components are stacked along a first axis.

        Returns:
            A function of a time, or of an array of times, within the phase.

        Raises:
            InputError: If the phase has no such name.
        """
        if stacked := _stacked(self.state, name, self.states):
            return stacked
        path = self._path(self._index("state", name, self.states))
        if name in self._roots:
            return lambda t: np.maximum(path(t), 0.0) ** (1 / self._roots[name])
        return path

    def control(self, name: str) -> Path:
        """The path of a control, which is always within its bounds.

        Args:
            name: Its name. A vector's components are stacked along a first axis.

        Returns:
            A function of a time, or of an array of times, within the phase.

        Raises:
            InputError: If the phase has no such name.
        """
        if stacked := _stacked(self.control, name, self.controls):
            return stacked
        column = len(self.states) + self._index("control", name, self.controls)
        return self._path(column, *self._bounds[name], name in self._angles)

    def costate(self, name: str) -> Path:
        """The derivative of the optimal objective with respect to a state, at each time.

        Args:
            name: The state's name.

        Returns:
            A function of a time, or of an array of times, within the phase.

        Raises:
            InputError: If the phase has no such name.
        """
        if stacked := _stacked(self.costate, name, self.states):
            return stacked
        before = len(self.states) + len(self.controls)
        path = self._path(before + self._index("state", name, self.states))
        if root := self._roots.get(name):
            stock = self.state(name)
            return lambda t: path(t) * root * np.maximum(stock(t), 1e-300) ** (root - 1)
        return path

    def multiplier(self, name: str) -> Path:
        """What loosening a limit by one unit, for one unit of time, adds to the objective.

        Args:
            name: One of `limits`, such as "u <= 3".

        Returns:
            A function of a time, or of an array of times, within the phase.

        Raises:
            InputError: If the phase has no such name.
        """
        before = 2 * len(self.states) + len(self.controls)
        return self._path(before + self._index("limit", name, self.limits))

    def hamiltonian(self, t: Any) -> Any:
        """Costates times dynamics, plus each integrand times the objective's slope in it.

        Args:
            t: A time, or an array of times, within the phase.
        """
        return self._path(self._curves.coefficients.shape[2] - 1)(t)

    def times(self, count: int = 200) -> Array:
        """Times to plot at, which follow the mesh and have one just before each switch.

        Args:
            count: About how many.
        """
        edges = self._curves.edges
        steps = max(count // (len(edges) - 1), 2)
        t = np.interp(np.arange((len(edges) - 1) * steps + 1) / steps, np.arange(len(edges)), edges)
        return np.unique(np.concatenate([t, np.nextafter(self.switches, -np.inf)]))

    def _index(self, kind: str, name: str, names: tuple[str, ...]) -> int:
        if name not in names:
            raise InputError(f"phase '{self.name}': {unknown_name(kind, name, names)}")
        return names.index(name)

    def _path(
        self, column: int, low: float = -np.inf, high: float = np.inf, turns: bool = False
    ) -> Path:
        curve = Piecewise(self._curves.edges, self._curves.coefficients[..., column : column + 1])
        room = OVERHANG * max(abs(self.t0), abs(self.tf))

        def path(t: Any) -> Any:
            t = np.asarray(t, float)
            inside = (t >= self.t0 - room) & (t <= self.tf + room)
            if not inside.all():
                raise InputError(
                    f"t = {t[~inside].flat[0]:g} is outside phase '{self.name}', "
                    f"which runs from {self.t0:g} to {self.tf:g}"
                )
            values = curve(t)[..., 0]
            if turns:
                values = np.where(
                    (values < low) | (values > high), low + (values - low) % (2 * np.pi), values
                )
            values = np.minimum(np.maximum(values, low), high)
            return values if t.ndim else float(values)

        return path
