"""Laying supports that slightly miss a mesh onto it.

Each vertex moves to the nearest point of the mesh. On a curved surface, or beside a concave corner,
the simplex between those points still leaves the mesh. It is then halved along its longest edge,
and the new vertex moves in its turn, until the halves lie in the mesh or hardly leave one cell.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._util.arrays import Array
from .bisection import bisected, longest_edge
from .pieces import Pieces

if TYPE_CHECKING:
    from .affine.clipping import Clipper

# A segment has one piece to halve for each crease, and so may be halved down to round-off. The
# pieces of a larger simplex along a crease double with every few halvings.
_MOST_HALVINGS_OF_SEGMENTS = 40
_MOST_HALVINGS = 10
# A larger simplex counts as lying in a cell if it leaves it by less than this share of its size.
_HARDLY = 1e-4
# So does any simplex that leaves it by less than this share of its coordinates.
_ROUND_OFF = 1e-12
# After the last halving a piece that is still this large a part of its support spans a real gap.
_LARGEST_REST = 1 / 4


def drape(clipper: "Clipper", vertices: Array, tolerance: float) -> tuple[Pieces, Array]:
    """The pieces of simplices (S, k+1, d) once they lie on the mesh, and each one's share there.

    No vertex moves by more than `tolerance`.
    """
    count, size, _ = vertices.shape
    halvings = _MOST_HALVINGS_OF_SEGMENTS if size == 2 else _MOST_HALVINGS
    whole_lengths = longest_edge(vertices)[0]
    round_off = _ROUND_OFF * np.abs(vertices).max(axis=(1, 2))
    owners = np.arange(count)
    found = [Pieces.none(size - 1, clipper.geometry.n)]
    missing = np.zeros(count)
    for level in range(halvings + 1):
        share = 0.5**level
        vertices, is_near = _moved(clipper, vertices, tolerance)
        batches: list[Pieces] = []
        covered = clipper.cover(vertices, batches.append)
        goes_on = (covered < 1) & is_near

        waiting = np.flatnonzero(goes_on)
        in_one_cell, gaps = _in_nearest_cell(clipper, vertices, waiting)
        lengths = longest_edge(vertices[waiting])[0]
        if level < halvings:
            is_laid = gaps <= round_off[owners[waiting]] + _HARDLY * lengths * (size > 2)
        else:
            is_laid = (gaps <= tolerance) | (
                lengths < _LARGEST_REST * whole_lengths[owners[waiting]]
            )
            goes_on[:] = False
        goes_on[waiting[is_laid]] = False
        is_clipped = ~goes_on
        is_clipped[waiting[is_laid]] = False

        kept = [batch.select(is_clipped[batch.supports]) for batch in batches]
        for pieces in [*kept, in_one_cell.select(is_laid)]:
            fractions = share * pieces.fractions
            found.append(pieces._replace(supports=owners[pieces.supports], fractions=fractions))
        np.add.at(missing, owners[is_clipped], share * (1 - covered[is_clipped]))
        if not goes_on.any():
            break
        vertices = bisected(vertices[goes_on], longest_edge(vertices[goes_on])[1])
        owners = np.repeat(owners[goes_on], 2)
    return Pieces.joined(found), 1 - missing


def _moved(clipper: "Clipper", vertices: Array, tolerance: float) -> tuple[Array, Array]:
    """Simplices with their vertices on the mesh, and whether all of each one's were near it."""
    nearest = clipper.locator.nearest(vertices.reshape(-1, vertices.shape[2]), tolerance)
    is_near = (nearest.numbers >= 0).reshape(vertices.shape[:2]).all(axis=1)
    return nearest.points.reshape(vertices.shape), np.asarray(is_near)


def _in_nearest_cell(clipper: "Clipper", vertices: Array, which: Array) -> tuple[Pieces, Array]:
    """Some simplices as pieces of the cell nearest to each, and by how far each leaves that."""
    geometry = clipper.geometry
    simplices = vertices[which]
    cells = clipper.locator.nearest(simplices.mean(axis=1)).numbers
    corners = geometry.barycentric(simplices, cells)
    within = np.maximum(corners, 0)
    within /= within.sum(axis=2, keepdims=True)
    gaps = np.linalg.norm(geometry.positions(within, cells) - simplices, axis=2).max(axis=1)
    return Pieces(which, cells, corners, np.ones(len(which))), gaps
