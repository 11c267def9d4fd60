"""One run of the smoke preset, and all that it writes."""

import csv
import json
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from matplotlib.text import Text
from PIL import Image
from support import sdtr, stored_realizations

from sdtr.model import SYMBOLS
from sdtr.model.percolation import PLANE
from sdtr.paper.published import published
from sdtr.paper.registry import FIGURES, STUDIES
from sdtr.paper.summary.registry import topics
from sdtr.pipeline.pages import read_page
from sdtr.pipeline.results_page import write_results_page
from sdtr.plotting.style import own_style
from sdtr.report.verdict import answer, sentences_on
from sdtr.stats.jackknife import estimate
from sdtr.stats.notation import compact
from sdtr.store.datasets import open_dataset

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


@pytest.fixture(scope="module")
def studies(finished):
    return {name: open_dataset(finished[0] / f"results/{name}.zarr") for name in STUDIES}


def all_topics(studies):
    return [*topics("paper", studies), *topics("extensions", studies)]


def captions():
    sections = (section for name in ("paper", "extensions") for section in read_page(name).sections)
    return {each.path.stem[:5]: each.caption for section in sections for each in section.pictures}


def summary(name="summary"):
    rows = json.loads(Path(f"results/{name}.json").read_text())
    assert len({row["id"] for row in rows}) == len(rows)
    return {row["id"]: row for row in rows}


def test_the_run_says_what_it_will_do_and_what_it_did(finished):
    _, forecast, printed = finished
    simulating = [name for name, study in STUDIES.items() if study.parts]
    assert all(re.search(f"^{name}: .*(roughly|about) ", forecast, re.M) for name in simulating)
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
    in_a_remark = published().values["velocity_area_exponent_shift"].text
    assert {row["paper_text"] for row in rows.values()} | {in_a_remark} >= {
        v.text for v in published().values.values()
    }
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
    assert estimate(data["w_c_replicas"]) == pytest.approx(
        (float(data[name]), float(data[f"{name}_se"]))
    )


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
    sweep = Path("results/analyses/%3Cb%3Eé & 'x' $(y) %7Bz%7D/report.html").read_text("utf-8")
    for text, pictures in ((page, 13), (sweep, 1)):
        order = ("<h1>", "<table", "</header>", "<h2>Contents", "<figure", 'id="provenance"')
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
    sections = read_page("paper").sections
    beside = {
        line.cells[0]: [picture.title for picture in section.pictures]
        for section in sections
        for line in section.table.lines
    }
    assert list(beside) == [row["label"] for row in summary().values()]
    assert beside[summary()["theta"]["label"]] == ["Figure 8"]
    assert beside[summary()["size_exponent"]["label"]] == ["Figure 10"]


def said_beside(figure):
    """The paragraphs of the section of the paper's report that has this figure."""
    sections = read_page("paper").sections
    (section,) = (s for s in sections if figure in [picture.title for picture in s.pictures])
    return " ".join(section.paragraphs)


def test_the_report_opens_with_a_short_answer_and_a_short_table():
    page = read_page("paper")
    assert page.answer[0].startswith("The paper is reproduced")
    assert len(" ".join(page.answer).split()) < 120
    assert 6 < len(page.overview.lines) < 16


def test_the_report_says_where_the_exponents_are_taken_and_what_that_assumes(studies):
    data, opening = studies["spreading"], said_beside("Figure 8")
    assert data["assumptions"].item()[1:] in opening
    assert "assum" in data["assumptions"].item()
    assert compact(float(data["exponents_w_c"]), float(data["exponents_w_c_se"])) in opening


def test_the_results_page(tmp_path):
    write_results_page(tmp_path)
    text = (tmp_path / "results.md").read_text(encoding="utf-8")
    links = re.findall(r"!\[.*\]\((.*)\)", text)
    assert [(tmp_path / link).is_file() for link in links] == [True] * 21
    assert text.index("The paper is") < text.index("| Quantity") < text.index("Contents")
    anchors = {title.lower().replace(" ", "-") for title in re.findall("^### (.*)", text, re.M)}
    assert set(re.findall(r"\]\(#(.*?)\)", text)) == anchors


def measured_otherwise(studies, seed):
    """Every measured number moves, and no parameter does."""
    random, moved = np.random.default_rng(seed), {}
    for name, data in studies.items():
        measured = [n for n in data if {f"{n}_se", n.removesuffix("_se")} - {n} & set(data)]
        measured += [n for n in data if n.startswith("jump_") or n.endswith("statistical_se")]
        factors = {n: random.uniform(0.5, 2, data[n].shape) for n in measured}
        moved[name] = data.assign({n: data[n] * factors[n] for n in measured})
    return moved


def numbers_in(text, studies):
    """Those of a sentence that are not quoted, a named parameter, or a constant of theory."""
    for data in studies.values():
        for said in (n for n in data if n.endswith(("message", "assumptions"))):
            for words in filter(None, data[said].values.flat):
                text = text.replace(words[1:], "")  # from the analysis itself
    theory = (
        PLANE.nu,
        PLANE.nu_parallel,
        PLANE.gamma,
        PLANE.gamma * PLANE.nu_parallel / PLANE.nu,
        PLANE.nu_parallel - PLANE.nu,
    )
    constants = [f"{c + shift:.3f}" for c in theory for shift in (0, PLANE.beta, -PLANE.beta)]
    quotes = [value.text for value in published().values.values() if "(" in value.text]
    steps = " and ".join(map(str, published().parameters["smaller_steps"]))
    for known in (*quotes, *constants, steps, "would be 2", "would be 0"):
        text = text.replace(known, "")
    text = re.sub(rf"({'|'.join(SYMBOLS.values())}) = [\d.]+|dilution [\d.]+", "", text)
    return set(re.findall(r"\d[\d.e()-]*[%σ]?(?<!\.)", text))


