"""Minimising a costly function over whole numbers, by searches along one axis at a time."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from occontrol.errors import InputError
from occontrol.inventory.cycle import Cycle
from occontrol.inventory.decisions import Domain, OneOf
from occontrol.inventory.reduction.ordinary import WHOLE, known_range, listed

SHORT = 16  # an axis with no more positions than this is scanned whole
WINDOW = 64  # positions on each side that are scanned where an axis shows several optima
TIE = 1e-10  # relative: a value must be lower by this much to count as better
NOISE = 1e-7  # relative: a smaller difference between two solves is neither a rise nor a fall
FARTHEST = 2**40  # no position lies further out, so that each is exact as a float
GROWTH = 4  # a search without a bracket goes at most this many times further out in one step
COSTLY_GROWTH = 2.5  # in place of GROWTH, on an axis whose solves take longer further out

Point = tuple[int, ...]  # a position on each axis
Score = Callable[[Point], float]  # infinite where there is no plan; it remembers its values


@dataclass(frozen=True)
class Axis:
    """A discrete decision. Its positions are its values, or the indices of its `options`."""

    name: str
    low: int
    high: int
    options: Sequence[float] = ()
    costly: bool = False  # whether a solve takes time in proportion to the position

    @classmethod
    def of(cls, model: Cycle, name: str, domain: Domain, known: Mapping[str, float]) -> "Axis":
        if isinstance(domain, OneOf):
            options = listed(model, name, domain, known)
            return cls(name, 0, len(options) - 1, options)
        low, high = np.clip(known_range(model, domain, known), -FARTHEST, FARTHEST)
        room = [min(WHOLE * abs(side), 0.1) for side in (low, high)]
        axis = cls(name, math.ceil(low - room[0]), math.floor(high + room[1]))
        if axis.size < 1:
            raise InputError(
                f"the bounds of '{name}' come to [{low:g}, {high:g}], with no whole number"
            )
        return axis

    @property
    def size(self) -> int:
        return self.high - self.low + 1

    def value(self, position: int) -> float:
        return self.options[position] if self.options else position

    def nearest(self, value: float) -> int:
        if self.options:
            return int(np.abs(np.subtract(self.options, value)).argmin())
        return min(max(round(value), self.low), self.high)

    def ladder(self, position: int) -> list[int]:
        """Positions at every scale of distance: all of them on a short axis."""
        if self.size <= SHORT and not self.costly:
            return list(range(self.low, self.high + 1))
        steps = [2**k for k in range((max(abs(position), 4) * GROWTH).bit_length())]
        if self.costly:
            steps = [1, 2, 3] if position <= SHORT else [1]
        rungs = [position + sign * step for step in steps for sign in (-1, 1)]
        return list(dict.fromkeys(min(max(rung, self.low), self.high) for rung in rungs))

    def outwards(self, position: int, rungs: int) -> list[int]:
        """Where to look for any plan at all: at doubling distances, on both sides."""
        others = (position + sign * 2**power for power in range(rungs) for sign in (1, -1))
        return list(dict.fromkeys(min(max(other, self.low), self.high) for other in others))


def is_better(value: float, than: float) -> bool:
    return value < (than - TIE * abs(than) if math.isfinite(than) else than)


def moved(point: Point, index: int, position: int) -> Point:
    return (*point[:index], position, *point[index + 1 :])


def neighbours(axes: Sequence[Axis], point: Point) -> Iterator[Point]:
    """The points one step away, and every other choice from a short list."""
    for index, (axis, position) in enumerate(zip(axes, point, strict=True)):
        reach = axis.size if axis.options and axis.size <= SHORT else 1
        for other in range(max(position - reach, axis.low), min(position + reach, axis.high) + 1):
            if other != position:
                yield moved(point, index, other)


def descend(score: Score, axes: Sequence[Axis], point: Point, wide: bool) -> Point:
    """A point that no move along one axis improves. With `wide`, far moves along each axis and
    steps along two axes at once are tried too."""
    while True:
        start = point
        for index, axis in enumerate(axes):

            def along(position: int, point: Point = point, index: int = index) -> float:
                return score(moved(point, index, position))

            point = moved(point, index, _line_search(along, axis, point[index], wide))
        for other in _diagonals(axes, point) if wide and point == start else ():
            if is_better(score(other), score(point)):
                point = other
        if point == start:
            return point


def _diagonals(axes: Sequence[Axis], point: Point) -> Iterator[Point]:
    for i, j in itertools.combinations(range(len(axes)), 2):
        for a, b in itertools.product((point[i] - 1, point[i] + 1), (point[j] - 1, point[j] + 1)):
            if axes[i].low <= a <= axes[i].high and axes[j].low <= b <= axes[j].high:
                yield moved(moved(point, i, a), j, b)


def _line_search(score: Callable[[int], float], axis: Axis, best: int, wide: bool) -> int:
    """A position that is no worse than the next one on either side."""
    known = {best: score(best)}

    def visit(position: int) -> None:
        nonlocal best
        known[position] = score(position)
        if is_better(known[position], known[best]):
            best = position

    for position in axis.ladder(best) if wide else ():
        visit(position)
    if wide and _is_rugged(known):
        window = 3 if axis.costly else WINDOW
        for position in range(max(best - window, axis.low), min(best + window, axis.high) + 1):
            visit(position)
    for position in axis.outwards(best, 8 if axis.costly else 24):
        if math.isfinite(known[best]):
            break
        visit(position)
    for step in itertools.count(1):
        below = max((x for x in known if x < best), default=None)
        above = min((x for x in known if x > best), default=None)
        reach = max(round((COSTLY_GROWTH if axis.costly else GROWTH) * abs(best)) - abs(best), 2)
        first = max(best - reach, axis.low) if below is None else below + 1
        last = min(best + reach, axis.high) if above is None else above - 1
        if first == last or math.isinf(known[best]):
            break
        guess, sides = _fitted(known, best), [x for x in (below, above) if x is not None]
        # The wider side is halved where the fit contradicts the values, and at intervals, since a
        # fit alone may creep.
        creeps = step % 4 == 0 and not (axis.costly and above is None)
        if any(abs(x - best) < SHORT and not is_better(known[best], known[x]) for x in sides):
            guess = best  # the bottom is flat
        elif guess is None or (
            abs(guess - best) > 2 and (creeps or any((guess - x) * (best - x) <= 0 for x in sides))
        ):
            guess = (best + (first if best - first > last - best else last)) / 2
        position = min(max(round(guess), first), last)
        if position == best:
            position += 1 if best == first or (best < last and guess > best) else -1
        visit(position)
    return best


def _is_rugged(known: Mapping[int, float]) -> bool:
    """Whether the values fall again after they have risen, so that there are several optima."""
    values = [known[x] for x in sorted(known) if math.isfinite(known[x])]
    steps = [b - a for a, b in itertools.pairwise(values) if abs(b - a) > NOISE * abs(a)]
    return any(a > 0 > b for a, b in itertools.pairwise(steps))


def _fitted(known: Mapping[int, float], best: int) -> float | None:
    """The least point of a curve through the three values nearest to the best, if it has one.

    For positive n the curve is a + b n + c / n, the usual shape of a cost in a number of orders
    or shipments. Otherwise it is a parabola.
    """
    nearest = sorted(known, key=lambda x: abs(x - best))[:3]
    x, y = np.array(nearest, float), np.array([known[k] - known[best] for k in nearest])
    if len(x) < 3 or not np.isfinite(y).all():
        return None
    if x.min() > 0:
        _, b, c = np.linalg.lstsq(np.column_stack([x**0, x / best, best / x]), y)[0]
        if c > 0:
            return best * math.sqrt(c / b) if b > 0 else float(FARTHEST)
        return None
    curvature, slope, _ = np.polyfit(x - best, y, 2)
    return best - slope / (2 * curvature) if curvature > 0 else None
