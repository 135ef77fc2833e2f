"""Piecewise polynomials in time."""

from dataclasses import dataclass

import numpy as np

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.transcription.radau import basis


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Several columns of values, each a Legendre series on each interval."""

    edges: Array  # (interval + 1,)
    coefficients: Array  # (interval, degree, column)

    def __call__(self, t: Array, side: str = "right") -> Array:
        """Values at `t`, with a last axis of columns. At an edge, the limit from `side`."""
        index = self.edges[1:-1].searchsorted(t, "right" if side == "right" else "left")
        start, end = self.edges[index], self.edges[index + 1]
        s = np.minimum(np.maximum(t - start, 0.0) / np.where(end > start, end - start, 1.0), 1.0)
        terms = basis(s, self.coefficients.shape[1])
        return (terms[..., None, :] @ self.coefficients[index])[..., 0, :]
