"""Fields and meshes as the plain arrays that files and pictures hold."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import comb
from typing import TypeAlias, TypeVar

import numpy as np

from ..._util.arguments import as_choice, as_integer
from ..._util.arrays import Array, chunks
from ...element.fields import Field
from ...element.simplex import ReferenceSimplex
from ...errors import WhitneyError, warn
from ...mesh.field import MeshField
from ...mesh.mesh import Mesh
from ...reference.exterior import permutation_signs
from .nodes import cell_pattern

AnyField: TypeAlias = Field | MeshField
Fields: TypeAlias = AnyField | Mapping[str, AnyField] | Mesh
_Value = TypeVar("_Value")

MAX_GRID_ENTRIES = 2 * 10**9

# By dimension: VTK's number and meshio's name.
_LINEAR = {0: (1, "vertex"), 1: (3, "line"), 2: (5, "triangle"), 3: (10, "tetra")}
_LAGRANGE = {
    1: (68, "VTK_LAGRANGE_CURVE"),
    2: (69, "VTK_LAGRANGE_TRIANGLE"),
    3: (71, "VTK_LAGRANGE_TETRAHEDRON"),
}
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Grid:
    """Cells of one type with real data.

    Attributes
    ----------
    dim : int
        The dimension of the cells.
    points : (P, 3) array
    cells : (E, nodes) int array
    point_data, cell_data : dict
        From names to arrays (P,) or (P, C), and (E,) or (E, C).
    """

    dim: int
    points: Array
    cells: Array
    point_data: dict[str, Array]
    cell_data: dict[str, Array]

    @property
    def cell_type(self) -> tuple[int, str]:
        """VTK's number and meshio's name for the cells."""
        return linear_type(self.dim) if self.cells.shape[1] == self.dim + 1 else _LAGRANGE[self.dim]


def linear_type(dim: int) -> tuple[int, str]:
    """VTK's number and meshio's name for a simplex."""
    return _LINEAR[dim]


def padded(vectors: Array) -> Array:
    """Vectors (..., d) with zeros up to three components."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def require_visible(d: int) -> None:
    """Refuse more coordinates than a file or a picture has."""
    if d > 3:
        raise WhitneyError(
            f"mesh files and pictures have at most 3 coordinates, but this has {d}; "
            "`save` stores fields in any dimension"
        )


def simplex_mesh(simplex: ReferenceSimplex) -> Mesh:
    """The mesh whose one cell is the simplex, with all its coordinates."""
    numbers = np.arange(simplex.n + 1)
    return Mesh(simplex.vertices, numbers[None], global_ids=numbers)


def mesh_of(field: AnyField) -> Mesh:
    """The mesh of a field; one cell for a field on a simplex."""
    return field.mesh if isinstance(field, MeshField) else simplex_mesh(field.space.simplex)


def degree_of(field: AnyField) -> int:
    """The highest polynomial degree of a component, and at least 1."""
    element = field.space.element if isinstance(field, MeshField) else field.space
    if element.is_trimmed:
        return max(1, element.r - (element.k == element.simplex.n))
    return max(1, element.expansion.degree)


def sample(field: AnyField, barycentric: Array, width: int = 0) -> Array:
    """The values (E, Q, C) at points (Q, n+1) in every cell, with zeros up to `width` of them."""
    size = field.space.value_size
    if isinstance(field, Field):
        values = field.expansion.tabulate(barycentric, field.space.push)[None, :, 0]
        return np.pad(values, ((0, 0), (0, 0), (0, max(0, width - size))))
    table, count = field.space.basis.tabulate(barycentric), len(field.mesh.cells)
    dtype = np.result_type(table, field.coefficients)
    values = np.zeros((count, len(barycentric), max(size, width)), dtype)
    for part in chunks(count, len(barycentric)):
        values[part, :, :size] = field.sample_table(table, part)
    return values


def named_fields(fields: object, derivative: bool = False) -> dict[str, AnyField]:
    """Check fields on one mesh, and give each its name."""
    named = dict(fields) if isinstance(fields, Mapping) else {"u": fields}
    if not named:
        raise WhitneyError("there are no fields to write; to write a mesh alone, pass the Mesh")
    checked: dict[str, AnyField] = {}
    for name, field in named.items():
        if not isinstance(field, Field | MeshField):
            what = f"field {name!r} is" if isinstance(fields, Mapping) else "this is"
            raise WhitneyError(
                "expected a Field, a MeshField, a dict from names to fields, or a Mesh, but "
                f"{what} of type {type(field).__name__}"
            )
        checked[require_name(name)] = field
    first, *others = checked
    mesh = mesh_of(checked[first])
    for name in others:
        if not mesh.matches(mesh_of(checked[name])):
            raise WhitneyError(
                f"fields {first!r} and {name!r} are on different meshes; write them to separate "
                "files, or `transfer` one to the mesh of the other"
            )
    if derivative:
        # Top forms are passed over, unless there is nothing else: `d` then says why not.
        lower = [name for name in checked if checked[name].space.k < mesh.dim] or [first]
        return _distinct([*checked.items(), *((f"d{name}", checked[name].d()) for name in lower)])
    return checked


