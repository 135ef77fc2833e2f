"""One measurement, in the interpreter of the tool measured: `worker.py TOOL TASK JSON`.

The last line of standard output is the result, as JSON.
"""

import importlib
import json
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from types import ModuleType

from cases import CASES
from meshes import alp_violation
from processes import megabytes


def measure(
    tool: ModuleType, case: str, settings: dict, clock: Callable = time.process_time
) -> dict:
    """Seconds from definition to solution (or for a median re-solve), and the true error."""
    seconds, outcomes = [], []
    start = clock()
    try:
        for outcome in tool.solves(case, settings):
            seconds.append(clock() - start)
            outcomes.append(outcome)
            start = clock()
    except Exception as error:  # whatever stops a tool is its result
        return {"failure": f"{type(error).__name__}: {error}".splitlines()[0][:100]}
    timed = slice(-len(CASES[case].optima), None)
    objectives = [objective for objective, _ in outcomes[timed]]
    violation = alp_violation(outcomes[0][1]) if case == "alp_rider" else 0.0
    return {
        "seconds": statistics.median(seconds[timed]),
        "error": CASES[case].error(objectives, violation),
        "objective": objectives[-1],
        "violation": violation,
    }


def grow(tool: ModuleType, what: str, size: int) -> dict:
    """Time and added memory, after a small solve has paid the costs that come only once."""
    from sizes import PROBLEMS  # a peer's environment has no occontrol

    PROBLEMS[what](2)
    before, start = megabytes(resource.getrusage(resource.RUSAGE_SELF)), time.perf_counter()
    solution = tool.passed(PROBLEMS[what](size))
    return {
        "seconds": time.perf_counter() - start,
        "megabytes": megabytes(resource.getrusage(resource.RUSAGE_SELF)) - before,
        "nodes": solution.nodes,
    }


def main(name: str, task: str, arguments: str) -> None:
    tool = importlib.import_module(f"with_{name}")
    warnings.simplefilter("ignore")  # failures are read from the status
    if task == "tune":
        from tuning import tune

        work = partial(tune, name, partial(measure, tool))
    else:
        work = partial(grow, tool) if task == "grow" else partial(measure, tool)
    print("\n" + json.dumps(work(**json.loads(arguments))))


if __name__ == "__main__":
    main(*sys.argv[1:])
