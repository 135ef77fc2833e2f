"""Solve for the decisions at which a policy produces some given figures, by shooting."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from occontrol.validation.claims import half_unit
from occontrol.validation.evaluation import Evaluation
from occontrol.validation.policy.policy import Policy
from occontrol.validation.simulator.evaluator import Array
from occontrol.validation.simulator.simulation import Simulator

_STEP = 1e-6  # of an unknown's size, for finite differences; the simulator is good to 1e-11
_SOLVED = 1e-9  # of a figure's size
_INDEPENDENT = 1e-4  # a relative derivative below this does not determine an unknown
_ITERATIONS, _HALVINGS = 40, 12  # of Newton's method, and of each of its steps


class Inversion:
    """Equations for the `unknowns` among the decisions of a run that completes.

    They say that the run gives the `figures`, and meets the model's equalities. Equations and
    unknowns are relative to their sizes in that first run. `rank` is the number of independent
    equations, and `basis` names the figures among them.
    """

    def __init__(
        self, start: Evaluation, unknowns: Sequence[str], figures: Mapping[str, float]
    ) -> None:
        self._start, self._unknowns, self._figures = start, unknowns, figures
        self._x0 = np.array([start.simulator.policy.decisions[name] for name in unknowns])
        self._scale = np.where(self._x0, np.abs(self._x0), np.abs(self._x0).max(initial=0) or 1.0)
        self._sizes = np.array([abs(start.figures[n] or x) or 1.0 for n, x in figures.items()])
        self._first = self._gaps_of(start)
        self._first_jacobian = self._jacobian(np.zeros(len(unknowns)), self._first)
        self._rows = self._independent() if self._first_jacobian.size else []
        self.rank = len(self._rows)
        self.basis = [name for k, name in enumerate(figures) if k in self._rows]

    def _policy(self, z: Array) -> Policy:
        policy, values = self._start.simulator.policy, (self._x0 + z * self._scale).tolist()
        moved = dict(zip(self._unknowns, values, strict=True))
        return replace(policy, decisions={**policy.decisions, **moved})

    def _gaps_of(self, run: Evaluation) -> Array:
        gaps = np.array([run.figures[name] - x for name, x in self._figures.items()])
        return np.append(gaps / self._sizes, run.residuals_at(self._start.sizes))

    def _gaps(self, z: Array) -> Array | None:
        first = self._start.simulator
        run = Evaluation(Simulator(first.system, first.parameters, self._policy(z)))
        return self._gaps_of(run) if run.completes else None

    def _jacobian(self, z: Array, gaps: Array) -> Array:
        columns = (self._gaps(z + step) for step in _STEP * np.eye(len(z)))
        return np.nan_to_num(
            np.transpose([(gaps if x is None else x) - gaps for x in columns]) / _STEP
        )

    def _independent(self) -> list[int]:
        """Equalities are preferred, and then the figures that are printed to the most digits."""
        errors = np.full(len(self._first), _STEP / 10)
        rounding = np.array([half_unit(repr(x)) for x in self._figures.values()]) / self._sizes
        errors[: len(rounding)] = np.clip(rounding, _STEP, 1)
        jacobian = np.where(np.abs(self._first_jacobian) > _INDEPENDENT, self._first_jacobian, 0.0)
        rows: list[int] = []
        for row in qr((jacobian / errors[:, None]).T, pivoting=True, mode="r")[1].tolist():
            if len(rows) == len(self._unknowns):
                break
            if np.linalg.matrix_rank(jacobian[[*rows, row]], _INDEPENDENT) > len(rows):
                rows.append(row)
        return rows

    def solve(self) -> tuple[Policy, float]:
        """The policy that comes nearest, and its relative error.

        This is Newton's method with step halving. The Jacobian is renewed when progress slows.
        """
        rows, z = self._rows, np.zeros(len(self._x0))
        gaps, jacobian, fresh = self._first, self._first_jacobian, True
        for _ in range(_ITERATIONS):
            if (error := np.linalg.norm(gaps[rows])) < _SOLVED:
                break
            step = np.linalg.lstsq(jacobian[rows], -gaps[rows])[0]
            for share in 0.5 ** np.arange(_HALVINGS if fresh else 1):
                trial = self._gaps(z + share * step)
                if trial is not None and np.linalg.norm(trial[rows]) < error:
                    z, gaps = z + share * step, trial
                    break
            else:
                if fresh:
                    break
            if fresh := bool(np.linalg.norm(gaps[rows]) > error / 4):
                jacobian = self._jacobian(z, gaps)
        return self._policy(z), float(np.linalg.norm(gaps[rows]))
