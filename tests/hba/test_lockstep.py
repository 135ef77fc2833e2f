"""Swarms in lockstep, against the same problems solved one at a time."""

import numpy as np
import pytest

import hba
from hba.lockstep import minimize_each


@pytest.mark.parametrize("variant", [hba.Paper(), hba.Standard()], ids=["paper", "standard"])
def test_each_problem_gets_what_minimize_gives_it(variant):
    centres = np.array([[0.3, -1.0], [2.5, 0.7]])
    low, high = centres - [[2.0], [9.0]], centres + 4

    def rugged(x, centre):
        return (np.abs(x - centre) ** 0.1).sum(axis=-1)  # never converges, so every step shows

    found = minimize_each(lambda x: rugged(x, centres[:, None]), low, high, 3, variant)
    for point, history, centre, *sides in zip(
        found.x, found.history, centres, low, high, strict=True
    ):
        options = {"seed": 3, "vectorized": True, "variant": variant, "args": (centre,)}
        alone = hba.minimize(lambda x, c: rugged(x.T, c), np.transpose(sides), **options)
        assert point - centre == pytest.approx(alone.x - centre, rel=1e-6, abs=0)
        assert history == pytest.approx(alone.history, rel=1e-6)
        assert found.nfev == alone.nfev
