"""pyvista datasets for many simplices, arrows and dots at once. Points are (..., 3)."""

import numpy as np
import pyvista

from ..._util.arrays import Array
from ...io.writing.export import as_unstructured
from ...io.writing.grids import Grid
from ...reference.exterior import subsets
from ..camera import unit
from ..scene import CREASE_ANGLE, VALUES

# Each face is wound so that its normal points outwards.
_TETRAHEDRON_FACES = np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]])
# By dimension, pyvista's keyword for the cells of a `PolyData`.
_CELL_KEYWORDS = ("verts", "lines", "faces")

# The number of sides of a rod or an arrow, which is lower if there are many.
_MOST_ROUND_RODS = 2000
_ROUND_ROD_SIDES = 14
_ROUGH_ROD_SIDES = 6
# Likewise for a dot.
_MOST_ROUND_DOTS = 500
_ROUND_DOT_SIDES = 20
_ROUGH_DOT_SIDES = 8

# In radii of the shaft: the length and the radius of an arrow's head, and the radius of a ring
# that closes an end. That is not zero, so that its triangles have normals.
_HEAD_LENGTH = 6.5
_HEAD_RADIUS = 2.7
_CLOSED = 1e-3
# The most that the head takes of an arrow's length.
HEAD_FRACTION = 0.42


def triangle_normals(triangles: Array) -> Array:
    """The normals (M, 3) of triangles (M, 3, 3), as long as twice their areas."""
    a, b, c = triangles.transpose(1, 0, 2)
    return np.cross(b - a, c - a)


def faces(k: int, m: int) -> Array:
    """The corners (F, m+1) of the m-faces of a k-simplex."""
    return _TETRAHEDRON_FACES if (k, m) == (3, 2) else np.array(subsets(k + 1, m + 1))


def dataset(points: Array, cells: Array, values: Array | None = None) -> pyvista.DataSet:
    """Simplices (E, m+1) of any dimension on points (P, 3), with values (P,)."""
    if not len(cells):
        return pyvista.PolyData()
    m = cells.shape[1] - 1
    points = np.array(points, dtype=float)
    if m == 3:
        result = as_unstructured(Grid(m, points, cells, {}, {}))
    else:
        listed = pyvista.CellArray.from_regular_cells(cells.astype(pyvista.ID_TYPE), deep=True)
        result = pyvista.PolyData(points, **{_CELL_KEYWORDS[m]: listed})
    if values is not None:
        result.point_data[VALUES] = np.array(values, dtype=float)
    return result


def copies(points: Array, cells: Array, values: Array | None = None) -> pyvista.PolyData:
    """M objects with points (M, Q, 3), the same cells (S, m+1) in each, and values (M,)."""
    count, each, _ = points.shape
    firsts = each * np.arange(count)
    all_cells = (cells + firsts[:, None, None]).reshape(-1, cells.shape[1])
    at_points = None if values is None else np.repeat(values, each)
    return dataset(points.reshape(-1, 3), all_cells, at_points)


def simplices(vertices: Array, m: int, values: Array | None = None) -> pyvista.PolyData:
    """The m-faces of separate simplices (M, k+1, 3)."""
    return copies(vertices, faces(vertices.shape[1] - 1, m), values)


def _circles(axes: Array, sides: int) -> Array:
    """Points (M, sides, 3) on the unit circle about each of the unit vectors (M, 3)."""
    least_parallel = np.eye(3)[np.abs(axes).argmin(axis=1)]
    first = unit(np.cross(axes, least_parallel))
    second = np.cross(axes, first)
    angles = np.arange(sides)[:, None] * (2 * np.pi / sides)
    return np.cos(angles) * first[:, None] + np.sin(angles) * second[:, None]


def _tube_triangles(rings: int, sides: int) -> Array:
    """The triangles that join each ring of points to the next."""
    here = np.arange((rings - 1) * sides)
    beside = here - here % sides + (here + 1) % sides
    lower = np.column_stack([here, beside, beside + sides])
    upper = np.column_stack([here, beside + sides, here + sides])
    return np.concatenate([lower, upper])


