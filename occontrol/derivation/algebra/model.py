"""A model in symbols: its Hamiltonian, its objective, and the values at the ends of its regimes."""

from collections.abc import Iterable
from typing import Any

import sympy as sp

from occontrol.derivation.algebra.calculus import derivative, resolved
from occontrol.derivation.algebra.workspace import Workspace
from occontrol.io.cells import greek
from occontrol.io.latex import latex_symbol

START, END = "at_start", "at_end"


class SymbolicModel:
    """Regimes count from 0. Regime k runs from `times[k]` to `times[k + 1]`.

    Money has the objective's sense, so the Hamiltonian of a cost is minimised. Expressions keep D
    for the demand until they are `inlined`.
    """

    def __init__(self, work: Workspace) -> None:
        self.work, self.statement = work, work.statement
        statement, symbol = work.statement, work.symbol
        self.regimes, self.t = statement.regimes, symbol("t")
        self.states = [symbol(name) for name in statement.initial] if self.regimes else []
        self.stock, self.parameters = symbol("I"), {*map(symbol, statement.parameters)}
        self.demand = sp.Dummy() if "D" in statement.declared else symbol("D")
        self.helpers = {symbol(name): x for name, x in statement.helpers.items()}
        self.objective = symbol("objective", *self.letter("J", "V", "Z"))
        self.H = symbol("hamiltonian", *self.letter("H", "Ha"))
        text, latex = self.letter("lam", "mu", "nu", "eta")
        self.costates = {
            x: symbol("costate", text, latex)
            if x == self.stock
            else symbol(
                f"costate_{x}", f"{text}_{work.math(x).text}", f"{latex}_{{{work.math(x).latex}}}"
            )
            for x in self.states
        }
        self.times = [sp.S.Zero, *map(self._end_time, range(len(self.regimes)))]
        self.is_finite = statement.horizon == "finite"
        self.clock = symbol("clock") if self.is_finite else self.t
        self.origin = sp.S.Zero  # of the cycle, on the clock
        if self.is_finite:
            self.origin = work.reading(START, self.clock, None, *self.letter("tau", "s", "t0"))

    def letter(self, *candidates: str) -> tuple[str, str]:
        name = self.work.letter(*candidates)
        return greek(name), latex_symbol(name) or name

    def _end_time(self, k: int) -> Any:
        """The usual name of a regime's end, unless the model gives that name another meaning."""
        statement, last = self.statement, k == len(self.regimes) - 1
        for name in ("T", f"t{k + 1}") if last else (f"t{k + 1}",):
            symbol = self.work.symbol(name)
            is_length = name == "T" and name not in statement.helpers
            if name not in statement.declared or is_length or self.regimes[k].end_time == symbol:
                return symbol
        return self.work.reading(END, self.t, k, *self.letter(f"tau{k + 1}"))

    def name(self, k: int) -> str:
        """As "regime 2", or "regime 'in stock'"."""
        name = self.regimes[k].name
        return f"{self.statement.regime_word} {name if name.isdigit() else repr(name)}"

    def where(self, k: int) -> str:
        return f" in {self.name(k)}" if len(self.regimes) > 1 else ""

    def of(self, state: Any) -> str:
        return f" of {greek(state.name)}" if len(self.states) > 1 else ""

    def controls(self, k: int) -> list[Any]:
        return [self.work.symbol(name) for name in self.regimes[k].controls]

    def varying(self, k: int) -> list[Any]:
        """The symbols that vary during a regime."""
        return [
            self.t,
            self.clock,
            self.demand,
            *self.states,
            *self.costates.values(),
            *self.controls(k),
        ]

    def inlined(self, expression: Any, k: int) -> Any:
        return expression.xreplace({self.demand: self.regimes[k].demand})

    def rate(self, state: Any, k: int) -> Any:
        return self.regimes[k].rates[state.name]

    def present(self, clock: Any) -> Any:
        return sp.exp(-(self.statement.discount or 0) * clock)

    def running(self, k: int) -> Any:
        """The money that flows in a regime, at its present value."""
        return self.present(self.clock) * self.regimes[k].money

    def hamiltonian(self, k: int) -> Any:
        """H = w₀ L + Σ wᵢ gᵢ + Σ λⱼ fⱼ, for the running money L, the rates g of the totals and
        the dynamics f. Each w is the objective's derivative in that integral."""
        totals = self.regimes[k].totals
        weighted = sum(self.weight(self.work.symbol(name)) * x for name, x in totals.items())
        dynamics = sum(self.costates[x] * self.rate(x, k) for x in self.states)
        return self.weight(None) * self.running(k) + weighted + dynamics

    def weight(self, total: Any) -> Any:
        """What a unit of a total adds to the objective; with None, a unit of the running money."""
        if total is not None:
            return self.work.abbreviated(self.end_slope(total), "w")
        if (goal := self.statement.goal) is None:
            return sp.S.One
        slope = self.slope(goal, self.work.symbol("gain"))
        return self.work.abbreviated(slope if self.statement.earns else -slope, "w")

    def end_slope(self, variable: Any) -> Any:
        """The derivative of what is optimised in a constant, with the integrals held.

        Where the objective J is the gain over a divisor, that is the gain less J times the divisor.
        """
        own = self.weight(None) * self.slope(self.lumps, variable)
        if self.statement.goal is not None:
            return own + self.slope(self.statement.goal, variable)
        return own - self.objective * self.slope(self.divisor, variable)

    def slope(self, expression: Any, variable: Any) -> Any:
        """A derivative that follows the constant helpers."""
        through = expression.free_symbols & self.helpers.keys() - {variable}
        chained = (
            derivative(expression, h) * self.slope(self.helpers[h], variable) for h in through
        )
        return derivative(expression, variable) + sum(chained)

    @property
    def divisor(self) -> Any:
        horizon, length = self.statement.horizon, self.times[-1]
        return {"average": length, "repeated": 1 - self.present(length)}.get(horizon, sp.S.One)

    @property
    def lumps(self) -> Any:
        """The money that is counted once in a cycle."""
        total = self.statement.money.xreplace({self.clock: self.origin}) * self.present(self.origin)
        for k, regime in enumerate(self.regimes):
            total += self.before(regime.start_money * self.present(self.clock), k)
        return total

    def objective_from(self, integrals: Iterable[Any]) -> tuple[Any, Any]:
        """The objective and its formula, given each regime's money. On a finite horizon, whose
        objective adds up the cycles, it is the gain of one cycle."""
        statement, gain = self.statement, self.work.symbol("gain")
        value = self.lumps + sum(integrals)
        signed = value if statement.earns else -value
        if self.is_finite:
            return gain if statement.earns else -gain, value
        if statement.goal is not None:
            return self.objective, statement.goal.xreplace({gain: signed})
        return self.objective, value / self.divisor

    def end_value(self, state: Any, k: int) -> Any:
        """The symbol for a state at the end of a regime."""
        name = f"I{k + 1}"
        if state == self.stock and name not in self.statement.declared:
            return self.work.symbol(name)
        return self.read(state, k, END)

    def before(self, expression: Any, k: int) -> Any:
        """An expression just before a regime starts."""
        values = {self.clock: self.origin + self.times[k], self.t: self.times[k]}
        for state in set(self.states) & expression.free_symbols:
            initial = self.statement.initial[state.name].xreplace({self.clock: self.origin})
            if not k and initial.has(self.stock):  # it depends on what the cycle before left
                initial = self.read(state, k, START)
            values[state] = self.end_value(state, k - 1) if k else initial
        return expression.xreplace(values)

    def start_value(self, state: Any, k: int) -> Any:
        return self.before(self.regimes[k].jumps.get(state.name, state), k)

    def levelled(self, expression: Any) -> Any:
        """With each end stock that the model prescribes in place of its symbol."""
        ended = (k for k, regime in enumerate(self.regimes) if regime.level is not None)
        return expression.xreplace(
            {self.end_value(self.stock, k): self.regimes[k].level for k in ended}
        )

    def at(self, expression: Any, k: int, side: str) -> Any:
        """An expression at the START or the END of a regime."""
        expression = expression if self.regimes[k].controls else self.inlined(expression, k)
        time = self.times[k + (side == END)]
        values = {self.clock: self.origin + time, self.t: time}
        for x in sorted(
            expression.free_symbols & {*self.varying(k), self.H} - values.keys(), key=str
        ):
            if x not in self.states:
                values[x] = self.read(x, k, side)
            else:
                values[x] = self.end_value(x, k) if side == END else self.start_value(x, k)
        return self.levelled(expression.xreplace(values))

    def read(self, symbol: Any, k: int, side: str) -> Any:
        """The symbol for a value at one end of a regime, such as λ(t2+)."""
        place = k + (side == END)
        own, time = self.work.math(symbol), self.work.math(self.times[place])
        sign = "" if place in (0, len(self.regimes)) else "-" if side == END else "+"
        latex = f"{own.latex}({time.latex}^{sign})" if sign else f"{own.latex}({time.latex})"
        return self.work.reading(side, symbol, k, f"{own.text}({time.text}{sign})", latex)

    def integral(self, integrand: Any, k: int) -> Any:
        """The integral over a regime: a product if the integrand is constant, else a symbol."""
        constant, rest = sp.factor_terms(integrand).as_independent(*self.varying(k), as_Add=False)
        if integrand == 0 or rest == 1:
            return integrand * (self.times[k + 1] - self.times[k])
        if rest.is_Add or constant.is_Number:
            constant, rest = sp.S.One, integrand
        if rest.could_extract_minus_sign() and not rest.is_Add:
            constant, rest = -constant, -rest
        body, low, high = map(self.work.math, (rest, *self.times[k : k + 2]))
        text, latex = (f"({x})" if rest.is_Add else x for x in (body.text, body.latex))
        text = f"∫[{low.text}, {high.text}] {text} dt"
        latex = rf"\int_{{{low.latex}}}^{{{high.latex}}} {latex}\,\mathrm{{d}}t"
        return constant * self.work.reading("integral", rest, k, text, latex)

    def throughout(self, relation: Any, k: int) -> Any:
        """A relation among constants that holds if `relation` does at all times in a regime."""
        left, right = (bool(side.has(*self.varying(k))) for side in relation.args)
        if isinstance(relation, sp.Eq | sp.Ne) or not (left or right):
            return relation
        small, large = relation.lts, relation.gts
        if left and right:
            small, large = sp.S.Zero, large - small
        is_lowest = large.has(*self.varying(k))
        word, path = ("min", large) if is_lowest else ("max", small)
        body, low, high = map(self.work.math, (path, *self.times[k : k + 2]))
        text = f"{word}[{low.text}, {high.text}]({body.text})"
        latex = rf"\{word}\nolimits_{{[{low.latex}, {high.latex}]}}({body.latex})"
        extreme = self.work.reading("lowest" if is_lowest else "highest", path, k, text, latex)
        return sp.Gt(extreme, small) if is_lowest else sp.Lt(extreme, large)

    def off_steps(self, variable: Any) -> list[Any]:
        """The relations that keep a decision off each step and corner of the money's formulas."""
        parts = [self.lumps, *self.helpers.values(), *(regime.money for regime in self.regimes)]
        whole = sp.Tuple(*parts, self.statement.goal or 0)
        found = resolved(whole, self.work.holds)[1]
        for x in sorted({step.args[0] for step in whole.atoms(sp.floor, sp.ceiling)}, key=str):
            found += [
                sp.Lt(sp.floor(x), x, evaluate=False),
                sp.Lt(x, sp.ceiling(x), evaluate=False),
            ]
        return [
            relation for relation in found if relation.has(variable) and not relation.has(self.t)
        ]

    def rate_symbol(self, symbol: Any) -> Any:
        own = self.work.math(symbol)
        return self.work.symbol(f"{symbol}'", f"{own.text}'", f"{{{own.latex}}}'")
