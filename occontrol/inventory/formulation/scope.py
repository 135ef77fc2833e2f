"""The names that a cycle's expressions can use. Values may be numbers, arrays or symbols."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca

from occontrol.collocation.statement import graph
from occontrol.errors import InputError, LocatedError, unknown_name
from occontrol.inventory.cycle import Cycle, Regime, Relation
from occontrol.inventory.decisions import Expression

_NESTING = 25  # helpers that are evaluated inside one another, well within Python's stack


class VaryingNameError(InputError):
    """An expression that must be constant over the cycle uses a name that varies."""


class _TooDeepError(Exception):
    """Unwinds the stack, so that the innermost helper of a long chain is evaluated first."""


class Scope:
    """Names for the whole cycle, or for one regime. A helper is computed when first asked for.

    `values` come first. `automatic` names, such as T, give way to any name of the user's.
    `rewrite` is applied to the value of each expression.
    """

    def __init__(
        self,
        cycle: Cycle,
        regime: Regime | None,
        values: Mapping[str, Any],
        automatic: Mapping[str, Callable[[], Any]],
        rewrite: Callable[[Any], Any] | None = None,
    ) -> None:
        self._cycle, self._regime, self._rewrite = cycle, regime, rewrite
        self._values, self._automatic = dict(values), automatic
        self._helpers = {**cycle.helpers, **(regime.helpers if regime else {})}
        self._names_demand = not any(
            "D" in names for names in (values, automatic, self._helpers, *_own_names(cycle, regime))
        )
        if regime and self._names_demand:
            self._helpers["D"] = regime.demand
        self._open: list[str] = []  # the helpers being evaluated, outermost first
        self._depth = 0  # how many of them are on Python's stack

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = self._helper(name) if name in self._helpers else self._other(name)
        return self._values[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def _helper(self, name: str) -> Any:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"'{name}' is defined in terms of itself: {circle}")
        self._open.append(name)
        if self._depth == _NESTING:
            raise _TooDeepError
        if self._depth:
            return self._innermost()
        try:
            while self._open:
                try:
                    value = self._innermost()
                except _TooDeepError:
                    continue
            return value
        finally:
            self._open.clear()

    def _innermost(self) -> Any:
        """Evaluate the last open helper, and close it."""
        name, count = self._open[-1], len(self._open)
        self._depth += 1
        try:
            self._values[name] = evaluate(self._helpers[name], self)
        finally:
            self._depth -= 1
        del self._open[count - 1 :]
        return self._values[name]

    def _other(self, name: str) -> Any:
        """The value of a name that is neither given nor a helper."""
        cycle = self._cycle
        if name in self._automatic and name not in cycle.varying_names:
            return self._automatic[name]()
        if self._regime is None and cycle.regimes and name in {"D", *cycle.varying_names}:
            raise VaryingNameError(f"'{name}' varies during the cycle, so it cannot be used here")
        if name in cycle.decisions:
            raise InputError(f"decision '{name}' is used before it is declared; move it up")
        if name in cycle.varying_names:
            raise InputError(f"'{name}' belongs to another regime; define it as a helper here")
        if re.fullmatch(r"I[1-9]\d*", name) and int(name[1:]) <= len(cycle.regimes):
            raise InputError(
                f"'{name}' is not known yet here; make it a decision, and use it as until"
            )
        if name == "clock":
            raise InputError('clock is the time since a horizon = "finite" began; here write t')
        known = [*self._values, *self._helpers, *self._automatic]
        raise InputError(unknown_name("name", name, filter(str.isidentifier, dict.fromkeys(known))))


def _own_names(cycle: Cycle, regime: Regime | None) -> list[Any]:
    led = cycle.leader.decisions if cycle.leader else ()
    controls = regime.controls if regime else ()
    return [cycle.parameters, cycle.decisions, cycle.states, cycle.total_names, led, controls]


class Symbols(Scope):
    """A scope in which every name but a helper's is a symbol. It shows what an expression uses."""

    def __init__(self, cycle: Cycle, regime: Regime | None = None) -> None:
        super().__init__(cycle, regime, {}, {})
        self._symbols: dict[str, ca.SX] = {}

    def _other(self, name: str) -> ca.SX:
        return self._symbols.setdefault(name, ca.SX.sym(name))


