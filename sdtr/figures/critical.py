"""w_c beside both mean-field theories: at one point, against one axis, or as a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from sdtr.analysis.notation import (
    STATUS_WORDS,
    assumption,
    parameters,
    place,
    plain,
    stated,
    symbol,
    trouble,
)
from sdtr.analysis.points import POINT, model_of
from sdtr.figures.drawing import Drawing, Estimate, Overlay, numbers, quotes
from sdtr.figures.grids import (
    MOST_CURVES,
    Scale,
    along_grid,
    families,
    is_wide,
    key_of,
    selection_note,
    some_places,
    strip_note,
)
from sdtr.figures.marks import log_axes
from sdtr.figures.scatter import Scatter
from sdtr.figures.style import BLUE, QUOTED, RED, THEORY, StyledFigure, panels, shades, typeset
from sdtr.theory.thresholds import diffusive_threshold, simple_threshold, why_no_theory

TITLE = "The critical rate"
ESTIMATES = (
    Estimate("w_c", "w_c"),
    Estimate("w_c_diffusive", "diffusive mean field"),
    Estimate("w_c_simple", "simple mean field"),
)
_THEORIES: dict[str, tuple[Any, dict[str, Any]]] = {
    "w_c_diffusive": (diffusive_threshold, {"color": RED}),
    "w_c_simple": (simple_threshold, THEORY),
}
_LABELS = {estimate.name: estimate.label for estimate in ESTIMATES} | {"w_c": "simulation"}
_THEORY_MARKS = {
    name: {"label": _LABELS[name], "color": style["color"], "marker": marker, "fillstyle": "none"}
    for (name, (_, style)), marker in zip(_THEORIES.items(), "^v", strict=True)
}
_MOST_MAPS, _MOST_TICKS, _MOST_WRITTEN = 3, 9, 6


def _theories(axes: Axes, line: xr.Dataset, scale: Scale, **look: Any) -> None:
    model, x = model_of(line.isel({scale.name: 0})).replace(dt=0), scale.line()
    models = [model.model_copy(update={scale.name: value}) for value in x]
    for name, (threshold, style) in _THEORIES.items():
        if line[name].notnull().any():
            curve = np.array([threshold(each) for each in models], float)
            # Towards the end of a phase boundary w_c diverges, which would flatten the rest.
            curve[curve > 2 * max(float(line[other].max().fillna(0)) for other in _LABELS)] = np.nan
            style = style | {"label": _LABELS[name]} | look
            axes.plot(x, curve, **style)
            style |= {"marker": "_", "markersize": 14, "label": ""}
            for value, at in scale.apart.items():
                axes.plot(at, float(line[name].sel({scale.name: value})), **style)


def boundary(
    axes: Axes, estimates: xr.Dataset, grid: Sequence[str], overlay: Overlay = None
) -> None:
    """Against the first axis, with a family of curves for the others."""
    scale, places = Scale(estimates[grid[0]]), some_places(estimates, grid[1:], MOST_CURVES)
    for at, colour in zip(places, shades(len(places)), strict=True):
        look = {"color": colour, "label": "", "linewidth": 0.8} if at else {}
        _theories(axes, estimates.sel(at), scale, **look)
    named: dict[str, Any] = {} if grid[1:] else {"label": "simulation"}
    families(axes, estimates, grid, "w_c", zorder=4, **named)
    if marks := [q for q in quotes(overlay, "w_c") if scale.low <= q.at[grid[0]] <= scale.high]:
        x, y, error = zip(*((q.at[grid[0]], q.value, q.error or 0) for q in marks), strict=True)
        axes.errorbar(x, y, error, label=marks[0].source, **QUOTED)
    axes.set_ylabel("$w_c$")
    log_axes(axes, "y" * is_wide([estimates[name].values for name in _LABELS]))
    beside: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if grid[1:] else {}
    axes.legend(*key_of([axes]), **beside)


def _at_one_point(point: xr.Dataset, overlay: Overlay) -> Figure:
    figure, axes = panels(size=(5.4, 2.4))
    rows = [
        (f"{text}: {stated(point, name)}", float(point[name]), float(point.get(f"{name}_se", 0)))
        for name, text in _LABELS.items()
    ]
    for quote in quotes(overlay, "w_c"):
        if all(point[name] == value for name, value in quote.at.items()):
            rows.append((f"{quote.source}: {quote.text}", quote.value, quote.error or 0))
    texts, values, errors = zip(*rows, strict=True)
    axes.errorbar(values, range(len(rows)), xerr=errors, fmt="o", color=BLUE)
    axes.set_yticks(range(len(rows)), texts)
    status = STATUS_WORDS[point["status"].item()] * bool(trouble(point))
    axes.set(xlabel="$w_c$", xlim=(0, None), ylim=(len(rows) - 0.5, -0.5), title=typeset(status))
    return figure


def _map(axes: Axes, plane: xr.Dataset, name: str, grid: Sequence[str], norm: LogNorm) -> Any:
    """A cell for each point, whatever the spacing of the axes."""
    plane = plane[[n for n in (name, f"{name}_se", "status") if n in plane]].transpose(*grid[::-1])
    values = plane[name].values
    mesh = axes.imshow(values, "viridis", norm, aspect="auto", origin="lower", interpolation="none")
    axes.set_facecolor("0.9")
    for axis, parameter in zip((axes.xaxis, axes.yaxis), grid, strict=True):
        ticks = range(0, plane.sizes[parameter], -(-plane.sizes[parameter] // _MOST_TICKS))
        axis.set_ticks(ticks, [plain(f"{value:.3g}") for value in plane[parameter].values[ticks]])
        axis.set_label_text(typeset(symbol(parameter)))
    axes.tick_params(length=0, labelsize=8)
    for row, column in np.ndindex(values.shape) if max(values.shape) <= _MOST_WRITTEN else ():
        value, point = values[row, column], plane.isel({grid[1]: row, grid[0]: column})
        status = STATUS_WORDS[point["status"].item()] if name == "w_c" else "no threshold"
        text = stated(point, name) if name == "w_c" else f"{value:.3g}"
        text += "*" * (name == "w_c" and status != "converged")
        text = text if np.isfinite(value) else typeset(status).replace(" ", "\n")
        colour = "white" if np.isfinite(value) and norm(value) < 0.6 else "black"
        size = min(8, 34 / values.shape[1])
        axes.text(column, row, text, ha="center", va="center", size=size, color=colour)
    return mesh


def _maps(estimates: xr.Dataset, grid: Sequence[str]) -> Figure:
    places = some_places(estimates, grid[2:], _MOST_MAPS)
    figure = StyledFigure(size=(9.6, 3 * len(places) + 3.3))
    top, bottom = figure.rows(len(places), 1.1)
    values = np.array([estimates[name].values for name in _LABELS])
    values = values[values > 0] if (values > 0).any() else np.ones(1)
    norm = LogNorm(values.min() / 1.01, values.max() * 1.01)
    cells = top.subplots(len(places), len(_LABELS), squeeze=False)
    for row, at in zip(cells, places, strict=True):
        for axes, (name, text) in zip(row, _LABELS.items(), strict=True):
            mesh = _map(axes, estimates.sel(at), name, grid[:2], norm)
            axes.set_title(typeset(", ".join(filter(None, [text, place(at)]))))
    ticks = LogLocator(subs=(1, 2, 5))
    top.colorbar(mesh, ax=cells, label="$w_c$", ticks=ticks, format="%g").minorticks_off()
    boundary(bottom.subplots(), estimates, grid)
    return figure


def draw(estimates: xr.Dataset, overlay: Overlay = None) -> Drawing:
    blank = {name: np.nan * estimates["w_c"] for name in _THEORIES if name not in estimates}
    estimates, grid = along_grid(estimates.assign(blank), "status")
    caption = "The critical rate w_c by simulation and in both mean-field theories"
    if not grid:
        figure = _at_one_point(estimates, overlay)
        caption += "." + f" Status: {trouble(estimates)}." * bool(trouble(estimates))
    elif POINT in grid:
        scatter = Scatter(estimates, grid, ESTIMATES[:1])
        figure = StyledFigure(size=scatter.size)
        scatter.draw(figure, _THEORY_MARKS)
        caption += f". {scatter.caption}"
    elif len(grid) == 1:
        figure, axes = panels()
        boundary(axes, estimates, grid, overlay)
        caption += f", against {symbol(grid[0])}. An error bar may be smaller than its symbol."
    else:
        figure = _maps(estimates, grid)
        caption += (
            ". The maps share one scale of colour, and have a cell for each point; a grey cell "
            "has no w_c, and a star marks a value that has not converged."
            + selection_note(estimates, grid[2:], _MOST_MAPS, "sets of maps")
            + " Below, symbols are the simulation, solid lines the diffusive theory and dashed "
            "lines the simple one." + selection_note(estimates, grid[1:], MOST_CURVES, "series")
        )
    caption += strip_note(estimates, "w_c") * bool(grid)
    caption += f" The simulation's w_c assumes {assumption(estimates)}."
    if reason := why_no_theory(model_of(estimates.isel(dict.fromkeys(grid, -1)))):
        caption += f" Theory is missing because {reason}."
    caption += f" Parameters: {parameters(estimates, 'w', *grid)}."
    return Drawing(figure, numbers(estimates, [*_LABELS, "status", "message"]), caption)
