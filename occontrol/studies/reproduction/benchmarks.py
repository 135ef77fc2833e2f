"""Table 7 and Fig. 3: the paper's HBA and the standard bat algorithm on ten test functions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hba import Paper, Standard
from hba.benchmarks import TABLE_7
from hba.lockstep import ITERATIONS, POPULATION, minimize_each
from occontrol.rebate.published.printed import Cell, benchmark_rows

# The paper's budget (section 6 and Appendix A).
BATS, RUNS = POPULATION, 30
VARIANTS: dict[str, Paper | Standard] = {"HBA": Paper(), "BA": Standard()}
FUNCTIONS = {benchmark.name: benchmark for benchmark in TABLE_7}
# The iterations kept of each run: about 16 a decade, enough for a logarithmic axis.
KEPT = tuple(np.unique(np.geomspace(1, ITERATIONS, 49).round().astype(int)).tolist())

Runs = Mapping[tuple[str, str], Sequence[Mapping[str, Any]]]  # by function and algorithm


def run_once(algorithm: str, seed: int, run: int) -> dict[str, dict[str, Any]]:
    """One run on each function, with no polish: its best value at the `KEPT` iterations, and its
    evaluations."""
    low, high = np.transpose([benchmark.bounds for benchmark in TABLE_7], (2, 0, 1))
    found = minimize_each(
        lambda x: np.array([own.fun(bats.T) for own, bats in zip(TABLE_7, x, strict=True)]),
        low,
        high,
        np.random.SeedSequence((seed, run)),
        VARIANTS[algorithm],
    )
    return {
        function: {"best": history[list(KEPT)].tolist(), "evaluations": found.nfev}
        for function, history in zip(FUNCTIONS, found.history, strict=True)
    }


def table_rows(runs: Runs) -> list[dict[str, Any]]:
    """Table 7, in the paper's order, which is also that of `FUNCTIONS`."""
    printed = benchmark_rows()
    names = dict(zip(dict.fromkeys(row.function for row in printed), FUNCTIONS, strict=True))
    rows = []
    for row in printed:
        function = names[row.function]
        own, minimum = runs[function, row.algorithm], FUNCTIONS[function].minimum
        last = np.array([run["best"][-1] for run in own])
        found = {"min": last.min(), "max": last.max(), "mean": last.mean()}
        rows.append(
            {
                "function": function,
                "algorithm": row.algorithm,
                "evaluations": float(np.mean([run["evaluations"] for run in own])),
                "cells": {
                    name: judge_cell(cell, float(found[name]), float(minimum))
                    for name, cell in row.cells.items()
                },
            }
        )
    return rows


def judge_cell(cell: Cell, value: float, minimum: float) -> dict[str, Any]:
    """The runs are random, so a difference is no misprint unless the cell is below the minimum."""
    rounded = round(value, cell.decimals)
    flag = "match" if rounded == cell.value else "better" if rounded < cell.value else "worse"
    return {
        "printed": cell.value,
        "decimals": cell.decimals,
        "recomputed": value,
        "optimum": minimum,
        "flag": "misprint" if cell.value < minimum and not cell.matches(minimum) else flag,
    }


def convergence_rows(runs: Runs) -> list[dict[str, Any]]:
    """Fig. 3: the mean over the runs of the best value so far."""
    return [
        {
            "function": function,
            "algorithm": algorithm,
            "optimum": float(FUNCTIONS[function].minimum),
            "iteration": list(KEPT),
            "mean": np.mean([run["best"] for run in own], axis=0).tolist(),
        }
        for (function, algorithm), own in runs.items()
    ]
