"""The plain data that pass to the process of the algebra, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

# An expression: a float, a name, or an operation of `formula.OPERATIONS` with its operands. On the
# side of the algebra, the same classes hold SymPy's expressions in place of these trees.
Tree = Any
Bounds = tuple[Tree | None, Tree | None]


@dataclass(frozen=True)
class RegimeStatement:
    """One regime. `rates`, `money` and `totals` may use the name D for its `demand`.

    `money` and `start_money` are in the objective's sense: costs count as positive where the
    objective is a cost. `path` has the example's optimum at even times, and `costates` at the
    two ends; both are empty if the regime is.
    """

    name: str
    demand: Tree
    rates: Mapping[str, Tree]
    money: Tree
    totals: Mapping[str, Tree]
    controls: Mapping[str, Bounds]
    constraints: Sequence[Tree]
    level: Tree | None
    end_time: Tree | None
    duration: Tree | None
    jumps: Mapping[str, Tree]
    start_money: Tree
    path: Mapping[str, Sequence[float]]
    costates: Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Statement:
    """A model, with the values of its constants at the example's optimum.

    `taken` holds every name that equations can use, and `declared` those that the model defines.
    `continuous` are the decisions that have first-order conditions, `each_cycle` those that differ
    from cycle to cycle. `helpers` are constant over a cycle.
    """

    regime_word: str
    taken: frozenset[str]
    declared: frozenset[str]
    example: Mapping[str, float]
    parameters: Sequence[str]
    decisions: Mapping[str, Bounds]
    continuous: Sequence[str]
    each_cycle: Sequence[str]
    helpers: Mapping[str, Tree]
    initial: Mapping[str, Tree]
    final: Mapping[str, Tree]
    regimes: Sequence[RegimeStatement]
    constraints: Sequence[Tree]
    money: Tree
    discount: Tree | None
    horizon: str
    earns: bool
    maximises: bool
    goal: Tree | None
    leader: Tree | None


class Part(StrEnum):
    """The sections of a derivation, in order."""

    MODEL = "The model"
    HAMILTONIAN = "Hamiltonian and adjoint equations"
    CONTROL = "Control law"
    JUNCTIONS = "Junction and transversality conditions"
    DECISIONS = "Conditions on the decisions"
    CLOSED_FORMS = "Closed forms"
    OPTIMUM = "The optimal decisions"


@dataclass(frozen=True)
class Math:
    """One expression: as a `formula` for a file, as `text` for a terminal, and as `latex`."""

    formula: str
    text: str
    latex: str
    is_integral: bool = False  # whether it is a symbol that stands for an integral


Sentence = tuple[str | Math, ...]


@dataclass(frozen=True)
class Abbreviation:
    """A name for the [notation] of a file. `kind` is that of a `Reading`, or empty for a formula.

    A formula is defined for the reader too. The symbol of a reading, such as λ(T), explains itself.
    """

    symbol: Math
    kind: str
    body: Math
    regime: int | None


@dataclass(frozen=True)
class Claim:
    """A formula that is yet to be checked. `about` names it, as in "the stock in regime 2"."""

    part: Part
    about: str
    of: Math
    formula: Math
    regime: int | None
    at: str
    when: tuple[Math, ...]


@dataclass(frozen=True)
class Remark:
    """A sentence. An `omission` says what has no closed form, or was not found."""

    part: Part
    sentence: Sentence
    omission: bool = False


Message = Abbreviation | Claim | Remark
