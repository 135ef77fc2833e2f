"""Challengers that lose as they stand, but lie near another local optimum that may win."""

import numpy as np

from occontrol.collocation.parametric import Array
from occontrol.inventory.evaluation.simulator import NOISE
from occontrol.inventory.search.challenge.moves import Lines

BASIN = 0.5  # in logarithms: a plan with no better one this near may lie in another basin


def in_valleys(plan: Array, lines: Lines, along: Array, size: float) -> list[int]:
    """The lowest points of the lines that a ridge separates from the plan, by index."""
    offsets = lines.positions - plan[lines.moved]
    rays = np.where(offsets == 0, -1, 2 * lines.line + (offsets > 0))
    order = np.lexsort((np.abs(offsets), rays))
    order, found = order[rays[order] >= 0], []
    for ray in np.split(order, np.flatnonzero(np.diff(rays[order])) + 1):
        values = along[ray]
        padded = np.concatenate([[np.inf], values, [np.inf]])
        lowest = (values <= padded[:-2]) & (values < padded[2:])
        ridge = np.maximum.accumulate(values) - np.maximum(values, values[:1])
        found += ray[lowest & (ridge > NOISE / 10 * size)].tolist()
    return found


def in_basins(plan: Array, others: Array, values: Array) -> Array:
    """The other plans that lie apart from the plan and from all better ones, by index."""
    places = np.nan_to_num(np.log(others / plan[:, None]), posinf=0.0, neginf=0.0)
    distances = np.abs(places[:, :, None] - places[:, None]).max(axis=0, initial=0.0)
    overshadowed = ((distances < BASIN) & (values < values[:, None])).any(axis=1)
    return np.flatnonzero(~overshadowed & (np.abs(places).max(axis=0, initial=0.0) > BASIN))


def in_cases(cases: Array, own: Array, values: Array) -> list[int]:
    """The best plan in each of these cases but the solution's `own`, by index."""
    if not len(cases):
        return []
    order = values.argsort(kind="stable")
    first = order[np.unique(cases[:, order], axis=1, return_index=True)[1]]
    return first[(cases[:, first] != own[:, None]).any(axis=0)].tolist()
