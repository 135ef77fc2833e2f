"""A local solve for an outer search, which must not end above a start that is already good.

Neither Newton's method nor IPOPT only descends, and both are drawn to phases of no length.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from occontrol.collocation.compiled.model import ParameterValues
from occontrol.collocation.nlp.newton import newton
from occontrol.collocation.refinement.junctions.alignment import is_aligned
from occontrol.collocation.refinement.local import StuckError, optimise, smoothly
from occontrol.collocation.transcription.iterate import Iterate
from occontrol.collocation.verification.evidence import SADDLE
from occontrol.collocation.verification.second_order import least_curvature

LOCAL_STEPS = 14
# Of IPOPT. A faint barrier comes first, since a strong one leads away to other optima.
LOCAL_STYLES = ("close", "brief", "cold")
UPHILL = 0.02  # a stationary point that is worse than its start by this share is not its optimum
SAME = 1e-9  # relative: objectives on one mesh that are nearer are equal
# Shares of a guessed duration: where a phase has collapsed, and the floor that it then gets.
COLLAPSED, FLOOR = 1e-3, 0.2
BRIEF = 1e-3  # of the horizon: a phase that is guessed to be shorter is not expected to last


def _settled(phases: Sequence[int], start: Iterate) -> Iterate | None:
    """The stationary point at which these phases keep their durations."""
    held = np.array([start.nlp.layouts[k].duration[0] for k in phases])
    return newton(start, hold=held, tolerance=1e-9)


class Descent:
    """One solve in a case. `failures` are IPOPT's, each with its start."""

    def __init__(self, case: ParameterValues) -> None:
        self._case = case
        self.failures: list[tuple[StuckError, Iterate]] = []

    def run(
        self, first: Iterate, objective: float, keep_durations: Sequence[int]
    ) -> Iterate | None:
        """See `ParametricProblem.solve_locally`."""
        settled = keep_durations and smoothly(first, partial(_settled, keep_durations))
        if settled:
            found = self._released(settled)
        else:
            ceiling = objective + UPHILL * abs(objective)
            found = smoothly(first, partial(self._descend, ceiling, False))
        before = first.durations
        if found and (found.durations < COLLAPSED * before)[before > BRIEF * before.sum()].any():
            found = self._without_collapse(first, found)
        return found

    def _descend(self, ceiling: float, insist: bool, first: Iterate) -> Iterate | None:
        """Newton's method, or IPOPT if that finds no minimum with an objective below `ceiling`.
        With `insist`, IPOPT too is run in each style until it finds one."""
        iterate = newton(first, steps=LOCAL_STEPS, tolerance=1e-9)
        iterate = iterate.resized() if iterate and iterate.objective <= ceiling else None
        if iterate and is_aligned(iterate) and least_curvature(iterate) >= -SADDLE:
            return iterate
        found = []
        for style in LOCAL_STYLES:
            try:
                found.append(optimise(first, (style,), 1e-8))
            except StuckError as stuck:
                failure = (stuck, first)
                continue
            if not insist or found[-1].objective <= ceiling:
                break
        if not found:
            self.failures.append(failure)
        return min(found, key=lambda iterate: iterate.objective, default=None)

    def _released(self, held: Iterate) -> Iterate | None:
        """The optimum near a point whose durations were restricted.

        If the solvers go uphill from it, each such duration is let go only on its downhill side.
        If they still do, the result is the best point seen, with the gap that its multipliers show.
        """
        for last in (False, True):
            ceiling = held.objective + SAME * abs(held.objective)
            descend = partial(self._descend, ceiling, True)
            held = replace(held, case=self._case)
            freed = smoothly(held, descend)
            if freed is None or freed.objective <= ceiling:
                return freed
            pull = held.y[[layout.duration[0] for layout in held.nlp.layouts]] * held.durations
            least = np.where(pull > 0, held.durations, 0.0)
            case = held.nlp.model.lasting(
                self._case, least, np.where(pull < 0, held.durations, np.inf)
            )
            lower = None if last else smoothly(replace(held, case=case), descend)
            if lower is None or lower.objective > ceiling:
                break
            held = lower
        gap = held.complementarity_gap + float(np.abs(pull).sum())
        return replace(held, complementarity_gap=gap).resized()

    def _without_collapse(self, start: Iterate, collapsed: Iterate) -> Iterate:
        """A better optimum than one in which a phase of the start has lost its length, or that one.

        With no length, a phase leaves its own variables free, so the point is stationary whatever
        they are. Such points attract a solver, and hide any gain from the phase. A floor under the
        durations keeps it away from them.
        """
        floored = replace(start, case=start.nlp.model.lasting(self._case, FLOOR * start.durations))
        better = collapsed.objective - SAME * abs(collapsed.objective)
        inner = smoothly(floored, partial(self._descend, better, False))
        return (inner and inner.objective <= better and self._released(inner)) or collapsed
