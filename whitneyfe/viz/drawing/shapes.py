"""pyvista datasets for many simplices, arrows and dots at once. Points are (..., 3)."""

import numpy as np
import pyvista

from ..._util.arrays import Array
from ...io.writing.grids import linear_type
from ..scene import CREASE_ANGLE, VALUES

# Each face is wound so that its normal points outwards.
TETRAHEDRON_FACES = np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]])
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
_USUAL_HEAD_FRACTION = 0.42

# The rings of an arrow after the one that closes its tail.
_TAIL, _NECK, _BARB, _TIP = range(1, 5)
# The outline of a flat arrow: the ring of each corner, and its side of the axis.
_OUTLINE_RINGS = [_TAIL, _NECK, _BARB, _TIP, _BARB, _NECK, _TAIL]
_OUTLINE_SIDES = np.array([1, 1, 1, 0, -1, -1, -1])
_OUTLINE_TRIANGLES = np.array([[0, 1, 5], [0, 5, 6], [1, 2, 3], [1, 3, 5], [5, 3, 4]])


def unit(vectors: Array) -> Array:
    """Vectors (..., 3) scaled to length 1; zero stays zero."""
    # Scaled first, so that the squares in the norm neither overflow nor vanish.
    largest = np.abs(vectors).max(axis=-1, keepdims=True)
    scaled = vectors / np.where(largest > 0, largest, 1)
    return scaled / np.maximum(np.linalg.norm(scaled, axis=-1, keepdims=True), 1)


def triangle_normals(triangles: Array) -> Array:
    """The normals (M, 3) of triangles (M, 3, 3), as long as twice their areas."""
    a, b, c = triangles.transpose(1, 0, 2)
    return np.cross(b - a, c - a)


def simplex_edges(corners: int) -> Array:
    """All pairs (edges, 2) of the numbers of so many corners."""
    return np.column_stack(np.triu_indices(corners, 1))


def dataset(points: Array, cells: Array, values: Array | None = None) -> pyvista.DataSet:
    """Simplices (E, m+1) of any dimension on points (P, 3), with values (P,)."""
    if not len(cells):
        return pyvista.PolyData()
    m = cells.shape[1] - 1
    # VTK lists each cell as the number of its points, and then those.
    listed = np.column_stack([np.full(len(cells), m + 1), cells]).astype(pyvista.ID_TYPE).ravel()
    points = np.array(points, dtype=float)
    if m == 3:
        vtk_type, _ = linear_type(3)
        types = np.full(len(cells), vtk_type, dtype=np.uint8)
        result = pyvista.UnstructuredGrid(listed, types, points)
    else:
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


def simplices(vertices: Array, values: Array | None = None) -> pyvista.PolyData:
    """Separate simplices (M, m+1, 3); of tetrahedra, their faces."""
    corners = vertices.shape[1]
    cells = TETRAHEDRON_FACES if corners == 4 else np.arange(corners)[None]
    return copies(vertices, cells, values)


def outlines(vertices: Array) -> pyvista.PolyData:
    """The edges of separate simplices (M, m+1, 3)."""
    return copies(vertices, simplex_edges(vertices.shape[1]))


def _revolved(
    starts: Array, vectors: Array, along: Array, radii: Array, values: Array | None
) -> pyvista.PolyData:
    """Solids about vectors (M, 3), with R rings of radii (M, R) at the fractions `along` (M, R)."""
    count, rings = along.shape
    sides = _ROUND_ROD_SIDES if count <= _MOST_ROUND_RODS else _ROUGH_ROD_SIDES
    circles = _circles(unit(vectors), sides)
    centres = starts[:, None] + along[..., None] * vectors[:, None]
    points = centres[:, :, None] + radii[..., None, None] * circles[:, None]
    return copies(points.reshape(count, rings * sides, 3), _tube_triangles(rings, sides), values)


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


