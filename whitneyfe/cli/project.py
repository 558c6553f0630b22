"""`whitneyfe project` and `whitneyfe demo`."""

import shlex
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from ..element.forms import MeshForm
from ..element.methods.named import Method
from ..errors import WhitneyError, warn
from ..io.atomic import as_path
from ..mesh import projection
from ..mesh.mesh import Mesh
from ..mesh.space import MeshSpace
from .app import command
from .callables import load_form
from .common import element_of, say
from .delivery import Job, Outputs
from .expressions import as_formula, require_components
from .options import (
    ELEMENTS,
    METHODS,
    Conforming,
    Full,
    MeshFile,
    Order,
    ProxyName,
    Workers,
    number_or_word,
    of_data,
    of_method,
    of_output,
    of_space,
)
from .source import MeshSource
from .supports import SUPPORT_SETS, projector_on

DEMO_FIELD = "-y*exp(z), x*cos(z), sin(2*x*y)/2"
DEMO_SCALAR = "sin(2*x*y) + z"


@command
def project(
    context: typer.Context,
    mesh_file: MeshFile,
    *,
    k: Annotated[int, of_space(ELEMENTS, "--k", "-k")],
    r: Order = 1,
    proxy: ProxyName = None,
    full: Full = False,
    conforming: Conforming = True,
    field: Annotated[
        str | None,
        of_data(
            'Arithmetic in x, y and z, with commas between components: "sin(y), x^2, 0".',
            metavar="FORMULA",
        ),
    ] = None,
    field_from: Annotated[
        str | None,
        of_data(
            "A Python function of points (P, d), or a dict of them by group. If it is not "
            "thread-safe, add --workers 1.",
            metavar="FILE.py:NAME",
        ),
    ] = None,
    region: Annotated[
        list[str] | None,
        of_data(
            "The field in a group of cells, as a formula or FILE.py:NAME. Give one for each.",
            metavar="GROUP=FIELD",
        ),
    ] = None,
    method: Annotated[str, of_method(METHODS, metavar="NAME")] = "weighted",
    supports: Annotated[
        str | None,
        of_method(
            "The small pieces of each cell over which the formula is integrated: "
            f"{', '.join(SUPPORT_SETS)}. By default redundant, but minimal for the interpolant "
            "and uniform for commuting.",
            metavar="NAME",
        ),
    ] = None,
    spacing: Annotated[
        str | None,
        of_method("Of the supports: lobatto, the default, or equispaced.", metavar="KIND"),
    ] = None,
    support_order: Annotated[
        int | None,
        of_method(
            "Into how many parts the supports cut an edge. By default 1.5 r for least squares on "
            "redundant or uniform supports, and otherwise r.",
            metavar="N",
        ),
    ] = None,
    order: Annotated[
        int | None,
        of_method("The same as --support-order. The order of the space is --r.", metavar="N"),
    ] = None,
    quadrature_degree: Annotated[
        str | None, of_method("The rule on each support: a degree, or adaptive.", metavar="DEGREE")
    ] = None,
    outputs: Outputs,
    name: Annotated[str, of_output("The field's name in the output.", metavar="TEXT")] = "u",
    derivative: Annotated[
        bool,
        of_output(
            "Write the gradient, curl or divergence too; best with --method commuting.",
            "--derivative",
        ),
    ] = False,
    source: MeshSource,
    workers: Workers = -1,
) -> None:
    """Project a formula onto Lagrange, Nedelec or Raviart-Thomas elements.

    Examples:

    * `whitneyfe project ball.mesh -k 1 -r 3 --field "sin(y), x*z, exp(x)" -o ball.vtu`

    * `whitneyfe project part.msh -k 2 -r 2 --field-from coil.py:b --method commuting -o b.npz`

    * `whitneyfe project square.msh -k 0 -r 8 --field "1/(1+25*x^2)" --supports fekete`

    * `whitneyfe project motor.msh -k 2 --region "coil=0, 0, 1e6" --region air=0 -o j.vtu`
    """
    if (field is not None) + (field_from is not None) + bool(region) != 1:
        raise WhitneyError("give either --field or --field-from, or --region for each region")
    if order is not None:
        _check_older_order(context, order, support_order)
        support_order = order
    job = Job(outputs, mesh_file)
    form: MeshForm
    if region:
        form = _by_region(region)
    else:
        form = load_form(field_from or "") if field is None else as_formula(field)
    source = source.of(mesh_file)
    mesh = source.read()
    if derivative and k == mesh.dim:
        raise WhitneyError(f"--derivative: k = {k} is a density, which has no exterior derivative")
    if region:
        form = _with_tags(cast(Mapping[str, Any], form), mesh)
    element = element_of(mesh, k, r, proxy, full)
    _require_components(form, MeshSpace(mesh, element))
    degree = number_or_word(quadrature_degree, int, "adaptive", "--quadrature-degree")
    with job.running("projecting") as progress:
        options: dict[str, Any] = {
            "quadrature_degree": degree,
            "workers": workers,
            "progress": progress,
        }
        if supports is None and spacing is None:
            u = projection.project(
                form,
                mesh,
                k,
                r,
                method=cast(Method, method),
                order=support_order,
                proxy=element.proxy,
                conforming=conforming,
                family=type(element),
                **options,
            )
        else:
            projector = projector_on(element, method, supports, support_order, spacing)
            u = projection.MeshProjector(mesh, projector, conforming)(form, **options)
    job.describe(u)
    with job.running("measuring the error"):
        error = u.error(form, workers=workers)
        norm = u.norm(workers=workers)
    relative = f" ({error / norm:.1e} of the norm)" if norm else ""
    say("L2 error", f"{error:.3e}{relative}")
    if derivative and method != "commuting":
        say("note", "a curl or a divergence may lose an order here; --method commuting keeps it")
    job.deliver(u, source, name, derivative)


