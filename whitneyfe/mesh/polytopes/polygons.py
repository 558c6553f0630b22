"""Quadrilaterals and polygons as triangles that keep their orientation."""

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ...errors import WhitneyError

# The work of splitting a polygon grows with the square of its number of corners.
MAX_CORNERS = 2000

# Relative areas below this count as zero, which leaves room for coordinates in single precision.
_AREA_ERROR = 8 * float(np.finfo(np.float32).eps)

# The usual diagonal of a quadrilateral gives way if its quality is below this times the other's.
POOR_DIAGONAL = 0.01

# Beside the ratings of proper ears, which lie between 0 and sqrt(3) / 6: that of a repeated
# corner, which goes first, and that of a triangle with another corner in it, which goes last.
_REPEATED_CORNER = 1.0
_BLOCKED_EAR = -1.0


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
    from_lowest = (quads.argmin(axis=1)[:, None] + np.arange(4)) % 4
    ring = np.take_along_axis(quads, from_lowest, axis=1)
    # The corners are 0, b, c, d, where b has a lower number than d whichever way the ring runs.
    origin = points[ring[:, 0]]
    b = points[np.minimum(ring[:, 1], ring[:, 3])] - origin
    c = points[ring[:, 2]] - origin
    d = points[np.maximum(ring[:, 1], ring[:, 3])] - origin
    # The quality of a diagonal is n_1 . n_2, for the area vectors of the triangles on its two
    # sides. It is negative if they fold over each other.
    usual_quality = dot(np.cross(b, c), np.cross(c, d))
    other_quality = dot(np.cross(b, d), np.cross(c - b, d - b))
    takes_other = (usual_quality < POOR_DIAGONAL * other_quality) & (other_quality > usual_quality)
    ring[takes_other] = np.roll(ring[takes_other], -1, axis=1)
    scale = dot(c, c) * dot(d - b, d - b)
    is_crossed = np.maximum(usual_quality, other_quality) < -(_AREA_ERROR**2) * scale
    return ring[:, [[0, 1, 2], [0, 2, 3]]], is_crossed


def split_polygons(points: Array, polygons: Array) -> tuple[Array, Array]:
    """The triangles (P, m-2, 3) of each row (P, m), and which rows cross themselves."""
    count, m = polygons.shape
    if m > MAX_CORNERS:
        raise WhitneyError(
            f"it has a polygon of {m:,} corners, past the limit of {MAX_CORNERS:,}; "
            "export it as triangles"
        )
    triangles = np.empty((count, m - 2, 3), dtype=np.int64)
    is_crossed = np.empty(count, dtype=bool)
    for part in chunks(count, 3 * m):
        corners = flatten(points[polygons[part]])
        ears, lacks_ear = _clip_ears(corners)
        is_crossed[part] = lacks_ear | sides_cross(corners)
        triangles[part] = np.take_along_axis(polygons[part, None, :], ears, axis=2)
    return triangles, is_crossed


def flatten(corners: Array) -> Array:
    """Corners (P, m, 3) as complex numbers (P, m) that run counterclockwise.

    Each polygon is seen along the coordinate axis that is nearest to its normal.
    """
    corners = corners - corners[:, :1]
    # normal = sum_i v_i x v_(i+1)
    areas = np.cross(corners, np.roll(corners, -1, axis=1))
    normal = areas.sum(axis=1)
    # The second term decides for a figure of eight, whose areas cancel.
    axis = (np.abs(normal) + _AREA_ERROR * np.abs(areas).sum(axis=1)).argmax(axis=1)
    rows = np.arange(len(corners))
    sign = np.where(normal[rows, axis] < 0, -1, 1)[:, None]
    x = corners[rows, :, (axis + 1) % 3]
    y = corners[rows, :, (axis + 2) % 3]
    return x + 1j * sign * y


def _area(a: Array, b: Array, c: Array) -> Array:
    """Twice the signed area of triangles in the complex plane: (b - a) x (c - a)."""
    return (b - a).real * (c - a).imag - (b - a).imag * (c - a).real


