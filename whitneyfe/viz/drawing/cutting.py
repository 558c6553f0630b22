"""The section that shows a vector field in a solid best, if one shows it well."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..options import Plane
from ..quantity import Quantity
from ..scene import Scene
from .triangulation import Triangulation

# Planes are judged by this many random points of the solid: those in a slab that takes this
# fraction of the solid's depth.
_SAMPLES = 8000
_SLAB = 0.12
# A section must have this fraction of the largest one's area, and this width in local units.
_LEAST_AREA = 0.5
_LEAST_WIDTH = 0.03
# Its area times the solid's depth must reach this fraction of the volume; that of a coil does not.
_LEAST_FILLING = 0.8
# The fraction of |u|^2 on it that must lie along it, and its least mean |u|^2 beside the solid's.
_LEAST_TANGENTIAL = 0.7
_LEAST_STRENGTH = 0.5
# A later candidate must be better by this factor, so that the plain ones win a tie.
_CLEARLY_BETTER = 1.15


class _Section(NamedTuple):
    """A plane through a local point. `shown` is the integral of the tangential |u|^2 over it."""

    normal: Array
    point: Array
    area: float
    shown: float
    is_telling: bool


def telling_slices(scene: Scene, quantity: Quantity, solid: Triangulation) -> list[Plane]:
    """One large section along which the field runs, or none."""
    points, cells = solid.random_points(_SAMPLES)
    vectors = np.nan_to_num(quantity.vectors(scene.world(points), cells))
    if not vectors.any():
        return []
    vectors = vectors / np.abs(vectors).max()
    # The axes, z first; the directions in which the field, and the solid, have least extent.
    normals = [*np.eye(3)[::-1], _least_axis(vectors), _least_axis(points - points.mean(axis=0))]
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    strong_middle = np.average(points, axis=0, weights=(vectors**2).sum(axis=1))
    volume = float(solid.measures().sum())
    sections = [
        _judged(normal, point, points, vectors, volume)
        for point in (middle, strong_middle)
        for normal in normals
    ]
    least_area = _LEAST_AREA * max(section.area for section in sections)
    best = None
    for section in sections:
        is_better = best is None or section.shown > _CLEARLY_BETTER * best.shown
        if section.is_telling and section.area >= least_area and is_better:
            best = section
    if best is None:
        return []
    towards_camera = best.normal if best.normal @ scene.view >= 0 else -best.normal
    return [Plane(towards_camera, scene.world(best.point))]


def _least_axis(vectors: Array) -> Array:
    return np.linalg.eigh(vectors.T @ vectors).eigenvectors[:, 0]


def _judged(normal: Array, point: Array, points: Array, vectors: Array, volume: float) -> _Section:
    heights = (points - point) @ normal
    thickness = _SLAB * np.ptp(heights)
    in_slab = np.abs(heights) < thickness / 2
    is_crossed = (heights[in_slab] > 0).any() and (heights[in_slab] < 0).any()
    if not is_crossed:
        return _Section(normal, point, 0.0, 0.0, False)
    area = volume * in_slab.mean() / thickness
    squares = (vectors**2).sum(axis=1)
    whole = squares[in_slab].mean()
    tangential = whole - ((vectors[in_slab] @ normal) ** 2).mean()
    is_telling = (
        area > _LEAST_WIDTH
        and in_slab.mean() > _LEAST_FILLING * _SLAB
        and tangential > _LEAST_TANGENTIAL * whole
        and whole > _LEAST_STRENGTH * squares.mean()
    )
    return _Section(normal, point, area, area * tangential, is_telling)
