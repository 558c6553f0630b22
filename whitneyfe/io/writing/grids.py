"""Fields and meshes as the plain arrays that files and pictures hold."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import comb
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ..._util.arguments import as_choice, as_integer
from ..._util.arrays import Array
from ..._util.mpi import together
from ..._util.tolerances import chunks
from ...element.fields import Field
from ...element.simplex import ReferenceSimplex
from ...errors import Phrase, WhitneyError
from ...mesh.field import MeshField, piecewise
from ...mesh.geometry.inputs import without_zero_axes
from ...mesh.geometry.polynomial.nodes import node_degree
from ...mesh.mesh import Mesh, geometry_of
from ...mesh.topology.groups import Group
from ...reference.exterior import permutation_signs
from ..node_orders import listed_lattice
from .arrays import by_distinct_name, holds_numbers, real_arrays, require_name, with_free_names
from .averaging import Averager
from .curvature import lagrange_order, straight_parts
from .nodes import cell_pattern
from .shared_nodes import SharedNodes, subdivided

AnyField: TypeAlias = Field | MeshField
Fields: TypeAlias = AnyField | Mapping[str, AnyField] | Mesh
Cells: TypeAlias = Literal["lagrange", "linear"]

CELLS: tuple[Cells, ...] = ("lagrange", "linear")
# The coordinates of a point, and the components of a vector, in a file or a picture.
AXES = 3
# The most coordinates and node numbers in a grid. It also keeps those numbers within 32 bits.
MAX_GRID_ENTRIES = 2 * 10**9
# By default, linear cells stray from curved ones by about this fraction of the width of the mesh.
_LINEAR_ERROR = 1e-3


class CellType(NamedTuple):
    """What VTK and meshio call a kind of cell."""

    vtk_number: int
    meshio_name: str


# By dimension.
_LINEAR = {
    0: CellType(1, "vertex"),
    1: CellType(3, "line"),
    2: CellType(5, "triangle"),
    3: CellType(10, "tetra"),
}
_LAGRANGE = {
    1: CellType(68, "VTK_LAGRANGE_CURVE"),
    2: CellType(69, "VTK_LAGRANGE_TRIANGLE"),
    3: CellType(71, "VTK_LAGRANGE_TETRAHEDRON"),
}


@dataclass(frozen=True)
class Grid:
    """Cells of one type with real data.

    Attributes
    ----------
    dim : int
        The dimension of the cells.
    points : (P, 3) array
        A row of coordinates for each point.
    cells : (E, nodes) int array
        A row of point numbers for each cell, in VTK's order.
    point_data, cell_data : dict
        From names to arrays (P,) or (P, C), and (E,) or (E, C).
    mesh : Mesh or None
        If there are no fields, the mesh that has these cells, for its groups.
    """

    dim: int
    points: Array
    cells: Array
    point_data: dict[str, Array]
    cell_data: dict[str, Array]
    mesh: Mesh | None = None

    @property
    def order(self) -> int:
        """The degree of the cells."""
        return node_degree(self.dim, self.cells.shape[1])

    @property
    def cell_type(self) -> CellType:
        """A simplex if the only nodes of a cell are its vertices, and else a Lagrange cell."""
        is_linear = self.cells.shape[1] == self.dim + 1
        return _LINEAR[self.dim] if is_linear else _LAGRANGE[self.dim]

    @property
    def groups(self) -> Mapping[str, Group]:
        """Those of the mesh. A grid of fields has none."""
        return {} if self.mesh is None else self.mesh.groups

    def coordinates(self, least: int) -> Array:
        """The points without the axes that only pad them, but with at least so many."""
        own = self.dim if self.mesh is None else self.mesh.embedding_dim
        return without_zero_axes(self.points, max(least, own))


def mirrored(simplices: Array) -> Array:
    """Rows of point numbers with the last two swapped, which reverses their orientation."""
    order = list(range(simplices.shape[1]))
    return simplices[:, order[:-2] + order[:-3:-1]]


def positively_oriented(grid: Grid) -> Grid:
    """A grid of linear cells with the negative ones mirrored. Embedded ones stay as they are."""
    points = grid.coordinates(grid.dim)
    if grid.mesh is None or points.shape[1] > grid.dim:
        return grid
    is_negative = np.linalg.det(points[grid.cells[:, 1:]] - points[grid.cells[:, :1]]) < 0
    return replace(grid, cells=np.where(is_negative[:, None], mirrored(grid.cells), grid.cells))


def linear_type(dim: int) -> CellType:
    """VTK's number and meshio's name for a simplex."""
    return _LINEAR[dim]


def padded(vectors: Array, width: int = AXES) -> Array:
    """Vectors (..., d) with zeros up to `width` components."""
    untouched = [(0, 0)] * (vectors.ndim - 1)
    return np.pad(vectors, [*untouched, (0, width - vectors.shape[-1])])


def require_visible(d: int) -> None:
    """Refuse more coordinates than a file or a picture has."""
    if d > AXES:
        raise WhitneyError(
            f"mesh files and pictures have at most 3 coordinates, but this has {d}",
            cure=Phrase(
                "`save` stores fields in any dimension",
                command="`-o FILE.npz` stores fields in any dimension",
            ),
        )


# Fields


def simplex_mesh(simplex: ReferenceSimplex) -> Mesh:
    """The mesh whose one cell is the simplex, with all its coordinates."""
    numbers = np.arange(simplex.n + 1)
    # A mesh with global_ids keeps even the coordinates that are zero everywhere.
    return Mesh(simplex.vertices, numbers[None], global_ids=numbers)


def mesh_of(field: AnyField) -> Mesh:
    """The mesh of a field; one cell for a field on a simplex."""
    if isinstance(field, MeshField):
        return field.mesh
    return simplex_mesh(field.space.simplex)


def polynomial_degree(field: AnyField) -> int:
    """The highest polynomial degree of a component, and at least 1."""
    element = field.space.element if isinstance(field, MeshField) else field.space
    if not element.is_trimmed:
        degree = element.expansion.degree
    elif element.k == element.simplex.n:
        degree = element.r - 1  # P_r^- L^n = P_(r-1) L^n
    else:
        degree = element.r
    return max(1, degree)


def sample(field: AnyField, barycentric: Array, width: int = 0) -> Array:
    """The values (E, Q, C) at points (Q, n+1) in every cell, with zeros up to `width` of them."""
    size = field.space.value_size
    width = max(size, width)
    if isinstance(field, Field):
        table = field.expansion.tabulate(barycentric, field.space.push)  # (Q, 1, C)
        return padded(table[None, :, 0], width)
    form = piecewise(field)
    table = form.basis.local.tabulate(barycentric)
    cell_count = form.basis.cell_count
    values = np.zeros((cell_count, len(barycentric), width), form.dtype)
    for part in chunks(cell_count, len(barycentric) * size):
        values[part, :, :size] = form.sample(barycentric, part, table)
    return values


def named_fields(fields: object, derivative: bool = False) -> dict[str, AnyField]:
    """Check fields on one mesh, and give each its name."""
    named = _checked_fields(fields)
    mesh = _common_mesh(named)
    if not derivative:
        return named
    # Top forms are passed over, unless there is nothing else: `d` then says why not.
    differentiable = [name for name, field in named.items() if field.space.k < mesh.dim]
    chosen = differentiable or list(named)[:1]
    derivatives = [(f"d{name}", named[name].d()) for name in chosen]
    return by_distinct_name([*named.items(), *derivatives])


def _checked_fields(fields: object) -> dict[str, AnyField]:
    """One field or a mapping of them, by name. Anything else is refused."""
    given = dict(fields) if isinstance(fields, Mapping) else {"u": fields}
    if not given:
        raise WhitneyError("there are no fields to write; to write a mesh alone, pass the Mesh")
    checked: dict[str, AnyField] = {}
    for name, field in given.items():
        if not isinstance(field, Field | MeshField):
            what = f"field {name!r} is" if isinstance(fields, Mapping) else "this is"
            raise WhitneyError(
                "expected a Field, a MeshField, a dict from names to fields, or a Mesh, but "
                f"{what} of type {type(field).__name__}"
            )
        checked[require_name(name)] = field
    return checked


def _common_mesh(named: dict[str, AnyField]) -> Mesh:
    """The mesh of the first field, which the others must share."""
    first, *others = named
    mesh = mesh_of(named[first])
    for name in others:
        if not mesh.matches(mesh_of(named[name])):
            raise WhitneyError(
                f"fields {first!r} and {name!r} are on different meshes",
                cure=[
                    "write them to separate files",
                    Phrase("`transfer` one to the mesh of the other", command=""),
                ],
            )
    return mesh


# Cells


def mirrored_cells(mesh: Mesh) -> Array:
    """Which rows of ``entities(n)`` are negatively oriented."""
    try:
        return mesh.orientation < 0
    except WhitneyError:
        # A one-sided or branching surface keeps the sides that its cells were given.
        return permutation_signs(mesh.topology.ranks(mesh.cells)) < 0


def broken_cells(mesh: Mesh, order: int, lagrange: bool = False) -> tuple[Array, Array, Array]:
    """Positively oriented cells for which each of the mesh's E cells has Q points of its own.

    Returns
    -------
    barycentric : (Q, n+1) array
        Where the points lie in a cell.
    points : (E Q, 3) array
        Their coordinates, one cell after the other.
    cells : (E S, nodes) int array
        One Lagrange cell, or S = order^n linear ones, for each cell of the mesh.
    """
    geometry = geometry_of(mesh)
    require_visible(geometry.d)
    _require_room(mesh, order, lagrange)
    barycentric, pattern = cell_pattern(geometry.n, order, lagrange)
    cell_count = len(mesh.cells)
    per_cell = len(barycentric)

    points = np.zeros((cell_count, per_cell, AXES))
    for part in chunks(cell_count, per_cell * geometry.d):
        points[part, :, : geometry.d] = geometry.positions(barycentric, part)

    # A negatively oriented cell takes the mirrored pattern, which is the second.
    variants = mirrored_cells(mesh).astype(np.intp)
    cells = pattern.astype(np.int32)[variants]
    first_points = per_cell * np.arange(cell_count, dtype=np.int32)
    cells += first_points[:, None, None]
    return barycentric, points.reshape(-1, AXES), cells.reshape(-1, cells.shape[2])


def _require_room(mesh: Mesh, order: int, lagrange: bool) -> None:
    """Refuse a grid of more than `MAX_GRID_ENTRIES` numbers, before any of it is built."""
    n = mesh.dim
    cell_count = len(mesh.cells)
    points = comb(n + order, n)
    node_numbers = points if lagrange else order**n * (n + 1)
    if cell_count * (AXES * points + node_numbers) > MAX_GRID_ENTRIES:
        raise WhitneyError(
            f"{cell_count:,} cells of order {order} would take more than the limit of "
            f"{MAX_GRID_ENTRIES:,} numbers",
            cure=[
                Phrase("use cells='linear' with fewer subdivisions", "r", command="lower {}"),
                Phrase("", command="write .npz"),
            ],
        )


# Grids


def make_grid(
    fields: Fields,
    cells: Cells,
    subdivisions: int | None,
    derivative: bool,
    average: bool = False,
    comm: Any = None,
) -> Grid:
    """The grid that `write` and `to_pyvista` describe. With a communicator it is collective."""
    with together(comm):
        lagrange = as_choice(cells, "cells", CELLS) == "lagrange"
        if not isinstance(average, bool | np.bool_):
            raise WhitneyError(f"average must be True or False, not {average!r}")
        if isinstance(fields, Mesh):
            if average:
                raise WhitneyError("average is for fields; a Mesh goes as it is")
            return _grid_without_fields(fields, lagrange, subdivisions, derivative)
        named = named_fields(fields, derivative)
        mesh = mesh_of(next(iter(named.values())))
        order = _order(mesh, list(named.values()), lagrange, subdivisions)
        if average and comm is not None and comm.Get_size() > 1 and mesh.global_ids is None:
            raise WhitneyError("averages over ranks need Mesh(points, cells, global_ids=...)")
    if average and comm is not None:
        widths = tuple((name, field.space.value_size) for name, field in named.items())
        orders, kinds = zip(*comm.allgather((order, widths)), strict=True)
        if len(set(kinds)) > 1:
            raise WhitneyError("the ranks differ in the names or the kinds of their fields")
        order = max(orders)  # on curved cells each part has its own
    return _grid_of_fields(named, order, lagrange, average, comm)


def _grid_without_fields(
    mesh: Mesh, lagrange: bool, subdivisions: int | None, derivative: bool
) -> Grid:
    require_visible(mesh.embedding_dim)
    if geometry_of(mesh).is_affine:
        if derivative or subdivisions is not None:
            raise WhitneyError("derivative and subdivisions are for fields; a Mesh goes as it is")
        return _grid_of_mesh(mesh)
    if derivative:
        raise WhitneyError("derivative is for fields; a Mesh has none")
    order = _order(mesh, [], lagrange, subdivisions)
    _require_room(mesh, order, lagrange)
    if not lagrange:
        return _grid_of_mesh(subdivided(mesh, order))
    # The cells share their nodes, which follow the points of the mesh.
    nodes = SharedNodes(mesh, order)
    cells = nodes.numbers(mesh.cells, listed_lattice("vtk", mesh.dim, order))
    point_data = real_arrays(nodes.point_data())
    cell_data = real_arrays(mesh.cell_data)
    return Grid(mesh.dim, padded(nodes.points()), cells, point_data, cell_data, mesh)


def _order(mesh: Mesh, fields: list[AnyField], lagrange: bool, subdivisions: int | None) -> int:
    """The order of Lagrange cells, or into how many parts linear ones cut an edge."""
    if subdivisions is not None:
        if lagrange:
            raise WhitneyError("Lagrange cells are exact; subdivisions is for cells='linear'")
        return as_integer(subdivisions, "subdivisions", 1)
    if geometry_of(mesh).is_affine or len(mesh.cells) == 0:
        return max(map(polynomial_degree, fields), default=1)
    if not lagrange:
        return max(2, straight_parts(mesh, _LINEAR_ERROR), *map(polynomial_degree, fields))
    # In a curved cell only a 0-form is a polynomial. The others get an order to spare.
    degrees = [polynomial_degree(field) + (field.space.k > 0) for field in fields]
    return max([lagrange_order(mesh), *degrees])


def _grid_of_mesh(mesh: Mesh) -> Grid:
    """A straight mesh with its own numbering and data."""
    points = padded(geometry_of(mesh).all_points)
    point_data = real_arrays(mesh.point_data)
    return Grid(mesh.dim, points, mesh.cells, point_data, real_arrays(mesh.cell_data), mesh)


def _grid_of_fields(
    named: dict[str, AnyField], order: int, lagrange: bool, average: bool, comm: Any
) -> Grid:
    """The values of fields on one mesh, at points that each cell has to itself or else averaged."""
    mesh = mesh_of(next(iter(named.values())))
    with together(comm):
        barycentric, points, cells = broken_cells(mesh, order, lagrange)
        values = {}
        for name, field in named.items():
            width = AXES if field.space.value_size > 1 else 1
            values[name] = sample(field, barycentric, width).reshape(-1, width)
    if average:
        averager = Averager(mesh, np.rint(order * barycentric).astype(int), comm)
        points = points[averager.firsts]
        cells = averager.numbers.astype(cells.dtype)[cells]
        values = {name: averager.means(array) for name, array in values.items()}
    with together(comm):
        point_data = real_arrays(values)
        pieces = 1 if lagrange else order**mesh.dim
        cell_data = _inherited_data(mesh, pieces, taken=set(point_data))
    return Grid(mesh.dim, points, cells, point_data, cell_data)


def _inherited_data(mesh: Mesh, pieces: int, taken: set[str]) -> dict[str, Array]:
    """The number and the data of each cell, for each of its `pieces`, under names not `taken`."""
    numbers = np.arange(len(mesh.cells), dtype=np.int32)
    numeric = {name: array for name, array in mesh.cell_data.items() if holds_numbers(array)}
    data = with_free_names([("cell", numbers), *real_arrays(numeric).items()], taken)
    return {name: np.repeat(array, pieces, axis=0) for name, array in data.items()}
