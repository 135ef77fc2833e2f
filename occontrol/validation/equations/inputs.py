"""What a formula takes from a plan: in double precision or in many digits, true or disturbed."""

import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

from occontrol.formula import Formula
from occontrol.validation.equations import precise
from occontrol.validation.equations.plans.quadrature import Array
from occontrol.validation.equations.statement import Term

if TYPE_CHECKING:
    from occontrol.validation.equations.plans.moment import Moment


STEP = 1e3  # the ratio of the effects of two opposite disturbances, above which one met a jump
SEEDS = (1, 2)  # of the disturbances; the negative of a seed gives the opposite one


def uncertainty(moment: "Moment", *terms: Term) -> Array:
    """By how much the plan's inaccuracy can move a term, or the difference of two."""

    def value(seed: int) -> Array:
        first, *others = map(Inputs(moment, extended=False, seed=seed).array, terms)
        return np.asarray(first - sum(others))

    shifts = np.abs([[value(seed), value(-seed)] for seed in SEEDS] - value(0))
    shifts = np.where(np.isfinite(shifts), shifts, 0.0)
    # Of two opposite shifts, a far larger one has crossed a step.
    less, more = shifts.min(axis=1), shifts.max(axis=1)
    return np.asarray(np.where((less > 0) & (more > STEP * less), less, more).max(axis=0))


class Inputs:
    """The names of a moment, in many digits if `extended`.

    With a `seed`, each computed value is disturbed by about its error. If `nudged`, every value
    moves a little, which takes a formula off a singularity such as θ = 0 or θ = r.
    """

    def __init__(
        self, moment: "Moment", extended: bool = True, nudged: bool = False, seed: int = 0
    ) -> None:
        self.moment, self.extended, self.nudged, self.seed = moment, extended, nudged, seed
        self._known: dict[Term | str, Any] = {}

    def array(self, term: Term) -> Array:
        if term not in self._known:
            value = np.asarray(self._term(term, "")).astype(float)
            self._known[term] = np.broadcast_to(value, self.moment.times.shape)
        return np.asarray(self._known[term])

    def __getitem__(self, name: str) -> Any:
        if name not in self._known:
            moment, vocabulary = self.moment, self.moment.outcome.vocabulary
            if name in vocabulary.notation:
                self._known[name] = self._term(vocabulary.notation[name], name)
            else:
                own, error = (
                    vocabulary.aliases.get(name, name),
                    moment.error(name) if self.seed else 0,
                )
                self._known[name] = self._input(own, moment[name], error)
        return self._known[name]

    def _term(self, term: Term, name: str) -> Any:
        if isinstance(term, Formula):
            return precise.evaluate(term, self) if self.extended else term(self)
        error = self.moment.reading_error(term) if self.seed else 0
        return self._input(name, self.moment.reading(term), error)

    def _input(self, name: str, value: Any, error: Any) -> Any:
        # A number from 0.5 to 1.5 or its negative, which depends on the name and the seed alone.
        code = zlib.crc32(f"{abs(self.seed)} {name}".encode() * 3) / 2**31
        draw = code + 0.5 if code < 1 else 0.5 - code
        value = value + np.sign(self.seed) * draw * error if self.seed else value
        if not self.extended:
            return value
        if not self.nudged:
            return precise.extended(value)
        step = precise.extended(abs(draw) * (np.abs(value) + (value == 0)))
        return precise.extended(value) + step * precise.NUDGE
