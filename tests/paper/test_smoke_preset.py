"""One run of the smoke preset, and all that it writes."""

import csv
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from matplotlib.text import Text
from PIL import Image
from support import sdtr, stored_realizations

from sdtr.paper.published import published
from sdtr.paper.registry import FIGURES, REPORTS, STUDIES
from sdtr.plotting.style import own_style
from sdtr.report.pages import _study_text, write_results_page
from sdtr.report.study_rows import sections_of
from sdtr.stats.jackknife import estimate
from sdtr.store.datasets import open_dataset
from sdtr.store.layout import HERE

pytestmark = [pytest.mark.xdist_group("smoke"), pytest.mark.long]
NAME, DESCRIPTION = "<b>é & 'x' $(y) {z}", "<script>alert(1)</script> {{ 7 * 7 }}"
SWEEPS = {NAME: {"grid": {"w": 0.1}, "t_max": 5, "realizations": 5, "description": DESCRIPTION}}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("smoke")
    (folder / "config.yaml").write_text(yaml.safe_dump({"preset": "smoke", "sweeps": SWEEPS}))
    forecast = sdtr("run", "--dry-run", "all", "extensions", cwd=folder).stdout
    return folder, forecast, sdtr("run", "all", "extensions", cwd=folder).stdout


@pytest.fixture(autouse=True)
def in_finished_folder(finished, in_empty_folder, monkeypatch):
    monkeypatch.chdir(finished[0])


@pytest.fixture(scope="module")
def studies(finished):
    return {name: open_dataset(finished[0] / f"results/{name}.zarr") for name in STUDIES}


def all_rows(studies):
    return [row for name in REPORTS for rows in sections_of(name, studies).values() for row in rows]


def captions():
    pictures = (each for report in REPORTS.values() for each in _study_text(report, HERE, True)[1])
    return {each.path.stem[:5]: each.caption for each in pictures}


def summary(name="summary"):
    rows = json.loads(Path(f"results/{name}.json").read_text())
    assert len({row["id"] for row in rows}) == len(rows)
    return {row["id"]: row for row in rows}


def test_the_run_says_what_it_will_do_and_what_it_did(finished):
    _, forecast, printed = finished
    simulating = [name for name, study in STUDIES.items() if study.parts]
    told = {name: re.search(f"^{name}: .*; (\\w+) ", forecast, re.M)[1] for name in simulating}
    assert (told["front_speed"], told["spreading"]) == ("about", "cannot")
    assert re.search(r"^w_c(_base)? +0\.\d+\(\d+\) +paper 0\.2972\(1\)", printed, re.M)
    assert "results/report.html" in printed


def test_every_figure_is_drawn():
    pictures = sorted(Path("results/figures").glob("*.png"))
    expected = [f"ext{n:02}" for n in range(1, 9)] + [f"fig{n:02}" for n in range(1, 14)]
    assert [path.name[:5] for path in pictures] == expected
    for path in pictures:
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        with Image.open(path) as image:
            assert len(image.getcolors(10**6)) > 100
        assert len(pd.read_csv(path.with_suffix(".csv"))) > 1


def test_every_dataset_opens_without_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name in STUDIES:
            assert xr.open_zarr(f"results/{name}.zarr").load().attrs["study"] == name


def test_the_summary_holds_every_published_value_and_agrees_with_theory():
    rows = summary()
    beyond_this_presets_rates = published().values["velocity_area_exponent_shift"].text
    shown = {row["paper_text"] for row in (rows | summary("extensions")).values()}
    assert shown | {beyond_this_presets_rates} >= {v.text for v in published().values.values()}
    for name in ("theta", "delta", "fractal_dimension", "w_c_uniform", "size_exponent"):
        assert abs(rows[name]["value"] - rows[name]["theory"]) < 4 * rows[name]["error"], name
    theta = rows["theta"]
    assert theta["sigma_paper"] == pytest.approx(
        (theta["value"] - 0.573) / (theta["error"] ** 2 + 0.005**2) ** 0.5
    )
    with Path("results/summary.csv").open(encoding="utf-8") as file:
        assert [row["id"] for row in csv.DictReader(file)] == list(rows)
    for name in ("summary", "extensions"):
        assert Path(f"results/{name}.tex").read_text(encoding="utf-8").isascii()


