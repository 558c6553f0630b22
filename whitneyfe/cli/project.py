"""`whitneyfe project` and `whitneyfe demo`."""

import sys
from importlib import resources
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import typer

from .._util.arrays import Array
from ..element.callables import SHAPE_ERRORS, Form
from ..errors import WhitneyError, warn
from ..io.atomic import as_path
from ..mesh import projection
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
    Workers,
    number_or_word,
    say,
)
from .expressions import Expression

DEMO_FIELD = "-y*exp(z), x*cos(z), sin(2*x*y)/2"


def _load_callable(reference: str) -> Form:
    """The callable that ``file.py:name`` names. The file is run, as Python would import it."""
    file, _, name = reference.rpartition(":")
    path = as_path(file)
    if not file or not name.isidentifier():
        raise WhitneyError(f"--field-from takes file.py:name, not {reference!r}")
    if not path.is_file():
        raise WhitneyError(f"--field-from: there is no file {path}")
    module = sys.modules["_whitneyfe_field"] = ModuleType("_whitneyfe_field")
    module.__file__ = str(path)
    sys.path.append(str(path.resolve().parent))
    try:
        loader = SourceFileLoader(module.__name__, str(path))
        exec(loader.source_to_code(path.read_bytes(), str(path)), vars(module))
    except (Exception, SystemExit) as error:
        raise WhitneyError(f"{path} raised {type(error).__name__}: {error}") from error
    function = getattr(module, name, None)
    if not callable(function):
        raise WhitneyError(f"{path} defines no callable named {name!r}")

    def form(points: Array) -> Any:
        try:
            return function(points)
        except Exception as error:
            if type(error) in SHAPE_ERRORS:
                raise  # the caller explains the shapes that it passes and expects
            raise WhitneyError(f"{reference} raised {type(error).__name__}: {error}") from error

    return form


@app.command()
def project(
    mesh_file: MeshFile,
    k: Annotated[
        int,
        typer.Option("--k", "-k", help="0: values. 1: circulations. n - 1: fluxes. n: densities."),
    ],
    r: Order = 1,
    field: Annotated[
        str | None, typer.Option(help="Arithmetic in x, y, z, with commas between components.")
    ] = None,
    field_from: Annotated[
        str | None,
        typer.Option(
            metavar="FILE.py:NAME",
            help="A Python callable of points (P, d). If it is not thread-safe, add --workers 1.",
        ),
    ] = None,
    output: Outputs = None,
    png: Png = None,
    method: Annotated[
        str, typer.Option(help="weighted, ls, interpolant or commuting.")
    ] = "weighted",
    order: Annotated[
        int | None, typer.Option(help="The order of the supports; 1.5 r by default.")
    ] = None,
    proxy: Proxy = None,
    conforming: Conforming = True,
    quadrature_degree: Annotated[
        str | None, typer.Option(metavar="DEGREE|adaptive", help="The rule on each small simplex.")
    ] = None,
    name: Annotated[str, typer.Option(help="The field's name in the output.")] = "u",
    derivative: Annotated[bool, typer.Option("--derivative", help="Write du too.")] = False,
    merge_points: MergePoints = None,
    workers: Workers = -1,
) -> None:
    """Project a formula onto Whitney forms on a mesh.

    Examples:

    * `whitneyfe project ball.mesh --k 1 --r 3 --field "sin(y), x*z, exp(x)" -o ball.vtu`

    * `whitneyfe project part.msh --k 2 --r 2 --field-from coil.py:b --method commuting -o b.npz`
    """
    from ..io.reading import read_mesh

    if (field is None) == (field_from is None):
        raise WhitneyError("give either --field or --field-from")
    job = Job(output, png, mesh_file)
    form = _load_callable(field_from or "") if field is None else Expression(field)
    mesh = read_mesh(mesh_file, merge_points=merge_points)
    if derivative and k == mesh.dim:
        raise WhitneyError(f"--derivative: a form with k = n = {k} has no exterior derivative")
    size = trimmed_space(mesh, k, r, proxy).value_size
    if isinstance(form, Expression) and len(form.terms) != size:
        raise WhitneyError(
            f"the field has {len(form.terms)} component(s), but k = {k} on cells of dimension "
            f"{mesh.dim} in {mesh.embedding_dim}-D needs {size}, separated by commas"
        )
    with job.running("projecting") as progress:
        u = projection.project(
            form,
            mesh,
            k,
            r,
            method=method,
            order=order,
            proxy=proxy,
            conforming=conforming,
            quadrature_degree=number_or_word(quadrature_degree, int),
            workers=workers,
            progress=progress,
        )
    job.describe(u)
    with job.running("measuring the error"):
        error, norm = u.error(form, workers=workers), u.norm(workers=workers)
    say("L2 error", f"{error:.3e}" + (f" ({error / norm:.1e} of the norm)" if norm else ""))
    job.deliver(u, name, derivative)


@app.command()
def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for the results.")
    ] = Path("whitneyfe-demo"),
    png: Annotated[
        Path | None, typer.Option(help="The picture; by default ring.png in that folder.")
    ] = None,
) -> None:
    """Project a swirling field on a small ring that comes with the package, and draw it.

    Example: `whitneyfe demo -o results`
    """
    from ..viz.backend import can_render

    as_path(output).mkdir(parents=True, exist_ok=True)
    if png is None and can_render():
        png = output / "ring.png"
    with resources.as_file(resources.files(__package__) / "ring.msh") as mesh_file:
        print(f'whitneyfe project ring.msh --k 1 --r 3 --field "{DEMO_FIELD}"')
        project(mesh_file, 1, 3, DEMO_FIELD, output=[output / "ring.vtu"], png=png)
    if png is None:
        warn("there is no OpenGL, so there is no picture; on Debian or Ubuntu install libosmesa6")
