"""One step of the swarm's integrator, as a CasADi function of one plan.

The method is the embedded Runge-Kutta pair of orders 4 and 5 by Cash and Karp. The step includes
its own error control, and its search for the end of the phase and for the corners of the laws.
"""

from collections.abc import Callable
from functools import reduce
from math import inf
from typing import Any

import casadi as ca

from occontrol.collocation.parametric import MappedFunction, column
from occontrol.inventory.evaluation.laws import TINY, Laws
from occontrol.inventory.evaluation.terms import (
    Term,
    ceil,
    equal,
    floor,
    least,
    most,
    only_if,
    scalars,
    sign,
    sqrt,
    stacked,
    total,
    where,
)

_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
)
_END_STAGE = 4  # the one at the end of the step
_FIFTH = (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771)
_FOURTH = (2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4)
_ERROR = tuple(fifth - fourth for fifth, fourth in zip(_FIFTH, _FOURTH, strict=True))

NUDGE = 1e-12  # laws are read this far inside a step, relatively, so that a jump stays outside it
WARP = 4  # where a law is singular at the start, as t^-0.5 is, time runs as this power of the step
GROWTH = 10.0  # the most by which one step exceeds the last
SANE = 0.03  # a step with a relative error below this is wrong in detail, but not in magnitude
AT_REST = 1e-4  # of a state: its least scale, since the rate of one that rests is only rounding
CORNER_WORK = 1 / 16  # what a step counts for if a corner or a season explains it
RUNNING, ARRIVED, LOST = 0, 1, 2

# A row holds these scalars and time; then for the states and integrals their values, how far they
# have moved, and their scales; then the settings, the clock, the states' sizes and the inputs.
SCALARS = ("status", "step", "side", "work", "violation")
SETTINGS = ("origin", "goal", "start", "tol", "budget", "longest")


def _weighted(weights: tuple[float, ...], slopes: list[Term]) -> Term:
    return total(weight * slope for weight, slope in zip(weights, slopes, strict=True) if weight)


