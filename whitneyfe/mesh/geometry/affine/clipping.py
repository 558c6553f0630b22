"""Cutting supports into pieces that each lie in one cell."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import LONG_ERROR
from ....errors import Phrase, WhitneyError
from ....reference.exterior import subsets
from ..draping import drape
from ..periodic.seams import joined_copies
from ..pieces import Pieces
from .clip_segments import clip_segments
from .clip_simplices import clip_simplices
from .facets import INVERSE_HEIGHT, SLACK, FacetPlanes, facet_planes
from .location import Locator

# Pieces that sum to a support within this fraction of it are the whole of it.
WHOLE = 1e-10
# The pieces that a kernel first has room for. A support that needs more gets it.
_FIRST_ROOM = 2**15


class Clipper:
    """Cuts supports by the cells that a locator searches."""

    def __init__(self, locator: Locator) -> None:
        self.locator = locator
        self.geometry = locator.geometry
        self._planes = self._facet_planes()

    def _facet_planes(self) -> FacetPlanes:
        return facet_planes(self.locator)

    @cached_property
    def _ownership(self) -> tuple[Array, Array]:
        """Which of its faces of dimension 2 to n - 1 each cell owns, and their columns.

        A face finds its column by the bits of the facets around it, which are those opposite the
        vertices that it lacks.
        """
        n = self.geometry.n
        topology = self.geometry.topology
        cells = np.arange(len(topology.cells))[:, None]
        all_facets = 2 ** (n + 1) - 1
        owns = [np.zeros((len(cells), 0), bool)]
        columns = np.full(all_facets + 1, -1)
        start = 0
        for m in range(2, n):
            owners, _ = topology.owners(m, topology.cell_entities(m))
            owns.append(owners == cells)
            for column, face in enumerate(subsets(n + 1, m + 1), start):
                columns[all_facets - sum(1 << vertex for vertex in face)] = column
            start += owners.shape[1]
        return np.ascontiguousarray(np.hstack(owns)), columns

    @cached_property
    def _barycentric_slacks(self) -> Array:
        """The slack (cells, n+1) of each facet, over the cell's height on it."""
        facets = self._planes.rows[:, : self.geometry.n + 1]
        return facets[..., SLACK] * facets[..., INVERSE_HEIGHT]

    def uncertain_fractions(self, vertices: Array, heights: Array | float = np.inf) -> Array:
        """The fraction of each support (M, k+1, d) that round-off may misplace.

        It is a rounding over the least width in play: that of the support, or the `heights` of
        the thin cells that it meets.
        """
        if vertices.shape[1] == 1:
            return np.zeros(len(vertices))
        edges = vertices[:, 1:] - vertices[:, :1]
        thickness = np.linalg.svd(edges, compute_uv=False)[:, -1]
        magnitudes = np.abs(vertices).max(axis=(1, 2))
        if self.geometry.period is not None:  # its copies are cut where the mesh is, each anew
            spans = np.ptp(vertices, axis=1).max(axis=1) / self.geometry.extent
            magnitudes += np.abs(self.locator.tree.boxes[0]).max() * (1 + spans)
        noise = 2 * LONG_ERROR * magnitudes  # that of the support, and that of a facet
        fractions = np.full(len(vertices), np.inf)  # a simplex with no measure is nowhere
        is_solid = thickness > noise
        widths = np.minimum(thickness, heights)
        fractions[is_solid] = np.minimum(noise[is_solid] / widths[is_solid], 0.5)
        return WHOLE + self.relative_error(vertices.shape[1] - 1) + fractions

    def relative_error(self, k: int) -> float:
        """The fraction of a k-simplex that the method of clipping may miss, beside round-off."""
        return 0.0

    def cover(
        self, vertices: Array, use: Callable[[Pieces], object] | None = None, lumps: bool = False
    ) -> Array:
        """Hand the pieces of simplices (S, k+1, d) to `use`, and return the fractions in the mesh.

        A fraction that is 1 to round-off is returned as exactly 1. For `lumps`, see `clip`.
        """
        covered = np.zeros(len(vertices))
        for pieces in self.clip(vertices, lumps or use is None):
            if len(self._planes.thin_edges) and vertices.shape[1] > 1 and pieces.nodes is None:
                self._make_whole(pieces, vertices)
            covered += np.bincount(pieces.supports, pieces.fractions, len(vertices))
            if use is not None:
                use(pieces)
        return self._rounded_fractions(vertices, covered)

    def cover_within(
        self, vertices: Array, use: Callable[[Pieces], object], tolerance: float
    ) -> Array:
        """Like `cover`, but a simplex that leaves the mesh is projected onto it; see `drape`."""
        if not tolerance:
            return self.cover(vertices, use)
        batches: list[Pieces] = []
        fractions = self.cover(vertices, batches.append)
        batches = [batch.select(fractions[batch.supports] == 1) for batch in batches]
        leaving = np.flatnonzero(fractions < 1)
        if len(leaving):
            draped, fractions[leaving] = drape(self, vertices[leaving], tolerance)
            batches.append(draped._replace(supports=leaving[draped.supports]))
        if batches:
            use(Pieces.joined(batches))
        return fractions

    def _rounded_fractions(self, vertices: Array, covered: Array) -> Array:
        """The sums (S,) of the pieces of simplices, less round-off. Above 1 is an error."""
        misses = np.abs(covered - 1)
        partial = np.flatnonzero(misses > WHOLE)
        partial = partial[misses[partial] > self.uncertain_fractions(vertices[partial])]
        if (covered[partial] > 1).any():
            raise WhitneyError(
                f"the simplex {vertices[np.argmax(covered)].tolist()} lies in cells that overlap, "
                "or on a seam of coincident points, so it has no one integral",
                cure=Phrase("weld it with {}", "merge_points"),
            )
        fractions = np.ones(len(vertices))
        fractions[partial] = covered[partial]
        return fractions

    def _make_whole(self, pieces: Pieces, vertices: Array) -> None:
        """Stretch the pieces of each support in thin cells, if they sum to it but for round-off.

        The facets of a thin cell meet at small angles, and so at uncertain places. The error in a
        weight would be tiny, but a thin cell magnifies it again.
        """
        in_thin = pieces.select(self._planes.thin_numbers[pieces.cells] >= 0)
        heights = np.full(len(vertices), np.inf)
        least_heights = 1 / self._planes.rows[in_thin.cells, :, INVERSE_HEIGHT].max(axis=1)
        np.minimum.at(heights, in_thin.supports, least_heights)
        sums = np.bincount(pieces.supports, pieces.fractions, len(vertices))
        chosen = np.flatnonzero(np.isfinite(heights) & (sums > 0.5))
        is_whole = np.abs(sums[chosen] - 1) <= self.uncertain_fractions(
            vertices[chosen], heights[chosen]
        )
        factors = np.ones(len(vertices))
        factors[chosen[is_whole]] = 1 / sums[chosen[is_whole]]
        factors = factors[pieces.supports]
        pieces.fractions[:] *= factors
        first_edges = pieces.corners[:, 1] - pieces.corners[:, 0]
        pieces.corners[:, 1] += (factors[:, None] - 1) * first_edges

    def clip(self, vertices: Array, lumps: bool = False) -> Iterator[Pieces]:
        """The pieces of supports (M, k+1, d), in batches. A support's pieces come together.

        With `lumps`, the pieces of a support in one cell may be one simplex that has their measure
        and lies in their plane. That will do for a form whose trace there is constant.
        """
        if vertices.shape[1] == 1:
            yield self._locate(vertices)
        elif self.geometry.period is None:
            yield from self._clip_in_period(vertices, lumps)
        else:
            copies, originals = self.geometry.copies(vertices)
            if batches := list(self._clip_in_period(copies, lumps)):
                pieces = Pieces.joined(batches)
                slacks = self._barycentric_slacks.take(pieces.cells, axis=0)
                yield joined_copies(pieces, copies, originals, self.geometry, slacks)

    def _clip_in_period(self, vertices: Array, lumps: bool) -> Iterator[Pieces]:
        """Like `clip`, by the cells where they are. Each kind of geometry has its own."""
        vertices = np.require(vertices, float, ["C", "W"])
        start = 0
        room = _FIRST_ROOM
        while start < len(vertices):
            done, pieces = self._clip_some(vertices[start:], room, lumps)
            if done == 0:
                room *= 4
            elif len(pieces.cells):
                yield pieces._replace(supports=pieces.supports + start)
            start += done

    def _locate(self, vertices: Array) -> Pieces:
        cells = self.locator.locate(vertices[:, 0])
        found = np.flatnonzero(cells >= 0)
        points = self.geometry.wrapped(vertices[found, 0], cells[found])
        corners = self.geometry.barycentric(points[:, None], cells[found])
        return Pieces(found, cells[found], corners, np.ones(len(found)))

    def _clip_some(self, vertices: Array, room: int, lumps: bool) -> tuple[int, Pieces]:
        """How many of the leading supports have room for all their pieces, and those pieces."""
        size = vertices.shape[1]
        tree = self.locator.tree
        pieces = Pieces(
            np.empty(room, np.int64),
            np.empty(room, np.int64),
            np.empty((room, size, self.geometry.n + 1)),
            np.empty(room),
        )
        if size == 2:
            index = tree.order, tree.boxes, tree.links
            done, count = clip_segments(vertices, *index, *self._planes, *pieces[:4])
        else:
            lengths = [(0,) * length for length in (size, self.geometry.n + 1, self.geometry.d)]
            arguments = vertices, *tree, *self._planes, *pieces[:4], *self._ownership
            done, count = clip_simplices(*arguments, lumps, lengths[0], lengths[1], lengths[2])
        return done, pieces.select(slice(count))
