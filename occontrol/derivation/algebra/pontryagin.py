"""The maximum principle in each regime: Hamiltonian, adjoint equations and control law."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from occontrol.derivation.algebra.calculus import NoClosedFormError, derivative, tidy
from occontrol.derivation.algebra.model import SymbolicModel
from occontrol.derivation.messages import Part
from occontrol.io.cells import greek


def derive(model: SymbolicModel) -> None:
    work, statement = model.work, model.statement
    if not model.regimes:
        return
    money = "profit" if statement.earns else "cost"
    whole = "the objective" if statement.goal is not None else f"the {money}"
    scope = "" if statement.goal is not None or model.is_finite else " of a cycle"
    valued = "" if statement.discount is None else ", at its present value"
    others = ", and likewise for each other state" if len(model.states) > 1 else ""
    work.remark(
        Part.HAMILTONIAN,
        *("The costate ", model.costates[model.stock]),
        f" is what one more unit of stock adds to {whole}{scope}{valued}{others}. ",
        *("Its rate is minus the derivative of the Hamiltonian ", model.H, " in the state."),
    )
    if any(regime.controls for regime in model.regimes):
        verb = "maximises" if statement.maximises else "minimises"
        work.remark(
            Part.CONTROL, f"At each time, a control {verb} ", model.H, " within its bounds."
        )
    for k in range(len(model.regimes)):
        with work.attempt(Part.HAMILTONIAN, f"the adjoint equations{model.where(k)}"):
            _adjoint_equations(model, k)
        for control in model.controls(k):
            with work.attempt(Part.CONTROL, f"the control law of {control}{model.where(k)}"):
                _control_law(model, k, control)


def adjoint_rate(model: SymbolicModel, k: int, state: Any) -> Any:
    return -derivative(model.inlined(model.hamiltonian(k), k), state)


def slack(relation: Any) -> Any:
    """The relation that holds where a constraint does not bind."""
    return (
        sp.Lt(relation.lts, relation.gts, evaluate=False)
        if relation.is_Relational and not relation.is_Equality
        else sp.true
    )


def path_limits(model: SymbolicModel, k: int) -> list[Any]:
    """Where each of a regime's constraints is slack, and a controlled demand is positive.

    One that only repeats a control's own bound is left out.
    """
    regime = model.regimes[k]
    limits = [slack(relation) for relation in regime.constraints]
    if regime.demand.has(*model.controls(k)):
        limits.append(sp.Gt(regime.demand if model.demand.is_Dummy else model.demand, 0))

    def is_repeated(limit: Any) -> bool:
        residual = model.inlined(limit.gts - limit.lts, k)
        bounds = ((x, side) for x in model.controls(k) for side in regime.controls[x.name])
        return any(
            side is not None and sp.expand(residual.xreplace({x: side})) == 0 for x, side in bounds
        )

    return [limit for limit in limits if limit.is_Relational and not is_repeated(limit)]


def free(model: SymbolicModel, k: int, control: Any) -> list[Any]:
    """The relations that hold where nothing limits a control."""
    limits = [x for x in path_limits(model, k) if model.inlined(x, k).has(control)]
    return [*inside(control, model.regimes[k].controls[control.name]), *limits]


def inside(symbol: Any, bounds: Any) -> list[Any]:
    return [
        side(symbol, x) for side, x in zip((sp.Gt, sp.Lt), bounds, strict=True) if x is not None
    ]


def _adjoint_equations(model: SymbolicModel, k: int) -> None:
    work, where = model.work, model.where(k)
    work.claim(Part.HAMILTONIAN, f"the Hamiltonian{where}", model.H, model.hamiltonian(k), regime=k)
    limits = path_limits(model, k)
    for control, sides in zip(model.controls(k), model.regimes[k].controls.values(), strict=True):
        limits += inside(control, sides)
    for state, costate in model.costates.items():
        work.claim(
            Part.HAMILTONIAN,
            f"the adjoint equation{model.of(state)}{where}",
            model.rate_symbol(costate),
            tidy(adjoint_rate(model, k, state), model.costates.values()),
            regime=k,
            when=[limit for limit in limits if model.inlined(limit, k).has(state)],
        )


def control_bounds(model: SymbolicModel, k: int, control: Any) -> tuple[list[Any], list[Any]]:
    """A control's lower and upper bounds: its own, and those that follow from a constraint that is
    linear in it, such as that the demand is not negative."""
    lows, highs = ([] if x is None else [x] for x in model.regimes[k].controls[control.name])
    others = [x for x in model.controls(k) if x != control]
    for limit in path_limits(model, k):
        residual = model.inlined(limit.gts - limit.lts, k)
        slope = derivative(residual, control)
        if (
            slope != 0
            and not slope.has(control, *others)
            and (slope.is_positive or slope.is_negative)
        ):
            (lows if slope.is_positive else highs).append(
                tidy(-residual.xreplace({control: 0}) / slope)
            )
    return lows, highs


def stationary(model: SymbolicModel, k: int, held: Mapping[Any, Any]) -> dict[Any, Any]:
    """The controls at which the Hamiltonian is stationary, with some of them `held` at values."""
    loose = [x for x in model.controls(k) if x not in held]
    hamiltonian = model.inlined(model.hamiltonian(k), k)
    slopes = [derivative(hamiltonian, x).xreplace(held) for x in loose]
    # With no signs assumed, a root is kept whose reality SymPy cannot prove.
    unknowns = {x: sp.Dummy() for x in loose}
    equations = [sp.factor_terms(x.xreplace(unknowns)) for x in slopes]
    roots = (
        sp.solve(equations, [*unknowns.values()], dict=True, simplify=False, check=False)
        if loose
        else [{}]
    )
    roots = [
        root
        for root in roots
        if len(root) == len(loose) and not any(x.has(sp.I) for x in root.values())
    ]
    if not roots:
        raise NoClosedFormError
    path = model.regimes[k].path
    middle = {name: values[len(values) // 2] for name, values in path.items()}

    def distance(root: Mapping[Any, Any]) -> float:
        gaps = (abs(model.work.number(root[unknowns[x]] - x, middle)) for x in loose)
        return float(sum(gap if gap == gap else sp.oo for gap in gaps))

    root = min(roots, key=distance) if len(roots) > 1 else roots[0]
    return {**held, **{x: tidy(root[unknowns[x]], model.costates.values()) for x in loose}}


def _control_law(model: SymbolicModel, k: int, control: Any) -> None:
    work, where = model.work, model.where(k)
    lows, highs = control_bounds(model, k, control)
    low, high = sp.Max(*lows, evaluate=False), sp.Min(*highs, evaluate=False)
    slope = derivative(model.inlined(model.hamiltonian(k), k), control)
    if not slope.has(control):
        if not (lows and highs):
            raise NoClosedFormError
        switching = tidy(slope if model.statement.maximises else -slope)
        work.remark(
            Part.CONTROL,
            model.H,
            " is linear in ",
            control,
            f"{where}, so the control is at a bound, except on a singular arc, where ",
            sp.Eq(switching, 0),
            ".",
        )
        for bound, side, words in ((high, sp.Gt, "upper"), (low, sp.Lt, "lower")):
            about = f"the {words} arcs of {control}{where}"
            work.claim(Part.CONTROL, about, control, bound, regime=k, when=[side(switching, 0)])
        return
    law = stationary(model, k, {x: x for x in model.controls(k) if x != control})[control]
    about = f"the control {greek(control.name)}{where}"
    work.claim(Part.CONTROL, about, control, law, regime=k, when=free(model, k, control))
    if lows or highs:
        law = sp.Max(law, *lows, evaluate=False) if lows else law
        law = sp.Min(law, *highs, evaluate=False) if highs else law
        work.claim(Part.CONTROL, f"{about}, clipped to its bounds", control, law, regime=k)
