"""Pyramids, prisms, hexahedra and other solids as tetrahedra that meet face to face.

Each quadrilateral face is split by a rule that sees only the face. The cell is then the cone over
its triangles from one of its corners or, if no corner sees them all, from a new point inside.

The fraction of a triangle, seen from a point, is the signed volume of the tetrahedron between them
over that of the cell. The point sees the triangle if that is positive.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._util.arrays import Array
from ..._util.tolerances import HALF_DIGITS, MEMORY_CHUNK, chunks
from .polygons import dot, has_repeats, split_quadrilaterals

# Outward for a positive cell. A triangle repeats its last corner, like a collapsed face.
FACES: dict[str, list[list[int]]] = {
    "pyramid": [[0, 3, 2, 1], [0, 1, 4, 4], [1, 2, 4, 4], [2, 3, 4, 4], [3, 0, 4, 4]],
    "prism": [[0, 2, 1, 1], [3, 4, 5, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [
        [0, 3, 2, 1],
        [4, 5, 6, 7],
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [3, 0, 4, 7],
    ],
}

# A corner will do as the apex if each tetrahedron gets this fraction of the cell.
FAIR_FRACTION = 1e-3

# From a corner of a solid that has more than a hexahedron, the tetrahedra would be needles.
MOST_CORNERS_FOR_APEX = 8

# A new point must give this many times the least fraction of the best corner, and more than zero.
MIN_GAIN = 10
MIN_FRACTION = HALF_DIGITS / 16

# A cell with a larger fraction has next to no volume, and no point inside is sought.
MAX_FRACTION = 1 / MIN_FRACTION

# So many cells go into one linear program.
CELLS_PER_PROGRAM = 200


class Split(NamedTuple):
    """Simplices (S, n+1), the row (S,) that each came from, and the rows that are tangled.

    New points are numbered after the given ones. They are the means of the corners of the rows
    `centred` (N,), under `weights` (N, corners).
    """

    simplices: Array
    rows: Array
    tangled: Array
    centred: Array = np.empty(0, dtype=np.int64)
    weights: Array = np.empty((0, 0))


def split_volumes(points: Array, shape: str, cells: Array, next_point: int) -> Split:
    """Split `cells` (B, corners), numbering any new points from `next_point`."""
    faces = np.array(FACES[shape])
    splits = []
    # A face is two triangles of nine coordinates.
    for part in chunks(len(cells), 18 * len(faces), MEMORY_CHUNK):
        halves, _ = split_quadrilaterals(points, cells[part][:, faces].reshape(-1, 4))
        triangles = halves.reshape(-1, 2 * len(faces), 3)
        face_numbers = np.arange(triangles.size // 3).reshape(triangles.shape[:2]) // 2
        split = split_surfaces(Surfaces(points, cells[part], triangles, face_numbers), next_point)
        next_point += len(split.centred)
        splits.append(
            split._replace(
                rows=split.rows + part.start,
                tangled=split.tangled + part.start,
                centred=split.centred + part.start,
            )
        )
    return Split(*(np.concatenate(arrays) for arrays in zip(*splits, strict=True)))


class Surfaces:
    """The triangles (B, T, 3) that bound some cells (B, corners), all outward or all inward.

    `faces` (B, T) is the same for the triangles of one face, and else differs in all cells.
    """

    def __init__(self, points: Array, cells: Array, triangles: Array, faces: Array) -> None:
        count = len(cells)
        self.cells = cells
        self.triangles = triangles
        # A triangular or collapsed face has a half without area.
        self.is_proper = ~has_repeats(self.triangles)
        self._faces = faces
        self._points = points
        self._origins = points[cells[:, :1]]

        # From x, the triangle a, b, c has the fraction n . (a - x) / V, where n = (b - a) x (c - a)
        # and V = sum of n . a over the triangles. That is stored as heights - normals . x.
        a, b, c = (points[self.triangles[..., i]] - self._origins for i in range(3))
        normals = np.cross(b - a, c - a) * self.is_proper[..., None]
        heights = dot(normals, a)
        volumes = heights.sum(axis=1)
        scales = np.divide(1, volumes, out=np.zeros(count), where=volumes != 0)[:, None]
        self._normals = normals * scales[..., None]
        self._heights = heights * scales

    def least_fraction_from(self, rows: Array, apexes: Array) -> Array:
        """The least fraction (R,) in the cone from one corner (R,) of each of these cells (R,)."""
        is_proper = self.is_proper[rows]
        has_apex = (self.triangles[rows] == apexes[:, None, None]).any(axis=2)
        offsets = self._points[apexes, None] - self._origins[rows]
        fractions = self._heights[rows] - dot(self._normals[rows], offsets)
        # A cone over half of one of the corner's own faces would be a sliver.
        faces = self._faces[rows]
        fractions = np.where(np.isin(faces, faces[has_apex & is_proper]), -np.inf, fractions)
        is_in_cone = is_proper & ~has_apex
        return np.where(is_in_cone, fractions, np.inf).min(axis=1)

    def fractions_from_corners(self, rows: Array) -> Array:
        """The fraction (R, T, corners) of each triangle from each corner, in these cells (R,)."""
        offsets = self._points[self.cells[rows]] - self._origins[rows]
        return self._heights[rows, :, None] - self._normals[rows] @ offsets.swapaxes(1, 2)


def split_surfaces(surfaces: Surfaces, next_point: int) -> Split:
    """The cones over some surfaces, numbering any new points from `next_point`."""
    apexes, corner_fractions, poor = _best_corners(surfaces)

    fractions = surfaces.fractions_from_corners(poor)
    weights, inner_fractions = _inner_points(fractions, surfaces.is_proper[poor])
    is_better_inside = inner_fractions > np.maximum(MIN_GAIN * corner_fractions[poor], MIN_FRACTION)
    centred = poor[is_better_inside]
    apexes[centred] = next_point + np.arange(len(centred))
    tangled = poor[~is_better_inside & (corner_fractions[poor] <= 0)]

    has_apex = (surfaces.triangles == apexes[:, None, None]).any(axis=2)
    is_in_cone = surfaces.is_proper & ~has_apex
    rows, _ = np.nonzero(is_in_cone)
    simplices = np.column_stack([apexes[rows], surfaces.triangles[is_in_cone]])
    return Split(simplices, rows, tangled, centred, weights[is_better_inside])


def _best_corners(surfaces: Surfaces) -> tuple[Array, Array, Array]:
    """Each cell's lowest-numbered corner that gives fair fractions, or else its best one.

    Returns those corners (B,), their least fractions (B,), and the rows that have no fair one.
    """
    cells = surfaces.cells
    ascending = np.sort(cells, axis=1)
    apexes = ascending[:, 0].copy()
    best_fractions = np.full(len(cells), -np.inf)
    poor = np.arange(len(cells))
    for corners in ascending.T if cells.shape[1] <= MOST_CORNERS_FOR_APEX else []:
        candidates = corners[poor]
        fractions = surfaces.least_fraction_from(poor, candidates)
        is_better = fractions > best_fractions[poor]
        apexes[poor[is_better]] = candidates[is_better]
        best_fractions[poor[is_better]] = fractions[is_better]
        poor = poor[fractions < FAIR_FRACTION]
        if not len(poor):
            break
    return apexes, best_fractions, poor


def _inner_points(fractions: Array, is_proper: Array) -> tuple[Array, Array]:
    """Weights (B, corners) of a point that sees each triangle, and its least fraction (B,).

    `fractions` (B, triangles, corners) are those from the corners. Each is affine in the point.
    """
    count, _, corner_count = fractions.shape
    weights = np.full((count, corner_count), 1 / corner_count)

    def least_fractions() -> Array:
        return np.where(is_proper, dot(fractions, weights[:, None]), np.inf).min(axis=1)

    # The centroid fails only in cells that are far from convex.
    centroid_fails = least_fractions() < FAIR_FRACTION
    has_volume = np.abs(fractions).max(axis=(1, 2)) < MAX_FRACTION
    concave = np.flatnonzero(centroid_fails & has_volume)
    for part in chunks(len(concave), 1, budget=CELLS_PER_PROGRAM):
        rows = concave[part]
        weights[rows] = _maximise_least_fraction(fractions[rows], is_proper[rows])
    return weights, least_fractions()


def _maximise_least_fraction(fractions: Array, is_proper: Array) -> Array:
    """The weights (B, corners) of the best point in each cell, by one linear program for all.

    A cell's unknowns are its weights w and its least fraction s:

        maximise s, where s <= fractions_t . w for each proper triangle t, sum w = 1 and w >= 0.
    """
    from scipy.optimize import linprog

    count, _, corner_count = fractions.shape
    is_least_fraction = np.arange(corner_count + 1) == corner_count
    blocks = np.concatenate([-fractions, is_proper[..., None]], axis=2)
    block_diagonal = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)))
    sums_of_weights = sparse.kron(sparse.eye_array(count), 1.0 * ~is_least_fraction[None])
    result = linprog(
        np.tile(-1.0 * is_least_fraction, count),
        A_ub=block_diagonal,
        b_ub=np.zeros(is_proper.size),
        A_eq=sums_of_weights,
        b_eq=np.ones(count),
        bounds=([(0, 1)] * corner_count + [(None, 1)]) * count,
    )
    if not result.success:
        return np.full((count, corner_count), 1 / corner_count)
    weights = result.x.reshape(count, -1)[:, :corner_count]
    return weights / weights.sum(axis=1, keepdims=True)
