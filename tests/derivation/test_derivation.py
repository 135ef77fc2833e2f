"""What `derive` writes, beside formulas that are known from the paper and the textbook."""

import math
import shutil
import subprocess
import sys
import threading

import pytest

from occontrol import studies
from occontrol.derivation import process
from occontrol.formula import Formula
from occontrol.inventory import Cycle, Regime

PLENTY = 600  # seconds, so that a busy machine stops no step
EOQ = Cycle(
    parameters={"K": 8, "h": 0.225, "d": 1300},
    decisions={"Q": (0, None)},
    objective="cost",
    initial_stock=lambda v: v.Q,
    running_cost=lambda v: v.h * v.I,
    cycle_cost=lambda v: v.K,
    regimes=[Regime(until=0, demand=lambda v: v.d)],
)


@pytest.fixture(scope="module")
def d1():
    return studies.derive("d1", max_seconds=PLENTY)


def value(derivation, about, names):
    [text] = (x["formula"] for x in derivation.equations if x["about"] == about)
    return Formula(text, names)(names)


@pytest.mark.parametrize(("costate", "bound"), [(20.0, None), (200.0, 0.0), (-200.0, 100.0)])
def test_d1_has_the_papers_control_law_and_its_clipping(d1, costate, bound):
    a, b, beta, gamma2, p, stock = 40, 0.4, 0.5, 0.4, 140, 120
    names = {"a": a, "b": b, "beta": beta, "gamma2": gamma2, "c": 40, "p": p, "I": stock}
    names["costate"] = costate
    eq14 = ((gamma2 + beta) * p - a - gamma2 * costate - b * stock) / (2 * gamma2)
    assert value(d1, "the control R in phase 2", names) == pytest.approx(eq14)
    clipped = value(d1, "the control R in phase 2, clipped to its bounds", names)
    assert clipped == pytest.approx(eq14 if bound is None else bound)


def test_d1_has_the_jump_of_the_costate(d1):
    """At the exact optimum, the costate goes from -8.789 to -18.743 at t2."""
    p, before, after = 141.345326, 88.408, 95.291
    theta = 0.1 + 0.2 * math.exp(-0.001 * 4231.7845 * 724.52752**-0.05)
    names = {"p": p, "theta": theta, "S1": 50, "costate_end2": -8.789}
    names |= {"R_end2": before, "D_end2": 60 - p / 2 + 0.4 * before}
    names |= {"R_start3": after, "D_start3": 60 - p / 2 + 0.35 * after}
    jump = value(d1, "the costate's jump at the end of phase 2", names)
    assert jump == pytest.approx(-18.743 + 8.789, abs=2e-3)


def test_d1_says_what_has_no_closed_form_and_withholds_nothing(d1):
    assert "No closed form was found for the optimal decisions." in d1.omissions
    assert d1.finished and not any("left out" in words for words in d1.omissions)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_the_latex_compiles_and_fits(d1, tmp_path):
    (tmp_path / "d1.tex").write_text(d1.latex(), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "d1.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "Overfull" not in done.stdout


def test_a_python_cycle_gets_harris_formula_without_sympy_in_this_process():
    found = studies.derive(EOQ, max_seconds=PLENTY)
    assert value(found, "the optimal Q", EOQ.parameters) == pytest.approx(304.047, abs=1e-3)
    assert value(found, "the optimal objective", EOQ.parameters) == pytest.approx(68.4105, abs=1e-4)
    assert "sympy" not in sys.modules


def program(monkeypatch, change):
    """Run the algebra's own program, with one line put before its start."""
    monkeypatch.setattr(
        process, "_PROGRAM", process._PROGRAM.replace("main()", f"{change}; main()")
    )


def test_algebra_that_hangs_is_ended_from_any_thread(monkeypatch):
    program(monkeypatch, "any(iter(int, 1))")  # a loop in C, which no signal breaks
    found = []
    thread = threading.Thread(target=lambda: found.append(studies.derive(EOQ, max_seconds=0.3)))
    thread.start()
    thread.join(PLENTY)
    assert not found[0].finished and "stopped after 0.3 s" in found[0].omissions[0]


def test_a_step_that_hangs_is_skipped_and_a_false_formula_is_withheld(monkeypatch):
    changes = [
        "from occontrol.derivation.algebra import workspace; import time",
        "from occontrol.derivation.algebra.closed_forms import optimum, odes",
        "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)",  # as in a background job
        "workspace._STEP_SHARE = 2 / 600",
        "optimum._Optimum.root = lambda *_: [time.sleep(0.01) for _ in iter(int, 1)]",
        "optimum._Optimum.send_conditions = lambda _: None",
        "odes.duration = lambda rate, x, start, end: 2*start/rate",
    ]
    program(monkeypatch, "; ".join(changes))
    found = studies.derive(EOQ, max_seconds=600)
    assert found.finished and found.omissions == [
        "The formula for the length of the cycle is left out: "
        "the numerical solution does not confirm it.",
        "No closed form was found for the optimal decisions within 2 s.",
    ]
