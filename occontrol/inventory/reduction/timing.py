"""What a model says about the lengths of the cycles in its finite horizon."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import casadi as ca
import numpy as np

from occontrol.collocation.parametric import MappedFunction, column
from occontrol.collocation.statement import graph
from occontrol.collocation.statement.dependence import CORNERS, STEPWISE
from occontrol.inventory.cycle import Cycle
from occontrol.inventory.decisions import EachCycle, Expression
from occontrol.inventory.formulation.scope import Name, Symbols, evaluate, names_in, sum_of

_PIECEWISE = STEPWISE | CORNERS | {ca.OP_IF_ELSE_ZERO}


@dataclass(frozen=True)
class Timing:
    lengths: list[Expression]  # what the model says that a cycle lasts, unless it is length/cycles
    equal: bool  # whether all cycles have the same length
    alike: bool  # whether the best cycles are the same in every respect


def shared_names(model: Cycle) -> set[str]:
    """The parameters, and the decisions that have one value for all cycles."""
    once = (name for name, domain in model.decisions.items() if not isinstance(domain, EachCycle))
    return {*model.parameters, *once}


def even_share(model: Cycle, names: Any) -> Any:
    """The length of each cycle, if they are equal."""
    return evaluate(model.length, names) / evaluate(model.cycles, names)


@lru_cache(maxsize=64)
def timing_of(model: Cycle) -> Timing:
    share, last_end = partial(even_share, model), _last_end(model)
    lengths = [] if last_end is None else [last_end]
    if "T" in {*model.parameters, *model.decisions}:
        # T is the length of a cycle, unless the model uses it for that of the horizon.
        whole = "T" in names_in(model, model.length) and not _same(model, Name("T"), share)
        if not whole and not any(_same(model, Name("T"), length) for length in lengths):
            lengths.append(Name("T"))
    shared = shared_names(model)
    equal = any(names_in(model, length) <= shared for length in lengths)
    # If the shared decisions leave a cycle no freedom, cycles that start alike are alike. If they
    # do, but its length is given, each cycle poses the same problem, unless a goal ties them.
    settled = set(model.decisions) <= shared and not any(
        regime.controls or (regime.until, regime.until_time, regime.duration) == (None,) * 3
        for regime in model.regimes
    )
    alike = (settled or (equal and model.goal is None)) and _starts_afresh(model)
    lengths = [length for length in lengths if not _same(model, length, share)]
    return Timing(lengths, equal or alike, alike)


def _last_end(model: Cycle) -> Expression | None:
    """When the last regime ends, if times and durations say so."""
    end: Expression | None = 0.0
    for regime in model.regimes:
        if regime.duration is not None and end is not None:
            end = sum_of(end, regime.duration)
        else:
            end = regime.until_time
    return end


def _same(model: Cycle, first: Expression, second: Expression) -> bool:
    """Whether two expressions agree whatever the values of their names.

    They are compared at a few points, which may all lie on one side of a branch. So each branch,
    such as min(H / n, 5), is first replaced by a symbol of its own.
    """
    scope = Symbols(model)
    branches: dict[Hashable, ca.SX] = {}

    def stand_in(node: ca.SX, _: list[ca.SX]) -> ca.SX | None:
        if node.op() not in _PIECEWISE:
            return None
        return branches.setdefault(graph.fingerprint(node), ca.SX.sym("branch"))

    both = graph.rewrite(column([evaluate(first, scope), evaluate(second, scope)]), stand_in)
    symbols = ca.symvar(both)
    points = 0.5 + np.random.default_rng(0).random((3, len(symbols)))
    values = MappedFunction(symbols, both=both)(points)
    return np.allclose(values[:, 0], values[:, 1], rtol=1e-12, atol=0)


def _starts_afresh(model: Cycle) -> bool:
    """Whether a cycle depends neither on the clock nor on what the one before it left."""
    starts = [model.initial_stock, *(state.initial for state in model.states.values())]
    if any(names_in(model, start) & {"I", *model.states} for start in starts):
        return False
    return not any("clock" in names_in(model, x, regime) for regime, x in model.expressions())
