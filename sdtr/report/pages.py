"""Write the reports and their tables from a results folder.

A report's text is a Markdown template. It becomes one HTML page that needs no other file and no
network, or else the results page of the docs.
"""

import base64
import json
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any, NamedTuple

import jinja2
import xarray as xr
import yaml
from markdown_it import MarkdownIt
from markupsafe import Markup, escape
from PIL import Image

from sdtr.paper.registry import FIGURES, REPORTS, Report
from sdtr.report.study_rows import sections_of
from sdtr.report.summary import as_csv, as_json, as_latex, overall
from sdtr.resources import __version__
from sdtr.stats.notation import SUBSCRIPTED, of_group, prose, rough, stated, symbol
from sdtr.stats.status import trouble
from sdtr.store.datasets import open_dataset
from sdtr.store.files import write_text
from sdtr.store.layout import (
    FIT_FIGURES,
    HERE,
    OBSERVED,
    RAW_PREFIX,
    RESULTS,
    SCHEME,
    Folder,
    fit_dataset,
    sweep_folder,
)
from sdtr.store.outputs import write_output
from sdtr.store.records import load_record
from sdtr.sweeps.datasets import scheme_of, with_labels_apart
from sdtr.sweeps.point_names import fitted_rates, parameters, taken_at

_PACKAGES = ("numba", "numpy", "scipy", "xarray", "zarr", "distributed", "snakemake", "matplotlib")
_SCREEN_SCALE = 0.65  # at which the lettering of all pictures has one size
_WIDTH_IN_DOCS = 800
_LONGEST_CAPTION = 60  # words


class Picture(NamedTuple):
    title: str
    path: Path
    caption: str  # as it was written with the picture, from the same data
    details: str  # the rest of that text, such as the parameters
    settings: str


def _picture(title: str, path: Path, datasets: Sequence[xr.Dataset]) -> Picture:
    # The design's settings come last and win, as they hold the precision that the search had.
    blocks = (d.attrs.get(key, "{}") for d in datasets for key in ("settings", "placement"))
    settings = {key: value for block in blocks for key, value in json.loads(block).items()}
    # A nested block holds defaults that the study overrides. The page's config shows what it sets.
    shown = {key: value for key, value in settings.items() if not isinstance(value, dict)}
    given = (key for key, value in shown.items() if value or key not in ("w_c_se", "vary"))
    listed = (f"{key}: {shown[key]}" for key in given)
    with Image.open(path) as image:
        sentences = re.split(r"(?<=\.) +", str(image.info.get("Description", "")))
    caption: list[str] = []
    while sentences and len(prose(*caption, sentences[0]).split()) <= _LONGEST_CAPTION:
        caption.append(sentences.pop(0))
    return Picture(
        title, path, prose(*caption), prose(*sentences), re.sub(r"'|\.0\b", "", "; ".join(listed))
    )


def _template(name: str, **options: Any) -> jinja2.Template:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(
        loader=loader, undefined=jinja2.StrictUndefined, trim_blocks=True, **options
    )
    environment.filters["overall"] = overall
    return environment.get_template(f"{name}.jinja")


def _as_markdown_text(value: Any) -> str:
    """Escape what a template is given, so that a user's text stays text. Macros give Markup."""
    if isinstance(value, Markup):
        return value
    return re.sub(r"[\\|*<\[`&#]|(?<!\w)_|_(?![^\W_])", r"\\\g<0>", " ".join(str(value).split()))


def _markdown(template: str, **given: Any) -> str:
    text = _template(f"{template}.md", finalize=_as_markdown_text).render(**given)
    return re.sub(r"\n{3,}", "\n\n", text).strip() + "\n"


