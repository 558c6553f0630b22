"""The arrows of a vector field, evenly spread and in proportion to it."""

from typing import NamedTuple

import numpy as np
import pyvista

from ..._util.arrays import Array
from ..camera import unit
from ..colors import INK, Scale
from ..options import Plane
from ..quantity import Quantity
from ..scene import Scene
from . import shapes
from .body import is_unclipped
from .triangulation import Triangulation

# A vector below this fraction of the longest is taken for zero.
_ZERO = 1e-6
# An arrow has its full length at this quantile of the others, so that a few singular values do
# not shrink them all.
_FULL_QUANTILE = 0.9
# In full lengths: shorter arrows are left out, and longer ones are capped.
_SHORTEST = 0.06
_LONGEST = 1.15
# The full length in gaps between arrows, and the radius of a shaft in lengths of its arrow.
_SURFACE_LENGTH = 0.9
_SOLID_LENGTH = 1.05
_SURFACE_RADIUS = 0.065
_SOLID_RADIUS = 0.05
# Unless their number is given, arrows keep this far apart in local units, and so are no specks.
_LEAST_GAPS = {1: 0.0, 2: 0.042, 3: 0.07}
# The gap between an arrow and its section, in lengths of the arrow.
_SECTION_GAP = 0.1
# In local units: how far beside a curve its arrows lie, and their largest radius.
_CURVE_OFFSET = 0.035
_CURVE_RADIUS = 0.004
_OUTLINE_WIDTH = 1.7
# With less light from all sides, white arrows would look grey.
_WHITE_AMBIENT = 0.75


class _Glyphs(NamedTuple):
    """Arrows in local units: their middles (P, 3), cells (P,), vectors (P, 3) and radii (P,)."""

    points: Array
    cells: Array
    vectors: Array
    radii: Array

    @property
    def starts(self) -> Array:
        return self.points - self.vectors / 2


class Arrows:
    """Draws at most `count` arrows of a quantity into a scene."""

    def __init__(self, scene: Scene, quantity: Quantity, count: int) -> None:
        self._scene = scene
        self._quantity = quantity
        self._count = count

    def draw_beside(self, curve: Triangulation) -> None:
        """Dark arrows next to a curve, whose tube would swallow them."""
        scene = self._scene
        glyphs = self._spread_over(curve, [])
        if glyphs is None:
            return
        aside = _CURVE_OFFSET * unit(np.cross(glyphs.vectors, scene.view))
        radii = np.minimum(glyphs.radii, _CURVE_RADIUS)
        arrows = shapes.arrows(glyphs.starts + aside, glyphs.vectors, radii, scene.flat)
        scene.add(arrows, INK, smooth=True)

    def draw_over(self, surface: Triangulation, slices: list[Plane], clips: list[Plane]) -> None:
        """White arrows over the colours of a surface, which may be made of sections."""
        glyphs = self._spread_over(surface, [])
        if glyphs is None:
            return
        starts = glyphs.starts
        if slices or clips:
            starts = starts + self._lifts(glyphs, slices or clips, two_sided=bool(slices))
        self._add(shapes.arrows(starts, glyphs.vectors, glyphs.radii, self._scene.flat), "white")

    def draw_inside(self, solid: Triangulation, clips: list[Plane], scale: Scale) -> None:
        """Arrows throughout a solid, in the colours of `scale`."""
        glyphs = self._spread_over(solid, clips)
        if glyphs is None:
            return
        values = self._quantity.scalars(self._scene.world(glyphs.points), glyphs.cells)
        self._add(shapes.arrows(glyphs.starts, glyphs.vectors, glyphs.radii, False, values), scale)

    def _spread_over(self, region: Triangulation, clips: list[Plane]) -> _Glyphs | None:
        """The arrows that are long enough to see and are not clipped, if there are any."""
        if not self._count:
            return None
        options = self._scene.options
        is_counted = not isinstance(options.arrows, bool | np.bool_ | None)
        least_gap = 0.0 if is_counted else _LEAST_GAPS[region.dim]
        points, cells, gap = region.spread(self._count, least_gap)
        vectors = self._quantity.vectors(self._scene.world(points), cells)
        norms = np.nan_to_num(np.hypot.reduce(vectors, axis=1))
        full = np.quantile(norms[norms >= _ZERO * norms.max()], _FULL_QUANTILE)
        full = options.series.pooled("arrows", np.array([full])).max()
        shown = (norms > _SHORTEST * full) & is_unclipped(self._scene, points, clips)
        if not shown.any():
            return None
        is_solid = region.dim == 3
        fractions = np.minimum(norms[shown] / full, _LONGEST)
        lengths = fractions * gap * (_SOLID_LENGTH if is_solid else _SURFACE_LENGTH)
        radii = lengths * (_SOLID_RADIUS if is_solid else _SURFACE_RADIUS)
        scaled = unit(vectors[shown]) * lengths[:, None]
        return _Glyphs(points[shown], cells[shown], scaled, radii)

    def _lifts(self, glyphs: _Glyphs, planes: list[Plane], two_sided: bool) -> Array:
        """Moves (P, 3) that lift arrows out of the sections on which they are centred."""
        heights = [self._scene.heights(glyphs.points, plane) for plane in planes]
        nearest = np.abs(heights).argmin(axis=0)
        normals = np.array([plane.normal for plane in planes])[nearest]
        if two_sided:
            towards_camera = np.where(normals @ self._scene.view < 0, -1, 1)
            normals = normals * towards_camera[:, None]
        depths = np.abs((glyphs.vectors * normals).sum(axis=1)) / 2
        gaps = _SECTION_GAP * np.linalg.norm(glyphs.vectors, axis=1)
        return normals * (depths + gaps)[:, None]

    def _add(self, arrows: pyvista.PolyData, paint: Scale | str) -> None:
        self._scene.add(arrows, paint, layer=3, smooth=True, ambient=_WHITE_AMBIENT)
        if self._scene.flat:
            self._scene.add(shapes.borders(arrows), INK, layer=2, line_width=_OUTLINE_WIDTH)
