"""Writing meshio's formats.

Its writers drop or alter what a format cannot hold, at most with a printed remark. So each file
is read back, and takes its place only if it holds what it should.
"""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import meshio
import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError, warn
from ...mesh.mesh import Mesh
from ..atomic import replacing
from .grids import Grid, padded
from .msh import gmsh_elements


class Format(NamedTuple):
    """A module of meshio, the dimensions of its cells, and the widths of its arrays (None: any)."""

    module: str
    dims: tuple[int, ...] = (1, 2, 3)
    widths: tuple[int, ...] | None = ()


_FORMATS = {
    ending: file_format
    for endings, file_format in {
        ".vtk": Format("vtk", widths=None),
        ".msh": Format("gmsh", widths=(1, 3, 9)),
        ".xdmf .xmf": Format("xdmf", widths=(1, 2, 3, 6, 9)),
        ".med": Format("med", widths=None),
        ".e .exo .ex2": Format("exodus", widths=None),
        ".hmf": Format("hmf", widths=None),
        ".avs": Format("avsucd", widths=None),
        ".dat .tec": Format("tecplot", widths=(1,)),
        ".ply": Format("ply", (2,), (1,)),
        ".inp": Format("abaqus"),
        ".mesh .meshb": Format("medit"),
        ".bdf .fem .nas": Format("nastran"),
        ".vol .vol.gz": Format("netgen"),
        ".mdpa": Format("mdpa"),
        ".post .dato": Format("permas"),
        ".xml": Format("dolfin", (2, 3)),
        ".obj": Format("obj", (2,)),
        ".off": Format("off", (2,)),
        ".stl": Format("stl", (2,)),
        ".cgns": Format("cgns", (3,)),
        ".f3grid": Format("flac3d", (3,)),
        ".node .ele": Format("tetgen", (3,)),
        ".su2": Format("su2", (3,)),
    }.items()
    for ending in endings.split()
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "gmsh": {"fmt_version": "2.2", "binary": True},
    "xdmf": {"compression": None},
}
_ELSEWHERE = {".npz": "`save` writes those", ".pvd": "`TimeSeries` writes those"}
_LONGEST_NAME = 250


def choose_format(path: Path, is_mesh: bool) -> Format:
    """The format of a file name, if it can hold a mesh or else fields."""
    able = {end: form for end, form in _FORMATS.items() if is_mesh or form.widths != ()}
    for ending, file_format in able.items():
        if path.name.lower().endswith(ending):
            return file_format
    suffix = path.suffix.lower()
    cause = f"{suffix} files hold no fields" if suffix in _FORMATS else "its ending is no format"
    cure = _ELSEWHERE.get(suffix, f"use one of .vtu, {', '.join(able)}")
    raise WhitneyError(f"cannot write {path}: {cause} that `write` can store; {cure}")


def write_meshio(path: Path, file_format: Format, grid: Grid, mesh: Mesh | None) -> None:
    """Write the grid of `mesh`, whose arrays are optional, or that of fields, whose are not."""
    module = file_format.module
    if grid.dim not in file_format.dims:
        raise WhitneyError(
            f"cannot write {path}: the format has no cells of dimension {grid.dim}; use .vtu"
        )
    point_data, point_names = _stored(grid.point_data, file_format)
    cell_data, cell_names = _stored(grid.cell_data, file_format)
    stored = replace(grid, point_data=point_data, cell_data=cell_data)
    with replacing(path) as draft:
        found = _round_trip(draft, path, module, _as_meshio(stored, module, mesh))
        corners = next((b.data for b in found.cells if b.type == grid.cell_type[1]), grid.cells[:0])
        corners = corners[: len(grid.cells)]
        if not _same_corners(grid.points, grid.cells, padded(found.points), corners):
            raise WhitneyError(f"cannot write {path}: the format would alter the cells; use .vtu")
        intact = {
            name
            for name, array in point_data.items()
            if _same_corners(array, grid.cells, found.point_data.get(name), corners)
        }
        lost = [name for name, parts in point_names.items() if not parts or set(parts) - intact]
        if mesh is None and lost:
            raise WhitneyError(
                f"cannot write {path}: the format cannot hold the field {lost[0]!r} under that "
                "name; use .vtu, which holds any, or a short name of letters and digits"
            )
    lost += [n for n, parts in cell_names.items() if not parts or set(parts) - set(found.cell_data)]
    if mesh is not None and lost:
        warn(f"{path} cannot hold the mesh's arrays {', '.join(map(repr, lost))}; a .vtu file can")