def _typeset(text: str) -> str:
    """Escape text, and give it indices, true minus signs and no break at an equals sign."""
    safe = SUBSCRIPTED.sub(r"\1<sub>\2</sub>", str(escape(text)))
    safe = re.sub(r"(?<!\w)-(?=\d)", "−", re.sub("[∥⊥]", r"<sub>\g<0></sub>", safe))
    safe = re.sub(r"\b([st])\^(\(2−τ\)|−?[θδ]|z<sub>sp</sub>)", r"\1<sup>\2</sup>", safe)
    return safe.replace(" = ", "&nbsp;=&nbsp;")


def _html(markdown: str, pictures: Sequence[Picture], config: dict[str, Any], **given: Any) -> str:
    paths, titles = {each.title: each.path for each in pictures}, list[str]()

    def image(_: Any, tokens: Any, at: int, *__: Any) -> str:
        path = paths[title := tokens[at].content]
        with Image.open(path) as picture:
            width = round(picture.width * _SCREEN_SCALE)
        data = base64.b64encode(path.read_bytes()).decode()
        return f'<img src="data:image/png;base64,{data}" width="{width}" alt="{title}">'

    def heading(_: Any, tokens: Any, at: int, *__: Any) -> str:
        if tokens[at].tag != "h2":
            return f"<{tokens[at].tag}>"
        titles.append("".join(each.content for each in tokens[at + 1].children))
        return f'<h2 id="section-{len(titles)}">'

    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    parser.add_render_rule("text", lambda _, tokens, at, *__: _typeset(tokens[at].content))
    parser.add_render_rule("image", image)
    parser.add_render_rule("heading_open", heading)
    versions = {"sdtr": __version__, "Python": python_version()}
    return _template("page.html", autoescape=True).render(
        body=Markup(parser.render(markdown)),
        titles=titles,
        versions=versions | {package: version(package) for package in _PACKAGES},
        config=yaml.safe_dump(config, allow_unicode=True, sort_keys=False, default_flow_style=None),
        **given,
    )


def _studies(report: Report, folder: Folder) -> dict[str, xr.Dataset]:
    return {study: open_dataset(folder.dataset(study)) for study in report.studies}


def _cpu_seconds(report: Report, folder: Folder) -> dict[str, float]:
    """Return the kernels' time for each study. A batch that two use counts for the first."""
    seconds, counted = {}, set[str]()
    for study in report.studies:
        record = load_record(folder.dataset(RAW_PREFIX + study))
        batches = record.batches if record else {}
        seconds[study] = sum(taken for name, taken in batches.items() if name not in counted)
        counted |= set(batches)
    return seconds


def _study_text(report: Report, folder: Folder, is_smoke: bool) -> tuple[str, list[Picture]]:
    studies = _studies(report, folder)
    pictures = {
        name[:5]: _picture(
            f"Figure {'E' if name.startswith('ext') else ''}{int(name[3:5])}",
            folder.figure(name)[0],
            [studies[study] for study in FIGURES[name].studies],
        )
        for name in report.figures
    }
    sections = sections_of(report.name, studies)
    base = next(each for name, each in studies.items() if name in ("critical_points", "bystander"))
    text = _markdown(
        report.name,
        sections=sections,
        rows={row.id: row for rows in sections.values() for row in rows},
        pictures=pictures,
        taken_at={name: taken_at(each) for name, each in studies.items()},
        model=not base.attrs["paper_model"] and parameters(xr.Dataset(attrs=base.attrs), "w"),
        is_smoke=is_smoke,
    )
    return text, list(pictures.values())


def write_tables(folder: Folder, name: str) -> None:
    report = REPORTS[name]
    rows = [row for rows in sections_of(name, _studies(report, folder)).values() for row in rows]
    for file, form in zip(report.tables, (as_json, as_csv, as_latex), strict=True):
        write_output(folder.root / file, form(rows))


