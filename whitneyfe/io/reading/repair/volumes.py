"""Pyramids, prisms and hexahedra as tetrahedra that meet face to face.

Each quadrilateral face is split by a rule that sees only the face. The cell is then the cone over
its triangles from one of its corners or, if no corner sees them all, from a new point inside.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._util.arrays import Array, chunks
from .polygons import dot, has_repeats, split_quadrilaterals

# Outward for a positive cell. A triangle repeats its last corner, like a collapsed face.
FACES = {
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
_FAIR_SHARE = 1e-3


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
    parts = []
    for part in chunks(len(cells), 16):
        split = _split(points, np.array(FACES[shape]), cells[part], next_point)
        next_point += len(split.centred)
        shifted = (rows + part.start for rows in (split.rows, split.tangled, split.centred))
        parts.append((split.simplices, *shifted, split.weights))
    return Split(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _split(points: Array, faces: Array, cells: Array, next_point: int) -> Split:
    count, corners = cells.shape
    triangles = split_quadrilaterals(points, cells[:, faces].reshape(-1, 4))[0]
    triangles = triangles.reshape(count, -1, 3)
    real = ~has_repeats(triangles)
    origin = points[cells[:, :1]]
    a, b, c = (points[triangles[..., i]] - origin for i in range(3))
    normals = np.cross(b - a, c - a) * real[..., None]
    heights = dot(normals, a)
    volume = heights.sum(axis=1)
    # Scaled so that the cone from x over a triangle has the share heights - normals . x.
    scale = np.divide(1, volume, out=np.zeros(count), where=volume != 0)[:, None]
    normals, heights = normals * scale[..., None], heights * scale

    ordered = np.sort(cells, axis=1)
    apex, best, todo = ordered[:, 0].copy(), np.full(count, -np.inf), np.arange(count)
    for candidates in ordered.T:
        tip = candidates[todo]
        touches = (triangles[todo] == tip[:, None, None]).any(axis=2)
        far = real[todo] & ~touches
        # A cone over half of one of the corner's own faces would be a sliver.
        own = np.repeat((touches & real[todo]).reshape(len(todo), -1, 2).any(axis=2), 2, axis=1)
        shares = heights[todo] - dot(normals[todo], points[tip, None] - origin[todo])
        worst = np.where(far, np.where(own, -np.inf, shares), np.inf).min(axis=1)
        better = worst > best[todo]
        apex[todo[better]], best[todo[better]] = tip[better], worst[better]
        todo = todo[worst < _FAIR_SHARE]
        if not len(todo):
            break

    weights, least = _inner_points(
        heights[todo, :, None]
        - normals[todo] @ (points[cells[todo]] - origin[todo]).swapaxes(1, 2),
        real[todo],
    )
    helps = least > np.maximum(10 * best[todo], 1e-9)
    centred = todo[helps]
    apex[centred] = next_point + np.arange(len(centred))
    tangled = todo[~helps & (best[todo] <= 0)]
    kept = real & ~(triangles == apex[:, None, None]).any(axis=2)
    rows = np.nonzero(kept)[0]
    simplices = np.column_stack([apex[rows], triangles[kept]])
    return Split(simplices, rows, tangled, centred, weights[helps].reshape(-1, corners))


def _inner_points(shares: Array, real: Array) -> tuple[Array, Array]:
    """Weights (B, corners) of a point that sees each triangle, and its least share (B,).

    `shares` (B, triangles, corners) are those of the cones from the corners.
    """
    count, _, corners = shares.shape
    weights = np.full((count, corners), 1 / corners)

    def least() -> Array:
        return np.where(real, dot(shares, weights[:, None]), np.inf).min(axis=1)

    # The centroid fails only in cells that are far from convex.
    hard = np.flatnonzero((least() < _FAIR_SHARE) & (np.abs(shares).max(axis=(1, 2)) < 1e9))
    for part in chunks(len(hard), 1, budget=200):
        weights[hard[part]] = _maximise_least_share(shares[hard[part]], real[hard[part]])
    return weights, least()


def _maximise_least_share(shares: Array, real: Array) -> Array:
    """One linear program for many cells, whose unknowns are the weights and the least share."""
    from scipy.optimize import linprog

    count, _, corners = shares.shape
    is_share = np.arange(corners + 1) == corners
    blocks = np.concatenate([-shares, real[..., None]], axis=2)
    result = linprog(
        np.tile(-1.0 * is_share, count),
        A_ub=sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))),
        b_ub=np.zeros(real.size),
        A_eq=sparse.kron(sparse.eye_array(count), 1.0 * ~is_share[None]),
        b_eq=np.ones(count),
        bounds=([(0, 1)] * corners + [(None, 1)]) * count,
    )
    if not result.success:
        return np.full((count, corners), 1 / corners)
    weights = result.x.reshape(count, -1)[:, :corners]
    return weights / weights.sum(axis=1, keepdims=True)
