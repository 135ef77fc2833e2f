"""Typical sizes of the paths that a guess leaves at zero, read from what they do to the laws."""

from dataclasses import dataclass

import numpy as np

from occontrol.collocation.compiled.kernel import Array, defined
from occontrol.collocation.compiled.phase_model import PhaseModel

MOVES = 10.0 ** np.arange(-9, 10)  # tried on a path of unknown size, so that no unit is assumed
CLEAR = 0.1  # a relative effect of such a move from which the size is read


def _needed(effects: Array) -> float:
    """The move that has an effect of 1 on some law, or NaN. `effects` is (move, law).

    It is extrapolated from the least of MOVES with a clear effect, since a larger one says nothing
    where a law saturates or turns, as a sine does.
    """
    largest = defined(effects).max(axis=1, initial=0)
    if not largest.any():
        return np.nan
    first = np.argmax(largest >= min(CLEAR, largest.max() / 2))
    return float(MOVES[first] / largest[first])


@dataclass(frozen=True)
class SampledLaws:
    """One phase's laws around a guess. Rows are t0 and the nodes; `weights` has the nodes alone."""

    phase: PhaseModel
    values: Array  # [x, u]
    times: Array
    weights: Array
    constants: Array

    def sizes(
        self, given: Array, duration: float, bounds: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """The sizes of [x, u], where `given` has NaN, and those of the integrands."""
        values, nx, slacks = self.values, self.phase.nx, list(self.phase.slacks)
        sizes = given.copy()

        def mean(moved: Array, key: str) -> Array:
            return self.weights @ defined(np.abs(self._laws(np.clip(moved, *bounds)[None])[key][0]))

        sizes[slacks] = np.nan
        for _ in range(len(sizes) + 1):
            unknown, halfway = np.isnan(sizes), values + defined(sizes) / 2
            if slacks:
                found = self.phase.corners.named(len(values), halfway, self.times, self.constants)
                compared = defined(found["sizes"]).max(axis=0)
                sizes[slacks] = np.where(compared > 0, compared, np.nan)
            if not unknown.any():
                break
            reach = np.maximum(mean(values, "f"), mean(halfway, "f")) * duration
            sizes[:nx] = np.where(np.isnan(sizes[:nx]) & (reach > 0), reach, sizes[:nx])
            for i in np.flatnonzero(np.isnan(sizes)).tolist():
                # How large must this be to move some state of known size by that size?
                sizes[i] = _needed(self._changes(i)["f"] * duration / sizes[:nx])
            if np.array_equal(np.isnan(sizes), unknown):
                # Or to change an integrand or a path constraint by as much as its value?
                levels = np.hstack([mean(values, key) for key in "lc"])
                for i in np.flatnonzero(unknown).tolist():
                    changes = self._changes(i)
                    sizes[i] = _needed(np.hstack([changes[key] for key in "lc"]) / levels)
            if np.array_equal(np.isnan(sizes), unknown):
                break
        sizes = np.nan_to_num(sizes, nan=1.0)
        integrands = np.maximum(mean(values, "l"), mean(values + sizes / 2, "l"))
        return sizes, np.where(integrands > 0, integrands, 1.0)

    def _laws(self, paths: Array) -> dict[str, Array]:
        """The laws at the nodes of several paths: (path, node, law)."""
        count, nodes = len(paths), len(self.weights)
        times = np.tile(self.times[1:], (count, 1))
        values = paths[:, 1:].reshape(len(times), paths.shape[2])
        found = self.phase.rates.named(len(times), values, times, self.constants)
        return {key: law.reshape(count, nodes, law.shape[1]) for key, law in found.items()}

    def _changes(self, index: int) -> dict[str, Array]:
        """The mean change in the laws when one path is raised by each of MOVES: (move, law)."""
        paths = np.tile(self.values, (len(MOVES) + 1, 1, 1))
        paths[1:, :, index] += MOVES[:, None]
        return {k: self.weights @ np.abs(law[1:] - law[0]) for k, law in self._laws(paths).items()}
