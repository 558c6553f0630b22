"""Writing meshio's formats.

Its writers drop or alter what a format cannot hold, at most with a printed remark. So each file
is read back, and takes its place only if it holds what it should.
"""

import io
import re
import warnings
from collections.abc import Container, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import meshio
import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError, warn
from ..atomic import replacing
from .grids import Grid, padded
from .msh import Elements, gmsh_elements


class Format(NamedTuple):
    """What one of meshio's formats can hold.

    Attributes
    ----------
    module : str
        The module of meshio that writes it.
    dims : tuple of int
        The dimensions that its cells may have.
    widths : tuple of int or None
        The numbers of components that its arrays may have. None is any number.
    """

    module: str
    dims: tuple[int, ...] = (1, 2, 3)
    widths: tuple[int, ...] | None = ()

    @property
    def holds_arrays(self) -> bool:
        """Whether it holds more than points and cells."""
        return self.widths != ()


_ANY_WIDTH = None
_FORMATS_BY_ENDINGS = {
    ".vtk": Format("vtk", widths=_ANY_WIDTH),
    ".msh": Format("gmsh", widths=(1, 3, 9)),
    ".xdmf .xmf": Format("xdmf", widths=(1, 2, 3, 6, 9)),
    ".med": Format("med", widths=_ANY_WIDTH),
    ".e .exo .ex2": Format("exodus", widths=_ANY_WIDTH),
    ".hmf": Format("hmf", widths=_ANY_WIDTH),
    ".avs": Format("avsucd", widths=_ANY_WIDTH),
    ".dat .tec": Format("tecplot", widths=(1,)),
    ".ply": Format("ply", dims=(2,), widths=(1,)),
    ".inp": Format("abaqus"),
    ".mesh .meshb": Format("medit"),
    ".bdf .fem .nas": Format("nastran"),
    ".vol .vol.gz": Format("netgen"),
    ".mdpa": Format("mdpa"),
    ".post .dato": Format("permas"),
    ".xml": Format("dolfin", dims=(2, 3)),
    ".obj": Format("obj", dims=(2,)),
    ".off": Format("off", dims=(2,)),
    ".stl": Format("stl", dims=(2,)),
    ".cgns": Format("cgns", dims=(3,)),
    ".f3grid": Format("flac3d", dims=(3,)),
    ".node .ele": Format("tetgen", dims=(3,)),
    ".su2": Format("su2", dims=(3,)),
}
_FORMATS = {
    ending: file_format
    for endings, file_format in _FORMATS_BY_ENDINGS.items()
    for ending in endings.split()
}
# What meshio's writers are told, by module.
_OPTIONS: dict[str, dict[str, object]] = {
    "gmsh": {"fmt_version": "2.2", "binary": True},
    "xdmf": {"compression": None},
}
# Advice for the endings that belong to another function.
_WRITTEN_ELSEWHERE = {".npz": "`save` writes those", ".pvd": "`TimeSeries` writes those"}

# The most bytes in the name of an array that VTK and gmsh are sure to read.
_LONGEST_NAME = 250
# VTK's legacy reader takes a name that starts with one of these for the keyword.
_VTK_KEYWORDS = ("METADATA", "NULL_ARRAY")

# A number that is read back may be off by this share of the largest, since some text formats keep
# only ten digits.
_TEXT_ERROR = 1e-9
# Those are too few for a small mesh far away, so the error must also be within this share of the
# spread of the numbers, apart from their round-off.
_SPREAD_ERROR = 1e-6
_ROUND_OFF = 1e-13


def choose_format(path: Path, is_mesh: bool) -> Format:
    """The format of a file name, if it can hold a mesh or else fields."""
    suitable = {
        ending: file_format
        for ending, file_format in _FORMATS.items()
        if is_mesh or file_format.holds_arrays
    }
    for ending, file_format in suitable.items():
        if path.name.lower().endswith(ending):
            return file_format
    suffix = path.suffix.lower()
    cause = f"{suffix} files hold no fields" if suffix in _FORMATS else "its ending is no format"
    advice = _WRITTEN_ELSEWHERE.get(suffix, f"use one of .vtu, {', '.join(suitable)}")
    raise WhitneyError(f"cannot write {path}: {cause} that `write` can store; {advice}")


def write_meshio(path: Path, file_format: Format, grid: Grid) -> None:
    """Write the grid of a mesh, whose arrays are optional, or that of fields, whose are not."""
    mesh = grid.mesh
    module = file_format.module
    if grid.dim not in file_format.dims:
        raise WhitneyError(
            f"cannot write {path}: the format has no cells of dimension {grid.dim}; use .vtu"
        )
    point_data, point_names = _stored(grid.point_data, file_format)
    cell_data, cell_names = _stored(grid.cell_data, file_format)
    stored = replace(grid, point_data=point_data, cell_data=cell_data)
    contents = _as_meshio(stored, module)
    cell_type = contents.cells[0].type
    cells = contents.cells[0].data[: len(grid.cells)]
    with replacing(path) as draft:
        found = _round_trip(draft, path, module, contents)
        found_cells = _cells_read(found, cell_type, cells)
        if not _same_at_nodes(grid.points, cells, padded(found.points), found_cells):
            raise WhitneyError(f"cannot write {path}: the format would alter the cells; use .vtu")
        intact = {
            name
            for name, array in point_data.items()
            if _same_at_nodes(array, cells, found.point_data.get(name), found_cells)
        }
        lost = _lost(point_names, intact)
        if mesh is None and lost:
            raise WhitneyError(
                f"cannot write {path}: the format cannot hold the field {lost[0]!r} under that "
                "name; use .vtu, which holds any, or a short name of letters and digits"
            )
    lost += _lost(cell_names, found.cell_data)
    if mesh is not None and lost:
        warn(f"{path} cannot hold the mesh's arrays {', '.join(map(repr, lost))}; a .vtu file can")