def names_in(cycle: Cycle, expression: Any, regime: Regime | None = None) -> set[str]:
    """The names that an expression or a relation uses, directly or through helpers."""
    scope = Symbols(cycle, regime)
    (holds if isinstance(expression, tuple) else evaluate)(expression, scope)
    return set(scope._symbols)


def varies(cycle: Cycle, names: set[str]) -> bool:
    """Whether any of the names changes within a cycle."""
    demand = not any("D" in own for own in _own_names(cycle, None)) and bool(cycle.regimes)
    return not names.isdisjoint(cycle.varying_names) or (demand and "D" in names)


@lru_cache(maxsize=64)
def constant_helpers(cycle: Cycle) -> dict[str, set[str]]:
    """The helpers that do not vary within a cycle, each with the names that it uses."""
    found, scope = {}, Symbols(cycle)
    for name in cycle.helpers:
        try:
            symbols = graph.symbols(ca.SX(scope[name]))
        except InputError:  # a solve reports the mistake, if the helper is used at all
            continue
        used = {key for key, symbol in scope._symbols.items() if symbol.element_hash() in symbols}
        if not varies(cycle, used):
            found[name] = used
    return found


@dataclass(frozen=True)
class Name:
    """The expression that is just one name."""

    text: str

    def __call__(self, names: Any) -> Any:
        return names[self.text]


def sum_of(first: Expression, *others: Expression) -> Expression:
    return lambda names: sum((evaluate(x, names) for x in others), evaluate(first, names))


def evaluate(expression: Expression | None, scope: Scope) -> Any:
    if isinstance(expression, str):
        raise InputError(
            f"{expression!r} is text; in Python write a function, such as lambda v: v.h * v.I"
        )
    value = expression(scope) if callable(expression) else expression
    return scope._rewrite(value) if scope._rewrite else value


def mistake(expression: Any, message: str) -> InputError:
    """An error about an expression, with its position if it was read from a file."""
    where = getattr(expression, "where", None)
    return LocatedError(f"{where}: {message}") if where else InputError(message)


def holds(relation: Relation, scope: Scope) -> Any:
    """The relation as a comparison of its two sides."""
    if callable(relation):
        value = relation(scope)
        if scope._rewrite and isinstance(value, ca.SX) and value.n_dep() == 2:
            return graph.rebuilt(value, [scope._rewrite(side) for side in graph.operands(value)])
        return value
    if not (
        isinstance(relation, tuple) and len(relation) == 3 and relation[1] in ("<=", ">=", "==")
    ):
        raise InputError(
            f"a constraint is a function, such as lambda v: v.T <= 5, not {relation!r}"
        )
    left, right = evaluate(relation[0], scope), evaluate(relation[2], scope)
    if relation[1] == "==":
        return left == right
    return left <= right if relation[1] == "<=" else left >= right


def relation_name(relation: Relation) -> str | None:
    """The text of a relation that was read from a file."""
    if isinstance(relation, tuple) and all(hasattr(side, "text") for side in relation[::2]):
        return " ".join(str(getattr(part, "text", part)).strip() for part in relation)
    return getattr(relation, "text", None)


def flows(cycle: Cycle, regime: Regime, scope: Scope) -> dict[str, Any]:
    """A regime's rates: demand, supply, spoilage, revenue, running cost, and each state's."""

    def own(name: str) -> Any:
        chosen = getattr(regime, name)
        return evaluate(getattr(cycle, name) if chosen is None else chosen, scope)

    found = {name: own(name) for name in ("supply", "revenue", "running_cost")}
    found["demand"] = scope["D"] if scope._names_demand else own("demand")
    found["spoilage"] = own("decay") * scope["I"]
    found["rates"] = {"I": found["supply"] - (found["demand"] + found["spoilage"])} | {
        name: evaluate(regime.rates.get(name, state.rate), scope)
        for name, state in cycle.states.items()
    }
    return found


def total_rate(cycle: Cycle, regime: Regime, name: str, scope: Scope) -> Any:
    rates = [part.totals[name] for part in (cycle, regime) if name in part.totals]
    return evaluate(sum_of(*rates), scope) if rates else 0.0
