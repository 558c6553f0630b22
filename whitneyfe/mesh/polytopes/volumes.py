"""Pyramids, prisms, hexahedra and other solids as tetrahedra that meet face to face.

Each quadrilateral face is split by a rule that sees only the face. The cell is then the cone over
its triangles from one of its corners or, if no corner sees them all, from a new point inside.

The share of a triangle, seen from a point, is the signed volume of the tetrahedron between them
over that of the cell. The point sees the triangle if that is positive.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._util.arrays import Array
from ..._util.tolerances import chunks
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

# A corner will do as the apex if each tetrahedron gets this share of the cell.
FAIR_SHARE = 1e-3

# From a corner of a solid that has more than a hexahedron, the tetrahedra would be needles.
MOST_CORNERS_FOR_APEX = 8

# A new point must make the least share this many times that of the best corner, and not just zero.
MIN_GAIN = 10
MIN_SHARE = 1e-9

# A cell with a larger share has next to no volume, and no point inside is sought.
MAX_SHARE = 1e9

# About how many numbers one cell takes, which sizes the chunks.
CELL_COST = 16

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
    for part in chunks(len(cells), CELL_COST):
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

        # From x, the triangle a, b, c has the share n . (a - x) / V, where n = (b - a) x (c - a)
        # and V = sum of n . a over the triangles. That is stored as heights - normals . x.
        a, b, c = (points[self.triangles[..., i]] - self._origins for i in range(3))
        normals = np.cross(b - a, c - a) * self.is_proper[..., None]
        heights = dot(normals, a)
        volumes = heights.sum(axis=1)
        scales = np.divide(1, volumes, out=np.zeros(count), where=volumes != 0)[:, None]
        self._normals = normals * scales[..., None]
        self._heights = heights * scales

    def least_share_from(self, rows: Array, apexes: Array) -> Array:
        """The least share (R,) in the cone from one corner (R,) of each of these cells (R,)."""
        is_proper = self.is_proper[rows]
        has_apex = (self.triangles[rows] == apexes[:, None, None]).any(axis=2)
        offsets = self._points[apexes, None] - self._origins[rows]
        shares = self._heights[rows] - dot(self._normals[rows], offsets)
        # A cone over half of one of the corner's own faces would be a sliver.
        faces = self._faces[rows]
        shares = np.where(np.isin(faces, faces[has_apex & is_proper]), -np.inf, shares)
        is_in_cone = is_proper & ~has_apex
        return np.where(is_in_cone, shares, np.inf).min(axis=1)

    def shares_from_corners(self, rows: Array) -> Array:
        """The share (R, T, corners) of each triangle from each corner, in these cells (R,)."""
        offsets = self._points[self.cells[rows]] - self._origins[rows]
        return self._heights[rows, :, None] - self._normals[rows] @ offsets.swapaxes(1, 2)


def split_surfaces(surfaces: Surfaces, next_point: int) -> Split:
    """The cones over some surfaces, numbering any new points from `next_point`."""
    apexes, corner_shares, poor = _best_corners(surfaces)

    shares = surfaces.shares_from_corners(poor)
    weights, inner_shares = _inner_points(shares, surfaces.is_proper[poor])
    is_better_inside = inner_shares > np.maximum(MIN_GAIN * corner_shares[poor], MIN_SHARE)
    centred = poor[is_better_inside]
    apexes[centred] = next_point + np.arange(len(centred))
    tangled = poor[~is_better_inside & (corner_shares[poor] <= 0)]

    has_apex = (surfaces.triangles == apexes[:, None, None]).any(axis=2)
    is_in_cone = surfaces.is_proper & ~has_apex
    rows, _ = np.nonzero(is_in_cone)
    simplices = np.column_stack([apexes[rows], surfaces.triangles[is_in_cone]])
    return Split(simplices, rows, tangled, centred, weights[is_better_inside])


def _best_corners(surfaces: Surfaces) -> tuple[Array, Array, Array]:
    """Each cell's lowest-numbered corner that gives fair shares, or else its best one.

    Returns those corners (B,), their least shares (B,), and the rows of the cells with no fair one.
    """
    cells = surfaces.cells
    ascending = np.sort(cells, axis=1)
    apexes = ascending[:, 0].copy()
    best_shares = np.full(len(cells), -np.inf)
    poor = np.arange(len(cells))
    for corners in ascending.T if cells.shape[1] <= MOST_CORNERS_FOR_APEX else []:
        candidates = corners[poor]
        shares = surfaces.least_share_from(poor, candidates)
        is_better = shares > best_shares[poor]
        apexes[poor[is_better]] = candidates[is_better]
        best_shares[poor[is_better]] = shares[is_better]
        poor = poor[shares < FAIR_SHARE]
        if not len(poor):
            break
    return apexes, best_shares, poor


def _inner_points(shares: Array, is_proper: Array) -> tuple[Array, Array]:
    """Weights (B, corners) of a point that sees each triangle, and its least share (B,).

    `shares` (B, triangles, corners) are those from the corners. A share is affine in the point.
    """
    count, _, corner_count = shares.shape
    weights = np.full((count, corner_count), 1 / corner_count)

    def least_shares() -> Array:
        return np.where(is_proper, dot(shares, weights[:, None]), np.inf).min(axis=1)

    # The centroid fails only in cells that are far from convex.
    centroid_fails = least_shares() < FAIR_SHARE
    has_volume = np.abs(shares).max(axis=(1, 2)) < MAX_SHARE
    concave = np.flatnonzero(centroid_fails & has_volume)
    for part in chunks(len(concave), 1, budget=CELLS_PER_PROGRAM):
        rows = concave[part]
        weights[rows] = _maximise_least_share(shares[rows], is_proper[rows])
    return weights, least_shares()


def _maximise_least_share(shares: Array, is_proper: Array) -> Array:
    """The weights (B, corners) of the best point in each cell, by one linear program for all.

    A cell's unknowns are its weights w and its least share s:

        maximise s, where s <= shares_t . w for each proper triangle t, sum w = 1 and w >= 0.
    """
    from scipy.optimize import linprog

    count, _, corner_count = shares.shape
    is_least_share = np.arange(corner_count + 1) == corner_count
    blocks = np.concatenate([-shares, is_proper[..., None]], axis=2)
    block_diagonal = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)))
    sums_of_weights = sparse.kron(sparse.eye_array(count), 1.0 * ~is_least_share[None])
    result = linprog(
        np.tile(-1.0 * is_least_share, count),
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
