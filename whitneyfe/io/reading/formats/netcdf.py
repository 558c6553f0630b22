"""Meshes in netCDF files that follow the UGRID conventions."""

import re
from pathlib import Path

import numpy as np

from ...._util.arrays import Array
from ....errors import Phrase, WhitneyError
from ....mesh.geographic import from_degrees
from ....mesh.polytopes.rings import as_rings
from ..netcdf_files import (
    LOCATIONS,
    Dataset,
    NetcdfVariable,
    attribute_text,
    connectivity,
    floats,
    linked,
    opened,
    read_whole,
)
from ..shapes import SHAPES_BY_NODES
from ..source import FileMesh, damaged, lacking
from ..tags import add_tag_groups
from .through_meshio import read_container

# Results may fill many gigabytes. The smallest variables are kept, up to so many values in all.
MAX_VALUES = 2**24


def read_netcdf(data: bytes, path: Path, mesh_name: str | None = None) -> FileMesh:
    """Read a mesh with the data on its nodes and cells. Without `data`, the file is mapped."""
    with opened(path, data) as file:
        if "num_el_blk" not in file.dimensions:
            return _read_mesh(file, mesh_name)
        for variable in file.variables.values():
            variable[...]  # fails if the file ends too soon
    return read_container("exodus", data or path.read_bytes(), path)


def _read_mesh(file: Dataset, name: str | None) -> FileMesh:
    source = FileMesh(has_finite_volumes=True)
    topology = _choose(file, name, source)
    dim = _dimension(topology)
    axes = _set_points(source, list(linked(file, topology, "node_coordinates")), dim)
    table = next(linked(file, topology, f"{LOCATIONS[dim]}_node_connectivity"))
    cell_axis = _cell_axis(file, topology, table, len(source.points))
    _add_cells(source, table, cell_axis, dim)

    structure = {table.name, *(variable.name for variable in axes)}
    places = {axes[0].dimensions[0]: source.point_data, cell_axis: source.cell_data}
    variables = [
        variable
        for variable in file.variables.values()
        if variable.name not in structure
        and attribute_text(variable, "mesh") in ("", topology.name)
        and not attribute_text(variable, "cf_role").endswith("connectivity")
        and len(places.keys() & variable.dimensions) == 1
        and np.dtype(variable.dtype).kind in "iuf"
    ]
    _add_data(source, variables, places)
    add_tag_groups(source)
    return source


def _dimension(topology: NetcdfVariable) -> int:
    """The highest for which the cells are listed, or else 0."""
    stated = attribute_text(topology, "topology_dimension")
    listed = [
        dim for dim in (1, 2, 3) if attribute_text(topology, f"{LOCATIONS[dim]}_node_connectivity")
    ]
    return int(stated) if stated in map(str, listed) else max(listed, default=0)


def _choose(file: Dataset, name: str | None, source: FileMesh) -> NetcdfVariable:
    """The mesh of this name, or else the first of the highest dimension."""
    meshes = {key: variable for key, variable in file.variables.items() if _dimension(variable)}
    if not meshes:
        if "verticesOnCell" in file.variables:
            raise WhitneyError(
                "it is an MPAS file, which does not follow UGRID",
                cure=Phrase(
                    "give Mesh.from_polygons its xVertex, yVertex and zVertex, and the first "
                    "nEdgesOnCell of verticesOnCell - 1",
                    command="convert it to UGRID, or save its polygons as .vtu",
                ),
            )
        raise WhitneyError(
            "it is a netCDF file without a UGRID mesh, as no variable has an attribute such as "
            "face_node_connectivity",
            cure=["read the file of its grid", Phrase("use Mesh.from_polygons", command="")],
        )
    listed = ", ".join(meshes)
    if name is None:
        name = max(meshes, key=lambda key: _dimension(meshes[key]))
        if len(meshes) > 1:
            cure = Phrase("{} chooses another", mesh_name=...)
            source.warn(f"read {name!r} of its meshes {listed}", cure=cure)
    if name not in meshes:
        raise WhitneyError(
            f"it has no mesh {name!r}; ", Phrase("give {} as one of ", "mesh_name"), listed
        )
    return meshes[name]


