"""Pictures of a field on a curve, a surface or a solid."""

from functools import partial
from math import ceil

import numpy as np
import pyvista

from ..._util.arguments import as_numbers
from ..._util.arrays import Array
from ..._util.tolerances import HALF_DIGITS
from ...errors import Phrase, WhitneyError, warn
from ..camera import unit
from ..colors import INK, Scale, make_scale
from ..options import Plane, as_count, as_planes
from ..quantity import Quantity
from ..scene import VALUES, Scene
from . import shapes
from .arrows import Arrows
from .body import Body
from .cutting import telling_slices
from .streamlines import draw_streamlines
from .triangulation import CELL, Triangulation

# The most that may be asked for.
_MOST_ARROWS = 5000
_MOST_STREAMLINES = 500
_MOST_LEVELS = 50

# How many are drawn where no number is given.
_ARROWS_ON_CURVE = 30
_ARROWS_IN_TRIANGLE = 130
_ARROWS_IN_PLANE = 240
_ARROWS_ON_SURFACE = 450
_ARROWS_ON_ONE_SECTION = 140
_ARROWS_ON_SOLID = 280
_ARROWS_IN_TETRAHEDRON = 90
_ARROWS_IN_SOLID = 150
_STREAMLINES_IN_PLANE = 40
_STREAMLINES_ON_SURFACE = 80
_STREAMLINES_IN_SOLID = 22
_LEVEL_LINES = 11
_LEVEL_SURFACES = 6

# About how many small simplices carry the values. A volume needs more for its level surfaces
# than for its range, and the boundary few for its range.
_CURVE_PIECES = 3000
_SURFACE_PIECES = 120_000
_LEVEL_VOLUME_PIECES = 300_000
_VOLUME_PIECES = 60_000
_BOUNDARY_PIECES = 10_000

# A curve of more pieces than this is a plain line, and not a tube.
_MOST_TUBE_PIECES = 20_000
# In local units: the radius of that tube, and of the dots between its cells.
_TUBE_RADIUS = 0.011
_FLAT_DOT_RADIUS = 0.007
_DOT_RADIUS = 0.013

# Edges are faint where they would compete with arrows or lines.
_FAINT_EDGES = 0.35
_CLEAR_EDGES = 0.55

# A solid is cut open if its boundary misses this fraction of the range of the values, and more than
# their round-off.
_HIDDEN_FRACTION = 0.3
# Levels lie between these quantiles: near an extreme that is reached only in a corner, they would
# show nothing.
_LEVEL_QUANTILES = (0.005, 0.995)
# The step of the difference quotients for a gradient, in local units.
_GRADIENT_STEP = 1e-4


def _is_count(levels: object) -> bool:
    """Whether `isosurfaces` leaves the choice of levels to the picture."""
    return levels is None or isinstance(levels, int | np.integer | np.bool_)


