"""`whitneyfe fit`, `reconstruct` and `transfer`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, cast

import typer

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.field import MeshField
from ...mesh.space import MeshSpace
from ..app import command
from ..common import element_of, say
from ..delivery import Job, Outputs
from ..messages import naming_lines
from ..options import (
    ELEMENTS,
    Conforming,
    Full,
    MeshFile,
    Order,
    ProxyName,
    Workers,
    of_data,
    of_method,
    of_space,
    unchecked_proxy,
)
from ..source import MeshSource, are_one_file, is_saved_field, require_mesh_first
from .faces import cell_totals, face_rows, read_face_data
from .measurements import (
    flux_sign,
    importance_of,
    read_measurements,
    supports_of,
    warn_of_circulations,
)
from .options import (
    At,
    Fitting,
    RegionNames,
    TableFormat,
    indices_of,
    regions_of,
)
from .values import describe_fit

if TYPE_CHECKING:
    from ...recovery.transferring.weights import Fill

TableFile = Annotated[
    Path,
    typer.Argument(
        metavar="DATA",
        help="A table with a row for each point, segment, triangle or cell: its corners as x0, y0, "
        "x1, y1, ... or as point numbers p0, p1, ..., and the integral over it as value.",
    ),
]
Degree = Annotated[
    int | None,
    of_space(f"The table's rows give it, and this checks them. {ELEMENTS}", "--k", "-k"),
]
Value = Annotated[
    str | None, of_data("The column of the integrals, if it is not value.", metavar="NAME")
]


@command
def fit(
    mesh_file: MeshFile,
    data: TableFile,
    *,
    k: Degree = None,
    r: Order = 1,
    proxy: ProxyName = None,
    full: Full = False,
    value: Value = None,
    table_format: TableFormat,
    fitting: Fitting,
    outputs: Outputs,
    source: MeshSource,
    workers: Workers = -1,
) -> None:
    """Fit a field to integrals over segments or triangles that lie anywhere.

    Those are the supports, and the fit is by least squares. A column sigma gives each row's
    standard deviation, and a sigma of 0 makes it exact.

    Example: `whitneyfe fit lake.msh rays.csv -r 2 --smoothing auto -o flow.vtu`
    """
    from ...recovery.fit import fit as fit_field

    options = fitting.keywords()
    require_mesh_first(mesh_file, data)
    job = Job(outputs, mesh_file, data)
    table = read_measurements(data, k, table_format, value)
    source = source.of(mesh_file)
    mesh = source.read()
    warn_of_circulations(mesh, table.k, proxy, flux_sign(value))
    space = MeshSpace(mesh, element_of(mesh, table.k, r, proxy, full))
    with naming_lines(data, table.lines), job.running("fitting") as progress:
        supports = supports_of(table, mesh, table_format.first_point)
        importance, exact = importance_of(table.sigma)
        u = fit_field(
            space,
            supports,
            table.values,
            importance,
            exact=exact,
            workers=workers,
            progress=progress,
            **options,
        )
    job.describe(u)
    describe_fit(u, len(table.values), "rows")
    job.deliver(u, source)


@command
def reconstruct(
    mesh_file: MeshFile,
    data: TableFile,
    *,
    k: Degree = None,
    r: Order = 1,
    proxy: ProxyName = None,
    conforming: Conforming = True,
    value: Value = None,
    at: At = None,
    table_format: TableFormat,
    regions: RegionNames = None,
    outputs: Outputs,
    source: MeshSource,
    workers: Workers = -1,
) -> None:
    """Make a field of high order from one integral per edge, face or cell.

    A face may be a polygon, and a column `cell` gives totals in the cells of the mesh file. DATA
    may also be a UGRID netCDF file, with `--value` for a variable on its edges. For the fluxes of
    a finite-volume code, `whitneyfe from-fluxes` also keeps walls tight and cells in balance.

    Example: `whitneyfe reconstruct aquifer.vtu fluxes.csv -r 3 --proxy flux -o velocity.vtu`
    """
    from ...recovery.reconstruct import ReconstructionReport
    from ...recovery.reconstruct import reconstruct as reconstruct_field

    require_mesh_first(mesh_file, data)
    job = Job(outputs, mesh_file, data)
    names = [] if value is None else [value]
    given = read_face_data(data, names, indices_of(at), table_format)
    if len(given.names) > 1:
        raise WhitneyError(f"{data} has {len(given.names)} sets of values; {given.how_to_choose}")
    if given.are_speeds:
        raise WhitneyError(
            f"{value} is in {given.units}, so it is no total over the edges; "
            "`whitneyfe from-fluxes --velocity` takes normal velocities"
        )
    source = source.of(mesh_file)
    if are_one_file(data, mesh_file):
        source = source.holding(given.mesh_name)
    mesh = source.read()
    materials = regions_of(regions, mesh)
    with given.naming_rows(), job.running("reconstructing") as progress:
        entities: Array | Literal["parents"]
        if given.table is not None and given.table.has_cells and k in (None, mesh.dim):
            k = mesh.dim
            entities = "parents"
            (weights,) = cell_totals(given.table, mesh, table_format.first_point)
        else:
            k, entities = face_rows(given, mesh, k, table_format.first_point)
            (weights,) = given.values
            sign = flux_sign(value) if given.table else "UGRID files mostly hold fluxes there"
            warn_of_circulations(mesh, k, proxy, sign)
        u = reconstruct_field(
            mesh,
            weights,
            k,
            r,
            entities=entities,
            proxy=unchecked_proxy(proxy),
            conforming=conforming,
            workers=workers,
            progress=progress,
            regions=materials,
        )
    job.describe(u)
    assert isinstance(u.report, ReconstructionReport)
    if isinstance(entities, str) or entities.shape[1] > k + 1:
        say("measured", f"{u.report.count} {'cells' if k == mesh.dim else 'faces'} of the file")
    else:
        say("measured", f"{u.report.count} of {len(mesh.entities(k))} faces")
    if lower := int((u.report.orders < r).sum()):
        say("lower order", f"in {lower} of {len(mesh.cells)} cells, which are too thin or too few")
    say("L2 norm", f"{u.norm():.9g}")
    job.deliver(u, source)


@command
def transfer(
    field_file: Annotated[
        Path, typer.Argument(metavar="FIELD", help="A field that was saved as .npz.")
    ],
    mesh_file: MeshFile,
    *,
    k: Annotated[
        int | None,
        of_space(f"The field keeps its own, and this checks it. {ELEMENTS}", "--k", "-k"),
    ] = None,
    r: Annotated[
        int | None, of_space("The new order; by default the old one.", "--r", "-r")
    ] = None,
    conforming: Conforming = True,
    fill: Annotated[
        str | None,
        of_method(
            "Outside the old mesh: nearest continues the nearest cell, and zero adds nothing.",
            metavar="CHOICE",
        ),
    ] = None,
    tolerance: Annotated[
        float, of_method("A distance by which the meshes may miss each other.", metavar="LENGTH")
    ] = 0.0,
    bounded: Annotated[
        bool, of_method("Keep a scalar or a density within the old values.", "--bounded")
    ] = False,
    outputs: Outputs,
    source: MeshSource,
    workers: Workers = -1,
) -> None:
    """Move a saved field to another mesh, and keep its integrals.

    A field without curl or without divergence stays so.

    Example: `whitneyfe transfer flow.npz finer.msh -o finer.npz -o finer.vtu`
    """
    from ...io.saved import load
    from ...recovery.transfer import TransferReport
    from ...recovery.transfer import transfer as transfer_field

    job = Job(outputs, field_file, mesh_file)
    if is_saved_field(mesh_file) and not is_saved_field(field_file):
        raise WhitneyError(f"the saved field {mesh_file} comes first, and then the new mesh")
    old = load(field_file)
    if not isinstance(old, MeshField):
        raise WhitneyError(f"{field_file} holds a field on one simplex, not on a mesh")
    if k not in (None, old.space.k):
        raise WhitneyError(
            f"{field_file} has k = {old.space.k}, which a transfer keeps; --k is {k}"
        )
    source = source.of(mesh_file)
    mesh = source.read()
    with job.running("transferring") as progress:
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
    job.describe(u)
    assert isinstance(u.report, TransferReport)
    say("uncovered", f"{100 * u.report.uncovered:.3g} % of the new mesh")
    say("lost", f"{100 * u.report.lost:.3g} % of the old mesh")
    if u.space.k == mesh.dim:
        say("total", f"{u.integrate():.12g}, from {old.integrate():.12g}")
    job.deliver(u, source)
