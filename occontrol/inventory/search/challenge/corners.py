"""Plans in which a regime ends on a corner of the laws, such as the last day of a promotion.

The objective may have a cusp there, in a valley too narrow for any spacing of the moves.
"""

import numpy as np

from occontrol.collocation.parametric import Array
from occontrol.inventory.evaluation.simulator import Simulator
from occontrol.inventory.search.challenge.moves import Lines

MOST_CROSSINGS = 12  # the most promising of them
ROUNDS = 2  # of regula falsi; an end is nearly linear in the coordinate that sets it
BESIDE = np.array([0.0, -3e-3, 3e-3, -3e-2, 3e-2])  # relative; a bell's optimum is off its centre


def crossings(
    simulator: Simulator, lines: Lines, margins: Array, values: Array, reach: float
) -> Lines:
    """Where the `margins` of the plans on some lines change their signs, and just beside that.

    Only stretches with one of their `values` below `reach` are looked at.
    """
    order = np.lexsort((lines.positions, lines.line))
    one, other = order[:-1], order[1:]
    best = np.fmin(values[one], values[other])
    promising = (lines.line[one] == lines.line[other]) & (best < reach)
    row, pair = np.nonzero((margins[:, one] * margins[:, other] < 0) & promising)
    # The end of one regime is the start of the next, and both may have the same corner.
    share = margins[row, one[pair]] / (margins[row, one[pair]] - margins[row, other[pair]])
    kept = np.unique(np.round(pair + share / 2, 9), return_index=True)[1]
    kept = kept[best[pair[kept]].argsort(kind="stable")][:MOST_CROSSINGS]
    row, ends = row[kept], np.array([one[pair[kept]], other[pair[kept]]])
    found, x, f = lines[ends[0]], lines.positions[ends], margins[row, ends]
    each = np.arange(len(row))
    for done in range(ROUNDS + 1 if len(row) else 0):
        found = found.at(x[0] + (x[1] - x[0]) * f[0] / (f[0] - f[1]))
        if done < ROUNDS:
            margin = simulator.traced(found.plans, found.anchors)[1][row, each]
            side, known = (margin * f[0] <= 0).astype(int), np.isfinite(margin)
            x[side[known], each[known]] = found.positions[known]
            f[side[known], each[known]] = margin[known]
    beside = found[each.repeat(len(BESIDE))]
    return beside.at(np.outer(found.positions, 1 + BESIDE).ravel())