def _separates(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Whether c and d lie clearly on opposite sides of the line through a and b."""
    side_of_c = _area(a, b, c)
    side_of_d = _area(a, b, d)
    slack = _AREA_ERROR * np.abs((b - a) * (d - c))
    return (np.minimum(side_of_c, side_of_d) < -slack) & (np.maximum(side_of_c, side_of_d) > slack)


def sides_cross(corners: Array) -> Array:
    """Which polygons (P, m) have two sides that cross, and do not merely touch."""
    count, m = corners.shape
    a = corners
    b = np.roll(corners, -1, axis=1)
    is_crossed = np.zeros(count, dtype=bool)
    for shift in range(2, m // 2 + 1):
        c = np.roll(a, -shift, axis=1)
        d = np.roll(b, -shift, axis=1)
        is_crossed |= (_separates(a, b, c, d) & _separates(c, d, a, b)).any(axis=1)
    return is_crossed


class _EarClipper:
    """Polygons (P, m) in the complex plane, as linked rings from which corners are cut off.

    The methods take one corner (P,) of each polygon. An ear is the triangle of a corner and its
    two neighbours.
    """

    def __init__(self, corners: Array) -> None:
        count, m = corners.shape
        self._corners = corners
        self._rows = np.arange(count)
        self._previous = np.tile(np.roll(np.arange(m), 1), (count, 1))
        self._next = np.tile(np.roll(np.arange(m), -1), (count, 1))
        self._remains = np.ones((count, m), dtype=bool)

    def rate_ear(self, tip: Array) -> Array:
        """How well shaped each ear is: twice its area over the sum of its squared sides."""
        z = self._corners
        rows = self._rows
        a = z[rows, self._previous[rows, tip], None]
        b = z[rows, tip, None]
        c = z[rows, self._next[rows, tip], None]
        area = _area(a, b, c)
        squared_sides = np.abs(b - a) ** 2 + np.abs(c - b) ** 2 + np.abs(a - c) ** 2
        rating = (area / np.where(squared_sides > 0, squared_sides, 1))[:, 0]

        least_area = np.minimum(np.minimum(_area(a, b, z), _area(b, c, z)), _area(c, a, z))
        is_inside = least_area >= -_AREA_ERROR * area
        # The slit that joins a hole to the outline visits its ends twice.
        is_elsewhere = (z != a) & (z != b) & (z != c)
        is_blocked = (self._remains & is_inside & is_elsewhere).any(axis=1)
        rating = np.where(is_blocked & (rating > 0), _BLOCKED_EAR, rating)

        is_repeated = ((a == b) | (b == c) | (a == c))[:, 0]
        return np.where(is_repeated, _REPEATED_CORNER, rating)

    def cut_off(self, tip: Array) -> tuple[Array, Array]:
        """Remove a corner, and return those before and after it."""
        rows = self._rows
        before = self._previous[rows, tip]
        after = self._next[rows, tip]
        self._next[rows, before] = after
        self._previous[rows, after] = before
        self._remains[rows, tip] = False
        return before, after


def _clip_ears(corners: Array) -> tuple[Array, Array]:
    """Cut the best-shaped ear off all the polygons (P, m) at once, m - 2 times.

    Returns the corners (P, m-2, 3) of the ears, and which polygons at some time had no proper one.
    """
    count, m = corners.shape
    rows = np.arange(count)
    rings = _EarClipper(corners)
    ratings = np.stack([rings.rate_ear(np.full(count, tip)) for tip in range(m)], axis=1)
    ears = np.empty((count, m - 2, 3), dtype=np.int64)
    lacks_ear = np.zeros(count, dtype=bool)
    for step in range(m - 2):
        tip = ratings.argmax(axis=1)
        lacks_ear |= ratings[rows, tip] < -_AREA_ERROR
        before, after = rings.cut_off(tip)
        ears[:, step] = np.stack([before, tip, after], axis=1)
        ratings[rows, tip] = -np.inf
        ratings[rows, before] = rings.rate_ear(before)
        ratings[rows, after] = rings.rate_ear(after)
    return ears, lacks_ear
