"""A table of measurements as the library takes it."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from ..._util.arrays import Array
from ...element.supports import SupportSet
from ...errors import Rows, WhitneyError, warn
from ...mesh.cell_supports import face_supports
from ...mesh.mesh import Mesh, geometry_of
from .options import TableFormat

if TYPE_CHECKING:
    from ...io.tables import Table, Wanted
    from ...io.tables.numbers import DecimalMark

Reading = TypeVar("Reading")

# A vertex in a table is at a point of the mesh if the next point is this many times further away.
_CLEARLY_NEARER = 100

_FLUX = re.compile(r"(?i)flux|discharge|transport")


def read_measurements(
    path: Path, k: int | None, table_format: TableFormat, value: str | None
) -> "Table":
    """Read a table, whose supports must have the dimension `k` if that is given."""
    from ...io.tables import read_table

    decimal = cast("DecimalMark | None", table_format.decimal)
    table = read_table(path, encoding=table_format.encoding, decimal=decimal, value=value)
    if k not in (None, table.k):
        raise WhitneyError(f"{path} has supports with k = {table.k}, but --k is {k}")
    return table


def read_values(path: Path, wanted: "Wanted", table_format: TableFormat) -> "Table":
    """Read a table that may have several values to a row."""
    from ...io.tables import read_columns

    decimal = cast("DecimalMark | None", table_format.decimal)
    return read_columns(path, wanted, table_format.encoding, decimal)


def warn_of_circulations(mesh: Mesh, k: int, proxy: str | None, sign: str | None) -> None:
    """Warn where values that look like fluxes, by this `sign`, are taken along their edges."""
    if sign is not None and proxy is None and (mesh.dim, k) == (2, 1):
        warn(
            f"the values are taken as circulations along the segments, though {sign}; pass "
            "--proxy flux for flows across them, or --proxy components to keep this"
        )


def flux_sign(column: str | None) -> str | None:
    """What suggests that a column holds fluxes, if its name does."""
    is_flux = column is not None and _FLUX.search(column)
    return f"their column is {column!r}" if is_flux else None


def support_vertices(table: "Table", mesh: Mesh, first_point: int | None) -> Array:
    """The coordinates (M, k+1, d) of the table's supports, however it gives them."""
    if table.vertices is not None:
        return table.vertices
    return geometry_of(mesh).vertices_of(_counted_from_zero(table, mesh, first_point))


def supports_of(table: "Table", mesh: Mesh, first_point: int | None) -> Array | SupportSet:
    """The table's supports. In a mesh with nodes, point numbers name its curved faces."""
    if table.entities is not None and table.k > 0 and mesh.degree > 1:
        return face_supports(mesh, _counted_from_zero(table, mesh, first_point))
    return support_vertices(table, mesh, first_point)


def support_points(table: "Table", mesh: Mesh, first_point: int | None) -> Array:
    """The point numbers (M, k+1) of the table's supports, however it gives them."""
    if table.entities is not None:
        return _counted_from_zero(table, mesh, first_point)
    return _points_at(np.asarray(table.vertices), mesh)


def _counted_from_zero(table: "Table", mesh: Mesh, first_point: int | None) -> Array:
    """The table's point numbers, less their start. Only one start may make sense."""
    rows = np.asarray(table.entities)
    starts = possible_starts(rows, mesh.topology.point_count, "point", first_point)
    if len(starts) > 1 and table.k <= mesh.dim:
        starts = _starts_that_give_faces(rows, mesh, starts)
    return rows - only_one(starts, "point")


def possible_starts(numbers: Array, count: int, noun: str, first_point: int | None) -> list[int]:
    """Which of 0 and 1 a table may count from, if `numbers` name the mesh's `count` things."""
    tried = [0, 1] if first_point is None else [first_point]
    starts = [start for start in tried if start <= numbers.min() and numbers.max() < count + start]
    if not starts:
        raise WhitneyError(
            f"its {noun} numbers run from {numbers.min()} to {numbers.max()}, which does not fit "
            f"the mesh's {count} {noun}s, counted from {' or '.join(map(str, tried))}"
        )
    return starts


def only_one(readings: list[Reading], noun: str) -> Reading:
    """The one reading of a table's numbers that fits the mesh."""
    if len(readings) > 1:
        raise WhitneyError(f"its {noun} numbers could count from 0 or from 1; pass --first-point")
    return readings[0]


def _starts_that_give_faces(rows: Array, mesh: Mesh, starts: list[int]) -> list[int]:
    not_faces = {start: np.flatnonzero(mesh.topology.find(rows - start) < 0) for start in starts}
    fitting = [start for start in starts if not len(not_faces[start])]
    if not fitting:
        fewest = min(not_faces.values(), key=len)
        raise WhitneyError(
            Rows("supports", fewest),
            " are not faces of the mesh, so nothing "
            "shows whether points count from 0 or from 1; mend them, or pass --first-point",
        )
    return fitting


def _points_at(vertices: Array, mesh: Mesh) -> Array:
    """The number (M, k+1) of the mesh's point at each of the vertices (M, k+1, d)."""
    from scipy.spatial import KDTree

    count, corners, d = vertices.shape
    used = np.unique(mesh.cells)  # on both sides of a seam
    positions = mesh.as_points(vertices.reshape(-1, d))
    is_in_plane = ~np.isnan(positions[:, 0])
    tree = KDTree(geometry_of(mesh).vertices_of(used))
    distances, neighbours = tree.query(np.nan_to_num(positions), k=2)
    to_nearest, to_next = distances.T
    is_matched = is_in_plane & (_CLEARLY_NEARER * to_nearest < to_next)
    if not is_matched.all():
        rows = np.flatnonzero(~is_matched.reshape(count, corners).all(axis=1))
        raise WhitneyError(
            Rows("supports", rows),
            " have a vertex that is not at one point of the mesh; "
            "`whitneyfe fit` takes supports that lie anywhere",
        )
    return used[neighbours[:, 0]].reshape(count, corners)


def importance_of(sigma: Array | None) -> tuple[Array | None, Array | None]:
    """The importance 1/sigma^2 of each row, and a mask of those that sigma = 0 makes exact."""
    if sigma is None:
        return None, None
    return np.where(sigma > 0, sigma, 1.0) ** -2.0, sigma == 0
