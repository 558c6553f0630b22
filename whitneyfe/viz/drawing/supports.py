"""Pictures of supports: dots, arrows, triangles and tetrahedra."""

import numpy as np
from scipy.spatial import KDTree

from ..._util.arrays import Array
from ...element.supports import SupportSet
from ...errors import Phrase, WhitneyError
from ...mesh.cell_supports import CellSupports
from ...mesh.space import MeshSpace, dofmap_of
from ..camera import screen_axes, unit
from ..colors import ACCENT, CATEGORIES, INK, MISSING, PAPER, Scale, make_scale, paler, printed
from ..marking import Marking, carriers
from ..options import as_fraction, as_planes
from ..scene import Scene
from . import shapes
from .body import Body, is_unclipped
from .exploding import face_moves
from .simplices import Simplices
from .triangulation import CELL

# Beyond these counts supports are plain lines and pixels, and then only those that can be seen.
_MOST_SOLID = 12_000
_MOST_BURIED = 100_000

# The fraction by which a support shrinks: by default, by default for triangles and tetrahedra in
# space, for shrink=True, and at most.
_USUAL_SHRINK = 0.12
_SPATIAL_SHRINK = 0.22
_ASKED_SHRINK = 0.3
_MOST_SHRINK = 0.95
_MOST_EXPLODE = 10

# The radius of a dot is a fraction of a low quantile of the gaps between dots, of which about so
# many are measured. All limits of radii are in local units.
_DOT_FRACTION = 0.25
_GAP_QUANTILE = 0.2
_MEASURED_GAPS = 2000
_DOT_RADII = (0.002, 0.016)
# The radius of a line is a fraction of the usual length, but among M lines at most this / sqrt(M).
_LINE_FRACTION = 0.028
_CROWDED_RADIUS = 0.12
_FLAT_LINE_RADII = (5e-4, 0.006)
_SPATIAL_LINE_RADII = (5e-4, 0.0042)
# An exploded picture is seen from further away, and its lines and dots are thicker by this factor.
_EXPLODED_RADIUS = 1.8

# The normal of a triangle: its length in units of sqrt(2 area), and its radius in those of a line.
_NORMAL_LENGTH = 0.55
_NORMAL_RADIUS = 0.6
# Outlines lie this far outside their faces, which would hide half of each line.
_OUTLINE_OFFSET = 1.5e-3
_FRAME_WIDTH = 1.3
# The number of a vertex stands this far outside it, in local units.
_NUMBER_OFFSET = 0.055
# More numbers than this would cover each other. Each has about two digits of the largest.
_MOST_NUMBERED = 300
_NUMBER_DIGITS = 2

# The one support that is marked over a field: its layer, and its radius as a dot, as an arrow and
# in the edges of a larger simplex.
_OWN_LAYER = 12
_OWN_DOT_RADIUS = 0.016
_OWN_ARROW_RADIUS = 0.0065
_OWN_EDGE_RADIUS = 0.005


def draw_supports(
    scene: Scene, supports: SupportSet, marking: Marking, space: MeshSpace | None = None
) -> None:
    """Draw supports in the outline of their simplex, or of the mesh of `space`."""
    vertices = scene.local(supports.vertices)
    if supports.k == 3:
        scene.face_opaque()
    body = None if space is None else Body(scene, space.mesh)
    shown = _on_view(scene, vertices, space, body)
    radius = suitable_radius(vertices[shown], scene.flat)
    moves = _explode(scene, supports, vertices)
    if scene.options.explode and not scene.flat:
        radius *= _EXPLODED_RADIUS
    simplices = Simplices.of(scene, supports).only(shown)
    simplices = simplices._replace(moves=moves, shrinkage=_shrinkage(scene, supports.k))
    solid = len(shown) <= _MOST_SOLID
    if body is not None:
        _draw_under(body, supports.k, solid)
    values = marking.values[shown]
    if marking.names is None:
        scale = make_scale(values, marking.label, scene.options)
        _add(simplices, scale, radius, solid=solid, values=values, rimmed=True)
    else:
        colors = dict(zip(np.unique(values), CATEGORIES, strict=False))
        for number, color in colors.items():
            _add(simplices.only(values == number), color, radius, solid=solid)
        if len(colors) > 1:
            scene.legend([(marking.names[number], color) for number, color in colors.items()])
    if supports.k == 2 and not scene.flat and scene.options.arrows:
        _draw_normals(simplices, radius)
    if scene.options.numbers:
        texts = _number_texts(values) if marking.names is None else list(map(str, shown))
        if len(texts) > _MOST_NUMBERED:
            raise WhitneyError(
                Phrase("{}", numbers=...),
                f" is for up to {_MOST_NUMBERED} supports, not {len(texts)}",
            )
        scene.tag(texts, simplices.centres(), is_boxed=True)