class FieldPicture:
    """Draws a quantity into a scene. With `see_through`, a solid is by default left open."""

    def __init__(self, scene: Scene, quantity: Quantity, see_through: bool = False) -> None:
        options = scene.options
        self._scene = scene
        self._options = options
        self._quantity = quantity
        self._n = quantity.mesh.dim
        self._see_through = see_through
        self._has_paths = options.paths is not None
        self._body = Body(scene, quantity.mesh)
        self._slices = as_planes(options.slice, "slice")
        self._clips = as_planes(options.clip, "clip")
        self._streamlines = self._streamline_count()
        self._levels = options.isosurfaces
        if self._levels is None and see_through:
            self._levels = self._suits_level_surfaces()
        self._has_levels = not _is_count(self._levels) or bool(self._levels)
        self._arrows = self._suits_arrows() if options.arrows is None else options.arrows

    def _streamline_count(self) -> int:
        if self._n == 3:
            usual = _STREAMLINES_IN_SOLID
        elif self._scene.flat:
            usual = _STREAMLINES_IN_PLANE
        else:
            usual = _STREAMLINES_ON_SURFACE
        return as_count(self._options.streamlines, "streamlines", usual, _MOST_STREAMLINES)

    def _suits_level_surfaces(self) -> bool:
        """They open up a solid that is not cut, if its scalar varies within the cells."""
        quantity = self._quantity
        is_uncut_solid = self._n == 3 and not (self._slices or self._clips)
        return is_uncut_solid and not quantity.is_vector and not quantity.is_stepwise

    def _suits_arrows(self) -> bool:
        """They come unasked for a real vector, if nothing else shows the way or fills the solid."""
        is_real_vector = not self._quantity.is_signed and self._quantity.part != "abs"
        is_filled = self._has_levels and self._n == 3
        return is_real_vector and not (self._streamlines or self._has_paths or is_filled)

    def draw(self) -> None:
        """Draw what was asked for, or what suits the field."""
        if self._n == 1:
            self._draw_curve()
        elif self._n == 2:
            self._draw_surface()
        else:
            self._draw_solid()

    def _draw_curve(self) -> None:
        scene = self._scene
        region = self._body.whole()
        curve = self._sampled(region, _CURVE_PIECES)
        scale = self._scale([curve])
        if curve.n_cells <= _MOST_TUBE_PIECES:
            scene.add(curve.tube(radius=_TUBE_RADIUS, n_sides=14), scale, smooth=True)
        else:
            scene.add(curve, scale, line_width=8)
        if self._options.edges:
            radius = _FLAT_DOT_RADIUS if scene.flat else _DOT_RADIUS
            dots = shapes.dots(self._body.vertices(), radius, scene.flat)
            scene.add(dots, INK, layer=15, smooth=True)
        self._some_arrows(_ARROWS_ON_CURVE).draw_beside(region)

    def _draw_surface(self) -> None:
        body = self._body
        region = body.whole()
        colors = self._sampled(region, _SURFACE_PIECES)
        scale = self._scale([colors])
        self._paint(colors, [body.skin], scale)
        if self._has_levels:
            levels = self._level_values(scale, _LEVEL_LINES, colors)
            body.draw_lines(body.skin, colors.contour(levels, scalars=VALUES), width=1.3)
        if len(body.mesh.cells) == 1:
            usual = _ARROWS_IN_TRIANGLE
        elif self._scene.flat:
            usual = _ARROWS_IN_PLANE
        else:
            usual = _ARROWS_ON_SURFACE
        self._some_arrows(usual).draw_over(region, slices=[], clips=[])
        if self._streamlines:
            draw_streamlines(body, self._quantity, self._streamlines, clips=[], scale=None)

    def _draw_solid(self) -> None:
        body = self._body
        pieces = _LEVEL_VOLUME_PIECES if self._has_levels else _VOLUME_PIECES
        volume = self._sampled(body.whole(), pieces)
        series = self._options.series
        if not volume[VALUES].any() and not series.is_animation:
            self._arrows = False
        if self._may_choose_clip():
            self._clips = series.settled("clips", lambda: self._revealing_clips(volume))
        elif self._may_choose_slice():
            choose = partial(telling_slices, self._scene, self._quantity, body.whole())
            self._slices = series.settled("slices", choose)
        sections = body.sections(self._slices, self._clips)
        # Lines and level surfaces are clipped themselves; a cap would hide them.
        has_lines = self._streamlines or self._has_paths
        is_open = bool(has_lines or self._has_levels or (self._arrows and not sections))
        if self._slices:
            surfaces = sections
        elif is_open:
            surfaces = []
        else:
            surfaces = [*sections, body.clipped(body.skin, self._clips)]

        if surfaces and not sections:
            self._scene.face_opaque()
        scale = self._paint_solid(surfaces, [volume] if is_open else [])
        if is_open or sections:
            body.draw_ghost()
        if self._has_levels:
            self._draw_level_surfaces(volume, scale)
        if self._streamlines:
            draw_streamlines(body, self._quantity, self._streamlines, self._clips, scale)
        if surfaces:
            usual = _ARROWS_ON_ONE_SECTION if len(sections) == 1 else _ARROWS_ON_SOLID
            region = Triangulation.of(sections or surfaces)
            self._some_arrows(usual).draw_over(region, self._slices, self._clips)
        else:
            usual = _ARROWS_IN_TETRAHEDRON if len(body.mesh.cells) == 1 else _ARROWS_IN_SOLID
            self._some_arrows(usual).draw_inside(body.whole(), self._clips, scale)

    def _some_arrows(self, usual: int) -> Arrows:
        count = as_count(self._arrows, "arrows", usual, _MOST_ARROWS)
        return Arrows(self._scene, self._quantity, count)

    # Colours

    def _scalars(self, points: Array, cells: Array) -> Array:
        return self._quantity.scalars(self._scene.world(points), cells)

    def _sampled(self, region: Triangulation, pieces: int) -> pyvista.DataSet:
        """A fine dataset with the values on a region. No point serves two cells, so jumps stay."""
        most = ceil(self._quantity.resolution / self._body.parts)
        points, pattern = region.refined(pieces, most)
        cells = np.repeat(region.cells, points.shape[1])
        sampled = shapes.copies(points, pattern)
        sampled.point_data[VALUES] = self._scalars(points.reshape(-1, 3), cells)
        # As floats, which VTK's filters carry over to the points that they make.
        sampled.point_data[CELL] = cells.astype(float)
        return sampled

    def _scale(self, datasets: list[pyvista.DataSet]) -> Scale:
        values = np.concatenate([dataset[VALUES] for dataset in datasets])
        # A curve would vanish into the paper in the middle of a diverging scale.
        cmap = self._quantity.cmap or ("viridis" if self._n == 1 else None)
        return make_scale(values, self._quantity.label, self._options, cmap)

    def _paint(
        self, colors: pyvista.PolyData, surfaces: list[pyvista.PolyData], scale: Scale
    ) -> None:
        """Draw the values that were sampled on some surfaces, and the edges of those."""
        self._scene.add(colors, scale)
        edges = self._options.edges
        is_busy = self._arrows or self._streamlines or self._has_levels
        opacity = _FAINT_EDGES if is_busy and not edges else _CLEAR_EDGES
        self._body.draw_edges(surfaces, edges, opacity)

    def _paint_solid(
        self, surfaces: list[pyvista.PolyData], inside: list[pyvista.DataSet]
    ) -> Scale:
        """Colour the surfaces on view, on a scale that also holds the values `inside`."""
        if surfaces:
            colors = self._sampled(Triangulation.of(surfaces), _SURFACE_PIECES)
            scale = self._scale([colors, *inside])
            self._paint(colors, surfaces, scale)
            return scale
        scale = self._scale(inside)
        if self._options.series.is_animation:
            # A frame in which nothing has colours keeps its bar, and so its layout.
            unseen = shapes.simplices(np.zeros((1, 1, 3)), 0, np.zeros(1))
            self._scene.add(unseen, scale, opacity=0)
        if self._options.edges:
            self._scene.add(self._body.cell_edges(self._body.skin), INK, opacity=_FAINT_EDGES)
        return scale

    # Cutting a solid open

    def _may_choose_clip(self) -> bool:
        """Whether nothing that was asked for shows the inside, or keeps the solid whole."""
        has_given_levels = not _is_count(self._levels)
        shows_inside = self._streamlines or self._arrows or self._slices or has_given_levels
        return not (shows_inside or self._has_paths) and self._options.clip is None

    def _may_choose_slice(self) -> bool:
        """Whether arrows came unasked, in a solid that is more than one element's own."""
        options = self._options
        is_asked = any(value is not None for value in (options.arrows, options.slice, options.clip))
        is_element = self._see_through or len(self._body.mesh.cells) == 1
        return bool(self._arrows) and not (is_asked or is_element)

    def _revealing_clips(self, volume: pyvista.UnstructuredGrid) -> list[Plane]:
        """A cut through the extreme that the boundary hides, if it hides much."""
        inside = volume[VALUES]
        outside = self._sampled(Triangulation.of([self._body.skin]), _BOUNDARY_PIECES)[VALUES]
        if np.isnan(inside).all() or np.isnan(outside).all():
            return []
        highest = np.nanmax(inside)
        lowest = np.nanmin(inside)
        hidden_above = highest - np.nanmax(outside)
        hidden_below = np.nanmin(outside) - lowest
        noise = HALF_DIGITS * max(abs(lowest), abs(highest))
        if max(hidden_above, hidden_below) <= _HIDDEN_FRACTION * (highest - lowest) + noise:
            return []
        extreme = np.nanargmax(inside) if hidden_above > hidden_below else np.nanargmin(inside)
        view = self._scene.view
        axis_to_camera = np.diag(np.sign(view))[np.argmax(np.abs(view))]
        return [Plane(axis_to_camera, self._scene.world(volume.points[extreme]))]

    # Levels

    def _level_values(self, scale: Scale, usual: int, sampled: pyvista.DataSet) -> Array:
        """The levels that were given, or some that are evenly spaced on the scale."""
        if _is_count(self._levels):
            count = as_count(self._levels, "isosurfaces", usual, _MOST_LEVELS)
            fractions = np.nan_to_num(scale.fractions(sampled[VALUES]))
            low, high = np.quantile(fractions, _LEVEL_QUANTILES)
            if self._options.series.is_animation:
                low, high = _LEVEL_QUANTILES
            return scale.at(np.linspace(low, high, count + 2)[1:-1])
        levels = np.ravel(as_numbers(self._levels, "isosurfaces", real=True))
        if not 0 < len(levels) <= _MOST_LEVELS or not np.isfinite(levels).all():
            raise WhitneyError(
                f"must be a count or 1 to {_MOST_LEVELS} finite levels", argument="isosurfaces"
            )
        return levels

    def _draw_level_surfaces(self, volume: pyvista.UnstructuredGrid, scale: Scale) -> None:
        levels = self._level_values(scale, _LEVEL_SURFACES, volume)
        surfaces = volume.contour(levels, scalars=VALUES)
        if not surfaces.n_cells:
            if not self._options.series.is_animation:
                warn(
                    "the field crosses none of the levels inside a cell",
                    cure=Phrase("try {} or {}", slice=..., clip=...),
                )
            return
        shaded = self._shaded(surfaces.triangulate())
        self._scene.add(self._body.clipped(shaded, self._clips), scale, smooth=True)

    def _shaded(self, surface: pyvista.PolyData) -> pyvista.PolyData:
        """A level surface with the gradient as its normal; its slivers would give rough ones."""
        points = np.asarray(surface.points, dtype=float)
        cells = np.rint(surface.point_data[CELL]).astype(np.intp)
        normals = self._uphill(points, cells)
        triangles = surface.regular_faces.copy()
        windings = shapes.triangle_normals(points[triangles])
        faces_downhill = (windings * normals[triangles[:, 0]]).sum(axis=1) < 0
        triangles[faces_downhill] = triangles[faces_downhill, ::-1]
        shaded = shapes.dataset(points, triangles, surface[VALUES])
        shaded.point_data.active_normals = normals
        return shaded

    def _uphill(self, points: Array, cells: Array) -> Array:
        """Unit vectors (P, 3) along the gradient, from the differences f(x + h e_i) - f(x)."""
        here = self._scalars(points, cells)
        ahead = [self._scalars(points + step, cells) for step in _GRADIENT_STEP * np.eye(3)]
        differences = np.column_stack(ahead) - here[:, None]
        return unit(np.nan_to_num(differences))
