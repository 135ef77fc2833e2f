"""Long cycles at the last feasible value of a decision.

At a price that lifts demand to the production rate, no stock builds up, so a long run costs almost
nothing. Such plans lie in a strip along the edge of the feasible set, too thin for a search to hit.
"""

import numpy as np

from occontrol.collocation.parametric import Array
from occontrol.inventory.evaluation.simulator import Simulator
from occontrol.inventory.search.challenge.moves import Lines
from occontrol.inventory.search.swarm.space import Space

MOST_EDGES = 3  # the most promising of them
SECTIONS, ROUNDS = 12, 2  # each round cuts the stretch that holds an edge into this many parts
LONGER = np.array([10.0, 100.0, 1000.0])  # factors on the orders and durations


def long_cycles(
    simulator: Simulator, space: Space, lines: Lines, values: Array, reach: float
) -> Array:
    """Plans on the edges that some lines cross. `values` are infinite for infeasible plans, and
    only an edge beside a value below `reach` is looked at."""
    sizing, deciding = space.sizing, space.deciding[lines.moved]
    order = np.lexsort((lines.positions, lines.line))
    inside, outside = np.append(order[:-1], order[1:]), np.append(order[1:], order[:-1])
    crossed = (lines.line[inside] == lines.line[outside]) & deciding[inside] & sizing.any()
    crossed &= (values[inside] < reach) & np.isinf(values[outside])
    kept = np.flatnonzero(crossed)[values[inside[crossed]].argsort(kind="stable")[:MOST_EDGES]]
    if not len(kept):
        return np.zeros((len(space), 0))
    found, beyond, each = lines[inside[kept]], lines.positions[outside[kept]], np.arange(len(kept))
    for _ in range(ROUNDS):
        grid = np.linspace(found.positions, beyond, SECTIONS + 1, axis=1)
        inner = found[each.repeat(SECTIONS - 1)].at(grid[:, 1:-1].ravel())
        feasible = (simulator(inner.plans).violation == 0).reshape(len(kept), -1)
        last = feasible.cumprod(axis=1).sum(axis=1)
        found, beyond = found.at(grid[each, last]), grid[each, last + 1]
    factors = np.where(sizing[:, None], LONGER, 1.0)
    return np.hstack([space.scaled(plan[:, None], factors) for plan in found.plans.T])
