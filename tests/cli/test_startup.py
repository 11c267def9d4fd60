"""The command starts fast, and in any locale and home folder."""

import errno
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import xarray as xr
from platformdirs import user_cache_path
from support import SDTR, write_config

from sdtr import resources
from sdtr.cli import cli


def test_help_imports_nothing_heavy():
    code = "import sys, sdtr.cli; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("encoding", ["latin-1", "cp932"])
def test_help_is_spelled_out_in_any_encoding(encoding):
    code = (
        "from sdtr.cli import cli, execute, use_any_locale; use_any_locale(); print('𝒟 ν∥ 3σ')\n"
        "for name in cli.commands: execute([name, '--help'])"
    )
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    text = subprocess.check_output([sys.executable, "-c", code], env=environment).decode(encoding)
    assert text.count("Usage:") == len(cli.commands)
    assert ("S → T" if encoding == "cp932" else "S -> T") in text
    assert text.startswith("D ")


@pytest.mark.long
def test_a_run_needs_neither_a_home_nor_a_unicode_locale(tmp_path):
    """A file stands in for the home folder, as permissions do not stop root."""
    write_config(description="𝒟 ≈ 0")
    Path("config.yaml").write_text(
        Path("config.yaml").read_text().replace("mine", "μ-scan"), "utf-8"
    )
    Path("home").touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "MPL"))} | {
        "HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path),
        "NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR") or str(user_cache_path("sdtr")),
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
    }
    done = subprocess.run([*SDTR, "run", "sweeps"], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"Matplotlib" not in done.stderr
    assert "results/sweeps/μ-scan.zarr".encode() in done.stdout
    assert xr.open_zarr("results/sweeps/μ-scan.zarr").attrs["description"] == "𝒟 ≈ 0"


def test_caches_move_only_when_home_is_over_its_quota(tmp_path, monkeypatch):
    def create(dir, create=tempfile.TemporaryFile):
        if dir.name == "home":
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
        return create(dir=dir)

    Path("home").mkdir()
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path / "home")})
    resources.use_writable_caches()
    assert list(os.environ) == ["HOME"]
    monkeypatch.setattr(tempfile, "TemporaryFile", create)
    resources.use_writable_caches()
    assert Path(os.environ["MPLCONFIGDIR"]).parent == Path(os.environ["XDG_CACHE_HOME"])
    assert os.access(os.environ["XDG_CACHE_HOME"], os.W_OK)
