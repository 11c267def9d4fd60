"""Files that are not sdtr's to replace."""

import os
from pathlib import Path

import pytest
import xarray as xr
from commands import SIMULATE, contents, run
from PIL import Image
from small_outputs import ANIMATE, OURS, refused

import sdtr
from sdtr.store.datasets import open_dataset, save_dataset

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")


def test_a_users_zarr_is_refused():
    for group in (None, "other"):
        xr.Dataset({"mine": ("x", [1, 2])}).to_zarr("mine.zarr", group=group, zarr_format=2)
    Path("mine.zarr/notes.txt").write_text("keep")
    assert "sdtr did not write it" in refused(*SIMULATE, "--out", "mine.zarr")


ADDITIONS = {
    "notes": lambda data: (OURS / "notes.txt").write_text("keep"),
    "notes in a variable": lambda data: (OURS / "r2/1").write_text("keep"),
    "a link": lambda data: (OURS / "plots").symlink_to("."),
    "a variable": lambda data: xr.Dataset({"fit": data.r2}).to_zarr(OURS, mode="a"),
    "a group": lambda data: xr.Dataset({"fit": 1}).to_zarr(OURS, group="fits", zarr_format=2),
    "an attribute": lambda data: (OURS / ".zattrs").write_text('{"checked": "yes"}'),
    "a value": lambda data: (OURS / "r2/0").write_bytes((data.r2.values + 1).tobytes()),
    "a derived copy": lambda data: data.isel(t=[1]).to_zarr(OURS, mode="w", zarr_format=2),
}


@pytest.mark.parametrize("addition", ADDITIONS)
def test_a_dataset_with_a_users_work_in_it_is_moved_aside(addition, ensemble):
    save_dataset(ensemble, OURS)
    ADDITIONS[addition](open_dataset(OURS))
    before = sorted(contents(OURS).values())
    assert "kept as ours.kept-1.zarr" in run(*SIMULATE, "--out", OURS).stderr
    assert sorted(contents("ours.kept-1.zarr").values()) == before
    assert "kept" not in run(*SIMULATE, "--out", OURS).stderr


@pytest.mark.parametrize("name", ["r2/0", "r2/.zarray", ".zattrs"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: os.truncate(path, 9)])
def test_a_damaged_dataset_is_named_and_replaced(name, damage, ensemble):
    save_dataset(ensemble, OURS)
    damage(OURS / name)
    with pytest.raises(sdtr.SdtrError, match=f"{name} is damaged"):
        open_dataset(OURS)
    save_dataset(ensemble, OURS)
    assert open_dataset(OURS).r2.identical(ensemble.r2)


@pytest.mark.parametrize(
    ("command", "name"), [(SIMULATE, "a.csv"), (SIMULATE, "a.nc"), (ANIMATE, "a.gif")]
)
def test_a_file_is_replaced_only_while_it_is_sdtrs(command, name):
    Path(name).write_text("mine")
    assert "sdtr did not write it" in refused(*command, "--out", name)
    Path(name).unlink()
    run(*command, "--out", name)
    Path(name).chmod(0o600)
    first = Path(name).read_bytes()
    run(*command, "--irradiated-radius", "2", "--out", name)
    assert Path(name).read_bytes() != first
    assert Path(name).stat().st_mode & 0o777 == 0o600
    Path(name).write_text("mine")
    run(*command, "--out", name)
    assert [path.read_text() for path in Path().glob("a.kept-*")] == ["mine"]


def test_plot_replaces_only_its_own_picture(ensemble):
    save_dataset(ensemble, Path("a.nc"))
    Image.new("L", (9, 9)).save("mine.png")
    assert "sdtr did not write it" in refused("plot", "a.nc", "--out", "mine.png")
    assert "neither a netCDF file nor" in refused("plot", "mine.png", "--out", "a.pdf")
    assert "No such file" in refused("plot", "b.zarr", "--out", "a.pdf")
    for _ in range(2):
        run("plot", "a.nc", "--out", "a.pdf")
