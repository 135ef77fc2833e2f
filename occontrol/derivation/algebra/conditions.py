"""The conditions at the ends of the regimes, and the first-order conditions on the decisions.

They all say that one Lagrangian is stationary: in each end time, in each state's value at each
end, and in each decision. Where the model prescribes one of these, as `until` does the stock, that
equation only gives the prescription's multiplier, which is then put into the other equations.
"""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from occontrol.derivation.algebra.calculus import NoClosedFormError, derivative, resolved, tidy
from occontrol.derivation.algebra.model import END, START, SymbolicModel
from occontrol.derivation.algebra.pontryagin import inside, path_limits, slack
from occontrol.derivation.messages import Part
from occontrol.io.cells import greek

_NEAR = 1e-5  # of the size of a costate

Known = dict[Any, tuple[Any, list[Any]]]  # a costate at an end: its value, and when that holds


def derive(model: SymbolicModel) -> Known:
    """Send the conditions, and return the costates that they give outright."""
    known: Known = {}
    if model.regimes:
        with model.work.attempt(Part.JUNCTIONS, "the conditions at the ends"):
            _Conditions(model, known).send()
    return known


class _Conditions:
    def __init__(self, model: SymbolicModel, known: Known) -> None:
        self.model, self.work, self.known = model, model.work, known
        self.last = len(model.regimes) - 1
        self.when = [slack(relation) for relation in model.statement.constraints]
        for k in range(self.last + 1):
            self.when += [model.throughout(limit, k) for limit in path_limits(model, k)]
        self.prescribed = self._prescriptions()

    def _prescriptions(self) -> dict[Any, Any]:
        """Each end value that the model prescribes, with the residual of that equality."""
        model, found = self.model, {}
        for k, regime in enumerate(model.regimes):
            start, end = model.times[k : k + 2]
            time = regime.end_time if regime.duration is None else start + regime.duration
            if time is not None and time != end:
                found[end] = end - time
            if regime.level is not None:
                found[model.end_value(model.stock, k)] = (
                    model.end_value(model.stock, k) - regime.level
                )
        for name, value in model.statement.final.items():
            end = model.end_value(self.work.symbol(name), self.last)
            found[end] = end - value
        return found

    def send(self) -> None:
        model, multipliers = self.model, {x: sp.Dummy() for x in self.prescribed}
        if self.last:
            self.work.remark(
                Part.JUNCTIONS,
                f"These hold where no {model.statement.regime_word} that they join is empty.",
            )
        equations, cases = {}, {}
        for variable, own in self._variables():
            through = sum(
                multipliers[x] * model.slope(r, variable) for x, r in self.prescribed.items()
            )
            equations[variable], cases[variable] = resolved(
                own + self._direct(variable) + through, self.work.holds
            )
        defining = [x for x in multipliers if x in equations]
        solution = (
            sp.solve(
                [equations[x] for x in defining],
                [multipliers[x] for x in defining],
                dict=True,
                simplify=False,
                check=False,
                rational=False,
            )
            if defining
            else [{}]
        )
        if not solution:
            raise NoClosedFormError
        for variable, equation in equations.items():
            used = [x for x in defining if equation.has(multipliers[x])]
            residual = model.levelled(equation.xreplace(solution[0]))
            if (
                variable not in defining
                and residual != 0
                and not residual.has(*multipliers.values())
            ):
                when = [*self.when, *(relation for x in (variable, *used) for relation in cases[x])]
                self._claim(variable, residual, when)
        if model.statement.each_cycle:
            self._between_cycles()

    def _variables(self) -> Iterator[tuple[Any, Any]]:
        """Each variable, with the boundary terms of the Lagrangian's derivative in it."""
        model, statement = self.model, self.model.statement
        shared = model.is_finite and not statement.each_cycle  # all cycles are alike
        for k in range(self.last + 1):
            end = model.times[k + 1]
            after = model.read(model.H, k + 1, START) if k < self.last else 0
            if end not in model.parameters and not (model.is_finite and k == self.last):
                yield end, model.read(model.H, k, END) - after
            for state, costate in model.costates.items():
                yield model.end_value(state, k), -model.read(costate, k, END)
        for name in statement.continuous:
            symbol = self.work.symbol(name)
            if symbol not in model.times and (
                not model.is_finite or shared or name in statement.each_cycle
            ):
                yield symbol, sp.S.Zero

    def _direct(self, variable: Any) -> Any:
        """The rest of that derivative: through the one-off costs and revenues, the initial
        states, the controls' bounds and the Hamiltonian."""
        model, total = self.model, self.model.end_slope(variable)
        for k, regime in enumerate(model.regimes):
            for state, costate in model.costates.items():
                if (slope := model.slope(model.start_value(state, k), variable)) != 0:
                    total += model.read(costate, k, START) * slope
            hamiltonian = model.inlined(model.hamiltonian(k), k)
            for control, sides in zip(model.controls(k), regime.controls.values(), strict=True):
                for side, is_upper in zip(sides, (False, True), strict=True):
                    if side is not None and (slope := model.slope(side, variable)) != 0:
                        pick = sp.Max if is_upper == model.statement.maximises else sp.Min
                        push = tidy(derivative(hamiltonian, control))  # 0 unless a bound binds
                        total += model.integral(slope * pick(push, 0, evaluate=False), k)
        integrals = (
            self._integral(self._with_weights_held(k, variable), k) for k in range(self.last + 1)
        )
        return total + sp.factor_terms(sum(integrals))

    def _with_weights_held(self, k: int, variable: Any) -> Any:
        """The Hamiltonian's derivative, in which the objective's weights count as constants."""
        model = self.model

        def slope(expression: Any) -> Any:
            return model.slope(model.inlined(expression, k), variable)

        totals = model.regimes[k].totals.items()
        weighted = sum(model.weight(self.work.symbol(name)) * slope(rate) for name, rate in totals)
        dynamics = sum(costate * slope(model.rate(x, k)) for x, costate in model.costates.items())
        return model.weight(None) * slope(model.running(k)) + weighted + dynamics

    def _integral(self, integrand: Any, k: int) -> Any:
        return self.model.integral(tidy(integrand, self.model.costates.values()), k)

    def _claim(self, variable: Any, residual: Any, when: list[Any]) -> None:
        model, work = self.model, self.work
        part, subject, about = self._subject(variable)
        if part is Part.DECISIONS or variable.name in model.statement.decisions:
            for name, sides in model.statement.decisions.items():
                limits = inside(work.symbol(name), sides)
                when = [*when, *(limit for limit in limits if limit.has(variable))]
            when += model.off_steps(variable)
        slope = derivative(residual, subject)
        if (
            slope == 0
            or slope.has(subject)
            or not (slope.is_Number or len(sp.Add.make_args(residual)) < 4)
        ):
            work.claim(part, about, 0, residual, when=when)
            return
        value = -residual.xreplace({subject: 0}) / slope
        value = min(
            sp.Add(*(-x / slope for x in sp.Add.make_args(residual.xreplace({subject: 0})))),
            value,
            key=sp.count_ops,
        )
        work.claim(part, about, subject, value, when=when)
        if not value.has(model.objective) and self._holds_in_example(subject, value):
            self.known[subject] = value, when
        if variable in model.times[1:-1]:
            self._jump(model.times.index(variable) - 1, value, when)

    def _holds_in_example(self, subject: Any, value: Any) -> bool:
        """Whether a costate has a value at one end of a regime. It need not, if a limit binds."""
        model = self.model
        for k, regime in enumerate(model.regimes):
            for name, ends in regime.costates.items():
                for side, own in zip((START, END), ends, strict=True):
                    if subject == model.read(self.work.symbol(name), k, side):
                        return bool(
                            abs(self.work.number(value) - own) <= _NEAR * max(map(abs, ends))
                        )
        return False

    def _between_cycles(self) -> None:
        """On a finite horizon, moving the time between two cycles gains nothing. This is its form
        where the laws and the lumps follow the clock alone."""
        model = self.model
        parts = [
            model.lumps,
            *(model.inlined(model.hamiltonian(k), k) for k in range(self.last + 1)),
        ]
        timed = any(regime.end_time is not None for regime in model.regimes)
        if timed or any(part.has(model.t, *model.times[1:]) for part in parts):
            return
        start = model.at(model.hamiltonian(0), 0, START) - derivative(model.lumps, model.origin)
        body = self.work.math(start)
        names = f"next({body.text})", rf"\bigl[{body.latex}\bigr]_{{\text{{next}}}}"
        later = self.work.reading("next", start, None, *names)
        about = "the Hamiltonian at the end of a cycle, and at the start of the next"
        own = model.at(model.hamiltonian(self.last), self.last, END)
        self.work.claim(Part.JUNCTIONS, about, own, later, when=self.when)

    def _subject(self, variable: Any) -> tuple[Part, Any, str]:
        """A condition's section, the symbol for which it is solved, and its name."""
        model = self.model
        for k in range(self.last + 1):
            place = "the end of the cycle" if k == self.last else f"the end of {model.name(k)}"
            if variable == model.times[k + 1]:
                return Part.JUNCTIONS, model.read(model.H, k, END), f"the Hamiltonian at {place}"
            for state, costate in model.costates.items():
                if variable == model.end_value(state, k):
                    return (
                        Part.JUNCTIONS,
                        model.read(costate, k, END),
                        f"the costate{model.of(state)} at {place}",
                    )
        first = model.read(model.costates[model.stock], 0, START)
        return Part.DECISIONS, first, f"the first-order condition in {greek(variable.name)}"

    def _jump(self, k: int, level: Any, when: list[Any]) -> None:
        """Where a stock level ends a regime, the costate jumps so that the Hamiltonian at the
        regime's end has the `level` that its condition asks."""
        model, costate = self.model, self.model.costates[self.model.stock]
        following = model.regimes[k + 1]
        if model.regimes[k].level is None or "I" in following.jumps:
            return
        before, after = model.read(costate, k, END), model.read(costate, k + 1, START)
        later = model.at(model.hamiltonian(k + 1), k + 1, START)
        gap = model.at(model.hamiltonian(k), k, END) - level.xreplace(
            {model.read(model.H, k + 1, START): later}
        )
        if (slope := derivative(gap, after)) != 0:
            sides = ((k, END), (k + 1, START))
            demands = [
                model.at(model.demand, *side) for side in sides if model.regimes[side[0]].controls
            ]
            top = tidy(sp.expand_mul(gap.xreplace({after: before})), demands)
            about = f"the costate's jump at the end of {model.name(k)}"
            self.work.claim(
                Part.JUNCTIONS, about, after - before, tidy(top / -slope, demands), when=when
            )
