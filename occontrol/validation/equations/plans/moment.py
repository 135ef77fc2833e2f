"""The value of each name, and a bound on its error, at some times in one regime of a plan."""

from typing import TYPE_CHECKING, Any

import numpy as np

from occontrol.formula import Formula
from occontrol.inventory.formulation.scope import Scope, flows, total_rate
from occontrol.validation.equations.plans.quadrature import Array
from occontrol.validation.equations.statement import HAMILTONIAN, Reading, Term, costate_name

if TYPE_CHECKING:
    from occontrol.validation.equations.plans.outcome import Outcome

_STEP = 1e-3  # of a regime's length, for a derivative in time
_STENCIL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}  # central, of fourth order
_RATE_LOSS = 100.0  # a path's derivative is about this many times less accurate than the path
_ROUNDING = 1e-14  # relative, in each value of a finite difference
_USELESS = 1e-3  # a costate with a larger error, such as one that is infinite, tests nothing
_STOCK = Reading("highest", Formula("I", ["I"]))


class NoValueError(Exception):
    """A plan does not have what is asked for, such as a path in a regime that it leaves empty."""


class Moment:
    """The names of an outcome at some `times` in one regime, in double precision."""

    def __init__(self, outcome: "Outcome", regime: int | None, times: Array) -> None:
        self.outcome, self.regime, self.times = outcome, regime, times
        self.scope = outcome.constants
        if regime is not None:
            path = outcome.paths[regime].at(times)
            values = {"clock": times, "t": times - outcome.start, **path, **outcome.given}
            own = outcome.cycle.regimes[regime]
            self.scope = Scope(outcome.cycle, own, values, outcome.automatic)
        self._known: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        """A name of the model's or of the paper's. A constant is a single number."""
        if name not in self._known:
            term = self.outcome.vocabulary.notation.get(name)
            self._known[name] = self._model_value(name) if term is None else self._term(term)
        return self._known[name]

    def error(self, name: str) -> Any:
        """A bound on the error in one of the model's names. A parameter and the time have none."""
        outcome, vocabulary = self.outcome, self.outcome.vocabulary
        if name in outcome.cycle.parameters or name == "t":
            return 0.0
        size = float(np.abs(self[name]).max())
        if name == HAMILTONIAN and name in vocabulary.multipliers:  # its terms may cancel
            rates = self._rates()
            size = max(size, *(np.abs(self[costate_name(x)] * rates[x]).max() for x in rates))
        if vocabulary.aliases.get(name, name) in vocabulary.multipliers:
            return outcome.accuracy.multipliers * size
        if vocabulary.places.get(name) is not None:
            return outcome.accuracy.paths * size
        if name in vocabulary.ends and name not in vocabulary.declared:
            if name in vocabulary.end_stocks:  # it is as inexact as the path that leads to it
                return outcome.read_error(_STOCK)
            size = outcome.paths[-1].tf
        return outcome.accuracy.constants * size

    def assume(self, name: str, value: Any) -> None:
        """Give a further name a value."""
        self._known[name] = value

    def _model_value(self, name: str) -> Any:
        vocabulary = self.outcome.vocabulary
        name = vocabulary.aliases.get(name, name)
        if vocabulary.places[name] is None:
            return self.outcome.constants[name]
        if name.endswith("_rate") and name not in vocabulary.declared:
            return self._rate_of_total(name.removesuffix("_rate"))
        if name in vocabulary.multipliers and self.outcome.accuracy.multipliers > _USELESS:
            raise NoValueError
        return self.scope[name]

    def term(self, term: Term) -> Array:
        """A term's value at each of the times."""
        return np.broadcast_to(np.asarray(self._term(term), float), self.times.shape)

    def _term(self, term: Term) -> Any:
        return term(self) if isinstance(term, Formula) else self.reading(term)

    def reading(self, reading: Reading) -> Any:
        outcome, vocabulary = self.outcome, self.outcome.vocabulary
        if reading.kind != "rate":
            return outcome.read(reading)
        if self.regime is None:
            return 0.0
        if (state := vocabulary.name_of(reading.formula)) in vocabulary.states:
            return self._rates()[state]
        step = self._step(self.regime)
        return sum(
            weight / step * outcome.at(self.regime, self.times + k * step).term(reading.formula)
            for k, weight in _STENCIL.items()
        )

    def _rates(self) -> dict[str, Any]:
        cycle = self.outcome.cycle
        return dict(flows(cycle, cycle.regimes[self.regime or 0], self.scope)["rates"])

    def _step(self, regime: int) -> Array:
        """A finite-difference step whose stencil stays between two edges of the path."""
        path = self.outcome.paths[regime]
        room = np.abs(self.times[:, None] - path.edges).min(axis=1) / 3
        return np.asarray(np.minimum(room, _STEP * (path.tf - path.t0)))

    def reading_error(self, reading: Reading) -> Any:
        """A bound on the error in a reading."""
        outcome, vocabulary = self.outcome, self.outcome.vocabulary
        if reading.kind != "rate":
            return outcome.read_error(reading)
        if self.regime is None:
            return 0.0
        if vocabulary.name_of(reading.formula) in vocabulary.states:
            return outcome.accuracy.paths * np.abs(self.reading(reading)).max()
        path, size = outcome.paths[self.regime], np.abs(self.term(reading.formula)).max()
        error = _RATE_LOSS * outcome.path_accuracy(reading) / (path.tf - path.t0)
        return size * (error + _ROUNDING / self._step(self.regime))

    def _rate_of_total(self, name: str) -> Any:
        cycle, regime = self.outcome.cycle, self.outcome.cycle.regimes[self.regime or 0]
        if name in cycle.total_names:
            return total_rate(cycle, regime, name, self.scope)
        rate = flows(cycle, regime, self.scope)[name]
        is_money = name in ("revenue", "running_cost")
        return rate * self.outcome.discount_factor(self.times) if is_money else rate
