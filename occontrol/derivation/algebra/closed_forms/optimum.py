"""The optimal decisions of a model without controls, from the closed form of its objective."""

import math
from typing import Any

import sympy as sp

from occontrol.derivation.algebra.calculus import (
    NoClosedFormError,
    derivative,
    hidden_functions,
    resolved,
    tidy,
)
from occontrol.derivation.algebra.closed_forms.results import ClosedForms
from occontrol.derivation.algebra.model import SymbolicModel
from occontrol.derivation.algebra.pontryagin import inside, path_limits, slack
from occontrol.derivation.messages import Part
from occontrol.io.cells import greek

_READABLE = 80  # operations in a formula that is still worth printing
_LONGEST = 300  # operations in one that is still worth factoring
# The largest product of degrees at which polynomials are solved: one or two of them, and more.
_ROOTS, _ROOTS_OF_MANY = 6, 2


def derive(model: SymbolicModel, forms: ClosedForms) -> None:
    optimum, solved = None, False
    with model.work.attempt(Part.OPTIMUM, "the optimal decisions"):
        if forms.objective is None or model.is_finite or any(r.controls for r in model.regimes):
            raise NoClosedFormError
        if model.statement.final:  # it ties the decisions to each other
            raise NoClosedFormError
        optimum = _Optimum(model, forms)
        optimum.send_solution()
        solved = True
    if optimum and not solved:
        with model.work.attempt(Part.OPTIMUM, "their first-order conditions"):
            optimum.send_conditions()


