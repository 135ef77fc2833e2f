"""The search for each tool's fastest settings that reach a true error.

It knows the answer, which no user does, so a mesh whose errors happen to cancel counts too.
Each trial is a fork of a process that has only imported the tool: no trial warms the next.
"""

import itertools
import json
import math
import os
import random
import signal
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from cases import ALIKE
from meshes import BLIND, GRADINGS, LUCKY, USUAL_GRADINGS, edges

SEGMENTS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 25, 30, 40, 50, 64, 80, 100, 128, 200, 256)
DEGREES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20)
METHODS = {"yapss": ("lgr", "lgl", "lg"), "maptor": ("fixed",)}
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12)
FINALISTS = 3  # are timed again, since one timing is noisy
NEAR_START = {"mu_strategy": "monotone", "bound_push": 1e-8, "slack_bound_push": 1e-8}


def forked(work: Callable[[], dict], limit: float) -> tuple[dict, float]:
    """The result of `work` in a child that has `limit` CPU seconds, and the seconds it used."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            signal.setitimer(signal.ITIMER_PROF, limit)
            os.write(writer, json.dumps(work()).encode())
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as pipe:
        text = pipe.read()
    usage = os.wait4(child, 0)[2]
    result = json.loads(text) if text else {"failure": f"no answer in {limit:.2g} s"}
    return result, usage.ru_utime + usage.ru_stime


@dataclass
class Search:
    measure: Callable[[str, dict], dict]
    case: str
    goal: float
    budget: float
    spent: float = 0.0
    trials: list[dict] = field(default_factory=list)

    def attempt(self, settings: dict, share: float = 1 / 3) -> dict:
        """Try settings once, for at most a share of the budget or twice the winner's time."""
        for trial in self.trials:
            if trial["settings"] == settings:
                return trial
        limit = 2 * self.ranked()[0]["cost"] if self.reached() else share * self.budget
        result, cost = forked(lambda: self.measure(self.case, settings), limit)
        self.spent += cost
        self.trials.append({"error": math.inf} | result | {"settings": settings, "cost": cost})
        return self.trials[-1]

    def reached(self) -> bool:
        return any(trial["error"] <= self.goal for trial in self.trials)

    def ranked(self) -> list[dict]:
        """The trials that reach the goal, or else the least error, fastest first."""
        solved = [trial for trial in self.trials if math.isfinite(trial["error"])]
        least = min((trial["error"] for trial in solved), default=0)
        enough = self.goal if self.reached() else ALIKE * least
        return sorted((t for t in solved if t["error"] <= enough), key=lambda t: t["seconds"])


def tune(tool: str, measure: Callable, case: str, goal: float, budget: float) -> dict:
    """The best settings found in about `budget` CPU seconds, with their time and error."""
    search = Search(measure, case, goal, budget)
    if tool == "occontrol":
        for tol in TOLERANCES:
            search.attempt({"tol": tol}, share=1)
            if sum(trial["error"] <= goal for trial in search.trials) == FINALISTS:
                break
    else:
        search_meshes(search, tool)
        search_options(search, tool)
    for trial in search.ranked()[:FINALISTS] if search.reached() else ():
        again, _ = forked(partial(measure, case, trial["settings"]), budget)
        trial["seconds"] = min(trial["seconds"], again.get("seconds", math.inf))
    return record((search.ranked() or search.trials)[0], search)


def record(trial: dict, search: Search) -> dict:
    if "failure" in trial:
        return {"failure": trial["failure"], "trials": len(search.trials)}
    figures = {key: float(f"{trial[key]:.3g}") for key in ("seconds", "error")}
    return {"settings": trial["settings"], **figures, "trials": len(search.trials)}


def nodes(settings: dict) -> int:
    counts = (len(edges(settings["grading"], settings["segments"], k)) - 1 for k in (0, 1))
    return settings["degree"] * sum(counts)


def search_meshes(search: Search, tool: str) -> None:
    """Refine until the goal is in reach, then draw from all meshes that are not much larger."""
    gradings = GRADINGS.get(search.case, GRADINGS.get(search.case.partition("_")[0]))
    gradings = gradings or USUAL_GRADINGS
    common = {"tol": float(f"{search.goal / 1000:.0e}"), "ipopt": {"mu_strategy": "adaptive"}}
    common |= {"expand": True} if tool == "maptor" else {}

    def mesh(method: str, grading: str, degree: int, segments: int) -> dict:
        segments += search.case.endswith(BLIND) and segments % LUCKY == 0
        shape = {"method": method, "grading": grading, "degree": degree, "segments": segments}
        return shape | common

    for segments in (1, 2, 5, 10, 20, 40, 80, 128, 256):
        for method in METHODS[tool][:2]:
            if not search.reached() and search.spent < 0.35 * search.budget:
                search.attempt(mesh(method, gradings[0], 6, segments))
    if tool == "maptor":
        for mesh_tol in (1e-3, 1e-5, 1e-7):
            adaptive = mesh("adaptive", gradings[0], 5, 5) | {"mesh_tol": mesh_tol}
            if search.spent < 0.7 * search.budget:
                search.attempt(adaptive)
    every = itertools.product(METHODS[tool], gradings, DEGREES, SEGMENTS)
    left = [(nodes(each), each) for each in itertools.starmap(mesh, every)]
    random.Random(0).shuffle(left)
    while search.spent < 0.85 * search.budget:
        fixed = [t["settings"] for t in search.ranked() if "mesh_tol" not in t["settings"]]
        size = nodes(fixed[0]) if fixed else 100
        low, high = (0, 1.3 * size) if search.reached() else (size / 3, 2 * size)
        if not (drawn := next((pair for pair in left if low <= pair[0] <= high), None)):
            return
        left.remove(drawn)
        search.attempt(drawn[1])


def search_options(search: Search, tool: str) -> None:
    """Vary the winner's solver options one at a time."""
    changes: list[dict] = [{"ipopt": {"mu_strategy": "monotone"}}]
    changes += [{"expand": False}] if tool == "maptor" else []
    if search.case.startswith("d1_warm"):
        changes += [{"restart": NEAR_START | {"mu_init": mu}} for mu in (1e-4, 1e-6, 1e-9)]
    if search.reached():
        changes += [{"tol": tol} for tol in TOLERANCES if 1e-3 < tol / search.goal < 1e4]
    for change in changes:
        if search.ranked():
            search.attempt(search.ranked()[0]["settings"] | change)
