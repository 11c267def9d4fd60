"""Figs. 2 to 5."""

import xarray as xr
from matplotlib.figure import Figure

from sdtr.figures.style import BLUE, GREEN, QUOTED, RED, THEORY, panels
from sdtr.paper.figures.quotes import stated_in_paper
from sdtr.paper.published import published

_DASHES = (":", "-", "--", "-.")


def uniform_evolution(theory: xr.Dataset) -> Figure:
    """The transformed fraction in uniform mean-field theory, below, at and above w_c.
    Base parameters but μ = 0.2; D(0) = C(0) = 10⁻¹³."""
    figure, axes = panels()
    for w, dashes in zip(theory.w.values, _DASHES, strict=False):
        label = f"$w = {w:.5g}" + (" = w_c$" if w == theory["w_c_simple"] else "$")
        fraction = theory["uniform_probability"].sel(w=w, state="T")
        axes.loglog(theory.t, fraction.where(fraction > 1e-22), dashes, label=label)
    axes.set(xlabel="$t$", ylabel="$T(t)$", ylim=(1e-19, 1e-3), xlim=(0.1, float(theory.t[-1])))
    axes.legend(loc="upper left")
    return figure


def final_removed(theory: xr.Dataset) -> Figure:
    """The final removed fraction in uniform mean-field theory. Base parameters but μ = 0.2."""
    figure, axes = panels()
    axes.plot(theory.w_scan, theory["final_removed"], label="integrated")
    w_c = float(theory["w_c_simple"])
    axes.axvline(w_c, label=f"closed form, $w_c = {w_c:.5f}$", **THEORY)
    label = f"Faria and Dickman, $w_c = {stated_in_paper('mft_w_c_simple')}$"
    axes.errorbar(published().values["mft_w_c_simple"].value, 0, label=label, **QUOTED)
    axes.set(xlabel="$w$", ylabel=r"$R_\infty$")
    axes.legend(loc="lower right")
    return figure


def diffusive_evolution(theory: xr.Dataset) -> Figure:
    """Diffusive mean-field theory just above its threshold: the signal at sites of each state
    (top; S and T coincide) and the probabilities of the states with the mean signal (bottom).
    Base parameters but μ = 0.2 and w = 0.2."""
    figure, (top, bottom) = panels(2, 1, sharex=True, size=(4.8, 5.4))
    probability = theory["diffusive_probability"]
    # Past this, the signal is below the integrator's resolution.
    shown = theory.sel(t=theory["diffusive_signal"] > 1e-16)
    for index, (state, dashes) in enumerate(zip("STDR", ("-", ":", "--", "-."), strict=True)):
        style = {"color": f"C{index}", "linestyle": dashes}
        top.semilogy(
            shown.t,
            shown["diffusive_signal_given_state"].sel(state=state),
            label=f"$C_{state}$",
            **style,
        )
        if state != "S":
            bottom.semilogy(
                shown.t, probability.sel(state=state, t=shown.t), label=f"$P({state})$", **style
            )
    bottom.semilogy(shown.t, shown["diffusive_signal"], color="black", label="$C$")
    ours, theirs = float(theory["w_c_diffusive"]), stated_in_paper("mft_w_c_diffusive")
    title = f"$w_c = {ours:.6f}$ (Faria and Dickman: {theirs})"
    top.set(ylabel="signal given the state", title=title, ylim=(1e-16, 20))
    bottom.set(
        xlabel="$t$", ylabel="probability, signal", ylim=(1e-16, 1), xlim=(0, float(shown.t[-1]))
    )
    for axes in (top, bottom):
        axes.legend(loc="lower center", ncols=2)
    return figure


def jump(theory: xr.Dataset) -> Figure:
    """The final removed fraction in uniform mean-field theory with rates ∝ C², from C(0) = 0.01.
    The paper's caption says μ = 10, but the jump that it quotes is that of μ = 20."""
    figure, axes = panels()
    for mu, colour in zip(theory.mu.values, (BLUE, RED, GREEN), strict=False):
        curve, half = theory.sel(mu=mu), theory.sizes["sample"] // 2
        w, removed = curve["jump_rate"].values, curve["jump_removed"].values
        axes.plot(
            w[:half],
            removed[:half],
            color=colour,
            label=rf"$\mu = {mu:g}$: $w = {float(curve['jump_w']):.5f}$",
        )
        axes.plot(w[half:], removed[half:], color=colour)
        axes.plot(w[half - 1 : half + 1], removed[half - 1 : half + 1], ":", color=colour)
    values = published().values
    label = f"Faria and Dickman: $w = {stated_in_paper('jump_w')}$"
    ends = [values["jump_below"].value, values["jump_above"].value]
    axes.errorbar([values["jump_w"].value] * 2, ends, label=label, **QUOTED)
    axes.set(xlabel="$w$", ylabel=r"$R_\infty$", xlim=(0, 0.95))
    axes.legend(loc="center right")
    return figure
