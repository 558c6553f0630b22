"""The control volumes that the faces of a finite-volume mesh enclose."""

import numpy as np

from ..._util.arrays import Array
from ...errors import Phrase, Rows, WhitneyError
from ...mesh.geometry.base import Geometry
from ..local.data import ListedFaces
from ..local.volumes import ControlVolumes


def enclosed_volumes(
    geometry: Geometry,
    parents: Array | None,
    regions: Array | None,
    listed: ListedFaces,
    barriers: Array,
) -> ControlVolumes:
    """The parents, cut so that each listed face lies between two of them or on the boundary.

    `barriers` is a mask of the rows.
    """
    data = listed.totals.of_faces
    is_cut = listed.is_given[data]
    is_barrier = np.isin(data, listed.of_rows[barriers])
    volumes = ControlVolumes(geometry, parents, regions, is_cut, is_barrier)
    left, right = volumes.sides
    if (is_inside := is_cut & (left == right)).any():
        is_cut |= np.isin(left, left[is_inside])
        volumes = ControlVolumes(geometry, parents, regions, is_cut, is_barrier)

    pairs = np.sort(volumes.sides, axis=0)
    by_datum = np.empty((2, listed.totals.count), dtype=np.intp)
    by_datum[:, data] = pairs
    is_shared = (by_datum[:, data] != pairs).any(axis=0)
    if is_shared.any():
        rows = np.flatnonzero(np.isin(listed.of_rows, data[is_shared]))
        raise WhitneyError(
            Rows("faces", rows),
            " each border on several cells on one side. The mesh must know the cells that they "
            "bound: ",
            Phrase(
                "build it with Mesh.from_faces, or give it parents",
                command="give a mesh file with those polygons or polyhedra",
            ),
            ", and let no region split a cell",
        )
    return volumes
