"""The steps that a config's studies and sweeps need."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import xarray as xr

from sdtr.analysis.apply import analyse
from sdtr.analysis.known import check_known
from sdtr.analysis.own import Keywords, own_analysis
from sdtr.analysis.protocol import Analysis
from sdtr.analysis.registry import ANALYSES
from sdtr.analysis.user_code import load_function
from sdtr.measure.blocks import fit_in, placement_in, varies_w
from sdtr.measure.ensembles import model_attributes
from sdtr.measure.survey import Survey
from sdtr.paper.figures.registry import FIGURES
from sdtr.paper.published import PUBLISHED_FILE
from sdtr.paper.studies.registry import STUDIES
from sdtr.paper.studies.study import Raw
from sdtr.pipeline.config import Config
from sdtr.pipeline.fingerprints import fingerprint
from sdtr.pipeline.recipes import Analysing, Measuring, Showing, Step
from sdtr.pipeline.sweeps import GivenSweep, PlacedSweep
from sdtr.pipeline.volumes import VOLUMES
from sdtr.resources import source_hash
from sdtr.schema import Settings, plain_errors
from sdtr.store import layout
from sdtr.store.datasets import open_dataset, software_attributes
from sdtr.store.layout import HERE, Folder

_MOST_ROWS_SHOWN = 60
_SHOWING_CODE = ("figures", "report", "paper/figures", "paper/summary", "pipeline/pages.py")


@cache
def _published_text() -> str:
    return PUBLISHED_FILE.read_text(encoding="utf-8")


def _shown(*settings: Any) -> str:
    code = source_hash(*_SHOWING_CODE, "analysis/notation.py", "theory")
    return fingerprint(settings, code, _published_text())


def _page(
    folder: Folder, name: str, inputs: list[Path], outputs: list[Path], writer: str, *given: Any
) -> Showing:
    """Return the step that writes a page. Its writer is imported only when it is needed."""

    def write() -> None:
        resolve_name(f"sdtr.pipeline.pages:{writer}")(folder, *given)

    return Showing(name, tuple(inputs), outputs, write, _shown(repr(given)), folder)


def _picture(
    folder: Folder, name: str, sources: list[str], label: str, entry: Any = None
) -> Showing:
    inputs, outputs = tuple(map(folder.dataset, sources)), folder.picture(name)

    def write() -> None:
        from sdtr.figures.plotting import draw, save

        save(entry.draw if entry else draw, list(map(open_dataset, inputs)), label, outputs)

    return Showing(name, inputs, outputs, write, _shown(label), folder)


def _study_estimates(name: str, settings: Settings, config: Config, raw: Raw) -> xr.Dataset:
    setup = config.setup
    found = STUDIES[name].estimate(raw, settings, setup)
    # Those of the analysis, where there are any, hold the parameters that the study changed.
    attributes = model_attributes(setup.model) | found.attrs | software_attributes()
    attributes |= {"study": name, "seed": config.seed, "paper_model": int(setup.is_papers)}
    attributes["settings"] = settings.model_dump_json(exclude_none=True)
    return found.assign_attrs(attributes)


def study_steps(config: Config, folder: Folder) -> Iterator[Step]:
    for name, settings in config.studies:
        study, raw = STUDIES[name], layout.RAW_PREFIX + name
        if study.parts:
            yield Measuring(raw, partial(study.parts, settings, config.setup), folder)
        given = config.model_dump(mode="json", include={"seed", "model"})
        yield Analysing(
            name,
            (folder.dataset(raw),) if study.parts else (),
            partial(_study_estimates, name, settings, config),
            [settings.model_dump(mode="json"), given, _published_text()],
            (study.estimate.__module__, *(f"analysis.{each}" for each in ANALYSES)),
            folder,
        )
    for name, entry in FIGURES.items():
        yield _picture(folder, f"figures/{name}", list(entry.studies), config.preset_label, entry)


def volume_steps(config: Config, folder: Folder) -> Iterator[Step]:
    for name, volume in VOLUMES.items():
        shown = _results_config(config)
        if name == "paper" and config.sweeps:
            shown["sweeps"] = {sweep: _sweep_config(config, sweep) for sweep in config.sweeps}
        studies = config.studies.model_dump(mode="json", exclude_unset=True)
        shown["studies"] = {study: studies[study] for study in volume.studies}
        datasets = list(map(folder.dataset, volume.studies))
        pictures = [folder.figure(figure)[0] for figure in volume.figures]
        tables = [folder.root / table for table in volume.tables]
        yield _page(folder, f"{name}_tables", datasets, tables, "write_tables", name)
        yield _page(
            folder,
            f"{name}_report",
            [tables[0], *datasets, *pictures],
            [folder.root / volume.page],
            "write_report",
            *(name, config.preset_label, shown),
        )


def _results_config(config: Config) -> dict[str, Any]:
    """Return the part of the config that a report shows. The cluster changes no result."""
    keys = {"preset", "seed"} | ({"model"} if config.model else set())
    given = config.model_dump(mode="json", include=keys, exclude_unset=True, fallback=str)
    return {"preset": config.preset, "seed": config.seed} | given


def _fitting(
    folder: Folder, name: str, raw: str, analysis: Analysis[Any], fit: Settings
) -> Analysing:
    return Analysing(
        name,
        (folder.dataset(raw),),
        lambda groups: analyse(groups[""], analysis, fit),
        [
            fit.model_dump(mode="json", fallback=_whole_text),
            analysis.function,
            analysis.source_hash,
        ],
        ("analysis.apply", analysis.estimate.__module__),
        folder,
    )


def _whole_text(setting: Any) -> str:
    """Write a setting in full, since NumPy's own text for a long array leaves out the middle."""
    return str(setting.tolist() if hasattr(setting, "tolist") else setting)


