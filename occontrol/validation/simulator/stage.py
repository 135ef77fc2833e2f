"""One phase of a model, as the simulator sees it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from occontrol.collocation.statement import graph
from occontrol.collocation.statement.frozen import PhaseStatement, is_fixed
from occontrol.inventory.formulation.pieces import Piece
from occontrol.validation.simulator.evaluator import Array, dense, stack

if TYPE_CHECKING:
    from occontrol.validation.simulator.system import System

ROOT = "a root of I"  # the state that replaces I where demand goes as a power of it


@dataclass(eq=False)
class Stage:
    """One phase, with dynamics x' = f(t, x, u) and integrands l(t, x, u).

    `level` is a state, by index, and the value at which it ends the phase. `end` is the time at
    which the phase ends, if the model says. `piece` is its regime, in a cycle.
    """

    system: "System"
    number: int
    phase: PhaseStatement
    piece: Piece | None = None
    level: tuple[int, Any] | None = None
    end: Any = None
    origin: int | None = None  # in a finite horizon, the place of the start of its cycle
    compiled: dict[Any, Any] = field(default_factory=dict)  # what the checks have built from it

    def __post_init__(self) -> None:
        phase, piece, place = self.phase, self.piece, self.system.place
        self.name, self.states, self.controls = phase.name, list(phase.states), list(phase.controls)
        self.x = stack(state.symbol for state in phase.states.values())
        self.u = stack(control.symbol for control in phase.controls.values())
        self.point = stack([phase.t, self.x, self.u])
        self.f = stack(phase.rates.values())
        self.l = stack(integral.integrand for integral in phase.integrals)
        self.t0, self.tf = place(phase.t0), place(phase.tf)
        self.first = [place(state.first) for state in phase.states.values()]
        self.last = [place(state.last) for state in phase.states.values()]
        self.integrals = [place(integral.symbol) for integral in phase.integrals]
        self.rates = self.function(stack([self.f, self.l]))
        # Without supply the stock only falls, so a level above it has already been passed.
        self.falls = piece is not None and piece.regime.supply == 0
        self.shown = {"D": piece.flows["demand"]} if piece else {}  # further columns of a path
        if piece and piece.root is not None:
            self.states[0], self.shown = ROOT, {"I": piece.values["I"]} | self.shown

    @property
    def label(self) -> str:
        return f"{self.system.word} {self.name}"

    @property
    def end_name(self) -> str:
        return next(name for name, stage in reversed(self.system.times.items()) if stage is self)

    def cycle_start(self, constants: Array) -> float:
        """The time from which its cycle's own times count."""
        return 0.0 if self.origin is None else float(constants[self.origin])

    def control_name(self, control: str) -> str:
        """What messages call a control in this phase."""
        return self.system.control_name(control, self.number)

    @property
    def is_open(self) -> bool:
        """Whether its end is for the policy to choose."""
        return self.end is None and (self.level is None or self.piece is None)

    def function(self, *outputs: Any) -> ca.Function:
        """A function of the point `[t, x, u]` and the constants."""
        return ca.Function("stage", [self.point, self.system.constants], [*map(dense, outputs)])

    @cached_property
    def quantities(self) -> dict[str, ca.SX]:
        """Each name that has a value in this phase, as an expression."""
        return {name: ca.SX(value) for name, value in self.system.names_in(self).items()}

    @cached_property
    def names(self) -> dict[str, ca.SX]:
        """The quantities that a control's rule may use: those that no control affects."""
        return {name: x for name, x in self.quantities.items() if not graph.uses(x, self.u)}

    @cached_property
    def named(self) -> ca.Function:
        return self.function(stack(self.names.values()))

    @cached_property
    def varying(self) -> set[str]:
        return {name for name, value in self.names.items() if graph.uses(value, self.point)}

    @cached_property
    def helpers(self) -> set[str]:
        """The names that vary, and must be computed from the time and the states."""
        own_time = {"t"} if is_same(self.names.get("t"), self.phase.t) else set()
        return self.varying - {*own_time, *self.states}

    @cached_property
    def control_bounds(self) -> ca.Function:
        """The controls' lower bounds and their upper bounds, which may be infinite."""
        bounds = [control.bounds for control in self.phase.controls.values()]
        lows = stack(-np.inf if low is None else low for low, _ in bounds)
        return self.function(lows, stack(np.inf if high is None else high for _, high in bounds))

    @cached_property
    def setting(self) -> ca.SX:
        """The start, the level, the end and each initial state; NaN where the model is silent."""
        phase = self.phase
        before = self.system.stages[self.number - 2] if self.number > 1 else None
        start = before.phase.tf if before else 0.0
        if phase.start is not None:
            start = phase.start[0] if is_fixed(phase.start) else None
        values = [start, self.level and self.level[1], self.end]
        for name, state in phase.states.items():
            if before and state.continuous and name in before.phase.states:
                values.append(before.phase.states[name].last)
            elif is_fixed(state.initial):
                values.append(state.initial[0])
            elif before and before.piece and self.piece:  # one of the two holds a root of stock
                stock = before.phase.final(before.piece.values["I"])
                values.append(stock if self.piece.root is None else stock**self.piece.root)
            else:
                values.append(None)
        return stack(np.nan if value is None else value for value in values)

    @cached_property
    def settings(self) -> ca.Function:
        return ca.Function("settings", [self.system.constants], [self.setting])

    @cached_property
    def model_needs(self) -> set[int]:
        """The places of the constants that its equations and settings use."""
        return self.system.places_in(stack([self.f, self.l, self.setting]))


def is_same(value: Any, symbol: Any) -> bool:
    """Whether a value is the very symbol."""
    return all(isinstance(x, ca.SX) for x in (value, symbol)) and bool(ca.is_equal(value, symbol))
