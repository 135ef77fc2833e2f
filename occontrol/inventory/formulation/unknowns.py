"""The unknowns of one piece of a cycle: its states, its controls and its end."""

from typing import TYPE_CHECKING, Any

import casadi as ca

from occontrol.errors import InputError
from occontrol.inventory.cycle import Regime
from occontrol.inventory.formulation.pieces import Piece
from occontrol.inventory.formulation.scope import Scope, evaluate
from occontrol.inventory.formulation.vanishing import LAST_UNIT, vanishing_exponent

if TYPE_CHECKING:
    from occontrol.inventory.formulation.program import Program


def declare_states(
    program: "Program", piece: Piece, last: Piece | None, before: dict[str, Any]
) -> None:
    """The stock and the other states. `before` has their values where the `last` piece ends."""
    regime, phase, scope = piece.regime, piece.phase, program.scope()
    if regime.jumps and (last is None or last.index != piece.index):
        at_start = program.scope(values=before)
        piece.jumps = {name: evaluate(x, at_start) for name, x in regime.jumps.items()}
    given = piece.jumps if last else before | piece.jumps
    piece.level = evaluate(regime.until, scope)
    # Without supply stock only falls, so it cannot pass the level and come back.
    floor = piece.level if regime.supply == 0 and program.is_known(piece.level) else None
    initial, final = given.get("I"), None if piece.left else piece.level
    if isinstance(floor, int | float) and floor == 0:
        piece.root = _root(program, regime)
    rescaled = piece.root is not None or (last is not None and last.root is not None)
    if piece.root is not None:
        floor = LAST_UNIT**piece.root
        initial = None if initial is None else initial**piece.root
        final = None if piece.left else floor
    joined = last is None or (initial is None and not rescaled)
    name = "stock" if "I" in program.constants else "I"  # only a model with no cycle may take I
    piece.state = phase.state(name, initial, final, (floor, None), continuous=joined)
    stock = piece.state if piece.root is None else piece.state ** (1 / piece.root)
    piece.values = {"t": phase.t, "I": stock}
    if initial is None and not joined:
        carried = before["I"] ** (1 if piece.root is None else piece.root)
        program.problem.subject_to(
            phase.initial(piece.state) == carried, name="stock is continuous", kind="continuity"
        )
    for name, state in program.cycle.states.items():
        final = evaluate(state.final, scope) if piece is program.pieces[-1] else None
        sides = [evaluate(side, scope) for side in state.bounds]
        piece.values[name] = phase.state(name, given.get(name), final, sides)


def level_name(control: str, phase: str) -> str:
    """The name of the unknown that stands for a control's level in one phase."""
    return f"{control} in regime {phase}"


def declare_controls(program: "Program", piece: Piece, stepped: bool) -> None:
    for name, bounds in piece.regime.controls.items():
        sides = [program.constant_bound(side) for side in bounds]
        if stepped:
            piece.steps[name] = level_name(name, piece.phase.name)
            piece.values[name] = program.problem.variable(piece.steps[name], sides)
        else:
            piece.values[name] = piece.phase.control(name, sides)


def declare_end(program: "Program", piece: Piece) -> None:
    regime, phase = piece.regime, piece.phase
    if piece.left or (regime.until_time is None and regime.duration is None):
        return
    piece.end = evaluate(regime.until_time, program.scope())
    if regime.duration is not None:
        start = next(other for other in program.pieces if other.index == piece.index).phase.t0
        piece.end = start + evaluate(regime.duration, program.scope())
    name = f"the end of regime {phase.name}"
    program.problem.subject_to(phase.tf == piece.end, name=name, kind="timing")


def _root(program: "Program", regime: Regime) -> Any:
    """1 - β, if the regime's demand vanishes like I^β; else None."""
    names = ("t", "I", *program.cycle.states, *regime.controls)
    stand_ins = {name: ca.SX.sym(name) for name in names}
    try:
        scope = Scope(program.cycle, regime, program.constants | stand_ins, program.automatic)
        demand = evaluate(regime.demand, scope)
    except InputError:  # it uses end values, which do not exist yet
        return None
    beta = vanishing_exponent(demand, stand_ins["I"], program.defaults)
    return None if beta is None else 1 - beta
