"""Figures of one plan and of the six models. Each function gives a figure and its caption."""

import math
from collections.abc import Sequence
from typing import Any

from occontrol.errors import joined
from occontrol.inventory.model import Model
from occontrol.io.cells import Symbol, greek
from occontrol.io.figure_style import (
    COLOURS,
    DASHES,
    MAX_PANELS,
    Captioned,
    flatten_noise,
    label,
    legend_below,
    mark_regimes,
    panels,
    path_line,
    regime_spans,
    styled,
)
from occontrol.report.opening import short_symbol
from occontrol.report.record import Record, control_columns

_FEW_REGIMES = 6  # more need panels as wide as the page
_PRESERVATION = {True: "with preservation", False: "without preservation"}


@styled()
def cycle(model: Model, record: Record) -> Captioned:
    """Stock, the other states, the controls, demand and the costate, against time."""
    path = record["path"]
    kinds = dict.fromkeys(model.cycle.states, "state")
    kinds |= dict.fromkeys(control_columns(model, record), "control")
    own = list(kinds)[: MAX_PANELS - 3]
    labels: dict[str, str] = {
        name: Symbol(name, short_symbol(model, name).meaning or kinds.get(name, ""))
        for name in ("I", *own, "D")
    }
    labels["costate"] = "costate" if model.cycle.goal else "costate (money per unit)"
    several = len(record.get("cycles", ())) > 1
    crowded = several or len(model.cycle.regimes) > _FEW_REGIMES
    figure, grid = panels(len(labels), 1, height=1.7) if crowded else panels(len(labels))
    ceilings = model.control_ceilings(record)
    for axes, (name, text) in zip(grid, labels.items(), strict=True):
        colour = {"I": COLOURS[0], "costate": COLOURS[2]}.get(name, COLOURS[1])
        # Stock that jumps is joined up, as in the usual saw-tooth diagram.
        axes.plot(*((path["t"], path["I"]) if name == "I" else path_line(path, name)), color=colour)
        if len(model.cycle.regimes) > 1:
            mark_regimes(axes, regime_spans(path), model.cycle.regime_names, model.regime_word)
        for switch in record["switches"]:
            axes.axvline(switch["t"], color="0.2", linestyle=":", linewidth=1, label="switch")
        if name in ceilings:
            formula, ceiling = ceilings[name]
            look = {"color": "0.4", "linestyle": "--", "linewidth": 0.8}
            axes.plot((0, path["t"][-1]), (ceiling, ceiling), label=f"limit ${formula}$", **look)
        axes.set(
            xlabel="time $t$", ylabel=label(text, 16 if crowded else 28), xlim=(0, record["T"])
        )
        flatten_noise(axes)
    legend_below(figure)
    shown = ["Stock", *(short_symbol(model, name).meaning or greek(name) for name in own)]
    caption = (
        f"{joined([*shown, 'demand', 'costate'])} over {'the horizon' if several else 'one cycle'}."
        " The costate is what one more unit of stock adds to the objective"
        f"{'' if several or model.cycle.goal else ' of the cycle'}."
    )
    if record["switches"]:
        caption += " At a switch, a limit is met or left."
    return figure, caption


@styled()
def profits(rows: Sequence[Record]) -> Captioned:
    """Bars of profit and of waste, by model."""
    models = list(dict.fromkeys(row["model"] for row in rows))
    figure, grid = panels(2, height=2.7)
    for preserves, offset, hatch in ((True, -0.2, ""), (False, 0.2, "////")):
        chosen = [row for row in rows if row["preservation"] == preserves]
        places = [models.index(row["model"]) + offset for row in chosen]
        profit = [row["profit"] for row in chosen]
        waste = [100 * row["wasted"] / row["Q"] if row["Q"] else math.nan for row in chosen]
        for axes, heights in zip(grid, (profit, waste), strict=True):
            look = {"color": COLOURS[not preserves], "hatch": hatch, "edgecolor": "white"}
            axes.bar(places, heights, 0.4, label=_PRESERVATION[preserves], **look)
    for axes, text in zip(grid, ("profit per unit time", "order wasted (%)"), strict=True):
        axes.set_xticks(range(len(models)), models)
        axes.set(xlabel="model", ylabel=text, xlim=(-0.6, len(models) - 0.4))
    legend_below(figure)
    return figure, (
        "Each model's profit, and the share of its order that deteriorates. A model that cannot "
        "earn a profit has no bar."
    )


@styled()
def rebates(plans: Sequence[Any]) -> Captioned:
    """Each rebate model's rebate over its cycle."""
    models = list(dict.fromkeys(plan.model for plan in plans))
    figure, grid = panels(len(models), height=2.0, sharex=True, sharey=True)
    for plan in plans:
        k = not plan.preservation
        look = {"color": COLOURS[k], "linestyle": DASHES[k]}
        axes = grid[models.index(plan.model)]
        axes.plot(*path_line(plan.path, "R"), label=_PRESERVATION[plan.preservation], **look)
        axes.set(title=plan.model, xlabel="time $t$", ylabel="rebate $R$")
        axes.tick_params(labelbottom=True, labelleft=True)
    legend_below(figure)
    return figure, "The rebate over one cycle under each model."
