"""A paper's equations and abbreviations, and the names that they may use."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from occontrol.errors import InputError
from occontrol.formula import Formula, Relation, Table
from occontrol.inventory.formulation.scope import Scope
from occontrol.inventory.model import Model

PLANS = ("any", "optimum")
READINGS = ("integral", "at_start", "at_end", "lowest", "highest", "rate", "next")
FLOWS = ("demand", "supply", "spoilage", "revenue", "running_cost")  # integrated over the cycle
LUMPS = ("cycle_cost", "cycle_revenue")  # paid once in a cycle
HAMILTONIAN = "hamiltonian"

Regimes = frozenset[int]  # counted from 0


@dataclass(frozen=True)
class Reading:
    """A formula's integral, end value, extreme or rate along a plan, as `kind` says.

    `regime` counts from 0. Without one, the path runs through every regime that has the formula's
    names. The kind "next" is the value of a constant in the next cycle of a finite horizon.
    """

    kind: str
    formula: Formula
    regime: int | None = None


Term = Formula | Reading


@dataclass(frozen=True)
class Equation:
    """The claim that `of` equals `formula`, throughout `regimes` if either varies in time.

    `at` is "any" for every feasible plan, or "optimum". `when` limits the claim to the plans and
    the times that meet some conditions.
    """

    label: str
    of: Term
    formula: Formula
    at: str
    regimes: Regimes | None = None
    when: tuple[Relation, ...] = ()

    @property
    def subject(self) -> str:
        """`of` as text."""
        if isinstance(self.of, Formula):
            return self.of.text.strip()
        text = self.of.formula.text.strip()
        return f"{text}'" if self.of.kind == "rate" else text.removesuffix("_rate")


def costate_name(state: str) -> str:
    return "costate" if state == "I" else f"costate_{state}"


class Vocabulary:
    """The names that a model gives to equations, and a paper's abbreviations in `notation`.

    `places` has, for each of the model's names, the regimes in which it varies in time, or None
    if it is constant over a cycle. `aliases` has each further spelling's own name. `tables`
    are the model's lookup tables. `ends` are the `end_times` t1, t2 ... T and the `end_stocks`
    I1, I2 ..., and `declared` are the names that the model itself defines.
    """

    def __init__(self, model: Model, tables: Mapping[str, Table] | None = None) -> None:
        self.model, self.cycle, self.tables = model, model.cycle, tables or {}
        cycle, everywhere = self.cycle, frozenset(range(len(self.cycle.regimes)))
        self.decisions = {**(cycle.leader.decisions if cycle.leader else {}), **cycle.decisions}
        numbers, length = range(1, len(everywhere) + 1), ["T"] if everywhere else []
        times, self.end_stocks = [f"t{k}" for k in numbers], [f"I{k}" for k in numbers]
        self.end_times, self.ends = [*times, *length], [*times, *self.end_stocks, *length]
        self.states = ["I", *cycle.states] if everywhere else []
        self.clocks = ["t", "clock"] if cycle.horizon == "finite" else ["t"] if everywhere else []
        self.notation: dict[str, Term] = {}

        own: dict[str, Regimes | None] = dict.fromkeys([*cycle.parameters, *self.decisions])
        own |= dict.fromkeys(cycle.total_names) | dict.fromkeys(self.states, everywhere)
        for k, regime in enumerate(cycle.regimes):
            for name in regime.controls:
                own[name] = (own.get(name) or frozenset()) | {k}
        for name in (*cycle.helpers, *(n for regime in cycle.regimes for n in regime.helpers)):
            defined = frozenset(k for k in everywhere if self._has(name, k))
            own[name] = None if self._has(name, None) else defined
        self.declared = {*own, *self.clocks[:1]}

        self.multipliers = {*map(costate_name, self.states), HAMILTONIAN} - self.declared
        rates = [f"{name}_rate" for name in (*FLOWS, *cycle.total_names)]
        automatic: dict[str, Regimes | None] = dict.fromkeys(["objective", *self.ends])
        if everywhere:
            automatic |= dict.fromkeys([*FLOWS, *LUMPS, "gain"])
            varying = [*self.clocks, "D", *sorted(self.multipliers), *rates]
            automatic |= dict.fromkeys(varying, everywhere)
        if cycle.leader:
            automatic["leader_objective"] = None
        self.places = own | {name: at for name, at in automatic.items() if name not in own}

        aliases = {cycle.objective_name: "objective", "costate_I": "costate"}
        self.aliases = {a: n for a, n in aliases.items() if a not in self.places and n in automatic}
        self.places |= {alias: self.places[name] for alias, name in self.aliases.items()}
        for k, regime in enumerate(cycle.regimes):
            for name in regime.controls:
                if (alias := model.control_name(name, k + 1)) not in self.places:
                    self.aliases[alias], self.places[alias] = name, frozenset([k])

    def _has(self, helper: str, regime: int | None) -> bool:
        """Whether a helper can be computed in a regime, or with None from constants alone."""
        cycle = self.cycle
        names, own = [*cycle.parameters, *self.decisions], None
        if regime is not None:
            own = cycle.regimes[regime]
            names += [*self.clocks, *self.states, *own.controls]
        unknown = np.float64(math.nan)
        automatic = dict.fromkeys([*self.ends, *cycle.total_names, "gain"], lambda: unknown)
        try:
            Scope(cycle, own, dict.fromkeys(names, unknown), automatic)[helper]
        except InputError:
            return False
        return True

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.notation, *self.places]))

    def roots(self, *terms: Term) -> list[str]:
        """The model's names on which some terms depend, through any abbreviations."""
        used = self.used(*terms)
        return [self.aliases.get(name, name) for name in used if name not in self.notation]

    def used(self, *terms: Term) -> list[str]:
        """Each name in some terms, and in the abbreviations that they use."""
        found: dict[str, None] = {}

        def visit(term: Term, through: tuple[str, ...]) -> None:
            for name in _formula(term).names:
                if name in through:
                    circle = " -> ".join([*through[through.index(name) :], name])
                    raise InputError(f"'{name}' is defined in terms of itself: {circle}")
                if name not in found and name in self.notation:
                    visit(self.notation[name], (*through, name))
                found[name] = None

        for term in terms:
            visit(term, ())
        return list(found)

    def regimes(self, terms: Iterable[Term], within: int | None = None) -> Regimes | None:
        """The regimes in which all of some terms have values, or None if none varies in time.

        Raises:
            InputError: If no regime has them all, or the regime `within` does not.
        """
        found: Regimes | None = None
        for name, places in self._varying(terms):
            if within is not None and within not in places:
                word, names = self.model.regime_word, self.cycle.regime_names
                having = ", ".join(names[k] for k in sorted(places)) or "none"
                raise InputError(
                    f"'{name}' has no value in {word} {names[within]}; it has one in: {having}"
                )
            found = places if found is None else found & places
            if not found:
                raise InputError(f"no {self.model.regime_word} has both '{name}' and the rest")
        return found if found is None or within is None else frozenset([within])

    def _varying(self, terms: Iterable[Term]) -> list[tuple[str, Regimes]]:
        found: list[tuple[str, Regimes]] = []
        formulas = [_formula(t) for t in terms if isinstance(t, Formula) or t.kind == "rate"]
        for name in (name for formula in formulas for name in formula.names):
            if name in self.notation:
                found += dict.fromkeys(self._varying([self.notation[name]]))
            elif (places := self.places[name]) is not None:
                found.append((name, places))
        return found

    def places_of(self, name: str) -> Regimes | None:
        """The regimes in which a name has a value, or None if it is constant."""
        return self.regimes([Formula(name, [name])])

    def span(self, reading: Reading) -> Regimes:
        """The regimes over which a reading is taken."""
        found = self.regimes([reading.formula], reading.regime)
        every = range(len(self.cycle.regimes)) if reading.regime is None else [reading.regime]
        return frozenset(every) if found is None else found

    def total(self, name: str, regime: int | None = None) -> Reading:
        """A total or a flow, over the cycle or over one regime."""
        return Reading("integral", Formula(f"{name}_rate", [f"{name}_rate"]), regime)

    def name_of(self, term: Term) -> str | None:
        """The one name that a term is, if it is no more than that."""
        if isinstance(term, Reading):
            return None
        names = list(term.names)
        if (
            len(names) != 1
            or term.translate({names[0]: True}, defaultdict(lambda: _no)) is not True
        ):
            return None
        if (meaning := self.notation.get(names[0])) is not None:
            return self.name_of(meaning) or names[0]
        return self.aliases.get(names[0], names[0])

    def needs_optimum(self, *terms: Term) -> bool:
        """Whether some terms use a costate or the Hamiltonian, which only an optimum has."""
        return not self.multipliers.isdisjoint(self.roots(*terms))


def _no(*operands: object) -> bool:
    """Stands for every operation in `name_of`, so that only a bare name gives True."""
    return False


def _formula(term: Term) -> Formula:
    return term.formula if isinstance(term, Reading) else term
