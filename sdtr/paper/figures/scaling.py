"""Figs. 9, 10 and 13: power laws."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdtr.figures.style import (
    BLUE,
    DIFFUSION,
    GREEN,
    RED,
    SKY,
    THEORY,
    log_axes,
    panels,
    points,
    stated,
)
from sdtr.paper.figures.quotes import stated_in_paper
from sdtr.paper.published import published


def _guide(
    axes: Axes, x: np.ndarray, y: np.ndarray, quoted_id: str, sign: int, shift: float
) -> None:
    """A line with the paper's slope, beside the data."""
    slope = sign * published().values[quoted_id].value
    line = shift * np.exp(np.mean(np.log(y) - slope * np.log(x))) * x**slope
    axes.plot(x, line, label=f"Faria and Dickman: {stated_in_paper(quoted_id)}", **THEORY)


def fractal_dimension(fractal: xr.Dataset) -> Figure:
    """Radius of gyration against size for critical clusters at the base parameters. Dots are a
    sample of the realizations. D_f comes from the binned means of all clusters that have stopped
    growing, with the leading correction to scaling."""
    figure, axes = panels()
    sample = fractal.sel(cluster=fractal["radius_of_gyration"] > 0)
    for growing, colour, label in ((0, SKY, "finished"), (1, "0.6", "still growing")):
        part = sample.sel(cluster=sample["active"] == growing)
        axes.plot(
            part["size"], part["radius_of_gyration"], ".", color=colour, markersize=2.5, label=label
        )
    size, radius = np.exp(fractal["log_size"].values), np.exp(fractal["log_radius"].values)
    label = f"means: $D_f = {stated(fractal, 'fractal_dimension')}$"
    axes.errorbar(
        size, radius, radius * fractal["log_radius_se"].values, marker="o", color=RED, label=label
    )
    _guide(axes, size, radius, "gyration_slope", 1, 2.0)
    title = f"slope of a straight line through all clusters: {stated(fractal, 'gyration_slope')}"
    axes.set(xscale="log", yscale="log", xlabel="size $n$", ylabel="$R_g$", title=title)
    axes.legend(loc="upper left")
    return figure


def subcritical(data: xr.Dataset) -> Figure:
    """Mean lifetime, size and radius of gyration below the transition, at the base parameters.
    Solid lines are the paper's estimator, a power of w_c − w over the filled points; they give
    effective exponents. The asymptotic ones, in the titles, use all points, p_c − p and
    a correction to scaling."""
    figure, row = panels(1, 3)
    fitted = data.sel(w=data["in_effective_fit"])
    gap = fitted["gap"].values
    for axes, (name, label, exponent) in zip(
        row,
        (
            ("lifetime", "lifetime $t_p$", r"\nu_\parallel - \beta"),
            ("size", "size $n$", r"\gamma"),
            ("radius", "radius $R_g$", r"\nu - \beta"),
        ),
        strict=True,
    ):
        points(
            axes, data["gap"], data, name, xerr=data["gap_se"], color=BLUE, markerfacecolor="white"
        )
        points(axes, gap, fitted, name, color=BLUE)
        line = np.exp(float(data[f"{name}_level"])) * gap ** -float(data[f"{name}_effective"])
        axes.plot(gap, line, color=RED, label=f"slope {stated(data, f'{name}_effective')}")
        _guide(axes, gap, line, f"{name}_effective", -1, 0.6)
        axes.set(
            xlabel="$w_c - w$",
            ylabel=f"mean {label}",
            title=f"asymptotically ${exponent} = {stated(data, f'{name}_exponent')}$",
        )
        log_axes(axes)
        axes.legend(loc="lower left")
    return figure


def velocity(data: xr.Dataset) -> Figure:
    """Spreading velocity at 𝒟 = 0.1, by the paper's estimator and from the growth of the front
    radius of survivors. Inset: both against √𝒟 at w = 0.15. Other parameters at base."""
    figure, axes = panels(size=(5.4, 4.2))
    inset = axes.inset_axes((0.64, 0.13, 0.33, 0.3))
    gap = data.w.values - float(data["w_c"])
    for name, colour, marker, label in (
        ("front", GREEN, "s", "front radius"),
        ("area", BLUE, "o", r"$\sqrt{\langle N_R\rangle/\pi}\,/\,t$"),
    ):
        style = {"color": colour, "marker": marker}
        label = f"{label}: slope {stated(data, f'{name}_exponent')}"
        points(axes, gap, data, f"{name}_speed", xerr=float(data["w_c_se"]), label=label, **style)
        axes.plot(
            gap,
            np.exp(float(data[f"{name}_level"])) * gap ** float(data[f"{name}_exponent"]),
            color=colour,
        )
        points(
            inset,
            data.D**0.5,
            data,
            f"inset_{name}_speed",
            linestyle="-",
            linewidth=0.7,
            markersize=2.5,
            **style,
        )
    area = data["area_speed"].values
    _guide(axes, gap, area, "velocity_area_exponent", 1, 1.0)
    axes.set(
        xlabel="$w - w_c$",
        ylabel="$v_s$",
        ylim=(0.6 * area.min(), 1.3 * float(data["front_speed"].max())),
    )
    log_axes(axes)
    axes.legend(loc="upper left")
    inset.set(xlim=(0, None), ylim=(0, None))
    inset.set_xlabel(rf"$\sqrt{{{DIFFUSION}}}$", fontsize=8, labelpad=0)
    inset.set_ylabel("$v_s$", fontsize=8, labelpad=1)
    inset.tick_params(labelsize=7)
    return figure
