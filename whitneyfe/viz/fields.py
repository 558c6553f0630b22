"""Pictures of a field on a curve, a surface or a solid."""

from typing import Any

import numpy as np
import pyvista

from .._util.arguments import as_numbers
from .._util.arrays import Array
from ..errors import WhitneyError, warn
from . import shapes
from .body import CELL, Body, Patch, cutting_planes, kept
from .colors import INK, Scale, make_scale
from .options import Plane, as_count
from .quantity import Quantity
from .scene import VALUES, Scene
from .streamlines import streamlines

_MOST_ARROWS = 5000
_MOST_LINES = 500
_MOST_LEVELS = 50


def allowed_options(quantity: Quantity) -> list[str]:
    """The options that mean something for this field."""
    n = quantity.mesh.dim
    names = ["error", "part", "component", "cmap", "clim", "log", "view", "edges"]
    names += ["isosurfaces"] * (n > 1) + ["slice", "clip"] * (n == 3)
    return names + (["arrows"] + ["streamlines"] * (n > 1)) * quantity.is_vector


def _is_count(levels: object) -> bool:
    """Whether `isosurfaces` leaves the choice of levels to the picture."""
    return levels is None or isinstance(levels, int | np.integer | np.bool_)


class FieldPicture:
    """Draws a quantity into a scene. With `see_through`, a solid is by default left open."""

    def __init__(self, scene: Scene, quantity: Quantity, see_through: bool = False) -> None:
        self.scene, self.quantity, self.options = scene, quantity, scene.options
        self.body = Body(scene, quantity.mesh)
        self.slices, self.clips = cutting_planes(scene)
        self.n = quantity.mesh.dim
        options = self.options
        self.lines = as_count(
            options.streamlines,
            "streamlines",
            22 if self.n == 3 else 40 if scene.flat else 80,
            _MOST_LINES,
        )
        self.levels = options.isosurfaces
        if self.levels is None and see_through and self.n == 3 and not quantity.is_vector:
            self.levels = not (self.slices or self.clips or quantity.is_stepwise)
        self.has_levels = not _is_count(self.levels) or bool(self.levels)
        # Arrows come unasked for a real vector, if nothing else shows the way or fills the solid.
        plain = not quantity.is_signed and quantity.part != "abs" and not self.lines
        plain = plain and not (self.has_levels and self.n == 3)
        self.arrows = plain if options.arrows is None else options.arrows

    def draw(self) -> None:
        """Draw what was asked for, or what suits the field."""
        if self.n == 1:
            self._draw_curve()
        elif self.n == 2:
            self._draw_surface()
        else:
            self._draw_solid()

    def _scalars(self, points: Array, cells: Array) -> Array:
        return self.quantity.scalars(self.scene.world(points), cells)

    def _sampled(self, patch: Patch, budget: int) -> Any:
        """A fine dataset with the values on a patch. No point serves two cells, so jumps stay."""
        points, cells, small = patch.refined(budget, self.quantity.resolution)
        sampled = shapes.dataset(points, small, self._scalars(points, cells))
        sampled.point_data[CELL] = cells.astype(float)
        return sampled

    def _scale(self, *datasets: Any) -> Scale:
        values = np.concatenate([np.zeros(0), *(d[VALUES] for d in datasets if d.n_cells)])
        # A curve would vanish into the paper in the middle of a diverging scale.
        cmap = self.quantity.cmap or ("viridis" if self.n == 1 else None)
        return make_scale(values, self.quantity.label, self.options, cmap)

    def _draw_curve(self) -> None:
        patch = self.body.whole()
        curve = self._sampled(patch, 3000)
        scale = self._scale(curve)
        if curve.n_cells <= 20_000:
            self.scene.add(curve.tube(radius=0.011, n_sides=14), scale, smooth=True)
        else:
            self.scene.add(curve, scale, line_width=8)
        if self.options.edges:
            ends = self.body.points[self.quantity.mesh.entities(0)[:, 0]]
            self.scene.add(
                shapes.dots(ends, 0.007 if self.scene.flat else 0.013, self.scene.flat),
                INK,
                layer=15,
                smooth=True,
            )
        self._draw_arrows_over(patch, 30)

    def _draw_surface(self) -> None:
        patch = self.body.whole()
        colours = self._sampled(patch, 120_000)
        scale = self._scale(colours)
        self._paint(colours, [self.body.skin], scale)
        if self.has_levels:
            levels = colours.contour(self._levels(scale, 11, colours), scalars=VALUES)
            self.body.draw_on(self.body.skin, levels, INK, line_width=1.3)
        self._draw_arrows_over(
            patch, 130 if len(patch.cells) == 1 else 240 if self.scene.flat else 450
        )
        if self.lines:
            self._draw_streamlines(patch, None)

    def _paint(self, colours: Any, surfaces: list[Any], scale: Scale) -> None:
        # Little shading, so that a colour can still be found on the bar.
        self.scene.add(colours, scale, ambient=0.5)
        busy = self.arrows or self.lines or self.has_levels
        wanted = self.options.edges
        self.body.draw_edges(surfaces, wanted, 0.35 if busy and not wanted else 0.55)

    def _draw_solid(self) -> None:
        body = self.body
        volume = self._sampled(body.whole(), 300_000 if self.has_levels else 60_000)
        if not volume[VALUES].any():
            self.arrows = False
        is_chosen = self.lines or self.arrows or self.slices or not _is_count(self.levels)
        if not is_chosen and self.options.clip is None:
            self.clips = self._revealing_clip(volume)
        cuts = body.cuts(self.slices, self.clips)
        # Lines and level surfaces are clipped themselves; a cap would hide them.
        is_open = bool(self.lines or self.has_levels or (self.arrows and not cuts))
        surfaces = cuts if self.slices else []
        if not self.slices and not is_open:
            surfaces = [*cuts, body.behind(body.skin, self.clips)]
        colours = self._sampled(Patch.of(surfaces), 120_000) if surfaces else pyvista.PolyData()
        scale = self._scale(colours, *([volume] if is_open else []))
        if surfaces:
            self._paint(colours, surfaces, scale)
        elif self.options.edges:
            self.scene.add(body.skin.extract_all_edges(), INK, opacity=0.35)
        if is_open or cuts:
            body.draw_ghost()
        if self.has_levels:
            self._draw_isosurfaces(volume, scale)
        if self.lines:
            self._draw_streamlines(body.whole(), scale)
        if surfaces:
            self._draw_arrows_over(Patch.of(cuts or surfaces), 140 * min(2, len(cuts) or 2))
        else:
            self._draw_arrows_over(body.whole(), 90 if len(body.mesh.cells) == 1 else 240, scale)

    def _revealing_clip(self, volume: Any) -> list[Plane]:
        """A cut through the extreme that the boundary hides, if it hides much."""
        inside = volume[VALUES]
        outside = self._sampled(Patch.of([self.body.skin]), 10_000)[VALUES]
        if np.isnan(inside).all() or np.isnan(outside).all():
            return []
        above, below = (
            np.nanmax(inside) - np.nanmax(outside),
            np.nanmin(outside) - np.nanmin(inside),
        )
        floor = 1e-9 * np.nanmax(np.abs(inside))
        if max(above, below) <= 0.3 * (np.nanmax(inside) - np.nanmin(inside)) + floor:
            return []
        extreme = volume.points[np.nanargmax(inside if above > below else -inside)]
        normal = np.eye(3)[np.argmax(self.scene.view)]
        return [Plane(normal, self.scene.world(extreme))]

    def _levels(self, scale: Scale, usual: int, sampled: Any) -> Array:
        given = self.levels
        if _is_count(given):
            count = as_count(given, "isosurfaces", usual, _MOST_LEVELS)
            # Levels near an extreme that is reached only in a corner would show nothing.
            fractions = np.nan_to_num(scale.fractions(sampled[VALUES]))
            low, high = np.quantile(fractions, [0.005, 0.995])
            return scale.at(np.linspace(low, high, count + 2)[1:-1])
        levels = np.ravel(as_numbers(given, "isosurfaces", real=True))
        if not 0 < len(levels) <= _MOST_LEVELS or not np.isfinite(levels).all():
            raise WhitneyError(f"isosurfaces must be a count or 1 to {_MOST_LEVELS} finite levels")
        return levels

    def _draw_isosurfaces(self, volume: Any, scale: Scale) -> None:
        levels = self._levels(scale, 6, volume)
        surfaces = volume.contour(levels, scalars=VALUES)
        if not surfaces.n_cells:
            warn("the field crosses none of the levels inside a cell; try slice= or clip=")
            return
        shaded = self._shaded(surfaces.triangulate())
        self.scene.add(self.body.behind(shaded, self.clips), scale, ambient=0.35)

    def _shaded(self, surface: Any) -> Any:
        """A level surface with the gradient as its normal; its slivers would give rough ones."""
        points, faces = np.asarray(surface.points, dtype=float), surface.regular_faces.copy()
        cells = np.rint(surface.point_data[CELL]).astype(np.intp)
        moved = [self._scalars(points + step, cells) for step in 1e-4 * np.eye(4, 3, -1)]
        normals = shapes.unit(np.nan_to_num(np.column_stack(moved[1:]) - moved[0][:, None]))
        a, b, c = points[faces.T]
        flip = (np.cross(b - a, c - a) * normals[faces[:, 0]]).sum(axis=1) < 0
        faces[flip] = faces[flip, ::-1]
        shaded = shapes.dataset(points, faces, surface[VALUES])
        shaded.point_data.active_normals = normals
        return shaded

    def _draw_arrows_over(self, patch: Patch, usual: int, scale: Scale | None = None) -> None:
        """Arrows in the colours of `scale`, or white ones to lie over colours."""
        scene, count = self.scene, as_count(self.arrows, "arrows", usual, _MOST_ARROWS)
        if not count:
            return
        points, cells, gap = patch.spread(count)
        vectors = self.quantity.vectors(scene.world(points), cells)
        lengths = np.nan_to_num(np.hypot.reduce(vectors, axis=1))
        # A few singular values must not shrink all the other arrows.
        full = np.quantile(lengths[lengths >= 1e-6 * lengths.max()], 0.9)
        keep = (lengths > 0.06 * full) & (scale is None or kept(scene, points, self.clips))
        if not keep.any():
            return
        points, cells = points[keep], cells[keep]
        sizes = np.minimum(lengths[keep] / full, 1.15) * gap * (0.9 if patch.dim < 3 else 1.05)
        vectors = shapes.unit(vectors[keep]) * sizes[:, None]
        values = None if scale is None else self._scalars(points, cells)
        starts = points - vectors / 2
        if self.n == 3 and scale is None:
            starts = starts + self._clearance(points, vectors)
        radius = sizes * (0.04 if patch.dim == 3 else 0.065)
        if self.n == 1:
            self._draw_beside(starts, vectors, radius)
        else:
            self._add_glyphs(shapes.arrows(starts, vectors, radius, scene.flat, values), scale)

    def _clearance(self, points: Array, vectors: Array) -> Array:
        """Moves (P, 3) that lift arrows out of the sections on which they are centred."""
        planes = self.slices or self.clips
        if not planes:
            return np.zeros(3)
        heights = [(points - self.scene.origin(plane)) @ plane.normal for plane in planes]
        normals = np.array([plane.normal for plane in planes])[np.abs(heights).argmin(axis=0)]
        if self.slices:
            normals = normals * np.where(normals @ self.scene.view < 0, -1, 1)[:, None]
        lift = np.abs((vectors * normals).sum(axis=1)) / 2 + 0.1 * np.linalg.norm(vectors, axis=1)
        return normals * lift[:, None]

    def _draw_beside(self, starts: Array, vectors: Array, radius: Array) -> None:
        """Arrows next to a curve, whose tube would swallow them."""
        aside = 0.035 * shapes.unit(np.cross(vectors, self.scene.view))
        glyphs = shapes.arrows(starts + aside, vectors, np.minimum(radius, 0.004), self.scene.flat)
        self.scene.add(glyphs, INK, smooth=True)

    def _add_glyphs(self, glyphs: Any, scale: Scale | None) -> None:
        self.scene.add(glyphs, scale or "white", layer=3, smooth=True)
        if self.scene.flat:
            self.scene.add(shapes.borders(glyphs), INK, layer=2, line_width=1.7)

    def _draw_streamlines(self, patch: Patch, scale: Scale | None) -> None:
        """Tubes in the colours of `scale`, or white ones to lie over colours."""
        lines = streamlines(self.scene, self.quantity, patch, self.lines)
        if not lines:
            warn("the field has no streamlines long enough to draw; try arrows=True")
            return
        points, cells = (np.concatenate(parts) for parts in zip(*lines, strict=True))
        counts = np.array([len(line) for line, _ in lines])
        firsts = np.cumsum(counts) - counts
        curves = pyvista.PolyData(points, lines=np.insert(np.arange(len(points)), firsts, counts))
        curves.point_data[VALUES] = values = self._scalars(points, cells)
        radius = 0.0022 if scale is None else 0.0045
        curves = self.body.behind(curves, self.clips)
        if curves.n_cells:
            tubes = curves.tube(radius=radius, n_sides=10)
            self.scene.add(tubes, scale or "white", layer=2, smooth=True)
        # A long line gets several arrowheads, and those of neighbours are staggered.
        line = np.repeat(np.arange(len(lines)), many := 1 + counts // 110)
        turn = np.arange(len(line)) - (np.cumsum(many) - many)[line]
        shares = (turn + 0.25 + 0.5 * (0.618 * line % 1)) / many[line]
        middles = firsts[line] + (counts[line] * shares).astype(int)
        middles = middles[kept(self.scene, points[middles], self.clips)]
        vectors = shapes.unit(points[middles + 1] - points[middles - 1]) * (0.015 + 4 * radius)
        starts = points[middles] - vectors / 2
        heads = shapes.arrows(starts, vectors, 1.0, self.scene.flat, values[middles], head=1.0)
        self.scene.add(heads, scale or "white", layer=5, smooth=True)
