"""One picture in a pyvista plotter: its objects and their framing, its file and its window."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np
import pyvista

from .._util.arrays import Array
from ..errors import WhitneyError
from ..io.atomic import PathLike, replacing
from ..io.writing.grids import padded
from . import backend, camera
from .captions import Bar, Captions, Page, Tag
from .colors import INK, MISSING, Scale
from .files import as_picture_path, save_pixels
from .options import Options, Plane, as_direction, as_planes, as_size

# The name of the array by which a dataset is coloured.
VALUES = "values"
# Where a surface bends by more degrees than this, it has a crease.
CREASE_ANGLE = 40

# The fraction of light that comes from all sides, and the sum of that and the diffuse light.
_USUAL_AMBIENT = 0.42
_TOTAL_LIGHT = 1.07
# Light would move colours away from their bar. So a round object in those colours gets none, and
# only darkens towards its outline, where the z of its normal on the screen falls to 0.
_LIGHT_STEP = "//VTK::Light::Impl"
_DARK_OUTLINE = f"""{_LIGHT_STEP}
gl_FragData[0].rgb *= mix(0.5, 1.0, smoothstep(-0.1, 0.8, abs(normalVCVSOutput.z)));
"""
# In a flat picture, each layer lies this far above the last, in local units.
_LAYER_GAP = 1e-3
# About this many points of each object count for the framing.
_FRAMED_POINTS = 50_000
# A thin subject is framed as if it were this wide, in local units.
_LEAST_EXTENT = 0.25
# How far the camera stands from the subject, in local units.
_CAMERA_DISTANCE = 4

# In a picture that chooses its own size, in pixels: the longer side of the subject, the least
# width and height of the whole, and the height of a line of text, which is called an em.
_SUBJECT_PIXELS = 900
_LEAST_PIXELS = (750, 300)
_USUAL_EM = 1000 / 36
# In a picture of a given size, at least so many em fit into its mean side, width and height.
_EM_PER_SIDE = 34
_EM_PER_WIDTH = 27
_EM_PER_HEIGHT = 12
# Widths of lines are given in pixels for an em of this many, and grow with it.
_EM_FOR_WIDTHS = 24


def new_plotter(**arguments: Any) -> "pyvista.Plotter":
    """Make a pyvista plotter on an OpenGL back end that works, with a white background.

    Parameters
    ----------
    **arguments
        Those of ``pyvista.Plotter``, such as `shape` and `window_size`.

    Returns
    -------
    pyvista.Plotter
        An empty one, to pass to `plot`. It is off-screen where no window can open.

    Raises
    ------
    WhitneyError
        If no back end works, where pyvista's own would crash the process.

    Examples
    --------
    >>> plotter = wf.new_plotter(shape=(1, 2), window_size=(400, 200), off_screen=True)
    >>> _ = wf.plot(wf.Mesh.box(2, 2), plotter=plotter)
    >>> plotter.subplot(0, 1)
    >>> _ = wf.plot(wf.Mesh.box(3, 2), plotter=plotter)
    >>> plotter.screenshot().shape
    (200, 400, 3)
    >>> plotter.close()
    """
    theme = pyvista.themes.DocumentTheme()
    if backend.in_notebook():
        chosen = pyvista.global_theme.jupyter_backend
        lacks_trame = chosen in (None, "trame") and not find_spec("trame")
        theme.jupyter_backend = "static" if lacks_trame else chosen
    off_screen = pyvista.OFF_SCREEN or not backend.can_open_window()
    defaults = {"theme": theme, "off_screen": off_screen, "border": False}
    with backend.working_backend():
        return pyvista.Plotter(**(defaults | arguments))


class Scene:
    """Objects are built in local coordinates, in which the subject fills the unit box about 0.

    VTK's filters use absolute tolerances and single precision, so they never see the true
    coordinates. The plotter does, and so the user's own objects fit in.

    Parameters
    ----------
    plotter : pyvista.Plotter
        Where to draw.
    points : (P, d) array
        Points that span the subject.
    options : Options
        What `plot` was asked for.
    owned : bool
        Whether the plotter was made for this picture, which then chooses its size.
    """

    def __init__(
        self, plotter: "pyvista.Plotter", points: Array, options: Options, owned: bool
    ) -> None:
        self.plotter = plotter
        self.options = options
        self.owned = owned
        self.d = int(points.shape[1])
        low = padded(points.min(axis=0))
        high = padded(points.max(axis=0))
        self.centre = (low + high) / 2
        self.size = float((high - low).max()) or 1.0
        subject = self.local(points)
        if options.view is not None:
            self.view = as_direction(options.view, "view")
        elif self.flat:
            self.view = np.array([0.0, 0.0, 1.0])
        else:
            self.view = camera.first_view(subject)
        actors = plotter.renderer.actors.values()
        self._was_empty = not any(actor.IsA("vtkProp3D") for actor in actors)
        self._framed_points = [subject]
        self._captions = Captions(options.title)
        wants_triad = self._was_empty if options.triad is None else bool(options.triad)
        self._captions.has_triad = wants_triad and not self.flat
        self._line_widths: list[tuple[pyvista.Actor, float]] = []
        self._page: Page | None = None

    @property
    def flat(self) -> bool:
        """Whether the subject lies in the plane z = 0."""
        return self.d < 3

    def local(self, points: Array) -> Array:
        """Local coordinates (..., 3) of points (..., d)."""
        return (padded(points) - self.centre) / self.size

    def world(self, points: Array) -> Array:
        """True coordinates (..., d) of local points (..., 3)."""
        return (self.centre + self.size * np.asarray(points, dtype=float))[..., : self.d]

    def origin(self, plane: Plane) -> Array:
        """A local point (3,) of a plane."""
        return np.zeros(3) if plane.origin is None else self.local(plane.origin)

    def heights(self, points: Array, plane: Plane) -> Array:
        """How far local points (P, 3) are from a plane, along its normal."""
        return (points - self.origin(plane)) @ plane.normal

    def face(self, normal: Array) -> None:
        """Turn the camera until it sees well the side of a plane to which `normal` points."""
        if self.options.view is None:
            self.view = camera.facing(self.view, normal)

    def face_opaque(self) -> None:
        """Turn the camera for a subject that cannot be seen through, unless it is cut."""
        if self.options.view is None and not as_planes(self.options.clip, "clip"):
            self.view = camera.first_view(self._framed_points[0], is_opaque=True)

    def add(
        self,
        dataset: pyvista.DataSet,
        paint: Scale | str,
        *,
        smooth: bool = False,
        layer: int = 0,
        line_width: float = 1.0,
        ambient: float = _USUAL_AMBIENT,
        opacity: float | None = None,
        lit: bool | None = None,
        behind: bool = False,
    ) -> None:
        """Draw a dataset in one colour, or by its array `VALUES`.

        `smooth` shades across edges that are not creases. In a flat picture a higher `layer`
        covers a lower one. More `ambient` light means less shading. By default only surfaces in
        space are `lit`, and in the colours of a scale only smooth ones. With `behind`, the near
        side of a closed surface is left out.
        """
        if dataset.n_cells == 0:
            return
        if lit is None:
            is_surface = not self.flat and dataset.GetNumberOfLines() == 0
            lit = is_surface and (smooth or not isinstance(paint, Scale))
        if smooth and lit and dataset.point_data.active_normals is None:
            dataset = dataset.compute_normals(
                cell_normals=False, split_vertices=True, feature_angle=CREASE_ANGLE
            )
        stride = 1 + dataset.n_points // _FRAMED_POINTS
        self._framed_points.append(np.array(dataset.points[::stride]))
        placed = self._placed(dataset, layer)
        if isinstance(paint, Scale) and paint.log:
            placed[VALUES] = np.maximum(placed[VALUES], paint.low)
        light = {"ambient": ambient, "diffuse": _TOTAL_LIGHT - ambient} if lit else {}
        keeps_colors = lit and isinstance(paint, Scale)
        if keeps_colors:
            light = {"ambient": 1.0, "diffuse": 0.0, "specular": 0.0}
        actor = self.plotter.add_mesh(
            placed,
            opacity=opacity,
            lighting=lit,
            reset_camera=False,
            render=False,
            show_edges=False,
            culling="front" if behind else False,
            **light,
            **_coloring(paint),
        )
        if dataset.point_data.active_normals is not None:
            actor.prop.interpolation = "phong"
        # Without a light, VTK's shader has no normals.
        if keeps_colors and any(light.on for light in self.plotter.renderer.lights):
            shader = actor.GetShaderProperty()
            shader.AddFragmentShaderReplacement(_LIGHT_STEP, True, _DARK_OUTLINE, False)
        self._line_widths.append((actor, line_width))
        if isinstance(paint, Scale):
            self._captions.bar = Bar(paint, actor.mapper)

    def add_silhouette(self, surface: pyvista.PolyData, line_width: float) -> None:
        """Draw the lines along which a surface turns away from the camera, wherever that is."""
        actor = self.plotter.add_silhouette(self._placed(surface, 0), color=INK)
        # VTK would take the rays from the camera's place, but the projection is parallel.
        actor.mapper.GetInputAlgorithm().SetDirectionToCameraVector()
        self._line_widths.append((actor, line_width))

    def tag(self, texts: list[str], points: Array, is_boxed: bool = False) -> None:
        """Write texts at local points (P, 3)."""
        self._framed_points.append(points)
        for text, point in zip(texts, self.centre + self.size * points, strict=True):
            self._captions.tags.append(Tag(text, point, is_boxed))

    def suggest_title(self, title: str) -> None:
        """Give a title to a picture that has none, and is not drawn over another."""
        if self._captions.title is None and self._was_empty:
            self._captions.title = title

    def _placed(self, dataset: pyvista.DataSet, layer: int) -> pyvista.DataSet:
        """A copy of a dataset in true coordinates."""
        lift = _LAYER_GAP * layer if self.flat else 0.0
        lifted = np.asarray(dataset.points, dtype=float) + np.array([0, 0, lift])
        placed = dataset.copy(deep=False)
        placed.SetPoints(pyvista.vtk_points(self.centre + self.size * lifted))
        return placed

    def legend(self, entries: list[tuple[str, str]]) -> None:
        """Name the colours, given as pairs of a text and a colour."""
        self._captions.legend += entries

    def finish(self) -> None:
        """Frame the picture and add its captions."""
        axes = camera.screen_axes(self.view)
        seen = np.concatenate(self._framed_points) @ axes.T
        seen = self.options.series.pooled("frame", np.array([seen.min(axis=0), seen.max(axis=0)]))
        low = seen.min(axis=0)
        high = seen.max(axis=0)
        extent = np.maximum(high - low, _LEAST_EXTENT)[:2]
        page = self._page = self._sized_page(extent)
        if self._was_empty or self.options.view is not None:
            self._aim_camera(page, axes, (low + high) / 2, extent)
        self.plotter.renderer.ResetCameraClippingRange()
        for actor, width in self._line_widths:
            pixels = width * page.em / _EM_FOR_WIDTHS
            actor.prop.line_width = max(1.0, pixels)
            actor.prop.point_size = max(1.0, 2 * pixels)
        self._captions.draw(page)

    @contextmanager
    def passing(self, title: str) -> Iterator[None]:
        """In a finished picture, the title and all that is added last only for this block."""
        assert self._page is not None
        renderer = self.plotter.renderer
        before = set(renderer.actors)
        if title:
            self._page.write_title(title)
        yield
        for name in set(renderer.actors) - before:
            renderer.remove_actor(name, reset_camera=False, render=False)

    def _sized_page(self, extent: Array) -> Page:
        """Give the window its size, for a subject of this width and height (2,) in local units."""
        plotter = self.plotter
        chooses_size = self.owned and self.options.size is None
        if chooses_size:
            subject = _SUBJECT_PIXELS * extent / extent.max()
            whole = subject + _USUAL_EM * self._captions.margins
            plotter.window_size = np.maximum(whole, _LEAST_PIXELS).astype(int).tolist()
        elif self.options.size is not None:
            plotter.window_size = as_size(self.options.size)
        left, bottom, right, top = plotter.renderer.GetViewport()
        pixels = np.array(plotter.window_size) * [right - left, top - bottom]
        return Page(plotter, pixels, _USUAL_EM if chooses_size else _fitting_em(pixels))

    def _aim_camera(self, page: Page, axes: Array, middle: Array, extent: Array) -> None:
        """Fit the subject between the captions. Its `middle` is along the screen's `axes`."""
        plotter = self.plotter
        captions = self._captions
        _, up, view = axes
        room = page.pixels - page.em * captions.margins
        pixels_per_unit = float((room / extent).min())
        # The camera looks under the subject, to leave more room below it than above.
        drop = page.em * (captions.below - captions.above) / 2 / pixels_per_unit
        focus = self.centre + self.size * ((middle - np.array([0, drop, 0])) @ axes)
        plotter.camera_position = [focus + _CAMERA_DISTANCE * self.size * view, focus, up]
        plotter.renderer.enable_parallel_projection()
        # VTK's scale is half the height of the viewport, in true units.
        plotter.camera.parallel_scale = self.size * page.pixels[1] / 2 / pixels_per_unit
        if self.owned and self.flat:
            plotter.enable_image_style()

    def pixels(self) -> Array:
        """What the plotter shows, as bytes (height, width, 3 or 4)."""
        plotter = self.plotter
        window = plotter.render_window
        plotter_was_off_screen = plotter.off_screen
        window_was_off_screen = window.GetOffScreenRendering()
        # pyvista takes no screenshot of a window that it has not shown yet.
        if not (plotter.off_screen or window.GetMapped()):
            plotter.off_screen = True
            window.SetOffScreenRendering(True)
        try:
            plotter.render()
            return np.asarray(plotter.screenshot(return_img=True))
        finally:
            plotter.off_screen = plotter_was_off_screen
            window.SetOffScreenRendering(window_was_off_screen)


