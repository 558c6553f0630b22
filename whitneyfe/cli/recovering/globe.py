"""Data on a sphere as people keep them: longitudes and latitudes, and east and north parts."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from ..._util.arrays import Array
from ...errors import Rows, WhitneyError
from ...mesh.geographic import from_degrees, from_east_north
from ...mesh.mesh import Mesh

if TYPE_CHECKING:
    from ...io.tables import Table
    from ...recovery.point_data import Location

_POLE = 90


def is_globe(mesh: Mesh) -> bool:
    """Whether the mesh is a sphere's surface, and not a circle."""
    return mesh.radius is not None and mesh.dim == 2


def in_space(table: "Table", mesh: Mesh) -> "Table":
    """The table with x, y and z for its degrees.

    A vector becomes two rows, one measured along the east and one along the north, so that each
    part keeps its own sigma and may be missing.
    """
    if not is_globe(mesh):
        raise WhitneyError(
            "it has longitudes and latitudes, but the mesh is on no sphere; pass --sphere, or name "
            "the columns x and y if they are the mesh's own coordinates"
        )
    longitude, latitude = np.asarray(table.vertices)[:, 0].T
    if len(beyond := np.flatnonzero(np.abs(latitude) > _POLE)):
        raise WhitneyError(Rows("points", beyond), f" have a latitude beyond {_POLE} degrees")
    points = from_degrees(longitude, latitude, cast(float, mesh.radius))
    table = replace(table, vertices=points[:, None], in_degrees=False)
    parts = table.values if table.directions is None else table.directions
    if parts.shape[1] == 1 and table.directions is None:
        return table
    if parts.shape[1] != 2:
        raise WhitneyError(
            "beside longitudes and latitudes a vector has two columns, east and north, and here "
            f"{parts.shape[1]}; name those two, each by an option of its own"
        )
    if table.directions is not None:
        return replace(table, directions=from_east_north(points, *parts.T))
    return replace(
        table,
        vertices=np.repeat(points, 2, axis=0)[:, None],
        names=[" and ".join(table.names)],
        values=table.values.reshape(-1, 1),
        sigma=None if table.sigma is None else table.sigma.reshape(-1, 1),
        directions=from_east_north(points[:, None], [1, 0], [0, 1]).reshape(-1, 3),
        lines=np.repeat(table.lines, 2),
    )


def tangent_vectors(mesh: Mesh, parts: Array, on: "Location") -> Array:
    """The vectors (N, 3) with these east and north parts (N, 2), at points or in cells."""
    from ...io.volumes.means import centroids

    places = mesh.points if on == "points" else centroids(mesh)
    if on == "cells" and mesh.parents is not None:
        places = places[mesh.parents]
    # Any place will do for a row that no cell uses, such as that of a cell that was dropped.
    places = np.pad(places, ((0, len(parts) - len(places)), (0, 0)))
    is_nowhere = ~np.nan_to_num(places).any(axis=1, keepdims=True)
    return from_east_north(np.where(is_nowhere, 1.0, places), *parts.T)
