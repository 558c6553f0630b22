"""Totals over the faces or cells of a mesh, from a table or from a UGRID file."""

import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import Rows, WhitneyError
from ...mesh.mesh import Mesh
from ...mesh.polytopes.lookup import find_parts
from ...mesh.polytopes.rings import as_rings
from ..messages import naming_lines
from .measurements import only_one, possible_starts, read_values, support_points
from .options import TableFormat

if TYPE_CHECKING:
    from ...io.tables import Table

_PADDING = -1
# The units of a speed, as netCDF files spell them.
_SPEED = re.compile(r"[cmk]?m(et(er|re)s?)? ?(/ ?s(ec(ond)?)?|[.*]? ?s(\^|\*\*)?-1| per second)")


class FaceData(NamedTuple):
    """S sets of totals over F faces, as their file gives them.

    Attributes
    ----------
    path : Path
    values : (S, F) array
    names : list of str
    table : Table or None
        That of a table. Else the rest describe the variables of a UGRID file; see `Variable`.
    """

    path: Path
    values: Array
    names: list[str]
    table: "Table | None" = None
    edges: Array | None = None
    mesh_name: str | None = None
    units: str = ""
    axes: tuple[str, ...] = ()
    times: Array | None = None

    @property
    def are_speeds(self) -> bool:
        """Whether the units show that the values are no totals."""
        return _SPEED.fullmatch(self.units) is not None

    @property
    def how_to_choose(self) -> str:
        """What narrows the sets down to one."""
        indices = " ".join(f"--at {axis}=0" for axis in self.axes)
        return f"choose one, as by {indices}" if self.axes else "name one by --value"

    def naming_rows(self) -> AbstractContextManager[None]:
        """See `naming_lines`."""
        return naming_lines(self.path, None if self.table is None else self.table.lines)


def read_face_data(
    path: Path,
    names: Sequence[str],
    at: dict[str, int],
    table_format: TableFormat,
    defaults: Sequence[Sequence[str]] = (),
) -> FaceData:
    """Read the columns or the variables of these names."""
    from ...io.tables import Wanted
    from ...io.volumes.ugrid import is_netcdf, read_variables

    if not is_netcdf(path):
        if at:
            raise WhitneyError(f"--at is for netCDF files; in {path} choose columns by --value")
        table = read_values(path, Wanted(names, defaults), table_format)
        return FaceData(path, table.values.T, list(table.names), table)
    variables = read_variables(path, list(dict.fromkeys(names)), at)
    first = variables[0]
    if first.edges is None:
        raise WhitneyError(
            f"{names[0]} lies on the {first.location}s of {path}, and not on its edges; "
            "`whitneyfe from-data` takes such values"
        )
    if len({(variable.units, *variable.axes.items()) for variable in variables}) > 1:
        raise WhitneyError(f"{' and '.join(names)} differ in their units or dimensions")
    return FaceData(
        path,
        np.concatenate([variable.values for variable in variables]),
        [name for variable in variables for name in variable.names],
        edges=first.edges,
        mesh_name=first.mesh,
        units=first.units,
        axes=tuple(first.axes),
        times=first.times,
    )


def face_rows(
    data: FaceData, mesh: Mesh, k: int | None, first_point: int | None
) -> tuple[int, Array]:
    """The dimension of the faces, which must be `k` if given, and their rows of points from 0."""
    table = data.table
    if table is None:
        assert data.edges is not None
        found, rows = 1, data.edges
    elif table.has_cells:
        raise WhitneyError("it numbers cells, but faces are wanted; name their points p0, p1, ...")
    elif table.k < 3:
        found, rows = table.k, support_points(table, mesh, first_point)
    else:
        found, rows = _larger_rows(table, mesh, k, first_point)
    if k not in (None, found):
        raise WhitneyError(f"its supports have k = {found}, but they must have k = {k}")
    return found, rows


def _larger_rows(
    table: "Table", mesh: Mesh, k: int | None, first_point: int | None
) -> tuple[int, Array]:
    """Rows of four points or more: polygons, or else simplices."""
    if table.entities is None:
        readings = [support_points(table, mesh, first_point)]
    else:
        readings = _readings(table.entities, mesh, first_point)
    may_be_simplices = table.k <= mesh.dim and k != 2 and bool((readings[0] >= 0).all())
    if may_be_simplices and (k is not None or mesh.parents is None):
        return table.k, support_points(table, mesh, first_point)
    if mesh.dim < 2:
        raise WhitneyError("its rows have more points than a cell of the mesh")
    choices = [(2, rows) for rows in readings]
    if may_be_simplices:
        choices += [(table.k, rows) for rows in readings if (rows >= 0).all()]
    if len(choices) == 1:
        return choices[0]
    missing = [_not_faces(mesh, *choice) for choice in choices]
    fitting = [choice for choice, rows in zip(choices, missing, strict=True) if not len(rows)]
    if not fitting:
        raise WhitneyError(
            Rows("supports", min(missing, key=len)),
            " are not faces of the mesh; list the points of a face in their order around it",
        )
    return only_one(fitting, "point")


def _readings(rows: Array, mesh: Mesh, first_point: int | None) -> list[Array]:
    """The rows from 0, for each start that fits the mesh. Counted from 1, zeros may pad them."""
    count = mesh.topology.point_count
    tried = [0, 1] if first_point is None else [first_point]
    readings = []
    for start in tried:
        is_point = rows >= start
        has_gap = not is_point[:, :3].all() or (~is_point[:, :-1] & is_point[:, 1:]).any()
        if not has_gap and rows.max() < count + start:
            readings.append(np.where(is_point, rows - start, _PADDING))
    if not readings:
        raise WhitneyError(
            f"its point numbers run from {rows[rows >= 0].min()} to {rows.max()}, which does not "
            f"fit the mesh's {count} points, counted from {' or '.join(map(str, tried))}"
        )
    return readings


def _not_faces(mesh: Mesh, k: int, rows: Array) -> Array:
    rings = as_rings(rows, "supports", mesh.topology.point_count)
    if k == 2:
        rings = rings.without_repeats()
    parts = np.bincount(find_parts(mesh.topology, k, rings).rows, minlength=len(rows))
    return np.flatnonzero((parts == 0) & (rings.sizes > k))


def cell_totals(table: "Table", mesh: Mesh, first_point: int | None) -> Array:
    """The values (S, parents) of a table that numbers the cells of the mesh file."""
    numbers = np.asarray(table.entities)[:, 0]
    count = len(mesh.cells) if mesh.parents is None else int(mesh.parents.max()) + 1
    start = only_one(possible_starts(numbers, count, "cell", first_point), "cell")
    if len(twice := np.flatnonzero(np.bincount(numbers) > 1)):
        rows = np.flatnonzero(numbers == twice[0])
        raise WhitneyError(Rows("supports", rows), " are one cell; give each once")
    totals = np.full((len(table.names), count), np.nan, table.values.dtype)
    totals[:, numbers - start] = table.values.T
    return totals
