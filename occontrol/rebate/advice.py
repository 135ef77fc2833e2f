"""Where the static closed form says that the search of the paper's models should start."""

from collections.abc import Mapping

import numpy as np

from occontrol.collocation.parametric import Array
from occontrol.inventory.formulation.unknowns import level_name
from occontrol.inventory.search.box import Box, Range
from occontrol.inventory.search.optimiser import Advice
from occontrol.rebate.closed_form import static
from occontrol.rebate.models import PATH, REBATES, SATURATION
from occontrol.rebate.parameters import Parameters

SAMPLES = 300  # constant-rebate plans in each band and round
SPREADS = (0.12, 0.04)  # of the later rounds around each band's best plan, in the unit cube
# Bands of the exponent ξψ / Q^λ. Little preservation and much can be separate local optima.
BANDS = np.array([(0.0, 0.0), (0.1, 1.5), (1.5, SATURATION)])


def _loss(given: Parameters, model: str, values: Mapping[str, Array]) -> Array:
    """Minus the profit; or, for a plan that loses, its loss in one cycle, which does not shrink
    when the cycle is merely dragged out. A rebate path is taken as a constant."""
    names = zip(("R2", "R1"), REBATES[model], strict=True)
    R2, R1 = (values[own if name == PATH else name] if name else 0.0 for own, name in names)
    outcome = static.evaluate(given, values["p"], values["Q"], values["psi"], R1, R2)
    loss = np.where(outcome.profit > 0, -outcome.profit, -outcome.profit * outcome.T)
    return np.where(np.isnan(loss), np.inf, loss)


def _spread(own: Range, units: Array) -> Array:
    """Values across a range, evenly on a logarithmic scale."""
    knee = own.low or own.high / 100
    return own.low + knee * np.expm1(units * np.log1p((own.high - own.low) / knee))


def advice(given: Parameters, model: str, box: Box) -> Advice:
    """The best constant-rebate plan found in each band of preservation."""
    preserves = box["psi"].low < box["psi"].high and given.xi > 0 and given.theta0 > given.theta1
    least, most = (BANDS if preserves else BANDS[:1]).T[..., None]
    random, bands = np.random.default_rng(0), np.arange(len(least))
    units = random.uniform(-0.1, 1, (5, len(bands), SAMPLES))
    for spread in (*SPREADS, 0.0):
        price, order, effort, last, middle = units = units.clip(0, 1)
        p, Q = _spread(box["p"], price), _spread(box["Q"], order)
        psi = (least + (most - least) * effort) * Q**given.lam / (given.xi or 1) + box["psi"].low
        values = {
            "p": p,
            "Q": Q,
            "psi": psi,
            "R1": (p - given.c) * last,
            "R2": (p - given.c) * middle,
        }
        values |= {n: np.full(p.shape, own.low) for n, own in box.items() if own.low == own.high}
        loss = _loss(given, model, values)
        best = loss.argmin(axis=1)
        steps = spread * random.standard_normal(units.shape) * (np.arange(SAMPLES) > 0)
        units = units[:, bands, best, None] + steps
    starts = []
    for band in np.flatnonzero(np.isfinite(loss.min(axis=1))):
        start = {name: float(column[band, best[band]]) for name, column in values.items()}
        levels = {level_name("R", "2"): start["R2"], level_name("R", "3"): start["R1"]}
        starts.append(start | levels)
    return Advice(starts, loss.size * (len(SPREADS) + 1))