def test_the_error_of_w_c_is_passed_on(studies):
    data = studies["spreading"]
    name = "w_c" if data["w_c"].notnull() else "exponents_w_c"
    assert estimate(data["w_c_resamples"]) == pytest.approx(
        (float(data[name]), float(data[f"{name}_se"]))
    )


def test_the_extensions_show_their_effects():
    rows = {name: row["value"] for name, row in summary("extensions").items()}
    assert rows["w_c_dilution0.4"] > 1.5 * rows["w_c_dilution0"]
    assert rows["w_c_dilution0.95"] is None
    assert "(no transition)" in summary("extensions")["w_c_dilution0.95"]["label"]
    assert rows["bystanders_dose0.1"] < rows["bystanders_dose1"] < 10 * rows["bystanders_dose0.1"]
    assert 0 < rows["front_ratio_w0.2"] < rows["front_ratio_w0.5"] < 1
    exact, limit = (summary("extensions")[f"w_c_{each}_D0.02"] for each in ("continuous", "limit"))
    assert abs(exact["value"] - limit["value"]) < 4 * np.hypot(exact["error"], limit["error"]) < 0.1


def test_the_report_stands_alone_and_shows_markup_as_text():
    page = Path("results/report.html").read_text(encoding="utf-8")
    sweep = Path("results/analyses/%3Cb%3Eé & 'x' $(y) %7Bz%7D/report.html").read_text("utf-8")
    for text, pictures in ((page, 13), (sweep, 1)):
        order = ("<h1>", "<nav", "<h2", "<img", 'id="provenance"')
        assert sorted(order, key=text.index) == list(order)
        links = re.findall(r'(?:src|href)="([^"]*)', text)
        assert [link[:10] for link in links if link[0] != "#"] == ["data:image"] * pictures
        assert all(f'id="{link[1:]}"' in text for link in links if link[0] == "#")
        assert "<script" not in text
        assert "<b>" not in text
        assert "&lt;b&gt;é" in text
        assert "&lt;script&gt;alert(1)&lt;/script&gt; {{ 7 * 7 }}" in text
    assert Path("results/sweeps/%3Cb%3Eé & 'x' $(y) %7Bz%7D.zarr").is_dir()


def test_every_row_stands_beside_its_figure():
    text, _ = _study_text(REPORTS["paper"], HERE, is_smoke=True)
    beside = {
        label: re.findall(r"!\[(.*?)\]", section)
        for section in text.split("\n## ")
        for label in re.findall(r"(?m)^\| (?!Quantity|---)(.*?) \|", section)
    }
    assert list(beside) == [row["label"] for row in summary().values()]
    assert beside[summary()["theta"]["label"]] == ["Figure 8"]
    assert beside[summary()["size_exponent"]["label"]] == ["Figure 10"]


def test_the_smoke_preset_gives_no_verdict_and_another_does():
    verdict = re.compile(r"\| \**(agrees|differs|too rough to tell)")
    assert not verdict.search(_study_text(REPORTS["paper"], HERE, is_smoke=True)[0])
    assert len(verdict.findall(_study_text(REPORTS["paper"], HERE, is_smoke=False)[0])) > 15
    assert "too rough for any verdict" in Path("results/report.html").read_text("utf-8")


def test_the_results_page(tmp_path):
    write_results_page(tmp_path)
    text = (tmp_path / "results.md").read_text(encoding="utf-8")
    links = re.findall(r"!\[.*\]\((.*)\)", text)
    assert [(tmp_path / link).is_file() for link in links] == [True] * 21
    assert text.index("### What holds") < text.index("| Quantity") < text.index("![")


