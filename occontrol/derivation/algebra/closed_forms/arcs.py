"""The stock, the costates and the controls as functions of time, arc by arc.

An arc is a stretch of a regime on which each control stays inside its bounds, or on one of them.
Which arcs there are is read from the example's optimum, and so is the case of each `if`.
"""

from dataclasses import dataclass, field
from itertools import chain, groupby
from typing import Any

import sympy as sp

from occontrol.derivation.algebra.calculus import (
    NoClosedFormError,
    collected,
    derivative,
    resolved,
    tidy,
)
from occontrol.derivation.algebra.closed_forms import odes
from occontrol.derivation.algebra.conditions import Known
from occontrol.derivation.algebra.model import END, START, SymbolicModel
from occontrol.derivation.algebra.pontryagin import adjoint_rate, control_bounds, free, stationary
from occontrol.derivation.messages import Part
from occontrol.io.cells import greek

_SHORT = 2  # operations in a constant that needs no name
_ON_BOUND = 1e-6  # of a control's size


@dataclass
class Arc:
    """The first or the last arc of regime `k`, with the controls that are `held` at a bound.

    `side` is the end of the regime that it touches, or None if it fills the regime. `paths` and
    `when` have, for each solved variable, its closed form and the conditions of that.
    """

    k: int
    side: str | None
    held: dict[Any, Any]
    rates: dict[Any, Any] = field(default_factory=dict)
    paths: dict[Any, Any] = field(default_factory=dict)
    when: dict[Any, list[Any]] = field(default_factory=dict)

    def conditions(self, expression: Any) -> list[Any]:
        """The conditions of the closed forms that an expression uses."""
        return [relation for x in self.paths if expression.has(x) for relation in self.when[x]]


def arcs_of(model: SymbolicModel, k: int) -> list[Arc]:
    path, modes = model.regimes[k].path, []
    bounds = {x: [*chain(*control_bounds(model, k, x))] for x in model.controls(k)}
    for j in range(len(path["t"])) if bounds else [0]:
        point, held = {name: values[j] for name, values in path.items()}, {}
        for control, own in bounds.items():
            near = _ON_BOUND * (max(map(abs, path[control.name])) or 1.0)
            for bound in own:
                if abs(model.work.number(bound - control, point)) <= near:
                    held[control] = bound
        modes.append(held)
    first, *others = (held for held, _ in groupby(modes))
    if len(others) > 1:
        what = (
            f"the {len(others) - 1} inner arcs{model.where(k)}"
            if len(others) > 2
            else f"the middle arc{model.where(k)}"
        )
        model.work.remark(Part.CLOSED_FORMS, f"No closed form is given for {what}.", omission=True)
    return [Arc(k, START, first), Arc(k, END, others[-1])] if others else [Arc(k, None, first)]


def along_example(model: SymbolicModel, k: int, expression: Any) -> tuple[Any, list[Any]]:
    """An expression in t, with each `if`, min and max resolved that has one case throughout the
    example's regime; and the conditions of those cases."""
    path = model.regimes[k].path
    points = [{name: x[j] for name, x in path.items()} for j in range(0, len(path["t"]), 4)]

    def holds(relation: Any) -> bool | None:
        answers = {model.work.holds(relation, point) for point in points}
        return answers.pop() if answers in ({True}, {False}) else None

    expression, relations = resolved(model.inlined(expression, k), holds)
    in_time = {model.clock: model.origin + model.t}
    return expression.xreplace(in_time), [model.throughout(x, k) for x in relations]


def with_named_constants(model: SymbolicModel, rate: Any, variables: list[Any]) -> Any:
    """A rate that is linear in `variables`, with a name for the rest if that is a long constant,
    as a + b S0 - βp is. Any other rate stays as it is."""
    slopes = [tidy(derivative(rate, x)) for x in variables]
    if any(slope.has(*variables) for slope in slopes):
        return rate
    rest = tidy(rate.xreplace(dict.fromkeys(variables, sp.S.Zero)))
    constant, varying = rest.as_independent(model.t, *model.times[1:], as_Add=False)
    if sp.count_ops(constant) > _SHORT:
        rest = model.work.abbreviated(constant, "B", _SHORT) * varying
    return rest + sum(slope * x for slope, x in zip(slopes, variables, strict=True))