def _stored(
    arrays: dict[str, Array], file_format: Format
) -> tuple[dict[str, Array], dict[str, list[str]]]:
    """The arrays as the format takes them, and the names under which each is stored."""
    stored: dict[str, Array] = {}
    names: dict[str, list[str]] = {}
    for name, array in arrays.items():
        parts = _parts(name, array, file_format)
        is_name_taken = any(part in stored for part in parts)
        if is_name_taken:
            parts = {}
        stored |= parts
        names[name] = list(parts)
    return stored, names


def _parts(name: str, array: Array, file_format: Format) -> dict[str, Array]:
    """What stands for one array in a file: itself, its columns one by one, or nothing."""
    if file_format.module == "vtk":
        name = _vtk_name(name)
    is_too_long = file_format.module in ("vtk", "gmsh") and len(name.encode()) > _LONGEST_NAME
    if is_too_long or not file_format.holds_arrays:
        return {}
    width = array[0].size
    if file_format.widths is None or width in file_format.widths:
        return {name: array}
    return {f"{name}_{i}": column for i, column in enumerate(array.T)}


def _vtk_name(name: str) -> str:
    """The name with the percent escapes that VTK's legacy reader decodes."""
    escaped = re.sub(r"[\s%]", lambda match: quote(match[0]), name)
    if escaped.upper().startswith(_VTK_KEYWORDS):
        return f"%{ord(escaped[0]):02X}{escaped[1:]}"
    return escaped


def _as_meshio(grid: Grid, module: str) -> meshio.Mesh:
    if module == "gmsh":
        elements = gmsh_elements(grid)
    else:
        elements = Elements(
            cells=[(grid.cell_type.meshio_name, grid.cells.astype(np.int32))],
            cell_data={name: [array] for name, array in grid.cell_data.items()},
            field_data={},
        )
    return meshio.Mesh(grid.points, point_data=dict(grid.point_data), **elements._asdict())


def _round_trip(draft: Path, path: Path, module: str, contents: meshio.Mesh) -> meshio.Mesh:
    """Write `contents`, and return what meshio reads from the file."""
    library = getattr(meshio, module)
    # Some writers tell their variants apart by an ending in lower case.
    lower_case = draft.with_suffix(draft.suffix.lower())
    try:
        with _quiet():
            library.write(str(lower_case), contents, **_OPTIONS.get(module, {}))
            found = library.read(str(lower_case))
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
    lower_case.replace(draft)
    return found


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence meshio, and have it write NumPy 2's numbers as plain ones."""
    is_numpy_1 = np.__version__.startswith("1.")
    plain_numbers: dict[str, Any] = {} if is_numpy_1 else {"legacy": "1.25"}
    sink = io.StringIO()
    with (
        redirect_stdout(sink),
        redirect_stderr(sink),
        np.printoptions(**plain_numbers),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        yield


def _cells_read(found: meshio.Mesh, cell_type: str, cells: Array) -> Array:
    """The cells that came back for those that were written; none if their type is gone."""
    for block in found.cells:
        if block.type == cell_type:
            # In a .msh file, copies follow for the cells that are in several groups.
            return block.data[: len(cells)]
    return cells[:0]


def _lost(stored_names: dict[str, list[str]], intact: Container[str]) -> list[str]:
    """The arrays that were left out, or of which a stored part is not `intact`."""
    return [
        name
        for name, parts in stored_names.items()
        if not parts or any(part not in intact for part in parts)
    ]


def _same_at_nodes(ours: Array, our_cells: Array, theirs: Array | None, their_cells: Array) -> bool:
    """Whether two arrays have the same rows at the cells' nodes, however those are numbered."""
    if theirs is None or our_cells.shape != their_cells.shape:
        return False
    if np.size(theirs[0]) != ours[0].size:
        return False
    theirs = np.reshape(theirs, (-1, *ours.shape[1:]))
    if np.array_equal(our_cells, their_cells) and np.array_equal(ours, theirs):
        return True
    allowed = _allowed_error(ours)
    return all(
        np.allclose(ours[our_nodes], theirs[their_nodes], rtol=0, atol=allowed, equal_nan=True)
        for our_nodes, their_nodes in zip(our_cells.T, their_cells.T, strict=True)
    )


def _allowed_error(array: Array) -> float:
    """How far the numbers of an array may move on their way through a file."""
    finite = np.where(np.isfinite(array), array, 0).astype(float)
    size = np.abs(finite).max()
    spread = np.ptp(finite, axis=0).max()
    return min(_TEXT_ERROR * size, _SPREAD_ERROR * spread + _ROUND_OFF * size)
