"""The options of a cycle's solve, checked once."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from occontrol.collocation.solver import settings_of
from occontrol.errors import InputError, unknown_name
from occontrol.inventory.plan import Plan
from occontrol.inventory.search import Progress

METHODS = ("hba", "direct")
MAX_STEPS = 50  # in a regime; long before this the steps have all of the path's gain


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


@dataclass(frozen=True)
class Options:
    method: str = "hba"
    seed: int = 0
    tol: float = 1e-8
    steps: int | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    warm_start: Plan | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(unknown_name("method", str(self.method), METHODS))
        settings_of(self.tol)
        if not (_is_whole(self.seed) and self.seed >= 0):
            raise InputError(f"seed must be a whole number of 0 or more, not {self.seed!r}")
        object.__setattr__(self, "seed", int(self.seed))
        if self.steps is not None and not (_is_whole(self.steps) and 1 <= self.steps <= MAX_STEPS):
            raise InputError(
                f"steps must be a whole number from 1 to {MAX_STEPS}, not {self.steps!r}"
            )
        if not (self.warm_start is None or isinstance(self.warm_start, Plan)):
            raise InputError(f"warm_start must be a plan, not {type(self.warm_start).__name__}")