def _coloring(paint: Scale | str) -> dict[str, object]:
    """The arguments of ``add_mesh`` that colour a dataset."""
    if not isinstance(paint, Scale):
        return {"color": paint}
    return {
        "scalars": VALUES,
        "cmap": paint.cmap,
        "clim": (paint.low, paint.high),
        "log_scale": paint.log,
        "nan_color": MISSING,
        "show_scalar_bar": False,
    }


def _fitting_em(pixels: Array) -> float:
    width, height = pixels
    mean_side = np.sqrt(width * height)
    return float(min(mean_side / _EM_PER_SIDE, width / _EM_PER_WIDTH, height / _EM_PER_HEIGHT))


@contextmanager
def open_scene(
    points: Array,
    given: "pyvista.Plotter | None",
    screenshot: PathLike | None,
    show: bool | None,
    options: Options,
) -> Iterator[Scene]:
    """A scene about the points (P, d), which is afterwards saved or shown as `plot` describes."""
    path = as_picture_path(screenshot)
    owned = given is None
    if not owned:
        _require_open_plotter(given)
    if owned or path is not None or show:
        backend.require_rendering()
    if show and not _can_show():
        raise WhitneyError(backend.NO_DISPLAY)
    if show is None:
        show = owned and path is None and _can_show()
    if given is not None:
        plotter = given
    elif path is None:
        plotter = new_plotter()
    else:
        plotter = new_plotter(off_screen=not show)
    try:
        scene = Scene(plotter, points, options, owned)
        yield scene
        scene.finish()
        if path is not None:
            with replacing(path) as draft:
                save_pixels(scene.pixels(), draft)
    except BaseException:
        if owned:
            plotter.close()
        raise
    if show:
        plotter.show(auto_close=False)
        if backend.in_notebook():
            # The returned plotter would display this a second time.
            plotter.last_image = None


def _can_show() -> bool:
    return backend.in_notebook() or backend.can_open_window()


def _require_open_plotter(plotter: "pyvista.Plotter") -> None:
    if not hasattr(plotter, "add_mesh"):
        raise WhitneyError(f"plotter must be a pyvista Plotter, not {type(plotter).__name__}")
    if plotter.render_window is None:
        raise WhitneyError("this plotter is closed; make a new one, or leave plotter out")