def _survey(sweep: GivenSweep | PlacedSweep, analysis: str, *blocks: Settings) -> Survey:
    """Return a sweep's survey. Where the analysis places w itself, a column of w plays no part."""
    rows = sweep.points.without("w") if sweep.points and varies_w(*blocks) else sweep.points
    where = {"grid": sweep.grid, "points": rows, "model": sweep.model, "seed": sweep.seed}
    with plain_errors():
        return Survey(analysis=analysis, placement=placement_in(analysis, *blocks), **where)


def _dataset_steps(config: Config, name: str, folder: Folder) -> Iterator[Measuring | Analysing]:
    sweep, place, given = config.sweeps[name], layout.sweep_folder(name), layout.sweep_dataset(name)
    if isinstance(sweep, GivenSweep):
        yield Measuring(given, partial(dict, {"": sweep}), folder)
    for key, block in sweep.analyses.chosen.items():
        blocks, raw = (getattr(config.analyses, key) or block, block), given
        if "w" not in sweep.grid or not varies_w(block):
            raw = f"{layout.RAW_PREFIX}{given}/{key}"
            yield Measuring(raw, partial(dict, {"": _survey(sweep, key, *blocks)}), folder)
        check_known(fit := fit_in(key, *blocks), sweep.models)
        yield _fitting(folder, f"{place}/{key}", raw, ANALYSES[key], fit)
    for reference, keywords in sweep.analyses.own.items():
        keywords = config.analyses.own.get(reference, {}) | keywords
        own = own_analysis(load_function(reference), keywords)
        yield _fitting(folder, f"{place}/{own.name}", given, own, Keywords(**keywords))


def _sweep_config(config: Config, name: str) -> dict[str, Any]:
    """Return a sweep's block as a report shows it."""
    block = config.sweeps[name].model_dump(mode="json", exclude_unset=True, fallback=str)
    if len(block.get("points") or ()) > _MOST_ROWS_SHOWN:
        block["points"] = f"{len(block['points']):,} rows, which the dataset holds"
    return block


def sweep_steps(config: Config, name: str, folder: Folder = HERE) -> Iterator[Step]:
    sweep, place = config.sweeps[name], layout.sweep_folder(name)
    shown = {"curves": layout.sweep_dataset(name)} if isinstance(sweep, GivenSweep) else {}
    for step in _dataset_steps(config, name, folder):
        if isinstance(step, Analysing):
            shown[step.name.rpartition("/")[2]] = step.name
        yield step
    label = config.preset_label
    pictures = [_picture(folder, f"{place}/{key}", [shown[key]], label) for key in shown]
    yield from pictures
    yield _page(
        folder,
        f"{place}/report",
        [path for picture in pictures for path in (*picture.inputs, picture.outputs[0])],
        [folder.root / place / "report.html"],
        "write_sweep_report",
        *(name, sweep.description, shown, label),
        _results_config(config) | {"sweeps": {name: _sweep_config(config, name)}},
    )
