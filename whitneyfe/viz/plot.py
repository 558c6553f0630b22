"""`plot`: one function for every picture."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from numpy.typing import ArrayLike

from .._util.arguments import as_integer, as_numbers
from .._util.arrays import Array
from ..element.callables import Form
from ..element.fields import Field
from ..element.forms import MeshForm
from ..element.projector import Projector
from ..element.spaces import FormSpace, TrimmedSpace
from ..element.supports import SupportSet
from ..errors import WhitneyError
from ..io.atomic import PathLike
from ..io.writing.grids import AnyField, require_visible
from ..mesh.cell_supports import CellSupports, weights_in_cells
from ..mesh.field import MeshField, piecewise
from ..mesh.mesh import Mesh, cut_open, geometry_of
from ..mesh.space import MeshSpace, basis_of, shape_element
from ..reference.bernstein import reordered_nodes
from .chart import literal, open_chart
from .curves import draw_graph, draw_intervals, draw_point_groups
from .drawing.body import oriented_cells
from .drawing.fields import FieldPicture
from .drawing.meshes import draw_mesh
from .drawing.paths import as_paths, draw_paths
from .drawing.subdivision import used_points
from .drawing.supports import draw_own_support, draw_supports
from .marking import Owner, is_by_groups, mark_cells, mark_supports
from .options import Axis, Direction, Edges, Options, Part, Planes, option_names
from .quantity import Quantity
from .scene import Scene, open_scene

if TYPE_CHECKING:
    import pyvista

# A pyvista plotter or matplotlib axes. Which one depends on the number of coordinates, which no
# type shows, so a union would make every caller narrow it.
Drawn: TypeAlias = Any
Picture: TypeAlias = Scene | Axes

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def plot(
    thing: AnyField | SupportSet | Projector | FormSpace | MeshSpace | Mesh | ArrayLike,
    index: int | None = None,
    *,
    color: str | ArrayLike | None = None,
    weights: Form | ArrayLike | None = None,
    explode: bool | float | None = None,
    shrink: bool | float | None = None,
    error: MeshForm | None = None,
    part: Part | None = None,
    component: int | Axis | None = None,
    arrows: bool | int | None = None,
    streamlines: bool | int | None = None,
    isosurfaces: bool | int | ArrayLike | None = None,
    slice: Planes | None = None,
    clip: Planes | None = None,
    edges: bool | Edges | None = None,
    cmap: str | Colormap | None = None,
    clim: tuple[float, float] | None = None,
    log: bool = False,
    label: str | None = None,
    title: str | None = None,
    view: Direction | None = None,
    size: tuple[int, int] | None = None,
    plotter: "pyvista.Plotter | Axes | None" = None,
    screenshot: PathLike | None = None,
    show: bool | None = None,
    paths: ArrayLike | Iterable[ArrayLike] | None = None,
    numbers: bool = False,
    triad: bool | None = None,
) -> Drawn:
    """Draw a field, supports, a basis function or a mesh.

    An option that does not apply to the picture is an error.

    Parameters
    ----------
    thing : field, supports, projector, space or mesh
        A `Field` or `MeshField`; a `SupportSet`, or an array (M, k+1, d) of M supports with k+1
        vertices of d coordinates each; a `Projector` or a `MeshSpace`, for its supports; a
        `FormSpace`, for a basis function; or a `Mesh`.
    index : int, optional
        Which basis function of a space, or cardinal function of a projector, to draw. The title
        says of which basis; a `TrimmedSpace` has Whitney's with ``basis="barycentric"``.
    color : str or array, optional
        For supports: "weight", "residual", "measure", "face", "dimension", "minimal", or a number
        for each. For a mesh: "groups", "measure", the name of some cell data, or a number or a
        vector for each cell or each parent.
    weights : callable or (M,) array, optional
        The data for the colours "weight" and "residual": a form, or its weight on each support.
    explode : bool or float, optional
        Whether or how far the faces of the simplex move apart with their supports.
    shrink : bool or float, optional
        Whether or by what fraction each support shrinks about its centre.
    error : callable, optional
        A form, from points (P, d) to values (P, C). The field less this form is drawn.
    part : {"real", "imag", "abs", "phase"}, optional
        Of complex values: the real part by default, and of an error the modulus.
    component : int or {"x", "y", "z"}, optional
        Colour by one component of a vector, and not by its length.
    arrows : bool or int, optional
        Whether to draw the vectors of a field, or at most how many. For supports, whether to show
        their orientation.
    streamlines : bool or int, optional
        Whether to draw lines that follow a vector field, or at most how many.
    isosurfaces : bool, int or array, optional
        Whether to draw level surfaces, how many, or at which levels. On a surface they are lines.
    slice : str, tuple or list, optional
        Planes through a solid, on which it is coloured: a normal such as "x", "-z" or (1, 1, 0); a
        tuple of a normal and a point or a position; or a list of those. Unless it is False, or
        `arrows` is given, a vector field is shown on a plane along which it runs, if it has one.
    clip : str, tuple or list, optional
        Planes as for `slice`. Each removes the side that its normal points to.
    edges : bool or {"simplices", "parents"}, optional
        Whether to draw the edges of the cells; by default, if they are few. They are those of the
        parents if polygons or polyhedra were split, and those of the simplices after `refine`.
    cmap : str or matplotlib Colormap, optional
        The colours: by default viridis, or red and blue for values of both signs.
    clim : (float, float), optional
        The values at the two ends of the colour bar.
    log : bool
        Whether the colour bar is logarithmic.
    label : str, optional
        The text of the colour bar.
    title : str, optional
        A text above the picture.
    view : str or (3,) array, optional
        The direction from the subject to the camera, such as "-y" or (1, 1, 0.5).
    size : (int, int), optional
        The width and height in pixels.
    plotter : pyvista.Plotter or matplotlib Axes, optional
        Where to draw. Its camera stays if it already shows something.
    screenshot : str or Path, optional
        A file to write: .png, .jpg, .jpeg, .tif, .tiff, .bmp, .pdf or .svg.
    show : bool, optional
        Whether to open a window, or to display in a notebook. By default it does if it can, unless
        `plotter` or `screenshot` is given.
    paths : (T, d) array, or several of those, optional
        The T positions of each particle, drawn over a field or a mesh. NaN leaves a gap.
    numbers : bool
        Whether to write on each support the value that colours it, or else its index.
    triad : bool, optional
        Whether a picture in space shows the directions of x, y and z; by default it does.

    Returns
    -------
    pyvista.Plotter or matplotlib Axes
        What holds the picture: axes if the thing has one coordinate, and otherwise a plotter,
        which stays open until its ``close()``.

    Notes
    -----
    In a PDF or an SVG, a matplotlib picture is vector graphics, and a pyvista picture an image. In
    a notebook the picture is a still, or interactive with ``pyvista[jupyter]`` installed.

    A 2-form in a solid shows its flux vector in either proxy. The longest tenth of the arrows are
    capped, and the very short ones left out. On an embedded mesh an error is its tangential part.

    More than 12 000 points or edges are plain dots and lines. Of more than 100 000 small simplices
    in a solid mesh, only those of cells at the boundary are drawn, unless there is a clip.

    Curved cells are drawn as flat pieces that stray by about a pixel, up to 250 000 of them. So
    are the small simplices of a `MeshSpace`. Supports given by their vertices are drawn straight.

    Examples
    --------
    >>> u = wf.project(lambda x: (-x[:, 1], x[:, 0]), wf.Mesh.box(2, 2), k=1, r=1)
    >>> plotter = wf.plot(u, arrows=20, size=(300, 300), screenshot="u.png")
    >>> list(plotter.scalar_bars.keys())
    ['|u|']
    >>> plotter.close()
    """
    arguments = locals()
    options = Options(**{name: arguments[name] for name in option_names()})
    picture = draw(Canvas(options, plotter, screenshot, show), thing)
    return picture.plotter if isinstance(picture, Scene) else picture


def draw(canvas: "Canvas", thing: object) -> Picture:
    """Draw anything that `plot` takes."""
    index = canvas.options.index
    if isinstance(thing, Field | MeshField):
        return _plot_field(canvas, thing)
    if isinstance(thing, Mesh):
        return _plot_mesh(canvas, thing)
    if isinstance(thing, FormSpace):
        return _plot_basis_function(canvas, thing, 0 if index is None else index)
    if isinstance(thing, Projector | MeshSpace) and index is not None:
        return _plot_basis_function(canvas, thing, index)
    if isinstance(thing, Projector):
        return _plot_supports(canvas, _in_simplex(thing), thing)
    if isinstance(thing, MeshSpace):
        return _plot_supports(canvas, _small_simplices(thing), thing)
    return _plot_supports(canvas, _as_support_set(thing), None)


class Canvas(NamedTuple):
    """How a picture is to look, and where it goes."""

    options: Options
    plotter: "pyvista.Plotter | Axes | None"
    screenshot: PathLike | None
    show: bool | None

    def chart(self) -> AbstractContextManager[Axes]:
        """Draw with matplotlib."""
        return open_chart(self.plotter, self.screenshot, self.show, self.options)

    @contextmanager
    def scene(self, points: Array) -> Iterator[Scene]:
        """Draw with pyvista, about the points (P, d), and add the paths."""
        options = self.options
        paths = None if options.paths is None else as_paths(options.paths, points.shape[1])
        if options.series.points is not None:
            points = options.series.points
        with open_scene(points, self.plotter, self.screenshot, self.show, options) as scene:
            yield scene
            # An animation lets them grow.
            if paths is not None and not options.series.is_animation:
                draw_paths(scene, paths)


class _BasisFunction(NamedTuple):
    """A basis function: its symbol, a title that names the basis, and perhaps a support to mark."""

    name: str
    title: str
    support: SupportSet | None = None


def _plot_field(canvas: Canvas, field: AnyField, function: _BasisFunction | None = None) -> Picture:
    """Draw a field, which may be a basis function."""
    options = canvas.options
    name, title, support = function or _BasisFunction("u", "")
    quantity = Quantity(field, options, name)
    mesh = quantity.mesh
    require_visible(mesh.embedding_dim)
    allowed = _field_options(quantity)
    if function is not None:
        allowed = ["index", *allowed]
    options.require_only(allowed, f"a {field.space.k}-form on cells of dimension {mesh.dim}")
    if mesh.embedding_dim == 1:
        with canvas.chart() as axes:
            if options.title is None and not axes.has_data() and not axes.get_title():
                axes.set_title(literal(title))
            draw_graph(axes, quantity, options, support)
        return axes
    with canvas.scene(used_points(mesh)) as scene:
        scene.suggest_title(title)
        FieldPicture(scene, quantity, see_through=support is not None).draw()
        if support is not None:
            draw_own_support(scene, support)
    return scene


def _field_options(quantity: Quantity) -> list[str]:
    """The options that mean something for this field."""
    if quantity.mesh.embedding_dim == 1:
        return ["error", "part", "clim", "log", "edges"]
    n = quantity.mesh.dim
    names = ["error", "part", "component", "cmap", "clim", "log", "view", "edges", "paths"]
    if quantity.mesh.embedding_dim == 3:
        names += ["triad"]
    if n > 1:
        names += ["isosurfaces"]
    if n == 3:
        names += ["slice", "clip"]
    if quantity.is_vector:
        names += ["arrows", "streamlines"] if n > 1 else ["arrows"]
    return names


def _plot_basis_function(
    canvas: Canvas, owner: FormSpace | Projector | MeshSpace, index: int
) -> Picture:
    """Draw a basis or cardinal function, with the support on which its weight is 1."""
    count = len(owner.supports) if isinstance(owner, Projector) else owner.dim
    index = as_integer(index, "index", 0, count - 1)
    unit = np.eye(1, count, index)[0]
    name = "\N{GREEK SMALL LETTER PHI}" + str(index).translate(_SUBSCRIPTS)
    if isinstance(owner, Projector):
        title = f"A cardinal function of {type(owner).__name__}"
        function = _BasisFunction(name, title, owner.supports[index])
        return _plot_field(canvas, owner.fit(unit), function)
    if isinstance(owner, FormSpace):
        return _plot_field(canvas, owner.field(unit), _BasisFunction(name, _basis_title(owner)))
    cells = np.flatnonzero((owner.cell_dofs == index).any(axis=1))
    field = _on_cells(owner.field(unit), cells)
    title = "A function of the basis dual to the weights"
    if basis_of(owner).unknowns is None:
        function = _BasisFunction(name, "A basis function of the mesh space")
    else:
        function = _BasisFunction(name, title, _small_simplices(owner)[index])
    return _plot_field(canvas, field, function)


def _basis_title(space: FormSpace) -> str:
    if not isinstance(space, TrimmedSpace) or type(space).tabulate is not TrimmedSpace.tabulate:
        return f"A function of the basis of {type(space).__name__}"
    if space.basis == "barycentric":
        return "A function of the barycentric (Whitney) basis"
    return "A function of the orthonormal basis, not Whitney's"


def _small_simplices(space: MeshSpace) -> SupportSet:
    """The supports of a space. Where its cells bend, even on a sphere, they are given in those."""
    basis = basis_of(space)
    if basis.unknowns is not None and space.k > 0 and basis.geometry.is_bent.any():
        return CellSupports(space.mesh, *weights_in_cells(space.mesh, basis))
    return space.supports()


def _on_cells(field: MeshField, cells: Array) -> MeshField:
    """A field on some cells of its mesh, which keep their coordinates and orientation."""
    mesh = field.mesh
    ids = cut_open(mesh).global_ids
    if ids is None:
        ids = np.arange(mesh.topology.point_count)
    rows = oriented_cells(mesh)[cells]
    nodes = None
    if mesh.nodes is not None:
        order = (rows[:, :, None] == mesh.cells[cells][:, None]).argmax(axis=2)
        nodes = reordered_nodes(mesh.nodes[cells], order, mesh.degree)
    part = Mesh(geometry_of(mesh).all_points, rows, global_ids=ids, nodes=nodes, radius=mesh.radius)
    space = MeshSpace(part, shape_element(field.space), conforming=False)
    return space.field(piecewise(field).local_coefficients(cells).ravel())


def _plot_supports(canvas: Canvas, supports: SupportSet, owner: Owner) -> Picture:
    options = canvas.options
    d = supports.vertices.shape[2]
    require_visible(d)
    if not len(supports):
        raise WhitneyError("there are no supports to draw")
    allowed = ["color", "weights", "arrows", "clim", "log"]
    if d > 1:
        allowed += ["explode", "shrink", "cmap", "view", "numbers"]
    if d == 3:
        allowed += ["clip", "triad"]
    options.require_only(allowed, f"supports in {d}-D")
    marking = mark_supports(supports, owner, options)
    if d == 1:
        with canvas.chart() as axes:
            draw_intervals(axes, supports, marking, options)
        return axes
    space = owner if isinstance(owner, MeshSpace) else None
    if space is not None:
        points = used_points(space.mesh)
    elif supports.simplex is not None:
        points = supports.simplex.vertices
    else:
        points = supports.vertices.reshape(-1, d)
    with canvas.scene(points) as scene:
        draw_supports(scene, supports, marking, space)
    return scene


def _in_simplex(projector: Projector) -> SupportSet:
    """The supports of a projector, which know their simplex."""
    supports = projector.supports
    return supports if supports.simplex else SupportSet(supports.vertices, projector.space.simplex)


def _as_support_set(thing: object) -> SupportSet:
    """The last thing that `plot` takes: supports, their vertices (M, k+1, d), or points (M, d)."""
    if isinstance(thing, SupportSet):
        return thing
    is_array = isinstance(thing, list | tuple) or hasattr(thing, "__array__")
    if not is_array:
        hint = ""
        if isinstance(thing, str):
            hint = "; read it with read_mesh or load"
        elif callable(thing):
            hint = "; project a callable first"
        raise WhitneyError(
            "plot takes a field, supports, a projector, a space or a mesh, "
            f"not {type(thing).__name__}{hint}"
        )
    vertices = as_numbers(thing, "supports", real=True)
    return SupportSet(vertices[:, None] if vertices.ndim == 2 else vertices)


def _plot_mesh(canvas: Canvas, mesh: Mesh) -> Picture:
    options = canvas.options
    require_visible(mesh.embedding_dim)
    allowed = ["color", "edges", "view", "cmap", "clim", "log"]
    if mesh.embedding_dim > 1:
        allowed += ["paths"]
    if mesh.embedding_dim == 3:
        allowed += ["triad"]
    if mesh.dim == 3:
        allowed += ["slice", "clip"]
    options.require_only(allowed, f"a mesh of dimension {mesh.dim}")
    if mesh.embedding_dim == 1:
        cells = SupportSet(geometry_of(mesh).vertices_of(mesh.cells))
        marking = mark_cells(mesh, options.color)
        with canvas.chart() as axes:
            draw_intervals(axes, cells, marking, options)
            if is_by_groups(mesh, options.color):
                draw_point_groups(axes, mesh)
        return axes
    with canvas.scene(used_points(mesh)) as scene:
        draw_mesh(scene, mesh)
    return scene
