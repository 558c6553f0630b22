"""The shape of the package: its layers, what it loads, and its public signatures."""

import ast
import inspect
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from dataclasses import is_dataclass
from importlib.util import resolve_name
from pathlib import Path

import pytest
import typer

import whitneyfe as wf
from whitneyfe.cli import app

PACKAGE, ROOT = Path(wf.__file__).parent, Path(__file__).parents[1]
LAYERS = ["errors", "element", "mesh", "recovery", "io", "viz", "plugins", "paper", "cli"]
LAYERS += ["testing", "__main__"]


def imported_layers(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        for name in names:
            if name.split(".")[0] == "whitneyfe" and name != "whitneyfe.__version__":
                yield name.partition(".")[2].split(".")[0]


def test_a_layer_imports_only_those_above_it():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        assert set(imported_layers(path)) <= set(LAYERS[: own + 1]), path


def test_importing_and_projecting_load_no_heavy_package():
    script = (
        "import sys, whitneyfe as wf; wf.project(abs, wf.Mesh.box(2, 2), 1, 2); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    heavy = {"numba", "meshio", "pyvista", "vtkmodules", "matplotlib", "typer", "rich", "mpi4py"}
    assert "scipy" in loaded.stdout.split() and not heavy & set(loaded.stdout.split())


def documented():
    """Each name on the API page, with the members that it lists."""
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    entries = re.findall(r"^\.\. auto\w+:: (\S+)(?:\n +:members: (.*))?", page, re.M)
    return {name: members.split(", ") if members else [] for name, members in entries}


def parameters(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(bare))


def signatures():
    for name, members in documented().items():
        thing = pkgutil.resolve_name(name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield f"{name} < {thing.__base__.__name__}"
        elif is_dataclass(thing):
            yield from (f"{name}.{field}" for field in thing.__dataclass_fields__)
        else:
            yield name + parameters(thing)
        for member in members:
            value = getattr(thing, member)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield f"{name}.{member}" + (parameters(value) if is_method else "")
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            default = "" if option.required else f" = {option.default}"
            yield f"$ whitneyfe {name} {' '.join(option.opts + option.secondary_opts)}{default}"


def test_the_api_page_has_every_public_name():
    top = {name.split(".")[1] for name in documented() if name.count(".") == 1}
    assert top == set(wf.__all__) <= set(dir(wf))


def test_public_signatures_are_pinned():
    assert sorted(signatures()) == sorted(
        (ROOT / "tests" / "api.txt").read_text("utf-8").splitlines()
    )


@pytest.mark.parametrize("has_home", [True, False])
def test_compiled_code_works_from_a_read_only_install(tmp_path, has_home):
    copy = tmp_path / "site" / "whitneyfe"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the place of a folder stops even the superuser from writing there.
    (copy / "mesh" / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if has_home else home.touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    script = (
        "import whitneyfe as wf; print(wf.Mesh.box(2, 1).locate([[0.2, 0.7]])[0], wf.__path__[0]);"
        "from whitneyfe.mesh.location import _search; print(sum(_search.stats.cache_hits.values()))"
    )
    for hits in range(1 + has_home):
        call = [sys.executable, "-c", script]
        done = subprocess.run(
            call, cwd=copy.parent, env=environment, capture_output=True, text=True
        )
        assert done.stdout.split() == ["1", str(copy), str(hits)], done.stderr
