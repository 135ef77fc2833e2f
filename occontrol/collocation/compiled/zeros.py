"""Find where many functions of time cross their levels, all at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from occontrol.collocation.compiled.kernel import Array

MAX_ROUNDS = 8  # each finds the crossings of functions that are nested one level deeper
MAX_STEPS = 64  # each at least halves a bracket
MAX_CROSSINGS = 20_000  # of all the functions together; far more than a mesh could follow
CONTINUOUS = 1e-3  # of a function's range: nearer to its level than this, it crosses with no jump


class Crossings(NamedTuple):
    """Sorted by time. A crossing is `continuous` unless the function jumps over its level."""

    time: Array
    function: Array
    level: Array
    continuous: Array
    range: Array  # of each one's function, over the whole grid


def crossings(
    functions: Callable[[Array], Array], periodic: Array, grid: Array, resolution: float
) -> Crossings | None:
    """Every crossing between the ends of a grid, or None if there are too many.

    Each crossing that is found joins the grid. So a function that crosses twice between two grid
    points is seen, provided that another of the functions crosses in between, as its derivative or
    an inner part of it does.

    Args:
        functions: From an array of times to values, (time, function).
        periodic: For each function, whether every whole number is a level. Otherwise zero is.
        grid: Rising times.
        resolution: The width to which each crossing is bracketed.
    """
    values = functions(grid)
    finite = np.where(np.isfinite(values), values, 0.0)
    ranges = finite.max(axis=0) - finite.min(axis=0)
    for remaining in reversed(range(MAX_ROUNDS)):
        bands = np.where(periodic, np.floor(values), np.where(values > 0, 0.0, -1.0))
        counts = np.abs(np.diff(np.where(np.isfinite(values), bands, np.nan), axis=0))
        cell, function = np.nonzero(counts > 0)
        counts = counts[cell, function]
        wide = grid[cell + 1] - grid[cell] > resolution
        counts = np.where(wide, counts, 1.0)  # a jump over many levels is one crossing
        if counts.sum() > MAX_CROSSINGS:
            return None
        each = np.repeat(np.arange(len(cell)), counts.astype(int))
        cell, function, wide = cell[each], function[each], wide[each]
        lowest = np.minimum(bands[cell, function], bands[cell + 1, function]) + 1
        level = lowest + np.arange(len(each)) - np.searchsorted(each, each)
        ends = np.column_stack([grid[cell], grid[cell + 1]])
        gaps = values[cell[:, None] + np.arange(2), function[:, None]] - level[:, None]
        if not (wide.any() and remaining):
            break
        brackets = (ends[wide], gaps[wide], function[wide], level[wide])
        grid = np.union1d(grid, _narrowed(functions, *brackets, resolution))
        values = functions(grid)
    continuous = np.abs(gaps).max(axis=1, initial=0) <= CONTINUOUS * ranges[function]
    return Crossings(ends.mean(axis=1), function, level, continuous, ranges[function])


def _narrowed(
    functions: Callable[[Array], Array],
    ends: Array,
    gaps: Array,
    function: Array,
    level: Array,
    resolution: float,
) -> Array:
    """Shrink brackets by the secant rule, with bisection as a safeguard. Returns their ends."""
    rows = np.arange(len(ends))[:, None]
    for _ in range(MAX_STEPS):
        low, high = ends[:, :1], ends[:, 1:]
        if (high - low).max() <= resolution / 2:
            break
        share = np.nan_to_num(gaps[:, :1] / (gaps[:, :1] - gaps[:, 1:]), nan=0.5)
        secant = low + (high - low) * share + [-resolution / 5, resolution / 5]
        trials = np.sort(np.clip(np.hstack([secant, (low + high) / 2]), low, high), axis=1)
        found = functions(trials.ravel()).reshape(len(ends), 3, -1)[rows[:, 0], :, function]
        times = np.hstack([low, trials, high])
        values = np.hstack([gaps[:, :1], found - level[:, None], gaps[:, 1:]])
        # A value exactly on the level belongs with the end that is on it, if one is.
        sides = np.where((gaps < 0).any(axis=1, keepdims=True), values >= 0, values > 0)
        pair = np.argmax(sides != sides[:, :1], axis=1)[:, None] + [-1, 0]
        ends, gaps = times[rows, pair], values[rows, pair]
    # Points on both sides, since a zero at an end of the bracket may count on either.
    return (ends.mean(axis=1, keepdims=True) + np.multiply([-0.45, 0.45], resolution)).ravel()