def numbers_that_stay(studies, topics_of):
    """Those that are the same in a remark or finding, whatever was measured."""
    runs = []
    for data in (studies, *(measured_otherwise(studies, seed) for seed in range(4))):
        texts = {}
        for topic in topics_of(data):
            texts |= {row.id: row.remark for row in topic.rows}
            texts[topic.title] = " ".join([topic.introduction, topic.disputed, topic.findings])
        runs.append({(key, n) for key, text in texts.items() for n in numbers_in(text, data)})
    assert len(runs[0]) > 40
    return set.intersection(*runs)


def test_every_number_in_a_remark_is_computed_from_the_run(studies):
    theory = studies["dish"]["w_c_diffusive"].values[0]
    assert numbers_that_stay(studies, all_topics) == {
        ("A dish", f"{theory[-1] / theory[0]:.3g}"),
        *(("The range of the signal", predicted) for predicted in ("0.5", "1")),
        *(("A Sierpinski carpet", level_and_gaps) for level_and_gaps in ("1", "11%")),
    }


def test_a_planted_number_in_a_remark_is_caught(studies):
    def planted(data):
        return [replace(t, findings="Ours is 0.5% lower.") for t in topics("paper", data)]

    assert ("Clusters", "0.5%") in numbers_that_stay(studies, planted)


def test_the_velocity_is_compared_like_with_like(studies):
    rows, data = summary(), studies["velocity"]
    ours, moved = (rows[f"velocity_area_exponent{end}"] for end in ("", "_from_paper_w_c"))
    assert (ours["paper_text"], ours["error"]) == ("0.18(4)", data["area_exponent_se"])
    assert (moved["paper_text"], moved["value"]) == (
        "0.178(15)",
        data["area_exponent_from_paper_w_c"],
    )
    assert moved["error"] > data["area_exponent_from_paper_w_c_statistical_se"]
    assert "Our error includes that of the paper's w_c" in moved["remark"]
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
        assert rows[name]["theory"] and rows[name]["remark"] and rows[name]["sigma_theory"] is None


def test_disagreements_on_what_an_exponent_is_are_stated():
    assert "disagree on which exponents the slopes" in read_page("paper").answer[0]
    rows = summary()
    assert "ν∥, ζ and ν⊥" in rows["size_exponent"]["remark"]
    assert "scale with ν∥ − β, γ and ν − β" in rows["size_exponent"]["remark"]
    assert "ν∥ − ν + β" in rows["velocity_area_asymptotic"]["remark"]
    assert "that of μ = 20" in rows["jump_w_mu10"]["remark"]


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
    own = {"w", "t", "time", "cluster", "bin", "inverse_t", "replica"} & set(data.dims)
    data = data.drop_dims(own).drop_vars("assumptions", errors="ignore")
    blank = {n: np.nan for n in data if not data[n].ndim and {f"{n}_se", n[:-3]} & set(data)}
    return data.assign(blank | {"status": "no_transition", "message": "nothing spreads"})


def shown(studies):
    """All the text of the figures and the rows."""
    with own_style():
        drawings = [entry.draw(*map(studies.get, entry.studies)) for entry in FIGURES.values()]
    texts = [part.get_text() for d in drawings for part in d.figure.findobj(Text)]
    texts += [sentence for topic in all_topics(studies) for sentence in sentences_on(topic)]
    return " ".join([*texts, *(d.caption for d in drawings), *answer(all_topics(studies))])


def check_no_value_of_the_paper(text, rows):
    assert "Faria" not in text
    assert not any(row.paper for row in rows)
    text += " ".join(row.remark for row in rows)
    assert [v.text for v in published().values.values() if "(" in v.text and v.text in text] == []
    assert not re.search(r"\bnan\b", text)


def test_another_model_shows_no_value_of_the_paper_and_may_lack_a_transition(studies):
    changed = {name: data.assign_attrs(paper_model=0, nu=0.25) for name, data in studies.items()}
    assert not any(row.paper for topic in all_topics(changed) for row in topic.rows)
    changed = {name: failure(data) for name, data in changed.items()}
    text = shown(changed)
    check_no_value_of_the_paper(text, [row for topic in all_topics(changed) for row in topic.rows])
    assert "ν = 0.25" in text
    assert "ν = 0.1," not in text
    assert "θ, δ and z_sp (no transition: nothing spreads)" in text


def test_a_change_of_analysis_simulates_nothing(studies):
    stored = stored_realizations()
    changed = {"preset": "smoke", "sweeps": SWEEPS, "studies": {"spreading": {"window": 2.5}}}
    Path("changed.yaml").write_text(yaml.safe_dump(changed))
    said = sdtr("run", "spreading", "--config", "changed.yaml").stderr
    assert "in kernels" not in said  # which every measuring rule says
    assert stored_realizations() == stored
    before, after = studies["spreading"], open_dataset(Path("results/spreading.zarr"))
    assert not after["local_theta"].equals(before["local_theta"])
