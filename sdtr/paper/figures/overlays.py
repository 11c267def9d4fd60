"""Figs. 6 to 10 and 13: the figures of any sweep, with the paper's values laid over them."""

import xarray as xr

from sdtr.analysis.notation import listed, parameters, place, plain
from sdtr.figures import critical, fractal, spreading, subcritical, velocity
from sdtr.figures.drawing import Drawing, Quote, numbers, table
from sdtr.figures.marks import explain, has, label, legend, points
from sdtr.figures.style import panels, typeset
from sdtr.model import Model
from sdtr.paper.published import published, quoted
from sdtr.paper.studies.study import unprefixed

SOURCE = "Faria and Dickman"


def overlay(dataset: xr.Dataset, *names: str, id: str = "", **at: float) -> list[Quote]:
    """Return the paper's values of these variables, or none for another model."""
    found = {name: quoted(dataset, id or name) for name in names}
    return [Quote(SOURCE, name, q.value, q.error, q.text, at) for name, q in found.items() if q]


def against_diffusion(diagrams: xr.Dataset) -> Drawing:
    ids = {"w_c": Model().D, "w_c_D0.1": 0.1, "w_c_D0.3": 0.3}
    marks = [mark for id, D in ids.items() for mark in overlay(diagrams, "w_c", id=id, D=D)]
    return critical.draw(unprefixed(diagrams, "D_"), marks)


def against_mu(diagrams: xr.Dataset) -> Drawing:
    return critical.draw(unprefixed(diagrams, "mu_"), overlay(diagrams, "w_c", mu=Model().mu))


def local_slopes(data: xr.Dataset) -> Drawing:
    return spreading.draw(data, overlay(data, "w_c", "theta", "delta", "z_sp"))


def fractal_dimension(data: xr.Dataset) -> Drawing:
    return fractal.draw(data, overlay(data, "gyration_slope", "fractal_dimension"))


def cluster_means(data: xr.Dataset) -> Drawing:
    names = (f"{name}_effective" for name in ("lifetime", "size", "radius"))
    return subcritical.draw(data, overlay(data, *names))


def speeds(data: xr.Dataset) -> Drawing:
    """Draw Fig. 13. The paper's inset stands beside it, where it cannot hide any model's data."""
    main = data.drop_dims("D")
    marks = overlay(data, "area_exponent", id="velocity_area_exponent")
    figure, (left, right) = panels(1, 2, size=(8.6, 3.9), width_ratios=(3, 2))
    velocity.SHEET.detail([left], main, marks)
    left.set_title(
        typeset(", ".join(filter(None, [place({"D": data.attrs["D"]}), left.get_title()])))
    )
    if has(data, "inset_front_speed"):
        for name, (text, style) in velocity.speeds_in(data).items():
            points(
                right, data.D**0.5, data, f"inset_{name}_speed", linestyle="-", label=text, **style
            )
        right.set(xlim=(0, None), ylim=(0, None))
        legend(right, loc="upper left")
    else:
        explain(right, xr.Dataset(), "no steady front at this w")
    inset = place({"w": published().parameters["velocity_inset_w"]})
    label(right, r"$\sqrt{\mathcal{D}}$", "speed v_s", inset)
    against_D = numbers(data, ["inset_front_speed", "inset_area_speed"])
    unsteady = data.D.values[data["inset_front_speed"].isnull()]
    gaps = f" No front was steady at 𝒟 = {listed(map(plain, unsteady))}." if unsteady.size else ""
    caption = (
        f"{velocity.SHEET.describe(main, marks)} Right: both speeds against √𝒟.{gaps} "
        f"Other parameters: {parameters(data, 'w', 'D')}; the step is halved where 𝒟 needs it."
    )
    return Drawing(figure, table(**velocity.SHEET.numbers(main), against_D=against_D), caption)
