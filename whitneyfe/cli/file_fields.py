"""The arrays of a mesh file as fields, for `show` to draw."""

from pathlib import Path

import numpy as np

from .._util.arrays import Array
from ..errors import WhitneyError, warn
from ..io.atomic import as_path, naming_file
from ..io.node_orders import degrees_by_count, listed_lattice
from ..io.reading.dispatch import as_format, read_source
from ..io.reading.repair.welding import weld
from ..io.reading.shapes import SHAPES
from ..io.reading.source import FileMesh
from ..io.writing.nodes import cell_pattern
from ..mesh.field import MeshField, piecewise
from ..mesh.mesh import Mesh
from ..mesh.space import MeshSpace, shape_element
from ..recovery.point_data import from_data
from .source import MeshSource

# Points are copies of one if they are within this fraction of the mesh's size.
_SAME_POINT = 1e-10


def field_names(holder: Mesh | FileMesh) -> list[str]:
    """The arrays that hold values, and not numbers of cells or tags."""
    arrays = {**holder.point_data, **holder.cell_data}
    # `write` numbers the cells in this array, and some formats make floats of it.
    arrays.pop("cell", None)
    return [name for name, data in arrays.items() if data.dtype.kind == "f"]


def read_field(origin: MeshSource, name: str | None) -> tuple[str, MeshField]:
    """The array of this name, or the only one, as a field that is linear between all its points."""
    file = as_path(origin.path)
    format_name = as_format(origin.file_format)
    with naming_file("read", file):
        source = read_source(file, format_name, origin.mesh_name)
    name = _chosen(file, source, name)
    pieces = _lagrange_pieces(source) if name in source.point_data else None
    parents: Array | None
    if pieces is not None:
        points = source.points
        rows, parents = pieces
        values = source.point_data[name][rows]
    else:
        mesh = origin._replace(curved=False).read()
        points = mesh.points
        rows = mesh.cells
        parents = mesh.parents
        if name in mesh.point_data:
            values = mesh.point_data[name][rows]
        else:
            values = np.repeat(mesh.cell_data[name][:, None], rows.shape[1], axis=1)
    if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
        raise WhitneyError(f"{name!r} in {file} is not a finite number everywhere")
    return name, _joined_field(points, rows, parents, values.astype(float), name)


def _chosen(file: Path, source: FileMesh, name: str | None) -> str:
    names = field_names(source)
    if name is None and len(names) == 1:
        return names[0]
    if name is not None and (name in source.point_data or name in source.cell_data):
        return name
    if not names:
        raise WhitneyError(f"{file} holds a mesh, but no field")
    problem = "holds several fields" if name is None else f"has no field {name!r}"
    raise WhitneyError(f"{file} {problem}; give --field one of {', '.join(map(repr, names))}")


def _first_copies(points: Array) -> Array:
    """For each point, the lowest number of a point in its place."""
    return weld(points, [np.arange(len(points))], _SAME_POINT * np.ptp(points, axis=0).max())


def _lagrange_pieces(source: FileMesh) -> tuple[Array, Array] | None:
    """Higher-order simplices of one kind as linear ones on their nodes, and their parents."""
    n = max((block.dim for block in source.blocks), default=0)
    blocks = [block for block in source.blocks if block.dim == n]
    if not n or len({(block.shape, block.nodes.shape[1]) for block in blocks}) > 1:
        return None
    first = blocks[0]
    degree = degrees_by_count(first.node_order, n).get(first.nodes.shape[1], 1)
    nodes = np.concatenate([block.nodes for block in blocks])
    is_sound = np.isfinite(source.points).all() and 0 <= nodes.min() <= nodes.max() < len(
        source.points
    )
    if SHAPES[first.shape].corners != n + 1 or degree == 1 or not is_sound:
        return None
    # A node is found by its multi-index a, read as the digits of a number.
    digits = (degree + 1) ** np.arange(n + 1)
    columns = np.zeros((degree + 1) ** (n + 1), dtype=int)
    columns[listed_lattice(first.node_order, n, degree) @ digits] = np.arange(nodes.shape[1])
    # Neighbours cut their common face alike if both take their vertices in ascending order.
    ascending = np.argsort(_first_copies(source.points)[nodes[:, : n + 1]], axis=1)
    barycentric, (pattern, _) = cell_pattern(n, degree, False)
    indices = np.rint(degree * barycentric).astype(int)
    in_order = np.take_along_axis(nodes, columns[digits[ascending] @ indices.T], axis=1)
    return in_order[:, pattern].reshape(-1, n + 1), np.repeat(np.arange(len(nodes)), len(pattern))


def _joined_field(
    points: Array, rows: Array, parents: Array | None, values: Array, name: str
) -> MeshField:
    """The field with values (E, n+1, ...) at the corners, which may jump between the cells.

    A file keeps jumps by giving each cell its own points. Those are joined, or a picture would
    take every face for a part of the boundary.
    """
    rows = _first_copies(points)[rows]
    ascending = np.argsort(rows, axis=1)
    cells = np.arange(len(rows))[:, None]
    joined = Mesh(points, rows, parents=parents)
    # The same cells, each with its own points in the same order, and so with the same basis.
    corners = joined.points[rows[cells, ascending]].reshape(rows.size, -1)
    data = values[cells, ascending].reshape(rows.size, -1)
    apart = Mesh(corners, np.arange(rows.size).reshape(rows.shape), point_data={name: data})
    field = from_data(apart, name)
    if data.shape[1] > 1 and joined.dim < joined.embedding_dim:
        warn(f"only the part of {name!r} that is tangent to the cells is drawn")
    space = MeshSpace(joined, shape_element(field.space), conforming=False)
    return space.field(piecewise(field).local_coefficients().ravel())
