"""`plot`: one function for every picture."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_integer, as_numbers
from .._util.arrays import Array
from ..element.callables import Form
from ..element.fields import Field
from ..element.projector import Projector
from ..element.spaces import FormSpace
from ..element.supports import SupportSet
from ..errors import WhitneyError
from ..io.atomic import PathLike, replacing
from ..io.writing.grids import AnyField, require_visible
from ..mesh.field import MeshField
from ..mesh.mesh import Mesh
from ..mesh.space import MeshSpace
from . import backend, curves
from .body import oriented_cells
from .fields import FieldPicture, allowed_options
from .files import as_picture_path
from .marking import Marking, mark
from .options import Options
from .quantity import Quantity
from .scene import Scene, new_plotter
from .supports import cell_values, draw_mesh, draw_own_support, draw_supports

_SCALE = ["cmap", "clim", "log"]


def plot(
    thing: AnyField | SupportSet | Projector | FormSpace | MeshSpace | Mesh | ArrayLike,
    index: int | None = None,
    *,
    color: str | ArrayLike | None = None,
    weights: Form | ArrayLike | None = None,
    explode: bool | float | None = None,
    shrink: bool | float | None = None,
    error: Form | None = None,
    part: str | None = None,
    component: int | str | None = None,
    arrows: bool | int | None = None,
    streamlines: bool | int | None = None,
    isosurfaces: bool | int | ArrayLike | None = None,
    slice: Any = None,
    clip: Any = None,
    edges: bool | None = None,
    cmap: Any = None,
    clim: tuple[float, float] | None = None,
    log: bool = False,
    label: str | None = None,
    title: str | None = None,
    view: str | ArrayLike | None = None,
    size: tuple[int, int] | None = None,
    plotter: Any = None,
    screenshot: PathLike | None = None,
    show: bool | None = None,
) -> Any:
    """Draw a field, supports, a basis function or a mesh.

    Parameters
    ----------
    thing
        A `Field` or `MeshField`; a `SupportSet` or its vertices (M, k+1, d); a `Projector` or a
        `MeshSpace`, for its supports; a `FormSpace`, for a basis function; or a `Mesh`.
    index : int, optional
        Which basis function of a space, or cardinal function of a projector, to draw.
    color : str or array, optional
        For supports: "weight", "residual", "measure", "face", "dimension", "minimal", or a number
        for each. For a mesh: "measure", the name of some cell data, or a number for each cell.
    weights : callable or (M,) array, optional
        The data for the colours "weight" and "residual".
    explode, shrink : bool or float, optional
        How far the faces of the simplex move apart with their supports, and by what share each
        support shrinks.
    error : callable, optional
        Draw the field less this form.
    part : {"real", "imag", "abs", "phase"}, optional
        Of complex values: the real part by default, and of an error the modulus.
    component : int or {"x", "y", "z"}, optional
        Colour by one component of a vector, and not by its length.
    arrows, streamlines : bool or int, optional
        Whether to draw them, or at most how many.
    isosurfaces : bool, int or array, optional
        Whether, how many, or at which levels. On a surface they are lines.
    slice, clip : optional
        Planes through a solid: a normal such as "x", "-z" or (1, 1, 0); a tuple of a normal and a
        point or a position; or a list of those. A clip removes the side that its normal points to.
    edges : bool, optional
        Whether to draw the edges of the cells; by default, if they are few.
    cmap, clim, log, label : optional
        The matplotlib colour map, the ends of the bar, whether it is logarithmic, and its text.
    title : str, optional
    view : str or (3,) array, optional
        The direction from the subject to the camera.
    size : (int, int), optional
        The width and height in pixels.
    plotter : pyvista.Plotter or matplotlib Axes, optional
        Where to draw. Its camera stays if it already shows something.
    screenshot : str or Path, optional
        A file to write: .png, .jpg, .jpeg, .tif, .tiff, .bmp, .pdf or .svg.
    show : bool, optional
        Whether to open a window, or to display in a notebook. By default it does if it can, unless
        `plotter` or `screenshot` is given.

    Returns
    -------
    pyvista.Plotter, or matplotlib Axes for things with one coordinate
    """
    options = Options(
        **{name: value for name, value in locals().items() if name in Options.__annotations__}
    )
    canvas = _Canvas(options, plotter, screenshot, show)
    if isinstance(thing, Field | MeshField):
        return _plot_field(canvas, thing)
    if isinstance(thing, Mesh):
        return _plot_mesh(canvas, thing)
    if isinstance(thing, FormSpace) or (
        isinstance(thing, Projector | MeshSpace) and index is not None
    ):
        return _plot_field(canvas, *_basis_function(thing, 0 if index is None else index))
    if isinstance(thing, Projector):
        return _plot_supports(canvas, _in_simplex(thing), thing)
    if isinstance(thing, MeshSpace):
        return _plot_supports(canvas, thing.supports(), thing)
    return _plot_supports(canvas, _as_support_set(thing), None)


class _Canvas:
    """Where a picture goes."""

    def __init__(
        self, options: Options, plotter: Any, screenshot: PathLike | None, show: bool | None
    ) -> None:
        self.options, self.plotter, self.screenshot, self.show = options, plotter, screenshot, show

    def chart(self, draw: Callable[[Any], None]) -> Any:
        """Draw with matplotlib."""
        with curves.chart(self.plotter, self.screenshot, self.show, self.options) as axes:
            draw(axes)
        return axes

    @contextmanager
    def scene(self, points: Array) -> Iterator[Scene]:
        """Draw with pyvista, about the points (P, d)."""
        path, owned = as_picture_path(self.screenshot), self.plotter is None
        if not owned and not hasattr(self.plotter, "add_mesh"):
            raise WhitneyError(
                f"plotter must be a pyvista Plotter, not {type(self.plotter).__name__}"
            )
        if not owned and self.plotter.render_window is None:
            raise WhitneyError("this plotter is closed; make a new one, or leave plotter out")
        if owned or path is not None or self.show:
            backend.require_rendering()
        notebook = backend.in_notebook()
        if self.show and not (notebook or backend.can_open_window()):
            raise WhitneyError(
                "there is no display for a window; save the picture with screenshot="
            )
        show = self.show
        if show is None:
            show = owned and path is None and (notebook or backend.can_open_window())
        plotter = self.plotter
        if owned:
            plotter = new_plotter(**({"off_screen": not show} if path is not None else {}))
        try:
            scene = Scene(plotter, points, self.options, owned)
            yield scene
            scene.finish()
            if path is not None:
                with replacing(path) as draft:
                    scene.save(draft)
        except BaseException:
            if owned:
                plotter.close()
            raise
        if show:
            plotter.show(auto_close=False)
            if notebook:
                # The returned plotter would display this a second time.
                plotter.last_image = None


def _basis_function(
    owner: FormSpace | Projector | MeshSpace, index: int
) -> tuple[AnyField, str, Array | None]:
    """A basis or cardinal function, its name, and the support on which its weight is 1."""
    count = len(owner.supports) if isinstance(owner, Projector) else owner.dim
    index = as_integer(index, "index", 0, count - 1)
    unit = np.eye(1, count, index)[0]
    name = "\N{GREEK SMALL LETTER PHI}" + "".join(chr(0x2080 + int(digit)) for digit in str(index))
    if isinstance(owner, Projector):
        return owner.fit(unit), name, owner.supports.vertices[index]
    if isinstance(owner, FormSpace):
        return owner.field(unit), name, None
    support = owner.supports().vertices[index] if owner.element.is_trimmed else None
    cells = np.flatnonzero((owner.cell_dofs == index).any(axis=1))
    return _on_cells(owner.field(unit), cells), name, support


def _on_cells(field: MeshField, cells: Array) -> MeshField:
    """A field on some cells of its mesh, which keep their coordinates and orientation."""
    mesh = field.mesh
    ids = np.arange(len(mesh.points)) if mesh.global_ids is None else mesh.global_ids
    part = Mesh(mesh.points, oriented_cells(mesh)[cells], global_ids=ids)
    space = MeshSpace(part, field.space.element, conforming=False)
    return space.field(field.local_coefficients(cells).ravel())


def _in_simplex(projector: Projector) -> SupportSet:
    supports = projector.supports
    return supports if supports.simplex else SupportSet(supports.vertices, projector.space.simplex)


def _as_support_set(thing: object) -> SupportSet:
    if isinstance(thing, SupportSet):
        return thing
    if not isinstance(thing, list | tuple) and not hasattr(thing, "__array__"):
        hint = "; project a callable first" if callable(thing) else ""
        hint = "; read it with read_mesh or load" if isinstance(thing, str) else hint
        raise WhitneyError(
            "plot takes a field, supports, a projector, a space or a mesh, "
            f"not {type(thing).__name__}{hint}"
        )
    vertices = as_numbers(thing, "supports", real=True)
    return SupportSet(vertices[:, None] if vertices.ndim == 2 else vertices)


def _used_points(mesh: Mesh) -> Array:
    return mesh.points[mesh.entities(0)[:, 0]]


def _plot_field(
    canvas: _Canvas, field: AnyField, name: str | None = None, support: Array | None = None
) -> Any:
    options = canvas.options
    quantity = Quantity(field, options, name or "u")
    mesh, indexed = quantity.mesh, [] if name is None else ["index"]
    require_visible(mesh.embedding_dim)
    picture = f"a {field.space.k}-form on cells of dimension {mesh.dim}"
    if mesh.embedding_dim == 1:
        options.require_only([*indexed, "error", "part", "clim", "log", "edges"], picture)
        return canvas.chart(lambda axes: curves.draw_graph(axes, quantity, options, support))
    options.require_only([*indexed, *allowed_options(quantity)], picture)
    with canvas.scene(_used_points(mesh)) as scene:
        FieldPicture(scene, quantity, see_through=support is not None).draw()
        if support is not None:
            draw_own_support(scene, support)
    return scene.plotter


def _plot_supports(canvas: _Canvas, supports: SupportSet, owner: object) -> Any:
    options, d = canvas.options, supports.vertices.shape[2]
    require_visible(d)
    if not len(supports):
        raise WhitneyError("there are no supports to draw")
    allowed = ["color", "weights", "arrows", "clim", "log"]
    allowed += ["explode", "shrink", "cmap", "view"] * (d > 1) + ["clip"] * (d == 3)
    options.require_only(allowed, f"supports in {d}-D")
    marking = mark(supports, owner, options)
    if d == 1:
        return canvas.chart(lambda axes: curves.draw_intervals(axes, supports, marking, options))
    space = owner if isinstance(owner, MeshSpace) else None
    points = supports.vertices.reshape(-1, d)
    if space is not None:
        points = _used_points(space.mesh)
    elif supports.simplex is not None:
        points = supports.simplex.vertices
    with canvas.scene(points) as scene:
        draw_supports(scene, supports, marking, space)
    return scene.plotter


def _plot_mesh(canvas: _Canvas, mesh: Mesh) -> Any:
    options = canvas.options
    require_visible(mesh.embedding_dim)
    allowed = ["color", "edges", "view", *_SCALE] + ["slice", "clip"] * (mesh.dim == 3)
    options.require_only(allowed, f"a mesh of dimension {mesh.dim}")
    if mesh.embedding_dim == 1:
        cells = SupportSet(mesh.points[mesh.cells])
        marking = Marking(np.zeros(len(cells), dtype=int), names=("",))
        if options.color is not None:
            marking = Marking(*cell_values(mesh, options.color))
        return canvas.chart(lambda axes: curves.draw_intervals(axes, cells, marking, options))
    with canvas.scene(_used_points(mesh)) as scene:
        draw_mesh(scene, mesh)
    return scene.plotter
