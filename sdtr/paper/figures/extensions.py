"""The figures that go beyond the paper."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sdtr.figures.style import (
    BLUE,
    DIFFUSION,
    MARKERS,
    RED,
    THEORY,
    log_axes,
    panels,
    points,
    shades,
    stated,
)
from sdtr.paper.figures.phase_diagrams import searched_points
from sdtr.paper.figures.spreading import slope_panel


def time_step(data: xr.Dataset) -> Figure:
    """The critical rate against the time step. The line is fitted to Δt > 0 alone; the point at
    Δt = 0 is measured in continuous time. Other parameters at base."""
    figure, grid = panels(1, data.sizes["D"], squeeze=False)
    for axes, D in zip(grid[0], data.D.values, strict=True):
        row = data.sel(D=D)
        searched_points(axes, row.isel(dt=slice(1, None)), "dt", "", label="discrete steps")
        points(
            axes,
            0,
            row.isel(dt=0),
            "w_c",
            color=RED,
            marker="s",
            label=f"continuous: {stated(row.isel(dt=0), 'w_c')}",
        )
        axes.plot(
            row["dt"],
            row["limit"] + row["slope"] * row["dt"],
            label=f"extrapolated: {stated(row, 'limit')}",
            **THEORY,
        )
        axes.set(xlabel=r"$\Delta t$", ylabel="$w_c$", title=f"${DIFFUSION} = {D:g}$")
        axes.legend()
    return figure


def dilution(data: xr.Dataset) -> Figure:
    """A medium with a fraction of empty sites, drawn afresh for each realization: the phase
    boundary, and the local slopes at one dilution. Other parameters at base."""
    figure, grid = panels(2, 2, size=(7.2, 5.6))
    boundary, *plots = grid.ravel()
    searched_points(boundary, data, "dilution", "boundary_")
    boundary.set(
        xlabel="fraction of empty sites",
        ylabel="$w_c$",
        title=f"${DIFFUSION} = {float(data['D']):g}$",
    )
    log_axes(boundary, "y")
    boundary.legend(loc="upper left")
    for axes, name in zip(plots, ("theta", "delta", "z_sp"), strict=True):
        slope_panel(axes, data, name)
        axes.set_title(f"dilution {float(data['exponents_at']):g}: {axes.get_title()}")
    figure.legend(*plots[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def nonlinear(data: xr.Dataset) -> Figure:
    """Rates ∝ C² on the lattice, near the transition: the density of surviving clusters, and
    the local slopes. Compact clusters, as across a jump, would keep a constant density and
    give z_sp = 2. The extrapolation is at the w_c of a search that assumes θ."""
    figure, grid = panels(2, 2, size=(7.2, 5.6))
    density, *plots = grid.ravel()
    for w, colour in zip(data.w.values, shades(data.sizes["w"]), strict=True):
        points(
            density,
            data.time,
            data.sel(w=w),
            "density",
            color=colour,
            markersize=2.5,
            linestyle="-",
            linewidth=0.7,
        )
    exponent = stated(data, "density_exponent")
    case = rf"$\mu = {float(data['mu']):g}$, ${DIFFUSION} = {float(data['D']):g}$"
    title = f"{case}: decay exponent {exponent}"
    density.set(xlabel="$t$", ylabel=r"$N_R / (2\pi P R^2)$", title=title)
    log_axes(density, "x")
    for axes, name in zip(plots, ("theta", "delta", "z_sp"), strict=True):
        slope_panel(axes, data, name)
    figure.legend(*plots[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def bystander(data: xr.Dataset) -> Figure:
    """A disc is irradiated in a medium that is below the transition; the dose is the fraction
    of its cells that start in D. Left: the final removed fraction against the distance from the
    disc's edge. Right: cells removed outside the disc. Other parameters at base."""
    figure, (profile, response) = panels(1, 2)
    distance = data.distance + 0.5 - float(data["radius"])
    for index, (dose, colour) in enumerate(
        zip(data.dose.values, shades(data.sizes["dose"]), strict=True)
    ):
        curve = data.sel(dose=dose)
        resolved = curve.where(curve["removed_fraction"] > 2 * curve["removed_fraction_se"])
        marker = MARKERS[index % len(MARKERS)]
        points(
            profile,
            distance,
            resolved,
            "removed_fraction",
            color=colour,
            marker=marker,
            markersize=2,
            capsize=0,
            label=f"dose {dose:g}",
        )
    profile.axvspan(float(distance[0]) - 0.5, 0, color="0.92", zorder=0)
    title = f"radius {float(data['radius']):g}, $w = {float(data['w']):g}$"
    profile.set(
        yscale="log",
        xlabel="distance from the edge",
        ylabel="removed fraction",
        title=title,
        xlim=(float(distance[0]) - 0.5, None),
    )
    profile.legend(loc="lower left")
    points(response, data.dose, data, "bystanders", color=BLUE, linestyle="-", label="simulation")
    low = data.dose.values[: max(2, data.sizes["dose"] // 2)]
    response.plot(
        low, float(data["bystanders"][0]) * low / low[0], label="proportional to dose", **THEORY
    )
    response.set(xlabel="dose", ylabel="cells removed outside the disc")
    log_axes(response)
    response.legend(loc="lower right")
    return figure


def front_speed(data: xr.Dataset) -> Figure:
    """The simulated front speed in continuous time, and the pulled-front speed of the spatial
    mean-field equations along a lattice axis. Other parameters at base."""
    figure, row = panels(1, 2)
    titles = f"${DIFFUSION} = {float(data['at_D']):g}$", f"$w = {float(data['at_w']):g}$"
    for axes, name, symbol, title in zip(row, ("w", "D"), ("w", DIFFUSION), titles, strict=True):
        pulled = data[f"{name}_pulled"]
        axes.plot(
            data[name],
            np.where(pulled > 0, pulled, np.nan),
            color=RED,
            label="mean field, pulled front",
        )
        points(axes, data[name], data, f"{name}_speed", color=BLUE, label="simulation")
        axes.set(xlabel=f"${symbol}$", ylabel="front speed", title=title)
        log_axes(axes)
        axes.legend(loc="lower right")
    return figure
