"""Supports on a periodic mesh, whose copies are cut one by one."""

import numpy as np

from ...._util.arrays import Array
from ....reference.exterior import subsets
from ...topology.entities import Topology
from ..pieces import Pieces

# A piece lies in a face if its other coordinates are below this.
_IN_THE_FACE = 1e-10


def without_twins(pieces: Pieces, topology: Topology, count: int) -> Pieces:
    """The pieces of `count` supports, less those that another copy has across a seam.

    A part of a support that lies in a seam is found on both sides. Only the side that owns
    the face keeps it.
    """
    spanned = np.abs(pieces.corners).max(axis=1) > _IN_THE_FACE
    in_faces = np.flatnonzero(~spanned.all(axis=1))
    if len(in_faces) == 0:
        return pieces
    is_stray = np.zeros(len(spanned), dtype=bool)
    names = np.zeros(len(spanned), dtype=np.int64)
    n = topology.n
    for m in range(n):
        for number, face in enumerate(subsets(n + 1, m + 1)):
            which = in_faces[(spanned[in_faces] == np.isin(np.arange(n + 1), face)).all(axis=1)]
            cells = pieces.cells[which]
            faces = topology.cell_entities(m)[cells, number]
            is_stray[which] = topology.cells[cells, face[0]] != topology.entities(m)[faces, 0]
            names[which] = 1 + faces * n + m
    # A piece a hair beside the seam has no twin, and stays.
    keys: Array = names * count + pieces.supports
    return pieces.select(~(is_stray & np.isin(keys, keys[~is_stray])))