def profile(
    vectors: Array, radius: Array | float, head: float, parts: int = 1
) -> tuple[Array, Array]:
    """The rings of arrows (M, 3): the fractions (M, R) of their lengths, and the radii (M, R).

    The head takes at most the fraction `head`, and 0 gives a rod. The shaft has `parts`. The first
    ring and the last close the ends.
    """
    shafts = np.broadcast_to(radius, len(vectors))
    necks = np.ones(len(vectors))
    if head:
        lengths = np.linalg.norm(vectors, axis=1)
        shafts = np.minimum(shafts, lengths * head / _HEAD_LENGTH)
        necks -= _HEAD_LENGTH * shafts / np.where(lengths > 0, lengths, 1)
    barb = [_HEAD_RADIUS] if head else []
    radii = np.outer(shafts, [_CLOSED, *[1] * (parts + 1), *barb, _CLOSED])
    along = np.outer(necks, np.clip(np.arange(-1, radii.shape[1] - 1) / parts, 0, 1))
    along[:, -1] = 1
    return along, radii


def swept(
    axes: Array, tangents: Array, radii: Array, flat: bool, values: Array | None
) -> pyvista.PolyData:
    """Solids, or bands in the plane z = 0, with the radii (M, R) of a `profile`.

    The curves have points `axes` (M, R, 3), and `tangents` (M, R, 3) or (M, 1, 3) of any length.
    """
    count, rings = radii.shape
    normals = unit(tangents)[:, :, None]
    if flat:
        sides = 2
        across = np.cross(normals, [0, 0, 1]) * np.array([[1], [-1]])
    else:
        sides = _ROUND_ROD_SIDES if count <= _MOST_ROUND_RODS else _ROUGH_ROD_SIDES
        # One circle about the chord is tilted to each tangent, so that the rings do not twist.
        is_bent = tangents.shape[1] > 1
        chords = axes[:, -1] - axes[:, 0] if is_bent else tangents[:, 0]
        across = _circles(unit(chords), sides)[:, None]
        if is_bent:
            across = unit(across - normals * (across * normals).sum(axis=3, keepdims=True))
    points = (axes[:, :, None] + radii[..., None, None] * across).reshape(count, rings * sides, 3)
    if not flat:
        return copies(points, _tube_triangles(rings, sides), values)
    # A band zigzags from its tail, which needs no closing, to the one point of its tip.
    zigzag = np.concatenate([points[:, 2:-2], axes[:, -1:]], axis=1)
    return copies(zigzag, np.arange(zigzag.shape[1] - 2)[:, None] + np.arange(3), values)


def arrows(
    starts: Array,
    vectors: Array,
    radius: Array | float,
    flat: bool,
    values: Array | None = None,
    head: float = HEAD_FRACTION,
) -> pyvista.PolyData:
    """Straight arrows (M, 3), solid or flat. The head takes at most the fraction `head`."""
    along, radii = profile(vectors, radius, head)
    axes = starts[:, None] + along[..., None] * vectors[:, None]
    return swept(axes, vectors[:, None], radii, flat, values)


def dots(
    centres: Array, radius: float, flat: bool, values: Array | None = None
) -> pyvista.PolyData:
    """Balls, or discs in the plane z = 0, about centres (M, 3)."""
    sides = _ROUND_DOT_SIDES if len(centres) <= _MOST_ROUND_DOTS else _ROUGH_DOT_SIDES
    if flat:
        model = pyvista.Polygon(radius=radius, n_sides=sides).triangulate()
    else:
        model = pyvista.Sphere(radius=radius, theta_resolution=sides, phi_resolution=sides * 2 // 3)
    return copies(centres[:, None] + np.asarray(model.points), model.regular_faces, values)


def rods(segments: Array, radius: float) -> pyvista.PolyData:
    """Closed cylinders about segments (M, 2, 3)."""
    starts, ends = segments.transpose(1, 0, 2)
    return arrows(starts, ends - starts, radius, flat=False, head=0)


def borders(
    surface: pyvista.PolyData, creases: bool = False, angle: float = CREASE_ANGLE
) -> pyvista.PolyData:
    """The edges where a surface ends or branches, and if asked those where it bends sharply."""
    if not surface.n_cells:
        return surface
    return surface.extract_feature_edges(
        feature_angle=angle, feature_edges=creases, manifold_edges=False, clear_data=True
    )
