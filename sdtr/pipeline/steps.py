"""The steps that a config's studies and sweeps need."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import xarray as xr

from sdtr.analysis.registry import ANALYSES, analyse
from sdtr.measure.blocks import fit_in, placement_in
from sdtr.measure.ensembles import model_attributes
from sdtr.measure.survey import Survey
from sdtr.paper.figures.registry import FIGURES
from sdtr.paper.published import PUBLISHED_FILE
from sdtr.paper.studies.registry import STUDIES
from sdtr.paper.studies.study import Raw
from sdtr.pipeline import layout
from sdtr.pipeline.config import Config
from sdtr.pipeline.fingerprints import fingerprint
from sdtr.pipeline.layout import dataset_path, picture_files
from sdtr.pipeline.recipes import Analysing, Measuring, Showing, Step
from sdtr.pipeline.sweeps import GivenSweep
from sdtr.pipeline.volumes import VOLUMES, figure_files
from sdtr.resources import source_hash
from sdtr.schema import Settings
from sdtr.store.datasets import open_dataset, software_attributes

_SHOWING_CODE = ("figures", "report", "paper/figures", "paper/summary", "pipeline/pages.py")


@cache
def _published_text() -> str:
    return PUBLISHED_FILE.read_text(encoding="utf-8")


def _shown(*settings: Any) -> str:
    code = source_hash(*_SHOWING_CODE, "analysis/notation.py", "theory")
    return fingerprint(settings, code, _published_text())


def _page(name: str, inputs: list[Path], outputs: list[Path], writer: str, *given: Any) -> Showing:
    """Writers, like Matplotlib, are imported only when they are needed."""

    def write() -> None:
        resolve_name(f"sdtr.pipeline.pages:{writer}")(*given)

    return Showing(name, tuple(inputs), outputs, write, _shown(repr(given)))


def _picture(name: str, sources: list[str], label: str, plate: Any = None) -> Showing:
    inputs, outputs = tuple(map(dataset_path, sources)), picture_files(name)

    def write() -> None:
        from sdtr.figures.plotting import draw, save

        save(plate.draw if plate else draw, list(map(open_dataset, inputs)), label, outputs)

    return Showing(name, inputs, outputs, write, _shown(label))


def _study_estimates(name: str, settings: Settings, config: Config, raw: Raw) -> xr.Dataset:
    setup = config.setup
    found = STUDIES[name].estimate(raw, settings, setup)
    # Those of the analysis, where there are any, hold the parameters that the study changed.
    attributes = model_attributes(setup.model) | found.attrs | software_attributes()
    attributes |= {"study": name, "seed": config.seed, "paper_model": int(setup.is_papers)}
    attributes["settings"] = settings.model_dump_json(exclude_none=True)
    return found.assign_attrs(attributes)


def study_steps(config: Config) -> Iterator[Step]:
    for name, settings in config.studies:
        study, raw = STUDIES[name], layout.RAW_PREFIX + name
        if study.parts:
            yield Measuring(raw, partial(study.parts, settings, config.setup))
        given = config.model_dump(mode="json", include={"seed", "model"})
        yield Analysing(
            name,
            (dataset_path(raw),) if study.parts else (),
            partial(_study_estimates, name, settings, config),
            [settings.model_dump(mode="json"), given, _published_text()],
            (study.estimate.__module__, *(f"analysis.{each}" for each in ANALYSES)),
        )
    for name, plate in FIGURES.items():
        yield _picture(f"figures/{name}", list(plate.studies), config.preset_label, plate)


def volume_steps(config: Config) -> Iterator[Step]:
    for name, volume in VOLUMES.items():
        shown = _results_config(config, "sweeps" if name == "paper" and config.sweeps else "")
        studies = config.studies.model_dump(mode="json", exclude_unset=True)
        shown["studies"] = {study: studies[study] for study in volume.studies}
        datasets = list(map(dataset_path, volume.studies))
        pictures = [figure_files(figure)[0] for figure in volume.figures]
        yield _page(f"{name}_tables", datasets, volume.tables, "write_tables", name)
        yield _page(
            f"{name}_report",
            [volume.tables[0], *pictures],
            [volume.page],
            "write_report",
            *(name, config.preset_label, shown),
        )


def _results_config(config: Config, *more: str) -> dict[str, Any]:
    """The part of the config that a report shows. The cluster changes no result."""
    keys = {"preset", "seed", *more} | ({"model"} if config.model else set())
    given = config.model_dump(mode="json", include=keys, exclude_unset=True, fallback=str)
    return {"preset": config.preset, "seed": config.seed} | given


def _fit(analysis: str, fit: Settings, raw: Raw) -> xr.Dataset:
    return analyse(raw[""], analysis, fit)


def sweep_steps(config: Config, name: str) -> Iterator[Step]:
    sweep, folder, given = (
        config.sweeps[name],
        layout.sweep_folder(name),
        layout.sweep_dataset(name),
    )
    shown = {}
    if isinstance(sweep, GivenSweep):
        yield Measuring(given, partial(dict, {"": sweep}))
        shown["curves"] = given
    for analysis, block in sweep.analyses.chosen.items():
        blocks, raw = (getattr(config.analyses, analysis) or block, block), given
        if "w" not in sweep.grid:
            raw = f"{layout.RAW_PREFIX}{given}/{analysis}"
            where = {"grid": sweep.grid, "model": sweep.model, "seed": sweep.seed}
            survey = Survey(analysis=analysis, placement=placement_in(analysis, *blocks), **where)
            yield Measuring(raw, partial(dict, {"": survey}))
        fit, shown[analysis] = fit_in(analysis, *blocks), f"{folder}/{analysis}"
        yield Analysing(
            shown[analysis],
            (dataset_path(raw),),
            partial(_fit, analysis, fit),
            fit.model_dump(mode="json"),
            ("analysis.registry", f"analysis.{analysis}"),
        )
    pictures = [_picture(f"{folder}/{key}", [shown[key]], config.preset_label) for key in shown]
    yield from pictures
    page = layout.RESULTS / folder / "report.html"
    own = {"sweeps": {name: sweep.model_dump(mode="json", exclude_unset=True, fallback=str)}}
    yield _page(
        f"{folder}/report",
        [picture.outputs[0] for picture in pictures],
        [page],
        "write_sweep_report",
        *(page.parent, name, sweep.description, {k: dataset_path(v) for k, v in shown.items()}),
        *(config.preset_label, _results_config(config) | own),
    )
