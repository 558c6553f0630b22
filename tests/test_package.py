"""The shape of the package: its folders, and what it loads."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import whitneyfe as wf

PACKAGE = Path(wf.__file__).parent
MOST_FILES = 15


def test_no_folder_is_a_long_flat_list():
    counts = Counter(path.parent for path in PACKAGE.rglob("*.py") if path.stem != "__init__")
    assert [folder for folder, count in counts.items() if count > MOST_FILES] == []


def test_one_class_name_stands_for_one_class():
    sources = "\n".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    counts = Counter(re.findall(r"^class _?(\w+)", sources, flags=re.M))
    assert len(counts) > 100 and [name for name, count in counts.items() if count > 1] == []


def test_importing_and_projecting_load_no_heavy_package():
    script = (
        "import sys, whitneyfe as wf; wf.project(abs, wf.Mesh.box(2, 2), 1, 2); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    heavy = {"numba", "meshio", "pyvista", "vtkmodules", "matplotlib", "typer", "rich", "mpi4py"}
    assert "scipy" in loaded.stdout.split() and not heavy & set(loaded.stdout.split())


@pytest.mark.parametrize("has_home", [True, False])
def test_compiled_code_works_from_a_read_only_install(tmp_path, has_home):
    copy = tmp_path / "site" / "whitneyfe"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the place of a folder stops even the superuser from writing there.
    (copy / "mesh" / "geometry" / "affine" / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if has_home else home.touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    script = (
        "import whitneyfe as wf; print(wf.Mesh.box(2, 1).locate([[0.2, 0.7]])[0], wf.__path__[0]);"
        "from whitneyfe.mesh.geometry.affine.location import _search;"
        "print(sum(_search.stats.cache_hits.values()))"
    )
    for hits in range(1 + has_home):
        call = [sys.executable, "-c", script]
        done = subprocess.run(
            call, cwd=copy.parent, env=environment, capture_output=True, text=True
        )
        assert done.stdout.split() == ["1", str(copy), str(hits)], done.stderr