class Step:
    """`function` takes a row, and gives the part of it that changes."""

    def __init__(self, laws: Laws) -> None:
        self.nx, count = laws.states, laws.states + laws.integrals
        self.v = v = {name: Term(ca.SX.sym(name)) for name in (*SCALARS, "t", *SETTINGS, "excess")}
        y, moved, scale = (Term(ca.SX.sym(name, count)) for name in ("y", "moved", "scale"))
        clock, sizes = ca.SX.sym("clock", 1 + self.nx), ca.SX.sym("size", self.nx)
        point, controls, size_symbols, constants = laws.inputs
        shapes = ca.SX.sym("shape", 3 * laws.controls)
        self.clock = scalars(Term(clock))

        # The laws in time and the states alone. Below a bound, a root may be undefined.
        t, x = Term(point[0]), Term(point[1:])
        progress = 2 * (self._reading(t, x) - v["origin"]) / (v["goal"] - v["origin"]) - 1
        progress = only_if(~equal(v["goal"], v["origin"]), progress)
        a = scalars(Term(shapes))
        paths = [a[k] + progress * (a[k + 1] + progress * a[k + 2]) for k in range(0, len(a), 3)]
        rates = laws.rates
        if laws.has_roots():
            rates = ca.substitute(rates, x.sx, most(x, laws.floors).sx)
        rates, broken, *self.functions = ca.substitute(
            [rates, laws.violation, *map(column, laws.switching_functions)],
            [controls, size_symbols],
            [column(path.sx for path in paths), (Term(sizes) + moved[: self.nx]).sx],
        )
        self.point, self._arguments = point, [t.sx, x.sx]
        self.rates, self.broken = self._function(rates), self._function(broken)
        self.can_be_singular = laws.can_be_singular()

        carried = [*(v[name] for name in (*SCALARS, "t")), y, moved, scale]
        settings = [*(v[name] for name in SETTINGS), clock, sizes, shapes, constants, v["excess"]]
        after = self._advanced(y, moved, scale)
        self.function = MappedFunction([stacked([*carried, *settings]).sx], carried=after.sx)

    def _function(self, value: ca.SX) -> Callable[[Term, Term], Term]:
        """An expression as a function of time, and of a column that begins with the states."""
        function = ca.Function("law", self._arguments, [value], {"allow_free": True})
        return lambda t, y: Term(function.call([t.sx, y[: self.nx].sx])[0])

    def _reading(self, t: Any, y: Term) -> Term:
        """What the clock shows; or from the rates, with 1 for time, how fast it runs."""
        return total(own * (y[k - 1] if k else t) for k, own in enumerate(self.clock))

    def _next_corner(self, t: Term, y: Term, shift: Term, rates: Term, step: Term) -> Any:
        """The time to the next zero of a switching function, and the periodic ones' frequency."""
        waits, frequency = [], None
        for kind, values in enumerate(self.functions):
            if not values.numel():
                continue
            slopes = ca.jtimes(values, self.point, stacked([1, rates[: self.nx]]).sx)
            both = self._function(column([values, slopes]))(t + shift, y)
            value, slope = both[: values.numel()], both[values.numel() :]
            if kind == 2:
                value -= where(slope > 0, floor(value) + 1, ceil(value) - 1)
                frequency = reduce(most, scalars(abs(slope)))
            wait = -value / slope
            # A curved function is passed by a little, or it would be approached for ever.
            beyond = shift + (self.v["tol"] * step if kind == 1 else 0)
            waits += scalars(where(wait > 0, wait + beyond, inf))
        return reduce(least, waits) if waits else None, frequency

    def _slopes(self, y: Term, h: Term, first: Term, regular: Term) -> tuple[list[Term], Term]:
        """The slope at each stage, and the rates at the end of the step."""
        slopes, t = [first], self.v["t"]
        for k, weights in enumerate(_STAGES, 1):
            share, stage = sum(weights), y + h * _weighted(weights, slopes)
            warped = self.can_be_singular
            time = t + h * (where(regular, share, share**WARP) if warped else share)
            if k == _END_STAGE:
                rates = last = self.rates(time - NUDGE * abs(time) * sign(h), stage)
            else:
                rates = self.rates(time, stage)
            pace = where(regular, 1, WARP * share ** (WARP - 1)) if warped else 1
            slopes.append(rates * pace)
        return slopes, last

    def _is_held_back(self, t: Term, y: Term) -> Term:
        """Whether the clock would run the wrong way at its goal, as stock that decays does if
        demand is negative. It then only creeps toward a level short of the goal."""
        goal = self.v["goal"]
        there = stacked(where(own, goal, y[k]) for k, own in enumerate(self.clock[1:]))
        return self.v["side"] * self._reading(1, self.rates(t, there)) <= 0

    def _advanced(self, y: Term, moved: Term, scale: Term) -> Term:
        v = self.v
        t, side, tol, goal = v["t"], v["side"], v["tol"], v["goal"]
        gap, elapsed = side * (goal - self._reading(t, y)), t - v["start"]
        fresh, returning, unmoved = equal(v["step"], 0), equal(side, 0), equal(elapsed, 0)
        behind = fresh & (gap <= 0) & ~returning
        guess = where(fresh, where(t > 0, t, 1), v["step"])
        shift = where(gap < 0, -NUDGE, NUDGE) * abs(t)
        first = self.rates(t + shift, y)
        regular = total(scalars(abs(first))) < inf
        first = only_if(regular, first)
        speed = side * self._reading(1, first)
        needed = where(speed > 0, gap / speed, inf)
        allowed = where(fresh & (needed < inf), abs(needed), guess)
        corner, frequency = self._next_corner(t, y, shift, first, allowed)
        h = least(least(allowed, needed), v["longest"])
        h = only_if(~behind, most(least(h, corner) if corner else h, -allowed))

        slopes, last = self._slopes(y, h, first, regular)
        last = where(behind, first, last)
        change = only_if(~behind, h * _weighted(_FIFTH, slopes))
        covered = moved + only_if(~behind, h * _weighted(_FIFTH, list(map(abs, slopes))))
        ahead, later = y + change, t + h
        left = goal - self._reading(later, ahead)
        side = where(returning, sign(left), side)
        left, pace = side * left, side * self._reading(1, last)
        rest = only_if(~equal(left, 0), where(pace > 0, left / pace, inf))

        # A step that fails may still show the scale of what is to come, and without that nothing
        # could start from zero like a power of time.
        seen = most(most(scale, abs(covered)), AT_REST * abs(y)) + TINY
        errors = scalars(_weighted(_ERROR, slopes) / seen * h)
        error = only_if(~behind, sqrt(total(each * each for each in errors)) / tol)
        # Far past its goal, a path has sizes that say nothing of the phase.
        overshot = (left < 0) & ~((abs(rest) <= abs(h) / 2) & (-left <= abs(gap)))
        # At a singular start the warp raises that power, and no shorter step has a smaller error.
        sane = error * tol < where(regular | fresh, SANE, 1.0)
        scale = where(sane & ~overshot, seen, scale)
        running = equal(v["status"], RUNNING)
        accepted = running & (behind | ((error <= 1) & ~overshot))

        # The last sliver is extrapolated, with an error of its length squared.
        near = (abs(rest) <= 0.3 * sqrt(tol) * least(elapsed + h, allowed)) & ~equal(side, 0)
        near = near & (h + rest <= corner * (1 + NUDGE)) if corner else near
        arrived = accepted & (behind | near)
        sliver = arrived & ~equal(rest, 0) & (abs(rest) < inf)
        final, end = ahead + only_if(sliver, rest * last), later + only_if(sliver, rest)

        broken = self.broken(t + shift, y) * (running & ((gap >= 0) | behind))
        middle, halfway = y + change / 2 + h / 8 * (first - last), t + h / 2
        within = regular & (side * (goal - self._reading(halfway, middle)) >= 0)
        on_the_way = most(
            self.broken(halfway, middle) * within,
            self.broken(end - NUDGE * abs(end), final) * (arrived - behind),
        )
        broken = most(most(v["violation"], broken), only_if(accepted, on_the_way))

        longer = abs(h) * least(GROWTH, 0.9 * error**-0.2)
        longer = where(abs(h) < allowed, most(longer, allowed), longer)
        root = where(unmoved, sqrt(error), sqrt(sqrt(error)))
        shorter = where(error < inf, least(0.8 / root, 0.8), 0.01)
        shorter = where(overshot, least(shorter, sqrt(gap / (gap - left))), shorter)
        shorter = abs(h) * most(shorter, 1e-4)

        work = expense = v["work"] + 1
        if corner:
            expected = accepted & equal(h, corner)
            expected = expected | (frequency > 0) if frequency else expected
            work = expense = v["work"] + where(expected, CORNER_WORK, 1)
        if frequency:
            expense = work + only_if(needed < inf, frequency * needed * CORNER_WORK)
        undefined = ~(regular | (error < inf)) & (work > 3)
        hopeless = (speed < 0) | (~returning & self._is_held_back(t + shift, y))
        hopeless &= (broken > tol) | (v["excess"] > 0)
        lost = (expense >= v["budget"]) | undefined | hopeless
        status = v["status"] + running * where(arrived, ARRIVED, LOST * lost)
        step, side = where(accepted, longer, shorter), where(accepted, side, v["side"])
        path = where(accepted, stacked([end, final, covered]), stacked([t, y, moved]))
        return stacked([status, step, side, work, broken, path, scale])
