"""What a run and `sdtr gc` replace or delete, and what they spare."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from commands import SIMULATE, run
from PIL import Image
from platformdirs import user_cache_path
from small_outputs import OURS
from support import ROOT, stored_batches, write_config
from support import sdtr as in_a_process

import sdtr
from sdtr.pipeline.session import refuse_users_files
from sdtr.store import outputs
from sdtr.store.datasets import open_dataset
from sdtr.store.files import leftovers

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")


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


@pytest.mark.long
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
