"""Demand that vanishes with the stock, as I^β does.

Stock then reaches zero with no slope, so the equations barely say when. In terms of I^(1-β) it
arrives at a finite rate, and such a regime is solved in that coordinate.
"""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from occontrol.collocation.parametric import MappedFunction, column
from occontrol.collocation.statement import graph

# The regime ends at this stock, not at zero, where its rate is 0/0. The time that this leaves
# out is below 1e-9 of the regime for β up to 0.9, and its powers still fit in a float.
LAST_UNIT = 1e-90
_ANY = 0.7  # stands for each decision, control and time: no likely zero of a demand law
_PROBE = 1e-40  # a stock at which the leading power of demand is all that is left
_AGREEMENT = 1e-6  # how closely doubling that stock must multiply demand by 2^β


def vanishing_exponent(demand: Any, stock: ca.SX, parameters: Mapping[int, float]) -> Any:
    """β, as an expression in the parameters, if demand falls like stock^β; else None.

    `parameters` gives each parameter's value by the `element_hash` of its symbol.
    """
    for node in graph.nodes(demand) if isinstance(demand, ca.SX) else ():
        if node.op() not in (ca.OP_POW, ca.OP_CONSTPOW, ca.OP_SQRT) or not graph.uses(node, stock):
            continue
        exponent = 0.5 if node.op() == ca.OP_SQRT else node.dep(1)
        if graph.symbols(ca.SX(exponent)) <= parameters.keys():
            others = [symbol for symbol in ca.symvar(demand) if not ca.is_equal(symbol, stock)]
            values = np.array([parameters.get(symbol.element_hash(), _ANY) for symbol in others])
            probe = MappedFunction([stock, *others], both=column([demand, exponent]))
            (low, beta), (high, _) = probe.named(2, _PROBE * np.array([[1], [2]]), values)["both"]
            if low and abs(high / low - 2**beta) < _AGREEMENT and beta < 1:
                return exponent
    return None
