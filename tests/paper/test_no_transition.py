"""The paper's studies, run on a model that has no transition."""

import json
import re
from pathlib import Path

import pytest
from support import sdtr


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
