"""`whitneyfe project` and `whitneyfe demo`."""

from importlib import resources
from pathlib import Path
from typing import Annotated, cast

import typer

from ..element.callables import Form
from ..element.methods.named import Method
from ..errors import WhitneyError, warn
from ..io.atomic import as_path
from ..mesh import projection
from ..mesh.space import MeshSpace, trimmed_space
from .app import app
from .callables import load_callable
from .common import Job, say
from .expressions import Expression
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
    Workers,
    number_or_word,
    unchecked_proxy,
)

DEMO_FIELD = "-y*exp(z), x*cos(z), sin(2*x*y)/2"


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
    proxy: ProxyName = None,
    conforming: Conforming = True,
    quadrature_degree: Annotated[
        str | None, typer.Option(metavar="DEGREE|adaptive", help="The rule on each small simplex.")
    ] = None,
    name: Annotated[str, typer.Option(help="The field's name in the output.")] = "u",
    derivative: Annotated[
        bool, typer.Option("--derivative", help="Write du too; best with --method commuting.")
    ] = False,
    merge_points: MergePoints = None,
    curved: Curved = False,
    periodic: Periodic = False,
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
    form = load_callable(field_from or "") if field is None else Expression(field)
    mesh = read_mesh(mesh_file, merge_points=merge_points, curved=curved, periodic=periodic)
    if derivative and k == mesh.dim:
        raise WhitneyError(f"--derivative: a form with k = n = {k} has no exterior derivative")
    _require_components(form, trimmed_space(mesh, k, r, unchecked_proxy(proxy)))
    with job.running("projecting") as progress:
        u = projection.project(
            form,
            mesh,
            k,
            r,
            method=cast(Method, method),
            order=order,
            proxy=unchecked_proxy(proxy),
            conforming=conforming,
            quadrature_degree=number_or_word(quadrature_degree, int),
            workers=workers,
            progress=progress,
        )
    job.describe(u)
    with job.running("measuring the error"):
        error = u.error(form, workers=workers)
        norm = u.norm(workers=workers)
    relative = f" ({error / norm:.1e} of the norm)" if norm else ""
    say("L2 error", f"{error:.3e}{relative}")
    if derivative and method != "commuting":
        say("note", "a curl or a divergence may lose an order here; --method commuting keeps it")
    job.deliver(u, name, derivative)


def _require_components(form: Form, space: MeshSpace) -> None:
    """Refuse a formula with the wrong number of components, in the words of the command."""
    if isinstance(form, Expression) and len(form.terms) != space.value_size:
        mesh = space.mesh
        raise WhitneyError(
            f"the field has {len(form.terms)} component(s), but k = {space.k} on cells of "
            f"dimension {mesh.dim} in {mesh.embedding_dim}-D needs {space.value_size}, separated "
            "by commas"
        )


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
        project(mesh_file, k=1, r=3, field=DEMO_FIELD, output=[output / "ring.vtu"], png=png)
    if png is None:
        warn("there is no OpenGL, so there is no picture; on Debian or Ubuntu install libosmesa6")
