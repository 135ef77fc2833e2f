from types import SimpleNamespace

import numpy as np

from occontrol.validation.equations.diagnosis import ranges


def test_a_range_is_found_among_the_many_cycles_of_a_long_horizon(monkeypatch):
    monkeypatch.setattr(ranges, "_limits", lambda comparison: {})
    values = {"t": np.array([0.0, 1.0, 2.0]), "M": np.full(3, 1.5)}
    cycle = SimpleNamespace(fails=values["t"] > values["M"], values=values.get)
    assert ranges.condition([cycle] * 600, ["t", "M"]) == "t <= M"
