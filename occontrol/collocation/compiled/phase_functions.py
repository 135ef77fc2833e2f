"""A phase's laws as numerical functions: at a node, along an arc, and for an ODE integrator."""

from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np

from occontrol.collocation.compiled.branches import Branched
from occontrol.collocation.compiled.breakpoints import Breakpoints
from occontrol.collocation.compiled.kernel import Array, MappedFunction, column
from occontrol.collocation.statement import graph
from occontrol.collocation.statement.graph import minus, plus, rows, times
from occontrol.collocation.transcription.radau import MAX_DEGREE

INSET = 1e-3  # of the way to its arc's middle: where a node reads the conditions on time

# An arc or an interval, and a time in it. These symbols serve every phase.
_START, _LENGTH, _FRACTION = (ca.SX.sym(name) for name in ("start", "length", "fraction"))
_TIME = _START + _FRACTION * _LENGTH


def _beyond(t: Any, length: Any) -> Any:
    """A step past the end `t` of an arc that is longer than rounding, and shorter than any arc."""
    return 1e-9 * length + 1e-13 * abs(t)


@cache
def _legendre() -> ca.SX:
    """The Legendre polynomials of `_FRACTION`, as `radau.basis` gives them."""
    values = [ca.SX(1), minus(plus(_FRACTION, _FRACTION), ca.SX(1))]
    for k in range(2, MAX_DEGREE):
        ahead = times(2 - 1 / k, times(values[1], values[-1]))
        values.append(minus(ahead, times(1 - 1 / k, values[-2])))
    return column(values)