def _arrow_profile(vectors: Array, radius: Array | float, head: float) -> tuple[Array, Array]:
    """For the five rings of each arrow, the fractions (M, 5) of its length, and the radii there."""
    lengths = np.linalg.norm(vectors, axis=1)
    shafts = np.minimum(radius, lengths * head / _HEAD_LENGTH)
    along = np.zeros((len(vectors), 5))
    along[:, _NECK] = 1 - _HEAD_LENGTH * shafts / np.where(lengths > 0, lengths, 1)
    along[:, _BARB] = along[:, _NECK]
    along[:, _TIP] = 1
    return along, shafts[:, None] * np.array([_CLOSED, 1, 1, _HEAD_RADIUS, _CLOSED])


def arrows(
    starts: Array,
    vectors: Array,
    radius: Array | float,
    flat: bool,
    values: Array | None = None,
    head: float = _USUAL_HEAD_FRACTION,
) -> pyvista.PolyData:
    """Arrows (M, 3), solid or in the plane z = 0. The head takes at most the fraction `head`."""
    along, radii = _arrow_profile(vectors, radius, head)
    if not flat:
        return _revolved(starts, vectors, along, radii, values)
    across = unit(np.cross(vectors, [0, 0, 1]))
    on_axis = starts[:, None] + along[:, _OUTLINE_RINGS, None] * vectors[:, None]
    offsets = radii[:, _OUTLINE_RINGS] * _OUTLINE_SIDES
    return copies(on_axis + offsets[..., None] * across[:, None], _OUTLINE_TRIANGLES, values)


def shaft_profile(vectors: Array, radius: float, parts: int, heads: bool) -> tuple[Array, Array]:
    """The fractions and radii (M, R) of the rings of arrows or rods whose shafts have `parts`."""
    if heads:
        along, radii = _arrow_profile(vectors, radius, _USUAL_HEAD_FRACTION)
    else:
        along = np.tile([0.0, 0, 1, 1], (len(vectors), 1))
        radii = radius * np.tile([_CLOSED, 1, 1, _CLOSED], (len(vectors), 1))
    between = [_NECK] * (parts - 1)
    fractions = along[:, [_NECK]] * np.arange(1, parts) / parts
    return np.insert(along, between, fractions, axis=1), np.insert(
        radii, between, radii[:, between], axis=1
    )


def swept(
    axes: Array, tangents: Array, radii: Array, flat: bool, values: Array | None
) -> pyvista.PolyData:
    """Solids or flat bands of radii (M, R) about curves with points and tangents (M, R, 3)."""
    count, rings = radii.shape
    if flat:
        sides = 2
        across = np.cross(tangents, [0, 0, 1])[:, :, None] * np.array([[1], [-1]])
        lefts = sides * np.arange(rings - 1)[:, None, None]
        triangles = (lefts + np.array([[0, 1, 3], [0, 3, 2]])).reshape(-1, 3)
    else:
        sides = _ROUND_ROD_SIDES if count <= _MOST_ROUND_RODS else _ROUGH_ROD_SIDES
        # One circle about the chord is tilted to each tangent, so that the rings do not twist.
        circles = _circles(unit(axes[:, -1] - axes[:, 0]), sides)[:, None]
        normals = tangents[:, :, None]
        across = unit(circles - normals * (circles * normals).sum(axis=3, keepdims=True))
        triangles = _tube_triangles(rings, sides)
    points = axes[:, :, None] + radii[..., None, None] * across
    return copies(points.reshape(count, rings * sides, 3), triangles, values)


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


def rods(segments: Array, radius: float, values: Array | None = None) -> pyvista.PolyData:
    """Closed cylinders about segments (M, 2, 3)."""
    starts, ends = segments.transpose(1, 0, 2)
    along = np.tile([0.0, 0, 1, 1], (len(segments), 1))
    radii = radius * np.tile([_CLOSED, 1, 1, _CLOSED], (len(segments), 1))
    return _revolved(starts, ends - starts, along, radii, values)


def borders(
    surface: pyvista.PolyData, creases: bool = False, angle: float = CREASE_ANGLE
) -> pyvista.PolyData:
    """The edges where a surface ends or branches, and if asked those where it bends sharply."""
    if not surface.n_cells:
        return surface
    return surface.extract_feature_edges(
        feature_angle=angle, feature_edges=creases, manifold_edges=False, clear_data=True
    )
