"""Which figure a dataset of estimates gets."""

import xarray as xr

import sdtr
from sdtr.analyses.plots import view_of


def test_a_built_in_analysis_without_a_figure_gets_a_plain_one():
    estimates = xr.Dataset(
        {"duration": 12.0, "duration_se": 0.5, "status": "converged", "message": ""},
        attrs=sdtr.Model().model_dump(exclude_none=True) | {"analysis": "duration"},
    )
    assert view_of(estimates.drop_attrs()) is None
    drawing = view_of(estimates).draw(estimates)
    assert drawing.caption.startswith("The results of duration")
    assert drawing.table["duration"].tolist() == [12.0]
