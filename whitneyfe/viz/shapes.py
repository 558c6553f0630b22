"""pyvista datasets for many simplices, arrows and dots at once. Points are (..., 3)."""

from typing import Any

import numpy as np
import pyvista

from .._util.arrays import Array
from ..io.writing.grids import linear_type
from .scene import VALUES

_TETRAHEDRON_FACES = np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]])


def dataset(points: Array, cells: Array, values: Array | None = None) -> Any:
    """Simplices (E, m+1) of any dimension on points (P, 3), with values (P,)."""
    m = cells.shape[1] - 1
    flat = np.column_stack([np.full(len(cells), m + 1), cells]).astype(pyvista.ID_TYPE).ravel()
    points = np.array(points, dtype=float)
    if not len(cells):
        return pyvista.PolyData()
    if m == 3:
        types = np.full(len(cells), linear_type(3)[0], dtype=np.uint8)
        result = pyvista.UnstructuredGrid(flat, types, points)
    else:
        result = pyvista.PolyData(points, **{("verts", "lines", "faces")[m]: flat})
    if values is not None:
        result.point_data[VALUES] = np.array(values, dtype=float)
    return result


def copies(points: Array, cells: Array, values: Array | None = None) -> Any:
    """M objects with points (M, Q, 3), the same cells (S, m+1) in each, and values (M,)."""
    count, each = points.shape[:2]
    numbers = (cells + each * np.arange(count)[:, None, None]).reshape(-1, cells.shape[1])
    spread = None if values is None else np.repeat(values, each)
    return dataset(points.reshape(-1, 3), numbers, spread)


def simplices(vertices: Array, values: Array | None = None) -> Any:
    """Separate simplices (M, m+1, 3); of tetrahedra, their faces."""
    corners = vertices.shape[1]
    return copies(
        vertices, _TETRAHEDRON_FACES if corners == 4 else np.arange(corners)[None], values
    )


def outlines(vertices: Array) -> Any:
    """The edges of separate simplices (M, m+1, 3)."""
    return copies(vertices, np.column_stack(np.triu_indices(vertices.shape[1], 1)))


def _revolved(
    starts: Array, vectors: Array, along: Array, radii: Array, values: Array | None
) -> Any:
    """Solids about vectors (M, 3), with radii (M, R) at the fractions `along` (M, R) of each."""
    sides = 14 if len(starts) <= 2000 else 6
    axes = unit(vectors)
    first = unit(np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=1)]))
    angles = np.arange(sides)[:, None] * (2 * np.pi / sides)
    rings = np.cos(angles) * first[:, None] + np.sin(angles) * np.cross(axes, first)[:, None]
    spine = starts[:, None] + along[..., None] * vectors[:, None]
    points = spine[:, :, None] + radii[..., None, None] * rings[:, None]
    here = np.arange((along.shape[1] - 1) * sides)
    beside = here - here % sides + (here + 1) % sides
    faces = np.r_[np.c_[here, beside, beside + sides], np.c_[here, beside + sides, here + sides]]
    return copies(points.reshape(len(starts), along.shape[1] * sides, 3), faces, values)


def unit(vectors: Array) -> Array:
    """Vectors (..., 3) scaled to length 1; zero stays zero."""
    largest = np.abs(vectors).max(axis=-1, keepdims=True)
    scaled = vectors / np.where(largest > 0, largest, 1)
    return scaled / np.maximum(np.linalg.norm(scaled, axis=-1, keepdims=True), 1)


def _arrow_profile(vectors: Array, radius: Array | float, head: float) -> tuple[Array, Array]:
    """Fractions (M, 5) of the length, and the radii there, of arrows with this shaft."""
    lengths = np.linalg.norm(vectors, axis=1)
    radius = np.minimum(radius, lengths * head / 6.5)
    neck = 1 - 6.5 * radius / np.where(lengths > 0, lengths, 1)
    along = np.column_stack([0 * neck, 0 * neck, neck, neck, 1 + 0 * neck])
    return along, radius[:, None] * np.array([1e-3, 1, 1, 2.7, 1e-3])


def arrows(
    starts: Array,
    vectors: Array,
    radius: Array | float,
    flat: bool,
    values: Array | None = None,
    head: float = 0.42,
) -> Any:
    """Arrows (M, 3), solid or in the plane z = 0. The head takes at most the share `head`."""
    along, radii = _arrow_profile(vectors, radius, head)
    if not flat:
        return _revolved(starts, vectors, along, radii, values)
    across = unit(np.cross(vectors, [0, 0, 1]))
    rows, signs = [1, 2, 3, 4, 3, 2, 1], np.array([1, 1, 1, 0, -1, -1, -1])
    points = starts[:, None] + along[:, rows, None] * vectors[:, None]
    points += (radii[:, rows] * signs)[..., None] * across[:, None]
    faces = np.array([[0, 1, 5], [0, 5, 6], [1, 2, 3], [1, 3, 5], [5, 3, 4]])
    return copies(points, faces, values)


def dots(centres: Array, radius: float, flat: bool, values: Array | None = None) -> Any:
    """Balls, or discs in the plane z = 0, about centres (M, 3)."""
    sides = 20 if len(centres) <= 500 else 8
    if flat:
        model = pyvista.Polygon(radius=radius, n_sides=sides).triangulate()
    else:
        model = pyvista.Sphere(radius=radius, theta_resolution=sides, phi_resolution=sides * 2 // 3)
    return copies(centres[:, None] + np.asarray(model.points), model.regular_faces, values)


def rods(segments: Array, radius: float, values: Array | None = None) -> Any:
    """Cylinders about segments (M, 2, 3)."""
    along = np.tile([0.0, 0, 1, 1], (len(segments), 1))
    radii = radius * np.tile([1e-3, 1, 1, 1e-3], (len(segments), 1))
    return _revolved(segments[:, 0], segments[:, 1] - segments[:, 0], along, radii, values)


def borders(surface: Any, creases: bool = False) -> Any:
    """The edges where a surface ends or branches, and if asked those where it bends sharply."""
    if not surface.n_cells:
        return surface
    return surface.extract_feature_edges(
        feature_angle=40, feature_edges=creases, manifold_edges=False, clear_data=True
    )
