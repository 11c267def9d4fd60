"""Figs. 6 and 7."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdtr.figures.style import BLUE, DIFFUSION, RED, THEORY, log_axes, panels, points
from sdtr.model import Model
from sdtr.paper.figures.quotes import quoted
from sdtr.theory.thresholds import diffusive_threshold, simple_threshold


def searched_points(axes: Axes, dataset: xr.Dataset, dim: str, prefix: str, **style: str) -> None:
    """Searches that missed their tolerance are hollow; those without a result are a line."""
    style = {"color": BLUE, "label": "simulation"} | style
    converged, found = dataset[f"{prefix}status"] == "converged", dataset[f"{prefix}w_c"].notnull()
    done, rough = dataset.sel({dim: converged}), dataset.sel({dim: found & ~converged})
    points(axes, done[dim], done, f"{prefix}w_c", zorder=4, **style)
    if rough.sizes[dim]:
        points(
            axes,
            rough[dim],
            rough,
            f"{prefix}w_c",
            markerfacecolor="white",
            **style | {"label": "tolerance not met"},
        )
    for status, dashes, label in (
        ("no_transition", ":", "no transition"),
        ("unresolved", "-.", "not located"),
    ):
        missing = dataset[dim].sel({dim: ~found & (dataset[f"{prefix}status"] == status)})
        for index, place in enumerate(missing.values):
            axes.axvline(place, color=style["color"], linestyle=dashes, label="_" * index + label)


def _diagram(
    dataset: xr.Dataset, name: str, model_at: Callable[[float], Model]
) -> tuple[Figure, Axes]:
    figure, axes = panels()
    line = np.geomspace(float(dataset[name][0]) / 1.3, float(dataset[name][-1]) * 1.3, 200)
    diffusive, simple = (
        np.array([threshold(model_at(x)) for x in line], float)
        for threshold in (diffusive_threshold, simple_threshold)
    )
    axes.plot(line, diffusive, color=RED, label="diffusive mean field")
    axes.plot(line, simple, label="simple mean field", **THEORY)
    searched_points(axes, dataset, name, f"{name}_")
    axes.set(ylabel="$w_c$", xlim=(line[0], line[-1]))
    return figure, axes


def against_diffusion(diagrams: xr.Dataset) -> Figure:
    """The critical rate against the diffusion rate, from searches that assume the percolation
    exponents. Base parameters; Δt = 0.4, halved as often as needed above 𝒟 = 0.3.
    Most error bars are smaller than the symbols."""
    figure, axes = _diagram(diagrams, "D", lambda D: Model(D=D, dt=0))
    quoted(axes, {"w_c": Model().D, "w_c_D0.1": 0.1, "w_c_D0.3": 0.3})
    axes.set_xlabel(f"${DIFFUSION}$")
    log_axes(axes)
    axes.legend()
    return figure


def against_mu(diagrams: xr.Dataset) -> Figure:
    """The critical rate against μ at 𝒟 = 0.02, from searches that assume the percolation
    exponents. Other parameters at base. Most error bars are smaller than the symbols."""
    figure, axes = _diagram(diagrams, "mu", lambda mu: Model(mu=mu))
    quoted(axes, {"w_c": Model().mu})
    axes.set_xlabel(r"$\mu$")
    log_axes(axes)
    axes.legend()
    return figure
