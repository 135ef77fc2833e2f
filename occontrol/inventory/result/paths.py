"""A plan's stock, states, controls and costate as functions of time."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from occontrol.collocation.parametric import OVERHANG, VANISHED
from occontrol.collocation.result.solution import Solution
from occontrol.collocation.result.trajectory import Trajectory
from occontrol.errors import InputError, unknown_name


class Paths:
    """The part of `Plan` that joins the phases of its solution. The fields are those of `Plan`."""

    message: str
    solution: Solution | None
    _regimes: tuple[int, ...]
    _levels: tuple[Mapping[str, float], ...]
    _divisor: float

    def stock(self, t: Any) -> Any:
        """The stock. At a jump it is the stock just after.

        Args:
            t: A time, or an array of times.

        Returns:
            A number, or an array of the same shape.

        Raises:
            InputError: If a time is outside the cycle, or there is no plan.
        """
        return self.state("I")(t)

    def state(self, name: str) -> Callable[[Any], Any]:
        """A state as a function of time.

        Args:
            name: The state's name, or "I".

        Returns:
            A function of a time or an array of times, like `stock`.
        """
        return partial(self._across, lambda k, phase: phase.state(name))

    def control(self, name: str) -> Callable[[Any], Any]:
        """A control as a function of time. It is zero in a regime that does not have it.

        Args:
            name: The control's name.

        Returns:
            A function of a time or an array of times, like `stock`.

        Raises:
            InputError: If the name is unknown, or there is no plan.
        """
        phases = self._solved().phases
        known = [
            n
            for phase, own in zip(phases, self._levels, strict=True)
            for n in (*phase.controls, *own)
        ]
        if name not in known:
            raise InputError(unknown_name("control", name, dict.fromkeys(known)))
        return partial(self._across, partial(self._control, name))

    def costate(self, t: Any) -> Any:
        """What one more unit of stock at time t adds to one cycle's objective, in money.

        Args:
            t: A time, or an array of times.
        """
        return self._divisor * self._across(lambda k, phase: phase.costate("I"), t)

    @property
    def switches(self) -> list[dict[str, Any]]:
        """Where a limit is met or left inside a regime."""
        return [
            {"phase": regime, "t": after.t0, "I": phase.state("I")(after.t0)}
            | {"before": list(before.active), "after": list(after.active)}
            for regime, phase in zip(
                self._regimes, self.solution.phases if self.solution else (), strict=True
            )
            for before, after in zip(phase.arcs, phase.arcs[1:], strict=False)
        ]

    def _solved(self) -> Solution:
        if self.solution is None:
            raise InputError(f"there is no plan: {self.message}")
        return self.solution

    def _control(self, name: str, k: int, phase: Trajectory) -> Callable[[Any], Any]:
        return (
            phase.control(name)
            if name in phase.controls
            else lambda t: self._levels[k].get(name, 0.0)
        )

    def _across(self, pick: Callable[[int, Trajectory], Any], t: Any) -> Any:
        """A path over the whole cycle. At a junction it gives the later regime's value."""
        phases, t = self._solved().phases, np.asarray(t, float)
        end = phases[-1].tf
        inside = (t >= -OVERHANG * end) & (t <= (1 + OVERHANG) * end)
        if not inside.all():
            raise InputError(
                f"t = {t[~inside].flat[0]:g} is outside the cycle, which runs from 0 to {end:g}"
            )
        kept = [k for k, phase in enumerate(phases) if phase.tf - phase.t0 > VANISHED * end]
        # One regime's end and the next one's start may differ by rounding.
        junctions = [min(phases[j].tf, phases[k].t0) for j, k in pairwise(kept)]
        which = np.searchsorted(junctions, t, "right")
        values = np.zeros(t.shape)
        for index, k in enumerate(kept):
            values[which == index] = pick(k, phases[k])(
                np.clip(t[which == index], phases[k].t0, phases[k].tf)
            )
        return values if t.ndim else float(values)


def phases_by_regime(plan: Paths) -> dict[int, Trajectory]:
    """The solution's phase for each regime, counted from 1. A regime that is known to be empty has
    none. For a finite horizon, pass `plan.reduced`, whose regimes run through all the cycles.

    Raises:
        InputError: If there is no plan.
    """
    return dict(zip(plan._regimes, plan._solved().phases, strict=True))


def cycle_money(plan: Paths) -> float:
    """The money in one cycle that a unit of the objective stands for."""
    return plan._divisor
