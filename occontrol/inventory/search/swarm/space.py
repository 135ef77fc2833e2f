"""The coordinates of the search, and ways to draw and to vary them that assume no unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from occontrol.collocation.parametric import Array
from occontrol.inventory.evaluation.ordering import Role
from occontrol.inventory.evaluation.simulator import Simulator
from occontrol.inventory.search.box import Box
from occontrol.inventory.search.swarm.scales import natural_scales

MARGIN = 6.0  # decades by which the draws reach beyond the square of the model's extreme numbers
# The shares of draws from the suggested range, near a natural scale, and on a bound. The rest, and
# those that a coordinate has no use for, are spread over all decades.
SUGGESTED, NATURAL, ON_BOUND = 0.3, 0.35, 0.06
APART, REMOTE = 10.0, 100.0  # factors from a natural scale: in another region, and far outside
AROUND = np.array([0.2, 0.4, 0.7, 1.0, 1.5, 2.2, 3.5])  # factors on a natural scale
SMALLEST_MOVE, LARGEST_MOVE = 0.01, 8.0  # of a logarithm, in a mutation


class Space:
    """Plans are columns. A coordinate is varied by a factor on its distance from its `origin`."""

    def __init__(self, simulator: Simulator, box: Box, random: np.random.Generator) -> None:
        self.coordinates, self.random = simulator.coordinates, random
        self.low, self.high = simulator.limits.T[..., None]
        self.origin = simulator.origin[:, None]
        self.free = np.array([not c.solved for c in self.coordinates], bool)
        self.free &= (self.low < self.high)[:, 0]
        self.is_relative = self.has_role(Role.SHARE, Role.TILT)
        # The free coordinates that set the size of a cycle, and those such as prices and efforts:
        self.sizing = self.free & self.has_role(Role.STOCK, Role.DURATION)
        self.deciding = self.free & self.has_role(Role.DECISION)
        self.scales, self._firm, numbers = natural_scales(simulator)
        self.decades = max(float(np.abs(np.log10(numbers)).max(initial=0.0)), 2.0)
        self.farthest = 10 ** (2 * self.decades + MARGIN)
        self.suggested = np.hstack([self.low, self.high])
        for k, coordinate in enumerate(self.coordinates):
            if coordinate.name in box:
                self.suggested[k] = box[coordinate.name][:2]
        # Coordinates of one role and range, such as a season's orders, tend to be alike.
        kinds = [
            (c.role, *(() if c.role is Role.SHARE else (low, high)))
            for c, low, high in zip(self.coordinates, self.low[:, 0], self.high[:, 0], strict=True)
        ]
        self._groups = np.array([kinds.index(kind) for kind in kinds], int)
        counts = np.array([len(scales) for scales in self.scales], int)
        self._scale_table = np.full((len(counts), counts.max(initial=0) + 1), np.nan)
        for row, scales in zip(self._scale_table, self.scales, strict=True):
            row[: len(scales)] = scales
        self._scale_counts = counts[:, None]

    def __len__(self) -> int:
        return len(self.coordinates)

    def has_role(self, *roles: Role) -> Array:
        return np.array([coordinate.role in roles for coordinate in self.coordinates], bool)

    def _tied(self, values: Array, share: float) -> Array:
        """Random numbers, which in this share of the plans are the same within each group."""
        tie = self.random.random(values.shape[-1]) < share
        return np.where(tie, values[..., self._groups, :], values)

    def draw(self, count: int) -> Array:
        """Random plans from all ranges."""
        numbers = self._tied(self.random.random((6, len(self), count)), 0.5)
        way, place, pick, width, sign, turn = numbers
        normal = np.sqrt(-2 * np.log1p(-place)) * np.cos(2 * np.pi * turn)
        downward = (self.low < self.origin) & ((self.high == self.origin) | (sign < 0.5))
        sign, room = np.where(downward, -1.0, 1.0), np.where(downward, self.low, self.high)
        room = np.abs(room - self.origin)
        wide = 10 ** (normal * self.decades * 0.6)
        wide = np.where(width < 0.15, self.farthest ** (2 * place - 1), wide)
        values = self.origin + sign * np.where(wide < room, wide, pick * room)

        low, high = self.suggested.T[..., None]
        suggested = low + (high - low) * place ** np.where(width < 0.5, 1, 3)
        chosen = (pick * self._scale_counts).astype(int)
        natural = np.take_along_axis(self._scale_table, chosen, axis=1)
        natural = sign * natural * np.exp(normal * 0.1 * 30**width)
        natural = np.where((self.low < natural) & (natural < self.high), natural, np.nan)
        bound = np.where(place < 0.7, self.low, self.high)
        shares = np.cumsum([SUGGESTED, NATURAL, ON_BOUND])
        special = np.choose(shares.searchsorted(way), [suggested, natural, bound, np.nan])
        return np.where(np.isfinite(special), special, values)

    def decades_from(self, plan: Array, factors: Sequence[float] = ()) -> Array:
        """For each coordinate, signed distances from its origin: a plan's times `factors`, and
        one in each decade of the model's numbers."""
        distance, span = plan - self.origin, np.ceil(self.decades) + 2
        sign = np.where(distance == 0, np.where(self.high > self.origin, 1, -1), np.sign(distance))
        decades = 10 ** (np.arange(-span, span) + self.random.random((len(self), 1)))
        values = np.hstack([distance * np.array(factors), sign * decades])
        return np.clip(values, self.low - self.origin, self.high - self.origin)

    def around_scales(self, plan: Array) -> Array:
        """For each coordinate, values around the greatest natural scale that depends on no other
        coordinate. One that has none keeps the plan's value."""
        scales = np.array([own.max(initial=0.0) for own in self._firm])[:, None]
        return np.where(scales > 0, np.clip(scales * AROUND, self.low, self.high), plan)

    def is_open(self, plan: Array) -> Array:
        """For each coordinate, whether no bound stops it on its way from the origin past a plan."""
        return np.where(plan > self.origin, self.high, -self.low)[:, 0] == np.inf

    def unvisited(self, plan: Array) -> list[tuple[int, float, float]]:
        """Ranges of prices, efforts and controls that lie far from a plan: just under the least
        natural scale, around the greatest, and beyond it, where an effect has saturated."""
        found = []
        for k, own in enumerate(self.coordinates):
            low, high = self.low[k, 0], self.high[k, 0]
            scales = self._firm[k][(low < self._firm[k]) & (self._firm[k] < high)]
            if not self.free[k] or own.role not in (Role.DECISION, Role.CONTROL) or not len(scales):
                continue
            least, most = float(scales.min()), float(scales.max())
            if plan[k] < most / APART:
                found += [(k, 3 * most, APART * most)] if 3 * most < high else []
                found.append((k, most / 2, most))
            if plan[k] > least * APART:
                found.append((k, least / 2, least))
        return found

    def remote(self, plan: Array) -> Array:
        """Whether each coordinate is far above all its natural scales, and whether far below."""
        sizes, scales = np.abs(plan - self.origin[:, 0]), self._scale_table
        largest, least = np.fmax.reduce(scales, axis=1), np.fmin.reduce(scales, axis=1)
        return ~np.array([sizes <= REMOTE * largest, sizes >= least / REMOTE])

    def scaled(self, plans: Array, factors: Array) -> Array:
        """The plans, each coordinate's distance from its origin times a factor."""
        return np.clip(self.origin + (plans - self.origin) * factors, self.low, self.high)

    def mutate(self, parents: Array, others: Array | None = None, fresh: float = 0.2) -> Array:
        """A child of each parent, moved by anything from a per cent to several decades.

        Some coordinates are scaled at random, or by the ratio between two of `others`. In the share
        `fresh` of the children they are drawn afresh.
        """
        random, (size, count) = self.random, parents.shape
        way, reach, density = random.random((3, count))
        picks = self._tied(random.random((size, count)), 0.3) + ~self.free[:, None]
        moving = picks <= np.maximum(picks.min(axis=0, initial=2.0), density**2)
        steps = self._tied(random.standard_normal((size, count)), 0.4)
        steps *= SMALLEST_MOVE * (LARGEST_MOVE / SMALLEST_MOVE) ** reach
        if others is not None:
            one, other = others.T[random.integers(others.shape[1], size=(2, count))]
            ratio = np.log((one.T - self.origin) / (other.T - self.origin)) * (0.3 + reach)
            differential = way > 0.7
            steps = np.where(differential & np.isfinite(ratio), ratio, steps)
            moving |= differential
        children = self.scaled(parents, np.exp(steps * moving))
        redrawn = moving & ((way < fresh) | ((parents == self.origin) & (way < 0.5)))
        children = np.where(redrawn, self.draw(count), children)
        children = np.where(
            np.abs(children - self.origin) * self.farthest < 1, self.origin, children
        )
        return np.clip(children, self.origin - self.farthest, self.origin + self.farthest)


@dataclass(frozen=True)
class Axes:
    """A map from the unit cube to a box of plans: linear within `knee` of the origin, and
    logarithmic beyond. All members are columns."""

    origin: Array
    knee: Array
    low: Array
    high: Array

    def _stretched(self, plans: Array) -> Array:
        return np.arcsinh((plans - self.origin) / self.knee)

    def plans(self, units: Array) -> Array:
        low, high = self._stretched(self.low), self._stretched(self.high)
        values = self.origin + self.knee * np.sinh(low + units * (high - low))
        return np.where(units <= 0, self.low, np.where(units >= 1, self.high, values))

    def between(self, one: Array, other: Array, share: float) -> Array:
        mixed = self._stretched(one) * (1 - share) + self._stretched(other) * share
        return self.origin + self.knee * np.sinh(mixed)

    def units(self, plans: Array) -> Array:
        low, high = self._stretched(self.low), self._stretched(self.high)
        return (self._stretched(plans) - low) / np.where(high > low, high - low, 1.0)
