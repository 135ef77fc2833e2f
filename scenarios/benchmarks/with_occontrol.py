"""The cases, solved by occontrol through its public interface, with every check on."""

import importlib
import pkgutil
import runpy
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import casadi as ca
import scipy.optimize  # noqa: F401  (a check may import it during the solve)
from cases import MOVES

from occontrol import rebate

# Imports are left out of every tool's time, so load now what occontrol would load on first use.
for package in ("collocation", "inventory", "rebate"):
    folder = importlib.import_module(f"occontrol.{package}")
    for module in pkgutil.walk_packages(folder.__path__, f"{folder.__name__}."):
        importlib.import_module(module.name)
ca.load_nlpsol("ipopt")
GALLERY = runpy.run_path(str(Path(__file__).parents[1] / "gallery.py"))


def solves(case: str, settings: dict) -> Iterator[tuple[float, Callable | None]]:
    """The objective after each solve, and Alp rider's states."""
    tol = settings["tol"]
    if case.startswith("d1"):
        plan = rebate.solve(method="direct", tol=tol)
        yield passed(plan).profit, None
        for moved in MOVES if case.startswith("d1_warm") else ():
            given = rebate.Parameters(**moved)
            plan = rebate.solve(given, method="direct", tol=tol, warm_start=plan)
            yield passed(plan).profit, None
    else:
        solution = passed(GALLERY[case]().solve(tol=tol))
        yield (
            solution.objective,
            lambda t: [solution.phase("ride").state(f"x{i}")(t) for i in range(1, 5)],
        )


def passed(result: Any) -> Any:
    if result.status != "optimal":
        raise RuntimeError(f"the status is {result.status}")
    return result
