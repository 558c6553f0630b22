"""One picture in a pyvista plotter: its objects, colour bar, captions and camera."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pyvista

from .._util.arrays import Array
from ..io.writing.grids import padded, require_visible
from .backend import can_open_window, in_notebook, working_backend
from .colors import INK, MISSING, Scale
from .files import save_pixels
from .options import Options, Plane, as_direction, as_size

VALUES = "values"

# VTK's own fonts have no Greek letters or mathematical signs.
_FONT = str(Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "DejaVuSans.ttf")
_VIEW = np.array([0.80, 0.42, 0.43])
_SIDE = 1000


def new_plotter(**arguments: Any) -> Any:
    """A ``pyvista.Plotter(**arguments)`` on a back end that works, with a white background.

    It is off-screen where no window can open. Without OpenGL this raises a `WhitneyError`.
    """
    theme = pyvista.themes.DocumentTheme()
    if in_notebook():
        chosen = pyvista.global_theme.jupyter_backend
        lacking = chosen in (None, "trame") and not find_spec("trame")
        theme.jupyter_backend = "static" if lacking else chosen
    usual = {"off_screen": pyvista.OFF_SCREEN or not can_open_window(), "border": False}
    with working_backend():
        return pyvista.Plotter(**{"theme": theme, **usual, **arguments})


class Scene:
    """Objects are built in local coordinates, in which the subject fills the unit box about 0.

    VTK's filters use absolute tolerances and single precision, so they never see the true
    coordinates. The plotter does, and so the user's own objects fit in.

    Parameters
    ----------
    plotter : pyvista.Plotter
    points : (P, d) array
        The extent of the subject.
    options : Options
    owned : bool
        Whether the plotter was made for this picture, which then chooses its size.
    """

    def __init__(self, plotter: Any, points: Array, options: Options, owned: bool) -> None:
        require_visible(points.shape[1])
        self.plotter, self.options, self.owned = plotter, options, owned
        self.d = int(points.shape[1])
        low, high = padded(points.min(axis=0)), padded(points.max(axis=0))
        self.centre, self.size = (low + high) / 2, float((high - low).max()) or 1.0
        self._was_empty = not any(a.IsA("vtkProp3D") for a in plotter.renderer.actors.values())
        self._outline = [self.local(points)]
        self._bar: tuple[Scale, Any] | None = None
        self._legend: list[tuple[str, str]] = []
        self._lines: list[tuple[Any, float]] = []
        self.view = self._first_view(self._outline[0])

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

    def _first_view(self, points: Array) -> Array:
        if self.flat:
            return np.array([0.0, 0.0, 1.0])
        if len(points) == 4:
            # Two faces of a tetrahedron show, and no edge hides another.
            view = np.array([1.0, -0.36, 0.26]) @ (points[1:] - points[0])
            return view / np.linalg.norm(view) if view.any() else _VIEW
        spreads, axes = np.linalg.eigh(np.cov(points.T, bias=True))
        view = _VIEW
        if spreads[0] < 0.2 * spreads[1]:
            # A plate or a ring is seen from nearer its axis.
            view = view + 0.7 * axes[:, 0] * (1 if axes[:, 0] @ view >= 0 else -1)
        elif spreads[1] < 0.2 * spreads[2]:
            view = view - 0.6 * axes[:, 2] * (axes[:, 2] @ view)
        return view / np.linalg.norm(view)

    def face(self, normal: Array) -> None:
        """Turn the camera until it sees well the side of a plane to which `normal` points."""
        view = self.view - 2 * min(0.0, self.view @ normal) * normal
        view = view + max(0.0, 1.0 * (0.72 - view @ normal)) * normal
        self.view = view / np.linalg.norm(view)

    def add(
        self,
        dataset: Any,
        paint: Scale | str,
        *,
        smooth: bool = False,
        layer: int = 0,
        line_width: float = 1.0,
        ambient: float = 0.42,
        **style: Any,
    ) -> None:
        """Draw a dataset in one colour, or by its array `VALUES`.

        `smooth` shades across edges that are not sharp. In a flat picture a higher `layer` covers
        a lower one. More `ambient` light means less shading. `style` goes to ``add_mesh``.
        """
        if dataset.n_cells == 0:
            return
        lit = style.pop("lighting", not self.flat and dataset.GetNumberOfLines() == 0)
        if smooth and lit:
            dataset = dataset.compute_normals(
                cell_normals=False, split_vertices=True, feature_angle=40
            )
        self._outline.append(np.array(dataset.points[:: 1 + dataset.n_points // 50_000]))
        placed = dataset.copy(deep=False)
        lifted = np.asarray(dataset.points, dtype=float) + np.array(
            [0, 0, 1e-3 * layer * self.flat]
        )
        placed.SetPoints(pyvista.vtk_points(self.centre + self.size * lifted))
        if isinstance(paint, Scale):
            if paint.log:
                placed[VALUES] = np.maximum(placed[VALUES], paint.low)
            style |= {"scalars": VALUES, "cmap": paint.cmap, "clim": (paint.low, paint.high)}
            style |= {"log_scale": paint.log, "nan_color": MISSING, "show_scalar_bar": False}
        else:
            style["color"] = paint
        if lit:
            style |= {"ambient": ambient, "diffuse": 1.07 - ambient}
        actor = self.plotter.add_mesh(
            placed, lighting=lit, reset_camera=False, render=False, show_edges=False, **style
        )
        if dataset.point_data.active_normals is not None:
            actor.prop.interpolation = "phong"
        self._lines.append((actor, line_width))
        if isinstance(paint, Scale):
            self._bar = paint, actor.mapper

    def legend(self, entries: list[tuple[str, str]]) -> None:
        """Name the colours, given as pairs of a text and a colour."""
        self._legend += entries

    def finish(self) -> None:
        """Frame the picture and add its captions."""
        options, plotter = self.options, self.plotter
        view = self.view if options.view is None else as_direction(options.view, "view")
        up = np.eye(3)[1 if abs(view[2]) > 0.99 else 2]
        right = np.cross(up, view) / np.linalg.norm(np.cross(up, view))
        basis = np.array([right, np.cross(view, right), view])
        seen = np.concatenate(self._outline) @ basis.T
        low, high = seen.min(axis=0), seen.max(axis=0)
        extent = np.maximum(high - low, 0.25)[:2]

        # Margins are in units of the height of a line of text.
        rows = -(-len(self._legend) // 5)
        below = 1 + 4.0 * (self._bar is not None) + 1.6 * rows
        above = 1 + 2 * bool(options.title)
        if options.size is not None:
            plotter.window_size = as_size(options.size)
        elif self.owned:
            inner = 0.9 * _SIDE * extent / extent.max()
            margins = _SIDE / 36 * np.array([2, below + above])
            plotter.window_size = np.maximum(inner + margins, [750, 300]).astype(int).tolist()
        x0, y0, x1, y1 = plotter.renderer.GetViewport()
        pixels = np.array(plotter.window_size) * [x1 - x0, y1 - y0]
        em = float(min(np.sqrt(pixels.prod()) / 34, pixels[0] / 27, pixels[1] / 12))
        if self.owned and options.size is None:
            em = _SIDE / 36
        if self._was_empty or options.view is not None:
            zoom = float(((pixels - em * np.array([2, below + above])) / extent).min())
            middle = (low + high) / 2 - np.array([0, em * (below - above) / 2 / zoom, 0])
            focus = self.centre + self.size * (middle @ basis)
            plotter.camera_position = [focus + 4 * self.size * view, focus, basis[1]]
            plotter.renderer.enable_parallel_projection()
            plotter.camera.parallel_scale = self.size * pixels[1] / 2 / zoom
            if self.owned and self.flat:
                plotter.enable_image_style()
        plotter.renderer.ResetCameraClippingRange()
        for actor, width in self._lines:
            actor.prop.line_width = max(1.0, width * em / 24)
            actor.prop.point_size = max(1.0, 2 * width * em / 24)
        if self._bar is not None:
            self._add_bar(*self._bar, em, pixels, 0.5 + 1.6 * rows)
        self._add_legend(em, pixels)
        if options.title:
            self._add_text(str(options.title), (0.5, 1 - 1.5 * em / pixels[1]), 1.15 * em, INK)

    def save(self, path: Path) -> None:
        """Write what the plotter shows as an image."""
        plotter, window = self.plotter, self.plotter.render_window
        # pyvista takes no screenshot of a window that it has not shown yet.
        is_waiting = not (plotter.off_screen or window.GetMapped())
        before = plotter.off_screen, window.GetOffScreenRendering()
        if is_waiting:
            plotter.off_screen = True
            window.SetOffScreenRendering(True)
        try:
            plotter.render()
            save_pixels(plotter.screenshot(return_img=True), path)
        finally:
            plotter.off_screen = before[0]
            window.SetOffScreenRendering(before[1])

    def _add_bar(self, scale: Scale, mapper: Any, em: float, pixels: Array, bottom: float) -> None:
        # pyvista merges the ranges of bars that have one title.
        key = scale.label or " "
        while key in self.plotter.scalar_bars:
            key += " "
        width, line = min(0.76, 21 * em / pixels[0]), em / pixels[1]
        bar = self.plotter.add_scalar_bar(
            key, mapper=mapper, vertical=False, render=False, interactive=False
        )
        # VTK lets a bar's own texts run into each other, so it only draws the colours.
        bar.SetTitle("")
        bar.SetDrawTickLabels(False)
        bar.SetDrawAnnotations(False)
        bar.SetTextPad(0)
        bar.SetBarRatio(1)
        bar.SetMaximumNumberOfColors(256)
        bar.SetPosition((1 - width) / 2, (bottom + 1.45) * line)
        bar.SetPosition2(width, 0.65 * line)
        self._add_text(scale.label, (0.5, (bottom + 2.95) * line), em, INK)
        ticks, texts = scale.ticks()
        for x, text in zip(0.5 + width * (scale.fractions(ticks) - 0.5), texts, strict=True):
            self._add_text("|", (x, (bottom + 1.3) * line), 0.4 * em, INK)
            self._add_text(text, (x, (bottom + 0.55) * line), 0.82 * em, INK)

    def _add_legend(self, em: float, pixels: Array) -> None:
        rows = [self._legend[start : start + 5] for start in range(0, len(self._legend), 5)]
        for height, row in enumerate(reversed(rows)):
            widths = np.array([0.55 * len(text) + 2.4 for text, _ in row]) * em / pixels[0]
            fit = min(1.0, 0.96 / widths.sum())
            centres = 0.5 + fit * (np.cumsum(widths) - widths / 2 - widths.sum() / 2)
            for (text, color), x in zip(row, centres, strict=True):
                at = (x, (1.3 + 1.6 * height) * em / pixels[1])
                self._add_text(f"\N{BLACK SQUARE} {text}", at, fit * em, color)

    def _add_text(self, text: str, position: tuple[float, float], size: float, color: str) -> None:
        actor = pyvista.Text(_literal(text))
        actor.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
        actor.SetPosition(*position)
        widest = self.plotter.renderer.GetSize()[0] / (0.56 * max(len(text), 1))
        _set_font(actor.prop, min(size, widest), color)
        actor.prop.SetJustificationToCentered()
        actor.prop.SetVerticalJustificationToCentered()
        self.plotter.add_actor(actor, reset_camera=False, render=False, pickable=False)


def _literal(text: str) -> str:
    """Text in which VTK finds no formula, and no table: it takes a bar for a column's end."""
    return text.replace("|", "\N{DIVIDES}").replace("$", r"\$")


def _set_font(text_property: Any, size: float, color: str) -> None:
    text_property.SetFontFamily(4)  # VTK_FONT_FILE
    text_property.SetFontFile(_FONT)
    text_property.SetFontSize(round(size))
    text_property.SetColor(*pyvista.Color(color).float_rgb)
    text_property.SetBold(False)
    text_property.SetItalic(False)
    text_property.SetShadow(False)