def write_report(folder: Folder, name: str, preset_label: str, config: dict[str, Any]) -> None:
    report, blocks = REPORTS[name], config.get("sweeps", {})
    sweeps = {name: RESULTS / sweep_folder(name) / "report.html" for name in blocks}
    page = _html(
        *_study_text(report, folder, config["preset"] == "smoke"),
        config,
        title=report.title,
        preset=preset_label,
        seed=config["seed"],
        cpu_seconds=_cpu_seconds(report, folder),
        sweeps=[(name, sweeps[name], blocks[name].get("description", "")) for name in blocks],
    )
    write_output(folder.root / report.page, page)


def _diagram(place: Path, dataset: xr.Dataset) -> list[Picture]:
    """Return the picture of a dataset's scheme, unless that is the paper's."""
    return (
        []
        if scheme_of(dataset).is_papers
        else [_picture("The scheme", place / f"{SCHEME}.png", [])]
    )


def write_sweep_report(
    folder: Folder, name: str, datasets: dict[str, str], config: dict[str, Any]
) -> None:
    """Write a sweep's report. `datasets` name its estimates by analysis, and any "curves"."""
    from sdtr.report.sweep_rows import section_of  # which loads Matplotlib

    place, sections, pictures = folder.root / sweep_folder(name), {}, {}
    for number, (key, each) in enumerate(datasets.items(), 1):
        dataset = with_labels_apart(open_dataset(folder.dataset(each)))
        sections[key] = section_of(dataset, is_observed=key == OBSERVED)
        pictures[key] = _picture(f"Figure {number}", place / f"{key}.png", [dataset])
    diagram = _diagram(place, dataset)
    text = _markdown("sweep", sections=sections, pictures=pictures, diagram=diagram)
    given = {"title": name, "description": config["sweeps"][name].get("description")}
    page = _html(
        text,
        [*diagram, *pictures.values()],
        config,
        seed=dataset.attrs.get("seed", "as an axis"),
        **given,
    )
    write_output(place / "report.html", page)


def write_fit_report(folder: Folder, name: str, config: dict[str, Any]) -> None:
    fit, place = open_dataset(folder.dataset(fit_dataset(name))), folder.root / sweep_folder(name)
    pictures = [
        _picture(f"Figure {number}", place / f"{key}.png", [])
        for number, key in enumerate(FIT_FIGURES, 1)
    ]
    diagram = _diagram(place, fit)
    bounds, rates = json.loads(fit.attrs["estimate"]), []
    for rate, group, own in fitted_rates(fit):
        interval = " to ".join(rough(own[rate + end].item()) for end in ("_low", "_high"))
        limits = " to ".join(f"{bound:g}" for bound in bounds[rate])
        rates.append(([of_group(symbol(rate), group), stated(own, rate), interval, limits], ""))
    words = {"known": parameters(xr.Dataset(attrs=fit.attrs)), "trouble": trouble(fit)}
    text = _markdown("fit", fit=fit, rates=rates, pictures=pictures, diagram=diagram, **words)
    given = {"title": name, "description": fit.attrs.get("description"), "seed": fit.attrs["seed"]}
    write_output(place / "report.html", _html(text, diagram + pictures, config, **given))


def write_results_page(docs: str | Path) -> None:
    """Write results.md and its small pictures, from a finished run of both reports."""
    parts, figures = [_markdown("results")], Path(docs, "figures")
    figures.mkdir(exist_ok=True)
    for report in REPORTS.values():
        text, pictures = _study_text(report, HERE, is_smoke=False)
        seconds = f"The kernels took {sum(_cpu_seconds(report, HERE).values()):,.0f} CPU seconds."
        parts += [f"## {report.title}\n\n{seconds}\n", re.sub("(?m)^#", "##", text)]
        for picture in pictures:
            with Image.open(picture.path) as image:
                small = image.convert("RGB")
            small.thumbnail((max(_WIDTH_IN_DOCS, small.width * 3 // 4), small.height))
            small = small.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            small.save(figures / picture.path.name, optimize=True)
    write_text(Path(docs, "results.md"), "\n".join(parts))
