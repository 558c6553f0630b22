"""`whitneyfe show`."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, cast

import numpy as np
import typer

from .._util.arguments import as_choice, as_integer
from .._util.arrays import Array
from ..element.fields import Field
from ..element.selection import Random
from ..element.simplex import ReferenceSimplex
from ..element.supports import SupportSet
from ..errors import WhitneyError
from ..io.atomic import as_path
from ..mesh.field import MeshField
from ..mesh.mesh import Mesh
from ..mesh.space import MeshSpace
from .app import command
from .expressions import as_formula, require_components
from .source import MeshSource, is_saved_field
from .supports import SUPPORT_SETS, set_name, support_set

if TYPE_CHECKING:
    from ..viz.options import Axis, Direction, OnePlane

Drawable: TypeAlias = Field | MeshField | Mesh | MeshSpace | SupportSet

_SETS = [*SUPPORT_SETS, "random"]

# The support set that is drawn where its options are left out.
_USUAL_N = 2
_USUAL_K = 1
_USUAL_ORDER = 4
_USUAL_RANDOM_COUNT = 30


def _option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    """An option that `--help` lists in one of the three panels below."""
    return typer.Option(
        *names, help=text, rich_help_panel=panel, show_default=False, metavar=metavar
    )


_set = partial(_option, "A support set")
_field = partial(_option, "A field")
_look = partial(_option, "The picture")


@command
def show(
    file: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE",
            help="A saved field (.npz) or a mesh file; with --gif, one for each frame.",
            show_default=False,
        ),
    ] = None,
    *,
    png: Annotated[Path | None, _look("Write this image, and open no window.")] = None,
    supports: Annotated[str | None, _set(f"{', '.join(_SETS)}; redundant by default.")] = None,
    n: Annotated[
        int | None, _set("The dimension of the simplex; 2 by default.", "--n", "--dim")
    ] = None,
    k: Annotated[
        int | None, _set("0: points. 1, the default: segments. 2: triangles. 3: tetrahedra.")
    ] = None,
    order: Annotated[
        int | None,
        _set("Parts to an edge, 4 by default; or how many if random, 30.", "--order", "--r"),
    ] = None,
    spacing: Annotated[str | None, _set("equispaced, the default, or lobatto.")] = None,
    color: Annotated[
        str | None,
        _look(
            "For supports: minimal, face, dimension or measure. "
            "For a mesh: groups, measure or the name of cell data."
        ),
    ] = None,
    numbers: Annotated[bool, _set("Write on each its value or index.", "--numbers")] = False,
    explode: Annotated[bool, _set("Move the faces apart.", "--explode")] = False,
    field: Annotated[str | None, _field("Draw this array of a mesh file, such as a .vtu.")] = None,
    derivative: Annotated[
        bool, _field("Draw its gradient, curl or divergence.", "--derivative")
    ] = False,
    small_simplices: Annotated[
        bool, _field("Draw its coefficients on their supports.", "--small-simplices")
    ] = False,
    error: Annotated[
        str | None, _field('Draw the error against a formula: "sin(y), x*z, 1".')
    ] = None,
    part: Annotated[str | None, _field("real, imag, abs or phase.")] = None,
    component: Annotated[str | None, _field("Colour by x, y or z.")] = None,
    arrows: Annotated[int | None, _field("How many arrows; 0 for none.")] = None,
    streamlines: Annotated[bool, _field("Draw streamlines.", "--streamlines")] = False,
    isosurfaces: Annotated[int | None, _field("How many level surfaces or lines.")] = None,
    slices: Annotated[
        list[str] | None,
        _field("A plane such as z or x=0.3; may be repeated.", "--slice", metavar="PLANE"),
    ] = None,
    clip: Annotated[
        list[str] | None, _field("Cut away beyond a plane such as x=0.3.", metavar="PLANE")
    ] = None,
    edges: Annotated[bool | None, _look("Draw the cells' edges.", "--edges/--no-edges")] = None,
    edges_of: Annotated[
        str | None, _look("simplices, or parents: the polygons or polyhedra that were split.")
    ] = None,
    paths: Annotated[
        Path | None, _look("Particle positions (particles, times, coordinates), in a .npy file.")
    ] = None,
    triad: Annotated[
        bool | None, _look("Show the directions of x, y and z.", "--triad/--no-triad")
    ] = None,
    cmap: Annotated[
        str | None, _look("A matplotlib colour map, such as viridis or coolwarm.")
    ] = None,
    clim: Annotated[
        tuple[float, float] | None, _look("The ends of the colour bar.", metavar="LOW HIGH")
    ] = None,
    log: Annotated[bool, _look("A logarithmic colour bar.", "--log")] = False,
    label: Annotated[str | None, _look("The text of the colour bar.")] = None,
    title: Annotated[str | None, _look("A text above the picture.")] = None,
    view: Annotated[str | None, _look("Where the camera is: z, -x or 1,1,0.5.")] = None,
    size: Annotated[
        tuple[int, int] | None, _look("The width and height in pixels.", metavar="W H")
    ] = None,
    gif: Annotated[Path | None, _look("Animate the files, or the paths, into this file.")] = None,
    fps: Annotated[float | None, _look("The frames per second of --gif; 10.")] = None,
    source: MeshSource,
) -> None:
    """Draw a saved field, a mesh or the supports in one simplex.

    Supports are the small points, segments or triangles over which a field is integrated. The
    picture opens in a window, unless `--png` or `--gif` names a file.

    Examples:

    * `whitneyfe show u.npz --slice z=0.5 --png u.png`

    * `whitneyfe show --supports redundant -n 3 -k 1 -r 4 --explode`

    * `whitneyfe show part.msh --clip x --color groups`

    * `whitneyfe show step*.vtu --field velocity --gif flow.gif`
    """
    files = file or []
    describes_set = any(value is not None for value in (supports, n, k, order, spacing))
    if describes_set == bool(files):
        raise WhitneyError(
            "give either a file or a support set, as in `whitneyfe show u.npz` or "
            "`whitneyfe show --supports redundant --n 2 --k 1 --order 4`"
        )
    _require_one_output(len(files), png, gif, fps)
    asked_of_field = (error, part, component, arrows, streamlines, isosurfaces)
    wants_field = any(asked_of_field) or len(files) > 1
    name = None
    things: list[Drawable] = []
    for path in files:
        name, thing = _read(source.of(path), field, wants_field)
        things.append(thing)
    if describes_set:
        _refuse_reading(source, field, "a support set needs none")
        things = [_support_set(supports, n, k, order, spacing)]
    if derivative:
        things = [_derivative(thing, is_saved=name is None) for thing in things]
        name = "du"
    thing = things[0]
    shows_itself = not (error or part or component or small_simplices)
    if label is None and name and shows_itself and isinstance(thing, Field | MeshField):
        label = name if thing.space.value_size == 1 else f"|{name}|"
    exact = None if error is None else as_formula(error)
    if isinstance(thing, Field | MeshField):
        require_components(exact, thing.space.value_size, "--error", "the field")
    weights = None
    if small_simplices:
        if not isinstance(thing, MeshField) or not is_saved_field(files[0]):
            raise WhitneyError("--small-simplices needs a saved field on a mesh")
        weights = thing.coefficients if color in (None, "weight") else None
        things = [thing.space]
    if edges_of is not None:
        as_choice(edges_of, "--edges-of", ["simplices", "parents"])
    options: dict[str, Any] = {
        "color": color,
        "weights": weights,
        "explode": explode,
        "numbers": numbers,
        "error": exact,
        "part": part,
        "component": _component(component),
        "arrows": False if arrows == 0 else arrows,
        "streamlines": streamlines,
        "isosurfaces": isosurfaces,
        "slice": [_plane(text) for text in slices] if slices else None,
        "clip": [_plane(text) for text in clip] if clip else None,
        "edges": edges if edges is False else edges_of or edges,
        "paths": None if paths is None else _read_paths(paths),
        "triad": triad,
        "cmap": cmap,
        "clim": clim,
        "log": log,
        "label": label,
        "title": title,
        "view": None if view is None else _direction(view),
        "size": size,
    }
    if gif is None:
        _draw(things[0], png, options)
    else:
        _animate(things, gif, fps, options)
    if isinstance(thing, Mesh) and color is None:
        _mention_fields(files[0], thing)


def _require_one_output(files: int, png: Path | None, gif: Path | None, fps: float | None) -> None:
    if gif is not None and png is not None:
        raise WhitneyError("give either --png or --gif")
    if gif is None and files > 1:
        raise WhitneyError("several files are the frames of an animation, and need --gif FILE")
    if gif is None and fps is not None:
        raise WhitneyError("--fps goes with --gif")


def _draw(thing: Drawable, png: Path | None, options: dict[str, Any]) -> None:
    from ..viz import backend
    from ..viz.plot import plot

    if png is None and not backend.has_display():
        raise WhitneyError(backend.NO_DISPLAY)
    drawn = plot(thing, screenshot=png, show=png is None, **options)
    if hasattr(drawn, "close"):
        drawn.close()
    if png is not None:
        print(f"wrote {png}")


def _animate(things: list[Any], gif: Path, fps: float | None, options: dict[str, Any]) -> None:
    from ..viz.animation import animate

    if len(things) == 1 and options["paths"] is None:
        raise WhitneyError("--gif needs several fields, or one file and --paths")
    if fps is not None:
        options = options | {"fps": fps}
    print(f"wrote {animate(things[0] if len(things) == 1 else things, gif, **options)}")


def _derivative(thing: Drawable, is_saved: bool) -> Field | MeshField:
    if not is_saved or not isinstance(thing, Field | MeshField):
        raise WhitneyError("--derivative needs a saved field (.npz)")
    return thing.d()


def _mention_fields(file: Path, mesh: Mesh) -> None:
    from .file_fields import field_names

    if names := field_names(mesh):
        listed = ", ".join(map(repr, names))
        print(f"note: this is the mesh of {file}; --field draws one of {listed}", file=sys.stderr)


def _read_paths(file: Path) -> Array:
    try:
        with as_path(file).open("rb") as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)
    except (ValueError, EOFError):
        raise WhitneyError(f"--paths needs an array from numpy.save, and {file} is none") from None


def _refuse_reading(source: MeshSource, field: str | None, reason: str) -> None:
    source.refuse(reason)
    if field is not None:
        raise WhitneyError("--field is for a mesh file, such as a .vtu")


def _read(source: MeshSource, field: str | None, wants_field: bool) -> tuple[str | None, Drawable]:
    """What a file holds, and its name if it is an array of a mesh file."""
    from ..io.saved import load
    from .file_fields import read_field

    if is_saved_field(source.path):
        _refuse_reading(source, field, "a saved field has its own geometry")
        return None, load(source.path)
    if field is None and not wants_field:
        return None, source.read()
    if source.periodic or source.asks_for_sphere:
        raise WhitneyError(
            "a field of a mesh file is drawn on the file's own nodes, without --sphere, "
            "--radius or --periodic"
        )
    return read_field(source, field)


def _support_set(
    name: str | None, n: int | None, k: int | None, order: int | None, spacing: str | None
) -> SupportSet:
    name = set_name(name or "redundant", _SETS, spacing)
    simplex = ReferenceSimplex(_USUAL_N if n is None else as_integer(n, "--n", 1))
    if simplex.n > 3:
        raise WhitneyError(f"a picture has at most 3 dimensions, but --n is {n}")
    if k is None:
        k = _USUAL_K
    if order is None:
        order = _USUAL_RANDOM_COUNT if name == "random" else _USUAL_ORDER
    if name == "random":
        return Random(simplex, k, order, seed=0)
    return support_set(name, simplex, k, order, spacing or "equispaced")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise WhitneyError(
            f"{text!r} is no number; a direction is written z, -x or 1,1,0 and a plane x=0.3"
        ) from None


def _component(text: str | None) -> "int | Axis | None":
    """A number, or else the name of an axis, for `plot` to check."""
    if text is not None and text.isdecimal():
        return int(text)
    return cast("Axis | None", text)


def _direction(text: str) -> "Direction":
    """From "1,1,0" or "-x"."""
    if "," in text:
        return [_number(entry) for entry in text.split(",")]
    return text.strip().lower()


def _plane(text: str) -> "OnePlane":
    """From a direction, perhaps with a position as in "x=0.3"."""
    direction, has_position, position = text.partition("=")
    normal = _direction(direction)
    return (normal, _number(position)) if has_position else normal
