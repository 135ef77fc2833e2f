"""IPOPT, through CasADi, on the scaled NLP."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from occontrol import interrupts
from occontrol.collocation.compiled.kernel import Array, defined
from occontrol.collocation.nlp import effort
from occontrol.collocation.nlp.newton import scaled, unscaled
from occontrol.collocation.transcription.iterate import Iterate
from occontrol.collocation.transcription.program import NLP
from occontrol.collocation.transcription.scaling import ROW_ROOM, Scaled

# Acceptable is enough to go on from, since every result is then judged by its own residuals.
CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
ROUGH_TOLERANCE = 1e-6  # where Newton's method is to add the other digits
ON_TIME = 1e-11  # scaled: an arc's edge this near to its breakpoint need not move
EQUALITY_ROOM = 1e-8  # scaled; Newton's method closes it again
STEP_COST, SETUP_COST = 2, 10  # of an iteration and of a run, in steps of Newton's method

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or IPOPT would read an ipopt.opt in the working folder
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,  # relaxed bounds break logarithms and powers at zero
    "mu_strategy": "adaptive",
    "acceptable_iter": 8,
    "diverging_iterates_tol": 1e12,
    "max_iter": 400,
    "mumps_pivot_order": 6,  # QAMD, which copes with the dense rows of integrals
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "min_refinement_steps": 0,
}
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-5,
    "mu_strategy": "monotone",
    "warm_start_bound_push": 1e-5,
    "warm_start_slack_bound_push": 1e-5,
    "warm_start_mult_bound_push": 1e-6,
}
# Along a flat, curved valley the line search crawls. From a good start, long steps are safe enough.
_BOLD = {"accept_after_max_steps": 2}
_STYLES: dict[str, dict[str, Any]] = {
    # Of those tried on the gallery and the tests, these take the fewest iterations from a guess.
    "cold": {"alpha_for_y": "min-dual-infeas", "constr_mult_init_max": 0.0},
    "warm": _WARM | _BOLD,
    "close": _WARM | _BOLD | {"max_iter": 80, "mu_init": 1e-7},
    "brief": _WARM | {"max_iter": 40, "mu_init": 1e-3},  # for one of many trial points
    "careful": {
        "mu_strategy": "monotone",
        "bound_relax_factor": 1e-9,
        "max_iter": 1000,
        "mumps_permuting_scaling": 7,
        "mumps_scaling": 77,
        "min_refinement_steps": 1,
    },
}


class _Callback(ca.Callback):
    """A NumPy function as a CasADi one."""

    def __init__(self, inputs: list[Any], outputs: list[Any], function: Callable[..., Any]) -> None:
        ca.Callback.__init__(self)
        self._inputs, self._outputs, self._function = inputs, outputs, function
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> Any:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        values = self._function(*(np.frombuffer(a or b"") for a in arguments))
        for result, value in zip(results, values, strict=True):
            if result:
                np.frombuffer(result)[:] = value
        return 0


class _Bridge:
    """One NLP's callbacks and IPOPT instances, built once and used for every solve.

    An objective that is a mere unknown, tied to its integral by a constraint, misleads IPOPT's
    line search. So IPOPT minimises `shift . g`, which adds each integral's row with the
    objective's slope as its weight, and is the same wherever the row holds. Where that slope is
    constant and the integral is used nowhere else, the row is then left out.
    """

    problem: Scaled
    shift: Array

    def __init__(self, nlp: NLP) -> None:
        n, jacobian, hessian = nlp.n, nlp.jacobian, nlp.hessian
        self.integrals = np.concatenate([layout.q for layout in nlp.layouts])
        self.sums = np.concatenate([layout.sums for layout in nlp.layouts])
        row, end = nlp.model.ends.jacobian_at
        elsewhere = nlp.ends[np.concatenate([end[row > 0], nlp.model.ends.hessian_at[0]])]
        self.folded = ~np.isin(self.integrals, elsewhere)
        self.kept = np.arange(nlp.m + 1) < nlp.m
        self.kept[self.sums[self.folded]] = False
        m = int(self.kept.sum())
        self.at = b""
        self._n, self._rows, self._columns = n, jacobian.rows, jacobian.columns
        self._constraint = self.kept[jacobian.rows]
        self._upper = hessian.rows <= hessian.columns
        self._hessian_at = (hessian.rows[self._upper], hessian.columns[self._upper])
        z, none, one, g = (ca.Sparsity.dense(size, 1) for size in (n, 0, 1, m))
        rows = (np.cumsum(self.kept) - 1)[jacobian.rows[self._constraint]]
        slopes = _sparsity(m, n, rows, self._columns[self._constraint])
        self._callbacks = {
            "values": _Callback([z, none], [one, g], self._values),
            "grad_f": _Callback([z, none], [one, z], self._gradient),
            "jac_g": _Callback([z, none], [g, slopes], self._jacobian),
            "hess_lag": _Callback(
                [z, none, one, g], [_sparsity(n, n, *self._hessian_at)], self._hessian
            ),
            "iteration_callback": _Callback(
                [ca.Sparsity(0, 0)] * ca.nlpsol_n_out(),
                [one],
                lambda *_: [interrupts.pending() or interrupts.out_of_time()],
            ),
        }
        self._solvers: dict[tuple[str, float, int | None], Any] = {}

    def solver(self, style: str, tolerance: float, steps: int | None = None) -> Any:
        if (style, tolerance, steps) not in self._solvers:
            options: dict[str, Any] = dict(self._callbacks)
            z, none = ca.MX.sym("z", self._n), ca.MX.sym("p", 0)
            f, g = options.pop("values")(z, none)
            # Rounding holds the residuals up, but the barrier can go lower.
            accuracy = {"tol": max(tolerance, 1e-9), "acceptable_tol": max(1e-7, 10 * tolerance)}
            accuracy |= {"compl_inf_tol": tolerance} if tolerance < 1e-9 else {}
            options["ipopt"] = _OPTIONS | _STYLES[style] | accuracy
            options["ipopt"]["max_iter"] = steps or options["ipopt"]["max_iter"]
            quiet = (
                "print_time",
                "inputs_check",
                "calc_lam_p",
                "show_eval_warnings",
                "error_on_fail",
            )
            options |= dict.fromkeys(quiet, False) | {"no_nlp_grad": True}
            nlp = {"x": z, "p": none, "f": f, "g": g}
            self._solvers[style, tolerance, steps] = ca.nlpsol("ipopt", "ipopt", nlp, options)
        return self._solvers[style, tolerance, steps]

    def _first(self, z: Array) -> tuple[Array, Array]:
        if z.tobytes() != self.at:
            self.at = z.tobytes()
            g, slopes = self.problem.values_and_jacobian(z)
            # A fixed unknown may sit where a slope is infinite, as stock does in I^0.5.
            slopes[(self.problem.low == self.problem.high)[self._columns]] = 0.0
            self._last = (g, slopes)
        return self._last

    def _values(self, z: Array, _: Array) -> tuple[Array, Array]:
        g = self._first(z)[0]
        return self.shift @ g, g[self.kept]

    def _gradient(self, z: Array, _: Array) -> tuple[Array, Array]:
        g, slopes = self._first(z)
        return self.shift @ g, np.bincount(self._columns, self.shift[self._rows] * slopes, self._n)

    def _jacobian(self, z: Array, _: Array) -> tuple[Array, Array]:
        g, slopes = self._first(z)
        return g[self.kept], slopes[self._constraint]

    def _hessian(self, z: Array, _: Array, weight: Array, y: Array) -> list[Array]:
        weights = weight * self.shift
        weights[self.kept] += y
        values = self.problem.lagrangian_hessian(z, weights)[self._upper]
        fixed = self.problem.low == self.problem.high
        values[fixed[self._hessian_at[0]] | fixed[self._hessian_at[1]]] = 0.0
        return [values]


def _sparsity(rows: int, columns: int, row: Array, column: Array) -> Any:
    starts = np.searchsorted(column, np.arange(columns + 1))
    return ca.Sparsity(rows, columns, starts.tolist(), row.tolist())


def ipopt(
    start: Iterate, style: str, tolerance: float, steps: int | None = None
) -> tuple[Iterate, str]:
    """IPOPT's last iterate, and its status.

    IPOPT needs its equalities to be independent. So where there are more of them than unknowns, and
    in the careful style, those that the user wrote are opened into very narrow ranges.
    """
    nlp, n = start.nlp, start.nlp.n
    problem, z, y = scaled(start, hold=nlp.tangential_times)
    low, high = problem.low.copy(), problem.high.copy()
    high[n:] += np.where(low[n:] < high[n:], ROW_ROOM, 0.0)
    for layout in nlp.layouts:
        if len(layout.arcs) > 1:
            low[layout.lengths] = 0.0
    bridge: Any = nlp.solvers.get(_Bridge) or nlp.solvers.setdefault(_Bridge, _Bridge(nlp))
    shift = _shift(problem, z, bridge)
    bridge.problem, bridge.shift, bridge.at = problem, shift, b""
    folded, rows = bridge.integrals[bridge.folded], n + np.flatnonzero(bridge.kept)
    low[folded] = high[folded] = z[folded]
    known, defining = _known_times(problem, z)
    low[known] = high[known] = z[known]
    low[n + defining], high[n + defining] = -np.inf, np.inf
    if style == "careful" or (low == high)[rows].sum() > (low < high)[:n].sum():
        own = n + np.concatenate([nlp.end_rows, *(layout.paths.ravel() for layout in nlp.layouts)])
        own = own[low[own] == high[own]]
        low[own], high[own] = low[own] - EQUALITY_ROOM, high[own] + EQUALITY_ROOM
    with interrupts.deferred():
        solver = bridge.solver(style, tolerance, steps)
        bounds = {"lbx": low[:n], "ubx": high[:n], "lbg": low[rows], "ubg": high[rows]}
        result = solver(x0=z, lam_x0=y[:n], lam_g0=(y[n:] - shift)[bridge.kept], **bounds)
        statistics = solver.stats()
        z, on_z, on_g = (result[key].full().ravel() for key in ("x", "lam_x", "lam_g"))
    effort.charge(nlp, STEP_COST * statistics.get("iter_count", 0) + SETUP_COST)
    z = np.clip(z, low[:n], high[:n])
    sums = bridge.sums[bridge.folded]
    missing = (
        problem.values_and_jacobian(z)[0][sums] * problem.scale[n + sums] / problem.scale[folded]
    )
    z[folded] += defined(missing)
    g, slopes = problem.values_and_jacobian(z)
    y = np.concatenate([on_z, shift])
    y[rows] += on_g
    if len(
        known
    ):  # the rows that were left out take the multipliers that make the times stationary
        y[n + defining] = 0.0
        matrix = nlp.jacobian.sparse(defined(slopes))[:, known]
        block = matrix[defining].toarray().T
        y[n + defining], y[known] = np.linalg.lstsq(block, -(y[n:] @ matrix), rcond=None)[0], 0.0
    terms = defined(slopes * y[n + nlp.jacobian.rows])
    fixed = low[:n] == high[:n]
    fixed[known] = False
    y[:n][fixed] = -np.bincount(nlp.jacobian.columns, terms, n)[fixed]
    return unscaled(start, problem, np.concatenate([z, g]), y), statistics["return_status"]


def _known_times(problem: Scaled, z: Array) -> tuple[Array, Array]:
    """The times and lengths of arcs that breakpoints alone determine, and the rows that do so.

    As unknowns they would be dense columns, which make each of IPOPT's steps several times dearer.
    """
    nlp, fixed = problem.nlp, problem.low == problem.high
    unknowns, rows = [np.zeros(0, int)], [np.zeros(0, int)]
    for layout in nlp.layouts:
        given = np.concatenate([nlp.w, layout.times[:1], layout.duration])
        inner = list(range(1, len(layout.arcs)))
        if inner and [edge for edge, _ in layout.ties] == inner and fixed[given].all():
            own = np.append(layout.tie_rows, layout.clock)
            if np.abs(problem.values_and_jacobian(z)[0][own]).max() < ON_TIME:
                unknowns.append(np.append(layout.times[1:], layout.lengths))
                rows.append(own)
    return np.concatenate(unknowns), np.concatenate(rows)


def _shift(problem: Scaled, z: Array, bridge: _Bridge) -> Array:
    nlp, scale = problem.nlp, problem.scale
    slopes = np.where(nlp.jacobian.rows == nlp.m, problem.values_and_jacobian(z)[1], 0.0)
    gradient = np.bincount(nlp.jacobian.columns, slopes, nlp.n)[bridge.integrals]
    shift = np.append(np.zeros(nlp.m), 1.0)
    shift[bridge.sums] = defined(gradient * scale[nlp.n + bridge.sums] / scale[bridge.integrals])
    return shift
