"""Radial projection onto a sphere about the origin, and the measures of simplices on it."""

from functools import reduce

import numpy as np

from ...._util.arrays import Array
from ....reference.exterior import minors


def spherical_measures(vertices: Array) -> Array:
    """The angles (E,) of arcs, or the solid angles of triangles, with vertices (E, k+1, d).

    For unit vectors,  tan(solid angle / 2) = |det(a, b, c)| / (1 + a.b + b.c + c.a).
    """
    units = along_rays(vertices, 1.0).transpose(1, 2, 0)
    cosines = np.einsum("vde,vde->e", units, np.roll(units, 1, axis=0))
    # The edges keep the digits of a small simplex.
    sines = np.linalg.norm(minors(np.concatenate([units[:1], units[1:] - units[0]])), axis=0)
    return np.arctan2(sines, cosines / 2) if len(units) == 2 else 2 * np.arctan2(sines, 1 + cosines)


def along_rays(points: Array, radius: float) -> Array:
    """Where the rays of points (..., d) meet the sphere; NaN for the origin."""
    with np.errstate(invalid="ignore", divide="ignore"):
        scaled, _ = _in_range(points)
        return scaled * (radius / np.linalg.norm(scaled, axis=-1, keepdims=True))


def _in_range(points: Array) -> tuple[Array, Array]:
    """Points (..., d) whose squares stay in range, and the powers of two that give them back."""
    _, powers = np.frexp(reduce(np.maximum, np.moveaxis(np.abs(points), -1, 0)))
    return np.ldexp(points, -powers[..., None]), powers


def radii_of(points: Array) -> Array:
    """The distances of points (..., d) from the origin, without overflow."""
    scaled, powers = _in_range(points)
    return np.ldexp(np.linalg.norm(scaled, axis=-1), powers)
