"""Straight segments in polynomial cells.

Between two crossings a segment lies in one cell, and its coordinates there are a smooth *arc*. That
is integrated by Gauss's rule, and halved until the rule resolves it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Which
from ...._util.tolerances import EPS
from ....errors import WhitneyError
from ....reference.bernstein import node_coordinates
from ....reference.clouds import mode_values
from ....reference.quadrature import simplex_rule
from ..pieces import ARC_POINTS, Pieces
from .cells import PolynomialGeometry
from .crossings import SAME_CROSSING, crossings

# An arc is resolved if the last _TAIL modes of its coordinates are below this, beside their range.
_RESOLVED = 1e-11
_TAIL = 4
# Its coordinates are uncertain by this many roundings of those of the segment.
_ROUNDINGS = 64
# An arc has left its cell if a coordinate is below this. Then a crossing was missed.
_LEFT = -1e-8
MOST_HALVINGS = 24
_MOST_UNRESOLVED = 2000

# The cell, or -1, of points (P, d) on the segments with these numbers (P,).
CellFinder = Callable[[Array, Array], Array]


class Intervals(NamedTuple):
    """For each, the number (I,) of what it is a part of, and its two parameters (I, 2) there."""

    numbers: Array
    ends: Array

    @classmethod
    def between(
        cls, numbers: Array, cuts: Array, count: int, nearest: float = SAME_CROSSING
    ) -> "Intervals":
        """The parts of [0, 1] for each of `count` numbers, between `cuts` that are so far apart."""
        is_inner = cuts < 1 - nearest
        numbers = np.concatenate([numbers[is_inner], np.arange(count), np.arange(count)])
        cuts = np.concatenate([cuts[is_inner], np.zeros(count), np.ones(count)])
        order = np.lexsort((cuts, numbers))
        is_apart = np.abs(np.diff(cuts[order], prepend=1)) > nearest
        numbers, cuts = numbers[order[is_apart]], cuts[order[is_apart]]
        neighbours = cls(numbers[1:], np.column_stack([cuts[:-1], cuts[1:]]))
        return neighbours.select(np.diff(numbers) == 0)

    @property
    def widths(self) -> Array:
        """Their lengths (I,)."""
        return self.ends[:, 1] - self.ends[:, 0]

    def select(self, which: Which) -> "Intervals":
        """Some of them."""
        return Intervals(self.numbers[which], self.ends[which])

    def halved(self) -> "Intervals":
        """The two halves of each. Trouble at a few places needs few; more is an error."""
        if np.bincount(self.numbers).max() > _MOST_UNRESOLVED:
            raise WhitneyError(
                "a support could not be followed through the curved cells: they are too distorted, "
                "or too thin for their curvature; refine the mesh along its curves"
            )
        ends = self.ends @ [[1, 0.5, 0.5, 0], [0, 0.5, 0.5, 1]]
        return Intervals(np.repeat(self.numbers, 2), ends.reshape(-1, 2))


def gauss_rule() -> tuple[Array, Array, Array]:
    """The barycentric points and the shares of the rule, and the rows that give the last modes."""
    points, shares = simplex_rule(1, 2 * ARC_POINTS - 1)
    return points, shares, (mode_values(ARC_POINTS - 1, points) * shares)[-_TAIL:]


def face_starts(m: int, degree: int) -> Array:
    """Where Newton's method starts in an m-face of this degree: the centre, and then a lattice."""
    return np.vstack([np.full(m + 1, 1 / (m + 1)), node_coordinates(m, degree)])


def cuts_in(geometry: PolynomialGeometry, segments: Array, cells: Array) -> tuple[Array, Array]:
    """See `crossings`."""
    inner = face_starts(geometry.n - 1, geometry.degree)
    starts = np.array([np.insert(inner, vertex, 0, axis=1) for vertex in range(geometry.n + 1)])
    return crossings(np.ascontiguousarray(segments), cells, geometry.kernel_parts, starts)


def coordinate_noise(geometry: PolynomialGeometry, simplices: Array, cells: Array) -> Array:
    """The round-off (S,) of the coordinates of a point of each simplex in its cell."""
    slopes = np.abs(geometry.straight.frames(cells).gradients).max(axis=(0, 1))
    return _ROUNDINGS * EPS * (1 + np.abs(simplices).max(axis=(1, 2)) * slopes)


def arcs(
    geometry: PolynomialGeometry, segments: Array, intervals: Intervals, find: CellFinder
) -> Pieces:
    """Those intervals of segments (S, 2, d) in whose middles `find` finds a cell."""
    points, shares, tails = gauss_rule()
    batches = []
    for halvings in range(MOST_HALVINGS + 1):
        middles = _along(segments[intervals.numbers], intervals.ends.mean(axis=1, keepdims=True))
        cells = find(middles[:, 0], intervals.numbers)
        intervals, cells = intervals.select(cells >= 0), cells[cells >= 0]
        own = segments[intervals.numbers]
        parameters = np.hstack([intervals.ends, intervals.ends @ points.T])
        found = geometry.barycentric(_along(own, parameters), cells)
        ends, nodes = found[:, :2], found[:, 2:]

        noise = coordinate_noise(geometry, own, cells)
        allowed = _RESOLVED * np.ptp(nodes, axis=1).max(axis=1) + noise
        is_good = np.abs(tails @ nodes).max(axis=(1, 2)) <= allowed
        is_good &= found.min(axis=(1, 2)) > _LEFT - noise
        if halvings == MOST_HALVINGS:  # what is left is too short to count
            is_good = np.isfinite(found).all(axis=(1, 2))

        good = Pieces(intervals.numbers, cells, ends, intervals.widths, nodes).select(is_good)
        edges = (own[:, 1] - own[:, 0])[is_good] * good.fractions[:, None]
        batches.append(good._replace(steps=in_coordinates(geometry, good, edges) * shares[:, None]))
        if is_good.all():
            break
        intervals = intervals.select(~is_good).halved()
    return Pieces.joined(batches)


def in_coordinates(geometry: PolynomialGeometry, pieces: Pieces, vectors: Array) -> Array:
    """grad xi . vector, (P, Q, n), at the nodes of each piece."""
    assert pieces.nodes is not None
    gradients = geometry.maps(pieces.nodes, pieces.cells).frames.gradients
    by_piece = gradients.reshape(geometry.n, geometry.d, len(vectors), ARC_POINTS)
    return np.einsum("ijpq,pj->pqi", by_piece, vectors)


def _along(segments: Array, parameters: Array) -> Array:
    return segments[:, :1] + parameters[..., None] * (segments[:, 1:] - segments[:, :1])
