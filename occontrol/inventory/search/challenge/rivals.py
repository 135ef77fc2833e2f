"""Challengers that lose as they stand, but lie near another local optimum that may win."""

import numpy as np

from occontrol.collocation.parametric import Array
from occontrol.inventory.evaluation.simulator import NOISE
from occontrol.inventory.search.challenge.moves import Lines

SHOULDER = 0.7  # of the slopes before and after: one that has flattened out
BASIN = 0.5  # in logarithms: a plan with no better one this near may lie in another basin


def _rays(plan: Array, lines: Lines) -> list[Array]:
    """The indices of the plans on each side of each line, from the plan outward."""
    offsets = lines.positions - plan[lines.moved]
    rays = np.where(offsets == 0, -1, 2 * lines.line + (offsets > 0))
    order = np.lexsort((np.abs(offsets), rays))
    order = order[rays[order] >= 0]
    return np.split(order, np.flatnonzero(np.diff(rays[order])) + 1) if len(order) else []


def in_valleys(plan: Array, lines: Lines, along: Array, size: float) -> list[int]:
    """The lowest points of the lines that a ridge separates from the plan, by index."""
    found = []
    for ray in _rays(plan, lines):
        values = along[ray]
        padded = np.concatenate([[np.inf], values, [np.inf]])
        lowest = (values <= padded[:-2]) & (values < padded[2:])
        ridge = np.maximum.accumulate(values) - np.maximum(values, values[:1])
        found += ray[lowest & (ridge > NOISE / 10 * size)].tolist()
    return found


def on_shoulders(plan: Array, lines: Lines, along: Array, size: float, among: Array) -> list[int]:
    """On the lines of the coordinates `among`, the points at which a rise has flattened out, and
    then either steepens again or reaches zero. Once the other coordinates adjust, such a shoulder
    may become a valley, as it does for an effort whose effect is S-shaped."""
    found, positions = [], lines.positions
    for ray in (ray for ray in _rays(plan, lines) if among[lines.moved[ray[0]]]):
        kept = [ray[0]]
        for k in ray[1:][np.isfinite(along[ray[1:]])].tolist():
            kept += [k] if abs(along[k] - along[kept[-1]]) > NOISE * size else []
        slopes = np.diff(along[kept]) / np.abs(np.diff(positions[kept]))
        if len(slopes) < 2:
            continue
        inward = abs(positions[kept[-1]]) < abs(positions[kept[0]])
        later = np.inf if inward else np.maximum.accumulate(slopes[::-1])[::-1]
        flatness = slopes / np.minimum(np.maximum.accumulate(slopes), later)
        if flatness[least := int(np.nan_to_num(flatness, nan=1.0).argmin())] < SHOULDER:
            found.append(int(kept[least + 1]))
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