def _set_points(
    source: FileMesh, coordinates: list[NetcdfVariable], dim: int
) -> list[NetcdfVariable]:
    """Take the first system of coordinates that is listed, and return its variables."""

    def having(pattern: str) -> list[NetcdfVariable]:
        keys = ("standard_name", "units", "long_name")
        return [
            x for x in coordinates if any(re.match(pattern, attribute_text(x, key)) for key in keys)
        ]

    east = having(r"(grid_)?[Ll]ongitude|degrees?_?(east|E)")
    north = having(r"(grid_)?[Ll]atitude|degrees?_?(north|N)")
    projected = having("projection_x")[:1] + having("projection_y")[:1]
    places = {variable.name: i for i, variable in enumerate(coordinates)}
    is_projected = len(projected) == 2 and (
        not east or places[projected[0].name] < places[east[0].name]
    )
    is_in_metres = bool(east) and re.fullmatch("k?m|met(er|re)s?", attribute_text(east[0], "units"))
    if is_projected or is_in_metres or not (east and north):
        axes = projected if is_projected and len(coordinates) != 3 else coordinates[:3]
        if not is_projected and any(re.search("branch", variable.name) for variable in axes):
            cure = Phrase("read its network by {}", mesh_name=...)
            raise lacking("nodes that are placed along branches", cure)
        source.points = np.column_stack([read_whole(variable) for variable in axes])
        return axes
    if dim == 3:
        raise lacking("volumes in longitude and latitude", "project them")
    axes = [east[0], north[0]]
    scales = [
        180 / np.pi if attribute_text(axis, "units").startswith("rad") else 1 for axis in axes
    ]
    source.points = from_degrees(scales[0] * read_whole(axes[0]), scales[1] * read_whole(axes[1]))
    source.is_on_sphere = dim == 2
    if dim == 1:
        source.warn("its edges are taken as chords of the unit sphere")
    return axes


def _cell_axis(
    file: Dataset, topology: NetcdfVariable, table: NetcdfVariable, point_count: int
) -> str:
    """The dimension of `table` that counts the cells: the stated one, or that of their data."""
    if table.ndim != 2:
        raise lacking(f"a connectivity {table.name!r} that is no table")
    location = LOCATIONS[_dimension(topology)]
    hints = [attribute_text(topology, f"{location}_dimension")]
    for variable in file.variables.values():
        is_centre = variable.name in attribute_text(topology, f"{location}_coordinates").split()
        common = set(variable.dimensions) & set(table.dimensions)
        if len(common) == 1 and (is_centre or attribute_text(variable, "location") == location):
            hints += common
    # FVCOM puts the corners first. No cell has more corners than the mesh has points.
    is_transposed = 3 <= table.shape[0] <= point_count < table.shape[1]
    hints.append(table.dimensions[is_transposed])
    return str(next(axis for axis in hints if axis in table.dimensions))


def _add_cells(source: FileMesh, table: NetcdfVariable, cell_axis: str, dim: int) -> None:
    count = len(source.points)
    cells = as_rings(connectivity(table, cell_axis, count), table.name, count)
    if dim == 2:
        cells = cells.without_repeats()
        if (cells.sizes < 3).any():
            raise damaged(f"its face {np.argmax(cells.sizes < 3)} has fewer than three nodes")
        source.add_polygons(cells.corners, cells.starts, cells.sizes)
    else:
        shapes = SHAPES_BY_NODES[dim]
        source.add_mixed(shapes, cells.sizes, cells.corners, cells.starts, cells.sizes)


def _add_data(
    source: FileMesh, variables: list[NetcdfVariable], places: dict[str, dict[str, Array]]
) -> None:
    """The axis of the nodes or cells comes first, and those of times and layers follow."""
    variables = sorted(variables, key=lambda variable: variable.size)
    count = np.searchsorted(np.cumsum([variable.size for variable in variables]), MAX_VALUES)
    for variable in variables[:count]:
        (axis,) = places.keys() & variable.dimensions
        values = variable[...]
        if np.ma.is_masked(values):
            values = floats(values)
        place = variable.dimensions.index(axis)
        places[axis][variable.name] = np.moveaxis(np.asarray(values), place, 0)
    if large := ", ".join(variable.name for variable in variables[count:]):
        source.warn(f"left out {large}, past {MAX_VALUES:,} values; netCDF4 reads them")
