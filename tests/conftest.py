import os
from pathlib import Path

import pytest

# BLAS threads cost more than they give on problems this small, and the tests run in parallel.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures are built, and saved as empty files: rendering them is slow."""

    def save(figure, target, **options):
        if isinstance(target, Path):
            target.touch()

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save)
