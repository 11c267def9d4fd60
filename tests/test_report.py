"""One run of the smoke preset, and all that it writes."""

import csv
import json
import re
import warnings
from pathlib import Path

import pytest
import xarray as xr
import yaml
from PIL import Image
from support import sdtr, stored_realizations

from sdtr.analysis.resampling import estimate
from sdtr.paper.published import published
from sdtr.paper.registry import STUDIES
from sdtr.pipeline.results_page import write_results_page
from sdtr.report.summary import Row
from sdtr.report.tables import as_latex

pytestmark = pytest.mark.xdist_group("smoke")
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


def summary(name="summary"):
    rows = json.loads(Path(f"results/{name}.json").read_text())
    assert len({row["id"] for row in rows}) == len(rows)
    return {row["id"]: row for row in rows}


def test_the_run_says_what_it_will_do_and_what_it_did(finished):
    _, forecast, printed = finished
    assert all(re.search(f"^{name}: ", forecast, re.M) for name in STUDIES)
    assert "spreading: waits for critical_points; roughly" in forecast
    assert re.search(r"^w_c +0\.\d+\(\d+\) +paper 0\.2972\(1\)", printed, re.M)
    assert "results/report.html" in printed


def test_every_figure_is_drawn():
    pictures = sorted(Path("results/figures").glob("*.png"))
    expected = [f"ext{n:02}" for n in range(1, 6)] + [f"fig{n:02}" for n in range(1, 14)]
    assert [path.name[:5] for path in pictures] == expected
    for path in pictures:
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        with Image.open(path) as image:
            assert len(image.getcolors(10**6)) > 100


def test_every_dataset_opens_without_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name in STUDIES:
            assert xr.open_zarr(f"results/{name}.zarr").load().attrs["study"] == name


def test_the_summary_holds_every_published_value_and_agrees_with_theory():
    rows = summary()
    assert {row["paper_text"] for row in rows.values()} >= {
        v.text for v in published().values.values()
    }
    assert set(published().remarks) <= {*rows, *summary("extensions")}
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


def test_the_drift_of_the_fit_is_in_the_errors_and_is_passed_on():
    data = xr.open_zarr("results/spreading.zarr").load()
    for name in ("w_c", "z_sp"):
        drift = data[name] - data[f"early_{name}"]
        assert data[f"{name}_se"] > max(abs(drift), data[f"{name}_statistical_se"])
    assert estimate(data["w_c_replicas"]) == pytest.approx((float(data.w_c), float(data.w_c_se)))


def test_the_extensions_show_their_effects():
    rows = {name: row["value"] for name, row in summary("extensions").items()}
    assert rows["w_c_dilution0.4"] > 1.5 * rows["w_c_dilution0"]
    assert rows["w_c_dilution0.95"] is None
    assert "(no transition)" in summary("extensions")["w_c_dilution0.95"]["label"]
    assert rows["bystanders_dose0.1"] < rows["bystanders_dose1"] < 10 * rows["bystanders_dose0.1"]
    assert 0 < rows["front_ratio_w0.2"] < rows["front_ratio_w0.5"] < 1
    assert rows["w_c_continuous_D0.02"] == pytest.approx(rows["w_c_limit_D0.02"], rel=0.04)


def test_the_report_stands_alone_and_shows_markup_as_text():
    page = Path("results/report.html").read_text(encoding="utf-8")
    assert page.index("<table") < page.index("<figure") < page.index("Provenance")
    assert [source[:10] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == [
        "data:image"
    ] * 13
    assert "<script" not in page
    assert "<b>" not in page
    assert "&lt;b&gt;é" in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt; {{ 7 * 7 }}" in page
    assert Path("results/sweeps/%3Cb%3Eé & 'x' $(y) %7Bz%7D.zarr").is_dir()


def test_latex_shows_markup_as_text():
    row = Row("a", r"50% \input{x} & w_c", 1.0, 0.1, *[None] * 7)
    assert r"50\% \textbackslash{}input\{x\} \& $w_c$ & 1.00(10)" in as_latex([row])


def test_the_results_page(tmp_path):
    write_results_page(tmp_path)
    links = re.findall(r"!\[.*\]\((.*)\)", (tmp_path / "results.md").read_text(encoding="utf-8"))
    assert [(tmp_path / link).is_file() for link in links] == [True] * 18


def test_a_change_of_analysis_simulates_nothing():
    assert sdtr("run").stderr == ""
    before, stored = summary(), stored_realizations()
    changed = {"preset": "smoke", "sweeps": SWEEPS, "studies": {"spreading": {"t_min": 80}}}
    Path("changed.yaml").write_text(yaml.safe_dump(changed))
    said = sdtr("run", "--config", "changed.yaml").stderr
    assert re.findall(r"(\w+): 0 realizations", said)[0] == "spreading"
    assert "starting" not in said
    assert stored_realizations() == stored
    for name in ("w_c", "fractal_dimension", "size_exponent"):
        assert summary()[name]["value"] != before[name]["value"]
