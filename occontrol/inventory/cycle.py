"""A replenishment cycle as a list of stock regimes.

    I' = supply - demand - decay * I
    gain = integral of (revenue - running_cost) + cycle_revenue - cycle_cost
           + each regime's start_revenue - start_cost

An expression is a number, or a function of one argument `v` that holds every name: `v.t`, `v.I`,
`v.D`, the parameters, decisions, controls, states and helpers (`v["p"]` works too).
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any, ClassVar

from occontrol.collocation.statement.declarations import number
from occontrol.errors import InputError
from occontrol.inventory.consistency import ModelError, check_model
from occontrol.inventory.decisions import (
    Bounds,
    Domain,
    Expression,
    bounds_of,
    is_discrete,
)

# A function that returns `a <= b`, `a >= b` or `a == b`; or the triple (a, "<=", b).
Relation = Callable[[Any], Any] | tuple[Expression, str, Expression]


@dataclass(frozen=True, kw_only=True, eq=False)
class State:
    """A state beside stock, such as a reference price or freshness.

    Args:
        initial: Its value at the start of the cycle.
        rate: Its time derivative, in each regime that gives none of its own.
        bounds: The range in which it must stay, with None for an open side.
        final: The value that it must have at the end of the cycle, if any.
    """

    initial: Expression
    rate: Expression = 0.0
    bounds: Bounds = (None, None)
    final: Expression | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Regime:
    """A stretch of the cycle with one demand law. If it is given no end, its end is optimised.

    In the four arguments that act at its start, `t` is that moment, and `I` and the states have
    the values from just before it.

    Args:
        name: For messages and figures; by default its number.
        until: The stock level that ends it.
        until_time: The time that ends it.
        duration: Its length, in place of `until_time`.
        initial_stock: The level to which the stock jumps at its start.
        initial_states: The values to which other states jump at its start, by name.
        start_cost: Money paid at its start.
        start_revenue: Money received at its start.
        demand: The rate at which stock is sold, or joins a backlog.
        supply: The rate at which stock arrives.
        revenue: Money received per unit time.
        decay: The fraction of the stock that is lost per unit time; by default the cycle's.
        running_cost: Money paid per unit time; by default the cycle's.
        controls: Decisions that vary in time, each with its bounds.
        rates: Time derivatives of states, in place of their own.
        helpers: Named expressions, which replace the cycle's of the same name.
        totals: Rates that are added to the cycle's totals.
        constraints: Relations that hold throughout the regime.
    """

    name: str = ""
    until: Expression | None = None
    until_time: Expression | None = None
    duration: Expression | None = None
    initial_stock: Expression | None = None
    initial_states: Mapping[str, Expression] = field(default_factory=dict)
    start_cost: Expression = 0.0
    start_revenue: Expression = 0.0
    demand: Expression = 0.0
    supply: Expression = 0.0
    revenue: Expression = 0.0
    decay: Expression | None = None
    running_cost: Expression | None = None
    controls: Mapping[str, Bounds] = field(default_factory=dict)
    rates: Mapping[str, Expression] = field(default_factory=dict)
    helpers: Mapping[str, Expression] = field(default_factory=dict)
    totals: Mapping[str, Expression] = field(default_factory=dict)
    constraints: Sequence[Relation] = ()

    @property
    def jumps(self) -> dict[str, Expression]:
        """The new value of each state that jumps at its start, with "I" for the stock."""
        stock = {} if self.initial_stock is None else {"I": self.initial_stock}
        return stock | dict(self.initial_states)


@dataclass(frozen=True, kw_only=True, eq=False)
class Objective:
    """A formula to optimise. It may use decisions, totals, end times and the cycle's `gain`.

    Args:
        maximise: The formula, if more is better.
        minimise: The formula, if less is better.
        constraints: Relations among the same names.

    Raises:
        InputError: Unless exactly one formula is given.
    """

    maximise: Expression | None = None
    minimise: Expression | None = None
    constraints: Sequence[Relation] = ()

    def __post_init__(self) -> None:
        if (self.maximise is None) == (self.minimise is None):
            raise InputError('give one formula, as maximise = "..." or as minimise = "..."')

    @property
    def maximises(self) -> bool:
        """Whether more is better."""
        return self.maximise is not None

    @property
    def formula(self) -> Expression:
        """The formula, whichever its sense."""
        return next(x for x in (self.maximise, self.minimise) if x is not None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Leader(Objective):
    """A party that moves first, such as a supplier who sets the wholesale price.

    To the rest of the model its decisions are parameters, and the optimum of the rest is the
    follower's answer. The leader's formula and constraints may use that answer.

    Args:
        decisions: Each name with its bounds, an `Integer` or a `OneOf`.
        maximise: The leader's objective, if more is better.
        minimise: The leader's objective, if less is better.
        constraints: Relations that the leader must keep, given the follower's answer.

    Raises:
        InputError: Unless exactly one formula and at least one decision are given.
    """

    decisions: Mapping[str, Domain] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.decisions:
            raise InputError('a leader needs decisions, such as decisions = { w = ["c", 50] }')


@dataclass(frozen=True, kw_only=True, eq=False)
class Cycle:
    """An inventory model.

    Args:
        regimes: The stretches of the cycle, in order. A model with a `goal` may have none.
        parameters: Each name with its default value.
        decisions: Each name with its bounds `(low, high)`, an `Integer`, a `OneOf` or an
            `EachCycle`.
        objective: "profit", or "cost" to minimise the costs alone.
        horizon: What is made of a cycle's gain. "average" divides it by the cycle's length;
            "repeated" is the present value of cycles without end; "single" takes it as it is;
            "finite" adds up `cycles` cycles that fill the time `length`. The default is
            "repeated" if there is a `discount`, and "average" if not.
        cycles: The number of cycles in a finite horizon.
        length: The length of a finite horizon.
        discount: The continuous discount rate.
        initial_stock: The stock at the start of the cycle. In a finite horizon it may use `I`,
            the stock that the cycle before left.
        decay: The fraction of the stock that is lost per unit time.
        running_cost: Money paid per unit time.
        cycle_cost: Money paid once, counted at the start of the cycle.
        cycle_revenue: Money received once, counted at the start of the cycle.
        helpers: Named expressions for other expressions to use.
        states: States beside the stock.
        totals: Named rates, each integrated over the cycle.
        constraints: Relations. One that uses a name that varies holds at all times.
        search: A first range in which to search a decision.
        goal: A formula to optimise in place of the profit or the cost.
        leader: A party that moves first.
        meanings: A few words on what a name stands for, for reports.

    Raises:
        InputError: If names clash, or the arguments do not fit together.
    """

    regimes: Sequence[Regime] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    decisions: Mapping[str, Domain] = field(default_factory=dict)
    objective: str = "profit"
    horizon: str | None = None
    cycles: Expression | None = None
    length: Expression | None = None
    discount: Expression | None = None
    initial_stock: Expression = 0.0
    decay: Expression = 0.0
    running_cost: Expression = 0.0
    cycle_cost: Expression = 0.0
    cycle_revenue: Expression = 0.0
    helpers: Mapping[str, Expression] = field(default_factory=dict)
    states: Mapping[str, State] = field(default_factory=dict)
    totals: Mapping[str, Expression] = field(default_factory=dict)
    constraints: Sequence[Relation] = ()
    search: Mapping[str, Bounds] = field(default_factory=dict)
    goal: Objective | None = None
    leader: Leader | None = None
    meanings: Mapping[str, str] = field(default_factory=dict)

    # True for a cycle that was generated from another. Its names were checked there, and its
    # own T or t1 is no longer the end of one of its regimes.
    generated: ClassVar[bool] = False
    weight: ClassVar[Expression | None] = None  # a generated cycle's gain counts this many times
    regime_word: ClassVar[str] = "regime"  # what messages call a stretch of the cycle

    def __post_init__(self) -> None:
        if self.horizon is None:
            object.__setattr__(self, "horizon", "average" if self.discount is None else "repeated")
        values = {name: number(x, f"parameter '{name}'") for name, x in self.parameters.items()}
        object.__setattr__(self, "parameters", values)
        if not self.generated:
            _check_types(self)
            check_model(self)

    def __getstate__(self) -> dict[str, Any]:
        """The fields alone: a journal's key must not depend on what has been cached."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @cached_property
    def regime_names(self) -> list[str]:
        """Each regime's name, or its number from 1."""
        return [regime.name or str(k) for k, regime in enumerate(self.regimes, 1)]

    @cached_property
    def total_names(self) -> list[str]:
        """The totals of the cycle and of its regimes."""
        return list(dict.fromkeys([*self.totals, *(n for r in self.regimes for n in r.totals)]))

    @cached_property
    def varying_names(self) -> frozenset[str]:
        """Time, the stock, the states, and the regimes' own controls and helpers."""
        own = (name for regime in self.regimes for name in (*regime.controls, *regime.helpers))
        return frozenset(["t", "I", *self.states, *own] if self.regimes else [])

    @property
    def discrete(self) -> list[str]:
        """The decisions that are whole numbers or choices from a list."""
        return [name for name, domain in self.decisions.items() if is_discrete(domain)]

    @property
    def bounds(self) -> dict[str, Bounds]:
        """The least and the greatest value of each decision, whatever its kind."""
        return {name: bounds_of(domain) for name, domain in self.decisions.items()}

    @property
    def maximises(self) -> bool:
        """Whether more of the objective is better."""
        return self.goal.maximises if self.goal else self.objective == "profit"

    @property
    def objective_name(self) -> str:
        """What to call the objective: "profit", "cost", or "objective" for a formula."""
        return "objective" if self.goal else self.objective

    def expressions(self) -> Iterator[tuple[Regime | None, Any]]:
        """Each function in the model, with the regime that it belongs to, if any."""
        for part in fields(self):
            if part.name != "regimes":
                yield from ((None, x) for x in _functions(getattr(self, part.name)))
        yield from ((regime, x) for regime in self.regimes for x in _functions(regime))


def _functions(part: Any) -> Iterator[Any]:
    if callable(part):
        yield part
    elif is_dataclass(part):
        yield from _functions([getattr(part, own.name) for own in fields(part)])
    elif isinstance(part, Mapping | list | tuple):
        for item in part.values() if isinstance(part, Mapping) else part:
            yield from _functions(item)


def is_time_name(name: str) -> bool:
    """Whether a cycle would give `name` to the end of a regime, unless the user takes it."""
    return bool(re.fullmatch(r"T|t[1-9]\d*", name))


def _check_types(cycle: Cycle) -> None:
    for key, part, wanted in (("goal", cycle.goal, Objective), ("leader", cycle.leader, Leader)):
        if part is not None and type(part) is not wanted:
            raise ModelError(f"{key} must be an inventory.{wanted.__name__}, not {part!r}", key)
    if not (cycle.regimes or cycle.goal) or not all(isinstance(r, Regime) for r in cycle.regimes):
        raise ModelError("a cycle needs a list of one or more regimes, each a Regime", "regimes")
