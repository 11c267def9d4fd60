"""The paper's studies, where they find no transition."""

import json
import re
from pathlib import Path

import pytest
from support import sdtr

from sdtr.errors import LimitError
from sdtr.execution.plans import PlanTree
from sdtr.paper.registry import FIGURES, STUDIES
from sdtr.pipeline.config import load_config
from sdtr.plotting.style import own_style
from sdtr.sweeps.sweep import model_attributes


@pytest.mark.long
def test_a_model_without_a_transition_gets_every_figure_and_both_reports():
    config = "{preset: smoke, model: {mu: 0.04}, studies: {nonlinear: {budget: 1}}}"
    Path("config.yaml").write_text(config)
    sdtr("run", "all", "extensions")
    assert len(list(Path("results/figures").glob("*.png"))) == 21
    rows = {row["id"]: row for row in json.loads(Path("results/summary.json").read_text())}
    assert [row["paper"] for row in rows.values()] == [None] * len(rows)
    assert (rows["theta"]["value"], rows["theta"]["label"]) == (None, "θ (no transition)")
    for name in ("report", "extensions"):
        text = re.sub('src="[^"]*', "", Path(f"results/{name}.html").read_text("utf-8"))
        assert "another model" in text
        assert not re.search(r"\bnan\b|Where we differ|0\.2972\(1\)", text)


@pytest.mark.parametrize(
    "name", ["phase_diagrams", "time_step", "dilution", "dish", "signal_range", "carpet"]
)
def test_a_study_whose_searches_all_outgrow_the_memory_still_gets_its_figures(name):
    config, raw = load_config(None, {"preset": "smoke"}), {}
    settings = getattr(config.studies, name)
    for key, part in STUDIES[name].parts(settings, config.setup).items():
        tree = PlanTree(part.plan())
        while tree.open:
            tree.fail(tree.open.popleft()[1], LimitError("too large"))
        raw[key] = tree.result
    found = STUDIES[name].estimate(raw, settings, config.setup)
    found = found.assign_attrs(model_attributes(config.setup.model) | found.attrs)
    for entry in (each for each in FIGURES.values() if each.studies == (name,)):
        with own_style():
            assert "unresolved" in entry.draw(found).table.values
