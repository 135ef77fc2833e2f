"""Where one benchmark case spends its time: `stages.py CASE`, such as d1 or d1_warm.

A few functions are wrapped in timers, since a tracing profiler would inflate the many small calls.
"""

import argparse
import importlib
import sys
import time
from collections.abc import Callable
from typing import Any

import with_occontrol
from cases import CASES

STAGES = {
    "model and derivatives": (
        "inventory.formulation.program:Program.__init__",
        "collocation.compiled.model:Model.__init__",
        "collocation.compiled.kernel:Kernel.__init__",
        "collocation.compiled.kernel:MappedFunction.__init__",
        "collocation.compiled.kernel:column",
    ),
    "guess and transcription": (
        "collocation.transcription.guess:first_iterate",
        "collocation.transcription.program:NLP.__init__",
        "collocation.transcription.scaling:scales",
    ),
    "NLP solvers": (
        "collocation.nlp.ipopt:ipopt",
        "collocation.nlp.newton:newton",
        "collocation.nlp.interior:interior_point",
    ),
    "error estimate and mesh": (
        "collocation.refinement.estimate:ErrorEstimate.__init__",
        "collocation.refinement.junctions.structure:detect_structure",
        "collocation.refinement.hp:refined",
    ),
    "building the simulator": ("inventory.evaluation.schedule:Schedule.__init__",),
    "simulation and challenge": (
        "inventory.evaluation.simulator:Simulator.run",
        "inventory.search.optimiser:Optimiser.challenged",
    ),
    "checks": (
        "collocation.verification.second_order:least_curvature",
        "collocation.verification.evidence:evidence",
        "rebate.closed_form.crosscheck:crosschecks",
    ),
}


class Timers:
    """Seconds in each stage, less those in any stage that it calls."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = dict.fromkeys(STAGES, 0.0)
        self._inner = [0.0]

    def around(self, function: Callable, stage: str) -> Callable:
        def timed(*arguments: Any, **options: Any) -> Any:
            self._inner.append(0.0)
            start = time.process_time()
            try:
                return function(*arguments, **options)
            finally:
                spent = time.process_time() - start
                self.seconds[stage] += spent - self._inner.pop()
                self._inner[-1] += spent

        return timed

    def attach(self, target: str, stage: str) -> None:
        module, path = target.split(":")
        *classes, name = path.split(".")
        owner: Any = importlib.import_module(f"occontrol.{module}")
        owner = getattr(owner, classes[0]) if classes else owner
        function = getattr(owner, name)
        importers = [m for key, m in sys.modules.items() if key.startswith("occontrol")]
        for holder in [owner] if classes else importers:
            if getattr(holder, name, None) is function:
                setattr(holder, name, self.around(function, stage))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES, metavar="CASE")
    case, timers = parser.parse_args().case, Timers()
    for stage, targets in STAGES.items():
        for target in targets:
            timers.attach(target, stage)
    solves = with_occontrol.solves(case, {"tol": CASES[case].target})
    if "warm" in case:
        next(solves)
        timers.seconds = dict.fromkeys(STAGES, 0.0)
    start = time.process_time()
    count = len(list(solves))
    total = time.process_time() - start
    for stage, seconds in (
        timers.seconds | {"other": total - sum(timers.seconds.values())}
    ).items():
        print(f"{stage:<26}{1e3 * seconds / count:8.1f} ms{seconds / total:6.0%}")


if __name__ == "__main__":
    main()
