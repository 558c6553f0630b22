"""The blocks that the faces of a finite-volume mesh enclose."""

import numpy as np

from ..._util.arrays import Array, listing
from ...errors import WhitneyError
from ...mesh.geometry.base import Geometry
from ..blockwise.blocks import Blocks
from ..blockwise.data import Listed


def enclosed_blocks(
    geometry: Geometry,
    parents: Array | None,
    regions: Array | None,
    listed: Listed,
    barriers: Array,
) -> Blocks:
    """The parents, cut so that each listed face lies between two blocks or on the boundary.

    `barriers` is a mask of the rows.
    """
    data = listed.totals.of_faces
    is_cut = listed.is_given[data]
    is_barrier = np.isin(data, listed.of_rows[barriers])
    blocks = Blocks(geometry, parents, regions, is_cut, is_barrier)
    left, right = blocks.sides
    if (is_inside := is_cut & (left == right)).any():
        is_cut |= np.isin(left, left[is_inside])
        blocks = Blocks(geometry, parents, regions, is_cut, is_barrier)

    pairs = np.sort(blocks.sides, axis=0)
    by_datum = np.empty((2, listed.totals.count), dtype=np.intp)
    by_datum[:, data] = pairs
    is_shared = (by_datum[:, data] != pairs).any(axis=0)
    if is_shared.any():
        rows = np.flatnonzero(np.isin(listed.of_rows, data[is_shared]))
        raise WhitneyError(
            f"faces {listing(rows)} each border on several cells on one side. The mesh must know "
            "the cells that they bound: build it with Mesh.from_faces, or give it parents, and let "
            "no region split a cell"
        )
    return blocks