def require_name(name: object) -> str:
    """Refuse a name that no file can hold."""
    if not isinstance(name, str) or not name or _NOT_TEXT.search(name):
        raise WhitneyError(
            f"the name of an array must be text without control characters, not {name!r}"
        )
    return name


def _distinct(items: Iterable[tuple[str, _Value]]) -> dict[str, _Value]:
    result = {}
    for name, value in items:
        if name in result:
            raise WhitneyError(
                f"two arrays would be named {name!r}, since a derivative is d<name> and complex "
                "values are <name>_real and <name>_imag; rename a field"
            )
        result[name] = value
    return result


def _real_arrays(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Arrays of real numbers with one or two axes; a complex one becomes two."""
    items = []
    for name, array in arrays.items():
        if array.dtype.kind not in "biufc" or array.size == 0:
            warn(f"the mesh's array {name!r} holds no numbers, so it is left out")
            continue
        rows = array.reshape(len(array), -1)
        rows = rows[:, 0] if rows.shape[1] == 1 else rows
        if rows.dtype.kind == "c":
            items += [(f"{name}_real", rows.real), (f"{name}_imag", rows.imag)]
        else:
            items.append((name, rows))
    return _distinct((require_name(name), _portable(array)) for name, array in items)


def _portable(array: Array) -> Array:
    """The array in a type of number that VTK has."""
    if array.dtype.kind == "b":
        return array.astype(np.uint8)
    if array.dtype.kind == "f" and array.dtype.itemsize not in (4, 8):
        return array.astype(float)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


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
    points : (E Q, 3) array
    cells : (E S, nodes) int array
        One Lagrange cell, or S = order^n linear ones, for each cell of the mesh.
    """
    n, count = mesh.dim, len(mesh.cells)
    require_visible(mesh.embedding_dim)
    each = comb(n + order, n)
    if count * (3 * each + (each if lagrange else order**n * (n + 1))) > MAX_GRID_ENTRIES:
        raise WhitneyError(
            f"{count:,} cells of order {order} would take more than the limit of "
            f"{MAX_GRID_ENTRIES:,} numbers; use cells='linear' with fewer subdivisions"
        )
    barycentric, pattern = cell_pattern(n, order, lagrange)
    points = np.zeros((count, each, 3))
    for part in chunks(count, each):
        points[part, :, : mesh.embedding_dim] = mesh.cartesian(barycentric, part)
    cells = pattern.astype(np.int32)[mirrored_cells(mesh).astype(np.intp)]
    cells += each * np.arange(count, dtype=np.int32)[:, None, None]
    return barycentric, points.reshape(-1, 3), cells.reshape(-1, cells.shape[2])


def make_grid(fields: Fields, cells: str, subdivisions: int | None, derivative: bool) -> Grid:
    """The grid that `write` and `to_pyvista` describe."""
    lagrange = as_choice(cells, "cells", ("lagrange", "linear")) == "lagrange"
    if isinstance(fields, Mesh):
        if derivative or subdivisions is not None:
            raise WhitneyError("derivative and subdivisions are for fields; a Mesh goes as it is")
        require_visible(fields.embedding_dim)
        data = _real_arrays(fields.point_data), _real_arrays(fields.cell_data)
        return Grid(fields.dim, padded(fields.points), fields.cells, *data)
    named = named_fields(fields, derivative)
    mesh = mesh_of(next(iter(named.values())))
    order = max(map(degree_of, named.values()))
    if subdivisions is not None:
        if lagrange:
            raise WhitneyError("Lagrange cells are exact; subdivisions is for cells='linear'")
        order = as_integer(subdivisions, "subdivisions", 1)
    barycentric, points, connectivity = broken_cells(mesh, order, lagrange)
    values = {}
    for name, field in named.items():
        width = 3 if field.space.value_size > 1 else 1
        values[name] = sample(field, barycentric, width).reshape(-1, width)
    point_data, cell_data = _real_arrays(values), {}
    numeric = {name: a for name, a in mesh.cell_data.items() if a.dtype.kind in "biufc" and a.size}
    numbers = np.arange(len(mesh.cells), dtype=np.int32)
    for name, array in [("cell", numbers), *_real_arrays(numeric).items()]:
        while name in point_data or name in cell_data:
            name += "_"
        cell_data[name] = np.repeat(array, len(connectivity) // len(numbers), axis=0)
    return Grid(mesh.dim, points, connectivity, point_data, cell_data)
