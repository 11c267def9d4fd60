"""Critical and growing clusters: Figs. 11 and 12."""

import xarray as xr

from sdtr.engines.states import REMOVED, TRANSFORMED
from sdtr.measure.critical_point import Search
from sdtr.measure.portrait import Portrait
from sdtr.measure.units import generation_time
from sdtr.model import Model
from sdtr.paper.published import published
from sdtr.paper.studies.study import Part, Raw, Setup, Study, thresholds
from sdtr.paper.studies.transitions import named_changes
from sdtr.schema import Positive, Settings


class Pictures(Settings):
    time_factor: Positive  # of the paper's times


def _parts(settings: Pictures, setup: Setup) -> dict[str, Part]:
    stated, own_unit = published().parameters, generation_time(setup.model.replace(w=Model().w))
    factor = settings.time_factor * float(f"{own_unit / generation_time(Model()):.1g}")
    late = (factor * stated["cluster_time"],)
    times = tuple(factor * time for time in stated["growth_times"])
    threshold = setup.survey("critical", setup.precision("D0.1"), D=0.1)
    parts: dict[str, Part] = {"threshold": threshold}
    for panel, name in enumerate(("base", "D0.3")):
        search, changes = Search.asked_by(setup.precision(name), setup.seed), named_changes()[name]
        parts[f"critical_{panel}"] = Portrait(
            **setup.at(**changes), times=late, signal=True, search=search
        )
    for panel, w in enumerate(stated["growth_w"]):
        # Another model is shown at the multiples of its own w_c that the caption states.
        ratio = published().values[f"growth_ratio_w{w:g}"].value
        place = {} if setup.is_papers else {"search": threshold.search, "w_ratio": ratio}
        parts[f"growth_{panel}"] = Portrait(
            **setup.at(D=0.1, w=w) | place, times=times, signal=False
        )
    return parts


def _flat(frames: xr.Dataset) -> xr.Dataset:
    """Return a tissue as seen along z, with its T cells in front, and then its removed ones."""
    if "z" not in frames.dims:
        return frames
    flat = frames.max("z")
    cells = xr.zeros_like(flat["cells"])
    for state in (REMOVED, TRANSFORMED):
        cells = cells.where((frames["cells"] != state).all("z"), state)
    return flat.assign(cells=cells)


def _side_by_side(kind: str, raw: Raw) -> xr.Dataset:
    """Join the panels of one figure, less those of models that have no transition."""
    both = (_flat(raw[f"{kind}_{panel}"]).expand_dims(panel=[panel]) for panel in range(2))
    panels = [panel for panel in both if "cells" in panel]
    if not panels:
        return xr.Dataset()
    joined = xr.concat(panels, "panel", join="outer", fill_value=0, combine_attrs="drop")
    joined = joined.reindex(panel=[0, 1], fill_value={"cells": 0, "signal": 0}).drop_vars("panel")
    return joined.rename({name: f"{kind}_{name}" for name in joined.variables})


def _estimate(raw: Raw, settings: Pictures, setup: Setup) -> xr.Dataset:
    dataset = xr.merge([_side_by_side("critical", raw), _side_by_side("growth", raw)])
    if "growth_w" not in dataset:
        return dataset
    point = thresholds(raw["threshold"])
    ratio = dataset["growth_w"] / point["w_c"]
    return dataset.assign(growth_ratio=ratio, growth_ratio_se=ratio * point.w_c_se / point.w_c)


STUDY = Study(Pictures, _parts, _estimate)
