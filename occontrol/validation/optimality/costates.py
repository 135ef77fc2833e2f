"""The costates of a given policy: the objective's derivative in each state, under that policy.

They are swept back from the objective through each phase and junction, where a state that jumps
passes its costate on by the chain rule. Time counts as a state, and minus its costate is the level
that the Hamiltonian must have. Where a state falls steadily to the level that ends its phase, the
policy is read as a function of that state, and its costate follows from H = level. A fault in the
control then shows only where it is, and not at all earlier times.

Signs are those of a maximum, whatever the problem's sense.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from occontrol.validation.simulator.evaluator import Array, at, at_each, dense, stack
from occontrol.validation.simulator.sampling import SampledPhase
from occontrol.validation.simulator.simulation import Simulation
from occontrol.validation.simulator.stage import Stage
from occontrol.validation.simulator.system import System


@dataclass(frozen=True, eq=False)
class Costates:
    """`values` has a row for each state. `lead` is the state that serves as the clock, if any."""

    sampled: SampledPhase
    values: Array
    level: Array
    weights: Array  # of the phase's integrals in the objective
    lead: int | None


def hamiltonian(stage: Stage) -> tuple[ca.SX, list[ca.SX]]:
    """H, and its arguments: the point, the constants, the costates and the weights."""
    costates, weights = ca.SX.sym("costate", stage.f.numel()), ca.SX.sym("w", stage.l.numel())
    h = ca.dot(weights, stage.l) + ca.dot(costates, stage.f)
    return h, [stage.point, stage.system.constants, costates, weights]


def costates(system: System, run: Simulation, samples: Sequence[SampledPhase]) -> list[Costates]:
    constants, by_phase = run._constants, {sampled.simulated: sampled for sampled in samples}

    def gradient(value: Any) -> Array:
        derivatives = dense(ca.jacobian(ca.SX(value), system.constants).T)
        found = at(ca.Function("gradient", [system.constants], [derivatives]), constants)[0]
        return np.nan_to_num(found).reshape(-1, len(constants))

    # Reverse-mode differentiation: the objective's total derivative in each constant.
    adjoint, found = system.sign * gradient(system.statement.objective)[0], []
    for simulated in reversed(run._phases):
        stage = simulated.stage
        for variable, end in system.tied.items():
            adjoint[end], adjoint[variable] = adjoint[end] + adjoint[variable], 0.0
        start, level, end, *first = gradient(stage.setting)
        if simulated not in by_phase:
            adjoint[[stage.t0, *stage.first]] += adjoint[[stage.tf, *stage.last]]
        else:
            own, h, by_constants = _swept(by_phase[simulated], adjoint)
            found.append(own)
            adjoint += by_constants
            if simulated.level is not None and stage.level:
                lead = stage.level[0]
                adjoint += (adjoint[stage.last[lead]] - own.values[lead, -1]) * level
            else:
                adjoint += (adjoint[stage.tf] + h[-1]) * end
            adjoint[stage.t0] -= h[0]
            adjoint[stage.first] += own.values[:, 0]
        for place, derivatives in zip([stage.t0, *stage.first], [start, *first], strict=True):
            adjoint += adjoint[place] * derivatives
    return found[::-1]


def _swept(sampled: SampledPhase, adjoint: Array) -> tuple[Costates, Array, Array]:
    """One phase's costates, its Hamiltonian, and the integral of H's slope in the constants."""
    stage, points, t = sampled.stage, sampled.points, sampled.t
    nx, weights = len(stage.states), adjoint[stage.integrals]
    f, l = np.split(at_each(stage.rates, points, sampled.constants)[0], [nx])
    last, lead = adjoint[stage.last], None
    if sampled.simulated.level is not None and stage.level:
        k = stage.level[0]
        last[k] = 0.0
        last[k] = -(weights @ l[:, -1] + last @ f[:, -1] + adjoint[stage.tf]) / f[k, -1]
        lead = k if (f[k] * f[k, -1] > 0).all() else None
    final = np.append(-(weights @ l[:, -1] + last @ f[:, -1]), last)

    h, arguments = hamiltonian(stage)
    z = ca.SX.sym("z", 1 + nx)  # the costate of time, then those of the states
    values = z[1:, 0]
    rates = -ca.gradient(h, stage.point[: 1 + nx])
    if lead is not None:
        values[lead] = 0
        values[lead] = -(z[0] + ca.substitute(h, arguments[2], values)) / stage.f[lead]
        rates[1 + lead] = 0
    outputs = [rates, h, ca.gradient(h, arguments[1])]
    rates, h, derivatives = ca.substitute(outputs, [arguments[2]], [values])
    inputs = [stage.point, arguments[1], z, arguments[3]]
    linear = ca.Function("adjoint", inputs, [dense(ca.jacobian(rates, z).T), dense(rates)])
    A, b = at_each(linear, points, sampled.constants, np.zeros(1 + nx), weights)
    path = _backward(t, A.T.reshape(len(t), 1 + nx, 1 + nx), b.T, final).T
    reading = ca.Function("costates", inputs, [dense(values), dense(h), dense(derivatives)])
    found, h, derivatives = at_each(reading, points, sampled.constants, path, weights)
    by_constants = np.trapezoid(np.nan_to_num(derivatives, posinf=0.0, neginf=0.0), t)
    return Costates(sampled, found, -path[0], weights, lead), h[0], by_constants


def _backward(t: Array, A: Array, b: Array, final: Array) -> Array:
    """z' = A z + b from its final value, by the trapezoidal rule, which is A-stable."""
    half, eye = np.diff(t)[:, None, None] / 2, np.eye(len(final))
    A, b = (np.nan_to_num(x, posinf=0.0, neginf=0.0) for x in (A, b))
    inverse = np.linalg.pinv(eye + half * A[:-1])
    carry, push = inverse @ (eye - half * A[1:]), inverse @ (half * (b[1:] + b[:-1])[..., None])
    z = np.tile(final, (len(t), 1))
    for k in reversed(range(len(t) - 1)):
        z[k] = carry[k] @ z[k + 1] - push[k, :, 0]
    return z


def rates_of(own: Costates) -> tuple[Array, Array, Array, Array]:
    """The dynamics and the weighted integrand, then the slope of each in the first control."""
    sampled, stage = own.sampled, own.sampled.stage
    rates = stack([stage.f, ca.dot(ca.DM(own.weights), stage.l)])
    function = stage.function(rates, ca.jacobian(rates, stage.u[0]))
    values, derivatives = at_each(function, sampled.points, sampled.constants)
    return values[:-1], values[-1], derivatives[:-1], derivatives[-1]
