"""A program's expressions, evaluated at a solution."""

import itertools
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from occontrol.collocation.parametric import Array, MappedFunction, column, end_symbols, raw_state
from occontrol.collocation.result.solution import Solution
from occontrol.collocation.result.trajectory import Trajectory
from occontrol.collocation.statement import graph
from occontrol.inventory.formulation.pieces import FLOWS
from occontrol.inventory.formulation.program import Program, end_name

ON_EDGE = 1e-9  # relative: a plan this near to the boundary of its case rests on it
NEAR_EDGE = 1e-5  # the same for a solution on a coarse mesh
NUDGES = [sign * 10.0**power for power in range(-13, -8) for sign in (1, -1)]  # relative
JUMP = 1e-7  # relative: a formula that changes by more across that boundary is discontinuous


class Readings:
    """Each method takes `ends`, the solution's `end_values`."""

    def __init__(self, program: Program) -> None:
        self.program, self._symbols = program, column(end_symbols(program.problem))
        self._places = {s.element_hash(): k for k, s in enumerate(graph.entries(self._symbols))}
        self._conditions = [self._places[s.element_hash()] for s, _ in program.conditions.values()]
        self._rates: dict[int, tuple[MappedFunction, list[int]]] = {}

    def constants(self, ends: Array) -> dict[str, list[float]]:
        """What is constant over the cycle, in named groups."""
        return {name: row[0].tolist() for name, row in self._constants.named(1, ends).items()}

    @cached_property
    def _constants(self) -> MappedFunction:
        program, scope = self.program, self.program.scope()
        regimes, edges = range(1, len(program.cycle.regimes) + 1), program.conditions.open_edges
        given = [x for p in program.pieces for x in (p.level, p.end, *p.jumps.values())]
        groups = {
            "money": program.money.values(),
            "gain": [program.gain],
            "divisor": [program.divisor],
            "discount": [0.0 if program.discount is None else program.discount],
            "root": [1.0 if piece.root is None else piece.root for piece in program.pieces],
            "t": [scope[end_name("t", k)] for k in regimes],
            "I": [scope[end_name("I", k)] for k in regimes],
            "given": [program.initial_stock, *(x for x in given if x is not None)],
            "objective": [program.problem.statement().objective],
            "conditions": [condition.value for condition in program.conditions.values()],
            "edges": [x for e in edges for x in (e.above, e.below, e.applies, e.beyond)],
        }
        return MappedFunction([self._symbols], **{n: column(x) for n, x in groups.items()})

    def rates(self, k: int, phase: Trajectory, t: Array, ends: Array) -> dict[str, Array]:
        """The flows and the totals' rates in piece `k`, with a row for each time."""
        if k not in self._rates:
            self._rates[k] = self._compile_rates(k)
        function, places = self._rates[k]
        paths = [raw_state(phase, name, t) for name in phase.states]
        paths += [phase.control(name)(t) for name in phase.controls]
        return function.named(len(t), np.column_stack([*paths, t]), ends[places])

    def _compile_rates(self, k: int) -> tuple[MappedFunction, list[int]]:
        piece = self.program.pieces[k]
        phase = self.program.problem.statement().phases[piece.phase.name]
        outputs = {name: column([piece.flows[name]]) for name in FLOWS}
        outputs["totals"] = column(piece.totals.values())
        used = [s for s in ca.symvar(column(outputs.values())) if s.element_hash() in self._places]
        along = [q.symbol for q in (*phase.states.values(), *phase.controls.values())]
        function = MappedFunction([*along, phase.t, *used], **outputs)
        return function, [self._places[symbol.element_hash()] for symbol in used]

    def case_at(self, ends: Array) -> dict[str, float]:
        """The value that each condition truly has."""
        ends, conditions, places = ends.copy(), self.program.conditions, self._conditions
        for _ in conditions:  # one may depend on those before it
            before, ends[places] = ends[places], self.constants(ends)["conditions"]
            if (before == ends[places]).all():
                break
        return dict(zip(conditions, ends[places].tolist(), strict=True))

    def conditions_at_edge(self, ends: Array) -> list[str]:
        """The conditions that the least change of one decision or end value would turn."""
        moves = np.diag(NEAR_EDGE * np.abs(ends))
        moves[self._conditions] = 0.0
        rows = ends + np.vstack([moves, -moves])
        values = self._constants.named(len(rows), rows)["conditions"]
        turned = (values != ends[self._conditions]).any(axis=0)
        return [name for name, own in zip(self.program.conditions, turned, strict=True) if own]

    def inside_case(self, ends: Array) -> dict[str, float]:
        """A change of one decision that puts a plan back inside its case, if the solver's
        tolerance has left it a hair outside. The formulas as written then give its objective."""
        program = self.program

        def is_inside(values: Array) -> bool:
            return values[self._conditions].tolist() == self.constants(values)["conditions"]

        if not program.conditions or is_inside(ends):
            return {}
        for change, name in itertools.product(NUDGES, program.decisions):
            moved, place = ends.copy(), self._places[program.constants[name].element_hash()]
            moved[place] *= 1 + change
            if is_inside(moved):
                return {name: float(moved[place])}
        return {}

    def unattained(self, solution: Solution, ends: Array) -> list[str]:
        """The strict inequalities that the plan keeps only just, and beyond which the model
        jumps. Its objective is then a limit that no plan attains."""
        edges, found = self.program.conditions.open_edges, []
        values = np.reshape(self.constants(ends)["edges"], (-1, 4))
        for edge, (above, below, applies, beyond) in zip(edges, values, strict=True):
            if applies and above - below <= ON_EDGE * (max(abs(above), abs(below)) or 1.0):
                across = ends.copy()
                across[self._places[edge.symbol.element_hash()]] = beyond
                here, there = self._laws(solution, ends), self._laws(solution, across)
                if not np.allclose(here, there, rtol=JUMP, atol=0, equal_nan=True):
                    found.append(edge.text.format(above=above, below=below))
        return list(dict.fromkeys(found))

    def _laws(self, solution: Solution, ends: Array) -> Array:
        """A sample of the model's formulas at a plan."""
        constants = self.constants(ends)
        sample = [constants["objective"], constants["given"]]
        for k, phase in enumerate(solution.phases):
            rates = self.rates(k, phase, np.linspace(phase.t0, phase.tf, 5)[1:-1], ends)
            sample += [values.ravel().tolist() for values in rates.values()]
        return np.concatenate(sample)


@lru_cache(maxsize=32)
def readings(program: Program) -> Readings:
    return Readings(program)