def _number_texts(values: Array) -> list[str]:
    """Values to the same decimal place, so that round-off reads as zero."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0) or 1.0
    decimals = _NUMBER_DIGITS - 1 - int(np.floor(np.log10(largest)))
    return [printed(value, _NUMBER_DIGITS + 1) for value in np.round(values, decimals)]


def _on_view(scene: Scene, vertices: Array, space: MeshSpace | None, body: Body | None) -> Array:
    """The numbers of the supports to draw. The camera turns to the first clip."""
    clips = as_planes(scene.options.clip, "clip")
    if clips:
        shown = np.flatnonzero(is_unclipped(scene, vertices.mean(axis=1), clips))
        if not len(shown):
            raise WhitneyError("the clip leaves no support to draw; move it or turn it round")
        scene.face(clips[0].normal)
        return shown
    if (
        space is not None
        and body is not None
        and space.mesh.dim == 3
        and len(vertices) > _MOST_BURIED
    ):
        outer_cells = np.unique(body.skin.cell_data[CELL])
        return np.unique(dofmap_of(space).of_cells(outer_cells))
    return np.arange(len(vertices))


def _shrinkage(scene: Scene, k: int) -> float:
    if scene.options.shrink is not None:
        return as_fraction(scene.options.shrink, "shrink", _ASKED_SHRINK, _MOST_SHRINK)
    return _SPATIAL_SHRINK if k > 1 and not scene.flat else _USUAL_SHRINK


def suitable_radius(vertices: Array, flat: bool) -> float:
    """The radius of a line or a dot that suits supports (M, k+1, 3) of this size and number."""
    if vertices.shape[1] == 1:
        points = vertices[:, 0]
        measured = points[:: 1 + len(points) // _MEASURED_GAPS]
        # The nearest point to each is itself, and a single one has an infinite gap.
        gaps, _ = KDTree(points).query(measured, k=[2])
        small_gap = np.quantile(np.minimum(gaps, 1), _GAP_QUANTILE)
        return float(np.clip(_DOT_FRACTION * small_gap, *_DOT_RADII))
    lengths = np.linalg.norm(vertices[:, 1] - vertices[:, 0], axis=1)
    radius = min(_LINE_FRACTION * np.median(lengths), _CROWDED_RADIUS / np.sqrt(len(vertices)))
    thinnest, thickest = _FLAT_LINE_RADII if flat else _SPATIAL_LINE_RADII
    return float(np.clip(radius, thinnest, thickest))


def _explode(scene: Scene, supports: SupportSet, vertices: Array) -> Array:
    """Draw the simplex with its faces moved outwards, and return each support's move (M, 1, 3).

    A support moves with its face, but on its own if one face holds them all or there is no simplex.
    """
    amount = as_fraction(scene.options.explode, "explode", 1.0, _MOST_EXPLODE)
    simplex = supports.simplex
    faces = carriers(supports)
    centres = vertices.mean(axis=1, keepdims=True)
    if simplex is None or faces is None:
        return amount / 2 * centres
    corners = scene.local(simplex.vertices)
    middle = corners.mean(axis=0)
    distinct, which = np.unique(faces, axis=0, return_inverse=True)
    names_vertices = isinstance(scene.options.color, str) and scene.options.color == "face"
    if len(distinct) == 1 or not amount:
        grown = corners + amount / 2 * (corners - middle)
        _draw_simplex(scene, grown, INK)
        if names_vertices:
            _number_vertices(scene, grown, np.arange(len(corners)))
        return amount / 2 * (centres - middle)
    screen = None if scene.flat else screen_axes(scene.view)[:2]
    moves = face_moves(corners, distinct, amount, screen)
    for face, move in zip(distinct, moves, strict=True):
        # Small edges cover the edge that holds them, but points do not.
        if face.sum() > (1 if supports.k == 0 else 2):
            _draw_simplex(scene, corners[face] + move, MISSING, filled=supports.k < 2 or scene.flat)
        if names_vertices or simplex.n == 3:
            _number_vertices(scene, corners[face] + move, np.flatnonzero(face))
    return moves[which.ravel(), None]


def _number_vertices(scene: Scene, corners: Array, numbers: Array) -> None:
    """Write the number of each corner (m+1, 3) of a face beside it, as the camera sees them."""
    screen = screen_axes(scene.view)[:2]
    outwards = unit((corners - corners.mean(axis=0)) @ screen.T @ screen)
    if len(corners) == 1:
        outwards = screen[1:]
    scene.tag(list(map(str, numbers)), corners + _NUMBER_OFFSET * outwards)


def _draw_simplex(scene: Scene, corners: Array, color: str, filled: bool = True) -> None:
    if len(corners) == 3 and filled:
        opacity = 1.0 if scene.flat else 0.6
        scene.add(shapes.simplices(corners[None], 2), PAPER, opacity=opacity, lit=False)
    scene.add(shapes.simplices(corners[None], 1), color, layer=1, line_width=_FRAME_WIDTH)


def _draw_under(body: Body, k: int, solid: bool) -> None:
    """The mesh behind its small k-simplices."""
    scene = body.scene
    if body.mesh.dim == 3:
        scene.add(shapes.borders(body.skin, creases=True), INK, line_width=_FRAME_WIDTH)
    elif body.mesh.dim == 2:
        # In space, small triangles and plain lines would flicker in the surface that holds them.
        stand_out = k < 2 and solid
        if scene.flat or stand_out:
            scene.add(body.skin, PAPER, ambient=0.7)
        body.draw_edges([body.skin], wanted=solid, opacity=0.8)
    else:
        scene.add(body.skin, MISSING)


def _draw_normals(triangles: Simplices, radius: float) -> None:
    normals = shapes.triangle_normals(triangles.vertices())
    sides = np.sqrt(np.linalg.norm(normals, axis=1))
    vectors = unit(normals) * _NORMAL_LENGTH * sides[:, None]
    arrows = shapes.arrows(triangles.centres(), vectors, _NORMAL_RADIUS * radius, flat=False)
    triangles.scene.add(arrows, INK, smooth=True)


def _add(
    simplices: Simplices,
    paint: Scale | str,
    radius: float,
    *,
    solid: bool = True,
    values: Array | None = None,
    rimmed: bool = False,
    layer: int = 2,
) -> None:
    """Dots, arrows or outlined faces. Unless `solid`: bare pixels, lines or faces."""
    scene = simplices.scene
    k = simplices.supports.k
    if k >= 2 and isinstance(paint, str):
        paint = paler(paint)
    if k >= 2 or not solid:
        scene.add(shapes.copies(*simplices.pieces(min(k, 2)), values), paint, layer=layer)
        if solid:
            points, edges = simplices.pieces(1)
            outwards = unit(points - simplices.vertices().mean(axis=1, keepdims=True))
            outlines = shapes.copies(points + _OUTLINE_OFFSET * outwards, edges)
            scene.add(outlines, INK, layer=layer + 1)
        return
    if k == 0:
        glyphs = shapes.dots(simplices.centres(), radius, scene.flat, values)
    else:
        glyphs = simplices.arrows(radius, values, heads=scene.options.arrows is not False)
    scene.add(glyphs, paint, layer=layer, smooth=True)
    if scene.flat and rimmed:
        # The middle of a diverging scale is as pale as the paper.
        scene.add(shapes.borders(glyphs), INK, layer=layer + 1, opacity=0.6)


def draw_own_support(scene: Scene, support: SupportSet) -> None:
    """Set the one support of a set apart, over the picture of its dual form."""
    simplex = Simplices.of(scene, support)
    k = support.k
    if k < 2:
        radius = _OWN_DOT_RADIUS if k == 0 else _OWN_ARROW_RADIUS
        _add(simplex, ACCENT, radius, rimmed=True, layer=_OWN_LAYER)
    else:
        points, rows = simplex.pieces(1)
        edges = shapes.rods(points[0, rows], _OWN_EDGE_RADIUS)
        joints = shapes.dots(simplex.vertices()[0], _OWN_EDGE_RADIUS, scene.flat)
        scene.add(edges, ACCENT, layer=_OWN_LAYER, smooth=True)
        scene.add(joints, ACCENT, layer=_OWN_LAYER, smooth=True)
    # A tint would flicker in a curved surface, whose pieces are not the same.
    is_in_curved_surface = isinstance(support, CellSupports) and support.mesh.dim == 2
    if k == 2 and not scene.flat and not is_in_curved_surface:
        scene.add(shapes.copies(*simplex.pieces(2)), ACCENT, opacity=0.45)
    scene.legend([("its support", ACCENT)])
