"""What `import sdtr` offers, and what its help says."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest
from support import ROOT

import sdtr
from sdtr.analyses.registry import ANALYSES, block_type
from sdtr.api.simulation import Execution

PUBLIC = {name: getattr(sdtr, name) for name in sdtr.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
FUNCTIONS["Model.replace"] = sdtr.Model.replace
WITH_EXAMPLES = FUNCTIONS | {"Model": sdtr.Model}


def documented(thing):
    """The names that head an entry in a NumPy-style docstring."""
    headings = re.findall(r"(?m)^([\w*, ]+?)(?: : .*)?\n {4}\S", inspect.getdoc(thing))
    return {name.strip("* ") for heading in headings for name in heading.split(",")}


def test_the_public_names():
    assert all(callable(PUBLIC[name]) for name in set(sdtr.__all__) - {"SNAKEFILE"})
    assert Path(sdtr.SNAKEFILE).is_file()
    with pytest.raises(sdtr.InputError, match="did you mean 'workers'"):
        sdtr.simulate(sdtr.Model(), 5, 5, worker=2)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_each_parameter_and_its_result(name):
    parameters = set(inspect.signature(FUNCTIONS[name]).parameters) - {"self"}
    if "execution" in parameters:
        parameters = parameters - {"execution"} | set(Execution.__annotations__)
    assert parameters - documented(FUNCTIONS[name]) == set()
    assert "\nReturns\n-------\n" in inspect.getdoc(FUNCTIONS[name])


def test_the_help_of_the_model_has_every_parameter():
    assert set(sdtr.Model.model_fields) <= documented(sdtr.Model)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_in_the_help_runs(name):
    text = inspect.getdoc(WITH_EXAMPLES[name])
    examples = doctest.DocTestParser().get_doctest(text, {"sdtr": sdtr}, name, None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_the_help_of_analyse_has_every_setting():
    settings = {setting for name in ANALYSES for setting in block_type(name).model_fields}
    assert settings <= documented(sdtr.analyse)


def test_the_manuals_reference_is_that_of_the_code():
    page = runpy.run_path(str(ROOT / "docs/reference.py"))["page"]()
    assert page == (ROOT / "docs/interface.md").read_text(encoding="utf-8"), "run `make docs`"
