"""What earlier releases wrote is known as sdtr's."""

import os
import shutil
from pathlib import Path

import pytest
from commands import SIMULATE, run
from matplotlib.figure import Figure
from PIL import Image
from small_outputs import ANIMATE, OURS
from support import DATA

import sdtr
from sdtr.pipeline.session import refuse_users_files
from sdtr.store.layout import HERE
from sdtr.store.legacy import migrate

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")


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
