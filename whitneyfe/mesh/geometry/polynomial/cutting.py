"""Cutting straight supports by polynomial cells."""

from collections.abc import Iterator

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import chunks
from ....errors import WhitneyError
from ..affine.clipping import Clipper
from ..pieces import MOST_DEGREES, Pieces
from .arcs import Intervals, arcs, cuts_in
from .bulges import PolynomialLocator
from .cells import PolynomialGeometry
from .charts import CHART_ERROR
from .crossings import meeting_pairs
from .overlay import Overlay
from .sections import Sections

# The supports that are cut together, by their number of vertices, and the pairs that are swept so.
_SUPPORTS_PER_CHUNK = {2: 2**10, 3: 2**5, 4: 2**7}
_PAIRS_PER_CHUNK = 2**7


class PolynomialClipper(Clipper):
    """Supports that are clear of all bent cells are cut as in a straight mesh."""

    locator: PolynomialLocator
    geometry: PolynomialGeometry

    def _clip_in_period(self, vertices: Array, lumps: bool) -> Iterator[Pieces]:
        if self.geometry.is_embedded:
            raise WhitneyError(
                "a straight support does not lie in a curved surface or curve; integrate over the "
                "mesh's own faces with faces=, or use on_sphere() for a sphere"
            )
        vertices = np.require(vertices, float, ["C", "W"])
        for run in chunks(len(vertices), 1, _SUPPORTS_PER_CHUNK.get(vertices.shape[1], 2**10)):
            if batches := self._batches(vertices[run]):
                pieces = Pieces.joined(batches)
                yield pieces._replace(supports=pieces.supports + run.start)

    def _batches(self, vertices: Array) -> list[Pieces]:
        locator = self.locator
        geometry = self.geometry
        reaches = locator.reaches + locator.slacks
        numbers, cells = meeting_pairs(
            vertices, locator.tree, locator.origins, locator.planes, reaches
        )
        is_bent = geometry.is_bent[cells]
        if is_bent.any() and vertices.shape[1] == 2:
            by_cell = np.argsort(cells)
            numbers, cells = numbers[by_cell], cells[by_cell]
            pairs, cuts = cuts_in(geometry, vertices[numbers], cells)
            intervals = Intervals.between(numbers[pairs], cuts, len(vertices))
            return [
                arcs(geometry, vertices, intervals, lambda x, _: locator.locate_in_period(x, 0))
            ]

        if is_bent.any() and vertices.shape[1] > 3:
            return self._solids(vertices, np.unique(numbers[is_bent]))

        straight = super()._clip_in_period(vertices, lumps=False)
        batches = [pieces.select(~geometry.is_bent[pieces.cells]) for pieces in straight]
        if is_bent.any():
            batches += self._sections(vertices, numbers[is_bent], cells[is_bent])
        return batches

    def _solids(self, vertices: Array, near: Array) -> list[Pieces]:
        """The pieces of tetrahedra, of which those with the numbers `near` may meet bent cells."""
        clear = np.setdiff1d(np.arange(len(vertices)), near)
        straight = super()._clip_in_period(vertices[clear], lumps=False)
        batches = [pieces._replace(supports=clear[pieces.supports]) for pieces in straight]
        near = near[np.isfinite(self.uncertain_shares(vertices[near]))]  # a flat one is nowhere
        k = vertices.shape[1] - 1
        pieces = Overlay(self.locator, k, vertices[near], in_period=True).pieces(MOST_DEGREES[3])
        return [*batches, pieces._replace(supports=near[pieces.supports])]

    def uncertain_shares(self, vertices: Array, heights: Array | float = np.inf) -> Array:
        """See `Clipper.uncertain_shares`."""
        shares = super().uncertain_shares(vertices, heights)
        return shares + CHART_ERROR * (vertices.shape[1] > 3)

    def _sections(self, vertices: Array, numbers: Array, cells: Array) -> Iterator[Pieces]:
        """The parts of the supports with these numbers in these bent cells."""
        if self.geometry.n > 3:
            raise WhitneyError(
                f"beyond 3-D curved cells cut only segments, but the support "
                f"{vertices[numbers[0]].tolist()} comes near the curved cell {cells[0]}; "
                "integrate over the mesh's own cells with faces="
            )
        meet = Sections(self.geometry, vertices[numbers], cells).meet()
        numbers, cells = numbers[meet], cells[meet]
        for run in chunks(len(cells), 1, _PAIRS_PER_CHUNK):
            pieces = Sections(self.geometry, vertices[numbers[run]], cells[run]).pieces()
            yield pieces._replace(supports=numbers[run][pieces.supports])
