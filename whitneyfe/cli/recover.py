"""`whitneyfe fit`, `reconstruct` and `transfer`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

from .._util.arrays import Array, listing
from ..errors import WhitneyError
from ..mesh.field import MeshField
from ..mesh.mesh import Mesh
from ..mesh.space import trimmed_space
from .app import app
from .common import (
    Conforming,
    Job,
    MergePoints,
    MeshFile,
    Order,
    Outputs,
    Png,
    Proxy,
    Tolerance,
    Workers,
    number_or_word,
    say,
)

if TYPE_CHECKING:
    from ..io.tables import Table

TableFile = Annotated[
    Path,
    typer.Argument(
        metavar="DATA",
        help="A table with one support per row: x0, y0, x1, y1, ... or p0, p1, ..., then value.",
    ),
]
Degree = Annotated[
    int | None, typer.Option("--k", "-k", help="The dimension that the table's supports must have.")
]
Encoding = Annotated[str | None, typer.Option(help="The table's encoding, such as cp1252.")]
Decimal = Annotated[str | None, typer.Option(help="The table's decimal mark, where in doubt.")]
Value = Annotated[str | None, typer.Option(help="The name of the column of measured values.")]
FirstPoint = Annotated[
    int | None, typer.Option(min=0, max=1, help="Whether the table counts points from 0 or 1.")
]


def _read(
    path: Path, k: int | None, encoding: str | None, decimal: str | None, value: str | None
) -> "Table":
    from ..io.tables import read_table

    table = read_table(path, encoding=encoding, decimal=decimal, value=value)
    if k not in (None, table.k):
        raise WhitneyError(f"{path} has supports with k = {table.k}, but --k is {k}")
    return table


@contextmanager
def _naming_lines(path: Path, table: "Table") -> Iterator[None]:
    """In a message, turn numbers of supports into lines of the table, and keywords into flags."""

    def lines(match: re.Match[str]) -> str:
        rows = np.array(match[2].split(", "), dtype=int)
        return f"{match[1]} on line{'s' * (len(rows) > 1)} {listing(table.lines[rows])}"

    try:
        yield
    except WhitneyError as error:
        message = re.sub(r"\b(supports?|entities) (\d+(?:, \d+)*)", lines, str(error))
        raise WhitneyError(f"{path}: {_as_flags(message)}") from None


def _as_flags(message: str) -> str:
    return re.sub(r"\b(outside|smoothing|fill)='(\w+)'", r"--\1 \2", message)


def _point_numbers(table: "Table", mesh: Mesh, first: int | None) -> Array:
    """The table's point numbers, counted from 0. Only one way of counting may make sense."""
    rows, count = np.asarray(table.entities), len(mesh.points)
    starts = [0, 1] if first is None else [first]
    possible = [start for start in starts if rows.min() >= start and rows.max() < count + start]
    if not possible:
        raise WhitneyError(
            f"its point numbers run from {rows.min()} to {rows.max()}, which does not fit the "
            f"mesh's {count} points, counted from {' or '.join(map(str, starts))}"
        )
    if len(possible) > 1 and table.k <= mesh.dim:
        strays = [np.flatnonzero(mesh.topology.find(rows - start) < 0) for start in possible]
        if all(map(len, strays)):
            raise WhitneyError(
                f"supports {listing(min(strays, key=len))} are not faces of the mesh, so nothing "
                "shows whether points count from 0 or from 1; mend them, or pass --first-point"
            )
        possible = [start for start in possible if len(strays[start]) == 0]
    if len(possible) > 1:
        raise WhitneyError("its point numbers could count from 0 or from 1; pass --first-point")
    return rows - possible[0]


