"""The docs' examples run, and files that must agree do."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from support import ROOT
from support import sdtr as run

import sdtr
from sdtr.cli import cli
from sdtr.execution.schedulers.settings import ClusterSettings
from sdtr.measure.grid import Sweep
from sdtr.paper.registry import STUDIES
from sdtr.pipeline.config import Config, load_config

PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def examples(language):
    pattern = re.compile(f"^```{language}\n(.*?)^```", re.M | re.S)
    return [
        pytest.param(code, id=path.stem)
        for path, text in PAGES.items()
        for code in pattern.findall(text)
    ]


@pytest.mark.parametrize("code", examples("python"))
def test_python_examples(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("session", examples("console"))
def test_console_examples(session):
    for command, output in re.findall(r"^\$ sdtr (.*)\n((?:[^$].*\n)*)", session, re.M):
        assert run(*shlex.split(command)).stdout.startswith(output)


@pytest.mark.parametrize("text", examples("yaml"))
def test_config_examples(text):
    Path("config.yaml").write_text(text)
    if load_config().sweeps:
        assert run("run", "sweeps").stdout.endswith(".zarr\n")
    else:
        assert "#SBATCH" in run("job-script").stdout


def test_init_writes_a_config_whose_comments_are_valid():
    run("init")
    assert "exists" in run("init", status=2).stderr
    path = Path("config.yaml")
    path.write_text(re.sub(r"(?m)^# (?=[ a-z])", "", path.read_text()))
    config = load_config()
    assert (config.sweeps["mine"].shape, config.cluster.kind) == ((2, 1, 5), "slurm")


def test_links_lead_somewhere():
    for path, text in PAGES.items():
        for link in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (path.parent / link).exists(), f"{path.name}: {link}"


def test_the_public_surface_is_documented():
    manual = "\n".join(PAGES.values())
    schemas = [
        sdtr.Model,
        Config,
        Sweep,
        ClusterSettings,
        *(study.settings for study in STUDIES.values()),
    ]
    names = {*sdtr.__all__, *STUDIES, *(name for schema in schemas for name in schema.model_fields)}
    for command in (command for command in cli.commands.values() if not command.hidden):
        names |= {
            f"sdtr {command.name}",
            *(flag for option in command.params for flag in option.opts if flag[0] == "-"),
        }
    assert [name for name in names if not re.search(f"`{name}\\b", manual)] == []


def test_conda_users_get_the_same_dependencies():
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    named = {re.sub("-(core|base|minimal)", "", line) for line in conda if isinstance(line, str)}
    assert named == {*PROJECT["dependencies"], "python" + PROJECT["requires-python"], "pip"}


def test_every_dependency_is_pinned():
    pins = {
        pin.name: pin
        for pin in map(Requirement, (ROOT / "constraints.txt").read_text().splitlines())
    }
    extras = (line for lines in PROJECT["optional-dependencies"].values() for line in lines)
    for wanted in map(Requirement, [*PROJECT["dependencies"], *extras]):
        (pinned,) = pins[wanted.name].specifier
        assert pinned.version in wanted.specifier


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == sdtr.__version__
