"""From where a subject is seen. A view is a unit vector (3,) from the subject to the camera."""

import numpy as np

from .._util.arrays import Array
from .._util.tolerances import HALF_DIGITS

_USUAL_VIEW = np.array([0.80, 0.42, 0.43])
# Along the gradients of a tetrahedron's last three barycentric coordinates. The camera then faces
# the side opposite the first vertex, and looks at the broad side of a sliver.
_TETRAHEDRON_VIEW = np.array([1.0, 0.8, 0.6])
# From there an opaque one would pass for a triangle. From here, two of its faces show.
_OPAQUE_TETRAHEDRON_VIEW = np.array([1.0, 0.85, -0.45])

# The view turns to a plate or a rod: a subject that is this many times as wide along one principal
# axis as along the next. It is a matter of looks, which begins long before a shape is thin.
_ELONGATION = 5**0.5
# How far the view turns towards the axis of a plate, and away from that of a rod.
_TOWARDS_PLATE_AXIS = 0.7
_AWAY_FROM_ROD_AXIS = 0.6
# A plane is seen well from about this cosine between its normal and the view.
_WELL_SEEN = 0.72
# Beyond this cosine between the view and the z axis, y points up in the picture.
_FROM_ABOVE = 0.99


def unit(vectors: Array) -> Array:
    """Vectors (..., 3) scaled to length 1; zero stays zero."""
    # Scaled first, so that the squares in the norm neither overflow nor vanish.
    largest = np.abs(vectors).max(axis=-1, keepdims=True)
    scaled = vectors / np.where(largest > 0, largest, 1)
    return scaled / np.maximum(np.linalg.norm(scaled, axis=-1, keepdims=True), 1)


def first_view(points: Array, is_opaque: bool = False) -> Array:
    """A view that suits the shape of the points (P, 3)."""
    if len(points) == 4:
        edges = points[1:] - points[0]
        if np.linalg.cond(edges) < 1 / HALF_DIGITS:  # they are in no plane
            along = _OPAQUE_TETRAHEDRON_VIEW if is_opaque else _TETRAHEDRON_VIEW
            return unit(np.linalg.solve(edges, along))
    variances, axes = np.linalg.eigh(np.cov(points.T, bias=True))
    least, middle, most = variances
    shortest, _, longest = axes.T
    view = _USUAL_VIEW
    is_plate = middle > _ELONGATION**2 * least
    is_rod = most > _ELONGATION**2 * middle
    if is_plate:
        side = 1 if shortest @ view >= 0 else -1
        view = view + _TOWARDS_PLATE_AXIS * shortest * side
    elif is_rod:
        view = view - _AWAY_FROM_ROD_AXIS * longest * (longest @ view)
    return unit(view)


def facing(view: Array, normal: Array) -> Array:
    """The view, turned until it sees well the side of a plane to which `normal` points."""
    mirrored = view - 2 * min(0.0, float(view @ normal)) * normal
    shortfall = max(0.0, _WELL_SEEN - float(mirrored @ normal))
    return unit(mirrored + shortfall * normal)


def screen_axes(view: Array) -> Array:
    """Orthonormal rows (3, 3) that point to the right, upwards and to the camera."""
    _, y, z = np.eye(3)
    vertical = y if abs(view[2]) > _FROM_ABOVE else z
    right = unit(np.cross(vertical, view))
    return np.array([right, np.cross(view, right), view])