def _check_older_order(context: typer.Context, order: int, support_order: int | None) -> None:
    """Warn where --order may have been meant for the order of the space."""
    if support_order not in (None, order):
        raise WhitneyError("--order is another name of --support-order; give one of them")
    origin = context.get_parameter_source("r")
    if order != 1 and origin is not None and origin.name == "DEFAULT":
        warn(
            f"--order {order} sets the supports, and the space keeps the lowest order, r = 1. For "
            f"a space of order {order} write --r {order}; for the supports, --support-order {order}"
        )


def _by_region(entries: list[str]) -> dict[str, Any]:
    """The forms of --region by name. A name may hold any text, so the last = ends it."""
    forms: dict[str, Any] = {}
    for entry in entries:
        name, _, text = entry.rpartition("=")
        if not name:
            raise WhitneyError(f"--region takes GROUP=FIELD, such as 'iron=0, 0, 1', not {entry!r}")
        if name in forms:
            raise WhitneyError(f"--region gives {name!r} twice")
        try:
            forms[name] = load_form(text.strip(), "--region") if ":" in text else as_formula(text)
        except WhitneyError as error:
            raise WhitneyError(f"in {name!r}, ", error) from error
    return forms


def _with_tags(forms: Mapping[str, Any], mesh: Mesh) -> dict[str | int, Any]:
    """The same by the keys of the mesh. A number that is no name is a tag."""
    keyed: dict[str | int, Any] = {}
    for text, form in forms.items():
        name = text if text in mesh.groups else text.strip()
        key = int(name) if name.isdecimal() and name not in mesh.groups else name
        if key in keyed:
            raise WhitneyError(f"--region gives {key!r} twice")
        keyed[key] = form
    return keyed


def _require_components(form: object, space: MeshSpace, where: str = "") -> None:
    """Refuse a formula with the wrong number of components, in the words of the command."""
    if isinstance(form, Mapping):
        for key, entry in form.items():
            _require_components(entry, space, f" in {key!r}")
    mesh = space.mesh
    place = f"k = {space.k} on cells of dimension {mesh.dim} in {mesh.embedding_dim}-D"
    require_components(form, space.value_size, f"the field{where}", place)


@command
def demo(
    context: typer.Context,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for the results.")
    ] = Path("whitneyfe-demo"),
    png: Annotated[
        Path | None, typer.Option(help="The picture; by default ring.png in that folder.")
    ] = None,
    k: Annotated[int, of_space(ELEMENTS, "--k", "-k")] = 1,
    r: Order = 3,
) -> None:
    """Try it out: project a swirl on a small ring, and draw it.

    Example: `whitneyfe demo -o results`
    """
    from ..viz.backend import can_render

    as_path(output).mkdir(parents=True, exist_ok=True)
    if png is None and can_render():
        png = output / "ring.png"
    mesh_file = as_path(output) / "ring.msh"
    ring = (resources.files(__package__) / "ring.msh").read_bytes()
    if mesh_file.exists() and mesh_file.read_bytes() != ring:
        mesh_file = mesh_file.with_name("whitneyfe-ring.msh")  # the other one is the user's
    mesh_file.write_bytes(ring)
    field = DEMO_FIELD if k in (1, 2) else DEMO_SCALAR
    print(f'whitneyfe project {shlex.quote(str(mesh_file))} --k {k} --r {r} --field "{field}"')
    outputs = Outputs([output / "ring.vtu"], png=png)
    project(context, mesh_file, k=k, r=r, field=field, outputs=outputs, source=MeshSource())
    if png is None:
        warn("there is no OpenGL, so there is no picture; on Debian or Ubuntu install libosmesa6")
