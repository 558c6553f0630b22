"""Cutting straight supports by polynomial cells.

Between two crossings a segment lies in one cell, and its coordinates there are a smooth *arc*. That
is integrated by Gauss's rule, and halved until the rule resolves it.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...._util.arrays import EPS, Array, chunks
from ....errors import WhitneyError
from ....reference.bernstein import node_coordinates
from ....reference.clouds import mode_values
from ....reference.quadrature import simplex_rule
from ...cells.curved.polynomial import PolynomialGeometry
from ..clipping import Clipper
from ..pieces import ARC_POINTS, Pieces
from ..tree import Tree
from .bulges import PolynomialLocator
from .crossings import crossings, near_bent_cells

# Crossings nearer than this share of the segment are one.
_SAME_CROSSING = 1e-14
# An arc is resolved if the last _TAIL modes of its coordinates are below this, beside their range.
_RESOLVED = 1e-11
_TAIL = 4
# Its coordinates are uncertain by this many roundings of those of the segment.
_ROUNDINGS = 64
# An arc has left its cell if a coordinate is below this. Then a crossing was missed.
_LEFT = -1e-8
_MOST_HALVINGS = 24
_SEGMENTS_PER_CHUNK = 2**10


class PolynomialClipper(Clipper):
    """Supports that are clear of all bent cells are cut as in a straight mesh."""

    locator: PolynomialLocator
    geometry: PolynomialGeometry

    @cached_property
    def _index(self) -> tuple[Tree, Array, Array, Array]:
        locator = self.locator
        return locator.tree, locator.origins, locator.planes, locator.reaches + locator.slacks

    @cached_property
    def _starts(self) -> Array:
        """In the facet opposite each vertex, the centre and then a lattice, (n+1, T, n+1)."""
        n = self.geometry.n
        inner = np.vstack([np.full(n, 1 / n), node_coordinates(n - 1, self.geometry.degree)])
        return np.array([np.insert(inner, vertex, 0, axis=1) for vertex in range(n + 1)])

    def _clip_in_period(self, vertices: Array, lumps: bool) -> Iterator[Pieces]:
        geometry = self.geometry
        if geometry.is_embedded:
            raise WhitneyError(
                "a straight support does not lie in a curved surface or curve; integrate over the "
                "mesh's own faces with faces=, or use on_sphere() for a sphere"
            )
        vertices = np.require(vertices, float, ["C", "W"])
        bent_cells = near_bent_cells(vertices, *self._index, geometry.is_bent)
        is_near = bent_cells >= 0
        if is_near.any() and vertices.shape[1] > 2:
            first = np.argmax(is_near)
            raise WhitneyError(
                f"curved cells cut only points and segments, but the support "
                f"{vertices[first].tolist()} comes near the curved cell {bent_cells[first]}; "
                "integrate over the mesh's own faces with faces="
            )
        # Each run of supports keeps its order, and is of one kind if it can be.
        for run in chunks(len(vertices), 1, _SEGMENTS_PER_CHUNK):
            if is_near[run].any():
                batches = [self._arcs(vertices[run])]
            else:
                batches = list(super()._clip_in_period(vertices[run], lumps))
            for pieces in batches:
                if len(pieces.cells):
                    yield pieces._replace(supports=pieces.supports + run.start)

    def _intervals(self, segments: Array) -> tuple[Array, Array]:
        """The segment (I,) and the parameters (I, 2) of each interval between two crossings."""
        count = len(segments)
        shape = self.geometry.kernel_parts
        numbers, cuts = crossings(segments, *self._index, shape, self._starts)
        numbers = np.concatenate([numbers, np.arange(count), np.arange(count)])
        cuts = np.concatenate([cuts, np.zeros(count), np.ones(count)])
        order = np.lexsort((cuts, numbers))
        numbers, cuts = numbers[order], cuts[order]
        is_interval = np.diff(cuts) > _SAME_CROSSING
        return numbers[1:][is_interval], np.column_stack([cuts[:-1], cuts[1:]])[is_interval]

    def _arcs(self, segments: Array) -> Pieces:
        geometry = self.geometry
        points, shares = simplex_rule(1, 2 * ARC_POINTS - 1)
        tails = (mode_values(ARC_POINTS - 1, points) * shares)[-_TAIL:]
        numbers, spans = self._intervals(segments)
        batches = []
        for halvings in range(_MOST_HALVINGS + 1):
            starts = segments[numbers, 0]
            edges = segments[numbers, 1] - starts
            middles = starts + spans.mean(axis=1, keepdims=True) * edges
            cells = self.locator.locate_in_period(middles, 0.0)
            numbers, spans, starts, edges, cells = (
                array[cells >= 0] for array in (numbers, spans, starts, edges, cells)
            )
            parameters = np.hstack([spans, spans @ points.T])
            found = geometry.barycentric(
                starts[:, None] + parameters[..., None] * edges[:, None], cells
            )
            nodes = found[:, 2:]
            noise = _ROUNDINGS * EPS * self._magnitudes(starts, edges, cells)
            allowed = _RESOLVED * np.ptp(nodes, axis=1).max(axis=1) + noise
            is_good = np.abs(tails @ nodes).max(axis=(1, 2)) <= allowed
            is_good &= found.min(axis=(1, 2)) > _LEFT - noise
            if halvings == _MOST_HALVINGS:  # what is left is too short to count
                is_good = np.isfinite(found).all(axis=(1, 2))

            # d xi = (grad xi . edge) dt
            fractions = (spans[:, 1] - spans[:, 0])[is_good]
            pushes = geometry.maps(nodes[is_good], cells[is_good]).frames.gradients
            pushes = pushes.reshape(geometry.n, geometry.d, len(fractions), ARC_POINTS)
            steps = np.einsum("ijpq,pj,p,q->pqi", pushes, edges[is_good], fractions, shares)
            ends = found[is_good, :2]
            batches.append(
                Pieces(numbers[is_good], cells[is_good], ends, fractions, nodes[is_good], steps)
            )
            if is_good.all():
                break
            numbers = np.repeat(numbers[~is_good], 2)
            spans = (spans[~is_good] @ [[1, 0.5, 0.5, 0], [0, 0.5, 0.5, 1]]).reshape(-1, 2)
        return Pieces.joined(batches)

    def _magnitudes(self, starts: Array, edges: Array, cells: Array) -> Array:
        """The size of a segment's coordinates beside the least height of its cell."""
        slopes = np.abs(self.geometry.straight.frames(cells).gradients).max(axis=(0, 1))
        return (np.abs(starts) + np.abs(edges)).max(axis=1) * slopes + 1
