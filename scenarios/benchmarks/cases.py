"""What is solved, its true optimum, and the error that every tool must reach."""

import math
from dataclasses import dataclass

ALIKE = 2.0  # short of the target, errors within this factor of the least count as the least


@dataclass(frozen=True)
class Case:
    optima: tuple[float, ...]  # one for each timed solve
    target: float = 1e-7
    peers: tuple[str, ...] = ("yapss", "maptor")
    effort: float = 1  # times the usual budget for tuning, where each trial takes seconds

    def error(self, objectives: list[float], violation: float = 0.0) -> float:
        """The worst relative error (absolute at an optimum of 0), or the violation if larger."""
        pairs = zip(objectives, self.optima, strict=True)
        errors = [violation, *(abs(found - true) / (abs(true) or 1.0) for found, true in pairs)]
        return max(errors) if all(map(math.isfinite, errors)) else math.inf


PAPER = {
    "a": 40, "b": 0.4, "beta": 0.5, "gamma1": 0.35, "gamma2": 0.4, "theta0": 0.3, "theta1": 0.1,
    "xi": 0.001, "lam": 0.05, "S0": 200, "S1": 50, "h": 0.1, "c": 40, "cd": 2, "Sc": 200,
}  # fmt: skip
D1_PROFIT = 1556.23950707  # by the maximum principle, with no collocation

# Each re-solve starts from the last and raises one more parameter, as a sweep would.
MOVED, MOVE = ("a", "c", "theta1", "beta", "xi"), 0.02
MOVES = [
    PAPER | {name: PAPER[name] * (1 + MOVE) for name in MOVED[: count + 1]}
    for count in range(len(MOVED))
]
# By occontrol at tol=1e-11, where it agrees with the maximum principle. YAPSS confirms them.
MOVED_PROFITS = (1618.15849277, 1564.46499537, 1538.86070400, 1432.37934374, 1440.02229482)

CONTROL = {
    "bryson_denham": Case((40 / 9,)),
    "brachistochrone": Case((0.8247591432,)),
    "hypersensitive": Case((3.3620569049,)),
    # Published as 2.86726; the further digits are occontrol's at tol=1e-12.
    # YAPSS on 1,000 segments of degree 6 agrees to 4e-11.
    "van_der_pol": Case((2.86726104522,)),
    "moon_lander": Case((2 * math.sqrt(17),)),
    "hanging_chain": Case((5.0684801110,)),
    "goddard_rocket": Case((18550.8718638,)),
    "schwartz": Case((0.0,)),
    # Several local optima lie within 1e-6 of the published figure, so no more can be asked.
    "alp_rider": Case((2030.856,), 1e-6, effort=3),
    "sethi_advertising": Case((8.952496035,)),
}
CASES = {
    "d1": Case((D1_PROFIT,), 1e-9),
    "d1_default": Case((D1_PROFIT,), 1e-8, ("yapss",)),  # the accuracy of `occontrol solve`
    "d1_warm": Case(MOVED_PROFITS, 1e-8, ("yapss",)),
    # The same for a peer whose user does not know where the switch is; see `meshes.BLIND`.
    "d1_blind": Case((D1_PROFIT,), 1e-9, ("yapss",)),
    "d1_warm_blind": Case(MOVED_PROFITS, 1e-8, ("yapss",)),
} | CONTROL
