"""An expression as a formula for a file, as text for a terminal, and as LaTeX that can be folded.

TeX breaks a line of mathematics after a + or a -, but never inside a fraction, a root or a pair
of `\\left` and `\\right`. So brackets have fixed sizes, and a long fraction or root is written out.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from occontrol.derivation.messages import Math
from occontrol.formula import OPERATIONS

_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a text binds
_WIDE = 48  # characters in a fraction or a root, beyond which it may not fit on a line
_FUNCTIONS = {"Abs": "abs", "ceiling": "ceil", "Min": "min", "Max": "max"}
_LATEX_RELATIONS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"}


class UnprintableError(Exception):
    """An expression has a function that formulas lack, such as an integral or a gamma function."""


def printed(expression: Any, symbols: Mapping[Any, Math], sign: Callable[[Any], int]) -> Math:
    """An expression in its three forms. `symbols` has those of each symbol.

    `sign` gives that of a sum in the example, or 0 if it is not known.
    """
    forms = (kind(symbols, sign) for kind in (_Formula, _Text, _Latex))
    formula, text, latex = (form.text(sp.sympify(expression, strict=True)) for form in forms)
    return Math(formula, text, latex)


class _Formula:
    field = "formula"

    def __init__(self, symbols: Mapping[Any, Math], sign: Callable[[Any], int]) -> None:
        self.symbols, self.sign = symbols, sign

    def text(self, x: Any, binding: int = _SUM) -> str:
        """`x`, in brackets if it binds less tightly than `binding`."""
        text, own = self.bound(x)
        return text if own >= binding else self.brackets(text)

    def bound(self, x: Any) -> tuple[str, int]:
        if x.is_Symbol:
            own = self.symbols[x]
            is_spelled_out = own.is_integral and self.field != "formula"  # a formula has its name
            return getattr(own, self.field), _PRODUCT if is_spelled_out else _ATOM
        if x.is_Relational:
            return self.relation(self.text(x.lhs), x.rel_op, self.text(x.rhs)), _SUM
        if isinstance(x, sp.And | sp.Or):
            word = self.word(type(x).__name__.lower())
            parts = (self.text(p, _ATOM if isinstance(p, sp.Or) else _SUM) for p in x.args)
            return word.join(parts), _SUM
        if isinstance(x, sp.Not | sp.ITE):
            return self.bound(x.to_nnf())
        if not isinstance(x, sp.Expr) or x in (sp.I, sp.nan, sp.zoo):
            raise UnprintableError
        if x.is_Add:
            return self.sum(x), _SUM
        if (x.is_Integer and x >= 0) or x in (sp.pi, sp.oo):
            return self.constant(x), _ATOM
        if x.is_Mul or x.is_Number or _divides(x):
            return self.product(x)
        if isinstance(x, sp.exp) or x == sp.E:
            return self.exponential(x.exp if x.args else sp.S.One)
        if x.is_Pow:
            turns = x.base.is_Add and x.exp.is_even and self.sign(x.base) < 0
            return self.power(-x.base if turns else x.base, x.exp)
        if isinstance(x, sp.Piecewise):
            return self.cases(x.args), _ATOM
        name = _FUNCTIONS.get(type(x).__name__, type(x).__name__)
        if name not in OPERATIONS:
            raise UnprintableError
        return self.call(name, [self.text(part) for part in x.args]), _ATOM

    def sum(self, x: Any) -> str:
        texts = [self.text(term) for term in sorted(x.as_ordered_terms(), key=self.order)]
        return texts[0] + "".join(f" - {x[1:]}" if x[0] == "-" else f" + {x}" for x in texts[1:])

    def order(self, term: Any) -> tuple[bool, int]:
        """Positive terms first, and short ones before long ones."""
        return bool(self.signed(term)[0] < 0), sum(x.is_Symbol for x in sp.preorder_traversal(term))

    def signed(self, term: Any) -> tuple[Any, list[Any]]:
        """A term's number and its other factors, with each sum turned the way that reads best.

        That is the way in which it is positive. If that is not known, it is -(a + b) for (-a - b),
        and (b - a) for -(a - b).
        """
        coefficient, rest = term.as_coeff_Mul()
        factors = [factor for factor in sp.Mul.make_args(rest) if factor != 1]
        pairs = dict(enumerate(factor.as_base_exp() for factor in factors))
        sums = [k for k, (base, power) in pairs.items() if base.is_Add and power.is_Integer]
        for k in sorted(sums, key=lambda k: not self.sign(pairs[k][0])):
            base, power = pairs[k]
            minuses = sum(bool(self.signed(x)[0] < 0) for x in base.args) / len(base.args)
            helps = coefficient < 0 and minuses >= 0.5 and power == 1
            if minuses == 1 or (minuses > 0 and (self.sign(base) or -int(bool(helps))) < 0):
                factors[k], coefficient = sp.Pow(-base, power), coefficient * (-1) ** power
        return coefficient, factors

    def product(self, x: Any) -> tuple[str, int]:
        coefficient, factors = self.signed(x)
        if not coefficient.is_Rational:
            raise UnprintableError
        factors = sorted(factors, key=lambda factor: _rank(factor, self.symbols))
        above, below = [abs(sp.Integer(coefficient.p))], [sp.Integer(coefficient.q)]
        for factor in factors:
            divides = _divides(factor)
            (below if divides else above).append(factor.base**-factor.exp if divides else factor)
        above, below = [f for f in above if f != 1] or [sp.S.One], [f for f in below if f != 1]
        text = self.fraction(above, below) if below else self.factors(above)
        return (f"-{text}", _SUM) if coefficient < 0 else (text, _PRODUCT)

    def factors(self, factors: list[Any]) -> str:
        return "*".join(self.text(factor, _PRODUCT) for factor in factors)

    def fraction(self, above: list[Any], below: list[Any]) -> str:
        divisor = self.text(below[0], _POWER) if len(below) == 1 else f"({self.factors(below)})"
        return f"{self.factors(above)}/{divisor}"

    def power(self, base: Any, exponent: Any) -> tuple[str, int]:
        if exponent == sp.S.Half:
            return self.call("sqrt", [self.text(base)]), _ATOM
        return f"{self.text(base, _ATOM)}^{self.text(exponent, _ATOM)}", _POWER

    def exponential(self, exponent: Any) -> tuple[str, int]:
        return self.call("exp", [self.text(exponent)]), _ATOM

    def cases(self, cases: Any) -> str:
        (value, condition), *rest = cases
        if condition == sp.true:
            return self.text(value)
        if not rest:
            raise UnprintableError
        return self.call("if", [self.text(condition), self.text(value), self.cases(rest)])

    def call(self, name: str, arguments: list[str]) -> str:
        return f"{name}({', '.join(arguments)})"

    def constant(self, x: Any) -> str:
        return "inf" if x == sp.oo else "acos(-1)" if x == sp.pi else str(x)  # pi may be a name

    def relation(self, left: str, sign: str, right: str) -> str:
        return f"{left} {sign} {right}"

    def word(self, word: str) -> str:
        return f" {word} "

    def brackets(self, text: str) -> str:
        return f"({text})"


class _Text(_Formula):
    field = "text"

    def constant(self, x: Any) -> str:
        return "π" if x == sp.pi else super().constant(x)

    def relation(self, left: str, sign: str, right: str) -> str:
        return super().relation(left, "=" if sign == "==" else sign, right)


class _Latex(_Formula):
    field = "latex"

    def factors(self, factors: list[Any]) -> str:
        texts = [self.text(factor, _PRODUCT) for factor in factors]
        return texts[0] + "".join((r"\cdot " if x[0].isdigit() else r"\,") + x for x in texts[1:])

    def fraction(self, above: list[Any], below: list[Any]) -> str:
        top, bottom = (self.factors(x) if len(x) > 1 else self.text(x[0]) for x in (above, below))
        if _width(bottom) > _WIDE:
            return rf"{self.factors(above)}\big/{self.brackets(bottom)}"
        if _width(top) > _WIDE:
            return rf"\frac{{1}}{{{bottom}}}\,{self.factors(above)}"
        return rf"\frac{{{top}}}{{{bottom}}}"

    def power(self, base: Any, exponent: Any) -> tuple[str, int]:
        if exponent == sp.S.Half and _width(inside := self.text(base)) <= _WIDE:
            return rf"\sqrt{{{inside}}}", _POWER
        text = self.text(base, _ATOM)
        text = self.brackets(text) if base.is_Symbol and "^" in text.split("(")[0] else text
        return f"{text}^{{{self.raised(exponent)}}}", _POWER

    def exponential(self, exponent: Any) -> tuple[str, int]:
        if _width(raised := self.raised(exponent)) > _WIDE / 2:
            return super().exponential(exponent)
        return rf"\mathrm{{e}}^{{{raised}}}", _POWER

    def raised(self, exponent: Any) -> str:
        plain = exponent.is_Rational
        return str(exponent) if plain else re.sub(r"\\Big[lr]", "", self.text(exponent))

    def call(self, name: str, arguments: list[str]) -> str:
        inside = r",\allowbreak\ ".join(arguments)
        fences = {"abs": "vert", "floor": "floor", "ceil": "ceil"}
        if name in fences:
            return rf"\bigl\l{fences[name]} {inside}\bigr\r{fences[name]} "
        return rf"\operatorname{{{'ln' if name == 'log' else name}}}{self.brackets(inside)}"

    def constant(self, x: Any) -> str:
        return r"\infty " if x == sp.oo else r"\pi " if x == sp.pi else str(x)

    def relation(self, left: str, sign: str, right: str) -> str:
        return super().relation(left, _LATEX_RELATIONS.get(sign, sign), right)

    def word(self, word: str) -> str:
        return rf"\text{{ {word} }}\allowbreak "

    def brackets(self, text: str) -> str:
        return rf"\Bigl({text}\Bigr)" if r"\frac" in text or r"\int" in text else f"({text})"


def _divides(factor: Any) -> bool:
    return bool(factor.is_Pow and factor.exp.as_coeff_Mul()[0] < 0)


def _rank(factor: Any, symbols: Mapping[Any, Math]) -> tuple[int, bool, str]:
    """Parameters first, then other names, times, sums, functions and integrals."""
    base = factor.base if factor.is_Pow else factor
    if not base.is_Symbol:
        return 3 if base.is_Add else 4, False, str(base)
    if symbols[base].is_integral:
        return 5, False, base.name
    kind = 0 if base.is_nonzero else 2 if re.fullmatch(r"T|t\d*", base.name) else 1
    return kind, base.name[0].isupper(), base.name


def _width(latex: str) -> int:
    """About how many characters wide some LaTeX is."""
    visible = re.sub(r"\\(Big[lr]|,|frac|math[a-z]+)|[{}_^ ]", "", latex)
    return len(re.sub(r"\\[A-Za-z]+", "x", visible))
