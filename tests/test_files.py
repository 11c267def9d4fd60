"""Paths as people type and link them, and files that are not sdtr's to replace."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import SIMULATE, contents, run
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image
from platformdirs import user_cache_path
from support import DATA, ROOT, stored_batches, write_config
from support import sdtr as in_a_process

import sdtr
from sdtr.pipeline.ownership import links_among, refuse_users_files, relink
from sdtr.schema import to_path
from sdtr.store import outputs
from sdtr.store.datasets import open_dataset, save_dataset
from sdtr.store.files import leftovers, remove
from sdtr.store.layout import HERE
from sdtr.store.legacy import migrate

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
ANIMATE = ("animate", "--t-max", "5", "--frames", "2")
OURS = Path("ours.zarr")


@pytest.fixture(scope="module")
def ensemble():
    return sdtr.simulate(None, 20, 50)


@pytest.fixture
def home(monkeypatch):
    Path("home").mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(user_cache_path()))  # which holds compiled kernels
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    return Path("home")


def refused(*arguments):
    """The message of a command that must do no work and change no file."""
    before = contents()
    message = run(*arguments, status=2).stderr
    assert {
        path: data for path, data in contents().items() if not path.name.endswith("lock")
    } == before
    assert message.count("\n") == 1
    return message


def test_a_users_zarr_is_refused():
    for group in (None, "other"):
        xr.Dataset({"mine": ("x", [1, 2])}).to_zarr("mine.zarr", group=group, zarr_format=2)
    Path("mine.zarr/notes.txt").write_text("keep")
    assert "not a zarr dataset of sdtr's" in refused(*SIMULATE, "--out", "mine.zarr")


ADDITIONS = {
    "notes": lambda data: (OURS / "notes.txt").write_text("keep"),
    "notes in a variable": lambda data: (OURS / "r2/1").write_text("keep"),
    "a link": lambda data: (OURS / "plots").symlink_to("."),
    "a variable": lambda data: xr.Dataset({"fit": data.r2}).to_zarr(OURS, mode="a"),
    "a group": lambda data: xr.Dataset({"fit": 1}).to_zarr(OURS, group="fits", zarr_format=2),
    "an attribute": lambda data: (OURS / ".zattrs").write_text('{"checked": "yes"}'),
    "a derived copy": lambda data: data.isel(t=[1]).to_zarr(OURS, mode="w", zarr_format=2),
}


@pytest.mark.parametrize("addition", ADDITIONS)
def test_a_dataset_with_a_users_work_in_it_is_refused(addition, ensemble):
    save_dataset(ensemble, OURS)
    ADDITIONS[addition](open_dataset(OURS))
    assert "ours.zarr" in refused(*SIMULATE, "--out", OURS)
    with pytest.raises(sdtr.InputError, match="move it away"):
        refuse_users_files([OURS])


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
    run(*command, "--w", "2", "--out", name)
    assert Path(name).read_bytes() != first
    assert Path(name).stat().st_mode & 0o777 == 0o600
    Path(name).write_text("mine")
    with pytest.raises(sdtr.InputError, match="has changed since"):
        outputs.check_output(Path(name))


def test_the_suffix_chooses_the_format(ensemble):
    for name in ("a.NC", "a.csv", "plain", "w0.3"):
        run(*SIMULATE, "--out", name)
    assert xr.load_dataset("a.NC").equals(ensemble)
    assert pd.read_csv("a.csv").set_index("t").to_xarray().equals(ensemble)
    assert all(xr.open_zarr(name, chunks=None).equals(ensemble) for name in ("plain", "w0.3"))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("~/a.zarr", "home/a.zarr"),
        ("$HOME/a.zarr", "home/a.zarr"),
        ("./~/a.zarr", "~/a.zarr"),
        ("a.zarr/", "a.zarr"),
        ("file://{}/a%20b.zarr", "a b.zarr"),
        ("a::b.zarr", "a::b.zarr"),
        ("a::b#c?.nc", "a::b#c?.nc"),
        ('it\'s "[1]*" $5.zarr', 'it\'s "[1]*" $5.zarr'),
        ("x" * 250 + ".zarr", "x" * 250 + ".zarr"),
        ("linked/../a.zarr", "home/a.zarr"),
    ],
)
def test_a_path_means_what_it_does_in_a_shell(typed, meant, home, ensemble):
    (home / "deep").mkdir()
    Path("linked").symlink_to(home / "deep")
    for _ in range(2):
        run(*SIMULATE, "--out", typed.format(Path.cwd()))
    assert open_dataset(Path(meant).absolute()).equals(ensemble)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("a.png", "use .zarr, .nc (netCDF) or .csv"),
        ("a.zarr.zip", "use .zarr, .nc"),
        ("", "is not a path"),
        (".", "is the current folder"),
        ("s3://127.0.0.1/a.zarr", "is a URL"),
        ("simplecache::http://127.0.0.1/a.zarr", "is a URL"),
        ("~no-such-user/a.zarr", "no home folder"),
        ("$NO_SUCH_NAME/a.zarr", "NO_SUCH_NAME is not set"),
        ("file/a.zarr", "file is a file, not a folder"),
        ("file", "is a file, not a zarr dataset"),
        ("folder.csv", "is a folder"),
        ("dangling/a.zarr", "dangling is a link to gone/away, which does not exist"),
        ("dangling", "dangling is a link to gone/away"),
        ("loop", "loop"),
        ("new/" + "x" * 300, "too long"),
    ],
)
def test_an_unusable_path_gets_its_true_cause_before_any_work(typed, cause):
    Path("file").touch()
    Path("folder.csv").mkdir()
    Path("dangling").symlink_to("gone/away")
    Path("loop").symlink_to("loop")
    assert cause in refused(*SIMULATE, "--out", typed)


@pytest.mark.parametrize("name", ["a.zarr", "a.csv"])
def test_a_write_goes_through_a_link_and_keeps_it(name, home):
    Path(name).symlink_to(home / name)
    run(*SIMULATE, "--out", name)
    first = contents(home)
    run(*SIMULATE, "--seed", "2", "--out", name)
    assert Path(name).is_symlink()
    assert first.keys() == contents(home).keys()
    assert first != contents(home)


def test_a_results_link_that_leads_nowhere_is_named():
    Path("results").symlink_to("purged")
    assert "results is a link to purged" in run(*SIMULATE, "--out", OURS, status=1).stderr


def test_paths_in_python_and_in_a_config(home):
    with (home / "tissue").open("wb") as file:
        np.save(file, np.ones((3, 5)))
    assert sdtr.Model(mask="~/tissue").mask.columns == 5
    sdtr.simulate(None, 5, 5, store="~/store")
    assert list((home / "store").iterdir())
    with pytest.raises(sdtr.InputError, match="is a URL"):
        sdtr.simulate(None, 5, 5, store=Path("s3://127.0.0.1/store"))
    (home / "c.yaml").write_text(
        "sweeps: {s: {model: {mask: $HOME/tissue}, t_max: 5, realizations: 5}}"
    )
    run(*SIMULATE, "--config", "~/c.yaml", "--out", OURS)
    Path("gone.yaml").symlink_to("nowhere")
    for option in ("--config", "--mask"):
        assert "link to nowhere" in run("critical", option, "gone.yaml", status=2).stderr


@given(st.lists(st.sampled_from([*"~/.$:a\0 ", "HOME", "file:", "s3:", "%20"]), max_size=6))
def test_a_path_is_refused_or_read_once_and_for_all(parts):
    try:
        path = to_path("".join(parts))
    except sdtr.InputError:
        return
    assert to_path(path).absolute() == path.absolute()


def test_gc_deletes_only_batches_and_sdtrs_scratch_files(home):
    for seed in (1, 2, 3):
        run(*SIMULATE, "--seed", seed, "--out", OURS)
    annotated, moved, plain = sorted({batch.path.parent for batch in stored_batches()})
    moved.symlink_to(moved.rename(home / "shared").absolute())
    mine = [annotated / "notes.txt", annotated / ".draft.partial", plain.with_name("0" * 32)]
    for path in [*mine, annotated / ".0123456789ab.partial"]:
        path.write_text("keep")
    run("gc", "--delete")
    assert set(annotated.iterdir()) == set(mine[:2])
    assert mine[2].exists()
    assert list(moved.iterdir())
    assert not plain.exists()


def test_only_sdtrs_scratch_names_count_as_leftovers():
    ours = [Path(f".0123456789ab{end}") for end in (".old.partial", ".partial", ".partial.gif")]
    for path in [*ours, Path(".thesis.pdf.partial")]:
        path.touch()
    assert leftovers(Path()) == ours


def test_a_rules_output_is_replaced_if_cut_short_and_kept_if_edited():
    picture, page = Path("results/figures/a.png"), Path("results/report.html")
    ours = '<!doctype html>\n<html lang="en">ours</html>'
    outputs.write_output(page, ours)
    picture.parent.mkdir()
    Image.new("L", (9, 9)).save(picture)
    with pytest.raises(sdtr.InputError, match=r"a\.png exists, and sdtr did not write it"):
        refuse_users_files([page, picture])
    with outputs.writing(picture.with_name("b.png"), ".png") as scratch:
        scratch.write_bytes(picture.read_bytes())
    picture = picture.with_name("b.png")
    for path in (page, picture):
        os.truncate(path, 35)
    refuse_users_files([page, picture])
    for edited in ("<!doctype html>mine", ours.replace("ours", "mine"), ours + "my notes"):
        page.write_text(edited)
        with pytest.raises(sdtr.InputError, match=r"report\.html has changed"):
            refuse_users_files([page])


def test_a_write_that_fails_leaves_the_old_file_as_sdtrs(monkeypatch):
    table = Path("a.csv")
    outputs.write_output(table, "old")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Path, "replace", lambda *_: 1 / 0)
        outputs.write_output(table, "new")
    assert table.read_text() == "old"
    refuse_users_files([table])


def test_a_linked_output_is_put_back_after_snakemake_deletes_it(home):
    page = Path("report.html")
    page.symlink_to(home / "index.html")
    links = links_among([page])
    remove(page)
    relink(links)
    outputs.write_output(page, "ours")
    assert (home / "index.html").read_text() == "ours"


def test_what_the_first_release_wrote_is_known_as_sdtrs():
    shutil.copytree(DATA / "format-1", "results")
    dataset, figure = Path("results/sweeps/mine.zarr"), Path("results/figures/fig01_states.pdf")
    log = Path("results/logs/fig01_states.log")

    def migrate_and_guard():
        Path("results/.stamps").mkdir()
        Path("results/.stamps/figures.txt").touch()
        migrate(HERE)
        refuse_users_files([dataset, figure])

    for path in (figure, log):
        path.parent.mkdir()
        path.touch()
    Figure().savefig(figure)
    with pytest.raises(sdtr.InputError, match="fig01_states"):
        migrate_and_guard()
    Figure().savefig(figure, metadata={"CreationDate": None})
    os.utime(log, (0, 0))
    with pytest.raises(sdtr.InputError, match="fig01_states"):
        migrate_and_guard()
    log.touch()
    migrate_and_guard()
    (dataset / "notes.txt").touch()
    with pytest.raises(sdtr.InputError, match=r"holds notes\.txt"):
        refuse_users_files([dataset])


def test_the_first_releases_single_outputs_are_replaced(ensemble):
    ensemble.assign_attrs(per_realization=False).to_zarr(OURS, zarr_format=2)
    run(*SIMULATE, "--out", OURS)
    Image.new("L", (760, 390)).save("results/animation.gif", loop=0)
    run(*ANIMATE)


def test_a_run_writes_through_links_and_stops_at_a_users_work(home):
    write_config(realizations=5)
    Path("results").symlink_to(home)
    dataset, page = Path("results/sweeps/mine.zarr"), Path("results/analyses/mine/report.html")
    page.parent.mkdir(parents=True)
    page.write_text("mine")
    assert "report.html exists, and sdtr did not write it" in run("run", "sweeps", status=2).stderr
    assert page.read_text() == "mine"
    assert not stored_batches()
    dataset.parent.mkdir()
    dataset.symlink_to(Path("big.zarr").absolute())
    in_a_process("run", "~/sweeps/mine.zarr/")
    assert dataset.is_symlink()
    Path("big.zarr/notes.txt").write_text("mine")
    write_config(realizations=6)
    assert "holds notes.txt" in run("run", dataset, status=2).stderr
    assert open_dataset(dataset).attrs["realizations"] == 5


@pytest.mark.long
def test_forcing_snakemake_spares_a_users_work_and_needs_no_home(tmp_path):
    write_config(realizations=5)
    Path("no-home").touch()
    workflow = ["-s", ROOT / "Snakefile", "--workflow-profile", ROOT / "profiles/default"]
    command = [sys.executable, "-m", "snakemake", *workflow, "-F", "results/sweeps/mine.zarr"]
    kernels = os.environ.get("NUMBA_CACHE_DIR") or str(user_cache_path("sdtr"))
    environment = os.environ | {
        "XDG_CACHE_HOME": str(tmp_path / "no-home"),
        "NUMBA_CACHE_DIR": kernels,
    }
    subprocess.run(command, env=environment, check=True)
    notes = Path("results/sweeps/mine.zarr/notes.txt")
    notes.write_text("mine")
    assert (
        b"holds notes.txt" in subprocess.run(command, env=environment, capture_output=True).stderr
    )
    assert notes.read_text() == "mine"


def test_plot_replaces_only_its_own_picture(ensemble):
    save_dataset(ensemble, Path("a.nc"))
    Image.new("L", (9, 9)).save("mine.png")
    assert "sdtr did not write it" in refused("plot", "a.nc", "--out", "mine.png")
    assert "neither a netCDF file nor" in refused("plot", "mine.png", "--out", "a.pdf")
    assert "No such file" in refused("plot", "b.zarr", "--out", "a.pdf")
    for _ in range(2):
        run("plot", "a.nc", "--out", "a.pdf")
