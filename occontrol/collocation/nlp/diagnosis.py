"""Why a solve failed, in the problem's own names."""

import numpy as np

from occontrol.collocation.compiled.kernel import Array
from occontrol.collocation.nlp.newton import scaled
from occontrol.collocation.transcription.iterate import Iterate

RUNAWAY = 1e6  # an unknown this many times its first size is heading for infinity
UNMET = 1e-6  # a scaled violation above this is no rounding
CULPRITS = 4  # limits named in a message about infeasibility


def _describe(iterate: Iterate, index: int) -> tuple[str, str]:
    """What entry `index` of [z, g] is, and where."""
    nlp = iterate.nlp
    row = index - nlp.n
    if index in nlp.w:
        return f"variable '{nlp.model.variables[index].name}'", ""
    if row == nlp.m:
        return "the objective", ""
    if row in nlp.end_rows:
        return f"constraint '{nlp.model.constraints[row - nlp.end_rows[0]].name}'", ""
    for track in iterate.tracks:
        layout, phase = track.layout, track.phase
        t = np.append(track.times[0], track.grid.node_times(track.times))
        paths = [limit.name for limit in phase.limits if limit.row is not None]
        for entries, kind, names, times in (
            (layout.x, "state", phase.states, t),
            (layout.u, "control", phase.controls, t[1:]),
            (nlp.n + layout.defects, "the dynamics of", phase.states, t[1:]),
            (nlp.n + layout.paths, "constraint", paths, t[1:]),
        ):
            for node, k in np.argwhere(entries == index):
                return f"{kind} '{names[k]}'", f" in phase '{phase.name}' at t = {times[node]:.4g}"
        for k in np.flatnonzero((layout.q == index) | (layout.sums == row)):
            return f"integral {k + 1} of phase '{phase.name}'", ""
        timing = [layout.times, layout.lengths, layout.duration, nlp.n + layout.clock]
        if index in np.concatenate(timing):
            return f"the duration of phase '{phase.name}'", ""
    return "the mesh", ""


def undefined(iterate: Iterate) -> str | None:
    """Name an equation that is NaN or infinite at this point, or has such a derivative."""
    nlp, parameters = iterate.nlp, iterate.case.parameters
    low, high = iterate.case.table[nlp.box[:, : nlp.n]]
    for block, arguments in zip(nlp.blocks, nlp.arguments(iterate.z, parameters), strict=True):
        found = block.kernel.values_and_jacobian(arguments)
        outputs, (output, unknown) = block.rows.shape[1], block.kernel.jacobian_at
        bad = ~np.isfinite(found)
        bad[:, outputs:] &= (low < high)[block.columns[:, unknown]]
        for columns, offset in ((bad[:, :outputs], 0), (bad[:, outputs:], outputs)):
            for node, k in np.argwhere(columns):
                row = block.rows[node, output[k] if offset else k]
                what, where = _describe(iterate, nlp.n + row)
                if any(row in layout.sums for layout in nlp.layouts):  # it has no time of its own
                    track = iterate.tracks[nlp.blocks.index(block)]
                    where += f" at t = {track.grid.node_times(track.times)[node]:.4g}"
                if offset:
                    name = _describe(iterate, block.columns[node, unknown[k]])[0]
                    what = f"the derivative with respect to {name} of {what}"
                value = "NaN" if np.isnan(found[node, offset + k]) else "infinity"
                return (
                    f"{value} came out of {what}{where}. Keep "
                    "logarithms, roots and quotients defined with bounds, or give a guess"
                )
    return None


def _binding(iterate: Iterate, v: Array, y: Array, low: Array, high: Array) -> list[str]:
    """The limits and end values with the largest multipliers."""
    nlp, n = iterate.nlp, iterate.nlp.n
    tight = np.minimum(v - low, high - v) < 1e-4
    strength: dict[str, float] = {}
    for track in iterate.tracks:
        layout, phase = track.layout, track.phase
        for limit, where in zip(phase.limits, layout.where.T, strict=True):
            where = where[tight[where] & ((low < high)[where] | limit.equality)]
            side = 1 if limit.row is not None else limit.side
            strength[f"{limit.name} in phase '{phase.name}'"] = np.maximum(side * y[where], 0).sum()
        ends = zip([*phase.initial, *phase.final], [*layout.x[0], *layout.x[-1]], strict=True)
        for slot, index in [*ends, (phase.duration, layout.duration[0])]:
            if tight[index] and slot.box != (0, 1):
                strength[f"{slot.name} = {iterate.z[index]:.6g}"] = abs(y[index])
    for slot, index in zip(nlp.model.variables, nlp.w, strict=True):
        strength[f"{slot.name} = {iterate.z[index]:.6g}"] = abs(y[index]) * tight[index]
    for constraint, row in zip(nlp.model.constraints, n + nlp.end_rows, strict=True):
        strength[constraint.name] = abs(y[row]) * tight[row]
    most = max(strength.values(), default=0.0)
    ranked = sorted(strength, key=lambda name: -strength[name])
    return [name for name in ranked[:CULPRITS] if strength[name] > 1e-3 * most]


def runs_away(iterate: Iterate, start: Iterate) -> str | None:
    """Name the unknown that has left all scale, if one has."""
    growth = np.nan_to_num(np.abs(iterate.z) / start.sizes.of(iterate.nlp))
    for layout in iterate.nlp.layouts:  # an integral only follows what it integrates
        growth[layout.q] = 0.0
    index = int(growth.argmax())
    if growth[index] < RUNAWAY:
        return None
    what, where = _describe(iterate, index)
    return (
        f"the problem seems unbounded: {what} reached {iterate.z[index]:.3g}{where}, with the "
        "objective still improving. Give it a bound, or check the objective's sign"
    )


def diagnose(iterate: Iterate, start: Iterate, status: str) -> str:
    """Why IPOPT stopped at `iterate` with this status, and what to try."""
    if message := runs_away(iterate, start) or undefined(iterate):
        return message
    problem, z, y = scaled(iterate)
    v = np.concatenate([z, problem.values_and_jacobian(z)[0]])
    excess = np.maximum(problem.low - v, v - problem.high)
    index = int(excess.argmax())
    ipopt = f"IPOPT: {status.replace('_', ' ').lower()}"
    if excess[index] < UNMET:
        what, where = _describe(iterate, int(np.abs(z).argmax()))
        return (
            f"no optimum was found ({ipopt}). The last iterate is feasible, and largest in {what}"
            f"{where}. The problem may be unbounded or not smooth; try bounds or a guess"
        )
    what, where = _describe(iterate, index)
    certain = status in ("Infeasible_Problem_Detected", "Restoration_Failed")
    verdict = (
        "the problem seems infeasible"
        if certain
        else "no solution was found; the problem may be infeasible"
    )
    binding = "; ".join(_binding(iterate, v, y, problem.low, problem.high))
    return (
        f"{verdict} ({ipopt}): {what} cannot be met{where}, by "
        f"{excess[index] * problem.scale[index]:.3g}."
        + (f" In the way: {binding}." if binding else "")
        + " Loosen a limit, or give a guess nearer to a feasible path"
    )
