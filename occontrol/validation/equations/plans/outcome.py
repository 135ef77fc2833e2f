"""The true value of each of a model's names, in one cycle of one plan."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from occontrol.inventory.formulation.scope import Scope, evaluate
from occontrol.validation.equations.inputs import uncertainty
from occontrol.validation.equations.plans.moment import Moment, NoValueError
from occontrol.validation.equations.plans.quadrature import Array, highest, integral
from occontrol.validation.equations.statement import (
    FLOWS,
    LUMPS,
    Reading,
    Term,
    Vocabulary,
)

ENDS = np.array([0.0, 1.0])
_COARSE = np.linspace(0.1, 0.9, 5)  # shares of a regime, at which the size of a path is taken
_EMPTY = 1e-7  # of the cycle's length: a shorter regime has no path to compare with
_INSET = 1e-13  # of the time: at a regime's very end, a law may already have its next form


class Accuracy(NamedTuple):
    """Bounds on the relative errors of a plan's constants, of its states and controls, and of its
    costates and Hamiltonian."""

    constants: float
    paths: float
    multipliers: float


@dataclass(frozen=True)
class RegimePath:
    """One regime of a plan, in the time since the plan began.

    `at(times)` gives the states and the controls, and for an optimum the costates and the
    Hamiltonian. They are smooth between `edges`. `stock` is the level at its end.
    """

    t0: float
    tf: float
    stock: float
    edges: Array
    at: Callable[[Array], Mapping[str, Array]]


class Outcome:
    """One cycle of a plan.

    `given` holds the parameters and the decisions. `objective` is that of the whole plan.
    `lasting` lists the regimes that are not empty, counted from 0.
    """

    def __init__(
        self,
        vocabulary: Vocabulary,
        given: Mapping[str, float],
        objective: float,
        paths: Sequence[RegimePath],
        accuracy: Accuracy,
    ) -> None:
        self.vocabulary, self.cycle, self.paths = vocabulary, vocabulary.cycle, paths
        self.given = {name: np.float64(value) for name, value in given.items()}
        self.accuracy = accuracy
        self.start = paths[0].t0 if paths else 0.0
        ends = {f"t{k}": path.tf - self.start for k, path in enumerate(paths, 1)}
        ends |= {"T": paths[-1].tf - self.start} if paths else {}
        ends |= {f"I{k}": path.stock for k, path in enumerate(paths, 1)}
        self.automatic: dict[str, Callable[[], Any]] = {
            name: partial(np.float64, value)
            for name, value in {**ends, "objective": objective}.items()
        }
        for name in (*FLOWS, *self.cycle.total_names) if paths else ():
            self.automatic[name] = partial(self._total, name)
        for name in LUMPS:
            self.automatic[name] = partial(self._lump, name)
        self.automatic["gain"] = self._gain
        if leader := self.cycle.leader:
            self.automatic["leader_objective"] = lambda: evaluate(leader.formula, self.constants)
        self.constants = Scope(self.cycle, None, self.given, self.automatic)
        self.lasting = [k for k, p in enumerate(paths) if p.tf - p.t0 > _EMPTY * paths[-1].tf]
        self.following: Outcome | None = None  # the next cycle of a finite horizon
        self._readings: dict[Reading, float] = {}
        self._errors: dict[Reading, float] = {}
        self._moments: dict[tuple[int, bytes], Moment] = {}

    def at(self, regime: int | None, times: Array | None = None) -> Moment:
        """The names at some times in a regime, or with None the constants alone."""
        if regime is None or times is None:
            return Moment(self, None, np.zeros(1))
        if regime not in self.lasting:
            raise NoValueError
        if (key := (regime, times.tobytes())) not in self._moments:
            self._moments[key] = Moment(self, regime, times)
        return self._moments[key]

    def across(self, regime: int, shares: Array) -> Moment:
        """The names at some shares of a regime's length."""
        path = self.paths[regime]
        inset = _INSET * path.tf
        return self.at(regime, path.t0 + inset + shares * (path.tf - path.t0 - 2 * inset))

    def path_accuracy(self, *terms: Term) -> float:
        """A bound on the relative error of some terms along a path."""
        has_costates = self.vocabulary.needs_optimum(*terms)
        return self.accuracy.multipliers if has_costates else self.accuracy.paths

    def read(self, reading: Reading) -> float:
        """The value of a reading that is a constant."""
        if reading not in self._readings:
            self._readings[reading] = self._read(reading)
        return self._readings[reading]

    def _read(self, reading: Reading) -> float:
        if reading.kind == "next":
            if self.following is None:
                raise NoValueError
            return float(self.following.at(None).term(reading.formula)[0])
        regimes, sign = self._span(reading), -1 if reading.kind == "lowest" else 1

        def path(regime: int, times: Array) -> Array:
            return sign * Moment(self, regime, times).term(reading.formula)

        if reading.kind == "integral":
            return sum(integral(partial(path, k), self.paths[k].edges) for k in regimes)
        if not regimes:
            raise NoValueError
        if reading.kind in ("lowest", "highest"):
            return sign * max(highest(partial(path, k), self.paths[k].edges) for k in regimes)
        end = 0 if reading.kind == "at_start" else -1
        return float(self.across(regimes[end], ENDS).term(reading.formula)[end])

    def _span(self, reading: Reading) -> list[int]:
        return sorted(self.vocabulary.span(reading).intersection(self.lasting))

    def read_error(self, reading: Reading) -> float:
        """A bound on the error in a reading that is a constant."""
        if reading.kind == "next" and self.following is not None:
            return float(uncertainty(self.following.at(None), reading.formula)[0])
        if reading not in self._errors:
            self._errors[reading] = 0.0
            for regime in self._span(reading):
                moment, path = self.across(regime, _COARSE), self.paths[regime]
                own = self.accuracy.paths * np.abs(moment.term(reading.formula))
                error = float(np.nanmax(own + uncertainty(moment, reading.formula)))
                length = path.tf - path.t0 if reading.kind == "integral" else 1.0
                self._errors[reading] += error * length
        return self._errors[reading]

    def _total(self, name: str) -> np.float64:
        return np.float64(self.read(self.vocabulary.total(name)))

    def discount_factor(self, clock: Any) -> Any:
        """What a unit of money at some time is worth when the plan begins."""
        return np.exp(-(evaluate(self.cycle.discount, self.constants) or 0.0) * clock)

    def _lump(self, name: str) -> Any:
        scope = Scope(self.cycle, None, {"clock": self.start, **self.given}, self.automatic)
        return evaluate(getattr(self.cycle, name), scope) * self.discount_factor(self.start)

    def _gain(self) -> Any:
        revenue = self._total("revenue") + self._lump("cycle_revenue")
        cost = self._total("running_cost") + self._lump("cycle_cost")
        for k, regime in enumerate(self.cycle.regimes):
            if regime.start_cost != 0 or regime.start_revenue != 0:
                scope, factor = self._before(k), self.discount_factor(self.paths[k].t0)
                revenue += factor * evaluate(regime.start_revenue, scope)
                cost += factor * evaluate(regime.start_cost, scope)
        return revenue - cost if self.cycle.objective == "profit" else -cost

    def _before(self, regime: int) -> Scope:
        """The names just before a regime starts."""
        clock, cycle = self.paths[regime].t0, self.cycle
        values = {"clock": clock, "t": clock - self.start, **self.given}
        if earlier := [k for k in self.lasting if k < regime]:
            end = self.across(earlier[-1], ENDS)
            values |= {name: end[name][1] for name in cycle.states}
        else:
            values |= {n: evaluate(x.initial, self.constants) for n, x in cycle.states.items()}
        before = self.paths[regime - 1].stock if regime else None
        values["I"] = evaluate(cycle.initial_stock, self.constants) if before is None else before
        return Scope(cycle, cycle.regimes[regime], values, self.automatic)
