"""The peers' meshes, and the path constraint between their nodes."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from statements import ALP_PEAKS, alp_clearance

SAMPLES = 40_001  # along Alp rider's 20 time units: several between any two nodes
HYPERSENSITIVE_LAYER = 30 / 10_000  # the share of the horizon after which e^-t is lost in rounding

# Where a user who had seen a first solution would put the segments.
GRADINGS = {
    "hypersensitive": ("layers", "thin layers"),
    "alp_rider": ("peaks", "ends", "uniform"),
    "d1": ("second phase", "uniform"),
}
# d1's switch lies at 0.2004 of phase 2, so a multiple of five segments puts an edge on it by luck.
# The blind cases leave those out, and give every phase the same mesh.
BLIND, LUCKY = "_blind", 5
GRADINGS |= {"d1_blind": ("uniform",), "d1_warm_blind": ("uniform",)}
USUAL_GRADINGS = ("uniform", "ends")


def edges(grading: str, segments: int, phase: int) -> np.ndarray:
    """The ends of a phase's segments, from 0 to 1."""
    even = np.linspace(0, 1, segments + 1)
    if grading == "second phase":  # the only one of d1's with a corner
        return even if phase == 1 else np.array([0.0, 1.0])
    if grading == "ends":
        return (1 - np.cos(np.pi * even)) / 2
    if grading in ("layers", "thin layers"):
        width = HYPERSENSITIVE_LAYER / (1 if grading == "layers" else 2.5)
        layer = width * np.linspace(0, 1, max(segments // 2, 1) + 1) ** 2.5
        return np.concatenate([layer, 1 - layer[::-1]])
    if grading == "peaks":
        t = np.linspace(0, 20, SAMPLES)
        density = 1 + 30 * (np.exp(-8 * t) + np.exp(8 * (t - 20)))
        density += sum(2 * np.exp(-b * (t - a) ** 2 / 6) for _, a, b in ALP_PEAKS)
        mass = np.cumsum(density) - density[0]
        return np.interp(even, mass / mass[-1], t / 20)
    return even


def piecewise(ends: np.ndarray, times: np.ndarray, states: np.ndarray) -> Callable:
    """The polynomials through each segment's nodes, as a function of time."""

    def at(t: np.ndarray) -> np.ndarray:
        values = np.empty((len(states), len(t)))
        for start, end in pairwise(ends):
            middle, half = (start + end) / 2, (end - start) / 2
            known, asked = (abs(each - middle) <= half * (1 + 1e-9) for each in (times, t))
            nodes, once = np.unique((times[known] - middle) / half, return_index=True)
            fit = np.polynomial.chebyshev.chebfit(nodes, states[:, known].T[once], len(nodes) - 1)
            values[:, asked] = np.polynomial.chebyshev.chebval((t[asked] - middle) / half, fit)
        return values

    return at


def alp_violation(states: Callable) -> float:
    """How deep the path cuts into the terrain, as a share of the highest peak."""
    t = np.linspace(0, 20, SAMPLES)
    depth = -alp_clearance(np, t, states(t)).min()
    return float(max(depth, 0.0) / max(height for height, _, _ in ALP_PEAKS))
