"""The parts from which a cycle's problem is put together."""

import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import casadi as ca

from occontrol.collocation.problem import Phase
from occontrol.errors import InputError, LocatedError
from occontrol.inventory.cycle import Regime

FLOWS = ("demand", "supply", "spoilage", "revenue", "running_cost")


@dataclass(eq=False)
class Piece:
    """A regime, or one of its steps, as a phase."""

    index: int  # of the regime
    regime: Regime
    phase: Phase
    left: int  # pieces of this regime that follow it
    level: Any = None  # the stock that ends the regime
    end: Any = None  # the time that ends it
    root: Any = None  # where demand vanishes with stock, the state "I" holds this power of it
    steps: dict[str, str] = field(default_factory=dict)  # control -> the variable that holds it
    state: Any = None  # the symbol of the state "I"
    values: dict[str, Any] = field(default_factory=dict)  # t, I, the states and the controls
    flows: dict[str, Any] = field(default_factory=dict)
    totals: dict[str, Any] = field(default_factory=dict)  # the rate of each total that it adds to
    jumps: dict[str, Any] = field(default_factory=dict)  # state -> its value after a jump


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where a mistake in the block belongs, unless it already says so itself."""
    try:
        yield
    except LocatedError:
        raise
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except RuntimeError as error:
        # CasADi raises a plain RuntimeError for every fault, so only its origin tells this one.
        if traceback.extract_tb(error.__traceback__)[-1].name not in ("__bool__", "__nonzero__"):
            raise
        raise InputError(
            f"{place}: Python's if, min and max cannot take symbols. "
            "Use occontrol.minimum and maximum, occontrol.where, or another regime"
        ) from None


def signed_part(value: Any, nonnegative: Sequence[ca.SX] = ()) -> Any:
    """`value` without the factors that cannot be negative, such as powers of those `nonnegative`.

    A constraint on the sign of what is left is as strong as one on `value`, and has no infinite
    slope or false activity where such a factor vanishes.
    """
    if not isinstance(value, ca.SX) or value.is_leaf():
        return value
    op = value.op()
    if op == ca.OP_MUL:
        return signed_part(value.dep(0), nonnegative) * signed_part(value.dep(1), nonnegative)
    if op in (ca.OP_EXP, ca.OP_SQRT, ca.OP_SQ):
        return 1.0
    if op not in (ca.OP_POW, ca.OP_CONSTPOW):
        return value
    base, exponent = value.dep(0), value.dep(1)
    if any(ca.is_equal(base, other) for other in nonnegative):
        return 1.0
    # An odd power has the sign of its base. Any other is positive wherever it is defined.
    odd = exponent - 2 * ca.floor(exponent / 2) == 1
    sign = ca.if_else(odd, signed_part(base, nonnegative), 1.0)
    return 1.0 if sign.is_one() or (base.is_constant() and float(base) > 0) else sign
