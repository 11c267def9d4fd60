"""The exponents at the transition, and which of them test theory."""

import json

import xarray as xr

from sdtr.model.percolation import Exponent
from sdtr.paper.summary.quantity import Quantity, Studies, Topic, measured, percolation, sigma
from sdtr.stats.notation import stated
from sdtr.sweeps.datasets import assumption, classes_in, is_a_test
from sdtr.sweeps.point_names import taken_at

_Named = dict[str, tuple[str, Exponent]]  # by variable: a label, and the value in theory
_SPREADING: _Named = {
    "theta": ("θ", lambda known: known.theta),
    "delta": ("δ", lambda known: known.delta),
    "z_sp": ("z_sp", lambda known: known.z_sp),
}
_FROM_SIZES: _Named = {
    "d_min": ("d_min", lambda known: known.d_min),
    "nu_perp": ("ν⊥", lambda known: known.nu),
}
_TAU: _Named = {"tau": ("τ", lambda known: known.tau)}
_FREE_TAU = _TAU | {
    f"free_tau_{name}": (f"{label} with τ fitted", theory)
    for name, (label, theory) in _SPREADING.items()
    if name != "z_sp"
}
_CURVATURE = "w_c by least curvature"


def exponent_rows(data: xr.Dataset, prefix: str = "", case: str = "") -> list[Quantity]:
    """Return w_c by least curvature, and the main exponents with those that stand in as tests."""
    rows = [measured(data, "w_c", _CURVATURE + case, id=f"{prefix}w_c", name=_CURVATURE)]
    for variable, (label, theory) in _SPREADING.items():
        expected, id = percolation(data, theory), prefix + variable
        tests = bool(is_a_test(data, variable))
        row = measured(
            data, variable, label + case, expected, id=id, name=label, tests_theory=tests
        )
        if not tests:
            assumed = data[f"{variable}_assumes"].item()
            row = row.noting(f"This assumes {assumed}, and so gets no σ against theory.")
        rows.append(row)
    half = classes_in(data)[0].dimension / 2
    factor = "" if half == 1 else f"{half:g} "
    label, id = f"θ − ({factor}z_sp − 2δ − 1){case}", f"{prefix}scaling_residual"
    rows.append(measured(data, "scaling_residual", label, percolation(data, lambda _: 0.0), id=id))
    for variable, (label, theory) in (_FROM_SIZES | _FREE_TAU).items():
        text = f"{label}, from cluster sizes{case}"
        row = measured(
            data, variable, text, percolation(data, theory), id=prefix + variable, name=label
        )
        if row.is_known:
            rows.append(row)
    return rows


def source_of_w_c(data: xr.Dataset) -> str:
    if json.loads(data.attrs.get("settings", "{}")).get("w_c"):
        return "the w_c that the settings give"
    return f"the w_c of a search, which assumes {assumption(data)}"


def _where_taken(data: xr.Dataset) -> str:
    if not taken_at(data):
        return ""
    w_c = stated(data, "exponents_w_c")
    return f"{taken_at(data)} That w_c is {w_c}, and its error is included in theirs."


def _variants(
    data: xr.Dataset, prefix: str, how: str, remark: str, quoted: bool = False
) -> list[Quantity]:
    """Return the three exponents as one other method gives them, as far as it does."""
    rows = (
        measured(
            data,
            prefix + name,
            f"{label}, {how}",
            percolation(data, theory),
            quoted_as=name if quoted else "",
        )
        for name, (label, theory) in _SPREADING.items()
    )
    return [row.noting(remark) for row in rows if row.is_known]


def _early(data: xr.Dataset) -> list[Quantity]:
    remark = "These fits reach into corrections to scaling. They are checks, and get no σ."
    rows = []
    for variable, (label, theory) in [("w_c", (_CURVATURE, None)), *_SPREADING.items()]:
        text = f"{label}, fit started twice as early"
        expected = percolation(data, theory) if theory else None
        row = measured(data, f"early_{variable}", text, expected, tests_theory=False)
        rows.append(row.noting_if_known(remark))
    return rows


def spreading(studies: Studies) -> Topic:
    data = studies["spreading"]
    w_c, *rows = exponent_rows(data)
    exponents = rows[: len(_SPREADING)]
    search = measured(studies["critical_points"].sel(point="base"), "w_c", "")
    if (apart := w_c.distance(search.value, search.error)) is not None:
        w_c = w_c.noting(
            w_c.offset(),
            f"The search gives {search.text}, {sigma(apart)} from this. Least curvature leaves "
            "out percolation's leading correction, which can shift it by half its error.",
        )
    label = "w_c from cluster sizes, with τ fitted"
    if (free := measured(data, "free_tau_w_c", label, quoted_as="w_c")).is_known:
        rows.insert(0, free.noting("This assumes no leading exponent."))
    label = "ν∥, from the growth of departures from w_c"
    theory = percolation(data, lambda known: known.nu_parallel)
    rows.append(measured(data, "nu_parallel", label, theory, name="ν∥"))
    if data["sizes_theta"].notnull():
        remark = "These are from the paper's observables alone, and assume nothing but their w_c."
        rows += _variants(data, "curves_", "from the time curves", remark, quoted=True)
    remark = "These do not rest on the search, and so assume no exponent in finding w_c."
    rows += _variants(data, "free_", "at the w_c of least curvature", remark)
    rows = [w_c, *rows, *_early(data)]
    return Topic("Spreading exponents", ("fig08",), rows, _where_taken(data), headlines=exponents)


def fractal(studies: Studies) -> Topic:
    data = studies["fractal"]
    theory = percolation(data, lambda known: known.fractal_dimension)
    label = "D_f, mass against radius, with corrections to scaling"
    corrected = measured(data, "fractal_dimension", label, theory, name="D_f")
    plain = measured(
        data,
        "fractal_dimension_plain",
        "D_f, straight line through all clusters (the paper's estimator)",
        theory,
        quoted_as="fractal_dimension",
        tests_theory=False,
        name="D_f by the paper's estimator",
    )
    label = "slope of ln R_g against ln n (the paper's estimator)"
    slope = measured(data, "gyration_slope", label, theory and 1 / theory, tests_theory=False)
    note = ""
    if plain.is_known and corrected.is_known:
        note = (
            "A straight line leaves out the correction to scaling and takes in clusters that still "
            "grow. Its error does not cover that, so it gets no σ against theory. Its D_f is "
            f"{plain.value - corrected.value:+.3f} from the corrected one."
        )
    introduction = f"The fits are taken at {source_of_w_c(data)}. Its error is included in ours."
    rows = [corrected, plain.noting(note), slope.noting(note)]
    return Topic("The fractal dimension", ("fig09",), rows, introduction, headlines=[corrected])
