"""`whitneyfe from-fluxes`."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..._util.arrays import Array
from ..._util.workers import portion
from ...errors import WhitneyError, warn
from ...mesh.field import MeshField
from ...mesh.geographic import from_east_north
from ...mesh.mesh import Mesh, geometry_of
from ...mesh.polytopes.rings import as_rings
from ..app import command
from ..common import say
from ..delivery import Job, Outputs
from ..options import (
    MeshFile,
    Order,
    Workers,
    of_data,
    of_method,
    of_space,
)
from ..source import MeshSource, are_one_file, require_mesh_first
from .barriers import marked_faces
from .faces import FaceData, face_rows, read_face_data
from .globe import is_globe
from .options import (
    At,
    RegionNames,
    TableFormat,
    indices_of,
    regions_of,
)

# The units of a discharge, as netCDF files spell them.
_DISCHARGE = re.compile(r"m(\^|\*\*)?3")


@command
def from_fluxes(
    mesh_file: MeshFile,
    data: Annotated[
        Path | None,
        typer.Argument(
            metavar="DATA",
            help="A table with one face per row: p0, p1, ..., then flux. Or a UGRID netCDF file, "
            "which is MESH by default.",
        ),
    ] = None,
    *,
    k: Annotated[
        int | None,
        of_space("That of the faces: 1 in 2-D and 2 in 3-D. This checks it.", "--k", "-k"),
    ] = None,
    r: Order = 2,
    value: Annotated[
        list[str] | None,
        of_data("The column or the edge variable that holds fluxes. Repeatable.", metavar="NAME"),
    ] = None,
    at: At = None,
    velocity: Annotated[
        bool, of_data("The values are normal velocities, and not yet totals.", "--velocity")
    ] = False,
    east_north: Annotated[
        bool, of_data("The two --value are a velocity's east and north parts.", "--east-north")
    ] = False,
    table_format: TableFormat,
    regions: RegionNames = None,
    barriers: Annotated[
        list[str] | None,
        of_method(
            "Thin dams and baffles, which no fit crosses: a group of the mesh, a column or "
            "variable that is 1 there and else 0, or NAME=CODE for the faces with that code. "
            "Repeatable.",
            metavar="NAME",
        ),
    ] = None,
    bounded: Annotated[
        bool, of_method("Keep the divergence within the means of the cells around.", "--bounded")
    ] = False,
    outputs: Outputs,
    source: MeshSource,
    workers: Workers = -1,
) -> None:
    """Make a conservative velocity field from finite-volume fluxes.

    The field is Raviart-Thomas, and keeps the total through each face. A flux counts to the right
    of the way from p0 to p1, or in 3-D along the right-hand normal. A flux of 0 on the boundary is
    a wall. The summary counts the cells that are still, with no flow at all, and those where rough
    data lowered the order.

    Several columns, times or layers give a field each. `-o FILE.pvd` writes them as a series.

    Examples:

    * `whitneyfe from-fluxes grid.vtu faces.csv -r 3 --means velocities.csv`

    * `whitneyfe from-fluxes model_map.nc --value mesh2d_q1 --at time=-1 --means cells.vtu`
    """
    from ...io.volumes.ugrid import is_netcdf

    if data is None and mesh_file.exists() and not is_netcdf(mesh_file):
        raise WhitneyError(f"{mesh_file} is no UGRID netCDF file, so give a table of fluxes too")
    data = data or mesh_file
    require_mesh_first(mesh_file, data)
    job = Job(outputs, mesh_file, data)
    given = read_face_data(data, value or [], indices_of(at), table_format, [["flux"]])
    if east_north and len(set(value or [])) != 2:
        raise WhitneyError("--east-north needs two values, as in --value u --value v")
    count = len(given.names) // (2 if east_north else 1)
    job.expect(count, given.how_to_choose)
    source = source.of(mesh_file)
    if are_one_file(data, mesh_file):
        source = source.holding(given.mesh_name)
    mesh = source.read()
    if k not in (None, mesh.dim - 1):
        raise WhitneyError(
            f"the faces of this mesh have k = {mesh.dim - 1}, but --k is {k}; "
            "`whitneyfe reconstruct` takes other integrals"
        )
    options: dict[str, Any] = {
        "r": r,
        "regions": regions_of(regions, mesh),
        "bounded": bounded,
        "workers": workers,
    }
    with given.naming_rows():
        _, faces = face_rows(given, mesh, max(mesh.dim - 1, 1), table_format.first_point)
        fluxes = _fluxes(given, mesh, faces, velocity, east_north)
    if barriers:
        read = partial(read_face_data, data, at={}, table_format=table_format)
        options["barriers"] = marked_faces(barriers, mesh, faces, read)
    fields = _fields(job, given, mesh, faces, fluxes, options)
    names = given.names[:count] if count > 1 else ["u"]
    times = given.times if given.times is not None and len(given.times) == count else None
    job.deliver_several(fields, names, times, source)


def _fields(
    job: Job,
    given: FaceData,
    mesh: Mesh,
    faces: Array,
    fluxes: Array,
    options: dict[str, Any],
) -> Iterator[MeshField]:
    """The field of each row of `fluxes`, one at a time; and then what became of them is printed."""
    counts = []
    with job.running("reconstructing") as progress:
        with given.naming_rows():
            operator = _operator(mesh, faces, len(fluxes), options)
        for step, row in enumerate(fluxes):
            part = portion(progress, step / len(fluxes), (step + 1) / len(fluxes))
            with given.naming_rows():
                u = operator(row, progress=part)
            report = u.report
            lists = report.walls, report.still_cells, report.rough_cells
            counts.append([report.count, *map(len, lists)])
            yield u
    job.describe(u)
    if len(fluxes) > 1:
        say("fields", len(fluxes))
    measured, walls, still, rough = (
        f"{least}" if least == most else f"{least} to {most}"
        for least, most in zip(np.min(counts, axis=0), np.max(counts, axis=0), strict=True)
    )
    say("measured", f"{measured} faces, of which {walls} are walls")
    say("cells", f"{len(report.kept)}, of which {still} are still and {rough} rough")


def _operator(mesh: Mesh, faces: Array, count: int, options: dict[str, Any]) -> Callable[..., Any]:
    """What makes a field of fluxes. Building it ahead pays only for several."""
    from ...recovery import fluxes

    if count == 1:
        return partial(fluxes.from_fluxes, mesh, faces, **options)
    return fluxes.FluxReconstructor(mesh, faces, **options)


def _fluxes(given: FaceData, mesh: Mesh, faces: Array, velocity: bool, east_north: bool) -> Array:
    """The totals (S, F) through the faces."""
    if not velocity and not east_north:
        if given.are_speeds:
            raise WhitneyError(
                f"the values are in {given.units}, so they are no totals through the faces; pass "
                "--velocity if they are normal to those, or --east-north for two components"
            )
        return given.values
    if mesh.nodes is not None:
        raise WhitneyError("velocities need straight faces; give totals, or leave out --curved")
    if not east_north:
        if _DISCHARGE.match(given.units):
            warn(f"--velocity multiplies values in {given.units} by the sizes of their faces")
        return given.values * _sizes(mesh, faces)
    if given.table is not None and len(given.values) != 2:
        raise WhitneyError("--east-north needs two different columns or variables")
    east, north = np.split(given.values, 2)
    to_east, to_north = _normals(mesh, faces).T
    return np.asarray((east * to_east + north * to_north) * _sizes(mesh, faces))


def _sizes(mesh: Mesh, faces: Array) -> Array:
    """The lengths of edges, or the areas of polygons as they are seen along their normals."""
    from ...io.reading.repair.polyhedra import area_vectors

    geometry = geometry_of(mesh)
    sizes = np.zeros(len(faces))
    for rows, corners in as_rings(faces, "faces", len(mesh.points)).by_size():
        vertices = geometry.vertices_of(corners)
        if corners.shape[1] == 2:
            sizes[rows] = geometry.simplex_measures(vertices)
        else:
            sizes[rows] = np.linalg.norm(area_vectors(vertices), axis=1)
    return sizes


def _normals(mesh: Mesh, faces: Array) -> Array:
    """The east and north parts (F, 2) of the unit vector to the right of each edge."""
    is_plane = mesh.dim == mesh.embedding_dim == 2
    if not (is_plane or is_globe(mesh)):
        raise WhitneyError("--east-north is for meshes in the plane or on a sphere")
    rows = as_rings(faces, "faces", len(mesh.points)).corners.reshape(-1, 2)
    starts, ends = geometry_of(mesh).vertices_of(rows.T)
    if is_plane:
        normals = (ends - starts)[:, ::-1] * [1, -1]
    else:
        axes = [from_east_north(starts + ends, *unit) for unit in np.eye(2)]
        normals = np.einsum("afj,fj->fa", axes, np.cross(ends, starts))
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return np.asarray(normals / np.where(lengths > 0, lengths, 1))
