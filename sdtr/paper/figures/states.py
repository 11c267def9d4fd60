"""The diagram of the states and their transitions: Fig. 1."""

import re
from typing import Any

import pandas as pd
from matplotlib.patches import Circle, FancyArrowPatch

from sdtr.figures.drawing import Drawing
from sdtr.figures.style import GREEN, ORANGE, RED, SKY, panels

_RADIUS = 0.27
_STATES = {
    "S": ((0.0, 1.0), SKY, "susceptible", (-0.36, "right")),
    "T": ((1.5, 2.1), RED, "transformed", (0.36, "left")),
    "D": ((3.0, 1.0), ORANGE, "depleted", (0.36, "left")),
    "R": ((1.5, -0.35), "0.7", "removed", (0.36, "left")),
}
# From, to, rate, bend, and where the rate is written.
_TRANSITIONS = (
    ("S", "T", r"$\mu C$", -0.2, (0.48, 1.82)),
    ("T", "S", "$w_{TS}$", -0.2, (1.05, 1.33)),
    ("T", "D", "$w$", 0.0, (2.15, 1.45)),
    ("T", "R", "$w_{TR}$", 0.0, (1.72, 0.45)),
    ("D", "S", "$w_{DS}$", 0.0, (2.1, 0.87)),
    ("D", "R", "$w_{DR}$", 0.0, (2.48, 0.22)),
    ("S", "R", r"$\nu C$", 0.0, (0.58, 0.22)),
)


def states() -> Drawing:
    figure, axes = panels()
    circles = {}
    for name, ((x, y), colour, meaning, (shift, alignment)) in _STATES.items():
        circles[name] = axes.add_patch(Circle((x, y), _RADIUS, facecolor=colour, edgecolor="black"))
        axes.text(x, y, name, ha="center", va="center_baseline", fontsize=16)
        axes.text(x + shift, y, meaning, ha=alignment, va="center", fontsize=9)
    for source, target, rate, bend, place in _TRANSITIONS:
        ends: dict[str, Any] = {"patchA": circles[source], "patchB": circles[target]}
        shape: dict[str, Any] = {
            "arrowstyle": "-|>",
            "mutation_scale": 12,
            "connectionstyle": f"arc3,rad={bend}",
        }
        axes.add_patch(
            FancyArrowPatch(_STATES[source][0], _STATES[target][0], color="black", **ends, **shape)
        )
        axes.text(*place, rate, ha="center", va="center", fontsize=11)
    emission = "$C \\to C + 1$\ndiffuses at $\\mathcal{D}$, decays at $\\lambda$"
    arrow = {"arrowstyle": "<|-", "color": GREEN, "linestyle": ":"}
    axes.annotate(
        emission,
        (2.3, 1.55),
        (3.3, 1.72),
        color=GREEN,
        ha="center",
        va="center",
        fontsize=9,
        arrowprops=arrow,
    )
    axes.set(xlim=(-1.25, 4.45), ylim=(-0.75, 2.5), aspect="equal")
    axes.set_axis_off()
    rates = [(*ends, re.sub(r"[$\\{}]", "", rate)) for *ends, rate, _, _ in _TRANSITIONS]
    caption = (
        "States and transitions. The rates out of S grow with the local signal C. "
        "A cell emits one unit of signal as it passes from T to D."
    )
    return Drawing(figure, pd.DataFrame(rates, columns=["from", "to", "rate"]), caption)
