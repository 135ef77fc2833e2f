"""The figures of a grid: a heat map and lines, and for two decisions a surface and contours."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from occontrol.errors import joined
from occontrol.io.cells import greek
from occontrol.io.figure_style import (
    COLOURS,
    DASHES,
    MARKERS,
    MAX_PANELS,
    OPTIMUM,
    Captioned,
    flatten_noise,
    label,
    legend_below,
    literal,
    markers_every,
    omitted_panels,
    panels,
    value_axis,
)
from occontrol.report.opening import amount, equations, short_symbol

if TYPE_CHECKING:
    from occontrol.studies.sweeps.sweep import Sweep

Array = NDArray[np.float64]

_LABELLED_CELLS = 8  # along a side of a heat map; beyond it the numbers no longer fit
_MAX_TICKS = 8
# Contours lie at these shares of the way from the best value to the worst. The objective is
# quadratic near its optimum, so squares give evenly spaced rings.
_CONTOURS = (np.arange(1, 9) / 9) ** 2


class _Plane(NamedTuple):
    axes: Any
    x: Array
    y: Array
    z: Array
    optimum: list[Any] | None  # its x, y and z


def figures(found: "Sweep", cube: Array) -> dict[str, Captioned]:
    """`cube` has the objective, with an axis for each varied name and a last one for the model."""
    for axis, xs in enumerate(found.values.values()):
        cube = cube.take(np.argsort(xs), axis)
    # A discrete decision has no values between those solved, and so no surface.
    smooth = set(found._decisions) - set(found._models[0].cycle.discrete)
    if len(smooth) == len(found.values) == 2 and min(cube.shape[:2]) > 1:
        drawn = {"contours": _contours, "surface": _surface, "lines": _lines}
        return {name: draw(found, cube) for name, draw in drawn.items()}
    return {"heat-map": _heat_map(found, cube), "lines": _lines(found, cube)}


def _planes(found: "Sweep", cube: Array) -> Iterator[tuple[str, Array]]:
    """The plane of the first two names for each model and each value of the others, titled."""
    others = [(name, sorted(xs)) for name, xs in found.values.items()][2:]
    for *point, case in np.ndindex(cube.shape[2:]):
        at = equations({name: xs[k] for (name, xs), k in zip(others, point, strict=True)})
        yield literal(", ".join(filter(None, [found._labels[case], at]))), cube[:, :, *point, case]


def _heat_map(found: "Sweep", cube: Array) -> Captioned:
    from matplotlib import colormaps
    from matplotlib.colors import Normalize

    planes, objective = list(_planes(found, cube)), found._measure.label
    count = min(len(planes), MAX_PANELS)
    figure, grid = panels(count, min(count, 2), height=3.6 if count == 1 else 2.7)
    scale = Normalize(np.nanmin(cube), np.nanmax(cube))
    colours = colormaps["viridis"].with_extremes(bad="white")
    (x_name, xs), (y_name, ys) = list(found.values.items())[:2]
    for axes, (title, plane) in zip(grid, planes, strict=False):
        image = axes.imshow(
            plane.T, colours, scale, origin="lower", aspect="auto", interpolation="nearest"
        )
        for axis, name, values in ((axes.xaxis, x_name, xs), (axes.yaxis, y_name, ys)):
            ticks = list(enumerate(sorted(values)))[:: math.ceil(len(values) / _MAX_TICKS)]
            axis.set_ticks([at for at, _ in ticks], [amount(x, 4) for _, x in ticks])
            axis.set_label_text(label(short_symbol(found._models[0], name)))
        if sum(len(tick.get_text()) + 1 for tick in axes.get_xticklabels()) > 30:
            axes.tick_params(axis="x", labelrotation=45)
        axes.set_title(title)
        for (i, j), value in np.ndenumerate(plane) if max(plane.shape) <= _LABELLED_CELLS else ():
            if not np.isnan(value):
                ink = "white" if scale(value) < 0.5 else "black"
                text = amount(value, 4) if 1e-2 <= abs(value) < 1e5 else f"{value:.3g}"
                axes.text(i, j, text, ha="center", va="center", color=ink, fontsize=7)
    for case, axes in enumerate(grid if len(found._decisions) == len(found.values) == 2 else ()):
        x, y = (found._origin(name, case) for name in (x_name, y_name))
        if x is not None and y is not None and min(xs) <= x <= max(xs) and min(ys) <= y <= max(ys):
            at = [np.interp(v, sorted(vs), range(len(vs))) for v, vs in ((x, xs), (y, ys))]
            axes.plot(at[0], at[1] + 0.25, **OPTIMUM)  # above the cell's number
    legend_below(figure)
    figure.colorbar(image, ax=grid, label=objective)
    caption = f"The optimal {objective} over {greek(x_name)} and {greek(y_name)}."
    return figure, f"{caption} A blank cell has no result.{omitted_panels(len(planes))}"


def _lines(found: "Sweep", cube: Array) -> Captioned:
    planes, objective = list(_planes(found, cube)), found._measure.label
    count = min(len(planes), MAX_PANELS)
    figure, grid = panels(count, height=3.4 if count == 1 else 2.6, sharey=True)
    (x_name, xs), (y_name, ys) = list(found.values.items())[:2]
    solved = np.flatnonzero(np.isfinite(cube).any(axis=(0, *range(2, cube.ndim))))
    chosen = np.unique(solved[np.linspace(0, len(solved) - 1, len(COLOURS)).round().astype(int)])
    for axes, (title, plane) in zip(grid, planes, strict=False):
        for style, at in enumerate(chosen):
            axes.plot(
                sorted(xs),
                plane[:, at],
                color=COLOURS[style],
                linestyle=DASHES[style % len(DASHES)],
                marker=MARKERS[style],
                markevery=markers_every(plane[:, at]),
                label=amount(sorted(ys)[at], 4),
            )
        value_axis(axes, short_symbol(found._models[0], x_name), xs)
        axes.set_title(title)
    flatten_noise(*grid)
    figure.supylabel(objective)
    legend_below(figure, label(short_symbol(found._models[0], y_name)))
    caption = (
        f"The {objective} against {greek(x_name)}, at {len(chosen)} values of {greek(y_name)}."
    )
    return figure, caption + omitted_panels(len(planes))


def _decision_planes(found: "Sweep", cube: Array, **subplot: Any) -> tuple[Any, list[_Plane]]:
    """A figure with a panel for each model, and what there is to draw on each."""
    names, count = list(found.values), cube.shape[2]
    x, y = np.meshgrid(*(sorted(found.values[name]) for name in names), indexing="ij")
    figure, grid = panels(count, min(count, 2), height=4.2 if count == 1 else 3, subplot_kw=subplot)
    x_label, y_label = (label(short_symbol(found._models[0], name)) for name in names)
    planes = []
    for case, axes in enumerate(grid):
        axes.set(xlabel=x_label, ylabel=y_label, title=found._labels[case])
        best = [*(found._origin(name, case) for name in names), found._measure.of(found.base[case])]
        if np.isfinite(cube[:, :, case]).any():
            planes.append(_Plane(axes, x, y, cube[:, :, case], None if None in best else best))
    return figure, planes


def _caption(found: "Sweep") -> str:
    return (
        f"the {found._measure.label} over {joined([*map(greek, found.values)])}, "
        "with the rest re-optimised. It is blank where there is no plan, as where the two are "
        "infeasible."
    )


def _colours(found: "Sweep") -> str:
    """Light for a better objective."""
    return "viridis" if found._measure.maximises else "viridis_r"


def _surface(found: "Sweep", cube: Array) -> Captioned:
    figure, planes = _decision_planes(found, cube, projection="3d", computed_zorder=False)
    for axes, x, y, z, optimum in planes:
        look = {"cmap": _colours(found), "vmin": np.nanmin(z), "vmax": np.nanmax(z)}
        axes.plot_surface(x, y, z, edgecolor="white", linewidth=0.2, **look)
        # Matplotlib's layout leaves no room for a z label, and little for the others.
        title = ", ".join(filter(None, [axes.get_title(), found._measure.label]))
        axes.set(title=title, xlim=x[[0, -1], 0], ylim=y[0, [0, -1]])
        axes.set_box_aspect(None, zoom=0.9)
        axes.locator_params(nbins=4)
        if optimum and x.min() <= optimum[0] <= x.max() and y.min() <= optimum[1] <= y.max():
            axes.plot(*optimum, **OPTIMUM)
    legend_below(figure)
    return figure, f"The surface of {_caption(found)}"


def _contours(found: "Sweep", cube: Array) -> Captioned:
    figure, planes = _decision_planes(found, cube)
    for axes, x, y, z, optimum in planes:
        low, high = np.nanmin(z), np.nanmax(z)
        best, worst = (high, low) if found._measure.maximises else (low, high)
        if not np.isclose(best, worst, rtol=1e-9, atol=0):
            levels = np.sort(best + (worst - best) * _CONTOURS)
            axes.contourf(x, y, z, [low, *levels, high], cmap=_colours(found), alpha=0.45)
            lines = axes.contour(x, y, z, levels, colors="0.2", linewidths=0.6, linestyles="-")
            digits = 3 + max(math.ceil(math.log10(abs(best or worst) / (high - low))), 0)
            axes.clabel(lines, fontsize=7, fmt={level: amount(level, digits) for level in levels})
        axes.plot(x[np.isfinite(z)], y[np.isfinite(z)], ".", color="0.45", markersize=1.5)
        if optimum:
            axes.plot(*optimum[:2], **OPTIMUM)
    legend_below(figure)
    return figure, f"Contours of {_caption(found)} The dots are the points that were solved."