class _Optimum:
    """The objective in the free `unknowns` alone, and the `equations` that are 0 at its optimum."""

    def __init__(self, model: SymbolicModel, forms: ClosedForms) -> None:
        self.model, self.work, self.when = model, model.work, list(forms.when)
        self.values = forms.values | model.helpers
        ends = [x for x, r in zip(model.times[1:], model.regimes, strict=True) if r.level is None]
        unknowns = [*map(self.work.symbol, model.statement.continuous), *ends]
        for end, (stock, value) in forms.inverses.items():
            # A time is the better unknown where the stock gives it by a logarithm, or not at all.
            if stock in unknowns and (end not in self.values or self.values[end].has(sp.log)):
                self.values.pop(end, None)
                self.values[stock] = value
                unknowns.append(end)
        for k in range(len(model.regimes)):
            self.when += [model.throughout(limit, k) for limit in path_limits(model, k)]
        self.objective = self.explicit(forms.objective)
        free = self.objective.free_symbols - model.parameters
        self.unknowns = [x for x in dict.fromkeys(unknowns) if x in free]
        self.equations = self.first_order_conditions()

    def explicit(self, expression: Any) -> Any:
        """In the free decisions alone, and in the case that the example's optimum is in."""
        values = self.values
        for _ in range(len(values) + 1):
            expression, relations = resolved(self.work.spelled_out(expression), self.work.holds)
            self.when += relations
            if not expression.free_symbols & values.keys():
                return expression
            expression = expression.xreplace(values)
        raise NoClosedFormError  # an end time is defined in terms of itself

    def interior(self, unknowns: list[Any]) -> list[Any]:
        """The conditions, with the bounds that involve some unknowns."""
        limits = [
            limit
            for name, sides in self.model.statement.decisions.items()
            for limit in inside(self.work.symbol(name), sides)
        ]
        steps = [relation for x in unknowns for relation in self.model.off_steps(x)]
        return [
            *self.when,
            *(limit for limit in limits if limit.has(*unknowns)),
            *steps,
        ]

    def first_order_conditions(self) -> dict[Any, Any]:
        """For each unknown, what is 0 at the optimum. One constraint may bind: its multiplier then
        follows from the last unknown in it, whose equation becomes the constraint itself."""
        slopes = {x: derivative(self.objective, x) for x in self.unknowns}
        limits = [x for x in self.model.statement.constraints if x.is_Relational]
        binding = [x for x in limits if self.work.is_near(x.lhs, x.rhs)]
        self.when += [slack(x) for x in limits if [x] != binding]
        if len(binding) == 1:
            residual = self.explicit(binding[0].lhs - binding[0].rhs)
            normal = {x: derivative(residual, x) for x in self.unknowns}
            if last := next((x for x in reversed(normal) if normal[x] != 0), None):
                self.when.append(sp.Eq(*binding[0].args))
                multiplier = slopes[last] / normal[last]
                slopes = {x: slope - multiplier * normal[x] for x, slope in slopes.items()}
                slopes[last] = residual
        return {x: _vanishing_part(slope, self.unknowns) for x, slope in slopes.items()}

    def send_solution(self) -> None:
        """All the unknowns at once, with the cycle's length and the objective that they give."""
        work, model = self.work, self.model
        if (solution := self.root(self.equations) if self.unknowns else {}) is None:
            raise NoClosedFormError
        when = self.interior(self.unknowns)
        for x, value in solution.items():
            work.claim(Part.OPTIMUM, f"the optimal {greek(x.name)}", x, value, when=when)
        results = {"objective": (model.objective, self.objective)} if solution else {}
        if solution and (length := model.times[-1]) in self.values:
            results = {"length": (length, self.explicit(length)), **results}
        for word, (of, formula) in results.items():
            value = _under_one_root(work, sp.simplify(formula.xreplace(solution)))
            if sp.count_ops(value) <= _READABLE:
                work.claim(Part.OPTIMUM, f"the optimal {word}", of, value, when=when)

    def send_conditions(self) -> None:
        """Each unknown in terms of the others, or else the equation that it solves."""
        for x, equation in self.equations.items():
            name, when = greek(x.name), self.interior([x])
            if own := self.root({x: equation}):
                about = f"the optimal {name}" + (
                    ", given the rest" if own[x].has(*self.unknowns) else ""
                )
                self.work.claim(Part.OPTIMUM, about, x, own[x], when=when)
            elif sp.count_ops(equation) <= _READABLE:
                about = f"the equation that the optimal {name} solves"
                self.work.claim(Part.OPTIMUM, about, 0, equation, when=when)

    def root(self, slopes: dict[Any, Any]) -> dict[Any, Any] | None:
        """The root of some polynomials that is the example's optimum, if it is short and real.

        If a limit is active there, no root equals it, and the one with the same signs is taken.
        """
        if not all(slope.is_polynomial(*slopes) for slope in slopes.values()):
            return None
        count = math.prod(sp.Poly(slope, *slopes).total_degree() for slope in slopes.values())
        if count > (_ROOTS if len(slopes) < 3 else _ROOTS_OF_MANY):
            return None
        unknowns = {x: sp.Dummy() for x in slopes}
        equations = [slope.xreplace(unknowns) for slope in slopes.values()]
        options = {"check": False, "simplify": False, "cubics": False, "quartics": False}
        roots = sp.solve(equations, [*unknowns.values()], dict=True, **options)
        roots = [
            {x: root.get(unknown, sp.nan) for x, unknown in unknowns.items()} for root in roots
        ]
        near = [root for root in roots if all(map(self.work.is_near, root, root.values()))]
        alike = [
            root for root in roots if all(self.work.number(y / x) > 0 for x, y in root.items())
        ]
        if len(meant := near or alike) != 1:
            return None
        found = {x: _under_one_root(self.work, value) for x, value in meant[0].items()}
        return found if all(sp.count_ops(x) <= _READABLE for x in found.values()) else None


def _vanishing_part(slope: Any, unknowns: list[Any]) -> Any:
    """A derivative without its denominator and the factors that cannot vanish."""
    if sp.count_ops(slope) > _LONGEST:
        return slope
    plain, shown = hidden_functions(tidy(slope))
    top = sp.factor(sp.numer(sp.together(plain))).xreplace(shown)
    factors = [f.base if f.is_Pow and f.exp.is_Integer else f for f in sp.Mul.make_args(top)]
    return tidy(sp.Mul(*(f for f in factors if f.is_Add and f.has(*unknowns))), unknowns)


def _under_one_root(work: Any, value: Any) -> Any:
    """As sqrt(2 K d/h), where SymPy would write sqrt(2) sqrt(K) sqrt(d)/sqrt(h)."""
    square = sp.factor(value**2)
    if (
        value.is_Mul
        and any(x.exp.is_Rational and x.exp.q == 2 for x in value.atoms(sp.Pow))
        and all(x.exp.is_Integer for x in square.atoms(sp.Pow))
    ):
        root = sp.Pow(tidy(square), sp.S.Half, evaluate=False)
        return root if work.number(value) > 0 else sp.Mul(-1, root, evaluate=False)
    return tidy(value)
