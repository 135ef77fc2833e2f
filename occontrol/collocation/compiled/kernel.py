"""Small CasADi functions, differentiated once and evaluated at many points."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from occontrol.interrupts import watched

Array = NDArray[Any]

KEPT_SIZES = 16  # batch sizes whose buffers are kept; a refinement goes through about this many


_LOCK = threading.RLock()


@contextmanager
def numerics() -> Iterator[None]:
    """Surrounds each public entry. Buffers are shared and IPOPT is unsafe in threads, so solves
    take turns; and NaN is handled where it matters, so NumPy need not warn of it."""
    with _LOCK, watched(), np.errstate(all="ignore"):
        yield


def column(items: Any) -> ca.SX:
    """Numbers and columns, stacked. Each call of CasADi's costs tens of microseconds."""
    items = [item for item in items if not isinstance(item, ca.SX) or item.size1()]
    if not any(isinstance(item, ca.SX) for item in items):
        return ca.SX(ca.DM(items)) if items else ca.SX(0, 1)
    return items[0] if len(items) == 1 else ca.vertcat(*items)


def defined(values: Array) -> Array:
    """`values`, with zero for NaN and the infinities."""
    return np.where(np.isfinite(values), values, 0.0)


def nonzeros(matrix: ca.SX) -> ca.SX:
    found = matrix.nz[:] if matrix.nnz() else ca.SX(0, 1)
    return found if found.size2() == 1 else found.T


class MappedFunction:
    """Maps each row of an array to a row of results, with named groups of columns."""

    def __init__(self, inputs: list[ca.SX], **outputs: ca.SX) -> None:
        sizes = [output.numel() for output in outputs.values()]
        ends = list(accumulate(sizes))
        self.columns = {
            name: slice(end - size, end)
            for name, size, end in zip(outputs, sizes, ends, strict=True)
        }
        argument, result = column(inputs), column(outputs.values())
        self.widths = (argument.numel(), ends[-1])  # of a row of arguments, and of results
        self._function = ca.Function(
            "batch", [argument], [result if result.is_dense() else ca.densify(result)]
        )
        self._bound: dict[int, tuple[Array, Array, Callable[[], None]]] = {}

    def attached(self, source: Array, target: Array) -> Callable[[], None]:
        """The call that fills the rows of `target` from those of `source`. Both are contiguous."""
        buffer, run = self._function.map(len(source)).buffer()
        buffer.set_arg(0, source.reshape(-1).data)
        buffer.set_res(0, target.reshape(-1).data)
        run.memory = (buffer, source, target)  # CasADi holds only their addresses
        return run

    def bound(self, count: int) -> tuple[Array, Array, Callable[[], None]]:
        """An input array, an output array, and the call that fills one from the other."""
        if count not in self._bound:
            if len(self._bound) == KEPT_SIZES:
                del self._bound[next(iter(self._bound))]
            source, target = (np.zeros((count, width)) for width in self.widths)
            self._bound[count] = (source, target, self.attached(source, target))
        return self._bound[count]

    def __call__(self, rows: Array) -> Array:
        source, target, run = self.bound(len(rows))
        source[:] = rows
        run()
        return target.copy()

    def named(self, count: int, *parts: Any) -> dict[str, Array]:
        """Evaluate at `count` rows, given as groups of columns; a flat group is on every row,
        and columns that are left out at the end are zero."""
        source, target, run = self.bound(count)
        start = 0
        for part in parts:
            source[:, start : start + part.shape[-1]] = part
            start += part.shape[-1]
        source[:, start:] = 0.0
        run()
        values = target.copy()
        return {name: values[:, span] for name, span in self.columns.items()}


class JoinedFunctions:
    """Several mapped functions, each at its own number of rows, between two flat arrays."""

    def __init__(self, parts: Sequence[tuple[MappedFunction, int]]) -> None:
        ends = np.cumsum([np.multiply(function.widths, count) for function, count in parts], axis=0)
        self._arguments, self._results = map(np.zeros, ends[-1])
        self._calls, first, start = [], 0, 0
        for (function, count), (last, end) in zip(parts, ends.tolist(), strict=True):
            source = self._arguments[first:last].reshape(count, function.widths[0])
            target = self._results[start:end].reshape(count, function.widths[1])
            self._calls += [function.attached(source, target)] if target.size else []
            first, start = last, end

    def __call__(self, arguments: Array) -> Array:
        """The results, which are valid until the next call."""
        self._arguments[:] = arguments
        for call in self._calls:
            call()
        return self._results


class Kernel:
    """Outputs at one node, with their exact sparse derivatives in the unknowns `v`.

    A row of arguments is `[v, data, parameters]`, followed by a weight for each output where a
    second derivative is wanted. No derivative is ever taken of a whole mesh.
    """

    def __init__(self, v: ca.SX, data: ca.SX, parameters: ca.SX, outputs: ca.SX) -> None:
        weights = ca.SX.sym("y", outputs.numel())
        jacobian = ca.jacobian(outputs, v)
        hessian, gradient = ca.hessian(ca.dot(weights, outputs), v)
        self.jacobian_at = np.array(jacobian.sparsity().get_triplet(), int).reshape(2, -1)
        self.hessian_at = np.array(hessian.sparsity().get_triplet(), int).reshape(2, -1)
        self.values_and_jacobian = MappedFunction(
            [v, data, parameters], value=outputs, jacobian=nonzeros(jacobian)
        )
        self.lagrangian_hessian = MappedFunction(
            [v, data, parameters, weights], hessian=nonzeros(hessian)
        )
        self._symbols = (v, data, parameters, weights, ca.vertcat(outputs, gradient))

    @cached_property
    def parametric(self) -> MappedFunction:
        """The derivatives of `[outputs, weighted gradient]` in the parameters, row by row."""
        v, data, parameters, weights, values = self._symbols
        slopes = ca.vec(ca.jacobian(values, parameters).T)
        return MappedFunction([v, data, parameters, weights], slopes=slopes)