def _stored(
    arrays: dict[str, Array], file_format: Format
) -> tuple[dict[str, Array], dict[str, list[str]]]:
    """The arrays as the format takes them, and the names under which each is stored."""
    stored: dict[str, Array] = {}
    names: dict[str, list[str]] = {}
    for name, array in arrays.items():
        key = name
        if file_format.module == "vtk":
            # VTK decodes these; a name that is one of its keywords must not look like it.
            key = re.sub(r"[\s%]", lambda found: quote(found[0]), name)
            if key.upper().startswith(("METADATA", "NULL_ARRAY")):
                key = f"%{ord(key[0]):02X}{key[1:]}"
        parts = {key: array}
        if file_format.widths is not None and array[0].size not in file_format.widths:
            parts = (
                {f"{key}_{i}": column for i, column in enumerate(array.T)}
                if file_format.widths
                else {}
            )
        is_long = file_format.module in ("vtk", "gmsh") and len(key.encode()) > _LONGEST_NAME
        if is_long or set(parts) & set(stored):
            parts = {}
        stored |= parts
        names[name] = list(parts)
    return stored, names


def _as_meshio(grid: Grid, module: str, mesh: Mesh | None) -> Any:
    elements = {
        "cells": [(grid.cell_type[1], grid.cells.astype(np.int32))],
        "cell_data": {name: [array] for name, array in grid.cell_data.items()},
    }
    if module == "gmsh":
        elements = gmsh_elements(grid, mesh)
    return meshio.Mesh(grid.points, point_data=dict(grid.point_data), **elements)


def _round_trip(draft: Path, path: Path, module: str, contents: Any) -> Any:
    """Write `contents`, and return what meshio reads from the file."""
    library = getattr(meshio, module)
    # Some writers tell their variants apart by an ending in lower case.
    lower = draft.with_suffix(draft.suffix.lower())
    try:
        with _quiet():
            library.write(str(lower), contents, **_OPTIONS.get(module, {}))
            found = library.read(str(lower))
    except ImportError as error:
        raise WhitneyError(
            f"cannot write {path}: the format needs {error.name}; pip install 'whitneyfe[formats]'"
        ) from error
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise WhitneyError(
            f"cannot write {path}: the format cannot hold these cells, arrays or names "
            f"({type(error).__name__}: {error}); use .vtu"
        ) from error
    lower.replace(draft)
    return found


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence meshio, and have it write NumPy 2's numbers as plain ones."""
    plain: dict[str, Any] = {} if np.__version__.startswith("1.") else {"legacy": "1.25"}
    sink = io.StringIO()
    with (
        redirect_stdout(sink),
        redirect_stderr(sink),
        np.printoptions(**plain),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        yield


def _same_corners(ours: Array, our_cells: Array, theirs: Array | None, their_cells: Array) -> bool:
    """Whether two arrays have the same rows at the cells' nodes, however those are numbered."""
    if theirs is None or our_cells.shape != their_cells.shape or np.size(theirs[0]) != ours[0].size:
        return False
    theirs = np.reshape(theirs, (-1, *ours.shape[1:]))
    if np.array_equal(our_cells, their_cells) and np.array_equal(ours, theirs):
        return True
    # Some text formats keep only ten digits, which are too few for a small mesh far away.
    finite = np.where(np.isfinite(ours), ours, 0).astype(float)
    size, spread = np.abs(finite).max(), np.ptp(finite, axis=0).max()
    slack = min(1e-9 * size, 1e-6 * spread + 1e-13 * size)
    return all(
        np.allclose(ours[here], theirs[there], rtol=0, atol=slack, equal_nan=True)
        for here, there in zip(our_cells.T, their_cells.T, strict=True)
    )