def solve(model: SymbolicModel, arc: Arc, known: Known) -> None:
    """Fill in the paths of an arc, as far as they have closed forms, and send them."""
    work, k = model.work, arc.k
    which = {None: "", START: ", on the first arc", END: ", on the last arc"}[arc.side]
    where, controls, cases = model.where(k) + which, None, {}
    with work.attempt(Part.CLOSED_FORMS, f"the paths{where}"):
        laws, mode = stationary(model, k, arc.held), _mode(model, arc)
        rates = {x: model.rate(x, k) for x in model.states}
        rates |= {costate: adjoint_rate(model, k, x) for x, costate in model.costates.items()}
        for x, rate in rates.items():
            steered = model.inlined(rate, k).has(*laws)
            rate, cases[x] = along_example(model, k, model.inlined(rate, k).xreplace(laws))
            arc.rates[x] = with_named_constants(model, rate, list(rates))
            cases[x] += mode if steered else []
        controls = laws
    if controls is None:
        return
    for block in odes.blocks(arc.rates):
        names = " and ".join(_words(model, x) for x in block)
        with work.attempt(Part.CLOSED_FORMS, names + where):
            _solve_block(model, arc, block, known, [r for x in block for r in cases[x]])
            for x in block:
                _send(model, arc, x, _words(model, x) + where)
    for control, law in controls.items():
        with work.attempt(Part.CLOSED_FORMS, f"the control {greek(control.name)}{where}"):
            law, case = along_example(model, k, law)
            if law.has(*arc.rates.keys() - arc.paths.keys()):
                raise NoClosedFormError
            arc.when[control] = [*arc.conditions(law), *case, *mode]
            law = with_named_constants(model, law, list(arc.rates))
            arc.paths[control] = collected(law.xreplace(arc.paths), model.t, work.abbreviated)
            if control not in arc.held:
                _send(model, arc, control, f"the control {greek(control.name)}{where}")


def _words(model: SymbolicModel, x: Any) -> str:
    for state, costate in model.costates.items():
        if x == costate:
            return f"the costate{model.of(state)}"
    return "the stock" if x == model.stock else f"the state {greek(x.name)}"


def _mode(model: SymbolicModel, arc: Arc) -> list[Any]:
    """The relations that hold on an arc: throughout, or at each time and at its own end."""
    k, found = arc.k, []
    for control in model.controls(k):
        if control not in arc.held:
            found += [x for limit in free(model, k, control) for x in _on_arc(model, arc, limit)]
        else:
            found += _on_arc(model, arc, sp.Eq(control, arc.held[control]))
    return found


def _on_arc(model: SymbolicModel, arc: Arc, relation: Any) -> list[Any]:
    if arc.side is not None:
        return [relation, model.at(relation, arc.k, arc.side)]
    if relation.is_Equality:
        return [model.at(relation, arc.k, side) for side in (START, END)]
    return [model.throughout(relation, arc.k)]


def anchor(model: SymbolicModel, k: int, x: Any, side: str) -> tuple[Any, Any]:
    """The time of one end of a regime, and a variable's value there."""
    return model.times[k + (side == END)], model.at(x, k, side)


def _solve_block(
    model: SymbolicModel, arc: Arc, block: list[Any], known: Known, when: list[Any]
) -> None:
    work, k = model.work, arc.k
    rates = {x: arc.rates[x].xreplace(arc.paths) for x in block}
    unsolved = arc.rates.keys() - arc.paths.keys() - set(block)
    if len(block) > 2 or any(rate.has(*unsolved) for rate in rates.values()):
        raise NoClosedFormError
    when = [*when, *(relation for x in block for relation in arc.conditions(arc.rates[x]))]
    side, values = arc.side or _best_side(model, k, block, known), []
    for x in block:
        time, value = anchor(model, k, x, side)
        value, more = known.get(value, (value, []))
        values.append(value)
        when += more
    if len(block) == 2:
        paths, real = odes.pair(work, rates, model.t, time, values)
        when.append(real)
    else:
        name = work.abbreviated if model.regimes[k].controls else None
        paths = {x: odes.scalar(rates[x], x, model.t, time, values[0], name)}
    arc.paths |= paths
    arc.when |= dict.fromkeys(block, when)


def _best_side(model: SymbolicModel, k: int, block: list[Any], known: Known) -> str:
    """A stock that runs out is written from its end, as is usual, and any other state from its
    start. A costate is written from the end at which it is known."""
    if block[-1] in model.states:
        return END if block == [model.stock] and model.regimes[k].level == 0 else START
    first, last = (model.read(block[-1], k, side) for side in (START, END))
    return START if len(block) == 1 and first in known and last not in known else END


def plans_for(model: SymbolicModel, k: int, *expressions: Any) -> str:
    """Gives "optimum" if the regime has a control or an expression a costate, else "any"."""
    steered = model.regimes[k].controls or any(x.has(*model.costates.values()) for x in expressions)
    return "optimum" if steered else "any"


def _send(model: SymbolicModel, arc: Arc, x: Any, about: str) -> None:
    at = plans_for(model, arc.k, x)
    model.work.claim(
        Part.CLOSED_FORMS, about, x, arc.paths[x], regime=arc.k, at=at, when=arc.when[x]
    )
