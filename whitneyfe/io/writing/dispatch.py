"""The formats other than VTK's XML: what each can hold, and what writes it."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from ..._util.arrays import Array
from ...errors import Phrase, WhitneyError, warn
from ..atomic import naming_file, replacing
from .formats import containers, decks, medit, netgen
from .formats import through_meshio as meshio
from .grids import Grid, positively_oriented


class OutputFormat(NamedTuple):
    """What a format can hold.

    Attributes
    ----------
    write : callable
        Writes a grid that has only what the format holds.
    names : str or None
        A pattern for the names of its arrays, as UTF-8 bytes. None if it has no arrays.
    widths : tuple of int or None
        The numbers of components that its arrays may have. None is any number.
    dims : tuple of int
        The dimensions that its cells may have.
    is_oriented : bool
        Whether its programs need the cells of a solid, or of a plane, in one orientation.
    """

    write: Callable[[Path, Grid], None]
    names: str | None = None
    widths: tuple[int, ...] | None = None
    dims: tuple[int, ...] = (1, 2, 3)
    is_oriented: bool = False


# The tags that meshio keeps among the arrays. A .msh file gets them anew, from the groups.
_GMSH_OWN = "gmsh:(physical|geometrical|dim_tags)"
_FORMATS_BY_ENDINGS = {
    ".vtk": OutputFormat(meshio.write_vtk, ".{1,250}"),
    ".msh": OutputFormat(meshio.write_msh, f'(?!{_GMSH_OWN}$)[^"\n\r]{{1,250}}', (1, 3, 9)),
    ".xdmf .xmf": OutputFormat(meshio.writer("xdmf", least_axes=2), "(?s).+", (1, 2, 3, 6, 9)),
    ".med": OutputFormat(meshio.write_med, "[^/]{1,64}", is_oriented=True),
    ".e .exo .ex2": OutputFormat(
        containers.write_exodus, "(?s).{1,250}", (1, 2, 3), is_oriented=True
    ),
    ".hmf": OutputFormat(meshio.writer("hmf"), "[^/]+"),
    ".avs": OutputFormat(meshio.write_avs, r"[^ ,\n\r]+", is_oriented=True),
    ".dat .tec": OutputFormat(meshio.write_tecplot, r'(?![XYZxyz]$)[^\s",=]+', (1,)),
    ".ply": OutputFormat(meshio.write_ply, r"(?![xyz]$)\S+", (1,), dims=(2,)),
    ".inp": OutputFormat(decks.write_abaqus, is_oriented=True),
    ".mesh .meshb": OutputFormat(medit.write_medit, is_oriented=True),
    ".bdf .fem .nas": OutputFormat(decks.write_nastran, is_oriented=True),
    ".vol .vol.gz": OutputFormat(netgen.write_netgen, is_oriented=True),
    ".mdpa": OutputFormat(decks.write_kratos, is_oriented=True),
    ".post .dato": OutputFormat(meshio.writer("permas"), is_oriented=True),
    ".xml": OutputFormat(meshio.writer("dolfin", least_axes=2), dims=(2, 3)),
    ".obj": OutputFormat(meshio.writer("obj"), dims=(2,)),
    ".off": OutputFormat(decks.write_off, dims=(2,)),
    ".stl": OutputFormat(meshio.writer("stl"), dims=(2,)),
    ".cgns": OutputFormat(containers.write_cgns, dims=(3,), is_oriented=True),
    ".f3grid": OutputFormat(meshio.writer("flac3d"), dims=(3,), is_oriented=True),
    ".node .ele": OutputFormat(meshio.writer("tetgen"), dims=(3,)),
    ".su2": OutputFormat(decks.write_su2, dims=(2, 3), is_oriented=True),
}
_FORMATS = {
    ending: file_format
    for endings, file_format in _FORMATS_BY_ENDINGS.items()
    for ending in endings.split()
}
# Advice for the endings that belong to another function.
_WRITTEN_ELSEWHERE = {
    ".npz": Phrase("`save` writes those", command="a field is saved by `-o FILE.npz`"),
    ".pvd": Phrase("`TimeSeries` writes those", command="a series goes to `-o FILE.pvd`"),
}
# VTK's legacy reader takes a name that starts with one of these for the keyword.
_VTK_KEYWORDS = ("METADATA", "NULL_ARRAY")


def choose_format(path: Path, is_mesh: bool) -> OutputFormat:
    """The format of a file name, if it can hold a mesh or else fields."""
    suitable = {ending: form for ending, form in _FORMATS.items() if is_mesh or form.names}
    for ending, file_format in suitable.items():
        if path.name.lower().endswith(ending):
            return file_format
    suffix = path.suffix.lower()
    cause = f"{suffix} files hold no fields" if suffix in _FORMATS else "its ending is no format"
    advice = _WRITTEN_ELSEWHERE.get(suffix, f"use one of .vtu, {', '.join(suitable)}")
    by_write = Phrase(" that `write` can store", command="")
    raise WhitneyError(f"cannot write {path}: {cause}", by_write, cure=advice)


def write_format(path: Path, file_format: OutputFormat, grid: Grid) -> None:
    """Write the grid of a mesh, whose arrays are optional, or that of fields, whose are not."""
    if grid.dim not in file_format.dims or len(grid.cells) == 0:
        cause = f"the format has no cells of dimension {grid.dim}"
        raise WhitneyError(
            f"cannot write {path}: {cause if len(grid.cells) else 'there are no cells'}; use .vtu"
        )
    point_data = _stored(grid.point_data, file_format)
    cell_data = _stored(grid.cell_data if _holds_cell_data(path, grid) else {}, file_format)
    lost = [name for name in grid.point_data if name not in point_data]
    if grid.mesh is None and lost:
        raise WhitneyError(
            f"cannot write {path}: the format cannot hold the field {lost[0]!r} under that "
            "name; use .vtu, which holds any, or a short name of letters and digits"
        )
    lost += [name for name in grid.cell_data if name not in cell_data]
    if file_format.write is meshio.write_msh:
        lost = [name for name in lost if not re.fullmatch(_GMSH_OWN, name)]
    stored = replace(grid, point_data=_joined(point_data), cell_data=_joined(cell_data))
    if file_format.is_oriented:
        stored = positively_oriented(stored)

    with replacing(path) as draft, naming_file("write", path):
        # Some writers tell their variants apart by an ending in lower case.
        lower_case = draft.with_suffix(draft.suffix.lower())
        try:
            file_format.write(lower_case, stored)
        except ImportError as error:
            raise WhitneyError(
                f"the format needs {error.name}; pip install 'whitneyfe[formats]'"
            ) from error
        except RuntimeError as error:  # how netCDF reports a full disk
            raise WhitneyError(str(error)) from error
        lower_case.replace(draft)
    if grid.mesh is not None and lost:
        warn(f"{path} cannot hold the mesh's arrays {', '.join(map(repr, lost))}; a .vtu file can")


def _holds_cell_data(path: Path, grid: Grid) -> bool:
    """meshio writes none to .ply, and cannot read a .msh with it and elements of several types."""
    groups = grid.groups.values()
    has_faces = any(group.dim < grid.dim and len(group.simplices) for group in groups)
    suffix = path.suffix.lower()
    return suffix != ".ply" and not (suffix == ".msh" and has_faces)


def _stored(arrays: dict[str, Array], file_format: OutputFormat) -> dict[str, dict[str, Array]]:
    """What stands for each array that the format can hold: itself, or its columns one by one."""
    stored: dict[str, dict[str, Array]] = {}
    if file_format.names is None:
        return stored
    for name, array in arrays.items():
        stem = _vtk_name(name) if file_format.write is meshio.write_vtk else name
        parts = {stem: array}
        if file_format.widths is not None and array[0].size not in file_format.widths:
            parts = {f"{stem}_{i}": column for i, column in enumerate(array.T)}
        are_valid = all(re.fullmatch(file_format.names.encode(), part.encode()) for part in parts)
        if are_valid and _joined(stored).keys().isdisjoint(parts):
            stored[name] = parts
    return stored


def _joined(stored: dict[str, dict[str, Array]]) -> dict[str, Array]:
    return {name: array for parts in stored.values() for name, array in parts.items()}


def _vtk_name(name: str) -> str:
    """The name with the percent escapes that VTK's legacy reader decodes."""
    escaped = re.sub(r"[\s%]", lambda match: quote(match[0]), name)
    if escaped.upper().startswith(_VTK_KEYWORDS):
        return f"%{ord(escaped[0]):02X}{escaped[1:]}"
    return escaped