class PhaseFunctions:
    """Functions of states x, controls u, time t, static variables w and parameters.

    Args:
        symbols: The columns x, u, t, w and parameters.
        laws: The rates f of the states, the integrands l, and the residuals c of the limits.
        equalities: For each of those limits, whether it is an equality.
        where: The phase, for messages.

    The switching functions of branches on the states follow the limits in c.
    """

    given_rates: ca.SX  # f and l as the user wrote them
    bounds: list[bool]  # for each entry of c, whether it is a bound of a state or a control
    slacks: dict[int, ca.SX]  # by its index in [x, u], the corner that a slack stands for

    def __init__(
        self, symbols: list[ca.SX], laws: ca.SX, equalities: list[bool], where: str
    ) -> None:
        self._x, self._u, self._t, self._w, self._parameters = symbols
        self._point = column(symbols)
        self.nx, self.nu = self._x.numel(), self._u.numel()
        self.nq = laws.numel() - self.nx - len(equalities)
        self._paths = rows(self._point, 0, self.nx + self.nu)
        operations, used = graph.contents(laws)
        self.autonomous = self._t.element_hash() not in graph.hashes(used)
        split = Branched(laws, operations, self._t, self._x, self._u, where)
        self.switches, self._modes = split.switches, split.modes
        self.breakpoints = None
        if not self.autonomous:
            self.breakpoints = Breakpoints.of(
                split.common, self._t, self._paths, self._w, self._parameters
            )
        # The times at which an arc reads its own conditions on time, and those of the next arc:
        self._inside, self._after = split.inside, ca.SX.sym("after")
        self._timed = split.laws is not laws and graph.uses(split.laws, split.inside)
        smooth = [split.laws]
        if self._timed and equalities:
            limits = graph.entries(rows(split.laws, self.nx + self.nq))
            smooth = [
                rows(split.laws, 0, self.nx + self.nq),
                *map(self._on_both_sides, limits, equalities),
            ]
        self._laws = column([*smooth, *(switch.residual for switch in self.switches)])

    def _on_both_sides(self, residual: ca.SX, equality: bool) -> ca.SX:
        """A limit on the states holds at the start of an arc too, where Radau has no node. So the
        last node of the arc before takes the stricter of the limits before and after it."""
        if equality or graph.uses(residual, self._u) or not graph.uses(residual, self._inside):
            return residual
        return ca.fmax(residual, ca.substitute(residual, self._inside, self._after))

    def _at_times(self, values: ca.SX, middle: Any, inset: Any, delay: Any) -> ca.SX:
        """`values`, with conditions on time read this share of the way to the arc's middle, and
        those of the next arc this much later."""
        inside = self._t + inset * (middle - self._t)
        after = ca.if_else(delay, self._t + delay, inside)
        return ca.substitute(values, column([self._inside, self._after]), column([inside, after]))

    def _split(self, laws: ca.SX) -> dict[str, ca.SX]:
        integrands, limits = self.nx, self.nx + self.nq
        return {
            "f": rows(laws, 0, integrands),
            "l": rows(laws, integrands, limits),
            "c": rows(laws, limits),
        }

    def pattern(self) -> Array:
        """Which of `[f, l, c]` depend on which of `[x, u]`."""
        found = np.zeros((self._laws.numel(), self._paths.numel()), bool)
        if found.size:
            found[tuple(ca.jacobian_sparsity(self._laws, self._paths).get_triplet())] = True
        return found

    def at_node(self, limits: list[int]) -> tuple[ca.SX, ca.SX, ca.SX]:
        """The unknowns, data and outputs of a collocation node.

        The unknowns are x, u, its arc's start and length, and w. The data are its place in the arc,
        the modes, and if there are breakpoints, whether another arc follows. The outputs are f and
        l times the length, and these entries of c.
        """
        first = self.nx + self.nq
        outputs = column(
            [times(_LENGTH, rows(self._laws, 0, first)), *(self._laws[first + j] for j in limits)]
        )
        data = [_FRACTION, self._modes]
        if self.breakpoints:
            data.append(ca.SX.sym("inner"))
        if self._timed:
            delay = data[-1] * _beyond(_TIME, _LENGTH)
            outputs = self._at_times(outputs, _START + _LENGTH / 2, INSET, delay)
        if not self.autonomous:
            outputs = ca.substitute(outputs, self._t, _TIME)
        return column([self._paths, _START, _LENGTH, self._w]), column(data), outputs

    def timing(self, edges: Array) -> Array:
        """For each arc between these edges, the last inputs of `rates` and `hamiltonian`."""
        if not self._timed:
            return np.zeros((len(edges) - 1, 0))
        lengths = np.diff(edges)
        delays = np.append(_beyond(edges[1:-1], lengths[:-1]), 0.0)
        return np.column_stack([edges[:-1] + lengths / 2, np.full(len(lengths), INSET), delays])

    def _along_arc(self, both_sides: bool) -> tuple[list[ca.SX], ca.SX]:
        """The symbols for the modes and the `timing`, and `[f, l, c]` in terms of them."""
        if not self._timed:
            return [self._modes], self._laws
        middle, inset, delay = (ca.SX.sym(name) for name in ("middle", "inset", "delay"))
        laws = self._at_times(self._laws, middle, inset, delay if both_sides else 0)
        return [self._modes, middle, inset, delay], laws

    @cached_property
    def rates(self) -> MappedFunction:
        """From `[x, u, t, w, parameters, modes, timing]`: f, l and c.

        Where the modes and the timing are zero, each branch goes by its own condition.
        """
        last, laws = self._along_arc(both_sides=False)
        return MappedFunction([self._point, *last], **self._split(laws))

    @cached_property
    def hamiltonian(self) -> MappedFunction:
        """As `rates`, with costates, the integrals' weights and the limits' multipliers before the
        modes. It adds H = costates . f + weights . l and its derivatives.

        Those include multipliers . c, except that `Hu` and the diagonal `Huu` leave out the bounds,
        on which the caller projects.
        """
        last, laws = self._along_arc(both_sides=True)
        first, duals = self.nx + self.nq, ca.SX.sym("dual", laws.numel())
        terms = times(duals, laws)
        h = ca.densify(ca.sum1(rows(terms, 0, first)))
        augmented = unbounded = h
        for j, bound in enumerate(self.bounds):
            term = terms[first + j]
            augmented, unbounded = (
                plus(augmented, term),
                unbounded if bound else plus(unbounded, term),
            )
        curvature, slope = ca.hessian(unbounded, self._u)
        gradient = ca.gradient(augmented, column([self._x, self._t, self._w]))
        return MappedFunction(
            [self._point, duals, *last],
            **self._split(laws),
            H=h,
            Hx=rows(gradient, 0, self.nx),
            Ht=gradient[self.nx],
            Hw=rows(gradient, self.nx + 1),
            Hu=slope,
            Huu=ca.diag(curvature) if self.nu > 1 else rows(curvature, 0),
        )

    @cached_property
    def flow(self) -> MappedFunction:
        """The rates of `[x, integrals]` in an interval's own time s, from the user's own laws.

        The inputs are s, x, the interval's start and length, w, the parameters, the lower and
        upper bounds of `[x, u]`, and the Legendre coefficients of each control.
        """
        low, high = (ca.SX.sym(name, self.nx + self.nu) for name in ("low", "high"))
        coefficients = ca.SX.sym("coefficient", self.nu, MAX_DEGREE)
        paths = column([self._x, ca.mtimes(coefficients, _legendre())]) if self.nu else self._x
        held = ca.SX.binary(ca.OP_FMIN, ca.SX.binary(ca.OP_FMAX, paths, low), high)
        t = _TIME
        if self._timed:  # at a jump, take this interval's side
            margin = _beyond(_START + _LENGTH, _LENGTH) / 100
            t = ca.fmin(ca.fmax(t, _START + margin), _START + _LENGTH - margin)
        along = rows(self._point, 0, self.nx + self.nu + 1)
        rates = ca.substitute(times(_LENGTH, self.given_rates), along, column([held, t]))
        inputs = [_FRACTION, self._x, _START, _LENGTH, self._w, self._parameters, low, high]
        return MappedFunction([*inputs, ca.vec(coefficients)], rates=rates)

    @cached_property
    def has_bell(self) -> bool:
        """Whether a law has a bell in a state or a control, as exp(-(x - c)^2) is."""
        if not {ca.OP_EXP, ca.OP_SQ} <= graph.operations(self.given_rates):
            return False
        exponents = (
            node.dep(0) for node in graph.nodes(self.given_rates) if node.op() == ca.OP_EXP
        )
        parts = (part for exponent in exponents for part in graph.nodes(exponent))
        return any(part.op() == ca.OP_SQ and graph.uses(part, self._paths) for part in parts)

    @cached_property
    def corners(self) -> MappedFunction:
        """From `[x, u, t, w, parameters]`: the `values` that the `slacks` stand for, and their
        `sizes`, which are the magnitudes of what they compare."""
        values = list(self.slacks.values())
        sizes = [ca.sum1(ca.fabs(column(graph.operands(value) or [value]))) for value in values]
        return MappedFunction([self._point], values=column(values), sizes=column(sizes))
