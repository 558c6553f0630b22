"""`whitneyfe fit-values` and `from-data`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import numpy as np
import typer

from ..._util.arguments import as_choice
from ..._util.arrays import Array
from ...element.methods.named import METHODS as KNOWN_METHODS
from ...element.methods.named import Method
from ...errors import WhitneyError
from ...mesh.field import MeshField
from ...mesh.mesh import Mesh
from ...mesh.projection import project
from ...mesh.space import MeshSpace
from ..app import command
from ..common import element_of, say
from ..delivery import Job, Outputs
from ..messages import naming_lines
from ..options import (
    ELEMENTS,
    METHODS,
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
from ..source import MeshSource, require_mesh_first
from .globe import in_space, is_globe, tangent_vectors
from .measurements import (
    importance_of,
    read_values,
    support_vertices,
)
from .options import (
    At,
    Fitting,
    TableFormat,
    indices_of,
)

if TYPE_CHECKING:
    from ...recovery.point_data import Location

Degree = Annotated[
    int | None, of_space(f"By default 0 for numbers and 1 for vectors. {ELEMENTS}", "--k", "-k")
]

_FOR_SCATTERED_DATA = Fitting(smoothing="auto", penalty="curvature")
_PLACES: Sequence["Location"] = ("points", "cells")
_VECTORS = (["u", "v", "w"], ["u", "v"])


def describe_fit(u: MeshField, count: int, noun: str) -> None:
    """Print how a fit to `count` rows or values went."""
    from ...recovery.fit import MeshFitReport

    assert isinstance(u.report, MeshFitReport)
    say("measured", f"{u.report.count} of {count} {noun}")
    say("residual", f"{u.report.residual:.3e}")
    if u.report.smoothing:
        filled = len(u.report.undetermined_cells)
        say("smoothing", f"{u.report.smoothing:g}, which fills {filled} undetermined cells")
    say("L2 norm", f"{u.norm():.9g}")


@command
def fit_values(
    mesh_file: MeshFile,
    data: Annotated[
        Path,
        typer.Argument(
            metavar="DATA",
            help="A table with one point per row: x, y, z, then value or u, v, w. On a sphere "
            "also lon, lat in degrees, with u to the east and v to the north.",
        ),
    ],
    *,
    k: Degree = None,
    r: Order = 2,
    proxy: ProxyName = None,
    full: Full = False,
    value: Annotated[
        list[str] | None,
        of_data(
            "A column of values, or U for Ux, Uy, Uz. Repeat it for each component.", metavar="NAME"
        ),
    ] = None,
    direction: Annotated[
        list[str] | None,
        of_data(
            "Likewise, the unit vectors along which single values were measured.", metavar="NAME"
        ),
    ] = None,
    table_format: TableFormat,
    fitting: Fitting = _FOR_SCATTERED_DATA,
    outputs: Outputs,
    source: MeshSource,
    workers: Workers = -1,
) -> None:
    """Fit a field to numbers or vectors measured at points.

    With `--closed` the field is free of curl, or of divergence with `--proxy flux`.

    Example: `whitneyfe fit-values lake.msh probes.csv --proxy flux --closed`
    """
    from ...io.tables import Wanted
    from ...recovery.fit_values import fit_values as fit_field

    options = fitting.keywords()
    require_mesh_first(mesh_file, data)
    job = Job(outputs, mesh_file, data)
    wanted = Wanted(value or [], () if direction else _VECTORS, direction or [], degrees=True)
    table = read_values(data, wanted, table_format)
    if table.k > 0 or table.has_cells:
        raise WhitneyError(
            f"the rows of {data} are no points; `whitneyfe fit` and `reconstruct` take integrals"
        )
    source = source.of(mesh_file)
    mesh = source.read()
    columns = ", ".join(table.names)
    if table.in_degrees:
        columns += ", as east and north" if len(table.names) == 2 else ""
        with naming_lines(data, table.lines):
            table = in_space(table, mesh)
    if k is None:
        is_vector = table.values.shape[1] > 1 or table.directions is not None
        k = mesh.dim - 1 if proxy == "flux" else int(is_vector)
    space = MeshSpace(mesh, element_of(mesh, k, r, proxy, full))
    with naming_lines(data, table.lines), job.running("fitting") as progress:
        size = space.value_size if table.directions is None else 1
        importance, exact = importance_of(None if table.sigma is None else table.sigma[:, :size])
        u = fit_field(
            space,
            support_vertices(table, mesh, table_format.first_point)[:, 0],
            _for_space(table.values, list(table.names), size, k),
            importance,
            directions=table.directions,
            exact=exact,
            workers=workers,
            progress=progress,
            **options,
        )
    job.describe(u)
    say("columns", columns)
    if fitting.closed and 0 < k < mesh.dim:
        say("closed", f"free of {'divergence' if space.proxy == 'flux' else 'curl'}")
    describe_fit(u, len(table.values) * size, "values")
    job.deliver(u, source)


def _for_space(values: Array, names: list[str], size: int, k: int) -> Array:
    """The columns, if there is one for each value of the field. A plane one may have a third."""
    if len(names) != size and (size, len(names)) != (2, 3):
        raise WhitneyError(
            f"it has the values {', '.join(map(repr, names))}, but with k = {k} and these "
            f"options a row needs {size}; name them by --value, and single components with "
            "their --direction"
        )
    return values


@command
def from_data(
    mesh_file: MeshFile,
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME...", help="Point or cell data of the file, or one for each component."
        ),
    ],
    *,
    k: Degree = None,
    r: Annotated[
        int | None,
        of_space("Project the data onto the conforming element of this order.", "--r", "-r"),
    ] = None,
    proxy: ProxyName = None,
    on: Annotated[
        str | None, of_data("points or cells, if the file has both of that name.", metavar="PLACE")
    ] = None,
    at: At = None,
    method: Annotated[str, of_method(f"With --r. {METHODS}", metavar="NAME")] = "weighted",
    outputs: Outputs,
    source: MeshSource,
    workers: Workers = -1,
) -> None:
    """Make a field of the point or cell data in a mesh file.

    It is linear between the points, or constant in each cell. `whitneyfe info MESH` lists the
    names. On a sphere, two components are east and north.

    Example: `whitneyfe from-data magnet.vtu B -k 2 -r 2 -o b.npz`
    """
    from ...recovery.point_data import from_data as make_form

    job = Job(outputs, mesh_file)
    source = source.of(mesh_file)
    location = None if on is None else as_choice(on, "--on", _PLACES)
    if as_choice(method, "--method", KNOWN_METHODS) != "weighted" and r is None:
        raise WhitneyError("--method says how the data are projected, and needs --r")
    if source.is_ugrid:
        values, location, name = _from_netcdf(mesh_file, names, indices_of(at), location)
        source = source.holding(name)
        mesh = source.read()
    elif at:
        raise WhitneyError("--at is for UGRID netCDF files")
    else:
        mesh = source.read()
        values, location = _from_mesh(mesh, names, location)
    place = "points" if location == "points" else "cells"
    if is_globe(mesh) and values.shape[1:] == (2,):
        values = tangent_vectors(mesh, values, location)
        place += ", as east and north"
    with job.running("projecting") as progress:
        u = make_form(mesh, values, on=location, k=k, proxy=unchecked_proxy(proxy))
        if r is not None:
            u = project(
                *(u, mesh, u.space.k, r),
                method=cast(Method, method),
                proxy=u.space.proxy,
                workers=workers,
                progress=progress,
            )
    job.describe(u)
    say("data", f"{', '.join(names)}, on the {place}")
    say("L2 norm", f"{u.norm():.9g}")
    job.deliver(u, source)


def _from_mesh(mesh: Mesh, names: list[str], on: "Location | None") -> tuple[Array, "Location"]:
    """The arrays of these names side by side, and what they are on."""
    from ...recovery.point_data import named_data

    arrays, locations = zip(*(named_data(mesh, name, on) for name in names), strict=True)
    if len(set(locations)) > 1:
        raise WhitneyError(f"some of {', '.join(names)} are point data, and some cell data")
    if len(names) > 1 and any(array.ndim > 1 for array in arrays):
        raise WhitneyError(f"each of {', '.join(names)} must be one component; name one vector")
    return arrays[0] if len(names) == 1 else np.column_stack(arrays), locations[0]


def _from_netcdf(
    path: Path, names: list[str], at: dict[str, int], on: "Location | None"
) -> tuple[Array, "Location", str]:
    """Likewise, with the name of their mesh."""
    from ...io.volumes.ugrid import read_variables

    variables = read_variables(path, names, at)
    first = variables[0]
    if first.location == "edge":
        raise WhitneyError(f"{names[0]} lies on edges; `whitneyfe from-fluxes` takes such values")
    if on is not None and (on == "points") != (first.location == "node"):
        raise WhitneyError(f"{names[0]} lies on the {first.location}s; leave out --on")
    for name, variable in zip(names, variables, strict=True):
        if variable.axes:
            indices = " ".join(f"--at {axis}=0" for axis in variable.axes)
            raise WhitneyError(f"{name} has several sets of values; choose one, as by {indices}")
    values = np.column_stack([variable.values[0] for variable in variables])
    return values, "points" if first.location == "node" else "parents", first.mesh