def test_the_velocity_is_compared_like_with_like(studies):
    rows, data = summary(), studies["velocity"]
    ours, moved = (rows[f"velocity_area_exponent{end}"] for end in ("", "_from_paper_w_c"))
    assert (ours["paper_text"], ours["error"]) == ("0.18(4)", data["area_exponent_se"])
    assert (moved["paper_text"], moved["value"]) == (
        "0.178(15)",
        data["area_exponent_from_paper_w_c"],
    )
    assert not any(row["paper"] for name, row in rows.items() if "velocity_front" in name)
    for mean in ("lifetime", "size", "radius"):
        assert (
            rows[f"{mean}_effective_from_paper_w_c"]["paper"] == rows[f"{mean}_effective"]["paper"]
        )


def test_sigma_is_given_only_where_it_means_something():
    rows = summary()
    for name in ("w_c_over_mft", "growth_ratio_w0.13", "w_c_D0.3"):
        assert rows[name]["paper"] and rows[name]["value"] and rows[name]["sigma_paper"] is None
    for name in ("velocity_D_exponent", "velocity_front_exponent", "gyration_slope", "early_z_sp"):
        assert rows[name]["theory"] and rows[name]["sigma_theory"] is None


def test_a_caption_has_at_most_sixty_words():
    assert all(5 < len(text.split()) <= 60 for text in captions().values())


def test_lines_of_arbitrary_height_are_called_so():
    found = [name for name, caption in captions().items() if "slope only" in caption]
    assert found == ["fig09", "fig10", "fig13"]


def test_a_reader_can_check_w_c_and_the_exponents_from_figure_8(studies):
    table, data = pd.read_csv("results/figures/fig08_local_slopes.csv"), studies["spreading"]
    limit = table.query("part == 'extrapolation' and inverse_t == 0")
    assert limit["fitted_theta"].item() == pytest.approx(float(data["curves_theta"]))
    line = table.query("part == 'curvature'").set_index("w")
    for name in ("curvature", "curvature_se", "fitted_curvature"):
        assert line[name].to_dict() == pytest.approx(data[name].to_series().dropna().to_dict())


def failure(data):
    """As the analyses leave a model without a transition: NaN, a status, and no curves."""
    if "status" not in data or data["status"].ndim:
        return data
    own = {"w", "t", "time", "cluster", "bin", "inverse_t", "resample"} & set(data.dims)
    data = data.drop_dims(own).drop_vars("assumptions", errors="ignore")
    blank = {n: np.nan for n in data if not data[n].ndim and {f"{n}_se", n[:-3]} & set(data)}
    return data.assign(blank | {"status": "no_transition", "message": "nothing spreads"})


def test_another_model_shows_no_value_of_the_paper_and_may_lack_a_transition(studies):
    changed = {name: data.assign_attrs(paper_model=0, nu=0.25) for name, data in studies.items()}
    assert all(row.id.startswith("threshold_") for row in all_rows(changed) if row.paper)
    changed = {name: failure(data) for name, data in changed.items()}
    with own_style():
        drawings = [entry.draw(*map(changed.get, entry.studies)) for entry in FIGURES.values()]
    texts = [part.get_text() for d in drawings for part in d.figure.findobj(Text)]
    remarks = [row.remark for row in all_rows(changed)]
    text = " ".join([*texts, *(d.caption for d in drawings), *remarks])
    assert [v.text for v in published().values.values() if "(" in v.text and v.text in text] == []
    assert not re.search(r"\bnan\b|Faria|ν = 0.1,", text)
    assert "ν = 0.25" in text
    assert "no transition: nothing spreads" in remarks


def test_a_change_of_analysis_simulates_nothing(studies):
    stored = stored_realizations()
    changed = {"preset": "smoke", "sweeps": SWEEPS, "studies": {"spreading": {"window": 2.5}}}
    Path("changed.yaml").write_text(yaml.safe_dump(changed))
    said = sdtr("run", "spreading", "--config", "changed.yaml").stderr
    assert re.search(r"spreading: window \S+ → 2\.5", said)
    assert "in kernels" not in said  # which every measuring rule says
    assert stored_realizations() == stored
    before, after = studies["spreading"], open_dataset(Path("results/spreading.zarr"))
    assert not after["local_theta"].equals(before["local_theta"])
