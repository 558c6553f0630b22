"""The checks on the arrays that a mesh is made from."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arguments import as_indices, as_integer, as_numbers, require_finite
from ..._util.arrays import Array, read_only
from ...element.simplex import MAX_DIMENSION
from ...errors import WhitneyError

_TRANSPOSED = "; if each column is a point or a cell, transpose the array"
_LARGEST_LABEL = 2**63 - 1


def as_coordinates(points: ArrayLike, is_part: bool = False) -> Array:
    """Return `points` as finite numbers (V, d). A flat array is points on a line."""
    coordinates = as_numbers(points, "points", real=True)
    if coordinates.ndim == 1:
        coordinates = coordinates[:, None]
    if coordinates.ndim != 2 or coordinates.shape[1] == 0 or not (len(coordinates) or is_part):
        raise WhitneyError(f"points must have shape (V, d), not {coordinates.shape}")
    require_finite(coordinates, "points")
    count, d = coordinates.shape
    if d > max(count, MAX_DIMENSION):
        raise WhitneyError(f"points must have shape (V, d), not {coordinates.shape}{_TRANSPOSED}")
    return coordinates


def as_cells(cells: ArrayLike, point_count: int, d: int, is_part: bool = False) -> Array:
    """Return a locked copy of `cells`, as rows (E, n+1). Only a part of a mesh may have none."""
    rows = np.array(as_indices(cells, "cells", point_count), order="C")
    if rows.ndim != 2 or not (len(rows) or is_part) or not 2 <= rows.shape[1] <= d + 1:
        raise WhitneyError(
            f"cells must have shape (E, n+1) with E >= 1 and 1 <= n <= d = {d}, not "
            f"{rows.shape}. Only simplices are cells: as_mesh splits other shapes{_TRANSPOSED}"
        )
    as_integer(rows.shape[1] - 1, "the dimension of the cells", 1, MAX_DIMENSION)
    return read_only(rows)


def without_zero_axes(coordinates: Array, n: int) -> Array:
    """Drop the trailing coordinates that are zero everywhere, but keep at least n."""
    d = coordinates.shape[1]
    while d > n and not coordinates[:, d - 1].any():
        d -= 1
    return coordinates[:, :d]


def as_data(data: Mapping[str, ArrayLike] | None, count: int, each: str) -> dict[str, Array]:
    """Return locked copies of named arrays, with a row for each of `count` points or cells."""
    arrays = {name: read_only(_unmasked(values)) for name, values in (data or {}).items()}
    for name, array in arrays.items():
        if array.shape[:1] != (count,):
            raise WhitneyError(
                f"{each}_data[{name!r}] needs {count} rows, one per {each}, not shape {array.shape}"
            )
    return arrays


def _unmasked(values: ArrayLike) -> Array:
    """A copy in which masked numbers are NaN, and not whatever fills their place."""
    array = np.array(values)
    if np.ma.is_masked(values) and array.dtype.kind in "iufc":
        return np.where(np.ma.getmask(values), np.nan, array)
    return array


def as_labels(labels: ArrayLike | None, name: str, count: int) -> Array | None:
    """Return a locked copy of `count` whole numbers of at least 0, or None for None."""
    if labels is None:
        return None
    array = as_indices(labels, name, _LARGEST_LABEL)
    if array.shape != (count,):
        raise WhitneyError(f"{name} must have shape ({count},), not {array.shape}")
    return read_only(array.copy())
