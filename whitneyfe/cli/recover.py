"""`whitneyfe fit`, `reconstruct` and `transfer`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from ..errors import WhitneyError
from ..mesh.field import MeshField
from ..mesh.operators.integrals import Outside
from ..mesh.space import trimmed_space
from .app import app
from .common import Job, say
from .measurements import (
    importance_of,
    naming_lines,
    read_measurements,
    support_points,
    support_vertices,
    with_flags,
)
from .options import (
    Conforming,
    Curved,
    MergePoints,
    MeshFile,
    Order,
    Outputs,
    Periodic,
    Png,
    ProxyName,
    Tolerance,
    Workers,
    number_or_word,
    unchecked_proxy,
)

if TYPE_CHECKING:
    from ..recovery.transferring.weights import Fill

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


@app.command()
def fit(
    mesh_file: MeshFile,
    data: TableFile,
    k: Degree = None,
    r: Order = 1,
    output: Outputs = None,
    png: Png = None,
    proxy: ProxyName = None,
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
    curved: Curved = False,
    periodic: Periodic = False,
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
    table = read_measurements(data, k, encoding, decimal, value)
    mesh = read_mesh(mesh_file, merge_points=merge_points, curved=curved, periodic=periodic)
    space = trimmed_space(mesh, table.k, r, unchecked_proxy(proxy))
    with naming_lines(data, table), job.running("fitting") as progress:
        supports = support_vertices(table, mesh, first_point)
        importance, exact = importance_of(table)
        u = fit_field(
            space,
            supports,
            table.values,
            importance,
            smoothing=number_or_word(smoothing, float),
            closed=closed,
            exact=exact,
            outside=cast(Outside, outside),
            tolerance=tolerance,
            workers=workers,
            progress=progress,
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
    proxy: ProxyName = None,
    conforming: Conforming = True,
    value: Value = None,
    first_point: FirstPoint = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    merge_points: MergePoints = None,
    curved: Curved = False,
    periodic: Periodic = False,
    workers: Workers = -1,
) -> None:
    """Reconstruct a field of high order from one integral per mesh edge, face or cell.

    Example: `whitneyfe reconstruct aquifer.vtu fluxes.csv --r 3 --proxy flux -o velocity.vtu`
    """
    from ..io.reading import read_mesh
    from ..recovery.reconstruct import ReconstructionReport
    from ..recovery.reconstruct import reconstruct as reconstruct_field

    job = Job(output, png, mesh_file, data)
    table = read_measurements(data, k, encoding, decimal, value)
    mesh = read_mesh(mesh_file, merge_points=merge_points, curved=curved, periodic=periodic)
    with naming_lines(data, table), job.running("reconstructing") as progress:
        u = reconstruct_field(
            mesh,
            table.values,
            table.k,
            r,
            entities=support_points(table, mesh, first_point),
            proxy=unchecked_proxy(proxy),
            conforming=conforming,
            workers=workers,
            progress=progress,
        )
    job.describe(u)
    assert isinstance(u.report, ReconstructionReport)
    say("measured", f"{u.report.count} of {len(mesh.entities(table.k))} faces")
    if lower := int((u.report.orders < r).sum()):
        say("lower order", f"in {lower} of {len(mesh.cells)} cells, which are too thin or too few")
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
    conforming: Conforming = True,
    bounded: Annotated[
        bool, typer.Option("--bounded", help="Keep a scalar or a density within the old values.")
    ] = False,
    merge_points: MergePoints = None,
    curved: Curved = False,
    periodic: Periodic = False,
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
    old = load(field_file)
    mesh = read_mesh(mesh_file, merge_points=merge_points, curved=curved, periodic=periodic)
    if not isinstance(old, MeshField):
        raise WhitneyError(f"{field_file} holds a field on one simplex, not on a mesh")
    with job.running("transferring") as progress:
        try:
            u = transfer_field(
                old,
                mesh,
                r,
                fill=cast("Fill | None", fill),
                tolerance=tolerance,
                workers=workers,
                progress=progress,
                conforming=conforming,
                bounded=bounded,
            )
        except WhitneyError as error:
            raise WhitneyError(with_flags(str(error))) from None
    job.describe(u)
    assert isinstance(u.report, TransferReport)
    say("uncovered", f"{100 * u.report.uncovered:.3g} % of the new mesh")
    say("lost", f"{100 * u.report.lost:.3g} % of the old mesh")
    if u.space.k == mesh.dim:
        say("total", f"{u.integrate():.12g}, from {old.integrate():.12g}")
    job.deliver(u)
