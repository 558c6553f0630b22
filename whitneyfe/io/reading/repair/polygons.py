"""Quadrilaterals and polygons as triangles that keep their orientation."""

import numpy as np

from ...._util.arrays import Array, chunks
from ....errors import WhitneyError

MAX_CORNERS = 2000

# Relative areas below this count as zero, which leaves room for coordinates in single precision.
_THIN = 1e-6


def dot(left: Array, right: Array) -> Array:
    """The scalar products along the last axis."""
    return np.einsum("...i,...i->...", left, right)


def has_repeats(simplices: Array) -> Array:
    """Which rows (..., m) hold a point twice."""
    repeats = np.zeros(simplices.shape[:-1], dtype=bool)
    for i in range(simplices.shape[-1]):
        for j in range(i):
            repeats |= simplices[..., i] == simplices[..., j]
    return repeats


def split_quadrilaterals(points: Array, quads: Array) -> tuple[Array, Array]:
    """Two triangles (Q, 2, 3) for each row (Q, 4), and which rows cross themselves.

    The diagonal starts at the lowest point number unless the other one is far better. The choice
    is the same, to the last bit, for every way of writing a face, so neighbours agree.
    """
    turned = (quads.argmin(axis=1)[:, None] + np.arange(4)) % 4
    ring = np.take_along_axis(quads, turned, axis=1)
    origin = points[ring[:, 0]]
    low, high = np.minimum(ring[:, 1], ring[:, 3]), np.maximum(ring[:, 1], ring[:, 3])
    b, c, d = points[low] - origin, points[ring[:, 2]] - origin, points[high] - origin
    first = dot(np.cross(b, c), np.cross(c, d))
    second = dot(np.cross(b, d), np.cross(c - b, d - b))
    other = (first < 0.01 * second) & (second > first)
    ring[other] = np.roll(ring[other], -1, axis=1)
    size = dot(c, c) * dot(d - b, d - b)
    return ring[:, [[0, 1, 2], [0, 2, 3]]], np.maximum(first, second) < -(_THIN**2) * size


def split_polygons(points: Array, polygons: Array) -> tuple[Array, Array]:
    """The triangles (P, m-2, 3) of each row (P, m), and which rows cross themselves."""
    count, m = polygons.shape
    if m > MAX_CORNERS:
        raise WhitneyError(
            f"it has a polygon of {m:,} corners, past the limit of {MAX_CORNERS:,}; "
            "export it as triangles"
        )
    triangles, crossed = np.empty((count, m - 2, 3), dtype=np.int64), np.empty(count, dtype=bool)
    for part in chunks(count, m):
        flat = _flatten(points[polygons[part]])
        local, stuck = _clip_ears(flat)
        crossed[part] = stuck | _sides_cross(flat)
        triangles[part] = np.take_along_axis(polygons[part, None, :], local, axis=2)
    return triangles, crossed


def _flatten(corners: Array) -> Array:
    """Corners (P, m, 3) as complex numbers (P, m) that run counterclockwise."""
    corners = corners - corners[:, :1]
    areas = np.cross(corners, np.roll(corners, -1, axis=1))
    normal = areas.sum(axis=1)
    # The second term decides for a figure of eight, whose areas cancel.
    axis = (np.abs(normal) + _THIN * np.abs(areas).sum(axis=1)).argmax(axis=1)
    rows = np.arange(len(corners))
    sign = np.where(normal[rows, axis] < 0, -1, 1)[:, None]
    return corners[rows, :, (axis + 1) % 3] + 1j * sign * corners[rows, :, (axis + 2) % 3]


def _area(a: Array, b: Array, c: Array) -> Array:
    return (b - a).real * (c - a).imag - (b - a).imag * (c - a).real


def _sides_cross(z: Array) -> Array:
    """Which polygons (P, m) have two sides that cross, and do not merely touch."""

    def parts(a: Array, b: Array, c: Array, d: Array) -> Array:
        left, right, slack = _area(a, b, c), _area(a, b, d), _THIN * np.abs((b - a) * (d - c))
        return (np.minimum(left, right) < -slack) & (np.maximum(left, right) > slack)

    a, b, crossed = z, np.roll(z, -1, axis=1), np.zeros(len(z), dtype=bool)
    for shift in range(2, z.shape[1] // 2 + 1):
        c, d = np.roll(a, -shift, axis=1), np.roll(b, -shift, axis=1)
        crossed |= (parts(a, b, c, d) & parts(c, d, a, b)).any(axis=1)
    return crossed


def _clip_ears(z: Array) -> tuple[Array, Array]:
    """Cut the best-shaped ear off all the polygons (P, m) at once, m - 2 times."""
    count, m = z.shape
    rows = np.arange(count)
    before, after = (np.tile(np.roll(np.arange(m), shift), (count, 1)) for shift in (1, -1))
    alive = np.ones((count, m), dtype=bool)

    def rate(at: Array) -> Array:
        a, b, c = (z[rows, i, None] for i in (before[rows, at], at, after[rows, at]))
        area = _area(a, b, c)
        least = np.minimum(np.minimum(_area(a, b, z), _area(b, c, z)), _area(c, a, z))
        # The slit that joins a hole to the outline visits its ends twice.
        blocked = (alive & (least >= -_THIN * area) & (z != a) & (z != b) & (z != c)).any(axis=1)
        sides = np.abs(b - a) ** 2 + np.abs(c - b) ** 2 + np.abs(a - c) ** 2
        shape = (area / np.where(sides > 0, sides, 1))[:, 0]
        repeated = ((a == b) | (b == c) | (a == c))[:, 0]
        return np.where(repeated, 1.0, np.where(blocked & (shape > 0), -1.0, shape))

    ratings = np.stack([rate(np.full(count, at)) for at in range(m)], axis=1)
    local, crossed = np.empty((count, m - 2, 3), dtype=np.int64), np.zeros(count, dtype=bool)
    for step in range(m - 2):
        ear = ratings.argmax(axis=1)
        left, right = before[rows, ear], after[rows, ear]
        local[:, step] = np.stack([left, ear, right], axis=1)
        crossed |= ratings[rows, ear] < -_THIN
        after[rows, left], before[rows, right] = right, left
        alive[rows, ear], ratings[rows, ear] = False, -np.inf
        ratings[rows, left], ratings[rows, right] = rate(left), rate(right)
    return local, crossed