def _matching_points(table: "Table", mesh: Mesh) -> Array:
    """The mesh point at each vertex in the table: 100 times nearer than any other."""
    from scipy.spatial import KDTree

    vertices, used = np.asarray(table.vertices), mesh.entities(0)[:, 0]
    flat = mesh.as_points(vertices.reshape(-1, vertices.shape[2]))
    distances, nearest = KDTree(mesh.points[used]).query(np.nan_to_num(flat), 2)
    matched = (100 * distances[:, 0] < distances[:, 1]) & ~np.isnan(flat[:, 0])
    if not matched.all():
        rows = np.unique(np.flatnonzero(~matched) // vertices.shape[1])
        raise WhitneyError(
            f"supports {listing(rows)} have a vertex that is not at one point of the mesh; "
            "`whitneyfe fit` takes supports that lie anywhere"
        )
    return used[nearest[:, 0]].reshape(vertices.shape[:2])


def _importance(table: "Table") -> tuple[Array | None, Array | None]:
    """1/sigma^2, and the rows that a sigma of zero makes exact."""
    if table.sigma is None:
        return None, None
    return np.where(table.sigma > 0, table.sigma, 1.0) ** -2.0, table.sigma == 0


@app.command()
def fit(
    mesh_file: MeshFile,
    data: TableFile,
    k: Degree = None,
    r: Order = 1,
    output: Outputs = None,
    png: Png = None,
    proxy: Proxy = None,
    smoothing: Annotated[
        str, typer.Option(metavar="NUMBER|auto", help="Fill cells that have too few data.")
    ] = "0",
    closed: Annotated[bool, typer.Option("--closed", help="Demand du = 0.")] = False,
    outside: Annotated[
        str, typer.Option(help="raise, or ignore the parts of supports outside the mesh.")
    ] = "raise",
    tolerance: Tolerance = 0.0,
    value: Value = None,
    first_point: FirstPoint = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    merge_points: MergePoints = None,
    workers: Workers = -1,
) -> None:
    """Fit a field to integrals measured over supports that lie anywhere in a mesh.

    A column sigma weighs each row, and a sigma of 0 makes it exact.

    Example: `whitneyfe fit lake.msh rays.csv --r 2 --smoothing auto -o flow.vtu`
    """
    from ..io.reading import read_mesh
    from ..recovery.fit import MeshFitReport
    from ..recovery.fit import fit as fit_field

    job = Job(output, png, mesh_file, data)
    table = _read(data, k, encoding, decimal, value)
    mesh = read_mesh(mesh_file, merge_points=merge_points)
    space = trimmed_space(mesh, table.k, r, proxy)
    with _naming_lines(data, table), job.running("fitting"):
        supports = table.vertices
        if supports is None:
            supports = mesh.points[_point_numbers(table, mesh, first_point)]
        importance, exact = _importance(table)
        u = fit_field(
            space,
            supports,
            table.values,
            importance,
            smoothing=number_or_word(smoothing, float),
            closed=closed,
            exact=exact,
            outside=outside,
            tolerance=tolerance,
            workers=workers,
        )
    job.describe(u)
    assert isinstance(u.report, MeshFitReport)
    say("measured", f"{u.report.count} of {len(table.values)} rows")
    say("residual", f"{u.report.residual:.3e}")
    if u.report.smoothing:
        filled = len(u.report.undetermined_cells)
        say("smoothing", f"{u.report.smoothing:g}, which fills {filled} undetermined cells")
    say("L2 norm", f"{u.norm():.9g}")
    job.deliver(u)


@app.command()
def reconstruct(
    mesh_file: MeshFile,
    data: TableFile,
    k: Degree = None,
    r: Order = 1,
    output: Outputs = None,
    png: Png = None,
    proxy: Proxy = None,
    conforming: Conforming = True,
    value: Value = None,
    first_point: FirstPoint = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    merge_points: MergePoints = None,
    workers: Workers = -1,
) -> None:
    """Reconstruct a field of high order from one integral per mesh edge, face or cell.

    Example: `whitneyfe reconstruct aquifer.vtu fluxes.csv --r 3 --proxy flux -o velocity.vtu`
    """
    from ..io.reading import read_mesh
    from ..recovery.reconstruct import ReconstructionReport
    from ..recovery.reconstruct import reconstruct as reconstruct_field

    job = Job(output, png, mesh_file, data)
    table = _read(data, k, encoding, decimal, value)
    mesh = read_mesh(mesh_file, merge_points=merge_points)
    with _naming_lines(data, table), job.running("reconstructing") as progress:
        by_number = table.entities is not None
        u = reconstruct_field(
            mesh,
            table.values,
            table.k,
            r,
            entities=_point_numbers(table, mesh, first_point)
            if by_number
            else _matching_points(table, mesh),
            proxy=proxy,
            conforming=conforming,
            workers=workers,
            progress=progress,
        )
    job.describe(u)
    assert isinstance(u.report, ReconstructionReport)
    say("measured", f"{u.report.count} of {len(mesh.entities(table.k))} faces")
    say("L2 norm", f"{u.norm():.9g}")
    job.deliver(u)


@app.command()
def transfer(
    field_file: Annotated[
        Path, typer.Argument(metavar="FIELD", help="A field that was saved as .npz.")
    ],
    mesh_file: MeshFile,
    r: Annotated[
        int | None, typer.Option("--r", "-r", help="The new order; by default the old one.")
    ] = None,
    output: Outputs = None,
    png: Png = None,
    fill: Annotated[
        str | None, typer.Option(help="nearest or zero, for parts outside the old mesh.")
    ] = None,
    tolerance: Tolerance = 0.0,
    merge_points: MergePoints = None,
    workers: Workers = -1,
) -> None:
    """Move a saved field to another mesh, keeping its integrals and du = 0.

    Example: `whitneyfe transfer flow.npz finer.msh -o finer.npz -o finer.vtu`
    """
    from ..io.reading import read_mesh
    from ..io.saved import load
    from ..recovery.transfer import TransferReport
    from ..recovery.transfer import transfer as transfer_field

    job = Job(output, png, field_file, mesh_file)
    old, mesh = load(field_file), read_mesh(mesh_file, merge_points=merge_points)
    if not isinstance(old, MeshField):
        raise WhitneyError(f"{field_file} holds a field on one simplex, not on a mesh")
    with job.running("transferring") as progress:
        try:
            u = transfer_field(
                old, mesh, r, fill=fill, tolerance=tolerance, workers=workers, progress=progress
            )
        except WhitneyError as error:
            raise WhitneyError(_as_flags(str(error))) from None
    job.describe(u)
    assert isinstance(u.report, TransferReport)
    say("uncovered", f"{100 * u.report.uncovered:.3g} % of the new mesh")
    say("lost", f"{100 * u.report.lost:.3g} % of the old mesh")
    if u.space.k == mesh.dim:
        say("total", f"{u.integrate():.12g}, from {old.integrate():.12g}")
    job.deliver(u)
