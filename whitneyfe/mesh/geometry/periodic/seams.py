"""Supports on a periodic mesh, whose copies are cut one by one."""

from typing import TYPE_CHECKING

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import SOLVE_ERROR
from ....reference.exterior import subsets
from ...topology.entities import Topology
from ..pieces import Pieces

if TYPE_CHECKING:
    from ..base import Geometry

# A curved piece lies in a face if its other coordinates are below this.
_IN_THE_FACE = 1e-10


def joined_copies(
    pieces: Pieces, copies: Array, originals: Array, geometry: "Geometry", slacks: Array
) -> Pieces:
    """From the pieces of `copies` (C, k+1, d) to those of their `originals`, each counted once.

    `slacks` (P, n+1) is how far beyond each facet its cell takes a piece, in barycentric terms.
    """
    numbers = pieces.supports
    pieces = pieces._replace(supports=originals[numbers])
    if copies.shape[1] > 2:  # a larger support in a face goes to the owner of that face anyway
        return pieces
    if pieces.steps is not None:
        slacks = np.where(np.reshape(pieces.steps.any(axis=(1, 2)), (-1, 1)), _IN_THE_FACE, slacks)
    is_duplicate = _are_duplicates(pieces, geometry.topology, slacks)
    if is_duplicate.any():
        pieces, numbers = pieces.select(~is_duplicate), numbers[~is_duplicate]
    return _without_overlaps(pieces, copies, numbers, geometry)


def _are_duplicates(pieces: Pieces, topology: Topology, slacks: Array) -> Array:
    """A mask of the pieces that another copy has across a seam.

    A part of a support that lies in a seam is found on both sides. Only the side that owns
    the face keeps it.
    """
    spanned = np.abs(pieces.corners).max(axis=1) > slacks
    in_faces = np.flatnonzero(~spanned.all(axis=1))
    is_stray = np.zeros(len(spanned), dtype=bool)
    if len(in_faces) == 0:
        return is_stray
    names = np.zeros(len(spanned), dtype=np.int64)
    n = topology.n
    for m in range(n):
        for number, face in enumerate(subsets(n + 1, m + 1)):
            which = in_faces[(spanned[in_faces] == np.isin(np.arange(n + 1), face)).all(axis=1)]
            cells = pieces.cells[which]
            faces = topology.cell_entities(m)[cells, number]
            is_stray[which] = topology.cells[cells, face[0]] != topology.entities(m)[faces, 0]
            names[which] = 1 + faces * n + m
    # A piece a hair beside the seam has no duplicate, and stays.
    keys: Array = names * (pieces.supports.max() + 1) + pieces.supports
    return is_stray & np.isin(keys, keys[~is_stray])


def _without_overlaps(
    pieces: Pieces, copies: Array, numbers: Array, geometry: "Geometry"
) -> Pieces:
    """The pieces of segments, each shortened to begin where those before it have ended.

    A cell is grown by its slack, so at a small angle to a seam two copies of a segment hold a long
    interval in common. Each piece is part of the one of `copies` (C, 2, d) that `numbers` gives.
    """
    is_excessive = np.bincount(pieces.supports, pieces.fractions) > 1 + SOLVE_ERROR
    chosen = np.flatnonzero(is_excessive[pieces.supports] & (pieces.fractions > 0))
    chosen = chosen[np.ptp(copies[numbers[chosen]], axis=1).any(axis=1)]
    if len(chosen) == 0:
        return pieces
    firsts = geometry.positions(pieces.corners[chosen, :1], pieces.cells[chosen])[:, 0]
    starts, ends = copies[numbers[chosen]].swapaxes(0, 1)
    enter = ((firsts - starts) * (ends - starts)).sum(axis=1) / np.square(ends - starts).sum(axis=1)
    order = np.lexsort((enter, pieces.supports[chosen]))
    chosen, enter = chosen[order], enter[order]
    supports, lengths = pieces.supports[chosen], pieces.fractions[chosen]
    # Complex numbers are ordered by their real parts first, so each support has its own maximum.
    reached = np.maximum.accumulate(supports + 1j * (enter + lengths))[:-1]
    overlaps = np.r_[0, (reached.imag - enter[1:]) * (reached.real == supports[1:])]
    cuts = np.clip(overlaps / lengths, 0, 1)
    if pieces.steps is not None:  # the rule of a curved piece cannot be shortened
        cuts[pieces.steps[chosen].any(axis=(1, 2))] = 0
    corners, fractions = pieces.corners.copy(), pieces.fractions.copy()
    corners[chosen, 0] += cuts[:, None] * (corners[chosen, 1] - corners[chosen, 0])
    fractions[chosen] *= 1 - cuts
    return pieces._replace(corners=corners, fractions=fractions)
