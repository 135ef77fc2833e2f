"""Problems that can be made larger in one respect, each as a function of that size."""

from functools import partial

import occontrol as oc
from occontrol.inventory import Cycle, EachCycle, Regime, solve


def forced_spring(phases: int, duration: float) -> oc.Solution:
    """Calm a stiffening spring that is shaken all the time, so that nodes grow with the horizon."""
    problem, costs = oc.Problem(), []
    for k in range(phases):
        phase = problem.phase(f"leg{k}", duration=duration)
        x, v = (phase.state(name, initial=None if k else 0) for name in "xv")
        u = phase.control("u")
        phase.dynamics(x=v, v=u - x - 0.1 * x**3 + oc.sin(2 * phase.t))
        costs.append(phase.integral(x**2 + v**2 + u**2))
    problem.minimize(sum(costs))
    return problem.solve(max_nodes=50_000)


def heated_rod(states: int) -> oc.Solution:
    """Warm a rod from one end. It is cut into more cells, so the problem also gets stiffer."""
    problem = oc.Problem()
    phase = problem.phase("only", duration=1)
    cells, u = [phase.state(f"y{k}", initial=0) for k in range(states)], phase.control("u")
    y = [u, *cells, cells[-1]]
    phase.dynamics(**{f"y{k}": (y[k] - 2 * y[k + 1] + y[k + 2]) * states**2 for k in range(states)})
    problem.minimize(phase.integral(sum((x - 1) ** 2 for x in cells) / states + 0.1 * u**2))
    return problem.solve()


def shelf_tiers(regimes: int) -> oc.Solution:
    """Demand that steps down as each share of the order is sold."""

    def tier(k: int) -> Regime:
        return Regime(
            until=lambda v: v.Q * (1 - (k + 1) / regimes),
            demand=lambda v: (400 - 12 * v.p) * (1.3 - 0.6 * k / regimes),
            decay=0.15,
            revenue=lambda v: v.p * v.D,
        )

    cycle = Cycle(
        decisions={"p": (0, None), "Q": (0, None)},
        initial_stock=lambda v: v.Q,
        running_cost=lambda v: 0.6 * v.I,
        cycle_cost=lambda v: 150 + 8 * v.Q,
        regimes=[tier(k) for k in range(regimes)],
    )
    return solve(cycle).solution


def rising_demand(cycles: int) -> oc.Solution:
    """Orders of their own sizes over a finite horizon."""
    cycle = Cycle(
        decisions={"Q": EachCycle(0)},
        objective="cost",
        horizon="finite",
        cycles=cycles,
        length=1,
        initial_stock=lambda v: v.Q,
        running_cost=lambda v: 2 * v.I,
        cycle_cost=9,
        regimes=[Regime(until=0, demand=lambda v: 100 + 900 * v.clock)],
    )
    return solve(cycle).solution


PROBLEMS = {
    "nodes": partial(forced_spring, 1),
    "phases": partial(forced_spring, duration=3),
    "states": heated_rod,
    "regimes": shelf_tiers,
    "cycles": rising_demand,
}
