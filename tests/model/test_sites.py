"""Irradiated sites in the forms that people have them in."""

import re
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import make, run
from hypothesis import given, settings
from hypothesis import strategies as st
from support import swept, write_config

from sdtr import InputError, Model
from sdtr.errors import say_once
from sdtr.pipeline.config import load_config

SITES = ((-2, 3), (0, 1), (4, 0))
FRAME = pd.DataFrame(SITES, columns=["x", "y"])[["y", "x"]]
ARRAY = xr.DataArray(FRAME, dims=("site", "axis"))


def read(sites):
    return Model(irradiated_sites=sites).irradiated_sites


@pytest.mark.parametrize(
    "form",
    [
        FRAME,
        FRAME.rename(columns=str.upper).assign(name=list("abc"), area=0.5),
        FRAME.set_index("y"),
        FRAME.set_index("y").assign(name="a"),
        FRAME.set_index(["y", "x"]).index,
        FRAME.T,
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        FRAME.to_records(index=False),
        FRAME.to_xarray(),
        list(FRAME.itertuples()),
        [namedtuple("Site", "y x")(y, x) for x, y in SITES],
        ARRAY,
        ARRAY.T,
    ],
)
def test_x_and_y_are_taken_by_name(form):
    assert read(form) == SITES


def test_pairs_without_those_names_are_taken_in_order():
    forms = [set(SITES), iter(SITES), dict.fromkeys(SITES).keys(), np.array(SITES, float)]
    forms += [pd.DataFrame(SITES, list("abc")), pd.DataFrame(SITES, columns=["col", "row"])]
    forms += [pd.DataFrame(SITES, columns=["x_pixel", "y_pixel"])]
    forms += [pd.Series(SITES), xr.DataArray(np.array(SITES))]
    for form in [*forms, "-2,3 0,1 4.0,0", "(−2, 3); (0, 1); (4e0, 0)", "[[-2,3],[0,1],[4,0]]"]:
        assert read(form) == SITES
    assert read({"y": 3, "x": -2}) == SITES[:1]


@pytest.mark.parametrize("default", [(), [], "[]", "()", np.array([]), None])
def test_an_empty_list_is_the_default(default):
    assert Model(irradiated_sites=default) == Model()


@pytest.mark.parametrize(
    ("sites", "cause"),
    [
        (FRAME[:0], "there is no site"),
        (pd.DataFrame(), "there is no site"),
        (np.argwhere(np.zeros((3, 3))), "there is no site"),
        ({"x": [], "y": []}, "there is no site"),
        (set(), "there is no site"),
        (FRAME.set_axis(["row", "column"], axis=1), "must be x and one y, but they are row, col"),
        (FRAME.add_suffix("_pos"), "must be x and one y"),
        (FRAME.add_prefix("Pixel "), "must be x and one y"),
        (FRAME.where(FRAME != 4), "row 3, column x: the value is missing"),
        ({"x": [1, 2], "y": [1]}, "differ in length"),
        ({"x": {1, 2}, "y": {3, 4}}, "give pairs"),
        ({(0, 0): True, (1, 0): False}, "give pairs"),
        ([{3, 1}], "is no pair"),
        ((1, 2), "1 is no pair"),
        (5, "no list of sites"),
        (np.ma.masked_equal(SITES, 4), "None is not a whole number"),
        ("0,0 a,1", "'a' is not a whole number"),
        ("nowhere.csv", "cannot read nowhere.csv"),
    ],
)
def test_doubtful_sites_are_refused(sites, cause):
    with pytest.raises(InputError, match=f"^irradiated_sites.*{cause}"):
        read(sites)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("sites.csv", FRAME.to_csv()),
        ("1,2.csv", "Beam, 3 May\r\n\r\nY;X;note\r\n3,0;-2,0;a\r\n1;0;\r\n;;\r\n0;4;b"),
        ("sites", "# x y\n-2.0e+00 3\n0 1\n4 0\n"),
    ],
)
def test_a_csv_file_is_read(name, text):
    Path(name).write_text(text, "utf-16")
    assert read(name) == read(Path(name)) == SITES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n", "there is no site"),
        ("0,0\n1,2\n", "no row names a coordinate.*head columns with x, y"),
        ("x,z\n0,0\n", "one column must be x and one y"),
        ("x,y,X\n0,0,1\n", "one column must be x and one y"),
        ("x,y\n0,0\n1,2.5\n", "row 3, column y: '2.5' is not a whole number"),
        ("x,y,z\n0,0,0\n1,2,3\n", "row 3 has z = 3, but the cells lie at z = 0"),
        ("x,y\n2001,0\n", "row 2, column x: 2001 is more than 2000 sites"),
    ],
)
def test_a_bad_csv_file_is_refused_with_its_name_and_row(text, cause):
    Path("sites.csv").write_text(text)
    with pytest.raises(InputError, match=f"sites.csv: {cause}"):
        read("sites.csv")


@pytest.mark.parametrize("name", ["t", "dose"])
def test_a_column_of_numbers_that_plays_no_part_is_named(name, capsys):
    frame = FRAME.assign(z=0.0, **{name: 2})
    frame.to_csv("sites.csv")
    for form in (frame, "sites.csv", frame.to_dict("list"), frame.to_dict("records")):
        say_once.cache_clear()
        assert read(form) == SITES
        assert re.findall("'(.*)' plays no part", capsys.readouterr().err) == [name]


@settings(max_examples=15)
@given(
    st.lists(st.tuples(*[st.integers(-2000, 2000)] * 2), min_size=1, max_size=6),
    st.permutations(["x", "y", "note"]),
    st.sampled_from(",;\t| "),
)
def test_random_sites_are_the_same_in_every_form(sites, columns, delimiter):
    frame = pd.DataFrame(sites, columns=["x", "y"]).assign(note="a")[columns]
    frame.to_csv("sites.csv", sep=delimiter, index=False)
    for form in (frame, "sites.csv", frame.to_dict("list"), frame.to_dict("records"), str(sites)):
        assert read(form) == tuple(sorted(set(sites)))


def test_a_config_says_which_key_names_a_missing_file():
    write_config(model={"irradiated_sites": "nowhere.csv"})
    with pytest.raises(InputError, match=r"sweeps\.mine: irradiated_sites: cannot read"):
        load_config()


def test_the_command_line_takes_a_file():
    FRAME.to_csv("sites.csv", index=False)
    options = ["--t-max", "1", "--realizations", "1", "--out", "a.nc"]
    run("simulate", "--irradiated-sites", "sites.csv", *options)
    assert read(xr.load_dataset("a.nc").attrs["irradiated_sites"]) == SITES


def test_a_file_is_found_beside_its_config_and_text_is_no_path():
    folder = Path("elsewhere")
    write_config(
        folder, {"model": {"irradiated_sites": "sites.csv"}}, model={"irradiated_sites": "1,2"}
    )
    FRAME.to_csv(folder / "sites.csv")
    config = load_config([folder / "config.yaml"])
    assert config.setup.model.irradiated_sites == SITES
    assert config.sweeps["mine"].models[0].irradiated_sites == ((1, 2),)


@pytest.mark.usefixtures("on_threads")
def test_a_changed_file_changes_the_result():
    write_config(model={"irradiated_sites": "sites.csv"}, t_max=1, realizations=1)
    for count in (3, 2):
        FRAME[:count].to_csv("sites.csv")
        make("sweeps/mine")
        assert read(swept().attrs["irradiated_sites"]) == SITES[:count]
