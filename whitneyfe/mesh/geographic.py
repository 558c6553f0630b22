"""Longitudes and latitudes, and the east and north parts of vectors, on a sphere about the origin.

The north pole is on the z axis, and longitude 0 on the x axis.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_magnitude, as_numbers
from .._util.arrays import Array
from ..errors import WhitneyError

# A latitude may pass the pole by this many degrees, as one in single precision does.
_PAST_THE_POLE = 1e-4


def from_degrees(longitude: ArrayLike, latitude: ArrayLike, radius: float = 1.0) -> Array:
    """The points with these longitudes and latitudes.

    Parameters
    ----------
    longitude, latitude : arrays that broadcast
        In degrees, east and north.
    radius : float
        That of the sphere.

    Returns
    -------
    (..., 3) array
        The coordinates x, y and z.

    Examples
    --------
    >>> wf.from_degrees([0, 90], 0)
    array([[1., 0., 0.],
           [0., 1., 0.]])
    """
    from scipy.special import cosdg, sindg  # which are exact at right angles

    east, north = _together(
        longitude=as_numbers(longitude, "longitude", real=True),
        latitude=as_numbers(latitude, "latitude", real=True),
    )
    if (is_past := np.abs(north) > 90 + _PAST_THE_POLE).any():
        raise WhitneyError(
            f"a latitude lies between -90 and 90, but one is {north[is_past][0]:g}; the longitude "
            "comes first"
        )
    units = cosdg(north) * cosdg(east), cosdg(north) * sindg(east), sindg(north)
    return as_magnitude(radius, "radius") * np.stack(units, axis=-1) + 0.0


def to_degrees(points: ArrayLike) -> tuple[Array, Array]:
    """The longitudes and latitudes of points.

    Parameters
    ----------
    points : (..., 3) array
        At any distance from the origin.

    Returns
    -------
    longitude, latitude : (...) arrays
        In degrees, from -180 to 180 and from -90 to 90. A pole has the longitude 0.

    Examples
    --------
    >>> wf.to_degrees([[0, 2, 2]])
    (array([90.]), array([45.]))
    """
    x, y, z = np.moveaxis(_triples(points, "points", real=True), -1, 0) + 0.0
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def from_east_north(points: ArrayLike, east: ArrayLike, north: ArrayLike) -> Array:
    """The tangent vectors with these east and north parts.

    Parameters
    ----------
    points : (..., 3) array
        Where they are. At a pole the directions are those on the meridian 0.
    east, north : (...) arrays
        The parts.

    Returns
    -------
    (..., 3) array
        The vectors, in the axes x, y and z.

    Examples
    --------
    >>> wf.from_east_north([[1, 0, 0]], east=3, north=4)
    array([[0., 3., 4.]])
    """
    eastward, northward = _directions(points)
    _, east_part, north_part = _together(
        points=eastward[..., 0], east=as_numbers(east, "east"), north=as_numbers(north, "north")
    )
    return east_part[..., None] * eastward + north_part[..., None] * northward + 0.0


def to_east_north(points: ArrayLike, vectors: ArrayLike) -> tuple[Array, Array]:
    """The east and north parts of vectors.

    Parameters
    ----------
    points : (..., 3) array
        Where they are. At a pole the directions are those on the meridian 0.
    vectors : (..., 3) array
        In the axes x, y and z. Their vertical part is left out.

    Returns
    -------
    east, north : (...) arrays
        The parts.

    Examples
    --------
    >>> wf.to_east_north([[1, 0, 0]], [[5, 3, 4]])
    (array([3.]), array([4.]))
    """
    eastward, northward = _directions(points)
    _, values = _together(points=eastward, vectors=_triples(vectors, "vectors"))
    return (values * eastward).sum(axis=-1), (values * northward).sum(axis=-1)


def _directions(points: ArrayLike) -> tuple[Array, Array]:
    """The unit vectors (..., 3) to the east and to the north."""
    longitude, latitude = np.radians(to_degrees(points))
    eastward = -np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)
    rise = np.sin(latitude)
    northward = -rise * np.cos(longitude), -rise * np.sin(longitude), np.cos(latitude)
    return np.stack(eastward, axis=-1), np.stack(northward, axis=-1)


def _triples(values: ArrayLike, name: str, real: bool = False) -> Array:
    array = as_numbers(values, name, real=real)
    if array.shape[-1:] != (3,):
        raise WhitneyError(f"{name} must have shape (..., 3), not {array.shape}")
    return array


def _together(**arrays: Array) -> tuple[Array, ...]:
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise WhitneyError(f"these do not have one shape: {shapes}") from None
