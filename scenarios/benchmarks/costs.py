"""The rows that need no peer: start-up, growth, batches and the paper's tables."""

import random
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from cases import MOVED, PAPER
from contests import OCCONTROL, Bench, default_solve
from processes import ask, in_turn, launch
from table import Line, compared, shown

QUICK_REPEATS = 5  # times as many runs, for commands that take milliseconds
# Sizes for `sizes.py`. The smaller must add enough memory to stand out from the heap's slack.
GROWTH = {"nodes": 60, "phases": 10, "states": 5, "regimes": 10, "cycles": 10}
BATCH_ROWS = 100
BATCH_SPREAD = 0.1  # rows differ from the paper's parameters by up to this share
LONG_LIMIT = 3600.0  # seconds, for a batch or the paper's tables
TABLES = ["table2", "table3", "table4", "table5", "table6"]


def with_memory(result: dict) -> str:
    return shown(result) + (f", {result['megabytes']:.1f} MB" if "megabytes" in result else "")


def quotient(work: str, top: dict, bottom: dict, key: str = "seconds", **target: float) -> Line:
    show = shown if key == "seconds" else with_memory
    if "failure" in top or "failure" in bottom:
        return Line(work, show(top), show(bottom), verdict="missed: failed")
    return compared(work, show(top), show(bottom), top[key] / bottom[key], **target)


def start_up(bench: Bench) -> Iterator[Line]:
    commands = {"help": [*OCCONTROL, "--help"], "numpy": [sys.executable, "-c", "import numpy"]}
    jobs = {name: partial(launch, command) for name, command in commands.items()}
    ours, numpy = in_turn(jobs, QUICK_REPEATS * bench.repeats).values()
    yield quotient("`occontrol --help` against importing NumPy", ours, numpy, most=2)


def growth(bench: Bench) -> Iterator[Line]:
    for what, least in GROWTH.items():
        grow = partial(ask, sys.executable, "occontrol", "grow")
        jobs = {size: partial(grow, what=what, size=size) for size in (least, 10 * least)}
        small, large = in_turn(jobs, bench.repeats).values()
        if "failure" in small or "failure" in large:
            yield quotient(f"ten times the {what}", large, small)
            continue
        # The solver chooses its nodes, so scale their ratio to exactly ten.
        to_ten = 10 * small["nodes"] / large["nodes"] if what == "nodes" else 1
        more, fewer = (f"{with_memory(run)}, {run['nodes']:.0f} nodes" for run in (large, small))
        for label, key, most in (("time", "seconds", 15), ("added memory", "megabytes", 10)):
            work = f"ten times the {what}: {label}"
            if small[key] > 0:
                yield compared(work, more, fewer, to_ten * large[key] / small[key], most=most)
            else:
                yield Line(work, more, fewer, verdict="too little to measure")


def batch(rows: int, workers: int, report: bool = True) -> dict:
    """A batch of d1 at the defaults, in a new folder so that there is nothing to resume."""
    rng = random.Random(0)
    lines = [",".join(("name", *MOVED))]
    for row in range(rows):
        values = (PAPER[name] * (1 + rng.uniform(-BATCH_SPREAD, BATCH_SPREAD)) for name in MOVED)
        lines.append(",".join((f"product {row}", *(f"{value:.6g}" for value in values))))
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "products.csv")
        table.write_text("\n".join(lines) + "\n")
        output = ["--out", str(Path(folder, "results"))] if report else ["--json"]
        options = ["--workers", str(workers), *output]
        return launch([*OCCONTROL, "batch", str(table), *options], LONG_LIMIT)


def batches(bench: Bench) -> Iterator[Line]:
    for report, output in ((False, "as JSON"), (True, "with a report")):
        jobs = {workers: partial(batch, BATCH_ROWS, workers, report) for workers in (1, 2)}
        one, two = in_turn(jobs, bench.repeats).values()
        yield quotient(f"{BATCH_ROWS} rows {output}: one worker against two", one, two, least=1.7)
    many, work = batch(10 * BATCH_ROWS, 2), f"{10 * BATCH_ROWS} rows (one run) against {BATCH_ROWS}"
    yield quotient(f"{work}: time", many, two)
    yield quotient(f"{work}: peak memory of the largest process", many, two, "megabytes")


def reproduction() -> dict:
    with tempfile.TemporaryDirectory() as folder:
        return launch([*OCCONTROL, "reproduce", *TABLES, "--out", folder], LONG_LIMIT)


def totals(bench: Bench) -> Iterator[Line]:
    solve = in_turn({"solve": default_solve}, bench.repeats)["solve"]
    yield Line("`occontrol solve --json`: time and peak memory", with_memory(solve))
    yield Line(f"`occontrol reproduce {' '.join(TABLES)}` (one run)", shown(reproduction()))
